// The map of the network. Leaflet pans, zooms and draws the branches.
//
// A scene is {attacks: [{location, group, hidden_mw, suspect_meters, acknowledgement}], flows,
// broken: [meter], branches: [label], uncovered: [bus], meters: Map of id → {id, kind, bus, branch}}.

import { html, show, svg } from "../dom.js";
import { onTheme } from "../theme.js";
import { amount, capital, counted, listed, place } from "../words.js";
import { across, flowOf, isOpen } from "./graph.js";
import { Lines } from "./lines.js";
import { Locator, plane } from "./locator.js";
import { searchBox } from "./search.js";
import { legend } from "./shapes.js";
import { Symbols } from "./symbols.js";

const WHOLE_UP_TO = 20; // buses; so small a grid stays whole when one bus is shown
const NEAR_ZOOMS = [6, 6.7]; // 64 to 104 pixels to a branch
const SHORTEST_BRANCH = 115; // pixels, of those of a bus that is shown: room for meters and flow
const WHOLE_ZOOM = 7.3; // at most
const PICK_WITHIN = 20; // pixels

export class NetworkMap {
  /** `onPick` hears the number of each bus that the operator chooses. */
  constructor(parent, findMeters, onPick) {
    const tool = (text, label, key, onclick) => {
      const named = { type: "button", title: label, "aria-label": label, "aria-keyshortcuts": key };
      return Object.assign(html("button", named, text), { onclick });
    };
    const choose = (buses) => (this.showBuses(buses), onPick(buses[0]));
    this.findMeters = findMeters;
    this.caption = html("span", { id: "network-caption", class: "aside" });
    this.canvas = html("div", { class: "canvas", role: "application" });
    this.tools = html(
      "div",
      { class: "tools" },
      tool("+", "Zoom in", "+ =", () => this.leaflet.zoomIn(0.7)),
      tool("−", "Zoom out", "-", () => this.leaflet.zoomOut(0.7)),
      tool("⤢", "Whole grid", "0", () => this.showWhole()),
    );
    this.about = html("p", { id: "selection", class: "selection" });
    this.key = html("div", { class: "key" });
    const inset = html("div", { class: "locator", hidden: true, "aria-hidden": "true" });
    parent.append(
      html("header", {}, html("h2", {}, "Network"), this.caption, searchBox(this, choose)),
      html("div", { class: "frame" }, this.canvas, this.tools, inset),
      this.about,
      this.key,
    );

    this.leaflet = plane(this.canvas, { wheelPxPerZoomLevel: 90, inertia: false });
    this.lines = new Lines(this.leaflet);
    this.locator = new Locator(inset, (centre) => this.leaflet.panTo(centre, { animate: false }));
    this.overlay = this.leaflet.getPane("markerPane").appendChild(svg("svg", { class: "symbols" }));
    this.leaflet.on("moveend", () => this.redraw());
    this.leaflet.on("dragstart zoomstart keydown", () => (this.frame = null));
    this.leaflet.on("click", ({ containerPoint }) => {
      this.selected = this.busAt(containerPoint);
      this.redraw();
      if (this.selected) onPick(this.selected.bus);
    });
    new ResizeObserver(() => this.resize()).observe(this.canvas);
    onTheme(() => ((this.styled = null), this.redraw()));
  }

  draw(graph, scene) {
    const fresh = graph !== this.graph;
    if (fresh || scene.flows !== this.scene.flows) this.lines.draw(graph, scene.flows);
    Object.assign(this, { graph, scene });
    show(this.caption, `${counted(graph.buses.length, "bus", "buses")}, not to scale`);
    show(this.key, legend(scene, scene.flows));
    const suspects = scene.attacks.flatMap(({ group }) => group);
    const named = suspects.length ? `, suspect: bus ${listed(suspects)}` : "";
    this.canvas.setAttribute("aria-label", `Map${named}. The arrow keys pan.`);
    if (fresh) {
      this.selected = null;
      this.showWhole();
    }
    this.redraw();
  }

  showWhole() {
    if (this.graph) this.fit(this.graph.bounds, [-Infinity, WHOLE_ZOOM]);
  }

  /** Selects the first of these buses, and brings them into view with their neighbours. */
  showBuses(numbers) {
    const buses = numbers.flatMap((number) => this.graph?.byNumber.get(number) ?? []);
    if (!buses.length) return;
    this.selected = buses[0];
    this.redraw();
    if (this.graph.buses.length <= WHOLE_UP_TO) return this.showWhole();
    const own = L.latLngBounds(buses.map(({ at }) => at));
    const { lat, lng } = own.getCenter();
    const near = buses.flatMap((bus) => bus.corridors.map((each) => across(each, bus).at));
    const mirrored = near.map((at) => L.latLng(2 * lat - at.lat, 2 * lng - at.lng));
    const lengths = buses.flatMap(({ corridors }) => corridors.map(lengthOf)).filter(Boolean);
    const roomy = Math.log2(SHORTEST_BRANCH / Math.min(...lengths));
    const least = Math.min(Math.max(NEAR_ZOOMS[0], roomy), this.zoomFor(own));
    this.fit(L.latLngBounds([...near, ...mirrored]).extend(own), [least, NEAR_ZOOMS[1]]);
  }

  /** The frame is kept through changes of the window's size, until the operator moves the map. */
  fit(bounds, [least, most]) {
    const zoom = Math.max(least, Math.min(most, this.zoomFor(bounds)));
    this.leaflet.setView(bounds.getCenter(), zoom, { animate: false });
    this.frame = [bounds, [least, most]];
  }

  zoomFor(bounds) {
    const { x, y } = this.leaflet.getSize();
    const [width, height] = [
      bounds.getEast() - bounds.getWest(),
      bounds.getNorth() - bounds.getSouth(),
    ];
    return Math.log2(Math.min(Math.max(x - 84, 1) / width, Math.max(y - 60, 1) / height));
  }

  resize() {
    if (!this.canvas.clientWidth) return;
    this.leaflet.invalidateSize({ animate: false });
    if (this.frame) this.fit(...this.frame);
    this.redraw();
  }

  /** One drawing serves all the changes of one turn. */
  redraw() {
    if (this.due || !this.graph) return;
    this.due = true;
    queueMicrotask(() => {
      this.due = false;
      if (this.canvas.clientWidth) this.drawView();
    });
  }

  drawView() {
    const { leaflet, graph, scene } = this;
    const [scale, size, view] = [2 ** leaflet.getZoom(), leaflet.getSize(), leaflet.getBounds()];
    if (this.styled !== scale) this.lines.style((this.styled = scale));
    const suspects = scene.attacks.flatMap(({ group }) => group);
    this.locator.draw(
      graph,
      view,
      suspects.flatMap((bus) => graph.byNumber.get(bus) ?? []),
    );
    const corner = view.getNorthWest();
    const project = ({ lat, lng }) =>
      L.point((lng - corner.lng) * scale, (corner.lat - lat) * scale);
    const covered = [this.tools, this.locator.element].map(boxOf);
    this.symbols = new Symbols(graph, scene, { project, size, scale, covered }, this.selected);
    L.DomUtil.setPosition(this.overlay, leaflet.containerPointToLayerPoint([0, 0]));
    show(this.overlay, this.symbols.shapes());
    show(this.about, this.selected ? describe(this.selected, scene.flows) : "No bus is selected.");
  }

  busAt(point) {
    const { inView = [], drawn, at } = this.symbols ?? {};
    const away = (bus) => (drawn.get(bus) ?? at(bus)).distanceTo(point);
    return inView.filter((bus) => away(bus) < PICK_WITHIN).sort((a, b) => away(a) - away(b))[0];
  }
}

const lengthOf = ({ from, to }) => L.CRS.Simple.distance(from.at, to.at);

const boxOf = ({ offsetLeft, offsetTop, offsetWidth: width, offsetHeight: height }) => ({
  x: offsetLeft + width / 2,
  y: offsetTop + height / 2,
  width,
  height,
});

/** A bus's voltage and flows, in words. */
function describe(bus, flows) {
  const [pu, angle] = ["vm_pu", "va_deg"].map((name) => flows?.buses[name][bus.index]);
  const flow = (corridor) => {
    const other = `bus ${across(corridor, bus).bus}`;
    if (isOpen(corridor, flows)) return `open to ${other}`;
    const mw = flowOf(corridor, flows);
    if (mw == null) return other;
    return `${amount(Math.abs(mw), 1)} MW ${mw < 0 === (corridor.to === bus) ? "to" : "from"} ${other}`;
  };
  const facts = [
    bus.kv > 0 && `${bus.kv} kV`,
    pu != null && `${amount(pu, 3)} pu at ${amount(angle, 1)}°`,
    bus.corridors.length > 0 &&
      `${flows ? "" : "joined to "}${listed(bus.corridors.map(flow), 12)}`,
  ];
  return [
    html("b", {}, capital(place(bus.bus, bus.name))),
    facts.filter(Boolean).map((f) => ` · ${f}`),
  ];
}
