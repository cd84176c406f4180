"""Sequence types, as plain data. `matching` tests values against them."""

from __future__ import annotations

from typing import Final, TypeAlias

from ...storage.model import ATTRIBUTE, DOCUMENT, ELEMENT
from ...storage.pattern import NodeTest
from ..record import Value


class AnyItem(Value):
    def __str__(self) -> str:
        return "item()"


class AtomicType(Value):
    """An atomic type. `name` is one of `ATOMIC_TYPES`."""

    name: str

    def __str__(self) -> str:
        return f"xs:{self.name}"


class NodeType(Value):
    """A kind test.

    `annotation` is the local name of the schema type in `element(a, xs:untyped)`, and `element` is the
    inner test of `document-node(element(a))`.
    """

    test: NodeTest
    annotation: str | None = None
    element: NodeType | None = None

    def __str__(self) -> str:
        if self.test.kinds == {DOCUMENT}:
            return f"document-node({self.element or ''})"
        for kind, word in (ELEMENT, "element"), (ATTRIBUTE, "attribute"):
            if self.test.kinds == {kind}:
                return f"{word}({self.test}{f', xs:{self.annotation}' if self.annotation else ''})"
        return str(self.test)


class FunctionType(Value):
    """`function(*)` has neither parameters nor a result."""

    parameters: tuple[SequenceType, ...] | None = None
    result: SequenceType | None = None

    def __str__(self) -> str:
        if self.parameters is None:
            return "function(*)"
        return f"function({', '.join(map(str, self.parameters))}) as {self.result}"


class MapType(Value):
    """`map(*)` has neither a key nor a value."""

    key: AtomicType | None = None
    value: SequenceType | None = None

    def __str__(self) -> str:
        return f"map({self.key}, {self.value})" if self.key else "map(*)"


class ArrayType(Value):
    member: SequenceType | None = None

    def __str__(self) -> str:
        return f"array({self.member or '*'})"


ItemType: TypeAlias = AnyItem | AtomicType | NodeType | FunctionType | MapType | ArrayType


class SequenceType(Value):
    """An item type, and how many such items there may be.

    `item` is None for `empty-sequence()`. `occurrence` is "", "?", "*" or "+".
    """

    item: ItemType | None
    occurrence: str = ""

    @property
    def allows_empty(self) -> bool:
        return self.item is None or self.occurrence in ("?", "*")

    @property
    def allows_many(self) -> bool:
        return self.occurrence in ("*", "+")

    def __str__(self) -> str:
        return "empty-sequence()" if self.item is None else f"{self.item}{self.occurrence}"


ANY_SEQUENCE: Final = SequenceType(AnyItem(), "*")
