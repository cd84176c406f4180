"""One atomic write of the store, which may hold several commits and steps of a checkpoint and vacuum."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any, TypeVar

from ..storage import keys
from ..storage.backend import Batch, Item
from ..storage.records import plain_size, seal_large
from ..storage.runs import Run
from .eblist import EBList
from .format import upgrade
from .log.cache import CommitCache
from .log.records import Commit, Meta, read_meta
from .log.tail import LogTail
from .run_cache import RunDirectory
from .snapshot import Snapshot, SnapshotTable
from .store import Store

T = TypeVar("T")


def write(store: Store, work: Callable[[WriteBatch], T]) -> T:
    """Run `work` under the write lock, and store and sync what it wrote. It may be run more than once.

    A store of an older format is upgraded first, in a write of its own.
    """

    def attempt(kv: Batch) -> tuple[WriteBatch, T] | None:
        batch = WriteBatch(store, kv)
        if batch.stored.format < keys.FORMAT_VERSION:
            upgrade(kv)
            return None
        result = work(batch)
        if batch.meta != batch.stored:
            kv.put(*batch.meta.item())
        return batch, result

    while (written := store.kv.write(attempt)) is None:
        pass
    batch, result = written
    batch.publish()
    return result


class WriteBatch:
    """The store as the holder of the write lock sees it: what is stored, and what it has added so far.

    A write can be undone, so nothing that it adds reaches the caches that threads share until it is synced.
    """

    def __init__(self, store: Store, kv: Batch) -> None:
        self.store = store
        self.kv = kv
        version, known = store.known_meta
        self.stored = self.meta = known if version == kv.version - 1 else read_meta(kv)
        self.commits = CommitCache(kv)
        self.commits.copy_from(store.commits)
        self.is_appending = False  # whether it holds part of a commit
        self._tail = LogTail(self.stored.last)

    def newest(self) -> Snapshot:
        """Return the snapshot after the newest commit, which may be one of this batch."""
        return _BatchSnapshot(self)

    def own_tail(self) -> LogTail:
        """Return the commits that this batch has appended, which follow the store's log tail."""
        for commit in self._tail.unread(self.commits, self.meta.last):
            self._tail.append(*commit)
        return self._tail

    def next_commit(
        self, message: str | None, token: str | None, documents: list[list[Any]], ticket: int | None = None
    ) -> Commit:
        """Make the next log record. Its time is later than the last one's, even if the clock is behind."""
        moment = max(time.time_ns() // 1000, self.meta.time + 1)
        return Commit(self.meta.last + 1, moment, message, token, documents, ticket)

    def append(self, commit: Commit, deltas: dict[int, bytes]) -> Item:
        """Write a commit's deltas, which are by document, and its log record, which is returned."""
        self.kv.put(*(item := commit.item()))
        cached, meta = self.commits.add(commit), self.meta
        tail_bytes = meta.tail_bytes + plain_size(item[1])
        for document, payload in deltas.items():
            key = keys.delta(document, commit.number)
            self.kv.put(key, record := seal_large(key, payload))
            cached.keep(document, record)
            tail_bytes += len(payload)
        self.meta = Meta(commit.number, commit.time, meta.applied, tail_bytes, *meta[4:])
        if meta.words:
            self.meta = self.meta.after_writing(tail_bytes - meta.tail_bytes)
        self.is_appending = False
        return item

    def publish(self) -> None:
        """Put what was written in the store's caches, once it is synced, to spare reading it back."""
        store = self.store
        store.commits.copy_from(self.commits)
        if self.meta.last != self.stored.last:
            store.last_made = self.meta.last
        if self.meta != self.stored:
            store.known_meta = self.kv.version, self.meta


class _BatchSnapshot(Snapshot):
    """The newest state inside a write. Most commits read none of its rows, so it catches up lazily."""

    def __init__(self, batch: WriteBatch) -> None:
        super().__init__(EBList(batch.meta.last), batch.commits, batch.store.cache)
        self.shared_runs = RunDirectory()  # the cached runs lack the batch's own commits
        self._batch = batch

    def _load(self, table: SnapshotTable, probe: bytes) -> Run:
        self.cache = self._batch.store.advance_cache(self._batch.stored)
        return super()._load(table, probe)

    def _apply_tail(self, table: SnapshotTable, run: Run) -> Run:
        run = self.cache.apply_tail(table.prefix, run, keep=False)  # the batch may have put it, and be undone
        return self._batch.own_tail().apply(table.prefix, run)
