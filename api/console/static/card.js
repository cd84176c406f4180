// One transaction of the sandbox: its steps, its EB list, what it sees, its sets and locks, and why it lost.

import { xml, xquery } from "./colour.js";
import { el } from "./dom.js";
import { sentence, withoutFirstPositions } from "./format.js";

const MOODS = { active: "info", waiting: "warn", committed: "good", aborted: "bad", new: "plain" };
const COMMANDS = ["begin", "commit", "abort"];
const drafts = new Map(); // what is typed and not yet run, which must outlive a redraw

/** Draw a transaction. `step(text)` takes a step in it, and with null the next of its script. */
export function card(tx, picture, step) {
  const isOpen = tx.state === "active";
  const button = (text, label, can) =>
    el(
      "button",
      {
        "aria-label": `${label} ${tx.name}`,
        "aria-disabled": !can,
        "data-key": `${label} ${tx.name}`,
        onclick: () => can && step(text),
      },
      label,
    );
  return el(
    "section.card.transaction",
    { "aria-label": tx.name, "data-tx": tx.name, "data-state": tx.state },
    el(
      "header",
      {},
      el("h2.chip", {}, tx.name),
      el(`span.badge.${MOODS[tx.state]}`, {}, tx.state === "new" ? "not begun" : tx.state),
      el("span.grow"),
      button(null, "Step", tx.script.length > 0 && tx.state !== "waiting"),
      button("begin", "Begin", !isOpen && tx.state !== "waiting"),
      button("commit", "Commit", isOpen),
      button("abort", "Abort", isOpen || tx.state === "waiting"),
    ),
    el(
      "ol.steps",
      { "aria-label": `Steps of ${tx.name}`, tabindex: 0 },
      tx.steps.map((each) => taken(each, tx.wait)),
      tx.script.map((text, index) => planned(text, index === 0 && picture.next === tx.name)),
    ),
    prompt(tx, step),
    el("div.facts", {}, tx.wait && waiting(tx.wait), tx.loss && loss(tx, picture), facts(tx, picture)),
  );
}

export function outcomeOf({ result, error }, wait) {
  if (error) return error.message;
  return result ?? `waits for ${wait.for.join(" and ")}`;
}

const statement = (text) =>
  el("code", {}, COMMANDS.includes(text) ? el("span.keyword", {}, text) : xquery(text));

function taken(step, wait) {
  const lost = { ConflictError: "conflict", DeadlockError: "deadlock" }[step.error?.type];
  const mood = step.error ? "bad" : step.result === null ? "warn" : "plain";
  const outcome = `${step.waited && mood !== "warn" ? "waited, then " : ""}${lost ?? outcomeOf(step, wait)}`;
  return el(
    "li.taken",
    {},
    el("span.order", {}, step.number),
    statement(step.text),
    el(`span.outcome.${mood}`, {}, outcome),
  );
}

function planned(text, isNext) {
  const marker = el("span.order", {}, el("span.unseen", {}, isNext ? "Next:" : "To come:"));
  return el(isNext ? "li.planned.next" : "li.planned", {}, marker, statement(text));
}

function prompt({ name }, step) {
  const input = el("input.mono", {
    value: drafts.get(name),
    placeholder: "Type a query or an update, and press Enter",
    "aria-label": `A statement for ${name}`,
    "data-key": `statement ${name}`,
    autocomplete: "off",
    spellcheck: false,
    oninput: () => drafts.set(name, input.value),
  });
  const onsubmit = (event) => {
    event.preventDefault();
    drafts.delete(name);
    if (input.value.trim()) step(input.value);
  };
  return el("form.prompt", { onsubmit }, input);
}

const path = (text) => el("code", {}, withoutFirstPositions(text));

function waiting(wait) {
  const lock = [
    "It needs ",
    wait.modes.length ? `the ${wait.modes.join("+")} lock` : "a lock",
    " on ",
    path(wait.path),
  ];
  return el("p.notice.warn", {}, el("strong", {}, `Waiting for ${wait.for.join(" and ")}. `), lock, ".");
}

function loss({ loss: { rivals, message, commit } }, { commits }) {
  const winners = rivals ?? commits.filter((each) => each.commit === commit).map(({ by }) => by);
  const toWhom = winners.length ? ` to ${winners.join(" and ")}` : "";
  const title = `Lost${toWhom}${rivals ? " in a deadlock" : ""}. `;
  const why = `${sentence(withoutFirstPositions(message))}${rivals ? ", as the youngest in the cycle" : ""}.`;
  return el("p.notice.bad.loss", {}, el("strong", {}, title), why);
}

function facts(tx, { protocol, protocols, commits }) {
  if (tx.state === "new") return el("p.empty", {}, `${tx.name} gets its EB list when it begins.`);
  const words = (text) => el("span.muted", {}, text);
  const entry = (kind, what, at) =>
    el(at === tx.loss?.path ? "li.spoiled" : "li", {}, kind(what), " ", path(at));
  const list = (entries, kind) =>
    entries.length
      ? el(
          "ul",
          {},
          entries.map(([what, at]) => entry(kind, what, at)),
        )
      : words("empty");
  const modes = (held) => held.map((mode) => el("span.mode", {}, mode));
  const isOver = tx.state === "committed" || tx.state === "aborted";
  const noLocks =
    protocol === "lockx" ? (isOver ? "released" : "none yet") : `${protocols[protocol]} takes none`;
  const rows = {
    "EB list": ebList(tx, commits),
    [isOver ? "Saw" : "Sees"]: el("code", {}, xml(tx.sees)),
    "Read set": tx.reads ? list(tx.reads, words) : words(`${protocols[protocol]} keeps none`),
    "Write set": list(tx.writes, words),
    Locks: tx.locks.length ? list(tx.locks, modes) : words(noLocks),
  };
  const row = ([term, value]) => [el("dt", {}, term), el("dd", { "data-fact": term }, value)];
  return el("dl", {}, Object.entries(rows).map(row));
}

function ebList({ horizon, own }, commits) {
  const listed = commits.map(({ commit }) => commit).filter((commit) => commit <= horizon || commit === own);
  const concurrent = commits.filter(({ commit }) => commit > horizon && commit < (own ?? Infinity));
  return [
    listed.map((commit) => el(commit === own ? "span.commit.own" : "span.commit", {}, commit)),
    concurrent.length > 0 &&
      el("span.muted", {}, `lacks ${concurrent.map(({ commit }) => commit).join(", ")}`),
  ];
}
