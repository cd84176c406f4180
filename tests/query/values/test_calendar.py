import datetime as dt
import random

from snaxdb.query.values import atom_arithmetic, atom_comparison, from_python, to_python
from snaxdb.query.values.temporal import date_of_day, day_number


def test_day_numbers_agree_with_python():
    rng = random.Random(1)
    for number in [*range(1, 1500), *(rng.randrange(1, dt.date.max.toordinal()) for _ in range(3000))]:
        date = dt.date.fromordinal(number)
        assert date_of_day(number) == (date.year, date.month, date.day)
        assert day_number(date.year, date.month, date.day) == number


def test_the_calendar_repeats_every_400_years_beyond_python_range():
    rng = random.Random(2)
    for _ in range(1000):
        number, cycles = rng.randrange(146_097), rng.randrange(-5_000_000, 5_000_000)
        year, month, day = date_of_day(number)
        assert date_of_day(number + cycles * 146_097) == (year + cycles * 400, month, day)


def test_arithmetic_and_order_agree_with_python():
    rng = random.Random(3)

    def span():
        return dt.timedelta(microseconds=rng.randrange(-(10**16), 10**16))

    def moment():
        zone = dt.timezone(dt.timedelta(minutes=rng.randrange(-840, 841)))
        return dt.datetime(2000, 1, 1, tzinfo=zone) + span()

    for _ in range(500):
        a, b, step = moment(), moment(), span()
        x, y, z = from_python([a, b, step])
        assert to_python(atom_arithmetic("+")(x, z)).isoformat() == (a + step).isoformat()
        assert to_python(atom_arithmetic("-")(x, y)) == a - b
        assert atom_comparison("lt")(x, y) == (a < b)
        assert to_python(x.in_zone(y.zone)).isoformat() == a.astimezone(b.tzinfo).isoformat()
