// A controller's stages and transitions, and the timing diagram of one of them.

import { may, redraw } from "./api.js";
import { confirm } from "./commands.js";
import { button, h, svg } from "./dom.js";
import { badge, span } from "./format.js";

/** @typedef {{output: string, points: [number, string][], every: number | null, times: number | null}} Waveform */
/** @typedef {{when: string | null, after: number | null, to: number}} Transition */
/** @typedef {{number: number, name: string, description: string, may_start: boolean, may_stop: boolean, may_pause: boolean, duration: number | null, transitions: Transition[], set: Waveform[]}} Stage */

/** A stage's share of the row, as in style.css; and the room for arrows on each side of it. */
const [PITCH, ARCS] = [160, 52];
const MOST_PERIODS = 500;
/** @type {Record<string, number>} */
const LEVELS = { 0: 26, 1: 4, logic: 15, invert: 15 };

/** Forward transitions go above the stages, and the others below. @type {(stages: Stage[], active: number, isForward: boolean) => SVGElement} */
function arrows(stages, active, isForward) {
  const [base, up] = isForward ? [ARCS, -1] : [0, 1];
  const drawn = stages.flatMap((stage, from) =>
    stage.transitions.flatMap(({ to: number }) => {
      const to = stages.findIndex((other) => other.number === number);
      if (to > from !== isForward) return [];
      const [start, end] = [
        (from + 0.5) * PITCH - up * 24,
        (to + 0.5) * PITCH + up * (Math.abs(to - from) === 1 ? 44 : 14),
      ];
      const peak = base + up * Math.min(ARCS - 2, 10 + 8 * Math.abs(to - from));
      const d = `M${start},${base}V${peak}H${end}V${base}m-4,${up * 7}l4,${-up * 7}l4,${up * 7}`;
      return [{ d, isActive: stage.number === active }];
    }),
  );
  drawn.sort((a, b) => Number(a.isActive) - Number(b.isActive));
  return svg(
    "svg",
    { width: stages.length * PITCH, height: ARCS, "aria-hidden": "true" },
    drawn.map(({ d, isActive }) => svg("path", { d, class: isActive ? "arrow active" : "arrow" })),
  );
}

/** Every change of an output within `length` seconds. @type {(waveform: Waveform, length: number) => [number, string][]} */
function changes({ points, every, times }, length) {
  const periods = every ? Math.min(times ?? MOST_PERIODS, MOST_PERIODS, Math.ceil(length / every)) : 1;
  /** @type {(period: number) => [number, string][]} */
  const shifted = (period) => points.map(([time, setting]) => [time + period * (every ?? 0), setting]);
  return Array.from({ length: periods }, (_, period) => shifted(period))
    .flat()
    .filter(([time]) => time <= length);
}

/** @type {(stage: Stage, elapsed: number | null) => HTMLElement} */
function timing(stage, elapsed) {
  const ends = stage.set.map(({ points, every, times }) => (every ? every * (times ?? 3) : (points.at(-1)?.[0] ?? 0)));
  const length =
    stage.duration ?? 10 * 2 ** Math.ceil(Math.log2(Math.max(1, ...ends.map((end) => end / 8), (elapsed ?? 0) / 9)));
  /** @param {Waveform} waveform */
  const trace = (waveform) => {
    const steps = changes(waveform, length).map(
      ([time, setting], index) => `${index ? "H" : "M"}${(time / length) * 1000}${index ? "V" : ","}${LEVELS[setting]}`,
    );
    const told =
      waveform.points
        .map(([time, setting]) => (waveform.points.length > 1 || time ? `${setting} at ${span(time)}` : setting))
        .join(", ") + (waveform.every ? `, every ${span(waveform.every)}` : "");
    return [
      h("b", {}, waveform.output),
      svg(
        "svg",
        { viewBox: "0 0 1000 30", preserveAspectRatio: "none", "aria-hidden": "true" },
        steps.length > 0 && [
          svg("path", { class: "band", d: `${steps.join("")}H1000V26H${steps[0]?.slice(1).split(",")[0]}Z` }),
          svg("path", { class: "curve", d: `${steps.join("")}H1000` }),
        ],
        elapsed !== null && svg("path", { class: "cursor", d: `M${(elapsed / length) * 1000},0V30` }),
      ),
      h("small", {}, told),
    ];
  };
  return h(
    "div",
    { class: "timing" },
    stage.set.flatMap(trace),
    h("span"),
    h(
      "div",
      { class: "axis" },
      [0, length / 2, length].map((time) => h("small", {}, span(time))),
    ),
  );
}

/** Gives what draws the stages of this controller. @param {string} name */
export function cyclogram(name) {
  /** The stage that the user has chosen to look at. @type {number | null} */
  let chosen = null;
  /** @type {(verb: string, question: string, detail: string, tag: string, value: number | boolean, isPermitted: boolean) => HTMLElement} */
  const command = (verb, question, detail, tag, value, isPermitted) => {
    const ask = () => {
      chosen = null;
      confirm(verb, question, detail, "write", { tag: `${name}.${tag}`, value });
    };
    return button(verb, ask, {
      disabled: !isPermitted || !may("operate"),
      title: !isPermitted && "The program does not permit this now",
    });
  };

  /** @type {(stages: Stage[], value: (tag: string) => import("./api.js").Value) => HTMLElement | false} */
  return (stages, value) => {
    const active = stages.find((stage) => stage.number === value("_stage"));
    const [waiting, shown] = [stages[0], stages.find((stage) => stage.number === chosen) ?? active ?? stages[0]];
    if (!waiting || !shown) return false;
    const [isPaused, elapsed, runs] = [value("_paused") === true, value("_stage_time"), value("_mode") === "run"];
    /** @param {Stage} stage */
    const box = (stage) => {
      const onclick = () => {
        chosen = stage === active ? null : stage.number;
        redraw();
      };
      const clock = stage.duration
        ? `${span(Math.ceil(Number(value("_time_left"))))} left`
        : elapsed === null
          ? "active"
          : `for ${span(Math.floor(Number(elapsed)))}`;
      const detail = stage === active ? `▶ ${clock}` : stage.duration ? span(stage.duration) : "";
      return h(
        "button",
        {
          type: "button",
          class: "stage",
          onclick,
          "aria-current": stage === active && "step",
          "aria-pressed": `${stage === shown}`,
        },
        h("b", {}, `${stage.number} ${stage.name}`),
        h("small", {}, detail),
      );
    };
    /** @param {Transition} transition */
    const way = ({ when, after, to }) =>
      h(
        "li",
        {},
        "to ",
        h("b", {}, stages.find((stage) => stage.number === to)?.name),
        after !== null && ` after ${span(after)}`,
        when && [" when ", h("code", {}, when)],
      );
    return h(
      "section",
      { class: "card" },
      h(
        "div",
        { class: "stages" },
        arrows(stages, active?.number ?? -1, true),
        h("div", {}, stages.map(box)),
        arrows(stages, active?.number ?? -1, false),
      ),
      h(
        "div",
        { class: "bar" },
        h("h2", {}, shown.name),
        isPaused && badge("warning", "paused"),
        h("span", { class: "spread" }, shown.description),
        command(
          "Start stage",
          `Start ${shown.name}?`,
          `${active?.name} ends at once.`,
          "_stage",
          shown.number,
          runs && shown !== active && shown.may_start && !!active?.may_stop,
        ),
        command(
          isPaused ? "Resume" : "Pause",
          `${isPaused ? "Resume" : "Pause"} ${active?.name}?`,
          "A pause holds the stage's time and its outputs. Interlocks still act.",
          "_paused",
          !isPaused,
          runs && (isPaused || !!active?.may_pause),
        ),
        command(
          "Stop stage",
          `Stop ${active?.name}?`,
          `The cyclogram goes to ${waiting.name} at once.`,
          "_stage",
          waiting.number,
          runs && active !== waiting && !!active?.may_stop,
        ),
      ),
      h(
        "div",
        { class: "columns" },
        shown.set.length > 0 && timing(shown, shown === active && elapsed !== null ? Number(elapsed) : null),
        h("ol", { class: "ways", "aria-label": "Transitions" }, shown.transitions.map(way)),
      ),
    );
  };
}
