"""The versions of the nodes that a transaction has read."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from ...errors import UsageError
from ...mvcc.log.records import too_old
from ...mvcc.read.node import StoredNode
from ...mvcc.read.tree import Tree
from ...mvcc.read.xdm import Locator
from ...mvcc.versions import NodeVersion, lives
from ...storage.model import KIND_NAMES
from ...txn.transaction import Txn


class Life(NamedTuple):
    document: str
    path: str  # in the transaction that read the node
    versions: list[NodeVersion]


def blame(txn: Txn, items: Sequence[Any]) -> list[Life]:
    found, locator = versions(txn, items), Locator()
    return [Life(node.document_name(), locator.path(node), life) for node, life in zip(items, found)]


def versions(txn: Txn, items: Sequence[object]) -> list[list[NodeVersion]]:
    """Return each node's committed versions. The nodes of one document share one pass over its history."""
    store, by_tree = txn.handle.engine.store, dict[Tree, dict[int, StoredNode]]()
    found: list[list[NodeVersion]] = [[] for _ in items]
    for at, node in enumerate(items):
        if not isinstance(node, StoredNode):
            kind = getattr(node, "kind", None)
            what = "a value" if kind is None else f"a constructed {KIND_NAMES[kind]} node"
            raise UsageError(f"only a stored node has versions, and this is {what}; select the node itself")
        tree = node.tree
        if not tree.is_own(node.label) and txn.view.opened.get(tree.document) == tree.name:
            by_tree.setdefault(tree, {})[at] = node
        elif txn.number is not None:
            raise UsageError("this node got its place when its transaction committed; find it again")
    for tree, nodes in by_tree.items():
        wanted = [(node.label, node.kind) for node in nodes.values()]
        for at, life in zip(nodes, lives(store, tree.name, tree.document, wanted)):
            if not life and txn.view.snapshot.horizon < store.meta().floor:
                raise too_old(txn.view.snapshot.horizon)
            found[at] = life
    return found
