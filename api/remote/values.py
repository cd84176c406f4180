"""XQuery's items as JSON, in version 1 of the routes.

A string, a boolean, and an integer that any JSON reader holds exactly stand for themselves. Every other
item is an object with a `type`:

    {"type": "xs:decimal", "value": "1.5"}
    {"type": "element", "xml": "<a/>"}
    {"type": "attribute", "name": "id", "value": "a"}
    {"type": "array", "members": [[1], [], [2, 3]]}
    {"type": "map", "entries": [["key", [1]]]}

Each side has its own use for nodes, so it passes in what to do with them.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Final, NoReturn

from ...errors import UsageError
from ...mvcc.read.xdm import XNode
from ...query.values import (
    ANY_SEQUENCE,
    Array,
    FunctionItem,
    Item,
    Items,
    Map,
    QName,
    cast,
    from_python,
    resolve_qname,
    string_of,
)
from ...query.values.atomic import ATOMICS, CLASSES, TYPE_NAMES
from ...storage.model import DOCTYPE, ELEMENT, KIND_NAMES, Name

Json = dict[str, Any]

KINDS: Final = {name: kind for kind, name in enumerate(KIND_NAMES) if kind != DOCTYPE}

_EXACT: Final = 1 << 53  # a reader that takes numbers for doubles rounds larger ones


def encode(item: Item, node: Callable[[XNode], Json]) -> Any:
    kind = type(item)
    if kind is str or kind is bool or (kind is int and -_EXACT < item < _EXACT):
        return item
    if kind in TYPE_NAMES:
        atom = {"type": f"xs:{TYPE_NAMES[kind]}", "value": string_of(item)}
        return {**atom, "namespace": item.uri} if kind is QName else atom
    if isinstance(item, XNode):
        return node(item)

    def sequence(items: Items) -> list[Any]:
        return [encode(member, node) for member in items]

    if kind is Array:
        return {"type": "array", "members": list(map(sequence, item.members))}
    if kind is Map:
        entries = [[encode(key, node), sequence(value)] for key, value in item.entries.values()]
        return {"type": "map", "entries": entries}
    return {"type": "function", "name": str(item.name or ""), "arity": item.arity}


def encode_node(node: XNode) -> Json:
    encoded: Json = {"type": KIND_NAMES[node.kind]}
    name = node.name
    if name.local:
        encoded["name"] = str(name)
    if name.uri:
        encoded["namespace"] = name.uri
    if node.kind <= ELEMENT:
        encoded["xml"] = node.markup()
    else:
        encoded["value"] = node.string()
    return encoded


def decode(value: Any, node: Callable[[Json], XNode]) -> Item:
    """Return the item that a JSON value stands for.

    It also takes a number with a fraction or exponent, as a double, and a nested list, as an array.
    """

    def sequence(members: Any) -> Items:
        return decode_sequence(members, node)

    match value:
        case str() | int() | float():
            return from_python(value)[0]
        case {"type": str(kind)} if kind in KINDS or kind == "ref":
            return node(value)
        case {"type": "xs:QName", "value": str(text)}:
            return qname(text, value)
        case {"type": str(kind), "value": str(text)} if kind.startswith("xs:") and kind[3:] in CLASSES:
            return cast(from_python(text)[0], kind[3:])
        case list(members) | {"type": "array", "members": list(members)}:
            return Array(list(map(sequence, members)))
        case {"type": "map", "entries": list(entries)} if all(
            type(e) is list and len(e) == 2 for e in entries
        ):
            pairs = [(decode(key, node), sequence(members)) for key, members in entries]
            if all(type(key) in ATOMICS for key, _ in pairs):
                return Map.of(pairs)
        case {"type": "function", "name": str(name), "arity": int(arity)} if 0 <= arity < 1 << 16:
            return FunctionItem(
                Name("", name) if name else None, (ANY_SEQUENCE,) * arity, ANY_SEQUENCE, _uncallable
            )
    raise unreadable(value)


def decode_sequence(value: Any, node: Callable[[Json], XNode]) -> Items:
    """A list of items, null for none, or one item by itself."""
    members = value if type(value) is list else [value]
    return [decode(member, node) for member in members if member is not None]


def qname(written: str, holder: Json) -> QName:
    """A name, in the `namespace` that stands beside it."""
    if not isinstance(uri := holder.get("namespace", ""), str):
        raise unreadable(holder)
    return resolve_qname(written, {written.strip().rpartition(":")[0]: from_python(uri)[0]})


def unreadable(value: Any) -> UsageError:
    return UsageError(
        f"{value!r:.80} is not a value; write a string, number, boolean, null, list, or an object such as "
        '{"type": "xs:decimal", "value": "1.5"}'
    )


def _uncallable(*_: Items) -> NoReturn:
    raise UsageError("only a function's name crosses the network; call it in the statement that makes it")
