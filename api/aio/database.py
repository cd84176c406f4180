"""A database and a connection whose calls are awaited."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager
from functools import partial
from typing import TYPE_CHECKING, Any, Self, TypeVar

from ...errors import ConflictError, UsageError
from ...mvcc.history import LogEntry
from ...storage.locations import is_postgres
from .. import arguments
from ..beginning import LOCK_TIMEOUT, At
from ..database import Database
from ..remote.client import absent
from ..retry import RETRIES, Retries
from .calls import THREADS, call
from .feed import AsyncFeed, Feed
from .members import AwaitedProperty, Opening, Wrapper, awaited
from .transaction import AsyncTransaction

T = TypeVar("T")
C = TypeVar("C", bound="_Common")


class _Common(Wrapper):
    """What a database and a connection both have."""

    def __init__(self, inner: Any) -> None:
        self._inner = inner
        self._feeds: list[Future[Feed]] = []  # that may not know yet where "now" is

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        await call(THREADS.open, self._inner.close, undo=lambda _: self._inner.close())

    def transaction(
        self,
        *,
        protocol: str | None = None,
        readonly: bool = False,
        at: At = None,
        message: str | None = None,
        lock_timeout: float | None = LOCK_TIMEOUT,
    ) -> Opening[AsyncTransaction]:
        """Begin a transaction, with `async with` or `await`."""
        options = {"protocol": protocol, "at": at, "message": message, "lock_timeout": lock_timeout}
        return self._beginning(partial(self._inner.transaction, readonly=readonly, **options))

    async def run(
        self,
        fn: Callable[[AsyncTransaction], Awaitable[T]],
        *,
        retries: int = RETRIES,
        **transaction_options: Any,
    ) -> T:
        """Await `fn(tx)` and commit; after a conflict, do it all again. Returns `fn`'s value."""
        arguments.function(fn, "`fn`")
        begin, timeouts = self._inner._attempts(None, **transaction_options)
        policy = Retries(retries, timeouts)
        while True:
            try:
                async with self._beginning(partial(begin, policy.start())) as tx:
                    if not isinstance(running := fn(tx), Awaitable):
                        raise UsageError(
                            "`fn` must be a coroutine function, and await the transaction's calls"
                        )
                    value = await running
                    tx._inner._raise_conflict()  # which `fn` may have swallowed
                    return value
            except ConflictError as conflict:
                pause = policy.lose(conflict)
            await asyncio.sleep(pause)

    def follow(self, since: int | None = None, *, timeout: float | None = None) -> AsyncIterator[LogEntry]:
        """The log's entries after commit `since`, or from now, for `async for`."""
        start = partial(self._inner._feed, since, timeout)
        if isinstance(self._inner, Database) and not is_postgres(self._inner._location):
            (starting := Future[Feed]()).set_result(start())  # which only reads memory
        else:
            self._feeds.append(starting := THREADS.open.submit(start))
            starting.add_done_callback(self._feeds.remove)
        return AsyncFeed(starting)

    query = awaited(Database.query)
    update = awaited(Database.update)
    explain = awaited(Database.explain)
    load = awaited(Database.load)
    drop = awaited(Database.drop)
    documents = awaited(Database.documents)
    export: Callable[..., Awaitable[Any]] = awaited(Database.export)
    put_module = awaited(Database.put_module)
    get_module = awaited(Database.get_module)
    modules = awaited(Database.modules)
    drop_module = awaited(Database.drop_module)
    define = awaited(Database.define)
    log = awaited(Database.log)
    changes = awaited(Database.changes)
    diff = awaited(Database.diff)
    restore = awaited(Database.restore)
    revert = awaited(Database.revert)
    last_commit = AwaitedProperty[int]()

    async def _call(self, work: Callable[[], T]) -> T:
        return await call(
            THREADS.starting, self._after_feeds(work), may_stop=isinstance(self._inner, Database)
        )

    def _beginning(self, begin: Callable[[], AbstractContextManager[Any]]) -> Opening[AsyncTransaction]:
        work = self._after_feeds(lambda: AsyncTransaction(begin()))
        return Opening(lambda: call(THREADS.starting, work, undo=lambda tx: tx and tx._inner.abort()))

    def _after_feeds(self, work: Callable[[], T]) -> Callable[[], T]:
        """Let work wait for the feeds that were asked for before it, so that they get its commit."""
        feeds = self._feeds.copy()

        def later() -> T:
            wait(feeds)
            return work()

        return later if feeds else work


class AsyncDatabase(_Common):
    """Like `Database`. A setting is read with `await db.history`, and set with `set_history`."""

    checkout = awaited(Database.checkout)
    checkin = awaited(Database.checkin)
    backup = awaited(Database.backup)
    stats = awaited(Database.stats)
    vacuum = awaited(Database.vacuum)
    check = awaited(Database.check)
    history = AwaitedProperty[int | None]()
    fulltext = AwaitedProperty[bool]()

    async def set_history(self, commits: int | None) -> None:
        await self._call(partial(setattr, self._inner, "history", commits))

    async def set_fulltext(self, is_on: bool) -> None:
        await self._call(partial(setattr, self._inner, "fulltext", is_on))


class AsyncConnection(_Common):
    """Like `Connection`."""

    if not TYPE_CHECKING:  # or a type checker would allow any name

        def __getattr__(self, name: str) -> Any:
            raise absent.connection_lacks(self, name)

        def __setattr__(self, name: str, value: object) -> None:
            absent.refuse_setting(self, name)
            super().__setattr__(name, value)

    def resume(self, id: str) -> Opening[AsyncTransaction]:
        """Take up an open transaction, with `async with` or `await`."""
        return self._beginning(partial(self._inner.resume, id))

    async def status(self, id: str) -> str:
        """ "active", "committed" or "aborted", for a transaction's id or a DisconnectedError's."""
        return str(await self._call(partial(self._inner.status, id)))


def opening(kind: type[C], make: Callable[[], Any]) -> Opening[C]:
    return Opening(
        lambda: call(THREADS.starting, lambda: kind(make()), undo=lambda db: db and db._inner.close())
    )
