// The line monitor: live frames, with their decoding.

import { get, plant, redraw } from "./api.js";
import { button, cells, h, table } from "./dom.js";
import { badge, moment } from "./format.js";

/** @typedef {{number: number, time: string, direction: string, frame: string, fields: [string, string][]}} Frame */

const KEPT = 100;

/** @param {Frame} frame */
function row({ time, direction, frame, fields }) {
  const isOdd = !["sent", "received", "echo"].includes(direction) || fields[0]?.[0] === "not decoded";
  const told = fields.filter(([name, meaning]) => meaning && name !== "on the wire");
  const decoding = told.map(([name, meaning]) => h("span", { class: "field" }, h("small", {}, name, " "), meaning));
  return h(
    "tr",
    {},
    cells(
      moment(time).slice(11),
      badge(isOdd ? "warning" : "well", `${direction === "sent" ? "→" : "←"} ${direction}`),
      h("code", {}, frame),
      decoding,
    ),
  );
}

/** @type {(query: URLSearchParams) => import("./api.js").View} */
export function line(query) {
  const name = query.get("name") ?? "";
  /** @type {Frame[]} */
  let frames = [];
  let isHeld = false;
  const fetch = async () => {
    /** @type {Frame[]} */
    const fresh = await get(`lines/${encodeURIComponent(name)}/frames`, { after: frames[0]?.number ?? 0 });
    if (!isHeld) frames = [...fresh.reverse(), ...frames].slice(0, KEPT);
  };
  const hold = () => {
    isHeld = !isHeld;
    redraw();
  };
  const render = () => {
    const own = [...plant.status.line, ...plant.status.serve].find((line) => line.name === name);
    const facts = own && `${own.protocol} on ${own.port} · ${own.requests} requests, ${own.errors} errors`;
    return [
      h(
        "div",
        { class: "bar" },
        h("h1", {}, name),
        own && badge(own.connected ? "well" : "alarm", own.connected ? "open" : "down"),
        h("span", { class: "spread" }, facts),
        button("Hold", hold, { "aria-pressed": `${isHeld}` }),
      ),
      h("p", { class: "problem", hidden: !own?.problem }, `■ ${own?.problem}`),
      h(
        "div",
        { class: "card wide" },
        table(["Time", "Way", "Frame", "Decoding"], frames.map(row), "frames"),
        frames.length === 0 && h("p", {}, "Waiting for a frame…"),
      ),
    ];
  };
  return { title: name, fetch, render };
}
