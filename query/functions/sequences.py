"""Functions on sequences, truth values and the focus."""

from __future__ import annotations

from collections.abc import Hashable

from ...errors import QueryError
from ..context import Context
from ..values import STRINGS, Item, Items, atomize, atoms_equal, deep_equal, effective_boolean, grouping_keys
from ..values.deadline import sliced
from .registry import builtin
from .strings import window


@builtin("true() as boolean")
def true() -> bool:
    return True


@builtin("false() as boolean")
def false() -> bool:
    return False


builtin("boolean(item*) as boolean")(effective_boolean)


@builtin("not(item*) as boolean")
def negation(items: Items) -> bool:
    return not effective_boolean(items)


@builtin("position() as integer", focus=True)
def position(context: Context) -> int:
    context.focus()
    return context.position


@builtin("last() as integer", focus=True)
def last(context: Context) -> int:
    context.focus()
    return context.size


builtin("data(item*) as atomic*", on_focus=True)(atomize)


@builtin("count(item*) as integer")
def count(items: Items) -> int:
    return len(items)


@builtin("empty(item*) as boolean")
def empty(items: Items) -> bool:
    return not items


@builtin("exists(item*) as boolean")
def exists(items: Items) -> bool:
    return bool(items)


@builtin("head(item*) as item?")
def head(items: Items) -> Item | None:
    return items[0] if items else None


@builtin("tail(item*) as item*")
def tail(items: Items) -> Items:
    return items[1:]


@builtin("insert-before(item*, integer, item*) as item*")
def insert_before(items: Items, place: int, inserts: Items) -> Items:
    index = max(place - 1, 0)
    return items[:index] + inserts + items[index:]


@builtin("remove(item*, integer) as item*")
def remove(items: Items, place: int) -> Items:
    return items[: place - 1] + items[place:] if place > 0 else items


@builtin("reverse(item*) as item*")
def reverse(items: Items) -> Items:
    return items[::-1]


@builtin("subsequence(item*, double, [double]) as item*")
def subsequence(items: Items, start: float, length: float | None = None) -> Items:
    return items[window(len(items), start, length)]


@builtin("unordered(item*) as item*")
def unordered(items: Items) -> Items:
    return items


@builtin("distinct-values(atomic*, [string]) as atomic*")
def distinct_values(context: Context, values: Items, uri: str | None = None) -> Items:
    keys = grouping_keys(values, context.collation(uri))
    if keys is values:
        return list(dict.fromkeys(sliced(values)))
    firsts: dict[Hashable, Item] = {}
    for key, value in zip(sliced(keys), values):
        firsts.setdefault(key, value)
    return list(firsts.values())


@builtin("index-of(atomic*, atomic, [string]) as integer*")
def index_of(context: Context, values: Items, wanted: Item, uri: str | None = None) -> list[int]:
    rules = context.collation(uri)
    if rules is None and type(wanted) in STRINGS:
        return [place for place, value in enumerate(sliced(values), 1) if value == wanted]
    if wanted != wanted:
        return []
    return [place for place, value in enumerate(sliced(values), 1) if atoms_equal(value, wanted, rules)]


@builtin("deep-equal(item*, item*, [string]) as boolean")
def deep_equal_sequences(context: Context, left: Items, right: Items, uri: str | None = None) -> bool:
    return deep_equal(left, right, context.collation(uri))


@builtin("zero-or-one(item*) as item?")
def zero_or_one(items: Items) -> Item | None:
    if len(items) > 1:
        raise QueryError("FORG0003", f"zero-or-one() was given {len(items)} items")
    return head(items)


@builtin("one-or-more(item*) as item+")
def one_or_more(items: Items) -> Items:
    if not items:
        raise QueryError("FORG0004", "one-or-more() was given the empty sequence")
    return items


@builtin("exactly-one(item*) as item")
def exactly_one(items: Items) -> Item:
    if len(items) != 1:
        raise QueryError("FORG0005", f"exactly-one() was given {len(items)} items")
    return items[0]
