"""The store as the holder of the write lock sees it: what is stored, and what it has added so far.

A write can be undone, so nothing that it adds reaches what other threads share until it is synced.
"""

from __future__ import annotations

from ..storage.kv import Batch
from ..storage.runs import Run
from .backlog import Backlog
from .journal import Journal
from .log import Head, read_head
from .snapshot import Snapshot, SnapshotTable
from .store import Store


class Writing:
    def __init__(self, store: Store, batch: Batch) -> None:
        self.store = store
        self.batch = batch
        self.stored = read_head(batch)
        self.journal = Journal(batch)
        self.journal.take_over(store.journal)
        self.following: Backlog | None = None  # the one that starts at this write's checkpoint
        self._backlogs: tuple[Backlog, ...] = ()

    def backlogs(self, last: int) -> tuple[Backlog, ...]:
        """The commits after the stored checkpoint, up to one. The last backlog is this write's own."""
        if not self._backlogs:
            stored, shared = self.stored, self.store.backlogs(self.stored)
            self._backlogs = *shared, Backlog(stored.applied, stored.last if shared else stored.applied)
        self._backlogs[-1].extend(self.journal, last)
        return self._backlogs

    def share(self, head: Head) -> None:
        """Once the write is synced, with this head, spare the process reading it back."""
        self.store.journal.take_over(self.journal)
        self.store.last_made = head.last
        if self.following is not None:
            self.store.go_on_with(self.following)
        if head != self.stored:
            self.store.known_head = self.batch.version, head


class Newest(Snapshot):
    """The state inside a write. Most commits read none of its rows, so it catches up only when one does."""

    def __init__(self, writing: Writing, horizon: int) -> None:
        super().__init__(writing.journal, horizon, writing.store.runs)
        self._writing = writing

    def fetch(self, table: SnapshotTable, probe: bytes) -> Run:
        self.backlogs = self.backlogs or self._writing.backlogs(self.horizon)
        return super().fetch(table, probe)
