"""Pins: the horizons that open transactions read, which vacuum must leave whole.

A pin is a shared lock on one byte of the locks file, so other processes see it and it dies with its
own. POSIX does not count a process's locks or show them to it, so they are listed here as well.

A pin also ends when its mark is collected. So Ctrl-C, wherever it strikes, cannot leave one behind.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from operator import countOf
from weakref import ref

from ..errors import StorageError
from ..storage.filelocks import LOADS, PINS, FileLocks


class Mark:
    """Stands for one pin."""

    __slots__ = ("__weakref__",)


class Pins:
    """Also marks the documents being loaded, which are no garbage while their loader lives."""

    def __init__(self, locks: FileLocks) -> None:
        self._locks = locks
        self._offsets: dict[ref[Mark], int] = {}
        self._locked: set[int] = set()
        self._mutex = threading.RLock()  # the collector may end a pin while its thread is in here

    def pin(self, horizon: int) -> Mark:
        return self._take(PINS + horizon)

    @contextmanager
    def everything(self) -> Iterator[None]:
        """Keep all that is at or after the floor, as read inside the block."""
        mark = self.pin(0)
        try:
            yield
        finally:
            self.release(mark)

    def pin_load(self, document: int) -> Mark:
        return self._take(LOADS + document)

    def release(self, mark: Mark) -> None:
        """Releasing twice does no harm."""
        self._end(ref(mark))

    def close(self) -> None:
        """Close the locks file, at a moment when no thread is using it."""
        with self._mutex:
            self._locks.close()

    def disown(self) -> None:
        """In a forked child these pins are the parent's, and releasing one must not undo the child's."""
        self._mutex = threading.RLock()
        self._offsets.clear()

    def oldest(self, horizon: int) -> int:
        """The oldest pin in any process, or `horizon` if none is older."""
        with self._mutex:
            offset = min([PINS + horizon, *(held for held in self._offsets.copy().values() if held >= PINS)])
            while offset > PINS and (older := self._locks.holder(PINS, offset - PINS)) is not None:
                offset = older
        return offset - PINS

    def is_loading(self, document: int) -> bool:
        offset = LOADS + document
        with self._mutex:
            return offset in self._offsets.values() or self._locks.holder(offset) is not None

    def _take(self, offset: int) -> Mark:
        mark = Mark()
        with self._mutex:
            self._offsets[ref(mark, self._end)] = offset
            if offset not in self._locked:
                if not self._locks.take(offset, shared=True):
                    raise StorageError("another program has locked the store's lock file")
                self._locked.add(offset)
        return mark

    def _end(self, pin: ref[Mark]) -> None:
        """The pin is forgotten last, so that if this is interrupted its collection finishes the job."""
        with self._mutex:
            offset = self._offsets.get(pin)
            if offset is not None:
                if countOf(self._offsets.values(), offset) == 1:
                    self._locked.discard(offset)
                    self._locks.release(offset)
                del self._offsets[pin]
