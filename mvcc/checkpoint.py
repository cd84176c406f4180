"""Checkpoints: moving the log tail into the stored runs, a few runs with each commit.

Folding a whole tail into its runs takes as long as a few hundred commits. So a checkpoint is *fuzzy*. It sets
the newest commit as its *goal*, and each write then takes a step, in whichever process:

    1. fold the tail into the next runs, in key order
    2. once all are done, give the collection index the postings of the next commits
    3. once those reach the goal, move `applied` there

A run is always folded up to the newest commit, so it may be ahead of `applied`, but it has every commit up to
its own stamp. Readers apply only what follows that. A step is stored with its progress and with the commit
that pays for it, so a crash leaves nothing to mend.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator
from itertools import groupby, islice
from typing import Final

from ..storage import keys
from ..storage.backend import Item, Reader
from ..storage.labels import END
from ..storage.records import damaged, pack, seal, unseal
from ..storage.runs import EDITED_ROWS, MAX_BOUND, Run, fit
from ..storage.tuples import NamedTuple
from ..storage.untracked import untracked
from . import collection_index
from .eblist import EBList
from .log.records import Meta
from .log.tail import LogTail, writes_of
from .run_cache import RunCache
from .snapshot import Snapshot
from .write_batch import WriteBatch

TAIL_BYTES: Final = 1 << 20  # about two thousand small commits, which a new process must read
_LEAST_RUNS: Final = 6  # in a step; the smallest edit changes four
_BYTES_PER_RUN: Final = 256  # of commits, that pay for folding one more
_COMMITS_PER_RUN: Final = 4  # whose postings cost as much as that
_MOST_KEYS: Final = EDITED_ROWS  # that are folded into one run at a time
_SMALL_ROWS: Final = 16  # a run that shrinks below this joins the next one
_PREFIX_BYTES: Final = len(keys.table(0, keys.NODES))
_PAST_THE_RUNS: Final = keys.after(keys.RUNS)


class Progress(NamedTuple):
    """How far a checkpoint has come. It is stored only while one is under way."""

    goal: int
    tail_bytes: int  # of the commits up to the goal
    position: bytes  # a table's prefix and a row's key; the runs before it hold the goal
    posted: int  # the newest commit whose postings the collection index has

    def item(self) -> Item:
        return keys.CHECKPOINT, seal(keys.CHECKPOINT, pack([*self]))


def read_progress(reader: Reader, meta: Meta) -> Progress:
    """Return the progress of the checkpoint that is under way, or else of one that starts now."""
    if (record := reader.get(keys.CHECKPOINT)) is None:
        return Progress(meta.last, meta.tail_bytes, b"", meta.applied)
    match unseal(keys.CHECKPOINT, record):
        case [int(goal), int(size), bytes(position), int(posted)]:
            if meta.applied <= posted <= goal <= meta.last and 0 <= size <= meta.tail_bytes:
                return Progress(goal, size, position, posted)
    raise damaged(keys.CHECKPOINT, "is not the progress of a checkpoint")


def keep_up(batch: WriteBatch) -> None:
    """Do the share of a checkpoint that a batch's commits owe, if one is due.

    The share grows with their size, and without bound as the tail nears twice its limit.
    """
    before, after = batch.stored.tail_bytes, batch.meta.tail_bytes
    if after - before > TAIL_BYTES or after >= 2 * TAIL_BYTES:
        checkpoint(batch)
    elif TAIL_BYTES < before < after:
        owed = (after - before) * TAIL_BYTES // (2 * TAIL_BYTES - after)
        step(batch, _LEAST_RUNS + owed // _BYTES_PER_RUN)


def step(batch: WriteBatch, runs: int) -> None:
    """Take a checkpoint further by about so many runs. It leaves the batch's own commits to a later one."""
    stored = batch.stored
    cache, progress = batch.store.advance_cache(stored), read_progress(batch.kv, stored)
    tables = cache.written_tables()
    if progress.position != _PAST_THE_RUNS:
        position = _PAST_THE_RUNS
        for reached, cost in _fold(batch, cache, LogTail(stored.last), tables, progress.position):
            if (runs := runs - cost) <= 0:
                position = reached
                break
        progress = progress._replace(position=position)
    if runs > 0:
        last = progress.goal
        if tables and keys.document_of(tables[-1]) >= collection_index.FIRST_INDEXED:
            last = min(last, progress.posted + runs * _COMMITS_PER_RUN)
            edited = {document for c in batch.commits.between(progress.posted, last) for document in c.deltas}
            _post(batch, cache, sorted(edited), progress.posted, last)
        progress = progress._replace(posted=last)
    if runs > 0 and progress.posted == progress.goal:
        _finish(batch, progress.goal, progress.tail_bytes)
    else:
        batch.kv.put(*progress.item())


def checkpoint(batch: WriteBatch) -> None:
    """Apply every commit, up to the batch's newest, to the stored runs at once."""
    store, stored, last = batch.store, batch.stored, batch.meta.last
    cache, posted = store.advance_cache(stored), read_progress(batch.kv, stored).posted
    own = {document for commit in batch.commits.between(stored.last, last) for document in commit.deltas}
    edited = {document: [*tables] for document, tables in groupby(cache.written_tables(), keys.document_of)}
    for document in (documents := sorted(own.union(edited))):
        later = LogTail(stored.last)  # of one document at a time, since a commit may have very many
        for delta in batch.commits.deltas(document, stored.last, last) if document in own else ():
            later.append(delta.commit, writes_of(document, delta))
        for _ in _fold(batch, cache, later, sorted({*edited.get(document, ()), *later.tables})):
            pass
    _post(batch, RunCache(last, cache), documents, posted, last)
    collection_index.backfill(store, batch.kv, last)
    _finish(batch, last, batch.meta.tail_bytes)


def _post(batch: WriteBatch, cache: RunCache, documents: list[int], after: int, last: int) -> None:
    """Give the collection index the postings of the commits after one, up to and including another."""
    snapshot = Snapshot(EBList(last), batch.commits, cache, caches=False)
    collection_index.apply(batch.kv, collection_index.changes(batch.store, snapshot, documents, after), last)


def _finish(batch: WriteBatch, goal: int, tail_bytes: int) -> None:
    batch.kv.delete(keys.CHECKPOINT)
    batch.meta = batch.meta._replace(applied=goal, tail_bytes=batch.meta.tail_bytes - tail_bytes)


def _fold(
    batch: WriteBatch, cache: RunCache, later: LogTail, prefixes: list[bytes], start: bytes = b""
) -> Iterator[tuple[bytes, int]]:
    """Fold a cache's tail, and a `later` one that is used up, into sorted tables' runs from a position on.

    After each run this yields the position reached, and how many runs that was worth.
    """
    first = start[:_PREFIX_BYTES]
    for prefix in islice(prefixes, bisect_left(prefixes, first), None):
        low = start[_PREFIX_BYTES:] if prefix == first else b""
        while (key := min(cache.next_written(prefix, low), later.next_key(prefix, low))) != END:
            low, cost = _fold_run(batch, cache, later, prefix, key + b"\0")
            yield prefix + low, cost
        later.tables.pop(prefix, None)


def _fold_run(
    batch: WriteBatch, cache: RunCache, later: LogTail, prefix: bytes, probe: bytes
) -> tuple[bytes, int]:
    """Bring the stored run at a key up to date. Returns where it ends, and how many runs that was worth."""

    def read(probe: bytes) -> Run:
        if (run := cache.read(batch.kv, prefix, probe, keep=False)) is None:
            raise damaged(prefix + probe, "is missing")
        return run

    def newest(run: Run) -> Run:
        return later.apply(prefix, cache.apply_tail(prefix, run, keep=False))

    stored = read(probe)
    cut = cache.next_written(prefix, probe[:-1], skip=_MOST_KEYS)
    if cut < stored.high and len(cut) <= MAX_BOUND and not later.tables:
        # Appends crowd into one run. Its part after the cut stays as it was, and is folded next.
        _store(batch, prefix, stored.part(cut, stored.high))
        run = newest(stored := stored.part(stored.low, cut))
    elif (run := newest(stored)).stamp == stored.stamp:  # an earlier step went past its goal
        return run.high, 1
    while len(run.keys) < min(len(stored.keys), _SMALL_ROWS) and run.high != END:
        following = newest(read(run.high + b"\0"))
        batch.kv.delete(prefix + run.high)
        run = run.copy()
        run.extend(following)
    parts = _store(batch, prefix, run)
    if cache.runs.with_pending(prefix, probe) is not None:  # this process is reading it
        for key, record, part in parts:
            cache.remember(key, record, untracked(part))
            if later.last == batch.stored.last:  # else it holds commits that may yet be undone
                cache.refresh(prefix, part, later.last)
    return run.high, len(parts)


def _store(batch: WriteBatch, prefix: bytes, run: Run) -> list[tuple[bytes, bytes, Run]]:
    """Store a run, in parts if need be, and return each with its key and record."""
    parts = [(key := prefix + part.high, seal(key, payload), part) for part, payload in fit(run)]
    for key, record, _ in parts:
        batch.kv.replace(key, record)
    return parts
