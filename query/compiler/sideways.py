"""`following`, `preceding` and the sibling axes, in time that does not grow with the square of the document.

An axis is walked, nearest first, for as long as that is cheap. But a walk to a rare match, a count, or a look
at the far end costs as much as the axis is long. So each use keeps a tally for each *scope*, which is a tree,
or a parent for the siblings. Once the walks have cost more than reading the scope would, it reads the scope:
the nodes that pass the predicate, in document order, by their keys if the predicate has an equality. Each
node's axis is then a part of that list, which a binary search finds.
"""

from __future__ import annotations

import heapq
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import groupby, islice, tee
from operator import methodcaller
from typing import Any, Final

from ...errors import LimitError, QueryError
from ...mvcc.read.node import StoredNode
from ...mvcc.read.xdm import XNode
from ...storage.model import ATTRIBUTE, NAMESPACE
from ...storage.pattern import Step, pattern
from ..nodes.axes import end_of, gatherer, lineage, walker
from ..planner import plan
from ..planner.analysis import REVERSE, conjunction, conjuncts, free, runs_backwards
from ..planner.plan import Var
from ..planner.rules.sideways import equality_of, key_condition, runs_sideways
from ..values import NUMBERS, STRINGS, Item, Items
from ..values.items import MAX_ITEMS
from .core import STREAM, VALUE, Compiler, Stream, Value
from .lock_pruning import is_private, keeping, rejecting
from .runtime import Frame
from .short_cuts import ShortCut
from .variables import remembered

_SHORT_WALK: Final = 16  # nodes; it is not tallied
_WATCHED_BUDGET: Final = 4096  # where reads can conflict, since a count would read the whole scope
_MAX_SCOPES: Final = 1024
_order: Final = methodcaller("order")

_Index = dict[str | None, tuple[list[Any], list[XNode]]]  # places in document order and nodes, by key


class _Scope:
    __slots__ = ("budget", "index")

    def __init__(self, budget: float) -> None:
        self.budget = budget
        self.index: _Index | None = None


class Sideways:
    """One use of an axis, with the predicate of an `AxisFilter` if it has one."""

    def __init__(
        self, c: Compiler, step: plan.Axis, source: Value, predicate: plan.AxisFilter | None
    ) -> None:
        self._source, self._backward = source, step.axis in REVERSE
        self._siblings = step.axis.endswith("sibling")
        self._walk, self._gather = walker(step.axis, step.test), gatherer(step.axis, step.test)
        self._all = pattern(Step("child" if self._siblings else "descendant", step.test))
        self._may_index, self._watched = c.may(ShortCut.AXIS_INDEX), c.unit.watched
        self._keeping = partial(keeping, c)
        self._test = self._steady = self._key = self._probe = None
        fixed: frozenset[Var] = frozenset()
        if predicate is not None:
            item, steady = predicate.focus.item, list(conjuncts(predicate.body))
            self._item = c.slot(item)
            test = c.test(predicate.body)
            self._test = rejecting(test, self._item) if is_private(c, step) else test
            if (keyed := key_condition(steady, item)) and (equality := equality_of(keyed, item)):
                self._key, self._probe = c.atoms(equality.key), c.atoms(equality.probe)
                self._is_general = equality.is_general
                steady.remove(keyed)
            if steady:
                self._steady, fixed = c.test(conjunction(steady)), free(conjunction(steady)) - {item}
        self._scopes: Callable[[Frame], dict[XNode, _Scope]] = remembered(c, fixed, lambda f: {})

    def stream(self, f: Frame, reverse: bool) -> Iterable[XNode]:
        starts, nearest_first = self._source(f), reverse == self._backward
        if len(starts) != 1:
            found = self._gather(starts)
            return self._passing(f, reversed(found) if reverse else found)
        (node,) = starts
        if (parts := self._parts(f, node)) is not None:
            above = self._above(node)
            streams = [map(nodes.__getitem__, span[::-1] if reverse else span) for nodes, span in parts]
            if len(streams) == 1:
                return (near for near in streams[0] if near not in above) if above else streams[0]
            merged = heapq.merge(*streams, key=_order, reverse=reverse)
            return (near for near, _ in groupby(merged) if near not in above)
        if nearest_first:
            return self._passing(f, self._tallied(f, node) if self._may_index else self._walk(node))
        found = self._whole(f, node)
        return self._passing(f, reversed(found) if reverse else found)

    def value(self, f: Frame) -> Items:
        starts = self._source(f)
        if len(starts) != 1:
            return list(self._passing(f, self._gather(starts)))
        if (parts := self._parts(f, starts[0])) is None:
            return list(self._passing(f, self._whole(f, starts[0])))
        found: Items = []
        for nodes, span in parts:
            found += nodes[span.start : span.stop]
        if above := self._above(starts[0]):
            found = [near for near in found if near not in above]
        return found if len(parts) == 1 else starts[0].in_order(found)

    def count(self, f: Frame) -> int:
        starts = self._source(f)
        if len(starts) != 1 or (parts := self._parts(f, starts[0])) is None or len(parts) != 1:
            return len(self.value(f))
        ((nodes, span),) = parts
        places = [(bisect_left(nodes, up.order(), key=_order), up) for up in self._above(starts[0])]
        return len(span) - sum(at in span and nodes[at] == up for at, up in places)

    def _passing(self, f: Frame, nodes: Iterable[XNode]) -> Iterable[XNode]:
        if (test := self._test) is None:
            return nodes
        item = self._item
        return (f[item] for f[item] in f[0].paced(nodes) if test(f))

    def _above(self, node: XNode) -> set[XNode]:
        """The nodes that come before this one and yet do not precede it."""
        return set(lineage(node.parent())) if self._backward and not self._siblings else set()

    def _whole(self, f: Frame, node: XNode) -> list[XNode]:
        found = list(self._walk(node))
        if self._may_index and (len(found) >= _SHORT_WALK or type(node) is not StoredNode):
            self._tally(f, node, max(len(found), _SHORT_WALK))
        return found[::-1] if self._backward else found

    def _tallied(self, f: Frame, node: XNode) -> Iterator[XNode]:
        if type(node) is not StoredNode:  # its walk has no index by which to skip other names
            self._tally(f, node, _SHORT_WALK)
        for count, near in enumerate(self._walk(node), 1):
            if not count % _SHORT_WALK:
                self._tally(f, node, _SHORT_WALK)
            yield near

    def _scope_of(self, node: XNode) -> XNode | None:
        if not self._siblings:
            return node.root()
        return None if node.kind in (ATTRIBUTE, NAMESPACE) else node.parent()

    def _tally(self, f: Frame, node: XNode, cost: int) -> None:
        scopes, top = self._scopes(f), self._scope_of(node)
        if top is None:
            return
        if (scope := scopes.get(top)) is None:
            if len(scopes) >= _MAX_SCOPES:
                scopes.clear()
            scope = scopes[top] = _Scope(self._budget(top))
        scope.budget -= cost

    def _budget(self, top: XNode) -> int:
        if type(top) is not StoredNode:
            return 4 * _SHORT_WALK
        return _WATCHED_BUDGET if self._watched else top.count(self._all)

    def _parts(self, f: Frame, node: XNode) -> list[tuple[list[XNode], range]] | None:
        """For each key of the probe, its nodes and which are on the axis; or None if it must be walked."""
        if not self._may_index or not (scopes := self._scopes(f)):
            return None
        if (top := self._scope_of(node)) is None or (scope := scopes.get(top)) is None or scope.budget >= 0:
            return None
        try:
            keys = [None] if self._probe is None else self._probe(f)
        except QueryError:  # the walk raises it, if it gets that far
            return None
        if self._probe is not None and not self._are_texts(keys):
            return None
        if scope.index is None:
            try:
                scope.index = self._keeping(partial(self._index, top=top))(f)
            except QueryError:  # from a node that no walk may ever test
                scope.budget = float("inf")
                return None
        rows = [scope.index[key] for key in dict.fromkeys(keys) if key in scope.index]
        if self._backward:
            return [(nodes, range(bisect_left(places, node.order()))) for places, nodes in rows]
        end = node.order() if self._siblings else end_of(node)
        return [(nodes, range(bisect_right(places, end), len(nodes))) for places, nodes in rows]

    def _are_texts(self, atoms: Items) -> bool:
        return STRINGS.issuperset(map(type, atoms)) and (self._is_general or len(atoms) < 2)

    def _index(self, f: Frame, top: XNode) -> _Index:
        index: _Index = {}
        for node in f[0].paced(top.select(self._all)):
            keys: Items = [None]
            if self._test is not None:
                f[self._item] = node
                if self._steady is not None and not self._steady(f):
                    continue
                if self._key is not None and not self._are_texts(keys := self._key(f)):
                    raise QueryError("XPTY0004", "a key must be a single value")
            for key in set(keys):
                places, nodes = index.get(key) or index.setdefault(key, ([], []))
                places.append(node.order())
                nodes.append(node)
        return index


@VALUE.of(plan.Prefix)
def _prefix(c: Compiler, expr: plan.Prefix) -> Value:
    source, bound, step = c.stream(expr.source, expr.reverse), c.atoms(expr.bound), -1 if expr.reverse else 1

    def read(f: Frame) -> Items:
        try:
            limits = bound(f)
        except (QueryError, LimitError):  # its user raises it, if there is any item
            limits = []
        is_known = limits and all(type(n) in NUMBERS and -MAX_ITEMS < n < MAX_ITEMS for n in limits)
        return list(islice(source(f), int(max(0, *limits)) + 1 if is_known else None))[::step]

    return read


@STREAM.of(plan.OnceAbove)
def _unkept_stream(c: Compiler, expr: plan.OnceAbove, reverse: bool) -> Stream | None:
    """A reader that stops early should not pay for, or conflict on, all that a sideways axis reaches."""
    return STREAM.translate(c, expr.operand, reverse) if runs_sideways(expr.operand) else None


@STREAM.of(plan.Once)
def _shared_stream(c: Compiler, expr: plan.Once, reverse: bool) -> Stream | None:
    """An invariant axis, of which each user reads what it needs, and the next starts from what was read."""
    if not runs_sideways(expr.operand) or reverse != runs_backwards(expr.operand):
        return None
    stream = c.stream(expr.operand, reverse)
    if c.unit.watched:
        return stream

    def guarded(f: Frame, holder: list[Iterator[Item]]) -> Iterator[Item]:
        try:
            yield from stream(f)
        except (QueryError, LimitError):
            holder.clear()  # the next user must not take the error for the end
            raise

    holder: Callable[[Frame], list[Iterator[Item]]] = remembered(c, free(expr), lambda f: [])

    def read(f: Frame) -> Iterator[Item]:
        kept = holder(f)
        first, own = tee(kept[0] if kept else guarded(f[:], kept))
        kept[:] = [first]
        return own

    return read
