"""A schema that lasts for one run, in the PostgreSQL database that the user has named."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Final
from urllib.parse import quote, urlencode

import psycopg
from psycopg.conninfo import conninfo_to_dict

from ...errors import StorageError
from ...storage.postgres.url import Url
from .relay import LOOPBACK, Target

_DURABILITY: Final = "fsync", "synchronous_commit", "synchronous_standby_names"


class Scratch:
    """`url` leads to the schema, on the very server that `connection` has reached."""

    def __init__(self, connection: psycopg.Connection, conninfo: str, schema: str) -> None:
        info, given = connection.info, conninfo_to_dict(conninfo)
        is_local = not info.hostaddr  # a Unix socket
        self.target: Target = f"{info.host}/.s.PGSQL.{info.port}" if is_local else (info.hostaddr, info.port)
        self._settings = {name: str(value) for name, value in given.items()} | {
            "host": info.host,
            "hostaddr": info.hostaddr,
            "port": str(info.port),
            "password": info.password,  # a password file has no line for the relay's port
            "options": f"{info.options} -csearch_path={schema} -csynchronous_commit=on".strip(),
        }
        self.url = self._url()
        with psycopg.connect(self.url) as own:
            row = own.execute(
                "SELECT split_part(current_setting('server_version'), ' ', 1), current_schema(), "
                "array(SELECT current_setting(name) FROM unnest(%s::text[]) name)",
                [[*_DURABILITY]],
            ).fetchall()[0]
        if row[1] != schema:
            raise StorageError("the server ignores `options`, as a pooler may; name PostgreSQL itself")
        self.version: str = row[0]
        self.durability: dict[str, str] = dict(zip(_DURABILITY, row[2]))

    def url_through(self, port: int) -> str:
        """The schema's URL by way of a relay. The host's name stays, for a certificate to match."""
        host = LOOPBACK if isinstance(self.target, str) else self._settings["host"]
        return self._url(host=host, hostaddr=LOOPBACK, port=str(port))

    def _url(self, **changes: str) -> str:
        settings = {name: value for name, value in (self._settings | changes).items() if value}
        return f"postgresql:///?{urlencode(settings, quote_via=quote)}"


@contextmanager
def scratch_schema(location: str) -> Iterator[Scratch]:
    """Create a schema, and drop it with all that it holds. The driver's errors become snaxdb's."""
    url, schema = Url(location), f"snaxdb_bench_{os.urandom(6).hex()}"
    conninfo = url.conninfo(primary=True)
    try:
        with psycopg.connect(conninfo, autocommit=True) as connection:
            try:
                connection.execute(f"CREATE SCHEMA {schema}")
            except psycopg.errors.InsufficientPrivilege:
                raise StorageError(
                    f"{url} may not create the benchmark's scratch schema; grant it CREATE on the database"
                ) from None
            try:
                yield Scratch(connection, conninfo, schema)
            finally:
                connection.execute(f"DROP SCHEMA {schema} CASCADE")
    except psycopg.Error as error:
        raise StorageError(f"PostgreSQL at {url} failed: {' '.join(str(error).split())}") from None
