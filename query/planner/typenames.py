"""The types that a statement writes, checked and turned into those that values are tested against."""

from __future__ import annotations

from typing import Final

from ...errors import QueryError
from ...storage.model import NAMESPACE, Name
from ...storage.pattern import ANY_NODE, NodeTest
from .. import values
from ..syntax import tree
from ..values import ANY_SEQUENCE, ATOMIC_TYPES, LIST_TYPES, XS_URI

_SCHEMA_TYPES: Final = ATOMIC_TYPES | {*LIST_TYPES, "anyType", "anySimpleType", "untyped"}
_ABSTRACT_TYPES: Final = ("anyAtomicType", "anySimpleType", "NOTATION")


def sequence_type(written: tree.SequenceType | None) -> values.SequenceType:
    if written is None:
        return ANY_SEQUENCE
    return values.SequenceType(_item_type(written.item) if written.item else None, written.occurrence)


def _item_type(written: tree.ItemType) -> values.ItemType:
    match written:
        case tree.AtomicType():
            return _atomic_type(written)
        case tree.KindTest():
            return node_type(written)
        case tree.FunctionTest(parameters=None):
            return values.FunctionType()
        case tree.FunctionTest(parameters=tuple(parameters)):
            return values.FunctionType(tuple(map(sequence_type, parameters)), sequence_type(written.result))
        case tree.MapTest():
            key, value = written.key, written.value
            return values.MapType(_atomic_type(key) if key else None, sequence_type(value) if value else None)
        case tree.ArrayTest():
            return values.ArrayType(sequence_type(written.member) if written.member else None)
    return values.AnyItem()


def _atomic_type(written: tree.AtomicType) -> values.AtomicType:
    name = written.name
    if name.uri != XS_URI or name.local not in ATOMIC_TYPES:
        raise QueryError("XPST0051", f"there is no atomic type {name}", hint=_prefix_hint(name))
    return values.AtomicType(name.local)


def node_type(written: tree.KindTest) -> values.NodeType:
    kinds = ANY_NODE.kinds | {NAMESPACE} if written.kind is None else frozenset({written.kind})
    name = written.type_name
    if name is not None and (name.uri != XS_URI or name.local not in _SCHEMA_TYPES):
        raise QueryError("XPST0008", f"there is no type {name}", hint=_prefix_hint(name))
    test = NodeTest(kinds, written.uri, written.local)
    return values.NodeType(test, name and name.local, node_type(written.element) if written.element else None)


def check_cast_target(name: Name) -> None:
    if name.uri == XS_URI and name.local in _ABSTRACT_TYPES:
        raise QueryError("XPST0080", f"nothing can be cast to the abstract type {name}")
    if name.uri != XS_URI or name.local not in ATOMIC_TYPES | LIST_TYPES.keys():
        raise QueryError("XQST0052", f"there is no simple type {name}", hint=_prefix_hint(name))


def _prefix_hint(name: Name) -> str | None:
    return f"Write xs:{name.local}." if name.local in ATOMIC_TYPES else None
