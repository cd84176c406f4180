"""Everything that one transaction sees: a snapshot, and its own writes on top."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import count
from typing import Any, Final

from ..errors import NotFoundError, UsageError
from ..storage.model import ELEMENT
from .access import Observer
from .editor import Editor
from .edits import Edit, Op
from .snapshot import Snapshot
from .staging import Staged
from .store import Store
from .stored import StoredNode
from .tree import Tree

Edits = dict[str, list[tuple[Op, bytes, Any]]]  # by document

_numbers: Final = count(1)


class View:
    """Implements `Documents`. `version` rises whenever nodes read earlier may be out of date."""

    def __init__(self, store: Store, snapshot: Snapshot, observer: Observer | None) -> None:
        self.store = store
        self.snapshot = snapshot
        self.observer = observer
        self.version = 0
        self.editors: dict[str, Editor] = {}
        self.replaced: dict[str, Staged | None] = {}  # loaded or, with None, dropped
        self.overwrites = False  # if all it does is load, it can take its place after any commit
        self.number = next(_numbers)
        self._trees: dict[str, Tree] = {}

    @property
    def has_writes(self) -> bool:
        return bool(self.editors or self.replaced)

    def stop_observing(self) -> None:
        self.observer = None
        for tree in self._trees.values():
            tree.observer = None

    def documents(self) -> list[str]:
        if self.observer is not None:
            self.observer.read_catalog(None)
        names = {key.decode() for key, _, _ in self.snapshot.catalog().rows()} - self.replaced.keys()
        return sorted(names.union(name for name, staged in self.replaced.items() if staged))

    def has(self, name: str) -> bool:
        if name in self.replaced:
            return self.replaced[name] is not None
        if self.observer is not None:
            self.observer.read_catalog(name)
        return name in self._trees or self.stored_id(name) is not None

    def document(self, name: str) -> StoredNode | None:
        if not self.has(name):
            return None
        return StoredNode(self._trees.get(name) or self._open(name), b"", 0)

    def stored_id(self, name: str) -> int | None:
        """The id of the document that has this name in the snapshot."""
        row = self.snapshot.catalog().get(name.encode())
        return row[0] if row else None

    def replace(self, name: str, staged: Staged | None) -> None:
        """Load a document under a name or, given None, drop it."""
        self.version += 1
        self._trees.pop(name, None)
        self.editors.pop(name, None)
        if staged is None and self.stored_id(name) is None:
            del self.replaced[name]
        else:
            self.replaced[name] = staged

    def group(self, edits: Iterable[Edit]) -> Edits:
        """A statement's edits by document. Refuses nodes that are not this view's."""
        grouped: Edits = {}
        for op, target, argument in edits:
            assert isinstance(target, StoredNode)
            if self._trees.get(target.tree.name) is not target.tree:
                raise UsageError(
                    "a node can be changed only by the transaction that read it; find it again in this one"
                )
            grouped.setdefault(target.tree.name, []).append((op, target.label, argument))
        return grouped

    def apply(self, grouped: Edits) -> None:
        for name, edits in grouped.items():
            self.version += 1
            if name not in self.editors:
                self.editors[name] = Editor(self._trees[name], self.snapshot.horizon)
            self.editors[name].apply(edits)

    def settled(self, name: str, newest: Snapshot, disturbed: bool) -> tuple[Editor, dict[bytes, bytes]]:
        """A document's edits as they apply to a newer snapshot, and the labels that this moves.

        The rows already worked out still hold unless a commit in between `disturbed` their part of
        the tree, or took the ids of their new paths.
        """
        editor = self.editors[name]
        tree, known = editor.tree, editor.rows.known_paths
        if name in self.replaced or not (disturbed or len(tree.summary) > known):
            return editor, {}
        summary = self.store.summary(newest, tree.document)
        if not disturbed and len(summary) == known:
            return editor, {}
        again = Editor(Tree(name, tree.document, newest, summary), newest.horizon)
        return again, again.replay(editor.steps)

    def fresh(self, node: StoredNode, kind: int, version: int) -> StoredNode:
        """A node as it is now, given one of that kind that was read at an earlier version."""
        tree = node.tree
        row = tree.row(node.label) if self._trees.get(tree.name) is tree else None
        if row is None or tree.summary.kinds[row[0]] != kind:
            raise NotFoundError(
                "this transaction has removed the node, or merged its text into a neighbour; find it again"
            )
        return StoredNode(tree, node.label, row[0], None if kind <= ELEMENT else row[1])

    def _open(self, name: str) -> Tree:
        staged = self.replaced.get(name)
        if staged is None:
            snapshot, document = self.snapshot, self.stored_id(name)
            assert document is not None
            tree = Tree(name, document, snapshot, self.store.summary(snapshot, document))
            tree.observer = self.observer
        else:
            snapshot = staged.snapshot(self.snapshot.horizon)
            tree = Tree(name, staged.document, snapshot, self.store.summary(snapshot, staged.document))
        tree.view = self.number
        return self._trees.setdefault(name, tree)
