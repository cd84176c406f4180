"""A checkpoint moves the backlog into the stored runs, in the same atomic write as the head that says so."""

from __future__ import annotations

from bisect import bisect_left
from typing import Final

from ..storage.kv import Batch
from ..storage.labels import END
from ..storage.records import damaged, seal
from ..storage.runs import Run, fit
from .backlog import Backlog
from .log import Head
from .snapshot import fetch_run
from .writing import Writing

BACKLOG_BYTES: Final = 512 << 10  # about a thousand small commits; a new process reads them in milliseconds
_SMALL_ROWS: Final = 16  # a run that shrinks below this joins the next one


def checkpoint(writing: Writing, head: Head) -> Head:
    backlogs = writing.backlogs(head.last)
    writing.following = following = Backlog(head.last, head.last)
    for prefix in sorted({prefix for backlog in backlogs for prefix in backlog.tables()}):
        for key, record, run in _apply(writing.batch, prefix, backlogs):
            writing.store.runs.put(key, record, run)
            following.stored.add(prefix, run)
        backlogs[-1].forget(prefix)
    return head._replace(applied=head.last, backlog=0)


def _apply(batch: Batch, prefix: bytes, backlogs: tuple[Backlog, ...]) -> list[tuple[bytes, bytes, Run]]:
    """Store each run that the backlogs change. Returns the keys, records and runs that are worth caching."""

    def patched(key: bytes) -> tuple[Run, int]:
        """The run for a key, and the number of rows that it has as stored."""
        probe = key + b"\0"
        run = backlogs[0].stored.find(prefix, probe) or fetch_run(batch, None, prefix, probe)
        if run is None:
            raise damaged(prefix + key, "is missing")
        rows = len(run.keys)
        for backlog in backlogs:
            run = backlog.patch(prefix, run)
        return run, rows

    written = sorted([key for backlog in backlogs for key in backlog.written(prefix)])
    at, kept = 0, []
    while at < len(written):
        in_use = backlogs[0].stored.find(prefix, written[at] + b"\0") is not None
        run, rows = patched(written[at])
        while len(run.keys) < min(rows, _SMALL_ROWS) and run.high != END:
            batch.delete(prefix + run.high)
            run = run.copy()
            run.extend(patched(run.high)[0])
        for part, payload in fit(run):
            key = prefix + part.high
            record = seal(key, payload)
            batch.replace(key, record)
            if in_use:
                kept.append((key, record, part.frozen(len(record))))
        at = bisect_left(written, run.high, at)
    return kept
