"""The words of a subtree, by which prose is recognised once its text nodes are edited, cut or joined."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Final

from ...storage.model import ELEMENT
from .outline import Outline

# From Thai on, many scripts have no spaces, so each character counts as a word. So does a punctuation mark.
_WORD: Final = re.compile(r"[^\W\u0e00-\U0010ffff]+|\S")


def texts(side: Outline, at: int) -> list[str]:
    """Return the values in a node's content, and the names of the elements there, which may have none."""
    rows = slice(side.in_tag(at).stop if side.kind(at) == ELEMENT else at, side.subtree(at).stop)
    return [*side.values[rows], *map(side.element_names.__getitem__, side.paths[rows])]


def words(texts: Iterable[str]) -> list[str]:
    """Return the words of some texts, in lower case."""
    return _WORD.findall(" ".join(texts).lower())
