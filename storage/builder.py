"""A new document's four tables, built from its node rows in one pass and in bounded memory."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Final

from ..errors import LimitError
from .indexes import Indexer
from .keys import NODES, PATHS, SUMMARY, VALUES
from .runs import MAX_BOUND, Run, cut, empty_run
from .sorter import Sorter
from .summary import Summary

SORT_BYTES: Final = 16 << 20  # of index rows held in memory, for each table
MAX_UNCUT_BYTES: Final = 128 << 20  # of keys in one run; a megabyte of XML can ask for four times this
_ROW_BYTES: Final = 50  # what a row takes in memory beside its label
BATCH_ROWS: Final = 2000  # few enough to stay in the processor's cache until they are encoded

Emit = Callable[[bytes, bytes, bytes], None]
"""Takes a table, a run's upper bound and its encoding."""


class _Appender:
    """Cuts a table's rows, which come in key order, into full runs."""

    def __init__(self, table: bytes, emit: Emit) -> None:
        self._table = table
        self._emit = emit
        self._tail = empty_run()
        self._uncut = 0
        self._key_bytes = 0

    def append(self, keys: Sequence[bytes], tags: Sequence[int] | None, values: Sequence[Any] | None) -> None:
        if not keys:
            return
        # Rows with very long keys may not be cut at all, so wait until they have doubled.
        if len(self._tail.keys) > 2 * self._uncut or self._key_bytes > MAX_UNCUT_BYTES:
            self._emit_full_runs()
        zeros = [0] * len(keys)  # a valid timestamp of 0 stands for the commit that publishes the document
        self._tail.extend(
            Run(b"", self._tail.high, 0, keys, tags or zeros, values or [None] * len(keys), zeros)
        )
        self._key_bytes += sum(map(len, keys))

    def _emit_full_runs(self) -> None:
        *full, (rest, _) = cut(self._tail)
        self._tail = rest.copy()
        self._uncut, self._key_bytes = len(self._tail.keys), sum(map(len, self._tail.keys))
        if self._key_bytes > MAX_UNCUT_BYTES:
            raise LimitError(
                f"the labels in a subtree some {MAX_BOUND} levels down may take {MAX_UNCUT_BYTES >> 20} MiB "
                "in all; flatten the document"
            )
        for run, payload in full:
            self._emit(self._table, run.high, payload)

    def finish(self) -> None:
        for run, payload in cut(self._tail):
            self._emit(self._table, run.high, payload)


class Builder:
    def __init__(self, emit: Emit, folder: str) -> None:
        self.summary = Summary()
        self._indexer = Indexer(self.summary.kinds)
        self._tables = {table: _Appender(table, emit) for table in (NODES, PATHS, SUMMARY, VALUES)}
        self._paths = Sorter(folder)
        self._values = Sorter(folder)
        self._sorting_bytes = 0

    def add(
        self, labels: Sequence[bytes], paths: Sequence[int], values: Sequence[str], *, last: bool = False
    ) -> None:
        self._tables[NODES].append(labels, paths, values)
        entries = self._indexer.feed(zip(labels, paths, values), last=last)
        keys = self.summary.keys
        # A zero byte joins a key and its rider, because plain bytes sort far faster than tuples.
        self._paths.rows += [
            keys[path] + label if rider is None else b"%b%b\0%b" % (keys[path], label, rider.encode())
            for label, path, rider, _ in entries
        ]
        self._values.rows += [keys[path] + digest + label for label, path, _, digest in entries if digest]
        if labels:
            self._sorting_bytes += len(entries) * (_ROW_BYTES + sum(map(len, labels)) // len(labels))
        if self._sorting_bytes > SORT_BYTES:
            self._sorting_bytes = 0
            self._paths.spill()
            self._values.spill()

    def finish(self) -> None:
        self.add([], [], [], last=True)
        for rows in self._paths.sorted(BATCH_ROWS):
            parts = [row.partition(b"\0") for row in rows]
            riders = [rider.decode() if rides else None for _, rides, rider in parts]
            self._tables[PATHS].append([part[0] for part in parts], None, riders)
        for rows in self._values.sorted(BATCH_ROWS):
            self._tables[VALUES].append(rows, None, None)
        paths = [self.summary.row(path) for path in range(1, len(self.summary))]
        self._tables[SUMMARY].append(self.summary.keys[1:], [p[0] for p in paths], [p[1] for p in paths])
        for table in self._tables.values():
            table.finish()

    def close(self) -> None:
        self._paths.close()
        self._values.close()
