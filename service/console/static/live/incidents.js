// The list of incidents, and what an operator can do with one.

import { ranked } from "../attacks.js";
import { badge, button, byId, detail, figures, html, show, table } from "../dom.js";
import { capital, lapse, megawatts, moment, place, plantsOf, secondsBetween } from "../words.js";
import { explained, request } from "./api.js";

export function drawIncidents({ incidents, open }) {
  const cleared = incidents.filter(({ state }) => state !== "open").sort((a, b) => b.id - a.id);
  const headings = ["No.", "Plant", figures("Hidden"), "Onset, UTC", "State", "Actions"];
  show(byId("incidents"), table(headings, [...ranked(open), ...cleared].map(row), "No incidents."));
  const fresh = open.filter(({ acknowledgement }) => !acknowledgement).length;
  show(byId("incident-count"), open.length ? `${open.length} open, ${fresh} new` : "none open");
}

export function stateBadge({ state, acknowledgement }) {
  if (state !== "open") return badge("calm", "Cleared");
  return acknowledgement ? badge("taken", "Acknowledged") : badge("attack", "New");
}

export const action = (name, id, attributes) =>
  button(name.toLowerCase(), id, name, { "aria-label": `${name}: incident ${id}`, ...attributes });

function row(incident) {
  const { id, state, location_name, region, acknowledgement, onset, last_alarm } = incident;
  const open = state === "open";
  const [date, time] = moment(onset).split(" ");
  const length = lapse(secondsBetween(onset, last_alarm));
  return [
    id,
    [html("b", {}, plantsOf(incident)), detail([location_name, region].filter(Boolean).join(", "))],
    [
      megawatts(open ? incident.hidden_mw : incident.peak_hidden_mw),
      detail(`${open ? "" : "at most, "}for ${length}`),
    ],
    html("time", {}, time, detail(date)),
    [stateBadge(incident), detail(acknowledgement?.note)],
    html(
      "span",
      { class: "actions" },
      action("Details", id),
      action("Replay", id),
      open && !acknowledgement && action("Acknowledge", id),
    ),
  ];
}

/** `route` is that of the file within the incident. */
export async function download({ path, name }, id, route, extension) {
  show(byId("incident-problem"));
  try {
    const response = await request(`${path}/incidents/${id}/${route}`, { patience: 300_000 });
    const href = URL.createObjectURL(await response.blob());
    html("a", { href, download: `${name}-incident-${id}.${extension}` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  } catch (error) {
    show(byId("incident-problem"), `The service gave no file. ${explained(error)}`);
  }
}

export function acknowledge({ path }, { id, location, location_name }) {
  const dialog = byId("acknowledge");
  const [form, problem] = ["form", ".problem"].map((part) => dialog.querySelector(part));
  const { note, token, cancel } = form.elements;
  show(byId("acknowledge-title"), capital(`incident ${id} at ${place(location, location_name)}`));
  show(problem);
  byId("admin").hidden = true;
  cancel.onclick = () => dialog.close();
  dialog.onclose = () => form.reset();
  form.onsubmit = async (event) => {
    event.preventDefault();
    try {
      const options = { body: { note: note.value }, token: token.value.trim() };
      await request(`${path}/incidents/${id}/acknowledge`, options);
      dialog.close();
    } catch (error) {
      if (!error.wantsToken) {
        return show(problem, `The service did not confirm. ${explained(error)}`);
      }
      show(problem, "Acknowledging needs an operator or admin token.");
      byId("admin").hidden = false;
      token.select();
    }
  };
  dialog.showModal();
}
