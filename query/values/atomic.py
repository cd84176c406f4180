"""The atomic types of XML Schema as Python classes, and the table that says which derives from which.

The five commonest types are Python's own: `str`, `int`, `Decimal`, `float` and `bool`. The others are
subclasses or small classes, so `type(value)` alone tells a value's XQuery type. A type is named by its
local name in the XML Schema namespace, as in "integer".
"""

from __future__ import annotations

from binascii import b2a_base64
from decimal import Decimal
from typing import Any, Final, TypeAlias

from ...storage.model import Name
from ..record import Record
from . import temporal

Item: TypeAlias = Any
"""An atomic value, an XNode or a FunctionItem. Code dispatches on its exact type, out of mypy's sight."""

Items: TypeAlias = list[Item]

XS_URI: Final = "http://www.w3.org/2001/XMLSchema"


class Untyped(str):
    """xs:untypedAtomic: text taken from a node, which becomes whatever type its use asks for."""

    __slots__ = ()


class AnyURI(str):
    __slots__ = ()


class Float(float):
    """xs:float. `numeric.single` makes one, rounded to single precision."""

    __slots__ = ()


class HexBinary(bytes):
    __slots__ = ()

    def __str__(self) -> str:
        return self.hex().upper()


class Base64Binary(bytes):
    __slots__ = ()

    def __str__(self) -> str:
        return b2a_base64(self, newline=False).decode()


class QName(Record):
    """xs:QName. Unlike a `Name`, it ignores its prefix when compared."""

    uri: str
    local: str
    prefix: str = ""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, QName) and (self.uri, self.local) == (other.uri, other.local)

    def __hash__(self) -> int:
        return hash((self.uri, self.local))

    @property
    def name(self) -> Name:
        return Name(self.uri, self.local, self.prefix)

    def __str__(self) -> str:
        return str(self.name)


# Each restriction of xs:integer: its base, least value and greatest value.
INTEGER_RANGES: Final[dict[str, tuple[str, int | None, int | None]]] = {
    "nonPositiveInteger": ("integer", None, 0),
    "negativeInteger": ("nonPositiveInteger", None, -1),
    "long": ("integer", -(2**63), 2**63 - 1),
    "int": ("long", -(2**31), 2**31 - 1),
    "short": ("int", -(2**15), 2**15 - 1),
    "byte": ("short", -128, 127),
    "nonNegativeInteger": ("integer", 0, None),
    "positiveInteger": ("nonNegativeInteger", 1, None),
    "unsignedLong": ("nonNegativeInteger", 0, 2**64 - 1),
    "unsignedInt": ("unsignedLong", 0, 2**32 - 1),
    "unsignedShort": ("unsignedInt", 0, 2**16 - 1),
    "unsignedByte": ("unsignedShort", 0, 255),
}

STRING_BASES: Final = {
    "normalizedString": "string",
    "token": "normalizedString",
    "language": "token",
    "NMTOKEN": "token",
    "Name": "token",
    "NCName": "Name",
    "ID": "NCName",
    "IDREF": "NCName",
    "ENTITY": "NCName",
}

CLASSES: Final[dict[str, type]] = {
    "untypedAtomic": Untyped,
    "string": str,
    "boolean": bool,
    "decimal": Decimal,
    "integer": int,
    "float": Float,
    "double": float,
    "anyURI": AnyURI,
    "QName": QName,
    "hexBinary": HexBinary,
    "base64Binary": Base64Binary,
    **{kind.type_name: kind for kind in (*temporal.DURATIONS, *temporal.MOMENTS)},
    **{name: type(name, (int,), {"__slots__": ()}) for name in INTEGER_RANGES},
    **{name: type(name, (str,), {"__slots__": ()}) for name in STRING_BASES},
}
TYPE_NAMES: Final = {kind: name for name, kind in CLASSES.items()}

BASES: Final = {
    **dict.fromkeys([*CLASSES, "NOTATION"], "anyAtomicType"),
    **{name: base for name, (base, _, _) in INTEGER_RANGES.items()},
    **STRING_BASES,
    "integer": "decimal",
    "dayTimeDuration": "duration",
    "yearMonthDuration": "duration",
    "dateTimeStamp": "dateTime",
}

ATOMIC_TYPES: Final = frozenset({*BASES, "anyAtomicType", "numeric", "error"})
"""Every name that a sequence type can use as an atomic type, the two built-in unions included."""

LIST_TYPES: Final = {"NMTOKENS": "NMTOKEN", "IDREFS": "IDREF", "ENTITIES": "ENTITY"}


def derives_from(name: str, ancestor: str) -> bool:
    """Whether every value of the first atomic type is one of the second."""
    if name in (ancestor, "error") or ancestor == "anyAtomicType":
        return True
    if ancestor == "numeric" and name in ("decimal", "float", "double"):
        return True
    return name in BASES and derives_from(BASES[name], ancestor)


INSTANCES: Final = {
    ancestor: frozenset(kind for name, kind in CLASSES.items() if derives_from(name, ancestor))
    for ancestor in ATOMIC_TYPES
}
"""For each atomic type, the exact classes of its values."""

ATOMICS: Final = INSTANCES["anyAtomicType"]
NUMBERS: Final = INSTANCES["numeric"]
INTEGERS: Final = INSTANCES["integer"]
STRINGS: Final = INSTANCES["string"] | {Untyped, AnyURI}
"""The classes whose values compare as strings."""
TEXTUAL: Final = INSTANCES["string"] | {Untyped}
"""Those of them that an untyped value meets as it is: a URI makes it a URI."""
