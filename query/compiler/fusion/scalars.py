"""Translations of conditions, comparisons, arithmetic and casts: expressions with one atomic value."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Final

from ...planner import plan
from ...planner.analysis import MIRRORED, is_range, shape
from ...planner.routes import reads_route_of
from ...planner.shapes import NODE, STRING
from ...syntax import tree
from ...syntax.tree import Expr
from ...values import (
    LIST_TYPES,
    NUMBERS,
    Array,
    Items,
    Untyped,
    atom_arithmetic,
    atom_comparison,
    cast,
    double_of,
    general_comparison,
    pair_comparison,
    string_of,
)
from ...values.arithmetic import integer_arithmetic
from ...values.atomic import TEXTUAL
from ...values.casts import parser
from ...values.compare import COMPARATORS
from ...values.items import check_characters
from ..core import is_untyped
from .generator import ATOM, LIST, TEST, Generator
from .operands import Atom, Kind, Many, Member, One, Row

TEXT_KINDS: Final = (Kind.UNTYPED, Kind.STRING)
_SYMBOLS: Final = {
    name: symbol
    for symbol, names in zip(
        ["==", "!=", "<", "<=", ">", ">="], ("= eq", "!= ne", "< lt", "<= le", "> gt", ">= ge")
    )
    for name in names.split()
}
_SIGNS: Final = {"+": "+", "-": "-", "*": "*"}
KINDS: Final = {
    "string": Kind.STRING,
    "double": Kind.DOUBLE,
    "integer": Kind.INTEGER,
    "boolean": Kind.BOOLEAN,
}
"""By the name of the type."""


def strictly(g: Generator, compute: Callable[..., Atom], *operands: Atom) -> Atom:
    """What `compute` makes of the operands, or nothing if any of them is nothing."""
    operands = tuple(
        atom._replace(code=g.code.let(atom.code)) if atom.optional else atom for atom in operands
    )
    result = compute(*[atom._replace(optional=False) for atom in operands])
    missing = " or ".join(f"{atom.code} is None" for atom in operands if atom.optional)
    return Atom(f"(None if {missing} else {result.code})", result.kind, True) if missing else result


def string(g: Generator, atom: Atom) -> str:
    """The atom as a plain str, which is empty for nothing."""
    if atom.kind is Kind.UNTYPED or type(atom.known) is str:
        return f"({atom.code} or '')" if atom.optional else atom.code
    return string(g, strictly(g, lambda it: Atom(g.code.call(string_of, it.code), Kind.UNTYPED), atom))


def strings(g: Generator, expr: Expr) -> str:
    """The atomized value as a list of plain strings."""

    def convert(item: Member) -> str:
        if isinstance(item, One):
            g.give_up_if(f"type({(name := g.code.let(item.code))}) is {g.code.constant(Array)}")
            g.reads.escapes += 1
            return g.code.call(string_of, name)
        return g.text(item) if isinstance(item, Row) else string(g, item)

    def whole(part: Expr) -> str:
        return (
            g.texts(part)
            if shape(part).sorts <= NODE
            else f"[*map({g.code.constant(string_of)}, {g.atoms(part)})]"
        )

    return g.listed(expr, convert, whole) if g.is_inline(expr) and not g.is_span(expr) else whole(expr)


@ATOM.of(tree.Literal)
def _literal(g: Generator, expr: tree.Literal) -> Atom:
    kind = {str: Kind.STRING, float: Kind.DOUBLE, int: Kind.INTEGER}.get(type(expr.value), Kind.ANY)
    return Atom(g.code.constant(expr.value), kind, known=expr.value)


@ATOM.of(plan.Size)
def _size(g: Generator, expr: plan.Size) -> Atom:
    return Atom(by_route(g, expr, "count", expr.operand) or g.count(expr.operand), Kind.INTEGER)


def by_route(g: Generator, expr: Expr, form: str, operand: Expr) -> str | None:
    """`exists(ancestor::a)` and its like have one answer for all the nodes on a path."""
    var = None if g.watched or isinstance(operand, plan.Ref) else reads_route_of(expr)
    if var is None or not isinstance(row := g.operand(plan.Ref(0, var)), Row):
        return None
    known, path = g.code.once("{}"), g.code.new(f"{row.source.keys}[{row.at}][:3]")
    with g.code.block(f"if {path} not in {known}"):
        g.code.add(f"f[{g.c.slot(var)}] = {g.item(row)}")
        g.code.add(f"{known}[{path}] = {g.code.call(getattr(g.c, form)(operand), 'f')}")
    return f"{known}[{path}]"


# Conditions


@ATOM.of(tree.And, tree.Or, tree.GeneralComparison, plan.Truth, plan.Exists)
def _condition(g: Generator, expr: Expr) -> Atom:
    return Atom(g.test(expr), Kind.BOOLEAN)


@TEST.of(tree.And, tree.Or)
def _junction(g: Generator, expr: tree.And | tree.Or) -> str:
    holds = g.code.new(g.test(expr.operands[0]))
    for operand in expr.operands[1:]:
        with g.code.block(f"if {holds}" if isinstance(expr, tree.And) else f"if not {holds}"):
            g.code.add(f"{holds} = {g.test(operand)}")
    return holds


@TEST.of(plan.Truth)
def _truth(g: Generator, expr: plan.Truth) -> str:
    return f"(not {g.test(expr.operand)})" if expr.negate else g.test(expr.operand)


@TEST.of(plan.Exists)
def _exists(g: Generator, expr: plan.Exists) -> str:
    return by_route(g, expr, "exists", expr.operand) or g.exists(expr.operand)


@TEST.of(plan.Lenient, when=lambda g, expr: not (g.watched or g.recurses))
def _lenient(g: Generator, expr: plan.Lenient) -> str:
    """An error sends the loop to the general evaluation, which is lenient."""
    return g.test(expr.operand)


# Comparisons


def _as_double(g: Generator, atom: Atom) -> str | None:
    if atom.kind is Kind.UNTYPED:
        return g.code.call(double_of, atom.code)
    if type(atom.known) in NUMBERS:
        return g.code.constant(cast(atom.known, "double"))
    return atom.code if atom.kind is Kind.DOUBLE else None


def _as_doubles(g: Generator, left: Atom, right: Atom) -> tuple[str, str] | None:
    """Both operands as doubles, if that is how they meet."""
    if {left.kind, right.kind}.isdisjoint((Kind.DOUBLE, Kind.UNTYPED)):
        return None
    first, second = _as_double(g, left), _as_double(g, right)
    return (first, second) if first and second else None


def _compare(g: Generator, name: str, left: Atom, right: Atom) -> Atom:
    static, symbol, is_general = g.c.unit.static, _SYMBOLS[name], not name.isalpha()
    are_texts = left.kind in TEXT_KINDS and right.kind in TEXT_KINDS
    if (are_texts and not static.collation) or left.kind is right.kind is Kind.INTEGER:
        return Atom(f"({left.code} {symbol} {right.code})", Kind.BOOLEAN)
    may_convert = is_general or Kind.UNTYPED not in (left.kind, right.kind)
    if not are_texts and may_convert and (doubles := _as_doubles(g, left, right)):
        return Atom(f"({doubles[0]} {symbol} {doubles[1]})", Kind.BOOLEAN)
    if is_general:
        compare = pair_comparison(name, static.collation, static.namespaces)
    else:
        compare = atom_comparison(name, static.collation)
    return Atom(g.code.call(compare, g.item(left), g.item(right)), Kind.BOOLEAN)


@ATOM.of(tree.ValueComparison)
def _value_comparison(g: Generator, expr: tree.ValueComparison) -> Atom:
    return strictly(g, partial(_compare, g, expr.operator), g.atom(expr.left), g.atom(expr.right))


@TEST.of(tree.GeneralComparison)
def _general(g: Generator, expr: tree.GeneralComparison) -> str:
    name, left, right, static = expr.operator, expr.left, expr.right, g.c.unit.static
    if isinstance(left, tree.Literal) or g.is_invariant(left):
        name, left, right = MIRRORED[name], right, left
    if is_range(left) or is_range(right) or not (g.is_inline(left) or LIST.find(g, left)):
        return g.closure(expr, "test")
    known = right.value if isinstance(right, tree.Literal) else None
    if type(known) in NUMBERS and is_untyped(left) and g.is_span(left):
        return _with_number(g, name, left, g.code.constant(cast(known, "double")))
    if g.is_atom(left) and g.is_atom(right) and not (is_untyped(left) and g.is_invariant(right)):
        holds = strictly(g, partial(_compare, g, name), g.atom(left), g.atom(right))
        return f"({holds.code} is True)" if holds.optional else holds.code
    for operator, nodes, other in (name, left, right), (MIRRORED[name], right, left):
        if (
            is_untyped(nodes)
            and g.is_span(nodes)
            and ATOM.find(g, other)
            and not isinstance(other, tree.Literal)
        ):
            return _with_atom(g, operator, nodes, g.atom(other))
    if name == "=" and not static.collation and (is_untyped(left) or shape(left).sorts == STRING):
        ours = g.texts if is_untyped(left) else g.items
        if type(known) is str:
            return f"({g.code.constant(known)} in {ours(left)})"
        if is_untyped(right) and not g.is_invariant(right):
            return f"(not set({ours(left)}).isdisjoint({_charged(g, g.texts(right))}))"
    compare = general_comparison(name, static.collation, static.namespaces)
    if is_untyped(left) and (known is not None or g.is_invariant(right)) and not g.reads.pruned:
        texts, prepare = g.code.let(g.texts(left)), partial(_tester, name, compare, not static.collation)
        return f"{g.kept(frozenset(), lambda: g.code.call(prepare, g.atoms(right)))}({texts})"
    operands = g.code.let(g.atoms(left)), _charged(g, g.atoms(right))
    return g.code.call(compare, *operands, g.code.once("f[0].paced"))


def _charged(g: Generator, values: str) -> str:
    """Name the values that a comparison goes through, where a join would hash them."""
    g.charge(Many(name := g.code.let(values)))
    return name


def _with_atom(g: Generator, name: str, nodes: Expr, atom: Atom) -> str:
    atom, static = atom._replace(code=g.code.let(atom.code)), g.c.unit.static
    if atom.kind is Kind.DOUBLE:
        holds = _with_number(g, name, nodes, atom.code)
    elif atom.kind in TEXT_KINDS and not static.collation:
        holds = g.code.call(partial(_any, COMPARATORS[name]), atom.code, g.texts(nodes))
    else:
        compare = pair_comparison(MIRRORED[name], static.collation, static.namespaces)
        holds = g.code.call(
            _any, g.code.constant(lambda text, it: compare(it, Untyped(text))), g.item(atom), g.texts(nodes)
        )
    return f"({atom.code} is not None and {holds})" if atom.optional else holds


def _with_number(g: Generator, name: str, nodes: Expr, bound: str) -> str:
    """Most nodes have one such value, which then takes no inner loop."""
    source, start, stop, _, one = g.valued(nodes)
    numbers = source.doubles
    holds = f"{numbers}[{start}] {_SYMBOLS[name]} {bound}"
    if isinstance(g.operand(nodes), Row):
        return f"({holds})"
    if not one:
        others = g.code.call(partial(_any, COMPARATORS[name]), bound, f"{numbers}[{start} + 1:{stop}]")
        holds = f"({holds} or {stop} - {start} > 1 and {others})"
    return f"({start} < {stop} and {holds})"


def _any(test: Callable[[Any, Any], bool], bound: Any, values: Any) -> bool:
    for value in values:  # noqa: SIM110, a generator would take twice as long
        if test(value, bound):
            return True
    return False


def _tester(
    name: str, compare: Callable[..., bool], by_code_point: bool, probes: Items
) -> Callable[[list[str]], bool]:
    """The quickest way to compare the texts of nodes with values that are the same for the whole loop."""
    test, are_texts = COMPARATORS[name], by_code_point and TEXTUAL.issuperset(map(type, probes))
    if are_texts and name == "=":
        lacks = frozenset(probes).isdisjoint
        return lambda texts: not lacks(texts)
    if are_texts and len(probes) == 1:
        return partial(_any, test, probes[0])
    if len(probes) == 1 and type(probes[0]) in NUMBERS:
        bound = cast(probes[0], "double")
        return lambda texts: _any(test, bound, map(double_of, texts))
    return lambda texts: compare([*map(Untyped, texts)], probes)


def _are_rows(g: Generator, expr: tree.NodeComparison) -> bool:
    return isinstance(g.operand(expr.left), Row) and isinstance(g.operand(expr.right), Row)


@ATOM.of(tree.NodeComparison, when=_are_rows)
def _node_comparison(g: Generator, expr: tree.NodeComparison) -> Atom:
    rows: list[Any] = [g.operand(expr.left), g.operand(expr.right)]
    left, right = (f"{row.source.keys}[{row.at}][3:]" for row in rows)
    return Atom(f"({left} {({'is': '==', '<<': '<', '>>': '>'})[expr.operator]} {right})", Kind.BOOLEAN)


# Arithmetic, casts and concatenation


def _calculate(g: Generator, operator: str, left: Atom, right: Atom) -> Atom:
    if left.kind is right.kind is Kind.INTEGER and operator in ("+", "-"):
        return Atom(f"({left.code} {_SIGNS[operator]} {right.code})", Kind.INTEGER)
    if left.kind is right.kind is Kind.INTEGER and operator != "div":
        return Atom(g.code.call(integer_arithmetic(operator), left.code, right.code), Kind.INTEGER)
    if operator in _SIGNS and (doubles := _as_doubles(g, left, right)):
        return Atom(f"({doubles[0]} {_SIGNS[operator]} {doubles[1]})", Kind.DOUBLE)
    return Atom(g.code.call(atom_arithmetic(operator), g.item(left), g.item(right)), Kind.ANY)


@ATOM.of(tree.Arithmetic)
def _arithmetic(g: Generator, expr: tree.Arithmetic) -> Atom:
    result = g.atom(expr.operands[0])
    for operator, operand in zip(expr.operators, expr.operands[1:]):
        result = result._replace(code=g.code.let(result.code))
        result = strictly(g, partial(_calculate, g, operator), result, g.atom(operand))
    return result


@ATOM.of(tree.Cast, when=lambda g, expr: expr.type_name.local not in LIST_TYPES)
def _cast(g: Generator, expr: tree.Cast) -> Atom:
    target, atom = expr.type_name.local, g.atom(expr.operand)
    if atom.optional and not expr.optional:
        g.give_up_if(f"{(name := g.code.let(atom.code))} is None")
        atom = Atom(name, atom.kind)

    def convert(value: Atom) -> Atom:
        if value.kind in TEXT_KINDS and (parse := parser(target)):
            return Atom(g.code.call(parse, value.code), KINDS.get(target, Kind.ANY))
        general = partial(cast, target=target, namespaces=expr.namespaces)
        return Atom(g.code.call(general, g.item(value)), KINDS.get(target, Kind.ANY))

    return strictly(g, convert, atom)


@ATOM.of(tree.Concat)
def concatenation(g: Generator, expr: tree.Concat | plan.LibraryCall) -> Atom:
    operands = expr.operands if isinstance(expr, tree.Concat) else expr.arguments
    pieces = [g.code.let(string(g, g.atom(operand))) for operand in operands]
    return Atom(g.code.call(joined, f"({', '.join(pieces)},)", "''"), Kind.STRING)


def joined(pieces: Sequence[str], separator: str) -> str:
    check_characters(sum(map(len, pieces)) + len(separator) * len(pieces))
    return separator.join(pieces)
