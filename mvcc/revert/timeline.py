"""Following nodes through a document's deltas, from the commit to undo until now.

Renumbering gives a node another label, so each is known by its `final` one. A commit, its revert, the revert
of that and so on are a *chain*, whose members have one effect or its opposite. Only the last is ever undone.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

from ...storage import labels
from ...storage.labels import ATTRIBUTES, CONTENT, END, NAMESPACES
from ...storage.model import NAMESPACE, Name
from ...storage.summary import Summary
from ..log.delta import Delta
from ..read.tree import NodeRow
from ..versions import follow, moves_of
from ..write.edits import Op
from .entries import Entry

Content = tuple[int, Name, str]  # a row's kind, name and value, which a rename above it leaves as they are


class Dependency(Exception):
    """A later commit changed a node that undoing would change too."""

    def __init__(self, path: str, commit: int) -> None:
        self.path = path
        self.commit = commit


class AlreadyUndone(Dependency):
    """The later commit is a revert of the same one."""


class Region(NamedTuple):
    """An element's namespace declarations, its attributes or its content: siblings in one range of labels."""

    parent: bytes
    prefix: bytes  # of their components; content has none

    @staticmethod
    def of(label: bytes) -> Region:
        parent = labels.parent(label)
        lead = label[len(parent) : len(parent) + 1]
        return Region(parent, lead if lead < CONTENT else b"")

    @property
    def low(self) -> bytes:
        return self.parent + (self.prefix or CONTENT)

    @property
    def high(self) -> bytes:
        return self.parent + {NAMESPACES: ATTRIBUTES, ATTRIBUTES: CONTENT}.get(self.prefix, END)


class RegionStep(NamedTuple):
    """The rows that a commit ended and wrote in one region."""

    entry: Entry
    ended: list[NodeRow]
    written: list[NodeRow]


def content_of(summary: Summary, row: NodeRow) -> Content:
    return summary.kinds[row[1]], summary.names[row[1]], row[2]


def effect_of(delta: Delta) -> int:
    return delta.write_set.effect or delta.commit


class Timeline:
    """The commit to undo, the later commits to its document, and the earlier ones that any of them undid."""

    def __init__(self, entries: list[Entry], undone: Entry, horizon: int) -> None:
        self._entries = entries
        self._later = entries[entries.index(undone) + 1 :]
        self.undone = undone
        self.horizon = horizon  # of the state that is "now"
        self._next = moves_of(entry.delta for entry in entries)
        self._former = {new: old for old, new in moves_of(entry.delta for entry in self._later).items()}
        self._first = {new: old for old, new in moves_of([undone.delta]).items()}
        self.binds = any(  # whether any entry has a namespace declaration
            entry.summary.kinds[row[1]] == NAMESPACE
            for entry in (undone, *self._later)
            for rows in entry.rows()
            for row in rows
        )
        effects = {abs(effect): effect for effect in (effect_of(entry.delta) for entry in self._later)}
        self.emptied = {  # the latest commit that set the value of each element, and has not been undone
            self.final(label): entry.delta.commit
            for entry in self._later
            if effects.get(entry.delta.commit, 0) > 0
            for op, label in entry.delta.write_set.writes
            if op == Op.SET_VALUE
        }

    def final(self, label: bytes, is_text: bool = False) -> bytes:
        return follow(label, is_text, self._next)

    def original(self, label: bytes) -> bytes:
        """Return the label that a final one stood for just after the commit."""
        return follow(label, False, self._former)

    def first(self, label: bytes) -> bytes:
        """Return the label that an original one stood for just before the commit."""
        return follow(label, False, self._first)

    def steps(self, regions: Collection[Region]) -> dict[Region, list[RegionStep]]:
        """Return what each commit did in some regions, whose parents have their final labels."""
        found: defaultdict[Region, list[RegionStep]] = defaultdict(list)
        parents = {region.parent for region in regions}
        for entry in self._entries if regions else ():
            for side, rows in enumerate(entry.rows()):
                for row in rows:
                    if (parent := self.final(labels.parent(row[0]))) in parents:
                        steps = found[Region(parent, Region.of(row[0]).prefix)]
                        if not steps or steps[-1].entry is not entry:
                            steps.append(RegionStep(entry, [], []))
                        (steps[-1].written if side else steps[-1].ended).append(tuple(row[:3]))
        return found

    def last_change(self, label: bytes) -> int:
        """Return the latest commit that changed a node or, failing that, a child of its nearest ancestor.

        A commit that has been undone does not count, nor does its revert.
        """
        chains: defaultdict[int, list[Entry]] = defaultdict(list)
        for entry in self._later:
            chains[abs(effect_of(entry.delta))].append(entry)
        standing = {chain[-1] for chain in chains.values() if len(chain) % 2}
        changes: dict[bytes, int] = {}
        nearby: dict[bytes, int] = {}
        for entry in filter(standing.__contains__, self._later):
            ended, written = (
                {self.final(row[0], entry.is_text(row)): content_of(entry.summary, row) for row in rows}
                for rows in entry.rows()
            )
            for changed, _ in ended.items() ^ written.items():
                changes[changed] = nearby[labels.parent(changed)] = entry.delta.commit
        found = (nearby[above] for above in labels.lineage(label) if above in nearby)
        return changes.get(label) or next(found, self._entries[-1].delta.commit)
