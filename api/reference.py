"""A node that stays the same node while its transaction goes on writing."""

from __future__ import annotations

from ..mvcc.read.node import StoredNode
from ..mvcc.read.xdm import XNode
from ..txn.transaction import Txn


class Reference:
    __slots__ = ("_kind", "_node", "_txn", "_version")

    def __init__(self, txn: Txn, node: XNode) -> None:
        self._txn = txn
        self._node = node
        self._kind = node.kind
        self._version = txn.view.version

    def _current(self) -> XNode:
        view = self._txn.view
        if self._version != view.version and isinstance(self._node, StoredNode):
            self._node, self._version = view.fresh(self._node, self._kind, self._version), view.version
        return self._node

    def _document(self) -> str | None:
        """The name of the stored document that it was read from."""
        return self._node.tree.name if isinstance(self._node, StoredNode) else None
