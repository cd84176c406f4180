"""Rules that take FLWOR expressions apart, until each condition is a predicate on the sequence it filters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeGuard

from ...record import replace
from ...syntax import tree
from ...syntax.record import Node, children, walk
from ...syntax.tree import Clause, Expr, Flwor, Where
from .. import plan
from ..analysis import (
    bound_by,
    cannot_fail,
    conjunction,
    conjuncts,
    free,
    is_pure,
    is_ref,
    names_documents,
    shape,
    substitute,
)
from ..plan import Focus, Var
from ..shapes import NUMBER, STRING, UNTYPED_NODE, Shape


def _spliced(flwor: Flwor, start: int, stop: int, *clauses: Clause) -> Flwor:
    return replace(flwor, clauses=(*flwor.clauses[:start], *clauses, *flwor.clauses[stop:]))


def merge_nested(outer: Flwor) -> Expr | None:
    """`for $a in A return for $b in B return R`  ->  `for $a in A for $b in B return R`."""
    inner = outer.result
    if not isinstance(inner, Flwor) or not all(
        isinstance(c, plan.ForEach | plan.Bind | Where) for c in inner.clauses
    ):
        return None
    return Flwor(outer.offset, outer.clauses + inner.clauses, inner.result)


def split_where(flwor: Flwor) -> Expr | None:
    """`where A and B`  ->  `where A where B`."""
    for at, clause in enumerate(flwor.clauses):
        if isinstance(clause, Where) and len(parts := conjuncts(clause.condition)) > 1:
            return _spliced(flwor, at, at + 1, *[Where(part.offset, part) for part in parts])
    return None


def inline_let(flwor: Flwor) -> Expr | None:
    """`let $a := V return count($a)`  ->  `count(V)`, so that V is read only as far as its user needs.

    A plain path goes to all of its users. Any other value goes only to a single user that runs once.
    """
    for at in reversed(range(len(flwor.clauses))):
        if isinstance(let := flwor.clauses[at], plan.Bind):
            rest = replace(flwor, clauses=flwor.clauses[at + 1 :])
            if let.var in free(rest) and _may_inline(let, rest):
                rest = substitute(rest, let.var, let.value)
                return replace(rest, clauses=flwor.clauses[:at] + rest.clauses)
    return None


def _may_inline(let: plan.Bind, rest: Flwor) -> bool:
    if isinstance(let.value, plan.Check):
        return False
    if _is_plain(let.value):
        # An error must not move into a `try`, nor a read into a function that may be called many times.
        return not any(isinstance(n, plan.Attempt | plan.Closure) and let.var in free(n) for n in walk(rest))
    user: Node = rest
    parent = user
    while not isinstance(user, plan.Ref):
        users = [child for child in children(user) if let.var in free(child)]
        if len(users) > 1 or not _runs_once(users[0], user):
            return False
        parent, user = parent if isinstance(user, tree.Sequence) else user, users[0]
    # New nodes would change their order among other new nodes, unless they are only copied.
    return is_pure(let.value) or isinstance(parent, tree.ElementConstructor)


def _is_plain(value: Expr) -> bool:
    """Whether it is as cheap to repeat as to keep."""
    if isinstance(value, plan.Navigate | plan.RootOf):
        return _is_plain(value.source)
    if isinstance(value, tree.Range):
        return _is_plain(value.start) and _is_plain(value.end)
    return names_documents(value) or isinstance(
        value, plan.Ref | plan.GlobalRef | tree.Literal | tree.ContextItem
    )


def _runs_once(child: Node, parent: Node) -> bool:
    """Whether the child is evaluated at most once with its parent, and with the same handling of errors."""
    if isinstance(parent, Flwor):
        parts = children(parent)
        return not any(isinstance(c, plan.ForEach | plan.Windows) for c in parts[: parts.index(child)])
    if isinstance(parent, plan.Loop | plan.Windows):
        return child is parent.source
    return not isinstance(parent, plan.Attempt | plan.Closure)


def raise_where(flwor: Flwor) -> Expr | None:
    """`for $a in A for $b in B where $a/c = "x"`  ->  `for $a in A where $a/c = "x" for $b in B`.

    An earlier condition, or a loop that is empty, may be what keeps a condition from failing. So an equality
    that could fail, as `$a/c = $x` does if $x is a number, stays, and a lenient copy passes those clauses.
    """
    for at, clause in enumerate(flwor.clauses):
        if not isinstance(clause, Where):
            continue
        before, condition = flwor.clauses[:at], clause.condition
        if (place := _highest_place(clause, before, _is_harmless(condition))) < at:
            return _spliced(flwor, place, at + 1, clause, *before[place:])
        worth_a_copy = type(clause) is Where and _is_plain_equality(condition)
        if worth_a_copy and (place := _highest_place(clause, before, True)) < at:
            early = Where(clause.offset, plan.Lenient(condition.offset, condition))
            late = plan.Recheck(clause.offset, condition)
            return _spliced(flwor, place, at + 1, early, *before[place:], late)
    return None


def _highest_place(where: Where, before: Sequence[Clause], harmless: bool) -> int:
    passable = (plan.Bind, plan.Sort, *((plan.ForEach, Where) if harmless else ()))
    place = len(before)
    for at, clause in reversed(list(enumerate(before))):
        if not isinstance(clause, passable) or not free(where).isdisjoint(bound_by(clause)):
            break
        if not any(isinstance(earlier, plan.ForEach) for earlier in before[:at]):
            break  # above the first loop it saves next to nothing
        if not isinstance(clause, Where):
            place = at
    return place


def _is_plain_equality(condition: Expr) -> TypeGuard[tree.GeneralComparison | tree.ValueComparison]:
    return (
        isinstance(condition, tree.GeneralComparison | tree.ValueComparison)
        and condition.operator in ("=", "eq")
        and _is_plain(condition.left)
        and _is_plain(condition.right)
    )


def _is_harmless(condition: Expr) -> bool:
    """Whether it is an equality of texts, which cannot fail."""
    return _is_plain_equality(condition) and all(
        cannot_fail(side)
        and shape(side).sorts <= UNTYPED_NODE | STRING
        and (condition.operator == "=" or shape(side).one)
        for side in (condition.left, condition.right)
    )


def where_as_predicate(flwor: Flwor) -> Expr | None:
    """`for $a in A where $a/b = 1`  ->  `for $a in A[b = 1]`."""
    for at, (loop, where) in enumerate(zip(flwor.clauses, flwor.clauses[1:])):
        if isinstance(loop, plan.ForEach) and isinstance(where, Where) and not loop.allowing_empty:
            item, position, size = loop.focus
            if position not in free(replace(flwor, clauses=flwor.clauses[at + 1 :])):
                focus = Focus(item, Var(position.name, position.shape, True), size)
                source = plan.Filter(where.offset, loop.source, focus, conjunction([where.condition]))
                return _spliced(flwor, at, at + 2, replace(loop, source=source))
    return None


def group_without_members(flwor: Flwor) -> Expr | None:
    """`for $e in S group by $k := K return count($e)`  ->  gather a number for each `$e`, not a node."""
    for at, group in enumerate(flwor.clauses):
        rest = replace(flwor, clauses=flwor.clauses[at + 1 :])
        for bind in group.gathered if isinstance(group, plan.Group) else ():
            if not (isinstance(bind.value, plan.Ref) and bind.value.var.looping):
                continue
            uses = [node for node in walk(rest) for child in children(node) if is_ref(child, bind.var)]
            if all(isinstance(use, plan.Size) for use in uses):
                var = Var(bind.var.name, Shape(NUMBER), rank=bind.var.rank)
                counted = replace(bind, var=var, value=tree.Literal(bind.offset, 1))
                gathered = tuple(counted if other is bind else other for other in group.gathered)  # type: ignore[attr-defined]
                rest = substitute(rest, bind.var, plan.Ref(bind.offset, var))
                return _spliced(rest, 0, 0, *flwor.clauses[:at], replace(group, gathered=gathered))
    return None


def single_loop(flwor: Flwor) -> Expr | None:
    """`for $a in A return R`  ->  `A ! R`, and with no clause left, `R`."""
    match flwor.clauses:
        case ():
            return flwor.result
        case (plan.ForEach(allowing_empty=False) as loop,):
            return plan.Each(flwor.offset, loop.source, loop.focus, flwor.result)
    return None


def identity_map(loop: plan.Each) -> Expr | None:
    """`S ! .`  ->  `S`."""
    return loop.source if is_ref(loop.body, loop.focus.item) else None
