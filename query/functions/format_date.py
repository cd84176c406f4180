"""fn:format-dateTime, fn:format-date and fn:format-time, in English and the Gregorian calendar.

Asked for another language or calendar, they say at the start of the result which they used instead.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Final

from ...errors import LimitError, QueryError
from ..context import Context
from ..values.lexical import tokens
from ..values.temporal import Date, Moment, Time, date_of_day, day_number
from .format_integer import DigitPattern, Grouping, digit_pattern, in_family, ordinal_suffix, spell
from .format_number import expanded_name
from .registry import builtin

_MONTHS: Final = tokens(
    "January February March April May June July August September October November December"
)
_WEEKDAYS: Final = tokens("Monday Tuesday Wednesday Thursday Friday Saturday Sunday")
_ABBREVIATIONS: Final = dict(zip(_WEEKDAYS, tokens("Mon Tues Weds Thurs Fri Sat Sun")))
_CALENDARS: Final = tokens(
    "AD AH AME AM AP AS BE CB CE CL CS EE FE ISO JE KE KY ME MS NS OS RS SE SH SS TE VE VS"
)
_DEFAULT_TOKENS: Final = {
    **dict.fromkeys("YMDdWwHhf", "1"),
    **dict.fromkeys("FPCE", "n"),
    **dict.fromkeys("ms", "01"),
    **dict.fromkeys("Zz", "01:01"),
}
_FIELDS: Final = {"Y": "year", "M": "month", "D": "day", "H": "hour", "m": "minute", "s": "second"}
_NAME_CASES: Final = {"N": str.upper, "n": str.lower, "Nn": str.title}
_NUMERALS: Final = ("A", "a", "I", "i")  # which have no zero, and borrow the one digit
_ABSENT: Final = {Date: "HhPmsf", Time: "YMDdFWwE"}
_MILITARY_ZONES: Final = "YXWVUTSRQPONZABCDEFGHIKLM"
_MAX_WIDTH: Final = 10_000


@dataclass(frozen=True, slots=True)
class _Marker:
    """What stands between brackets, as in `[MNn,3-3]`. A width that is not given is None."""

    component: str
    token: str
    modifier: str
    least: int | None
    most: int | None


def _malformed(picture: str) -> QueryError:
    return QueryError(
        "FOFD1340", f'"{picture}" is not a picture for a date or time, such as "[Y]-[M01]-[D01]"'
    )


@lru_cache(maxsize=256)
def _parse(picture: str) -> tuple[str | _Marker, ...]:
    parts: list[str | _Marker] = []
    for piece in re.findall(r"\[\[|\]\]|\[[^\]]*\]|[^\[\]]+|.", picture):
        if piece in ("[", "]"):
            raise _malformed(picture)
        if piece in ("[[", "]]"):
            parts.append(piece[0])
        else:
            parts.append(_marker("".join(tokens(piece[1:-1]))) if piece[0] == "[" else piece)
    return tuple(parts)


def _marker(text: str) -> _Marker:
    token, _, width = text[1:].rpartition(",") if "," in text[1:] else (text[1:], "", "*")
    widths = re.fullmatch(r"(?:\*|([0-9]{1,9}))(?:-(?:\*|([0-9]{1,9})))?", width)
    if text[:1] not in _DEFAULT_TOKENS or widths is None:
        raise _malformed(f"[{text}]")
    least, most = (None if digits is None else int(digits) for digits in widths.groups())
    if least == 0 or (most is not None and most < (least or 1)):
        raise _malformed(f"[{text}]")
    if (least or 0) > _MAX_WIDTH:
        raise LimitError(f"a field of a date may be at most {_MAX_WIDTH:,} wide")
    modifier = token[-1] if len(token) > 1 and token[-1] in "atco" else ""
    return _Marker(text[0], token.removesuffix(modifier), modifier, least, most)


def _number(value: Moment, component: str) -> int:
    if component in _FIELDS:
        return abs(int(getattr(value, _FIELDS[component])))
    if component == "h":
        return value.hour % 12 or 12
    today = day_number(value.year, value.month, value.day)
    if component == "d":
        return today - day_number(value.year, 1, 1) + 1
    weekday = (today - 1) % 7
    if component == "F":
        return weekday + 1
    # A week belongs to the year, and the month, in which its Thursday falls.
    thursday = today - weekday + 3
    year, month, _ = date_of_day(thursday)
    return (thursday - day_number(year, month if component == "w" else 1, 1)) // 7 + 1


def _name(value: Moment, component: str, calendar: str) -> str | None:
    if component in "MF":
        return (_MONTHS if component == "M" else _WEEKDAYS)[_number(value, component) - 1]
    if component == "E":
        return ("" if value.year >= 0 else "-") if calendar == "ISO" else "AD" if value.year > 0 else "BC"
    return {"P": "am" if value.hour < 12 else "pm", "C": calendar}.get(component)


def _field(value: Moment, marker: _Marker, calendar: str, zone_name: str | None) -> str:
    component, least, most = marker.component, marker.least or 0, marker.most
    if component in _ABSENT.get(type(value), ""):
        raise QueryError("FOFD1350", f"an xs:{value.type_name} has no component [{component}]")
    if component in "Zz":
        if zone_name and marker.token in _NAME_CASES:
            return (zone_name.lower() if marker.token == "n" else zone_name).ljust(least)
        return _zone(value.zone, marker)
    if component == "f":
        return _fraction(value, marker)
    token = marker.token or _DEFAULT_TOKENS[component]
    name = _name(value, component, calendar)
    if name is not None and component in "CE":
        return name.lower() if marker.token == "n" else name
    if name is not None and (token in _NAME_CASES or component == "P"):
        name = _ABBREVIATIONS.get(name, name) if len(name) > (most or len(name)) else name
        return _NAME_CASES.get(token, str.lower)(name)[:most].ljust(least)
    number, ordinal = _number(value, component), marker.modifier == "o"
    pattern = digit_pattern(token, "FOFD1340")
    if component == "Y":
        signs = pattern.mandatory + pattern.optional if pattern else 0
        kept = most or (max(signs, least) if signs > 1 else None)
        number = number % 10 ** min(kept, 20) if kept else number
    if pattern is None:
        if (text := spell(number, token, ordinal)) is not None:
            return text.ljust(least)
        pattern = DigitPattern("0", 2 if component in "ms" and token not in _NUMERALS else 1, 0, Grouping({}))
    mandatory = 1 if least and not marker.token else pattern.mandatory
    text = replace(pattern, mandatory=max(mandatory, least)).write(str(number))
    return text + ordinal_suffix(number) if ordinal else text


def _fraction(value: Moment, marker: _Marker) -> str:
    """Fractional seconds are an integer seen in a mirror: padded, cut and grouped from the other end."""
    pattern = digit_pattern(marker.token[::-1], "FOFD1340") or DigitPattern("0", 1, 0, Grouping({}))
    signs = pattern.mandatory + pattern.optional
    least = max(pattern.mandatory, marker.least or 0)
    most = max(marker.most, signs) if marker.most else None
    if marker.most is None and signs > 1:
        most = max(signs, least)
    digits = f"{value.second:f}".partition(".")[2][:most].rstrip("0")
    return replace(pattern, mandatory=least).write(digits[::-1])[::-1]


def _zone(zone: int | None, marker: _Marker) -> str:
    if zone is None:
        return "J" if marker.token == "Z" else ""
    hours, minutes = divmod(abs(zone), 60)
    if marker.token == "Z" and not minutes and hours <= 12:
        return _MILITARY_ZONES[zone // 60 + 12]
    if marker.modifier == "t" and not zone:
        return "Z"
    layout = re.fullmatch(r"(\d+)(?:([\W_])(\d+))?", marker.token)
    first, separator, _ = layout.groups() if layout else ("01", ":", "01")
    if separator or len(first) > 2:
        text = f"{hours:0{len(first) if separator else len(first) - 2}}{separator or ''}{minutes:02}"
    else:
        text = f"{hours:0{len(first)}}" + (f":{minutes:02}" if minutes else "")
    zero = chr(ord(first[0]) - int(first[0]))
    return ("GMT" if marker.component == "z" else "") + ("-" if zone < 0 else "+") + in_family(text, zero)


def format_moment(
    context: Context,
    value: Moment | None,
    picture: str,
    language: str | None = None,
    calendar: str | None = None,
    place: str | None = None,
) -> str | None:
    if value is None:
        return None
    notes = "" if not language or language.lower().partition("-")[0] == "en" else "[Language: en]"
    uri, local = expanded_name(context, calendar, "FOFD1340") if calendar else ("", "AD")
    if not uri and local not in _CALENDARS:
        raise QueryError("FOFD1340", f"{local} is not the name of a calendar")
    if uri or local not in ("AD", "ISO"):
        notes, local = notes + "[Calendar: AD]", "AD"
    parts, zone_name = _parse(picture), None
    if place or _names_zone(picture):
        from .time_zones import localized

        value, zone_name = localized(value, place)
    return notes + "".join(p if isinstance(p, str) else _field(value, p, local, zone_name) for p in parts)


@lru_cache(maxsize=256)
def _names_zone(picture: str) -> bool:
    markers = (part for part in _parse(picture) if isinstance(part, _Marker))
    return any(marker.component in "Zz" and marker.token in _NAME_CASES for marker in markers)


for _type in ("dateTime", "date", "time"):
    builtin(f"format-{_type}({_type}?, string) as string?")(format_moment)
    builtin(f"format-{_type}({_type}?, string, string?, string?, string?) as string?")(format_moment)
