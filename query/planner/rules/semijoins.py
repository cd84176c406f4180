"""Finds the equalities that a predicate implies, however deeply they are nested in it.

`a[b[@type = T] = V]` holds only for an `a` with some `b/@type = T`, and some `b = V`. The values table can
find the `a`s for either, and when the statement runs it can tell which has fewer.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from ....storage.pattern import Step, pattern
from ...record import replace
from ...syntax import tree
from ...syntax.tree import Expr
from .. import plan
from ..analysis import CARDINALITY_CHECKS, as_filter, free, is_pure, is_range, is_small, library_name, shape
from ..plan import Var
from ..shapes import BOOLEAN, NODE, NUMBER

Steps = tuple[Step, ...]
_Scope = Mapping[Var, Steps | None]
"""For each variable of the predicate: steps from the candidate that reach all its nodes, if any are known."""


def implied_keys(predicate: plan.Filter) -> list[plan.Key]:
    """Return the equalities that each item which passes must meet."""
    return list(_if_true(predicate.body, _inside(predicate.focus, (), {})))


def keys_of_tuples(focus: plan.Focus, rest: tree.Flwor) -> list[plan.Key]:
    """Return the equalities that an item of a `for` must meet, for any of its tuples to pass the clauses."""
    return list(_if_any(replace(rest, result=tree.Sequence(rest.offset, ())), _inside(focus, (), {})))


def plain_key(key: Expr, probe: Expr, *, loose: bool = False) -> Expr:
    """The key without a call that makes no difference to an equality, or if `loose`, only an error."""
    if not isinstance(key, plan.LibraryCall) or len(key.arguments) != 1:
        return key
    name, (argument,) = library_name(key), key.arguments
    is_text = isinstance(probe, tree.Literal) and isinstance(probe.value, str) and probe.value
    return (
        argument
        if name == "data" or (name == "string" and is_text and (loose or shape(argument).one))
        else key
    )


def _inside(focus: plan.Focus, steps: Steps | None, scope: _Scope) -> _Scope:
    return {**scope, focus.item: steps, focus.position: None, focus.size: None}


def _if_true(condition: Expr, scope: _Scope) -> Iterator[plan.Key]:
    match condition:
        case tree.And():
            for operand in condition.operands:
                yield from _if_true(operand, scope)
        case plan.Truth(negate=False) | plan.Lenient():
            yield from _if_true(condition.operand, scope)
        case plan.Exists():
            yield from _if_any(condition.operand, scope)
        case tree.GeneralComparison() | tree.ValueComparison():
            for key, probe in (condition.left, condition.right), (condition.right, condition.left):
                if is_equality := condition.operator in ("=", "eq"):  # `string(()) != "a"` holds
                    key = plain_key(key, probe, loose=True)
                yield from _if_any(key, scope)
                if is_equality and _is_probe(probe, scope) and (steps := _reach(key, scope)) is not None:
                    yield plan.Key(condition.offset, pattern(*steps), probe)
        case _ if shape(condition).sorts <= NODE:
            yield from _if_any(condition, scope)


def _is_probe(probe: Expr, scope: _Scope) -> bool:
    """ "1.0" equals 1, so the table's strings cannot tell what equals a number."""
    is_fixed = scope.keys().isdisjoint(free(probe)) and is_small(probe) and is_pure(probe)
    return is_fixed and not is_range(probe) and not shape(probe).sorts <= NUMBER | BOOLEAN


def _if_any(items: Expr, scope: _Scope) -> Iterator[plan.Key]:
    """Yield the equalities that hold if the expression gives any item."""
    match items:
        case plan.IndexLookup() | plan.Join() | plan.Semijoin():
            yield from _if_any(as_filter(items), scope)
        case plan.Navigate() | plan.Axis() | plan.Slice() | plan.Pick():
            yield from _if_any(items.source, scope)
        case plan.Loop():
            yield from _if_any(items.source, scope)
            inner = _inside(items.focus, _reach(items.source, scope), scope)
            yield from (_if_true if isinstance(items, plan.Filter) else _if_any)(items.body, inner)
        case tree.Flwor():
            for clause in items.clauses:
                if isinstance(clause, plan.ForEach) and not clause.allowing_empty:
                    yield from _if_any(clause.source, scope)
                    scope = _inside(clause.focus, _reach(clause.source, scope), scope)
                elif isinstance(clause, plan.Bind):
                    scope = {**scope, clause.var: _reach(clause.value, scope)}
                elif isinstance(clause, tree.Where):
                    yield from _if_true(clause.condition, scope)
                else:
                    return
            yield from _if_any(items.result, scope)


def _reach(nodes: Expr, scope: _Scope) -> Steps | None:
    """Return steps from the candidate that reach all of the nodes, and maybe more."""
    match nodes:
        case plan.Ref():
            return scope.get(nodes.var)
        case plan.Navigate() | plan.IndexLookup() | plan.Semijoin():
            before = _reach(nodes.source, scope)
            return None if before is None else (*before, *nodes.pattern.steps)
        case plan.Filter() | plan.Join() | plan.Slice() | plan.Pick():
            return _reach(nodes.source, scope)
        case plan.LibraryCall() if library_name(nodes) in CARDINALITY_CHECKS:
            return _reach(nodes.arguments[0], scope)
        case plan.Slash() | plan.Each():
            return _reach(nodes.body, _inside(nodes.focus, _reach(nodes.source, scope), scope))
    return None
