// The view of one incident: its figures, its meters, its trend, and what can be done with it.

import { attackFacts, attackTitle, attackWords } from "../attacks.js";
import { Charts } from "../charts/charts.js";
import { badge, button, byId, figures, html, show, table } from "../dom.js";
import { fact } from "../notices.js";
import { amount, counted, megawatts, moment, place, reading } from "../words.js";
import { explained, get, query } from "./api.js";
import { action, stateBadge } from "./incidents.js";
import { MOST_BUSES, NO_TREND, POINTS, surroundings } from "./period.js";
import { advice } from "./situation.js";

const GAP_MS = 3000; // figures that are being read out should not change faster
const LARGE_RESIDUAL = 3;

const charts = new Charts(byId("incident-charts"), {
  names: ["output", "evidence"],
  prefix: "incident-",
});

/** An incident that is too old for the list is fetched by itself. */
export function findIncident(watch, id) {
  const load = () => get(`${watch.path}/incidents/${id}`);
  const listed = watch.incidents.find((each) => each.id === id);
  return listed ?? watch.fetched("incident", { scope: id, version: watch.state.last_event, load });
}

export function drawIncident(watch, id) {
  const incident = findIncident(watch, id);
  byId("incident-more").hidden = !incident;
  if (!incident) {
    const error = watch.errorOf("incident");
    const text = error ? `Incident ${id} cannot be shown. ${explained(error)}` : "Loading…";
    return show(byId("incident-summary"), html("p", { class: "empty" }, text));
  }
  const { path, state } = watch;
  const version = incident.state === "open" ? state.verdict?.id : "cleared";
  const wish = { scope: id, version, gapMs: Math.max(GAP_MS, watch.gapMs) };
  const loadMeters = () => get(`${path}/incidents/${id}/meters`);
  const [since, until] = surroundings(incident, state);
  const asked = { since, until, bus: incident.group.slice(0, MOST_BUSES), points: POINTS };
  const loadTrend = () => get(`${path}/trends?${query(asked)}`);
  drawSummary(incident, watch);
  drawMeters(watch.fetched("meters", { ...wish, load: loadMeters }), watch.errorOf("meters"));
  const trend = watch.fetched("incident trend", { ...wish, load: loadTrend }) ?? NO_TREND;
  charts.draw({ trend, chosen: incident.group, net: state.net_injection_buses });
}

function drawSummary(incident, { state, graph }) {
  const { id, group, acknowledgement: taken, cleared, peak_hidden_mw, statistic } = incident;
  const open = incident.state === "open";
  const facts = [
    ...attackFacts(incident, state.net_injection_buses),
    peak_hidden_mw != null && [
      "Most hidden",
      megawatts(Math.abs(peak_hidden_mw)),
      counted(incident.alarms, "alarm"),
    ],
    statistic != null && [
      "Peak evidence",
      amount(statistic),
      `threshold ${amount(state.threshold, 1)}`,
    ],
  ];
  const ended = `It cleared${cleared ? ` at ${moment(cleared)} UTC` : ""}. The figures are of its last alarm.`;
  const twin = (bus) => {
    const reported = open && state.verdict?.reported_mw[bus];
    const figure = typeof reported === "number" ? ` reports ${megawatts(reported)}` : "";
    return html("li", {}, `The plant at ${place(bus, graph?.byNumber.get(bus)?.name)}${figure}`);
  };
  const runbook = {
    href: `${state.runbook_url}#gridlassoattack`,
    target: "_blank",
    rel: "noreferrer",
  };
  const signed =
    taken && `Acknowledged at ${moment(taken.timestamp)} UTC${taken.by ? ` by ${taken.by}` : ""}`;
  show(
    byId("incident-summary"),
    html(
      "header",
      {},
      html("h2", {}, `Incident ${id}: ${attackTitle(incident)}`),
      stateBadge(incident),
    ),
    html("p", {}, `${attackWords(incident)} ${open ? advice(incident, state.verdict) : ended}`),
    html("ul", { hidden: group.length < 2 }, group.map(twin)),
    html(
      "p",
      { hidden: !taken, class: "remark" },
      [signed, taken?.note].filter(Boolean).join(": "),
    ),
    html("dl", {}, facts.filter(Boolean).map(fact)),
    html(
      "div",
      { class: "actions" },
      html("a", { class: "button", ...runbook }, "Runbook"),
      button("plant", incident.location, "Show on the map"),
      action("Replay", id, { "aria-keyshortcuts": "r" }),
      button("report", id, "Download report"),
      button("snapshots", id, "Download snapshots", { title: "As CSV, for gridlasso detect" }),
      !taken && action("Acknowledge", id, { class: "primary", "aria-keyshortcuts": "a" }),
    ),
  );
}

function drawMeters(meters, error) {
  const row = ({
    id,
    unit,
    suspect,
    measured,
    estimated,
    actual,
    normalised_residual: residual,
  }) => [
    html("b", {}, id),
    suspect && badge("attack", "Likely forged"),
    reading(measured, unit),
    reading(estimated, unit),
    html(Math.abs(residual) > LARGE_RESIDUAL ? "strong" : "span", {}, amount(residual, 1)),
    reading(actual, unit),
  ];
  const columns = ["Measured", "Estimated", "Normalised residual", "Without the attack"];
  const none = error ? `They cannot be shown. ${explained(error)}` : meters ? "None." : "Loading…";
  const rows = meters?.items.map(row) ?? [];
  show(byId("meters"), table(["Meter", "Finding", ...columns.map(figures)], rows, none));
  show(byId("meters-time"), meters?.timestamp && `at ${moment(meters.timestamp)} UTC`);
}
