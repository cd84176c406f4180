"""Running a transaction again after a conflict, and with priority once it has lost a few times."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Final, Protocol, TypeVar

from ..errors import ConflictError, DeadlockError, LimitError, LockTimeoutError, UsageError
from ..txn.timeouts import Timeouts, seconds_until
from . import arguments

T = TypeVar("T")

RETRIES: Final = 100
_PLAIN_ATTEMPTS: Final = 3
_CLAIMS: Final = 5  # attempts in a row with priority, each for twice as long
_RESPITE: Final = 20  # plain attempts after those
_SHORTEST_CLAIM: Final = 0.25
_LONGEST_PAUSE: Final = 0.1
_SUSPENDS: Final = 0x2A0  # the generator and coroutine flags of `inspect`, which is slow to import


class FinalConflict(Exception):
    """Carries a conflict that another attempt would meet again, so that it is raised at once."""

    def __init__(self, error: ConflictError) -> None:
        self.error = error


class _Attempt(Protocol):
    def _raise_conflict(self) -> None:
        """Raise the conflict that ended this transaction, if one did."""


Tx = TypeVar("Tx", bound=_Attempt)


def run_transaction(
    begin: Callable[[float], AbstractContextManager[Tx]],
    timeouts: Timeouts,
    fn: Callable[[Tx], T],
    retries: int,
) -> T:
    """The `run` of a database, embedded or remote. `begin` is given the seconds of priority to ask for."""
    _require_plain(fn)

    def attempt(priority: float) -> T:
        with begin(priority) as tx:
            value = fn(tx)
            tx._raise_conflict()  # which `fn` may have swallowed
            return value

    return retrying(attempt, retries, timeouts)


def _require_plain(fn: object) -> None:
    """Refuse a function whose body would not run until after the commit."""
    arguments.function(fn, "`fn`")
    if getattr(getattr(fn, "__code__", None), "co_flags", 0) & _SUSPENDS:
        raise UsageError(
            "`fn` must do its work before it returns, so it cannot be async or yield; "
            "from async code, use snaxdb.aio, or `await asyncio.to_thread(db.run, fn)` with a plain function"
        )


def retrying(attempt: Callable[[float], T], retries: int, timeouts: Timeouts) -> T:
    """Call `attempt` until it does not conflict. It is given the seconds of priority to ask for, or 0."""
    policy = Retries(retries, timeouts)
    while True:
        try:
            return attempt(policy.start())
        except FinalConflict as final:
            raise final.error from None
        except ConflictError as conflict:
            pause = policy.lose(conflict)
        if pause:
            time.sleep(pause)


class Retries:
    """Decides whether a call tries again, after what pause, and with how much priority.

    The first attempts are plain, with random pauses that grow. The next have priority, for a few times as
    long as those took. An attempt that lost while it gave way to another asks for it at once, since plain
    attempts would lose to the whole queue.
    """

    _losses, _longest, _priority = 0, 0.0, 0.0
    _claims = -_PLAIN_ATTEMPTS  # how many it has made, or how many losses it is short of the first

    def __init__(self, retries: int, timeouts: Timeouts) -> None:
        self._retries = arguments.count(retries, "retries")
        self._timeouts = timeouts

    def start(self) -> float:
        """Note that an attempt begins, and return its seconds of priority."""
        self._started, self._waited = time.monotonic(), self._timeouts.waited
        return self._priority

    def lose(self, conflict: ConflictError) -> float:
        """Return the seconds to pause before the next attempt, or raise if there is to be none."""
        self._losses = losses = self._losses + 1
        if losses > self._retries or isinstance(conflict, LockTimeoutError):  # it may wait no longer
            raise conflict
        if seconds_until(self._timeouts.deadline) == 0:
            raise LimitError(f"the statement ran past its timeout, in {losses} attempts") from conflict
        waited = self._timeouts.waited - self._waited
        took = max(0.0, time.monotonic() - self._started - waited)
        if not self._priority:
            self._longest = max(self._longest, took)
        self._claims += 1
        if waited > 0 and not isinstance(conflict, DeadlockError) and losses < _PLAIN_ATTEMPTS:
            self._claims = max(self._claims, 0)
        if self._claims == _CLAIMS:  # they do not help, so it may itself wait for the commits that beat it
            self._claims = -_RESPITE
        if self._claims >= 0:
            self._priority = max(3 * self._longest, _SHORTEST_CLAIM) * 2**self._claims
            return 0.0
        self._priority = 0
        pause = min(_LONGEST_PAUSE, (took + 0.0005) * 2.0 ** min(losses - 1, 10))
        # Not `random`, whose state the caller may have seeded alike in every process.
        return pause * os.urandom(1)[0] / 255
