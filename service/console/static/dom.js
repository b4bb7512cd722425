// Builds elements. Text only ever becomes text nodes, so a name or a note cannot become markup.

export const byId = (id) => document.getElementById(id);

function build(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value != null && value !== false) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...present(children));
  return node;
}

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

export const html = (tag, attributes = {}, ...children) =>
  build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Gives `parent` these children, changing only what differs, so that focus and selection stay. */
export function show(parent, ...children) {
  const wanted = present(children).map((c) => (c instanceof Node ? c : new Text(c)));
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
  wanted.forEach((next, position) => {
    const node = parent.childNodes[position];
    if (!node) parent.append(next);
    else if (node.nodeName !== next.nodeName || keyOf(node) !== keyOf(next)) node.replaceWith(next);
    else if (node instanceof Text) node.data === next.data || (node.data = next.data);
    else match(node, next);
  });
}

// A button must not come to mean something else under the pointer.
const keyOf = (node) => `${node.dataset?.action} ${node.dataset?.id}`;

function match(node, next) {
  for (const name of node.getAttributeNames()) {
    if (!next.hasAttribute(name)) node.removeAttribute(name);
  }
  for (const { name, value } of next.attributes) {
    if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  }
  show(node, [...next.childNodes]);
}

export const button = (action, id, text, attributes = {}) =>
  html("button", { type: "button", "data-action": action, "data-id": id, ...attributes }, text);

/** Calls `actions[action](id)` for each press of a `button`. The id is a number. */
export function onPress(actions) {
  document.addEventListener("click", ({ target }) => {
    const { action, id } = target.closest("[data-action]")?.dataset ?? {};
    actions[action]?.(Number(id));
  });
}

export const detail = (...text) =>
  present(text).length > 0 && html("span", { class: "detail" }, text);

/** Marks the heading of a column of figures. */
export const figures = (text) => ({ text, class: "figure" });

export function table(headings, rows, whenEmpty) {
  if (!rows.length) return html("p", { class: "empty" }, whenEmpty);
  const columns = headings.map((each) => (each.text ? each : { text: each }));
  const heading = ({ text, ...look }) => html("th", { scope: "col", ...look }, text);
  const head = html("tr", {}, columns.map(heading));
  const cell = (content, k) =>
    html("td", { "data-label": columns[k].text, class: columns[k].class }, content);
  const body = rows.map((cells) => html("tr", {}, cells.map(cell)));
  return html("table", {}, html("thead", {}, head), html("tbody", {}, body));
}

// Each tone has a shape of its own, so that colour is never the only sign.
const SHAPES = {
  calm: ["M12 2a10 10 0 1 0 0 20a10 10 0 0 0 0-20z", "M7.5 12.5l3 3l6-7"],
  attack: ["M12 1.5L23.5 22H.5z", "M12 9v6M12 18.4v.2"],
  taken: ["M12 1.5L23.5 22H.5z", "M8 15.5l3 3l4.5-6"],
  note: ["M12 2a10 10 0 1 0 0 20a10 10 0 0 0 0-20z", "M12 11v6M12 7.2v.2"],
  warning: ["M12 .5L23.5 12L12 23.5L.5 12z", "M12 7v6M12 16.6v.2"],
  unknown: ["M2 2h20v20H2z", "M8 8l8 8M16 8l-8 8"],
};

export function icon(tone) {
  const [outline, mark] = SHAPES[tone];
  const attributes = { class: `icon ${tone}`, viewBox: "0 0 24 24", "aria-hidden": "true" };
  return svg("svg", attributes, svg("path", { d: outline }), svg("path", { d: mark }));
}

export const badge = (tone, text) => html("span", { class: `badge ${tone}` }, icon(tone), text);
