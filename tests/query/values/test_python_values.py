import datetime as dt
import enum
import pickle
from decimal import Decimal

import pytest

from snaxdb.errors import LimitError, UsageError
from snaxdb.query.values import Array, Map, cast, from_python, string_of, to_python

INDIA = dt.timezone(dt.timedelta(hours=5, minutes=30))


@pytest.mark.parametrize(
    ("value", "lexical"),
    [
        ("<a>1</a>", "<a>1</a>"),
        ("tab\tand \U0001f600", "tab\tand \U0001f600"),
        (True, "true"),
        (-(10**30), "-1" + "0" * 30),
        (1e7, "1.0E7"),
        (Decimal("1E+2"), "100"),
        (dt.date(1, 2, 3), "0001-02-03"),
        (dt.time(1, 2, 3, 40_000), "01:02:03.04"),
        (dt.datetime(2020, 2, 29, 23, 59, 59, 999_999, INDIA), "2020-02-29T23:59:59.999999+05:30"),
        (dt.timedelta(microseconds=-1), "-PT0.000001S"),
    ],
)
def test_a_value_comes_back_as_it_went_in(value, lexical):
    (item,) = from_python(value)
    assert string_of(item) == lexical
    assert to_python(item) == value
    assert type(to_python(item)) is type(value)


def test_bytes_come_back_equal_and_print_as_base64():
    back = to_python(*from_python(bytearray(b"\0\xff")))
    assert (back, str(back)) == (b"\0\xff", "AP8=")


def test_the_outer_list_is_a_sequence_and_inner_ones_are_arrays():
    assert from_python(None) == from_python([]) == []
    number, array, mapping = from_python([1, None, [2, None], {"k": [3], 4: None}])
    assert (type(array), type(mapping)) == (Array, Map)
    assert [number, to_python(array), to_python(mapping)] == [1, [2, None], {"k": [3], 4: None}]


def test_subclasses_of_builtin_types_become_plain_values():
    class Colour(str, enum.Enum):  # noqa: UP042
        RED = "red"

    items = from_python([Colour.RED, enum.IntEnum("Size", "SMALL").SMALL])
    assert [(item, type(item)) for item in items] == [("red", str), (1, int)]


@pytest.mark.parametrize(
    ("text", "kind", "expected"),
    [
        ("a", "untypedAtomic", "a"),
        ("a", "anyURI", "a"),
        ("a", "ID", "a"),
        ("7", "byte", 7),
        ("0.1", "float", 0.1),
    ],
)
def test_derived_types_come_out_plain(text, kind, expected):
    value = to_python(cast(text, kind))
    assert (value, type(value)) == (expected, type(expected))


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("12000-01-01", "date"),
        ("2020-01-01+02:00", "date"),
        ("00:00:00.0000001", "time"),
        ("--02-29", "gMonthDay"),
        ("P1Y", "yearMonthDuration"),
        ("P9999999999D", "dayTimeDuration"),
        ("0AFF", "hexBinary"),
        ("name", "QName"),
    ],
)
def test_what_python_cannot_hold_prints_its_lexical_form_and_can_be_passed_back(text, kind):
    item = cast(text, kind)
    value = pickle.loads(pickle.dumps(to_python(item)))
    assert str(value) == text
    assert [(type(back), back) for back in from_python(value)] == [(type(item), item)]


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("a\0", "U\\+0000"),
        ({"k": ["\ud800"]}, "U\\+D800"),
        ("\uffff", "U\\+FFFF"),
        (Decimal("NaN"), "pass a float"),
        (1j, "type complex"),
        ({(1, 2): 3}, "keys must be atomic"),
        (dt.time(tzinfo=dt.timezone(dt.timedelta(hours=15))), "14 hours"),
    ],
)
def test_what_xquery_cannot_hold_is_refused(value, cause):
    with pytest.raises(UsageError, match=cause):
        from_python(value)


def test_oversized_and_circular_values_pass_a_limit():
    circle = []
    circle.append(circle)
    for value in circle, 10**20_000, Decimal("1E+20000"):
        with pytest.raises(LimitError):
            from_python(value)


def test_map_keys_are_not_silently_merged():
    with pytest.raises(UsageError, match="tell apart"):
        to_python(Map.of([(1, []), (True, [])]))
