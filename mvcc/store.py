"""An open store: where a process's transactions get their snapshots."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Final

from ..errors import Error, SnapshotTooOldError, UsageError
from ..storage import keys
from ..storage.backend import Backend, Mark
from ..storage.cache import Cache
from ..storage.interrupts import mutex
from ..storage.labels import END
from ..storage.records import pack
from ..storage.summary import Summary
from .document_cache import DocumentCache
from .eblist import EBList
from .log.cache import CommitCache
from .log.records import Meta, read_meta, too_old
from .run_cache import RunCache
from .snapshot import Snapshot
from .table import Table

_CACHED_PATHS: Final = 500_000
_ENTRY_PATHS: Final = 20  # what a cached summary counts for beside its paths
_OPENED_DOCUMENTS: Final = 16
_INDEX_NAMES: Final = 20_000


class Store:
    """A backend with this process's caches. All of the process's handles on a database share one.

    It hands out snapshots, and learns of other processes' commits from the meta record and the log.
    """

    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self.kv = backend.kv
        self.pins = backend.pins
        self.is_inherited = False  # by a forked child, which has a store of its own for new transactions
        self.is_rewound = False  # whether commits that it had read are lost, and there is a new store
        self.commits = CommitCache(self.kv)
        self.cache = RunCache(0)
        self.documents = DocumentCache(self.commits)
        self.index_names: Cache[int, str] = Cache(_INDEX_NAMES)  # by id, which is never used again
        self.known_meta = -1, Meta()  # with a version of the store that is no newer than it
        self.last_made = 0  # the newest commit that this process has written
        self.tail_postings = 0, 0, b""  # a checkpoint, a later commit, and the postings written in between
        self.word_manifest: Any = None  # the latest that was read; see `word_index`
        self._newest = self._past = Snapshot(EBList(0), self.commits, self.cache)
        self._catching_up = mutex()  # so that one reader fetches new commits for all
        self._summaries: Cache[int | bytes, Summary] = Cache(_CACHED_PATHS)  # by document, and by shape

    def meta(self, *, may_lag: bool = False) -> Meta:
        """Return the meta record as it is stored now or, if it `may_lag`, perhaps a moment ago."""
        version, known = self.kv.recent_version() if may_lag else self.kv.version(), self.known_meta
        if known[0] != version:
            known = self.known_meta = version, read_meta(self.kv)
        return known[1]

    def pin(self, at: int | None = None) -> tuple[Snapshot, Mark]:
        """Return the snapshot after a commit, by default the newest, with a pin that keeps it from vacuum.

        The pin comes first and the meta record is read second. Vacuum publishes a floor in one write, and
        frees below it only in a later one, after looking at the pins again. So either this sees the
        floor, or vacuum sees the pin.
        """
        pinned = max(self._newest.horizon, self.last_made) if at is None else at
        marks = [self.pins.pin(pinned)]
        try:
            meta = self.meta()
            if at is not None and at > meta.last:
                raise UsageError(f"there is no commit {at}; the newest is {meta.last}")
            if at is not None and at < meta.floor:
                raise too_old(at)
            if at is None and meta.last != pinned:
                marks.append(self.pins.pin(meta.last))  # the older pin has covered it so far
            snapshot = self.snapshot(meta, at)
            return snapshot, marks.pop()
        finally:
            for mark in marks:
                self.pins.release(mark)

    @contextmanager
    def pinning_history(self) -> Iterator[None]:
        """Keep from vacuum all that is at or after the floor, as it is read inside the block."""
        mark = self.pins.pin(0)
        try:
            yield
        finally:
            self.pins.release(mark)

    def snapshot(self, meta: Meta, at: int | None = None) -> Snapshot:
        """Return the snapshot after a commit, by default the newest. Without a pin, it may be vacuumed."""
        horizon = meta.last if at is None else at
        for known in self._newest, self._past:
            if known.horizon == horizon:
                return known
        eb = EBList(horizon)
        if horizon == meta.last or eb.sees(meta.applied + 1):
            with self._catching_up:
                cache = self.advance_cache(meta)
        else:  # it sees none of the log tail, so that is better left unread
            cache = RunCache(meta.applied, self.cache)
        snapshot = Snapshot(eb, self.commits, cache)
        if horizon > self._newest.horizon:
            self._newest = snapshot
        else:
            self._past = snapshot
        return snapshot

    def catch_up(self) -> None:
        """Take the commits that are known into the caches, so that a writer pays for that and not a reader.

        If this fails, the next reader does it, and meets the error.
        """
        with suppress(Error, MemoryError):
            self.snapshot(self.known_meta[1])

    def advance_cache(self, meta: Meta) -> RunCache:
        """Return the run cache, with a log tail that reaches at least a meta record's newest commit."""
        cache, checkpoint = self.cache, meta.applied
        while True:
            if cache.tail.checkpoint < checkpoint:
                cache = self.cache = cache.successor(checkpoint)
            try:
                cache.advance(self.commits, meta.last)
                return cache
            except SnapshotTooOldError:  # vacuum takes only what a later checkpoint has applied
                if (checkpoint := self.meta().applied) <= cache.tail.checkpoint:
                    raise

    def open(self, snapshot: Snapshot, name: str) -> tuple[int, Summary] | None:
        """Return the id and the path summary of the document that has a name in a snapshot."""
        found = snapshot.documents.get(name)
        if found is None and (row := snapshot.catalog().get(name.encode())) is not None:
            if len(snapshot.documents) >= _OPENED_DOCUMENTS:
                snapshot.documents.clear()
            found = snapshot.documents[name] = row[0], self.summary(snapshot, row[0])
        return found

    def summary(self, snapshot: Snapshot, document: int) -> Summary:
        """Return a path summary with at least the paths that a snapshot has. Paths are only ever added."""
        table = snapshot.table(document, keys.SUMMARY)
        last = table.last_key(b"", END)
        known = self._summaries.get(document)
        if known is not None and (last is None or keys.path_of(last) < len(known)):
            return known
        if known is None and (run := table.run(b"")).high == END:  # documents of one shape share a summary
            shape = pack([run.tags, run.values])
            if (summary := self._summaries.get(shape)) is None:
                self._summaries.put(shape, summary := _extended(None, table), len(summary) + _ENTRY_PATHS)
        else:
            summary = _extended(known, table)
        if snapshot.commits.reader is self.kv:  # what a write in progress has added may yet be undone
            self._summaries.put(document, summary, len(summary) + _ENTRY_PATHS)
        return summary


def _extended(known: Summary | None, table: Table) -> Summary:
    """Return a summary of a table's paths, of which the first may be known."""
    summary = known.copy() if known else Summary()
    if known is None and (row := table.get(keys.path_key(0))):
        summary.habits = row[1]
    for _, parent, value in table.rows(keys.path_key(len(summary))):
        summary.add_row(parent, value)
    return summary
