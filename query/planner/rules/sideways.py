"""Rules for the axes that run across a tree: `following`, `preceding` and the siblings.

Such an axis is as long as the document, so a loop that reads all of it for each node is quadratic.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Final, TypeGuard

from ....storage.tuples import NamedTuple
from ...record import replace
from ...syntax import tree
from ...syntax.tree import Expr
from .. import plan
from ..analysis import (
    MIRRORED,
    conjunction,
    conjuncts,
    focus_on,
    free,
    is_positional,
    is_pure,
    is_ref,
    is_small,
    library_name,
    rank,
    shape,
    substitute,
)
from ..plan import Var
from ..shapes import STRING, UNTYPED_NODE

_TEXTS: Final = UNTYPED_NODE | STRING


class Equality(NamedTuple):
    """`key = probe`. The key is text that depends on an item alone, and the probe does not depend on it."""

    key: Expr
    probe: Expr
    is_general: bool


def is_sideways(expr: Expr) -> TypeGuard[plan.Axis]:
    return isinstance(expr, plan.Axis) and expr.axis.startswith(("preceding", "following"))


def runs_sideways(expr: Expr) -> bool:
    """Whether it is such an axis, or is reached from one by predicates and downward steps."""
    while isinstance(expr, plan.Filter | plan.Navigate | plan.Prefix | plan.Once):
        expr = expr.operand if isinstance(expr, plan.Once) else expr.source
    return is_sideways(expr)


def equality_of(condition: Expr, item: Var) -> Equality | None:
    if isinstance(condition, tree.GeneralComparison | tree.ValueComparison) and condition.operator in (
        "=",
        "eq",
    ):
        for key, probe in (condition.left, condition.right), (condition.right, condition.left):
            if free(key) == {item} and item not in free(probe) and shape(key).sorts <= _TEXTS:
                return Equality(key, probe, condition.operator == "=")
    return None


def key_condition(conditions: Sequence[Expr], item: Var) -> Expr | None:
    """The equality whose probe changes most often, if any changes."""
    keyed = [one for one in conditions if equality_of(one, item) and free(one) != {item}]
    return max(keyed, key=lambda one: rank(free(one) - {item}), default=None)


def filter_an_axis(predicate: plan.Filter) -> Expr | None:
    """`$w/preceding::a[b][@c = $w/@c]`  ->  an `AxisFilter`, which may index `a[b]` by `@c`."""
    source, item = predicate.source, predicate.focus.item
    if not is_sideways(source) or is_positional(predicate):
        return None
    conditions, taken, has_key = conjuncts(predicate.body), 0, False
    for condition in conditions:
        is_steady = rank(free(condition) - {item}) < rank(free(source))
        if not is_pure(condition) or not (is_steady or (not has_key and equality_of(condition, item))):
            break
        taken, has_key = taken + 1, has_key or not is_steady
    if not taken:
        return None
    own = list(conditions[:taken])
    if (keyed := key_condition(own, item)) and (equality := equality_of(keyed, item)):
        probe = tree.Sequence(keyed.offset, (equality.probe,))  # which no later rule turns into a join
        own[own.index(keyed)] = replace(keyed, left=equality.key, right=probe)
    focus = focus_on(source)  # its own, since a `for` clause may share the predicate's
    body = substitute(conjunction(own), item, plan.Ref(predicate.offset, focus.item))
    found = plan.AxisFilter(predicate.offset, source, focus, body, predicate.reverse)
    return (
        replace(predicate, source=found, body=conjunction(conditions[taken:]))
        if conditions[taken:]
        else found
    )


def compare_along_an_axis(test: tree.GeneralComparison) -> Expr | None:
    """`@a = preceding::b/@a`  ->  `exists(preceding::b[@a = $own/@a])`, which stops at the first."""
    if test.operator != "=" or not is_pure(test):
        return None
    for others, own in (test.left, test.right), (test.right, test.left):
        nodes = others.source if isinstance(others, plan.Navigate) else others
        step = nodes.source if isinstance(nodes, plan.Filter) and not is_positional(nodes) else nodes
        may_be_text = not shape(own).sorts.isdisjoint(_TEXTS) and not runs_sideways(own)
        if is_sideways(step) and may_be_text and rank(free(step)) >= rank(free(own)):
            focus = focus_on(nodes)
            item = plan.Ref(test.offset, focus.item)
            key = replace(others, source=item) if isinstance(others, plan.Navigate) else item
            each = replace(test, left=key, right=own)
            return plan.Exists(test.offset, plan.Filter(test.offset, nodes, focus, each))
    return None


def stop_at_a_position(predicate: plan.Filter) -> Expr | None:
    """`following::a[position() <= $n]`  ->  the same test of only the first `$n`."""
    source, focus = predicate.source, predicate.focus
    if isinstance(source, plan.Prefix) or not runs_sideways(source) or focus.size in free(predicate.body):
        return None
    for test in conjuncts(predicate.body):
        if not isinstance(test, tree.GeneralComparison | tree.ValueComparison):
            continue
        for own, operator, bound in (
            (test.left, test.operator, test.right),
            (test.right, MIRRORED[test.operator], test.left),
        ):
            bound = bound.end if isinstance(bound, tree.Range) else bound
            is_limit = is_ref(own, focus.position) and operator in ("=", "eq", "<", "lt", "<=", "le")
            if is_limit and free(bound).isdisjoint(focus) and _may_repeat(bound):
                return replace(predicate, source=plan.Prefix(test.offset, source, bound, predicate.reverse))
    return None


def stop_a_subsequence(call: plan.LibraryCall) -> Expr | None:
    """`subsequence(following::a, $i, $n)`  ->  the same of only the first `$i + $n`."""
    if library_name(call) != "subsequence" or len(call.arguments) != 3:
        return None
    source, *bounds = call.arguments
    if isinstance(source, plan.Prefix) or not runs_sideways(source) or not all(map(_may_repeat, bounds)):
        return None
    end = tree.Arithmetic(call.offset, operands=tuple(bounds), operators=("+",))
    return replace(call, arguments=(plan.Prefix(call.offset, source, end), *bounds))


def _may_repeat(expr: Expr) -> bool:
    return is_pure(expr) and is_small(expr)
