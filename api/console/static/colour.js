// Syntax colours. Text is only cut into spans, so a wrong guess changes a colour and nothing else.

import { el } from "./dom.js";

const KEYWORDS =
  `after as ascending at before by case catch collation construction copy declare default delete
  descending else every first for function group if import in insert instance into last let modify namespace
  node nodes of order rename replace return satisfies some switch then to try typeswitch value variable where
  with and or div idiv mod eq ne lt le gt ge`.split(/\s+/);

const XML = /(?<comment><!--.*?(?:-->|$)|<\?.*?(?:\?>|$))|(?<markup><[^>]*>?)/gs;
const TAG = /(?<tag>^<\/?[^\s/>]*|\/?>$)|(?<string>"[^"]*"?)|(?<attribute>[^\s="/>]+)/g;
const XQUERY = new RegExp(
  [
    String.raw`(?<comment>\(:.*?(?::\)|$))`,
    String.raw`(?<string>"[^"]*"|'[^']*')`,
    String.raw`(?<attribute>[$@][\p{L}_][\p{L}\d_.-]*)`,
    String.raw`(?<tag></?[\p{L}_][\p{L}\d_.:-]*>?|/>)`,
    String.raw`(?<keyword>(?<![\w/:.-])(?:${KEYWORDS.join("|")})(?![\w:./\[(-]))`,
    String.raw`(?<number>(?<![\w.-])\d+(?:\.\d+)?)`,
  ].join("|"),
  "gsu",
);

/** Cut a text into [kind, text] pairs, where the kind is the name of the group that matched, or null. */
function* tokens(text, pattern) {
  let at = 0;
  for (const match of text.matchAll(pattern)) {
    yield [null, text.slice(at, match.index)];
    yield Object.entries(match.groups).find(([, part]) => part !== undefined);
    at = match.index + match[0].length;
  }
  yield [null, text.slice(at)];
}

export const painted = (kind, text) => (kind ? el(`span.${kind}`, {}, text) : text);

export const xqueryTokens = (text) => [...tokens(text, XQUERY)];

export const xquery = (text) => xqueryTokens(text).map((token) => painted(...token));

export const xml = (text) =>
  [...tokens(text, XML)]
    .flatMap(([kind, part]) => (kind === "markup" ? [...tokens(part, TAG)] : [[kind, part]]))
    .map((token) => painted(...token));
