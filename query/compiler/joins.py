"""Comparisons that an index answers: the store's values table, or a `JoinIndex` made for this run."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import chain
from math import inf
from typing import Final

from ...errors import LimitError, QueryError
from ...mvcc.read.xdm import XNode
from ..nodes.axes import in_order
from ..planner import plan
from ..planner.analysis import focus_on, free, shape
from ..planner.inputs import index_inputs, inputs
from ..planner.plan import Var
from ..planner.shapes import ATOMIC, NODE, Shape
from ..syntax import tree
from ..syntax.tree import Expr
from ..values import Items
from .batches import BATCH, LoopBody, Output, batch, items_of
from .comparisons import comparison
from .core import COUNT, TEST, VALUE, Compiler, Count, Test, Unit, Value, is_untyped
from .fuser import Fuser
from .join_index import JoinIndex
from .loops import loop
from .paths import starts
from .runtime import Evaluation, Frame
from .semijoins import PLAIN_TEXT, found_by_value, shares_a_tree
from .variables import remembered

_LOOKUPS_BEFORE_HASHING: Final = 48
_WATCHED_LOOKUPS: Final = 4096
_ROWS_PER_LOOKUP: Final = 8  # hashing this many rows takes as long as one lookup

_Search = Callable[[Frame, Items], tuple[Items, Sequence[int]]]
"""For the probe's atoms: the join's items, and the places of those that match."""

_Matches = Callable[[Frame], tuple[Items, Sequence[int]]]


def _searcher(c: Compiler, join: plan.Join, source: Value) -> _Search:
    enter, position, item = loop(c, join.focus)
    untyped, operator = is_untyped(join.body), join.operator
    key = c.texts(join.body) if untyped else c.atoms(join.body)
    compare, locate = comparison(c, operator), c.locator(join)

    fused = Fuser(
        c, LoopBody(join.focus, join.source, (), (Output("strings" if untyped else "atoms", join.body),))
    )

    def build(f: Frame) -> JoinIndex:
        found = fused.run(f, items := source(f))
        items = items_of(items)
        keys = found[0] if found else [key(f) for f[position], f[item] in enter(f, items)]
        return JoinIndex(items, keys, operator, untyped=untyped)

    index_of = remembered(c, index_inputs(join), build)

    def search(f: Frame, probes: Items) -> tuple[Items, Sequence[int]]:
        index = index_of(f)
        if (places := index.search(probes)) is None:
            try:
                places = [at for at, atoms in enumerate(f[0].paced(index.atoms())) if compare(atoms, probes)]
            except QueryError as error:
                raise locate(error) from None
        return index.items, places

    return search


def _matches(c: Compiler, expr: plan.Join | plan.IndexLookup) -> _Matches:
    """Evaluate the probe and search for it, with the errors that testing each item would give."""
    if isinstance(expr, plan.Join):
        source = batch(c, expr.source) if shape(expr.source).sorts <= NODE else c.value(expr.source)
        search = _searcher(c, expr, source)
    else:
        source, search = _lookup(c, expr)
    probe = c.atoms(expr.probe)

    def matches(f: Frame) -> tuple[Items, Sequence[int]]:
        try:
            return search(f, probe(f))
        except (QueryError, LimitError):
            items = items_of(source(f))
            if items and not expr.loose:
                raise
            return _all_of(items)

    return matches


@VALUE.of(plan.Join, plan.IndexLookup)
def _selected_items(c: Compiler, expr: plan.Join | plan.IndexLookup) -> Value:
    selected = _selected(c, expr)
    return lambda f: items_of(selected(f))


@BATCH.of(plan.IndexLookup)
def _selected(c: Compiler, expr: plan.Join | plan.IndexLookup) -> Value:
    matches = _matches(c, expr)

    def selected(f: Frame) -> Items:
        items, places = matches(f)
        return items if len(places) == len(items) else [items[at] for at in sorted(places)]

    return selected


@COUNT.of(plan.Join, plan.IndexLookup)
def _counted(c: Compiler, expr: plan.Join | plan.IndexLookup) -> Count:
    matches = _matches(c, expr)
    return lambda f: len(matches(f)[1])


@TEST.of(plan.Join, plan.IndexLookup)
def _any(c: Compiler, expr: plan.Join | plan.IndexLookup) -> Test | None:
    if not shape(expr).sorts <= NODE:
        return None
    matches = _matches(c, expr)
    return lambda f: len(matches(f)[1]) > 0


class _Unindexed:
    """A lookup's comparison, done without the values table.

    Most statements never need it, so it is compiled on first use, and therefore has a frame of its own.
    """

    def __init__(self, unit: Unit, lookup: plan.IndexLookup, *, hashed: bool) -> None:
        c, offset = Compiler(unit), lookup.offset
        origin = shape(lookup.source)
        start, probes = Var("", origin._replace(sorts=origin.sorts & NODE)), Var("", Shape(ATOMIC))
        self._start, probe = c.slot(start), c.slot(probes)
        candidates = plan.Navigate(offset, plan.Ref(offset, start), lookup.pattern)
        self.candidates, self.count = batch(c, candidates), c.count(candidates)
        focus = focus_on(candidates)
        key: Expr = plan.Ref(offset, focus.item)
        if lookup.key.steps:
            key = plan.Navigate(offset, key, lookup.key)
        name, value = lookup.operator, plan.Ref(offset, probes)
        if hashed:
            self.search = _searcher(
                c, plan.Join(offset, candidates, focus, key, name, value), self.candidates
            )
        else:
            test = (tree.ValueComparison if name == "eq" else tree.GeneralComparison)(
                offset, name, key, value
            )
            filtered = batch(c, plan.Filter(offset, candidates, focus, test))

            def scan(f: Frame, atoms: Items) -> tuple[Items, Sequence[int]]:
                f[probe] = atoms
                return _all_of(filtered(f))

            self.search = scan
        self._blank = c.blank()

    def frame(self, run: Evaluation, nodes: Items) -> Frame:
        frame = [run, *self._blank]
        frame[self._start] = nodes
        return frame


def _all_of(items: Items) -> tuple[Items, Sequence[int]]:
    return items, range(len(items))


class _Tally:
    """The lookups made from some nodes so far, and how many cost as much as hashing the candidates."""

    def __init__(self, nodes: Items, *, watched: bool) -> None:
        self.nodes = nodes
        self.lookups = 0
        self.break_even: float | None = None  # until the candidates are counted
        self.frame: Frame | None = None
        if shares_a_tree(nodes):  # each probe would be a lookup from each node
            self.break_even = _WATCHED_LOOKUPS if watched else 0
        elif watched:  # hashing would read, and so conflict on, every key
            self.break_even = inf


def _lookup(c: Compiler, expr: plan.IndexLookup) -> tuple[Value, _Search]:
    """The items that the lookup chooses among, and its search."""
    origin, unit, repeated = starts(c, expr), c.unit, bool(free(expr.probe) - inputs(expr.source))
    unindexed = cache(lambda: _Unindexed(unit, expr, hashed=repeated))
    ordered, one_probe = shape(expr.source).flat, expr.operator == "eq"

    def candidates(f: Frame) -> Items:
        found: Items = unindexed().candidates(unindexed().frame(f[0], origin(f)))
        return found

    def look_up(f: Frame, nodes: Items, probes: Items) -> Items | None:
        if not PLAIN_TEXT.issuperset(map(type, probes)) or (one_probe and len(probes) > 1):
            return None
        if not probes:
            return []
        find: Callable[[XNode], Items] = partial(
            found_by_value, candidates=expr.pattern, key=expr.key, values=frozenset(probes)
        )
        if len(nodes) == 1:
            return find(nodes[0])
        if not unit.watched and shares_a_tree(nodes):
            return None
        found = [*chain.from_iterable(items_of(find(node)) for node in f[0].paced(nodes))]
        return found if ordered else in_order(found)

    def search(f: Frame, probes: Items) -> tuple[Items, Sequence[int]]:
        nodes = origin(f)
        if (found := look_up(f, nodes, probes)) is not None:
            return found, range(len(found))
        return unindexed().search(unindexed().frame(f[0], nodes), probes)

    if not repeated:
        return candidates, search
    tally_of = remembered(c, inputs(expr.source), lambda f: _Tally(origin(f), watched=unit.watched))

    def search_often(f: Frame, probes: Items) -> tuple[Items, Sequence[int]]:
        tally = tally_of(f)
        may_look_up = tally.break_even is None or tally.lookups < tally.break_even
        if may_look_up and (found := look_up(f, tally.nodes, probes)) is not None:
            tally.lookups += len(tally.nodes)
            if tally.break_even is None and tally.lookups >= _LOOKUPS_BEFORE_HASHING:
                tally.break_even = unindexed().count(unindexed().frame(f[0], tally.nodes)) // _ROWS_PER_LOOKUP
            return _all_of(found)
        tally.frame = tally.frame or unindexed().frame(f[0], tally.nodes)
        return unindexed().search(tally.frame, probes)

    return candidates, search_often
