"""Checking a request's fields against the keyword-only parameters of its operation."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Final

from ...errors import UsageError
from ..remote.values import Json

_LARGEST: Final = 1 << 47  # commit numbers take six bytes


def check_fields(operation: Callable[..., object], given: Json) -> None:
    """Refuse a field that is unknown, missing or of another type. Numbers are all counts or positions."""
    parameters = inspect.signature(operation, eval_str=True).parameters
    wanted = {name: each for name, each in parameters.items() if each.kind is each.KEYWORD_ONLY}
    for name in given.keys() - wanted.keys():
        raise UsageError(f"there is no field {name!r:.40} here; give {', '.join(wanted) or 'none'}")
    for name, parameter in wanted.items():
        if (value := given.get(name, parameter.default)) is parameter.empty:
            raise UsageError(f"give the field `{name}`")
        if not isinstance(value, parameter.annotation) or isinstance(value, bool):
            raise UsageError(f"`{name}` cannot be {value!r:.40}")
        if isinstance(value, int) and not 0 <= value < _LARGEST:
            raise UsageError(f"`{name}` is out of range")
