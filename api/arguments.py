"""Checks on what callers pass, so that a wrong argument is a UsageError and never reaches the store."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any, Final

from ..errors import LimitError, UsageError

MAX_NAME_BYTES: Final = 4096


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
    name = text(value, "a document name")
    if not name or min(name) < " ":
        raise UsageError(f"a document name must not be empty or hold control characters: {name!r}")
    if len(name.encode()) > MAX_NAME_BYTES:
        raise LimitError(f"a document name may take {MAX_NAME_BYTES} bytes")
    return name


def count(value: object, what: str) -> int:
    if not isinstance(value, int) or isinstance(value, bool) or not 0 <= value < 1 << 47:
        raise UsageError(f"{what} must be a whole number, zero or more, not {value!r}")
    return value


def seconds(value: object, what: str) -> float | None:
    if value is None:
        return None
    if not isinstance(value, int | float) or isinstance(value, bool) or not value >= 0:
        raise UsageError(f"{what} must be a number of seconds or None, not {value!r}")
    return min(value, 1e9)


def by_name(value: object, what: str) -> Mapping[str, Any]:
    if not (type(value) is dict or isinstance(value, Mapping)) or not all(
        isinstance(key, str) for key in value
    ):
        raise UsageError(f"{what} must be a dict whose keys are strings")
    return value


def path(value: object, what: str) -> str:
    """An absolute path, so that a later change of directory does no harm."""
    if not isinstance(value, str | os.PathLike) or not (name := os.fsdecode(value)) or "\0" in name:
        raise UsageError(f"{what} must be a path, not {value!r}")
    return os.path.abspath(name)
