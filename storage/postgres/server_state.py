"""The `ServerState` of a PostgreSQL schema: a row for each write, and a copy of it all in memory."""

from __future__ import annotations

from typing import Final

from .client import Client
from .link import Statement

_READ: Final = Statement("SELECT array_agg(position), array_agg(data) FROM snaxdb_server")
_WRITE: Final = Statement(
    """INSERT INTO snaxdb_server SELECT $1, $2 FROM snaxdb_set_durability($3)
       ON CONFLICT (position) DO UPDATE SET data = excluded.data""",
    "int8 bytea bool",
)


class StoredServerState:
    """Writes must not overlap in part. Without a client, it is kept in memory only."""

    def __init__(self, client: Client | None) -> None:
        self._client = client
        self._data = bytearray()
        if client is not None:
            offsets, pieces = client.call(_READ)
            for offset, data in zip(offsets or (), pieces or ()):
                self._keep(offset, data)

    def read(self, offset: int, size: int) -> bytes:
        return bytes(self._data[offset : offset + size])

    def write(self, offset: int, data: bytes, *, sync: bool = False) -> None:
        if (client := self._client) is not None:
            client.persist(
                client.writer if sync else client.reader, lambda link: link.call(_WRITE, offset, data, sync)
            )
        self._keep(offset, data)

    def _keep(self, offset: int, data: bytes) -> None:
        self._data += bytes(max(0, offset - len(self._data)))
        self._data[offset : offset + len(data)] = data
