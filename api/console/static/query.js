// The Query view: run a statement, page through its result, show its plan, or commit it as an update.

import { call } from "./api.js";
import { shownDocument } from "./browse.js";
import { xml } from "./colour.js";
import { announce, byId, el } from "./dom.js";
import { markError, redraw, startEditor, statement } from "./editor.js";
import { counted, duration, number } from "./format.js";
import { pager } from "./pager.js";
import { empty, fill, problem } from "./region.js";
import { commitOf, linkTo } from "./route.js";
import { suggestDocuments } from "./suggestions.js";

let isReadonly = false;
let job = null; // the name of what is running

export function start(about) {
  isReadonly = about.readonly;
  startEditor();
  suggestDocuments(byId("query-doc"));
  byId("query-form").addEventListener("submit", run);
  byId("explain").addEventListener("click", explain);
  byId("stop").addEventListener("click", stop);
  byId("query").addEventListener("keydown", (event) => {
    if (event.key === "Escape") stop();
    if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) run(event);
  });
}

/** Until there is a statement, the context is the document that was browsed, or the only one. */
export async function show() {
  if (statement()) return;
  const field = byId("query-doc");
  field.value = shownDocument() ?? field.value;
  const { names } = await call("documents").catch(() => ({ names: [] }));
  if (names.length === 1 && document.activeElement !== field) field.value ||= names[0];
}

/** The job's own request tells what came of it. It may still be on its way, so ask until it is found. */
async function stop() {
  const wanted = job;
  while (job && job === wanted) {
    const reply = await call("stop", { job }).catch(() => null);
    if (reply?.stopped !== 0) return;
  }
}

/** Perform an operation that Stop can stop, and show its reply, or its error at its place. */
function perform(operation, fields, render) {
  if (job) return null;
  redraw();
  return fill(byId("result"), async () => {
    job = crypto.randomUUID();
    byId("stop").disabled = false;
    try {
      return render(await call(operation, fields, { job }));
    } catch (error) {
      const point = () => statement() === fields.text && markError(error.line, error.column);
      if (!error.code || !error.line) return problem(error);
      if (error.module) {
        return problem(
          error,
          el("p", {}, `In module ${error.module}, line ${error.line}, column ${error.column}`),
        );
      }
      point();
      return problem(
        error,
        el("button.link", { onclick: point }, `Line ${error.line}, column ${error.column}`),
      );
    } finally {
      job = null;
      byId("stop").disabled = true;
    }
  });
}

async function run(event) {
  event.preventDefault();
  const [text, doc, at] = [statement(), byId("query-doc").value || null, commitOf(byId("query-at").value)];
  await perform("query", { text, doc, at }, (reply) =>
    reply.updating ? offer(text, doc, at) : result(reply),
  );
  byId("result").scrollTop = 0;
}

function explain() {
  perform("plan", { text: statement() }, ({ plan }) => {
    announce("The plan is shown.");
    return [el("div.summary", {}, el("strong", {}, "Plan")), el("pre.plan", {}, plan)];
  });
}

function result(first, page = first) {
  const turnTo = async (start) => {
    await fill(byId("result"), async (signal) =>
      result(first, await call("page", { result: first.result, start }, { signal })),
    );
    byId("result").scrollTop = 0;
  };
  const facts = `in ${duration(first.seconds)}, as of commit ${number(first.commit)}`;
  announce(`${counted(page.total, "item")} ${facts}`);
  return [
    el(
      "div.summary",
      {},
      el("strong", {}, counted(page.total, "item")),
      el("span.muted.grow", {}, facts),
      pager(page, "items", turnTo),
    ),
    first.hint && el("p.notice.warn", {}, first.hint),
    page.total
      ? el(
          "ol.items",
          {},
          page.items.map((each, index) => item(each, page.start + index + 1, first.commit)),
        )
      : empty("The result is the empty sequence."),
  ];
}

function item({ type, text, xml: isXml, doc, label }, position, at) {
  const link = { href: linkTo("browse", { doc, at, node: label }), title: "Show it in the tree" };
  return el(
    "li",
    {},
    el("span.position", {}, number(position)),
    el("pre", {}, isXml ? xml(text) : text),
    el("span.origin", {}, el("span.muted", {}, type), doc !== undefined && el("a", link, doc)),
  );
}

/** Offer to commit an updating statement, which has not been run. */
function offer(text, doc, at) {
  const refusal = (why) => el("p.notice.warn", { role: "alert" }, `This statement is an update, ${why}.`);
  if (isReadonly) return refusal("and the console is read-only");
  if (at !== null) return refusal("which cannot change the past. Clear “As of commit”");
  const message = el("input.grow", { placeholder: "A message for the log", "aria-label": "Message" });
  const commit = (event) => {
    event.preventDefault();
    if (statement() !== text || (byId("query-doc").value || null) !== doc)
      run(event); // ask anew
    else perform("update", { text, doc, message: message.value || null }, committed);
  };
  return el(
    "form.notice.warn",
    { onsubmit: commit },
    el("p", { role: "alert" }, el("strong", {}, "This statement is an update."), " It has not been run."),
    el("div.actions", {}, message, el("button.primary", { id: "commit-update" }, "Run and commit")),
  );
}

function committed({ commit, hint }) {
  const warning = hint && el("p.notice.warn", {}, hint);
  if (commit === null) return [el("p.notice", { role: "alert" }, "The update changed nothing."), warning];
  const link = el("a", { href: linkTo("history", { commit }) }, `commit ${commit}`);
  return [el("p.notice.good", { role: "alert" }, "Updated in ", link, "."), warning];
}
