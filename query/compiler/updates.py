"""Update expressions, which add to the run's pending update list, and `copy ... modify`."""

from __future__ import annotations

from collections.abc import Callable

from ...errors import QueryError
from ..nodes.updates import PendingUpdates, copy_for_transform
from ..planner import plan
from ..syntax import tree
from ..syntax.record import Node, walk
from ..syntax.tree import Expr
from ..values import Items
from .constructors import text_part
from .core import VALUE, Compiler, Value
from .runtime import Evaluation, Frame


def _update(c: Compiler, expr: Expr, request: Callable[..., None], first: Value, second: Value) -> Value:
    """`request` takes the pending update list and the operands' values."""
    locate = c.locator(expr)

    def ask(f: Frame) -> Items:
        try:
            request(f[0].updates, first(f), second(f))
        except QueryError as error:
            raise locate(error) from None
        return []

    return ask


@VALUE.of(tree.Insert)
def _insert(c: Compiler, expr: tree.Insert) -> Value:
    def insert(updates: PendingUpdates, source: Items, target: Items) -> None:
        updates.insert(source, expr.position, target)

    return _update(c, expr, insert, c.value(expr.source), c.value(expr.target))


@VALUE.of(tree.Delete)
def _delete(c: Compiler, expr: tree.Delete) -> Value:
    ask = c.apply(expr, PendingUpdates.delete, lambda f: f[0].updates, c.value(expr.target))
    return lambda f: ask(f) or []


@VALUE.of(tree.Replace)
def _replace(c: Compiler, expr: tree.Replace) -> Value:
    return _update(c, expr, PendingUpdates.replace, c.value(expr.target), c.value(expr.replacement))


@VALUE.of(tree.ReplaceValue)
def _replace_value(c: Compiler, expr: tree.ReplaceValue) -> Value:
    return _update(c, expr, PendingUpdates.replace_value, c.value(expr.target), text_part(c, expr.value))


@VALUE.of(tree.Rename)
def _rename(c: Compiler, expr: tree.Rename) -> Value:
    def rename(updates: PendingUpdates, target: Items, name: Items) -> None:
        updates.rename(target, name, expr.namespaces)

    return _update(c, expr, rename, c.value(expr.target), c.value(expr.name))


@VALUE.of(plan.Modify)
def _modify(c: Compiler, expr: plan.Modify) -> Value:
    mode = c.unit.mode
    copies = [
        (
            c.slot(copy.var),
            c.apply(copy, lambda items: [copy_for_transform(items, mode)], c.value(copy.value)),
        )
        for copy in expr.copies
    ]
    modify, result = c.value(expr.modify), c.value(expr.result)

    # A function that is called on the copies may keep what it finds in them, and that is about to change.
    calls = any(_may_call_back(node) for part in (*expr.copies, expr.modify) for node in walk(part))

    def change(f: Frame) -> None:
        run: Evaluation = f[0]
        outer = run.updates
        run.updates = updates = PendingUpdates(mode)
        try:
            modify(f)
        finally:
            run.updates = outer
        updates.finish_transform([f[slot][0] for slot, _ in copies])
        for each in run.family or [run] if calls else ():
            for key in [key for key in each.memory if not isinstance(key, plan.Global)]:
                del each.memory[key]

    changed = c.apply(expr.modify, change, lambda f: f)

    def transform(f: Frame) -> Items:
        for slot, copy in copies:
            f[slot] = copy(f)
        changed(f)
        return result(f)

    return transform


def _may_call_back(node: Node) -> bool:
    """Whether the node may run a function that the statement defines."""
    if isinstance(node, plan.LibraryCall):
        return node.function.impure
    return isinstance(node, plan.DeclaredCall | tree.DynamicCall)
