// What the console knows of one grid. The service pushes its state, and the rest is fetched.

import { ranked } from "../attacks.js";
import { Graph } from "../map/graph.js";
import { get, query } from "./api.js";
import { Remote } from "./remote.js";

const INCIDENTS_SHOWN = 100;
const METERS_ASKED = 80; // in one request, so that its address stays short

export class Watch {
  constructor(name, changed) {
    this.name = name;
    this.path = `v1/grids/${encodeURIComponent(name)}`;
    this.mapPath = `console/maps/${encodeURIComponent(name)}`;
    this.changed = changed;
    this.state = null;
    this.remotes = {};
  }

  /** See Remote.get. A new model makes everything anew. */
  fetched(name, { scope, ...wish }) {
    this.remotes[name] ??= new Remote(this.changed);
    return this.remotes[name].get({ scope: `${this.state.model} ${scope}`, ...wish });
  }

  errorOf(name) {
    return this.remotes[name]?.error;
  }

  /** The pause between fetches of what grows with the grid. */
  get gapMs() {
    return Math.max(800, this.state.buses);
  }

  get graph() {
    const load = async () => new Graph(await get(this.mapPath, { patience: 120_000 }));
    return this.fetched("graph", { load });
  }

  get flows() {
    const { verdict } = this.state;
    const load = () => get(`${this.path}/flows`);
    return verdict && this.fetched("flows", { version: verdict.id, gapMs: this.gapMs, load });
  }

  get open() {
    return ranked(this.state.open_incidents);
  }

  get incidents() {
    const load = () => get(`${this.path}/incidents?latest=true&limit=${INCIDENTS_SHOWN}`);
    const kept = this.fetched("incidents", { version: this.state.last_event, load })?.items ?? [];
    return [...this.open, ...kept.filter(({ state }) => state !== "open")];
  }

  /** A Map that comes to hold the place of each of these meters. */
  meters(ids) {
    if (this.placesOf !== this.state.model)
      [this.places, this.placesOf] = [new Map(), this.state.model];
    const { places } = this;
    const id = ids.filter((each) => !places.has(each)).slice(0, METERS_ASKED);
    const load = async () => {
      const found = await get(`${this.mapPath}/meters?${query({ id })}`);
      for (const each of id)
        places.set(
          each,
          found.find((meter) => meter.id === each),
        );
    };
    if (id.length) this.fetched("places", { version: `${id}`, load });
    return places;
  }

  findMeters(find) {
    return get(`${this.mapPath}/meters?${query({ find })}`).catch(() => []);
  }
}
