"""Literals, sequences, ranges, arithmetic, logic, types, maps and arrays."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from ...errors import QueryError
from ..planner import plan
from ..syntax import tree
from ..syntax.tree import Expr
from ..values import (
    Array,
    Items,
    Map,
    Untyped,
    atom_arithmetic,
    cast_items,
    castable,
    check_length,
    instance_of,
    integer_range,
    lookup,
    mismatch,
    one_atom,
    optional_atom,
    range_items,
    string_of,
    unary,
)
from ..values.arithmetic import integer_arithmetic
from ..values.atomic import ATOMICS
from ..values.casts import parser
from ..values.deadline import sliced
from ..values.items import MAX_ITEMS, check_characters, on_atoms
from ..values.matching import quick_test
from .core import COUNT, SPAN, STREAM, TEST, VALUE, Compiler, Count, Stream, Test, Value, is_untyped
from .runtime import Frame


@VALUE.of(tree.Literal)
def _literal(c: Compiler, expr: tree.Literal) -> Value:
    value = [expr.value]
    return lambda f: value


@VALUE.of(tree.Sequence)
def _sequence(c: Compiler, expr: tree.Sequence) -> Value:
    if all(isinstance(item, tree.Literal) for item in expr.items):
        constant = [item.value for item in expr.items if isinstance(item, tree.Literal)]
        return lambda f: constant
    parts = [c.value(item) for item in expr.items]

    def concatenate(f: Frame) -> Items:
        items: Items = []
        for part in parts:
            items += part(f)
            if len(items) > MAX_ITEMS:
                check_length(len(items))
        return items

    return concatenate


@COUNT.of(tree.Sequence)
def _sequence_count(c: Compiler, expr: tree.Sequence) -> Count:
    parts = [c.count(item) for item in expr.items]
    return lambda f: sum([part(f) for part in parts])


@STREAM.of(tree.Sequence)
def _sequence_stream(c: Compiler, expr: tree.Sequence, reverse: bool) -> Stream:
    parts = [c.stream(item, reverse) for item in expr.items][:: -1 if reverse else 1]
    return lambda f: (item for part in parts for item in part(f))


@SPAN.of(tree.Range)
def _span(c: Compiler, expr: tree.Range) -> Callable[[Frame], range]:
    return c.apply(expr, integer_range, c.operand(expr.start), c.operand(expr.end))


@VALUE.of(tree.Range)
def _range(c: Compiler, expr: tree.Range) -> Value:
    span = _span(c, expr)
    return lambda f: range_items(span(f))


@VALUE.of(tree.Arithmetic)
def _arithmetic(c: Compiler, expr: tree.Arithmetic) -> Value:
    operations = [on_atoms(atom_arithmetic(operator), operator) for operator in expr.operators]
    left, right, *others = [c.operand(operand) for operand in expr.operands]
    calculate, locate = atom_arithmetic(expr.operators[0]), c.locator(expr)
    integers = integer_arithmetic(expr.operators[0])

    def binary(f: Frame) -> Items:
        a, b = left(f), right(f)
        try:
            if len(a) == 1 == len(b):
                x, y = a[0], b[0]
                if type(x) is int is type(y):
                    return [integers(x, y)]
                if type(x) in ATOMICS and type(y) in ATOMICS:
                    return [calculate(x, y)]
            return operations[0](a, b)
        except QueryError as error:
            raise locate(error) from None

    def fold(result: Items, *values: Items) -> Items:
        for operation, value in zip(operations[1:], values):
            result = operation(result, value)
        return result

    return c.apply(expr, fold, binary, *others) if others else binary


@VALUE.of(tree.Unary)
def _unary(c: Compiler, expr: tree.Unary) -> Value:
    return c.apply(expr, partial(unary, "-" if expr.negate else "+"), c.operand(expr.operand))


def _joined(pieces: list[str]) -> Items:
    check_characters(sum(map(len, pieces)))
    return ["".join(pieces)]


@VALUE.of(tree.Concat)
def _concat(c: Compiler, expr: tree.Concat) -> Value:
    def concat(*operands: Items) -> Items:
        pieces = []
        for operand in operands:
            if len(operand) == 1 and isinstance(operand[0], str):
                pieces.append(operand[0])
            elif (atom := optional_atom(operand, "an operand of ||")) is not None:
                pieces.append(string_of(atom))
        return _joined(pieces)

    return c.apply(expr, concat, *[c.operand(operand) for operand in expr.operands])


@VALUE.of(tree.StringConstructor)
def _string_constructor(c: Compiler, expr: tree.StringConstructor) -> Value:
    parts = [c.atoms(part) for part in expr.parts]
    return lambda f: _joined([" ".join(map(string_of, sliced(part(f)))) for part in parts])


@TEST.of(tree.And)
def _and(c: Compiler, expr: tree.And) -> Test:
    first, second, *rest = [c.test(operand) for operand in expr.operands]
    if not rest:
        return lambda f: first(f) and second(f)
    return lambda f: first(f) and second(f) and all(test(f) for test in rest)


@TEST.of(tree.Or)
def _or(c: Compiler, expr: tree.Or) -> Test:
    first, second, *rest = [c.test(operand) for operand in expr.operands]
    if not rest:
        return lambda f: first(f) or second(f)
    return lambda f: first(f) or second(f) or any(test(f) for test in rest)


@TEST.of(plan.Truth)
def _truth(c: Compiler, expr: plan.Truth) -> Test:
    test = c.test(expr.operand)
    return (lambda f: not test(f)) if expr.negate else test


@TEST.of(plan.Exists)
def _exists(c: Compiler, expr: plan.Exists) -> Test:
    return c.exists(expr.operand)


@VALUE.of(plan.Size)
def _size(c: Compiler, expr: plan.Size) -> Value:
    count = c.count(expr.operand)
    return lambda f: [count(f)]


@TEST.of(plan.Matches)
def _matches(c: Compiler, expr: plan.Matches) -> Test:
    operand, types = _sample(c, expr.operand), expr.types
    quick = quick_test(types[0].item) if len(types) == 1 else None

    def matches(f: Frame) -> bool:
        items = operand(f)
        if quick and len(items) == 1:
            return quick(items[0])
        return any(instance_of(items, kind) for kind in types)

    return matches


def _sample(c: Compiler, expr: Expr) -> Value:
    """The value, or as much of a range as decides its type."""
    span = SPAN.translate(c, expr)
    return (lambda f: list(span(f)[:2])) if span else c.value(expr)


@VALUE.of(plan.Check)
def _check(c: Compiler, expr: plan.Check) -> Value:
    def check(items: Items) -> Items:
        if not instance_of(items, expr.type):
            raise mismatch(items, expr.type, expr.role, expr.code)
        return items

    return c.apply(expr, check, c.value(expr.operand))


@VALUE.of(tree.Cast)
def _cast(c: Compiler, expr: tree.Cast) -> Value:
    target, optional, namespaces = expr.type_name.local, expr.optional, expr.namespaces
    if is_untyped(expr.operand) and (parse := parser(target)):

        def cast_texts(texts: list[str]) -> Items:
            if len(texts) == 1:
                return [parse(texts[0])]
            return cast_items([*map(Untyped, texts)], target, optional, namespaces)

        return c.apply(expr, cast_texts, c.texts(expr.operand))
    read = parser(target, str)

    def cast_any(items: Items) -> Items:
        if read and len(items) == 1 and type(items[0]) is str:
            return [read(items[0])]
        return cast_items(items, target, optional, namespaces)

    return c.apply(expr, cast_any, c.operand(expr.operand))


@TEST.of(tree.Castable)
def _castable(c: Compiler, expr: tree.Castable) -> Test:
    target, optional, namespaces = expr.type_name.local, expr.optional, expr.namespaces
    return c.apply(expr, lambda items: castable(items, target, optional, namespaces), c.operand(expr.operand))


@VALUE.of(tree.MapConstructor)
def _map(c: Compiler, expr: tree.MapConstructor) -> Value:
    keys = [c.apply(key, lambda items: one_atom(items, "a map's key"), c.operand(key)) for key in expr.keys]
    entries = list(zip(keys, [c.value(value) for value in expr.values]))
    return c.apply(
        expr, lambda pairs: [Map.of(pairs)], lambda f: [(key(f), value(f)) for key, value in entries]
    )


@VALUE.of(tree.SquareArray)
def _square_array(c: Compiler, expr: tree.SquareArray) -> Value:
    members = [c.value(member) for member in expr.members]
    return lambda f: [Array([member(f) for member in members])]


@VALUE.of(tree.CurlyArray)
def _curly_array(c: Compiler, expr: tree.CurlyArray) -> Value:
    content = c.value(expr.content)
    return lambda f: [Array([[item] for item in sliced(content(f))])]


@VALUE.of(tree.Lookup)
def _lookup(c: Compiler, expr: tree.Lookup) -> Value:
    def look(items: Items, keys: Items | None = None) -> Items:
        return [found for item in items for found in lookup(item, keys)]

    return c.apply(expr, look, c.value(expr.base), *([] if expr.key is None else [c.operand(expr.key)]))
