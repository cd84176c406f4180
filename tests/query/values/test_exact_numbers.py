import math
import random
import struct
from decimal import Decimal
from fractions import Fraction

import pytest

from snaxdb.errors import LimitError, QueryError
from snaxdb.query.values import atom_arithmetic, cast, integer_range, range_items, string_of


def test_decimal_arithmetic_agrees_with_fractions():
    rng = random.Random(1)
    for _ in range(500):
        a, b = (Decimal(f"{rng.randrange(-(10**40), 10**40)}E-{rng.randrange(40)}") for _ in range(2))
        x, y = Fraction(a), Fraction(b)
        whole = math.trunc(x / y)
        for op, expected in {"+": x + y, "-": x - y, "*": x * y, "idiv": whole, "mod": x - y * whole}.items():
            assert Fraction(atom_arithmetic(op)(a, b)) == expected
        assert abs(Fraction(atom_arithmetic("div")(a, b)) - x / y) <= Fraction(1, 2 * 10**18)


@pytest.mark.parametrize(("kind", "layout"), [("double", "d"), ("float", "f")])
def test_any_floating_point_number_reads_back_from_its_text(kind, layout):
    rng = random.Random(2)
    for _ in range(2000):
        number = cast(struct.unpack(layout, rng.randbytes(struct.calcsize(layout)))[0], kind)
        assert cast(string_of(number), kind) == number or math.isnan(number)


def test_integers_longer_than_python_will_print_still_convert():
    digits = "12345" * 1500
    assert string_of(atom_arithmetic("*")(cast(digits, "integer"), 10)) == digits + "0"
    assert cast(cast(digits, "integer"), "double") == math.inf


@pytest.mark.parametrize("start", [99, Decimal("99.5")])
def test_repeated_squaring_overflows_instead_of_filling_memory(start):
    with pytest.raises(QueryError, match="FOAR0002"):
        for _ in range(20):
            start = atom_arithmetic("*")(start, start)


@pytest.mark.parametrize(("kind", "code"), [("integer", "FOCA0003"), ("decimal", "FOCA0001")])
def test_a_number_with_too_many_digits_is_refused(kind, code):
    with pytest.raises(QueryError, match=code):
        cast("9" * 10_001, kind)


def test_a_huge_range_can_be_searched_but_not_built():
    numbers = integer_range([1], [10**30])
    assert 10**29 in numbers
    with pytest.raises(LimitError, match="20,000,000"):
        range_items(numbers)
