"""fn:id, fn:element-with-id and fn:idref, for `xml:id` and the attributes that a DTD declares.

Both are lookups by value. Only a value with white space in it, such as a list of references, cannot be found
by its token. A statement reads the attributes once to learn of those; `id` only if it must.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import cached_property
from typing import Final

from ...errors import QueryError
from ...mvcc.read.xdm import XNode
from ...storage.model import ATTRIBUTE, DOCUMENT, ELEMENT, XML_URI
from ...storage.pattern import NodeTest, Pattern, Step, pattern
from ...storage.xmlin.id_types import attributes_of_type
from ..context import Context
from ..nodes.axes import in_order
from ..nodes.memory import MemoryNode
from ..values import describe
from ..values.deadline import sliced
from ..values.lexical import WHITESPACE, is_ncname, tokens
from .registry import builtin

_ELEMENTS: Final = Step("descendant", NodeTest(frozenset({ELEMENT})))
_SPACE: Final = re.compile(f"[{WHITESPACE}]")
_SEARCHES_BEFORE_INDEX: Final = 16  # a pass over the values takes a fortieth of the time of indexing them
_XML_ID: Final = "xml:id"


class _Attributes:
    """The attributes of one document that are IDs, or else those that are references.

    `form` is the state of a constructed document, which has no index, or None for a stored one.
    """

    def __init__(self, document: XNode, form: object, kind: str) -> None:
        self._document = document
        self._form = form
        self._elements = attributes_of_type(document.id_types(), kind)
        self._has_xml_id = kind == "ID"
        names = dict.fromkeys([*self._elements, _XML_ID] if self._has_xml_id else self._elements)
        self._patterns = [_pattern(name) for name in names]
        self._searches = 0
        self._by_token: dict[str, list[str]] | None = None

    def with_values(self, values: set[str]) -> list[XNode]:
        if self._form is None:
            found = [node for one in self._patterns for node in self._document.lookup(one, values)]
        else:
            found = [node for value in values for node in self._by_value.get(value, ())]
        return in_order(list(filter(self._has_type, found)))

    def may_be_padded(self, values: set[str]) -> bool:
        return any(self._document.may_be_padded(one, values) for one in self._patterns)

    def spaced_values(self, context: Context, wanted: set[str]) -> set[str]:
        """Return the values that have any of these tokens, or at least those with white space."""
        values = context.remembered(self, self._values)
        self._searches += len(wanted)
        if self._searches <= _SEARCHES_BEFORE_INDEX:
            return {
                value for token in wanted for value in values if token in value and token in tokens(value)
            }
        if self._by_token is None:
            self._by_token = {}
            for value in sliced(set(filter(_SPACE.search, values))):
                for token in tokens(value):
                    self._by_token.setdefault(token, []).append(value)
        return {value for token in wanted for value in self._by_token.get(token, ())}

    def _values(self) -> list[str]:
        return [value for one in self._patterns for value in self._document.strings(one)]

    @cached_property
    def _by_value(self) -> Mapping[str, list[XNode]]:
        by_value: dict[str, list[XNode]] = {}
        for one in self._patterns:
            for attribute in self._document.select(one):
                by_value.setdefault(attribute.string(), []).append(attribute)
        return by_value

    def _has_type(self, attribute: XNode) -> bool:
        if (name := str(attribute.name)) == _XML_ID:
            return self._has_xml_id
        owner = attribute.parent()
        return owner is not None and str(owner.name) in self._elements.get(name, ())


def _pattern(name: str) -> Pattern:
    """A DTD knows names as they are written, so a prefix may stand for any namespace."""
    prefix, _, local = name.rpartition(":")
    uri = XML_URI if prefix == "xml" else None if prefix else ""
    return pattern(_ELEMENTS, Step("attribute", NodeTest(frozenset({ATTRIBUTE}), uri, local)))


def _attributes(context: Context, node: XNode, kind: str) -> _Attributes:
    top = node.root()
    if top.kind != DOCUMENT:
        raise QueryError("FODC0001", f"{describe(node)} is not in a document, so it has no IDs to search")
    form = top.freeze() if isinstance(top, MemoryNode) else None  # which a `modify` clause replaces
    return context.remembered((top, id(form), kind), lambda: _Attributes(top, form, kind))


@builtin("id(string*, node) as element*", on_focus=True)
@builtin("element-with-id(string*, node) as element*", on_focus=True)
def with_id(context: Context, references: list[str], node: XNode) -> list[XNode]:
    ids = _attributes(context, node, "ID")
    wanted = {token for text in references for token in tokens(text) if is_ncname(token)}
    firsts = {found.string(): found for found in reversed(ids.with_values(wanted))}
    if (missing := wanted - firsts.keys()) and ids.may_be_padded(missing):
        padded = {text for text in ids.spaced_values(context, missing) if text.strip(WHITESPACE) in missing}
        firsts |= {found.string().strip(WHITESPACE): found for found in reversed(ids.with_values(padded))}
    return in_order({element for found in firsts.values() if (element := found.parent()) is not None})


@builtin("idref(string*, node) as node*", on_focus=True)
def idref(context: Context, ids: list[str], node: XNode) -> list[XNode]:
    references = _attributes(context, node, "IDREF")
    wanted = set(filter(is_ncname, ids))
    return references.with_values(wanted | references.spaced_values(context, wanted)) if wanted else []
