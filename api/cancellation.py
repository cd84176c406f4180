"""Stopping work in another thread, with an exception from outside, as Ctrl-C would give it.

The engine survives that at any step; see `storage/interrupts.py`. It arrives only between Python's
instructions, so a call of the system or of a library ends first.
"""

from __future__ import annotations

import ctypes
import threading
from collections.abc import Callable
from typing import TypeVar

from ..storage.interrupts import Lock

T = TypeVar("T")


class Stopped(KeyboardInterrupt):
    """No handler for errors catches it on the way out."""


class Stoppable:
    """One piece of work, which one thread runs and any may stop."""

    def __init__(self) -> None:
        self._mutex = Lock()
        self._thread: int | None = None
        self._is_stopped = False

    def run(self, work: Callable[[], T]) -> T:
        """Return the work's value, or raise Stopped. That never arrives after this call has ended."""
        thread = threading.get_ident()
        try:
            with self._mutex:
                if self._is_stopped:
                    raise Stopped
                self._thread = thread
            return work()
        finally:
            with self._mutex:
                self._thread, was_stopped = None, self._is_stopped
            # The exception may still be pending, and must arrive here. Python 3.11 cannot withdraw one
            # cleanly: it goes on looking for it at every call.
            while was_stopped:
                _interrupt(thread)

    def stop(self) -> None:
        with self._mutex:
            if not self._is_stopped:
                self._is_stopped = True
                if self._thread is not None:
                    _interrupt(self._thread)


def _interrupt(thread: int) -> None:
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(Stopped))
