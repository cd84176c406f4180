"""A write in progress, which waits in memory and reads the store as of one position."""

from __future__ import annotations

from bisect import bisect_left, insort
from collections.abc import Callable

from ..backend import Item, Reader
from .cache import TOP


class Overtaken(Exception):
    """Another write has come since the batch began, so it must begin again."""


class PendingBatch:
    def __init__(self, stored: Reader, version: int, is_current: Callable[[], bool]) -> None:
        """`is_current` says whether the `stored` records are still those that the batch began with."""
        self.version = version
        self.writes: dict[bytes, bytes | None] = {}  # None deletes
        self._keys: list[bytes] = []
        self._stored = stored
        self._is_current = is_current

    def put(self, key: bytes, record: bytes | None) -> None:
        if key not in self.writes:
            insort(self._keys, key)
        self.writes[key] = record

    replace = put

    def delete(self, key: bytes) -> None:
        self.put(key, None)

    def get(self, key: bytes) -> bytes | None:
        if key in self.writes:
            return self.writes[key]
        record = self._stored.get(key)
        self._require_current()
        return record

    def seek(self, key: bytes) -> Item | None:
        return next(iter(self.range(key, TOP, 1)), None)

    def before(self, key: bytes) -> Item | None:
        while True:
            item, at = self._stored.before(key), bisect_left(self._keys, key)
            self._require_current()
            if not at or (item is not None and item[0] > self._keys[at - 1]):
                return item
            if (record := self.writes[key := self._keys[at - 1]]) is not None:
                return key, record

    def range(self, low: bytes, high: bytes, limit: int) -> list[Item]:
        items: list[Item] = []
        while low < high and len(items) < limit:
            stored = self._stored.range(low, high, limit)
            self._require_current()
            start = bisect_left(self._keys, low)
            own = self._keys[start : start + limit]
            # Each list is whole only up to its last key, if it was cut at the limit.
            end = min(high, own[-1] + b"\0") if len(own) == limit else high
            end = min(end, stored[-1][0] + b"\0") if len(stored) == limit else end
            merged = {**dict(stored), **{key: self.writes[key] for key in own}}
            items += sorted(
                (key, record) for key, record in merged.items() if record is not None and key < end
            )
            low = end
        return items[:limit]

    def _require_current(self) -> None:
        if not self._is_current():
            raise Overtaken
