"""The change feed: the log's entries as they are committed, by any process.

A follower keeps only the number and time of its last entry. It holds no pin, so a slow one costs the store
nothing, and vacuum may overtake it. The time tells that entry from one that took its number after a failover.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from functools import partial
from typing import Final

from ...errors import UsageError
from ...mvcc import history
from ...mvcc.history import LogEntry
from ...storage.backend import RewoundError, Watch
from ...txn.engine import Handle
from .. import arguments

LONGEST_WAIT: Final = 0.5  # seconds, after which a follower notices that another thread closed its handle


def start_of(since: int | None, last: int) -> int:
    """Return the commit after which a feed starts, given the newest."""
    return last if since is None else history.require_commit(last, arguments.count(since, "since"))


def follow(handle: Handle, since: int, timeout: float | None) -> Iterator[LogEntry | None]:
    """`feed` the entries after a commit, until the handle is closed or none comes for `timeout` seconds."""
    store, known = handle.on_store(lambda store: (store, history.time_of(store, since)))

    def fetch(watch: Watch, after: int, seconds: float) -> Iterator[LogEntry]:
        nonlocal store, known
        with suppress(RewoundError):  # the next call goes on with the new store
            await_commit(handle, watch, after, seconds)
            if (newest := handle.engine.store) is not store:
                history.require_kept(newest, after, known)
                store = newest
            for entry in history.entries_after(store, after):
                known = entry.time
                yield entry

    def entries() -> Iterator[LogEntry | None]:
        try:
            with closing(handle.engine.backend.watch()) as watch:
                yield from feed(partial(fetch, watch), since, timeout, LONGEST_WAIT)
        except UsageError:
            if not handle.is_closed:
                raise

    return entries()


def feed(
    fetch: Callable[[int, float], Iterable[LogEntry]], since: int, timeout: float | None, longest: float
) -> Iterator[LogEntry | None]:
    """Yield what `fetch` gives, which is the entries after a commit. It may wait some seconds for one.

    A wait that brought none yields None, so that a caller in a borrowed thread can stop.
    """
    idle_since = time.monotonic()
    while True:
        left = longest if timeout is None else idle_since + timeout - time.monotonic()
        before = since
        for entry in fetch(since, min(max(left, 0), longest)):
            yield entry
            since, idle_since = entry.commit, time.monotonic()
        if since == before:
            if left <= 0:
                return
            yield None


def await_commit(handle: Handle, watch: Watch, after: int, seconds: float) -> None:
    """Wait for at most some seconds, unless there is a later commit. It may return early."""
    # The version comes first, so that a commit after the meta record was read ends the wait.
    version, meta = handle.on_store(lambda store: (store.kv.version(), store.meta(may_lag=True)))
    if meta.last == after:
        watch.wait(version, seconds)
