// Numbers, times and paths, as the console writes them.

export const number = (value) => value.toLocaleString("en");

export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

export const time = (iso) => new Date(iso).toLocaleString([], { dateStyle: "medium", timeStyle: "medium" });

export const duration = (seconds) =>
  seconds < 1 ? `${(seconds * 1000).toFixed(1)} ms` : `${seconds.toFixed(2)} s`;

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export const withoutFirstPositions = (text) => text.replaceAll("[1]", "");
