// The event log, the newest first.

import { get, redraw } from "./api.js";
import { cells, h, table } from "./dom.js";
import { badge, moment, text } from "./format.js";

/** @typedef {{time: string, node: string, kind: string, subject: string, text: string, abnormal: boolean, who: string, origin: string, old: import("./api.js").Value, new: import("./api.js").Value}} Entry */

const KEPT = 2000;
const MOST_ROWS = 200;

/** @param {Entry} event */
const row = (event) =>
  h(
    "tr",
    {},
    cells(
      moment(event.time),
      event.node,
      badge(event.abnormal ? "warning" : "well", event.kind),
      h("b", {}, event.subject),
      event.new === null ? event.text : `${event.text}: ${text(event.old)} → ${text(event.new)}`,
      [event.who, event.origin].filter(Boolean).join(", from "),
    ),
  );

/** @returns {import("./api.js").View} */
export function events() {
  /** @type {Entry[]} */
  let log = [];
  let [absent, words] = [/** @type {string[]} */ ([]), /** @type {string[]} */ ([])];
  let after = "";
  const fetch = async () => {
    const page = await get("events", after ? { after } : { newest: KEPT });
    log = [...page.events.reverse(), ...log].sort((a, b) => b.time.localeCompare(a.time)).slice(0, KEPT);
    [after, absent] = [page.cursor, page.absent_nodes];
  };
  /** @param {{target: HTMLInputElement}} event */
  const oninput = ({ target }) => {
    words = target.value.toLowerCase().split(/\s+/);
    redraw();
  };
  /** @param {Entry} event */
  const matches = (event) => words.every((word) => Object.values(event).join(" ").toLowerCase().includes(word));
  const render = () => [
    h(
      "div",
      { class: "bar" },
      h("h1", {}, "Events"),
      h("input", {
        type: "search",
        oninput,
        "aria-label": "Filter",
        placeholder: `Filter the newest ${KEPT.toLocaleString("en")}`,
      }),
    ),
    h(
      "p",
      { class: "problem", hidden: absent.length === 0 },
      `▲ No answer from ${absent.join(", ")}, whose events are missing.`,
    ),
    h(
      "div",
      { class: "card wide" },
      table(
        ["Time", "Node", "Kind", "Subject", "Event", "Who"],
        log.filter(matches).slice(0, MOST_ROWS).map(row),
        "log",
      ),
    ),
  ];
  return { title: "Events", fetch, render };
}
