"""Rules that put predicates into forms that stop early, or that an index can answer."""

from __future__ import annotations

from typing import Any, Final, TypeGuard

from ....storage.model import ATTRIBUTE, ELEMENT
from ....storage.pattern import Step, pattern
from ...record import replace
from ...syntax import tree
from ...syntax.tree import Expr
from .. import plan
from ..analysis import (
    MIRRORED,
    cannot_fail,
    conjunction,
    conjuncts,
    free,
    is_positional,
    is_pure,
    is_ref,
    library_name,
    shape,
    substitute,
)
from ..shapes import NUMBER, STRING

_PLAIN: Final = (tree.Literal, plan.Ref, plan.GlobalRef)


def integer_of(expr: Expr) -> int | None:
    """The value of an integer literal, with its sign."""
    if isinstance(expr, tree.Unary) and (value := integer_of(expr.operand)) is not None:
        return -value if expr.negate else value
    return expr.value if isinstance(expr, tree.Literal) and isinstance(expr.value, int) else None


def fixed_positions(predicate: plan.Filter) -> Expr | None:
    """`S[2]`, `S[last()]`, `S[position() = 2 to 4]`, `S[position() < 4]`  ->  a slice, which stops early."""
    offset, source, reverse, focus = predicate.offset, predicate.source, predicate.reverse, predicate.focus
    name, bound = "=", predicate.body
    if isinstance(bound, tree.GeneralComparison | tree.ValueComparison):
        if is_ref(bound.left, focus.position):
            name, bound = bound.operator, bound.right
        elif is_ref(bound.right, focus.position):
            name, bound = MIRRORED[bound.operator], bound.left
    if name in ("=", "eq"):
        match bound:
            case plan.Ref() if bound.var is focus.size:
                return plan.Slice(offset, source, 0, 1, not reverse)
            case tree.Arithmetic(operators=("-",), operands=(size, back)) if is_ref(size, focus.size):
                if (count := integer_of(back)) is not None and count >= 0:
                    return plan.Slice(offset, source, count, count + 1, not reverse)
            case tree.Range() if name == "=" and bound is not predicate.body:
                first, last = integer_of(bound.start), integer_of(bound.end)
                if first is not None and last is not None and 1 <= first <= last:
                    return plan.Slice(offset, source, first - 1, last, reverse)
        known = shape(bound)
        if bound is not predicate.body and known.one and known.sorts == NUMBER:
            return replace(predicate, body=bound)
    if (n := integer_of(bound)) is None or n < 1:
        return None
    if name in ("=", "eq"):
        return plan.Slice(offset, source, n - 1, n, reverse)
    if name in (">", "gt", ">=", "ge"):
        return plan.Slice(offset, source, n if name in (">", "gt") else n - 1, None, reverse)
    if name in ("<=", "le") or (name in ("<", "lt") and n > 1):
        return plan.Slice(offset, source, 0, n if name in ("<=", "le") else n - 1, reverse)
    return None


def constant_predicate(predicate: plan.Filter) -> Expr | None:
    """`S[$n]`  ->  evaluate `$n` once, then take one item, all or none."""
    if not free(predicate.body).isdisjoint(predicate.focus) or not is_pure(predicate.body):
        return None
    return plan.Pick(predicate.offset, predicate.source, predicate.body, predicate.reverse)


def _is_condition(expr: Expr) -> TypeGuard[plan.Filter]:
    return isinstance(expr, plan.Filter) and not is_positional(expr)


def constant_predicate_last(outer: plan.Filter) -> Expr | None:
    """`S[$c > 1][a]`  ->  `S[a][$c > 1]`. `$c > 1` is still tested first, but `[a]` can now use an index."""
    inner = outer.source
    if not isinstance(inner, plan.Pick) or "number" in shape(inner.predicate).sorts:
        return None
    return replace(inner, source=replace(outer, source=inner.source))


def merge_predicates(outer: plan.Filter) -> Expr | None:
    """`S[a][b]`  ->  `S[a and b]`."""
    inner = outer.source
    if not (_is_condition(inner) and _is_condition(outer)):
        return None
    second = outer.body
    if outer.focus.item is not inner.focus.item:
        second = substitute(second, outer.focus.item, plan.Ref(outer.offset, inner.focus.item))
    return replace(inner, body=conjunction(conjuncts(inner.body) + conjuncts(second)))


def flatten_inner_predicate(outer: plan.Filter) -> Expr | None:
    """`S[a[@b = $x]]`  ->  `S[a/@b = $x]`."""
    before = conjuncts(outer.body)
    after = tuple(_flattened(condition) or condition for condition in before)
    return None if after == before else replace(outer, body=conjunction(after))


def _flattened(condition: Expr) -> Expr | None:
    inner = condition.operand if isinstance(condition, plan.Exists) else condition
    if not _is_condition(inner) or not isinstance(inner.source, plan.Navigate):
        return None
    if not isinstance(test := inner.body, tree.GeneralComparison) or test.operator != "=":
        return None
    for key, probe in (test.left, test.right), (test.right, test.left):
        start = key.source if isinstance(key, plan.Navigate) else key
        # The probe is now evaluated even if there is no `a`, so it must be one that cannot fail.
        if is_ref(start, inner.focus.item) and cannot_fail(probe) and inner.focus.item not in free(probe):
            return replace(test, left=substitute(key, inner.focus.item, inner.source), right=probe)
    return None


def merge_equalities(either: tree.Or) -> Expr | None:
    """`@a = "x" or @a = $y`  ->  `@a = ("x", $y)`."""
    keys, probes = set(), []
    for test in either.operands:
        if not isinstance(test, tree.GeneralComparison) or test.operator != "=":
            return None
        start, steps = (
            (test.left.source, test.left.pattern)
            if isinstance(test.left, plan.Navigate)
            else (test.left, None)
        )
        if not isinstance(start, plan.Ref) or not isinstance(test.right, _PLAIN):
            return None
        keys.add((start.var, steps))
        probes.append(test.right)
    first: Any = either.operands[0]
    # With several keys, one could meet a later probe, and fail, before another has met its match.
    if len(keys) > 1 or not (shape(first.left).one or all(shape(p).sorts == STRING for p in probes)):
        return None
    return replace(either.operands[0], right=tree.Sequence(either.offset, tuple(probes)))


def local_name_as_test(predicate: plan.Filter) -> Expr | None:
    """`*[local-name() = "a"]`  ->  `*:a`."""
    source, (test, *rest) = predicate.source, conjuncts(predicate.body)
    if not isinstance(source, plan.Navigate) or is_positional(predicate):
        return None
    match test:
        case tree.GeneralComparison(operator="=") | tree.ValueComparison(operator="eq"):
            call, name = test.left, test.right
        case _:
            return None
    if not (isinstance(call, plan.LibraryCall) and library_name(call) == "local-name"):
        return None
    if not (isinstance(name, tree.Literal) and isinstance(name.value, str)):
        return None
    *before, last = source.pattern.steps
    is_wildcard = last.test.local is None and last.test.kinds in ({ELEMENT}, {ATTRIBUTE})
    if not (is_wildcard and name.value and is_ref(call.arguments[0], predicate.focus.item)):
        return None
    named = replace(source, pattern=pattern(*before, Step(last.axis, last.test._replace(local=name.value))))
    return replace(predicate, source=named, body=conjunction(rest)) if rest else named
