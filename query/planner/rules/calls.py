"""Rules for the library functions that need less than the whole of their argument."""

from __future__ import annotations

from typing import Final

from ....storage.model import DOCUMENT
from ...record import replace
from ...syntax import tree
from ...syntax.tree import Expr
from .. import plan
from ..analysis import free, is_pure, is_ref, library_name, rank, shape
from ..routes import reads_route_of
from ..shapes import ATOMIC, NODE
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


def sample_the_routes(call: plan.LibraryCall) -> Expr | None:
    """`distinct-values(//*/name())`, `max(//*/count(ancestor::*))`  ->  ask one node on each path."""
    match library_name(call), call.arguments:
        case "distinct-values" | "min" | "max", (plan.Each() | plan.Slash() as loop,):
            path = loop.source
        case _:
            return None
    if not isinstance(path, plan.Navigate) or shape(path.source).sorts != {DOCUMENT}:
        return None
    if reads_route_of(loop.body) is not loop.focus.item or not shape(loop.body).sorts <= ATOMIC:
        return None
    samples = plan.RouteSamples(path.offset, path.source, path.pattern)
    return replace(call, arguments=(replace(loop, source=samples),))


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


def identity_as_intersection(exists: plan.Exists) -> Expr | None:
    """`some $x in S satisfies $x is $n`  ->  `exists($n intersect S)`, which hashes S once for a loop."""
    match exists.operand:
        case plan.Filter(source=nodes, focus=focus, body=plan.Truth(operand=test, negate=False) | test):
            pass
        case _:
            return None
    if not isinstance(test, tree.NodeComparison) or test.operator != "is":
        return None
    own, other = (test.left, test.right) if is_ref(test.left, focus.item) else (test.right, test.left)
    is_node = isinstance(other, plan.Ref) and other.var not in focus and other.var.shape.one
    if not (is_node and is_ref(own, focus.item) and shape(other).sorts | shape(nodes).sorts <= NODE):
        return None
    if not is_pure(nodes) or rank(free(nodes)) >= rank(free(other)):
        return None
    return replace(exists, operand=tree.SetOperation(test.offset, ("intersect",), (other, nodes)))


def any_witness(exists: plan.Exists) -> Expr | None:
    """`exists(S ! 1)`, which is what `some` becomes  ->  `exists(S)`."""
    loop = exists.operand
    if isinstance(loop, plan.Each) and isinstance(loop.body, tree.Literal):
        return replace(exists, operand=loop.source)
    return None
