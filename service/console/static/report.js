// The report of a file. Its data comes from report.py, inside the page.

import { attackNotice, attackTitle, MOST_BANNERS, ranked, restNotice } from "./attacks.js";
import { Charts } from "./charts/charts.js";
import { badge, button, byId, detail, figures, html, onPress, show, table } from "./dom.js";
import { startKeys } from "./keys.js";
import { Graph } from "./map/graph.js";
import { NetworkMap } from "./map/map.js";
import { drawNotices } from "./notices.js";
import { drawPlants, megawattsOf } from "./plants.js";
import { startTheme } from "./theme.js";
import {
  amount,
  atBuses,
  capital,
  cause,
  counted,
  doubt,
  doubtIn,
  equipmentWords,
  frozenOutput,
  listed,
  megawatts,
  moment,
} from "./words.js";

const report = JSON.parse(byId("data").textContent);
const { net_injection_buses: net, trend } = report;
const incidents = ranked(report.incidents);
const findings = [
  incidents,
  report.faults,
  report.load_steps,
  report.frozen,
  report.equipment,
].flat();
const groups = [...new Map(incidents.map(({ group }) => [`${group}`, group])).values()];
const unwatched = report.plants.filter(({ uncovered }) => uncovered).map(({ bus }) => bus);
const graph = new Graph(report.map);
const meters = new Map(report.meters.map((meter) => [meter.id, meter]));
const view = { trend, groups, net, chosen: Object.keys(trend.plants).slice(0, 1).map(Number) };

function resultNotices() {
  const { faults, statuses, snapshots } = report;
  const ofAll = (count) => `${amount(count)} of ${counted(snapshots, "snapshot")}`;
  const notices = incidents.slice(0, MOST_BANNERS).map((incident, rank) => {
    const end = incident.cleared ? "It ended within the file." : "It is open at the file's end.";
    const text = `Alarms in ${ofAll(incident.alarms)}. ${end}${doubtIn(incident)}`;
    return attackNotice(incident, net, rank === 0 && text);
  });
  notices.push(...restNotice(incidents));
  const warn = (title, text) => notices.push({ tone: "warning", title, text });
  if (statuses.model_mismatch && !faults.some(({ kind }) => kind === "model_mismatch")) {
    const title = `The readings do not fit the model in ${ofAll(statuses.model_mismatch)}`;
    warn(title, "No one cause explains them. Check switch positions, units and the case.");
  } else if (faults.length) {
    const rivals = doubt(faults.flatMap((fault) => fault.rivals));
    const text = `This explains those readings better than an attack does.${rivals}`;
    warn(capital(listed(faults.map(cause), 3)), text);
  }
  const { frozen, frozen_feed, frozen_limit_mw } = report;
  const moved = frozen.filter(({ hidden_mw }) => Math.abs(hidden_mw ?? 0) > frozen_limit_mw);
  for (const plant of moved.slice(0, 3)) {
    const title = `The plant at bus ${plant.bus} was up to ${frozenOutput(plant)}`;
    warn(title, "The meters around it show this. Compare it with the dispatch.");
  }
  if (frozen.length > moved.length) {
    const title = `Frozen readings at ${atBuses(frozen.map(({ bus }) => bus))}`;
    warn(title, "They were left out until they changed.");
  }
  const hiding = "An attack could hide in those.";
  if (report.budget_exhausted) {
    warn(`More is wrong than could be listed in ${ofAll(report.budget_exhausted)}`, hiding);
  }
  if (frozen_feed) warn(`The feed is frozen in ${ofAll(frozen_feed)}`, hiding);
  const failed = (statuses.not_converged ?? 0) + (statuses.unobservable ?? 0);
  if (failed > frozen_feed) warn(`No full estimate for ${ofAll(failed - frozen_feed)}`, hiding);
  if (unwatched.length && !failed) {
    warn(`Not always covered: ${atBuses(unwatched)}`, "An attack then would go unseen.");
  }
  if (report.load_steps.length) {
    const title = `No alarm for ${listed(report.load_steps.map(cause), 3)}`;
    const text = doubt(report.load_steps.flatMap(({ rivals }) => rivals));
    notices.push({ tone: "note", title, text: `Check that the load did change.${text}` });
  }
  if (!snapshots) return [{ tone: "unknown", title: "The file has no snapshots" }];
  const text = `${ofAll(statuses.normal ?? 0)} normal.`;
  return notices.length ? notices : [{ tone: "calm", title: "No sign of an attack", text }];
}

function described(finding) {
  const { kind } = finding;
  if (kind === "frozen") return ["warning", `Frozen readings at bus ${finding.bus}`];
  if (kind === "tap" || kind === "shunt") return ["calm", equipmentWords(finding).join(" ")];
  if (kind) return [kind === "load_step" ? "note" : "warning", capital(cause(finding))];
  return ["attack", attackTitle(finding)];
}

function findingRow(finding, position, chosen) {
  const attack = finding.location != null;
  const times = attack ? [finding.onset, finding.last_alarm] : [finding.first, finding.last];
  return [
    badge(...described(finding)),
    attack || finding.hidden_mw != null ? megawatts(finding.hidden_mw) : "",
    html("time", {}, moment(times[0]), detail(`to ${moment(times[1])}`)),
    amount(attack ? finding.alarms : finding.count),
    button("finding", position, "Show", { "aria-pressed": `${position === chosen}` }),
  ];
}

function busesOf({ location, group, meter, branch, bus }) {
  if (group) return [location, ...group];
  const corridor = graph.byBranch.get(branch);
  return corridor ? [corridor.from.bus, corridor.to.bus] : [meters.get(meter)?.bus ?? bus];
}

function showFinding(chosen) {
  const { kind, meter, branch } = findings[chosen] ?? {};
  const [broken, branches] = [meter, kind !== "tap" && branch].map((name) => (name ? [name] : []));
  const scene = { attacks: incidents, broken, branches, uncovered: [], meters, flows: null };
  const buses = busesOf(findings[chosen] ?? {});
  map.draw(graph, scene);
  map.showBuses(buses);
  choosePlant(buses[0]);
  const rows = findings.map((finding, position) => findingRow(finding, position, chosen));
  const headings = ["Finding", figures("Hidden"), "Time, UTC", figures("Snapshots"), "Map"];
  show(byId("findings"), table(headings, rows, "Nothing was found."));
}

function plantRow(plant) {
  const { bus, uncovered } = plant;
  const row = { ...plant, name: graph.byNumber.get(bus).name };
  const rank = groups.findIndex((group) => group.includes(bus));
  if (rank >= 0) return { ...row, tone: "attack", text: "Suspect", rank };
  if (!uncovered) return { ...row, tone: "calm", text: "Always covered" };
  return { ...row, tone: "warning", text: `Not covered in ${amount(uncovered)}` };
}

/** The report holds the trends of the suspects and of a few other plants. */
function choosePlant(bus) {
  if (trend.plants[bus]) view.chosen = groups.find((group) => group.includes(bus)) ?? [bus];
  const cells = ({ bus, reported_mw, estimated_mw, beta_norm }) => [
    megawattsOf(reported_mw, net.includes(bus)),
    amount(estimated_mw, 1),
    amount(beta_norm, 2),
  ];
  const headings = ["Reported MW", "Estimated MW", "Peak β-norm"];
  drawPlants(byId("plants"), report.plants.map(plantRow), headings, cells, view.chosen);
  charts.draw({ ...view });
}

startTheme();
startKeys();
const findMeters = async (text) =>
  report.meters.filter(({ id }) => id.toLowerCase().includes(text));
const map = new NetworkMap(byId("network"), findMeters, choosePlant);
const charts = new Charts(byId("charts"), {
  onZoom: (span) => charts.draw({ ...Object.assign(view, { span }) }),
});
const { file, grid, method, model, snapshots, per_point, unlisted, plants } = report;
document.title = `${file} · gridlasso report`;
show(byId("about"), `${file} · grid ${grid} · ${method} method · model ${model.slice(0, 8)}`);
show(byId("finding-count"), unlisted && `${findings.length} of them; --json lists all`);
const always = plants.length - unwatched.length;
show(byId("coverage"), `${amount(always)} of ${amount(plants.length)} always covered`);
drawNotices(byId("notices"), resultNotices());
showFinding(0);
const toMap = () => byId("network").scrollIntoView({ block: "nearest" });
onPress({
  finding: (position) => (showFinding(position), toMap()),
  plant: (bus) => (map.showBuses([bus]), choosePlant(bus), toMap()),
  list: () => byId("findings").focus(),
});
const thinned = per_point > 1 ? `, each point the worst of ${amount(per_point)}` : "";
const hint = `${counted(snapshots, "snapshot")}${thinned}. Drag to zoom, double-click to go back.`;
byId("charts").append(html("p", { class: "aside" }, hint));
