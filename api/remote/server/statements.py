"""A request's statement: its variables from JSON, and its limit on time.

Inside a transaction each stored node of a result gets a `ref`, and the server keeps the node. A client
that wants to change or delete it sends that number back, and never the node's content.
"""

from __future__ import annotations

from functools import partial
from typing import Final

from ....errors import NotFoundError, QueryError, UsageError
from ....mvcc.read.node import StoredNode
from ....mvcc.read.xdm import XNode
from ....mvcc.write.edits import Edit
from ....query.nodes import construct, naming
from ....query.values import Items, from_python
from ....storage.model import ELEMENT
from ....txn.transaction import Txn
from ... import arguments, content
from ...node import Node
from ...statements import Call
from .. import values
from ..faults import encode_error
from ..values import Json
from . import watchdog
from .replies import OK, Reply
from .results import Encoding
from .settings import Limits

MAX_REFS: Final = 100_000


class Refs:
    """The nodes that one transaction has handed out."""

    def __init__(self, txn: Txn) -> None:
        self._txn = txn
        self._nodes: list[Node] = []
        self._numbers: dict[Node, int] = {}

    def number(self, stored: StoredNode) -> int | None:
        node = Node(self._txn, stored)
        # Nodes that the transaction made all hash alike, since their labels are provisional.
        is_settled = not stored.tree.is_own(stored.label)
        if is_settled and node in self._numbers:
            return self._numbers[node]
        if len(self._nodes) >= MAX_REFS:
            return None
        self._nodes.append(node)
        if is_settled:
            self._numbers[node] = len(self._nodes)
        return len(self._nodes)

    def node(self, number: object) -> XNode:
        return self.handed_out(number)._current()

    def handed_out(self, number: object) -> Node:
        if type(number) is not int or not 1 <= number <= len(self._nodes):
            raise NotFoundError(f"this transaction has given out no ref {number!r:.20}; find the node again")
        return self._nodes[number - 1]


class JsonCall(Call):
    """A call whose variables are JSON. They are decoded for each evaluation, as a ref's node may move."""

    def __init__(self, txn: Txn, given: Json, seconds: float, refs: Refs | None = None) -> None:
        asked = arguments.seconds(given.get("timeout"), "timeout")
        self._seconds = seconds if asked is None else min(asked, seconds)
        parts = given["text"], given.get("doc"), given.get("variables"), given.get("namespaces")
        watchdog.within(seconds, partial(super().__init__, txn, *parts, self._seconds))
        if asked is None:  # the server's own limit on a wait is `lock_timeout`
            self._waits_until = None
        self._refs = refs
        self._copies: list[tuple[XNode, str]] = []

    def reply(self, limits: Limits) -> Reply:
        """Run it as a query."""
        items = self.query()
        encoding = Encoding(limits.result_size, self._refs.number if self._refs else None)
        members = [watchdog.within(limits.statement_time, lambda: encoding.items(items))]
        if self._statement.declares_output:
            output = watchdog.within(limits.statement_time, lambda: self._output(items))
            members.append(encoding.output(output))
        return Reply(OK, b"{%b}\n" % b",".join(members))

    def _output(self, items: Items) -> Json:
        """Items that do not suit the options are still a result, as they are in the embedded API."""
        try:
            return {"text": self.serialize(items)}
        except QueryError as error:
            return {"error": encode_error(error)}

    def _items(self) -> Items:
        return watchdog.within(self._seconds, super()._items)

    def _value(self, name: str, value: object) -> Items:
        try:
            return values.decode_sequence(value, self._node)
        except (UsageError, QueryError) as error:
            raise UsageError(f"variable ${name}: {error}") from None

    def _edits(self) -> list[Edit]:
        self._copies.clear()
        edits = watchdog.within(self._seconds, super()._edits)
        if any(node.markup() != before for node, before in self._copies):
            raise UsageError(
                "the statement changes a node that came as a copy, which would be lost; "
                "pass a node that a query of this same transaction gave"
            )
        return edits

    def _node(self, encoded: Json) -> XNode:
        if "ref" in encoded:
            if self._refs is None:
                raise UsageError("a ref means something only in the transaction that gave it")
            return self._refs.node(encoded["ref"])
        node = _constructed(encoded)
        if self._statement.updating:
            self._copies.append((node, node.markup()))
        return node


def _constructed(encoded: Json) -> XNode:
    """A node that a client describes, with the checks of XQuery's constructors."""
    match encoded:
        case {"type": "element", "xml": str(xml)}:
            nodes: list[XNode] = content.parse(xml)
            if [node.kind for node in nodes] == [ELEMENT]:
                return nodes[0]
        case {"type": "document", "xml": str(xml)}:
            return construct.document(content.parse(xml), construct.DEFAULT_MODE)
        case {"type": "attribute", "name": str(name), "value": str(value)}:
            checked = naming.attribute_name([values.qname(name, encoded)], {})
            return construct.attribute(checked, [from_python(value)])
        case {"type": "text", "value": str(value)}:
            return construct.text(from_python(value))[0]
        case {"type": "comment", "value": str(value)}:
            return construct.comment(from_python(value))
        case {"type": "processing-instruction", "name": str(name), "value": str(value)}:
            return construct.processing_instruction(from_python(name), from_python(value))
        case {"type": "namespace", "value": str(value)} if isinstance(prefix := encoded.get("name", ""), str):
            return construct.namespace(from_python(prefix), from_python(value))
    raise values.unreadable(encoded)
