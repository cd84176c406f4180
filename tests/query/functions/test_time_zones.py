import sys
import zoneinfo

import pytest

from snaxdb import QueryError
from snaxdb.query.functions import time_zones


@pytest.mark.parametrize(
    ("kind", "value", "place", "expected"),
    [
        ("dateTime", "2018-07-01T12:00:00Z", "America/New_York", "08:00 EDT"),
        ("dateTime", "2018-03-11T06:59:00Z", "America/New_York", "01:59 EST"),
        ("dateTime", "2018-03-11T07:00:00Z", "America/New_York", "03:00 EDT"),
        ("dateTime", "99999-07-01T12:00:00Z", "Europe/Paris", "14:00 CEST"),
        ("dateTime", "-0500-07-01T12:00:00Z", "Europe/Paris", "12:09 LMT"),
        ("dateTime", "2018-07-01T12:00:00Z", "Asia/Kathmandu", "17:45 +05:45"),
        ("dateTime", "2018-07-01T12:00:00", "Europe/Paris", "12:00 "),
        ("dateTime", "2018-07-01T12:00:00-05:00", "us", "12:00 CDT"),
        ("dateTime", "2018-01-01T12:00:00-05:00", "US", "12:00 EST"),
        ("dateTime", "2018-07-01T12:00:00-07:00", "us", "12:00 PDT"),
        ("dateTime", "2018-07-01T12:00:00+13:00", "us", "12:00 +13:00"),
        ("dateTime", "2018-07-01T12:00:00+01:00", "gb", "12:00 BST"),
        ("dateTime", "2018-07-01T12:00:00Z", "", "12:00 GMT"),
        ("dateTime", "2018-07-01T12:00:00+01:00", "Nowhere/Town", "12:00 +01:00"),
        ("dateTime", "2018-07-01T12:00:00+01:00", "Europe", "12:00 +01:00"),
        ("dateTime", "2018-07-01T12:00:00+01:00", "Europe/../UTC", "12:00 +01:00"),
        ("time", "12:00:00Z", "Australia/Sydney", "22:00 AEST"),
        ("time", "12:00:00-05:00", "us", "12:00 EST"),
    ],
)
def test_a_place_gives_local_time_and_the_name_of_the_zone(evaluate, kind, value, place, expected):
    text = f"format-{kind}(xs:{kind}('{value}'), '[H01]:[m] [ZN]', (), (), '{place}')"
    assert evaluate(text) == [expected]


def test_a_missing_zone_database_is_reported(evaluate, monkeypatch):
    monkeypatch.setitem(sys.modules, "tzdata", None)
    monkeypatch.setattr(zoneinfo, "TZPATH", ())
    time_zones._countries.cache_clear()
    with pytest.raises(QueryError, match="pip install tzdata"):
        evaluate("format-time(xs:time('12:00:00Z'), '[ZN]', (), (), 'fr')")


def test_days_have_their_usual_abbreviations(evaluate):
    days = "(1 to 4) ! format-date(xs:date('2024-01-0' || .), '[FNn,3-5]')"
    assert evaluate(days) == ["Mon", "Tues", "Weds", "Thurs"]
