// The plant as one picture: controllers and their nodes above the tag bus, and lines and devices below it.

import { standing } from "./alarms.js";
import { plant } from "./api.js";
import { h } from "./dom.js";
import { badge, link } from "./format.js";

/** @typedef {[import("./format.js").Level, string, string]} Health A level, a word, and the reason. */

/** @type {(node: import("./api.js").Node) => Health} */
const ofNode = (node) =>
  !node.online
    ? ["alarm", "offline", node.problem]
    : node.problem
      ? ["warning", "differs", node.problem]
      : ["well", "online", ""];

/** @type {(line: import("./api.js").Line) => Health} */
const ofLine = (line) => (line.connected ? ["well", "open", ""] : ["alarm", "down", line.problem]);

/** @type {(device: import("./api.js").Device) => Health} */
function ofDevice({ online, problem, tags, bad_tags }) {
  if (!online) return ["alarm", "offline", problem];
  return bad_tags
    ? ["warning", `${bad_tags} bad`, `${bad_tags} of its ${tags} tags are bad`]
    : ["well", tags === 1 ? "1 tag" : `${tags} tags`, ""];
}

/** @type {(controller: import("./api.js").Controller) => Health} */
export function ofController({ primary, mode, nodes, in_step, problem }) {
  if (!primary) return ["alarm", "no primary", problem];
  if (mode !== "run") return ["warning", mode, "its programs do not run"];
  if (nodes.length > 1 && !in_step) return ["warning", "no standby", problem];
  return problem ? ["warning", "run", problem] : ["well", "run", ""];
}

/** @param {import("./api.js").Controller} controller */
export function roles({ nodes, primary, standby, in_step }) {
  /** @param {string} node */
  const seat = (node) => {
    const role = node === primary ? "primary" : node === standby ? "standby" : "";
    return h(
      "span",
      { class: `seat ${role}` },
      h("b", {}, node),
      role ? badge("well", nodes.length > 1 ? role : "runs it") : badge("warning", "no role"),
    );
  };
  const [first, second] = nodes.map(seat);
  return h(
    "div",
    { class: "pair" },
    first,
    second && [h("span", { class: `tie ${in_step ? "" : "broken"}` }, in_step ? "in step" : "apart"), second],
  );
}

/** @type {(className: string, title: HTMLElement, health: Health, ...rest: (HTMLElement | false)[]) => HTMLElement} */
const box = (className, title, [level, word], ...rest) =>
  h("div", { class: `box ${className} ${level}` }, h("div", { class: "title" }, title, badge(level, word)), rest);

/** @param {import("./api.js").Device} device */
const deviceLink = ({ name }) => link("tags", { search: `${name.split(" ")[0]}.*` }, name);

/** @param {import("./api.js").Line} line */
function branch(line) {
  const devices = plant.status.device.filter((device) => device.line === line.name);
  const detail = `${line.kind === "serve" ? "serves " : ""}${line.protocol}${line.errors ? ` · ${line.errors} errors` : ""}`;
  return h(
    "li",
    {},
    box("line", link("line", { name: line.name }, line.name), ofLine(line), h("small", { title: line.port }, detail)),
    h(
      "ul",
      { class: "devices" },
      devices.map((device) => h("li", {}, box("device", deviceLink(device), ofDevice(device)))),
    ),
  );
}

function troubles() {
  const { node, line, serve, device, controller } = plant.status;
  const down = new Set(line.filter((own) => !own.connected).map((own) => own.name));
  /** @type {(title: HTMLElement, health: Health) => HTMLElement[]} */
  const item = (title, [level, word, reason]) =>
    level === "well" ? [] : [h("li", {}, badge(level, word), title, h("span", {}, reason))];
  return [
    ...node.flatMap((own) => item(h("b", {}, own.name), ofNode(own))),
    ...controller.flatMap((own) => item(link("controller", { name: own.name }, own.name), ofController(own))),
    ...[...line, ...serve].flatMap((own) => item(link("line", { name: own.name }, own.name), ofLine(own))),
    ...device.filter((own) => !down.has(own.line)).flatMap((own) => item(deviceLink(own), ofDevice(own))),
    ...standing().flatMap((own) =>
      item(link("alarms", {}, own.name), [
        own.state === "cleared" ? "warning" : "alarm",
        own.state === "cleared" ? "cleared" : "alarm",
        own.message || own.tag,
      ]),
    ),
  ];
}

/** @returns {import("./api.js").View} */
export function overview() {
  const render = () => {
    const { node, line, serve, controller } = plant.status;
    if (!plant.session?.all_tags)
      return [h("p", {}, "This token is limited to some tags. ", link("tags", {}, "See them."))];
    const found = troubles();
    const headline = plant.lostAt
      ? "The plant, as it was"
      : found.length === 0
        ? "Everything is well"
        : found.length === 1
          ? "1 thing needs a look"
          : `${found.length} things need a look`;
    /** @param {import("./api.js").Node} own */
    const column = (own) => {
      const lines = [...line, ...serve].filter((line) => line.node === own.name);
      const runs = controller.filter(({ nodes }) => nodes.includes(own.name)).map(({ name }) => name);
      const detail = [
        "node",
        own.name === plant.session?.node && "this console",
        runs.length && `for ${runs.join(", ")}`,
      ];
      return h(
        "li",
        {},
        box("node", h("b", {}, own.name), ofNode(own), h("small", {}, detail.filter(Boolean).join(" · "))),
        h("ul", { class: "lines" }, lines.map(branch)),
      );
    };
    /** @param {import("./api.js").Node} own */
    const isBelow = (own) =>
      [...line, ...serve].some((line) => line.node === own.name) ||
      !controller.some(({ nodes }) => nodes.includes(own.name));
    return [
      h("h1", {}, headline),
      h("ul", { class: "troubles" }, found.slice(0, 50)),
      h(
        "section",
        { class: "plant", "aria-label": "The plant" },
        h(
          "ul",
          { class: "controllers" },
          controller.map((own) =>
            h(
              "li",
              {},
              box("controller", link("controller", { name: own.name }, own.name), ofController(own), roles(own)),
            ),
          ),
          node.filter((own) => !isBelow(own)).map(column),
        ),
        h("small", {}, "tag bus"),
        h("ul", { class: "nodes" }, node.filter(isBelow).map(column)),
      ),
    ];
  };
  return { title: "Overview", render };
}
