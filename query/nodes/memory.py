"""Constructed nodes: identity, parents and document order, laid over frozen trees as they are needed.

A constructed element starts as one object that holds its frozen form. Its children become nodes when
something looks inside it, one level at a time, and document order is numbered when first asked for.
An element holds only its own namespace bindings, and finds the inherited ones by looking up.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator
from itertools import count
from typing import Final

from ...mvcc.read.excerpt import Excerpt, copy_of
from ...mvcc.read.node import StoredNode
from ...mvcc.read.xdm import XNode
from ...storage.interrupts import mutex
from ...storage.model import ATTRIBUTE, DOCTYPE, DOCUMENT, ELEMENT, NAMESPACE, NO_NAME, TEXT, Fragment, Name
from ...storage.pattern import ANY_NODE, NodeTest, Pattern, Step
from ..values.deadline import sliced
from .frozen import (
    NO_BINDINGS,
    Bindings,
    Branch,
    Child,
    Piece,
    branch_of,
    markup_of,
    merged,
    rows_of,
    scope_of,
    text_of,
)

_serials: Final = count(-(2**62))  # constructed trees are ordered by age, before all stored ones
_LEAF: Final[Branch] = (NO_NAME, (), (), NO_BINDINGS, True, 1)
_opening: Final = mutex()


class MemoryNode(XNode):
    """A constructed node.

    An element or document has a `form`, except between a change and the next `freeze()`. `attributes`,
    `children`, `bindings` and `inherits` exist only after `open()`; whoever changes them, or a name or
    value, calls `touch()` first. The `value` of a text node may be `CData`, which `string()` never gives.
    That of a document is its `id_types()`.
    """

    __slots__ = (
        "_is_open",
        "_order",
        "_serial",
        "attributes",
        "base_uri",
        "bindings",
        "children",
        "form",
        "inherits",
        "kind",
        "name",
        "owner",
        "value",
    )
    kind: int
    name: Name
    attributes: list[MemoryNode]
    children: list[MemoryNode]
    bindings: Bindings
    inherits: bool
    base_uri: str  # only on a root that was built in a library module which declares one

    def __init__(self, kind: int, name: Name, value: str = "", form: Branch | Fragment | None = None) -> None:
        self.kind = kind
        self.name = name
        self.value = value
        self.form = form
        self.owner: MemoryNode | None = None
        self._is_open = False
        self._serial = next(_serials)
        self._order: tuple[int, int] | None = None

    def open(self) -> MemoryNode:
        if not self._is_open:
            with _opening:  # two threads must not each give a child its identity
                if not self._is_open:
                    self._open()
        return self

    def _open(self) -> None:
        if isinstance(self.form, list):
            self.form = branch_of(self.form)
        _, attributes, children, self.bindings, self.inherits, _ = self.form or _LEAF
        self.attributes = [MemoryNode(ATTRIBUTE, name, value) for name, value in attributes]
        self.children = list(map(thaw, sliced(merged(children))))
        for node in self.attributes + self.children:
            node.owner = self
        self._is_open = True

    def descend(self) -> Iterator[MemoryNode]:
        """This node and its descendants, opened, in document order."""
        stack = [self]
        while stack:
            node = stack.pop().open()
            yield node
            stack += reversed(node.children)

    def touch(self) -> None:
        """Drop the forms and the numbering that a change to this node makes stale."""
        self.open()
        if self._order is not None:
            for numbered in self.root().descend():
                numbered._order = None
                for attribute in numbered.attributes:
                    attribute._order = None
        node = self if self.kind <= ELEMENT else self.owner
        while node is not None and node.form is not None:
            node.form = None
            node = node.owner

    def freeze(self) -> Piece:
        """This node as content of its present parent."""
        if self.kind > ELEMENT:
            return self.value if self.kind == TEXT else [(0, self.kind, self.name, self.value)]
        while self.form is None:
            stale = [self]
            for node in stale:
                stale += [child for child in node.children if child.kind == ELEMENT and child.form is None]
            for node in reversed(stale):
                attributes = [(attribute.name, attribute.value) for attribute in node.attributes]
                children = [child.freeze() for child in node.children]
                size = 1 + sum(child[5] for child in children if isinstance(child, tuple))
                node.form = (node.name, attributes, children, node.bindings, node.inherits, size)
        return self.form

    def string(self) -> str:
        return str(self.value) if self.kind > ELEMENT else text_of(self.freeze())

    def id_types(self) -> str:
        return self.value

    def parent(self) -> MemoryNode | None:
        return self.owner

    def root(self) -> MemoryNode:
        node = self
        while node.owner is not None:
            node = node.owner
        return node

    def order(self) -> tuple[int, int]:
        if self.owner is None:  # a root is first, so ordering whole trees does not open them
            return self._serial, 0
        while self._order is None:
            root = self.root()
            places = count()
            for node in root.descend():
                for numbered in (node, *node.attributes):
                    numbered._order = (root._serial, next(places))
        return self._order

    def select(self, pattern: Pattern) -> list[XNode]:
        if len(pattern.steps) == 1:
            return self._step(pattern.steps[0])  # type: ignore[return-value]
        found = [self]
        nested = False  # whether one of `found` can be the ancestor of another
        for step in pattern.steps:
            mixed = nested and len(found) > 1
            if mixed and step.axis.startswith("descendant"):
                found = _outermost(found)
            found = [reached for node in found for reached in node._step(step)]
            if mixed and step.axis == "child":
                found.sort(key=MemoryNode.order)
            nested = step.axis != "attribute" and (nested or step.axis.startswith("descendant"))
        return list(found)

    def _step(self, step: Step) -> list[MemoryNode]:
        axis, (kinds, uri, local) = step
        if self.kind == NAMESPACE and step.test == ANY_NODE:
            return [self] if axis.endswith("self") else []
        if axis == "child":
            nodes = self.open().children
        elif axis == "attribute":
            nodes = self.open().attributes
        elif axis == "self":
            nodes = [self]
        else:
            nodes = list(self.descend())[axis == "descendant" :]
        if uri is None and local is None:
            return [n for n in nodes if n.kind in kinds]
        return [
            n for n in nodes if n.kind in kinds and local in (None, n.name[1]) and uri in (None, n.name[0])
        ]

    def siblings(self, test: NodeTest, *, reverse: bool) -> Iterator[XNode]:
        if self.owner is None or self.kind == ATTRIBUTE:
            return
        row = self.owner.children
        place = bisect_left(row, self.order(), key=MemoryNode.order)
        for index in range(place - 1, -1, -1) if reverse else range(place + 1, len(row)):
            if test.matches(row[index].kind, row[index].name):
                yield row[index]

    def namespaces(self) -> dict[str, str]:
        if self.kind != ELEMENT:
            return {}
        line = [self.open()]
        while line[-1].inherits and (owner := line[-1].owner) is not None:
            line.append(owner)
        scope: dict[str, str] = {}
        for node in reversed(line):
            if scope or node.bindings:
                scope = scope_of(node.name, node.bindings, scope)
        return scope

    def fragment(self) -> Fragment:
        return rows_of(piece_of(self))

    def markup(self) -> str:
        return markup_of(self.form if self.owner is None and self.form else piece_of(self))


def _outermost(nodes: list[MemoryNode]) -> list[MemoryNode]:
    """Those of the nodes, which are in document order, that are not below another."""
    kept: list[MemoryNode] = []
    covered: set[MemoryNode] = set()
    for node in nodes:
        if node not in covered:
            kept.append(node)
            covered.update(node.descend())
    return kept


def piece_of(node: XNode) -> Piece:
    """A frozen copy of any node, with every namespace in scope at it."""
    if not isinstance(node, MemoryNode):
        rows = node.fragment()
        return rows[0][3] if node.kind == TEXT else rows
    if node.owner is None or node.kind != ELEMENT:
        return node.freeze()
    scope = node.namespaces()
    form = node.freeze()
    assert isinstance(form, tuple)  # finding its namespaces has opened it
    return (*form[:3], scope, True, form[5])


def child_of(node: XNode) -> Child:
    """`piece_of`, for a copy that is to be among a branch's children."""
    if type(node) is not StoredNode or node.kind != ELEMENT:
        return piece_of(node)
    copy = copy_of(node)
    if isinstance(copy, Excerpt) and len(copy.paths) == 2 and not copy.bindings:
        summary, (root, only) = copy.summary, copy.paths
        if summary.kinds[only] == TEXT:  # the commonest copy, and quicker to write as a branch
            return summary.names[root], (), (copy.values[1],), NO_BINDINGS, True, 2
    return copy


def thaw(piece: Piece) -> MemoryNode:
    """A new node, without a parent, for a piece."""
    if isinstance(piece, str):
        return MemoryNode(TEXT, NO_NAME, piece)
    if isinstance(piece, tuple):
        return MemoryNode(ELEMENT if piece[0].local else DOCUMENT, piece[0], "", piece)
    _, kind, name, value = piece[0]
    return MemoryNode(kind, name, value, piece if kind <= ELEMENT else None)


def from_fragment(fragment: Fragment) -> list[MemoryNode]:
    """The roots of new trees with these rows."""
    rows = [row for row in fragment if row[1] != DOCTYPE]
    starts = [index for index, row in enumerate(rows) if not row[0]]
    return [thaw(rows[start:end]) for start, end in zip(starts, [*starts[1:], len(rows)])]
