"""Copying and writing stored elements in the store's own form, as paths and values.

Most copies are only written out, which from this form takes no Python step for each node.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter
from typing import Any, Final

from ...storage.labels import ATTRIBUTES, END
from ...storage.markup import declaration, escape_text, write_rows
from ...storage.model import ELEMENT, NAMESPACE, TEXT, Fragment, Name
from ...storage.pattern import ATTRIBUTES as ALL_ATTRIBUTES
from ...storage.summary import Summary
from ..table import Table
from .access import Read
from .node import StoredNode, report_returned

_BATCH_ROWS: Final = 2048


class Excerpt:
    """The rows leave out the root's own declarations, since `bindings` has all that are in scope there."""

    __slots__ = ("bindings", "paths", "summary", "values")

    def __init__(
        self, summary: Summary, paths: list[int], values: list[str], bindings: dict[str, str]
    ) -> None:
        self.summary = summary
        self.paths = paths
        self.values = values
        self.bindings = bindings

    def __len__(self) -> int:
        return len(self.paths)

    def fragment(self) -> Fragment:
        kinds, names, depths = self.summary.kinds, self.summary.names, self.summary.depths
        top = depths[self.paths[0]]
        rows = [(depths[path] - top, kinds[path], names[path], v) for path, v in zip(self.paths, self.values)]
        rows[1:1] = [(1, NAMESPACE, Name("", prefix), uri) for prefix, uri in self.bindings.items()]
        return rows

    def string(self) -> str:
        kinds = self.summary.kinds
        return "".join([value for path, value in zip(self.paths, self.values) if kinds[path] == TEXT])

    def markup(self) -> str:
        summary, root = self.summary, self.paths[0]
        text = "".join(write_rows(summary, [(self.paths, self.values)], summary.depths[root]))
        if not self.bindings:
            return text
        at = len(str(summary.names[root])) + 1
        return text[:at] + "".join(map(declaration, self.bindings, self.bindings.values())) + text[at:]


def copy_of(element: StoredNode) -> Excerpt | Fragment:
    """Return a copy of an element. It is a fragment if notes may give some text its CDATA sections."""
    tree, low, high = element.tree, element.label + ATTRIBUTES, element.label + END
    if tree.notes.first_key(low, high) is not None:
        return element.fragment()
    if tree.observer is not None:
        element.report(Read.SUBTREE)
    paths, values = [element.path], [""]
    for run, start, stop in tree.nodes.slices(low, high):
        paths += run.tags[start:stop]
        values += run.values[start:stop]
    needs_bindings = tree.summary.declaring or tree.observer is not None
    return Excerpt(tree.summary, paths, values, element.namespaces() if needs_bindings else {})


def markup_of_all(nodes: Sequence[Any]) -> str:
    """Return the nodes as XML, end to end. Stored elements at one depth are written as one batch of rows."""
    first = nodes[0]
    if set(map(type, nodes)) != {StoredNode}:
        return "".join(first.markups(nodes))
    if first.kind == TEXT and None not in (values := list(map(_unreported_text, nodes))):
        return escape_text("".join(values))
    if len(set(map(attrgetter("tree"), nodes))) > 1:
        return "".join(first.markups(nodes))
    tree, summary, paths = first.tree, first.tree.summary, set(map(attrgetter("path"), nodes))
    depth = summary.depths[first.path]
    are_alike = all(summary.kinds[path] == ELEMENT and summary.depths[path] == depth for path in paths)
    if not are_alike or summary.declaring:
        return "".join(first.markups(nodes))
    if tree.observer is not None:
        report_returned(nodes)
    if len(paths) == 1 and not summary.match(first.path, ALL_ATTRIBUTES).paths:
        texts = list(map(attrgetter("value"), nodes))
        if all(texts):  # each has its one text included, so nothing is left to read
            name = summary.names[first.path]
            return (
                f"<{name}>" + escape_text("\0".join(texts)).replace("\0", f"</{name}><{name}>") + f"</{name}>"
            )
    return "".join(write_rows(summary, _batches(tree.nodes, map(attrgetter("label"), nodes)), depth))


def _unreported_text(node: StoredNode) -> Any:
    """Return a text node's value, or None for another kind of node or a read that must be reported."""
    tree = node.tree
    if tree.observer is not None or tree.summary.kinds[node.path] != TEXT:
        return None
    return tree.string(node.label, node.path) if node.value is None else node.value


def _batches(table: Table, labels: Iterable[bytes]) -> Iterator[tuple[list[int], list[str]]]:
    """Yield the rows of subtrees. The next is mostly in the run of the last."""
    paths: list[int] = []
    values: list[str] = []
    run = None
    for low in labels:
        high = low + END
        while low < high:
            if run is None or not run.low <= low < run.high:
                run = table.run(low)
            start = bisect_left(run.keys, low)
            stop = bisect_left(run.keys, high, start)
            paths += run.tags[start:stop]
            values += run.values[start:stop]
            low = run.high
            if len(paths) >= _BATCH_ROWS:
                yield paths, values
                paths, values = [], []
    yield paths, values
