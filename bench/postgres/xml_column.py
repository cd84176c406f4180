"""The peer in PostgreSQL: the whole document as one value of type `xml`."""

from __future__ import annotations

from contextlib import suppress

import psycopg
from lxml import etree

from ..harness import audit
from ..peers.systems import Lxml
from ..workloads.state import Bid


class XmlColumn:
    """PostgreSQL cannot change part of a value, so a bid replaces it.

    The client keeps a parsed copy, and a version number guards against other writers. So a bid is one
    statement, which reads nothing back.
    """

    def __init__(self, connection: psycopg.Connection, copy: Lxml) -> None:
        self._connection, self._copy, self._version = connection, copy, 0
        connection.execute("CREATE TABLE site (version integer NOT NULL, document xml)")
        with suppress(psycopg.NotSupportedError, psycopg.errors.SyntaxError):  # the default is much slower
            connection.execute("ALTER TABLE site ALTER document SET COMPRESSION lz4")
        connection.execute("INSERT INTO site VALUES (0, NULL)")
        self._store()

    def bid(self, bid: Bid) -> None:
        self._copy.place(bid)
        self._store()

    def export(self) -> str:
        return str(self._connection.execute("SELECT document::text FROM site").fetchall()[0][0])

    def _store(self) -> None:
        stored = self._connection.execute(
            "UPDATE site SET version = version + 1, document = convert_from(%b, 'UTF8')::xml "
            "WHERE version = %s",
            [etree.tostring(self._copy.tree, encoding="utf-8"), self._version],
        )
        audit(stored.rowcount == 1, "the xml column has no other writer")
        self._version += 1
