"""One pattern from many nodes at once: a single pass over the paths table, split by label."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence
from itertools import repeat
from operator import add
from typing import Final

from ..storage.labels import END
from ..storage.pattern import Pattern
from ..storage.tuples import NamedTuple
from .tree import Tree

_ROWS_PER_NODE: Final = 100  # a column sparser than this is slower than asking each node


class Column(NamedTuple):
    """Rows of the paths table, and the span of them that lies below each node.

    With `texts`, the rows are the parents of the text nodes that were asked for.
    """

    path: int
    texts: bool
    keys: list[bytes]
    riders: list[str | None]
    starts: Sequence[int]
    stops: Sequence[int]


def read_column(tree: Tree, start: int, parents: list[bytes], pattern: Pattern) -> Column | None:
    """For elements on the path `start`, or None unless one dense, indexed path answers the pattern."""
    summary, count = tree.summary, len(parents)
    match = summary.match(start, pattern)
    if not match.paths:
        return Column(0, False, [], [], [0] * count, [0] * count)
    if len(match.paths) > 1 or not (match.indexed or match.text_only):
        return None
    (path,) = match.paths
    prefix = summary.keys[path if match.indexed else summary.parents[path]]
    lows = [prefix + label for label in parents]
    keys: list[bytes] = []
    riders: list[str | None] = []
    for run, first, stop in tree.paths.slices(min(lows), max(lows) + END):
        keys += run.keys[first:stop]
        riders += run.values[first:stop]
        if len(keys) > _ROWS_PER_NODE * count:
            return None
    if len(keys) == count and all(map(bytes.startswith, keys, lows)) and len(set(lows)) == count:
        return Column(path, not match.indexed, keys, riders, range(count), range(1, count + 1))
    starts = list(map(bisect_left, repeat(keys), lows))
    stops = list(map(bisect_left, repeat(keys), map(add, lows, repeat(END)), starts))
    return Column(path, not match.indexed, keys, riders, starts, stops)
