"""Errors as JSON, so that the client raises what the server caught."""

from __future__ import annotations

from typing import Final

from ... import errors
from ...errors import ConflictError, Error, InDoubtError, ParseError, QueryError
from .values import Json

STALE: Final = 412  # the transaction was resumed after this request was made
OVERLOADED: Final = 503

_STATUSES: Final = {
    errors.ParseError: 400,
    errors.QueryError: 400,
    errors.UsageError: 400,
    errors.NotFoundError: 404,
    errors.ConflictError: 409,
    errors.ExistsError: 409,
    errors.BusyError: 409,
    errors.SnapshotTooOldError: 410,
    errors.LimitError: 422,
}
_LONGEST_MESSAGE: Final = 10_000
_AROUND: Final = 200  # characters of the statement's line, on each side of a fault


def status_of(error: Error) -> int:
    return next((status for kind, status in _STATUSES.items() if isinstance(error, kind)), 500)


def encode_error(error: Error) -> Json:
    kind = next(kind for kind in type(error).__mro__ if kind.__module__ == errors.__name__)
    message = error.message if isinstance(error, ParseError | QueryError) else str(error)
    encoded: Json = {"type": kind.__name__, "message": message[:_LONGEST_MESSAGE]}
    if isinstance(error, InDoubtError):  # clients of release 0.1 know it only as a StorageError
        encoded |= {"type": "StorageError", "in_doubt": True}
    if isinstance(error, ParseError | QueryError):
        encoded |= {"line": error.line, "column": error.column}
    if isinstance(error, QueryError):
        excerpt = error._source_line[_skipped(error) :][: 2 * _AROUND]
        encoded |= {"code": error.code, "hint": error.hint, "excerpt": excerpt}
        if error.module is not None:
            encoded["module"] = error.module
    if isinstance(error, ConflictError):
        encoded |= {"document": error.document, "path": error.path, "commit": error.commit}
    return encoded


def decode_error(encoded: Json) -> Error:
    kind, message = getattr(errors, encoded["type"], None), encoded["message"]
    if not (isinstance(kind, type) and issubclass(kind, Error)):  # a later server may know more kinds
        return Error(message)
    if encoded.get("in_doubt"):
        return InDoubtError(message)
    if kind is ParseError:
        return ParseError(message, encoded["line"], encoded["column"])
    if kind is QueryError:
        error = QueryError(encoded["code"], message, hint=encoded["hint"])
        error.line, error.column = encoded["line"], encoded["column"]
        error.module = encoded.get("module")
        error._source_line = " " * _skipped(error) + encoded["excerpt"]
        return error
    if issubclass(kind, ConflictError):
        return kind(message, document=encoded["document"], path=encoded["path"], commit=encoded["commit"])
    return kind(message)


def _skipped(error: QueryError) -> int:
    return max(0, (error.column or 0) - _AROUND)
