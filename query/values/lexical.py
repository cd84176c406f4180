"""XML's lexical classes: whitespace, characters and names.

Python's own idea of whitespace is wider than XML's, so `str.split()` and `str.strip()` are not enough.
"""

from __future__ import annotations

import re
from typing import Final

WHITESPACE: Final = " \t\r\n"

# The insides of character classes, for names without a colon.
NAME_START: Final = (
    "A-Z_a-z\xc0-\xd6\xd8-\xf6\xf8-\u02ff\u0370-\u037d\u037f-\u1fff\u200c\u200d\u2070-\u218f"
    "\u2c00-\u2fef\u3001-\ud7ff\uf900-\ufdcf\ufdf0-\ufffd\U00010000-\U000effff"
)
NAME_CHARACTER: Final = NAME_START + "\\-.0-9\xb7\u0300-\u036f\u203f\u2040"

# These are compiled on first use, by the cache in `re`: wide classes take milliseconds each.
NOT_XML: Final = "[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]"
_NCNAME: Final = f"[{NAME_START}][{NAME_CHARACTER}]*"


def tokens(text: str) -> list[str]:
    """The whitespace-separated parts."""
    # XML holds none of the other ASCII characters that Python splits at.
    return text.split() if text.isascii() else re.findall(r"[^ \t\r\n]+", text)


def collapse(text: str) -> str:
    return " ".join(tokens(text))


def is_ncname(text: str) -> bool:
    return (text.isascii() and text.isidentifier()) or re.fullmatch(_NCNAME, text) is not None


def split_qname(text: str) -> tuple[str, str] | None:
    """The prefix and local part of a lexical QName, or None if the text is not one."""
    prefix, colon, local = text.rpartition(":")
    return (prefix, local) if is_ncname(local) and (not colon or is_ncname(prefix)) else None


def is_xml_character(code: int) -> bool:
    return (
        0x20 <= code <= 0xD7FF or code in (9, 10, 13) or 0xE000 <= code <= 0xFFFD or 0xFFFF < code <= 0x10FFFF
    )


def first_non_xml(text: str) -> str | None:
    """The first character that XML 1.0 cannot hold."""
    if text.isprintable():
        return None
    match = re.search(NOT_XML, text)
    return match[0] if match else None
