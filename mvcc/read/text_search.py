"""Text search: the nodes whose string value contains some text, in one pass and in bounded memory.

    sieve    A run stores its values as UTF-8, so one whose bytes lack the text is never decoded.
    join     The value of an element with children spans rows, so each run's texts are put end to end.
    column   A few paths are quicker to read from the paths table, which includes their short values.
    lookup   The values table has the attributes that equal a text, and often all the other nodes that do.

The first two read the nodes table past the run cache, which one search of a collection would flush.
No read is reported, so this is only for transactions without an observer.
"""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import accumulate, compress, repeat
from operator import contains, eq
from typing import Final

from ...storage import labels
from ...storage.model import ATTRIBUTE, ELEMENT, NO_NAME, TEXT
from ...storage.pattern import Pattern
from ...storage.summary import INDEXED, Match, Summary
from ..scan import scan
from .collection import PathsWith
from .omitted import may_omit
from .search import Found, with_value
from .tree import Tree

_FEW_PATHS: Final = 32
_FOLDS_TO: Final = {"i": "İı", "k": "\u212a", "s": "ſ"}  # all that is not ASCII, but is so in another case


class Needle:
    """A text to look for, which is not empty. In ASCII, it may stand for `any_case` of itself.

    A node may have to be `equal` to it. Elements that only contain it may still be found then.
    """

    __slots__ = ("_encoded", "_lookalikes", "_search", "any_case", "equal", "text")

    def __init__(self, text: str, *, any_case: bool = False, equal: bool = False) -> None:
        self.text = text = text.lower() if any_case else text
        self.any_case = any_case
        self.equal = equal
        self._encoded = text.encode(errors="surrogatepass")
        if any_case:
            self._search = re.compile(re.escape(text), re.IGNORECASE).search
            self._lookalikes = [char.encode() for letter in set(text) for char in _FOLDS_TO.get(letter, "")]

    def may_be_in(self, payload: bytes) -> bool:
        if self.any_case:
            return self._encoded in payload.lower() or any(char in payload for char in self._lookalikes)
        return self._encoded in payload

    def marks(self, texts: Iterable[str]) -> Iterable[object]:
        """Mark as true the texts that contain it."""
        if self.any_case:
            return map(self._search, texts)
        return map(eq if self.equal else contains, texts, repeat(self.text))

    def find(self, text: str, start: int) -> int:
        if not self.any_case:
            return text.find(self.text, start)
        return found.start() if (found := self._search(text, start)) else -1


def containing(
    tree: Tree, pattern: Pattern, needle: Needle, paths_with: PathsWith | None, *, leaves: bool = False
) -> Iterator[list[Found]]:
    """Yield, some at a time and in order, the pattern's matches from the document node that contain a text.

    They must all be elements, all attributes or all text nodes. With `leaves`, elements that have child
    elements may be left out. `paths_with` is for the needle's text, if that must be equal.
    """
    summary = tree.summary
    match = summary.match(0, pattern)
    if not match.paths:
        return
    (kind,), known = pattern.steps[-1].test.kinds, tree.known
    if needle.equal and (kind == ATTRIBUTE or not may_omit(known, kind, [needle.text])):
        holders = paths_with(known) if paths_with and known else None
        yield sorted(_looked_up(tree, match, kind, needle.text, holders))
    elif len(match.paths) <= _FEW_PATHS and pattern.steps[-1].test.local:
        yield _in_column(tree, match, needle)
    elif kind != ELEMENT:
        yield from _in_rows(tree, match.paths.__contains__, needle)
    elif not leaves and any(summary.parents[path] in match.paths for path in _paths_of(summary, INDEXED)):
        yield _in_joined_texts(tree, match, needle)
    else:
        yield _in_leaves(tree, match, needle)


def _looked_up(tree: Tree, match: Match, kind: int, text: str, holders: list[int] | None) -> Iterator[Found]:
    """Yield the matches that equal a text by the values table, where only `holders` have it, if given."""
    summary = tree.summary
    for holder in range(1, len(summary)) if holders is None else holders:
        path = summary.find(holder, TEXT, NO_NAME) if kind == TEXT else holder
        if path in match.paths:
            for label in with_value(tree, holder, b"", text):
                if kind == TEXT:
                    yield next(tree.content(label))
                else:
                    yield label, holder, text if kind == ATTRIBUTE else None


def _paths_of(summary: Summary, kinds: frozenset[int]) -> Iterator[int]:
    """Yield the paths of the children of some kinds."""
    return compress(range(len(summary)), map((kinds - {ATTRIBUTE}).__contains__, summary.kinds))


def _in_column(tree: Tree, match: Match, needle: Needle) -> list[Found]:
    found: list[Found] = []
    for path in match.paths:
        key = tree.summary.keys[path]
        for run, start, stop in tree.paths.slices(key, key + labels.END):
            keys, included = run.keys[start:stop], run.values[start:stop]
            texts: Iterable[str] = included
            if None in included:  # one at a time, since nested elements could take many times their size
                texts = (tree.string(k[3:], path) if v is None else v for k, v in zip(keys, included))
            found += [(k[3:], path, v) for k, v in compress(zip(keys, included), needle.marks(texts))]
    return sorted(found) if len(match.paths) > 1 else found


def _in_rows(tree: Tree, is_wanted: Callable[[int], bool], needle: Needle) -> Iterator[list[Found]]:
    for run, start, stop in scan(tree.nodes, needle.may_be_in):
        places = list(compress(range(start, stop), map(is_wanted, run.tags[start:stop])))
        marks = needle.marks(map(run.values.__getitem__, places))
        if found := [(run.keys[at], run.tags[at], run.values[at]) for at in compress(places, marks)]:
            yield found


def _in_leaves(tree: Tree, match: Match, needle: Needle) -> list[Found]:
    """Search elements with no child elements. Only a comment or an instruction can split their text."""
    summary, found = tree.summary, {}
    parents = summary.parents
    texts = {path for path in _paths_of(summary, frozenset({TEXT})) if parents[path] in match.paths}
    for rows in _in_rows(tree, texts.__contains__, needle):
        found.update({labels.parent(label): parents[path] for label, path, _ in rows})
    for path in _paths_of(summary, INDEXED - {ELEMENT}):
        if (holder := parents[path]) in match.paths:
            key = summary.keys[path]
            for label in {labels.parent(row[0][3:]) for row in tree.paths.rows(key, key + labels.END)}:
                is_leaf = all(summary.kinds[child[1]] != ELEMENT for child in tree.content(label))
                if is_leaf and needle.find(tree.string(label, holder), 0) >= 0:
                    found[label] = holder
    return [(label, found[label], None) for label in sorted(found)]


def _in_joined_texts(tree: Tree, match: Match, needle: Needle) -> list[Found]:
    """Find each occurrence in the document's text. Every element around both of its ends contains it."""
    parents, is_text = tree.summary.parents, [kind == TEXT for kind in tree.summary.kinds]
    size, seen = len(needle.text), dict[bytes, int]()
    carried: list[tuple[bytes, int, str]] = []  # the last texts so far, cut to less than the needle's length
    for run, start, stop in scan(tree.nodes):
        places = list(compress(range(start, stop), map(is_text.__getitem__, run.tags[start:stop])))
        texts = [row[2] for row in carried]
        texts += map(run.values.__getitem__, places)
        rows = _TextRows(carried, run.keys, run.tags, places)
        if (at := needle.find(joined := "".join(texts), 0)) >= 0:
            ends = list(accumulate(map(len, texts)))
            while at >= 0:
                first = bisect_right(ends, at)
                (label, path), last = rows[first], rows[bisect_right(ends, at + size - 1)][0]
                while path:
                    label, path = labels.parent(label), parents[path]
                    if last.startswith(label):
                        if label in seen:
                            break
                        seen[label] = path
                at = needle.find(joined, ends[first])  # a later start in this text ends no earlier
        carried, wanted = [], size - 1
        for at in reversed(range(len(texts))):
            if wanted <= 0:
                break
            carried.insert(0, (*rows[at], texts[at][-wanted:]))
            wanted -= len(texts[at])
    return [(label, seen[label], None) for label in sorted(seen) if seen[label] in match.paths]


class _TextRows:
    """The label and path of the texts carried over from earlier runs, and then of those in a run."""

    __slots__ = ("_carried", "_keys", "_places", "_tags")

    def __init__(
        self, carried: Sequence[Found], keys: Sequence[bytes], tags: Sequence[int], places: list[int]
    ) -> None:
        self._carried, self._keys, self._tags, self._places = carried, keys, tags, places

    def __getitem__(self, at: int) -> tuple[bytes, int]:
        if at < len(self._carried):
            return self._carried[at][:2]
        row = self._places[at - len(self._carried)]
        return self._keys[row], self._tags[row]
