"""Chooses a predicate's access path by cost: the most selective of its equalities, or else a scan."""

from __future__ import annotations

from collections.abc import Callable
from itertools import chain
from typing import Any, Final

from ...errors import LimitError, QueryError
from ...mvcc.read.lookup import holders, lookup_cost, scan_cost
from ...mvcc.read.node import StoredNode
from ...mvcc.read.xdm import XNode
from ...storage.pattern import Pattern, pattern
from ...storage.tuples import NamedTuple
from ..nodes.axes import in_order
from ..planner import plan
from ..planner.analysis import as_filter
from ..planner.plan import Var
from ..planner.shapes import NODE, Shape
from ..record import replace
from ..values import Items, Untyped
from .batches import BATCH, BATCH_FROM, Columns, batch, items_of
from .core import VALUE, Compiler, Value
from .paths import starts
from .runtime import Frame

PLAIN_TEXT: Final = frozenset({str, Untyped})
_FEW_HITS: Final = 16  # for which no other equality is counted
_FIRST_COUNT: Final = 256  # rows; the limit grows until some equality has fewer
_GROWTH: Final = 16


class _Choice(NamedTuple):
    key: Pattern
    whole: Pattern
    values: frozenset[str]


def found_by_value(start: XNode, candidates: Pattern, key: Pattern, values: frozenset[str]) -> Any:
    """The candidates from which the key reaches one of the values, as a batch."""
    if isinstance(start, StoredNode) and (found := holders(start, candidates, key, values)) is not None:
        return Columns([found]) if len(found.keys) >= BATCH_FROM else found.nodes()
    return [node for node in start.select(candidates) if not values.isdisjoint(node.strings(key))]


def shares_a_tree(nodes: Items) -> bool:
    """Whether there are many nodes to a tree, for which one pass over a column beats a lookup from each."""
    return len(nodes) >= BATCH_FROM and len({getattr(node, "tree", None) for node in nodes}) * 2 < len(nodes)


def _cheapest(start: StoredNode, candidates: Pattern, choices: list[_Choice]) -> _Choice | None:
    """Return the equality with the fewest hits, unless there are fewer candidates.

    All are counted up to one limit, which grows, so choosing costs no more than a few times the cheapest.
    A lookup conflicts less than a scan, so a transaction whose reads are watched takes it at any cost.
    """
    most = _FIRST_COUNT
    while choices:
        costs = {}
        for choice in choices:
            if (cost := lookup_cost(start, choice.whole, choice.values, most)) is not None:
                if cost <= _FEW_HITS:
                    return choice
                costs[choice] = cost
        choices = sorted(costs, key=costs.__getitem__)
        limit = min(most, *costs.values(), most)
        if start.tree.observer is None and scan_cost(start, candidates, limit) < limit:
            break
        if choices and costs[choices[0]] <= most:
            return choices[0]
        most *= _GROWTH
    return None


@BATCH.of(plan.Semijoin)
def _candidates(c: Compiler, expr: plan.Semijoin) -> Callable[[Frame], Any]:
    origin, steps = starts(c, expr), expr.pattern
    keys = [(key.pattern, pattern(*steps.steps, *key.pattern.steps), c.atoms(key.probe)) for key in expr.keys]
    given = Var("", Shape(NODE, ordered=True))
    slot, scan = c.slot(given), batch(c, as_filter(replace(expr, source=plan.Ref(expr.offset, given))))

    def choices_of(f: Frame) -> list[_Choice]:
        choices = []
        for key, whole, probe in keys:
            try:
                values = probe(f)
            except (QueryError, LimitError):
                continue  # the predicate raises it, if it gets that far
            if PLAIN_TEXT.issuperset(map(type, values)):
                choices.append(_Choice(key, whole, frozenset(values)))
        return choices

    def search(f: Frame, start: XNode, choices: list[_Choice]) -> Any:
        if isinstance(start, StoredNode) and (choice := _cheapest(start, steps, choices)):
            return found_by_value(start, steps, choice.key, choice.values)
        f[slot] = [start]
        return scan(f)

    def candidates(f: Frame) -> Any:
        if not (nodes := origin(f)):
            return nodes
        if len(nodes) == 1:
            return search(f, nodes[0], choices_of(f))
        if not c.unit.watched and shares_a_tree(nodes):
            f[slot] = in_order(nodes)
            return scan(f)
        choices = choices_of(f)
        return in_order(chain.from_iterable(items_of(search(f, node, choices)) for node in f[0].paced(nodes)))

    return candidates


@VALUE.of(plan.Semijoin)
def _candidate_nodes(c: Compiler, expr: plan.Semijoin) -> Value:
    candidates = _candidates(c, expr)
    return lambda f: items_of(candidates(f))
