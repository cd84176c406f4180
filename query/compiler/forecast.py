"""Refuses a loop as soon as it is bound to pass the limit on items.

    for $i in 1 to 100000, $j in 1 to 100000 return $i * $j

would take many seconds to make the 20 million items that prove it too long. So once a loop has made a
hundredth of that, it works out a *lower bound* on its length from the sizes of its sources, here
100,000 * 100,000 * 1. Where an inner size depends on an outer variable, the sizes are added up, for a bounded
number of steps. Whatever is not known counts as nothing, so a loop that fits is never refused.

A bound is compiled when it is first needed, and a short loop pays nothing for it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Final

from ...errors import QueryError
from ...storage.tuples import NamedTuple
from ..planner import plan
from ..planner.analysis import CONSTRUCTORS, bound_by, free, is_pure, is_range, shape
from ..planner.plan import Var
from ..planner.shapes import ATOMIC, NODE
from ..syntax import tree
from ..syntax.tree import Clause, Expr
from ..values import Items, check_length
from ..values.items import MAX_ITEMS
from .core import Compiler, Count, length
from .runtime import Frame
from .variables import remembered

FORECAST_FROM: Final = MAX_ITEMS // 100
_STEPS: Final = 10_000  # enough for `for $i in 1 to $n, $j in 1 to $i`, which passes the limit at 6,325

_ALWAYS_ONE: Final = (
    *(constructor for constructor in CONSTRUCTORS if constructor is not tree.TextConstructor),
    *(tree.Literal, tree.ContextItem, tree.Concat, tree.StringConstructor, plan.Size),
    *(tree.Or, tree.And, tree.GeneralComparison, tree.Castable, plan.Truth, plan.Exists, plan.Matches),
    *(tree.MapConstructor, tree.SquareArray, tree.CurlyArray, plan.Closure),
)


class Forecast:
    """A lower bound on the items that `result` gives after some clauses or, without one, on their tuples."""

    __slots__ = ("_c", "_clauses", "_compiled", "_result")

    def __init__(self, c: Compiler, clauses: Sequence[Clause], result: Expr | None) -> None:
        self._c = c
        self._clauses = clauses
        self._result = result
        self._compiled: Callable[[Frame, Items | range | None], int] | None = None

    def review(self, f: Frame, made: int, source: Items | range | None = None) -> int:
        """Raise if the loop is too long, or will be. Returns the length at which to review it again.

        `source` is the value of the first clause's source, if the loop has it at hand.
        """
        check_length(made)
        if not f[0].attempts:  # inside `try`, an error may yet end the loop, and the statement go on
            if self._compiled is None:
                self._compiled = self._compile(source is not None)
            check_length(self._compiled(f, source))
        return MAX_ITEMS

    def _compile(self, has_source: bool) -> Callable[[Frame, Items | range | None], int]:
        c, clauses, given = self._c.fork(), list(self._clauses), Var("source")
        if has_source and isinstance(first := clauses[0], plan.ForEach):
            clauses[0] = plan.ForEach(first.offset, first.focus, plan.Ref(first.offset, given))
        bounds = _Bounds(c)
        count, source_slot = bounds.of_clauses(clauses, self._result).count, c.slot(given)
        blank = c.blank()

        def least(f: Frame, source: Items | range | None) -> int:
            copy = f + blank[len(f) - 1 :]
            copy[source_slot], copy[bounds.steps] = source, _STEPS
            try:
                return count(copy)
            except QueryError:  # the loop will raise it in its own time
                return 0

        return least


class _Bound(NamedTuple):
    """Gives at most as many as the items of an expression, and reads only the variables in `uses`."""

    count: Count
    uses: frozenset[Var] = frozenset()


_NOTHING: Final = _Bound(lambda f: 0)
_ONE: Final = _Bound(lambda f: 1)


class _Bounds:
    """Compiles bounds. They evaluate only pure expressions, and only those that the loop itself would."""

    def __init__(self, c: Compiler) -> None:
        self._c = c
        self.steps = c.slot(self)  # the slot of the steps that are left
        self._varying: set[Var] = set()  # bound within the loop
        self._unknown: set[Var] = set()  # of those, the ones whose values are not worked out
        self._filled: set[Var] = set()  # of those, the ones that are never empty

    def of(self, expr: Expr) -> _Bound:
        match expr:
            case tree.Sequence():
                parts = [part for part in map(self.of, expr.items) if part is not _NOTHING]
                uses = frozenset[Var]().union(*[part.uses for part in parts])
                return _Bound(lambda f: sum([part.count(f) for part in parts]), uses) if parts else _NOTHING
            case tree.Flwor():
                return self.of_clauses(expr.clauses, expr.result)
            case plan.Each():
                return self.of_clauses([plan.ForEach(expr.offset, expr.focus, expr.source)], expr.body)
            case plan.Check():
                return self.of(expr.operand)
            case plan.Once():
                inner = self.of(expr.operand)
                if inner in (_NOTHING, _ONE):
                    return inner
                return _Bound(remembered(self._c, inner.uses, inner.count), inner.uses)
        is_filled = self._is_filled(expr)
        if self._may_evaluate(expr) and not (is_filled and shape(expr).one):
            return _Bound(self._c.count(expr), free(expr))
        return _ONE if is_filled else _NOTHING

    def of_clauses(self, clauses: Sequence[Clause], result: Expr | None) -> _Bound:
        if not all(isinstance(c, plan.ForEach | plan.Bind | plan.Counter | plan.Sort) for c in clauses):
            return _NOTHING  # `where`, a group or a window may leave any number of tuples
        for clause in clauses:
            variables = bound_by(clause)
            if isinstance(clause, plan.Bind):
                is_known = self._may_evaluate(clause.value)
                self._filled.update(variables if self._is_filled(clause.value) else ())
            elif isinstance(clause, plan.ForEach):
                is_known = not clause.allowing_empty and self._may_evaluate(clause.source)
            else:
                is_known = False
            self._varying.update(variables)
            self._unknown.update(() if is_known else variables)
        bound = _ONE if result is None else self.of(result)
        for clause in reversed(clauses):
            is_used = not bound.uses.isdisjoint(bound_by(clause))
            if isinstance(clause, plan.ForEach) and bound is not _NOTHING:
                bound = self._sum(clause, bound) if is_used else _product(self.of(clause.source), bound)
            elif isinstance(clause, plan.Bind) and is_used:
                bound = self._let(clause, bound)
        return bound

    def _let(self, clause: plan.Bind, rest: _Bound) -> _Bound:
        slot, value = self._c.slot(clause.var), self._c.value(clause.value)

        def count(f: Frame) -> int:
            f[slot] = value(f)
            return rest.count(f)

        return _Bound(count, rest.uses - {clause.var} | free(clause.value))

    def _sum(self, clause: plan.ForEach, rest: _Bound) -> _Bound:
        source, steps = self._c.sequence(clause.source), self.steps
        item, position, size = map(self._c.slot, clause.focus)

        def count(f: Frame) -> int:
            items, total = source(f), 0
            f[size] = length(items)
            for f[position], f[item] in enumerate(f[0].paced(items), 1):  # noqa: B020
                total += rest.count(f)
                f[steps] -= 1
                if total > MAX_ITEMS or f[steps] <= 0:
                    break
            return total

        return _Bound(count, rest.uses.difference(clause.focus) | free(clause.source))

    def _may_evaluate(self, expr: Expr) -> bool:
        """What varies within the loop is evaluated at each step, so it must be cheap too."""
        if not is_pure(expr) or not self._unknown.isdisjoint(free(expr)):
            return False
        return self._varying.isdisjoint(free(expr)) or _is_cheap(expr)

    def _is_filled(self, expr: Expr) -> bool:
        """Whether it gives at least one item, or else an error."""
        match expr:
            case plan.Ref():
                return expr.var.looping or expr.var in self._filled
            case plan.Once() | plan.Check():
                return self._is_filled(expr.operand)
            case tree.Sequence():
                return any(map(self._is_filled, expr.items))
            case tree.If():
                return self._is_filled(expr.then) and self._is_filled(expr.otherwise)
            case tree.Arithmetic():  # an empty array would make the result empty
                return all(
                    self._is_filled(one) and shape(one).sorts <= ATOMIC | NODE for one in expr.operands
                )
            case plan.LibraryCall() | plan.DeclaredCall():
                return not expr.function.result.allows_empty
        return isinstance(expr, _ALWAYS_ONE)


def _is_cheap(expr: Expr) -> bool:
    if isinstance(expr, plan.Once):
        return _is_cheap(expr.operand)
    return is_range(expr) or isinstance(expr, plan.Ref | plan.Navigate)


def _product(outer: _Bound, inner: _Bound) -> _Bound:
    if outer is _NOTHING:
        return _NOTHING
    return _Bound(lambda f: (times := outer.count(f)) and times * inner.count(f), outer.uses | inner.uses)
