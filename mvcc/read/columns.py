"""Columns: many nodes of one tree as parallel lists, and the steps that lead from all of them at once.

Asking each of 10,000 people for a name costs ten times as much as one pass over the names in the paths
table, split by label. Nothing here makes a node object unasked, and nothing here reports a read.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import accumulate, chain, groupby, repeat
from operator import add, attrgetter, itemgetter, sub
from typing import Any, Final

from ...storage.accelerator import accelerated
from ...storage.cdata import CData
from ...storage.keys import path_of
from ...storage.labels import END, FIRST
from ...storage.model import ATTRIBUTE, ELEMENT, TEXT
from ...storage.pattern import ANY_NODE, NodeTest, Pattern, Step
from ...storage.pattern import pattern as make_pattern
from ...storage.summary import Match, Summary
from ...storage.tuples import NamedTuple
from . import search
from .node import StoredNode
from .search import climbed, label_of
from .tree import Tree

ROWS_PER_NODE: Final = 128  # with more below each node, a loop's own cost is small, and stopping early pays
_SPARE_ROWS: Final = 4096
_RARELY: Final = 32  # strings that need the nodes table are read beforehand if one row in this many has one

_path_key_of: Final = itemgetter(slice(3))


class TooManyRowsError(Exception):
    """A step leads to so many rows that each node is better asked by itself."""


class Spans(NamedTuple):
    """Where a step leads: from row `i`, to the rows of `column` from `starts[i]` up to `stops[i]`."""

    column: Column
    starts: Sequence[int]
    stops: Sequence[int]

    def rows(self) -> Iterable[int]:
        return chain.from_iterable(map(range, self.starts, self.stops))

    def total(self) -> int:
        return sum(self.stops) - sum(self.starts)


class Column:
    """Nodes in any order. A key is a path key and a label, and a value is as `StoredNode.value`.

    `path` is the path of all the nodes if they share one and their keys ascend, and otherwise None. `listed`
    says that the values come from the paths table, which therefore has none of those that are missing.
    """

    __slots__ = ("keys", "listed", "path", "tree", "values")

    def __init__(
        self, tree: Tree, keys: list[bytes], values: list[Any], path: int | None = None, listed: bool = False
    ) -> None:
        self.listed = listed
        self.tree = tree
        self.keys = keys
        self.values = values
        self.path = path

    def part(self, start: int, stop: int) -> Column:
        return Column(self.tree, self.keys[start:stop], self.values[start:stop], self.path, self.listed)

    def take(self, rows: Iterable[int]) -> Column:
        """Return some of the rows, which must ascend."""
        rows = list(rows)
        keys, values = map(self.keys.__getitem__, rows), map(self.values.__getitem__, rows)
        return Column(self.tree, list(keys), list(values), self.path, self.listed)

    def node(self, row: int) -> StoredNode:
        key = self.keys[row]
        return StoredNode(self.tree, key[3:], self.path or path_of(key), self.values[row])

    def nodes(self, start: int = 0, stop: int | None = None) -> list[Any]:
        keys = self.keys[start:stop]
        paths = repeat(self.path) if self.path else map(path_of, keys)
        return list(map(StoredNode, repeat(self.tree), map(label_of, keys), paths, self.values[start:stop]))

    def string(self, row: int) -> str:
        value = self.values[row]
        if value is None:
            value = self.tree.string(self.keys[row][3:], path_of(self.keys[row]))
        return str(value)

    def strings(self) -> Any:
        """Return the string values, for subscripts and slices. If many need the nodes table, they wait."""
        values = self.values
        missing = irregular_rows(values)
        if len(missing) * _RARELY > len(values) and self._fetch_included():
            missing = irregular_rows(values := self.values)
        if len(missing) * _RARELY > len(values):
            return LazyList(self.string)
        if missing:
            values = values[:]
            for row in missing:
                values[row] = self.string(row)
        return values

    def _fetch_included(self) -> bool:
        """Take the values from the paths table, for nodes that were found in another way."""
        if self.listed or self.path is None or self.tree.summary.kinds[self.path] not in (ELEMENT, ATTRIBUTE):
            return False
        keys, values = _rows(self.tree, self.path, self.keys, None)
        self.values, self.listed = list(map(values.__getitem__, split_by_parent(keys, self.keys)[0])), True
        return True

    def by_path(self, function: Callable[[int], Any]) -> list[Any]:
        """Return a function of each node's path."""
        if self.path:
            return [function(self.path)] * len(self.keys)
        path_keys = list(map(_path_key_of, self.keys))
        return list(map({key: function(path_of(key)) for key in set(path_keys)}.__getitem__, path_keys))

    def is_flat(self) -> bool:
        """Say whether the paths alone show that no node is below another."""
        if self.path:
            return True
        paths, parents = set(map(path_of, set(map(_path_key_of, self.keys)))), self.tree.summary.parents
        above: set[int] = set()
        for path in paths:
            while path and (path := parents[path]) not in above:
                above.add(path)
        return above.isdisjoint(paths)

    def below(self, pattern: Pattern) -> Spans:
        """Return what a pattern reaches from each node, in document order."""
        tree, keys, most = self.tree, self.keys, ROWS_PER_NODE * len(self.keys) + _SPARE_ROWS
        if self.path is not None and keys:
            return _below(self, self.path, pattern, most)
        values = dict(zip(keys, self.values))
        distinct = sorted(values)  # which puts the nodes of each path together
        found = Column(tree, [], [])
        starts: list[int] = []
        stops: list[int] = []
        while len(starts) < len(distinct):
            path_key, before = distinct[len(starts)][:3], len(found.keys)
            own = distinct[len(starts) : bisect_left(distinct, path_key + END)]
            group = Column(tree, own, list(map(values.__getitem__, own)), path := path_of(path_key))
            part = _below(group, path, pattern, most - before)
            found.path = None if before else part.column.path
            found.keys += part.column.keys
            found.values += part.column.values
            starts += map(before.__add__, part.starts)
            stops += map(before.__add__, part.stops)
        if distinct == keys:
            return Spans(found, starts, stops)
        places = list(map(dict(zip(distinct, range(len(distinct)))).__getitem__, keys))
        return Spans(found, list(map(starts.__getitem__, places)), list(map(stops.__getitem__, places)))

    def reached(self, pattern: Pattern, *, ordered: bool) -> Column:
        """Return all that a pattern reaches, in document order. `ordered` says that the nodes are in it."""
        spans = self.below(pattern)
        found = spans.column
        if self.path is not None and spans.total() == len(found.keys):
            return found
        if self.path is not None or (ordered and self.is_flat()):
            return found.take(spans.rows())
        rows = {found.keys[row][3:]: row for row in spans.rows()}
        return found.take(map(rows.__getitem__, sorted(rows)))

    def above(self, axis: str, test: NodeTest) -> Spans:
        """Return each node's parent or ancestors, as far as they pass the test, in document order."""
        steps = self.by_path(partial(_steps_up, self.tree.summary, axis, test))
        ends = [0, *accumulate(map(len, steps))]
        if ends[-1] > ROWS_PER_NODE * len(steps) + _SPARE_ROWS:
            raise TooManyRowsError
        keys = []
        for key, wanted in zip(self.keys, steps):
            for levels, path_key in wanted:
                keys += climbed([key[3:]], levels, path_key)
        return Spans(Column(self.tree, keys, [None] * len(keys)), ends[:-1], ends[1:])

    def reached_above(self, axis: str, test: NodeTest) -> Column:
        """Return the distinct parents or ancestors that pass the test, in document order."""
        found: dict[bytes, set[bytes]] = {}
        for path_key, keys in groupby(self.keys if self.path else sorted(self.keys), _path_key_of):
            own = list(map(label_of, keys))
            for levels, above in _steps_up(self.tree.summary, axis, test, path_of(path_key)):
                found.setdefault(above, set()).update(climbed(own, levels, above))
        parts = [
            Column(self.tree, sorted(keys), [None] * len(keys), path_of(key)) for key, keys in found.items()
        ]
        return merged(parts) if parts else Column(self.tree, [], [])

    def siblings(self, test: NodeTest, *, reverse: bool) -> Spans:
        """Return each node's following or preceding siblings that pass the test."""
        kinds = self.tree.summary.kinds
        if not all(self.by_path(lambda path: path and kinds[path] != ATTRIBUTE)):
            raise TooManyRowsError  # those have no siblings, which the nodes know best
        found, starts, stops = self.above("parent", ANY_NODE).column.below(make_pattern(Step("child", test)))
        theirs, own = repeat(list(map(label_of, found.keys))), map(label_of, self.keys)
        if reverse:
            return Spans(found, starts, list(map(bisect_left, theirs, own, starts, stops)))
        return Spans(found, list(map(bisect_right, theirs, own, starts, stops)), stops)


class LazyList:
    """A stand-in for a list, whose entries are worked out when they are asked for."""

    __slots__ = ("_entry",)

    def __init__(self, entry: Callable[[int], Any]) -> None:
        self._entry = entry

    def __getitem__(self, at: int | slice) -> Any:
        return list(map(self._entry, range(at.start, at.stop))) if type(at) is slice else self._entry(at)


def columns_of(nodes: Sequence[Any], most: int) -> list[Column] | None:
    """Return a column for each stretch of nodes of one tree, if all are stored and `most` will do."""
    if set(map(type, nodes)) != {StoredNode}:
        return None
    stretches = [(tree, list(stretch)) for tree, stretch in groupby(nodes, attrgetter("tree"))]
    if len(stretches) > most:
        return None
    columns = []
    for tree, own in stretches:
        found, paths, values = (list(map(attrgetter(field), own)) for field in ("label", "path", "value"))
        columns.append(column_from(tree, (found, paths, values), ordered=False))
    return columns


def column_from(tree: Tree, matches: search.Matches, *, ordered: bool = True) -> Column:
    found, paths, values = matches
    keys = list(map(add, map(tree.summary.keys.__getitem__, paths), found))
    is_plain = paths and paths.count(paths[0]) == len(paths)
    if is_plain and (ordered or all(map(bytes.__lt__, keys, keys[1:]))):
        return Column(tree, keys, values, paths[0])
    return Column(tree, keys, values)


def select(tree: Tree, match: Match, parent: bytes) -> Column:
    """`search.select`, as a column."""
    if not (match.indexed and len(match.paths) == 1):
        return column_from(tree, search.select(tree, match, parent))
    (path,) = match.paths
    return Column(tree, *_rows(tree, path, [tree.summary.keys[0] + parent], None), path, True)


def _steps_up(summary: Summary, axis: str, test: NodeTest, path: int) -> list[tuple[int, bytes]]:
    """Return how many levels up, and on which path key, an upward axis finds each node, the highest first."""
    found, top = [], 1 if axis == "parent" else summary.depths[path]
    for levels in range(min(top, summary.depths[path]) + 1):
        if (levels or axis.endswith("self")) and test.matches(summary.kinds[path], summary.names[path]):
            found.append((levels, summary.keys[path]))
        path = summary.parents[path]
    return found[::-1]


def _below(parents: Column, path: int, pattern: Pattern, most: int) -> Spans:
    """`Column.below`, for ascending nodes on one path, of which none can be below another."""
    tree, summary, count = parents.tree, parents.tree.summary, len(parents.keys)
    match = summary.match(path, pattern)
    if summary.kinds[path] > ELEMENT and path in match.paths:
        return Spans(parents, range(count), range(1, count + 1))
    if summary.kinds[path] > ELEMENT or not match.paths:
        return Spans(Column(tree, [], []), [0] * count, [0] * count)
    if not (match.indexed or match.text_only) or len(match.paths) > count + 1:
        return _one_by_one(parents, match, most)
    parts = []
    for below in match.paths:
        holder = summary.parents[below] if match.text_only else below
        part = Column(tree, *_rows(tree, holder, parents.keys, most), holder, True)
        if len(match.paths) == 1 or len(part.keys) > count:
            spans = _compact(Spans(part, *split_by_parent(part.keys, parents.keys)))
            part = spans.column
        parts.append(_texts(part, below) if match.text_only else part)
        if (most := most - len(part.keys)) < 0:
            raise TooManyRowsError
    if len(parts) == 1 and (not match.text_only or all(part.values)):
        return Spans(parts[0], spans.starts, spans.stops)
    whole = merged(parts)
    return Spans(whole, *split_by_parent(whole.keys, parents.keys))


def _rows(tree: Tree, path: int, parents: list[bytes], most: int | None) -> tuple[list[bytes], list[Any]]:
    """Read the rows of a path that lie below some nodes, and maybe others. Runs between them are skipped."""
    table, prefix, above = tree.paths, tree.summary.keys[path], parents[0][:3]
    keys: list[bytes] = []
    values: list[Any] = []
    at, low, crowded = 0, prefix + parents[0][3:], 0
    while True:
        run = table.run(low)
        ends_here = run.high.startswith(prefix)
        beyond = bisect_left(parents, above + run.high[3:], at + 1) if ends_here else len(parents)
        high = prefix + parents[beyond - 1][3:] + END
        start = bisect_left(run.keys, low)
        stop = bisect_left(run.keys, high, start)
        keys += run.keys[start:stop]
        values += run.values[start:stop]
        if most is not None and beyond == at + 1 and (crowded := crowded + stop - start) > most:
            raise TooManyRowsError
        if high > run.high:
            at, low = beyond - 1, run.high
        elif beyond < len(parents):
            at, low = beyond, prefix + parents[beyond][3:]
        else:
            return keys, values


def _compact(spans: Spans) -> Spans:
    """Drop the rows that are in no span, if they are most."""
    if spans.total() * 2 >= len(spans.column.keys):
        return spans
    ends = [0, *accumulate(map(sub, spans.stops, spans.starts))]
    return Spans(spans.column.take(spans.rows()), ends[:-1], ends[1:])


def _texts(holders: Column, path: int) -> Column:
    """Return the text children of some elements. One with an included value has just that text."""
    tree, prefix = holders.tree, holders.tree.summary.keys[path]
    if all(holders.values):
        return Column(tree, relabelled(holders.keys, prefix, FIRST), holders.values, path)
    found, kinds = Column(tree, [], [], path), tree.summary.kinds
    for key, included in zip(holders.keys, holders.values):
        if included:
            found.keys.append(prefix + key[3:] + FIRST)
            found.values.append(included)
        elif included is None:
            for label, child, value in tree.content(key[3:]):
                if kinds[child] == TEXT:
                    found.keys.append(prefix + label)
                    found.values.append(value)
    return found


def merged(parts: list[Column]) -> Column:
    """Return the rows of several columns in document order."""
    filled = [part for part in parts if part.keys]
    if len(filled) < 2:
        return (filled or parts)[0]
    keys = [*chain.from_iterable(part.keys for part in filled)]
    whole = Column(parts[0].tree, keys, [*chain.from_iterable(part.values for part in filled)])
    return whole.take(sorted(range(len(keys)), key=list(map(label_of, keys)).__getitem__))


def _one_by_one(parents: Column, match: Match, most: int) -> Spans:
    found: search.Matches = [], [], []
    ends = [0]
    for key in parents.keys:
        for whole, part in zip(found, search.select(parents.tree, match, key[3:])):
            whole.extend(part)  # type: ignore[attr-defined]
        ends.append(len(found[0]))
        if ends[-1] > most:
            raise TooManyRowsError
    return Spans(column_from(parents.tree, found), ends[:-1], ends[1:])


@accelerated
def split_by_parent(keys: list[bytes], parents: list[bytes]) -> tuple[list[int], list[int]]:
    """Return where the keys at or below each parent start and stop. Both ascend by label."""
    count, own, lows = len(parents), list(map(label_of, keys)), list(map(label_of, parents))
    if len(keys) == count and all(map(bytes.startswith, own, lows)):
        return list(range(count)), list(range(1, count + 1))
    starts = list(map(bisect_left, repeat(own), lows))
    return starts, list(map(bisect_left, repeat(own), map(add, lows, repeat(END)), starts))


@accelerated
def relabelled(keys: list[bytes], path_key: bytes, suffix: bytes) -> list[bytes]:
    """Return the keys with another path key, and with more at the end of their labels."""
    return [path_key + key[3:] + suffix for key in keys]


@accelerated
def irregular_rows(values: list[Any]) -> list[int]:
    """Return the places of the values that are no plain strings."""
    if set(map(type, values)).isdisjoint((type(None), CData)):
        return []
    return [row for row, value in enumerate(values) if type(value) is not str]
