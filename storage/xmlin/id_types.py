"""The attributes that a DTD declares as ID, IDREF or IDREFS, and the compact text in which they are kept.

The text has a line for each type and attribute: the type, the attribute's name, and the elements' names.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import Final

_KEPT: Final = {"ID": "ID", "IDREF": "IDREF", "IDREFS": "IDREF"}


def id_types_text(types: Mapping[tuple[str, str], str]) -> str:
    """Write the types that matter, given all of them by element and attribute."""
    lines: dict[str, list[str]] = {}
    for (element, attribute), kind in types.items():
        if kind in _KEPT:
            lines.setdefault(f"{_KEPT[kind]} {attribute}", []).append(element)
    return "\n".join(" ".join([start, *elements]) for start, elements in lines.items())


@lru_cache(maxsize=64)
def attributes_of_type(text: str, kind: str) -> Mapping[str, frozenset[str]]:
    """Return the elements on which each attribute is an "ID" or an "IDREF". Names are as they are written."""
    lines = (line.split(" ") for line in text.split("\n"))
    return {words[1]: frozenset(words[2:]) for words in lines if words[0] == kind}
