"""Beginning transactions on a handle: readers of one snapshot, and the attempts of a `run`."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any, Final

from ..mvcc.view import View
from ..txn.engine import Handle
from ..txn.snax import SnaX
from ..txn.timeouts import Timeouts
from ..txn.transaction import Txn
from . import arguments
from .transaction import Transaction

At = int | datetime | None

LOCK_TIMEOUT: Final = 30.0
UNWATCHED: Final = SnaX()


def commit_at(handle: Handle, at: At) -> int | None:
    """The number of the commit that an `at` argument means."""
    when = None if at is None else arguments.moment(at)
    if not isinstance(when, datetime):
        return when
    from ..mvcc import history

    return handle.on_store(lambda store: history.commit_at(store, when))


def reader(handle: Handle, at: At) -> Txn:
    """A read-only transaction that takes no locks, which the caller must abort."""
    return Txn(handle, UNWATCHED, readonly=True, at=None if at is None else commit_at(handle, at))


@contextmanager
def reading(handle: Handle, at: At) -> Iterator[View]:
    txn = reader(handle, at)
    try:
        yield txn.view
    finally:
        txn.abort()


@contextmanager
def streaming(handle: Handle, at: At) -> Iterator[View]:
    """Read a snapshot past the run cache, so that one pass over a whole document evicts nothing."""
    with reading(handle, at) as pinned:
        yield View(pinned.store, pinned.snapshot.uncached(), None)


def begin(
    handle: Handle,
    timeouts: Timeouts,
    priority: float,
    *,
    protocol: str | None = None,
    readonly: bool = False,
    at: At = None,
    message: str | None = None,
) -> Transaction:
    readonly = readonly or handle.readonly or at is not None
    control = handle.control(protocol, readonly, at is not None, timeouts)
    message = None if message is None else arguments.text(message, "the message")
    at = commit_at(handle, at)
    return Transaction(
        Txn(handle, control, readonly=readonly, at=at, message=message, timeouts=timeouts, priority=priority)
    )


def attempts(
    handle: Handle, timeout: float | None, /, *, lock_timeout: float | None = LOCK_TIMEOUT, **options: Any
) -> tuple[Callable[[float], Transaction], Timeouts]:
    """What begins each attempt of a `run`, given its seconds of priority, and the limits of them all."""
    limits = arguments.seconds(lock_timeout, "lock_timeout"), arguments.seconds(timeout, "timeout")
    timeouts = Timeouts(*limits, spans=True)

    def attempt(priority: float) -> Transaction:
        tx = begin(handle, timeouts, priority, **options)
        if (turn := tx._txn.turn) and turn.place:  # `fn` may commit others, and cannot wait for itself
            turn.place.thread = threading.get_ident()
        return tx

    return attempt, timeouts
