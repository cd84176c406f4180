"""One connection to PostgreSQL, on which each statement is one round trip and has a deadline.

It drives psycopg's libpq wrapper itself, because a cursor would wait for ever on a link that was cut.
"""

from __future__ import annotations

import os
import select
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Final

import psycopg
from psycopg import pq
from psycopg.adapt import PyFormat, Transformer

from ...errors import Error, LimitError, NotFoundError, StorageError
from .url import Url

_BINARY: Final = pq.Format.BINARY
_SLOWEST: Final = 1 << 20  # bytes a second that a server is given to store a write
_LARGEST: Final = 1000 << 20  # a message; PostgreSQL's own limit is 1 GB
# SQLSTATEs that another connection may not meet: a broken link, a shutdown, a server that has become a
# standby, a conflict with a standby's replay, and a deadlock.
_PASSING: Final = "08", "57P", "25006", "40"
_MISSING: Final = "42P01", "42883", "3F000"  # a table, a routine or the schema
_abandoned: Final[list[object]] = []  # a parent's connections, in a forked child


class Statement:
    """SQL, and the types of its parameters."""

    def __init__(self, sql: str, types: str = "") -> None:
        self.sql = sql.encode()
        registry = psycopg.adapters.types
        self.oids = [registry.get_oid(name) for name in types.split()]
        self.formats = [PyFormat.BINARY] * len(self.oids)


class Unreachable(StorageError):
    """The connection failed. The statement may have run, or may run yet."""


class Forbidden(StorageError):
    """The role lacks a right."""


class Link:
    """One thread at a time may use it. Once a call has failed or was interrupted, it `is_broken`."""

    def __init__(self, url: Url, *, primary: bool = False) -> None:
        self._url = url
        self._warnings: list[str] = []
        self._adapters: dict[Statement, psycopg.abc.Transformer] = {}
        self.silence = 2 * url.patience  # seconds without a byte, after which the link counts as cut
        self.is_broken = False
        try:
            self._connection = psycopg.connect(url.conninfo(primary=primary), autocommit=True)
        except (psycopg.Error, OSError, UnicodeError) as error:  # the last is for a host's name
            raise Unreachable(f"cannot connect to {url}: {_one_line(str(error))}") from None
        self._pgconn, warnings = self._connection.pgconn, self._warnings
        self._connection.add_notice_handler(
            lambda notice: (
                warnings.append(notice.message_primary or "")
                if notice.severity_nonlocalized == "WARNING"
                else None
            )
        )
        self.backend_pid = self._pgconn.backend_pid  # which a pooler makes up

    def call(self, statement: Statement, *values: object) -> Sequence[Any]:
        """Run a statement, and return its first row if it has one."""
        adapter = self._adapters.get(statement)
        if adapter is None:
            adapter = Transformer(self._connection)
            adapter.set_dumper_types(statement.oids, _BINARY)
            self._adapters[statement] = adapter
        data = adapter.dump_sequence(values, statement.formats)
        size = sum(map(len, filter(None, data)))
        if size > _LARGEST:
            raise LimitError("a write to PostgreSQL may take 1 GB; make the change in smaller transactions")
        self.is_broken = True
        self._warnings.clear()
        try:
            self._pgconn.send_query_params(
                statement.sql, data, statement.oids, [_BINARY] * len(data), _BINARY
            )
            result = self._receive(self.silence + size / _SLOWEST)
        except (psycopg.Error, OSError) as error:
            raise self._lost(str(error)) from None
        if not result.ntuples:
            return ()
        adapter.set_pgresult(result)
        row = adapter.load_row(0, tuple)
        adapter.set_pgresult(None)  # or it would keep megabytes
        return row

    def commit(self, statement: Statement, *values: object) -> Sequence[Any]:
        """`call`, but a warning is a failure. So a server says that it did not wait for a standby."""
        row = self.call(statement, *values)
        if self._warnings:
            raise self._lost(self._warnings[0])
        return row

    def run_script(self, sql: str) -> None:
        self.is_broken = True
        try:
            self._pgconn.send_query(sql.encode())
            self._receive(self.silence)
        except (psycopg.Error, OSError) as error:
            raise self._lost(str(error)) from None

    def close(self) -> None:
        self.is_broken = True
        self._connection.close()

    def abandon(self) -> None:
        """In a forked child, let go of the socket without a word, which would end the parent's session."""
        self.is_broken = True
        _abandoned.append(self._connection)
        with suppress(psycopg.Error, OSError):
            os.close(self._pgconn.socket)

    def _receive(self, seconds: float) -> pq.abc.PGresult:
        """Finish sending, and return the last result or raise the first error."""
        pgconn, results = self._pgconn, []
        while pgconn.flush():
            self._wait(seconds, writing=True)
        while True:
            while pgconn.is_busy():
                self._wait(seconds, writing=False)
            if (result := pgconn.get_result()) is None:
                break
            results.append(result)
        for result in results:
            if result.status == pq.ExecStatus.FATAL_ERROR:
                raise self._error(result)
        self.is_broken = False
        return results[-1]

    def _wait(self, seconds: float, *, writing: bool) -> None:
        socket = self._pgconn.socket
        if sys.platform != "win32":
            poll = select.poll()
            poll.register(socket, select.POLLIN | select.POLLOUT * writing)
            is_ready = bool(poll.poll(seconds * 1000))
        else:
            is_ready = any(select.select([socket], [socket] * writing, [socket], seconds))
        if not is_ready:
            raise TimeoutError(f"no answer came in {seconds:.0f} seconds")
        self._pgconn.consume_input()

    def _error(self, result: pq.abc.PGresult) -> Error:
        state, message = (
            (result.error_field(field) or b"").decode(errors="replace")
            for field in (pq.DiagnosticField.SQLSTATE, pq.DiagnosticField.MESSAGE_PRIMARY)
        )
        if not state or state.startswith(_PASSING) or self._pgconn.status != pq.ConnStatus.OK:
            return self._lost(message or result.error_message.decode(errors="replace"))
        self.is_broken = False
        if state in _MISSING:
            return NotFoundError(f"the database at {self._url} has been dropped, or part of it: {message}")
        if state == "42501":
            return Forbidden(
                f"{self._url} lacks a right: {message}; a role needs CREATE on the schema to create a "
                "database, SELECT on its tables to read it, and INSERT, UPDATE and DELETE too to write"
            )
        return StorageError(f"PostgreSQL at {self._url} refused: {message} (SQLSTATE {state})")

    def _lost(self, reason: str) -> Unreachable:
        return Unreachable(f"the connection to {self._url} failed: {_one_line(reason)}")


def _one_line(text: str) -> str:
    return " ".join(text.split())
