"""A checkpoint moves the backlog into the stored runs, in the same atomic write as the head that says so.

It is usually part of the commit that makes the backlog too long. But working out the new runs takes a few
hundred times as long as a commit, so where other processes would wait for that, it is done `aside`.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Final

from ..errors import Error
from ..storage.kv import Batch, Reader
from ..storage.labels import END
from ..storage.records import damaged, seal
from ..storage.runs import Run, RunDirectory, fit
from .backlog import Backlog
from .log import Head
from .snapshot import fetch_run
from .store import Store
from .writing import Writing

BACKLOG_BYTES: Final = 512 << 10  # about a thousand small commits, which a new process must read
_SMALL_ROWS: Final = 16  # a run that shrinks below this joins the next one

Change = tuple[bytes, bytes, bytes | None, Run | None]
"""A run's table and bound, its new record or None to delete it, and the run if this process is reading it."""


def checkpoint(writing: Writing, head: Head) -> Head:
    """Inside a write, up to its newest commit."""
    backlogs = writing.backlogs(head.last)
    _store(writing, _changes(writing.batch, backlogs[0].stored, backlogs), head.last)
    return head._replace(applied=head.last, backlog=0)


def aside(store: Store, goal: Head) -> None:
    """Up to a synced head, while others go on committing. If it fails, a later commit makes up for it."""

    def write(batch: Batch) -> tuple[Writing, Head]:
        writing = Writing(store, batch)
        head = writing.stored
        if head.applied == goal.applied:  # otherwise another checkpoint came first
            _store(writing, changes, goal.last)
            head = head._replace(applied=goal.last, backlog=head.backlog - goal.backlog)
            batch.put(*head.item())
        return writing, head

    with suppress(Error, MemoryError):
        exact = Backlog(goal.applied, goal.applied)  # readers take the shared one past the goal
        exact.extend(store.journal, goal.last)
        changes = list(_changes(store.kv, store.runs_at(goal.applied), (exact,)))
        writing, head = store.kv.write(write)
        writing.share(head)


def _store(writing: Writing, changes: Iterable[Change], last: int) -> None:
    writing.following = following = Backlog(last, last)
    for prefix, high, record, run in changes:
        if record is None:
            writing.batch.delete(prefix + high)
        else:
            writing.batch.replace(prefix + high, record)
            if run is not None:
                writing.store.runs.put(prefix + high, record, run)
                following.stored.add(prefix, run)


def _changes(reader: Reader, known: RunDirectory, backlogs: tuple[Backlog, ...]) -> Iterator[Change]:
    """`known` has the stored runs that this process has read. The last backlog is used up."""
    for prefix in sorted({prefix for backlog in backlogs for prefix in backlog.tables()}):
        yield from _table_changes(reader, known, backlogs, prefix)
        backlogs[-1].forget(prefix)


def _table_changes(
    reader: Reader, known: RunDirectory, backlogs: tuple[Backlog, ...], prefix: bytes
) -> Iterator[Change]:
    def patched(key: bytes) -> tuple[Run, int]:
        """The run for a key, and the number of rows that it has as stored."""
        run = known.find(prefix, key + b"\0") or fetch_run(reader, None, prefix, key + b"\0")
        if run is None:
            raise damaged(prefix + key, "is missing")
        rows = len(run.keys)
        for backlog in backlogs:
            run = backlog.patch(prefix, run, keep=False)
        return run, rows

    written = sorted([key for backlog in backlogs for key in backlog.written(prefix)])
    at = 0
    while at < len(written):
        in_use = known.find(prefix, written[at] + b"\0") is not None
        run, rows = patched(written[at])
        while len(run.keys) < min(rows, _SMALL_ROWS) and run.high != END:
            yield prefix, run.high, None, None
            run = run.copy()
            run.extend(patched(run.high)[0])
        for part, payload in fit(run):
            record = seal(prefix + part.high, payload)
            yield prefix, part.high, record, part.frozen(len(record)) if in_use else None
        at = bisect_left(written, run.high, at)
