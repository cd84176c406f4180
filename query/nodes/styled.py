"""The XML, XHTML and HTML output methods with their options, for fn:serialize.

Plain results take the faster way in `serialize`. Here the rows are written one at a time, because what
a row becomes depends on the element around it.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from typing import Final, NamedTuple

from ...errors import QueryError
from ...mvcc.read.xdm import XNode
from ...storage.markup import escape_attribute, escape_text
from ...storage.model import (
    ATTRIBUTE,
    COMMENT,
    DOCTYPE,
    DOCUMENT,
    ELEMENT,
    NAMESPACE,
    NO_NAME,
    PI,
    TEXT,
    XML_URI,
    Fragment,
    Name,
)
from ...storage.pattern import NodeTest, Step, pattern
from ..values.deadline import sliced
from ..values.lexical import WHITESPACE
from . import html
from .escaping import Escaper
from .serialize import CONTROLS, reference

_IN_TAG: Final = (ATTRIBUTE, NAMESPACE)
_NOT_IN_HTML_4: Final = re.compile("[\x7f-\x9f]")
_RESTRICTED_IN_XML_11: Final = re.compile("[\x7f-\x84\x86-\x9f]")


class Style(NamedTuple):
    """Serialization parameters. Elements are named by (URI, local name).

    `content_type` is for the `meta` element that HTML and XHTML add, or None to add none.
    """

    method: str = "xml"
    indent: bool = False
    cdata: Collection[tuple[str, str]] = ()
    unindented: Collection[tuple[str, str]] = ()
    escaper: Escaper = Escaper()
    doctype_system: str | None = None
    doctype_public: str | None = None
    standalone: bool = False  # whether the declaration says either yes or no
    xml11: bool = False
    undeclares: bool = False
    html5: bool = True
    content_type: str | None = None
    escapes_uris: bool = True


class _Open(NamedTuple):
    name: Name
    tag: str | None  # its name in HTML, if the method treats it as HTML
    indents: bool
    is_raw: bool  # whether it is, or is within, a script or a style that HTML does not escape


def styled_markup(pieces: Collection[XNode | str], style: Style) -> str:
    """Write the result of `serialize.normalize`."""
    rows, dialect = _rows(pieces, style.undeclares), None
    if style.method != "html" and (style.doctype_system or style.standalone):
        _require_document(rows)
    if style.method != "xml":
        dialect = html.Dialect(style.method == "xhtml", style.html5)
        if style.html5:
            rows = html.without_prefixes(rows)
        if style.content_type is not None:
            rows = html.with_content_type(rows, dialect, style.content_type)
    text = _Writer(rows, style, dialect).write()
    if style.xml11 and (found := _RESTRICTED_IN_XML_11.search(text)):
        raise QueryError("SERE0006", f"XML 1.1 allows U+{ord(found[0]):04X} only as a reference")
    return text


def _rows(pieces: Collection[XNode | str], undeclares: bool) -> Fragment:
    rows: Fragment = []
    for piece in sliced(pieces):
        if isinstance(piece, str):
            rows.append((0, TEXT, NO_NAME, piece))
            continue
        own = _with_undeclarations(piece) if undeclares else piece.fragment()
        if piece.kind == DOCUMENT:
            own = [(depth - 1, kind, name, value) for depth, kind, name, value in own[1:]]
        rows += own
    return [row for row in rows if row[1] != DOCTYPE and (row[3] or row[1] != TEXT)]


def _with_undeclarations(node: XNode) -> Fragment:
    """Return a node's rows with the exact scope of each element, which only XML 1.1 can hold."""
    elements = iter(node.select(pattern(Step("descendant-or-self", NodeTest(frozenset({ELEMENT}))))))
    rows: Fragment = []
    scopes: dict[int, dict[str, str]] = {}
    for row in node.fragment():
        rows += [row] * (row[1] != NAMESPACE)
        if row[1] == ELEMENT:
            outer, scopes[row[0]] = scopes.get(row[0] - 1, {}), (inner := next(elements).namespaces())
            changes = (dict.fromkeys(outer, "") | inner).items()
            rows += [(row[0] + 1, NAMESPACE, Name("", p), uri) for p, uri in changes if uri != outer.get(p)]
    return rows


def _require_document(rows: Fragment) -> None:
    top = [kind for depth, kind, _, _ in rows if not depth]
    if TEXT in top or top.count(ELEMENT) > 1:
        raise QueryError(
            "SEPM0004",
            "doctype-system and standalone are for a document, which has one element and no text beside it",
        )


def _fixed_elements(rows: Fragment, style: Style, dialect: html.Dialect | None) -> set[int]:
    """Return the rows of the elements in which added white space would change the meaning; -1 is the top."""
    unindented = {dialect.comparable(*name) for name in style.unindented} if dialect else style.unindented
    fixed, with_elements = set(), {-1}
    line = [-1]
    for at, (depth, kind, name, value) in enumerate(rows):
        if kind == ELEMENT:
            line[depth + 1 :] = (at,)
            with_elements.add(line[depth])
            if (dialect.comparable(*name[:2]) if dialect else name[:2]) in unindented:
                fixed.add(at)
            if dialect and dialect.tag(name) in html.FORMATTED:
                fixed.add(at)
            if dialect and dialect.is_inline(name):
                if not depth or dialect.tag(rows[line[depth]][2]) != "head":  # where nothing is shown
                    fixed.add(line[depth])
                if dialect.tag(name):
                    fixed.add(at)
        elif kind == TEXT:
            if not depth or value.strip(WHITESPACE):
                fixed.add(line[depth])
        elif name[:2] == (XML_URI, "space") and value == "preserve":
            fixed.add(line[depth])
    return fixed | {at for at, row in enumerate(rows) if row[1] == ELEMENT and at not in with_elements}


class _Writer:
    def __init__(self, rows: Fragment, style: Style, dialect: html.Dialect | None) -> None:
        self._rows = rows
        self._style = style
        self._dialect = dialect
        self._escaper = style.escaper
        self._is_html = style.method == "html"
        self._fixed = _fixed_elements(rows, style, dialect) if style.indent else set()
        self._open = [_Open(NO_NAME, None, style.indent and -1 not in self._fixed, False)]
        self._in_tag = False
        self._out: list[str] = []

    def write(self) -> str:
        out = self._out
        doctype_due = True
        for at, (depth, kind, name, value) in enumerate(sliced(self._rows)):
            if self._is_html and not self._style.html5 and (found := _NOT_IN_HTML_4.search(value)):
                raise QueryError("SERE0014", f"HTML has no character U+{ord(found[0]):04X} before version 5")
            if kind in _IN_TAG:
                out.append(self._attribute(name, value) if kind == ATTRIBUTE else self._binding(name, value))
                continue
            self._close(depth)
            if kind == TEXT and self._open[-1].indents:
                continue
            if self._in_tag:
                out.append(">")
            if self._open[-1].indents and out:
                out.append("\n" + "  " * depth)
            self._in_tag = kind == ELEMENT
            if kind == ELEMENT:
                out.append(f"{self._doctype(at) if doctype_due else ''}<{name}")
                doctype_due = False
                self._enter(at, depth, name)
            else:
                out.append(self._leaf(kind, name, value))
        self._close(0)
        return "".join(out)

    def _enter(self, at: int, depth: int, name: Name) -> None:
        parent, tag = self._open[-1], self._dialect.tag(name) if self._dialect else None
        indents = (parent.indents if depth else self._style.indent) and at not in self._fixed
        is_raw = parent.is_raw or (self._is_html and tag in html.RAW_TEXT)
        self._open.append(_Open(name, tag, indents, is_raw))

    def _close(self, depth: int) -> None:
        while len(self._open) > depth + 1:
            name, tag, indents, _ = self._open.pop()
            is_void = self._dialect is not None and self._dialect.is_void(tag)
            if is_void and self._is_html:
                self._out.append(">" if self._in_tag else "")
            elif not self._in_tag:
                self._out.append(("\n" + "  " * (len(self._open) - 1) if indents else "") + f"</{name}>")
            elif self._dialect is None or (self._is_html and tag is None):
                self._out.append("/>")
            elif is_void:
                self._out.append(" />")
            else:
                self._out.append(f"></{name}>")
            self._in_tag = False

    def _doctype(self, at: int) -> str:
        """Return the DOCTYPE that goes before the first element, which is in this row."""
        style, root = self._style, self._rows[at][2]
        public = style.doctype_public if style.doctype_system or self._is_html else None
        name = "html" if self._is_html else root
        literals = [
            f"'{text}'" if '"' in text else f'"{text}"' for text in (public, style.doctype_system) if text
        ]
        if literals:
            return f"<!DOCTYPE {name} {'PUBLIC' if public else 'SYSTEM'} {' '.join(literals)}>\n"
        if self._dialect is None or not style.html5 or self._dialect.tag(root) != "html":
            return ""
        follows_text = any(row[1] == TEXT and row[3].strip(WHITESPACE) for row in self._rows[:at])
        return "" if follows_text else f"<!DOCTYPE {name}>\n"

    def _binding(self, prefix: Name, uri: str) -> str:
        if prefix.local and not uri and not self._style.undeclares:
            return ""
        return f' xmlns{":" if prefix.local else ""}{prefix.local}="{self._xml_value(uri)}"'

    def _attribute(self, name: Name, value: str) -> str:
        tag = self._open[-1].tag
        escape: Callable[[str], str] = self._html_value if self._is_html else self._xml_value
        if self._open[-2].is_raw:
            escape = str
        if tag and self._is_html and html.is_minimized(tag, name, value):
            return f" {name}"
        if tag and self._style.escapes_uris and html.holds_uri(tag, name):
            return f' {name}="{escape(html.escape_uri(value))}"'
        return f' {name}="{self._escaper.expand(value, escape)}"'

    def _leaf(self, kind: int, name: Name, value: str) -> str:
        parent = self._open[-1]
        if kind == COMMENT:
            return f"<!--{value}-->"
        if kind == PI:
            if self._is_html and ">" in value:
                raise QueryError("SERE0015", "in HTML, a processing instruction cannot contain `>`")
            return f"<?{name}{' ' if value else ''}{value}{'>' if self._is_html else '?>'}"
        if parent.is_raw:
            return self._escaper.expand(value, str)
        if parent.name[:2] in self._style.cdata and not (self._is_html and parent.tag):
            return self._escaper.cdata(value)
        return self._escaper.expand(value, self._text)

    def _text(self, text: str) -> str:
        return self._with_references(escape_text(text))

    def _xml_value(self, text: str) -> str:
        return self._with_references(escape_attribute(text))

    def _html_value(self, text: str) -> str:
        text = re.sub("&(?!{)", "&amp;", text)
        return self._with_references(text.replace('"', "&quot;").replace("\r", "&#13;"))

    def _with_references(self, text: str) -> str:
        spell = _decimal_reference if self._is_html else reference
        return self._escaper.encodable(CONTROLS.sub(lambda found: spell(found[0]), text), spell)


def _decimal_reference(character: str) -> str:
    return f"&#{ord(character)};"
