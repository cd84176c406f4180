"""The words of a subtree, by which prose is recognised once its text nodes are edited, cut or joined."""

from __future__ import annotations

import re
from typing import Final

from ...storage.model import ELEMENT
from .outline import Outline

# From Thai on, many scripts have no spaces, so each character counts as a word. So does a punctuation mark.
_WORD: Final = re.compile(r"[^\W\u0e00-\U0010ffff]+|\S")


def words(side: Outline, at: int) -> list[str]:
    """Return the words in a node's content, in lower case. An empty element in it counts as its name."""
    start = side.in_tag(at).stop if side.kind(at) == ELEMENT else at
    rows = range(start, side.subtree(at).stop)
    values = [side.values[row] or (side.name(row).local if _is_empty(side, row) else "") for row in rows]
    return _WORD.findall(" ".join(values).lower())


def _is_empty(side: Outline, at: int) -> bool:
    return at + 1 == len(side.labels) or not side.labels[at + 1].startswith(side.labels[at])
