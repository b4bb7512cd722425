// What is drawn over the branches in the part of the map that is in view.
//
// Symbols claim their room in order of importance: findings, buses, then figures. So a wide view
// shows the findings alone, and more appears as the operator zooms in.

import { svg } from "../dom.js";
import { amount, megawatts } from "../words.js";
import { across, flowOf, isOpen, labelsOf, voltageBand } from "./graph.js";
import { around, Room, towards } from "./room.js";
import {
  box,
  busShape,
  busSize,
  diamond,
  initials,
  letters,
  placed,
  segment,
  textWidth,
} from "./shapes.js";

// The pixels of about one branch, from which each kind of symbol is drawn.
const PLANTS_FROM = 14;
const BUSES_FROM = 34;
const FIGURES_FROM = 58;
const MOST_SYMBOLS = 400;
const MOVES = [0, 26, 44, 64]; // how far a finding may be moved aside, in pixels

export class Symbols {
  /** `scene` is as in map.js. `project` gives the pixel of a place, and `covered` lists boxes. */
  constructor(graph, scene, { project, size, scale, covered }, selected) {
    Object.assign(this, { graph, scene, scale, selected, flows: scene.flows });
    this.at = (bus) => project(bus.at);
    this.room = new Room(size);
    this.room.taken.push(...covered);
    const screen = L.bounds([0, 0], size);
    this.inView = graph.buses.filter((bus) => screen.contains(this.at(bus)));
    this.seen = new Set(this.inView);
    this.attackAt = new Map(scene.attacks.flatMap((one) => one.group.map((bus) => [bus, one])));
    this.uncovered = new Set(scene.uncovered);
    this.drawn = new Map(); // the spot of each bus that has a symbol
    this.under = [];
    this.over = [];
  }

  shapes() {
    const { graph, scene, scale, selected, inView } = this;
    const suspects = [...this.attackAt.keys()].map((bus) => graph.byNumber.get(bus));
    const pinned = [...new Set([...suspects, selected])].filter((bus) => this.seen.has(bus));
    this.pinned = pinned;
    for (const bus of pinned) this.addBus(bus, MOVES);
    this.addBranchesOf(pinned);
    if (scale >= BUSES_FROM) this.addBuses(pinned.flatMap(neighbours));
    this.addFaults();
    if (scale >= FIGURES_FROM) this.addMeters(scene.attacks.flatMap((one) => one.suspect_meters));
    // In a wide view the sizes matter more than the other buses. In a near one there is room.
    if (scale >= FIGURES_FROM) this.addBuses(inView);
    for (const attack of scene.attacks) this.addSize(attack);
    if (scale >= PLANTS_FROM) this.addBuses(inView.filter(({ generator }) => generator));
    if (scale >= BUSES_FROM) this.addBuses(inView);
    if (scale >= FIGURES_FROM && this.flows) {
      const nearFirst = [...pinned, ...this.drawn.keys()];
      for (const corridor of new Set(nearFirst.flatMap((bus) => bus.corridors)))
        this.addFlow(corridor);
      for (const bus of this.drawn.keys()) this.addVoltage(bus);
    }
    return [svg("g", {}, this.under), svg("g", {}, this.dots()), svg("g", {}, this.over)];
  }

  addBuses(buses) {
    for (const bus of buses) {
      const wanted = this.seen.has(bus) && !this.drawn.has(bus);
      if (wanted && this.drawn.size < MOST_SYMBOLS) this.addBus(bus, [0]);
    }
  }

  addBus(bus, moves) {
    const attack = this.attackAt.get(bus.bus);
    const flags = {
      suspect: attack,
      acknowledged: attack?.acknowledgement,
      uncovered: this.uncovered.has(bus.bus),
      selected: bus === this.selected,
    };
    const ringed = Object.values(flags).some(Boolean);
    const spot = this.claimNear(this.at(bus), moves, ...busSize(bus, ringed));
    if (!spot) return;
    this.drawn.set(bus, spot);
    this.over.push(busShape(bus, spot, { ...flags, [voltageBand(bus, this.flows)]: true }, ringed));
  }

  /** A symbol that had to be moved aside is tied to its place. */
  claimNear(point, moves, width, height, angle) {
    const spots = moves.flatMap((move) => (move ? around(point, [move], angle) : point));
    const spot = this.room.claim(spots, width + 2, height + 2);
    if (spot && spot !== point) this.under.push(segment("leader", point, spot));
    return spot;
  }

  addBranchesOf(buses) {
    for (const corridor of new Set(buses.flatMap(({ corridors }) => corridors))) {
      const { from, to } = corridor;
      const near = [from, to].some(({ bus }) => this.attackAt.has(bus));
      const name = `branch ${near ? "near" : "chosen"}${isOpen(corridor, this.flows) ? " open" : ""}`;
      this.under.push(segment(name, this.at(from), this.at(to)));
    }
  }

  addFaults() {
    for (const label of this.scene.branches) {
      const corridor = this.graph.byBranch.get(label);
      if (!corridor) continue;
      const [a, b] = [corridor.from, corridor.to].map(this.at);
      this.under.push(segment("branch wrong", a, b, svg("title", {}, `Branch ${label}`)));
      const spot = this.claimNear(a.add(b).divideBy(2), MOVES, 17, 17);
      if (spot) this.over.push(placed("meter broken", spot, box(17, 17, 2), letters("?")));
    }
    this.addMeters(this.scene.broken, true);
  }

  /** One symbol for each place: a bus, or one end of a corridor. */
  addMeters(ids, broken = false) {
    const places = new Map();
    for (const meter of ids.flatMap((id) => this.scene.meters.get(id) ?? [])) {
      const [bus, corridor] = [
        this.graph.byNumber.get(meter.bus),
        this.graph.byBranch.get(meter.branch),
      ];
      if (!this.seen.has(bus)) continue;
      const far = corridor && across(corridor, bus);
      const key = `${bus.bus} ${far?.bus}`;
      if (!places.has(key)) places.set(key, { bus, far, meters: [] });
      places.get(key).meters.push(meter);
    }
    // Those on branches have the least choice, so they choose first.
    for (const { bus, far, meters } of [...places.values()].sort((a, b) => !a.far - !b.far)) {
      const text = initials(meters);
      const side = 14 + 5 * text.length;
      const spot = this.claimForMeter(bus, far, side);
      if (!spot) continue;
      const title = svg("title", {}, meters.map(({ id }) => id).join(", "));
      const shape = broken ? box(side - 2, 17, 2) : diamond(side / 2);
      this.over.push(
        placed(`meter ${broken ? "broken" : "forged"}`, spot, title, shape, letters(text)),
      );
    }
  }

  claimForMeter(bus, far, side) {
    const point = this.at(bus);
    if (!far) return this.claimNear(point, MOVES.slice(1), side, side, this.widestGap(bus));
    const half = point.distanceTo(this.at(far)) / 2;
    const steps = [22, 26, 30, 35, 40, 46, 52, 60, 70].filter((step) => step <= 1.15 * half);
    const spots = steps.map((step) => towards(point, this.at(far), step));
    const near = towards(point, this.at(far), Math.min(30, 0.8 * half));
    return this.room.claim(spots, side, side) ?? this.claimNear(near, [20, 34, 48], side, side);
  }

  /** The direction that lies furthest from the bus's branches. */
  widestGap(bus) {
    const angles = neighbours(bus)
      .map((other) => this.at(other).subtract(this.at(bus)))
      .map(({ x, y }) => Math.atan2(y, x))
      .sort((a, b) => a - b);
    const gaps = angles.map((from, k) => (angles[k + 1] ?? angles[0] + 2 * Math.PI) - from);
    const widest = gaps.indexOf(Math.max(...gaps));
    return angles.length ? angles[widest] + gaps[widest] / 2 : 0;
  }

  /** Beside one plant of the group, and clear of their branches if it can be. */
  addSize({ location, group, hidden_mw }) {
    const buses = [location, ...group]
      .map((bus) => this.graph.byNumber.get(bus))
      .filter((bus) => this.drawn.has(bus));
    if (hidden_mw == null || !buses.length) return;
    const who = group.length > 1 ? `1 of ${group.length} ` : "";
    const text = `${who}hides ${megawatts(Math.abs(hidden_mw))}`;
    const width = textWidth(text) + 14;
    const lines = buses.flatMap((bus) => neighbours(bus).map((far) => [bus, far].map(this.at)));
    const clear = (spot) =>
      [-0.5, -0.25, 0, 0.25, 0.5].every((share) =>
        lines.every(
          (ends) => L.LineUtil.pointToSegmentDistance(spot.add([share * width, 0]), ...ends) > 12,
        ),
      );
    const from = this.drawn.get(buses[0]);
    const spots = around(from, [28, 44, 60, 78, 96, 116], this.widestGap(buses[0]));
    const wide = this.scale < FIGURES_FROM;
    const spot = this.room.claim(wide ? spots : [...spots.filter(clear), ...spots], width, 20);
    if (!spot) return;
    this.under.push(segment("leader", from, spot));
    this.over.push(placed("size", spot, box(width, 18, 4), letters(text)));
  }

  addFlow(corridor) {
    const mw = flowOf(corridor, this.flows);
    if (mw == null || isOpen(corridor, this.flows)) return;
    const ends = [corridor.from, corridor.to].map(this.at);
    const [a, b] = mw < 0 ? ends.toReversed() : ends;
    const text = amount(Math.abs(mw), Math.abs(mw) < 9.95 ? 1 : 0);
    const [width, length] = [textWidth(text) + 14, a.distanceTo(b)];
    const steps = [0.5, 0.4, 0.6, 0.3, 0.7].map((share) => share * length);
    const spots = [...steps, 60, length - 60].filter((step) => step > 0 && step < length);
    // A finding's flows are always wanted, if need be beside their branch.
    const wanted = [corridor.from, corridor.to].some((bus) => this.pinned.includes(bus));
    const spot =
      this.room.claim(
        spots.map((step) => towards(a, b, step)),
        width,
        14,
      ) ??
      (wanted && this.claimNear(a.add(b).divideBy(2), [22, 34], width, 14));
    if (!spot) return;
    const angle = (Math.atan2(b.y - a.y, b.x - a.x) * 180) / Math.PI;
    const transform = `translate(${6 - width / 2}) rotate(${angle.toFixed()})`;
    const arrow = svg("path", { class: "arrow", d: "M-4 -3.5L5 0L-4 3.5L-2 0z", transform });
    const title = svg("title", {}, labelsOf(corridor).join(", "));
    const figure = placed(null, { x: 5, y: 0 }, letters(text));
    this.over.push(placed("flow", spot, title, box(width, 14, 4), arrow, figure));
  }

  addVoltage(bus) {
    const pu = this.flows.buses.vm_pu[bus.index];
    if (pu == null) return;
    const spots = around(this.drawn.get(bus), [16, 20, 24, 34], this.widestGap(bus));
    const spot = this.room.claim(spots, 32, 11);
    const name = `voltage ${voltageBand(bus, this.flows)}`;
    if (spot) this.over.push(placed(name, spot, letters(amount(pu, 3))));
  }

  /** The buses that got no symbol, as one path for each look. */
  dots() {
    const paths = { plain: "", plant: "", low: "", high: "", uncovered: "" };
    for (const bus of this.inView.filter((each) => !this.drawn.has(each))) {
      const usual = voltageBand(bus, this.flows) || (bus.generator ? "plant" : "plain");
      const { x, y } = this.at(bus);
      paths[this.uncovered.has(bus.bus) ? "uncovered" : usual] += `M${x | 0} ${y | 0}h0`;
    }
    if (this.scale < PLANTS_FROM / 2) paths.plain = "";
    const width = Math.min(6, 1.5 + this.scale / 6);
    const dot = ([name, d]) =>
      d &&
      svg("path", {
        class: `dots ${name}`,
        d,
        "stroke-width": name === "plain" ? width : 1.5 * width,
      });
    return Object.entries(paths).map(dot);
  }
}

const neighbours = (bus) => bus.corridors.map((corridor) => across(corridor, bus));
