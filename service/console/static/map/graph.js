// A grid's buses and branches, indexed for drawing. Parallel circuits make one corridor.

export class Graph {
  /** `data` is what maps.py gives. */
  constructor({ buses, branches }) {
    this.buses = buses.bus.map((bus, index) => ({
      bus,
      index,
      name: buses.name[index],
      kv: buses.base_kv[index],
      generator: buses.generator[index],
      at: L.latLng(buses.y[index], buses.x[index]),
      corridors: [],
    }));
    this.byNumber = new Map(this.buses.map((bus) => [bus.bus, bus]));
    this.corridors = [];
    this.byBranch = new Map();
    branches.branch.forEach((label, index) => {
      const [from, to] = [this.buses[branches.from[index]], this.buses[branches.to[index]]];
      const corridor =
        from.corridors.find((each) => across(each, from) === to) ?? this.join(from, to);
      const sign = corridor.from === from ? 1 : -1;
      corridor.circuits.push({ label, index, sign, closed: branches.in_service[index] });
      this.byBranch.set(label, corridor);
    });
    this.bounds = L.latLngBounds(this.buses.map(({ at }) => at));
  }

  join(from, to) {
    const corridor = { from, to, circuits: [] };
    for (const list of [this.corridors, from.corridors, to.corridors]) list.push(corridor);
    return corridor;
  }
}

export const across = ({ from, to }, bus) => (from === bus ? to : from);

export const labelsOf = ({ circuits }) => circuits.map(({ label }) => label);

export const isOpen = ({ circuits }, flows) =>
  circuits.every(({ index, closed }) => !(flows?.branches.closed[index] ?? closed));

/** From the corridor's `from` end, or null where it is not known. */
export function flowOf({ circuits }, flows, quantity = "p_mw") {
  let total = null;
  for (const { index, sign } of flows ? circuits : []) {
    const flow = flows.branches[quantity][index];
    if (flow != null) total += sign * flow;
  }
  return total;
}

export const USUAL_PU = [0.95, 1.1];

export function voltageBand({ index }, flows) {
  const pu = flows?.buses.vm_pu[index] ?? 1;
  return pu < USUAL_PU[0] ? "low" : pu > USUAL_PU[1] ? "high" : "";
}
