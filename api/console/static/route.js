// The URL's fragment names a view and its place in it, such as #browse?doc=site&at=4.

export function linkTo(view, place = {}) {
  const given = Object.entries(place).filter(([, value]) => (value ?? "") !== "");
  return `#${view}${given.length ? "?" : ""}${new URLSearchParams(given)}`;
}

export function goTo(view, place) {
  location.hash = linkTo(view, place);
}

export function currentRoute() {
  const [view, query] = location.hash.slice(1).split(/\?(.*)/s);
  return { view, place: Object.fromEntries(new URLSearchParams(query)) };
}

/** A commit's number from a place or a field, or null for the newest. */
export const commitOf = (text) => (/^\d+$/.test(text ?? "") ? Number(text) : null);
