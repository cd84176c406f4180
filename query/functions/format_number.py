"""fn:format-number. A picture is first reduced to its *shape*, in the symbols of the default format."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import Final, NamedTuple

from ...errors import QueryError
from ..context import Context
from ..values import Item
from ..values.casts import resolve_eqname
from ..values.digits import EXACT
from ..values.numeric import round_decimal, shortest_decimal, single
from .format_integer import Grouping, in_family
from .registry import builtin


class _Symbols(NamedTuple):
    """The properties of a decimal format."""

    decimal_separator: str = "."
    grouping_separator: str = ","
    exponent_separator: str = "e"
    infinity: str = "Infinity"
    minus_sign: str = "-"
    NaN: str = "NaN"
    percent: str = "%"
    per_mille: str = "‰"
    zero_digit: str = "0"
    digit: str = "#"
    pattern_separator: str = ";"


@dataclass(frozen=True, slots=True)
class _Picture:
    prefix: str
    suffix: str
    multiplier: int
    whole_grouping: Grouping
    fraction_grouping: Grouping
    least_whole: int
    least_fraction: int
    most_fraction: int
    scaling: int
    least_exponent: int


# Every part is optional, so `match` never backtracks, where `fullmatch` would take quadratic time.
_SHAPE: Final = re.compile(r"([^#0.,]*)([#,]*[0,]*)(?:\.([0,]*[#,]*))?(?:e(0+))?([^#0.,]*)")


def _separators(part: str, symbol: str) -> dict[int, str]:
    return {len(part[at:].replace(",", "")): symbol for at, c in enumerate(part) if c == ","}


@lru_cache(maxsize=256)
def _parse(picture: str, symbols: _Symbols) -> _Picture:
    roles = {
        symbols.decimal_separator: ".",
        symbols.grouping_separator: ",",
        symbols.exponent_separator: "e",
        symbols.digit: "#",
        symbols.percent: "%",
        symbols.per_mille: "%",
        **dict.fromkeys(in_family("0123456789", symbols.zero_digit), "0"),
    }
    shape = "".join(roles.get(character, " ") for character in picture)
    match = _SHAPE.match(shape)
    whole, fraction, exponent = (part or "" for part in match.group(2, 3, 4)) if match else ("", "", "")
    if (
        match is None
        or match.end() < len(shape)
        or not (whole + fraction).strip(",")
        or ",," in f"{whole},{fraction}"
        or shape.count("%") + bool(exponent) > 1
    ):
        raise QueryError("FODF1310", f'"{picture}" is not a picture for a number, such as "#,##0.00"')
    least_whole = scaling = whole.count("0")
    least_fraction, most_fraction = fraction.count("0"), len(fraction.replace(",", ""))
    if not least_whole and not most_fraction:
        if exponent:
            least_fraction = most_fraction = 1
        else:
            least_whole = 1
    if exponent and not least_whole and "#" in whole:
        least_whole = 1
    if not least_whole and not least_fraction:
        least_fraction = 1
    return _Picture(
        picture[: match.end(1)],
        picture[match.start(5) :],
        100 if symbols.percent in picture else 1000 if symbols.per_mille in picture else 1,
        Grouping.of(_separators(whole, symbols.grouping_separator), len(whole.replace(",", ""))),
        Grouping(_separators(fraction[::-1], symbols.grouping_separator)),
        least_whole,
        least_fraction,
        most_fraction,
        scaling,
        len(exponent),
    )


def _symbols(context: Context, name: str | None) -> _Symbols:
    declared: Mapping[str, str] | None = context.static.decimal_formats.get(None, {})
    if name is not None:
        declared = context.static.decimal_formats.get(expanded_name(context, name, "FODF1280"))
    if declared is None:
        raise QueryError("FODF1280", f"no decimal format is named {name}")
    return _Symbols(**{key.replace("-", "_"): value for key, value in declared.items()})


def expanded_name(context: Context, text: str, code: str) -> tuple[str, str]:
    """The URI and local part of a name that is given as a string, `Q{uri}local` included."""
    try:
        name = resolve_eqname(text, {**context.static.namespaces, "": ""})
    except QueryError as error:
        raise QueryError(code, error.message) from None
    return name.uri, name.local


def _digits(number: Decimal, picture: _Picture, symbols: _Symbols) -> str:
    exponent = 0
    if picture.least_exponent and number:
        exponent = number.adjusted() + 1 - picture.scaling
    number = round_decimal(EXACT.scaleb(number, -exponent), picture.most_fraction, half_even=True)
    whole, _, fraction = f"{number:f}".partition(".")
    whole = whole.lstrip("0").zfill(picture.least_whole)
    fraction = fraction.rstrip("0").ljust(picture.least_fraction, "0")
    text = picture.whole_grouping.apply(in_family(whole, symbols.zero_digit))
    if fraction:
        grouped = picture.fraction_grouping.apply(in_family(fraction[::-1], symbols.zero_digit))
        text += symbols.decimal_separator + grouped[::-1]
    if picture.least_exponent:
        text += symbols.exponent_separator + (symbols.minus_sign if exponent < 0 else "")
        text += in_family(str(abs(exponent)).zfill(picture.least_exponent), symbols.zero_digit)
    return text


@builtin("format-number(numeric?, string, [string?]) as string")
def format_number(context: Context, value: Item | None, text: str, format_name: str | None = None) -> str:
    symbols = _symbols(context, format_name)
    pictures = [_parse(part, symbols) for part in text.split(symbols.pattern_separator)]
    if len(pictures) > 2:
        raise QueryError("FODF1310", f'the picture "{text}" has more than two parts')
    if value is None or value != value:
        return symbols.NaN
    floating = isinstance(value, float)
    negative = (math.copysign(1, value) if floating else value) < 0
    picture = pictures[-1 if negative else 0]
    prefix = symbols.minus_sign + picture.prefix if negative and len(pictures) == 1 else picture.prefix
    if floating:
        scaled = abs(value) * picture.multiplier
        number = shortest_decimal(scaled if type(value) is float else single(scaled))
    else:
        number = EXACT.multiply(value, picture.multiplier).copy_abs()
    return (
        prefix
        + (_digits(number, picture, symbols) if number.is_finite() else symbols.infinity)
        + picture.suffix
    )
