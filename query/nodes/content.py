"""An element's content, gathered as it is produced rather than from finished sequences.

The content is a list of frozen pieces, with two markers for what XQuery's rules need to remember: the text of
an atomic value is an `Atom`, since a space parts it from the next, and attributes wait in a leading
`StartTag`.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Final

from ...errors import QueryError
from ...mvcc.read.xdm import XNode
from ...storage.model import ATTRIBUTE, DOCUMENT, ELEMENT, NAMESPACE, TEXT, XML_URI, Name
from ..values import FunctionItem, Items, describe, flatten, string_of
from ..values.deadline import sliced
from .construct import ElementBuilder, check_size, contents_of, misplaced
from .frozen import Branch
from .memory import MemoryNode, child_of

Content = list[Any]

_BOUND_ANYWHERE: Final = frozenset({"", XML_URI})
_DECLARATION: Final = "http://www.w3.org/2000/xmlns/"  # marks a namespace node, as no attribute can be in it


class Atom(str):
    __slots__ = ()


class StartTag(list[tuple[Name, str]]):
    __slots__ = ()


def add_atom(content: Content, text: str) -> None:
    content.append(Atom(" " + text if content and type(content[-1]) is Atom else text))


def add_attribute(content: Content, name: Name, value: str) -> None:
    if not content or type(content[0]) is not StartTag:
        content.insert(0, StartTag())
    if len(content) > 1:
        if any(content[1:]):
            raise misplaced(_node_of(name, value), "XQTY0024")
        del content[1:]
    content[0].append((name, value))


def add_items(content: Content, items: Items) -> int:
    """Add copies of any items, and return the size of the elements among them."""
    size = 0
    for item in sliced(flatten(items)):
        if not isinstance(item, XNode):
            if isinstance(item, FunctionItem):
                raise QueryError("XQTY0105", f"{describe(item)} cannot be the content of a node")
            add_atom(content, string_of(item))
        elif (kind := item.kind) == TEXT:
            content.append(item.value if type(item) is MemoryNode else item.string())
        elif kind == ATTRIBUTE:
            add_attribute(content, item.name, item.string())
        elif kind == NAMESPACE:
            add_attribute(content, Name(_DECLARATION, item.name.local), item.string())
        else:
            for piece in contents_of(item) or ("",) if kind == DOCUMENT else (child_of(item),):
                content.append(str(piece) if type(piece) is Atom else piece)
                size += piece[5] if isinstance(piece, tuple) else 1 if isinstance(piece, str) else len(piece)
            check_size(size)
    return size


def _node_of(name: Name, value: str) -> MemoryNode:
    if name.uri == _DECLARATION:
        return MemoryNode(NAMESPACE, Name("", name.local), value)
    return MemoryNode(ATTRIBUTE, name, value)


def finish(
    builder: ElementBuilder,
    name: Name,
    attributes: Sequence[tuple[Name, str]],
    content: Content,
    size: int,
    tags: Sequence[Branch],
) -> Branch:
    """The element. `attributes` are those of `ElementBuilder.build`, and `tags` its nested tags."""
    leading = content.pop(0) if content and type(content[0]) is StartTag else ()
    if (bound := builder.bound(name)) is not None:
        both = [*attributes, *leading]
        if (len(both) == 1 and not both[0][0][0]) or len(both) == len(
            {key[1] for key, _ in both if key[0] in _BOUND_ANYWHERE}
        ):
            return bound[0], both, content, bound[1], True, size
    return builder.assemble(name, attributes, [_node_of(*pair) for pair in leading], content, size, tags)


def element_node(branch: Branch) -> MemoryNode:
    return MemoryNode(ELEMENT, branch[0], "", branch)
