"""The last resort against a statement that runs on without looking at its deadline.

The thread gets an exception from outside, as Ctrl-C would give it. That happens only while it compiles or
evaluates, which changes nothing, and never while it applies edits, waits for a lock or commits.
"""

from __future__ import annotations

import ctypes
import threading
import time
from collections.abc import Callable
from typing import Final, TypeVar

from ....errors import LimitError

T = TypeVar("T")

_GRACE: Final = 1.0  # for the statement to stop by itself

_deadlines: Final[dict[int, float]] = {}  # by thread
_mutex: Final = threading.Lock()


class _Overdue(BaseException):
    """No handler for errors catches it on the way out."""


def within(seconds: float, work: Callable[[], T]) -> T:
    thread = threading.get_ident()
    try:
        try:
            _deadlines[thread] = time.monotonic() + seconds + _GRACE
            return work()
        finally:
            with _mutex:
                was_interrupted = _deadlines.pop(thread, None) is None
            # The exception may still be pending, and must arrive here. Python 3.11 cannot withdraw one
            # cleanly: it goes on looking for it at every call.
            while was_interrupted:
                _interrupt(thread)
    except _Overdue:
        raise LimitError("the statement ran past its timeout") from None


def interrupt_overdue() -> None:
    with _mutex:
        for thread, deadline in _deadlines.copy().items():
            if time.monotonic() > deadline:
                del _deadlines[thread]
                _interrupt(thread)


def _interrupt(thread: int) -> None:
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(_Overdue))
