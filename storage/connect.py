"""Choosing the backend for a location. Only this module knows which backends there are."""

from __future__ import annotations

from collections.abc import Iterator
from importlib import import_module

from ..errors import UsageError
from .backend import Backend, Item
from .disk.backend import FolderBackend
from .locations import is_postgres
from .records import verify


def connect(location: str, *, create: bool) -> Backend:
    """Find a database or, with `create`, a place for one. Call `open` on the result, or else `close`."""
    if not is_postgres(location):
        return FolderBackend(location, create=create)
    _require_psycopg()
    from .postgres.backend import PostgresBackend

    return PostgresBackend(location, create=create)


def backup(source: Backend, to: str) -> None:
    """Write a consistent copy of a database to a new location of either kind, while writers go on."""
    if is_postgres(to):
        _require_psycopg()
        from .postgres.backup import write_all
    elif isinstance(source, FolderBackend):
        return source.copy_folder(to)
    else:
        from .disk.backup import write_all

    return source.dump(lambda items: write_all(to, _verified(items)))


def _verified(items: Iterator[Item]) -> Iterator[Item]:
    for item in items:
        verify(*item)
        yield item


def _require_psycopg() -> None:
    try:
        import_module("psycopg")
    except ImportError as error:
        raise UsageError(
            f'a database in PostgreSQL needs the `postgres` extra: pip install "snaxdb[postgres]" ({error})'
        ) from None
