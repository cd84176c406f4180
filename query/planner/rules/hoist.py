"""Loop invariants.

    for $p in P return $p/@a * count(//b)   ->   for $p in P return $p/@a * once(count(//b))
    //e[@n > avg(../e/@n)]                  ->   //e[@n > once for each parent(avg(../e/@n))]

The invariant stays where it is, and is evaluated when it is first reached. So it raises the errors that it
would have raised, under the same `try`, and none if the loop never gets there. An expression that makes
nodes is no invariant, since each evaluation must make its own.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, Final

from ...record import replace
from ...syntax import tree
from ...syntax.record import Node, map_children
from ...syntax.tree import Expr
from .. import plan
from ..analysis import bound_by, free, is_pure, is_range
from ..inputs import fans_out, index_inputs, inputs, pace
from ..plan import Var

_TRIVIAL: Final = (
    plan.Ref,
    plan.GlobalRef,
    plan.RootOf,
    plan.NoFocus,
    tree.Literal,
    tree.ContextItem,
    tree.Placeholder,
)


def hoist_invariants(root: Expr, parameters: Sequence[Var] | None) -> Expr:
    """Wrap in `Once` what a loop would otherwise compute again with the same result.

    `parameters` are given for the body of a function, which counts as a loop over its calls.
    """
    depths: dict[Var, float] = dict.fromkeys(parameters or (), 1)  # how many loops are around each binding
    depth_of = partial(pace, of_variable=depths.__getitem__)

    def visit(node: Node, depth: float) -> Any:
        if depth > 0 and _is_worth_keeping(node) and is_pure(node):
            if (own := depth_of(free(node))) < depth:
                return plan.Once(node.offset, visit(node, own))
            if (own := depth_of(inputs(node))) < depth and fans_out(node):
                return plan.OnceAbove(node.offset, descend(node, own))
        return descend(node, depth)

    def descend(node: Node, depth: float) -> Any:
        if isinstance(node, tree.Flwor):
            clauses = []
            for clause in node.clauses:
                clauses.append(descend(clause, depth))
                depth += isinstance(clause, plan.ForEach | plan.Windows)
            return replace(node, clauses=tuple(clauses), result=visit(node.result, depth))
        if not isinstance(node, plan.Loop | plan.ForEach | plan.Windows):
            depth += isinstance(node, plan.Closure)
            depths.update(dict.fromkeys(bound_by(node), depth))
            return map_children(node, lambda child: visit(child, depth))
        # A join keeps its own index, for as long as its source and its key stay the same.
        outer = depth_of(index_inputs(node)) if isinstance(node, plan.Join) else depth
        source = visit(node.source, outer)
        depths.update(dict.fromkeys(bound_by(node), outer + 1))
        if isinstance(node, plan.Join):
            return replace(
                node, source=source, body=visit(node.body, outer + 1), probe=visit(node.probe, depth)
            )
        if isinstance(node, plan.Loop):
            return replace(node, source=source, body=visit(node.body, depth + 1))
        return map_children(node, lambda child: source if child is node.source else visit(child, depth + 1))

    return visit(root, 0 if parameters is None else 1)  # type: ignore[no-any-return]


def _is_worth_keeping(node: Node) -> bool:
    if isinstance(node, tree.Sequence):
        return not all(isinstance(item, tree.Literal) for item in node.items)
    return isinstance(node, Expr) and not isinstance(node, _TRIVIAL) and not is_range(node)
