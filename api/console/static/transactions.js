// The Transactions view. Each move goes to the sandbox, whose reply is the whole picture, and is drawn anew.

import { call } from "./api.js";
import { card, outcomeOf } from "./card.js";
import { announce, byId, el, keepingFocus, put } from "./dom.js";
import { problem } from "./region.js";
import { spans } from "./spans.js";

let picture = null;
let moves = Promise.resolve(); // they are made in order, however quickly keys are pressed

export function start() {
  byId("next-step").addEventListener("click", nextStep);
  byId("reset").addEventListener("click", () => reset({}));
  byId("add-transaction").addEventListener("click", () => move("add"));
  addEventListener("keydown", (event) => {
    const isPlain = !(event.ctrlKey || event.metaKey || event.altKey || event.target.matches("input"));
    if (event.key.toLowerCase() === "n" && isPlain && !byId("transactions").hidden) nextStep();
  });
}

export const show = () => move("state");

const nextStep = () => move("step", () => picture?.next && {});

const reset = (choice) =>
  move("reset", () => ({ scenario: picture.scenario, protocol: picture.protocol, ...choice }));

/** Make a move, unless `fields`, which is asked when its turn comes, gives none. */
function move(operation, fields = () => ({})) {
  moves = moves.then(async () => {
    const given = fields();
    if (!given) return;
    byId("stage").setAttribute("aria-busy", "true");
    try {
      const before = picture;
      picture = await call(`sandbox/${operation}`, given);
      put(byId("refusal"));
      keepingFocus(byId("transactions"), draw);
      if (operation === "step") announce(news(before));
    } catch (error) {
      put(byId("refusal"), problem(error));
    } finally {
      byId("stage").removeAttribute("aria-busy");
    }
  });
}

function draw() {
  const { rule, story, transactions } = picture;
  put(byId("scenarios"), segments("scenario", picture.scenarios));
  put(byId("protocols"), segments("protocol", picture.protocols));
  byId("next-step").setAttribute("aria-disabled", !picture.next);
  byId("add-transaction").hidden = !picture.room;
  const verdict =
    rule &&
    el(
      `span.badge.dot.${rule.holds ? "good" : "bad"}`,
      { id: "rule" },
      `The rule ${rule.holds ? "holds" : "is broken"}: ${rule.text}`,
    );
  put(byId("story"), el("p.grow", {}, story), verdict);
  const scrollTop = byId("spans").firstChild?.scrollTop;
  const diagram = put(byId("spans"), spans(picture)).firstChild;
  diagram.scrollTo(diagram.scrollWidth, scrollTop); // to the newest commit
  const step = (name, text) => move("step", () => ({ name, text }));
  put(
    byId("cards"),
    transactions.map((each) => card(each, picture, (text) => step(each.name, text))),
  );
  for (const list of byId("cards").querySelectorAll(".steps")) {
    const taken = [...list.querySelectorAll(".taken")].at(-1);
    list.scrollTop = (taken?.offsetTop ?? 0) - list.clientHeight / 2;
  }
}

function segments(field, titles) {
  return Object.entries(titles).map(([key, title]) => {
    const onclick = () => reset({ [field]: key });
    return el("button", { "aria-pressed": key === picture[field], "data-key": key, onclick }, title);
  });
}

/** Say what a move led to, in every transaction whose last step it changed. */
function news(before) {
  const told = ({ name, steps, wait }) =>
    steps.length ? `${name}, ${steps.at(-1).text}: ${outcomeOf(steps.at(-1), wait)}.` : "";
  const known = before.transactions.map(told);
  return picture.transactions
    .map(told)
    .filter((text) => !known.includes(text))
    .join(" ");
}
