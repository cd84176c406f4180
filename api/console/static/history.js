// The History view: a live timeline of commits, beside the selected one.

import { call } from "./api.js";
import { showCommit } from "./commit.js";
import { byId, el } from "./dom.js";
import { onCommit, pause } from "./feed.js";
import { counted, time } from "./format.js";
import { arrowsMoveIn, markCurrent } from "./lists.js";
import { empty, fill } from "./region.js";
import { commitOf, linkTo } from "./route.js";
import { suggestDocuments } from "./suggestions.js";

let isReadonly = false;
let selected = null;

export function start(about) {
  isReadonly = about.readonly;
  arrowsMoveIn(byId("timeline"));
  suggestDocuments(byId("history-doc"));
  byId("history-form").addEventListener("change", () => listFrom(byId("history-until").value));
  onCommit(() => !byId("history").hidden && list());
}

export async function show(place) {
  const wanted = commitOf(place.commit);
  if (wanted !== null) select(wanted);
  await list();
}

function select(commit) {
  if (commit !== selected) showCommit((selected = commit), isReadonly);
  markCurrent(byId("timeline"), `commit ${selected}`);
}

async function listFrom(until) {
  byId("history-until").value = until;
  await list();
  byId("timeline").scrollTop = 0;
}

async function list() {
  const [doc, until] = [byId("history-doc").value || null, commitOf(byId("history-until").value)];
  await fill(byId("timeline"), async (signal) => {
    const { entries, older } = await call("log", { doc, until }, { signal });
    // A redraw between the press and the release would swallow the click.
    while (byId("timeline").matches(":active")) await pause(50);
    if (selected === null && entries.length) select(entries[0].commit);
    const turn = (text, to) => el("button.turn", { "data-key": text, onclick: () => listFrom(to) }, text);
    return [
      until !== null && turn("Newest commits", ""),
      entries.length ? el("ol.links.timeline", {}, entries.map(entry)) : empty("No commits."),
      older !== null && turn("Older commits", older),
    ];
  });
  markCurrent(byId("timeline"), `commit ${selected}`);
}

function entry({ commit, time: made, message, documents, total }) {
  const names =
    total > documents.length ? counted(total, "document") : documents.map(([name]) => name).join(", ");
  const actions = [...new Set(documents.map(([, action]) => action))].join(", ");
  const link = el(
    "a",
    { href: linkTo("history", { commit }), "data-key": `commit ${commit}` },
    el("span.number", {}, commit),
    el(message ? "strong" : "em", {}, message || actions),
    el("span.muted", {}, names),
    el("time.muted", { datetime: made }, time(made)),
  );
  return el("li", {}, link);
}
