// How numbers, times and findings are written. Times are in UTC, as in the API.

const formats = [0, 1, 2, 3, 4].map((digits) => {
  const fixed = { minimumFractionDigits: digits, maximumFractionDigits: digits };
  return new Intl.NumberFormat("en", { ...fixed, signDisplay: "negative" });
});

export const amount = (value, digits = 0) =>
  value == null ? "–" : formats[digits].format(value).replace("-", "−");

/** A reading in its meter's unit. */
export const reading = (value, unit) =>
  value == null ? "–" : `${amount(value, unit === "pu" ? 4 : 2)} ${unit ?? ""}`.trim();

export const counted = (count, one, many = `${one}s`) =>
  `${amount(count)} ${count === 1 ? one : many}`;

export const megawatts = (value) => (value == null ? "not estimated" : `${amount(value, 1)} MW`);

export const moment = (time) => new Date(time).toISOString().slice(0, 19).replace("T", " ");

export const clock = (time) => `${moment(time).slice(11)} UTC`;

export function lapse(seconds) {
  if (seconds < 120) return `${Math.max(0, Math.round(seconds))} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  if (seconds < 172800) return `${Math.round(seconds / 3600)} h`;
  if (seconds < 90 * 86400) return `${Math.round(seconds / 86400)} days`;
  return `${Math.round(seconds / (30.44 * 86400))} months`;
}

export const secondsBetween = (start, end) => (Date.parse(end) - Date.parse(start)) / 1000;

export function listed(items, most = 8) {
  const more = items.length > most ? ` and ${amount(items.length - most)} more` : "";
  return items.slice(0, most).join(", ") + more;
}

export const atBuses = (buses, most) =>
  `${buses.length > 1 ? "buses" : "bus"} ${listed(buses, most)}`;

export const place = (bus, ...names) => [`bus ${bus}`, ...names.filter(Boolean)].join(", ");

export const capital = (text) => text[0].toUpperCase() + text.slice(1);

/** A sentence, with a space before it, on the explanations that were not chosen. */
export function doubt(rivals, several = false) {
  const causes = [...new Set(rivals.map(cause))];
  const named = causes.length > 3 ? listed(causes, 3) : causes.join(" or ");
  return (
    named && ` ${several ? "For one of the attacks, the" : "The"} data cannot rule out ${named}.`
  );
}

export function cause({ kind, bus, meter, branch }) {
  if (kind === "attack") return `an attack at bus ${bus}`;
  if (kind === "load_step") return `a step of the load at bus ${bus}`;
  if (kind === "bad_meter") return `broken meter ${meter}`;
  return `wrong status of ${branch ? `branch ${branch}` : `the shunt at bus ${bus}`}`;
}

/** The other plants of an incident's group. */
export const twins = ({ group, location }) => group.filter((bus) => bus !== location);

export const plantsOf = (incident) => [`Bus ${incident.location}`, ...twins(incident)].join(" or ");

/** The same of a verdict, but for what its attacks' groups say. It does not tell whose each is. */
export function doubtIn({ candidates, attacks }) {
  const named = attacks.flatMap(({ group }) => group);
  const fresh = ({ chosen, kind, bus }) => !chosen && !(kind === "attack" && named.includes(bus));
  return doubt(candidates.filter(fresh), attacks.length > 1);
}

export const frozenOutput = ({ hidden_mw }) =>
  `${megawatts(Math.abs(hidden_mw))} ${hidden_mw < 0 ? "above" : "below"} its frozen reading`;

/** A tap or shunt that the detector follows: its name, and where it is. */
export function equipmentWords({ kind, branch, bus, reported, estimated }) {
  const setting = (value) => (kind === "tap" ? amount(value, 4) : `${amount(value, 1)} Mvar`);
  const name = kind === "tap" ? `Tap of ${branch}` : `Shunt at bus ${bus}`;
  return [name, `at ${setting(estimated)}, reported as ${setting(reported)}`];
}
