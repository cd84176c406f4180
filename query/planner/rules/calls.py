"""Rules for the library functions that need less than the whole of their argument."""

from __future__ import annotations

from typing import Final

from ...record import replace
from ...syntax import tree
from ...syntax.tree import Expr
from .. import plan
from ..analysis import library_name, shape
from ..plan import NODE
from .predicates import integer_of

_MEANS_SOME: Final = {(">", 0), ("gt", 0), ("!=", 0), ("ne", 0), (">=", 1), ("ge", 1)}
_MEANS_NONE: Final = {("=", 0), ("eq", 0), ("<", 1), ("lt", 1)}


def count_and_test(call: plan.LibraryCall) -> Expr | None:
    """`count(S)`, `exists(S)`, `empty(S)`, `not(S)`  ->  operators that make no items where they need not."""
    offset = call.offset
    match library_name(call), call.arguments:
        case "count", (operand,):
            return plan.Size(offset, operand)
        case "exists", (operand,):
            return plan.Exists(offset, operand)
        case "empty", (operand,):
            return plan.Truth(offset, plan.Exists(offset, operand), True)
        case "not" | "boolean" as name, (operand,):
            return plan.Truth(offset, operand, name == "not")
    return None


def fixed_subsequence(call: plan.LibraryCall) -> Expr | None:
    """`head(S)`, `tail(S)`, `subsequence(S, 2, 3)`  ->  a slice."""
    name = library_name(call)
    if name in ("head", "tail"):
        return plan.Slice(call.offset, call.arguments[0], *((0, 1) if name == "head" else (1, None)))
    if name != "subsequence":
        return None
    # The bounds are doubles, which hold an integer exactly up to 2**53.
    bounds = [n for bound in call.arguments[1:] if (n := integer_of(bound)) is not None and abs(n) < 2**52]
    if len(bounds) < len(call.arguments) - 1:
        return None
    start, stop = max(bounds[0] - 1, 0), sum(bounds) - 1 if bounds[1:] else None
    return plan.Slice(call.offset, call.arguments[0], start, stop) if stop is None or stop > start else None


def count_as_test(comparison: tree.GeneralComparison | tree.ValueComparison) -> Expr | None:
    """`count(S) > 0`  ->  `exists(S)`."""
    if not isinstance(count := comparison.left, plan.Size):
        return None
    meaning = comparison.operator, integer_of(comparison.right)
    if meaning not in _MEANS_SOME and meaning not in _MEANS_NONE:
        return None
    return plan.Truth(count.offset, plan.Exists(count.offset, count.operand), meaning in _MEANS_NONE)


def fold_truth(truth: plan.Truth) -> Expr | None:
    """`not(not(C))`  ->  `boolean(C)`, and `boolean(a = b)`  ->  `a = b`."""
    inner = truth.operand
    if isinstance(inner, plan.Truth):
        return replace(inner, negate=inner.negate != truth.negate)
    if shape(inner).sorts <= NODE:
        return replace(truth, operand=plan.Exists(inner.offset, inner))
    is_boolean = isinstance(inner, plan.Exists | tree.GeneralComparison | tree.And | tree.Or)
    return inner if is_boolean and not truth.negate else None


def any_witness(exists: plan.Exists) -> Expr | None:
    """`exists(S ! 1)`, which is what `some` becomes  ->  `exists(S)`."""
    loop = exists.operand
    if isinstance(loop, plan.Each) and isinstance(loop.body, tree.Literal):
        return replace(exists, operand=loop.source)
    return None
