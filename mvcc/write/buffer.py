"""Write buffers: a table with a transaction's own writes on top, which nobody else can see.

Writes are applied lazily: the next read that may meet one copies the runs that they fall in and changes the
copies. So reading a buffer costs no more than reading a snapshot, and a small edit copies nothing.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterator, Mapping
from itertools import filterfalse
from operator import attrgetter
from typing import Final

from ...storage.interrupts import Poison, mutex
from ...storage.labels import END
from ...storage.runs import OpenRun, Run
from ..table import Row, Slice, Table

_HIGH: Final = attrgetter("high")
_SPLIT_ROWS: Final = 1024
_FEW_WRITES: Final = 32


class WriteBuffer(Table):
    """A `base` table overlaid with uncommitted `changes`."""

    __slots__ = ("_copies", "_highest", "_mutex", "_pending", "_poison", "base", "changes", "ended")

    def __init__(self, base: Table) -> None:
        self.base = base
        self.changes: dict[bytes, Row | None] = {}  # None removes a row
        self.ended: list[bytes] = []  # the keys of the base's rows that were removed or replaced
        self._highest = b""  # of the keys in `changes`
        self._pending: list[bytes] = []
        self._copies: list[OpenRun] = []  # sorted, and disjoint
        self._poison = Poison()  # covers the copies, which even a read changes
        self._mutex = mutex()  # threads may share a result after its transaction

    def __getstate__(self) -> tuple[Table, dict[bytes, Row | None], list[bytes]]:
        return self.base, self.changes, self.ended

    def __setstate__(self, state: tuple[Table, dict[bytes, Row | None], list[bytes]]) -> None:
        base, self.changes, self.ended = state
        self._highest = max(self.changes, default=b"")
        self._poison, self._mutex = Poison(), mutex()
        self.rebase(base)

    def rebase(self, base: Table) -> None:
        self.base, self._pending, self._copies = base, list(self.changes), []

    def put(self, rows: Mapping[bytes, Row]) -> None:
        """Insert rows whose keys are absent. To replace a row, remove it first."""
        self._highest = max((self._highest, *rows))
        self.changes.update(rows)
        self._pending += rows

    def remove(self, keys: Collection[bytes]) -> None:
        """Remove rows, which must exist."""
        self._highest = max((self._highest, *keys))
        self.ended += filterfalse(self.changes.__contains__, keys)
        self.changes.update(dict.fromkeys(keys))
        self._pending += keys

    def get(self, key: bytes) -> Row | None:
        return self.changes[key] if key in self.changes else self.base.get(key)

    def slices(self, low: bytes = b"", high: bytes = END) -> Iterator[Slice]:
        return Table.slices(self._source(low, high), low, high)

    def first_key(self, low: bytes, high: bytes) -> bytes | None:
        return Table.first_key(self._source(low, high), low, high)

    def last_key(self, low: bytes, high: bytes) -> bytes | None:
        return Table.last_key(self._source(low, high), low, high)

    def _source(self, low: bytes, high: bytes) -> Table:
        """Return the table to read a range from: the base, if a quick test shows that no write is in it."""
        if low > self._highest:  # as when a statement edits many nodes in document order
            return self.base
        if len(self.changes) > _FEW_WRITES:
            return self
        written = sorted(self.changes)
        return self.base if bisect_left(written, low) == bisect_left(written, high) else self

    def run(self, key: bytes) -> Run:
        if self._pending:
            self._apply_pending()
        at = bisect_right(self._copies, key, key=_HIGH)
        if at < len(self._copies) and self._copies[at].low <= key:
            return self._copies[at]
        return self._clipped(self.base.run(key), at)

    def run_before(self, key: bytes) -> Run:
        if self._pending:
            self._apply_pending()
        at = bisect_left(self._copies, key, key=_HIGH)
        if at < len(self._copies) and self._copies[at].low < key:
            return self._copies[at]
        return self._clipped(self.base.run_before(key), at)

    def _clipped(self, run: Run, at: int) -> Run:
        """Trim a base run to the gap before copy `at`. They can overlap, as commits move runs' bounds."""
        own = self._copies
        low = max(run.low, own[at - 1].high) if at else run.low
        high = min(run.high, own[at].low) if at < len(own) else run.high
        return run if (low, high) == (run.low, run.high) else run.part(low, high)

    def _apply_pending(self) -> None:
        """Apply the pending writes to the copied runs, copying more as needed."""
        with self._mutex:
            if self._poison.unfinished:
                self.rebase(self.base)
                self._poison.unfinished = 0
            with self._poison:
                for key in self._pending:
                    self._apply(key, self.changes[key])
                self._pending = []

    def _apply(self, key: bytes, row: Row | None) -> None:
        own = self._copies
        at = bisect_right(own, key, key=_HIGH)
        if at == len(own) or key < own[at].low:
            own.insert(at, self._clipped(self.base.run(key), at).copy())
        run = own[at]
        if row is None:
            run.remove(key)
        else:
            run.put(key, row[0], row[1], 0)
        if len(run.keys) > _SPLIT_ROWS:
            middle = run.keys[len(run.keys) // 2]
            own[at : at + 1] = run.part(run.low, middle).copy(), run.part(middle, run.high).copy()
        elif not run.keys and at and own[at - 1].high == run.low:
            own[at - 1].high = own.pop(at).high  # so that scans do not wade through empty runs
