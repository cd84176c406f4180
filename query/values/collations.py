"""Collations. Each is a function from a string to a key that compares by code point.

The code point collation, which is the default, is None, so that the common case costs no call.
The UCA family is approximated from Unicode's decompositions, with no tailoring for a language: letters
first, then accents, then case. The specification allows that unless the URI says `fallback=no`.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable
from typing import Final, TypeAlias

from ...errors import QueryError
from ...storage.tuples import NamedTuple
from .uris import resolve_uri

CODEPOINT_URI: Final = "http://www.w3.org/2005/xpath-functions/collation/codepoint"
_HTML_URI: Final = "http://www.w3.org/2005/xpath-functions/collation/html-ascii-case-insensitive"
_UCA_URI: Final = "http://www.w3.org/2013/collation/UCA"

_ASCII_LOWER: Final = str.maketrans("ABCDEFGHIJKLMNOPQRSTUVWXYZ", "abcdefghijklmnopqrstuvwxyz")
_STRENGTHS: Final = {"primary": 1, "1": 1, "secondary": 2, "2": 2}


class Rules(NamedTuple):
    """`key` orders whole strings. `fold` maps one character to what substring matching compares."""

    key: Callable[[str], str]
    fold: Callable[[str], str] | None


Collation: TypeAlias = Rules | None


def collation(uri: str, base_uri: str | None = None) -> Collation:
    """The collation with this URI. Raises FOCH0002 if there is none."""
    if base_uri:
        uri = resolve_uri(uri, base_uri)
    if uri == CODEPOINT_URI:
        return None
    if uri == _HTML_URI:
        return Rules(_ascii_lower, _ascii_lower)
    family, _, query = uri.partition("?")
    options = {name: value for name, _, value in (part.partition("=") for part in query.split(";"))}
    if family != _UCA_URI or options.get("fallback") == "no":
        raise QueryError("FOCH0002", f"the collation {uri} is not supported")
    return _uca(options)


def _ascii_lower(text: str) -> str:
    return text.translate(_ASCII_LOWER)


def _uca(options: dict[str, str]) -> Rules:
    strength = _STRENGTHS.get(options.get("strength", ""), 3)
    cased = strength == 3 or options.get("caseLevel") == "yes"
    numeric = options.get("numeric") == "yes"
    upper_first = options.get("caseFirst") == "upper"
    ignored = "PZ" if options.get("alternate") in ("shifted", "blanked") else ""

    def decompose(text: str) -> str:
        return "".join(
            c for c in unicodedata.normalize("NFKD", text) if unicodedata.category(c)[0] not in ignored
        )

    def fold(character: str) -> str:
        parts = decompose(character if cased else character.casefold())
        return parts if strength > 1 else _without_accents(parts)

    def key(text: str) -> str:
        text = decompose(text)
        if numeric:
            text = re.sub("[0-9]+", lambda match: _by_magnitude(match[0]), text)
        letters = _without_accents(text)
        levels = ["".join(_character_class(c) + c for c in letters.casefold())]
        if strength > 1:
            marks = "".join(c if unicodedata.combining(c) else "\1" for c in text.casefold())
            levels.append(marks[::-1] if options.get("backwards") == "yes" else marks)
        if cased:
            levels.append("".join("a" if c.isupper() == upper_first else "b" for c in letters))
        return "\0".join(levels)

    return Rules(key, None if numeric else fold)


def _without_accents(text: str) -> str:
    return "".join(c for c in text if not unicodedata.combining(c))


def _character_class(character: str) -> str:
    """Spaces sort before punctuation, then come symbols, digits and letters."""
    return str("CZPSN".find(unicodedata.category(character)[0]) % 6)


def _by_magnitude(digits: str) -> str:
    digits = digits.lstrip("0")
    return f"{len(digits):010}{digits}"
