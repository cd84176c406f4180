// One node's change in a diff: its path, what was there, and what is there now.

import { xml } from "./colour.js";
import { el } from "./dom.js";

const SPACES = { " ": "·", "\t": "→", "\n": "↵", "\r": "←" };

export function change({ action, path, old, new: now }) {
  const side = (tag, word, text, other) =>
    text !== null && el(tag, {}, el("span.unseen", {}, word), shown(text, other));
  return el(
    "div.change",
    {},
    el("p", {}, el(`span.badge.${action}`, {}, action), el("span.mono", {}, path)),
    side("del", "Before: ", old, now),
    side("ins", "After: ", now, old),
  );
}

/** Show XML that came or went, or a value with the words marked in which it differs from the `other`. */
function shown(text, other) {
  if (/^[ \t\n\r]*$/.test(text))
    return el("span.muted", {}, [...text].map((space) => SPACES[space]).join(""));
  if (other === null) return xml(text);
  const [mine, theirs] = [text, other].map((each) => each.split(/(\s+)/));
  const start = sharedLength(mine, theirs);
  const end = mine.length - sharedLength(mine.slice(start).reverse(), theirs.slice(start).reverse());
  if (start === 0 && end === mine.length) return text;
  const part = (from, to) => mine.slice(from, to).join("");
  return [part(0, start), el("mark", {}, part(start, end)), part(end)];
}

function sharedLength(one, other) {
  const at = one.findIndex((word, index) => word !== other[index]);
  return at < 0 ? one.length : at;
}
