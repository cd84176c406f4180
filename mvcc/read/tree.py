"""One document as one transaction sees it: its summary and its tables."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import count
from operator import add
from typing import Final, Protocol

from ...storage import keys, labels
from ...storage.accelerator import accelerated
from ...storage.labels import ATTRIBUTES, CONTENT, END, NAMESPACES
from ...storage.model import ELEMENT, TEXT
from ...storage.records import damaged
from ...storage.summary import Match, Summary
from ..document_cache import OpenDocument
from ..snapshot import Snapshot
from ..table import NO_ROWS, Table
from .access import FEW_NODES, Access, ColumnAccess, Condition, Read

NodeRow = tuple[bytes, int, str]  # label, path and value

numbers: Final = count(1)
_FEW_ROOTS: Final = 16


class Observer(Protocol):
    """A receiver of a transaction's reads, for OptiX's read set or a lock protocol's locks."""

    def read(self, tree: Tree, access: Access) -> None: ...

    def read_column(self, tree: Tree, access: ColumnAccess) -> None:
        """Note the same read of many nodes, to the same effect as a `read` of each."""

    def read_catalog(self, name: str | None) -> None:
        """Note a test of whether a document has this name or, given None, a listing of all names."""

    def read_collection(self, folder: str, condition: Condition) -> bool:
        """Note that a folder's documents that fail a condition go unread, or return False to forbid that."""


class Tree:
    """Access to a document's rows by label. It reports no reads to the `observer`; `StoredNode` does."""

    __slots__ = (
        "_holds_runs",
        "_notes",
        "_paths",
        "_snapshot",
        "_values",
        "created",
        "document",
        "known",
        "name",
        "nodes",
        "number",
        "observer",
        "place",
        "summary",
        "view",
    )

    def __init__(self, name: str, document: int, snapshot: Snapshot, summary: Summary) -> None:
        self.name = name
        self.document = document
        self.number = next(numbers)
        self.place = self.number, b""  # orders the nodes of different trees
        self.observer: Observer | None = None
        self.view = 0  # the number of the view that opened it
        self._holds_runs = True
        self.read_from(snapshot, summary)

    def read_from(self, snapshot: Snapshot, summary: Summary) -> None:
        self.summary = summary
        self.nodes: Table = snapshot.table(self.document, keys.NODES)
        self.created: set[bytes] = set()  # the roots of what this transaction has inserted
        self.known: OpenDocument | None = None  # what the document cache has of this very state
        self._snapshot = snapshot
        # These are opened when they are first used: a hit in a collection needs one row of `nodes`.
        self._paths: Table | None = None
        self._values: Table | None = None
        self._notes: Table | None = None

    def known_size(self, match: Match) -> int | None:
        """Return the number of nodes on some paths, if the document cache keeps count."""
        return None if self.known is None else self.known.size(self._snapshot, match)

    def hold_no_runs(self) -> None:
        """Leave it to the run cache, which is bounded, to keep the runs that this new tree reads."""
        self._holds_runs = False
        self.nodes = self._open(keys.NODES)

    def _open(self, name: bytes) -> Table:
        table = self._snapshot.table(self.document, name)
        table.holds_latest = self._holds_runs
        return table

    @property
    def paths(self) -> Table:
        if self._paths is None:
            self._paths = self._open(keys.PATHS)
        return self._paths

    @paths.setter
    def paths(self, table: Table) -> None:
        self._paths = table

    @property
    def values(self) -> Table:
        if self._values is None:
            self._values = self._open(keys.VALUES)
        return self._values

    @values.setter
    def values(self, table: Table) -> None:
        self._values = table

    @property
    def notes(self) -> Table:
        """The table of unusual spellings, which most transactions never open."""
        if self._notes is None:
            self._notes = self.notes_in(self._snapshot)
        return self._notes

    @notes.setter
    def notes(self, table: Table) -> None:
        self._notes = table

    def notes_in(self, snapshot: Snapshot) -> Table:
        return NO_ROWS if self.summary.habits is None else snapshot.table(self.document, keys.NOTES)

    def is_own(self, label: bytes) -> bool:
        """Say whether this transaction inserted the node, whose label is then provisional."""
        if len(self.created) <= _FEW_ROOTS:
            return label.startswith((*self.created,))
        return not self.created.isdisjoint(labels.lineage(label))

    def row(self, label: bytes) -> tuple[int, str] | None:
        return self.nodes.get(label) if label else (0, "")

    def kept_row(self, label: bytes) -> tuple[int, str] | None:
        """Return a `row` through the document cache, for a reader that needs few rows of many documents."""
        if (known := self.known) is None:
            return self.row(label)
        if (row := known.rows.get(label)) is None and (row := self.row(label)) is not None:
            known.keep(label, row)
        return row

    def children(self, low: bytes, high: bytes) -> Iterator[NodeRow]:
        """Yield the siblings in a range, without their descendants. `low` must not lie inside one."""
        while low < high:
            run = self.nodes.run(low)
            found = run.keys
            at = bisect_left(found, low)
            while at < len(found):
                label = found[at]
                if label >= high:
                    return
                yield label, run.tags[at], run.values[at]
                low = label + END
                at = bisect_left(found, low, at + 1)
            low = max(low, run.high)

    def children_backward(self, parent: bytes, low: bytes, high: bytes) -> Iterator[NodeRow]:
        while (last := self.nodes.last_key(low, high)) is not None:
            high = labels.child_towards(parent, last)
            row = self.nodes.get(high)
            if row is None:
                raise damaged(high, "is missing, though there are nodes below it")
            yield high, *row

    def content(self, element: bytes) -> Iterator[NodeRow]:
        return self.children(element + CONTENT, element + END)

    def string(self, label: bytes, path: int) -> str:
        kinds = self.summary.kinds
        if path and kinds[path] != ELEMENT:
            row = self.nodes.get(label)
            return row[1] if row else ""
        run, low, high = self.nodes.run(label), label + CONTENT, label + END
        if high <= run.high:
            start = bisect_left(run.keys, low)
            return text_of_rows(kinds, run.tags, run.values, start, bisect_left(run.keys, high, start))
        return "".join(
            [text_of_rows(kinds, run.tags, run.values, *part) for run, *part in self.nodes.slices(low, high)]
        )

    def declarations(self, element: bytes) -> dict[str, tuple[bytes, str]]:
        """Return the label and URI of each namespace declaration on an element, by prefix."""
        rows = self.nodes.rows(element + NAMESPACES, element + ATTRIBUTES)
        return {self.summary.names[path].local: (label, uri) for label, path, uri in rows}

    def bindings(self, label: bytes, path: int) -> dict[str, str]:
        """Return the namespaces in scope at a node."""
        summary = self.summary
        if not summary.declaring:
            return {}
        bound: dict[str, str] = {}
        while path:
            if path in summary.declaring:
                bound = {prefix: uri for prefix, (_, uri) in self.declarations(label).items()} | bound
            label, path = labels.parent(label), summary.parents[path]
        return {prefix: uri for prefix, uri in bound.items() if uri}


def report_all(tree: Tree, found: list[bytes], paths: list[int], *kinds: Read) -> None:
    """Report some kinds of read of many nodes, given their labels and paths."""
    if (observer := tree.observer) is None:
        return
    if len(found) < FEW_NODES:
        for kind in kinds:
            for label, path in zip(found, paths):
                observer.read(tree, Access(kind, label, path))
    else:
        keys = list(map(add, map(tree.summary.keys.__getitem__, paths), found))
        for kind in kinds:
            observer.read_column(tree, ColumnAccess(kind, keys))


@accelerated
def text_of_rows(kinds: list[int], tags: Sequence[int], values: Sequence[str], start: int, stop: int) -> str:
    """Join the text nodes among some rows of the nodes table."""
    return "".join([value for tag, value in zip(tags[start:stop], values[start:stop]) if kinds[tag] == TEXT])
