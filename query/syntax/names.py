"""The namespaces and names to which XQuery gives a meaning."""

from __future__ import annotations

from typing import Final

from ...storage.model import XML_URI
from ..values import XS_URI
from ..values.lexical import tokens

XMLNS_URI: Final = "http://www.w3.org/2000/xmlns/"
XQUERY_URI: Final = "http://www.w3.org/2012/xquery"
OUTPUT_URI: Final = "http://www.w3.org/2010/xslt-xquery-serialization"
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
    "ft": "urn:snaxdb:fulltext",
}
RESERVED_URIS: Final = frozenset(
    {XQUERY_URI, *(PREDECLARED[prefix] for prefix in ("xml", "xs", "xsi", "fn", "math", "map", "array"))}
)

SERIALIZATION_PARAMETERS: Final = tokens("""
    allow-duplicate-names byte-order-mark cdata-section-elements doctype-public doctype-system encoding
    escape-uri-attributes html-version include-content-type indent item-separator json-node-output-method
    media-type method normalization-form omit-xml-declaration standalone suppress-indentation
    undeclare-prefixes use-character-maps version
""")


def misuses_xml(prefix: str, uri: str) -> bool:
    """Whether this binding breaks the fixed meanings of `xml` and `xmlns`."""
    return prefix == "xmlns" or uri == XMLNS_URI or (prefix == "xml") != (uri == XML_URI)
