"""The words of one item, and the sentences and paragraphs that they are in.

Each text node is cut into words by itself, so markup ends a word, but a phrase may run across it.
"""

from __future__ import annotations

import re
from collections.abc import Sequence, Set
from functools import cached_property
from itertools import pairwise
from typing import Final

from ...mvcc.read.node import StoredNode
from ...mvcc.read.xdm import XNode
from ...storage import words
from ...storage.model import ELEMENT, TEXT
from ...storage.pattern import NodeTest, Step, pattern
from ..values import Items, atomize, flatten, string_of

_TEXTS: Final = pattern(Step("descendant", NodeTest(frozenset({TEXT}))))
_ELEMENTS: Final = NodeTest(frozenset({ELEMENT}))
_PARAGRAPHS: Final = ("p", "para")
_TOUCHING: Final = re.compile(r"[\w.,;:!?]\w")
_SENTENCE_END: Final = re.compile(r"""[.!?…؟][)\]"'’”»]*\s|[。！？।]""")


def searchable(items: Items) -> Items:
    """Return the nodes as they are, and anything else as strings."""
    if len(items) == 1 and isinstance(items[0], XNode):
        return items
    return [item if isinstance(item, XNode) else string_of(*atomize([item])) for item in flatten(items)]


class Text:
    """A string or a node, without the text of some `ignored` nodes. It reads no more than is asked for."""

    def __init__(self, item: XNode | str, ignored: Set[XNode] = frozenset()) -> None:
        self._item = item
        self._ignored = ignored
        whole = self._whole = item if isinstance(item, str) else item.string()
        self._lowered = whole.lower() if whole.isascii() else None

    def may_have(self, start: str) -> bool:
        """Say whether some word's key may start so. Most texts fail this, and are never cut into words."""
        return self._lowered is None or start in self._lowered

    @cached_property
    def pieces(self) -> list[str]:
        item = self._item
        if isinstance(item, str):
            return [item]
        if self._ignored:
            return [node.string() for node in self._nodes]
        if item.kind > ELEMENT or (type(item) is StoredNode and item.value):
            return [self._whole]
        return item.strings(_TEXTS)

    @cached_property
    def keys(self) -> list[str]:
        return words.keys_of_all(self.pieces)

    @cached_property
    def spellings(self) -> list[str]:
        return [word for piece in self.pieces for word in words.pattern(piece).findall(piece)]

    @cached_property
    def _spaced(self) -> list[str]:
        """The pieces, with a space where only markup parts a word from what is before it."""
        pieces = self.pieces
        touching = (
            _TOUCHING.fullmatch(a[-1:] + b[:1]) and not words.is_unspaced(b[:1]) for a, b in pairwise(pieces)
        )
        return pieces[:1] + [
            " " + piece if touches else piece for piece, touches in zip(pieces[1:], touching)
        ]

    @cached_property
    def readable(self) -> str:
        return "".join(self._spaced)

    @cached_property
    def extents(self) -> list[tuple[int, int]]:
        """Where each word starts and ends in `readable`."""
        found, before = [], 0
        for piece in self._spaced:
            found += [(before + m.start(), before + m.end()) for m in words.pattern(piece).finditer(piece)]
            before += len(piece)
        return found

    def numbers(self, unit: str) -> Sequence[int]:
        """Return the number of the word, sentence or paragraph that each word is in."""
        if unit == "words":
            return range(len(self.keys))
        return self._sentences if unit == "sentences" else self._paragraphs

    @cached_property
    def _nodes(self) -> list[XNode]:
        """The node of each piece."""
        item, ignored = self._item, self._ignored
        assert isinstance(item, XNode)
        nodes = [item] if item.kind > ELEMENT else item.select(_TEXTS)
        if not ignored:
            return nodes
        return [node for node in nodes if ignored.isdisjoint(_up_to(node, item))]

    @cached_property
    def _paragraphs(self) -> list[int]:
        if isinstance(self._item, str):
            return [0] * len(self.keys)
        numbers: list[int] = []
        number, previous = 0, None
        for node, piece in zip(self._nodes, self.pieces):
            if count := len(words.keys_of(piece)):
                holder = next((e for e in node.ancestors(_ELEMENTS) if e.name.local in _PARAGRAPHS), None)
                number += holder != previous
                numbers += [number] * count
                previous = holder
        return numbers

    @cached_property
    def _sentences(self) -> list[int]:
        whole, paragraphs, extents = self.readable, self._paragraphs, self.extents
        numbers = [0] * len(extents)
        for at in range(1, len(extents)):
            has_ended = _SENTENCE_END.search(whole, extents[at - 1][1], extents[at][0]) is not None
            numbers[at] = numbers[at - 1] + (has_ended or paragraphs[at] != paragraphs[at - 1])
        return numbers


def _up_to(node: XNode, top: XNode) -> list[XNode]:
    line = [node]
    while line[-1] != top and (parent := line[-1].parent()) is not None:
        line.append(parent)
    return line
