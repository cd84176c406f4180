// Suggesting document names in a field, a page at a time, since there may be very many.

import { call } from "./api.js";
import { el } from "./dom.js";
import { fill } from "./region.js";

export function suggestDocuments(input) {
  const suggest = () =>
    fill(input.list, async (signal) => {
      const { names } = await call("documents", { containing: input.value }, { signal });
      return names.map((value) => el("option", { value }));
    });
  input.addEventListener("focus", suggest);
  input.addEventListener("input", suggest);
}
