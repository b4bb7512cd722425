// What each chart shows. Only numbers reach Plotly, which reads text as markup.
//
// `trend` has the columns of the API's trends. `chosen` is the buses whose output is drawn, `net`
// those metered with their load, `groups` the suspects as lists of twins, and `read` a verdict.

import { html } from "../dom.js";
import { colour } from "../theme.js";
import { amount } from "../words.js";

const MOST_LINES = 5;
const DASHES = ["solid", "2px,2px", "6px,3px", "6px,2px,2px,2px", "12px,3px"];
const FLOOR = 1 / 30; // of the threshold: where the logarithmic axis begins
const LEAST_SPAN_MW = 10; // so that noise looks like noise
const LEAST_NORM = 2; // likewise

const highest = (values) => values.reduce((top, value) => Math.max(top, value ?? 0), 0);

const line = (name, y, tone, width, dash) => ({
  name,
  y,
  line: { color: colour(tone), width, dash },
  hovertemplate: "%{y:,.2f}",
});

const threshold = (values) => ({ ...line("Threshold", values, "ink", 1, "dash"), unlisted: true });

const against = (value, limit, digits) =>
  value == null || limit == null
    ? "no estimate"
    : [
        html("b", {}, amount(value, value < 1000 ? digits : 0)),
        ` ${value > limit ? "▲ above" : "below"} the threshold of ${amount(limit, digits)}`,
      ];

const sum = (parts) => (parts.some((mw) => mw == null) ? null : parts.reduce((a, b) => a + b, 0));

function output({ trend, chosen, net, read }) {
  const total = (column) =>
    trend.timestamp.map((_, k) => sum(chosen.map((bus) => trend.plants[bus]?.[column][k])));
  const [reported, estimated] = [total("reported_mw"), total("estimated_mw")];
  const known = [...reported, ...estimated].filter((mw) => mw != null);
  const [low, high] = known.length ? [Math.min(...known), Math.max(...known)] : [0, 0];
  const half = 0.6 * Math.max(high - low, LEAST_SPAN_MW);
  const figure = (column) => read && ` ${amount(sum(chosen.map((bus) => read[column][bus])), 1)}`;
  return {
    title: `Output at bus ${chosen.map(Number).join(" + ")}`,
    hint: chosen.some((bus) => net.includes(bus)) ? "MW, less the bus's load" : "MW",
    traces: [
      { ...line("Reported", reported, "muted", 1.5), figure: figure("reported_mw") },
      { ...line("Estimated", estimated, "line-0", 2), figure: figure("estimated_mw") },
    ],
    yaxis: { range: [(low + high) / 2 - half, (low + high) / 2 + half] },
  };
}

function evidence({ trend: { statistic, threshold: limits }, read }) {
  const limit = highest(limits) || 1;
  const ends = [FLOOR * limit * 0.9, 2 * Math.max(highest(statistic), 2 * limit)].map(Math.log10);
  const floored = statistic.map((value) => (value == null ? null : Math.max(value, FLOOR * limit)));
  const exact = { customdata: statistic, hovertemplate: "%{customdata:,.1f}", unlisted: true };
  return {
    title: "Evidence of an attack",
    hint: "what raises the alarm",
    reading: read && against(read.statistic, read.threshold, 1),
    traces: [{ ...line("Evidence", floored, "line-0", 2), ...exact }, threshold(limits)],
    yaxis: { type: "log", range: ends, dtick: Math.ceil((ends[1] - ends[0]) / 4) },
  };
}

/** The suspects, then the plants with the highest peaks. Twins share one line. */
function beta({ trend, groups }) {
  const norms = (group) =>
    trend.timestamp.map((_, k) => highest(group.map((bus) => trend.plants[bus]?.beta_norm[k])));
  const suspects = groups.filter((group) => group.some((bus) => trend.plants[bus]));
  const others = Object.keys(trend.plants)
    .map((bus) => [Number(bus)])
    .filter(([bus]) => !groups.flat().includes(bus))
    .sort((a, b) => highest(norms(b)) - highest(norms(a)))
    .slice(0, Math.max(0, MOST_LINES - suspects.length))
    .sort((a, b) => a - b);
  const name = (group) => `Bus ${group.slice(0, 2).map(Number).join("/")}${group[2] ? "/…" : ""}`;
  const traces = [
    ...suspects
      .slice(0, MOST_LINES)
      .map((one, k) => line(name(one), norms(one), "attack", 2, DASHES[k])),
    ...others.map((one, k) => line(name(one), norms(one), `line-${k}`, 1.3, DASHES[k])),
  ];
  const top = 1.1 * Math.max(highest(traces.map(({ y }) => highest(y))), LEAST_NORM);
  return {
    title: "β-norm",
    hint: "smoothed, by bus",
    traces,
    yaxis: { range: [-0.03 * top, top] },
  };
}

function chi2({ trend: { chi2: values, chi2_threshold: limits }, read }) {
  return {
    title: "χ² test",
    hint: "the classic check, for contrast",
    reading: read && against(read.chi2, read.chi2_threshold, 0),
    traces: [{ ...line("χ²", values, "muted", 1.5), unlisted: true }, threshold(limits)],
    yaxis: { range: [0, Math.max(1.1 * highest(values), 1.35 * highest(limits), 1)] },
  };
}

export const FIGURES = { output, evidence, beta, chi2 };
