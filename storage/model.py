"""The vocabulary that every layer shares: node kinds, names, and trees written out as rows."""

from __future__ import annotations

from typing import Final

from .tuples import NamedTuple

# Plain integers, because they are compared in every hot loop. They are part of the file format.
DOCUMENT: Final = 0
ELEMENT: Final = 1
ATTRIBUTE: Final = 2
TEXT: Final = 3
COMMENT: Final = 4
PI: Final = 5
NAMESPACE: Final = 6  # a declaration: the name's `local` is the prefix, and the value is the URI
DOCTYPE: Final = 7  # kept for export, and invisible to queries

KIND_NAMES: Final = (
    "document",
    "element",
    "attribute",
    "text",
    "comment",
    "processing-instruction",
    "namespace",
    "doctype",
)

XML_URI: Final = "http://www.w3.org/XML/1998/namespace"


class Name(NamedTuple):
    """A node's name as written. An absent URI or prefix is the empty string."""

    uri: str
    local: str
    prefix: str = ""

    def __str__(self) -> str:
        return f"{self.prefix}:{self.local}" if self.prefix else self.local


NO_NAME: Final = Name("", "")

Fragment = list[tuple[int, int, Name, str]]
"""A forest in document order, as rows of (depth, kind, name, value), with its roots at depth 0.

An element is followed by its NAMESPACE rows, its attributes and its children, all one level deeper.
A root lists every binding in scope but `xml`; a descendant lists those that differ from its parent's,
where an empty URI unbinds the prefix. Elements and documents have the value "".
"""
