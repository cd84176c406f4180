"""Opening the DB of a command, which is a folder, a PostgreSQL URL or a server's URL."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, TypeAlias

from ...errors import UsageError
from ...storage.locations import is_postgres
from .. import database
from ..arguments import URL_SCHEMES
from ..transaction import Transaction
from . import passwords

if TYPE_CHECKING:
    from ..remote.client.connection import Connection
    from ..remote.client.transaction import RemoteTransaction

AnyDatabase: TypeAlias = "database.Database | Connection"
AnyTransaction: TypeAlias = "Transaction | RemoteTransaction"


def open_database(
    location: str, *, write: bool = False, create: bool = False, protocol: str | None = None
) -> database.Database:
    """Open a DB that must not be a server."""
    if location.lower().startswith(URL_SCHEMES):
        raise UsageError(
            "this command takes no URL of a server; run it on the database itself, beside the server"
        )
    return database.open(
        passwords.restore(location), protocol=protocol or "snax", readonly=not write, create=create
    )


def reach(
    location: str, *, write: bool = False, create: bool = False, protocol: str | None = None
) -> AnyDatabase:
    """Open a DB that may also be a server's URL."""
    if not location.lower().startswith(URL_SCHEMES):
        return open_database(location, write=write, create=create, protocol=protocol)
    from ..remote.client.connection import connect

    return connect(location, token=os.environ.get("SNAXDB_TOKEN"))


def shown(location: str) -> str:
    """A DB as the user wrote it, but without a password."""
    if not is_postgres(location):
        return location
    from ...storage.postgres.url import Url

    return str(Url(passwords.restore(location)))


def protocol_of(db: AnyDatabase) -> str:
    """What its transactions run under unless they name a protocol."""
    return db._handle.protocol if isinstance(db, database.Database) else db._protocol
