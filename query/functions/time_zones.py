"""The place argument of the functions that format dates: local time there, and the names of time zones.

The rules come from the system's zone database or, where it has none, from the package `tzdata`.
"""

from __future__ import annotations

import re
import zoneinfo
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import cache, lru_cache
from importlib.resources import files
from pathlib import Path
from typing import Final, NamedTuple

from ...errors import QueryError
from ..values.temporal import DAY, Moment, Time, day_number

_MINUTE: Final = timedelta(minutes=1)
_CYCLE: Final = 146_097 * DAY  # seconds in 400 years, after which the calendar repeats
_ZONE_NAME: Final = r"[A-Z][-+\w]*(?:/[-+\w]+){0,2}"
# Outside a place, these offsets alone have one name that needs no guess.
_USUAL_NAMES: Final = {0: "GMT", 330: "IST"}


class _Clock(NamedTuple):
    """How the clocks of a zone are set at some instant."""

    offset: int  # minutes east of UTC
    name: str | None
    is_summer: bool


def localized(value: Moment, place: str | None) -> tuple[Moment, str | None]:
    """Return the value as it is shown in a place, and the name of its time zone if one is known.

    An IANA zone such as `Europe/Paris` moves the value to local time. A country code only names its offset.
    """
    if value.zone is None:
        return value, None
    place = (place or "").strip()
    if len(place) != 2 and (zone := _zone(place)):
        clock = _clock(zone, value)
        return value.in_zone(clock.offset), clock.name
    clocks = [_clock(zone, value) for zone in _zones_of(place.upper())] if len(place) == 2 else []
    fitting = [clock for clock in clocks if clock.offset == value.zone and clock.name]
    # Where few keep standard time all year, as in Arizona, the summer time of the others is meant.
    best = max(fitting, key=lambda clock: clock.is_summer, default=None)
    return value, best.name if best else _USUAL_NAMES.get(value.zone)


def _clock(zone: zoneinfo.ZoneInfo, value: Moment) -> _Clock:
    """A time without a date is taken to be in standard time."""
    if type(value) is Time:
        year = datetime.now(UTC).year
        clocks = (_clock_at(datetime(year, month, 1, tzinfo=zone)) for month in (1, 7))
        return min(clocks, key=lambda clock: clock.offset)._replace(is_summer=False)
    seconds = int(value.instant()) - day_number(2, 1, 1) * DAY
    if seconds > 20 * _CYCLE:  # Python's dates end in the year 9999
        seconds = 19 * _CYCLE + seconds % _CYCLE
    return _clock_at((datetime(2, 1, 1, tzinfo=UTC) + timedelta(seconds=max(seconds, 0))).astimezone(zone))


def _clock_at(local: datetime) -> _Clock:
    name = local.tzname() or ""
    offset = round((local.utcoffset() or timedelta()) / _MINUTE)
    return _Clock(offset, name if name.isalpha() else None, bool(local.dst()))


@lru_cache(maxsize=512)
def _zone(name: str) -> zoneinfo.ZoneInfo | None:
    if not re.fullmatch(_ZONE_NAME, name, re.ASCII):
        return None
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, OSError, ValueError):
        _countries()  # which tells an unknown place from a missing database
        return None


def _zones_of(country: str) -> Iterator[zoneinfo.ZoneInfo]:
    return filter(None, map(_zone, _countries().get(country, ())))


@cache
def _countries() -> dict[str, list[str]]:
    """The names of the zones in each country, by ISO 3166 code."""
    countries: dict[str, list[str]] = {}
    for code, name in re.findall(r"(?m)^([A-Z]{2})\t\S+\t(\S+)", _zone_table()):
        countries.setdefault(code, []).append(name)
    return countries


def _zone_table() -> str:
    for folder in zoneinfo.TZPATH:
        with suppress(OSError):
            return Path(folder, "zone.tab").read_text("utf-8")
    try:
        return (files("tzdata") / "zoneinfo" / "zone.tab").read_text("utf-8")
    except (ImportError, OSError):
        raise QueryError(
            "FOFD1340", "a place needs a time zone database, and there is none", hint="pip install tzdata"
        ) from None
