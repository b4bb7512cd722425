// The optional sound. It repeats while an attack is unacknowledged, and marks a loss of data once.

import { byId, show } from "../dom.js";

const KEY = "gridlasso-sound";
const REPEAT_MS = 15_000;
const TUNES = { attack: [880, 660, 880, 660], outage: [330, 262], test: [660] }; // Hz
const NOTE_S = 0.22;

export class Sound {
  constructor() {
    this.heard = new Set();
    byId("sound").onclick = () => {
      // While the browser blocks it, a press is there to allow it.
      if (this.blocked) return;
      if (this.on) localStorage.removeItem(KEY);
      else localStorage.setItem(KEY, "on");
      this.prepare();
      this.play("test");
    };
    for (const gesture of ["click", "keyup"]) addEventListener(gesture, () => this.audio?.resume());
    this.prepare();
  }

  prepare() {
    this.on = localStorage.getItem(KEY) !== null;
    if (this.on)
      this.audio ??= Object.assign(new AudioContext(), { onstatechange: () => this.label() });
    this.label();
  }

  label() {
    this.blocked = this.on && this.audio.state !== "running";
    byId("sound").setAttribute("aria-pressed", this.on);
    byId("sound").classList.toggle("blocked", this.blocked);
    show(byId("sound"), this.blocked ? "Click to allow sound" : `Sound ${this.on ? "on" : "off"}`);
  }

  /** `alarms` names each unacknowledged incident. `outage` is true while nothing is current. */
  hear(alarms, outage) {
    const fresh = alarms.some((name) => !this.heard.has(name));
    if (fresh || (alarms.length && Date.now() - this.played > REPEAT_MS)) {
      this.played = Date.now();
      this.play("attack");
    } else if (outage && this.outage === false) {
      this.play("outage");
    }
    Object.assign(this, { heard: new Set(alarms), outage });
  }

  play(tune) {
    if (!this.on || (this.blocked && tune !== "test")) return;
    TUNES[tune].forEach((frequency, k) => {
      const start = this.audio.currentTime + k * NOTE_S;
      const note = new OscillatorNode(this.audio, { frequency, type: "triangle" });
      const volume = new GainNode(this.audio, { gain: 0.4 });
      volume.gain.setTargetAtTime(0, start + 0.7 * NOTE_S, NOTE_S / 12);
      note.connect(volume).connect(this.audio.destination);
      note.start(start);
      note.stop(start + NOTE_S);
    });
  }
}
