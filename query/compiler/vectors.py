"""Simple expressions, evaluated for many items of a loop at once.

`contains(name, "x") and price * 2 > 10` costs a dozen Python calls for each item, but only a few `map`s for
a whole list of them. A *vector* is such an expression's value for each item: one atom, or None for the empty
sequence. This is only ever a short cut. If an item gives several values, or anything raises an error, the
loop goes back to one item at a time, which decides what the answer or the error is.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import reduce
from itertools import repeat
from operator import and_, contains, not_, or_
from typing import Any, Final

from ...errors import QueryError
from ...storage.tuples import NamedTuple
from ..planner import plan
from ..planner.analysis import (
    CARDINALITY_CHECKS,
    MIRRORED,
    free,
    is_pure,
    is_small,
    library_name,
    shape,
    substitute,
)
from ..planner.plan import ATOMIC, BOOLEAN, NODE, NUMBER, Focus
from ..syntax import tree
from ..syntax.tree import Expr
from ..values import (
    LIST_TYPES,
    AtomicType,
    Items,
    SequenceType,
    Untyped,
    atom_arithmetic,
    atom_comparison,
    cast,
    doubles_of,
    optional_atom,
    pair_comparison,
)
from ..values.compare import COMPARATORS
from .columns import BATCH_FROM, lift
from .core import Compiler, is_untyped
from .runtime import Frame

Read = Callable[[Frame, Items], Items]

_CHUNK: Final = 4096  # items, so that a long loop's columns stay small
_CHUNK_WITH_TIMEOUT: Final = 128
_SUBSTRING_TESTS: Final[dict[str | None, Callable[[str, str], bool]]] = {
    "contains": contains,
    "starts-with": str.startswith,
    "ends-with": str.endswith,
}


class _Vector(NamedTuple):
    read: Read
    untyped: bool = False  # its values are plain strings that stand for untyped ones


class _TextOf(plan.Var):
    """A variable for nodes, of which only the string values are at hand."""

    __slots__ = ()


class _IrregularError(Exception):
    """These items need the general evaluation."""


def vectorized(c: Compiler, expr: Expr, focus: Focus) -> Callable[[Frame, Items], Items | None] | None:
    """Gives the atomized value of `expr` for each item, or None for items that it cannot handle."""
    if c.unit.watched or focus.item not in free(expr) or not free(expr).isdisjoint(focus[1:]):
        return None
    if not (is_small(expr) and is_pure(expr)) or (read := _typed(_vector(c, expr, focus.item))) is None:
        return None

    def evaluate(f: Frame, items: Items) -> Items | None:
        if type(items) is not list or len(items) < BATCH_FROM:
            return None
        size = _CHUNK if f[0].context.deadline is None else _CHUNK_WITH_TIMEOUT
        values: Items = []
        try:
            for start in f[0].paced(range(0, len(items), size)):
                values += read(f, items[start : start + size])
        except (QueryError, _IrregularError):
            return None
        return values

    return evaluate


def vectorized_on_texts(
    c: Compiler, expr: Expr, focus: Focus
) -> Callable[[Frame, Items], Items | None] | None:
    """`vectorized`, for an expression that can be given the nodes' string values in their place."""
    text = _TextOf(focus.item.name, focus.item.shape, looping=True)
    return vectorized(c, substitute(expr, focus.item, plan.Ref(expr.offset, text)), focus._replace(item=text))


def as_condition(expr: Expr) -> Expr | None:
    """An expression whose vector is true where the predicate holds, and false or None elsewhere."""
    if shape(expr).sorts <= NODE:
        return plan.Exists(expr.offset, expr)
    return expr if shape(expr).sorts == BOOLEAN else None


def _vector(c: Compiler, expr: Expr | None, var: plan.Var) -> _Vector | None:
    if expr is None:
        return None
    if var not in free(expr):
        value = c.operand(expr)
        return _Vector(lambda f, items: [optional_atom(value(f), "an operand")] * len(items))
    match expr:
        case plan.Ref(var=_TextOf()):
            return _Vector(lambda f, texts: texts, untyped=True)
        case plan.Ref() if is_untyped(expr):
            return _Vector(lambda f, nodes: [node.string() for node in nodes], untyped=True)
        case plan.Ref() if shape(expr).sorts <= ATOMIC:
            return _Vector(lambda f, items: items)
        case plan.Navigate() | plan.Slice() if rows := _column(expr, "strings", var):
            return _Vector(lambda f, nodes: _only(rows(nodes)), untyped=True) if is_untyped(expr) else None
        case plan.Size() if sizes := _column(expr.operand, "count", var):
            return _Vector(lambda f, nodes: sizes(nodes))
        case plan.Exists() if counts := _column(expr.operand, "count", var):
            return _Vector(lambda f, nodes: list(map(bool, counts(nodes))))
        case plan.Lenient():
            return _vector(c, expr.operand, var)
        case plan.Truth():
            return _mapped(not_ if expr.negate else bool, _vector(c, as_condition(expr.operand), var))
        case tree.And() | tree.Or():
            parts = [_mapped(bool, _vector(c, as_condition(operand), var)) for operand in expr.operands]
            return reduce(lambda a, b: _mapped(and_ if isinstance(expr, tree.And) else or_, a, b), parts)
        case tree.GeneralComparison() | tree.ValueComparison():
            return _comparison(c, expr, var)
        case tree.Arithmetic():
            result = _vector(c, expr.operands[0], var)
            for operator, operand in zip(expr.operators, expr.operands[1:]):
                result = _strictly(atom_arithmetic(operator), result, _vector(c, operand, var))
            return result
        case tree.Cast(optional=True) if expr.type_name.local not in LIST_TYPES:
            target, namespaces = expr.type_name.local, expr.namespaces
            return _strictly(lambda atom: cast(atom, target, namespaces), _vector(c, expr.operand, var))
        case plan.LibraryCall():
            return _call(c, expr, var)
    return None


def _column(path: Expr, reading: Any, var: plan.Var) -> Callable[[Items], Items] | None:
    lifted = None if isinstance(var, _TextOf) else lift(path, reading)
    return lifted.read if lifted and lifted.var is var and var.shape.sorts <= NODE else None


def _only(rows: list[Items]) -> Items:
    if max(map(len, rows)) > 1:
        raise _IrregularError
    return [row[0] if row else None for row in rows]


def _typed(vector: _Vector | None) -> Read | None:
    if vector is None or not vector.untyped:
        return vector and vector.read
    return lambda f, items: [None if text is None else Untyped(text) for text in vector.read(f, items)]


def _mapped(function: Callable[..., Any], *operands: _Vector | None) -> _Vector | None:
    reads = [read for operand in operands if (read := _typed(operand))]
    if len(reads) < len(operands):
        return None
    return _Vector(lambda f, items: list(map(function, *[read(f, items) for read in reads])))


def _strictly(function: Callable[..., Any], *operands: _Vector | None) -> _Vector | None:
    """`function` of one or two operands, or None where an operand is."""
    if len(operands) == 1:
        return _mapped(lambda a: None if a is None else function(a), *operands)
    return _mapped(lambda a, b: None if a is None or b is None else function(a, b), *operands)


def _comparison(
    c: Compiler, expr: tree.GeneralComparison | tree.ValueComparison, var: plan.Var
) -> _Vector | None:
    name, static = expr.operator, c.unit.static
    left, right = expr.left, expr.right
    if isinstance(left, tree.Literal):
        name, left, right = MIRRORED[name], right, left
    operand = _vector(c, left, var)
    if isinstance(expr, tree.ValueComparison):
        return _strictly(atom_comparison(name, static.collation), operand, _vector(c, right, var))
    if operand and operand.untyped and isinstance(right, tree.Literal) and shape(right).sorts == NUMBER:
        test, bound, texts = COMPARATORS[name], cast(right.value, "double"), operand.read
        return _Vector(lambda f, nodes: [n is not None and test(n, bound) for n in _doubles(texts(f, nodes))])
    compare = pair_comparison(name, static.collation, static.namespaces)
    return _mapped(
        lambda a, b: a is not None and b is not None and compare(a, b), operand, _vector(c, right, var)
    )


def _doubles(texts: Items) -> Items:
    numbers = iter(doubles_of([text for text in texts if text is not None]))
    return [None if text is None else next(numbers) for text in texts]


def _call(c: Compiler, call: plan.LibraryCall, var: plan.Var) -> _Vector | None:
    function, name = call.function, library_name(call)
    if function.reads_focus:
        return None
    if name in CARDINALITY_CHECKS or name == "data":
        inner = _vector(c, call.arguments[0], var)
        if inner is None or name in ("data", "zero-or-one"):
            return inner
        return inner._replace(read=lambda f, items: _complete(inner.read(f, items)))
    if name == "string" and is_untyped(call.arguments[0]) and (texts := _vector(c, call.arguments[0], var)):
        return _Vector(lambda f, nodes: [text or "" for text in texts.read(f, nodes)])
    if name in _SUBSTRING_TESTS and (found_in := _substring_test(c, call, _SUBSTRING_TESTS[name], var)):
        return found_in
    if function.result.allows_many or not shape(call).sorts <= ATOMIC:
        return None
    found = [
        _argument(c, *parts, var) for parts in zip(call.arguments, function.parameters, function.unpackers)
    ]
    arguments = [argument for argument in found if argument]
    if len(arguments) < len(found):
        return None
    if function.takes_context:
        arguments.insert(0, lambda f, items: repeat(f[0].context))
    return _Vector(
        lambda f, items: list(map(function.implementation, *[read(f, items) for read in arguments]))
    )


def _substring_test(
    c: Compiler, call: plan.LibraryCall, test: Callable[[str, str], bool], var: plan.Var
) -> _Vector | None:
    """Text search for a literal, with no Python call for each item."""
    subject, wanted, *collation = call.arguments
    if (
        collation
        or c.unit.static.collation
        or not (isinstance(wanted, tree.Literal) and isinstance(wanted.value, str))
    ):
        return None
    texts, needle = _vector(c, subject, var), wanted.value
    if texts is None or not (texts.untyped or library_name(subject) == "string"):
        return None
    return _Vector(lambda f, items: list(map(test, [t or "" for t in texts.read(f, items)], repeat(needle))))


def _complete(values: Items) -> Items:
    if None in values:
        raise _IrregularError
    return values


def _argument(
    c: Compiler, expr: Expr, kind: SequenceType, unpack: Callable[[Items], Any], var: plan.Var
) -> Callable[[Frame, Items], Items | Iterator[Any]] | None:
    """What the implementation takes for this parameter, for each item."""
    if var not in free(expr):
        value = c.value(expr)
        return lambda f, items: repeat(unpack(value(f)))
    if kind.allows_many:
        return None
    if not isinstance(kind.item, AtomicType):
        is_item = isinstance(expr, plan.Ref) and not isinstance(var, _TextOf)
        return (lambda f, items: [unpack([item]) for item in items]) if is_item else None
    vector = _vector(c, expr, var)
    is_text = vector and (vector.untyped or library_name(expr) == "string")
    if vector and is_text and kind == SequenceType(AtomicType("string"), "?"):
        return vector.read
    converted = _mapped(lambda atom: unpack([] if atom is None else [atom]), vector)
    return converted and converted.read
