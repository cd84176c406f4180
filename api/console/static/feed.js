// Following the database's commits, whichever process makes them.

import { call } from "./api.js";
import { byId, put } from "./dom.js";
import { number } from "./format.js";

const RETRY_MILLISECONDS = 3000;
const CALM_MILLISECONDS = 250; // between two redraws, however many commits there are
const listeners = [];

export const onCommit = (listener) => listeners.push(listener);

export async function follow(last) {
  showStatus("good", `commit ${number(last)}`);
  for (;;) {
    // A browser has only a few connections to a host, so a hidden tab must not hold one.
    while (document.hidden)
      await new Promise((go) => addEventListener("visibilitychange", go, { once: true }));
    const reply = await call("follow", { since: last }).catch(() => null);
    if (reply === null) {
      showStatus("bad", "disconnected");
      await pause(RETRY_MILLISECONDS);
      last = 0; // so that the next reply comes at once
      continue;
    }
    showStatus("good", `commit ${number(reply.last)}`);
    if (reply.last !== last)
      await Promise.all([...listeners.map((listener) => listener()), pause(CALM_MILLISECONDS)]);
    last = reply.last;
  }
}

export const pause = (milliseconds) => new Promise((go) => setTimeout(go, milliseconds));

function showStatus(mood, text) {
  put(byId("live"), text).className = `badge dot ${mood}`;
}
