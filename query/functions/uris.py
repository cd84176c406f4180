"""Functions on URIs, and the base URIs of nodes."""

from __future__ import annotations

from typing import Final
from urllib.parse import quote

from ...errors import QueryError
from ...mvcc.read.xdm import XNode
from ...storage.model import DOCUMENT, ELEMENT, NAMESPACE
from ..context import Context
from ..nodes.axes import lineage
from ..values import AnyURI
from ..values.uris import is_hierarchic, is_uri, resolve_in_names, resolve_uri, split_uri
from .documents import find
from .nodes import xml_attribute
from .registry import builtin

_PRINTABLE: Final = "".join(map(chr, range(32, 127)))


@builtin("encode-for-uri(string?) as string")
def encode_for_uri(text: str | None) -> str:
    return quote(text or "", safe="")


@builtin("iri-to-uri(string?) as string")
def iri_to_uri(text: str | None) -> str:
    return quote(text or "", safe="!#$%&'()*+,/:;=?@[]")


@builtin("escape-html-uri(string?) as string")
def escape_html_uri(text: str | None) -> str:
    return quote(text or "", safe=_PRINTABLE)


@builtin("resolve-uri(string?, [string]) as anyURI?")
def resolve(context: Context, relative: str | None, base: str | None = None) -> AnyURI | None:
    if relative is None:
        return None
    if not is_uri(relative):
        raise QueryError("FORG0002", f'"{relative}" is not a URI')
    if split_uri(relative).scheme:
        return AnyURI(relative)
    if base is None and (base := context.static.base_uri) is None:
        raise QueryError("FONS0005", "there is no base URI", hint="Pass one, or declare base-uri.")
    if is_hierarchic(base) and is_uri(base) and not split_uri(base).fragment:
        return AnyURI(resolve_uri(relative, base))
    resolved = resolve_in_names(relative, base)
    # `xml:base` may have led a stored node's base to a folder, or to a file that is not stored.
    is_path = not split_uri(base).scheme and (not base or "/" in base)
    if not is_path and find(context, base) is None and find(context, resolved) is None:
        message = f'"{base}" is not an absolute, hierarchic URI without a fragment, nor a stored document'
        raise QueryError("FORG0002", message)
    return AnyURI(resolved)


@builtin("static-base-uri() as anyURI?")
def static_base_uri(context: Context) -> AnyURI | None:
    return None if context.static.base_uri is None else AnyURI(context.static.base_uri)


@builtin("base-uri(node?) as anyURI?", on_focus=True)
def base_uri(context: Context, node: XNode | None) -> AnyURI | None:
    """A stored document's base URI is its name, and a constructed tree's that of the module that made it."""
    if node is None or node.kind == NAMESPACE:
        return None
    line = list(lineage(node))
    base = name = node.document_name()
    if base is None and line[-1].kind in (DOCUMENT, ELEMENT):
        base = getattr(line[-1], "base_uri", context.static.base_uri)
    for ancestor in reversed(line):
        for declared in ancestor.strings(xml_attribute("base")):
            if base is None:
                base = declared
            else:
                is_name = name is not None and not is_hierarchic(base)
                base = (resolve_in_names if is_name else resolve_uri)(declared, base)
    return None if base is None else AnyURI(base)
