"""What the HTML and XHTML output methods know of HTML, and the changes that they make to a tree first."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from itertools import islice, takewhile
from typing import Final, NamedTuple
from urllib.parse import quote

from ...storage.model import ATTRIBUTE, ELEMENT, NAMESPACE, Fragment, Name
from ..values.lexical import WHITESPACE, tokens

XHTML_URI: Final = "http://www.w3.org/1999/xhtml"
_SVG_URI: Final = "http://www.w3.org/2000/svg"
_MATHML_URI: Final = "http://www.w3.org/1998/Math/MathML"
_UNPREFIXED: Final = (XHTML_URI, _SVG_URI, _MATHML_URI)


def _names(text: str) -> frozenset[str]:
    return frozenset(tokens(text))


def _elements_by_attribute(table: dict[str, str]) -> dict[str, frozenset[str]]:
    return {attribute: _names(elements) for attribute, elements in table.items()}


RAW_TEXT: Final = _names("script style")
FORMATTED: Final = RAW_TEXT | _names("pre textarea title")
_EMPTY_IN_4: Final = _names("area base basefont br col embed frame hr img input isindex link meta param")
_VOID_IN_5: Final = _names("area base br col embed hr img input keygen link meta param source track wbr")
# White space around any other element shows on the page, also around one that HTML does not define.
_BLOCKS: Final = _names("""
    address article aside base blockquote body caption center col colgroup dd details dialog dir div dl dt
    fieldset figcaption figure footer form frame frameset h1 h2 h3 h4 h5 h6 head header hgroup hr html
    isindex legend li main menu nav noframes ol optgroup option p param pre section source style summary
    table tbody td tfoot th thead title tr track ul
""")
_BOOLEANS: Final = _elements_by_attribute(
    {
        "allowfullscreen": "iframe",
        "async": "script",
        "autoplay": "audio video",
        "checked": "input",
        "compact": "dir dl menu ol ul",
        "controls": "audio video",
        "declare": "object",
        "default": "track",
        "defer": "script",
        "disabled": "button fieldset input keygen link optgroup option select textarea",
        "formnovalidate": "button input",
        "ismap": "img input",
        "loop": "audio video",
        "multiple": "input select",
        "muted": "audio video",
        "nohref": "area",
        "nomodule": "script",
        "noresize": "frame",
        "noshade": "hr",
        "novalidate": "form",
        "nowrap": "td th",
        "open": "details dialog",
        "playsinline": "video",
        "readonly": "input textarea",
        "required": "input select textarea",
        "reversed": "ol",
        "scoped": "style",
        "seamless": "iframe",
        "selected": "option",
        "typemustmatch": "object",
    }
)
_GLOBAL_BOOLEANS: Final = _names("autofocus hidden inert itemscope")
_URIS: Final = _elements_by_attribute(
    {
        "action": "form",
        "archive": "object",
        "background": "body",
        "cite": "blockquote del ins q",
        "classid": "object",
        "codebase": "applet object",
        "data": "object",
        "datasrc": "button div input object select span table textarea",
        "for": "script",
        "formaction": "button input",
        "href": "a area base link",
        "icon": "command",
        "longdesc": "frame iframe img",
        "manifest": "html",
        "name": "a",
        "poster": "video",
        "profile": "head",
        "src": "audio embed frame iframe img input script source track video",
        "usemap": "img input object",
    }
)


class Dialect(NamedTuple):
    """The HTML or the XHTML output method, for HTML5 or an earlier version."""

    is_xhtml: bool
    is_html5: bool

    def tag(self, name: Name) -> str | None:
        """Return an element's name in lower case, if the method treats it as HTML."""
        native = XHTML_URI if self.is_xhtml else ""
        is_html = name.uri in ("", XHTML_URI) if self.is_html5 else name.uri == native
        return name.local.lower() if is_html else None

    def is_void(self, tag: str | None) -> bool:
        if self.is_html5 and tag in _VOID_IN_5:
            return True
        return tag in _EMPTY_IN_4 and not (self.is_html5 and self.is_xhtml)

    def is_inline(self, name: Name) -> bool:
        if (tag := self.tag(name)) is None:
            return name[:2] in ((_SVG_URI, "svg"), (_MATHML_URI, "math"))
        return tag not in _BLOCKS

    def comparable(self, uri: str, local: str) -> tuple[str, str]:
        """Return what `suppress-indentation` compares of a name."""
        return ("", local.lower()) if not uri or (self.is_html5 and uri == XHTML_URI) else (uri, local)


def is_minimized(tag: str, attribute: Name, value: str) -> bool:
    """Say whether an attribute is a boolean one that is set, as in `<option selected>`."""
    local = attribute.local.lower()
    is_boolean = local in _GLOBAL_BOOLEANS or tag in _BOOLEANS.get(local, ())
    return is_boolean and not attribute.uri and value.lower() == local


def holds_uri(tag: str, attribute: Name) -> bool:
    return not attribute.uri and tag in _URIS.get(attribute.local.lower(), ())


def escape_uri(uri: str) -> str:
    return re.sub("[^ -~]+", lambda found: quote(found[0]), unicodedata.normalize("NFC", uri))


def _in_tag(rows: Fragment, element: int) -> Fragment:
    """Return the declarations and attributes of the element in a row."""
    following = map(rows.__getitem__, range(element + 1, len(rows)))
    return list(takewhile(lambda row: row[1] in (ATTRIBUTE, NAMESPACE), following))


def without_prefixes(rows: Fragment) -> Fragment:
    """Put XHTML, SVG and MathML elements in the default namespace, which is all that HTML5 can parse."""
    if not any(kind == NAMESPACE and value in _UNPREFIXED for _, kind, _, value in rows):
        return rows
    return list(_unprefixed(rows))


def _unprefixed(rows: Fragment) -> Iterator[tuple[int, int, Name, str]]:
    scopes: list[dict[str, str]] = [{}]  # the bindings that are written, for each open element
    for at, (depth, kind, name, value) in enumerate(rows):
        if kind == ELEMENT:
            in_tag, outer = _in_tag(rows, at), scopes[depth]
            wanted = {row[2].local: row[3] for row in in_tag if row[1] == NAMESPACE}
            wanted = {prefix: uri for prefix, uri in wanted.items() if uri not in _UNPREFIXED}
            name = name._replace(prefix="") if name.uri in _UNPREFIXED else name
            used = [name, *(row[2] for row in in_tag if row[2].prefix)]
            wanted |= {one.prefix: one.uri for one in used if one.prefix != "xml"}
            scopes[depth + 1 :] = (outer | wanted,)
            yield depth, kind, name, value
            for prefix, uri in wanted.items():
                if uri != outer.get(prefix, ""):
                    yield depth + 1, NAMESPACE, Name("", prefix), uri
        elif kind != NAMESPACE:
            yield depth, kind, name, value


def with_content_type(rows: Fragment, dialect: Dialect, content: str) -> Fragment:
    """Start each `head` with a `meta` that gives the content type, in place of any that did."""
    changed: Fragment = []
    parents: list[str | None] = [None]
    remaining = enumerate(rows)
    dropped = None  # the depth of a `meta` whose rows are being passed over
    for at, row in remaining:
        depth, kind, name, _ = row
        if dropped is not None and depth > dropped:
            continue
        tag = dialect.tag(name) if kind == ELEMENT else None
        if tag == "meta" and parents[depth] == "head" and _gives_content_type(_in_tag(rows, at)):
            dropped = depth
            continue
        dropped, parents[depth + 1 :] = None, (tag,)
        changed.append(row)
        if tag == "head":
            changed += [row for _, row in islice(remaining, len(_in_tag(rows, at)))]
            changed += [
                (depth + 1, ELEMENT, name._replace(local="meta"), ""),
                (depth + 2, ATTRIBUTE, Name("", "http-equiv"), "Content-Type"),
                (depth + 2, ATTRIBUTE, Name("", "content"), content),
            ]
    return changed


def _gives_content_type(in_tag: Fragment) -> bool:
    """HTML5's `<meta charset>` counts too, since a page may name its encoding only once."""
    given = {name.local.lower(): value for _, kind, name, value in in_tag if kind == ATTRIBUTE}
    return "charset" in given or given.get("http-equiv", "").strip(WHITESPACE).lower() == "content-type"
