"""Row-level changes to a tree, which keep the paths and values tables in step with the nodes table."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from ...storage import keys
from ...storage.indexes import Entry, Indexer, paths_key_of, simple_entry
from ...storage.labels import CONTENT, END
from ...storage.model import ELEMENT, TEXT, Name
from ...storage.summary import Summary
from ..log.delta import TableDelta, live_versions, table_delta
from ..read.tree import NodeRow, Tree
from ..snapshot import Snapshot
from ..table import Row
from .buffer import WriteBuffer


class RowWriter:
    """A writer that puts write buffers over a tree's tables. Call `reindex` before the next read."""

    def __init__(self, tree: Tree) -> None:
        self._tree = tree
        self.known_paths = len(tree.summary)  # paths from here on are this transaction's own
        tree.nodes = self._nodes = WriteBuffer(tree.nodes)
        tree.paths = self._paths = WriteBuffer(tree.paths)
        tree.values = self._values = WriteBuffer(tree.values)
        # Each changed node's index entry as the buffers have it, if they do, and as it should be.
        self._old: dict[bytes, Entry] = {}
        self._new: dict[bytes, Entry | None] = {}
        self._reshaped: set[bytes] = set()

    def rebase(self, newest: Snapshot, summary: Summary) -> None:
        tree = self._tree
        for name, buffer in (keys.NODES, self._nodes), (keys.PATHS, self._paths), (keys.VALUES, self._values):
            buffer.rebase(newest.table(tree.document, name))
        if len(tree.summary) == self.known_paths:
            tree.summary, self.known_paths = summary, len(summary)

    def deltas(self) -> dict[bytes, TableDelta]:
        """Return each table's ended versions and new rows. They fit any later state that needs no replay."""
        nodes, paths, values = self._nodes, self._paths, self._values
        deltas = (
            {keys.NODES: table_delta(live_versions(nodes.base, nodes.ended), nodes.changes)}
            if nodes.changes
            else {}
        )
        if paths.changes:
            ended = live_versions(paths.base, paths.ended)
            deltas[keys.PATHS] = table_delta(ended, paths.changes)
            if values.changes:
                # A node's two index rows are written together, so the values table need not be read.
                valid = {row[0]: row[3] for row in ended}
                ended = [(key, 0, None, valid[paths_key_of(key)]) for key in values.ended]
                deltas[keys.VALUES] = table_delta(ended, values.changes)
        summary = self._tree.summary
        if new_paths := range(self.known_paths, len(summary)):
            deltas[keys.SUMMARY] = [[], [[summary.keys[path], *summary.row(path)] for path in new_paths]]
        return deltas

    def written_values(self) -> dict[bytes, Row | None]:
        """Return the changes to the values table, in which None removes a row."""
        return self._values.changes

    def path(self, parent: int, kind: int, name: Name) -> int:
        """Return a path's id, adding it to a private copy of the summary if it is new."""
        tree = self._tree
        path = tree.summary.find(parent, kind, name)
        if path is None:
            if len(tree.summary) == self.known_paths:
                tree.summary = tree.summary.copy()
            path = tree.summary.add(parent, kind, name)
        return path

    def will_change_children(self, parent: bytes, path: int) -> None:
        """Save an element's index entry, which depends on its children. Call this before changing them."""
        if parent:
            self._reshaped.add(parent)
            if parent not in self._old and parent not in self._new:
                self._old[parent] = self._entry(parent, path)

    def set_entry(self, entry: Entry) -> None:
        """Set an element's index entry after its children change, so that `reindex` need not read them."""
        self._reshaped.discard(entry[0])
        self._new[entry[0]] = entry

    def add(self, rows: list[NodeRow]) -> None:
        """Insert whole subtrees at unused labels."""
        self._nodes.put({label: (path, value) for label, path, value in rows})
        for entry in Indexer(self._tree.summary.kinds).feed(rows):
            self._new[entry[0]] = entry

    def remove(self, low: bytes, high: bytes) -> list[NodeRow]:
        """Remove whole subtrees, and return their rows."""
        rows = list(self._nodes.rows(low, high))
        self._nodes.remove([row[0] for row in rows])
        for entry in Indexer(self._tree.summary.kinds).feed(rows):
            if entry[0] not in self._new:
                self._old.setdefault(entry[0], entry)
            self._new[entry[0]] = None
        return rows

    def rename(self, names: Mapping[bytes, Name]) -> None:
        """Rename nodes. A name is part of each descendant's path, so their whole subtrees are rewritten.

        All are read before any is written, which spares copying their runs, and a nested one is written once.
        """
        summary, end = self._tree.summary, b""
        rows: list[NodeRow] = []
        written: dict[bytes, Row] = {}
        paths: dict[tuple[int, int, Name | None], int] = {}  # by the new parent, the old path and a new name
        latest: dict[int, int] = {}  # the new path of the latest node on each old one
        for root in sorted(names):
            if root < end:
                continue
            first, end = len(rows), root + END
            rows += self._nodes.rows(root, end)
            above = summary.parents[rows[first][1]]
            latest[above] = above
            for label, old, value in rows[first:]:
                if (path := paths.get(key := (latest[summary.parents[old]], old, names.get(label)))) is None:
                    path = paths[key] = self.path(key[0], summary.kinds[old], key[2] or summary.names[old])
                latest[old], written[label] = path, (path, value)
        self._nodes.remove(written)
        self._nodes.put(written)
        for entry in Indexer(summary.kinds).feed(rows):
            if (label := entry[0]) not in self._new:
                self._old.setdefault(label, entry)
            self._new[label] = label, written[label][0], entry[2], entry[3]

    def reindex(self) -> list[tuple[bytes, bool]]:
        """Update both indexes. Returns each element that was filled or emptied, and whether it was empty."""
        summary, old, new = self._tree.summary, self._old, self._new
        for label in self._reshaped:
            row = self._nodes.get(label)
            new[label] = self._entry(label, row[0]) if row and summary.kinds[row[0]] == ELEMENT else None
        ended, turned = [], []
        for label, entry in old.items():
            if (after := new[label]) == entry:
                del new[label]
                continue
            ended.append(entry)
            if after and (entry[2] == "") != (after[2] == "") and summary.kinds[entry[1]] == ELEMENT:
                turned.append((label, entry[2] == ""))
        paths, values = _index_rows(ended, summary.keys)
        self._paths.remove(paths)
        self._values.remove(values)
        paths, values = _index_rows(filter(None, new.values()), summary.keys)
        self._paths.put(paths)
        self._values.put(values)
        self._old, self._new, self._reshaped = {}, {}, set()
        return turned

    def _entry(self, element: bytes, path: int) -> Entry:
        """Compute an element's index entry from its children. None of its text may be waiting for a merge."""
        label, text = b"", ""
        for run, start, stop in self._nodes.slices(element + CONTENT, element + END):
            if label or stop - start > 1 or self._tree.summary.kinds[run.tags[start]] != TEXT:
                return element, path, None, None
            label, text = run.keys[start], run.values[start]
        return simple_entry(element, path, label, text)


def _index_rows(
    entries: Iterable[Entry], path_keys: list[bytes]
) -> tuple[dict[bytes, Row], dict[bytes, Row]]:
    """Turn index entries into rows of the paths table and of the values table."""
    paths: dict[bytes, Row] = {}
    values: dict[bytes, Row] = {}
    for label, path, included, digest in entries:
        paths[path_keys[path] + label] = 0, included
        if digest:
            values[path_keys[path] + digest + label] = 0, None
    return paths, values
