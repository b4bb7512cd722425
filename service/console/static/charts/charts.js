// A stack of charts over one span of time. Their headings do not wait for Plotly.
//
// A view is as in figures.js, with `cursor`, the point to mark, and `span`, the times at the ends.

import { html, show, svg } from "../dom.js";
import { colour, onTheme } from "../theme.js";
import { FIGURES } from "./figures.js";

const GAP_STEPS = 4; // a pause of so many usual steps breaks the lines

// Plotly shows a time as it is written, so these stay in UTC.
const naive = (time) => new Date(time).toISOString().slice(0, -1);
const zoned = (text) => `${text.replace(" ", "T")}${"T00:00:00".slice(text.length - 10)}Z`;

export class Charts {
  /** `onZoom` gets [since, until] or null, and `onPick` the position of a point. */
  constructor(parent, { names = Object.keys(FIGURES), prefix = "", onZoom, onPick }) {
    Object.assign(this, { onZoom, onPick });
    this.panels = names.map((name) => {
      const id = prefix + name;
      const header = html("header", { id: `${id}-heading` });
      const plot = html("div", {
        class: `plot ${name}`,
        id,
        role: "img",
        "aria-labelledby": header.id,
      });
      parent.append(header, plot);
      return { header, plot, figure: FIGURES[name] };
    });
    const again = () => this.view && this.render();
    new ResizeObserver(again).observe(parent);
    onTheme(again);
    addEventListener("plotly", again);
  }

  draw(view) {
    const key = ({ chosen, groups, cursor, span }) =>
      JSON.stringify([chosen, groups, cursor, span]);
    const same = this.view?.trend === view.trend && key(this.view) === key(view);
    const unchanged = same && this.view.read === view.read;
    this.view = view;
    if (!unchanged) this.render(same);
  }

  render(headingsOnly = false) {
    const { trend } = this.view;
    const order = withGaps(trend);
    const x = order.map((k, position) => naive(trend.timestamp[k ?? order[position - 1]]));
    const spaced = (values) => values && order.map((k) => values[k] ?? null);
    for (const { header, plot, figure } of this.panels) {
      const { title, hint, reading, traces, yaxis } = figure(this.view);
      const words = [html("h2", {}, title), html("span", { class: "aside" }, hint)];
      show(header, words, html("span", { class: "reading" }, reading, traces.map(keyEntry)));
      if (headingsOnly || !window.Plotly || !plot.clientWidth) continue;
      const data = traces.map(({ y, customdata, ...trace }) => ({
        ...trace,
        ...{
          mode: x.length === 1 ? "markers" : "lines",
          x,
          y: spaced(y),
          customdata: spaced(customdata),
        },
      }));
      const first = !plot.data;
      const layout = this.layout(plot, yaxis, plot === this.panels.at(-1).plot);
      Plotly.react(plot, data, layout, {
        displayModeBar: false,
        showTips: false,
        doubleClick: false,
      });
      if (first) this.listen(plot);
    }
    this.order = order;
  }

  listen(plot) {
    plot.on("plotly_relayout", (change) => {
      const span = [0, 1].map((end) => change[`xaxis.range[${end}]`]);
      if (span.every(Boolean)) this.onZoom?.(span.map(zoned));
    });
    plot.on("plotly_doubleclick", () => this.onZoom?.(null));
    plot.on("plotly_click", ({ points }) => this.onPick?.(this.order[points[0].pointIndex]));
  }

  layout(plot, yaxis, last) {
    const { trend, cursor, span } = this.view;
    const axis = { gridcolor: colour("rule"), zeroline: false, ticklabelstandoff: 4 };
    const ends =
      span ?? (trend.timestamp.length > 1 && [trend.timestamp[0], trend.timestamp.at(-1)]);
    const at = cursor != null && naive(trend.timestamp[cursor]);
    const mark = at && { type: "line", x0: at, x1: at, line: { color: colour("focus"), width: 2 } };
    const upright = (shape) => ({ yref: "paper", y0: 0, y1: 1, ...shape });
    const empty = !trend.timestamp.length;
    return {
      width: plot.clientWidth,
      height: plot.clientHeight,
      margin: { l: 48, r: 8, t: 4, b: last ? 22 : 6 },
      font: { family: getComputedStyle(plot).fontFamily, size: 11, color: colour("muted") },
      paper_bgcolor: "rgba(0,0,0,0)",
      plot_bgcolor: "rgba(0,0,0,0)",
      showlegend: false,
      hovermode: "x unified",
      hoverlabel: { bgcolor: colour("card"), font: { color: colour("ink") } },
      dragmode: this.onZoom ? "zoom" : false,
      shapes: [...alarmBands(trend), mark].filter(Boolean).map(upright),
      annotations: empty
        ? [{ text: "No snapshots in this time", showarrow: false, xref: "paper", yref: "paper" }]
        : [],
      xaxis: {
        ...axis,
        ...(ends && { range: ends.map(naive) }),
        type: "date",
        visible: !empty,
        showticklabels: last,
        fixedrange: !this.onZoom,
        nticks: plot.clientWidth < 520 ? 4 : 8,
        tickangle: 0,
        hoverformat: "%Y-%m-%d %H:%M:%S UTC",
        tickformatstops: [
          { dtickrange: [null, 999], value: "%H:%M:%S.%L" },
          { dtickrange: [1000, 59999], value: "%H:%M:%S" },
          { dtickrange: [60000, 10799999], value: "%H:%M" },
          { dtickrange: [10800000, 86399999], value: "%d %b %H:%M" },
          { dtickrange: [86400000, null], value: "%d %b %Y" },
        ],
      },
      yaxis: { ...axis, fixedrange: true, nticks: 5, visible: !empty, ...yaxis },
    };
  }
}

function keyEntry({ name, figure, unlisted, line: { color, dash = "solid" } }) {
  const stroke = {
    stroke: color,
    "stroke-width": 2.5,
    "stroke-dasharray": dash !== "solid" && dash,
  };
  const sample = svg("svg", { viewBox: "0 0 18 8" }, svg("path", { d: "M0 4h18", ...stroke }));
  return (
    !unlisted &&
    html("span", { class: "series" }, sample, name.replace("Bus ", ""), html("b", {}, figure))
  );
}

/** The positions of the points, with a null wherever the feed paused. */
function withGaps({ timestamp, until = timestamp }) {
  const pauses = timestamp.slice(1).map((time, k) => Date.parse(time) - Date.parse(until[k]));
  const usual = pauses.toSorted((a, b) => a - b)[pauses.length >> 1];
  return timestamp.flatMap((_, k) => (usual > 0 && pauses[k] > GAP_STEPS * usual ? [k, null] : k));
}

function alarmBands({ alarm, timestamp, until = timestamp }) {
  const bands = [];
  alarm.forEach((alarming, k) => {
    if (!alarming) return;
    if (!alarm[k - 1]) bands.push({ x0: naive(timestamp[k]) });
    bands.at(-1).x1 = naive(until[k]);
  });
  // The outline keeps a lone alarm visible.
  const look = {
    fillcolor: colour("band"),
    line: { width: 2, color: colour("band") },
    layer: "below",
  };
  return bands.map((band) => ({ type: "rect", ...look, ...band }));
}
