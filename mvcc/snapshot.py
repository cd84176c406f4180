"""Snapshots: every table as it was after one commit, the horizon.

Runs, with the backlog applied, hold only live versions. A run that no commit after the horizon has
touched is read as it is. Any other is *rewound*: versions made after the horizon are left out, and the
retired versions that the EB list sees are put back. So history costs only those who read it.

What a snapshot has read can never change, so transactions with one horizon share it, across threads.
"""

from __future__ import annotations

from bisect import bisect_left
from itertools import compress
from typing import Final

from ..errors import Error
from ..storage import keys
from ..storage.kv import Batch, Reader
from ..storage.mutexes import mutex
from ..storage.records import damaged
from ..storage.runs import MAX_BOUND, NO_RUN, Run, RunCache, RunDirectory, decode
from .backlog import Backlog, Opened, backlog_afresh
from .eblist import EBList
from .journal import Journal
from .log import missing
from .table import Row, Table

_NO_RUNS: Final = RunDirectory()


def fetch_run(reader: Reader, cache: RunCache | None, prefix: bytes, probe: bytes) -> Run | None:
    """The table's first stored run whose upper bound is at least `probe`."""
    item = reader.seek(prefix + (probe if len(probe) <= MAX_BOUND else probe[:MAX_BOUND] + b"\0"))
    if item is None or not item[0].startswith(prefix):
        return None
    key, record = item
    run = cache.get(key, record) if cache else None
    if run is None:
        run = decode(key, key[len(prefix) :], record)
        if cache:
            cache.put(key, record, run)
    return run if run.low < probe else None


class SnapshotTable(Table):
    """A snapshot does not refer to its tables, so both are freed as soon as their last reader ends."""

    __slots__ = ("_latest", "_snapshot", "document", "name", "prefix")

    def __init__(self, snapshot: Snapshot, document: int, name: bytes) -> None:
        self._snapshot = snapshot
        self.document = document
        self.name = name
        self.prefix = keys.table(document, name)
        self._latest = NO_RUN

    def run(self, key: bytes) -> Run:
        run = self._latest
        if not run.low <= key < run.high:
            run = self._latest = self._find(key + b"\0")
        return run

    def run_before(self, key: bytes) -> Run:
        run = self._latest
        if not run.low < key <= run.high:
            run = self._latest = self._find(key)
        return run

    def _find(self, probe: bytes) -> Run:
        snapshot, prefix = self._snapshot, self.prefix
        return (
            snapshot.runs.find(prefix, probe)
            or snapshot.untouched.find(prefix, probe)
            or snapshot.fetch(self, probe)
        )


class _Retired:
    """The retired versions of one document that a snapshot sees, from the deltas up to `last`."""

    def __init__(self, last: int) -> None:
        self.last = last
        self.rows: dict[bytes, dict[bytes, Row]] = {}
        self.order: dict[bytes, list[bytes]] = {}


class Snapshot:
    """Without a `cache`, a snapshot keeps nothing that it reads, which suits one pass over a document."""

    def __init__(
        self, journal: Journal, horizon: int, cache: RunCache | None, backlogs: tuple[Backlog, ...] = ()
    ) -> None:
        self.backlogs = backlogs  # together they reach the horizon, unless the stored runs do
        self.journal = journal
        self.reader = journal.reader
        self.horizon = horizon
        self.opened: Opened = backlogs[0].opened(horizon) if backlogs else {}
        self._cache = cache
        self.runs = RunDirectory()  # those already read
        self.untouched = backlogs[0].untouched if backlogs and backlogs[0].base <= horizon else _NO_RUNS
        self._retired: dict[int, _Retired] = {}
        self._rewinding = mutex()

    def table(self, document: int, name: bytes) -> SnapshotTable:
        return SnapshotTable(self, document, name)

    def uncached(self) -> Snapshot:
        return Snapshot(self.journal, self.horizon, None, self.backlogs)

    def catalog(self) -> SnapshotTable:
        return self.table(keys.CATALOG_DOCUMENT, keys.CATALOG)

    def fetch(self, table: SnapshotTable, probe: bytes) -> Run:
        backlogs = self.backlogs
        shared = backlogs[0] if backlogs else None
        run = known = shared.stored.find(table.prefix, probe) if shared else None
        if run is None:
            run = fetch_run(self.reader, self._cache, table.prefix, probe)
            if run is None:
                raise self.missing(table.prefix + probe)
            if shared and shared.base < run.stamp < self.horizon:
                # A later checkpoint wrote it, which may have stopped short of the horizon.
                self.backlogs = backlog_afresh(self.journal, self.horizon)
                if self.backlogs and self.backlogs[0].base <= shared.base:
                    raise damaged(table.prefix + run.high, "is newer than the last checkpoint")
                return self.fetch(table, probe)
            # What a write has put may yet be undone.
            if shared and run.stamp <= shared.base and self._cache and not isinstance(self.reader, Batch):
                shared.stored.add(table.prefix, run)
        if shared and run.stamp <= shared.base:
            for backlog in backlogs:
                run = backlog.patch(table.prefix, run)
            if run is known:
                shared.note_untouched(table.prefix, run)
        if run.stamp > self.horizon:
            run = self._rewind(table, run)
        if self._cache:
            self.runs.add(table.prefix, run)
        return run

    def missing(self, key: bytes) -> Error:
        return missing(self.reader, key, self.horizon)

    def _rewind(self, table: SnapshotTable, run: Run) -> Run:
        with self._rewinding:
            retired = self._read_retired(table.document, run.stamp)
            order = retired.order.get(table.name, [])
            revived = order[bisect_left(order, run.low) : bisect_left(order, run.high)]
            old = run.copy()
            for key in compress(run.keys, map(self.horizon.__lt__, run.valid)):  # not in the EB list
                old.write(key, None, 0)
            for key in revived:
                old.write(key, retired.rows[table.name][key], 0)
            return old

    def _read_retired(self, document: int, last: int) -> _Retired:
        retired = self._retired.get(document) or _Retired(self.horizon)
        if retired.last < last:
            self._retired.pop(document, None)  # so that an interruption leaves no half-read state
            sees = EBList(self.horizon).sees
            for delta in self.journal.deltas(document, retired.last, last):
                for name, (ended, _) in delta.tables().items():
                    seen = {
                        key: (tag, value) for key, tag, value, valid in ended if sees(valid, delta.commit)
                    }
                    retired.rows.setdefault(name, {}).update(seen)
                    retired.order.setdefault(name, []).extend(seen)
                retired.last = delta.commit
            if retired.last != last:
                raise self.missing(keys.delta(document, last))
            for order in retired.order.values():
                order.sort()
            self._retired[document] = retired
        return retired
