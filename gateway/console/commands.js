// Every command is confirmed in the one dialog, which then says how it has ended.

import { may, post, Refusal, refresh } from "./api.js";
import { button, h } from "./dom.js";
import { text } from "./format.js";

const dialog = /** @type {HTMLDialogElement} */ (document.querySelector("dialog"));

/** @type {(title: string, onsubmit: (form: HTMLFormElement) => unknown, verb: string, ...body: HTMLElement[]) => void} */
function ask(title, onsubmit, verb, ...body) {
  /** @param {SubmitEvent} event */
  const submit = (event) => {
    event.preventDefault();
    onsubmit(/** @type {HTMLFormElement} */ (event.target));
  };
  const buttons = [button("Cancel", () => dialog.close()), h("button", { class: "primary" }, verb)];
  dialog.replaceChildren(
    h("form", { onsubmit: submit }, h("h2", { id: "question" }, title), body, h("footer", {}, buttons)),
  );
  if (!dialog.open) dialog.showModal();
  // Cancel comes before the verb, so that a second Enter confirms nothing.
  /** @type {HTMLElement | null} */ (dialog.querySelector("input, select, button"))?.focus();
}

/** Sends once, and never again by itself. @type {(route: string, body: object) => Promise<void>} */
export async function send(route, body) {
  for (const own of dialog.querySelectorAll("button")) own.disabled = true;
  try {
    await post(route, body);
    dialog.close();
  } catch (error) {
    const cause =
      error instanceof Refusal
        ? error.message
        : "outcome unknown: the node has not answered. Look before you try again.";
    dialog.replaceChildren(
      h("h2", { id: "question" }, "It has not succeeded"),
      h("p", { class: "problem", role: "alert" }, cause),
      h(
        "footer",
        {},
        button("Close", () => dialog.close()),
      ),
    );
    if (!dialog.open) dialog.showModal();
    dialog.querySelector("button")?.focus();
  }
  refresh();
}

/** @type {(verb: string, question: string, detail: string, route: string, body: object) => void} */
export const confirm = (verb, question, detail, route, body) =>
  ask(question, () => send(route, body), verb, h("p", {}, detail));

/** @type {(tag: import("./api.js").Tag, verb: "Write" | "Force") => void} */
export function assign(tag, verb) {
  const unit = tag.unit ? ` ${tag.unit}` : "";
  const choices = [!tag.value, !!tag.value].map((value) => h("option", {}, String(value)));
  const field =
    tag.type === "bool"
      ? h("select", { name: "value" }, choices)
      : h("input", { name: "value", autocomplete: "off", required: tag.type !== "string" });
  const range = tag.range ? ` It takes ${text(tag.range.min)} to ${text(tag.range.max)}.` : "";
  /** @param {HTMLFormElement} form */
  const review = (form) => {
    const value = String(new FormData(form).get("value"));
    const lasting = verb === "Force" ? " It stays so, whatever its source says, until it is released." : "";
    confirm(
      verb,
      `${verb} ${tag.tag}?`,
      `From ${text(tag.value)} to ${text(value)}${unit}.${lasting}`,
      verb.toLowerCase(),
      { tag: tag.tag, value },
    );
  };
  ask(
    `${verb} ${tag.tag}`,
    review,
    "Next",
    h("p", {}, `It is ${text(tag.value)}${unit}.${range}`),
    h("label", {}, "New value", field),
  );
}

/** @param {string} tag */
export const releaseButton = (tag) =>
  button("Release", () => confirm("Release", `Release ${tag}?`, "It follows its source again.", "unforce", { tag }), {
    disabled: !may("engineer"),
    "aria-label": `Release ${tag}`,
  });
