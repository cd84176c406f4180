// The Browse view: the documents, one's tree, and the selected node.

import { call } from "./api.js";
import { byId, el, put } from "./dom.js";
import { onCommit } from "./feed.js";
import { arrowsMoveIn, markCurrent } from "./lists.js";
import { showNode } from "./node.js";
import { pager } from "./pager.js";
import { empty, fill } from "./region.js";
import { commitOf, goTo, linkTo } from "./route.js";
import { tree } from "./tree.js";

let shown = null; // the document, the commit that it is read at, and the label of the tree's top node
let names = []; // in the page of documents

export function start() {
  arrowsMoveIn(byId("documents"));
  byId("document-filter").addEventListener("input", () => listDocuments(0));
  byId("browse-form").addEventListener("submit", (event) => event.preventDefault());
  byId("browse-at").addEventListener("change", ({ target }) =>
    goTo("browse", { ...shown, at: target.value }),
  );
  byId("refresh").addEventListener("click", () => show(shown));
  // The tree is not redrawn by itself, as it would close under the user's hands.
  onCommit(() => (byId("refresh").hidden = !shown || shown.at !== null));
}

export const shownDocument = () => shown?.doc;

export async function show(place) {
  const at = commitOf(place.at);
  const isSameState = shown?.at === at && byId("refresh").hidden;
  if (isSameState && shown.doc === (place.doc ?? shown.doc) && shown.node === place.node) return;
  const wanted = (shown = { doc: place.doc, at, node: place.node });
  byId("browse-at").value = at ?? "";
  if (!isSameState || !names.includes(place.doc)) {
    byId("refresh").hidden = true;
    await listDocuments(0, place.doc);
    if (shown !== wanted) return;
  }
  shown.doc ??= names[0];
  markCurrent(byId("documents"), `document ${shown.doc}`);
  byId("documents").querySelector("[aria-current]")?.scrollIntoView({ block: "nearest" });
  showTree();
}

async function listDocuments(start, showing = null) {
  const [{ at }, containing] = [shown, byId("document-filter").value];
  await fill(byId("documents"), async (signal) => {
    const listed = await call("documents", { at, containing, start, showing }, { signal });
    names = listed.names;
    if (!listed.total) return empty(containing ? "No name contains that." : "No documents.");
    const items = names.map((doc) => documentItem(doc, at));
    return [pager(listed, "documents", listDocuments), el("ul.links", {}, items)];
  });
  byId("documents").scrollTop = 0;
  markCurrent(byId("documents"), `document ${shown.doc}`);
}

function documentItem(doc, at) {
  const cut = doc.lastIndexOf("/") + 1;
  const link = { href: linkTo("browse", { doc, at }), title: doc, "data-key": `document ${doc}` };
  return el("li", {}, el("a", link, el("span.muted", {}, doc.slice(0, cut)), el("span", {}, doc.slice(cut))));
}

function showTree() {
  const { doc, at, node } = shown;
  put(byId("document-name"), doc);
  fill(byId("node"), () => empty("Select a node to see its path, its XML and its versions."));
  fill(byId("tree"), async (signal) => {
    if (doc === undefined) return empty("There is nothing to show. Add documents with `snaxdb load`.");
    const top = node ? await call("node", { doc, at, label: node }, { signal }) : null;
    const above =
      top &&
      el(
        "p.above",
        {},
        el("span.mono.grow", {}, top.path),
        el("a", { href: linkTo("browse", { doc, at, node: top.parent }) }, "Parent"),
        el("a", { href: linkTo("browse", { doc, at }) }, "Whole document"),
      );
    return [above, await tree({ doc, at }, top?.row, (label) => showNode({ doc, at, label }), signal)];
  });
}
