// The node's JSON routes, and what the page knows of the node.

/** @typedef {boolean | number | bigint | string | null} Value */
/** @typedef {{tag: string, type: string, unit: string, description: string, writable: boolean, range: {min: Value, max: Value} | null, value: Value, quality: string, reason?: string, time: string}} Tag */
/** @typedef {{kind: "node", name: string, online: boolean, problem: string}} Node */
/** @typedef {{kind: "line" | "serve", name: string, node: string, protocol: string, port: string, connected: boolean, problem: string, requests: number, errors: number}} Line */
/** @typedef {{kind: "device", name: string, line: string, online: boolean, problem: string, tags: number, bad_tags: number}} Device */
/** @typedef {{kind: "controller", name: string, mode: string, primary: string, standby: string, epoch: number, in_step: boolean, problem: string, nodes: string[]}} Controller */
/** @typedef {{kind: "alarm", name: string, tag: string, state: string, condition: string, priority: string, message: string, since: string}} Alarm */
/** @typedef {{node: Node[], line: Line[], serve: Line[], device: Device[], controller: Controller[], alarm: Alarm[], forced: {name: string}[]}} Status */
/** @typedef {{node: string, version: string, time: string, token: string, role: string, all_tags: boolean}} Session */
/** A page of the console. `fetch` gets what `render` shows, and is called twice a second.
 * @typedef {{title: string, fetch?: () => Promise<void>, render: () => (HTMLElement | false)[]}} View */

const PATIENCE_MS = 3000;
const ROLES = ["read", "operate", "engineer"];

/** @returns {Status} */
const nothing = () => ({ node: [], line: [], serve: [], device: [], controller: [], alarm: [], forced: [] });

export const plant = {
  /** @type {Session | null} */
  session: null,
  status: nothing(),
  /** When the node last answered, if it no longer does. @type {number | null} */
  lostAt: null,
  /** How far the node's clock is ahead of ours, in milliseconds. */
  skew: 0,
};

/** The node has answered, and said no. */
export class Refusal extends Error {
  /** @param {number} status @param {string} message */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** By the node's clock, which stands still for us while the node is lost. */
export const now = () => (plant.lostAt ?? Date.now()) + plant.skew;

/** Whether a command that needs this role can be given now. @param {string} role */
export const may = (role) => plant.lostAt === null && ROLES.indexOf(plant.session?.role ?? "") >= ROLES.indexOf(role);

/** Keeps every digit of a 64-bit counter. @type {(key: string, value: unknown, context?: {source?: string}) => unknown} */
const exact = (_key, value, context) =>
  typeof value === "number" && !Number.isSafeInteger(value) && /^-?\d+$/.test(context?.source ?? "")
    ? BigInt(context?.source ?? 0)
    : value;

/** @type {(route: string, options: RequestInit) => Promise<any>} */
async function call(route, options) {
  const token = sessionStorage.getItem("token");
  const headers = { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) };
  const response = await fetch(`api/${route}`, { ...options, headers });
  const body = JSON.parse(await response.text(), exact);
  if (!response.ok) throw new Refusal(response.status, body.error);
  return body;
}

/** @type {(route: string, query?: Record<string, string | number | string[]>, patience?: number) => Promise<any>} */
export function get(route, query = {}, patience = PATIENCE_MS) {
  const pairs = Object.entries(query).flatMap(([key, values]) => [values].flat().map((value) => [key, `${value}`]));
  return call(`${route}?${new URLSearchParams(pairs)}`, { signal: AbortSignal.timeout(patience) });
}

/** @type {(route: string, body: object) => Promise<unknown>} */
export const post = (route, body) => call(route, { method: "POST", body: JSON.stringify(body) });

/** By their names. @type {(patterns: string[]) => Promise<Map<string, Tag>>} */
export async function tagsNamed(patterns) {
  /** @type {Tag[]} */
  const tags = patterns.length ? (await get("tags", { pattern: patterns })).tags : [];
  return new Map(tags.map((tag) => [tag.tag, tag]));
}

export async function fetchPlant() {
  /** @type {Session} */
  const session = await get("session");
  plant.skew = Date.parse(session.time) - Date.now();
  const status = nothing();
  for (const row of session.all_tags ? await get("status") : []) Reflect.get(status, row.kind)?.push(row);
  Object.assign(plant, { session, status });
}

/** Has the page fetched and drawn at once. */
export const refresh = () => dispatchEvent(new Event("refresh"));
/** Has the page drawn, with what it has. */
export const redraw = () => dispatchEvent(new Event("redraw"));
