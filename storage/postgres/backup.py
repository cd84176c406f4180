"""Copying all of a store's records out of a PostgreSQL schema, or into one."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Final

from ...errors import ExistsError
from ..backend import BATCH_BYTES, Item
from . import schema
from .cache import TOP
from .link import Link, Statement
from .url import Url

_SCAN: Final = Statement("SELECT * FROM snaxdb_scan($1, $2, 1, $3)", "bytea bytea int4")


def read_all(link: Link) -> Iterator[Item]:
    """Yield the records as of one moment, while writers go on. The link is of no use afterwards."""
    link.run_script("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
    low = b""
    while low is not None:
        keys, records, low = link.call(_SCAN, low, TOP, BATCH_BYTES)
        yield from zip(keys or (), records or ())


def write_all(location: str, items: Iterable[Item], /) -> None:
    """Create a store from its records. It appears whole or not at all."""
    url = Url(location)
    link = Link(url, primary=True)
    try:
        if not schema.create(link, url, items):
            raise ExistsError(f"{url} has a database already; back up to a schema that has none")
    finally:
        link.close()
