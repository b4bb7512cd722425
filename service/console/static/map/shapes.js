// The map's symbols, and the key to them.

import { html, svg } from "../dom.js";
import { listed, place } from "../words.js";
import { USUAL_PU } from "./graph.js";

const LETTERS = { vm: "V", va: "θ", status: "S", tap: "T" }; // else the kind's first letter

export const classes = (flags) =>
  Object.keys(flags)
    .filter((name) => flags[name])
    .join(" ");

export const placed = (name, { x, y }, ...children) =>
  svg("g", { class: name, transform: `translate(${x.toFixed(1)} ${y.toFixed(1)})` }, children);

export const segment = (name, a, b, ...children) =>
  svg("line", { class: name, x1: a.x, y1: a.y, x2: b.x, y2: b.y }, children);

export const letters = (text) => svg("text", { dy: "0.35em" }, text);

export const box = (width, height, rx, name) =>
  svg("rect", { x: -width / 2, y: -height / 2, width, height, rx, class: name });

export const diamond = (r) => svg("path", { d: `M0 ${-r}L${r} 0L0 ${r}L${-r} 0z` });

export const textWidth = (text) => 6.7 * `${text}`.length;

export function busSize({ bus, generator }, ringed) {
  const height = generator ? 22 : 16;
  return [Math.max(height, textWidth(bus) + 9), height].map((side) => side + (ringed ? 9 : 0));
}

export function busShape(bus, point, flags, ringed) {
  const outline = ([width, height], name) =>
    box(width, height, bus.generator ? height / 2 : 3, name);
  return placed(
    classes({ bus: true, generator: bus.generator, ...flags }),
    point,
    svg("title", {}, `${bus.generator ? "Plant at " : ""}${place(bus.bus, bus.name)}`),
    ringed && outline(busSize(bus, true), "ring"),
    outline(busSize(bus, false)),
    letters(`${bus.bus}`),
  );
}

/** What the meters at one place measure, in at most two letters. */
export function initials(meters) {
  const all = [...new Set(meters.map(({ kind }) => LETTERS[kind] ?? kind[0].toUpperCase()))].sort();
  return all.length > 2 ? `${all[0]}+` : all.join("");
}

export function legend({ attacks, broken, branches, uncovered }, flows) {
  const entry = (name, shapes, text) => {
    const symbol = placed(name, { x: 0, y: 0 }, shapes);
    const sample = svg("svg", { viewBox: "-13 -13 26 26", "aria-hidden": "true" }, symbol);
    return html("span", {}, sample, html("span", {}, text));
  };
  const disc = (r, name) => svg("circle", { r, class: name });
  const ringed = () => [disc(11, "ring"), disc(7)];
  const forged = attacks.some(({ suspect_meters }) => suspect_meters.length);
  const any = (test) => flows?.buses.vm_pu.some((pu) => pu != null && test(pu));
  const [low, high] = USUAL_PU;
  return [
    entry("bus generator", disc(10), "Plant"),
    entry("bus", box(20, 14, 3), flows ? "Bus, with pu" : "Bus"),
    flows && entry("arrow", svg("path", { d: "M-8 -7L9 0L-8 7z" }), "MW; wider is more"),
    any((pu) => pu < low) && entry("band low", disc(8), `Under ${low} pu`),
    any((pu) => pu > high) && entry("band high", disc(8), `Over ${high} pu`),
    attacks.length > 0 && entry("bus generator suspect", ringed(), "Suspect"),
    forged && entry("meter forged", diamond(11), "Likely forged meter"),
    uncovered.length > 0 && entry("bus generator uncovered", ringed(), "Not covered"),
    branches.length > 0 &&
      entry("meter broken", [box(18, 18, 2), letters("?")], `Wrong status: ${listed(branches, 3)}`),
    broken.length > 0 && entry("meter broken", box(18, 18, 2), `Broken: ${listed(broken, 3)}`),
  ];
}
