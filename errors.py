"""Every exception that snaxdb raises. All derive from `Error` and can be pickled. And its one warning."""

from __future__ import annotations

from typing import Any


class Error(Exception):
    """Base of all snaxdb errors."""

    def __reduce__(self) -> tuple[Any, ...]:
        # Subclasses have their own constructors, so rebuild from the state instead of calling them.
        return type(self).__new__, (type(self),), {"args": self.args, **self.__dict__}


class ParseError(Error):
    """The XML or schedule is not well-formed or cannot be decoded. `line` and `column` count from 1."""

    def __init__(self, message: str, line: int = 1, column: int = 1) -> None:
        super().__init__(message)
        self.message = message
        self.line = line
        self.column = column

    def __str__(self) -> str:
        return f"line {self.line}, column {self.column}: {self.message}"


class QueryError(Error):
    """A statement is wrong, or failed while it ran. `code` is the W3C error code, such as "XPTY0004".

    `line` and `column` count in the stored module that `module` names or, if that is None, in the statement.
    """

    module: str | None = None

    def __init__(self, code: str, message: str, *, hint: str | None = None) -> None:
        super().__init__(message)
        self.code = code
        self.message = message
        self.hint = hint
        self.line: int | None = None
        self.column: int | None = None
        self._source_line = ""

    def _locate(self, statement: str, offset: int) -> QueryError:
        """Point the error at a character of the statement. The first, innermost, call wins."""
        if self.line is None:
            start = statement.rfind("\n", 0, offset) + 1
            self.line = statement.count("\n", 0, start) + 1
            self.column = offset - start + 1
            self._source_line = statement[start:].partition("\n")[0]
            if module := getattr(statement, "module", None):  # see `ModuleText`
                self.module = module
        return self

    def __str__(self) -> str:
        if self.column is None:
            lines = [f"{self.code}: {self.message}"]
        else:
            skipped = max(0, self.column - 60)
            excerpt = self._source_line[skipped : skipped + 100].replace("\t", " ")
            inside = "" if self.module is None else f" in module {self.module!r}"
            lines = [
                f"{self.code}{inside} at line {self.line}, column {self.column}: {self.message}",
                f"  {excerpt}",
                f"  {'^':>{self.column - skipped}}",
            ]
        if self.hint:
            lines.append(f"Hint: {self.hint}")
        return "\n".join(lines)


class ConflictError(Error):
    """A concurrent transaction won, and this one has ended. Run it again, as `Database.run` does.

    `document` and `path` name the node, and `commit` is the number of the commit that won. A checkin's
    clash also has a `file` and a `line`.
    """

    file: str | None = None
    line: int | None = None

    def __init__(
        self, message: str, *, document: str | None = None, path: str | None = None, commit: int | None = None
    ) -> None:
        super().__init__(message)
        self.document = document
        self.path = path
        self.commit = commit


class DeadlockError(ConflictError):
    """This transaction was ended to break a cycle of lock waits."""


class LockTimeoutError(ConflictError):
    """A lock was not granted within `lock_timeout`."""


class NotFoundError(Error):
    """No such database, document, node or file."""


class ExistsError(Error):
    """The database, document or file is already there."""


class SnapshotTooOldError(Error):
    """That part of the history was vacuumed."""


class LimitError(Error):
    """A stated limit was passed. The message names it."""


class BusyError(Error):
    """Another handle is the store's only writer, or keeps this one from being so."""


class StorageError(Error):
    """The disk is full, a read, write or sync failed, or the store has a newer format."""


class InDoubtError(StorageError):
    """A commit may or may not be stored. The log tells, once the store answers again."""

    id: str | None = None  # through a server: what `Connection.status` can be asked about


class CorruptionError(Error):
    """The store is damaged."""


class DisconnectedError(Error):
    """The server did not answer. A transaction stays open there, and `status(id)` tells what became of it.

    `id` is the transaction's, or stands for a change made outside one. It is None if nothing was at stake.
    """

    def __init__(self, message: str, *, id: str | None = None) -> None:
        super().__init__(message)
        self.id = id


class UsageError(Error):
    """The object is closed or read-only, or an argument is wrong."""


class QueryWarning(UserWarning):
    """A statement runs as the specification says, but probably not as it was meant."""
