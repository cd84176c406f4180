"""Constructed nodes: trees that a statement builds, held in memory.

Most constructed trees are only serialized or inserted, so whatever else they can do is put off until it
is asked for. A copied element stays *packed*, as the rows it was copied from, until something looks
inside it. Document order is numbered when it is first needed. An element holds only its own namespace
bindings, and finds the inherited ones by looking up, so giving it a parent takes constant time.

Nothing here recurses, since trees can be deeper than Python's stack.
"""

from __future__ import annotations

import threading
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from itertools import count
from typing import Final

from ...mvcc.xdm import XNode
from ...storage.markup import fragment_markup
from ...storage.model import ATTRIBUTE, DOCTYPE, DOCUMENT, ELEMENT, NAMESPACE, TEXT, Fragment, Name
from ...storage.pattern import NodeTest, Pattern, Step

NO_BINDINGS: Final[Mapping[str, str]] = {}
_NO_NODES: Final[list[MemoryNode]] = []

_serials: Final = count(-(2**62))  # constructed trees are ordered by age, before all stored ones
_unpacking: Final = threading.Lock()


class MemoryNode(XNode):
    """A constructed node. Its lists and `bindings` may be shared, so they are replaced, never changed.

    `attributes`, `children` and `bindings` are valid only after `unpack()`. In `bindings`, an empty URI
    hides an inherited prefix.
    """

    __slots__ = (
        "_order",
        "_serial",
        "attributes",
        "bindings",
        "children",
        "inherits",
        "kind",
        "name",
        "owner",
        "packed",
        "value",
    )
    kind: int
    name: Name

    def __init__(self, kind: int, name: Name, value: str = "", owner: MemoryNode | None = None) -> None:
        self.kind = kind
        self.name = name
        self.value = value
        self.owner = owner
        self.attributes = self.children = _NO_NODES
        self.bindings = NO_BINDINGS
        self.inherits = True
        self.packed: Fragment | None = None
        self._serial = next(_serials)
        self._order: tuple[int, int] | None = None

    def __repr__(self) -> str:
        return f"<constructed {self.markup()[:60]}>"

    def unpack(self) -> MemoryNode:
        if self.packed is not None:
            with _unpacking:
                if self.packed is not None:
                    _grow(self, self.packed)
                    self.packed = None
        return self

    def descend(self) -> Iterator[MemoryNode]:
        """This node and its descendants, unpacked, in document order."""
        stack = [self]
        while stack:
            node = stack.pop().unpack()
            yield node
            stack += reversed(node.children)

    def forget_order(self) -> None:
        """Call on a root before its tree changes shape or joins another."""
        if self._order is not None:
            for node in self.descend():
                node._order = None
                for attribute in node.attributes:
                    attribute._order = None

    def string(self) -> str:
        if self.kind > ELEMENT:
            return self.value
        if (rows := self.packed) is not None:
            return "".join([row[3] for row in rows if row[1] == TEXT])
        return "".join([node.value for node in self.descend() if node.kind == TEXT])

    def parent(self) -> MemoryNode | None:
        return self.owner

    def root(self) -> MemoryNode:
        node = self
        while node.owner is not None:
            node = node.owner
        return node

    def order(self) -> tuple[int, int]:
        while self._order is None:
            root = self.root()
            places = count()
            for node in root.descend():
                for numbered in (node, *node.attributes):
                    numbered._order = (root._serial, next(places))
        return self._order

    def select(self, pattern: Pattern) -> list[XNode]:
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
        if axis == "child":
            nodes = self.unpack().children
        elif axis == "attribute":
            nodes = self.unpack().attributes
        elif axis == "self":
            nodes = [self]
        else:
            nodes = list(self.descend())[axis == "descendant" :]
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
        line = [self.unpack()]
        while line[-1].inherits and (owner := line[-1].owner) is not None:
            line.append(owner)
        scope = NO_BINDINGS
        for node in reversed(line):
            scope = node._scope(scope)
        return dict(scope)

    def _scope(self, outer: Mapping[str, str]) -> Mapping[str, str]:
        """The bindings in scope here, given those of the parent."""
        scope = {**outer, **self.bindings} if self.inherits else dict(self.bindings)
        if not self.name.uri:
            scope[""] = ""
        return {prefix: uri for prefix, uri in scope.items() if uri}

    def fragment(self) -> Fragment:
        rows: Fragment = []
        add = rows.append
        # Each level is the children still to write, and the bindings in scope at their parent.
        levels = [(iter((self,)), NO_BINDINGS)]
        while levels:
            depth = len(levels) - 1
            nodes, outer = levels[-1]
            for node in nodes:
                add((depth, node.kind, node.name, node.value))
                if node.kind > ELEMENT:
                    continue
                scope = self.namespaces() if node is self and self.owner is not None else outer
                if (packed := node.packed) is not None:
                    if not scope:
                        rows += [
                            (below + depth, kind, name, value) for below, kind, name, value in packed[1:]
                        ]
                        continue
                    node.unpack()
                if scope or node.bindings:
                    scope = node._scope(scope)
                    rows += _declarations(depth + 1, outer, scope)
                for attribute in node.attributes:
                    add((depth + 1, ATTRIBUTE, attribute.name, attribute.value))
                if node.children:
                    levels.append((iter(node.children), scope))
                    break
            else:
                levels.pop()
        return rows

    def markup(self) -> str:
        return fragment_markup(self.fragment())


def _declarations(depth: int, outer: Mapping[str, str], inner: Mapping[str, str]) -> Fragment:
    changed = [(prefix, uri) for prefix, uri in inner.items() if outer.get(prefix) != uri]
    changed += [(prefix, "") for prefix in outer if prefix not in inner]
    return [(depth, NAMESPACE, Name("", prefix), uri) for prefix, uri in changed]


def _outermost(nodes: list[MemoryNode]) -> list[MemoryNode]:
    """Those of the nodes, which are in document order, that are not below another."""
    kept: list[MemoryNode] = []
    covered: set[MemoryNode] = set()
    for node in nodes:
        if node not in covered:
            kept.append(node)
            covered.update(node.descend())
    return kept


def _grow(root: MemoryNode, rows: Fragment) -> None:
    """Give `root`, which stands for the first row, the nodes of the other rows."""
    root.attributes, root.children = [], []
    line = [root]
    for depth, kind, name, value in rows[1:]:
        owner = line[depth - 1]
        if kind == NAMESPACE:
            owner.bindings = {**owner.bindings, name.local: value}
        elif kind != DOCTYPE:
            node = MemoryNode(kind, name, value, owner)
            (owner.attributes if kind == ATTRIBUTE else owner.children).append(node)
            if kind == ELEMENT:
                node.attributes, node.children = [], []
                line[depth:] = (node,)


def _tree(rows: Fragment) -> MemoryNode:
    _, kind, name, value = rows[0]
    root = MemoryNode(kind, name, value)
    if kind == DOCUMENT:
        _grow(root, rows)
    elif len(rows) > 1:
        root.packed = rows
    return root


def from_fragment(fragment: Fragment) -> list[MemoryNode]:
    """The roots of new trees with these rows."""
    starts = [index for index, row in enumerate(fragment) if not row[0]]
    ends = [*starts[1:], len(fragment)]
    return [_tree(fragment[start:end]) for start, end in zip(starts, ends) if fragment[start][1] != DOCTYPE]


def copy_of(node: XNode) -> MemoryNode:
    """A new tree like the one below `node`, with every namespace in scope there."""
    kind = node.kind
    return _tree(node.fragment()) if kind <= ELEMENT else MemoryNode(kind, node.name, node.string())
