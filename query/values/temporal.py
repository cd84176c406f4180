"""Dates, times and durations, on the proleptic Gregorian calendar with a year zero (XML Schema 1.1).

Python's `datetime` stops at the years 1 and 9999 and at microseconds, so these are classes of our own.
The eight date and time types share one shape: a field that a type lacks holds its reference value, which
makes `instant` the comparison key for all of them. A value without a timezone is taken to be in UTC.
"""

from __future__ import annotations

import datetime
import re
from decimal import Decimal
from functools import cache
from typing import ClassVar, Final, Self

from ...errors import QueryError
from ..record import Value, replace
from .digits import EXACT, decimal_of, decimal_text, integer_of

DAY: Final = 86_400
MAX_YEAR: Final = 10**12 - 1
_ZERO: Final = Decimal(0)
_DAYS_IN_400_YEARS: Final = 146_097

_FIELD_PATTERNS: Final = {
    "year": r"(?P<year>-?(?:[1-9]\d{4,}|\d{4}))",
    "month": r"(?P<month>0[1-9]|1[0-2])",
    "day": r"(?P<day>0[1-9]|[12]\d|3[01])",
    "time": r"(?P<hour>[01]\d|2[0-4]):(?P<minute>[0-5]\d):(?P<second>[0-5]\d(?:\.\d+)?)",
}
_ZONE_PATTERN: Final = r"(?P<zone>Z|[+-](?:(?:0\d|1[0-3]):[0-5]\d|14:00))?"
_DURATION_PATTERN: Final = (
    r"(?a)(-)?P(?=.)(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)D)?(?:T(?=.)(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d+)?)S)?)?"
)


def days_in_month(year: int, month: int) -> int:
    if month == 2:
        return 29 if year % 4 == 0 and (year % 100 != 0 or year % 400 == 0) else 28
    return 30 if month in (4, 6, 9, 11) else 31


def day_number(year: int, month: int, day: int) -> int:
    """The day's number, where 0001-01-01 is 1, as for `date.toordinal`."""
    # Years that begin in March end with the leap day, so the months before it have fixed lengths.
    year, month = divmod(year * 12 + month - 3, 12)
    return year * 365 + year // 4 - year // 100 + year // 400 + (153 * month + 2) // 5 + day - 306


def date_of_day(number: int) -> tuple[int, int, int]:
    """The inverse of `day_number`. The calendar repeats every 400 years, so Python's range is enough."""
    cycles, days = divmod(number - 1, _DAYS_IN_400_YEARS)
    date = datetime.date.fromordinal(days + 1)
    return date.year + 400 * cycles, date.month, date.day


def zone_text(minutes: int | None) -> str:
    if not minutes:
        return "" if minutes is None else "Z"
    return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"


class _Lexical(Value):
    def __repr__(self) -> str:
        return f"{type(self).__name__}({str(self)!r})"


class Duration(_Lexical):
    """xs:duration. Its two parts never have opposite signs."""

    type_name: ClassVar[str] = "duration"

    months: int = 0
    seconds: Decimal = _ZERO

    def __post_init__(self) -> None:
        if abs(self.months) >= 2**63 or self.seconds.copy_abs() >= 2**63 * DAY:
            raise QueryError("FODT0002", "the duration is too long")

    @classmethod
    def parse(cls, text: str) -> Self | None:
        match = re.fullmatch(_DURATION_PATTERN, text)
        if match is None:
            return None
        sign, *fields = match.groups()
        if (cls is DayTimeDuration and any(fields[:2])) or (cls is YearMonthDuration and any(fields[2:])):
            return None
        years, months, days, hours, minutes = (integer_of(digits or "0") for digits in fields[:5])
        seconds = EXACT.add(days * DAY + hours * 3600 + minutes * 60, decimal_of(fields[5] or "0"))
        months += years * 12
        return cls(-months, EXACT.minus(seconds)) if sign else cls(months, seconds)

    @classmethod
    def of(cls, other: Duration) -> Self:
        """The parts of another duration that this type has."""
        return cls(
            0 if cls is DayTimeDuration else other.months,
            _ZERO if cls is YearMonthDuration else other.seconds,
        )

    def fields(self) -> tuple[int, int, int, int, int, Decimal]:
        """Years, months, days, hours, minutes and seconds, without their sign."""
        minutes, seconds = EXACT.divmod(self.seconds.copy_abs(), 60)
        days, rest = divmod(int(minutes), 1440)
        return *divmod(abs(self.months), 12), days, *divmod(rest, 60), seconds

    @property
    def negative(self) -> bool:
        return self.months < 0 or self.seconds < 0

    def __str__(self) -> str:
        *whole, seconds = self.fields()
        amounts = [*map(str, whole), decimal_text(seconds)]
        parts = ["" if amount == "0" else amount + unit for amount, unit in zip(amounts, "YMDHMS")]
        date, time = "".join(parts[:3]), "".join(parts[3:])
        if not (date or time):
            return "P0M" if type(self) is YearMonthDuration else "PT0S"
        return f"{'-' if self.negative else ''}P{date}{'T' if time else ''}{time}"


class YearMonthDuration(Duration):
    type_name = "yearMonthDuration"


class DayTimeDuration(Duration):
    type_name = "dayTimeDuration"


class Moment(_Lexical):
    """A value of one of the date and time types. `zone` is in minutes east of UTC."""

    type_name: ClassVar[str]
    layout: ClassVar[str]

    year: int = 1972  # a leap year, so that --02-29 exists
    month: int = 1
    day: int = 1
    hour: int = 0
    minute: int = 0
    second: Decimal = _ZERO
    zone: int | None = None

    def __post_init__(self) -> None:
        if abs(self.year) > MAX_YEAR:
            raise QueryError("FODT0001", f"the year is beyond {MAX_YEAR}")

    @classmethod
    def parse(cls, text: str) -> Self | None:
        match = _moment_pattern(cls.layout).fullmatch(text)
        if match is None:
            return None
        get = match.groupdict().get
        year, month, day = integer_of(get("year", "1972")), int(get("month", 1)), int(get("day", 1))
        hour, minute, second = int(get("hour", 0)), int(get("minute", 0)), decimal_of(get("second", "0"))
        if day > days_in_month(year, month) or (hour == 24 and (minute or second)):
            return None
        zone = None
        if written := match["zone"]:
            zone = 0 if written == "Z" else int(written[:3]) * 60 + int(written[0] + written[4:])
        elif cls is DateTimeStamp:
            return None
        if hour == 24:
            return cls(year, month, day, zone=zone).plus_seconds(DAY)
        return cls(year, month, day, hour, minute, second, zone)

    @classmethod
    def of(cls, other: Moment) -> Self:
        """The fields of another moment that this type has."""
        layout = cls.layout
        return cls(
            other.year if "year" in layout else 1972,
            other.month if "month" in layout else 1,
            other.day if "day" in layout else 1,
            *((other.hour, other.minute, other.second) if "time" in layout else (0, 0, _ZERO)),
            other.zone,
        )

    def instant(self) -> Decimal | int:
        """Seconds on the UTC time line."""
        minutes = day_number(self.year, self.month, self.day) * 1440 + self.hour * 60 + self.minute
        whole = (minutes - (self.zone or 0)) * 60
        return EXACT.add(whole, self.second) if self.second else whole

    def plus_seconds(self, seconds: Decimal | int) -> Self:
        whole, second = EXACT.divmod(EXACT.add(self.second, seconds), 60)
        minutes = int(whole) + self.hour * 60 + self.minute
        if second < 0:
            minutes, second = minutes - 1, EXACT.add(second, 60)
        days, minutes = divmod(minutes, 1440)
        date = date_of_day(day_number(self.year, self.month, self.day) + (0 if type(self) is Time else days))
        return self.of(DateTime(*date, *divmod(minutes, 60), second.copy_abs(), self.zone))

    def plus_months(self, months: int) -> Self:
        year, month = divmod(self.year * 12 + self.month - 1 + months, 12)
        return replace(self, year=year, month=month + 1, day=min(self.day, days_in_month(year, month + 1)))

    def in_zone(self, zone: int | None) -> Self:
        """The same instant in another timezone, or the same fields if either timezone is absent."""
        moved = self if zone is None or self.zone is None else self.plus_seconds((zone - self.zone) * 60)
        return replace(moved, zone=zone)

    def __str__(self) -> str:
        second = ("0" if self.second < 10 else "") + decimal_text(self.second)
        return self.layout.format(
            year=f"{self.year:0{5 if self.year < 0 else 4}}",
            month=f"{self.month:02}",
            day=f"{self.day:02}",
            time=f"{self.hour:02}:{self.minute:02}:{second}",
        ) + zone_text(self.zone)


@cache  # one entry for each of the eight layouts
def _moment_pattern(layout: str) -> re.Pattern[str]:
    return re.compile(layout.format_map(_FIELD_PATTERNS) + _ZONE_PATTERN, re.ASCII)


class DateTime(Moment):
    type_name, layout = "dateTime", "{year}-{month}-{day}T{time}"


class DateTimeStamp(DateTime):
    type_name = "dateTimeStamp"


class Date(Moment):
    type_name, layout = "date", "{year}-{month}-{day}"

    @classmethod
    def parse(cls, text: str) -> Self | None:
        if len(text) == 10 and text[4] == "-" == text[7]:  # nearly all are, and Python reads these in C
            try:
                plain = datetime.date.fromisoformat(text)
            except ValueError:
                return super().parse(text)
            date = object.__new__(cls)
            date.__dict__.update(cls._defaults, year=plain.year, month=plain.month, day=plain.day)
            return date
        return super().parse(text)

    def __str__(self) -> str:
        if self.year < 1000:
            return super().__str__()
        return f"{self.year}-{self.month:02}-{self.day:02}{zone_text(self.zone)}"


class Time(Moment):
    type_name, layout = "time", "{time}"


class GYearMonth(Moment):
    type_name, layout = "gYearMonth", "{year}-{month}"


class GYear(Moment):
    type_name, layout = "gYear", "{year}"


class GMonthDay(Moment):
    type_name, layout = "gMonthDay", "--{month}-{day}"


class GMonth(Moment):
    type_name, layout = "gMonth", "--{month}"


class GDay(Moment):
    type_name, layout = "gDay", "---{day}"


DURATIONS: Final = (Duration, YearMonthDuration, DayTimeDuration)
MOMENTS: Final = (DateTime, DateTimeStamp, Date, Time, GYearMonth, GYear, GMonthDay, GMonth, GDay)
