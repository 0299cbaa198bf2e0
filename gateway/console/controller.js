// One controller: its mode, its scans, its roles, its stages and its variables.

import { get, may, plant, tagsNamed } from "./api.js";
import { confirm } from "./commands.js";
import { cyclogram } from "./cyclogram.js";
import { button, h } from "./dom.js";
import { badge, span, text } from "./format.js";
import { ofController, roles } from "./overview.js";
import { tagTable } from "./tags.js";

/** @type {(query: URLSearchParams) => import("./api.js").View} */
export function controller(query) {
  const name = query.get("name") ?? "";
  const variables = tagTable(() => ({ pattern: `${name}.*` }));
  const drawStages = cyclogram(name);
  /** @type {Map<string, import("./api.js").Tag>} */
  let own = new Map();
  /** @type {import("./cyclogram.js").Stage[]} */
  let stages = [];
  let polls = 0;

  const fetch = async () => {
    // A reload may change them.
    if (polls % 10 === 0) stages = await get(`controllers/${encodeURIComponent(name)}/stages`);
    polls += 1;
    [own] = await Promise.all([tagsNamed([`${name}._*`]), variables.fetch()]);
  };
  /** `null` unless it is current. @param {string} tag */
  const value = (tag) => [own.get(`${name}.${tag}`)].find((found) => found && found.quality !== "bad")?.value ?? null;
  /** @param {string} tag */
  const time = (tag) => (value(tag) === null ? "–" : span(Number(value(tag))));
  /** @type {(verb: string, detail: string, tag: string, to: string, isPossible: boolean) => HTMLElement} */
  const command = (verb, detail, tag, to, isPossible) =>
    button(verb, () => confirm(verb, `${verb}: ${name}?`, detail, "write", { tag: `${name}.${tag}`, value: to }), {
      disabled: !isPossible || !may("engineer"),
    });

  const render = () => {
    const status = plant.status.controller.find((controller) => controller.name === name);
    if (!status) return [];
    const [level, word, reason] = ofController(status);
    const facts = {
      Mode: text(value("_mode")),
      "Scan time": time("_scan_time"),
      Longest: time("_scan_time_max"),
      Lateness: time("_lateness"),
      Scans: text(value("_scans")),
      Overruns: text(value("_overruns")),
    };
    const problems = [reason, value("_fault"), value("_output_problem")].filter(Boolean);
    return [
      h(
        "div",
        { class: "bar" },
        h("h1", {}, name),
        badge(level, word),
        h("span", { class: "spread" }),
        command("Run", "Its programs start, with their retained variables.", "_mode", "run", value("_mode") === "stop"),
        command(
          "Stop",
          "Its programs stop, and its outputs take their stop states.",
          "_mode",
          "stop",
          !["stop", null].includes(/** @type {string | null} */ (value("_mode"))),
        ),
      ),
      h(
        "div",
        { class: "columns" },
        h(
          "section",
          { class: "card" },
          h(
            "dl",
            {},
            Object.entries(facts).map(([term, fact]) =>
              h("div", {}, h("dt", {}, term), h("dd", { class: "value" }, fact)),
            ),
          ),
          problems.map((problem) => h("p", { class: "problem" }, `▲ ${problem}`)),
          !!value("_message") && h("p", {}, `Message: ${value("_message")}`),
        ),
        h(
          "section",
          { class: "card bar" },
          roles(status),
          status.nodes.length > 1 &&
            command(
              "Switch over",
              `${status.standby} becomes the primary. The outputs are not disturbed.`,
              "_primary",
              status.standby,
              status.in_step,
            ),
        ),
      ),
      h("div", {}, stages.length > 0 && drawStages(stages, value)),
      h("h2", {}, "Variables"),
      variables.render(),
    ];
  };
  return { title: name, fetch, render };
}
