"""OptiX's read set: the thesis's nodes and subtrees and, after Böttcher and Türling, what was searched for.

A search is kept as its pattern, not as the paths that it matched, because a concurrent commit can create
a path. Everything is filed under a label, so a changed row finds what it disturbs through its ancestors.
"""

from __future__ import annotations

from typing import Final

from ..mvcc.access import Access, Read
from ..storage import labels
from ..storage.indexes import digest
from ..storage.model import TEXT
from ..storage.pattern import Pattern

MAX_READS: Final = 50_000  # in one document; more are coarsened to subtrees


class ReadSet:
    """An `Observer`."""

    def __init__(self) -> None:
        self.documents: dict[int, DocumentReads] = {}
        self.names: set[str | None] = set()  # None stands for the list of all names

    def read(self, access: Access) -> None:
        reads = self.documents.get(access.tree.document)
        if reads is None:
            reads = self.documents[access.tree.document] = DocumentReads()
        reads.add(access)

    def read_catalog(self, name: str | None) -> None:
        self.names.add(name)


class DocumentReads:
    def __init__(self) -> None:
        self.subtrees: set[bytes] = set()
        self.any_bindings = False  # stands for `bindings` once that has been coarsened
        self._clear()

    def _clear(self) -> None:
        self.nodes: set[bytes] = set()
        self.values: set[bytes] = set()
        self.bindings: set[bytes] = set()  # elements whose declarations were read
        self.text_parents: set[bytes] = set()
        # For each pattern, the searches that covered part of the subtree, or None if one covered it all.
        self.searches: dict[bytes, dict[Pattern, list[Access] | None]] = {}
        self.lookups: dict[bytes, dict[Pattern, set[bytes]]] = {}
        self._searched = 0

    def add(self, access: Access) -> None:
        kind, label, tree = access.kind, access.label, access.tree
        if tree.summary.kinds[access.path] == TEXT:
            self.text_parents.add(labels.parent(label))
        if kind is Read.BINDINGS:
            self.bindings.update(labels.lineage(label))
        elif tree.is_own(label):
            return
        elif kind is Read.NODE:
            self.nodes.add(label)
        elif kind is Read.VALUE:
            self.values.add(label)
        elif kind is Read.SUBTREE:
            self.subtrees.add(label)
        elif kind is Read.LOOKUP:
            digests = self.lookups.setdefault(label, {}).setdefault(access.pattern, set())
            self._searched -= len(digests)
            digests.update(map(digest, access.values))
            self._searched += len(digests)
        else:
            patterns = self.searches.setdefault(label, {})
            if (partial := patterns.setdefault(access.pattern, [])) is not None:
                self._searched += 1
                if kind is Read.SCAN:
                    partial.append(access)
                else:
                    patterns[access.pattern] = None
        if (
            self._searched + len(self.nodes) + len(self.values) + len(self.subtrees) + len(self.bindings)
            > MAX_READS
        ):
            self._coarsen()

    def _coarsen(self) -> None:
        """Replace all reads with a few subtrees that cover them, by lifting the deepest a level at a time."""
        roots = self.subtrees.union(self.nodes, self.values, self.text_parents, self.searches, self.lookups)
        self.any_bindings |= bool(self.bindings)
        self._clear()
        depth = max(map(labels.depth, roots), default=0)
        while len(roots) > MAX_READS // 4 and depth:
            roots = {labels.parent(label) if labels.depth(label) == depth else label for label in roots}
            depth -= 1
        self.subtrees = roots
