// Filling a part of the page from the server, and showing what went wrong in its place.

import { Failure } from "./api.js";
import { el, keepingFocus, put } from "./dom.js";
import { sentence } from "./format.js";

const pending = new WeakMap();

/** Put what `make(signal)` gives into a region. A newer call for the same region stops an older one. */
export async function fill(region, make) {
  pending.get(region)?.abort();
  const controller = new AbortController();
  pending.set(region, controller);
  region.setAttribute("aria-busy", "true");
  let content;
  try {
    content = await make(controller.signal);
  } catch (error) {
    if (error.name === "AbortError") return;
    content = problem(error);
  }
  if (controller.signal.aborted) return;
  keepingFocus(region, () => put(region, content));
  region.removeAttribute("aria-busy");
}

/** Show a failure. Any other exception is a fault in the page, and goes on to the browser's console. */
export function problem(error, ...more) {
  if (!(error instanceof Failure)) throw error;
  return el(
    "div.notice.bad",
    { role: "alert" },
    el("p", {}, error.code && el("strong.mono", {}, `${error.code} `), sentence(error.message)),
    error.hint && el("p.muted", {}, sentence(error.hint)),
    more,
  );
}

export const empty = (text) => el("p.empty", {}, text);
