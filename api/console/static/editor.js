// The editor: a textarea with clear text, over a coloured copy that has line numbers and an error's mark.

import { painted, xqueryTokens } from "./colour.js";
import { byId, el, put } from "./dom.js";

const LONGEST_COLOURED = 50_000;
const input = byId("statement");

export const statement = () => input.value;

export function startEditor() {
  input.addEventListener("input", () => redraw());
  redraw();
}

/** Mark an error's place, until the next edit, and put the caret there. Columns count code points. */
export function markError(line, column) {
  const lines = input.value.split("\n");
  const within = [...(lines[line - 1] ?? "")].slice(0, column - 1).join("").length;
  const offset = lines.slice(0, line - 1).reduce((sum, each) => sum + each.length + 1, within);
  redraw(offset);
  input.setSelectionRange(offset, offset);
  input.focus();
  byId("editor").querySelector("mark")?.scrollIntoView({ block: "nearest" });
}

export function redraw(errorAt = null) {
  const text = `${input.value} `; // a fault at the very end needs a character to mark
  const lines = [[]];
  let at = 0;
  for (const [kind, token] of text.length > LONGEST_COLOURED ? [[null, text]] : xqueryTokens(text)) {
    token.split("\n").forEach((part, index) => {
      if (index > 0) {
        if (at === errorAt) lines.at(-1).push(el("mark", {}, " "));
        lines.push([]);
        at += 1;
      }
      lines
        .at(-1)
        .push(
          errorAt !== null && errorAt >= at && errorAt < at + part.length
            ? marked(kind, part, errorAt - at)
            : painted(kind, part),
        );
      at += part.length;
    });
  }
  put(
    byId("editor-lines"),
    lines.map((line) => el("div", {}, line)),
  );
  input.ariaInvalid = errorAt === null ? null : "true";
}

function marked(kind, part, at) {
  const [word] = part.slice(at).match(/^[$@]?[\p{L}\d_:.-]+|^./su);
  return [
    painted(kind, part.slice(0, at)),
    el("mark", {}, word),
    painted(kind, part.slice(at + word.length)),
  ];
}
