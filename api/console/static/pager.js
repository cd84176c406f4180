// Controls for a long list: turn a page, or jump to any position.

import { el } from "./dom.js";
import { number } from "./format.js";

/** Give controls for a page with `start`, `size` and `total`, unless it is the only one. */
export function pager({ start, size, total }, noun, turnTo) {
  if (start === 0 && total <= size) return null;
  const end = Math.min(start + size, total);
  // Unlike `disabled`, `aria-disabled` lets a button keep the focus when the list's end is reached.
  const button = (text, label, to, can) =>
    el(
      "button.quiet",
      {
        type: "button",
        "aria-label": `${label} page of ${noun}`,
        "aria-disabled": !can,
        "data-key": `${label} ${noun}`,
        onclick: () => can && turnTo(to),
      },
      text,
    );
  const position = el("input", {
    type: "number",
    required: true,
    min: 1,
    max: total,
    value: start + 1,
    "aria-label": `Go to a position among the ${noun}`,
    "data-key": `position ${noun}`,
    "--digits": String(total).length,
  });
  const jump = (event) => {
    event.preventDefault();
    turnTo(position.valueAsNumber - 1);
  };
  return el(
    "form.pager",
    { onsubmit: jump },
    button("«", "First", 0, start > 0),
    button("‹", "Previous", Math.max(0, start - size), start > 0),
    position,
    el("span", {}, `– ${number(end)} of ${number(total)}`),
    button("›", "Next", start + size, end < total),
    button("»", "Last", Math.floor((total - 1) / size) * size, end < total),
  );
}
