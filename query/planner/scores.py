"""`score` variables, spelt out as expressions that rate the `contains text` in their clause.

    let score $s := A and B              let $s := if (A and B) then avg((score(A), score(B))) else 0
    for $x score $s in //a[A]            for $x in //a[A] let $s := $x ! score(A)
    for $x score $s in //a[A]/b          ... let $s := max($x/ancestor-or-self::a ! score(A))

So a score is worked out apart from the search, and is the same however the items were found.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from ...storage.model import ATTRIBUTE, Name
from ..syntax import tree
from ..syntax.names import FN_URI
from ..syntax.selections import ContainsText, TextScore
from ..syntax.tree import Expr
from .analysis import DOWNWARD


def of_value(expr: Expr) -> Expr:
    """Return the score of `let score`."""
    return _of_condition(expr) or tree.Literal(expr.offset, 0.0)


def of_item(source: Expr) -> Expr:
    """Return the score of the context item, which is one of a source's."""
    return _of_item(source) or tree.Literal(source.offset, 0.0)


def _of_condition(expr: Expr) -> Expr | None:
    match expr:
        case ContainsText():
            return TextScore(expr.offset, expr.subject, expr.selection, expr.ignored)
        case tree.Or():
            return _combined("avg", map(_of_condition, expr.operands))
        case tree.And():
            mean = _combined("avg", map(_of_condition, expr.operands))
            return mean and tree.If(expr.offset, expr, mean, tree.Literal(expr.offset, 0.0))
        case tree.Call(arguments=(operand,)) if expr.name[:2] in ((FN_URI, "boolean"), (FN_URI, "exists")):
            return _of_condition(operand)
        case tree.Quantified():
            each = _of_condition(expr.condition)
            best = each and _best(tree.Flwor(expr.offset, expr.bindings, each))
            return best and tree.If(expr.offset, expr, best, tree.Literal(expr.offset, 0.0))
        case (
            tree.Path(steps=(*before, ContainsText() as last))
            | tree.SimpleMap(operands=(*before, ContainsText() as last))
        ):
            return _best(type(expr)(expr.offset, (*before, of_value(last))))
    each = _of_item(expr)
    return each and _best(tree.SimpleMap(expr.offset, (expr, each)))


def _of_item(source: Expr) -> Expr | None:
    match source:
        case tree.AxisStep():
            return _combined("avg", _of_predicates(source.predicates))
        case tree.Filter():
            return _combined("avg", [_of_item(source.base), *_of_predicates(source.predicates)])
        case tree.Sequence(items=parts) | tree.SetOperation(operands=parts):
            return _combined("max", map(_of_item, parts))
        case tree.Path(steps=steps):
            return _combined("avg", (_of_step(step, steps[at + 1 :]) for at, step in enumerate(steps)))
    return None


def _of_predicates(predicates: Sequence[Expr]) -> list[Expr | None]:
    """The item has passed them, so the rest of an `and`, which may need its position, is not tested."""
    parts = [
        part for each in predicates for part in (each.operands if isinstance(each, tree.And) else [each])
    ]
    return list(map(_of_condition, parts))


def _of_step(step: Expr, later: Sequence[Expr]) -> Expr | None:
    """Return the best score of a step's nodes from which the later steps may have led to the context item."""
    if (own := _of_item(step)) is None or not later:
        return own
    offset, anything = step.offset, tree.KindTest(step.offset, None)
    test = step.test if isinstance(step, tree.AxisStep) else anything
    is_below = all(not isinstance(other, tree.AxisStep) or other.axis in DOWNWARD for other in later)
    way: list[Expr] = [tree.AxisStep(offset, "ancestor-or-self", test)]
    if not is_below:
        way = [tree.AxisStep(offset, "descendant-or-self", anything)]
        way.append(tree.AxisStep(offset, "attribute" if test.kind == ATTRIBUTE else "self", test))
        if any(isinstance(other, tree.AxisStep) and other.axis.endswith("sibling") for other in later):
            way.insert(0, tree.AxisStep(offset, "parent", anything))
    is_node = tree.InstanceOf(offset, tree.ContextItem(offset), tree.SequenceType(offset, anything))
    start = tree.Filter(offset, tree.ContextItem(offset), (is_node,))
    return _best(tree.SimpleMap(offset, (start, *way, own)))


def _best(scores: Expr) -> Expr:
    return _call("max", [tree.Literal(scores.offset, 0.0), scores])


def _combined(function: str, scores: Iterable[Expr | None]) -> Expr | None:
    found = [score for score in scores if score]
    return _call(function, found) if len(found) > 1 else next(iter(found), None)


def _call(function: str, items: list[Expr]) -> Expr:
    offset = items[0].offset
    return tree.Call(offset, Name(FN_URI, function), (tree.Sequence(offset, tuple(items)),), {})
