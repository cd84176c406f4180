"""`order by` and `group by`, the clauses that need all their tuples at once.

The tuples are held as one list for each key and each variable. A list for each tuple would keep the garbage
collector busy.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import chain
from operator import itemgetter
from typing import Any

from ..planner import plan
from ..planner.plan import Var
from ..syntax.tree import Expr, Literal
from ..values import grouping_keys, optional_atom, sort_keys
from ..values.deadline import sliced, sorted_in_slices
from .batches import Output
from .core import Compiler, is_untyped
from .runtime import Frame, Tuples

Table = list[list[Any]]
"""A list for each of a clause's outputs: the keys, and then the variables that go on."""


def outputs_of(clause: plan.Sort | plan.Group, carried: Sequence[Var]) -> tuple[Output, ...]:
    """What the clause needs of each tuple. A sort carries the variables that are used after it."""
    if isinstance(clause, plan.Sort):
        keys = [Output("sort key", key.key) for key in clause.keys]
        values: list[Expr] = [plan.Ref(clause.offset, var) for var in carried]
    else:
        keys = [Output("atom", bind.value) for bind in clause.keys]
        values = [bind.value for bind in clause.gathered]
    return *keys, *[Output("value" if _is_one_item(value) else "items", value) for value in values]


def _is_one_item(value: Expr) -> bool:
    """The list of such a value holds items, and not sequences."""
    return isinstance(value, Literal) or (isinstance(value, plan.Ref) and value.var.looping)


def entry(c: Compiler, output: Output) -> Callable[[Frame], Any]:
    """What one tuple adds to the list of an output."""
    form, expr = output
    if form == "value":
        item = c.value(expr)
        return itemgetter(c.slot(expr.var)) if isinstance(expr, plan.Ref) else lambda f: item(f)[0]
    if form == "items":
        return c.value(expr)
    if form == "atom":
        return c.apply(expr, partial(optional_atom, role="a grouping key"), c.operand(expr))
    # An untyped key sorts as a string, so the nodes' plain strings will do.
    key = c.texts(expr) if is_untyped(expr) else c.operand(expr)
    return c.apply(expr, partial(optional_atom, role="a sort key"), key)


def sorter(c: Compiler, clause: plan.Sort) -> Callable[[Table], Table]:
    """Gives the variables' lists in the order of the keys."""

    def arrange(table: Table) -> Table:
        order: Sequence[int] = range(len(table[0]))
        # Stable sorts from the last key to the first give the order of all the keys together.
        for key, values in reversed(list(zip(clause.keys, table))):
            column = sort_keys(values, key.collation, empty_greatest=key.empty_greatest)
            order = sorted_in_slices(order, column.__getitem__, reverse=key.descending)
        return [list(map(values.__getitem__, sliced(order))) for values in table[len(clause.keys) :]] or [
            [*order]
        ]

    return c.apply(clause, arrange, lambda table: table)


def replay(f: Frame, slots: Sequence[int], table: Table) -> Tuples:
    """Set the slots to each tuple in turn."""
    for row in f[0].paced(zip(*table)):
        for slot, value in zip(slots, row):
            f[slot] = value
        yield None


def dealer(c: Compiler, clause: plan.Group) -> Callable[[Frame, Table], Tuples]:
    """Deals the tuples into groups, and sets the slots to each group in turn."""
    keys = [c.slot(bind.var) for bind in clause.keys]
    gathered = [(c.slot(bind.var), _is_one_item(bind.value)) for bind in clause.gathered]

    def deal(f: Frame, table: Table) -> Tuples:
        identities = list(map(grouping_keys, table, clause.collations))
        groups: dict[object, list[int]] = defaultdict(list)
        for at, identity in zip(
            sliced(range(len(table[0]))), zip(*identities) if len(keys) > 1 else identities[0]
        ):
            groups[identity].append(at)
        values = list(zip(gathered, table[len(keys) :]))
        for members in f[0].paced(groups.values()):
            for slot, column in zip(keys, table):
                f[slot] = [] if (key := column[members[0]]) is None else [key]
            for (slot, are_items), column in values:
                rows: Iterable[Any] = map(column.__getitem__, members)
                f[slot] = list(rows if are_items else chain.from_iterable(rows))
            yield None

    return deal
