// Alarms, the most urgent first.

import { may, plant } from "./api.js";
import { send } from "./commands.js";
import { button, cells, h, table } from "./dom.js";
import { badge, link, moment } from "./format.js";

const PRIORITIES = ["critical", "high", "medium", "low"];
const STATES = ["unacknowledged", "cleared", "acknowledged", "normal"];
const MOST_ROWS = 500;

const sorted = () =>
  plant.status.alarm.toSorted(
    (a, b) =>
      STATES.indexOf(a.state) - STATES.indexOf(b.state) ||
      PRIORITIES.indexOf(a.priority) - PRIORITIES.indexOf(b.priority) ||
      b.since.localeCompare(a.since),
  );

/** Those that are not normal. */
export const standing = () => sorted().filter((alarm) => alarm.state !== "normal");

/** @param {import("./api.js").Alarm} alarm */
function row({ name, tag, state, condition, priority, message, since }) {
  const acknowledge = () => send("write", { tag: `${name}._acknowledged`, value: true });
  const action =
    ["unacknowledged", "cleared"].includes(state) &&
    button("Acknowledge", acknowledge, { disabled: !may("operate"), "aria-label": `Acknowledge ${name}` });
  const level = state === "normal" ? "well" : state === "unacknowledged" ? "alarm" : "warning";
  return h(
    "tr",
    { "data-key": name, class: state },
    cells(
      badge(level, state),
      priority,
      h("b", {}, name),
      state !== "normal" && condition.replace("_", "-"),
      message,
      link("tags", { search: tag }, tag),
      moment(since).slice(0, 19),
      action,
    ),
  );
}

/** @returns {import("./api.js").View} */
export function alarms() {
  const render = () => {
    const absent = plant.status.node.filter((node) => !node.online).map((node) => node.name);
    const titles = ["State", "Priority", "Alarm", "Condition", "Message", "Tag", "Since", ""];
    const none = plant.session?.all_tags
      ? "The plant file has no alarm."
      : "This token is limited to some tags. An alarm's state is among the tags.";
    return [
      h("h1", {}, "Alarms"),
      absent.length > 0 &&
        h(
          "p",
          { class: "problem" },
          `▲ No answer from ${absent.join(", ")}. Alarms that are judged there are missing.`,
        ),
      plant.status.alarm.length
        ? h("div", { class: "card wide" }, table(titles, sorted().slice(0, MOST_ROWS).map(row), "alarms"))
        : h("p", {}, none),
    ];
  };
  return { title: "Alarms", render };
}
