"""Nodes and items as short texts. Little more is read than is shown, however large the node."""

from __future__ import annotations

from itertools import islice
from typing import Final

from ...mvcc.read.node import StoredNode
from ...mvcc.read.xdm import XNode
from ...query.functions.serialization import adaptive
from ...query.values import Array, FunctionItem, Item, Map, string_of
from ...query.values.atomic import TYPE_NAMES
from ...storage.labels import END
from ...storage.model import KIND_NAMES, TEXT
from ..display import PAGE, cut, preview
from ..remote.values import Json

_MANY_ROWS: Final = 2000


def is_large(node: StoredNode) -> bool:
    return any(islice(node.tree.nodes.rows(node.label, node.label + END), _MANY_ROWS, None))


def excerpt(node: XNode) -> str:
    """Return the start of a node's XML, or of its value if it is text."""
    if isinstance(node, StoredNode) and is_large(node):
        return preview(node, PAGE)
    return cut(node.string() if node.kind == TEXT else node.markup(), PAGE)


def described(item: Item) -> Json:
    """Return an item's type and text and, for a stored node, where it is."""
    if isinstance(item, XNode):
        place = {"doc": item.tree.name, "label": item.label.hex()} if isinstance(item, StoredNode) else {}
        return {"type": KIND_NAMES[item.kind], "text": excerpt(item), "xml": item.kind != TEXT} | place
    if isinstance(item, FunctionItem):
        kind = "map" if isinstance(item, Map) else "array" if isinstance(item, Array) else "function"
        return {"type": kind, "text": cut(adaptive(item), PAGE)}
    return {"type": f"xs:{TYPE_NAMES[type(item)]}", "text": cut(string_of(item), PAGE)}
