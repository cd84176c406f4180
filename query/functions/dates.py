"""Functions on dates, times and durations."""

from __future__ import annotations

from decimal import Decimal
from typing import Final

from ...errors import QueryError
from ..context import Context
from ..record import replace
from ..values import Item
from ..values.digits import EXACT
from ..values.temporal import Date, DateTime, DayTimeDuration, Duration, Moment, Time
from .registry import builtin

_UTC: Final = DayTimeDuration()


@builtin("current-dateTime() as dateTimeStamp")
def current_date_time(context: Context) -> DateTime:
    return context.now()


@builtin("current-date() as date")
def current_date(context: Context) -> Date:
    return Date.of(context.now())


@builtin("current-time() as time")
def current_time(context: Context) -> Time:
    return Time.of(context.now())


@builtin("implicit-timezone() as dayTimeDuration")
def implicit_timezone() -> DayTimeDuration:
    return _UTC


@builtin("dateTime(date?, time?) as dateTime?")
def date_time(date: Date | None, time: Time | None) -> DateTime | None:
    if date is None or time is None:
        return None
    if None not in (date.zone, time.zone) and date.zone != time.zone:
        raise QueryError("FORG0008", f"{date} and {time} have different timezones")
    zone = time.zone if date.zone is None else date.zone
    return replace(DateTime.of(time), year=date.year, month=date.month, day=date.day, zone=zone)


def timezone(value: Moment | None) -> DayTimeDuration | None:
    return None if value is None or value.zone is None else DayTimeDuration(0, Decimal(value.zone * 60))


def adjust(value: Moment | None, zone: DayTimeDuration | None = _UTC) -> Moment | None:
    if zone is not None and (zone.seconds.copy_abs() > 14 * 3600 or EXACT.remainder(zone.seconds, 60)):
        raise QueryError("FODT0003", f"the timezone {zone} is not whole minutes within 14 hours of UTC")
    if value is None:
        return None
    if isinstance(value, DateTime):
        value = DateTime.of(value)  # an xs:dateTimeStamp cannot lose its timezone
    return value.in_zone(None if zone is None else int(zone.seconds) // 60)


def _declare_moment_field(source: str, word: str) -> None:
    field = word.removesuffix("s")

    @builtin(f"{word}-from-{source}({source}?) as {'decimal' if field == 'second' else 'integer'}?")
    def extract(value: Moment | None) -> Item | None:
        return None if value is None else getattr(value, field)


def _declare_duration_field(index: int, word: str) -> None:
    @builtin(f"{word}-from-duration(duration?) as {'decimal' if word == 'seconds' else 'integer'}?")
    def extract(value: Duration | None) -> Item | None:
        if value is None:
            return None
        amount = value.fields()[index]
        if not value.negative:
            return amount
        return EXACT.minus(amount) if isinstance(amount, Decimal) else -amount


for _source, _words in (
    ("dateTime", ("year", "month", "day", "hours", "minutes", "seconds")),
    ("date", ("year", "month", "day")),
    ("time", ("hours", "minutes", "seconds")),
):
    builtin(f"timezone-from-{_source}({_source}?) as dayTimeDuration?")(timezone)
    builtin(f"adjust-{_source}-to-timezone({_source}?, [dayTimeDuration?]) as {_source}?")(adjust)
    for _word in _words:
        _declare_moment_field(_source, _word)

for _index, _word in enumerate(("years", "months", "days", "hours", "minutes", "seconds")):
    _declare_duration_field(_index, _word)
