// One commit: its diff for each document or for a module, and reverting it.

import { call } from "./api.js";
import { change } from "./change.js";
import { confirmed } from "./confirm.js";
import { byId, el, put } from "./dom.js";
import { counted, time } from "./format.js";
import { pager } from "./pager.js";
import { empty, fill, problem } from "./region.js";
import { linkTo } from "./route.js";

const OPEN_AT_FIRST = 3; // documents, if the commit has no more than that; otherwise only one

export function showCommit(commit, isReadonly, start = 0) {
  fill(byId("commit"), async (signal) => {
    const entry = await call("commit", { commit, start }, { signal });
    const outcome = el("div");
    const button = { id: "revert", disabled: isReadonly, onclick: () => revert(entry, outcome) };
    const isOpen = (index) => index === 0 || entry.total <= OPEN_AT_FIRST;
    const reach = entry.modules.length ? "1 module" : counted(entry.total, "document");
    return [
      el(
        "header",
        {},
        el("h2", {}, entry.message || `Commit ${commit}`),
        el("p.muted", {}, `Commit ${commit} · ${time(entry.time)} · ${reach}`),
        el("button", { ...button, title: isReadonly ? "The console is read-only" : null }, "Revert…"),
      ),
      outcome,
      !entry.total && !entry.modules.length && empty("This commit changed no document."),
      entry.modules.map(moduleDiff),
      pager(entry, "documents", (to) => showCommit(commit, isReadonly, to)),
      entry.documents.map(([doc, action], index) => documentDiff(commit, doc, action, isOpen(index), signal)),
    ];
  });
}

async function revert({ commit, total }, outcome) {
  const reach = total ? ` to ${counted(total, "document")}` : "";
  const text = `A new commit will undo its changes${reach}, and keep later work.`;
  if (!(await confirmed(`Revert commit ${commit}?`, text, "Revert"))) return;
  const link = (number, words) => el("a", { href: linkTo("history", { commit: number }) }, words);
  fill(outcome, async () => {
    try {
      const { commit: made } = await call("revert", { commit });
      const told = made ? ["Reverted in ", link(made, `commit ${made}`), "."] : "There was nothing to undo.";
      return el("p.notice.good", { role: "alert" }, told);
    } catch (error) {
      const later = error.commit && link(error.commit, `See commit ${error.commit}.`);
      return problem(error, later && el("p", {}, "Nothing was changed. ", later));
    }
  });
}

function moduleDiff([name, changes]) {
  const summary = el("summary", {}, el("span.mono", {}, name), el("span.badge.update", {}, "module"));
  const body = el("div", {}, changes.length ? changes.map(change) : empty("No line changed."));
  return el("div.document", {}, el("details.card", { open: true }, summary, body));
}

/** A document's part of a commit. Its diff is fetched when it is first opened. */
function documentDiff(commit, doc, action, open, signal) {
  const body = el("div");
  const load = (region, start) =>
    fill(region, async () => {
      const { changes, next } = await call("diff", { commit, doc, start }, { signal });
      const rest = el("div");
      if (next !== null) put(rest, el("button.turn", { onclick: () => load(rest, next) }, "More changes"));
      return changes.length ? [changes.map(change), rest] : empty("No node changed.");
    });
  const summary = el("summary", {}, el("span.mono", {}, doc), el(`span.badge.${action}`, {}, action));
  const details = el("details.card", { open }, summary, body);
  details.addEventListener("toggle", () => load(body, 0), { once: true });
  const [at, when] = action === "drop" ? [commit - 1, "before"] : [commit, "as of"];
  const browse = el("a.state", { href: linkTo("browse", { doc, at }) }, `Browse ${when} this commit`);
  return el("div.document", {}, details, browse);
}
