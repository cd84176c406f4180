"""Parses XQuery 3.1, the Update Facility 1.0 and the thesis's FLWU dialect, by recursive descent.

The grammar is split by area. From the top down: `prolog`, `control`, `flwor`, `dialect`, `operators`,
`paths`, `primaries`, `direct` and `signatures`, all on one `TokenReader`.
"""

from __future__ import annotations

import re
from collections.abc import Mapping

from ...errors import QueryError
from ..record import replace
from ..values.lexical import NOT_XML, first_non_xml
from .control import single_expression
from .lexer import END
from .prolog import Prolog
from .reader import TokenReader
from .tree import Module, Sequence


class ModuleText(str):
    """The text of a stored module, with its name, so that whatever locates an error in it names it too."""

    module: str


def parse_library(name: str, text: str) -> Module:
    """The tree of a library module. Raises QueryError as `parse` does."""
    try:
        module = parse(text, is_library=True)
    except QueryError as error:
        error.module = name
        raise
    named = ModuleText(module.text)
    named.module = name
    return replace(module, text=named)


def parse(text: str, namespaces: Mapping[str, str] | None = None, *, is_library: bool = False) -> Module:
    """The tree of a statement. In `namespaces`, the prefix "" sets the default element namespace.

    Raises QueryError for bad syntax, and for the static errors that need no function library.
    """
    text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    r = TokenReader(text, namespaces or {}, single_expression)
    if found := first_non_xml(text.replace("\n", "").replace("\t", "")):
        r.text = re.sub(NOT_XML, "\ufffd", text)  # the error quotes the line, and must be printable
        raise r.error(f"the character U+{ord(found):04X} is not allowed in XML", text.index(found))
    prolog = Prolog(r)
    try:
        prolog.read(is_library=is_library)
        body = Sequence(0, ()) if is_library else r.expression()
    except RecursionError:
        raise r.too_deep() from None
    if r.kind != END and is_library:
        raise r.unexpected("a declaration or the end of the module", "a library module has no body")
    if r.kind != END:
        is_sql = text.lstrip().lower().startswith("select ")
        hint = "statements are XQuery, such as: for $b in //book return $b/title" if is_sql else None
        raise r.unexpected("an operator or the end of the statement", hint)
    if r.problem is not None:
        raise r.problem
    return prolog.module(body)
