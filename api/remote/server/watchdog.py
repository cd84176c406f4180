"""The last resort against a statement that runs on without looking at its deadline.

Its thread is stopped only while it compiles or evaluates, which changes nothing, and never while it applies
edits, waits for a lock or commits.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Final, TypeVar

from ....errors import LimitError
from ...cancellation import Stoppable, Stopped

T = TypeVar("T")

_GRACE: Final = 1.0  # for the statement to stop by itself

_deadlines: Final[dict[Stoppable, float]] = {}


def within(seconds: float, work: Callable[[], T]) -> T:
    statement = Stoppable()
    try:
        _deadlines[statement] = time.monotonic() + seconds + _GRACE
        return statement.run(work)
    except Stopped:
        raise LimitError("the statement ran past its timeout") from None
    finally:
        del _deadlines[statement]


def interrupt_overdue() -> None:
    for statement, deadline in _deadlines.copy().items():
        if time.monotonic() > deadline:
            statement.stop()
