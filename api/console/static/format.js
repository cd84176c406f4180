// Numbers, times and paths, as the console writes them.

export const number = (value) => value.toLocaleString("en");

export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

export const time = (iso) => new Date(iso).toLocaleString([], { dateStyle: "medium", timeStyle: "medium" });

export const duration = (seconds) =>
  seconds < 1 ? `${(seconds * 1000).toFixed(1)} ms` : `${seconds.toFixed(2)} s`;

/** Begin with a capital, unless the text begins with a URL, a file or a name such as xs:integer. */
export const sentence = (text) =>
  text.replace(/^[a-z](?=[a-z']*[,;:]?(\s|$))/, (first) => first.toUpperCase());

export const withoutFirstPositions = (text) => text.replaceAll("[1]", "");
