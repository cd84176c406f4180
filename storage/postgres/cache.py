"""The record cache: what a client knows of the key space, all as of one position.

It knows where there are no keys too, since most reads are seeks. Its entries are disjoint ranges of keys. A
range is empty, or has one record under its very last key. So any entry can be dropped without the others.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import islice
from typing import Final

from ..backend import Item

TOP: Final = b"\xff" * 4  # is past every key
CACHE_BYTES: Final = 16 << 20
_ENTRY_BYTES: Final = 250
_LEAST_AHEAD: Final = 64 << 10
_MOST_AHEAD: Final = 4 << 20
_REWARD: Final = 8  # bytes to read ahead, for each that was read ahead and then used


class Miss(Exception):
    """The cache does not know the answer."""


class RecordCache:
    """One thread at a time may use it."""

    def __init__(self) -> None:
        self._ends: list[bytes] = []
        self._entries: dict[bytes, tuple[bytes, bytes | None]] = {}  # start and record by end, oldest first
        self._unused: set[bytes] = set()  # the ends of those that were read ahead
        self._bytes = 0
        self._credit = 0

    def range(self, low: bytes, high: bytes, limit: int) -> list[Item]:
        items: list[Item] = []
        ends, high = self._ends, min(high, TOP)
        at = bisect_right(ends, low)
        while low < high and len(items) < limit:
            if at == len(ends) or (entry := self._entries[ends[at]])[0] > low:
                raise Miss
            low, at = ends[at], at + 1
            if (record := entry[1]) is not None and low <= high:
                items.append((low[:-1], record))
                if low in self._unused:
                    self._unused.remove(low)
                    self._credit += _REWARD * (len(record) + _ENTRY_BYTES)
        return items

    def before(self, key: bytes) -> Item | None:
        ends, key = self._ends, min(key, TOP)
        at = bisect_left(ends, key)
        while key:
            if not 0 <= at < len(ends) or ends[at] < key or (entry := self._entries[ends[at]])[0] >= key:
                raise Miss
            if entry[1] is not None and ends[at] == key:
                return key[:-1], entry[1]
            key, at = entry[0], at - 1
        return None

    def read_ahead(self) -> int:
        """Return how many bytes to fetch after a miss. It grows while what is fetched gets used."""
        ahead = min(_LEAST_AHEAD + self._credit, _MOST_AHEAD)
        self._credit = (ahead - _LEAST_AHEAD) // 2
        return ahead

    def fill(self, low: bytes, high: bytes, items: Sequence[Item], *, used: int = 0) -> None:
        """Note all the items of a range. Those after the first `used` were read ahead."""
        entries: dict[bytes, tuple[bytes, bytes | None]] = {}
        start = low
        for key, record in items:
            entries[key + b"\0"] = start, record
            start = key + b"\0"
        if start < high:
            entries[high] = start, None
        known = set(entries).intersection(self._entries)
        self._splice(low, high, entries)
        self._unused.update(end for end in islice(entries, used, None) if end not in known)

    def put(self, key: bytes, record: bytes | None) -> None:
        """Note a key's record, or that it has none."""
        self._splice(key, end := key + b"\0", {end: (key, record)})

    def forget(self, key: bytes) -> None:
        self._splice(key, key + b"\0", {})

    def _splice(self, low: bytes, high: bytes, new: dict[bytes, tuple[bytes, bytes | None]]) -> None:
        """Replace a range's entries by some that cover all of it, or by none. A gap joins what follows."""
        if self._bytes > CACHE_BYTES:
            self._evict()
        ends, entries = self._ends, self._entries
        first, stop = bisect_right(ends, low), bisect_right(ends, high)
        start = min(entries[ends[first]][0], low) if first < len(ends) else low
        if first and ends[first - 1] == start and entries[start][1] is None:
            first, start = first - 1, entries[start][0]
        if new:
            end = next(iter(new))
            new[end] = start, new[end][1]
        elif start < low:
            new = {low: (start, None)}
        if stop < len(ends) and (following := entries[ends[stop]])[0] <= high:
            is_gap = high in new and new[high][1] is None
            entries[ends[stop]] = new.pop(high)[0] if is_gap else high, following[1]
        for end in ends[first:stop]:
            self._drop(end)
        for _, record in new.values():
            self._bytes += _ENTRY_BYTES + len(record or b"")
        ends[first:stop] = new
        entries.update(new)

    def _evict(self) -> None:
        """Drop the oldest entries, down to three quarters of the limit."""
        for end in [*self._entries]:
            if self._bytes <= CACHE_BYTES * 3 // 4:
                break
            self._drop(end)
        self._ends = [*filter(self._entries.__contains__, self._ends)]

    def _drop(self, end: bytes) -> None:
        self._bytes -= _ENTRY_BYTES + len(self._entries.pop(end)[1] or b"")
        self._unused.discard(end)
