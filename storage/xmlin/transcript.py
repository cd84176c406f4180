"""What the reader knows of a source beyond the events that it reports, for a record of its spelling."""

from __future__ import annotations

import codecs
from collections import deque
from collections.abc import Callable
from typing import Final

from .position import Position

# In these a character has one code, or its bytes depend on a state.
_WITHOUT_ODD_BYTES: Final = ("utf-", "iso2022", "hz")


class Transcript:
    """A source's text before its line ends are normalised, its encoding, and where its entities lie."""

    def __init__(self, *, may_include: bool = False) -> None:
        self.may_include = may_include
        self.codec = "utf-8"
        self.marks = 0  # byte-order marks
        self.odd_bytes: dict[str, bytes] = {}
        self.prolog_chars = 0  # up to the end of the DOCTYPE, with line ends normalised
        self.id_types = ""  # those of the DTD, if the DOCTYPE alone does not tell them
        # Where each outermost entity with markup starts and ends, as `locate` tells.
        self.bounds: deque[tuple[int, int]] = deque()
        self.includes: deque[Position] = deque()  # where those start that are include elements
        # Gives the rows so far, and the characters of text since the last.
        self.locate: Callable[[], tuple[int, int]] = lambda: (0, 0)
        self.plain_length: Callable[[str], int | None] = lambda _: None  # see `Dtd.plain_length`
        self._texts: list[str] = []
        self._has_begun = False
        self._depth = 0

    def add(self, text: str, data: bytes, codec: str) -> None:
        """Keep some text, given the bytes that it was decoded from."""
        self.codec = codec
        if not codec.startswith(_WITHOUT_ODD_BYTES) and text.encode(codec, "replace") != data:
            self._find_odd_bytes(data)
        if not self._has_begun:
            self.marks += len(text) - len(text := text.lstrip("\ufeff"))
            self._has_begun = bool(text)
        self._texts.append(text)

    def take(self) -> list[str]:
        texts, self._texts = self._texts, []
        return texts

    def cross_entity(self, entering: bool) -> None:
        self._depth += entering
        if self._depth == 1:
            self.bounds.append(self.locate())
        self._depth -= not entering

    def add_include(self, start: Position) -> None:
        """Note where an include starts. It has been entered as an entity, and all its text has been added."""
        if self._depth == 1:
            self.includes.append(start)

    def length(self, reference: str) -> int | None:
        """Return the length of the next entity reference's text, or None if it makes other nodes."""
        length, bounds = self.plain_length(reference[1:-1]), self.bounds
        if length is None and len(bounds) > 1 and bounds[0][0] == bounds[1][0]:
            return -bounds.popleft()[1] + bounds.popleft()[1]
        return length

    def _find_odd_bytes(self, data: bytes) -> None:
        """Find the characters that have two codes, as in cp932, of which the source uses the other one."""
        decoder, start = codecs.getincrementaldecoder(self.codec)(), 0
        for end in range(1, len(data) + 1):
            if text := decoder.decode(data[end - 1 : end]):
                if len(text) == 1 and text.encode(self.codec, "replace") != data[start:end]:
                    self.odd_bytes[text] = data[start:end]
                start = end
