"""The character expansion phase of serialization: character maps, normalization, and escapes."""

from __future__ import annotations

import codecs
import re
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any, Final

from ...errors import QueryError
from .serialize import CONTROLS, reference

_FORMS: Final = ("none", "NFC", "NFD", "NFKC", "NFKD")
_NOT_CHARSETS: Final = ("idna", "punycode", "raw-unicode-escape", "undefined", "unicode-escape")
_BEYOND_ASCII: Final = re.compile(r"[^\x00-\x7f]")


class Escaper:
    """Writes text for one encoding, normalization form and character map.

    The result is a string either way, but it holds only characters that the encoding has.
    """

    def __init__(
        self, encoding: str = "UTF-8", form: str = "none", characters: Mapping[str, str] | None = None
    ) -> None:
        if form not in _FORMS:
            raise QueryError("SESU0011", f"the normalization form {form} is not supported")
        self.encoding = encoding
        self._codec = _codec(encoding)
        self._has_all = self._codec.startswith("utf")
        self._form: Any = None if form == "none" else form
        self._characters = characters or {}
        self._mapped = re.compile(f"([{re.escape(''.join(characters))}])") if characters else None
        self.is_plain = self._has_all and not self._form and not characters

    def expand(self, text: str, escape: Callable[[str], str]) -> str:
        """Apply the character map, and normalize and escape what it leaves."""
        if self._mapped is None:
            return escape(self.normalized(text))
        parts = self._mapped.split(text)
        parts[::2] = [escape(self.normalized(part)) for part in parts[::2]]
        parts[1::2] = [self._characters[character] for character in parts[1::2]]
        return "".join(parts)

    def normalized(self, text: str) -> str:
        return text if self._form is None else unicodedata.normalize(self._form, text)

    def encodable(self, text: str, spell: Callable[[str], str] = reference) -> str:
        """Spell out each character that the encoding lacks."""
        if self._has_all:
            return text
        return _BEYOND_ASCII.sub(lambda found: found[0] if self._has(found[0]) else spell(found[0]), text)

    def cdata(self, text: str) -> str:
        """Write CDATA sections, with references between them for what a section cannot hold."""

        def outside(character: str) -> str:
            return f"\0{reference(character)}\0"

        text = CONTROLS.sub(lambda found: outside(found[0]), self.normalized(text))
        parts = self.encodable(text.replace("\r", outside("\r")), outside).split("\0")
        parts[::2] = [part and f"<![CDATA[{part.replace(']]>', ']]]]><![CDATA[>')}]]>" for part in parts[::2]]
        return "".join(parts)

    def checked(self, output: str) -> str:
        """Return the finished output, unless it has a character that could be neither encoded nor escaped."""
        try:
            if not self._has_all:
                output.encode(self._codec)
        except UnicodeEncodeError as error:
            character = output[error.start]
            raise QueryError(
                "SERE0008",
                f"{self.encoding} has no character {character} (U+{ord(character):04X}), "
                "and it stands where it cannot be escaped",
            ) from None
        return output

    def _has(self, character: str) -> bool:
        return character.encode(self._codec, "ignore").decode(self._codec) == character


def _codec(encoding: str) -> str:
    try:
        if re.fullmatch(r"[A-Za-z][-\w.]*", encoding, re.ASCII):
            name = codecs.lookup(encoding).name
            if name not in _NOT_CHARSETS and "<".encode(name):
                return name
    except LookupError:
        pass
    raise QueryError("SESU0007", f'the encoding "{encoding}" is not supported')
