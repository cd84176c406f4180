"""Outlines: a whole document in memory, as columns, whether it comes from the store or from a file.

A subtree is a slice of each column, so subtrees are compared and hashed without a Python step for each node.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import compress, count
from operator import itemgetter
from typing import Any, Final

from ...storage import accelerator
from ...storage.cdata import CData
from ...storage.labels import CONTENT, END, parent
from ...storage.load.shredder import RowSink
from ...storage.model import ATTRIBUTE, DOCTYPE, ELEMENT, NAMESPACE, TEXT, Name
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
_NEAR: Final = 128  # rows, within which most subtrees end


class Outline:
    """A document's rows, after one for the document node. A node is named by the index of its row."""

    def __init__(self, summary: Summary) -> None:
        self.summary = summary
        self.habits = Habits()
        self.labels: list[bytes] = [b""]
        self.paths: list[int] = [0]
        self.values: list[str] = [""]
        self.shapes: tuple[int, ...] = ()  # a hash of depth, kind and name, which holds across documents
        self.spellings: list[Spelling] = []
        self._notes: list[tuple[bytes, int, Any]] = []

    @classmethod
    def of_tree(cls, tree: Tree, root: bytes = b"") -> Outline:
        """Read a stored document, or only one of its subtrees."""
        outline = cls(tree.summary)
        for run, start, stop in tree.nodes.slices(root, root + END):
            outline.add(run.keys[start:stop], run.tags[start:stop], run.values[start:stop])
        outline.add_notes(list(tree.notes.rows(root, root + END)))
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
        self.shapes = itemgetter(*self.paths)(shapes) if len(self.paths) > 1 else (shapes[0],)
        self.spellings = [()] * len(self.paths)
        spellings = self.spellings
        for (key, _, _), note in zip(self._notes, normal(map(itemgetter(1, 2), self._notes))):
            if note[0] != HABITS:
                spellings[bisect_left(self.labels, key.removesuffix(SUFFIXES[note[0]]))] += (note,)
        self._notes = []
        if CData in set(map(type, self.values)):  # an edit keeps sections in a note, and a load in the value
            for at in compress(count(), [type(value) is CData for value in self.values]):
                spellings[at] = with_sections(spellings[at], self.values[at])
        return self

    def kind(self, at: int) -> int:
        return self.summary.kinds[self.paths[at]]

    def name(self, at: int) -> Name:
        return self.summary.names[self.paths[at]]

    def parent(self, at: int) -> int:
        return bisect_left(self.labels, parent(self.labels[at]), 0, at)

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
            end, near = labels[child] + END, child + _NEAR
            child = bisect_left(labels, end, child, near if near < stop and labels[near] >= end else stop)
        return found

    def is_blank(self, at: int) -> bool:
        return self.summary.kinds[self.paths[at]] == TEXT and not self.values[at].strip(_WHITESPACE)

    @cached_property
    def element_names(self) -> list[str]:
        """For each path, its element's local name, or else nothing."""
        return [name.local * (kind == ELEMENT) for kind, name in zip(self.summary.kinds, self.summary.names)]

    def has_running_text(self, at: int) -> bool:
        return any(self.kind(row) == TEXT and not self.is_blank(row) for row in self.children(at))

    def is_layout(self, at: int) -> bool:
        """Say whether a node is indentation: a blank line break beside a node, outside preserved space."""
        if not self.is_blank(at) or "\n" not in self.values[at]:
            return False
        element = self.parent(at)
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
            element = self.parent(element)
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
        return (self.shapes[at], *ids) if (ids := self.ids(at)) else tuple(self.without_layout(at))

    def without_layout(self, at: int) -> list[tuple[int, str]]:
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
    return tuple(map(tuple, unpack(pack(list(map(list, notes))))))


def with_sections(spelling: Spelling, value: str) -> Spelling:
    """Return a spelling that holds its text's CDATA sections itself."""
    if type(value) is not CData:
        return spelling
    token = next((Token(*note) for kind, note in spelling if kind == TOKEN), Token())
    token = token._replace(sections=token.sections_of(value) or None)
    own = [(TOKEN, stored)] if (stored := token.stored()) else []
    return normal([*own, *(note for note in spelling if note[0] != TOKEN)])
