// The live console: follows the service's updates, and draws the view that the address names.
//
// The address ends in #GRID, #GRID/quality or #GRID/incident/NUMBER.

import { badge, byId, html, onPress, show } from "../dom.js";
import { startKeys } from "../keys.js";
import { drawNotices } from "../notices.js";
import { startTheme } from "../theme.js";
import { clock, moment } from "../words.js";
import { explained, get, savedToken, saveToken, updates } from "./api.js";
import { drawTruth, startDemo } from "./demo.js";
import { drawIncident, findIncident } from "./incident.js";
import { acknowledge, download } from "./incidents.js";
import { Overview } from "./overview.js";
import { drawQuality, hasFaults } from "./quality.js";
import { elsewhere, situation, staleness } from "./situation.js";
import { Sound } from "./sound.js";
import { Watch } from "./watch.js";

const RETRY_MS = 1000;
// The other grids are asked in turn, since a browser allows few streams to one address.
const SURVEY_MS = 5000;
const CHARTS_WAIT_MS = 1500; // at most, for the map to be drawn first
const SWITCHED = new Error("the operator chose another grid");

startTheme();
startKeys();
const [overview, sound] = [new Overview(), new Sound()];
const page = { grids: [], others: new Map(), answered: Date.now(), lost: null, due: false };
let watch = null;

const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

function address() {
  const [asked, view, id] = location.hash.slice(1).split("/");
  const grid = page.grids.includes(asked) ? asked : page.grids[0];
  return { grid, view: ["quality", "incident"].includes(view) ? view : "overview", id: Number(id) };
}

async function run() {
  for (;;) {
    try {
      await follow();
    } catch (error) {
      if (error.wantsToken) return askForToken(error);
      if (error === SWITCHED) continue;
      page.lost = { reason: explained(error), since: page.answered };
      redraw();
    }
    await pause(RETRY_MS);
  }
}

/** Ends when the stream does. */
async function follow() {
  page.grids = (await get("v1/grids", { patience: 5000 })).items.map(({ name }) => name);
  if (watch?.name !== address().grid) {
    overview.follow((watch = new Watch(address().grid, redraw)));
    survey();
  }
  let heard = false;
  for await (const state of updates(
    `${watch.path}/updates`,
    (page.stream = new AbortController()),
  )) {
    heard = true;
    watch.state = state;
    Object.assign(page, { answered: Date.now(), lost: null });
    redraw();
    if ("demo" in document.body.dataset)
      (page.demo ??= startDemo()).then(drawTruth, () => (page.demo = null)).catch(() => {});
  }
  if (!heard) throw new Error("the stream was empty");
}

async function survey() {
  for (const name of page.grids.filter((other) => other !== watch.name)) {
    // A grid that cannot be asked is as good as silent.
    const silent = () => ({ open_incidents: [], ...page.others.get(name), name, silent: true });
    page.others.set(name, await get(`v1/grids/${name}`).catch(silent));
    redraw();
  }
}

function askForToken(error) {
  const form = byId("sign-in");
  const reason = error.code === 401 ? "That token is not known." : explained(error);
  show(form.querySelector(".problem"), savedToken() && reason);
  saveToken(null);
  page.grids = [];
  form.hidden = false;
  for (const id of ["main", "grid-choice", "views", "sign-out"]) byId(id).hidden = true;
  show(byId("link"), badge("unknown", "Signed out"));
  document.title = "Signed out · gridlasso";
  form.elements.token.focus();
}

/** One drawing serves all the changes of one turn. Frames would stop in a tab that is hidden. */
function redraw() {
  if (page.due) return;
  page.due = true;
  setTimeout(() => {
    page.due = false;
    if (byId("sign-in").hidden) draw();
  });
}

function draw() {
  const state = watch?.state;
  const old = Boolean(page.lost || !state?.verdict || state.silent || state.verdict.frozen_feed);
  const { view, id } = address();
  drawSituation(state, old);
  drawBar(state, old, view);
  for (const name of ["overview", "quality", "incident"])
    byId(name).hidden = !state || name !== view;
  if (!state) return;
  if (view === "overview") overview.draw(old);
  else if (view === "quality") drawQuality(watch, old);
  else drawIncident(watch, id);
  loadCharts(view !== "overview" || watch.graph ? 100 : CHARTS_WAIT_MS);
}

function drawSituation(state, old) {
  const others = page.grids.map((name) => name !== watch?.name && page.others.get(name));
  const far = page.lost ? [] : others.flatMap((other, k) => (other ? elsewhere(other, k) : []));
  const own = situation(state, page.lost);
  // An attack elsewhere comes before the calm here.
  const notices = own[0]?.tone === "calm" && far.length ? [...far, ...own] : [...own, ...far];
  drawNotices(byId("notices"), notices);
  // Without its figures, a title is spoken once and not every second.
  const spoken = ({ tone, title }) =>
    tone === "unknown"
      ? "The console is not current"
      : title.replace(/ \([^)]*MW\)| is \d.* old$/g, "");
  show(byId("spoken"), notices.map(spoken).join(". "));
  const first =
    notices[0]?.tone === "taken" ? `Acknowledged: ${notices[0].title}` : notices[0]?.title;
  document.title = [first, watch?.name, "gridlasso"].filter(Boolean).join(" · ");
  const alarms = [state, ...others]
    .filter(Boolean)
    .flatMap(({ name, open_incidents }) =>
      open_incidents
        .filter(({ acknowledgement }) => !acknowledgement)
        .map(({ id }) => `${name} ${id}`),
    );
  if (state || page.lost) sound.hear(alarms, old);
}

function drawBar(state, old, view) {
  show(
    byId("grid"),
    page.grids.map((value) => html("option", { value }, value)),
  );
  byId("grid").value = watch?.name;
  byId("grid-choice").hidden = byId("views").hidden = !watch;
  byId("sign-out").hidden = !savedToken();
  for (const link of byId("views").children) {
    link.href = `#${watch?.name}${link.dataset.view === "quality" ? "/quality" : ""}`;
    link.ariaCurrent = link.dataset.view === view ? "page" : null;
  }
  byId("quality-flag").hidden = !(state && hasFaults(state));
  show(byId("about"), state && `${state.method} method · model ${state.model.slice(0, 8)}`);
  if (old) return show(byId("link"), badge("unknown", page.lost ? "Disconnected" : "Not current"));
  const { timestamp, timing } = state.verdict;
  const doubt = staleness(state) ? "Old data" : timing !== "in_order" && "Out of order";
  const time = html("time", {}, doubt ? `${moment(timestamp)} UTC` : clock(timestamp));
  show(byId("link"), doubt ? badge("warning", doubt) : badge("calm", "Live"), time);
}

/** Plotly takes most of a second to start, so everything else comes first. */
function loadCharts(afterMs) {
  setTimeout(() => {
    if (byId("plotly")) return;
    const script = document.head.appendChild(
      html("script", { id: "plotly", src: "console/plotly.js" }),
    );
    script.onload = () => dispatchEvent(new Event("plotly"));
    script.onerror = () => script.remove(); // so that the next drawing tries again
  }, afterMs);
}

function toOverview() {
  location.hash = watch.name;
  setTimeout(() => byId("network").scrollIntoView({ block: "nearest" }), 50);
}

onPress({
  acknowledge: (id) => acknowledge(watch, findIncident(watch, id)),
  details: (id) => (location.hash = `${watch.name}/incident/${id}`),
  replay: (id) => (overview.replay(findIncident(watch, id)), toOverview()),
  report: (id) => download(watch, id, "report", "html"),
  snapshots: (id) => download(watch, id, "snapshots", "csv"),
  plant: (bus) => (overview.showPlant(bus), toOverview()),
  next: () => overview.showNextAttack(),
  grid: (position) => (location.hash = page.grids[position]),
  help: () => byId("help").showModal(),
  list() {
    location.hash = watch.name;
    setTimeout(() => byId("incidents").focus(), 50);
  },
});
onhashchange = () => {
  if (watch && watch.name !== address().grid) page.stream.abort(SWITCHED);
  redraw();
};
byId("grid").onchange = ({ target }) => (location.hash = target.value);
byId("help-close").onclick = () => byId("help").close();
byId("sign-out").onclick = () => {
  saveToken(null);
  location.reload();
};
byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  saveToken(event.target.elements.token.value.trim());
  location.reload();
};
setInterval(() => watch && !page.lost && survey(), SURVEY_MS);
run();
