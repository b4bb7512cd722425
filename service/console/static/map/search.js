// Finds a bus by its number or name, a branch by its label, or a meter by its id.

import { html, show } from "../dom.js";
import { capital, place } from "../words.js";

const MOST_FOUND = 8;

/** `source` has a `graph`, and `findMeters(text)`. `go` gets the numbers of the buses found. */
export function searchBox(source, go) {
  const input = html("input", {
    type: "search",
    id: "search",
    placeholder: "Bus, name, branch, meter",
    role: "combobox",
    autocomplete: "off",
    "aria-label": "Search the map",
    "aria-controls": "found",
    "aria-keyshortcuts": "/",
  });
  const list = html("ul", { id: "found", role: "listbox", hidden: true });
  let [found, active] = [null, 0];

  function offer(results, position = 0) {
    [found, active] = [results, position];
    const option = ({ text }, k) =>
      html("li", { id: `found-${k}`, role: "option", "aria-selected": `${k === active}` }, text);
    show(
      list,
      found?.length ? found.map(option) : html("li", { class: "aside" }, "Nothing matches."),
    );
    list.hidden = !found;
    input.setAttribute("aria-expanded", !list.hidden);
    input.setAttribute("aria-activedescendant", found?.length ? `found-${active}` : "");
  }

  function choose(result) {
    if (!result) return;
    go(result.buses);
    offer(null);
  }

  input.oninput = async () => {
    const typed = input.value;
    const text = typed.trim().toLowerCase();
    if (!text || !source.graph) return offer(null);
    const own = matches(source.graph, text);
    offer(own);
    if (own.length === MOST_FOUND) return;
    const meters = (await source.findMeters(text)).map(({ id, bus }) => ({
      text: `Meter ${id}`,
      buses: [bus],
    }));
    if (found && input.value === typed) offer([...own, ...meters].slice(0, MOST_FOUND), active);
  };
  input.onkeydown = (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step && found?.length) offer(found, (active + step + found.length) % found.length);
    else if (event.key === "Enter") choose(found?.[active]);
    else return;
    event.preventDefault();
  };
  input.onblur = () => offer(null);
  list.onmousedown = ({ target }) => choose(found[[...list.children].indexOf(target)]);
  return html("div", { class: "search" }, input, list);
}

function matches(graph, text) {
  const digits = text.replace(/^bus\s*/, "");
  const byNumber = graph.buses.filter(({ bus }) => `${bus}`.startsWith(digits));
  const byName = graph.buses.filter(({ name }) => name.toLowerCase().includes(text));
  const buses = new Set([...byNumber.sort((a, b) => a.bus - b.bus), ...byName]);
  const branches = [...graph.byBranch].filter(([label]) => label.startsWith(text));
  return [
    ...[...buses].slice(0, MOST_FOUND).map(({ bus, name }) => ({
      text: capital(place(bus, name)),
      buses: [bus],
    })),
    ...branches.slice(0, MOST_FOUND).map(([label, { from, to }]) => ({
      text: `Branch ${label}`,
      buses: [from.bus, to.bus],
    })),
  ].slice(0, MOST_FOUND);
}
