// How attacks are ranked and told. An attack here has the fields of an incident.

import { button } from "./dom.js";
import {
  amount,
  atBuses,
  clock,
  counted,
  lapse,
  listed,
  megawatts,
  moment,
  place,
  secondsBetween,
  twins,
} from "./words.js";

export const MOST_BANNERS = 3;

const CHANGES = {
  meters: "The meters are forged, but the plant seems to run as they say.",
  voltage: "What is hidden is a change of voltage.",
};
const SIGNS = {
  forecast:
    "The loads next to the plant jumped together, as a forged state makes them. " +
    "χ² and the β-norms cannot show this kind of attack.",
  trusted_meters: "A trusted meter, which comes by its own channel, disagrees with SCADA.",
};
const PULLED = "The forgery pulls the estimate, so the true gap may be much larger.";

export const stake = ({ hidden_mw }) => Math.abs(hidden_mw ?? 0);

/** Largest first. Whole megawatts count, so that noise seldom swaps two rows. */
export const ranked = (attacks) =>
  attacks.toSorted((a, b) => Math.round(stake(b)) - Math.round(stake(a)) || a.id - b.id);

export function attackTitle(attack) {
  const { location, location_name, region } = attack;
  if (!location_name && !region && twins(attack).length === 1) {
    return `Attack suspected at bus ${location} or ${twins(attack)}`;
  }
  const others = twins(attack).length ? `, or ${atBuses(twins(attack), 3)}` : "";
  return `Attack suspected at ${place(location, location_name, region)}${others}`;
}

/** What is special about this attack, in sentences. */
export function attackWords(attack) {
  const others = twins(attack).length > 0 && atBuses(twins(attack), Infinity);
  const assumed = `Meters and flows are shown as if it were bus ${attack.location}.`;
  const group = others && `No data can separate it from ${others}: check each. ${assumed}`;
  const pulled = attack.hidden_mw == null && attack.estimated_mw != null && PULLED;
  return [CHANGES[attack.changed], group, SIGNS[attack.seen_by], pulled].filter(Boolean).join(" ");
}

/** `net` lists the buses where the load is metered with the plant. */
export function attackFacts(attack, net) {
  const { group, reported_mw, estimated_mw, hidden_mw, onset, last_alarm } = attack;
  const range = attack.hidden_mw_interval?.map((mw) => mw * Math.sign(hidden_mw));
  const sizes = range && [Math.min(...range), Math.max(...range)].map((mw) => amount(mw, 1));
  const loaded = group.some((bus) => net.includes(bus));
  const quantity = loaded ? "net" : "output";
  const parts = group.length > 1 ? `${group.length} plants` : loaded && "output";
  const what = parts && `${parts} ${loaded ? "less load" : "together"}`;
  const length = onset && lapse(secondsBetween(onset, last_alarm));
  return [
    reported_mw != null && [`Reported ${quantity}`, megawatts(reported_mw), what],
    estimated_mw != null && [`Estimated ${quantity}`, megawatts(estimated_mw), what],
    hidden_mw != null && [
      hidden_mw < 0 ? "Above report by" : "Below report by",
      megawatts(stake(attack)),
      sizes && `95%: ${sizes.join(" to ")}`,
    ],
    onset && ["Since", clock(onset), `${moment(onset).slice(0, 10)}, for ${length}`],
  ].filter(Boolean);
}

export const attackNotice = (attack, net, text) => ({
  tone: attack.acknowledgement ? "taken" : "attack",
  title: attackTitle(attack),
  text: text && [attackWords(attack), text].filter(Boolean).join(" "),
  facts: attackFacts(attack, net),
});

/** The line that stands for the attacks, of all these ranked ones, that get no banner. */
export function restNotice(attacks) {
  const rest = attacks.slice(MOST_BANNERS);
  if (!rest.length) return [];
  const size = (each) => (each.hidden_mw == null ? "" : ` (${megawatts(stake(each))})`);
  const named = rest.map((each) => `bus ${each.group.join(" or ")}${size(each)}`);
  const total = attacks.reduce((sum, each) => sum + stake(each), 0);
  const notice = {
    tone: rest.every(({ acknowledgement }) => acknowledgement) ? "taken" : "attack",
    title: `${counted(rest.length, "more attack")}: ${listed(named, 3)}`,
    facts: total > 0 && [[`All ${attacks.length} hide`, megawatts(total)]],
    controls: button("list", 0, "List all"),
  };
  return [notice];
}
