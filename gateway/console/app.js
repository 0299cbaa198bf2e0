// The frame around every view: navigation, the token, what is forced, and whether the node answers.

import { alarms, standing } from "./alarms.js";
import { fetchPlant, plant, Refusal, refresh } from "./api.js";
import { releaseButton } from "./commands.js";
import { controller } from "./controller.js";
import { button, h, show } from "./dom.js";
import { events } from "./events.js";
import { badge, link, moment } from "./format.js";
import { line } from "./line.js";
import { overview } from "./overview.js";
import { tags } from "./tags.js";
import { trends } from "./trends.js";

const POLL_MS = 500;
const MOST_FORCED = 12;
/** @type {Record<string, (query: URLSearchParams) => import("./api.js").View>} */
const VIEWS = { overview, tags, trends, alarms, events, controller, line };
const [header, notice, forced, main] = /** @type {[HTMLElement, HTMLElement, HTMLElement, HTMLElement]} */ (
  ["header", "#notice", "#forced", "main"].map((selector) => document.querySelector(selector))
);

let name = "overview";
let view = overview();
/** Why the node refuses the token, or what the view asks for. */
let [denial, problem] = ["", ""];
let heardAt = Date.now();

function navigate() {
  const [wanted = "", query] = location.hash.slice(1).split("?");
  const before = name;
  name = Object.hasOwn(VIEWS, wanted) ? wanted : "overview";
  view = (VIEWS[name] ?? overview)(new URLSearchParams(query));
  problem = "";
  if (name !== before || name === "tags") main.replaceChildren();
  if (name !== before && plant.session) main.focus({ preventScroll: true });
  draw();
  refresh();
}

function draw() {
  const { session, status, lostAt } = plant;
  const waiting = standing().length;
  /** @param {string} own */
  const tab = (own) =>
    h(
      "a",
      { href: `#${own}`, "aria-current": own === name && "page" },
      own.charAt(0).toUpperCase() + own.slice(1),
      own === "alarms" && waiting > 0 && badge("alarm", String(waiting)),
    );
  document.title = `${lostAt ? "No connection · " : ""}${view.title} · ${session?.node ?? "Tagway"}`;
  document.body.classList.toggle("lost", lostAt !== null);
  show(
    header,
    h("strong", {}, h("img", { src: "icon.svg", alt: "" }), "Tagway"),
    h("nav", { "aria-label": "Views" }, ["overview", "tags", "trends", "alarms", "events"].map(tab)),
    session &&
      h(
        "span",
        { class: "who" },
        session.node,
        session.token && [` · ${session.token}, ${session.role}`, button("Sign out", signOut)],
      ),
  );
  show(
    notice,
    lostAt !== null &&
      h(
        "p",
        {},
        `■ No connection to the node since ${moment(lostAt).slice(11, 19)}. The values shown are old. Trying again…`,
      ),
  );
  const pinned = status.forced
    .slice(0, MOST_FORCED)
    .map(({ name }) => h("li", { "data-key": name }, link("tags", { search: name }, name), releaseButton(name)));
  const more = status.forced.length - pinned.length;
  show(
    forced,
    pinned.length > 0 &&
      h(
        "ul",
        { "aria-label": "Forced tags" },
        h("li", {}, badge("forced", "Forced")),
        pinned,
        more > 0 && h("li", {}, `and ${more} more`),
      ),
  );
  main.classList.toggle("stale", problem !== "");
  show(
    main,
    denial ? signIn() : [h("p", { class: "problem", hidden: !problem }, problem), ...(session ? view.render() : [])],
  );
}

function signIn() {
  /** @param {SubmitEvent} event */
  const onsubmit = (event) => {
    event.preventDefault();
    sessionStorage.setItem(
      "token",
      String(new FormData(/** @type {HTMLFormElement} */ (event.target)).get("token")).trim(),
    );
    refresh();
  };
  const field = h("input", {
    name: "token",
    type: "password",
    required: true,
    pattern: "[ -~]*",
    autocomplete: "current-password",
  });
  return h(
    "form",
    { class: "card sign-in", onsubmit },
    h("h1", {}, "Sign in"),
    h("label", {}, "Token", field),
    h("p", {}, `The node says: ${denial}.`),
    h("button", { class: "primary" }, "Sign in"),
  );
}

function signOut() {
  sessionStorage.removeItem("token");
  location.reload();
}

/** @param {boolean} withPlant */
async function poll(withPlant) {
  const polled = view;
  try {
    if (withPlant || !plant.session || plant.lostAt !== null) await fetchPlant();
    else if (!polled.fetch) return;
    await polled.fetch?.();
    [denial, problem, plant.lostAt, heardAt] = ["", "", null, Date.now()];
  } catch (error) {
    plant.lostAt = error instanceof Refusal ? null : heardAt;
    if (error instanceof Refusal && error.status === 401) denial = error.message;
    else if (error instanceof Refusal && polled === view) [denial, problem, heardAt] = ["", error.message, Date.now()];
  }
  draw();
}

async function run() {
  let [isWanted, wake, plantAt] = [false, () => {}, 0];
  addEventListener("refresh", () => {
    isWanted = true;
    wake();
  });
  navigate();
  for (;;) {
    const withPlant = Math.abs(Date.now() - plantAt) >= 2 * POLL_MS;
    if (withPlant) plantAt = Date.now();
    isWanted = false;
    await poll(withPlant);
    await new Promise((resolve) => {
      wake = () => resolve(null);
      setTimeout(wake, isWanted ? 0 : POLL_MS);
    });
  }
}

addEventListener("hashchange", navigate);
addEventListener("redraw", draw);
addEventListener("resize", refresh);
// A tab that has slept must not show its old values as current.
document.addEventListener("visibilitychange", () => {
  if (Date.now() - heardAt > 6 * POLL_MS) plant.lostAt ??= heardAt;
  draw();
  refresh();
});
run();
