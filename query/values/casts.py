"""Casting between atomic types.

Any value casts to a string, and a string casts to any type whose lexical form it has. The other casts
stay within a family: numbers and booleans, durations, dates and times, or binaries.
"""

from __future__ import annotations

import math
import re
from binascii import a2b_base64
from collections.abc import Callable, Mapping
from contextlib import suppress
from decimal import Decimal
from functools import partial
from typing import Final

from ...errors import QueryError
from ...storage.model import XML_URI
from .atomic import (
    CLASSES,
    INTEGER_RANGES,
    LIST_TYPES,
    NUMBERS,
    STRING_BASES,
    TEXTUAL,
    AnyURI,
    Base64Binary,
    Float,
    HexBinary,
    Item,
    Items,
    QName,
    Untyped,
)
from .digits import decimal_of, parse_integer
from .items import describe, invalid_value, one_atom, optional_atom, string_of
from .lexical import WHITESPACE, collapse, is_ncname, split_qname, tokens
from .numeric import single, to_double
from .temporal import DURATIONS, MOMENTS, Date, DateTime, DateTimeStamp, Duration, Moment, Time

_SPECIAL_DOUBLES: Final = {"INF": math.inf, "+INF": math.inf, "-INF": -math.inf, "NaN": math.nan}
_BASE64: Final = r"[A-Za-z0-9+/]*(?:[AEIMQUYcgkosw048]=|[AQgw]==)?"


def parse_double(text: str) -> float | None:
    """The xs:double that the text spells, if any."""
    try:
        value = float(text)
    except ValueError:
        return None
    # Python also reads "1_0", "infinity", and other scripts' digits and spaces.
    if not text.isascii() or "_" in text:
        return None
    if value - value == 0:
        return value
    text = text.strip(WHITESPACE)
    return value if text[-1].isdigit() or text[-1] == "." else _SPECIAL_DOUBLES.get(text)


def double_of(text: str) -> float:
    """Cast text to xs:double, as arithmetic and comparison with a number do to an untyped value."""
    value = parse_double(text)
    if value is None:
        raise invalid_value(Untyped(text), "double")
    return value


def doubles_of(texts: list[str]) -> list[float]:
    """`double_of` each text. Python reads plain decimal numbers as XQuery does, and much faster."""
    if not "".join(texts).strip("+-.0123456789"):
        with suppress(ValueError):
            return list(map(float, texts))
    return list(map(double_of, texts))


def _parse_float(text: str) -> Float | None:
    value = parse_double(text)
    return None if value is None else single(value)


def _parse_decimal(text: str) -> Decimal | None:
    digits = (text[1:] if text.startswith(("+", "-")) else text).replace(".", "", 1)
    return decimal_of(text) if digits.isascii() and digits.isdigit() else None


def _parse_hex(text: str) -> HexBinary | None:
    is_valid = len(text) % 2 == 0 and re.fullmatch("[0-9a-fA-F]*", text)
    return HexBinary(bytes.fromhex(text)) if is_valid else None


def _parse_base64(text: str) -> Base64Binary | None:
    text = "".join(tokens(text))
    return Base64Binary(a2b_base64(text)) if len(text) % 4 == 0 and re.fullmatch(_BASE64, text) else None


def _parse_restricted_string(target: str, text: str) -> Item | None:
    text = collapse(text)
    if target == "language":
        valid = re.fullmatch("[a-zA-Z]{1,8}(?:-[a-zA-Z0-9]{1,8})*", text) is not None
    elif target == "NMTOKEN":
        valid = bool(text) and is_ncname("_" + text.replace(":", "_"))
    else:
        valid = target == "token" or is_ncname(text.replace(":", "_") if target == "Name" else text)
    return CLASSES[target](text) if valid else None


# Each takes text without outer whitespace, and gives None if that is no lexical form of the type.
_PARSERS: Final[dict[str, Callable[[str], Item | None]]] = {
    "boolean": {"true": True, "1": True, "false": False, "0": False}.get,
    "double": parse_double,
    "float": _parse_float,
    "decimal": _parse_decimal,
    "integer": parse_integer,
    "anyURI": lambda text: AnyURI(collapse(text)),
    "hexBinary": _parse_hex,
    "base64Binary": _parse_base64,
    "error": lambda _: None,
    **{kind.type_name: kind.parse for kind in (*DURATIONS, *MOMENTS)},
    **{name: partial(_parse_restricted_string, name) for name in STRING_BASES if name != "normalizedString"},
}


def resolve_qname(text: str, namespaces: Mapping[str, str], *, invalid: str = "FORG0001") -> QName:
    """Read a lexical QName. The prefix "" in `namespaces` gives the URI of a name without a prefix."""
    parts = split_qname(text.strip(WHITESPACE))
    if parts is None:
        raise QueryError(invalid, f"{describe(text)} is not a QName")
    prefix, local = parts
    uri = XML_URI if prefix == "xml" else namespaces.get(prefix, "")
    if prefix and not uri:
        raise QueryError("FONS0004", f"no namespace is bound to the prefix {prefix}")
    return QName(uri, local, prefix)


def resolve_eqname(text: str, namespaces: Mapping[str, str]) -> QName:
    """`resolve_qname`, which also reads `Q{uri}local`."""
    braced = re.fullmatch(r"Q\{([^{}]*)\}([^:\s]*)", text.strip(WHITESPACE))
    return resolve_qname(braced[2], {"": collapse(braced[1])}) if braced else resolve_qname(text, namespaces)


def cast(value: Item, target: str, namespaces: Mapping[str, str] | None = None) -> Item:
    """Cast an atomic value to an atomic type. `namespaces` matters for xs:QName only."""
    kind = type(value)
    if kind is CLASSES.get(target):
        return value
    if (kind is Untyped or kind is str) and target in _PARSERS:
        return _parse(value, target)
    if target == "string":
        return string_of(value)
    if target == "untypedAtomic":
        return Untyped(string_of(value))
    if target == "normalizedString":
        return CLASSES[target](re.sub("[\t\r\n]", " ", string_of(value)))
    if target == "numeric":
        return value if kind in NUMBERS else cast(value, "double")
    if target in INTEGER_RANGES:
        _, least, greatest = INTEGER_RANGES[target]
        number = cast(value, "integer")
        if (least is not None and number < least) or (greatest is not None and number > greatest):
            raise invalid_value(value, target)
        return CLASSES[target](number)
    if target == "QName" and kind in TEXTUAL:
        return resolve_qname(value, namespaces or {})
    if target in _PARSERS and (kind in TEXTUAL or target in STRING_BASES or target == "error"):
        return _parse(string_of(value), target)
    converted = _convert(value, target)
    if converted is None:
        raise QueryError("XPTY0004", f"{describe(value)} cannot be cast to xs:{target}")
    return converted


def parser(target: str, source: type[str] = Untyped) -> Callable[[str], Item] | None:
    """Casts a text, which stands for a `source` value, to a type that has a lexical form of its own."""
    if (read := _PARSERS.get(target)) is None:
        return None

    def parse(text: str) -> Item:
        if (parsed := read(text.strip(WHITESPACE))) is None:
            raise invalid_value(source(text), target)
        return parsed

    return parse


def _parse(text: str, target: str) -> Item:
    parsed = _PARSERS[target](text.strip(WHITESPACE))
    if parsed is None:
        raise invalid_value(text, target)
    return parsed


def _convert(value: Item, target: str) -> Item | None:
    """A cast within a family, or None if the types are not of one."""
    goal: Item = CLASSES.get(target)
    if isinstance(value, int | float | Decimal):
        return _convert_number(value, target)
    if isinstance(value, Duration) and goal in DURATIONS:
        return goal.of(value)
    if isinstance(value, Moment) and goal in MOMENTS:
        if not (isinstance(value, DateTime) or (type(value) is Date and goal is not Time)):
            return None
        if goal is DateTimeStamp and value.zone is None:
            raise invalid_value(value, target)
        return goal.of(value)
    if isinstance(value, bytes) and goal in (HexBinary, Base64Binary):
        return goal(value)
    return None


def _convert_number(value: int | float | Decimal, target: str) -> Item | None:
    if target == "double":
        return to_double(value)
    if target == "float":
        return single(value)
    if target == "boolean":
        return bool(value) and value == value
    if target not in ("integer", "decimal"):
        return None
    if isinstance(value, float) and not math.isfinite(value):
        raise QueryError("FOCA0002", f"{describe(value)} cannot be cast to xs:{target}")
    if target == "integer":
        return int(value)
    return Decimal.from_float(value or 0) if isinstance(value, float) else Decimal(value)


def cast_items(
    items: Items, target: str, optional: bool, namespaces: Mapping[str, str] | None = None
) -> Items:
    """`items cast as target`, or `target?` if `optional`. The target may be one of `LIST_TYPES`."""
    value = (optional_atom if optional else one_atom)(items, "the operand of a cast")
    if value is None:
        return []
    if target not in LIST_TYPES:
        return [cast(value, target, namespaces)]
    if type(value) not in TEXTUAL:
        raise QueryError("XPTY0004", f"{describe(value)} cannot be cast to xs:{target}")
    if not (parts := tokens(value)):
        raise invalid_value(value, target)
    return [cast(part, LIST_TYPES[target]) for part in parts]


def castable(items: Items, target: str, optional: bool, namespaces: Mapping[str, str] | None = None) -> bool:
    try:
        cast_items(items, target, optional, namespaces)
    except QueryError as error:
        if error.code == "FOTY0013":  # the operand failed to atomize, before any cast
            raise
        return False
    return True
