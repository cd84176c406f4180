"""Vacuum: freeing, a little at a time, the versions that neither a pin nor the `history` setting needs.

A step first frees below the floor that an *earlier* write published, and then publishes a new one.
That order is what lets `Store.pin` take a pin without a lock.
"""

from __future__ import annotations

from typing import Final

from ..storage import buffer_tree, keys
from ..storage.records import verify
from . import collection_index
from .checkpoint import checkpoint
from .log.records import read_commits
from .store import Store
from .write_batch import WriteBatch, write

EVERY: Final = 16  # commits between steps
_COMMITS: Final = 128
_RUNS: Final = 512


def step(batch: WriteBatch, *, runs: int = 0, keep: int | None = None) -> None:
    """Free a bounded amount, before the batch's commits. `runs` adds to it; `keep` overrides `history`."""
    meta, kv = batch.meta, batch.kv
    batch.store.backend.reclaim()
    pinned = batch.store.pins.oldest(meta.last)
    purged = max(meta.purged, min(meta.floor, meta.applied, pinned, meta.purged + _COMMITS))
    if meta.words:
        purged = min(purged, meta.words.after)
    for commit in read_commits(kv, meta.purged, purged):
        for document in commit.delta_documents():
            kv.delete(keys.delta(document, commit.number))
        kv.delete(keys.log(commit.number - 1))
    if purged > meta.purged:
        collection_index.remove_ended(kv, purged)
    _clear_garbage(batch, purged, _RUNS + runs)
    keep = meta.history if keep is None else keep
    wanted = 0 if keep is None else meta.last + 1 - keep
    batch.meta = meta._replace(purged=purged, floor=max(meta.floor, min(wanted, pinned)))


def vacuum(store: Store, keep: int | None) -> None:
    """Take steps until nothing more can be freed. Other writers get their turn in between."""
    goal = store.meta().last
    if store.meta().words:
        from .word_index.upkeep import complete

        complete(store)

    def is_unfinished(batch: WriteBatch) -> bool:
        garbage = _garbage(batch, goal, 1)
        checkpoint(batch)
        step(batch, runs=4 * _RUNS, keep=keep)
        is_clearing = bool(garbage) and keys.garbage_commit(garbage[0]) <= batch.meta.purged
        is_backfilling = collection_index.read_state(batch.kv).since is None
        if is_clearing or is_backfilling or (batch.meta != batch.stored and batch.stored.purged < goal):
            return True
        buffer_tree.drain(batch.kv)
        return False

    while write(store, is_unfinished):
        pass


def _garbage(batch: WriteBatch, purged: int, limit: int) -> list[bytes]:
    """Return the garbage keys of documents that no snapshot from `purged` on sees, and nobody is loading."""
    loads = batch.kv.range(keys.GARBAGE, keys.garbage(1, 0), _RUNS)
    found = [item for item in loads if not batch.store.pins.is_loading(keys.garbage_document(item[0]))]
    found += batch.kv.range(keys.garbage(1, 0), keys.garbage(purged + 1, 0), limit)
    for key, record in found:
        verify(key, record)  # a damaged key could name a live document
    return [key for key, _ in found]


def _clear_garbage(batch: WriteBatch, purged: int, budget: int) -> None:
    """Delete up to `budget` runs of dropped documents and abandoned loads."""
    removed = bytearray()
    for garbage in _garbage(batch, purged, budget):
        prefix = keys.table(document := keys.garbage_document(garbage))
        removed += collection_index.withdraw(batch.store, batch.kv, document, batch.meta.last)
        found = batch.kv.range(prefix, keys.after(prefix), budget)
        for key, _ in found:
            batch.kv.delete(key)
        budget -= len(found)
        if budget <= 0:
            break
        batch.kv.delete(garbage)
        batch.kv.delete(keys.index_member(document))
    buffer_tree.push(batch.kv, b"", removed)
