"""snaxdb for asyncio: the same members, awaited. Their work is done in threads, so the loop goes on."""

from __future__ import annotations

from functools import partial

from .api import database
from .api.aio.database import AsyncConnection, AsyncDatabase, opening
from .api.aio.members import Opening
from .api.aio.transaction import AsyncTransaction

__all__ = ["AsyncConnection", "AsyncDatabase", "AsyncTransaction", "connect", "open"]


def open(
    path: database.Path,
    *,
    protocol: str = "snax",
    durability: str = "full",
    readonly: bool = False,
    create: bool = True,
    lock_depth: int | None = None,
) -> Opening[AsyncDatabase]:
    """`snaxdb.open`, for `async with` or `await`."""
    settings = partial(database.open, protocol=protocol, durability=durability, lock_depth=lock_depth)
    return opening(AsyncDatabase, partial(settings, path, readonly=readonly, create=create))


def connect(
    url: str, *, token: str | None = None, timeout: float | None = 90.0, retry_for: float = 2.0
) -> Opening[AsyncConnection]:
    """`snaxdb.connect`, for `async with` or `await`."""
    from .api.remote.client import connection

    make = partial(connection.connect, url, token=token, timeout=timeout, retry_for=retry_for)
    return opening(AsyncConnection, make)
