"""Collations by URI. The code point collation, which is the default, is None, so that it costs no call."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Final, TypeAlias

from ...errors import QueryError
from ...storage.tuples import NamedTuple
from .uris import resolve_uri

CODEPOINT_URI: Final = "http://www.w3.org/2005/xpath-functions/collation/codepoint"
_HTML_URI: Final = "http://www.w3.org/2005/xpath-functions/collation/html-ascii-case-insensitive"
_UCA_URI: Final = "http://www.w3.org/2013/collation/UCA"

_ASCII_LOWER: Final = str.maketrans("ABCDEFGHIJKLMNOPQRSTUVWXYZ", "abcdefghijklmnopqrstuvwxyz")


class Rules(NamedTuple):
    """`key` maps a string to one that compares by code point.

    `matches` takes a text and a part that is not ignorable. It yields the start and end of each minimal match
    from left to right, also where they overlap.
    """

    key: Callable[[str], str]
    matches: Callable[[str, str], Iterator[tuple[int, int]]]

    def ignores(self, text: str) -> bool:
        return self.key(text) == self.key("")


Collation: TypeAlias = Rules | None


def collation(uri: str, base_uri: str | None = None) -> Collation:
    """The collation with this URI. Raises FOCH0002 if there is none."""
    if base_uri:
        uri = resolve_uri(uri, base_uri)
    if uri == CODEPOINT_URI:
        return None
    if uri == _HTML_URI:
        return Rules(_ascii_lower, _ascii_matches)
    family, _, query = uri.partition("?")
    if family != _UCA_URI:
        raise QueryError("FOCH0002", f"the collation {uri} is not supported")
    from .uca import collator

    found = collator(query)
    return Rules(found.key, found.matches)


def _ascii_lower(text: str) -> str:
    return text.translate(_ASCII_LOWER)


def _ascii_matches(text: str, part: str) -> Iterator[tuple[int, int]]:
    text, part, start = _ascii_lower(text), _ascii_lower(part), -1
    while (start := text.find(part, start + 1)) >= 0:
        yield start, start + len(part)
