"""The arithmetic operators and `to`.

Numbers are promoted along integer, decimal, float, double, and an untyped operand is a double. Integers
and decimals are exact up to `MAX_DIGITS`; floats and doubles follow IEEE 754, where Python would raise.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from decimal import Decimal
from typing import Final

from ...errors import QueryError
from ...storage.tuples import NamedTuple
from .atomic import INTEGERS, NUMBERS, Float, Item, Items, Untyped
from .casts import cast, double_of
from .deadline import sliced
from .digits import EXACT, MAX_BITS, MAX_DIGITS
from .items import check_length, describe, optional_atom
from .numeric import divide_decimals, round_decimal, shortest_decimal, single, to_double
from .temporal import Date, DateTime, DayTimeDuration, Moment, Time, YearMonthDuration


def _too_long() -> QueryError:
    return QueryError("FOAR0002", f"the result has more than {MAX_DIGITS:,} digits")


def _check_divisor(divisor: Item) -> None:
    if not divisor:
        raise QueryError("FOAR0001", "division by zero")


def _multiply_integers(left: int, right: int) -> int:
    product = left * right
    if product.bit_length() > MAX_BITS:
        raise _too_long()
    return product


def _within_limits(value: Decimal) -> Decimal:
    if value.adjusted() >= MAX_DIGITS and value:
        raise _too_long()
    return round_decimal(value, MAX_DIGITS, half_even=True) if value else Decimal(0)


def _idiv_integers(left: int, right: int) -> int:
    _check_divisor(right)
    return left // right if (left < 0) == (right < 0) else -(-left // right)


def _mod_integers(left: int, right: int) -> int:
    _check_divisor(right)
    return left % abs(right) if left >= 0 else -(-left % abs(right))


def _idiv_decimals(left: Decimal, right: Decimal) -> int:
    _check_divisor(right)
    return int(_within_limits(EXACT.divide_int(left, right)))


def _mod_decimals(left: Decimal, right: Decimal) -> Decimal:
    _check_divisor(right)
    return EXACT.remainder(left, right) or Decimal(0)


def _div_doubles(left: float, right: float) -> float:
    return left / right if right else left * math.copysign(math.inf, right)


def _truncate(quotient: float) -> int:
    if not math.isfinite(quotient):
        raise QueryError("FOAR0002", "the quotient of idiv is not a finite number")
    return int(quotient)


def _idiv_doubles(left: float, right: float) -> int:
    _check_divisor(right)
    return _truncate(left / right)


def _mod_doubles(left: float, right: float) -> float:
    return math.fmod(left, right) if right and math.isfinite(left) else math.nan


class _Operator(NamedTuple):
    integers: Callable[[Item, Item], Item]
    decimals: Callable[[Item, Item], Item]
    doubles: Callable[[Item, Item], Item]


_OPERATORS: Final = {
    "+": _Operator(operator.add, EXACT.add, operator.add),
    "-": _Operator(operator.sub, EXACT.subtract, operator.sub),
    "*": _Operator(_multiply_integers, lambda a, b: _within_limits(EXACT.multiply(a, b)), operator.mul),
    "div": _Operator(divide_decimals, lambda a, b: _within_limits(divide_decimals(a, b)), _div_doubles),
    "idiv": _Operator(_idiv_integers, _idiv_decimals, _idiv_doubles),
    "mod": _Operator(_mod_integers, _mod_decimals, _mod_doubles),
}


def integer_arithmetic(op: str) -> Callable[[Item, Item], Item]:
    """The operator, for operands that are both plain `int`s."""
    return _OPERATORS[op].integers


def atom_arithmetic(op: str) -> Callable[[Item, Item], Item]:
    """`+`, `-`, `*`, `div`, `idiv` or `mod` on two atomic values."""
    integers, decimals, doubles = _OPERATORS[op]

    def calculate(left: Item, right: Item) -> Item:
        a, b = type(left), type(right)
        if a is b:
            if a is int:
                return integers(left, right)
            if a is float:
                return doubles(left, right)
            if a is Decimal:
                return decimals(left, right)
        elif a is float and b is Decimal:
            return doubles(left, to_double(right))
        if a is Untyped:
            left, a = double_of(left), float
        if b is Untyped:
            right, b = double_of(right), float
        if a not in NUMBERS or b not in NUMBERS:
            return _calculate_temporal(op, left, right)
        if a is float or b is float:
            return doubles(to_double(left), to_double(right))
        if a is Float or b is Float:
            left, right = single(left), single(right)
            if op == "idiv":
                _check_divisor(right)
                return _truncate(single(left / right))
            return single(doubles(left, right))
        return decimals(left, right) if a is Decimal or b is Decimal else integers(left, right)

    return calculate


def unary(op: str, operand: Items) -> Items:
    """Unary `-` or `+`."""
    value = optional_atom(operand, f"the operand of unary {op}")
    if value is None:
        return []
    if type(value) is Untyped:
        value = double_of(value)
    if type(value) not in NUMBERS:
        raise QueryError("XPTY0004", f"unary {op} needs a number, not {describe(value)}")
    if op == "+":
        return [value]
    return [
        EXACT.minus(value) if type(value) is Decimal else Float(-value) if type(value) is Float else -value
    ]


def _calculate_temporal(op: str, left: Item, right: Item) -> Item:
    spans = (DayTimeDuration, YearMonthDuration)
    swap = (op == "+" and isinstance(right, Moment)) or (op == "*" and type(right) in spans)
    a, b = (right, left) if swap else (left, right)
    if isinstance(a, DateTime):
        a = DateTime.of(a)
    if type(a) in (DateTime, Date, Time) and op in ("+", "-"):
        if type(b) is DayTimeDuration:
            return a.plus_seconds(b.seconds if op == "+" else EXACT.minus(b.seconds))
        if type(b) is YearMonthDuration and type(a) is not Time:
            return a.plus_months(b.months if op == "+" else -b.months)
        if op == "-" and isinstance(b, type(a)):
            return DayTimeDuration(0, EXACT.subtract(a.instant(), b.instant()))
    elif type(a) in spans:
        if type(b) is type(a) and op in ("+", "-"):
            integers, decimals, _ = _OPERATORS[op]
            return type(a)(integers(a.months, b.months), decimals(a.seconds, b.seconds))
        if type(b) is type(a) and op == "div":
            return divide_decimals(a.months or a.seconds, b.months or b.seconds)
        if type(b) in NUMBERS and op in ("*", "div"):
            return _scale(a, op, b)
    hint = "Join strings with ||." if op == "+" and isinstance(left, str) and isinstance(right, str) else None
    raise QueryError("XPTY0004", f"{op} is not defined for {describe(left)} and {describe(right)}", hint=hint)


def _scale(span: DayTimeDuration | YearMonthDuration, op: str, factor: Item) -> Item:
    if factor != factor:
        raise QueryError("FOCA0005", "a duration cannot be multiplied or divided by NaN")
    infinite = isinstance(factor, float) and math.isinf(factor)
    if (infinite and op == "*") or (not factor and op == "div"):
        raise QueryError("FODT0002", "the duration is too long")
    if infinite:
        return type(span)()
    if isinstance(factor, float):
        factor = shortest_decimal(factor)
    amount = _OPERATORS[op].decimals(span.months or span.seconds, factor)
    if type(span) is YearMonthDuration:
        return YearMonthDuration(int(round_decimal(amount, 0)))
    return DayTimeDuration(0, round_decimal(amount, 9, half_even=True))


def integer_range(left: Items, right: Items) -> range:
    """`left to right`, not yet built, so that it can be counted, searched or looped over at any length."""
    bounds = []
    for operand in left, right:
        value = optional_atom(operand, "an operand of to")
        if value is None:
            return range(0)
        if type(value) is Untyped:
            value = cast(value, "integer")
        if type(value) not in INTEGERS:
            raise QueryError("XPTY0004", f"an operand of to must be an integer, not {describe(value)}")
        bounds.append(value)
    return range(bounds[0], bounds[1] + 1)


def range_items(numbers: range) -> Items:
    """The range as a sequence. Raises LimitError, before taking the memory, if it is too long."""
    check_length(numbers.stop - numbers.start)
    return list(sliced(numbers))
