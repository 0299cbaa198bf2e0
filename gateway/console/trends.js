// Trends: one lane for each tag, from the history where there is one, and otherwise from now on.

import { get, now, Refusal, redraw, tagsNamed } from "./api.js";
import { button, h, svg } from "./dom.js";
import { moment, quality, reading, rounded, span } from "./format.js";

/** A span of time. It is a gap unless `isWhole`.
 * @typedef {{start: number, end: number, min: number, max: number, mean: number, isWhole: boolean}} Point */
/** @typedef {{points: Point[], fetchedAt: number, note: string, isLive: boolean}} Series */

const SPANS = [60, 600, 3600, 8 * 3600, 86400, 7 * 86400];
const BUCKETS = 300;
const MOST_LANES = 8;
const [WIDTH, HEIGHT] = [1000, 100];

/** What has been seen of tags that are not recorded. It outlives the view. @type {Map<string, Point[]>} */
const seen = new Map();
/** So that a tag's link adds a lane to those that were there. @type {string[]} */
let chosen = [];

/** @type {(name: string, series: Series, start: number, end: number) => Promise<void>} */
async function load(name, series, start, end) {
  const length = (end - start) / BUCKETS;
  const [since, until] = [Math.floor(start / length) * length, end].map((time) => new Date(time).toISOString());
  series.fetchedAt = Number.POSITIVE_INFINITY;
  try {
    const page = await get(
      "history",
      { pattern: name, since: `${since}`, until: `${until}`, bucket: `${length}ms` },
      60000,
    );
    /** @param {{time: string, min: number, max: number, mean: number, coverage: number}} bucket */
    const point = ({ time, min, max, mean, coverage }) => ({
      start: Date.parse(time),
      end: Math.min(end, Date.parse(time) + length),
      min,
      max,
      mean,
      isWhole: coverage > 0.9999,
    });
    series.points = page.buckets.map(point);
    series.note = page.absent_nodes.length
      ? `${page.absent_nodes.join(", ")} does not answer, so parts may be missing`
      : "";
  } catch (error) {
    series.isLive = error instanceof Refusal && error.status === 409;
    series.note = series.isLive
      ? "not recorded, so shown only while this page is open"
      : String(Reflect.get(Object(error), "message"));
  }
  series.fetchedAt = Date.now();
  redraw();
}

/** @param {import("./api.js").Tag} tag */
function remember(tag) {
  const points = seen.get(tag.tag) ?? [];
  const [time, last, value] = [now(), points.at(-1)?.end ?? 0, Number(tag.value)];
  points.push({
    start: time - last < 3000 ? last : time,
    end: time,
    min: value,
    max: value,
    mean: value,
    isWhole: ["good", "forced"].includes(tag.quality),
  });
  seen.set(tag.tag, points.slice(-7200));
  return points;
}

/** @type {(all: Point[], start: number, end: number, pointer: number | null) => HTMLElement} */
function plot(all, start, end, pointer) {
  const points = all.filter((point) => point.end > start && point.start < end);
  const valued = points.filter((point) => point.mean !== null && point.isWhole);
  const [low, high] = [Math.min(...valued.map((point) => point.min)), Math.max(...valued.map((point) => point.max))];
  /** @type {(time: number) => number} */
  const x = (time) => Math.max(0, ((time - start) / (end - start)) * WIDTH);
  /** @type {(value: number) => number} */
  const y = (value) => (high > low ? HEIGHT * (0.94 - (0.88 * (value - low)) / (high - low)) : HEIGHT / 2);
  let [line, band, gaps, reached] = ["", "", "", Number.NaN];
  for (const point of points) {
    const [left, right] = [x(point.start), x(point.end)];
    if (!valued.includes(point)) gaps += `M${left},0H${right}V${HEIGHT}H${left}Z`;
    else {
      line += `${Math.abs(point.start - reached) < 2 ? "L" : "M"}${left},${y(point.mean)}H${right}`;
      band += `M${left},${y(point.max)}H${right}V${y(point.min)}H${left}Z`;
      reached = point.end;
    }
  }
  const time = pointer === null ? Number.NaN : start + pointer * (end - start);
  const under = points.find((point) => point.start <= time && time < point.end);
  const summary = valued.length
    ? `from ${rounded(low)} to ${rounded(high)}${gaps ? ", with gaps" : ""}`
    : "no good value in this span";
  return h(
    "div",
    { class: "plot" },
    svg(
      "svg",
      { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", role: "img", "aria-label": summary },
      svg("path", { class: "grid", d: [1, 2, 3].map((quarter) => `M${(quarter * WIDTH) / 4},0V${HEIGHT}`).join("") }),
      svg("path", { class: "gap", d: gaps }),
      svg("path", { class: "band", d: band }),
      svg("path", { class: "curve", d: line }),
      under && svg("path", { class: "cursor", d: `M${x(time)},0V${HEIGHT}` }),
    ),
    h("small", { class: "high" }, valued.length ? rounded(high) : summary),
    h("small", { class: "low" }, high > low && rounded(low)),
    under &&
      h(
        "small",
        { class: "under" },
        `${moment(time).slice(5, 19)}  ${valued.includes(under) ? rounded(under.mean) : "no good value"}`,
      ),
  );
}

/** @type {(query: URLSearchParams) => import("./api.js").View} */
export function trends(query) {
  const names = [...new Set([...(query.has("span") ? [] : chosen), ...query.getAll("tag")])].slice(-MOST_LANES);
  const length = 1000 * (SPANS.find((seconds) => seconds === Number(query.get("span"))) ?? 600);
  const until = Number(query.get("until")) || null;
  /** @type {(tags: string[], length: number, until: number | null) => string} */
  const address = (tags, length, until) =>
    `#trends?${new URLSearchParams([...tags.map((tag) => ["tag", tag]), ["span", `${length / 1000}`], ...(until && until < now() ? [["until", `${Math.round(until)}`]] : [])])}`;
  chosen = names;
  history.replaceState(null, "", address(names, length, until));

  /** @type {Map<string, Series>} */
  const lanes = new Map(names.map((name) => [name, { points: [], fetchedAt: 0, note: "", isLive: false }]));
  /** @type {Map<string, import("./api.js").Tag>} */
  let current = new Map();
  /** @type {string[]} */
  let offered = [];
  /** @type {number | null} */
  let pointer = null;

  const fetch = async () => {
    current = await tagsNamed(names);
    for (const [name, series] of lanes) {
      const [tag, end] = [current.get(name), until ?? now()];
      if (series.isLive && tag) series.points = remember(tag);
      else if (Date.now() - series.fetchedAt > Math.max(900, until ? 60000 : length / BUCKETS / 2))
        load(name, series, end - length, end);
    }
  };
  /** @param {{target: HTMLInputElement}} event */
  const oninput = async ({ target }) => {
    /** @type {import("./api.js").Tag[]} */
    const found = (await get("tags", { search: target.value, limit: 30 }).catch(() => ({ tags: [] }))).tags;
    offered = found.filter((tag) => tag.type !== "string").map((tag) => tag.tag);
    redraw();
  };
  /** @param {SubmitEvent} event */
  const onsubmit = (event) => {
    event.preventDefault();
    const form = /** @type {HTMLFormElement} */ (event.target);
    const typed = String(new FormData(form).get("tag"));
    location.hash = address([...names, offered.includes(typed) ? typed : (offered[0] ?? typed)], length, until);
    form.reset();
  };
  /** @param {PointerEvent} event */
  const onpointermove = (event) => {
    const box = event.target instanceof Element ? event.target.closest(".plot")?.getBoundingClientRect() : null;
    pointer = box && event.type === "pointermove" ? (event.clientX - box.left) / box.width : null;
    redraw();
  };
  /** @type {(label: string, hash: string, attributes?: import("./dom.js").Attributes) => HTMLElement} */
  const go = (label, hash, attributes) => button(label, () => location.assign(hash), attributes);

  const render = () => {
    const end = until ?? now();
    /** @param {[string, Series]} entry */
    const lane = ([name, series]) => {
      const tag = current.get(name);
      const others = names.filter((other) => other !== name);
      const title = h(
        "div",
        { class: "bar" },
        h("b", {}, name),
        tag && [reading(tag), quality(tag)],
        h("small", {}, series.note),
        go("Remove", address(others, length, until), { "aria-label": `Remove ${name}` }),
      );
      return h("section", { class: "lane", "data-key": name }, title, plot(series.points, end - length, end, pointer));
    };
    const ticks = [0, 1, 2, 3, 4].map((quarter) =>
      h("small", {}, moment(end - length * (1 - quarter / 4)).slice(...(length >= 864e5 ? [5, 16] : [11, 19]))),
    );
    return [
      h(
        "div",
        { class: "bar" },
        h("h1", {}, "Trends"),
        h(
          "form",
          { onsubmit },
          h("input", {
            name: "tag",
            list: "offered",
            required: true,
            autocomplete: "off",
            oninput,
            "aria-label": "Add a tag",
            placeholder: "Add a tag",
          }),
          h(
            "datalist",
            { id: "offered" },
            offered.map((value) => h("option", { value })),
          ),
          h("button", {}, "Add"),
        ),
        h(
          "span",
          { class: "group" },
          SPANS.map((seconds) =>
            go(span(seconds), address(names, seconds * 1000, until), {
              "aria-pressed": `${seconds * 1000 === length}`,
            }),
          ),
        ),
        h(
          "span",
          { class: "group" },
          go("Earlier", address(names, length, end - length / 2)),
          go("Later", address(names, length, end + length / 2), { disabled: !until }),
          go("Live", address(names, length, null), { "aria-pressed": `${!until}` }),
        ),
      ),
      names.length === 0 &&
        h(
          "p",
          {},
          "Add a tag here, or follow its link in any table. A stretch with no good value shows as a shaded gap.",
        ),
      names.length > 0 &&
        h(
          "div",
          { class: "card", onpointermove, onpointerleave: onpointermove },
          [...lanes].map(lane),
          h("div", { class: "axis" }, ticks),
        ),
    ];
  };
  return { title: "Trends", fetch, render };
}
