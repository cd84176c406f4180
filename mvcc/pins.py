"""Pins: the horizons that open transactions read, which vacuum must leave whole.

A pin is a shared lock on one byte of the locks file, so other processes see it and it dies with its
own. POSIX does not count a process's locks or show them to it, so they are counted here as well.
"""

from __future__ import annotations

import threading
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import StorageError
from ..storage.filelocks import LOADS, PINS, FileLocks


class Pins:
    """Also marks the documents being loaded, which are no garbage while their loader lives."""

    def __init__(self, locks: FileLocks) -> None:
        self._locks = locks
        self._held: Counter[int] = Counter()
        self._mutex = threading.Lock()
        # The garbage collector may end a forgotten transaction while its thread holds the mutex.
        self._released: deque[int] = deque()

    def pin(self, horizon: int) -> int:
        """Returns a mark for `release`."""
        return self._take(PINS + horizon)

    @contextmanager
    def everything(self) -> Iterator[None]:
        """Keep all that is at or after the floor, as read inside the block."""
        mark = self.pin(0)
        try:
            yield
        finally:
            self.release(mark)

    def pin_load(self, document: int) -> int:
        return self._take(LOADS + document)

    def release(self, mark: int) -> None:
        self._released.append(mark)
        self._tidy()

    def abandon(self) -> None:
        """In a forked child these pins are the parent's, and releasing one must not undo the child's."""
        self._mutex.acquire(blocking=False)

    def oldest(self, horizon: int) -> int:
        """The oldest pin in any process, or `horizon` if none is older."""
        with self._mutex:
            self._drain()
            mark = min([PINS + horizon, *(held for held in self._held if held >= PINS)])
        self._tidy()
        while mark > PINS and (older := self._locks.holder(PINS, mark - PINS)) is not None:
            mark = older
        return mark - PINS

    def is_loading(self, document: int) -> bool:
        return LOADS + document in self._held or self._locks.holder(LOADS + document) is not None

    def _take(self, mark: int) -> int:
        with self._mutex:
            if mark not in self._held and not self._locks.take(mark, shared=True):
                raise StorageError("another program has locked the store's lock file")
            self._held[mark] += 1
        self._tidy()
        return mark

    def _tidy(self) -> None:
        while self._released and self._mutex.acquire(blocking=False):
            try:
                self._drain()
            finally:
                self._mutex.release()

    def _drain(self) -> None:
        while self._released:
            mark = self._released.popleft()
            if self._held[mark] > 1:
                self._held[mark] -= 1
            else:
                self._held.pop(mark, None)
                self._locks.release(mark)
