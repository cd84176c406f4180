"""The math: functions. Where Python raises an exception, IEEE 754 gives NaN or an infinity."""

from __future__ import annotations

import math
from collections.abc import Callable

from ..values import Item
from ..values.numeric import to_double
from .registry import builtin


def _total(function: Callable[[float], float]) -> Callable[[float | None], float | None]:
    def apply(value: float | None) -> float | None:
        try:
            return None if value is None else function(value)
        except OverflowError:
            return math.inf
        except ValueError:
            return -math.inf if value == 0 else math.nan  # of these, only the logarithms refuse zero

    return apply


for _name in ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan"):
    builtin(f"math:{_name}(double?) as double?")(_total(getattr(math, _name)))


@builtin("math:pi() as double")
def pi() -> float:
    return math.pi


@builtin("math:exp10(double?) as double?")
def exp10(exponent: float | None) -> float | None:
    return None if exponent is None else power(10.0, exponent)


@builtin("math:pow(double?, numeric) as double?")
def power(base: float | None, exponent: Item) -> float | None:
    if base is None:
        return None
    exponent = to_double(exponent)
    try:
        return math.pow(base, exponent)
    except ValueError:
        if base:
            return math.nan
    except OverflowError:
        pass
    return math.copysign(math.inf, base) if exponent % 2 == 1 else math.inf


@builtin("math:atan2(double, double) as double")
def atan2(y: float, x: float) -> float:
    return math.atan2(y, x)
