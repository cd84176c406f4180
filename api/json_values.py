"""A result's items as the values that JSON has."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from decimal import Decimal
from typing import Any

from ..errors import UsageError
from ..query.values import FunctionItem, from_python, string_of
from ..query.values.atomic import Base64Binary, HexBinary, QName
from ..query.values.temporal import Duration, Moment
from .reference import Reference


def spelling(value: object) -> str:
    """Return an atomic value as XQuery spells it, which Python does not: `true`, `1.0E20`, `PT5S`."""
    return str(value) if isinstance(value, str | FunctionItem) else string_of(from_python(value)[0])


def plain(value: Any, number: Callable[[Decimal], object]) -> Any:
    """Return a value as lists, dicts, strings, numbers, booleans and None. `number` converts a decimal."""
    if value is None or type(value) in (str, int, bool) or (type(value) is float and math.isfinite(value)):
        return value
    if isinstance(value, list):
        return [plain(member, number) for member in value]
    if isinstance(value, dict):
        members = {spelling(key): plain(member, number) for key, member in value.items()}
        if len(members) < len(value):
            raise UsageError('the map has keys that JSON cannot tell apart, such as 1 and "1"')
        return members
    if isinstance(value, Decimal):
        return number(value)
    if isinstance(value, Reference):
        node: Any = value
        return str(node.text if node.kind in ("attribute", "text") else node.serialize())
    return spelling(value)


def nearest_number(value: Decimal) -> object:
    """Return a whole decimal as an int and another as a float, as a reader of its JSON would."""
    if value == value.to_integral_value():
        return int(value)
    return float(value) if math.isfinite(float(value)) else spelling(value)


def _family(*kinds: type) -> list[type]:
    return [member for kind in kinds for member in (kind, *_family(*kind.__subclasses__()))]


def teach_fastapi(result: type, node: type) -> None:
    """If FastAPI is in use, have it encode these as JSON. It would take a result for a dict's pairs."""
    if "fastapi.encoders" in sys.modules:
        encoders = getattr(sys.modules["fastapi.encoders"], "ENCODERS_BY_TYPE", {})
        encoders.setdefault(result, lambda items: plain(list(items), nearest_number))
        if node not in encoders:
            # It goes by an item's exact class, and would show the fields of a date that Python cannot hold.
            for kind in node, *_family(QName, Duration, Moment, HexBinary, Base64Binary):
                encoders[kind] = lambda item: plain(item, nearest_number)
