"""Translations of function calls. The commonest string functions become Python's own operations."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Final

from ....errors import QueryError
from ....mvcc.read.access import Read
from ....mvcc.read.columns import Column
from ....storage.model import Name
from ....storage.pattern import NodeTest
from ...planner import plan
from ...planner.analysis import (
    CARDINALITY_CHECKS,
    calls_functions,
    is_range,
    is_small,
    library_name,
    shape,
    substitute,
)
from ...planner.plan import Var
from ...planner.shapes import ATOMIC
from ...syntax import tree
from ...syntax.record import children
from ...syntax.tree import Expr
from ...values import ANY_SEQUENCE, AtomicType, NodeType, SequenceType, converter, doubles_of
from ...values.casts import parser
from ...values.lexical import collapse
from ..core import is_untyped
from .generator import ATOM, LIST, Generator
from .operands import Atom, Kind, Many, Row, Span
from .scalars import KINDS, TEXT_KINDS, concatenation, joined, strictly, string, strings
from .sequences import for_columns

_AGGREGATES: Final = ("sum", "avg", "min", "max")
_STRING: Final = AtomicType("string")
_OF_NAME: Final[dict[str | None, Callable[[Name], str]]] = {
    "name": str,
    "local-name": lambda name: name.local,
}
_OF_STRINGS: Final[dict[tuple[str | None, int], tuple[str, Kind]]] = {
    ("lower-case", 1): ("{0}.lower()", Kind.STRING),
    ("upper-case", 1): ("{0}.upper()", Kind.STRING),
    ("string-length", 1): ("len({0})", Kind.INTEGER),
    ("contains", 2): ("({1} in {0})", Kind.BOOLEAN),
    ("starts-with", 2): ("{0}.startswith({1})", Kind.BOOLEAN),
    ("ends-with", 2): ("{0}.endswith({1})", Kind.BOOLEAN),
}


def _reads_own_text(g: Generator, call: plan.LibraryCall) -> bool:
    is_known = library_name(call) in ("string-length", "normalize-space") and not call.arguments
    return is_known and bool(call.focus) and isinstance(g.operand(call.focus[0]), Row)


def _is_plain(call: plan.LibraryCall) -> bool:
    return not (call.function.reads_focus or call.function.impure or any(map(is_range, call.arguments)))


def _gives_atom(g: Generator, call: plan.LibraryCall) -> bool:
    if library_name(call) in ("data", *CARDINALITY_CHECKS):
        return _is_plain(call) and library_name(call) == "data" and g.is_atom(call.arguments[0])
    is_atom = not call.function.result.allows_many and shape(call).sorts <= ATOMIC
    return _reads_own_text(g, call) or (is_atom and _is_plain(call))


@ATOM.of(plan.LibraryCall, when=_gives_atom)
def _library_atom(g: Generator, call: plan.LibraryCall) -> Atom:
    name, arguments, result = library_name(call), call.arguments, call.function.result
    if _reads_own_text(g, call):
        text = g.text(g.operand(call.focus[0]))  # type: ignore[arg-type]
        return (
            Atom(f"len({text})", Kind.INTEGER)
            if name == "string-length"
            else Atom(g.code.call(collapse, text), Kind.STRING)
        )
    if name == "data":
        return g.atom(arguments[0])
    if name == "string-join" and all(
        isinstance(part, tree.Literal) and type(part.value) is str for part in arguments[1:]
    ):
        separator = g.atom(arguments[1]).code if arguments[1:] else "''"
        return Atom(g.code.call(joined, strings(g, arguments[0]), separator), Kind.STRING)
    if name == "concat":
        return concatenation(g, call)
    if name == "string" and (is_untyped(arguments[0]) or shape(arguments[0]).sorts <= ATOMIC):
        return Atom(string(g, g.atom(arguments[0])), Kind.STRING)
    if name in _OF_NAME and g.is_span(arguments[0]) and shape(arguments[0]).one:
        source, start, stop, _, _ = span = g.span(arguments[0])
        g.reads.read(Read.NODE, row if isinstance(row := g.operand(arguments[0]), Row) else span)
        names = source.derived(name, partial(_names, _OF_NAME[name]))
        return Atom(f"({names}[{start}] if {start} < {stop} else '')", Kind.STRING)
    if (name, len(arguments)) in _OF_STRINGS and not g.c.unit.static.collation:
        template, kind = _OF_STRINGS[name, len(arguments)]
        return Atom(template.format(*[_text(g, call, at) for at in range(len(arguments))]), kind)
    kind = KINDS.get(result.item.name, Kind.ANY) if isinstance(result.item, AtomicType) else Kind.ANY
    return Atom(_implementation(g, call), kind, result.allows_empty)


def _names(part: Callable[[Name], str], column: Column) -> list[str]:
    names = column.tree.summary.names
    return column.by_path(lambda path: part(names[path]))


def _text(g: Generator, call: plan.LibraryCall, at: int) -> str:
    """An argument of type xs:string?, with the empty string for none."""
    code, optional = _argument(g, call, at)
    return f"({code} or '')" if optional else code


@LIST.of(plan.LibraryCall, when=lambda g, call: _is_plain(call))
def _library_list(g: Generator, call: plan.LibraryCall) -> str:
    if library_name(call) == "data":
        return g.atoms(call.arguments[0])
    result = g.code.new(_implementation(g, call))
    return result if call.function.result.allows_many else f"([] if {result} is None else [{result}])"


def _implementation(g: Generator, call: plan.LibraryCall) -> str:
    arguments = [g.code.let(_argument(g, call, at)[0]) for at in range(len(call.arguments))]
    context = [g.code.once("f[0].context")] if call.function.takes_context else []
    return g.code.call(call.function.implementation, *context, *arguments)


def _argument(g: Generator, call: plan.LibraryCall, at: int) -> tuple[str, bool]:
    """What the implementation takes for a parameter, and whether that may be None."""
    expr, wanted, unpack = call.arguments[at], call.function.parameters[at], call.function.unpackers[at]
    if isinstance(expr, tree.Literal):
        with suppress(QueryError):  # an error only if the call is ever made
            return g.code.constant(unpack([expr.value])), False
    if g.is_invariant(expr) and not g.reads.pruned:
        return f"{g.kept(frozenset(), lambda: f'[{g.code.call(unpack, g.items(expr))}]')}[0]", True
    if not isinstance(wanted.item, AtomicType):
        return g.code.call(unpack, g.items(expr)), True
    if is_untyped(expr) and wanted.occurrence == "*":
        if library_name(call) in _AGGREGATES and at == 0:
            return g.code.call(doubles_of, g.texts(expr)), False
        if wanted.item == _STRING:
            return g.texts(expr), False
    if wanted.item == _STRING and not wanted.allows_many and (is_untyped(expr) or g.is_atom(expr)):
        atom = g.atom(expr)
        if atom.kind in TEXT_KINDS and (wanted.allows_empty or not atom.optional):
            return atom.code, atom.optional
        return g.code.call(unpack, g.list_of(atom)), True
    return g.code.call(unpack, g.atoms(expr)), True


def _is_short(g: Generator, call: plan.DeclaredCall) -> bool:
    if g.watched or call.function not in g.c.unit.own:
        return False
    body = call.function.body
    return not calls_functions(body) and all(map(is_small, children(body)))


@LIST.of(plan.DeclaredCall, when=_is_short)
def _inlined(g: Generator, call: plan.DeclaredCall) -> str:
    """A short function's body, in place of its call, so that its paths are columns too."""
    function, body, bound = call.function, call.function.body, []
    for parameter, wanted, argument in zip(function.parameters, function.types, call.arguments):
        known = shape(argument)
        if wanted == ANY_SEQUENCE or _surely_matches(g, argument, wanted):
            operand = g.evaluate(argument)
            if isinstance(operand, Span):  # a closure in the body would make its nodes for each call
                g.charge(operand)
        else:
            operand, known = _converted(g, argument, wanted), parameter.shape
        bound.append((var := Var(parameter.name, known), operand))
        body = substitute(body, parameter, plan.Ref(argument.offset, var))
    if any(isinstance(operand, Row | Span) for _, operand in bound):
        body = for_columns(body)
    with g.scope():
        for var, operand in bound:
            g.bind(var, operand)
        items = g.items(body)
    return g.code.new(
        items if function.result == ANY_SEQUENCE else g.code.call(converter(function.result, ""), items)
    )


def _surely_matches(g: Generator, argument: Expr, wanted: SequenceType) -> bool:
    """Whether a row is passed for `element()`, `node()` or their like."""
    if not isinstance(item := wanted.item, NodeType) or item != NodeType(test := NodeTest(item.test.kinds)):
        return False
    return isinstance(g.operand(argument), Row) and shape(argument).sorts <= test.kinds


def _converted(g: Generator, argument: Expr, wanted: SequenceType) -> Atom | Many:
    item = wanted.item
    if not isinstance(item, AtomicType):
        return Many(g.code.new(g.code.call(converter(wanted, ""), g.items(argument))))
    if wanted.occurrence == "?" and is_untyped(argument) and (parse := parser(item.name)):
        kind = KINDS.get(item.name, Kind.ANY)
        atom = strictly(g, lambda text: Atom(g.code.call(parse, text.code), kind), g.atom(argument))
        return atom._replace(code=g.code.new(atom.code))
    return Many(g.code.new(g.code.call(converter(wanted, ""), g.atoms(argument))))
