"""fn:parse-ietf-date: the dates of mail and HTTP headers, such as "Wed, 06 Jun 1994 07:29:35 GMT"."""

from __future__ import annotations

import re
from typing import Final

from ...errors import QueryError
from ..values.lexical import collapse
from ..values.temporal import DateTime, zone_text
from .registry import builtin

_MONTHS: Final = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ZONES: Final = {
    "utc": 0,
    "ut": 0,
    "gmt": 0,
    "est": -5,
    "edt": -4,
    "cst": -6,
    "cdt": -5,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
}

_WEEKDAY: Final = "(?:(?:(?:mon|tues|wednes|thurs|fri|satur|sun)day|mon|tue|wed|thu|fri|sat|sun),? )?"
_DAY: Final = r"(?P<day>\d\d?)"
_MONTH: Final = f"(?P<month>{'|'.join(_MONTHS)})"
_YEAR: Final = r"(?P<year>\d\d(?:\d\d)?)"
_GAP: Final = "(?: | ?- ?)"
_ZONE_NAME: Final = "|".join(_ZONES)
_OFFSET: Final = rf"(?P<sign>[-+])(?P<hours>\d\d??):?(?P<minutes>\d\d)?(?: ?\( ?(?:{_ZONE_NAME}) ?\))?"
_ZONE: Final = f"(?: ?(?:(?P<zone>{_ZONE_NAME})|{_OFFSET}))?"
_TIME: Final = rf"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?{_ZONE}"
_LAYOUTS: Final = (
    re.compile(f"{_WEEKDAY}{_DAY}{_GAP}{_MONTH}{_GAP}{_YEAR} {_TIME}", re.ASCII),
    re.compile(f"{_WEEKDAY}{_MONTH}{_GAP}{_DAY} {_TIME} {_YEAR}", re.ASCII),
)


@builtin("parse-ietf-date(string?) as dateTime?")
def parse_ietf_date(text: str | None) -> DateTime | None:
    if text is None:
        return None
    for layout in _LAYOUTS:
        if match := layout.fullmatch(collapse(text).lower()):
            if match["sign"]:
                zone = f"{match['sign']}{match['hours']:0>2}:{match['minutes'] or '00'}"
            else:
                zone = zone_text(_ZONES[match["zone"] or "utc"] * 60)
            year = match["year"] if len(match["year"]) == 4 else "19" + match["year"]
            date = f"{year}-{_MONTHS.index(match['month']) + 1:02}-{match['day']:0>2}"
            value = DateTime.parse(
                f"{date}T{match['hour']:0>2}:{match['minute']}:{match['second'] or '00'}{zone}"
            )
            if value is not None:
                return value
    raise QueryError("FORG0010", f'"{text}" is not a date such as "Wed, 06 Jun 1994 07:29:35 GMT"')
