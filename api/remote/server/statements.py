"""A request's statement: its variables from JSON, and its result to JSON.

Inside a transaction each stored node of a result gets a `ref`, and the server keeps the node. A client
that wants to change or delete it sends that number back, and never the node's content.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Final

from ....errors import LimitError, NotFoundError, QueryError, UsageError
from ....mvcc.edits import Edit
from ....mvcc.stored import StoredNode
from ....mvcc.xdm import XNode
from ....query.nodes import construct, naming
from ....query.values import Array, Items, Map, from_python
from ....query.values.items import check_expansion
from ....storage.model import ATTRIBUTE, ELEMENT
from ....storage.pattern import NodeTest, Step, pattern
from ....txn.transaction import Txn
from ... import arguments, content
from ...node import Node
from ...statements import Call
from .. import values
from ..values import Json
from .replies import OK, Reply, dumps
from .settings import Limits

MAX_REFS: Final = 100_000

_COUNTED_SINGLY: Final = 8  # after this many nodes under one parent, listing all its children is cheaper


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
        if type(number) is not int or not 1 <= number <= len(self._nodes):
            raise NotFoundError(f"this transaction has given out no ref {number!r:.20}; find the node again")
        return self._nodes[number - 1]._current()


class Statement(Call):
    """A call whose variables are JSON. They are decoded for each evaluation, as a ref's node may move."""

    def __init__(self, txn: Txn, given: Json, seconds: float, refs: Refs | None = None) -> None:
        asked = arguments.seconds(given.get("timeout"), "timeout")
        timeout = seconds if asked is None else min(asked, seconds)
        super().__init__(
            txn, given["text"], given.get("doc"), given.get("variables"), given.get("namespaces"), timeout
        )
        self._refs = refs
        self._copies: list[tuple[XNode, str]] = []

    def reply(self, limits: Limits) -> Reply:
        """Run it as a query."""
        items = self.query()
        places, room = _Places(), limits.result_size

        def spend(size: int) -> None:
            nonlocal room
            room -= size
            if room < 0:
                raise LimitError(
                    f"the result is larger than the server's limit of {limits.result_size:,} bytes "
                    "(--max-result); ask for less, or export the document"
                )

        def node(item: XNode) -> Json:
            with _unobserved(item):
                encoded = values.encode_node(item)
                if isinstance(item, StoredNode):
                    encoded |= {"document": item.document_name(), "path": places.path(item)}
                    if self._refs and (number := self._refs.number(item)):
                        encoded["ref"] = number
            return encoded

        spend(len(items))  # the commas
        pieces = []
        for item in items:
            if type(item) in (Map, Array):
                check_expansion([item])
                # Members may share one large value, so the size is known before the text is built.
                for size in _sizes(item):
                    if size > room:
                        spend(size)
            pieces.append(dumps(values.encode(item, node)).encode())
            spend(len(pieces[-1]))
        return Reply(OK, b'{"items":[%b]}\n' % b",".join(pieces))

    def _value(self, name: str, value: object) -> Items:
        try:
            return values.decode_sequence(value, self._node)
        except (UsageError, QueryError) as error:
            raise UsageError(f"variable ${name}: {error}") from None

    def _edits(self) -> list[Edit]:
        self._copies.clear()
        edits = super()._edits()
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


def _sizes(holder: Map | Array) -> Iterator[int]:
    """A rising lower bound on the size of a map or an array as JSON."""
    size, pending = 0, [holder]
    while pending:
        item = pending.pop()
        if isinstance(item, Array):
            pending += [member for members in item.members for member in members]
        elif isinstance(item, Map):
            pending += [member for key, members in item.entries.values() for member in (key, *members)]
        elif isinstance(item, XNode):
            with _unobserved(item):
                size += len(item.markup())
        elif isinstance(item, str | bytes):
            size += len(item)
        size += 1
        yield size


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


@contextmanager
def _unobserved(node: XNode) -> Iterator[None]:
    """The query has reported the node. Counting its siblings for a path must not add to the read set."""
    if not isinstance(node, StoredNode):
        yield
        return
    observer, node.tree.observer = node.tree.observer, None
    try:
        yield
    finally:
        node.tree.observer = observer


class _Places:
    """`location` for the many nodes of one result, in time that does not grow with their square."""

    def __init__(self) -> None:
        self._paths: dict[XNode, str] = {}
        self._asked: Counter[tuple[XNode, NodeTest]] = Counter()
        self._positions: dict[XNode, int] = {}

    def path(self, node: XNode) -> str:
        line = []
        while node not in self._paths and (parent := node.parent()) is not None:
            line.append((node, parent))
            node = parent
        path = self._paths.get(node, "")
        for node, parent in reversed(line):
            path = self._paths[node] = f"{path}/{self._step(node, parent)}"
        return path or "/"

    def _step(self, node: XNode, parent: XNode) -> str:
        kind, name = node.kind, node.name
        if kind == ATTRIBUTE:
            return f"@{name}"
        test = NodeTest(frozenset({kind}), name.uri, name.local)
        self._asked[parent, test] += 1
        if self._asked[parent, test] == _COUNTED_SINGLY:
            alike = parent.select(pattern(Step("child", test)))
            self._positions.update((child, position) for position, child in enumerate(alike, 1))
        position = self._positions.get(node) or node.count_preceding(test) + 1
        return f"{name if kind == ELEMENT else test}[{position}]"
