// The branches, on Leaflet's canvas, in a few widths by flow. It needs no WebGL.

import { colour } from "../theme.js";
import { flowOf, isOpen } from "./graph.js";

const WIDTHS = [1, 1.8, 2.8, 4];
const SHARES = [0.5, 0.8, 0.95]; // of the corridors are thinner than each further width

export class Lines {
  constructor(leaflet) {
    const line = (options) => L.polyline([], { interactive: false, ...options }).addTo(leaflet);
    this.closed = WIDTHS.map(() => line({}));
    this.open = line({ dashArray: "2 6" });
  }

  draw(graph, flows) {
    const sizes = graph.corridors.map((corridor) => Math.abs(flowOf(corridor, flows)));
    const sorted = Float64Array.from(sizes).sort();
    const limits = SHARES.map((share) => sorted[Math.floor(share * sorted.length)]);
    const [closed, open] = [WIDTHS.map(() => []), []];
    graph.corridors.forEach((corridor, k) => {
      const width = limits.filter((limit) => sizes[k] > limit).length;
      (isOpen(corridor, flows) ? open : closed[width]).push([corridor.from.at, corridor.to.at]);
    });
    this.closed.forEach((line, width) => line.setLatLngs(closed[width]));
    this.open.setLatLngs(open);
  }

  /** `scale` is the pixels of about one branch. */
  style(scale) {
    const thinning = Math.min(1.15, 0.2 + 0.16 * Math.log2(1 + scale));
    const color = colour("wire");
    this.closed.forEach((line, k) => line.setStyle({ color, weight: WIDTHS[k] * thinning }));
    this.open.setStyle({ color, weight: 1.5 * thinning });
  }
}
