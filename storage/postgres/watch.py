"""The `Watch` of a PostgreSQL schema: a call that the server answers when the head moves."""

from __future__ import annotations

import time
from typing import Final

from .client import Client, Line
from .link import Statement, Unreachable

_AWAIT: Final = Statement("CALL snaxdb_await($1, $2)", "int8 float8")
_LONGEST: Final = 1.0  # seconds, which is well within a link's patience
_PAUSE: Final = 0.02


class HeadWatch:
    """The `Watch` of a database in PostgreSQL.

    It has a connection of its own, since it occupies one while it waits.
    """

    def __init__(self, client: Client) -> None:
        self._client = client
        self._line = Line()

    def wait(self, version: int, seconds: float) -> None:
        """Sleep until the next write, for at most some seconds.

        If the connection fails this returns early, and the caller's next read deals with the outage.
        """
        try:
            self._client.connected(self._line).call(_AWAIT, version, float(min(seconds, _LONGEST)))
        except Unreachable:
            time.sleep(min(seconds, _PAUSE))

    def close(self) -> None:
        self._line.hang_up()
