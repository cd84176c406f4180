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
from .search import in_label_order, label_of
from .tree import Tree

_ROWS_PER_NODE: Final = 64  # a column sparser than this is slower than asking each node


class Column(NamedTuple):
    """Rows of the paths table in document order, and the span of them that lies below each node.

    With `texts`, the labels and riders are of the parents of the text nodes that were asked for.
    """

    texts: bool
    labels: list[bytes]
    paths: list[int]
    riders: list[str | None]
    starts: Sequence[int]
    stops: Sequence[int]


def read_column(tree: Tree, start: int, parents: list[bytes], pattern: Pattern) -> Column | None:
    """For nodes on the path `start`, or None unless a few dense, indexed paths answer the pattern."""
    summary, count = tree.summary, len(parents)
    match = summary.match(start, pattern)
    texts = not match.indexed
    if len(match.paths) > (1 if texts else count) or (texts and not match.text_only):
        return None
    labels: list[bytes] = []
    paths: list[int] = []
    riders: list[str | None] = []
    low, high = min(parents), max(parents) + END
    for path in match.paths:
        prefix = summary.keys[summary.parents[path] if texts else path]
        for run, first, stop in tree.paths.slices(prefix + low, prefix + high):
            labels += map(label_of, run.keys[first:stop])
            riders += run.values[first:stop]
            if len(labels) > _ROWS_PER_NODE * count:
                return None
        paths += [path] * (len(labels) - len(paths))
    if not labels:
        return Column(False, [], [], [], [0] * count, [0] * count)
    if len(match.paths) > 1:
        labels, paths, riders = in_label_order(labels, paths, riders)
    if len(labels) == count and all(map(bytes.startswith, labels, parents)) and len(set(parents)) == count:
        return Column(texts, labels, paths, riders, range(count), range(1, count + 1))
    starts = list(map(bisect_left, repeat(labels), parents))
    stops = list(map(bisect_left, repeat(labels), map(add, parents, repeat(END)), starts))
    return Column(texts, labels, paths, riders, starts, stops)
