// The main view: the map, the charts and the lists, of now or of a moment in the past.

import { ranked } from "../attacks.js";
import { Charts } from "../charts/charts.js";
import { byId, detail, html, show } from "../dom.js";
import { NetworkMap } from "../map/map.js";
import { drawPlants, megawattsOf } from "../plants.js";
import { amount, atBuses, counted } from "../words.js";
import { explained } from "./api.js";
import { drawIncidents } from "./incidents.js";
import { Period, surroundings } from "./period.js";
import { chosenFaults } from "./situation.js";
import { drawTimebar, startTimebar } from "./timebar.js";

const GROUPS_CHARTED = 5;
const FAINT_NORM = 0.1; // a small attack shows in the evidence of many snapshots, and not here

export class Overview {
  constructor() {
    const findMeters = (text) => this.watch.findMeters(text);
    this.map = new NetworkMap(byId("network"), findMeters, (bus) => this.choosePlant(bus));
    this.charts = new Charts(byId("charts"), {
      onZoom: (span) => span && this.period.choose({ span }),
      onPick: (position) => (this.period.play(false), this.period.pick(position)),
    });
    startTimebar(() => this.period);
    byId("find").oninput = () => this.watch.changed();
  }

  follow(watch) {
    this.period?.play(false);
    Object.assign(this, {
      watch,
      period: new Period(watch),
      plant: null,
      visited: [],
      attacks: [],
    });
  }

  choosePlant(bus) {
    if (this.watch.state.generator_buses.includes(bus)) this.plant = bus;
    this.watch.changed();
  }

  /** Brings a plant and its twins onto the map and into the charts. */
  showPlant(bus, group = this.groupOf(bus)) {
    this.choosePlant(bus);
    this.toShow = [bus, ...group];
  }

  showNextAttack() {
    const at = this.attacks.findIndex(({ group }) => group.includes(this.plant));
    const next = this.attacks[(at + 1) % this.attacks.length];
    if (next) this.showPlant(next.location);
  }

  replay(incident) {
    this.period.replayIncident(incident.id, surroundings(incident, this.watch.state));
    this.showPlant(incident.location, incident.group);
  }

  /** A group is known from the incidents that named it. */
  groupOf(bus) {
    const known = [...this.attacks, ...this.watch.incidents];
    return known.find(({ group }) => group.includes(bus))?.group ?? [bus];
  }

  /** `old` says that what the service knows is not current. */
  draw(old) {
    const { watch, period } = this;
    const { state } = watch;
    if (!state.generator_buses.includes(this.plant)) this.plant = largest(state);
    const groups = period.past ? [] : watch.open.map(({ group }) => group).slice(0, GROUPS_CHARTED);
    const chosen = this.groupOf(this.plant);
    period.refresh([...new Set([...chosen, ...groups.flat()])].sort((a, b) => a - b));
    const present = () => ({
      verdict: state.verdict,
      norms: state.steady_beta_norms,
      flows: watch.flows,
    });
    const { verdict, norms = {}, flows } = period.past ? period.moment : present();
    this.attacks = period.past ? this.attacksIn(verdict) : watch.open;
    const uncovered = [
      ...new Set([...(period.past ? [] : state.uncovered), ...(verdict?.uncovered ?? [])]),
    ];
    const unknown = period.past ? !verdict : old;

    byId("overview").classList.toggle("old", unknown);
    drawTimebar(period, verdict, this.attacks);
    this.drawMap(verdict, uncovered, flows);
    this.drawPlants(verdict, norms, new Set(uncovered), unknown, chosen);
    drawIncidents(watch);
    const { trend, cursor, span } = period;
    this.charts.draw({
      ...{ trend, chosen, cursor, span, net: state.net_injection_buses },
      groups: period.past ? this.attackedIn(trend) : groups,
      read: unknown ? null : verdict,
    });
  }

  /** As incidents. A trend lists each twin by itself, and gives the size of one. */
  attacksIn(verdict) {
    const attacks = (verdict?.attacks ?? []).map((attack) => ({
      ...attack,
      id: attack.bus,
      location: attack.bus,
      group: attack.group.length ? attack.group : this.groupOf(attack.bus),
    }));
    const first = ({ bus }, k, all) => !all.slice(0, k).some(({ group }) => group.includes(bus));
    return ranked(attacks).filter(first);
  }

  attackedIn({ plants }) {
    const { replay } = this.period;
    const named = replay?.frames.flatMap(({ attacks }) => attacks.map(({ bus }) => bus));
    const buses =
      named ?? Object.keys(plants).filter((bus) => plants[bus].attacked?.includes(true));
    const groups = [...new Set(buses)].map((bus) => this.groupOf(Number(bus)));
    return [...new Map(groups.map((group) => [`${group}`, group])).values()];
  }

  drawMap(verdict, uncovered, flows) {
    const { watch, attacks, map } = this;
    const faults = chosenFaults(verdict);
    const [broken, branches] = ["meter", "branch"].map((key) =>
      faults.flatMap((one) => one[key] ?? []),
    );
    const meters = watch.meters([
      ...broken,
      ...attacks.flatMap(({ suspect_meters }) => suspect_meters),
    ]);
    const { graph } = watch;
    byId("network").classList.toggle("pending", !graph);
    const error = watch.errorOf("graph");
    if (!graph) return show(map.caption, error ? `not loaded. ${explained(error)}` : "loading…");
    const fits = flows?.converged && flows.buses.vm_pu.length === graph.buses.length;
    const scene = { attacks, broken, branches, uncovered, meters, flows: fits ? flows : null };
    map.draw(graph, scene);

    // The view moves once to each attack that comes first, and otherwise stays where it was put.
    const [first] = attacks;
    this.visited = this.visited.filter((bus) => attacks.some(({ group }) => group.includes(bus)));
    if (first && !first.group.some((bus) => this.visited.includes(bus))) {
      this.visited.push(...first.group);
      if (!this.toShow && this.period.incident == null) this.showPlant(first.location);
    }
    if (this.toShow) map.showBuses(this.toShow);
    this.toShow = null;
  }

  drawPlants(verdict, norms, uncovered, unknown, chosen) {
    const { state, graph } = this.watch;
    const { generator_buses: buses } = state;
    const ranks = new Map(
      this.attacks.flatMap(({ group }, rank) => group.map((bus) => [bus, rank])),
    );
    const standing = (bus) => {
      if (ranks.has(bus)) return suspicion(bus, this.attacks[ranks.get(bus)]);
      if (unknown) return { tone: "unknown", text: "Unknown" };
      if (verdict.partial) return { tone: "note", text: "No alarm" };
      if (uncovered.has(bus)) return { tone: "warning", text: "Not covered" };
      return { tone: "calm", text: "Covered" };
    };
    const sought = byId("find").value.trim().toLowerCase();
    const rows = buses
      .map((bus) => ({ bus, name: graph?.byNumber.get(bus)?.name, rank: ranks.get(bus) }))
      .filter(({ bus, name }) => `bus ${bus} ${name ?? ""}`.toLowerCase().includes(sought))
      .map((row) => ({ ...row, ...standing(row.bus) }));
    const net = new Set(state.net_injection_buses);
    // Of a moment outside a replay, only the β-norms of the charted plants are kept.
    const usual = this.period.past && !this.period.replay ? null : 0;
    const cells = ({ bus, rank }) =>
      outputCells(bus, verdict, norms[bus] ?? usual, rank != null, net.has(bus));
    const headings = ["Reported MW", "Estimated MW", "Difference", "β-norm"];
    drawPlants(byId("plants"), rows, headings, cells, chosen);
    byId("find").hidden = buses.length <= 10 && !sought;
    const covered = `${amount(buses.length - uncovered.size)} of ${amount(buses.length)} covered`;
    show(byId("coverage"), unknown || verdict.partial ? counted(buses.length, "plant") : covered);
    byId("net-note").hidden = !net.size;
  }
}

function largest({ generator_buses, verdict }) {
  const size = (bus) => verdict?.reported_mw[bus] ?? 0;
  return generator_buses.reduce((top, bus) => (size(bus) > size(top) ? bus : top));
}

function suspicion(bus, { group, acknowledgement }) {
  const others = group.filter((each) => each !== bus);
  const note = others.length > 0 && `this or ${atBuses(others, 3)}`;
  return { tone: acknowledgement ? "taken" : "attack", text: "Suspect", note };
}

function outputCells(bus, verdict, norm, suspect, net) {
  const attack = verdict?.attacks.find((each) => each.bus === bus || each.group.includes(bus));
  const reported = verdict?.reported_mw[bus];
  // Any one of the twins may be hiding all of it.
  const shared = attack?.group.length > 1 && attack.hidden_mw != null && reported != null;
  const estimated =
    shared && bus !== attack.bus ? reported - attack.hidden_mw : verdict?.estimated_mw[bus];
  const apart = reported == null || estimated == null ? attack?.hidden_mw : reported - estimated;
  const faint =
    suspect &&
    norm != null &&
    (norm < FAINT_NORM || (attack?.seen_by ?? "residuals") !== "residuals");
  return [
    megawattsOf(reported, net),
    [amount(estimated, 1), detail(shared && "if it is this one")],
    html(suspect ? "strong" : "span", {}, amount(apart, 1)),
    faint ? detail("shows nothing") : amount(verdict && norm, 2),
  ];
}
