"""Checks on what callers pass, so that a wrong argument is a UsageError and never reaches the store."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, Final, TypeAlias

from ..errors import LimitError, NotFoundError, UsageError
from ..storage.locations import is_postgres, resembles_postgres

MAX_NAME_BYTES: Final = 4096
URL_SCHEMES: Final = ("http://", "https://")

Folders: TypeAlias = "str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None"


def text(value: object, what: str) -> str:
    if not isinstance(value, str):
        raise UsageError(f"{what} must be a str, not {type(value).__name__}")
    if not value.isascii():
        try:
            value.encode()
        except UnicodeEncodeError:
            raise UsageError(f"{what} holds a lone surrogate, so it is not valid Unicode") from None
    return value


def document_name(value: object) -> str:
    if type(value) is str and value.isprintable() and 0 < len(value) <= MAX_NAME_BYTES // 4:
        return value
    return _name(value, "a document name")


def module_name(value: object) -> str:
    return _name(value, "a module's name")


def _name(value: object, what: str) -> str:
    name = text(value, what)
    if not name or min(name) < " ":
        raise UsageError(f"{what} must not be empty or hold control characters: {name!r}")
    if len(name.encode()) > MAX_NAME_BYTES:
        raise LimitError(f"{what} may take {MAX_NAME_BYTES} bytes")
    return name


def _number(value: object) -> object:
    """A number from NumPy, as from a `DataFrame` of the log, is taken as Python's own."""
    if isinstance(value, int | float):
        return value
    from ..query.values.foreign import native

    return own if isinstance(own := native(value), int | float) else value


def count(value: object, what: str) -> int:
    value = _number(value)
    if not isinstance(value, int) or isinstance(value, bool) or not 0 <= value < 1 << 47:
        raise UsageError(f"{what} must be a whole number, zero or more, not {value!r}")
    return int(value)  # msgpack stores no subclass


def moment(value: object) -> int | datetime:
    """A commit number, or a time with its zone. A naive time is local."""
    if not isinstance(value, datetime):
        return count(value, "`at`, unless it is a datetime,")
    try:
        return value if value.utcoffset() is not None else value.astimezone()
    except (OverflowError, ValueError, OSError):  # so far from now that the zone makes no difference
        return value.replace(tzinfo=UTC)


def function(value: object, what: str) -> None:
    if not callable(value):
        raise UsageError(f"{what} must be a function, not {type(value).__name__}")


def seconds(value: object, what: str) -> float | None:
    if value is None:
        return None
    value = _number(value)
    if not isinstance(value, int | float) or isinstance(value, bool) or not value >= 0:
        raise UsageError(f"{what} must be a number of seconds or None, not {value!r}")
    return min(value, 1e9)


def by_name(value: object, what: str) -> Mapping[str, Any]:
    if type(value) is dict or isinstance(value, Mapping):
        for key in value:
            if not isinstance(key, str):
                break
        else:
            return value
    raise UsageError(f"{what} must be a dict whose keys are strings")


def variables(value: object) -> Mapping[str, Any]:
    given = by_name(value, "variables")
    for name in given:
        if name[:1] == "$":
            raise UsageError(f"write the variable's name without its $: {name[1:]!r}")
    return given


def namespaces(value: object) -> dict[str, str]:
    """The default namespace's prefix is "", or None as in lxml's `nsmap`."""
    if isinstance(value, Mapping) and None in value:
        value = {"" if prefix is None else prefix: uri for prefix, uri in value.items()}
    given = by_name(value, "namespaces")
    return {prefix: text(uri, f"the namespace of {prefix!r}") for prefix, uri in given.items()}


def location(value: object, what: str) -> str:
    """A PostgreSQL URL, or else an absolute path."""
    return value if isinstance(value, str) and is_postgres(value) else path(value, what)


def path(value: object, what: str) -> str:
    """An absolute path, so that a later change of directory does no harm."""
    name = os.fsdecode(value) if isinstance(value, str | bytes | os.PathLike) else ""
    if resembles_postgres(name):
        raise UsageError(  # without the value, which may hold a password
            f"{what} cannot be this URL; a database's URL is a str that starts with postgresql://"
        )
    if isinstance(value, bytes) or not name or "\0" in name:
        raise UsageError(f"{what} must be a path, not {value!r}")
    if name.lower().startswith(URL_SCHEMES):
        raise UsageError(f"{what} must be a path, not a URL; to reach a server, use snaxdb.connect(url)")
    return os.path.abspath(name)


def folders(value: object, what: str) -> list[str]:
    """The absolute paths of one folder, several or none, which must exist."""
    given = [] if value is None else value if isinstance(value, list | tuple) else [value]
    for folder in given:
        if isinstance(folder, str) and "://" in folder:
            raise UsageError(
                f"{what} must name folders, not a URL; nothing is fetched, so download the files"
            )
        if not os.path.isdir(path(folder, what)):
            raise NotFoundError(f"{what} must name folders, and {str(folder)!r} is not one")
    return [path(folder, what) for folder in given]
