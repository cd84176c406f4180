"""The border between Python's values and XQuery's. A string that crosses it is never parsed."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, Final

from ...errors import LimitError, QueryError, UsageError
from ...mvcc.read.xdm import XNode
from .atomic import Base64Binary, Float, HexBinary, Item, Items, QName, Untyped
from .digits import EXACT, MAX_BITS, MAX_DIGITS, decimal_text
from .foreign import native
from .items import Array, FunctionItem, Map, check_expansion
from .lexical import first_non_xml
from .numeric import shortest_decimal
from .temporal import DAY, Date, DateTime, DayTimeDuration, Duration, Moment, Time

# A union written in a call to `isinstance` is built anew each time.
_SEQUENCES: Final = (list, tuple)
_NATIVE: Final = frozenset({str, int, float, bool, Decimal, list, tuple, dict, type(None)})
_UNCHANGED: Final = (bool, XNode, Moment, Duration, QName, HexBinary, FunctionItem)


def from_python(value: object) -> Items:
    """A Python value as a sequence.

    None is the empty sequence, a list, tuple or set is a sequence, and a dict is a map. Sequences do not
    nest, so a list inside a list or a dict is an array.
    """
    try:
        if type(value) not in _NATIVE:
            value = native(value)
        if isinstance(value, _SEQUENCES):
            return [item for member in value for item in _member(member)]
        return [] if value is None else [_item(value)]
    except RecursionError:
        raise LimitError("the value is nested too deeply, or holds itself") from None


def _member(value: object) -> Items:
    if type(value) not in _NATIVE:
        value = native(value)
    return [] if value is None else [_item(value)]


def _item(value: object) -> Item:
    if isinstance(value, str):
        if (character := first_non_xml(value)) is not None:
            raise UsageError(f"the string holds U+{ord(character):04X}, which XML cannot hold")
        return value if type(value) is Untyped else str.__str__(value)
    if isinstance(value, _UNCHANGED):
        return value
    if isinstance(value, int):
        if value.bit_length() > MAX_BITS:
            raise LimitError(f"an integer may have at most {MAX_DIGITS:,} digits")
        return int(value)
    if isinstance(value, float):
        return float(value)
    if isinstance(value, Decimal):
        if not value.is_finite():
            raise UsageError(f"xs:decimal cannot hold {value}; pass a float")
        if value.adjusted() >= MAX_DIGITS or int(value.as_tuple().exponent) < -MAX_DIGITS:
            raise LimitError(f"a decimal may have at most {MAX_DIGITS:,} digits on each side of its point")
        return Decimal(value)
    if isinstance(value, bytes | bytearray | memoryview):
        return Base64Binary(value)
    if isinstance(value, datetime.date | datetime.time):
        return _moment(value)
    if isinstance(value, datetime.timedelta):
        return DayTimeDuration(0, _seconds(value.days * DAY + value.seconds, value.microseconds))
    if isinstance(value, _SEQUENCES):
        return Array([_member(member) for member in value])
    if isinstance(value, Mapping):
        return _map(value)
    raise UsageError(
        f"a value of type {type(value).__name__} has no XQuery counterpart; "
        "pass a string, number, bool, date, time, timedelta, bytes, None, Node, list, set or dict"
    )


def _map(value: Mapping[object, object]) -> Map:
    pairs = [(_item(native(key)), _member(member)) for key, member in value.items()]
    if any(isinstance(key, XNode | FunctionItem) for key, _ in pairs):
        raise UsageError("a dict's keys must be atomic values, such as strings or numbers")
    try:
        return Map.of(pairs)
    except QueryError as error:
        raise UsageError(error.message) from None


def _seconds(whole: int, microseconds: int) -> Decimal:
    return EXACT.add(whole, EXACT.scaleb(microseconds, -6)) if microseconds else Decimal(whole)


def _moment(value: datetime.date | datetime.time) -> Moment:
    if not isinstance(value, datetime.datetime | datetime.time):
        return Date(value.year, value.month, value.day)
    zone = None
    if (offset := value.utcoffset()) is not None:
        zone, rest = divmod(offset, datetime.timedelta(minutes=1))
        if rest or abs(zone) > 14 * 60:
            raise UsageError(f"the UTC offset of {value} must be whole minutes, and at most 14 hours")
    second = _seconds(value.second, value.microsecond)
    if isinstance(value, datetime.time):
        return Time(hour=value.hour, minute=value.minute, second=second, zone=zone)
    return DateTime(value.year, value.month, value.day, value.hour, value.minute, second, zone)


def to_python(item: Item) -> Any:
    """An item as a plain Python value if one holds it exactly, or else as an object that prints as it does.

    A map is a dict and an array a list. Inside them the empty sequence is None, and a longer one a list.
    """
    if type(item) in (str, int, float, bool) or isinstance(item, XNode):
        return item
    if isinstance(item, str):
        return str(item)
    if isinstance(item, int):
        return int(item)
    if isinstance(item, Decimal):
        return Decimal(decimal_text(item))
    if isinstance(item, Float):
        return float(shortest_decimal(item))
    if isinstance(item, Moment):
        return _python_moment(item)
    if isinstance(item, DayTimeDuration):
        microseconds = _microseconds(item.seconds)
        if microseconds is not None and item.seconds.copy_abs() < datetime.timedelta.max.days * DAY:
            return datetime.timedelta(microseconds=microseconds)
    if not isinstance(item, Array | Map):
        return item
    check_expansion([item])
    try:
        return _python_member([item])
    except RecursionError:
        raise LimitError("the map or array is nested too deeply to become a Python value") from None


def _python_member(items: Items) -> Any:
    if len(items) != 1:
        return [_python_member([item]) for item in items] or None
    if isinstance(item := items[0], Array):
        return list(map(_python_member, item.members))
    return _python_dict(item) if isinstance(item, Map) else to_python(item)


def _python_dict(item: Map) -> dict[Any, Any]:
    converted = {to_python(key): _python_member(value) for key, value in item.entries.values()}
    if len(converted) < len(item.entries):
        raise UsageError("the map has keys that a dict cannot tell apart, such as 1 and true()")
    return converted


def _microseconds(seconds: Decimal) -> int | None:
    scaled = EXACT.scaleb(seconds, 6)
    return int(scaled) if scaled == int(scaled) else None


def _python_moment(value: Moment) -> Any:
    microseconds = _microseconds(value.second)
    if microseconds is None or not datetime.MINYEAR <= value.year <= datetime.MAXYEAR:
        return value
    if isinstance(value, Date) and value.zone is None:
        return datetime.date(value.year, value.month, value.day)
    zone = None if value.zone is None else datetime.timezone(datetime.timedelta(minutes=value.zone))
    clock = datetime.time(value.hour, value.minute, *divmod(microseconds, 1_000_000), zone)
    if isinstance(value, DateTime):
        return datetime.datetime.combine(datetime.date(value.year, value.month, value.day), clock)
    return clock if isinstance(value, Time) else value
