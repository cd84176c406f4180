// Lists of links that are one stop for Tab, with the arrow keys moving within them.

const MOVES = {
  ArrowDown: (links, at) => links[at + 1],
  ArrowUp: (links, at) => links[at - 1],
  Home: (links) => links[0],
  End: (links) => links.at(-1),
};

export function arrowsMoveIn(region) {
  region.addEventListener("keydown", (event) => {
    const links = [...region.querySelectorAll("li > a")];
    const at = links.indexOf(event.target);
    if (at < 0 || !MOVES[event.key]) return;
    event.preventDefault();
    MOVES[event.key](links, at)?.focus();
  });
}

/** Mark the link with a `data-key` as the current one. Tab stops there, or else at the first. */
export function markCurrent(region, key) {
  const links = [...region.querySelectorAll("li > a")];
  const current = links.find((link) => link.dataset.key === key);
  for (const link of links) {
    link.ariaCurrent = link === current ? "true" : null;
    link.tabIndex = link === (current ?? links[0]) ? 0 : -1;
  }
}
