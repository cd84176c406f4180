"""What node constructors do once their operands have values.

Content is gathered as frozen pieces, so a node that a constructor made is "copied" into another by
sharing its form.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any, Final

from ...errors import LimitError, QueryError
from ...mvcc.read.xdm import XNode
from ...storage.cdata import CData, join_text
from ...storage.model import (
    ATTRIBUTE,
    COMMENT,
    DOCUMENT,
    ELEMENT,
    NAMESPACE,
    NO_NAME,
    PI,
    TEXT,
    XML_URI,
    Name,
)
from ...storage.tuples import NamedTuple
from ..syntax.names import misuses_xml
from ..syntax.tree import ElementConstructor
from ..values import Array, FunctionItem, atomize, describe, flatten, string_of
from ..values.atomic import ATOMICS
from ..values.deadline import SLICE, sliced
from ..values.lexical import WHITESPACE, collapse
from .frozen import Bindings, Branch, Child, branch_of
from .memory import MemoryNode, child_of, piece_of, thaw
from .naming import checked_attribute_name, checked_element_name, invented_prefix, namespace_prefix, pi_target


class CopyMode(NamedTuple):
    """The prolog's `declare copy-namespaces`."""

    preserve: bool = True
    inherit: bool = True


DEFAULT_MODE: Final = CopyMode()
MAX_NODES: Final = 20_000_000
_REMEMBERED_NAMES: Final = 256

Part = list[Any] | Branch | str
"""What a part of a constructor's content gives: an enclosed expression's items, a nested tag, or text."""

_Section = tuple[int, int, CData]  # a text child's index, an offset in it, and what stands there


class ElementBuilder:
    """Builds the elements of one constructor."""

    def __init__(self, syntax: ElementConstructor, mode: CopyMode = DEFAULT_MODE) -> None:
        self._mode = None if mode == DEFAULT_MODE else mode
        self._own = {prefix: syntax.declared[prefix] for prefix in syntax.own}
        # Only in a nested tag does xmlns="" keep the parent's default namespace out; a copy inherits it.
        self._declared = {prefix: uri for prefix, uri in syntax.declared.items() if uri or syntax.nested}
        self._has_tags = any(isinstance(part, ElementConstructor) and part.nested for part in syntax.parts)
        self._bound: dict[Name, tuple[Name, Bindings] | None] = {}

    def build(self, name: Name, attributes: Sequence[tuple[Name, str]], parts: Sequence[Part]) -> Branch:
        """Construct an element, as a frozen tree.

        `name` is the constructor's own, or comes from `naming.element_name`.

        `attributes` come before any in the parts. Their names are distinct, and in no namespace.
        """
        if (mode := self._mode) is not None:
            parts = [copies(part, mode) if type(part) is list else part for part in parts]
        leading, children, size = gather(parts, "XQTY0024")
        if not leading and (bound := self.bound(name)) is not None:
            return bound[0], attributes, children, bound[1], True, size
        return self.assemble(name, attributes, leading, children, size, parts)

    def bound(self, name: Name) -> tuple[Name, Bindings] | None:
        """The name and bindings of an element whose attributes need no prefix, unless its children change."""
        if not name[0]:
            return name, self._declared
        try:
            return self._bound[name]
        except KeyError:
            if len(self._bound) >= _REMEMBERED_NAMES:
                self._bound.clear()
        fixed = self._bind(checked_element_name(name), [], [])
        known = self._bound[name] = None if self._has_tags and self._hidden(fixed[1]) else fixed
        return known

    def assemble(
        self,
        name: Name,
        attributes: Sequence[tuple[Name, str]],
        leading: list[XNode],
        children: list[Child],
        size: int,
        parts: Sequence[Part],
    ) -> Branch:
        """`build`, from what `gather` gives. Of the parts, only the nested tags matter."""
        plain = not name[0]
        attributes = list(attributes)
        for node in leading:
            if node.kind == ATTRIBUTE:
                attributes.append((node.name, node.string()))
            plain = plain and node.kind == ATTRIBUTE and not node.name[0]
        if len(attributes) > 1:
            _refuse_duplicates(name, attributes)
        if plain:
            return name, attributes, children, self._declared, True, size
        name, bindings = self._bind(checked_element_name(name), leading, attributes)
        if hidden := self._hidden(bindings):
            tags = {id(part) for part in parts if type(part) is tuple}
            children = [
                (*child[:3], {**hidden, **child[3]}, True, child[5])
                if isinstance(child, tuple) and id(child) in tags
                else child
                for child in children
            ]
        return name, attributes, children, bindings, True, size

    def _hidden(self, bindings: Bindings) -> dict[str, str]:
        """A nested tag is not a copy, so it does not inherit prefixes that only its parent's names need."""
        return {prefix: "" for prefix in bindings if prefix and prefix not in self._declared}

    def _bind(
        self, name: Name, leading: list[XNode], attributes: list[tuple[Name, str]]
    ) -> tuple[Name, Bindings]:
        """Namespace fix-up: the element's name and bindings. Attributes are renamed in place."""
        bindings = dict(self._own) if name.uri else {**self._own, "": ""}
        for node in leading:
            if (
                node.kind == NAMESPACE
                and bindings.setdefault(node.name.local, node.string()) != node.string()
            ):
                raise QueryError(
                    "XQDY0102",
                    f"element {name} binds the prefix {node.name.local!r} to both "
                    f"{bindings[node.name.local]!r} and {node.string()!r}",
                )
        name = _bound(name, bindings)
        bindings = {**self._declared, **{prefix: uri for prefix, uri in bindings.items() if uri}}
        attributes[:] = [(_bound(attribute, bindings), value) for attribute, value in attributes]
        bindings.pop("xml", None)
        return name, bindings


def _bound(name: Name, bindings: dict[str, str]) -> Name:
    """Add the binding that a name needs. If its prefix is taken, the name gets another."""
    while name.uri and bindings.setdefault(name.prefix, name.uri) != name.uri:
        name = name._replace(prefix=invented_prefix(name.uri + name.prefix))
    return name


def _refuse_duplicates(element: Name, attributes: list[tuple[Name, str]]) -> None:
    seen = set()
    for name, _ in attributes:
        if name[:2] in seen:
            raise QueryError("XQDY0025", f"element {element} would have two attributes named {name}")
        seen.add(name[:2])


def gather(parts: Sequence[Part], code: str) -> tuple[list[XNode], list[Child], int]:
    """From the parts of some content: attribute and namespace nodes, children, and their size.

    `code` is that of the error for an attribute that comes after a child.
    """
    leading: list[XNode] = []
    children: list[Child] = []
    text = ""
    sections: list[_Section] = []  # noted aside, so that plain text is gathered by `+=` alone
    size = 1
    for part in parts:
        if isinstance(part, tuple):
            if text:
                children.append(text)
                text = ""
            children.append(part)
            size += part[5]
            continue
        if isinstance(part, str):
            if type(part) is CData:
                sections.append((len(children), len(text), part))
            text += part
            continue
        after_atom = False
        for item in part if len(part) <= SLICE else sliced(part):
            if not isinstance(item, XNode):
                if type(item) is not str:
                    if type(item) is Array:
                        return gather([flatten(p) if type(p) is list else p for p in parts], code)
                    if isinstance(item, FunctionItem):
                        raise QueryError("XQTY0105", f"{describe(item)} cannot be the content of a node")
                    item = string_of(item)
                text += " " + item if after_atom else item
                after_atom = True
                continue
            after_atom = False
            kind = item.kind
            if kind == ELEMENT and not text and type(item) is MemoryNode and item.owner is None:
                piece: Child = item.form or item.freeze()
                children.append(piece)
                size += piece[5] if isinstance(piece, tuple) else len(piece)
            elif kind == TEXT:
                if type(item) is MemoryNode and type(item.value) is CData:
                    sections.append((len(children), len(text), item.value))
                text += item.string()
            elif kind in (ATTRIBUTE, NAMESPACE):
                if children or text:
                    raise misplaced(item, code)
                leading.append(item)
            else:
                for piece in contents_of(item) if kind == DOCUMENT else (child_of(item),):
                    if isinstance(piece, str):
                        if type(piece) is CData:
                            sections.append((len(children), len(text), piece))
                        text += piece
                        continue
                    if text:
                        children.append(text)
                        text = ""
                    children.append(piece)
                    size += piece[5] if isinstance(piece, tuple) else len(piece)
                if size > MAX_NODES:
                    break  # before more stored trees are copied
    check_size(size)
    if text:
        children.append(text)
    if sections:
        _restore_cdata(children, sections)
    return leading, children, size


def misplaced(node: XNode, code: str) -> QueryError:
    hint = "put attributes first, or use string() to get an attribute's value"
    return QueryError(code, f"{describe(node)} comes after other content", hint=hint)


def check_size(size: int) -> None:
    if size > MAX_NODES:
        raise LimitError(f"a constructed tree may hold at most {MAX_NODES:,} nodes")


def _restore_cdata(children: list[Child], sections: list[_Section]) -> None:
    """Mark the CDATA sections in text that was joined as plain strings."""
    for index, group in groupby((section for section in sections if section[2]), itemgetter(0)):
        text, pieces, done = children[index], [], 0
        assert isinstance(text, str)
        for _, start, piece in group:
            pieces += [text[done:start], piece]
            done = start + len(piece)
        children[index] = join_text([*pieces, text[done:]])


def with_cdata(items: list[Any]) -> list[Any]:
    """The items, with stored text nodes replaced by copies that have their CDATA sections.

    `gather` takes a stored text node's string value, which an index often has. Only an update needs more.
    """
    return [
        thaw(piece_of(item)) if isinstance(item, XNode) and item.kind == TEXT else item
        for item in flatten(items)
    ]


def contents_of(document: XNode) -> Sequence[Child]:
    form = piece_of(document)
    assert not isinstance(form, str)
    return (branch_of(form) if isinstance(form, list) else form)[2]


def copies(items: list[Any], mode: CopyMode) -> list[Any]:
    """The items, with elements and documents replaced by copies that have the namespaces of that mode."""
    if mode == DEFAULT_MODE:
        return items
    return [
        _copy(item, mode) if isinstance(item, XNode) and item.kind <= ELEMENT else item
        for item in flatten(items)
    ]


def _copy(original: XNode, mode: CopyMode) -> MemoryNode:
    copy = thaw(piece_of(original)).open()
    for top in copy.children if copy.kind == DOCUMENT else [copy]:
        top.touch()
        top.inherits = mode.inherit
    if not mode.preserve:
        for node in copy.descend():
            node.touch()
            names = [named.name for named in (node, *node.attributes)]
            # What a copied ancestor keeps for its own names is no more in scope here than what it drops.
            hidden = dict.fromkeys(node.owner.bindings, "") if node.owner else {}
            node.bindings = hidden | {
                name.prefix: name.uri for name in names if name.uri not in ("", XML_URI)
            }
    return copy


def joined(items: list[Any]) -> str:
    """The items' atomized values as text, with spaces between."""
    if len(items) == 1:
        (item,) = items
        if type(item) is str:
            return item
        if isinstance(item, XNode):
            return item.string()
        if type(item) in ATOMICS:
            return string_of(item)
    return " ".join([string_of(atom) for atom in sliced(atomize(items))])


def attribute(name: Name, parts: Sequence[list[Any]]) -> MemoryNode:
    """Construct an attribute. `name` is the constructor's own, or comes from `naming.attribute_name`."""
    value = joined(parts[0]) if len(parts) == 1 else "".join([joined(part) for part in parts])
    if name.uri or name.local == "xmlns":
        name = checked_attribute_name(name)
        if name[:2] == (XML_URI, "id"):
            value = collapse(value)
        elif name[:2] == (XML_URI, "space") and collapse(value) not in ("preserve", "default"):
            raise QueryError("XQDY0092", f'xml:space must be "preserve" or "default", not {value!r}')
    return MemoryNode(ATTRIBUTE, name, value)


def document(content: list[Any], mode: CopyMode) -> MemoryNode:
    leading, children, size = gather([copies(content, mode)], "XPTY0004")
    if leading:
        raise QueryError("XPTY0004", f"a document cannot hold {describe(leading[0])}")
    return thaw((NO_NAME, (), children, {}, True, size))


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
