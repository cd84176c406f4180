"""Row-level changes to a tree, which keep the paths and values tables in step with the nodes table."""

from __future__ import annotations

from itertools import islice

from ..storage import keys
from ..storage.indexes import Entry, Indexer
from ..storage.model import ELEMENT, Name
from ..storage.summary import Summary
from .draft import Draft
from .log import TableDelta, table_delta
from .snapshot import Snapshot
from .tree import NodeRow, Tree


class RowWriter:
    """Turns a tree's tables into drafts, and writes to them. Call `reindex` before the next read."""

    def __init__(self, tree: Tree) -> None:
        self._tree = tree
        self.known_paths = len(tree.summary)  # paths from here on are this transaction's own
        tree.nodes = self._nodes = Draft(tree.nodes)
        tree.paths = self._paths = Draft(tree.paths)
        tree.values = self._values = Draft(tree.values)
        self._drafts = {keys.NODES: self._nodes, keys.PATHS: self._paths, keys.VALUES: self._values}
        # Each changed node's index entry as the drafts have it, and as it should be.
        self._old: dict[bytes, Entry | None] = {}
        self._new: dict[bytes, Entry | None] = {}
        self._reshaped: set[bytes] = set()

    def rebase(self, newest: Snapshot, summary: Summary) -> None:
        tree = self._tree
        for name, draft in self._drafts.items():
            draft.rebase(newest.table(tree.document, name))
        if len(tree.summary) == self.known_paths:
            tree.summary, self.known_paths = summary, len(summary)

    def deltas(self) -> dict[bytes, TableDelta]:
        """What a commit retires and writes. It holds for any later state that needs no replay."""
        deltas = {
            name: table_delta(draft.base, draft.changes, draft.ended)
            for name, draft in self._drafts.items()
            if draft.changes
        }
        summary = self._tree.summary
        if new_paths := range(self.known_paths, len(summary)):
            deltas[keys.SUMMARY] = TableDelta(
                [], [[summary.keys[path], *summary.row(path)] for path in new_paths]
            )
        return deltas

    def path(self, parent: int, kind: int, name: Name) -> int:
        tree = self._tree
        path = tree.summary.find(parent, kind, name)
        if path is None:
            if len(tree.summary) == self.known_paths:
                tree.summary = tree.summary.copy()
            path = tree.summary.add(parent, kind, name)
        return path

    def will_change_children(self, parent: bytes) -> None:
        """An element's index entry depends on its children, so say this before changing them."""
        if parent and parent not in self._reshaped:
            self._reshaped.add(parent)
            if parent not in self._old:
                self._old[parent] = self._entry(parent)

    def add(self, rows: list[NodeRow]) -> None:
        """Write whole subtrees, where there are no rows."""
        write = self._nodes.write
        for label, path, value in rows:
            write(label, (path, value))
        for entry in Indexer(self._tree.summary.kinds).feed(rows):
            self._old.setdefault(entry[0], None)
            self._new[entry[0]] = entry

    def remove(self, low: bytes, high: bytes) -> list[NodeRow]:
        """Remove whole subtrees, and return their rows."""
        rows = list(self._nodes.rows(low, high))
        for row in rows:
            self._nodes.write(row[0], None)
        for entry in Indexer(self._tree.summary.kinds).feed(rows):
            self._old.setdefault(entry[0], entry)
            self._new[entry[0]] = None
        return rows

    def reindex(self) -> None:
        for label in self._reshaped:
            self._new[label] = self._entry(label)
        path_keys = self._tree.summary.keys
        for label, new in self._new.items():
            old = self._old[label]
            if old == new:
                continue
            for entry, present in (old, False), (new, True):
                if entry is not None:
                    _, path, rider, digest = entry
                    self._paths.write(path_keys[path] + label, (0, rider) if present else None)
                    if digest:
                        self._values.write(path_keys[path] + digest + label, (0, None) if present else None)
        self._old, self._new, self._reshaped = {}, {}, set()

    def _entry(self, label: bytes) -> Entry | None:
        """An element's entry follows from its first two children."""
        tree = self._tree
        row = tree.nodes.get(label)
        if row is None or tree.summary.kinds[row[0]] != ELEMENT:
            return None
        children = islice(tree.content(label), 2)
        return Indexer(tree.summary.kinds).feed([(label, *row), *children])[0]
