// The selected node: where it stands, its XML, and its versions.

import { call } from "./api.js";
import { xml } from "./colour.js";
import { byId, el } from "./dom.js";
import { time } from "./format.js";
import { pager } from "./pager.js";
import { fill } from "./region.js";
import { linkTo } from "./route.js";

/** Show the node that has a `label` in a `doc`, as of commit `at`. */
export function showNode(which) {
  fill(byId("node"), async (signal) => {
    const node = await call("node", which, { signal });
    const code = (text) => el("pre.code", { tabindex: 0 }, node.row.kind === "text" ? text : xml(text));
    const versions = el("div", { id: "versions" });
    const listVersions = (start) =>
      fill(versions, async () => {
        const page = await call("versions", { ...which, start }, { signal });
        const items = page.versions.map((each) => version(each, code, page.total > 1));
        return [pager(page, "versions", listVersions), el("ol.versions", {}, items)];
      });
    listVersions(0);
    return [
      el(
        "p.path.mono",
        {},
        node.path.split(/(?=\/)/).map((step) => [step, el("wbr")]),
      ),
      el("p.muted", {}, node.row.kind, node.namespace && ` in ${node.namespace}`),
      code(node.xml),
      el("h3", {}, "Versions"),
      versions,
    ];
  });
}

function version({ valid, invalid, xml: text, time: made, message }, code, showsText) {
  const commit = (number) => el("a", { href: linkTo("history", { commit: number }) }, `commit ${number}`);
  const end = invalid === null ? el("span.badge.good", {}, "live") : [" until ", commit(invalid)];
  return el(
    invalid === null ? "li.is-live" : "li",
    {},
    el("p", {}, "From ", commit(valid), end),
    message && el("p.message", {}, message),
    el("p.muted", {}, made ? time(made) : "From before the kept history"),
    showsText && text !== null && code(text),
  );
}
