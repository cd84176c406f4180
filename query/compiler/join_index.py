"""A sequence indexed by a key, to answer `key operator probe` for many probes.

How two values compare depends on both their types: an untyped "1.0" equals the number 1, but not the string
"1". So the index keeps one table for each *domain* that its probes call for, and declines a probe whose
comparison with these keys no table describes, or which might raise an error.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any, Final

from ...errors import QueryError
from ..values import NUMBERS, Item, Items, Untyped, cast
from ..values.atomic import INSTANCES, TEXTUAL
from ..values.compare import comparand
from ..values.deadline import sorted_in_slices
from ..values.temporal import Date, DateTime

_EXACT: Final = INSTANCES["decimal"]
_AS_DOUBLE: Final = frozenset({Untyped, float})

_Domain = Callable[[Item], Any]
"""Turns a value into one that Python compares as XQuery would."""

_Table = Callable[[Any], Sequence[int]]


def _as_is(value: Item) -> Item:
    return value


def _as_double(value: Item) -> Item:
    return cast(value, "double")


def _as_instant(value: Item) -> Item:
    return comparand(value, None, ordering=True)[1]


class JoinIndex:
    """A sequence, indexed by its items' keys.

    `keys` holds the atoms of each item. If `untyped`, plain strings stand for untyped values.
    """

    def __init__(self, items: Items, keys: list[Items], operator: str, *, untyped: bool) -> None:
        self.items = items
        self._keys = keys
        self._untyped = untyped
        self._operator = operator
        self._kinds = {Untyped} if untyped else set(map(type, chain.from_iterable(keys)))
        self._tables: dict[type, tuple[_Domain, _Table] | None] = {}

    def atoms(self) -> list[Items]:
        if self._untyped:
            self._keys, self._untyped = [[*map(Untyped, texts)] for texts in self._keys], False
        return self._keys

    def search(self, probes: Items) -> Sequence[int] | None:
        """The distinct places of the matching items, in any order, or None if each item must be compared."""
        if len(probes) > 1 and self._operator.isalpha():
            return None
        found: list[Sequence[int]] = []
        for probe in probes:
            if (kind := type(probe)) not in self._tables:
                self._tables[kind] = self._table_for(kind)
            if (entry := self._tables[kind]) is None:
                return None
            try:
                value = entry[0](probe)
            except QueryError:
                return None
            if value == value:  # NaN matches nothing
                found.append(entry[1](value))
        return found[0] if len(found) == 1 else list(set(chain.from_iterable(found)))

    def _table_for(self, probe: type) -> tuple[_Domain, _Table] | None:
        domain = self._domain(probe)
        if domain is None or (self._operator.isalpha() and any(len(key) > 1 for key in self._keys)):
            return None
        keys = self._keys
        if domain is not _as_is:
            try:
                keys = [[value for value in map(domain, key) if value == value] for key in keys]
            except QueryError:
                return None
        return domain, _hashed(keys) if self._operator in ("=", "eq") else _sorted(keys, self._operator)

    def _domain(self, probe: type) -> _Domain | None:
        keys, both = self._kinds, {probe, *self._kinds}
        if both <= TEXTUAL or both <= _EXACT:
            return _as_is
        if both in ({Date}, {DateTime}):
            return _as_instant
        if Untyped in both and self._operator.isalpha():
            return None  # a value comparison takes an untyped value for a string
        if (probe in _AS_DOUBLE and keys <= NUMBERS) or (probe in NUMBERS and keys <= _AS_DOUBLE):
            return _as_double
        return None


def _hashed(keys: list[Items]) -> _Table:
    places: dict[Item, list[int]] = {}
    for place, key in enumerate(keys):
        for value in key if len(key) < 2 else set(key):
            places.setdefault(value, []).append(place)
    return lambda probe: places.get(probe, ())


def _sorted(keys: list[Items], operator: str) -> _Table:
    """Some key of an item is below a probe if its least one is, so one key stands for each item."""
    below = operator in ("<", "<=", "lt", "le")
    pairs = sorted_in_slices([((min if below else max)(key), place) for place, key in enumerate(keys) if key])
    values, places = [value for value, _ in pairs], [place for _, place in pairs]
    cut = bisect_left if operator in ("<", "lt", ">=", "ge") else bisect_right
    return (
        (lambda probe: places[: cut(values, probe)]) if below else lambda probe: places[cut(values, probe) :]
    )
