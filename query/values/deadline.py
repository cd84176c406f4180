"""A statement's timeout inside one long operation, such as building, scanning or sorting a huge sequence.

Such an operation is a few calls into C, which nothing interrupts. So under a timeout it goes a slice at a
time, with a look at the clock before each. Otherwise, and on a short sequence, it goes as a whole.
"""

from __future__ import annotations

import time
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextvars import ContextVar
from itertools import chain, islice
from typing import Any, Final, TypeVar

from ...errors import LimitError

SLICE: Final = 1 << 14

DEADLINE: Final[ContextVar[float | None]] = ContextVar("deadline", default=None)
"""That of the running statement, on the monotonic clock. Operations on values are given no `Context`."""

_T = TypeVar("_T")


def overdue() -> LimitError:
    return LimitError("the statement ran past its timeout")


def check(deadline: float | None) -> None:
    if deadline is not None and time.monotonic() > deadline:
        raise overdue()


def sliced(items: Collection[_T]) -> Iterable[_T]:
    """Return the items, for one pass that the timeout can stop."""
    if len(items) <= SLICE or (deadline := DEADLINE.get()) is None:
        return items
    return chain.from_iterable(_slices(iter(items), len(items), deadline))


def _slices(items: Iterator[_T], count: int, deadline: float) -> Iterator[Iterable[_T]]:
    for _ in range(0, count, SLICE):
        check(deadline)
        yield islice(items, SLICE)


def sorted_in_slices(
    items: Sequence[_T], key: Callable[[_T], Any] | None = None, *, reverse: bool = False
) -> list[_T]:
    """`sorted`, which the timeout can stop.

    Runs are sorted, and then cut at the same pivots. The parts between two pivots are few enough to merge
    at once, unless many are equal, and those merge quickly.
    """
    if len(items) <= 8 * SLICE or (deadline := DEADLINE.get()) is None:
        return sorted(items, key=key, reverse=reverse)  # type: ignore[type-var, arg-type]
    if reverse:
        return sorted_in_slices(items[::-1], key)[::-1]
    runs: list[list[Any]] = []
    for start in range(0, len(items), 4 * SLICE):
        check(deadline)
        runs.append(sorted(items[start : start + 4 * SLICE], key=key))
    sample = [item for run in runs for item in run[:: SLICE // 16]]
    pivots = sorted(map(key, sample) if key else sample)[64::64]
    result: list[_T] = []
    starts = [0] * len(runs)
    for number in range(len(pivots) + 1):
        check(deadline)
        stops = [bisect_left(run, pivots[number], key=key) if number < len(pivots) else None for run in runs]
        result += sorted(chain.from_iterable(run[i:j] for run, i, j in zip(runs, starts, stops)), key=key)
        starts = stops  # type: ignore[assignment]
    return result
