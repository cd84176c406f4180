"""Numbers: their lexical forms, their limits and their rounding.

Decimal operators and `abs` read the calling thread's decimal context, which belongs to the application.
So every decimal operation here goes through `EXACT` or a method that needs no context.
"""

from __future__ import annotations

import math
import struct
from decimal import ROUND_HALF_DOWN, ROUND_HALF_EVEN, ROUND_HALF_UP, Decimal
from typing import Final

from ...errors import QueryError
from .atomic import Float, Item
from .digits import EXACT, decimal_text

_DIVISION_PLACES: Final = 18
_SINGLE: Final = struct.Struct("f")


def to_double(number: Item) -> float:
    try:
        return float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf


def single(number: Item) -> Float:
    """The nearest xs:float."""
    try:
        return Float(_SINGLE.unpack(_SINGLE.pack(to_double(number)))[0])
    except OverflowError:
        return Float(math.inf if number > 0 else -math.inf)


def shortest_decimal(number: float) -> Decimal:
    """The decimal with the fewest digits that reads back as this finite xs:double or xs:float."""
    if type(number) is Float:
        for digits in range(1, 10):
            if single(float(text := f"{number:.{digits}g}")) == number:
                return Decimal(text)
    return Decimal(float.__repr__(number))


def floating_text(number: float) -> str:
    """The canonical form of an xs:double or xs:float."""
    if type(number) is float and 1e-4 <= abs(number) < 1e6:
        return repr(number).removesuffix(".0")
    if not math.isfinite(number):
        return "NaN" if number != number else "INF" if number > 0 else "-INF"
    if not number:
        return "-0" if math.copysign(1, number) < 0 else "0"
    value = shortest_decimal(number)
    if -6 <= value.adjusted() < 6:
        return decimal_text(value)
    digits = "".join(map(str, value.as_tuple().digits)).rstrip("0")
    return f"{'-' if number < 0 else ''}{digits[0]}.{digits[1:] or '0'}E{value.adjusted()}"


def divide_decimals(dividend: Decimal | int, divisor: Decimal | int) -> Decimal:
    """The quotient, to 18 more decimal places than the operands call for, without trailing zeros."""
    if not divisor:
        raise QueryError("FOAR0001", "division by zero")
    dividend, divisor = EXACT.normalize(dividend), EXACT.normalize(divisor)
    places = _DIVISION_PLACES + max(0, int(divisor.as_tuple().exponent) - int(dividend.as_tuple().exponent))
    quotient, rest = EXACT.divmod(EXACT.scaleb(dividend, places), divisor)
    if EXACT.add(rest, rest).copy_abs() > divisor.copy_abs():
        quotient = EXACT.add(quotient, 1 if (dividend < 0) == (divisor < 0) else -1)
    return Decimal(decimal_text(EXACT.scaleb(quotient, -places)))


def round_decimal(value: Decimal, places: int, *, half_even: bool = False) -> Decimal:
    """Round to a number of decimal places. Halves go to the even neighbour, or else towards +INF."""
    if places >= -int(value.as_tuple().exponent):
        return value
    if -places > value.adjusted() + 1:
        return Decimal(0)
    rounding = ROUND_HALF_EVEN if half_even else ROUND_HALF_UP if value > 0 else ROUND_HALF_DOWN
    rounded = value.quantize(Decimal((0, (1,), -places)), rounding, EXACT)
    return rounded if rounded else Decimal(0)


def round_number(number: Item, places: int = 0, *, half_even: bool = False) -> Item:
    """`round_decimal` for any number. The result has the number's primitive type, or is an xs:integer."""
    if isinstance(number, Decimal):
        return round_decimal(number, places, half_even=half_even)
    if isinstance(number, int):
        return int(number if places >= 0 else round_decimal(Decimal(number), places, half_even=half_even))
    if not math.isfinite(number):
        return number
    if places:
        rounded = float(round_decimal(Decimal.from_float(number), places, half_even=half_even))
    elif half_even:
        rounded = round(number)
    else:
        rounded = math.floor(number)
        rounded += number - rounded >= 0.5
    rounded = math.copysign(rounded, number)
    return single(rounded) if type(number) is Float else rounded
