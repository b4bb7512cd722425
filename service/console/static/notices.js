// The banners at the top of a page: what is wrong, where, by how much, since when, and what to do.

import { html, icon, show } from "./dom.js";

export const fact = ([label, value, detail]) =>
  html("div", {}, html("dt", {}, label), html("dd", {}, value), html("dd", {}, detail));

/** A notice is {tone, title, text, facts: [[label, value, detail]], controls}. */
export function drawNotices(parent, notices) {
  // Only the first is tall, so that a bad hour leaves room for the map.
  const banner = ({ tone, title, text, facts, controls }, position) =>
    html(
      "article",
      { class: `notice ${tone}${position ? " brief" : ""}` },
      icon(tone),
      html("div", { class: "words" }, html("h2", {}, title), html("p", {}, text)),
      facts && html("dl", {}, facts.map(fact)),
      controls && html("div", { class: "controls" }, controls),
    );
  show(parent, notices.map(banner));
}
