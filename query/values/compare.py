"""Value comparison (`eq`), general comparison (`=`) and deep equality.

Each is made by a factory, so the operator and the collation are chosen once, when a statement is compiled.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Mapping
from itertools import chain, groupby, product
from typing import Final

from ...errors import QueryError
from ...mvcc.read.xdm import XNode
from ...storage.model import ATTRIBUTE, COMMENT, DOCTYPE, NAMESPACE, PI
from .atomic import NUMBERS, STRINGS, TEXTUAL, TYPE_NAMES, Float, Item, Items, QName, Untyped
from .casts import cast, double_of
from .collations import Collation
from .deadline import sliced
from .items import Array, FunctionItem, Map, atomize, check_expansion, describe, on_atoms
from .numeric import single, to_double
from .temporal import Date, DateTime, DayTimeDuration, Duration, Moment, Time, YearMonthDuration

COMPARATORS: Final[dict[str, Callable[[Item, Item], bool]]] = {
    name: test
    for names, test in (
        (("eq", "="), operator.eq),
        (("ne", "!="), operator.ne),
        (("lt", "<"), operator.lt),
        (("le", "<="), operator.le),
        (("gt", ">"), operator.gt),
        (("ge", ">="), operator.ge),
    )
    for name in names
}

Pace = Callable[[Items], Iterable[Item]]
"""Gives the items back one by one, and may stop a statement that has run for too long."""

_FEW: Final = 6  # values on one side, up to which trying every pair is fastest


def promote(left: Item, right: Item) -> tuple[Item, Item]:
    """Two numbers in their common type. An integer and a decimal already mix exactly."""
    if type(left) is float or type(right) is float:
        return to_double(left), to_double(right)
    if type(left) is Float or type(right) is Float:
        return single(left), single(right)
    return left, right


def comparand(value: Item, collation: Collation, *, ordering: bool) -> tuple[object, Item]:
    """A value's family, and what Python compares in its place. Only values of one family compare.

    The family is None if `ordering` is asked of a type that has none. Numbers still need `promote`.
    """
    kind = type(value)
    if kind in STRINGS:
        return str, collation.key(value) if collation else value
    if kind in NUMBERS:
        return float, value
    if isinstance(value, Moment):
        family = DateTime if isinstance(value, DateTime) else kind
        return None if ordering and family not in (DateTime, Date, Time) else family, value.instant()
    if isinstance(value, Duration):
        if not ordering:
            return Duration, (value.months, value.seconds)
        return kind if kind in (DayTimeDuration, YearMonthDuration) else None, (value.months, value.seconds)
    return None if ordering and kind is QName else kind, value


def incomparable(left: Item, right: Item, code: str = "XPTY0004") -> QueryError:
    if type(left) is type(right):
        return QueryError(code, f"values of type xs:{TYPE_NAMES[type(left)]} have no order")
    hint = None
    if any(type(a) in STRINGS and type(b) in NUMBERS for a, b in ((left, right), (right, left))):
        hint = "Convert one side with number() or string()."
    return QueryError(code, f"{describe(left)} cannot be compared with {describe(right)}", hint=hint)


def atom_comparison(op: str, collation: Collation = None) -> Callable[[Item, Item], bool]:
    """A value comparison of two atomic values, in which an untyped one counts as a string."""
    test = COMPARATORS[op]
    ordering = test not in (operator.eq, operator.ne)
    native = (NUMBERS if collation else NUMBERS | STRINGS) | {bool}

    def compare(left: Item, right: Item) -> bool:
        if type(left) is type(right) and type(left) in native:
            return test(left, right)
        if type(left) in NUMBERS and type(right) in NUMBERS:
            return test(*promote(left, right))
        family, left_key = comparand(left, collation, ordering=ordering)
        other_family, right_key = comparand(right, collation, ordering=ordering)
        if family is None or family is not other_family:
            raise incomparable(left, right)
        return test(left_key, right_key)

    return compare


def value_comparison(op: str, collation: Collation = None) -> Callable[[Items, Items], Items]:
    """`eq`, `ne`, `lt`, `le`, `gt` or `ge` on two sequences, which it atomizes."""
    return on_atoms(atom_comparison(op, collation), op)


def _like(text: Untyped, other: Item, namespaces: Mapping[str, str] | None) -> Item:
    """What an untyped value becomes in a general comparison with another value."""
    if type(other) in TEXTUAL:
        return text
    name = "double" if type(other) in NUMBERS else TYPE_NAMES[type(other)]
    return cast(text, "dateTime" if name == "dateTimeStamp" else name, namespaces)


def pair_comparison(
    op: str, collation: Collation = None, namespaces: Mapping[str, str] | None = None
) -> Callable[[Item, Item], bool]:
    """A general comparison of two atomic values, in which an untyped one takes the other's type."""
    test = COMPARATORS[op]
    compare = atom_comparison(op, collation)
    texts = frozenset() if collation else TEXTUAL

    def evaluate(left: Item, right: Item) -> bool:
        if type(left) in texts and type(right) in texts:
            return test(left, right)
        if type(left) is Untyped:
            if type(right) in NUMBERS:
                return test(double_of(left), to_double(right))
            left = _like(left, right, namespaces)
        elif type(right) is Untyped:
            if type(left) in NUMBERS:
                return test(to_double(left), double_of(right))
            right = _like(right, left, namespaces)
        return compare(left, right)

    return evaluate


def general_comparison(
    op: str, collation: Collation = None, namespaces: Mapping[str, str] | None = None
) -> Callable[..., bool]:
    """`=`, `!=`, `<`, `<=`, `>` or `>=` on two sequences, which it atomizes.

    A third argument is a `Pace` for the long loops.
    """
    test = COMPARATORS[op]
    compare = pair_comparison(op, collation, namespaces)
    native = {int, float} if collation else {int, float, str, Untyped}
    is_equality = op == "=" and not collation

    def evaluate(left: Items, right: Items, pace: Pace = iter) -> bool:
        if len(left) == 1 == len(right) and type(left[0]) is type(right[0]) and type(left[0]) in native:
            return test(left[0], right[0])
        if is_equality and len(right) == 1 and TEXTUAL.issuperset(map(type, chain(right, left))):
            return right[0] in left
        left, right = atomize(left), atomize(right)
        if len(left) > _FEW < len(right):
            return _compare_in_bulk(test, left, right, collation, namespaces, pace)
        for a in left if len(left) <= _FEW else pace(left):
            for b in right if len(right) <= _FEW else pace(right):
                if compare(a, b):
                    return True
        return False

    return evaluate


def _compare_in_bulk(
    test: Callable[[Item, Item], bool],
    left: Items,
    right: Items,
    collation: Collation,
    namespaces: Mapping[str, str] | None,
    pace: Pace,
) -> bool:
    """A general comparison in linear time, one pair of types at a time. A match wins over an error."""
    ordering = test not in (operator.eq, operator.ne)
    errors: list[QueryError] = []

    def keys(values: Items, other: Item) -> Items:
        if collation is None and type(values[0]) in TEXTUAL and type(other) in TEXTUAL:
            return values
        if type(values[0]) is type(other) and type(other) in NUMBERS:
            return values
        found = []
        for value in pace(values):
            try:
                a = _like(value, other, namespaces) if type(value) is Untyped else value
            except QueryError as error:
                errors[:] = errors or [error]
                continue
            if type(a) in NUMBERS:
                a = (
                    to_double(a)
                    if type(other) is Untyped
                    else promote(a, other)[0]
                    if type(other) in NUMBERS
                    else a
                )
            found.append(comparand(a, collation, ordering=ordering)[1])
        return found

    for lefts, rights in product(_by_type(left, pace), _by_type(right, pace)):
        samples = [side[0] for side in (lefts, rights) if type(side[0]) is not Untyped]
        families = {comparand(sample, None, ordering=ordering)[0] for sample in samples}
        if len(families) > 1 or None in families:
            errors.append(incomparable(lefts[0], rights[0]))
        elif _any_pair(test, keys(lefts, rights[0]), keys(rights, lefts[0])):
            return True
    if errors:
        raise errors[0]
    return False


def _by_type(values: Items, pace: Pace) -> list[Items]:
    groups: dict[type, Items] = {}
    for kind, run in groupby(pace(values), type):
        groups.setdefault(kind, []).extend(run)
    return list(groups.values())


def _any_pair(test: Callable[[Item, Item], bool], left: Items, right: Items) -> bool:
    if test is operator.ne:
        return bool(left and right) and any(key != left[0] for key in (*left, *right))
    left, right = ([key for key in side if key == key] for side in (left, right))
    if test is operator.eq or not (left and right):
        return not set(left).isdisjoint(right)
    return test(min(left), max(right)) if test in (operator.lt, operator.le) else test(max(left), min(right))


def atoms_equal(left: Item, right: Item, collation: Collation = None) -> bool:
    """`eq`, except that NaN equals itself and values that do not compare are unequal."""
    if type(left) in NUMBERS and type(right) in NUMBERS:
        left, right = promote(left, right)
        return bool(left == right or (left != left and right != right))
    return comparand(left, collation, ordering=False) == comparand(right, collation, ordering=False)


def deep_equal(left: Items, right: Items, collation: Collation = None) -> bool:
    check_expansion(left)
    pending = [(left, right)]
    while pending:
        left, right = pending.pop()
        if len(left) != len(right):
            return False
        for a, b in zip(sliced(left), right):
            if FunctionItem in (type(a), type(b)):
                raise QueryError("FOTY0015", "functions cannot be compared")
            if isinstance(a, XNode) and isinstance(b, XNode):
                if a != b and _content(a, collation) != _content(b, collation):
                    return False
            elif type(a) is Map and type(b) is Map:
                if a.entries.keys() != b.entries.keys():
                    return False
                pending += [(value, b.entries[key][1]) for key, (_, value) in a.entries.items()]
            elif type(a) is Array and type(b) is Array:
                if len(a.members) != len(b.members):
                    return False
                pending += zip(sliced(a.members), b.members)
            elif type(a) not in TYPE_NAMES or type(b) not in TYPE_NAMES or not atoms_equal(a, b, collation):
                return False
    return True


def _content(node: XNode, collation: Collation) -> set[tuple[int, int, int, str, str, str]]:
    """What deep equality sees of a node. Rows are numbered, and attributes share their element's number."""
    rows = set()
    number = 0
    for depth, kind, name, value in node.fragment():
        if depth == 0 or kind not in (NAMESPACE, COMMENT, PI, DOCTYPE):
            number += kind != ATTRIBUTE
            text = collation.key(value) if collation and kind != NAMESPACE else value
            rows.add((number, depth, kind, name.uri, name.local, text))
    return rows
