// The list of plants, with those that need attention first.

import { badge, button, detail, figures, html, show, table } from "./dom.js";
import { amount } from "./words.js";

const MOST_ROWS = 60;
const URGENCY = { attack: 0, taken: 0, warning: 1, unknown: 2, calm: 2 };

/** `net` marks the figure of a bus whose load is metered with its plant. */
export const megawattsOf = (mw, net) => [
  net && html("abbr", { title: "Output less the bus's load" }, "net"),
  amount(mw, 1),
];

/** A row is {bus, name, tone, text, note, rank}. `cells(row)` fills the columns of `headings`. */
export function drawPlants(parent, rows, headings, cells, chosen) {
  const line = (row) => [
    [
      button("plant", row.bus, `Bus ${row.bus}`, {
        class: "plain",
        title: "Show on the map and in the charts",
        "aria-current": chosen.includes(row.bus) && "true",
      }),
      row.name && html("span", { class: "name" }, row.name),
    ],
    [badge(row.tone, row.text), detail(row.note)],
    ...cells(row),
  ];
  const order = (a, b) => URGENCY[a.tone] - URGENCY[b.tone] || (a.rank ?? 0) - (b.rank ?? 0);
  const shown = rows.toSorted(order).slice(0, MOST_ROWS);
  const rest = rows.length - shown.length;
  show(
    parent,
    table(["Plant", "State", ...headings.map(figures)], shown.map(line), "No plant matches."),
    rest > 0 && html("p", { class: "empty" }, `and ${amount(rest)} more`),
  );
}
