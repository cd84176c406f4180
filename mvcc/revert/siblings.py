"""Splicing one region of today's siblings: taking out what a commit added, and putting back what it removed.

Siblings are read as one sequence of nodes and characters, since text has merged wherever a node went away.
"""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from ...storage import labels
from ...storage.labels import END
from ..read.tree import NodeRow, Tree
from .states import States, is_text, row_at, size_of
from .timeline import Region

Point = tuple[bytes, int]  # a sibling's label, and how many of its places lie before the point


class Piece(NamedTuple):
    """A node, or some characters of a text."""

    tree: Tree
    row: NodeRow
    start: int
    stop: int

    @property
    def is_text(self) -> bool:
        return is_text(self.tree, self.row)

    @property
    def is_whole(self) -> bool:
        return self.stop - self.start == size_of(self.tree, self.row)

    @property
    def text(self) -> str:
        return self.row[2][self.start : self.stop]


class Splice(NamedTuple):
    region: Region
    removed: list[bytes]
    added: dict[bytes, list[Piece]]  # by new label: a node, or the pieces of a text
    originals: dict[bytes, Piece]  # for an added text, the one from before the commit that it equals


def splice(
    states: States,
    region: Region,
    returning: dict[Point, list[Piece]],
    cuts: defaultdict[bytes, list[tuple[int, int]]],
    old_texts: list[NodeRow],
) -> Splice:
    """Put pieces back at some points of today's siblings, and cut some ranges out of those."""
    now = states.now
    arrivals: defaultdict[bytes, defaultdict[int, list[Piece]]] = defaultdict(lambda: defaultdict(list))
    for (label, offset), group in returning.items():
        arrivals[label][offset] = group
    pieces = arrivals.pop(b"", {0: []})[0]
    window = _window(now, region, arrivals.keys() | cuts.keys())
    for row in window:
        gone, back = cuts[row[0]], arrivals[row[0]]
        bounds = sorted({0, size_of(now, row), *back, *(bound for cut in gone for bound in cut)})
        for start, stop in pairwise(bounds):
            pieces += back[start]
            if not any(low <= start < high for low, high in gone):
                pieces.append(Piece(now, row, start, stop))
        pieces += back[bounds[-1]]
    nodes: list[list[Piece]] = []
    for piece in pieces:
        if nodes and (last := nodes[-1][-1]).row is piece.row and last.stop == piece.start:
            nodes[-1][-1] = last._replace(stop=piece.stop)
        elif nodes and piece.is_text and nodes[-1][0].is_text:
            nodes[-1].append(piece)
        else:
            nodes.append([piece])

    kept = [
        first.row[0] if first.tree is now and first.is_whole and not rest else None for first, *rest in nodes
    ]
    chosen, originals = _labels(states, region, nodes, kept, old_texts)
    new = {label: node for label, node, old in zip(chosen, nodes, kept) if old is None}
    return Splice(region, sorted({row[0] for row in window}.difference(kept)), new, originals)


def _beside(tree: Tree, label: bytes, *, forward: bool) -> Iterator[NodeRow]:
    region = Region.of(label)
    if forward:
        return tree.children(label + END, region.high)
    return tree.children_backward(region.parent, region.low, label)


def _window(tree: Tree, region: Region, touched: set[bytes]) -> list[NodeRow]:
    """Return some siblings in order, with their neighbours up to an untouched one that is not a text."""
    rows = {label: row for label in touched if (row := row_at(tree, label))}
    for label in touched:
        for forward in False, True:
            for row in _beside(tree, label, forward=forward):
                if row[0] in touched:
                    break
                rows[row[0]] = row
                if not is_text(tree, row):
                    break
    return sorted(rows.values())


def _labels(
    states: States,
    region: Region,
    nodes: list[list[Piece]],
    kept: list[bytes | None],
    old_texts: list[NodeRow],
) -> tuple[list[bytes], dict[bytes, Piece]]:
    """Label the nodes that are not `kept`. Each gets a label that it has had, if that lies in its place."""
    final, chosen = states.timeline.final, kept.copy()
    olds = sorted((final(row[0], True), row) for row in old_texts)
    originals: dict[bytes, Piece] = {}

    def vacancies() -> Iterator[tuple[int, bytes, bytes]]:
        """Yield each unlabelled node's index, and the nearest labels on each side."""
        rights, left = [region.high], region.low
        for label in reversed(chosen):
            rights.append(label or rights[-1])
        for at in range(len(chosen)):
            if chosen[at] is None:
                yield at, left, rights[len(chosen) - at]
            left = chosen[at] or left

    for at, left, right in vacancies():
        if not nodes[at][0].is_text and left < (label := final(nodes[at][0].row[0])) < right:
            chosen[at] = label
    for at, left, right in vacancies():
        wanted = []
        if nodes[at][0].is_text:
            text = "".join(piece.text for piece in nodes[at])
            for label, row in olds[bisect_right(olds, (left + END,)) : bisect_right(olds, (right,))]:
                if row[2] == text:
                    originals[label] = Piece(states.before, row, 0, len(text))
                    wanted.append(label)
                    break
            wanted += [final(piece.row[0], True) for piece in nodes[at]]
        chosen[at] = next((label for label in wanted if left < label < right), None) or labels.between(
            region.parent + region.prefix,
            None if left == region.low else left,
            None if right == region.high else right,
            states.timeline.horizon,
        )
    return [label for label in chosen if label], originals
