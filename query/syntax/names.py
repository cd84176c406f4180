"""The characters of XML names, and the namespaces that XQuery gives a meaning."""

from __future__ import annotations

import re
from functools import cache
from typing import Final

from ...storage.model import XML_URI

XMLNS_URI: Final = "http://www.w3.org/2000/xmlns/"
XQUERY_URI: Final = "http://www.w3.org/2012/xquery"
OUTPUT_URI: Final = "http://www.w3.org/2010/xslt-xquery-serialization"
XS_URI: Final = "http://www.w3.org/2001/XMLSchema"
FN_URI: Final = "http://www.w3.org/2005/xpath-functions"

PREDECLARED: Final = {
    "xml": XML_URI,
    "xs": XS_URI,
    "xsi": "http://www.w3.org/2001/XMLSchema-instance",
    "fn": FN_URI,
    "math": f"{FN_URI}/math",
    "map": f"{FN_URI}/map",
    "array": f"{FN_URI}/array",
    "local": "http://www.w3.org/2005/xquery-local-functions",
    "err": "http://www.w3.org/2005/xqt-errors",
    "output": OUTPUT_URI,
}
RESERVED_URIS: Final = frozenset(
    {XQUERY_URI, *(PREDECLARED[prefix] for prefix in ("xml", "xs", "xsi", "fn", "math", "map", "array"))}
)

SPACE: Final = " \t\r\n"

_START: Final = (
    "A-Z_a-z\xc0-\xd6\xd8-\xf6\xf8-\u02ff\u0370-\u037d\u037f-\u1fff\u200c\u200d\u2070-\u218f"
    "\u2c00-\u2fef\u3001-\ud7ff\uf900-\ufdcf\ufdf0-\ufffd\U00010000-\U000effff"
)
_ASCII_NCNAME: Final = re.compile(r"[A-Z_a-z][-.0-9A-Z_a-z]*")


@cache
def _unicode_ncname() -> re.Pattern[str]:
    return re.compile(f"[{_START}][-.0-9{_START}\xb7\u0300-\u036f\u203f\u2040]*")


def ncname_pattern(text: str) -> re.Pattern[str]:
    """The pattern of a name without a colon in `text`. The full one takes milliseconds to compile."""
    return _ASCII_NCNAME if text.isascii() else _unicode_ncname()


def is_ncname(text: str) -> bool:
    return ncname_pattern(text).fullmatch(text) is not None


def collapse(text: str) -> str:
    """Whitespace normalized as in a URI or an ID."""
    return re.sub(r"[ \t\r\n]+", " ", text).strip(" ")


def misuses_xml(prefix: str, uri: str) -> bool:
    """Whether this binding breaks the fixed meanings of `xml` and `xmlns`."""
    return prefix == "xmlns" or uri == XMLNS_URI or (prefix == "xml") != (uri == XML_URI)
