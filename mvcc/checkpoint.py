"""A checkpoint moves the backlog into the stored runs, in the same atomic write as the head that says so."""

from __future__ import annotations

from typing import Final

from ..storage.kv import Batch
from ..storage.labels import END
from ..storage.records import damaged, seal
from ..storage.runs import Run, RunCache, fit
from .backlog import Write, read_writes
from .log import Head
from .snapshot import fetch_run

BACKLOG_BYTES: Final = 256 << 10  # a few hundred small commits; a new process reads them in milliseconds
_SMALL_ROWS: Final = 16  # a run that shrinks below this joins the next one


def checkpoint(batch: Batch, cache: RunCache, head: Head) -> Head:
    tables: dict[bytes, list[Write]] = {}
    for prefix, writes in read_writes(batch, head.applied, head.last):
        tables.setdefault(prefix, []).extend(writes)
    for prefix, writes in tables.items():
        _apply(batch, cache, prefix, sorted(writes, reverse=True))
    return head._replace(applied=head.last, backlog=0)


def _apply(batch: Batch, cache: RunCache, prefix: bytes, pending: list[Write]) -> None:
    def stored(key: bytes) -> Run:
        found = fetch_run(batch, cache, prefix, key + b"\0")
        if found is None:
            raise damaged(prefix + key, "is missing")
        return found

    while pending:
        before = stored(pending[-1][0])
        run = before.copy()
        while pending and pending[-1][0] < run.high:
            key, commit, row = pending.pop()
            run.write(key, row, commit)
            run.stamp = max(run.stamp, commit)
        if len(run.keys) < min(len(before.keys), _SMALL_ROWS) and run.high != END:
            batch.delete(prefix + run.high)
            run.extend(stored(run.high))
        for part, payload in fit(run):
            key = prefix + part.high
            record = seal(key, payload)
            batch.replace(key, record)
            cache.put(key, record, part.frozen(len(record)))
