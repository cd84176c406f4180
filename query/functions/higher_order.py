"""Functions that take or give functions. Each call of a function argument checks the deadline."""

from __future__ import annotations

import random
from collections.abc import Callable, Iterable
from functools import cmp_to_key, partial
from typing import Final

from ...errors import QueryError
from ..context import Context
from ..values import (
    ANY_SEQUENCE,
    AnyItem,
    Array,
    AtomicType,
    Collation,
    FunctionItem,
    Item,
    Items,
    Map,
    MapType,
    QName,
    SequenceType,
    atomize,
    atoms_equal,
    check_length,
    sort_keys,
    string_of,
)
from ..values.deadline import sliced, sorted_in_slices
from . import find
from .external import external
from .registry import builtin

_GENERATOR: Final = SequenceType(MapType(AtomicType("string"), SequenceType(AnyItem())))


def timed(context: Context, function: FunctionItem) -> Callable[..., Items]:
    call = function.call
    if context.deadline is None:
        return call

    def check_and_call(*arguments: Items) -> Items:
        context.check_deadline()
        return call(*arguments)

    return check_and_call


def concatenate(sequences: Iterable[Items]) -> Items:
    items: Items = []
    for sequence in sequences:
        items += sequence
        check_length(len(items))
    return items


@builtin("function-lookup(QName, integer) as function?", focus=True)
def function_lookup(context: Context, name: QName, arity: int) -> FunctionItem | None:
    if context.linker and (declared := context.linker.function(context.static, name.name, arity)):
        return declared
    found = find(name.name, arity)
    if found is None and context.host is not None:
        found = external(context.host.signatures, name.name, arity)
    return None if found is None else found.as_item(context)


@builtin("function-name(function) as QName?")
def function_name(function: FunctionItem) -> QName | None:
    return None if function.name is None else QName(*function.name)


@builtin("function-arity(function) as integer")
def function_arity(function: FunctionItem) -> int:
    return function.arity


@builtin("for-each(item*, function(item) as item*) as item*", impure=True)
def for_each(context: Context, items: Items, action: FunctionItem) -> Items:
    call = timed(context, action)
    return concatenate(call([item]) for item in items)


@builtin("filter(item*, function(item) as boolean) as item*", impure=True)
def filter_items(context: Context, items: Items, test: FunctionItem) -> Items:
    call = timed(context, test)
    return [item for item in items if call([item])[0]]


@builtin("fold-left(item*, item*, function(item*, item) as item*) as item*", impure=True)
def fold_left(context: Context, items: Items, result: Items, step: FunctionItem) -> Items:
    call = timed(context, step)
    for item in items:
        result = call(result, [item])
    return result


@builtin("fold-right(item*, item*, function(item, item*) as item*) as item*", impure=True)
def fold_right(context: Context, items: Items, result: Items, step: FunctionItem) -> Items:
    call = timed(context, step)
    for item in reversed(items):
        result = call([item], result)
    return result


@builtin("for-each-pair(item*, item*, function(item, item) as item*) as item*", impure=True)
def for_each_pair(context: Context, left: Items, right: Items, action: FunctionItem) -> Items:
    call = timed(context, action)
    return concatenate(call([a], [b]) for a, b in zip(left, right))


@builtin("apply(function, array) as item*", impure=True)
def apply(function: FunctionItem, arguments: Array) -> Items:
    if function.arity != len(arguments.members):
        message = (
            f"the function takes {function.arity} arguments, but the array holds {len(arguments.members)}"
        )
        raise QueryError("FOAP0001", message)
    return function.call(*arguments.members)


def sorted_order(
    context: Context, members: list[Items], uri: str | None, key: FunctionItem | None
) -> list[int]:
    """The indexes of the members in sorted order. Keys are sequences, and compare value by value."""
    rules = context.collation(uri)
    keys = list(map(timed(context, key) if key else atomize, sliced(members)))
    if all(len(values) <= 1 for values in keys):
        column = sort_keys([values[0] if values else None for values in sliced(keys)], rules)
    else:
        column = list(map(cmp_to_key(partial(_compare_keys, rules)), sliced(keys)))
    return sorted_in_slices(range(len(members)), key=column.__getitem__)


def _compare_keys(rules: Collation, left: Items, right: Items) -> int:
    for a, b in zip(left, right):
        if not atoms_equal(a, b, rules):
            first, second = sort_keys([a, b], rules)
            return -1 if first < second else 1
    return len(left) - len(right)


@builtin("sort(item*, [string?]) as item*")
@builtin("sort(item*, string?, function(item) as atomic*) as item*", impure=True)
def sort(context: Context, items: Items, uri: str | None = None, key: FunctionItem | None = None) -> Items:
    if key is None and len(atoms := atomize(items)) == len(items) and Array not in map(type, items):
        column = sort_keys(atoms, context.collation(uri))
        if column is items:
            return sorted_in_slices(items)
        order = sorted_in_slices(range(len(items)), key=column.__getitem__)
        return list(map(items.__getitem__, sliced(order)))
    return [items[index] for index in sorted_order(context, [[item] for item in sliced(items)], uri, key)]


@builtin("random-number-generator([atomic?]) as map")
def random_number_generator(context: Context, seed: Item | None = None) -> Map:
    """Without a seed, every call in one statement gives the same generator, as the specification asks."""
    return _generator(string_of(context.now() if seed is None else seed))


def _generator(seed: str) -> Map:
    source = random.Random(seed)
    number, successor = source.random(), str(source.getrandbits(128))

    def permute(items: Items) -> Items:
        shuffled, below = list(items), random.Random(seed).randrange
        for last in sliced(range(len(items) - 1, 0, -1)):
            other = below(last + 1)
            shuffled[last], shuffled[other] = shuffled[other], shuffled[last]
        return shuffled[::-1]

    following = FunctionItem(None, (), _GENERATOR, lambda: [_generator(successor)])
    shuffle = FunctionItem(None, (ANY_SEQUENCE,), ANY_SEQUENCE, permute)
    return Map.of([("number", [number]), ("next", [following]), ("permute", [shuffle])])
