"""Translations of paths, predicates, loops and the other expressions that give items one by one."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, Final

from ....mvcc.read.access import Read
from ....mvcc.read.columns import Column
from ...planner import plan
from ...planner.analysis import (
    CARDINALITY_CHECKS,
    UPWARD,
    as_filter,
    cannot_fail,
    free,
    is_streaming,
    keeps_order,
    library_name,
    shape,
)
from ...planner.inputs import inputs
from ...planner.plan import Focus, Var
from ...planner.shapes import ATOMIC, NODE
from ...record import replace
from ...syntax import tree
from ...syntax.record import map_children
from ...syntax.tree import Expr
from ..lock_pruning import is_private
from .code import TooComplexError
from .generator import EACH, LIST, SPAN, Body, Generator
from .operands import Atom, IrregularError, Kind, Member, Row, Span

_SIDEWAYS: Final = ("preceding-sibling", "following-sibling")
_SEARCHES: Final = (plan.IndexLookup, plan.Join, plan.Semijoin)

Flags = tuple[str, ...] | None  # to set when a tuple gets past a FLWOR's clauses; None if it rejects nothing


def has_rows(g: Generator, expr: Expr) -> bool:
    """Whether `each` gives distinct rows of one column, in document order."""
    if g.is_span(expr):
        return True
    if isinstance(expr, plan.Once):
        return not g.watched and has_rows(g, expr.operand)
    if type(expr) is plan.Filter:
        return _is_plain_filter(g, expr) and has_rows(g, expr.source)
    if isinstance(expr, plan.Slice):
        return has_rows(g, expr.source) and _is_cut(g, expr)
    return isinstance(expr, (plan.Navigate, *_SEARCHES)) and EACH.find(g, expr) is not None


def _is_one_row(g: Generator, expr: Expr) -> bool:
    return isinstance(g.operand(expr), Row) or (g.is_span(expr) and shape(expr).one)


def _sources(g: Generator, expr: Expr, body: Body, stop: str | None) -> None:
    """`each`, for what the general evaluation reads whole before it starts. A watched loop does so too."""

    def unless_stopped(item: Member) -> None:
        with g.code.block(f"if not {stop}"):
            body(item)

    g.each(expr, unless_stopped) if g.watched and stop else g.each(expr, body, stop)


# Steps


def _step(g: Generator, row: Row, expr: plan.Navigate | plan.Axis) -> Span:
    """The rows that a step reaches from one row. Nothing is reported."""
    if isinstance(expr, plan.Navigate):
        found = row.source.step(expr.pattern, partial(Column.below, pattern=expr.pattern))
    elif expr.axis in UPWARD:
        found = row.source.step((expr.axis, expr.test), partial(Column.above, axis=expr.axis, test=expr.test))
    else:
        siblings = partial(Column.siblings, test=expr.test, reverse=expr.axis == _SIDEWAYS[0])
        found = row.source.step((expr.axis, expr.test), siblings)
    start, stop = g.code.new(f"{found[1]}[{row.at}]"), g.code.new(f"{found[2]}[{row.at}]")
    return Span(found[0], start, stop, row.within if isinstance(expr, plan.Navigate) else (), shape(expr).one)


def _from_one(g: Generator, source: Expr, onward: Callable[[Row], Span]) -> Span:
    """The span that `onward` gives for the only row of a source, or an empty one if it has none."""
    if isinstance(row := g.operand(source), Row):
        return onward(row)
    g.code.add(f"{(start := g.code.name())} = {(stop := g.code.name())} = 0")
    found: list[Span] = []

    def body(row: Any) -> None:
        found.append(onward(row))
        g.code.add(f"{start} = {found[0].start}; {stop} = {found[0].stop}")

    g.rows(g.span(source)._replace(one=True), body)
    return found[0]._replace(start=start, stop=stop)


@SPAN.of(plan.Navigate, when=lambda g, expr: _is_one_row(g, expr.source))
def _navigate(g: Generator, expr: plan.Navigate) -> Span:
    def search(row: Row) -> Span:
        g.reads.read(Read.SEARCH, row, expr.pattern)
        return _step(g, row, expr)

    return _from_one(g, expr.source, search)


def _is_near_axis(g: Generator, expr: plan.Axis) -> bool:
    return not g.watched and expr.axis in (*UPWARD, *_SIDEWAYS) and _is_one_row(g, expr.source)


@SPAN.of(plan.Axis, when=_is_near_axis)
def _axis(g: Generator, expr: plan.Axis) -> Span:
    return _from_one(g, expr.source, lambda row: _step(g, row, expr))


def _require_flat(column: Column) -> None:
    if not column.is_flat():
        raise IrregularError  # the results would have to be sorted


@EACH.of(plan.Navigate, when=lambda g, expr: has_rows(g, expr.source))
def _navigate_each(g: Generator, expr: plan.Navigate, body: Body, stop: str | None) -> None:
    def search(row: Any) -> None:
        if not (shape(expr.source).flat or _is_one_row(g, expr.source)):
            row.source.derived("flat", _require_flat)
        span = _step(g, row, expr)
        if stop is None:
            g.reads.read(Read.SEARCH, row, expr.pattern)
        at = g.rows(span, body, stop)
        if stop is not None:
            g.reads.scan(row, expr.pattern, lambda: f"{span.source.keys}[{at}] if {stop} else None")

    _sources(g, expr.source, search, stop)


# Positions


def _cut(g: Generator, span: Span, part: plan.Slice) -> Span:
    low, high, code = span.start, span.stop, g.code
    if (part.start, part.stop) == (0, 1):
        if part.reverse:
            return span._replace(start=code.new(f"{high} - 1 if {low} < {high} else {high}"), one=True)
        return span._replace(stop=code.new(f"{low} + 1 if {low} < {high} else {low}"), one=True)

    def place(count: int | None) -> str:
        if count is None:
            return low if part.reverse else high
        steps = code.constant(count)
        return code.new(f"max({high} - {steps}, {low})" if part.reverse else f"min({low} + {steps}, {high})")

    start, stop = (
        (place(part.stop), place(part.start)) if part.reverse else (place(part.start), place(part.stop))
    )
    return span._replace(start=start, stop=stop, one=span.one or shape(part).one)


@SPAN.of(plan.Slice, when=lambda g, expr: g.is_span(expr.source))
def _slice(g: Generator, part: plan.Slice) -> Span:
    path = part.source
    if not isinstance(path, plan.Navigate) or part.stop is None:
        return _cut(g, g.span(path), part)

    def scan(row: Row) -> Span:
        def last() -> str:
            count = g.code.constant(part.stop)
            at = f"{span.stop} - {count}" if part.reverse else f"{span.start} + {count} - 1"
            return f"{span.source.keys}[{at}] if {span.stop} - {span.start} >= {count} else None"

        span = _step(g, row, path)
        g.reads.scan(row, path.pattern, last, backward=part.reverse)
        return _cut(g, span, part)

    return _from_one(g, path.source, scan)


def _stops_early(g: Generator, part: plan.Slice) -> bool:
    """Whether the items can be counted off as they come, as the general evaluation does."""
    source = part.source
    is_lazy = isinstance(source, tree.Sequence) or has_rows(g, source)
    return is_lazy and not part.reverse and part.stop is not None and not g.is_span(source)


def _is_cut(g: Generator, part: plan.Slice) -> bool:
    """Otherwise all the rows are tested, also those that are not wanted, which must have no consequences."""
    may_test_all = not (g.watched or g.recurses or g.is_span(part.source)) and has_rows(g, part.source)
    return may_test_all or _stops_early(g, part)


@EACH.of(plan.Slice, when=_is_cut)
def _slice_each(g: Generator, part: plan.Slice, body: Body, stop: str | None) -> None:
    (_count_off if _stops_early(g, part) else _cut_rows)(g, part, body, stop)


def _count_off(g: Generator, part: plan.Slice, body: Body, stop: str | None) -> None:
    code = g.code
    seen, done = code.new("0"), code.new("False")

    def take(item: Member) -> None:
        code.add(f"{seen} += 1; {done} = {seen} == {code.constant(part.stop)}")
        with code.block(f"if {seen} > {code.constant(part.start)}" + (f" and not {stop}" if stop else "")):
            body(item)

    g.each(part.source, take, done)


def _cut_rows(g: Generator, part: plan.Slice, body: Body, stop: str | None) -> None:
    code, numbers = g.code, g.code.new("[]")
    rows: list[Row] = []

    def note(row: Any) -> None:
        rows.append(row)
        code.add(f"{numbers}.append({row.at})")

    g.each(part.source, note)
    with g.loop(at := code.name("i"), f"{numbers}[{code.constant(part.as_slice())}]", stop):
        body(Row(rows[0].source, at, ()))


def _is_checked_span(g: Generator, call: plan.LibraryCall) -> bool:
    return library_name(call) in CARDINALITY_CHECKS and g.is_span(call.arguments[0])


@SPAN.of(plan.LibraryCall, when=_is_checked_span)
def _checked(g: Generator, call: plan.LibraryCall) -> Span:
    span, name = g.span(call.arguments[0]), library_name(call)
    wrong = {"exactly-one": "!= 1", "zero-or-one": "> 1", "one-or-more": "< 1"}[name or ""]
    g.give_up_if(f"{span.stop} - {span.start} {wrong}")
    return span._replace(one=span.one or name != "one-or-more")


# Loops


def iterate(g: Generator, focus: Focus, user: Any, body: Body) -> Body:
    """Bind a loop's variables for each item, as far as `user` needs them, before the body."""
    position = g.code.new("0") if focus.position in free(user) else None

    def bound(item: Member) -> None:
        if not isinstance(item, Row):
            item = item._replace(code=g.code.let(item.code))
        with g.scope():
            if position:
                g.code.add(f"{position} += 1")
                g.bind(focus.position, Atom(position, Kind.INTEGER))
            g.bind(focus.item, item)
            body(item)

    return bound


def _is_loop_source(g: Generator, source: Expr) -> bool:
    """A loop over other nodes is left to its closure, which makes columns of them if they are many."""
    return shape(source).sorts <= ATOMIC or has_rows(g, source)


def _is_plain_filter(g: Generator, expr: plan.Filter) -> bool:
    used = free(expr.body)
    counts_back = expr.focus.size in used or (expr.reverse and expr.focus.position in used)
    return not counts_back and "number" not in shape(expr.body).sorts and _is_loop_source(g, expr.source)


def passes(g: Generator, expr: plan.Filter, item: Member) -> str:
    """The test of a predicate, whose variables are bound."""
    if isinstance(item, Row) and is_private(g.c, expr.source):
        return g.reads.rejecting(item, lambda: g.test(expr.body))
    return g.test(expr.body)


@EACH.of(plan.Filter, when=_is_plain_filter)
def _filter(g: Generator, expr: plan.Filter, body: Body, stop: str | None) -> None:
    def sift(item: Member) -> None:
        with g.code.block(f"if {passes(g, expr, item)}"):
            body(item)

    g.each(expr.source, iterate(g, expr.focus, expr.body, sift), stop)


def _is_search_below(g: Generator, expr: Any) -> bool:
    if g.watched or (g.recurses and _has_costly_probe(g, expr)):
        return False
    return has_rows(g, expr.source) and _is_plain_filter_or_path(g, as_filter(expr))


def _has_costly_probe(g: Generator, search: Any) -> bool:
    return not (search.loose or cannot_fail(search.probe) or g.is_invariant(search.probe))


def _is_plain_filter_or_path(g: Generator, expr: Expr) -> bool:
    return not isinstance(expr, plan.Filter) or _is_plain_filter(g, expr)


@EACH.of(*_SEARCHES, when=_is_search_below)
def _search_below(g: Generator, expr: Any, body: Body, stop: str | None) -> None:
    """Below one row, there are too few candidates for an index to pay. They still share one probe."""
    with g.scope():
        if _has_costly_probe(g, expr):
            g.bind(var := Var("", shape(expr.probe)), g.evaluate(expr.probe))
            expr = replace(expr, probe=plan.Ref(expr.offset, var))
        g.each(as_filter(expr), body, stop)


def _is_plain_map(g: Generator, expr: plan.Loop) -> bool:
    if expr.focus.size in free(expr.body):
        return False
    if isinstance(expr, plan.Each):
        return _is_loop_source(g, expr.source)
    sorts = shape(expr.body).sorts
    return has_rows(g, expr.source) and (sorts.isdisjoint(NODE) or (sorts <= NODE and keeps_order(expr)))


@EACH.of(plan.Each, plan.Slash, when=_is_plain_map)
def _map(g: Generator, expr: plan.Loop, body: Body, stop: str | None) -> None:
    _sources(g, expr.source, iterate(g, expr.focus, expr.body, lambda _: g.each(expr.body, body, stop)), stop)


def tuples(
    g: Generator,
    expr: tree.Flwor,
    body: Callable[[Expr], None],
    stop: str | None,
    flags: Flags,
    *,
    whole: bool,
) -> None:
    """Write the clauses, and within them the body for the result.

    Unless it must be `whole`, a loop that is not worth inlining counts as part of the result.
    """
    if not expr.clauses:
        for flag in flags or ():
            g.code.add(f"{flag} = True")
        body(expr.result)
        return
    clause, rest = expr.clauses[0], tree.Flwor(expr.offset, expr.clauses[1:], expr.result)
    onward = partial(tuples, g, rest, body, stop, whole=whole)
    if isinstance(clause, plan.Bind):
        with g.scope():
            g.bind(clause.var, g.evaluate(clause.value))
            onward(flags)
    elif isinstance(clause, tree.Where):
        with g.code.block(f"if {g.test(clause.condition)}"):
            onward(flags)
    elif isinstance(clause, plan.ForEach) and (whole or _is_loop_source(g, clause.source)):
        sift = partial(sifted, g, clause.source, rest=rest, flags=flags, onward=onward)
        _sources(g, clause.source, iterate(g, clause.focus, rest, sift), stop)
    elif g.reads.pruned:
        raise TooComplexError  # a closure would not say whether a tuple got past the other clauses
    else:
        body(expr)


def sifted(
    g: Generator, source: Expr, item: Member, rest: tree.Flwor, flags: Flags, onward: Callable[[Flags], None]
) -> None:
    """Write what follows a `for` clause, and reject its node if no tuple with it gets past the `rest`."""

    def passed() -> str:
        onward((*(flags or ()), flag := g.code.new("False")))
        return flag

    may_fail = not all(isinstance(clause, plan.Bind) for clause in rest.clauses)
    if flags is None or not (g.reads.pruned and may_fail and is_private(g.c, source)):
        onward(flags)
    elif isinstance(item, Row):
        g.reads.rejecting(item, passed)
    else:
        raise TooComplexError


def _starts_inline(g: Generator, expr: tree.Flwor) -> bool:
    """Under a pruner, a later `for` might not be inlined, and that would cost the whole loop its function."""
    first = expr.clauses[0] if expr.clauses else None
    is_worthwhile = not isinstance(first, plan.ForEach) or _is_loop_source(g, first.source)
    may_nest = g.reads.pruned and any(isinstance(clause, plan.ForEach) for clause in expr.clauses[1:])
    return is_worthwhile and not may_nest and all(map(is_streaming, expr.clauses))


@EACH.of(tree.Flwor, when=_starts_inline)
def _flwor(g: Generator, expr: tree.Flwor, body: Body, stop: str | None) -> None:
    tuples(g, expr, lambda result: g.each(result, body, stop), stop, (), whole=False)


# Choices and concatenations


@EACH.of(tree.If)
def _if(g: Generator, expr: tree.If, body: Body, stop: str | None) -> None:
    with g.code.block(f"if {g.test(expr.condition)}"):
        _sources(g, expr.then, body, stop)
    with g.code.block("else"):
        _sources(g, expr.otherwise, body, stop)


@EACH.of(tree.Sequence)
def _sequence(g: Generator, expr: tree.Sequence, body: Body, stop: str | None) -> None:
    for part in expr.items:
        if stop is None:
            g.each(part, body)
        else:
            with g.code.block(f"if not {stop}"):
                g.each(part, body, stop)


# A path from an outer row is as cheap to repeat as to keep. Anything else is kept.


def for_columns(node: Any) -> Any:
    """Keep nothing by parent or ancestor: a short span is quick to read again, and a long one is charged."""
    if type(node) is plan.OnceAbove and all(isinstance(one, Var | plan.Axis) for one in inputs(node)):
        node = node.operand
    return map_children(node, for_columns)


@SPAN.of(plan.Once, when=lambda g, expr: not g.reads.pruned and g.is_span(expr.operand))
def _once_span(g: Generator, expr: plan.Once) -> Span:
    return g.span(expr.operand)


@EACH.of(plan.Once, when=lambda g, expr: not g.watched and has_rows(g, expr.operand))
def _once_each(g: Generator, expr: plan.Once, body: Body, stop: str | None) -> None:
    g.each(expr.operand, body, stop)


@LIST.of(plan.Once, when=lambda g, expr: not g.watched and g.is_inline(expr.operand))
def _once(g: Generator, expr: plan.Once) -> str:
    return g.kept(free(expr), lambda: g.items(expr.operand))
