"""What an expression's value depends on: its variables, or only the nodes above them.

`../e = "x"` reads the loop's item only to find its parent, and so has one value for all the siblings. Such a
path upwards is a *climb*. It changes less often than the variable that it starts from, so what depends on
it alone is worth keeping or indexing, as an invariant of the loop is.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import lru_cache

from ..syntax.record import Node, children, walk
from ..syntax.tree import Expr
from . import plan
from .analysis import bound_by, library_name
from .plan import Var

Input = Var | Expr
"""A variable, or a climb from one."""


def start_of(node: Node | Var) -> Var | None:
    """Return the variable that it is, or that it climbs from."""
    match node:
        case Var():
            return node
        case plan.Ref():
            return node.var
        case plan.Axis(axis="parent" | "ancestor", source=below) | plan.RootOf(source=below):
            return start_of(below)
        case plan.LibraryCall(arguments=(below,)) if library_name(node) == "root":
            return start_of(below)
    return None


@lru_cache(maxsize=4096)
def inputs(node: Node) -> frozenset[Input]:
    """Return the free variables, with its climbs in place of each that is used for nothing else."""
    if type(node) is plan.Ref:
        return frozenset((node.var,))
    if isinstance(node, Expr) and start_of(node):
        return frozenset((node,))
    return _together(map(inputs, children(node)), bound_by(node))


def index_inputs(join: plan.Join) -> frozenset[Input]:
    """Return the inputs of a join's index."""
    return _together((inputs(join.source), inputs(join.body)), join.focus)


def _together(parts: Iterable[frozenset[Input]], bound: tuple[Var, ...]) -> frozenset[Input]:
    found = frozenset[Input]().union(*parts)
    return frozenset(
        one for one in found if (var := start_of(one)) not in bound and (var is one or var not in found)
    )


def pace(found: Iterable[Input], of_variable: Callable[[Var], float] = lambda var: var.rank) -> float:
    """Return how often the fastest input changes. A climb comes just before its variable."""
    return max(
        (of_variable(var) - (var is not one) / 2 for one in found if (var := start_of(one))), default=0
    )


def fans_out(node: Node) -> bool:
    """Whether it goes down again to many nodes, without which a climb's result is not worth keeping."""
    return any(
        step.axis in ("child", "descendant", "descendant-or-self")
        for part in walk(node)
        if isinstance(part, plan.Navigate | plan.IndexLookup | plan.Semijoin)
        for step in part.pattern.steps
    )
