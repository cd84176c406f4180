"""The backlog: commits that are durable in the log, but not yet in the stored runs.

A small edit touches a dozen runs, scattered over the file, and syncing those costs three times what
syncing the log does. So a commit writes only its deltas, and a checkpoint later moves many commits
into the runs at once. Until then each process applies the deltas to the runs that it reads.
"""

from __future__ import annotations

import threading
from bisect import bisect_left, insort
from collections.abc import Iterator

from ..storage import keys
from ..storage.kv import Reader
from ..storage.runs import Run, RunDirectory
from .log import read_commits, read_delta
from .table import Row

Write = tuple[bytes, int, Row | None]  # key, commit, and the new row or None to remove it


def read_writes(reader: Reader, after: int, last: int) -> Iterator[tuple[bytes, list[Write]]]:
    """What some commits wrote, in commit order, with the prefix of each table."""
    for commit in read_commits(reader, after, last):
        number = commit.number
        for document in commit.delta_documents():
            for name, (retired, written) in read_delta(reader, document, number).tables().items():
                rows: dict[bytes, Row | None] = {row[0]: None for row in retired}
                rows.update({key: (tag, value) for key, tag, value in written})
                yield keys.table(document, name), [(key, number, row) for key, row in rows.items()]


class Backlog:
    """The commits after the checkpoint at `base`, up to `last`. Threads share it.

    Each write is applied once, when its run is first read. Applying one twice would do no harm, which
    is what makes an interruption safe.
    """

    def __init__(self, base: int, last: int) -> None:
        self.base = base
        self.last = last
        self._mutex = threading.Lock()
        self._arrived: dict[bytes, list[Write]] = {}  # by table
        self._sorted: dict[bytes, list[Write]] = {}
        self._patched: dict[bytes, Run] = {}  # by the key of the stored run
        self.stored = RunDirectory()  # runs as the checkpoint left them, which spares each snapshot a fetch

    def extend(self, reader: Reader, last: int) -> None:
        """A read may have to wait for the writer, who needs the mutex, so it is made without that."""
        if (after := self.last) < last:
            found = list(read_writes(reader, after, last))
            with self._mutex:
                for prefix, writes in found:
                    if writes and writes[0][1] > self.last:
                        self._arrived.setdefault(prefix, []).extend(writes)
                self.last = max(self.last, last)

    def patch(self, prefix: bytes, run: Run) -> Run:
        """A run that no later checkpoint has touched, with the backlog's writes in it."""
        if prefix not in self._arrived:
            return run
        with self._mutex:
            waiting, arrived = self._sorted.setdefault(prefix, []), self._arrived[prefix]
            for write in arrived:
                insort(waiting, write)
            arrived.clear()
            run = self._patched.get(prefix + run.high, run)
            start, stop = bisect_left(waiting, (run.low,)), bisect_left(waiting, (run.high,))
            if start < stop:
                run = run.copy()
                for key, commit, row in waiting[start:stop]:
                    run.write(key, row, commit)
                    run.stamp = max(run.stamp, commit)
                self._patched[prefix + run.high] = run
                del waiting[start:stop]
            return run
