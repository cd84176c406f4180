"""Loops, and the columns that spare them a read for each item.

In `for $p in //person return $p/name`, asking each person for its name costs ten times as much as reading
all the names in one pass over the paths table. So a loop leaves its items in the frame, as a *batch*, and a
path from its variable keeps count of its uses. Once they show that a fair share of the items gets this far,
it reads the whole column, and from then on is a list subscript. A path from a node cannot fail, so reading
it for items that would never have asked changes nothing.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from itertools import chain
from typing import Any, Final, Literal, TypeVar

from ...mvcc.xdm import XNode
from ...storage.pattern import Pattern
from ...storage.tuples import NamedTuple
from ..planner import plan
from ..planner.plan import NODE, Focus, Var
from ..syntax.tree import Expr
from ..values import Item
from .core import Batching, Compiler, length
from .runtime import Frame

BATCH_FROM: Final = 12  # items
_TRIAL_USES: Final = 3
_SPARSEST: Final = 8  # a column is read if at least one item in this many uses it

Reading = Literal["select", "strings", "count"]
Enter = Callable[[Frame, Iterable[Item]], Iterable[tuple[int, Item]]]
_T = TypeVar("_T")


class Lifted(NamedTuple):
    """A path from a variable, as a function of many nodes. Equal paths have equal signatures."""

    var: Var
    signature: Hashable
    read: Callable[[list[XNode]], list[Any]]


def loop(c: Compiler, focus: Focus, source: Expr, sized: bool = False) -> tuple[Enter, int, int]:
    """How to start a loop, and its slots: `for f[position], f[item] in enter(f, items)`.

    Call this after compiling the loop's source, and before its body.
    """
    position, size = c.slot(focus.position), c.slot(focus.size) if sized else 0
    batching = c.loops[focus.item] = Batching(position, c.slot(object()), _family(c, source), {})
    columns, slot = batching.columns, batching.slot
    surely_nodes = focus.item.shape.sorts <= NODE

    def enter(f: Frame, items: Any) -> Iterable[tuple[int, Item]]:
        if size:
            f[size] = length(items)
        if columns:
            worthwhile = type(items) is list and len(items) >= BATCH_FROM
            if worthwhile and (surely_nodes or all(isinstance(item, XNode) for item in items)):
                f[slot] = [items, *[0] * len(columns)]
            else:
                f[slot] = None
        return enumerate(items if f[0].context.deadline is None else f[0].paced(items), 1)

    return enter, position, c.slot(focus.item)


def _family(c: Compiler, source: Expr) -> tuple[Batching, int] | None:
    """The column of an outer loop from which an inner loop's nodes come."""
    while isinstance(source, plan.Filter):
        source = source.source
    lifted = lift(source, "select")
    if lifted and (outer := c.loops.get(lifted.var)) and (index := outer.columns.get(lifted.signature)):
        return outer, index
    return None


def by_column(
    c: Compiler, expr: Expr, reading: Reading, direct: Callable[[Frame], _T]
) -> Callable[[Frame], _T]:
    """`direct`, answered from a column where the expression is a path from a loop's variable."""
    lifted = None if c.unit.watched else lift(expr, reading)
    if lifted is None or (batching := c.loops.get(lifted.var)) is None:
        return direct
    if batching.family is not None:
        direct = _by_family(*batching.family, c.slot(lifted.var), lifted, direct)
    slot, position = batching.slot, batching.position
    index = batching.columns.setdefault(lifted.signature, len(batching.columns) + 1)

    def read(f: Frame) -> _T:
        if (batch := f[slot]) is None:
            return direct(f)
        column = batch[index]
        if type(column) is int:
            if column < _TRIAL_USES or column * _SPARSEST < f[position]:
                batch[index] += 1
                return direct(f)
            column = batch[index] = [None, *lifted.read(batch[0])]
        return column[f[position]]  # type: ignore[no-any-return]

    return read


def _by_family(
    outer: Batching, source: int, item: int, lifted: Lifted, direct: Callable[[Frame], _T]
) -> Callable[[Frame], _T]:
    """In `for $a in A, $b in $a/b`, each inner loop is short, but all the `$b` together make a column."""
    index = outer.columns.setdefault((source, lifted.signature), len(outer.columns) + 1)

    def read(f: Frame) -> _T:
        if (batch := f[outer.slot]) is None or type(batch[source]) is int:
            return direct(f)
        column = batch[index]
        if type(column) is int:
            if column * _SPARSEST < f[outer.position]:
                batch[index] += 1
                return direct(f)
            # The batch keeps these nodes alive, so their ids stay theirs.
            nodes = [*chain.from_iterable(batch[source][1:])]
            column = batch[index] = dict(zip(map(id, nodes), lifted.read(nodes)))
        found: _T | None = column.get(id(f[item]))
        return direct(f) if found is None else found

    return read


def lift(expr: Expr, reading: Reading) -> Lifted | None:
    match expr:
        case plan.Navigate(source=plan.Ref(var=var), pattern=pattern) if var.looping:
            return Lifted(var, (pattern, reading), lambda nodes: read_each(nodes, pattern, reading))
        case plan.Navigate(source=plan.Slice() as source, pattern=pattern) if source.stop == source.start + 1:
            if start := lift(source, "select"):
                signature = start.signature, pattern, reading
                return Lifted(
                    start.var, signature, lambda nodes: _onward(start.read(nodes), pattern, reading)
                )
        case plan.Slice(source=plan.Navigate() as source) if reading != "count":
            # Among descendants, stopping early can save more than a column does.
            near = all(step.axis in ("child", "attribute") for step in source.pattern.steps)
            if near and (whole := lift(source, reading)):
                cut = as_slice(expr)
                part = whole.signature, cut.start, cut.stop
                if reading == "select" and isinstance(source.source, plan.Ref):
                    steps = source.pattern
                    return Lifted(
                        whole.var,
                        part,
                        lambda nodes: nodes[0].select_each(nodes, steps, cut) if nodes else [],
                    )
                return Lifted(whole.var, part, lambda nodes: [found[cut] for found in whole.read(nodes)])
    return None


def as_slice(part: plan.Slice) -> slice:
    if not part.reverse:
        return slice(part.start, part.stop)
    return slice(None if part.stop is None else -part.stop, -part.start or None)


def read_each(nodes: list[XNode], pattern: Pattern, reading: Reading) -> list[Any]:
    if not nodes:
        return []
    first = nodes[0]
    if reading == "count":
        return first.count_each(nodes, pattern)
    return first.select_each(nodes, pattern) if reading == "select" else first.strings_each(nodes, pattern)


def _onward(starts: list[list[XNode]], pattern: Pattern, reading: Reading) -> list[Any]:
    """Go on from a column that has at most one node in each row."""
    found = iter(read_each([start[0] for start in starts if start], pattern, reading))
    nothing: Any = 0 if reading == "count" else []
    return [next(found) if start else nothing for start in starts]
