"""Sweeps: one downward path with simple predicates, followed through each document of a collection.

Most documents of a collection give a path a row or two, so a tree, its tables and a node for each step cost
several times what the reads do. A sweep reads the document cache's columns, and makes nothing on the way:

    //unit[@type = "m"]/name[not(@alt)]     stage 1: look "m" up under unit/@type, and go one level up
                                            stage 2: below each, read name, and drop those with an @alt

No read is reported and no own write is seen, so this is only for a view without either.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from itertools import repeat
from operator import itemgetter
from typing import Any, Final

from ...storage import keys
from ...storage.labels import END, parent
from ...storage.model import Name
from ...storage.pattern import Pattern, pattern
from ...storage.tuples import NamedTuple
from ..document_cache import OpenDocument
from ..scan import scan
from ..snapshot import Snapshot
from .node import StoredNode
from .search import Found, label_of
from .tree import Tree

_DOCUMENT: Final[list[Found]] = [(b"", 0, None)]
_FEW_NODES: Final = 3  # more are tested together, by one read below the stage's start
_FEW_PATHS: Final = 32  # for more, a pass over the nodes may be quicker
_ONLY_STR: Final = frozenset({str})
_FIRST: Final = itemgetter(0)
_VALUE: Final = itemgetter(2)


class Test(NamedTuple):
    """Whether the `key` leads from a node to some node, or to one with a probe's value; or the opposite.

    `whole` is the stage's pattern and then the key, which is `up` levels long if that is fixed.
    """

    key: Pattern
    whole: Pattern
    up: int | None
    probe: int | None  # its number
    negate: bool


class Stage(NamedTuple):
    """The nodes that a pattern reaches and that pass all the tests. They are found by the `lead`, if any."""

    pattern: Pattern
    lead: Test | None = None
    tests: tuple[Test, ...] = ()


class StagedPath:
    """Stages, whose patterns and keys all end in elements or attributes, unless a plain one is counted."""

    __slots__ = ("is_plain", "required", "stages")

    def __init__(self, stages: Sequence[Stage]) -> None:
        self.stages = stages
        self.is_plain = len(stages) == 1 and stages[0].lead is None and not stages[0].tests
        self.required = pattern(*(step for stage in stages for step in stage.pattern.steps))


class Sweep:
    """A staged path in a snapshot, with the values of its probes. It is at one document at a time."""

    def __init__(self, snapshot: Snapshot, staged: StagedPath, probes: Sequence[frozenset[str]]) -> None:
        self._snapshot = snapshot
        self._staged = staged
        self._probes = probes
        self._tree: Tree | None = None

    def rows(self, document: OpenDocument) -> list[Found]:
        """Return the staged path's nodes in a document, in order."""
        self._document, self._summary, self._tree = document, document.summary, None
        found = _DOCUMENT
        for stage in self._staged.stages:
            if len(found) == 1:
                found = self._follow(stage, found[0])
            else:
                by_label = {row[0]: row for start in found for row in self._follow(stage, start)}
                found = sorted(by_label.values())
        return found

    def strings(self, document: OpenDocument) -> list[str]:
        """Return the string values of `rows`."""
        rows = self.rows(document)
        if _ONLY_STR.issuperset(map(type, values := list(map(_VALUE, rows)))):
            return values
        return [value if type(value) is str else self._string(label, path) for label, path, value in rows]

    def distinct(self, document: OpenDocument) -> list[str]:
        """Return `strings`, without at least some of the repeats."""
        if not self._staged.is_plain:
            return self.strings(document)
        self._document, self._summary, self._tree = document, document.summary, None
        firsts: list[Found] = []
        for path in document.summary.match(0, self._staged.required).paths:
            column = document.columns.get(path) or document.column(self._snapshot, path)
            by_value = column.by_value() if column else None
            firsts += self._firsts(path) if by_value is None else map(_FIRST, by_value.values())
        return list(map(str, map(_VALUE, sorted(firsts, key=_FIRST))))

    def _firsts(self, path: int) -> Iterable[Found]:
        """Return the first row with each value, on a path that is too long to keep or has long values."""
        tree, key, firsts = self._opened(), self._summary.keys[path], dict[str, bytes]()
        for run, start, stop in tree.paths.slices_backward(key, key + END):
            found, values = run.keys[start:stop][::-1], run.values[start:stop][::-1]
            if None in values:
                values = [tree.string(label_of(k), path) if v is None else v for k, v in zip(found, values)]
            firsts.update(zip(values, found))
        return zip(map(label_of, firsts.values()), repeat(path), firsts)

    def names(self, document: OpenDocument, of_name: Callable[[Name], str]) -> list[str]:
        """Return a function of the name of each of `rows`."""
        wanted = document.summary.match(0, self._staged.required).paths
        texts = {path: of_name(document.summary.names[path]) for path in wanted}
        if not self._staged.is_plain or len(wanted) <= _FEW_PATHS:
            return [texts[row[1]] for row in self.rows(document)]
        found: list[str] = []
        for run, start, stop in scan(self._snapshot.table(document.document, keys.NODES)):
            found += map(texts.__getitem__, filter(wanted.__contains__, run.tags[start:stop]))
        return found

    def _follow(self, stage: Stage, start: Found) -> list[Found]:
        if (lead := stage.lead) is None:
            found = self._reach(start, stage.pattern, None)
        elif lead.up:
            found = self._holders(start, lead)
            if len(found) > 1:
                found = sorted(set(found))
        else:
            found = self._reach(start, lead.whole, lead.probe)
        for test in stage.tests:
            if len(found) > _FEW_NODES and test.up is not None:
                holders = set(map(_FIRST, self._holders(start, test)))
            else:
                nodes = found
                if len(found) > _FEW_NODES:  # only a node with one of all the keys below it can have one
                    reached = self._reach(start, test.whole, test.probe)
                    nodes = [row for row in found if _within(reached, row[0])]
                holders = {row[0] for row in nodes if self._reach(row, test.key, test.probe)}
            found = [row for row in found if (row[0] in holders) is not test.negate]
        return found

    def _holders(self, start: Found, test: Test) -> list[Found]:
        """Return a stage's nodes that have a test's key, in no order and perhaps more than once."""
        found, parents = self._reach(start, test.whole, test.probe, ordered=False), self._summary.parents
        for _ in range(test.up or 0):
            found = [(parent(label), parents[path], None) for label, path, _ in found]
        return found

    def _reach(self, start: Found, steps: Pattern, probe: int | None, *, ordered: bool = True) -> list[Found]:
        """Return the nodes that a pattern reaches from one, or only those with a probe's values."""
        if not steps.steps:
            return [start] if probe is None or self._string(*start[:2]) in self._probes[probe] else []
        below, document = start[0], self._document
        paths = self._summary.match(start[1], steps).paths
        if below and len(paths) > _FEW_PATHS:
            return self._ask_the_tree(start, steps, probe)
        found: list[Found] = []
        for path in paths:
            if (column := document.columns.get(path) or document.column(self._snapshot, path)) is None:
                return self._ask_the_tree(start, steps, probe)
            if probe is None:
                found += _within(column.rows, below)
            elif (by_value := column.by_value()) is None:
                return self._ask_the_tree(start, steps, probe)
            else:
                for value in self._probes[probe]:
                    if rows := by_value.get(value):
                        found += _within(rows, below)
        if ordered and len(found) > 1 and (probe is not None or len(paths) > 1):
            found.sort(key=_FIRST)
        return found

    def _ask_the_tree(self, start: Found, steps: Pattern, probe: int | None) -> list[Found]:
        node = StoredNode(self._opened(), start[0], start[1])
        nodes: list[Any] = node.select(steps) if probe is None else node.lookup(steps, self._probes[probe])
        return [(node.label, node.path, node.value) for node in nodes]

    def _string(self, label: bytes, path: int) -> str:
        document = self._document
        if path and (column := document.columns.get(path) or document.column(self._snapshot, path)):
            value = column.rows[bisect_left(column.rows, label, key=_FIRST)][2]
            if value is not None:
                return str(value)
        return self._opened().string(label, path)

    def _opened(self) -> Tree:
        """Return the document as a tree of this sweep's own, for what its columns cannot answer."""
        if self._tree is None:
            self._tree = Tree("", self._document.document, self._snapshot, self._summary)
        return self._tree


def _within(rows: list[Found], below: bytes) -> list[Found]:
    """Return those of some sorted rows that are in a subtree."""
    if not below:
        return rows
    start = bisect_left(rows, below, key=_FIRST)
    if start == len(rows) or not rows[start][0].startswith(below):
        return []
    return rows[start : bisect_left(rows, below + END, start + 1, key=_FIRST)]
