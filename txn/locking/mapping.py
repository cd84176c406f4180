"""What a lock protocol is: a mapping from the engine's requests to the locks that they need."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from ...mvcc.access import Access
from ...mvcc.edits import Op
from ...mvcc.stored import StoredNode
from .modes import Modes


class Resource(NamedTuple):
    """A node, or a `part` of it such as an edge. `tx.locks()` hides parts that start with "_"."""

    document: int
    label: bytes
    part: str = ""


class Lock(NamedTuple):
    resource: Resource
    mode: Any
    modes: Modes


def lock(node: StoredNode, mode: Any, modes: Modes, part: str = "") -> Lock:
    return Lock(Resource(node.tree.document, node.label, part), mode, modes)


def ancestors(node: StoredNode) -> Iterator[StoredNode]:
    """Nearest first, up to the document node. Labels give them without a read."""
    while (parent := node.parent()) is not None:
        yield parent
        node = parent


class Mapping:
    """Nodes can be read freely in here: that is bookkeeping, and takes no locks.

    Besides its own promises, a protocol must keep the target of an update from being removed.
    """

    has_depth = False

    def __init__(self, depth: int | None) -> None:
        self.depth = depth

    def search(self, access: Access, context: StoredNode, found: list[StoredNode]) -> Iterable[Lock]:
        """A pattern was followed from `context`. Nodes that a predicate then turned down are left out."""
        raise NotImplementedError

    def node(self, node: StoredNode) -> Iterable[Lock]:
        raise NotImplementedError

    def value(self, node: StoredNode) -> Iterable[Lock]:
        raise NotImplementedError

    def subtree(self, node: StoredNode) -> Iterable[Lock]:
        raise NotImplementedError

    def update(self, op: Op, target: StoredNode, argument: Any) -> Iterable[Lock]:
        raise NotImplementedError

    def needed(self, locks: list[Lock]) -> Iterable[Lock]:
        """A statement's locks, without those that its others make needless."""
        return locks
