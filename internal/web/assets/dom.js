// Building and updating elements. Strings only ever become text nodes.

/** @typedef {Record<string, string | number | boolean | undefined>} Attributes */
/** @typedef {Node | string | false | null | undefined} Child */

/**
 * @param {Element} element
 * @param {Attributes} attributes those that are false or undefined are left out
 * @param {Child[]} children
 */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined && value !== false) element.setAttribute(name, String(value));
  }
  for (const child of children) {
    if (child) element.append(child);
  }
  return element;
}

/** @typedef {(tag: string, attributes?: Attributes, ...children: Child[]) => Element} Builder */

/** @type {Builder} */
export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

/** @type {Builder} */
export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** @param {string} id */
export function byId(id) {
  const element = document.getElementById(id);
  if (!element) throw new Error(`the page has no #${id}`);
  return element;
}

/**
 * Gives parent these children, touching only what differs, so that a refresh
 * disturbs neither focus, nor selected text, nor a screen reader.
 * @param {Element} parent
 * @param {...Child} children
 */
export function update(parent, ...children) {
  patch(parent, html("div", {}, ...children));
}

/**
 * @param {Element} have
 * @param {Element} want
 */
function patch(have, want) {
  const wanted = [...want.childNodes];
  while (have.childNodes.length > wanted.length) have.lastChild?.remove();
  wanted.forEach((next, i) => {
    const old = have.childNodes[i];
    if (!old) {
      have.append(next);
    } else if (old instanceof Element && next instanceof Element && old.tagName === next.tagName) {
      for (const name of old.getAttributeNames()) {
        if (!next.hasAttribute(name)) old.removeAttribute(name);
      }
      for (const { name, value } of next.attributes) {
        if (old.getAttribute(name) !== value) old.setAttribute(name, value);
      }
      patch(old, next);
    } else if (!old.isEqualNode(next)) {
      old.replaceWith(next);
    }
  });
}

/**
 * Returns the attribute's value on the event's target or its nearest ancestor.
 * @param {Event} event
 * @param {string} attribute
 */
export function clicked(event, attribute) {
  return event.target instanceof Element ? event.target.closest(`[${attribute}]`)?.getAttribute(attribute) : undefined;
}

/**
 * Scrolls a box, and not the page, just enough to show one of its rows.
 * @param {Element} box
 * @param {Element | null} row
 */
export function reveal(box, row) {
  if (!row) return;
  const outer = box.getBoundingClientRect();
  const inner = row.getBoundingClientRect();
  const heading = box.querySelector("thead")?.clientHeight ?? 0;
  box.scrollTop += Math.min(0, inner.top - outer.top - heading) + Math.max(0, inner.bottom - outer.bottom);
}

/**
 * Joins the names whose conditions hold, for a class attribute.
 * @param {...(string | false | undefined)} names
 */
export const classes = (...names) => names.filter(Boolean).join(" ");

/** @type {(n: number, noun: string) => string} */
export const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;
