"""The commit cache: the latest commits, kept decoded.

Every concurrent transaction validates against a commit, and the log tail applies it. It never changes, so
a process reads it once, or not at all if it made it.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Final

from ...storage import keys
from ...storage.backend import Reader
from ...storage.records import plain_size
from .delta import Delta, read_deltas
from .records import DROPPED, LOADED, Commit, missing, read_commits, read_meta, too_old

KEPT_COMMITS: Final = 64
_KEPT_DOCUMENTS: Final = 4  # a commit to more is not kept
_KEPT_BYTES: Final = 16 << 10  # nor is a larger delta


class CachedCommit:
    """A commit without its message, and its deltas by document as they are asked for."""

    __slots__ = ("_reloaded", "deltas", "documents", "modules", "number", "ticket")

    def __init__(self, commit: Commit) -> None:
        self.number = commit.number
        self.documents = commit.documents
        self.modules = commit.modules
        self.ticket = commit.ticket
        self.deltas: dict[int, Delta | bytes | None] = dict.fromkeys(commit.delta_documents())
        self._reloaded: set[str] | None = None

    def reloaded(self) -> set[str]:
        """Return the names that it both dropped and loaded."""
        if self._reloaded is None:
            dropped = {name for name, _, action in self.documents if action == DROPPED}
            self._reloaded = {name for name, _, action in self.documents if action == LOADED} & dropped
        return self._reloaded

    def keep(self, document: int, record: bytes) -> None:
        """Keep the record of a delta that has just been written."""
        if plain_size(record) <= _KEPT_BYTES:
            self.deltas[document] = record


class CommitCache:
    """Reads commits through a ring of slots. Threads share it: slots are checked, so a race is a miss."""

    __slots__ = ("_slots", "reader")

    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        self._slots: list[CachedCommit | None] = [None] * KEPT_COMMITS

    def copy_from(self, other: CommitCache) -> None:
        """Take another cache's commits, which this one's reader must have too."""
        self._slots = other._slots.copy()

    def add(self, commit: Commit) -> CachedCommit:
        cached = CachedCommit(commit)
        if len(commit.documents) <= _KEPT_DOCUMENTS:
            self._slots[commit.number % KEPT_COMMITS] = cached
        return cached

    def between(self, after: int, last: int) -> Iterator[CachedCommit]:
        """Yield the commits after one, up to and including another."""
        while after < last:
            cached = self._slots[(after + 1) % KEPT_COMMITS]
            if cached is None or cached.number != after + 1:
                yield from map(self.add, read_commits(self.reader, after, last))
                return
            yield cached
            after += 1

    def delta(self, commit: CachedCommit, document: int) -> Delta:
        known = commit.deltas[document]
        if isinstance(known, Delta):
            return known
        key = keys.delta(document, commit.number)
        record = known or self.reader.get(key)
        if record is None:
            raise missing(self.reader, key, commit.number - 1)
        delta = Delta(key, record)
        if plain_size(record) <= _KEPT_BYTES and len(commit.documents) <= _KEPT_DOCUMENTS:
            commit.deltas[document] = delta
        return delta

    def deltas(self, document: int, after: int, last: int) -> Iterator[Delta]:
        """Yield a document's deltas in a range. It reads no log record, since one may be huge."""
        numbers = range(after + 1, last + 1)[: KEPT_COMMITS + 1]
        kept = [cached for n in numbers if (cached := self._slots[n % KEPT_COMMITS]) and cached.number == n]
        if len(kept) == last - after:
            for commit in kept:
                if document in commit.deltas:
                    yield self.delta(commit, document)
        else:
            yield from read_deltas(self.reader, document, after, last)
            if after < read_meta(self.reader).purged:  # vacuum says so in the write that takes them
                raise too_old(after)
