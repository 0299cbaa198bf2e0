// Tags with their live values. Only the rows in sight are fetched and drawn, however many tags there are.

import { get, may, now, refresh } from "./api.js";
import { assign, releaseButton } from "./commands.js";
import { button, h, table } from "./dom.js";
import { link, quality, reading, span } from "./format.js";

/** Both as in style.css. */
const ROW_PX = 44;
const FEWEST_ROWS = 7;
/** Browsers cannot scroll further than a few times this. */
const TALLEST_PX = 8e6;

/** @param {import("./api.js").Tag} tag */
function row(tag) {
  const isForced = tag.quality === "forced";
  const actions = [
    tag.writable &&
      !isForced &&
      button("Write", () => assign(tag, "Write"), { disabled: !may("operate"), "aria-label": `Write ${tag.tag}` }),
    isForced
      ? releaseButton(tag.tag)
      : !tag.tag.includes("._") &&
        button("Force", () => assign(tag, "Force"), { disabled: !may("engineer"), "aria-label": `Force ${tag.tag}` }),
  ];
  return h(
    "tr",
    { "data-key": tag.tag },
    h(
      "td",
      { title: tag.tag },
      tag.type === "string" ? tag.tag : link("trends", { tag: tag.tag }, tag.tag),
      h("small", {}, tag.reason ?? tag.description),
    ),
    h("td", {}, reading(tag)),
    h("td", {}, quality(tag)),
    h("td", {}, span(Math.floor((now() - Date.parse(tag.time)) / 1000))),
    h(
      "td",
      { title: [tag.reason, tag.description].filter(Boolean).join("\n") },
      tag.reason && h("b", {}, tag.reason, " "),
      tag.description,
    ),
    h("td", {}, actions),
  );
}

/** A scrolling table of what `query` finds. @param {() => Record<string, string | string[]>} query */
export function tagTable(query) {
  /** @type {{total: number, tags: import("./api.js").Tag[]}} */
  let page = { total: 0, tags: [] };
  let hasAnswer = false;
  const scroller = () => document.querySelector(".scroller");
  const inSight = () => Math.max(1, Math.floor((scroller()?.clientHeight ?? innerHeight) / ROW_PX) - 1);
  const fetch = async () => {
    const { scrollTop = 0, scrollHeight = 0, clientHeight = 0 } = scroller() ?? {};
    const offset = Math.round(
      (scrollTop / Math.max(1, scrollHeight - clientHeight)) * Math.max(0, page.total - inSight()),
    );
    page = await get("tags", { ...query(), offset, limit: inSight() });
    hasAnswer = true;
  };
  const render = () =>
    h(
      "div",
      { class: "scroller card", tabindex: 0, role: "region", "aria-label": "Tags", onscroll: refresh },
      h(
        "div",
        { class: "pinned" },
        table(["Tag", "Value", "Quality", "Age", "Description", ""], page.tags.map(row), "tags"),
        hasAnswer && page.total === 0 && h("p", {}, "No tag matches."),
      ),
      h("div", {
        style: `height: ${Math.min(TALLEST_PX, (page.total > page.tags.length ? page.total - FEWEST_ROWS : 0) * ROW_PX)}px`,
      }),
    );
  return { fetch, render, total: () => page.total, rewind: () => scroller()?.scrollTo(0, 0) };
}

/** @type {(query: URLSearchParams) => import("./api.js").View} */
export function tags(query) {
  let search = query.get("search") ?? "";
  const list = tagTable(() => {
    const words = search.split(/\s+/);
    return {
      pattern: words.filter((word) => word.includes("*")),
      search: words.filter((word) => !word.includes("*")).join(" "),
    };
  });
  /** @param {{target: HTMLInputElement}} event */
  const oninput = ({ target }) => {
    search = target.value;
    history.replaceState(null, "", `#tags?${new URLSearchParams({ search })}`);
    list.rewind();
    refresh();
  };
  const render = () => [
    h(
      "div",
      { class: "bar" },
      h("h1", {}, "Tags"),
      h("input", {
        type: "search",
        value: search,
        oninput,
        "aria-label": "Search",
        placeholder: "Words, or a pattern such as meter.*",
      }),
      h("span", {}, `${list.total().toLocaleString("en")} found`),
    ),
    list.render(),
  ];
  return { title: "Tags", fetch: list.fetch, render };
}
