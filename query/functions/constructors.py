"""The constructor functions: `xs:T(value)` is `value cast as xs:T?`."""

from __future__ import annotations

from ...storage.model import Name
from ..context import Context
from ..values import ATOMIC_TYPES, LIST_TYPES, XS_URI, AtomicType, Item, Items, SequenceType, cast, cast_items
from .registry import Builtin


def constructor(target: str) -> Builtin | None:
    def construct(value: Item | None) -> Item | None:
        return None if value is None else cast(value, target)

    def construct_qname(context: Context, value: Item | None) -> Item | None:
        return None if value is None else cast(value, target, context.static.namespaces)

    def construct_list(value: Item | None) -> Items:
        return [] if value is None else cast_items([value], target, False)

    name, parameters = Name(XS_URI, target, "xs"), (SequenceType(AtomicType("anyAtomicType"), "?"),)
    if target in LIST_TYPES:
        return Builtin(name, parameters, SequenceType(AtomicType(LIST_TYPES[target]), "*"), construct_list)
    if target not in ATOMIC_TYPES or target in ("anyAtomicType", "NOTATION"):
        return None
    result = SequenceType(AtomicType(target), "?")
    if target == "QName":
        return Builtin(name, parameters, result, construct_qname, takes_context=True)
    return Builtin(name, parameters, result, construct)
