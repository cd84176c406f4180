"""Running a transaction again after a conflict."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Final, Protocol, TypeVar

from ..errors import ConflictError, UsageError
from . import arguments

T = TypeVar("T")

RETRIES: Final = 100
_LONGEST_PAUSE: Final = 0.1
_SUSPENDS: Final = 0x2A0  # the generator and coroutine flags of `inspect`, which is slow to import


class _Attempt(Protocol):
    def _raise_conflict(self) -> None:
        """Raise the conflict that ended this transaction, if one did."""


Tx = TypeVar("Tx", bound=_Attempt)


def run_transaction(
    begin: Callable[[], AbstractContextManager[Tx]], fn: Callable[[Tx], T], retries: int
) -> T:
    """The `run` of a database, embedded or remote."""
    _require_plain(fn)

    def attempt() -> T:
        with begin() as tx:
            value = fn(tx)
            tx._raise_conflict()  # which `fn` may have swallowed
            return value

    return retrying(attempt, retries)


def _require_plain(fn: object) -> None:
    """Refuse a function whose body would not run until after the commit."""
    arguments.function(fn, "`fn`")
    if getattr(getattr(fn, "__code__", None), "co_flags", 0) & _SUSPENDS:
        raise UsageError(
            "`fn` must do its work before it returns, so it cannot be async or yield; "
            "from async code, use `await asyncio.to_thread(db.run, fn)` with a plain function"
        )


def retrying(attempt: Callable[[], T], retries: int) -> T:
    """Pauses are random, and grow with each failure and with the time that an attempt takes."""
    for failures in range(arguments.count(retries, "retries")):
        started = time.monotonic()
        try:
            return attempt()
        except ConflictError:
            longest = min(_LONGEST_PAUSE, (time.monotonic() - started + 0.0005) * 2 ** min(failures, 10))
            # Not `random`, whose state the caller may have seeded alike in every process.
            time.sleep(longest * os.urandom(1)[0] / 255)
    return attempt()
