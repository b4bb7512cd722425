// The span of time on show, and the moment within it. With no moment chosen, that is now.

import { secondsBetween } from "../words.js";
import { get, query } from "./api.js";

export const POINTS = 400;
const LATEST_SCANS = 240;
export const MOST_BUSES = 64; // that the service gives trends for
const MARGIN_SCANS = 60;
const LEAD_IN = 10; // snapshots of a replay before its first alarm
const STEP_MS = 250;

const COLUMNS = ["timestamp", "id", "alarm", "statistic", "threshold", "chi2", "chi2_threshold"];
export const NO_TREND = { ...Object.fromEntries(COLUMNS.map((name) => [name, []])), plants: {} };

/** An incident's span of time, with a margin. */
export function surroundings({ onset, last_alarm }, { scan_s }) {
  const margin = Math.max(MARGIN_SCANS * (scan_s ?? 4), secondsBetween(onset, last_alarm) / 4);
  const moved = (time, seconds) => new Date(Date.parse(time) + 1000 * seconds).toISOString();
  return [moved(onset, -margin), moved(last_alarm, margin)];
}

export class Period {
  constructor(watch) {
    this.watch = watch;
    this.trend = NO_TREND;
    this.follow(0);
  }

  /** The last so many seconds, or for 0 the latest snapshots. */
  follow(seconds = this.seconds) {
    this.seconds = seconds;
    this.choose({});
  }

  /** `span` is [since, until]; `incident` is the id of one to replay. */
  choose({ span = null, incident = null, time = null }) {
    Object.assign(this, { span, incident, time, replay: null });
    this.play(incident != null);
  }

  get past() {
    return this.span != null || this.incident != null;
  }

  /** The position of the chosen moment. In a span, it starts at the strongest evidence. */
  get cursor() {
    const { timestamp, statistic } = this.trend;
    if (!this.past || !timestamp.length) return null;
    if (this.time == null)
      return statistic.reduce((top, x, k) => (x > statistic[top] ? k : top), 0);
    if (timestamp[this.position] === this.time) return this.position;
    return Math.max(
      0,
      timestamp.findLastIndex((each) => Date.parse(each) <= Date.parse(this.time)),
    );
  }

  /** Stops the clock at this point of the trend. */
  pick(position) {
    const { timestamp, until = timestamp } = this.trend;
    if (!timestamp[position]) return;
    if (!this.past) this.span = [timestamp[0], until.at(-1)];
    Object.assign(this, { position, time: timestamp[position] });
    this.watch.changed();
  }

  play(playing) {
    clearInterval(this.timer);
    this.playing = playing;
    if (playing) this.timer = setInterval(() => this.advance(), STEP_MS);
    this.watch.changed();
  }

  advance() {
    if (this.loading) return;
    if (this.cursor == null || this.cursor === this.trend.timestamp.length - 1) this.play(false);
    else this.pick(this.cursor + 1);
  }

  /** Brings `trend` up to date, with the plants at these buses in it. */
  refresh(buses) {
    const trend = this.incident == null ? this.fetchTrend(buses) : this.fetchReplay(buses);
    this.error = this.watch.errorOf(this.incident == null ? "trend" : "replay");
    this.loading = !trend && !this.error;
    // Old lines stay while new ones load, but must not pass for those of a span that failed.
    this.trend = trend ?? (this.error && this.past ? NO_TREND : this.trend);
  }

  fetchTrend(buses) {
    const { path, state } = this.watch;
    const last_s = this.seconds || LATEST_SCANS * (state.scan_s ?? 4);
    const stray = !this.seconds && (state.verdict?.timing ?? "in_order") !== "in_order";
    const latest = { last_s, lane: stray ? "stray" : "live" };
    const asked = {
      points: POINTS,
      ...(this.span ? { since: this.span[0], until: this.span[1] } : latest),
    };
    const load = async () => {
      const usual = await get(`${path}/trends?${query(asked)}`);
      if (buses.every((bus) => bus in usual.plants)) return usual;
      const bus = [...new Set([...buses, ...Object.keys(usual.plants).map(Number)])];
      return get(`${path}/trends?${query({ ...asked, bus: bus.slice(0, MOST_BUSES) })}`);
    };
    const gapMs = Math.min(30_000, 800 + this.seconds);
    const version = this.span ? null : state.verdict?.id;
    return this.watch.fetched("trend", { scope: `${query(asked)} ${buses}`, version, gapMs, load });
  }

  fetchReplay(buses) {
    const load = () =>
      get(`${this.watch.path}/incidents/${this.incident}/replay`, { patience: 120_000 });
    const replay = this.watch.fetched("replay", { scope: `${this.incident} ${this.asked}`, load });
    const gone = replay?.frames.length === 0 || this.watch.errorOf("replay")?.code === 410;
    if (gone) {
      // Its snapshots are no longer kept, but its trend may be.
      this.choose({ span: this.spanOfIncident, time: this.spanOfIncident[0] });
      this.play(true);
    }
    if (gone || !replay) return null;
    const whole = replay === this.replay && buses.every((bus) => bus in this.trend.plants);
    this.replay = replay;
    this.time ??= replay.frames[Math.max(0, replay.first_alarm - LEAD_IN)]?.timestamp;
    return whole ? this.trend : trendOf(replay.frames, buses);
  }

  /** An open incident gains frames, so each replay is fetched anew. */
  replayIncident(id, span) {
    this.spanOfIncident = span;
    this.asked = performance.now();
    this.trend = NO_TREND;
    this.choose({ incident: id });
  }

  /** The verdict, the smoothed β-norms and the flows at the cursor, as far as they are kept. */
  get moment() {
    const { cursor: k, watch, trend, replay, incident } = this;
    if (k == null) return {};
    if (replay) {
      const load = () => get(`${watch.path}/incidents/${incident}/flows?frame=${k}`);
      const flows = watch.fetched("replayed flows", { scope: incident, version: k, load });
      return { verdict: replay.frames[k], norms: replay.frames[k].steady_beta_norms, flows };
    }
    const load = () => get(`${watch.path}/verdicts/${trend.id[k]}`);
    const whole = watch.fetched("verdict", { scope: this.span, version: trend.id[k], load });
    return { verdict: whole ?? summary(trend, k), norms: byPlant(trend, "beta_norm", k) };
  }
}

const byPlant = ({ plants }, column, k) =>
  Object.fromEntries(Object.entries(plants).map(([bus, plant]) => [bus, plant[column][k]]));

/** What a trend still knows of a verdict that is no longer kept. */
function summary(trend, k) {
  const attacked = Object.keys(trend.plants).filter((bus) => trend.plants[bus].attacked[k]);
  const hidden = byPlant(trend, "hidden_mw", k);
  return {
    partial: true,
    ...Object.fromEntries([...COLUMNS, "status"].map((name) => [name, trend[name][k]])),
    attacks: attacked.map((bus) => ({
      bus: Number(bus),
      group: [],
      hidden_mw: hidden[bus],
      suspect_meters: [],
    })),
    reported_mw: byPlant(trend, "reported_mw", k),
    estimated_mw: byPlant(trend, "estimated_mw", k),
    candidates: [],
    uncovered: [],
  };
}

function trendOf(frames, buses) {
  const column = (pick) => frames.map((frame) => pick(frame) ?? null);
  const plant = (bus) => ({
    reported_mw: column((frame) => frame.reported_mw[bus]),
    estimated_mw: column((frame) => frame.estimated_mw[bus]),
    beta_norm: column((frame) => frame.steady_beta_norms[bus] ?? 0),
  });
  const attacked = frames.flatMap(({ attacks }) =>
    attacks.flatMap(({ bus, group }) => [bus, ...group]),
  );
  return {
    ...Object.fromEntries(COLUMNS.map((name) => [name, column((frame) => frame[name])])),
    plants: Object.fromEntries(
      [...new Set([...buses, ...attacked])].map((bus) => [bus, plant(bus)]),
    ),
  };
}
