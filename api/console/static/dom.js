// Building elements. A string always becomes a text node, so no data is ever parsed as markup.

export const byId = (id) => document.getElementById(id);

/** Make an element from "tag.class.class", with attributes, `on…` listeners and `--…` properties. */
export function el(selector, properties = {}, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  for (const [name, value] of Object.entries(properties)) {
    if (value === null || value === undefined) continue;
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name.startsWith("--")) element.style.setProperty(name, value);
    else if (typeof element[name] === "boolean") element[name] = value;
    else element.setAttribute(name, value);
  }
  return put(element, children);
}

/** Replace an element's children. Lists are flattened, and false, null and undefined are left out. */
export function put(element, ...children) {
  const shown = children.flat(Infinity).filter((child) => (child ?? false) !== false);
  element.replaceChildren(...shown);
  return element;
}

/** Redraw part of the page, and give the focus back to the control that has the same `data-key`. */
export function keepingFocus(region, redraw) {
  const key = region.contains(document.activeElement) && document.activeElement.dataset.key;
  redraw();
  if (key) region.querySelector(`[data-key="${CSS.escape(key)}"]`)?.focus({ preventScroll: true });
}

/** Say something to a screen reader. */
export function announce(text) {
  put(byId("announcer"), text);
}
