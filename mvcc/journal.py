"""The latest commits, kept decoded.

Every concurrent transaction validates against a commit, and the backlog applies it. It never changes, so
a process reads it once, or not at all if it made it.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Final

from ..storage import keys
from ..storage.kv import Reader
from .delta import Delta, read_deltas
from .log import Commit, missing, read_commits, read_head, too_old

KEPT_COMMITS: Final = 64
_KEPT_DOCUMENTS: Final = 4  # a commit to more is not kept
_KEPT_BYTES: Final = 16 << 10  # nor is a larger delta


class Entry:
    """A commit without its message, and its deltas as they are asked for."""

    __slots__ = ("deltas", "documents", "number", "ticket")

    def __init__(self, commit: Commit) -> None:
        self.number = commit.number
        self.documents = commit.documents
        self.ticket = commit.ticket
        self.deltas: dict[int, Delta | bytes | None] = dict.fromkeys(commit.delta_documents())


class Journal:
    """Threads share one. Each slot is checked when it is read, so a race costs only a miss."""

    __slots__ = ("_slots", "reader")

    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        self._slots: list[Entry | None] = [None] * KEPT_COMMITS

    def take_over(self, other: Journal) -> None:
        """Know what another knows, which must all be in this one's store."""
        self._slots = other._slots.copy()

    def add(self, commit: Commit) -> Entry:
        entry = Entry(commit)
        if len(commit.documents) <= _KEPT_DOCUMENTS:
            self._slots[commit.number % KEPT_COMMITS] = entry
        return entry

    def keep(self, entry: Entry, document: int, record: bytes) -> None:
        """Keep the record of a delta that has just been written."""
        if len(record) <= _KEPT_BYTES:
            entry.deltas[document] = record

    def entries(self, after: int, last: int) -> Iterator[Entry]:
        """The commits after one, up to and including another."""
        while after < last:
            entry = self._slots[(after + 1) % KEPT_COMMITS]
            if entry is None or entry.number != after + 1:
                yield from map(self.add, read_commits(self.reader, after, last))
                return
            yield entry
            after += 1

    def delta(self, entry: Entry, document: int) -> Delta:
        known = entry.deltas[document]
        if isinstance(known, Delta):
            return known
        key = keys.delta(document, entry.number)
        record = known or self.reader.get(key)
        if record is None:
            raise missing(self.reader, key, entry.number - 1)
        delta = Delta(key, record)
        if len(record) <= _KEPT_BYTES and len(entry.documents) <= _KEPT_DOCUMENTS:
            entry.deltas[document] = delta
        return delta

    def deltas(self, document: int, after: int, last: int) -> Iterator[Delta]:
        """All of a document's deltas in a range. Commits that are not kept may be huge, so none is read."""
        numbers = range(after + 1, last + 1)[: KEPT_COMMITS + 1]
        kept = [entry for n in numbers if (entry := self._slots[n % KEPT_COMMITS]) and entry.number == n]
        if len(kept) == last - after:
            for entry in kept:
                if document in entry.deltas:
                    yield self.delta(entry, document)
        else:
            yield from read_deltas(self.reader, document, after, last)
            if after < read_head(self.reader).purged:  # vacuum says so in the commit that takes them
                raise too_old(after)
