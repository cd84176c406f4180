"""Functions on numbers, and the aggregates."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from decimal import Decimal
from functools import reduce
from typing import Final

from ...errors import QueryError
from ..context import Context
from ..values import (
    NUMBERS,
    STRINGS,
    AnyURI,
    Collation,
    Float,
    Item,
    Items,
    Untyped,
    atom_arithmetic,
    describe,
    double_of,
    parse_double,
)
from ..values.atomic import INSTANCES, INTEGERS
from ..values.compare import comparand, incomparable
from ..values.deadline import sliced
from ..values.keys import promote_all
from ..values.numeric import round_number, to_double
from ..values.temporal import DayTimeDuration, YearMonthDuration
from .registry import builtin

_add: Final = atom_arithmetic("+")
_divide: Final = atom_arithmetic("div")


@builtin("number(atomic?) as double", on_focus=True)
def number(value: Item | None) -> float:
    if isinstance(value, str) and type(value) is not AnyURI:
        parsed = parse_double(value)
        return math.nan if parsed is None else parsed
    return to_double(value) if type(value) in NUMBERS or type(value) is bool else math.nan


@builtin("abs(numeric?) as numeric?")
def absolute(value: Item | None) -> Item | None:
    if value is None:
        return None
    if isinstance(value, Decimal):
        return value.copy_abs()
    return Float(abs(value)) if type(value) is Float else abs(value)


def _to_whole(value: Item | None, step: Callable[[Item], int]) -> Item | None:
    if isinstance(value, float):
        return type(value)(math.copysign(step(value), value)) if math.isfinite(value) else value
    return None if value is None else Decimal(step(value)) if isinstance(value, Decimal) else int(value)


@builtin("floor(numeric?) as numeric?")
def floor(value: Item | None) -> Item | None:
    return _to_whole(value, math.floor)


@builtin("ceiling(numeric?) as numeric?")
def ceiling(value: Item | None) -> Item | None:
    return _to_whole(value, math.ceil)


@builtin("round(numeric?, [integer]) as numeric?")
def round_half_up(value: Item | None, places: int = 0) -> Item | None:
    return None if value is None else round_number(value, places)


@builtin("round-half-to-even(numeric?, [integer]) as numeric?")
def round_half_to_even(value: Item | None, places: int = 0) -> Item | None:
    return None if value is None else round_number(value, places, half_even=True)


def _typed(values: Items) -> tuple[Items, set[type]]:
    """The values with the untyped ones read as doubles, and their classes."""
    kinds = set(map(type, values))
    if Untyped not in kinds:
        return values, kinds
    return [double_of(v) if type(v) is Untyped else v for v in sliced(values)], kinds - {Untyped} | {float}


def _total(values: Items, function: str) -> Item:
    values, kinds = _typed(values)
    if kinds <= INTEGERS:
        return sum(values) if len(values) > 1 else values[0]
    if kinds == {float}:
        return reduce(operator.add, values)  # the rounding of `sum` depends on the version of Python
    if kinds <= NUMBERS or kinds in ({DayTimeDuration}, {YearMonthDuration}):
        return reduce(_add, sliced(values))
    culprit = next(value for value in values if type(value) not in NUMBERS)
    raise QueryError(
        "FORG0006", f"{function}() needs numbers, or durations of one kind, and has {describe(culprit)}"
    )


@builtin("sum(atomic*, [atomic?]) as atomic?")
def total(values: Items, zero: Item | None = 0) -> Item | None:
    return _total(values, "sum") if values else zero


@builtin("avg(atomic*) as atomic?")
def average(values: Items) -> Item | None:
    return _divide(_total(values, "avg"), len(values)) if values else None


def _extreme(pick: Callable[..., Item], values: Items, rules: Collation) -> Item | None:
    if not values:
        return None
    values, kinds = _typed(values)
    if kinds <= NUMBERS:
        values = promote_all(values, kinds)
        if kinds <= INSTANCES["decimal"]:
            return pick(values)
        return next((value for value in sliced(values) if value != value), None) or pick(values)
    if kinds <= STRINGS:
        best = pick(sliced(values), key=rules.key if rules else None)
        return str(best) if type(best) is AnyURI and len(kinds) > 1 else best
    expected, _ = comparand(values[0], rules, ordering=True)

    def key(value: Item) -> Item:
        family, place = comparand(value, rules, ordering=True)
        if family is None or family is not expected:
            raise incomparable(values[0], value, "FORG0006")
        return place

    return pick(sliced(values), key=key)


@builtin("max(atomic*, [string]) as atomic?")
def greatest(context: Context, values: Items, uri: str | None = None) -> Item | None:
    return _extreme(max, values, context.collation(uri))


@builtin("min(atomic*, [string]) as atomic?")
def least(context: Context, values: Items, uri: str | None = None) -> Item | None:
    return _extreme(min, values, context.collation(uri))
