"""The first node on each route, which is the kinds and names from the root down to a node.

A path of the summary is a route within one document. So one read for each finds them, however many nodes
there are, and a document whose routes earlier ones have shown needs no read at all.
"""

from __future__ import annotations

from collections.abc import Iterable

from ...storage.labels import END
from ...storage.model import Name
from ...storage.pattern import Pattern
from .node import StoredNode
from .search import scan_path
from .xdm import XNode


def first_on_each_route(documents: Iterable[XNode], pattern: Pattern) -> list[XNode]:
    """Return some of the nodes that a pattern reaches from documents, with the first on each route.

    A document whose reads are observed gives all its nodes.
    """
    found: list[XNode] = []
    numbers: dict[tuple[int, int, Name], int] = {}  # by the parent's route, and the last kind and name
    seen: set[int] = set()
    for document in documents:
        if type(document) is not StoredNode or (tree := document.tree).observer is not None:
            found += document.select(pattern)
            continue
        summary, routes, rows = tree.summary, [0], []
        if not (match := summary.match(0, pattern)).indexed:
            found += document.select(pattern)
            continue
        for path in range(1, max(match.paths, default=0) + 1):
            route = routes[summary.parents[path]], summary.kinds[path], summary.names[path]
            routes.append(numbers.setdefault(route, len(numbers) + 1))
        for path in match.paths:
            if routes[path] not in seen and (row := next(scan_path(tree, path, b"", END, False), None)):
                seen.add(routes[path])
                rows.append(row)
        found += [StoredNode(tree, *row) for row in sorted(rows)]
    return found
