"""Bulk loads: storing a whole document, which stays invisible until its commit publishes it.

A small one waits in memory and is written by its commit. A large one streams to the store in
batches, under an id that no catalog row names, so other writers go on and no snapshot can see it.
Its garbage record is removed by the commit that publishes it; otherwise vacuum clears it away.

A load mark keeps vacuum off meanwhile. But a mark can be lost with its file or lease, so each write checks
that what was written before is still there.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable
from typing import Final

from ...errors import Error, SnapshotTooOldError, StorageError
from ...storage import keys
from ...storage.backend import Batch, Item, Mark
from ...storage.compression import expanded_size
from ...storage.load.builder import Builder
from ...storage.records import pack, seal
from .. import vacuum
from ..eblist import EBList
from ..log.cache import CommitCache
from ..read.tree import Tree
from ..run_cache import RunCache
from ..snapshot import Snapshot
from ..store import Store
from ..write_batch import WriteBatch, write

BATCH_BYTES: Final = 4 << 20
_UNNUMBERED: Final = (1 << 40) - 1  # stands for the id while the document is only in memory

Feed = Callable[[Builder], None]  # gives a builder a document's paths and node rows


def copy_rows(tree: Tree, builder: Builder) -> None:
    for path in range(1, len(tree.summary)):
        builder.summary.add_row(*tree.summary.row(path))
    for run, start, stop in tree.nodes.slices():
        builder.add([*run.keys[start:stop]], [*run.tags[start:stop]], [*run.values[start:stop]])
    builder.summary.habits = tree.summary.habits
    for run, start, stop in tree.notes.slices():
        builder.add_notes([*zip(run.keys[start:stop], run.tags[start:stop], run.values[start:stop])])


def _take_id(batch: WriteBatch) -> int:
    batch.meta = batch.meta._replace(next_document=batch.meta.next_document + 1)
    return batch.meta.next_document - 1


class _MemoryReader:
    """A key-value reader over records that are not stored yet."""

    def __init__(self, items: list[Item]) -> None:
        self._items = sorted(items)

    def get(self, key: bytes) -> bytes | None:
        item = self.seek(key)
        return item[1] if item and item[0] == key else None

    def seek(self, key: bytes) -> Item | None:
        at = bisect_left(self._items, (key,))
        return self._items[at] if at < len(self._items) else None

    def before(self, key: bytes) -> Item | None:
        at = bisect_left(self._items, (key,))
        return self._items[at - 1] if at else None

    def range(self, low: bytes, high: bytes, limit: int) -> list[Item]:
        return self._items[bisect_left(self._items, (low,)) : bisect_left(self._items, (high,))][:limit]


class _Unpublished(Snapshot):
    def _missing(self, key: bytes) -> Error:
        return SnapshotTooOldError("the document was never committed, or was dropped, and has been vacuumed")


class BulkLoad:
    """One document on its way into the store: `fill` it, then `publish` it in a commit, then `release` it."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.document = _UNNUMBERED
        self.size = 0  # of all its runs, uncompressed
        self.held_bytes = 0  # of those that are not written yet
        self.memory_bytes = 0  # what the same runs take as they are held
        self._held: list[tuple[bytes, bytes]] = []  # each run's table and bound, and its stored payload
        self.postings: bytes | None = None  # for the collection index
        self._mark: Mark | None = None
        self._first_key: bytes | None = None  # the lowest stored key, which vacuum would free first

    def fill(self, feed: Feed, *, may_hold: bool) -> None:
        """Build the document's runs. A small one stays in memory, if it `may_hold`."""
        builder = Builder(self._emit, self._store.backend.scratch)
        try:
            feed(builder)
            self.postings = builder.finish()
            if self._mark is not None or not may_hold:
                self._write_out()
        except OSError as error:
            raise StorageError(f"the load failed ({error}); check the disk and its free space") from error
        finally:
            builder.close()

    def snapshot(self, horizon: int) -> Snapshot:
        """Return a snapshot in which the loading transaction can read the document."""
        reader = _MemoryReader(self._items(_UNNUMBERED)) if self._mark is None else self._store.kv
        return _Unpublished(EBList(horizon), CommitCache(reader), RunCache(horizon, self._store.cache))

    def require_whole(self, batch: Batch) -> None:
        """Raise StorageError if vacuum has freed any of the runs written so far."""
        if self._first_key is not None and batch.get(self._first_key) is None:
            raise StorageError(
                "vacuum has freed part of a document while it was being loaded, because the store's lock "
                "file was removed, or this process's locks or lease were lost; nothing was committed, so "
                "load it again"
            )

    def publish(self, batch: WriteBatch) -> int:
        """Write what is left, and return the document's id."""
        batch.meta = batch.meta.after_writing(self.size)
        if self._mark is not None:
            batch.kv.delete(keys.garbage(keys.LOADING, self.document))
            return self.document
        document = _take_id(batch)
        for key, record in self._items(document):
            batch.kv.put(key, record)
        return document

    def release(self) -> None:
        if self._mark is not None:
            self._store.pins.release(self._mark)

    def _items(self, document: int) -> list[Item]:
        prefix = keys.table(document)
        return [(prefix + key, seal(prefix + key, payload)) for key, payload in self._held]

    def _emit(self, table: bytes, high: bytes, payload: bytes) -> None:
        # A copy, since the compressor's result keeps all the room that it might have needed.
        self._held.append((table + high, bytes(memoryview(payload))))
        self.size += (size := expanded_size(payload))
        self.held_bytes += size
        self.memory_bytes += len(payload)
        if self.held_bytes > BATCH_BYTES:
            self._write_out()

    def _write_out(self) -> None:
        first = self._mark is None

        def put_runs(batch: WriteBatch) -> None:
            self.require_whole(batch.kv)
            vacuum.step(batch, runs=2 * len(self._held))
            if first:
                self.release()  # an attempt that did not commit may have left a mark
                self.document = _take_id(batch)
                self._mark = self._store.pins.mark_load(self.document)
                key = keys.garbage(keys.LOADING, self.document)
                batch.kv.put(key, seal(key, pack(None)))
            for key, record in self._items(self.document):
                batch.kv.put(key, record)

        write(self._store, put_runs)
        written = [keys.table(self.document) + key for key, _ in self._held]
        self._first_key = min(filter(None, [self._first_key, *written]), default=None)
        self._held, self.held_bytes, self.memory_bytes = [], 0, 0
