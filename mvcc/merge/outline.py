"""Outlines: a whole document in memory, as columns, whether it comes from the store or from a file.

A subtree is a slice of each column, so subtrees are compared and hashed without a Python step for each node.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import compress, count
from typing import Any, Final

from ...storage import accelerator
from ...storage.cdata import CData
from ...storage.labels import CONTENT, END, parent
from ...storage.load.shredder import RowSink
from ...storage.model import ATTRIBUTE, DOCTYPE, NAMESPACE, TEXT, Name
from ...storage.records import pack, unpack
from ...storage.spelling.habits import Habits
from ...storage.spelling.notes import DEFAULTED, ENTITY, HABITS, SUFFIXES, TOKEN, Reference, Token
from ...storage.spelling.writer import Writer
from ...storage.summary import Summary
from ..read.exact import habits_of
from ..read.tree import Tree
from ..write.placing import Verbatim
from ..write.spelling import Spelling

if accelerator.ENABLED:
    from ...storage.accelerator._c import unpack_rows

_WHITESPACE: Final = " \t\r\n"
_BLOCK: Final = 128  # rows


class Outline:
    """A document's rows, after one for the document node. A node is named by the index of its row."""

    def __init__(self, summary: Summary) -> None:
        self.summary = summary
        self.habits = Habits()
        self.labels: list[bytes] = [b""]
        self.paths: list[int] = [0]
        self.values: list[str] = [""]
        self.shapes: list[int] = []  # a hash of depth, kind and name, which holds across documents
        self.spellings: list[Spelling] = []
        self._notes: list[tuple[bytes, int, Any]] = []

    @classmethod
    def of_tree(cls, tree: Tree) -> Outline:
        outline = cls(tree.summary)
        for run, start, stop in tree.nodes.slices():
            outline.add(run.keys[start:stop], run.tags[start:stop], run.values[start:stop])
        outline.add_notes(list(tree.notes.rows()))
        return outline._finish(habits_of(tree))

    @classmethod
    def of_source(cls, feed: Callable[[RowSink], None], habits: Sequence[Any] | None) -> Outline:
        """Parse a source, with notes that fit a stored document's `habits`."""
        outline = cls(Summary())
        outline.summary.habits = habits
        feed(outline)
        return outline._finish(Habits(*outline.summary.habits or ()))

    def add(self, labels: Sequence[bytes], paths: Sequence[int], values: Sequence[str]) -> None:
        self.labels += labels
        self.paths += paths
        self.values += values

    def add_block(self, block: bytes) -> None:
        self.add(*unpack_rows(block, unpack))

    def add_notes(self, notes: Sequence[tuple[bytes, int, Any]]) -> None:
        self._notes += notes

    def _finish(self, habits: Habits) -> Outline:
        summary, self.habits = self.summary, habits
        shapes = list(map(hash, zip(summary.depths, summary.kinds, summary.names)))
        self.shapes = list(map(shapes.__getitem__, self.paths))
        self.spellings = [()] * len(self.paths)
        spellings = self.spellings
        for key, kind, value in self._notes:
            if kind != HABITS:
                spellings[bisect_left(self.labels, key.removesuffix(SUFFIXES[kind]))] += normal(
                    [(kind, value)]
                )
        self._notes = []
        if CData in set(map(type, self.values)):  # an edit keeps sections in a note, and a load in the value
            for at in compress(count(), [type(value) is CData for value in self.values]):
                spellings[at] = with_sections(spellings[at], self.values[at])
        return self

    def kind(self, at: int) -> int:
        return self.summary.kinds[self.paths[at]]

    def name(self, at: int) -> Name:
        return self.summary.names[self.paths[at]]

    def subtree(self, at: int) -> slice:
        return slice(at, bisect_left(self.labels, self.labels[at] + END, at))

    def in_tag(self, at: int) -> range:
        """Return an element's namespace declarations and attributes."""
        return range(at + 1, bisect_left(self.labels, self.labels[at] + CONTENT, at))

    def children(self, at: int) -> list[int]:
        labels, found = self.labels, []
        child, stop = self.in_tag(at).stop, self.subtree(at).stop
        while child < stop:
            found.append(child)
            end, near = labels[child] + END, child + _BLOCK
            child = bisect_left(labels, end, child, near if near < stop and labels[near] >= end else stop)
        return found

    def shared_ends(self, nodes: list[int], other: Outline, others: list[int]) -> tuple[int, int]:
        """Count some of the siblings at the start and at the end of two lists that are equal and spelt alike.

        Rows are compared a block at a time, so a small edit in a long list costs no step for each sibling.
        Neither count ends at a blank, whose partner depends on the nodes on both sides of it.
        """
        if not nodes or not others:
            return 0, 0
        start, stop = nodes[0], self.subtree(nodes[-1]).stop
        first, last = others[0], other.subtree(others[-1]).stop
        most, front, back = min(stop - start, last - first) - _BLOCK, 0, 0
        while front <= most and self._shares_block(start + front, other, first + front):
            front += _BLOCK
        while front + back <= most and self._shares_block(stop - back - _BLOCK, other, last - back - _BLOCK):
            back += _BLOCK
        head = max(bisect_left(nodes, start + front) - 1, 0)
        tail = len(nodes) - bisect_left(nodes, stop - back)
        head -= head > 0 and self.is_blank(nodes[head - 1])
        tail -= tail > 0 and self.is_blank(nodes[-tail])
        return head, tail

    def _shares_block(self, at: int, other: Outline, there: int) -> bool:
        here, yonder = slice(at, at + _BLOCK), slice(there, there + _BLOCK)
        return (
            self.values[here] == other.values[yonder]
            and self.shapes[here] == other.shapes[yonder]
            and self.spellings[here] == other.spellings[yonder]
        )

    def is_blank(self, at: int) -> bool:
        return self.summary.kinds[self.paths[at]] == TEXT and not self.values[at].strip(_WHITESPACE)

    def has_running_text(self, at: int) -> bool:
        return any(self.kind(row) == TEXT and not self.is_blank(row) for row in self.children(at))

    def is_layout(self, at: int) -> bool:
        """Say whether a node is indentation: a blank line break beside a node, outside preserved space."""
        if not self.is_blank(at) or "\n" not in self.values[at]:
            return False
        element = bisect_left(self.labels, parent(self.labels[at]), 0, at)
        is_alone = self.in_tag(element).stop == at == self.subtree(element).stop - 1
        return not is_alone and not self._preserves_space(element)

    @cached_property
    def _space_paths(self) -> set[int]:
        return {path for path, name in enumerate(self.summary.names) if str(name) == "xml:space"}

    def _preserves_space(self, element: int) -> bool:
        while element and self._space_paths:
            for row in self.in_tag(element):
                if self.paths[row] in self._space_paths:
                    return self.values[row] == "preserve"
            element = bisect_left(self.labels, parent(self.labels[element]), 0, element)
        return False

    def is_defaulted(self, at: int) -> bool:
        return any(kind == DEFAULTED for kind, _ in self.spellings[at])

    def doctype(self) -> str:
        return "".join(self.values[at] for at in self.children(0) if self.kind(at) == DOCTYPE)

    def text(self) -> str:
        kinds = self.summary.kinds
        return "".join([value for path, value in zip(self.paths, self.values) if kinds[path] == TEXT])

    def fingerprint(self, at: int) -> int:
        rows = self.subtree(at)
        return hash((*self.shapes[rows], *self.values[rows]))

    def ids(self, at: int) -> list[str]:
        return [self.values[row] for row in self.in_tag(at) if self.name(row).local.lower() == "id"]

    def identity(self, at: int) -> tuple[Any, ...]:
        """Return what a node shares with a copy of it: its name and id, or else all but its indentation."""
        return (self.shapes[at], *ids) if (ids := self.ids(at)) else tuple(self._solid(at))

    def equals(self, at: int, other: Outline, there: int, *, spelling: bool = False) -> bool:
        """Say whether two subtrees have the same nodes and, if asked, the same notes."""
        here, yonder = self.subtree(at), other.subtree(there)
        return (
            here.stop - at == yonder.stop - there
            and self.values[here] == other.values[yonder]
            and self.shapes[here] == other.shapes[yonder]
            and (not spelling or self.spellings[here] == other.spellings[yonder])
        )

    def is_written_as(self, tree: Tree) -> bool:
        """Say whether a stored document is sure to export as this source. It is cheaper than exporting it."""
        if tree.summary.habits is None or self.habits != habits_of(tree):
            return False
        other = Outline.of_tree(tree)
        if (self.values, self.shapes, self.spellings) != (other.values, other.shapes, other.spellings):
            return False
        return not any(  # an attribute's label says where it stands among declarations
            kind == TOKEN and Token(*note).position and self._in_tag_labels(at) != other._in_tag_labels(at)
            for at in compress(count(), self.spellings)
            if self.kind(at) == NAMESPACE
            for kind, note in self.spellings[at]
        )

    def _in_tag_labels(self, at: int) -> list[bytes]:
        element = parent(self.labels[at])
        return [self.labels[row][len(element) :] for row in self.in_tag(bisect_left(self.labels, element))]

    def equals_but_for_layout(self, at: int, other: Outline, there: int) -> bool:
        if self.equals(at, other, there):
            return True
        here, yonder = self.subtree(at), other.subtree(there)
        if list(filter(str.strip, self.values[here])) != list(filter(str.strip, other.values[yonder])):
            return False  # which spares a step for each row
        return self._solid(at) == other._solid(there)

    def _solid(self, at: int) -> list[tuple[int, str]]:
        rows = range(at, self.subtree(at).stop)
        return [(self.shapes[row], self.values[row]) for row in rows if not self.is_layout(row)]

    def fragment(self, roots: Sequence[int]) -> Verbatim:
        """Return some siblings as content to insert."""
        depths, kinds, names = self.summary.depths, self.summary.kinds, self.summary.names
        top = depths[self.paths[roots[0]]]
        return Verbatim(
            (depths[path] - top, kinds[path], names[path], str(value))
            for rows in map(self.subtree, roots)
            for path, value in zip(self.paths[rows], self.values[rows])
        )

    def line(self, at: int) -> int:
        """Return the line of the source on which a node starts, by writing all that precedes it."""
        rows, notes, hidden = [], {}, b""
        for row in range(1, at + 1):
            if (label := self.labels[row]) < hidden:
                continue
            rows.append(row)
            for kind, value in self.spellings[row]:
                if kind == ENTITY:  # its nodes take no lines
                    notes[label], last = (ENTITY, ""), row
                    for _ in range(Reference(*value).siblings - 1):
                        last = min(self.subtree(last).stop, len(self.labels) - 1)
                    hidden = self.labels[last] + END
                else:
                    notes[label + SUFFIXES[kind]] = kind, value
        if not rows:
            return 1
        last, space = rows[-1], ""
        if self.kind(last) in (ATTRIBUTE, NAMESPACE) and self.spellings[last]:
            space = Token(*self.spellings[last][0][1]).space or ""
        notes[self.labels[last]] = ENTITY, space + "\0"  # the writer copies a reference as it is
        columns = (
            [self.labels[n] for n in rows],
            [self.paths[n] for n in rows],
            [self.values[n] for n in rows],
        )
        text = self.habits.head + "".join(Writer(self.summary, self.habits).write([(columns, notes)]))
        return text[: text.index("\0")].replace("\r\n", "\n").replace("\r", "\n").count("\n") + 1


def normal(notes: Iterable[tuple[int, Any]]) -> Spelling:
    """Return notes in a form that compares equal whether they were stored or have just been made."""
    return tuple((kind, value if type(value) is str else unpack(pack(value))) for kind, value in notes)


def with_sections(spelling: Spelling, value: str) -> Spelling:
    """Return a spelling that holds its text's CDATA sections itself."""
    if type(value) is not CData:
        return spelling
    token = next((Token(*note) for kind, note in spelling if kind == TOKEN), Token())
    token = token._replace(sections=token.sections_of(value) or None)
    own = [(TOKEN, stored)] if (stored := token.stored()) else []
    return normal([*own, *(note for note in spelling if note[0] != TOKEN)])
