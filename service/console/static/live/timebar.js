// The controls of the span of time and of the moment.

import { byId, html, show } from "../dom.js";
import { megawatts, moment, plantsOf } from "../words.js";
import { explained } from "./api.js";

const STATUSES = {
  normal: "no alarm",
  attack: "alarm",
  bad_meter: "a broken meter",
  model_mismatch: "readings that do not fit the model",
  unobservable: "too few readings",
  not_converged: "no estimate",
};

/** `current()` gives the Period on show. */
export function startTimebar(current) {
  const form = byId("span");
  const { since, until } = form.elements;
  byId("range").onchange = ({ target: { value } }) => {
    if (value !== "span") return current().follow(Number(value));
    const now = new Date().toISOString();
    const { timestamp } = current().trend;
    current().choose({ span: [timestamp[0] ?? now, timestamp.at(-1) ?? now] });
  };
  until.oninput = since.oninput = () =>
    until.setCustomValidity(
      until.valueAsNumber > since.valueAsNumber ? "" : "The end must follow the start.",
    );
  form.onsubmit = (event) => {
    event.preventDefault();
    current().choose({
      span: [since, until].map((input) => new Date(input.valueAsNumber).toISOString()),
    });
  };
  const stopAt = (position) => (current().play(false), current().pick(position));
  const step = (by) => () =>
    stopAt((current().cursor ?? current().trend.timestamp.length - 1) + by);
  byId("cursor").oninput = ({ target }) => stopAt(target.valueAsNumber);
  byId("earlier").onclick = step(-1);
  byId("later").onclick = step(1);
  byId("play").onclick = () => {
    const period = current();
    const last = period.trend.timestamp.length - 1;
    if (!period.playing && (period.cursor ?? last) === last) period.pick(0);
    period.play(!period.playing);
  };
  byId("now").onclick = () => current().follow();
}

let filled = null; // the span in the form, which the operator may be editing

export function drawTimebar(period, verdict, attacks) {
  const { past, span, seconds, trend, cursor, incident } = period;
  byId("overview").classList.toggle("past", past);
  byId("range").value = incident != null ? "replay" : span ? "span" : seconds;
  show(byId("replay-option"), incident != null && `Replay of incident ${incident}`);
  byId("span").hidden = !span;
  if (span && span !== filled) {
    const { since, until } = byId("span").elements;
    [since.value, until.value] = span.map((time) => moment(time).replace(" ", "T"));
    until.setCustomValidity("");
  }
  filled = span;
  const slider = byId("cursor");
  slider.max = Math.max(0, trend.timestamp.length - 1);
  slider.value = cursor ?? slider.max;
  slider.setAttribute("aria-valuetext", verdict && past ? moment(verdict.timestamp) : "now");
  show(byId("play"), period.playing ? "Pause" : "Play");
  byId("then").hidden = !past;
  show(byId("moment"), past && told(period, verdict, attacks));
  show(byId("trend-problem"), !past && period.error && `No trends. ${explained(period.error)}`);
}

function told({ error, loading, trend }, verdict, [first, ...others]) {
  if (error) return `This time cannot be shown. ${explained(error)}`;
  if (!verdict) {
    const kept = trend.kept_since ? ` Trends go back to ${moment(trend.kept_since)} UTC.` : "";
    return loading ? "Loading…" : `No snapshots in this time.${kept}`;
  }
  const more = others.length ? `, and ${others.length} more` : "";
  const size = first?.hidden_mw == null ? "" : `, ${megawatts(Math.abs(first.hidden_mw))}`;
  const finding = first
    ? `attack at ${plantsOf(first).toLowerCase()}${size}${more}`
    : STATUSES[verdict.status];
  return [
    html("b", {}, `The past, ${moment(verdict.timestamp)} UTC`),
    `: ${finding}. The banners above are of now.`,
  ];
}
