"""The three states of a document that undoing a commit compares."""

from __future__ import annotations

from typing import NamedTuple

from ...storage import labels
from ...storage.model import TEXT
from ..read.node import StoredNode
from ..read.tree import NodeRow, Tree
from ..read.xdm import location
from .timeline import Dependency, Timeline


def is_text(tree: Tree, row: NodeRow) -> bool:
    return tree.summary.kinds[row[1]] == TEXT


def size_of(tree: Tree, row: NodeRow) -> int:
    """Return how many places a node takes among its siblings: one, or one for each character of a text."""
    return len(row[2]) if is_text(tree, row) else 1


def row_at(tree: Tree, label: bytes) -> NodeRow | None:
    found = tree.row(label)
    return found and (label, *found)


class States(NamedTuple):
    before: Tree
    after: Tree
    now: Tree
    timeline: Timeline

    def current(self, label: bytes, kind: int) -> NodeRow | None:
        """Return today's row with a final label. That of a first child may have gone to a text since."""
        row = row_at(self.now, label)
        return row if row and self.now.summary.kinds[row[1]] == kind else None

    def dependency(self, label: bytes, commit: int | None = None) -> Dependency:
        """Return the error for a final label, with the node's place now or, if it is gone, back then."""
        timeline = self.timeline
        path = next(
            location(StoredNode(tree, known, row[0]))
            for above in labels.lineage(label)
            for tree, known in ((self.now, above), (self.after, timeline.original(above)))
            if (row := tree.row(known))
        )
        return Dependency(path, commit or timeline.last_change(label))
