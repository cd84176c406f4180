"""Results as text, by the XML output method: no declaration and no indentation."""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import repeat
from operator import attrgetter
from typing import Any, Final

from ...errors import QueryError
from ...mvcc.read.excerpt import markup_of_all
from ...mvcc.read.xdm import XNode
from ...storage.markup import escape_text
from ...storage.model import ATTRIBUTE, KIND_NAMES, NAMESPACE
from ..values import FunctionItem, describe, flatten, string_of
from ..values.atomic import ATOMICS
from ..values.deadline import sliced

_IN_TAG: Final = frozenset({ATTRIBUTE, NAMESPACE})
CONTROLS: Final = re.compile("[\x7f-\x9f\u2028]")
"""Characters that are written as references, since XML 1.1 takes them for line ends or refuses them."""
_OTHER_BYTES: Final = bytes([*range(0x7F), *range(0xA0, 0x100)])
_UNESCAPED: Final = r"(?s)(<!--.*?-->|<\?.*?\?>)|(<!\[CDATA\[.*?]]>)|" + CONTROLS.pattern


def reference(character: str) -> str:
    return f"&#x{ord(character):X};"


def _escape_controls(markup: str) -> str:
    """Write `CONTROLS` as references, wherever XML has those."""
    if markup.isascii():
        if "\x7f" not in markup:
            return markup
    # This takes an eighth of the time of a search with the pattern.
    elif "\u2028" not in markup and not markup.encode("latin-1", "ignore").translate(None, _OTHER_BYTES):
        return markup

    def escaped(found: re.Match[str]) -> str:
        if found[2]:
            return CONTROLS.sub(lambda control: f"]]>{reference(control[0])}<![CDATA[", found[2])
        return found[1] or reference(found[0])

    return re.sub(_UNESCAPED, escaped, markup)


def normalize(items: Iterable[Any], separator: str | None = None) -> list[XNode | str]:
    """The nodes and strings to write. Without a separator, a space goes between adjacent atomic values."""
    pieces: list[XNode | str] = []
    after_atom = False
    for item in sliced(flatten(list(items))):
        is_atom = not isinstance(item, XNode)
        if separator is not None and pieces:
            pieces.append(separator)
        elif is_atom and after_atom:
            pieces.append(" ")
        after_atom = is_atom
        if isinstance(item, FunctionItem):
            raise QueryError(
                "SENR0001",
                f"{describe(item)} cannot be serialized as XML",
                hint='use serialize(..., map { "method": "json" })',
            )
        if not is_atom and item.kind in _IN_TAG:
            raise QueryError(
                "SENR0001",
                f"the {KIND_NAMES[item.kind]} {item.name} cannot be serialized outside an element",
                hint="use string() to get its value",
            )
        pieces.append(string_of(item) if is_atom else item)
    return pieces


def serialize(items: Iterable[Any]) -> str:
    return _escape_controls(_markup(list(items)))


def _markup(items: list[Any]) -> str:
    if len(items) == 1 and isinstance(items[0], XNode) and items[0].kind not in _IN_TAG:
        return items[0].markup()  # a read by id spends 7% of its time on the tests below
    if set(map(type, items)) <= ATOMICS:
        return escape_text(" ".join(map(string_of, items)))
    if all(map(isinstance, items, repeat(XNode))) and _IN_TAG.isdisjoint(map(attrgetter("kind"), items)):
        return markup_of_all(items)
    return "".join([escape_text(p) if isinstance(p, str) else p.markup() for p in normalize(items)])
