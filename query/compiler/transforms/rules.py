"""Rules, and the tables that give a rule's handler for each path of a summary.

A handler is called as `handler(rows, at, out, *parameters)`. It adds its result for row `at` to `out`, and
returns the row from which its caller's loop goes on. A table also looks through handlers that only pass their
children on, as `default return $n/* ! local:f(.)` does: the paths below stand in for such a path, and a
subtree in which nothing is wanted is skipped.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, Final

from ....mvcc.read.subtree import Subtree
from ....storage.model import ELEMENT, Name
from ....storage.pattern import Pattern
from ....storage.summary import Summary
from ....storage.tuples import NamedTuple
from ...planner.analysis import free, has_fixed_depth
from ...planner.plan import Var
from ...syntax.tree import Expr
from ...values import Items, check_length
from ...values.items import MAX_ITEMS
from ..core import Unit
from ..runtime import Evaluation, call_body

_MAX_HANDLERS: Final = 2048  # of one rule
_MAX_TABLES: Final = 20_000
_LEVELS_PER_CALL: Final = 16  # handlers recurse on Python's stack, and this many count as one function call

Table = dict[int, Callable[..., int]]


class Rulebook:
    """What the rules of a statement share: whatever is made from an expression alone, by any key."""

    def __init__(self, unit: Unit, write: Callable[[Rule, Evaluation, int, Name], Handler]) -> None:
        self.unit = unit
        self.write = write
        self._made: dict[object, Any] = {}

    def once(self, key: object, make: Callable[[], Any]) -> Any:
        return self._made[key] if key in self._made else self._made.setdefault(key, make())


class Handler(NamedTuple):
    """A rule's code for one kind and name of node.

    `function` is None if it adds nothing. `passes` is set if that loop is all that it does.
    """

    function: Callable[..., int] | None
    passes: Loop | None = None


class Rule:
    """An expression of one node and of `parameters`. `as_content` asks for pieces rather than items."""

    def __init__(self, book: Rulebook, body: Expr, var: Var, as_content: bool = False) -> None:
        self.book = book
        self.body = body
        self.var = var
        self.as_content = as_content
        self.parameters = tuple(sorted(free(body) - {var}, key=lambda other: (other.rank, other.name)))
        self._handlers: dict[tuple[int, Name], Handler] = {}

    def handler(self, run: Evaluation, kind: int, name: Name) -> Handler:
        if (handler := self._handlers.get((kind, name))) is None:
            if len(self._handlers) >= _MAX_HANDLERS:
                self._handlers.clear()
            handler = self._handlers[kind, name] = self.book.write(self, run, kind, name)
        return handler

    def apply(self, rows: Rows, at: int, parameters: Iterable[Any]) -> Items:
        out: Items = []
        path = rows.paths[at]
        if function := self.handler(rows.run, rows.kinds[path], rows.summary.names[path]).function:
            function(rows, at, out, *parameters)
        return out


class Loop:
    """A rule, applied in document order to the nodes that some patterns reach."""

    def __init__(self, patterns: tuple[Pattern, ...], rule: Rule) -> None:
        self.patterns = patterns
        self.rule = rule
        lengths = {len(pattern.steps) for pattern in patterns}
        self.is_flat = len(lengths) == 1 and all(has_fixed_depth(pattern.steps) for pattern in patterns)

    def paths(self, summary: Summary, start: int) -> list[int]:
        return [*{path for pattern in self.patterns for path in summary.match(start, pattern).paths}]


class Rows(Subtree):
    """A subtree under transformation. `size` counts the nodes copied. Past `limit`, a loop calls `check`."""

    __slots__ = ("known_paths", "limit", "run", "size", "tables")
    known_paths: int
    limit: int
    run: Evaluation
    size: int
    tables: dict[tuple[Loop, int], Table]

    def start(self, run: Evaluation, last: Rows | None) -> None:
        """Get ready for handlers. The last subtree's tables serve again if the summary is the same."""
        self.run, self.size, self.known_paths = run, 0, len(self.summary)
        self.limit = MAX_ITEMS if run.context.deadline is None else -1
        is_same = last is not None and last.summary is self.summary and last.known_paths == self.known_paths
        self.tables = last.tables if last is not None and is_same else {}

    def check(self, out: Items) -> None:
        self.run.context.check_deadline()
        check_length(len(out))

    def table(self, loop: Loop, start: int) -> Table:
        """Make the table for a loop that starts at a node on this path."""
        summary, depths, table = self.summary, self.depths, Table()
        pending, above = [(loop, start)], set()
        while pending:
            inner, origin = pending.pop()
            for path in inner.paths(summary, origin):
                function, passes = inner.rule.handler(self.run, self.kinds[path], summary.names[path])
                if passes and inner.is_flat and passes.is_flat:
                    pending.append((passes, path))
                elif function:
                    is_far = depths[path] // _LEVELS_PER_CALL != depths[start] // _LEVELS_PER_CALL
                    table[path] = partial(_as_call, function) if is_far else function
                    while path != start and path not in above:
                        above.add(path)
                        path = summary.parents[path]
        if table and loop.patterns[0].steps[0].axis != "attribute":
            for path in start, *above.difference(table):
                for child in summary.children(path):
                    if child not in above and self._has_grandchildren(child):
                        table[child] = _skip
        if len(self.tables) >= _MAX_TABLES:
            self.tables.clear()
        self.tables[loop, start] = table
        return table

    def _has_grandchildren(self, path: int) -> bool:
        """Whether it is likely to be quicker to seek past a node than to look at its rows."""
        return any(self.kinds[child] == ELEMENT for child in self.summary.children(path))


def _skip(rows: Rows, at: int, *_: object) -> int:
    return rows.end(at)


def _as_call(function: Callable[..., Any], rows: Rows, *arguments: Any) -> Any:
    return call_body(lambda _: function(rows, *arguments), [rows.run])
