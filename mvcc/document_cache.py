"""The document cache: what a query over a collection must know of each document before it reads a row.

Opening a document takes a read of the catalog and one of its summary table, which for a small document is
more than the query itself. So ids, summaries, counts and listings outlive their snapshot. The log names the
documents that each commit changes, and only those are opened again.

A document also keeps the *columns* that sweeps have read: the rows of one path, which can be hashed by value.
And it keeps the single rows that word searches have read, of which the run cache would hold a run for each.
Finding a row in a run takes three binary searches, and across a collection each misses the CPU's cache.

The cache holds one state, that of the newest snapshot that has asked. An older one reads the tables.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import repeat
from operator import itemgetter
from typing import Any, Final

from ..errors import SnapshotTooOldError
from ..storage import keys
from ..storage.cache import Cache
from ..storage.interrupts import mutex
from ..storage.labels import END
from ..storage.summary import Match, Summary
from .log.cache import CommitCache
from .log.records import UPDATED
from .scan import scan
from .snapshot import Snapshot

CACHED_PATHS: Final = 500_000
_ENTRY_PATHS: Final = 20  # what an entry counts for beside its paths
CACHED_ROWS: Final = 300_000  # in columns, at 200 to 300 bytes each
LONGEST_COLUMN: Final = 3000
_COLUMN_ROWS: Final = 3  # what a column counts for beside its rows
_ROW_CHARS: Final = 100  # that count for one more row
_FEW_PATHS: Final = 32  # more are counted all at once, in a pass over the nodes
MOST_DOCUMENTS: Final = 15_000  # of the smallest; a pass over more would find none of them left
_LISTED_NAMES: Final = 200_000
_MOST_COMMITS: Final = 2000  # reading more of the log would cost more than starting afresh
_LABEL: Final = itemgetter(slice(3, None))


Row = tuple[bytes, int, str | None]  # label, path and included value


class Column:
    """A short path's rows of the paths table, in order."""

    __slots__ = ("_by_value", "rows")

    def __init__(self, rows: list[Row]) -> None:
        self.rows = rows
        self._by_value: dict[str | None, list[Row]] | None = None

    def by_value(self) -> dict[str | None, list[Row]] | None:
        """Return the rows that have each value, or None if some value is not included."""
        if (found := self._by_value) is None:
            found = {}
            for row in self.rows:
                found.setdefault(row[2], []).append(row)
            self._by_value = found = {None: []} if None in found else found
        return None if None in found else found


class ColumnBudget:
    """The bound on all documents' columns and single rows. When it is reached, they start afresh."""

    def __init__(self) -> None:
        self._spent = 0
        self._holders: list[dict[Any, Any]] = []

    def spend(self, holder: dict[Any, Any], rows: int) -> None:
        """Make room for a column or a row, which is about to be put in a document's dictionary."""
        if self._spent > CACHED_ROWS:
            for old in self._holders:
                old.clear()
            self._spent, self._holders = 0, []
        self._spent += rows + _COLUMN_ROWS
        self._holders.append(holder)


class OpenDocument:
    """A document between two of its commits. Its methods take any snapshot that has this state."""

    __slots__ = ("_budget", "_sizes", "asked", "columns", "document", "named", "omitted", "rows", "summary")

    def __init__(self, document: int, summary: Summary, budget: ColumnBudget) -> None:
        self.document = document
        self.summary = summary
        self.columns: dict[int, Column | None] = {}  # by path
        self.rows: dict[bytes, tuple[int, str]] = {}  # of the nodes table, by label
        self.omitted: dict[int, frozenset[str] | None] = {}  # by kind; see `read/omitted.py`
        self.asked: tuple[int, ...] = ()  # the kinds for which that would have been of use
        self.named: dict[bytes, list[int]] | None = None  # the paths, by the names in their postings
        self._budget = budget
        self._sizes = {0: 1}  # the nodes on each path that has been counted

    def column(self, snapshot: Snapshot, path: int) -> Column | None:
        """Return a path's column, or None if it is so long that a search of the tables costs less."""
        if path in self.columns:
            return self.columns.get(path)
        key, rows = self.summary.keys[path], list[Row]()
        for run, start, stop in snapshot.table(self.document, keys.PATHS).slices(key, key + END):
            rows += zip(map(_LABEL, run.keys[start:stop]), repeat(path), run.values[start:stop])
            if len(rows) > LONGEST_COLUMN:
                break
        column = Column(rows) if len(rows) <= LONGEST_COLUMN else None
        self._budget.spend(self.columns, len(rows) if column else 0)
        self.columns[path] = column
        return column

    def keep(self, label: bytes, row: tuple[int, str]) -> None:
        self._budget.spend(self.rows, (len(label) + len(row[1])) // _ROW_CHARS)
        self.rows[label] = row

    def size(self, snapshot: Snapshot, match: Match) -> int:
        """Return the number of nodes on some paths."""
        try:
            return sum(map(self._sizes.__getitem__, match.paths))
        except KeyError:
            self._sizes.update(self._counted(snapshot, match))
            return sum(map(self._sizes.__getitem__, match.paths))

    def _counted(self, snapshot: Snapshot, match: Match) -> dict[int, int]:
        if match.indexed and len(match.paths) <= _FEW_PATHS:
            table, starts = snapshot.table(self.document, keys.PATHS), self.summary.keys
            ranges = {path: table.slices(starts[path], starts[path] + END) for path in match.paths}
            return {path: sum(stop - start for _, start, stop in found) for path, found in ranges.items()}
        counts = Counter(dict.fromkeys(range(1, len(self.summary)), 0))
        for run, start, stop in scan(snapshot.table(self.document, keys.NODES)):
            counts.update(run.tags[start:stop])
        return counts


def names_in(snapshot: Snapshot, folder: str) -> Iterator[str]:
    """Yield a snapshot's names that are `folder` or `folder/...`, sorted."""
    catalog, own = snapshot.catalog(), folder.encode(errors="surrogatepass")
    low = own.rstrip(b"/") + b"/" if folder else b""
    if not own.startswith(low) and catalog.get(own):
        yield folder
    for run, start, stop in catalog.slices(low, low + END):
        yield from map(bytes.decode, run.keys[start:stop])


class DocumentCache:
    """Open documents by name, and names by folder, as of one commit. Threads share it."""

    def __init__(self, commits: CommitCache) -> None:
        self._commits = commits
        self.budget = ColumnBudget()
        self._last = 0
        self._documents: Cache[str, OpenDocument] = Cache(CACHED_PATHS)
        self._listings: Cache[str, list[str]] = Cache(_LISTED_NAMES)
        self._mutex = mutex()

    def listing(self, snapshot: Snapshot, folder: str) -> list[str] | None:
        """Return a folder's names if they are at hand. The list is shared."""
        with self._mutex:
            return self._listings.get(folder) if self._reach(snapshot) else None

    def names(self, snapshot: Snapshot, folder: str) -> list[str]:
        """Return `names_in` a folder. The list is shared."""
        if (names := self.listing(snapshot, folder)) is None:
            names = list(names_in(snapshot, folder))
            with self._mutex:
                if self._reach(snapshot):
                    self._listings.put(folder, names, len(names) + len(folder) + _ENTRY_PATHS)
        return names

    def get(self, snapshot: Snapshot, names: Sequence[str]) -> list[OpenDocument | None]:
        with self._mutex:
            return self._documents.get_all(names) if self._reach(snapshot) else [None] * len(names)

    def put(self, snapshot: Snapshot, name: str, found: OpenDocument) -> None:
        with self._mutex:
            if self._reach(snapshot):
                self._documents.put(name, found, len(found.summary) + _ENTRY_PATHS)

    def _reach(self, snapshot: Snapshot) -> bool:
        """Move on to a snapshot's state, and say whether that was possible. This is safe to repeat."""
        if snapshot.commits is not self._commits:  # what a write in progress sees may yet be undone
            return False
        if self._last < snapshot.horizon:
            if not self._forget_changed(snapshot.horizon):
                self._documents, self._listings = Cache(CACHED_PATHS), Cache(_LISTED_NAMES)
            self._last = snapshot.horizon
        return self._last == snapshot.horizon

    def _forget_changed(self, horizon: int) -> bool:
        """Drop what the commits up to a horizon outdate, or return False if it is better to drop all."""
        if horizon - self._last > _MOST_COMMITS or not (self._documents or self._listings):
            return False
        try:
            for commit in self._commits.between(self._last, horizon):
                for name, _, action in commit.documents:
                    self._documents.discard(name)
                    if action != UPDATED and self._listings:
                        self._listings = Cache(_LISTED_NAMES)
        except SnapshotTooOldError:
            return False
        return True
