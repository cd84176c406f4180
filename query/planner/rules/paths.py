"""Rules that turn a path's steps into few, long patterns."""

from __future__ import annotations

from typing import Final, TypeGuard, cast

from ....storage.model import NAMESPACE
from ....storage.pattern import ANY_NODE, Axis, Step, pattern
from ...record import replace
from ...syntax import tree
from ...syntax.record import children, map_children
from ...syntax.tree import Expr
from .. import plan
from ..analysis import (
    DOWNWARD,
    free,
    is_positional,
    is_pure,
    is_ref,
    is_small,
    library_name,
    names_documents,
    shape,
    substitute,
)
from ..plan import Focus
from ..shapes import NODE

_ANY_DEPTH: Final = Step("descendant-or-self", ANY_NODE)  # what `//` stands for


def downward_step(step: plan.Axis) -> Expr | None:
    """`child::a`  ->  the pattern `a`, which the path summary answers."""
    if step.axis not in DOWNWARD or NAMESPACE in step.test.kinds:
        return None
    return plan.Navigate(step.offset, step.source, pattern(Step(cast(Axis, step.axis), step.test)), step.bare)


def fuse_steps(outer: plan.Navigate) -> Expr | None:
    """The patterns `a`, `descendant-or-self::node()` and `b`  ->  the pattern `a/descendant::b`."""
    inner = outer.source
    if not isinstance(inner, plan.Navigate):
        return None
    before, after = inner.pattern.steps, outer.pattern.steps
    if before[-1] == _ANY_DEPTH and after[0].axis in ("child", "descendant"):
        before, after = before[:-1], (Step("descendant", after[0].test), *after[1:])
    return replace(inner, pattern=pattern(*before, *after))


def inline_global_path(ref: plan.GlobalRef) -> Expr | None:
    """`declare variable $p := //a; $p[@b = $x]`  ->  `//a[@b = $x]`, which an index can answer."""
    variable = ref.variable
    value = variable.value
    if variable.key is not None or variable.optional_key or variable.type is not None or value is None:
        return None
    if isinstance(value, plan.Navigate):
        start = value.source.source if isinstance(value.source, plan.RootOf) else value.source
        may_inline = isinstance(start, tree.ContextItem) or _is_fixed(start)
    else:
        may_inline = library_name(value) == "collection" and _is_fixed(value)
    if not may_inline:
        return None
    return _placed(value, ref.offset) if variable.is_in_library else value


def _placed(expr: Expr, offset: int) -> Expr:
    """An expression with its errors at one place, since its own offsets may count in another module."""
    return replace(map_children(expr, lambda child: _placed(child, offset)), offset=offset)


def _is_fixed(start: Expr) -> bool:
    """Whether it names documents without a variable of the prolog, which could depend on itself."""
    return names_documents(start) and not any(
        isinstance(part, plan.GlobalRef) and part.variable.value is not None for part in children(start)
    )


def step_from_one(path: plan.Slash) -> Expr | None:
    """`$p/f(.)`  ->  `f($p)`, where $p is one node."""
    source, body, (item, position, size) = path.source, shape(path.body), path.focus
    is_node = isinstance(source, plan.Ref) and source.var.looping and source.var.shape.sorts <= NODE
    if not is_node or not free(path.body).isdisjoint((position, size)):
        return None
    return substitute(path.body, item, source) if body.ordered or body.sorts.isdisjoint(NODE) else None


def step_from_all(path: plan.Slash) -> Expr | None:
    """`S/a[b]`  ->  `(S/a)[b]`: one step from all the nodes, if no position depends on where it began."""
    return _rebased(path.body, path.focus, path.source, positions=shape(path.source).one)


def _rebased(steps: Expr, focus: Focus, source: Expr, *, positions: bool) -> Expr | None:
    """The chain of steps and predicates, started from `source` instead of the focus."""
    if isinstance(steps, plan.Navigate | plan.Axis):
        if is_ref(steps.source, focus.item):
            return replace(steps, source=source, bare=False)
    elif isinstance(steps, plan.Filter):
        if not free(steps.body).isdisjoint(focus) or (is_positional(steps) and not positions):
            return None
    elif not (_is_guard(steps) or (positions and isinstance(steps, plan.Slice | plan.Pick))):
        return None
    if isinstance(steps, plan.Pick) and not free(steps.predicate).isdisjoint(focus):
        return None
    rebased = _rebased(steps.source, focus, source, positions=positions)
    return rebased and replace(steps, source=rebased)


def _is_guard(step: Expr) -> TypeGuard[plan.Pick]:
    """Whether it keeps all items or none. The predicates below it may count on not being tested if none."""
    return isinstance(step, plan.Pick) and "number" not in shape(step.predicate).sorts


def split_union(path: plan.Slash) -> Expr | None:
    """`//(a | b)`  ->  `//a | //b`."""
    union, source = path.body, path.source
    if not isinstance(union, tree.SetOperation) or set(union.operators) != {"union"}:
        return None
    if not (isinstance(source, plan.Navigate) and is_small(source) and is_pure(source)):
        return None
    operands = [_rebased(operand, path.focus, source, positions=False) for operand in union.operands]
    return None if None in operands else replace(union, operands=tuple(operands))


def visit_parents_only(path: plan.Slash) -> Expr | None:
    """`//a[b][1]`  ->  `//a[b]/../a[b][1]`, instead of asking every node for its first `a`."""
    source, step = path.source, path.body
    if not isinstance(source, plan.Navigate) or source.pattern.steps[-1] != _ANY_DEPTH:
        return None
    if not free(step).isdisjoint(path.focus[1:]):
        return None
    while isinstance(step, plan.Filter | plan.Slice | plan.Pick):
        if is_small(step) and is_pure(step) and _rebased(step, path.focus, source, positions=False):
            break
        if _is_guard(step):
            return None
        step = step.source
    start = step
    while isinstance(start, plan.Filter | plan.Pick):
        start = start.source
    if not isinstance(start, plan.Navigate) or [s.axis for s in start.pattern.steps] != ["child"]:
        return None
    found = _rebased(step, path.focus, source, positions=False)
    return found and replace(path, source=plan.Axis(path.offset, found, "parent", ANY_NODE))
