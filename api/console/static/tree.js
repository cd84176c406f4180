// A document as a tree that loads as it opens, a page of children at a time.

import { call } from "./api.js";
import { painted } from "./colour.js";
import { el } from "./dom.js";
import { pager } from "./pager.js";
import { fill } from "./region.js";

const ITEM = "[role=treeitem]";

/** Make the tree of a `source` document, or of one `top` row of it, with its first element open. */
export async function tree(source, top, onSelect, signal) {
  const root = el("div.tree", { role: "tree", "aria-label": source.doc, "data-label": "" });
  root.append(...(top ? [item(top)] : await children(source, root, 0, signal)));
  const first = root.querySelector("[aria-expanded]") ?? root.querySelector(ITEM);
  if (first?.ariaExpanded) await toggle(source, first);
  signal.throwIfAborted();

  function select(chosen) {
    const before = root.querySelector("[aria-selected=true]");
    if (before === chosen) return;
    if (before) Object.assign(before, { ariaSelected: "false", tabIndex: -1 });
    Object.assign(chosen, { ariaSelected: "true", tabIndex: 0 });
    onSelect(chosen.dataset.label);
  }

  root.addEventListener("focusin", ({ target }) => select(target.closest(ITEM) ?? root.querySelector(ITEM)));
  root.addEventListener("click", ({ target }) => {
    const clicked = target.closest(".line")?.parentElement;
    if (clicked?.ariaExpanded === "false" || (clicked?.ariaExpanded && target.matches(".twist"))) {
      toggle(source, clicked);
    }
  });
  root.addEventListener("keydown", (event) => {
    if (!event.target.matches(ITEM) || !KEYS[event.key] || event.altKey) return;
    event.preventDefault();
    const visible = [...root.querySelectorAll(ITEM)];
    const step = (by) => visible[visible.indexOf(event.target) + by];
    Promise.resolve(KEYS[event.key]({ source, current: event.target, visible, step })).then(focusOn);
  });
  if (first) select(first);
  return root;
}

/** What each key does. It gives the item that is to have the focus, if that moves. */
const KEYS = {
  ArrowDown: ({ step }) => step(1),
  ArrowUp: ({ step }) => step(-1),
  Home: ({ visible }) => visible[0],
  End: ({ visible }) => visible.at(-1),
  Enter: ({ source, current }) => current.ariaExpanded && toggle(source, current),
  ArrowRight: ({ source, current }) =>
    current.ariaExpanded === "false" ? toggle(source, current) : current.querySelector(ITEM),
  ArrowLeft: ({ source, current }) =>
    current.ariaExpanded === "true" ? toggle(source, current) : current.parentElement.closest(ITEM),
  PageDown: ({ current }) => turnPage(current, "Next"),
  PageUp: ({ current }) => turnPage(current, "Previous"),
};

function focusOn(target) {
  target?.focus({ preventScroll: true });
  target?.firstChild.scrollIntoView({ block: "nearest" });
}

/** Turn the page of the nearest list that has pages. Its owner takes the focus, as the items will go. */
function turnPage(current, which) {
  for (let owner = current; owner; owner = owner.parentElement.closest(ITEM)) {
    const button = owner.querySelector(`:scope > [role=group] > .pager [data-key^=${which}]`);
    if (button) {
      button.click();
      return owner;
    }
  }
  return null;
}

async function toggle(source, owner) {
  const opens = owner.ariaExpanded === "false";
  owner.ariaExpanded = String(opens);
  if (opens) {
    const group = owner.appendChild(el("div", { role: "group", "data-label": owner.dataset.label }));
    await fill(group, (signal) => children(source, group, 0, signal));
  } else {
    owner.lastChild.remove();
  }
}

async function children(source, group, start, signal) {
  const page = await call("children", { ...source, label: group.dataset.label, start }, { signal });
  const turnTo = async (to) => {
    await fill(group, (newer) => children(source, group, to, newer));
    if (group.matches(".tree"))
      group.querySelector(ITEM)?.focus(); // there is no owner to keep the selection
    else group.previousSibling?.scrollIntoView({ block: "nearest" });
  };
  const controls = pager(page, "children", turnTo);
  const items = page.rows.map((row) => item(row, controls && page.total));
  return controls ? [controls, ...items] : items;
}

/** Make a row's item. It shows its position only among a `total` that takes several pages. */
function item(row, total) {
  const position = total && row.position ? row.position : null;
  const line = el("div.line", {}, el("span.twist"), el("span.markup", {}, markup(row)));
  if (position) line.append(el("span.position", {}, position));
  return el(
    "div",
    {
      role: "treeitem",
      tabindex: -1,
      "aria-label": line.children[1].textContent,
      "aria-selected": false,
      "aria-expanded": row.opens ? false : null,
      "aria-posinset": position,
      "aria-setsize": position && total,
      "data-label": row.label,
    },
    line,
  );
}

function markup({ kind, name, value, attributes, more, opens }) {
  const pair = ([key, text]) => [" ", painted("attribute", key), "=", painted("string", `"${text}"`)];
  if (kind === "text") return value;
  if (kind === "attribute") return pair([name, value]);
  if (kind === "comment") return painted("comment", `<!--${value}-->`);
  if (kind !== "element") return painted("comment", `<?${name} ${value}?>`);
  const end = value
    ? [painted("tag", ">"), value, painted("tag", `</${name}>`)]
    : painted("tag", opens ? ">" : "/>");
  return [painted("tag", `<${name}`), attributes.map(pair), more && " …", end];
}
