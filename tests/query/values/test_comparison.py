"""The shortcuts for whole columns must give what comparing each pair would."""

import itertools
import math
import random
from decimal import Decimal

import pytest

from snaxdb.errors import QueryError
from snaxdb.query.values import (
    Untyped,
    atom_comparison,
    atoms_equal,
    cast,
    general_comparison,
    grouping_keys,
    pair_comparison,
    sort_keys,
)

MAKERS = {
    "integer": lambda n: n,
    "decimal": lambda n: Decimal(n) / 10,
    "double": lambda n: n / 10,
    "double or NaN": lambda n: n / 10 if n % 5 else math.nan,
    "float": lambda n: cast(n / 10, "float"),
    "untyped": lambda n: Untyped(n / 10),
    "string": lambda n: str(n / 10),
}
NUMERIC = ["integer", "decimal", "double", "float"]


@pytest.mark.parametrize("op", ["=", "!=", "<", "<=", ">", ">="])
def test_long_general_comparisons_agree_with_trying_every_pair(op):
    rng = random.Random(op)
    for kinds in itertools.product(MAKERS, repeat=2):
        if "string" in kinds and not set(kinds) <= {"string", "untyped"}:
            continue
        for spread in (1, 1, 3, 3, 30, 30):
            left, right = (
                [MAKERS[kind](low + rng.randrange(spread)) for _ in range(9)]
                for kind, low in zip(kinds, rng.choices(range(4), k=2))
            )
            expected = any(pair_comparison(op)(a, b) for a in left for b in right)
            assert general_comparison(op)(left, right) == expected, (left, right)


@pytest.mark.parametrize("kinds", list(itertools.combinations(NUMERIC, 2)))
def test_keys_of_mixed_numbers_agree_with_the_operators(kinds):
    values = [MAKERS[kind](n) for kind in kinds for n in range(12)]
    rows = list(zip(values, sort_keys(values), grouping_keys(values)))
    for (a, a_order, a_group), (b, b_order, b_group) in itertools.product(rows, repeat=2):
        assert (a_order < b_order) == atom_comparison("lt")(a, b)
        assert (len({a_group, b_group}) == 1) == atoms_equal(a, b)


@pytest.mark.parametrize(
    ("greatest", "expected"), [(False, "[None, nan, 1, 2.0]"), (True, "[1, 2.0, nan, None]")]
)
def test_nan_sorts_between_the_empty_sequence_and_other_values(greatest, expected):
    values = [2.0, None, math.nan, 1]
    keys = sort_keys(values, empty_greatest=greatest)
    assert str([values[index] for index in sorted(range(4), key=keys.__getitem__)]) == expected


def test_a_long_comparison_of_mixed_types_finds_a_match_or_else_reports_the_mismatch():
    dates = [cast(f"2020-01-{day:02}", "date") for day in range(1, 20)]
    texts = [Untyped(f"2020-01-{day:02}Z") for day in range(19, 30)]
    assert general_comparison("=")([1, *dates], texts)
    assert not general_comparison(">")(dates, texts)
    with pytest.raises(QueryError, match="FORG0001"):
        general_comparison(">")(dates, [*texts, Untyped("soon")])
    with pytest.raises(QueryError, match="XPTY0004"):
        general_comparison("=")(dates, list(range(10)))


def test_groups_of_three_numeric_types_have_unequal_first_members_that_equal_the_rest():
    numbers = [cast("1", "float"), Decimal("1.0000000000100000000001"), 1.00000000001, 2**53, 2**53 + 1]
    for values in itertools.permutations(numbers):
        firsts = {}
        for key, value in zip(grouping_keys(list(values)), values):
            assert atoms_equal(firsts.setdefault(key, value), value)
        assert not any(itertools.starmap(atoms_equal, itertools.combinations(firsts.values(), 2)))


def test_a_column_of_strings_and_numbers_has_no_order():
    with pytest.raises(QueryError, match="XPTY0004"):
        sort_keys([1, None, "a"])
