"""Requests that wait for the next commit. One thread watches the store for them all."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Awaitable, Container

from ....errors import LimitError
from ....mvcc.store import Store
from ....storage.backend import Watch
from ....txn.engine import Handle
from ...history.feed import LONGEST_WAIT, await_commit
from ..faults import OVERLOADED
from .replies import refusal
from .workers import Workers


class Followers:
    """Wakes the requests that wait for a commit.

    Only the event loop uses it. The store is watched only while a request waits.
    """

    def __init__(self, handle: Handle, workers: Workers, most: int) -> None:
        self._handle = handle
        self._workers = workers
        self._most = most
        self._waiting: dict[asyncio.Future[None], int] = {}  # each with the last commit that it knows
        self._watching: asyncio.Task[None] | None = None
        self._seen = -1  # the newest commit for which the watcher has woken those that waited
        self._is_stopping = False

    async def wait(self, after: int, seconds: float, departure: Awaitable[None]) -> None:
        """Wait until there is a commit after one, some seconds have passed, or the client has left."""
        gone = asyncio.ensure_future(departure)
        woken: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        try:
            if len(self._waiting) >= self._most:
                full = LimitError(
                    f"the server has its limit of {self._most:,} followers (--max-transactions)"
                )
                raise refusal(full, OVERLOADED)
            if not self._is_stopping and after >= self._seen:
                self._waiting[woken] = after
                self._watching = self._watching or asyncio.create_task(self._watch())
                await asyncio.wait([woken, gone], timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
        finally:
            gone.cancel()
            self._waiting.pop(woken, None)

    def stop(self) -> None:
        """Answer all that wait, and let no more wait, so that they do not hold up the server's end."""
        self._is_stopping = True
        self._wake(None)

    async def _watch(self) -> None:
        watch = None
        try:
            watch = await self._workers.run(self._handle.engine.backend.watch)
            await self._wake_at_commits(watch)
        except Exception:  # they read the log themselves, and so meet the error
            self._wake(None)
        finally:
            self._watching, self._seen = None, -1  # a failover may lose commits while nobody watches
            if watch is not None:
                self._workers.run(watch.close)  # which may take the system some milliseconds

    async def _wake_at_commits(self, watch: Watch) -> None:
        """Go on for a little after the last has left, since a follower soon asks again."""

        def newest() -> int:
            await_commit(self._handle, watch, self._seen, LONGEST_WAIT)
            return self._handle.on_store(Store.meta).last

        needed = time.monotonic()
        while self._waiting or time.monotonic() < needed + LONGEST_WAIT:
            earlier = set(self._waiting)
            self._seen = await self._workers.run(newest)
            if self._waiting:
                needed = time.monotonic()
            self._wake(self._seen, earlier)

    def _wake(self, last: int | None, earlier: Container[asyncio.Future[None]] = ()) -> None:
        """Wake those behind the last commit, and those ahead of it that came `earlier` than it was read."""
        for woken, after in list(self._waiting.items()):
            if last is None or after < last or (after > last and woken in earlier):
                woken.set_result(None)
                del self._waiting[woken]
