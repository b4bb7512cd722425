// The visitor's controls. Only `gridlasso demo --serve` has the routes behind them.

import { explained, get, request } from "./api.js";
import { byId, html, show } from "../dom.js";
import { clock, megawatts } from "../words.js";

const FIRST_CHOICE = { bus: "6", meter: "L2-4.1.P" };

export async function startDemo() {
  const { buses, meters } = await get("demo/choices");
  const [attack, fault] = [byId("demo-attack"), byId("demo-meter")];
  const [{ bus, mw, stealthy }, { meter }] = [attack.elements, fault.elements];
  show(
    bus,
    buses.map((value) => html("option", { value }, `bus ${value}`)),
  );
  show(
    meter,
    meters.map((value) => html("option", { value }, value)),
  );
  [bus.value, meter.value] = [FIRST_CHOICE.bus, FIRST_CHOICE.meter];

  const sending = (route, body) => async (event) => {
    event.preventDefault();
    try {
      await request(`demo/${route}`, { body: body?.() ?? {} });
      await drawTruth();
    } catch (error) {
      show(byId("demo-truth"), `The demo did not do that. ${explained(error)}`);
    }
  };
  attack.onsubmit = sending("attack", () => ({
    bus: Number(bus.value),
    mw: Number(mw.value),
    stealthy: stealthy.checked,
  }));
  fault.onsubmit = sending("bad-meter", () => ({ meter: meter.value }));
  byId("demo-cut").onclick = sending("cut");
  byId("demo-restore").onclick = sending("restore");
  byId("demo").hidden = false;
}

export async function drawTruth() {
  const { troubles, cut, notice } = await get("demo");
  const told = troubles.map(({ kind, target, size, since, stealthy }) =>
    kind === "attack"
      ? `bus ${target} hides ${megawatts(size)}${stealthy ? " stealthily" : ""} since ${clock(since)}`
      : `meter ${target} reads ${megawatts(size)} high since ${clock(since)}`,
  );
  const truth = [...told, ...(cut ? ["the feed is cut"] : [])].join("; ") || "nothing is wrong";
  show(byId("demo-truth"), notice ?? `The truth, which the detector is not told: ${truth}.`);
}
