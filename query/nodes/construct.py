"""What node constructors do once their operands have values.

Nodes in a constructor's content are copied. Where the compiler knows that content is *fresh*, made by
other constructors and reachable in no other way, nobody could tell a copy from the original, and the
nodes are adopted as they are.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Final, NamedTuple

from ...errors import QueryError
from ...mvcc.xdm import XNode
from ...storage.model import (
    ATTRIBUTE,
    COMMENT,
    DOCUMENT,
    ELEMENT,
    KIND_NAMES,
    NAMESPACE,
    NO_NAME,
    PI,
    TEXT,
    XML_URI,
    Name,
)
from ..syntax.names import misuses_xml
from ..syntax.tree import ElementConstructor
from ..values import Array, FunctionItem, atomize, describe, flatten, string_of
from ..values.lexical import WHITESPACE, collapse
from .memory import NO_BINDINGS, MemoryNode, copy_of
from .naming import checked_attribute_name, checked_element_name, invented_prefix, namespace_prefix, pi_target


class CopyMode(NamedTuple):
    """The prolog's `declare copy-namespaces`."""

    preserve: bool = True
    inherit: bool = True


DEFAULT_MODE: Final = CopyMode()


class ElementBuilder:
    """Builds the elements of one constructor. `fresh` has a flag for each of its parts."""

    def __init__(self, syntax: ElementConstructor, fresh: Sequence[bool], mode: CopyMode) -> None:
        self._declared = syntax.declared or NO_BINDINGS
        self._own = syntax.own
        self._parts = [
            (adopt, DEFAULT_MODE if isinstance(part, ElementConstructor) and part.nested else mode)
            for part, adopt in zip(syntax.parts, fresh)
        ]

    def build(self, name: Name, parts: Sequence[list[Any]]) -> MemoryNode:
        """`name` is the constructor's own, or comes from `naming.element_name`."""
        element = MemoryNode(ELEMENT, name)
        children: list[MemoryNode] = []
        leading: list[MemoryNode] = []
        for items, (fresh, mode) in zip(parts, self._parts):
            gather(items, fresh, mode, element, leading, children, "XQTY0024")
        element.children = children
        element.bindings = self._declared
        if len(leading) > 1:
            _refuse_duplicates(name, leading)
        element.attributes = leading
        for node in leading:
            if node.kind != ATTRIBUTE or node.name.uri:
                self._bind(element, leading)
                break
        else:
            if name.uri:
                self._bind(element, leading)
        return element

    def _bind(self, element: MemoryNode, leading: list[MemoryNode]) -> None:
        """Namespace fix-up: bind the prefix of each name, changing it if it is taken."""
        fixed = {prefix: self._declared[prefix] for prefix in self._own}
        if not element.name.uri:
            fixed[""] = ""
        for node in leading:
            if node.kind == NAMESPACE and fixed.setdefault(node.name.local, node.value) != node.value:
                raise QueryError(
                    "XQDY0102",
                    f"element {element.name} binds the prefix {node.name.local!r} to both "
                    f"{fixed[node.name.local]!r} and {node.value!r}",
                )
        element.name = checked_element_name(element.name)
        element.attributes = [node for node in leading if node.kind == ATTRIBUTE]
        for node in (element, *element.attributes):
            uri, local, prefix = node.name
            while uri and fixed.setdefault(prefix, uri) != uri:
                prefix = invented_prefix(uri + prefix)
                node.name = Name(uri, local, prefix)
            if node is element:
                fixed = {**self._declared, **fixed}
        fixed.pop("xml", None)
        element.bindings = fixed


def _refuse_duplicates(element: Name, leading: list[MemoryNode]) -> None:
    seen = set()
    for node in leading:
        if node.kind == ATTRIBUTE:
            if node.name[:2] in seen:
                raise QueryError("XQDY0025", f"element {element} would have two attributes named {node.name}")
            seen.add(node.name[:2])


def gather(
    items: list[Any],
    fresh: bool,
    mode: CopyMode,
    owner: MemoryNode | None,
    leading: list[MemoryNode],
    children: list[MemoryNode],
    misplaced: str,
) -> None:
    """Add one enclosed expression's items to `children`, or if attributes or namespaces to `leading`.

    `misplaced` is the code of the error for an attribute that comes after a child.
    """
    if Array in map(type, items):
        items, fresh = flatten(items), False
    after_atom = False
    for item in items:
        if not isinstance(item, XNode):
            if isinstance(item, str):
                value = str(item)
            elif isinstance(item, FunctionItem):
                raise QueryError("XQTY0105", f"{describe(item)} cannot be the content of a node")
            else:
                value = string_of(item)
            if after_atom:
                value = " " + value
            after_atom = True
        else:
            after_atom = False
            kind = item.kind
            if kind == TEXT:
                value = item.string()
            else:
                if fresh and type(item) is MemoryNode and item.owner is None:
                    node = item
                    node.forget_order()
                else:
                    node = copy_of(item)
                if kind == DOCUMENT:
                    for child in node.children:
                        child.owner = None
                    gather(node.children, True, mode, owner, leading, children, misplaced)
                    continue
                node.owner = owner
                if kind not in (ATTRIBUTE, NAMESPACE):
                    if mode is not DEFAULT_MODE and kind == ELEMENT:
                        apply_mode(node, mode)
                    children.append(node)
                elif children:
                    raise QueryError(
                        misplaced,
                        f"the {KIND_NAMES[kind]} {node.name} comes after other content",
                        hint="put attributes first, or use string() to get an attribute's value",
                    )
                else:
                    leading.append(node)
                continue
        if children and children[-1].kind == TEXT:
            # Taking the text out of the node lets CPython extend it in place.
            last = children[-1]
            merged, last.value = last.value, ""
            merged += value
            last.value = merged
        elif value:
            children.append(MemoryNode(TEXT, NO_NAME, value, owner))


def apply_mode(copy: MemoryNode, mode: CopyMode) -> None:
    """Leave a copied element the namespaces that the mode gives it."""
    copy.inherits = mode.inherit
    if mode.preserve:
        if not mode.inherit:
            copy.unpack()
        return
    for node in copy.descend():
        names = [named.name for named in (node, *node.attributes)]
        node.bindings = {name.prefix: name.uri for name in names if name.uri and name.uri != XML_URI}


def joined(items: list[Any]) -> str:
    """The items' atomized values as text, with spaces between."""
    if len(items) == 1:
        (item,) = items
        if type(item) is str:
            return item
        if isinstance(item, XNode):
            return item.string()
    return " ".join([string_of(atom) for atom in atomize(items)])


def attribute(name: Name, parts: Sequence[list[Any]]) -> MemoryNode:
    """`name` is the constructor's own, or comes from `naming.attribute_name`."""
    value = joined(parts[0]) if len(parts) == 1 else "".join([joined(part) for part in parts])
    if name.uri or name.local == "xmlns":
        name = checked_attribute_name(name)
        if name[:2] == (XML_URI, "id"):
            value = collapse(value)
        elif name[:2] == (XML_URI, "space") and collapse(value) not in ("preserve", "default"):
            raise QueryError("XQDY0092", f'xml:space must be "preserve" or "default", not {value!r}')
    return MemoryNode(ATTRIBUTE, name, value)


def document(content: list[Any], fresh: bool, mode: CopyMode) -> MemoryNode:
    node = MemoryNode(DOCUMENT, NO_NAME)
    node.children = []
    leading: list[MemoryNode] = []
    gather(content, fresh, mode, node, leading, node.children, "XPTY0004")
    if leading:
        raise QueryError(
            "XPTY0004", f"a document cannot hold the {KIND_NAMES[leading[0].kind]} {leading[0].name}"
        )
    return node


def text(content: list[Any]) -> list[MemoryNode]:
    """One text node, or none if the content is empty."""
    atoms = atomize(content)
    return [MemoryNode(TEXT, NO_NAME, joined(atoms))] if atoms else []


def comment(content: list[Any]) -> MemoryNode:
    value = joined(content)
    if "--" in value or value.endswith("-"):
        raise QueryError("XQDY0072", 'a comment cannot contain "--" or end with "-"')
    return MemoryNode(COMMENT, NO_NAME, value)


def processing_instruction(target: list[Any], content: list[Any]) -> MemoryNode:
    name = pi_target(target)
    value = joined(content).lstrip(WHITESPACE)
    if "?>" in value:
        raise QueryError("XQDY0026", 'a processing instruction cannot contain "?>"')
    return MemoryNode(PI, name, value)


def namespace(prefix: list[Any], uri: list[Any]) -> MemoryNode:
    name = namespace_prefix(prefix)
    atoms = atomize(uri)
    if len(atoms) > 1 or (atoms and not isinstance(atoms[0], str)):
        raise QueryError("XPTY0004", "a namespace URI must be one string")
    value = collapse(joined(atoms))
    if not value or misuses_xml(name, value):
        raise QueryError("XQDY0101", f"the prefix {name!r} cannot be bound to {value!r}")
    return MemoryNode(NAMESPACE, Name("", name), value)
