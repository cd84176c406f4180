"""Nodes from XML text."""

from __future__ import annotations

import re

from ...errors import ParseError, QueryError
from ...mvcc.read.xdm import XNode
from ...storage.model import DOCUMENT, NO_NAME
from ...storage.xmlin.fragments import read_document, read_fragment
from ..context import Context
from ..nodes.memory import from_fragment
from .registry import builtin


def _not_xml(error: ParseError) -> QueryError:
    return QueryError("FODC0006", f"the text is not well-formed XML, at {error}")


@builtin("parse-xml(string?) as document?", impure=True)
def parse_xml(context: Context, text: str | None) -> XNode | None:
    try:
        return None if text is None else from_fragment(read_document(str(text), context.check_deadline))[0]
    except ParseError as error:
        raise _not_xml(error) from None


@builtin("parse-xml-fragment(string?) as document?", impure=True)
def parse_xml_fragment(context: Context, text: str | None) -> XNode | None:
    if text is None:
        return None
    try:
        rows = read_fragment(_after_declaration(str(text)), pause=context.check_deadline)
    except ParseError as error:
        raise _not_xml(error) from None
    content = [(depth + 1, kind, name, value) for depth, kind, name, value in rows]
    return from_fragment([(0, DOCUMENT, NO_NAME, ""), *content])[0]


def _after_declaration(text: str) -> str:
    """A fragment is an external entity, so its declaration must give an encoding, and nothing after it."""
    if not re.match(r"<\?xml\s", text):
        return text
    declaration = re.match(
        r"""<\?xml(\s+version\s*=\s*(["'])1\.[0-9]+\2)?\s+encoding\s*=\s*(["'])[A-Za-z][-\w.]*\3\s*\?>""",
        text,
        re.ASCII,
    )
    if declaration is None:
        raise ParseError("a fragment's XML declaration needs an encoding, and cannot have `standalone`")
    return text[declaration.end() :]
