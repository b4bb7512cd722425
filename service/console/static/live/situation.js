// From a grid's state to what the operator is told, most urgent first.

import { attackNotice, MOST_BANNERS, ranked, restNotice } from "../attacks.js";
import { button, html } from "../dom.js";
import {
  atBuses,
  capital,
  cause,
  clock,
  counted,
  doubtIn,
  frozenOutput,
  lapse,
  listed,
  moment,
  secondsBetween,
} from "../words.js";
import { action } from "./incidents.js";

const NOT_CURRENT = "An attack would not be seen now, and what is shown below is old.";
const CLOCK_SLACK_S = 60;

export const chosenFaults = (verdict) =>
  (verdict?.candidates ?? []).filter(
    ({ chosen, kind }) => chosen && ["bad_meter", "model_mismatch"].includes(kind),
  );

/** The age of the latest snapshot by the service's clock, if that is too much to be called live. */
export function staleness({ verdict, now, silent_after_s }) {
  const age = verdict && secondsBetween(verdict.timestamp, now);
  return age > silent_after_s + CLOCK_SLACK_S && lapse(age);
}

/** `lost` is {reason, since} while the service does not answer. */
export function situation(state, lost) {
  const outage = lost ? lostNotice(lost) : state && feedNotice(state);
  if (!state) return outage ? [outage] : [];
  const open = ranked(state.open_incidents);
  const banners = open
    .slice(0, MOST_BANNERS)
    .map((each, rank) => incidentNotice(each, state, rank));
  const attacks = banners.concat(restNotice(open));
  if (outage) return [outage, ...attacks];
  const { verdict } = state;
  const limits = [
    unexplainedNotice(verdict),
    verdictNotice(verdict),
    frozenNotice(state),
    coverageNotice(state),
  ];
  const times = verdict.timing === "in_order" ? staleNotice(state) : timingNotice(verdict);
  const notices = [...attacks, sourceNotice(state), ...limits, loadNotice(verdict), times];
  return notices.some(Boolean) ? notices.filter(Boolean) : [calmNotice(state)];
}

/** What must not be missed on a grid that is not on show. */
export function elsewhere({ name, open_incidents, silent, verdict }, position) {
  if (!(open_incidents.length || silent || verdict?.frozen_feed)) return [];
  const buses = ranked(open_incidents).flatMap(({ group }) => group);
  const taken = open_incidents.every(({ acknowledgement }) => acknowledgement);
  return {
    tone: buses.length ? (taken ? "taken" : "attack") : "warning",
    title: `Grid ${name}: ${buses.length ? `attack suspected at ${atBuses(buses)}` : "no data"}`,
    controls: button("grid", position, `Show ${name}`),
  };
}

const lostNotice = ({ reason, since }) => ({
  tone: "unknown",
  title: "No connection to the service",
  text: `${reason} Nothing here has been updated since ${clock(since)}. Trying again.`,
});

function feedNotice({ silent, backlog, feed_age_s, verdict, workers }) {
  if (silent && backlog) {
    const waiting = `${counted(backlog, "snapshot")} waiting, ${counted(workers, "worker")}.`;
    const title = `Detection is ${lapse(feed_age_s)} behind`;
    return { tone: "unknown", title, text: `${waiting} ${NOT_CURRENT} Check the workers.` };
  }
  if (!verdict) {
    const text = "Nothing is being watched until the SCADA feed sends one.";
    return { tone: "unknown", title: "Waiting for the first snapshot", text };
  }
  const text = `${NOT_CURRENT} Check the SCADA feed.`;
  if (silent) return { tone: "unknown", title: `No data for ${lapse(feed_age_s)}`, text };
  const title = "The feed is frozen: no reading changes";
  return verdict.frozen_feed && { tone: "unknown", title, text };
}

/** What to do about an open incident, and how the latest snapshot bears on it. */
export function advice(incident, verdict) {
  const { group, live, last_alarm } = incident;
  let text = "Confirm the plant's output by a route other than SCADA, and call security.";
  if (verdict?.uncovered.some((bus) => group.includes(bus))) {
    text = `Its readings have since gone missing, so the incident stays open. ${text}`;
  } else if (!alarming(incident, verdict)) {
    const next = verdict?.alarm
      ? `The latest snapshot points to bus ${verdict.location}.`
      : "The incident clears if it stays quiet.";
    text = `No alarm here since ${clock(last_alarm)}. ${next}`;
  } else {
    text += doubtIn(verdict);
  }
  return live ? text : `Seen only in snapshots that came out of order. ${text}`;
}

const alarming = ({ group }, verdict) => verdict?.attacks.some(({ bus }) => group.includes(bus));

function incidentNotice(incident, { verdict, net_injection_buses }, rank) {
  const { id, acknowledgement } = incident;
  const brief = rank > 0 && incident.live && alarming(incident, verdict);
  const notice = attackNotice(incident, net_injection_buses, !brief && advice(incident, verdict));
  const taken = acknowledgement && `Acknowledged ${clock(acknowledgement.timestamp).slice(0, 5)}`;
  const controls = [
    action("Details", id, { "aria-keyshortcuts": "d" }),
    taken
      ? html("span", { class: "signed", title: acknowledgement.note }, taken)
      : action("Acknowledge", id, { class: "primary", "aria-keyshortcuts": "a" }),
  ];
  return { ...notice, controls };
}

const unexplainedNotice = ({ budget_exhausted, unexplained_buses: buses }) =>
  budget_exhausted && {
    tone: "warning",
    title: "More is wrong than could be listed",
    text: `An attack may be among the rest.${buses.length ? ` Look first at ${atBuses(buses, 5)}.` : ""}`,
  };

function verdictNotice(verdict) {
  const warning = (title, text) => ({ tone: "warning", title, text });
  if (verdict.status === "not_converged") {
    const text = "An attack would not be seen now. Look for wrong units or a wrong topology.";
    return warning("The state estimate failed", text);
  }
  if (verdict.unobservable_buses.length) {
    const title = `Too few readings at ${atBuses(verdict.unobservable_buses)}`;
    return warning(title, `${counted(verdict.missing, "reading")} missing. Check the telemetry.`);
  }
  const faults = chosenFaults(verdict);
  const told = verdict.budget_exhausted || ["normal", "attack"].includes(verdict.status);
  if (!faults.length && told) return null;
  const [named, others] = [listed(faults.map(cause), 3), verdict.alarm ? "" : doubtIn(verdict)];
  const check = `Check switch positions and recent changes.${others}`;
  if (faults.some(({ kind }) => kind === "model_mismatch")) {
    return warning(capital(named), `The readings do not fit the network model. ${check}`);
  }
  if (!faults.length || verdict.status === "model_mismatch") {
    return warning("The readings do not fit the model", `No one cause explains them. ${check}`);
  }
  const advice = "A meter fault explains the readings better than an attack. Have it inspected.";
  return warning(capital(named), advice + others);
}

/** A jump that a real load and a stealthy attack explain alike. */
function loadNotice({ status, candidates }) {
  const at = (wanted) => candidates.filter(({ kind }) => kind === wanted).map(({ bus }) => bus);
  const [loads, plants] = [at("load_step"), at("attack")];
  return (
    status === "normal" &&
    plants.length > 0 &&
    loads.length > 0 && {
      tone: "note",
      title: `No alarm: the load at ${atBuses(loads, 3)} seems to have stepped`,
      text:
        `An attack at ${atBuses(plants, 3)} would look the same. ` +
        "If that load did not change, confirm the plant's output by a route other than SCADA.",
    }
  );
}

function staleNotice(state) {
  return (
    staleness(state) && {
      tone: "warning",
      title: `The data is ${staleness(state)} old`,
      text:
        `The latest snapshot is stamped ${moment(state.verdict.timestamp)} UTC, so this is not the ` +
        "grid as it is now. Check the sender's clock, or for a replay.",
    }
  );
}

function sourceNotice({ sources }) {
  const silent = sources.filter(({ alive, stale }) => !alive && stale);
  const missing = silent.reduce((sum, { stale }) => sum + stale, 0);
  return (
    missing > 0 && {
      tone: "warning",
      title: `Nothing from ${listed(
        silent.map(({ name }) => name),
        3,
      )}`,
      text: `${counted(missing, "reading")} missing. Check the front end and its link.`,
    }
  );
}

function frozenNotice({ verdict: { frozen_stations: stations }, frozen_limit_mw }) {
  if (!stations.length) return null;
  const size = ({ hidden_mw }) => Math.abs(hidden_mw ?? 0);
  const [worst] = stations.toSorted((a, b) => size(b) - size(a));
  if (size(worst) > frozen_limit_mw) {
    const text =
      "The meters around it show this. Compare it with the dispatch, and call the plant.";
    return {
      tone: "warning",
      title: `The plant at bus ${worst.bus} is ${frozenOutput(worst)}`,
      text,
    };
  }
  const title = `Frozen readings at ${atBuses(stations.map(({ bus }) => bus))}`;
  return { tone: "warning", title, text: "They are left out until they change. Check the link." };
}

function coverageNotice({ uncovered, verdict }) {
  const buses = [...new Set([...uncovered, ...verdict.uncovered])];
  if (!buses.length || verdict.status === "not_converged") return null;
  return {
    tone: "warning",
    title: `An attack at ${atBuses(buses)} would go unseen`,
    text: "Too few good readings come from there. An attacker can cause this: find out why.",
  };
}

const timingNotice = ({ timing }) => ({
  tone: "warning",
  title: timing === "future" ? "Snapshots are stamped in the future" : "Snapshots are out of order",
  text: "They are judged apart from the live evidence. Check the sender's clock, or for a replay.",
});

const calmNotice = ({ generator_buses, meters, verdict }) => ({
  tone: "calm",
  title: "No sign of an attack",
  text:
    `${counted(generator_buses.length, "plant")} watched through ` +
    counted(meters, "meter") +
    (verdict.missing ? `, with ${counted(verdict.missing, "reading")} missing.` : ".") +
    doubtIn(verdict),
});
