// The light and dark themes. The page follows the system until the operator chooses.

import { byId } from "./dom.js";

const KEY = "gridlasso-theme";
const system = matchMedia("(prefers-color-scheme: dark)");
const root = document.documentElement;
let resolved = {};

/** A colour of the style sheet, for what is not drawn by it. */
export function colour(name) {
  if (!resolved[name]) {
    const probe = document.body.appendChild(document.createElement("i"));
    probe.style.color = `var(--${name})`;
    resolved[name] = getComputedStyle(probe).color;
    probe.remove();
  }
  return resolved[name];
}

export const onTheme = (redraw) => addEventListener("theme", redraw);

export function startTheme() {
  const apply = () => {
    root.dataset.theme = localStorage.getItem(KEY) ?? (system.matches ? "dark" : "light");
    byId("theme").setAttribute("aria-pressed", root.dataset.theme === "dark");
    resolved = {};
    dispatchEvent(new Event("theme"));
  };
  byId("theme").onclick = () => {
    localStorage.setItem(KEY, root.dataset.theme === "dark" ? "light" : "dark");
    apply();
  };
  system.onchange = apply;
  apply();
}
