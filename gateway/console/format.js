// Values, times and states as people read them. A state always has a shape and a word besides its colour.

import { h } from "./dom.js";

/** @typedef {"well" | "warning" | "alarm" | "forced"} Level */

const SHAPES = { well: "", warning: "▲", alarm: "■", forced: "◆" };
/** @type {Record<string, Level>} */
const QUALITIES = { good: "well", forced: "forced", uncertain: "warning", bad: "alarm" };

/** @type {(level: Level, text: string) => HTMLElement} */
export const badge = (level, text) =>
  h("span", { class: `badge ${level}` }, SHAPES[level] && h("span", { "aria-hidden": "true" }, SHAPES[level]), text);

/** @param {import("./api.js").Tag} tag */
export const quality = (tag) => badge(QUALITIES[tag.quality] ?? "alarm", tag.quality);

/** @param {import("./api.js").Value | undefined} value */
export const text = (value) => (value === null || value === undefined ? "–" : value === "" ? '""' : String(value));

/** @param {import("./api.js").Tag} tag */
export const reading = (tag) =>
  h(
    "span",
    { class: `value ${tag.quality}`, title: text(tag.value) },
    text(tag.value),
    tag.unit && h("small", {}, ` ${tag.unit}`),
  );

/** For an axis or a mean. @param {number} number */
export const rounded = (number) => String(Number(number.toPrecision(5)));

/** @param {number} seconds */
export function span(seconds) {
  const whole = Math.floor(Math.max(seconds, 0));
  /** @type {(size: number, unit: string, smaller: number, smallUnit: string) => string} */
  const two = (size, unit, smaller, smallUnit) => {
    const rest = Math.floor((whole % size) / smaller);
    return `${Math.floor(whole / size)} ${unit}${rest ? ` ${rest} ${smallUnit}` : ""}`;
  };
  if (whole >= 86400) return two(86400, "d", 3600, "h");
  if (whole >= 3600) return two(3600, "h", 60, "min");
  if (whole >= 60) return two(60, "min", 1, "s");
  if (seconds > 0 && seconds < 0.001) return `${Math.round(seconds * 1e6)} µs`;
  return seconds > 0 && seconds < 1
    ? `${Number((seconds * 1e3).toPrecision(3))} ms`
    : `${Number(Math.max(seconds, 0).toFixed(1))} s`;
}

/** In the browser's zone, as 2026-12-21 10:00:00.123. @param {string | number} time */
export function moment(time) {
  const date = new Date(time);
  return new Date(+date - date.getTimezoneOffset() * 60000).toISOString().replace("T", " ").slice(0, 23);
}

/** @type {(view: string, query: Record<string, string>, label: string) => HTMLElement} */
export const link = (view, query, label) => h("a", { href: `#${view}?${new URLSearchParams(query)}` }, label);
