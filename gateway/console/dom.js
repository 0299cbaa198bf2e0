// Building elements, and bringing the page in line with them. Text only ever becomes text nodes.

/** @typedef {Node | string | number | false | null | undefined} Child */
/** @typedef {Record<string, string | number | boolean | null | undefined | ((event: any) => unknown)>} Attributes */

const HANDLERS = ["onclick", "oninput", "onsubmit", "onscroll", "onpointermove", "onpointerleave"];

/**
 * @template {HTMLElement | SVGElement} E
 * @param {E} element
 * @param {Attributes} attributes
 * @param {(Child | Child[])[]} children
 */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") Reflect.set(element, name, value);
    // The content security policy refuses the attribute, and allows this.
    else if (name === "style") element.style.cssText = String(value);
    else if (value || value === 0) element.setAttribute(name, value === true ? "" : String(value));
  }
  for (const child of children.flat()) {
    if (child || child === 0) element.append(child instanceof Node ? child : String(child));
  }
  return element;
}

/** @type {(tag: string, attributes?: Attributes, ...children: (Child | Child[])[]) => HTMLElement} */
export const h = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

/** @type {(tag: string, attributes?: Attributes, ...children: (Child | Child[])[]) => SVGElement} */
export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/**
 * Gives `parent` these children. Elements that can stay do, with their focus, scroll and typed text.
 * @param {Element} parent
 * @param {(Child | Child[])[]} children
 */
export function show(parent, ...children) {
  const wanted = [...h("div", {}, ...children).childNodes];
  wanted.forEach((node, index) => {
    const present = parent.childNodes[index];
    if (!present) parent.append(node);
    else if (present.nodeName !== node.nodeName || key(present) !== key(node)) present.replaceWith(node);
    else if (present instanceof Element && node instanceof Element) update(present, node);
    else if (present.nodeValue !== node.nodeValue) present.nodeValue = node.nodeValue;
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild?.remove();
}

/** An element with another `data-key` is another element, so a click never lands on its successor. @param {Node} node */
const key = (node) => (node instanceof Element ? node.getAttribute("data-key") : null);

/** @type {(present: Element, wanted: Element) => void} */
function update(present, wanted) {
  for (const name of present.getAttributeNames()) if (!wanted.hasAttribute(name)) present.removeAttribute(name);
  for (const { name, value } of wanted.attributes) {
    if (present.getAttribute(name) === value) continue;
    if (name === "style") /** @type {HTMLElement} */ (present).style.cssText = value;
    else present.setAttribute(name, value);
  }
  for (const name of HANDLERS) Reflect.set(present, name, Reflect.get(wanted, name));
  show(present, [...wanted.childNodes]);
}

/** @type {(label: string, onclick: () => unknown, attributes?: Attributes) => HTMLElement} */
export const button = (label, onclick, attributes = {}) =>
  h("button", { type: "button", onclick, ...attributes }, label);

/** @type {(titles: string[], rows: HTMLElement[], className?: string) => HTMLElement} */
export const table = (titles, rows, className) =>
  h(
    "table",
    { class: className },
    h(
      "thead",
      {},
      h(
        "tr",
        {},
        titles.map((title) => h("th", { scope: "col" }, title)),
      ),
    ),
    h("tbody", {}, rows),
  );

/** @type {(...cells: (Child | Child[])[]) => HTMLElement[]} */
export const cells = (...contents) => contents.map((content) => h("td", {}, content));
