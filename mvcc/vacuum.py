"""Vacuum: freeing what neither a pin nor the `history` setting needs, a little at a time.

A step first frees below the floor that an *earlier* commit published, and then publishes a new one.
That order is what lets `Store.pin` take a pin without a lock.
"""

from __future__ import annotations

from typing import Final

from ..storage import keys
from ..storage.kv import Batch
from ..storage.records import verify
from .checkpoint import checkpoint
from .log import Head, read_commits
from .store import Store
from .writing import Writing

EVERY: Final = 16  # commits between steps
_COMMITS: Final = 128
_RUNS: Final = 512


def step(store: Store, batch: Batch, head: Head, *, runs: int = 0, keep: int | None = None) -> Head:
    """One bounded step, given the head as stored. `runs` raises its budget; `keep` overrides `history`."""
    store.kv.clear_dead_readers()
    pinned = store.pins.oldest(head.last)
    purged = max(head.purged, min(head.floor, head.applied, pinned, head.purged + _COMMITS))
    for commit in read_commits(batch, head.purged, purged):
        for document in commit.delta_documents():
            batch.delete(keys.delta(document, commit.number))
        batch.delete(keys.log(commit.number - 1))
    _clear_garbage(store, batch, purged, _RUNS + runs)
    keep = head.history if keep is None else keep
    wanted = 0 if keep is None else head.last + 1 - keep
    return head._replace(purged=purged, floor=max(head.floor, min(wanted, pinned)))


def vacuum(store: Store, keep: int | None) -> None:
    """Take steps until nothing more can be freed. Other writers get their turn in between."""
    goal = store.head().last

    def work(batch: Batch) -> bool:
        writing = Writing(store, batch)
        before, garbage = writing.stored, _garbage(store, batch, goal, 1)
        head = step(store, batch, checkpoint(writing, before), runs=4 * _RUNS, keep=keep)
        if head != before:
            batch.put(*head.item())
        clearing = bool(garbage) and keys.garbage_commit(garbage[0]) <= head.purged
        return clearing or (head != before and before.purged < goal)

    while store.kv.write(work):
        pass


def _garbage(store: Store, batch: Batch, purged: int, limit: int) -> list[bytes]:
    """The records of documents that no snapshot from `purged` on can see, and that nobody is loading."""
    loads = batch.range(keys.GARBAGE, keys.garbage(1, 0), _RUNS)
    found = [item for item in loads if not store.pins.is_loading(keys.garbage_document(item[0]))]
    found += batch.range(keys.garbage(1, 0), keys.garbage(purged + 1, 0), limit)
    for key, record in found:
        verify(key, record)  # a damaged key could name a live document
    return [key for key, _ in found]


def _clear_garbage(store: Store, batch: Batch, purged: int, budget: int) -> None:
    for garbage in _garbage(store, batch, purged, budget):
        prefix = keys.table(keys.garbage_document(garbage))
        found = batch.range(prefix, keys.after(prefix), budget)
        for key, _ in found:
            batch.delete(key)
        budget -= len(found)
        if budget <= 0:
            return
        batch.delete(garbage)
