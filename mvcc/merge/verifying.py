"""Making sure that an edited document exports as the file that was checked in, without exporting it."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import compress, count

from ...storage.model import ELEMENT, NAMESPACE
from ...storage.spelling.notes import TOKEN, Token
from ..read.exact import habits_of
from ..read.tree import Tree
from ..write.buffer import WriteBuffer
from .comparison import Comparison
from .outline import Outline


def is_written_as_new(tree: Tree, comparison: Comparison) -> bool:
    """Say whether a document that was the old outline, until this transaction, now exports as the new one.

    Only the subtree that holds all the edits and all the differences is read.
    """
    old, new = comparison.old, comparison.new
    if tree.summary.habits is None or new.habits != habits_of(tree):
        return False
    root = _changed_subtree(tree, comparison)
    stored, first = Outline.of_tree(tree, old.labels[root]), int(root > 0)
    rows = slice(root, old.subtree(root).stop + comparison.shift)
    if (
        stored.values[first:] != new.values[rows]
        or stored.shapes[first:] != new.shapes[rows]
        or stored.spellings[first:] != new.spellings[rows]
    ):
        return False

    def counterpart(at: int) -> tuple[Outline, int]:
        if root <= at < rows.stop:
            return stored, at - root + first
        return old, at if at < root else at - comparison.shift

    return all(_tag_labels(new, at) == _tag_labels(*counterpart(at)) for at in _interleaved(new))


def _changed_subtree(tree: Tree, comparison: Comparison) -> int:
    """Return the lowest old node that lies above every row or note that was written or that differs."""
    old = comparison.old
    buffers = [table for table in (tree.nodes, tree.notes) if isinstance(table, WriteBuffer)]
    written = [key for buffer in buffers for key in buffer.changes]
    row = comparison.front - 1
    while row > 0 and not (
        old.subtree(row).stop >= comparison.back_start
        and old.kind(row) == ELEMENT
        and all(key.startswith(old.labels[row]) for key in written)
    ):
        row = old.parent(row)
    return max(row, 0)


def _interleaved(side: Outline) -> Iterator[int]:
    """Yield the elements with a declaration among their attributes, whose labels say where it stands."""
    for at in compress(count(), side.spellings) if side.summary.declaring else ():
        if side.kind(at) == NAMESPACE and any(
            kind == TOKEN and Token(*note).position for kind, note in side.spellings[at]
        ):
            yield side.parent(at)


def _tag_labels(side: Outline, element: int) -> list[bytes]:
    return [side.labels[row][len(side.labels[element]) :] for row in side.in_tag(element)]
