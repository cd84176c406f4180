"""Keys that let Python's `sort` and `dict` order and group atomic values as XQuery does.

Numbers of different types compare after promotion, so their keys are made for a whole column at once.
"""

from __future__ import annotations

from collections.abc import Hashable
from operator import attrgetter
from typing import Final

from .atomic import INSTANCES, NUMBERS, STRINGS, Float, Item, Items, QName
from .collations import Collation
from .compare import comparand, incomparable
from .deadline import sliced
from .items import NAN_KEY
from .numeric import single, to_double
from .temporal import Date, DateTime, Time

_EXACT_NUMBERS: Final = INSTANCES["decimal"]


def _needs_promotion(kinds: set[type]) -> bool:
    return len(kinds & NUMBERS) > 1 and not kinds.isdisjoint((float, Float))


def promote_all(values: Items, kinds: set[type]) -> Items:
    """The values, with the numbers among them in their common type. `kinds` holds the values' classes."""
    if not _needs_promotion(kinds):
        return values
    convert = to_double if float in kinds else single
    return [convert(value) if type(value) in NUMBERS else value for value in sliced(values)]


def sort_keys(values: Items, collation: Collation = None, *, empty_greatest: bool = False) -> Items:
    """One key for each value of an `order by` column, in which None is the empty sequence."""
    kinds = set(map(type, sliced(values)))
    if kinds <= _EXACT_NUMBERS or (kinds <= STRINGS and collation is None):
        return values
    if len(kinds) == 1 and kinds <= {Date, DateTime, Time}:
        return [value.instant() for value in sliced(values)]
    values = promote_all(values, kinds)
    if kinds <= NUMBERS and all(value == value for value in sliced(values)):
        return values
    empty, nan = ((2,), (1,)) if empty_greatest else ((-2,), (-1,))
    first = next((value for value in values if value is not None), None)
    expected = None if first is None else comparand(first, collation, ordering=True)[0]
    keys: Items = []
    for value in sliced(values):
        if value is None:
            keys.append(empty)
            continue
        family, key = comparand(value, collation, ordering=True)
        if family is not expected or (family is None and len(values) > 1):
            raise incomparable(first, value)
        keys.append((0, key) if key == key else nan)
    return keys


def grouping_keys(values: Items, collation: Collation = None) -> list[Hashable]:
    """One key for each value, or None, of a column. Keys are equal when the values are deep-equal."""
    kinds = set(map(type, sliced(values)))
    if kinds <= _EXACT_NUMBERS or (kinds <= STRINGS and collation is None):
        return values
    if kinds == {QName}:  # a tuple is hashed without a Python call
        return list(map(attrgetter("uri", "local"), values))
    promoting = _needs_promotion(kinds)
    groups: dict[tuple[int, int, Item], Hashable] = {}

    def key(value: Item) -> Hashable:
        if value is None or value != value:
            return value and NAN_KEY
        if promoting and type(value) in NUMBERS:
            return _number_group(value, groups)
        return comparand(value, collation, ordering=False)

    return list(map(key, sliced(values)))


def _number_group(number: Item, groups: dict[tuple[int, int, Item], Hashable]) -> Hashable:
    """The group whose first member equals the number, which may be a new one.

    Equality is not transitive across numeric types, so no one key will do. A first member is filed under
    its rank (exact, float or double), and under its value at each rank to which it can be promoted.
    """
    rank = 2 if type(number) is float else 1 if type(number) is Float else 0
    forms = (number, single(number), to_double(number))
    for other in range(3):
        common = max(rank, other)
        if (group := groups.get((other, common, forms[common]))) is not None:
            return group
    group = len(groups)
    for common in range(rank, 3):
        groups.setdefault((rank, common, forms[common]), group)
    return group
