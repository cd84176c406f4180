"""Variables, the context item, and values that are kept while the variables they depend on stay the same."""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import partial
from operator import is_, itemgetter
from typing import Any, Final, TypeVar

from ...errors import QueryError
from ..planner import plan
from ..planner.analysis import free
from ..planner.inputs import Input, inputs
from ..planner.plan import Var
from ..syntax import tree
from ..values import Items
from .core import COUNT, TEST, TEXTS, VALUE, Compiler, Texts, Value
from .lock_pruning import keeping
from .runtime import Frame

_T = TypeVar("_T")

_MOST_PATHS: Final = 32


@VALUE.of(plan.Ref)
def _ref(c: Compiler, expr: plan.Ref) -> Value:
    slot = c.slot(expr.var)
    return (lambda f: [f[slot]]) if expr.var.looping else itemgetter(slot)


@TEXTS.of(plan.Ref)
def _ref_texts(c: Compiler, expr: plan.Ref) -> Texts | None:
    slot = c.slot(expr.var)
    return (lambda f: [f[slot].string()]) if expr.var.looping else None


@VALUE.of(plan.GlobalRef)
def _global(c: Compiler, expr: plan.GlobalRef) -> Value:
    variable, readers = expr.variable, c.unit.variables
    if (key := variable.key) is not None and variable.type is None and key != ".":
        return lambda f: f[0].given[key]
    return c.apply(expr, lambda f: readers[variable](f), lambda f: f)


@VALUE.of(tree.ContextItem)
def _context_item(c: Compiler, expr: tree.ContextItem) -> Value:
    locate = c.locator(expr)

    def item(f: Frame) -> Items:
        if (node := f[0].item) is None:
            hint = 'Name the document to query, or start the path with doc("name").'
            raise locate(QueryError("XPDY0002", "there is no context item", hint=hint))
        return [node]

    return item


@VALUE.of(plan.NoFocus)
def _no_focus(c: Compiler, expr: plan.NoFocus) -> Value:
    def fail() -> Items:
        raise QueryError("XPDY0002", "there is no context item here", hint="Pass the node in as an argument.")

    return c.apply(expr, fail)


def is_kept(expr: tree.Expr) -> bool:
    """Whether the value is at hand, and may be the same throughout a loop."""
    return type(expr) in (plan.Ref, plan.GlobalRef, plan.Once)


def remembered(
    c: Compiler, found: Collection[Input], compute: Callable[[Frame], _T]
) -> Callable[[Frame], _T]:
    """`compute`, called again only when a variable holds another object, or a climb finds other nodes.

    Values never change, so the same object is the same value. The last result is all that is kept.
    """
    variables, compute = [var for var in found if isinstance(var, Var)], keeping(c, compute)
    if climbs := [c.value(climb) for climb in found if not isinstance(climb, Var)]:
        return _by_climbs(climbs, compute, remembered(c, variables, lambda f: {}))
    slots = list(map(c.slot, variables))

    def constant(f: Frame) -> _T:
        memory: dict[object, _T] = f[0].memory
        if (kept := memory.get(constant)) is None:
            kept = memory[constant] = compute(f)
        return kept

    def dependent(f: Frame) -> _T:
        memory: dict[object, tuple[Any, _T]] = f[0].memory
        now, kept = current(f), memory.get(dependent)
        if kept is None or not (now is kept[0] if len(slots) == 1 else all(map(is_, now, kept[0]))):
            kept = memory[dependent] = now, compute(f)
        return kept[1]

    if not slots:
        return constant
    current = itemgetter(*slots)
    return dependent


def _by_climbs(
    climbs: list[Value], compute: Callable[[Frame], _T], kept_of: Callable[[Frame], dict[int, Any]]
) -> Callable[[Frame], _T]:
    """Keep the last result for each path, since a loop over nested nodes comes back to the outer parents."""

    def climbing(f: Frame) -> _T:
        try:
            above = [climb(f) for climb in climbs]
        except QueryError:  # which `compute` raises, if it gets that far
            return compute(f)
        kept, path = kept_of(f), sum([getattr(nodes[-1], "path", 0) for nodes in above if nodes])
        if (last := kept.get(path)) is None or last[0] != above:
            if len(kept) > _MOST_PATHS:
                kept.clear()
            last = kept[path] = above, compute(f)
        return last[1]

    return climbing


def _once(c: Compiler, expr: plan.Once, form: Callable[..., Callable[[Frame], _T]]) -> Callable[[Frame], _T]:
    return remembered(c, inputs(expr) if type(expr) is plan.OnceAbove else free(expr), form(c, expr.operand))


VALUE[plan.Once] = VALUE[plan.OnceAbove] = partial(_once, form=Compiler.value)
TEST[plan.Once] = TEST[plan.OnceAbove] = partial(_once, form=Compiler.test)
COUNT[plan.Once] = COUNT[plan.OnceAbove] = partial(_once, form=Compiler.count)
TEXTS[plan.Once] = TEXTS[plan.OnceAbove] = partial(_once, form=Compiler.texts)
