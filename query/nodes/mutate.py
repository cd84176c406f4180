"""Applies checked update primitives to constructed trees, in place.

Each parent's lists are rebuilt once, however many of its children change. That gives the result of the
Update Facility's five passes in time linear in the number of nodes touched.
"""

from __future__ import annotations

from typing import Any

from ...mvcc.write.edits import Op
from ...storage.cdata import join_text
from ...storage.model import ATTRIBUTE, ELEMENT, NO_NAME, PI, TEXT, XML_URI, Name
from .memory import MemoryNode

Changes = dict[Op, dict[MemoryNode, Any]]
"""For every operation, its targets and their new nodes, names or values."""


def mutate(changes: Changes, inherit: bool) -> None:
    """Apply pending changes to constructed nodes, in place.

    `inherit` says whether a namespace that an element gains reaches its children.
    """
    parents: dict[MemoryNode, None] = {}
    for op, targets in changes.items():
        for node in targets:
            node.touch()
            inside = op in (Op.INSERT_FIRST, Op.INSERT_LAST, Op.INSERT_ATTRIBUTES)
            if inside or (op == Op.SET_VALUE and node.kind == ELEMENT):
                parents[node] = None
            elif node.owner is not None:
                parents[node.owner] = None
    for node, value in changes[Op.SET_VALUE].items():
        if node.kind != ELEMENT:
            node.value = value
    for node, name in changes[Op.RENAME].items():
        node.name = name
        element = node.owner if node.kind == ATTRIBUTE else node
        if element is not None and node.kind != PI:
            _bind(element, name, inherit)
    for parent in parents:
        _rebuild(parent, changes)
        for attribute in parent.attributes:
            _bind(parent, attribute.name, inherit)


def _bind(element: MemoryNode, name: Name, inherit: bool) -> None:
    if name.uri in ("", XML_URI) or element.bindings.get(name.prefix) == name.uri:
        return
    # A new default namespace never reaches the children: it would undo theirs, which is none.
    if not (inherit and name.prefix) and element.namespaces().get(name.prefix) != name.uri:
        for child in element.children:
            child.touch()
            child.bindings = {name.prefix: "", **child.bindings}
    element.bindings = {**element.bindings, name.prefix: name.uri}


def _rebuild(parent: MemoryNode, changes: Changes) -> None:
    attributes = _edited(parent.attributes, changes) + changes[Op.INSERT_ATTRIBUTES].get(parent, [])
    if parent in changes[Op.SET_VALUE]:
        children = [MemoryNode(TEXT, NO_NAME, changes[Op.SET_VALUE][parent])]
    else:
        children = [
            *changes[Op.INSERT_FIRST].get(parent, ()),
            *_edited(parent.children, changes),
            *changes[Op.INSERT_LAST].get(parent, ()),
        ]
    for node in set(parent.children).difference(children):
        if node.kind == ELEMENT:  # it keeps the namespaces that it inherited
            node.touch()
            node.bindings = node.namespaces()
    for node in parent.attributes + parent.children:
        node.owner = None
    parent.attributes = attributes
    parent.children = _merge_text(children)
    for node in parent.attributes + parent.children:
        node.owner = parent


def _edited(nodes: list[MemoryNode], changes: Changes) -> list[MemoryNode]:
    edited: list[MemoryNode] = []
    for node in nodes:
        edited += changes[Op.INSERT_BEFORE].get(node, ())
        edited += changes[Op.REPLACE].get(node, () if node in changes[Op.DELETE] else (node,))
        edited += changes[Op.INSERT_AFTER].get(node, ())
    return edited


def _merge_text(nodes: list[MemoryNode]) -> list[MemoryNode]:
    merged: list[MemoryNode] = []
    for node in nodes:
        if node.kind == TEXT and merged and merged[-1].kind == TEXT:
            merged[-1].value = join_text((merged[-1].value, node.value))
        elif node.kind != TEXT or node.value:
            merged.append(node)
    return merged
