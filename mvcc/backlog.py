"""The backlog: commits that are durable in the log, but not yet in the stored runs.

A small edit touches a dozen runs, scattered over the file, and syncing those costs three times what
syncing the log does. So a commit writes only its deltas, and a checkpoint later moves many commits
into the runs at once. Until then each process applies the deltas to the runs that it reads.
"""

from __future__ import annotations

from bisect import bisect_left, insort
from collections.abc import Collection
from itertools import chain, repeat
from operator import itemgetter
from typing import Any, Final

from ..errors import SnapshotTooOldError
from ..storage import keys
from ..storage.labels import END
from ..storage.mutexes import mutex
from ..storage.runs import OpenRun, Run, RunDirectory
from ..storage.summary import Summary
from .delta import TableDelta
from .journal import Journal
from .log import read_head

Opened = dict[str, tuple[int, Summary]]  # documents' ids and summaries, by name

_KEY: Final = itemgetter(0)
_WRITTEN: Final = 3  # the length of a written row; a retired one also has its timestamp
_STEM: Final = 6  # bytes: a path and the start of a value or label, or the label of a node near the top
_FEW_KEYS: Final = 64  # more are sorted in together


class _Writes:
    """The backlog's writes to one table.

    Most are never read before the checkpoint, so they are only filed under the stems of their keys. A read
    sorts those with the stems that its run covers.
    """

    __slots__ = ("commits", "filed", "patched", "rows", "stems", "waiting")

    def __init__(self) -> None:
        self.filed: dict[bytes, list[Any]] = {}  # a commit, a row of its delta, a commit, a row...
        self.stems: list[bytes] = []  # sorted
        self.rows: dict[bytes, Any] = {}  # each key's latest row in a delta, written or retired
        self.commits: dict[bytes, int] = {}  # and the commit of that delta
        self.waiting: list[bytes] = []  # sorted: the keys whose run does not have that yet
        self.patched: dict[bytes, Run] = {}  # by upper bound

    def file(self, deltas: list[tuple[int, TableDelta]]) -> None:
        filed = self.filed
        new: dict[bytes, list[Any]] = {}
        for commit, (retired, written) in deltas:
            for row in (*retired, *written):
                stem = row[0][:_STEM]
                (filed.get(stem) or new.setdefault(stem, [])).extend((commit, row))
        if new:
            self.stems = _merged(self.stems, new)
            filed.update(new)

    def sort(self, low: bytes, high: bytes) -> None:
        """See that `waiting` has all the keys in a range."""
        start, stop = bisect_left(self.stems, low[:_STEM]), bisect_left(self.stems, high)
        if start < stop:
            stems = self.stems[start:stop]
            writes = [*chain.from_iterable(map(self.filed.get, stems, repeat(())))]
            changed = [*map(_KEY, rows := writes[1::2])]
            self.rows.update(zip(changed, rows))
            self.commits.update(zip(changed, writes[::2]))
            self.waiting = _merged(self.waiting, dict.fromkeys(changed))
            for stem in stems:
                self.filed.pop(stem, None)
            del self.stems[start:stop]

    def patch(self, run: Run, keep: bool) -> Run:
        self.sort(run.low, run.high)
        run, waiting = self.patched.get(run.high, run), self.waiting
        start = bisect_left(waiting, run.low)
        if start < len(waiting) and waiting[start] < run.high:
            stop = bisect_left(waiting, run.high, start)
            run = run.copy()
            _apply(run, waiting[start:stop], self.rows, self.commits)
            if keep:
                self.patched[run.high] = run
                del waiting[start:stop]
        return run


def _apply(run: OpenRun, changed: list[bytes], rows: dict[bytes, Any], commits: dict[bytes, int]) -> None:
    """`OpenRun.write` for rising keys, without its call: a checkpoint spends a fifth of its time here."""
    found, tags, values, valid = run.keys, run.tags, run.values, run.valid
    at = 0
    for key in changed:
        row = rows[key]
        at = bisect_left(found, key, at)
        if at < len(found) and found[at] == key:
            if len(row) == _WRITTEN:
                _, tags[at], values[at] = row
                valid[at] = commits[key]
            else:
                del found[at], tags[at], values[at], valid[at]
        elif len(row) == _WRITTEN:
            found.insert(at, key)
            tags.insert(at, row[1])
            values.insert(at, row[2])
            valid.insert(at, commits[key])
    run.stamp = max(run.stamp, *map(commits.__getitem__, changed))


def _merged(ordered: list[bytes], more: Collection[bytes]) -> list[bytes]:
    if len(more) > _FEW_KEYS:
        return sorted([*ordered, *more])
    for key in more:
        insort(ordered, key)
    return ordered


class Backlog:
    """The commits after the checkpoint at `base`, up to `last`. Threads share it.

    Each write is applied once, when its run is first read. Applying one twice would do no harm, which
    is what makes an interruption safe.
    """

    def __init__(self, base: int, last: int) -> None:
        self.base = base
        self.last = last
        self.stored = RunDirectory()  # runs as the checkpoint left them, which spares each snapshot a fetch
        self.untouched = RunDirectory()  # some that no commit up to `last` writes to, which need no patch
        self._mutex = mutex()
        self._arrived: dict[bytes, list[tuple[int, TableDelta]]] = {}  # by table
        self._writes: dict[bytes, _Writes] = {}
        self._opened: tuple[int, Opened] = base, {}  # since the last commit to change a name or a path

    def extend(self, journal: Journal, last: int) -> None:
        """A read may have to wait for the writer, who needs the mutex, so it is made without that."""
        for entry in journal.entries(self.last, last):
            number = entry.number
            found = [(document, journal.delta(entry, document).tables()) for document in entry.deltas]
            with self._mutex:
                if number > self.last:
                    for document, tables in found:
                        if keys.SUMMARY in tables or keys.CATALOG in tables:
                            self._opened = number, {}
                        prefix = keys.table(document)
                        for name, delta in tables.items():
                            self._arrived.setdefault(prefix + name, []).append((number, delta))
                            self.untouched.discard(prefix + name, map(_KEY, chain(*delta)))
                    self.last = number

    def opened(self, horizon: int) -> Opened:
        """What snapshots with the same names and paths as the one at this horizon have found."""
        since, opened = self._opened
        return opened if since <= horizon else {}

    def patch(self, prefix: bytes, run: Run, *, keep: bool = True) -> Run:
        """A run that no later checkpoint has touched, with the backlog's writes in it."""
        if prefix not in self._arrived:
            return run
        with self._mutex:
            return self._table(prefix).patch(run, keep)

    def note_untouched(self, prefix: bytes, run: Run) -> None:
        """A stored run that needed no patch just now. A commit may have come since."""
        with self._mutex:
            if prefix not in self._arrived or self._table(prefix).patch(run, True) is run:
                self.untouched.add(prefix, run)

    def tables(self) -> list[bytes]:
        """The prefixes of the tables that it writes to."""
        return list(self._arrived)

    def written(self, prefix: bytes) -> list[bytes]:
        """The keys that it writes in a table."""
        with self._mutex:
            if prefix not in self._arrived:
                return []
            writes = self._table(prefix)
            writes.sort(b"", END)
            return list(writes.rows)

    def forget(self, prefix: bytes) -> None:
        """Free a table's writes. Only for a backlog that is not shared."""
        self._arrived.pop(prefix, None)
        self._writes.pop(prefix, None)

    def _table(self, prefix: bytes) -> _Writes:
        writes = self._writes.get(prefix) or self._writes.setdefault(prefix, _Writes())
        if arrived := self._arrived[prefix]:
            writes.file(arrived)
            arrived.clear()
        return writes


def backlog_afresh(journal: Journal, horizon: int) -> tuple[Backlog, ...]:
    """What the runs, as they are stored now, still lack of the commits up to a horizon."""
    applied = read_head(journal.reader).applied
    while applied < horizon:
        backlog = Backlog(applied, applied)
        try:
            backlog.extend(journal, horizon)
        except SnapshotTooOldError:  # so there has been yet another checkpoint
            if (applied := read_head(journal.reader).applied) <= backlog.base:
                raise
        else:
            return (backlog,)
    return ()
