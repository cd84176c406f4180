"""Comparisons that an index answers: the store's values table, or a `JoinIndex` made for this run."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Final

from ...errors import QueryError
from ...mvcc.xdm import XNode
from ...storage.pattern import pattern
from ..planner import plan
from ..planner.analysis import free, index_variables, shape
from ..planner.plan import NODE
from ..planner.scope import focus_on
from ..syntax.record import replace
from ..syntax.tree import Expr
from ..values import Items, Untyped
from .axes import in_order, lineage
from .columns import by_column, loop
from .comparisons import comparison
from .core import COUNT, TEST, VALUE, Compiler, Count, Test, Value, is_untyped
from .join_index import JoinIndex
from .paths import starts
from .runtime import Frame
from .variables import remembered
from .vectors import vectorized

_LOOKUPS_BEFORE_HASHING: Final = 48
_ROWS_PER_LOOKUP: Final = 8  # hashing this many rows takes as long as one lookup
_PLAIN_TEXT: Final = frozenset({str, Untyped})

_Search = Callable[[Frame, Items], tuple[Items, Sequence[int]]]
"""For the probe's atoms: the join's items, and the places of those that match."""

_Matches = Callable[[Frame], tuple[Items, Sequence[int]]]


def _searcher(c: Compiler, join: plan.Join, source: Value) -> _Search:
    enter, position, item = loop(c, join.focus, join.source)
    untyped, operator = is_untyped(join.body), join.operator
    key = c.texts(join.body) if untyped else c.atoms(join.body)
    compare, locate = comparison(c, operator), c.locator(join)

    at_once = None if untyped else vectorized(c, join.body, join.focus)

    def build(f: Frame) -> JoinIndex:
        items = source(f)
        if at_once and (atoms := at_once(f, items)) is not None:
            keys = [[] if atom is None else [atom] for atom in atoms]
        else:
            keys = [key(f) for f[position], f[item] in enter(f, items)]
        return JoinIndex(items, keys, operator, untyped=untyped)

    index_of = remembered(c, index_variables(join), build)

    def search(f: Frame, probes: Items) -> tuple[Items, Sequence[int]]:
        index = index_of(f)
        if (places := index.search(probes)) is None:
            try:
                places = [at for at, atoms in enumerate(f[0].paced(index.atoms())) if compare(atoms, probes)]
            except QueryError as error:
                raise locate(error) from None
        return index.items, places

    return search


def _probing(probe: Value, search: _Search, source: Value, loose: bool) -> _Matches:
    """Evaluate the probe and search for it, with the errors that testing each item would give."""

    def matches(f: Frame) -> tuple[Items, Sequence[int]]:
        try:
            return search(f, probe(f))
        except QueryError:
            items = source(f)
            if items and not loose:
                raise
            return items, range(len(items))

    return matches


def _matches(c: Compiler, expr: plan.Join | plan.IndexLookup) -> _Matches:
    if isinstance(expr, plan.Join):
        source = c.value(expr.source)
        search = _searcher(c, expr, source)
    else:
        source, search = _lookup(c, expr)
    return _probing(c.atoms(expr.probe), search, source, expr.loose)


@VALUE.of(plan.Join, plan.IndexLookup)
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


def _lookup(c: Compiler, expr: plan.IndexLookup) -> tuple[Value, _Search]:
    """The items that the lookup chooses among, and its search."""
    candidates = plan.Navigate(expr.offset, expr.source, expr.pattern, expr.bare)
    origin = starts(c, expr)
    # The fallback starts from a variable, so that the source is compiled only once.
    start = plan.Var("", shape(expr.source)._replace(sorts=shape(expr.source).sorts & NODE))
    slot, below = c.slot(start), replace(candidates, source=plan.Ref(expr.offset, start))
    select, count = c.value(below), c.count(below)

    def source(f: Frame) -> Items:
        f[slot] = origin(f)
        return select(f)

    focus = focus_on(candidates)
    key: Expr = plan.Ref(expr.offset, focus.item)
    if expr.key.steps:
        key = plan.Navigate(expr.offset, key, expr.key)
    join = plan.Join(expr.offset, candidates, focus, key, expr.operator, expr.probe)
    hashed = _searcher(c, join, source)
    find, ordered, one_probe = _finder(expr), shape(expr.source).flat, expr.operator == "eq"

    # In a loop over the starting nodes, a column of keys spares most of them their lookup.
    keys_path = replace(candidates, pattern=pattern(*expr.pattern.steps, *expr.key.steps))
    column: Callable[[Frame], list[str] | None] = by_column(c, keys_path, "strings", lambda f: None)

    def search(f: Frame, probes: Items) -> tuple[Items, Sequence[int]]:
        if not _PLAIN_TEXT.issuperset(map(type, probes)) or (one_probe and len(probes) > 1):
            return hashed(f, probes)
        if (keys := column(f)) is not None and set(keys).isdisjoint(probes):
            return [], ()
        nodes = origin(f)
        if len(nodes) == 1:
            found = find(nodes[0], probes)
        else:
            found = [*chain.from_iterable(find(node, probes) for node in f[0].paced(nodes))]
            found = found if ordered else in_order(found)
        return found, range(len(found))

    if c.unit.watched or not free(expr.probe) - free(expr.source):
        return source, search
    tally = remembered(c, free(expr.source), lambda f: [0, _LOOKUPS_BEFORE_HASHING])

    def search_often(f: Frame, probes: Items) -> tuple[Items, Sequence[int]]:
        """Switch to hashing once the lookups have cost as much as that would."""
        lookups, limit = state = tally(f)
        if lookups >= limit:
            return hashed(f, probes)
        state[0] += 1
        if state[0] == _LOOKUPS_BEFORE_HASHING:
            f[slot] = origin(f)
            state[1] = count(f) // _ROWS_PER_LOOKUP
        return search(f, probes)

    return source, search_often


def _finder(expr: plan.IndexLookup) -> Callable[[XNode, Items], list[XNode]]:
    whole, up = pattern(*expr.pattern.steps, *expr.key.steps), expr.up
    if up is not None:
        return lambda node, values: node.lookup(whole, values, up)

    def above(node: XNode, values: Items) -> list[XNode]:
        """The key is at no fixed depth, so each candidate above a hit is asked for its own."""
        ancestors = {ancestor for hit in node.lookup(whole, values) for ancestor in lineage(hit)}
        candidates = node.select(expr.pattern) if ancestors else []
        return [found for found in candidates if found in ancestors and found.lookup(expr.key, values)]

    return above
