// The view of data quality: what is wrong with the meters, the links and the network model.

import { badge, button, byId, detail, figures, html, show, table } from "../dom.js";
import {
  amount,
  capital,
  counted,
  equipmentWords,
  frozenOutput,
  lapse,
  listed,
  moment,
  reading,
} from "../words.js";
import { explained, get } from "./api.js";
import { chosenFaults } from "./situation.js";

const MOST_ROWS = 200;
const GAP_MS = 3000;

/** Whether anything is wrong, as far as the pushed state tells. */
export const hasFaults = ({ verdict, uncovered, sources }) =>
  Boolean(
    uncovered.length ||
    sources.some(({ alive }) => !alive) ||
    verdict?.frozen_stations.length ||
    chosenFaults(verdict).length ||
    verdict?.unobservable_buses.length,
  );

export function drawQuality(watch, old) {
  const { path, state } = watch;
  const wish = { version: state.verdict?.id, gapMs: Math.max(GAP_MS, watch.gapMs) };
  const quality = watch.fetched("quality", { ...wish, load: () => get(`${path}/quality`) });
  const error = watch.errorOf("quality");
  const waiting = error ? `Data quality cannot be shown. ${explained(error)}` : "Loading…";
  const time = quality?.timestamp ? `at ${moment(quality.timestamp)} UTC` : "with no snapshot yet";
  show(
    byId("quality-time"),
    quality ? `${counted(quality.counts.meters, "meter")}, ${time}` : waiting,
  );
  const sections = quality ? liveSections(quality, watch.graph) : [];
  const unknown = old || !quality?.timestamp;
  show(
    byId("tallies"),
    sections.map((section) => tally(section, unknown)),
  );
  const cards = [...sections.filter(({ count }) => count), sourceSection(state.sources, old)];
  show(byId("faults"), cards.filter(({ rows }) => rows.length).map(card));
  show(byId("health"), quality && healthCards(quality.health));
}

const tally = ({ title, count }, unknown) =>
  html("li", {}, badge(unknown ? "unknown" : count ? "warning" : "calm", amount(count)), title);

function card({ id, title, hint, headings, rows, count = rows.length, none }) {
  const shown = rows.slice(0, MOST_ROWS);
  const size = count > shown.length && `the worst ${shown.length} of ${amount(count)}. `;
  return html(
    "section",
    { class: "card" },
    html("header", {}, html("h2", {}, title), html("span", { class: "aside" }, size, hint)),
    html("div", { id, class: "rows", tabindex: 0 }, table(headings, shown, none)),
  );
}

const onMap = (bus, text = `Bus ${bus}`) =>
  button("plant", bus, text, { class: "plain", title: "Show on the map" });

function liveSections(quality, graph) {
  const { counts, coverage, bad, set_aside, missing, drifting, frozen, equipment, branches } =
    quality;
  const meter = ({ id, bus }) => onMap(bus, id);
  const branch = (label, text) => onMap(graph?.byBranch.get(label)?.from.bus, text);
  const broken = ({ dead, measured, estimated, unit }) =>
    `${dead ? "Dead" : "Broken"}: reads ${reading(measured, unit)}, estimated ${reading(estimated, unit)}`;
  const why = (id) => {
    const found = quality.health?.meters.find((each) => each.meter === id);
    return found ? `: it ${found.detail}` : "";
  };
  const station = ({ duration, meters, hidden_mw }) =>
    `${counted(meters, "meter")} unchanged for ${counted(duration, "snapshot")}` +
    (hidden_mw == null ? "" : `; the plant is ${frozenOutput({ hidden_mw })}`);
  const device = (each) => {
    const [name, setting] = equipmentWords(each);
    return [each.branch ? branch(each.branch, name) : onMap(each.bus, name), capital(setting)];
  };
  const section = (id, title, hint, count, rows) => ({
    id,
    title,
    hint,
    count,
    rows,
    headings: ["Where", "State"],
  });
  return [
    section(
      "dead",
      "Dead or broken meters",
      "left out of the estimate",
      counts.bad + counts.set_aside,
      [
        ...bad.map((each) => [meter(each), broken(each)]),
        ...set_aside.map((each) => [meter(each), `Set aside by the calibration${why(each.id)}`]),
      ],
    ),
    section(
      "missing",
      "Missing readings",
      "absent, stale or flagged",
      counts.missing,
      missing.map((each) => [meter(each), `None for ${counted(each.snapshots, "snapshot")}`]),
    ),
    section(
      "frozen",
      "Frozen stations",
      "left out until they change",
      counts.frozen + quality.frozen_feed,
      [
        ...(quality.frozen_feed ? [["The whole feed", "No reading changes"]] : []),
        ...frozen.map((each) => [onMap(each.bus), station(each)]),
      ],
    ),
    section(
      "drifting",
      "Drifting meters",
      "followed since the calibration",
      counts.drifting,
      drifting.map((each) => [
        meter(each),
        `Off by ${reading(each.drift, each.unit)}, or ${amount(Math.abs(each.sigmas), 1)} σ`,
      ]),
    ),
    section(
      "equipment",
      "Taps, shunts and switches off the model",
      "check their records",
      counts.equipment + counts.branches,
      [
        ...branches.map((label) => [
          branch(label, `Branch ${label}`),
          "The readings contradict its status",
        ]),
        ...equipment.map(device),
      ],
    ),
    section(
      "uncovered",
      "Gaps in coverage",
      `${amount(coverage.plants - coverage.uncovered.length)} of ${counted(coverage.plants, "plant")} covered`,
      coverage.uncovered.length + coverage.unobservable_buses.length,
      [
        ...coverage.uncovered
          .slice(0, MOST_ROWS)
          .map((bus) => [onMap(bus), "An attack here would go unseen"]),
        ...coverage.unobservable_buses
          .slice(0, MOST_ROWS)
          .map((bus) => [onMap(bus), "Too few readings to estimate"]),
      ],
    ),
  ];
}

function sourceSection(sources, old) {
  const clockNote = (seconds) =>
    `clock ${lapse(Math.abs(seconds))} ${seconds > 0 ? "ahead" : "behind"}, corrected`;
  const row = ({ name, alive, age_s, points_per_s, clock_offset_s, stale, held, ...rest }) => [
    [
      badge(alive ? (old ? "unknown" : "calm") : "warning", name),
      clock_offset_s !== 0 && detail(clockNote(clock_offset_s)),
    ],
    `${lapse(age_s)} ago${alive ? "" : ", silent"}`,
    amount(points_per_s, points_per_s < 10 ? 1 : 0),
    `${amount(stale)} of ${amount(held)}`,
    [amount(rest.unknown), detail(listed(rest.unknown_ids, 3))],
  ];
  return {
    id: "sources",
    title: "Sources",
    hint: `${amount(sources.filter(({ alive }) => alive).length)} of ${amount(sources.length)} alive`,
    headings: ["Source", "Last heard", "Points/s", "Stale", "Unknown"],
    rows: sources.toSorted((a, b) => b.stale - a.stale).map(row),
  };
}

function healthCards(health) {
  if (!health) {
    return html(
      "p",
      { class: "aside" },
      "This model has none. Calibrate with --history to get one.",
    );
  }
  const { snapshots, replay, meters, network, moving, frozen } = health;
  const where = ({ branch, bus }) => html("b", {}, branch ? `Branch ${branch}` : `Bus ${bus}`);
  const doubt = ({ cannot_be_told_from: others }) =>
    detail(others.length > 0 && `cannot be told from ${others.join(" or ")}`);
  const digits = (value) => (value == null ? "–" : value.toPrecision(4).replace("-", "−"));
  const extent = (values) => `${digits(Math.min(...values))} to ${digits(Math.max(...values))}`;
  const sections = [
    {
      id: "repairs",
      title: "Meters to repair",
      headings: ["Meter", "Fault", "Now"],
      rows: meters.map((each) => [
        html("b", {}, each.meter),
        [`${capital(each.fault)}: ${each.detail}`, doubt(each)],
        each.set_aside ? "Set aside" : "In use",
      ]),
    },
    {
      title: "Network data to correct",
      hint: "in pu, or Mvar for a shunt",
      headings: ["Where", "What", figures("In the case"), figures("Estimated")],
      rows: [
        ...network.map((each) => [
          where(each),
          [capital(each.quantity), doubt(each)],
          digits(each.stated),
          digits(each.estimated),
        ]),
        ...moving.map((each) => [
          where(each),
          [`${capital(each.quantity)} that moves`, doubt(each)],
          digits(each.stated),
          extent(each.estimated),
        ]),
      ],
    },
    {
      title: "Stations that froze",
      headings: ["Where", figures("Snapshots")],
      rows: frozen.map((each) => [where(each), amount(each.snapshots)]),
    },
  ];
  const proof =
    `Learned from ${counted(snapshots, "snapshot")}. A replay of the last ${amount(replay.snapshots)} ` +
    `gave ${counted(replay.alarms, "alarm")}, and ${amount(100 * replay.normal_share, 1)}% were normal.`;
  return [
    html("p", { class: "aside" }, proof),
    sections.map((each) => card({ ...each, none: "None found." })),
  ];
}
