// The diagram of versions: a column for each commit, a lane for each node, and a bar from valid to invalid.
// A transaction's horizon is a vertical line, and it sees the bars that the line crosses.

import { el } from "./dom.js";
import { withoutFirstPositions } from "./format.js";

export function spans({ commits, lanes, transactions }) {
  const drawn = transactions.filter(({ state, loss }) => state === "active" || state === "waiting" || loss);
  const losses = transactions.filter(({ loss }) => loss?.commit);
  const heading = (column, ...text) => el("div.heading", { "--from": column, "aria-hidden": true }, text);
  const diagram = el(
    "div.spans",
    {
      tabindex: 0,
      role: "group",
      "aria-label": "Each node's versions",
      "--commits": commits.length,
      "--lanes": lanes.length,
    },
    heading(0, el("h2", {}, "Versions")),
    commits.map(({ commit, by }) => heading(commit, el("strong", {}, `commit ${commit}`), " ", by)),
    heading(commits.length + 1, "Not committed"),
    lanes.map((lane, index) => laneOf(lane, index, commits.length, losses)),
    drawn.map(horizon),
  );
  return [diagram, legend()];
}

function laneOf({ path, versions, written }, index, last, losses) {
  const shown = withoutFirstPositions(path);
  const beaten = ({ valid }) =>
    losses.filter(({ loss }) => loss.commit === valid && `${path}/`.startsWith(`${loss.path}/`));
  return el(
    "div.lane",
    { role: "group", "aria-label": shown, "--lane": index },
    el("code.name", { title: path }, shown),
    versions.map((version) => bar(version, last, beaten(version))),
    el("div.written", { "--from": last + 1 }, written.map(write)),
  );
}

function bar({ valid, invalid, value, seen }, last, losers) {
  const span = `valid ${valid}, ${invalid === null ? "live" : `invalid ${invalid}`}`;
  const label = `${value}: ${span}${seen.length ? `, seen by ${seen.join(" and ")}` : ""}`;
  return el(
    invalid === null ? "div.version.is-live" : "div.version",
    { role: "img", "aria-label": label, title: label, "--from": valid, "--to": invalid ?? last + 1 },
    el("strong", {}, value),
    el("span.muted", {}, span),
    seen.map((name) => el("span.chip", { "data-tx": name }, name)),
    losers.map(({ name }) => el("span.badge.bad", {}, `${name} lost to this`)),
  );
}

function write({ by, value }) {
  const text = value === null ? el("em", {}, "deleted") : el("strong", {}, value);
  return el("span.write", { "data-tx": by }, el("span.chip", {}, by), text);
}

function horizon({ name, horizon: commit, loss }) {
  const place = { "data-tx": name, "--from": commit, "aria-hidden": true };
  return el(loss ? "div.horizon.lost" : "div.horizon", place, el("span.chip", {}, name));
}

function legend() {
  const keys = {
    ended: "an ended version",
    live: "a live version",
    upright: "a horizon: its transaction sees what it crosses, or its own write",
    dashed: "a private write",
  };
  const key = ([kind, text]) => el("span", {}, el(`i.${kind}`), text);
  return el("p.legend", { "aria-hidden": true }, Object.entries(keys).map(key));
}
