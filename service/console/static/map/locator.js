// The small picture of the whole grid that says where the view is, and where the attacks are.

import { colour } from "../theme.js";

export class Locator {
  constructor(element, moveTo) {
    const still = [
      "dragging",
      "keyboard",
      "scrollWheelZoom",
      "doubleClickZoom",
      "touchZoom",
      "boxZoom",
    ];
    this.element = element;
    this.leaflet = plane(element, Object.fromEntries(still.map((name) => [name, false])));
    this.leaflet.on("click", ({ latlng }) => moveTo(latlng));
    const add = (layer) => layer.addTo(this.leaflet);
    this.lines = add(L.polyline([], { interactive: false }));
    this.suspects = add(L.layerGroup());
    this.frame = add(
      L.rectangle(
        [
          [0, 0],
          [0, 0],
        ],
        { weight: 1.5, interactive: false },
      ),
    );
  }

  draw(graph, view, suspects) {
    this.element.hidden = view.pad(0.05).contains(graph.bounds) || graph.buses.length < 30;
    if (this.element.hidden) return;
    if (this.graph !== graph) {
      this.graph = graph;
      this.leaflet.invalidateSize().fitBounds(graph.bounds, { padding: [5, 5], animate: false });
      this.lines.setLatLngs(graph.corridors.map(({ from, to }) => [from.at, to.at]));
    }
    const looks = `${colour("wire")} ${suspects.map(({ bus }) => bus)} ${view.toBBoxString()}`;
    if (looks === this.looks) return;
    this.looks = looks;
    this.lines.setStyle({ color: colour("wire"), weight: graph.buses.length > 2000 ? 0.2 : 0.5 });
    this.frame.setBounds(view).setStyle({ color: colour("focus") });
    const dot = {
      radius: 3,
      stroke: false,
      fillOpacity: 1,
      color: colour("attack"),
      interactive: false,
    };
    this.suspects.clearLayers();
    for (const { at } of suspects) this.suspects.addLayer(L.circleMarker(at, dot));
  }
}

/** A Leaflet map of a flat plane, on which zoom z gives 2^z pixels to the unit. */
export const plane = (element, options) =>
  L.map(element, {
    crs: L.CRS.Simple,
    renderer: L.canvas({ padding: 0.3 }),
    zoomSnap: 0,
    minZoom: -4,
    maxZoom: 8.5,
    attributionControl: false,
    zoomControl: false,
    zoomAnimation: false,
    trackResize: false,
    ...options,
  }).setView([0, 0], 0);
