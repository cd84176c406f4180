"""XML that arrives as a string or an lxml element, as the rows of a `Fragment`. No file is ever read."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Final, cast

from ...errors import ParseError, UsageError
from ..cdata import CData, join_text
from ..model import ATTRIBUTE, COMMENT, DOCUMENT, ELEMENT, NAMESPACE, NO_NAME, PI, TEXT, Fragment, Name
from ..summary import LONG_PART
from .decoding import normalize
from .external import Externals
from .feed import Events, Feed, in_blocks, new_parser
from .lxml_trees import is_lxml, serialize_lxml
from .placeholders import encode_names, has_new_characters
from .reader import read_texts
from .sink import split_name

if TYPE_CHECKING:
    from lxml import etree

_WRAPPER: Final = "snaxdb.fragment"
_DECLARATION: Final = re.compile(
    r"""<\?xml(?:\s+(?:version|encoding|standalone)\s*=\s*(?:"[\w.-]+"|'[\w.-]+')){1,3}\s*\?>\s*""",
    re.ASCII,
)
_QUOTED: Final = str.maketrans({char: f"&#{ord(char)};" for char in '&<"\t\n\r'})


def read_fragment(
    text: str, namespaces: Mapping[str, str] | None = None, pause: Callable[[], None] = lambda: None
) -> Fragment:
    """Parse any well-balanced content. `namespaces` are in scope around it, with "" for the default one."""
    text = normalize(text)
    declaration = ""
    if found := _DECLARATION.match(text):
        # The text is a saved document, so the line ends around its root are not content.
        declaration, text = found[0], text[found.end() :]
        text = text.rstrip(" \t\n") if text.rstrip(" \t\n").endswith(">") else text
    rows = _Rows(-1, pause)
    events, feed = Events(rows), Feed(new_parser())
    events.connect(feed.parser)
    wrapper = _wrapper(tuple(namespaces.items())) if namespaces else f"<{_WRAPPER}>"
    if has_new_characters(wrapper):
        events.expect_placeholders()
    try:
        feed.inject(encode_names(wrapper), declaration)
    except ParseError as error:
        raise UsageError(f"the namespaces {namespaces!r} cannot be declared: {error.message}") from None
    feed.stream(in_blocks(text), events)
    if rows.depth > 0:
        raise feed.position.error(f"the element <{rows.innermost()}> is never closed; add its end tag")
    if rows.depth < 0:
        raise feed.position.error(f"</{_WRAPPER}> has no start tag")
    feed.finish(f"</{_WRAPPER}>")
    return rows.rows


def read_document(text: str, pause: Callable[[], None] = lambda: None) -> Fragment:
    """Parse a document into a DOCUMENT row and its content. An internal DTD applies, but has no row.

    The DOCUMENT row's value says which attributes the DTD makes IDs and references; see `id_types`.
    `pause` is called after each block of the text, and may raise.
    """
    rows = _Rows(1, pause)
    dtd = read_texts(iter([normalize(text)]), rows, Externals())
    return [(0, DOCUMENT, NO_NAME, dtd.id_types), *rows.rows]


def lxml_fragment(element: etree._Element) -> Fragment:
    """Convert an lxml element, comment or processing instruction to rows, without its tail."""
    if not is_lxml(element):
        raise UsageError(f"expected an lxml element, not a value of type {type(element).__name__}")
    # On an element of lxml.objectify, any attribute may be a child.
    root = cast("Any", element).getroot() if hasattr(type(element), "getroot") else element
    return read_fragment(serialize_lxml(element if root is None else root).decode())


@lru_cache(maxsize=64)
def _wrapper(bindings: tuple[tuple[str, str], ...]) -> str:
    declarations = []
    for prefix, uri in bindings:
        if prefix and re.search(r"""[\s=<>/"']""", prefix, re.ASCII):
            raise UsageError(f"{prefix!r} is not a namespace prefix")
        if uri:
            declarations.append(f' xmlns{":" + prefix if prefix else ""}="{uri.translate(_QUOTED)}"')
    return f"<{_WRAPPER}{''.join(declarations)}>"


class _Rows:
    """A sink that collects rows. The wrapper around a fragment is at depth -1, and gets none."""

    def __init__(self, depth: int, pause: Callable[[], None]) -> None:
        self._pause = pause
        self.rows: Fragment = []
        self.depth = depth
        self._scopes: list[dict[str, str]] = [{}]
        self._declared: dict[str, str] = {}
        self._text: list[str] = []
        self._uris: dict[str, str] = {}
        self._section = -1  # where the latest CDATA section of the pending text starts in `_text`

    def innermost(self) -> Name:
        """Return the name of the open element."""
        return next(row[2] for row in reversed(self.rows) if row[:2] == (self.depth - 1, ELEMENT))

    def namespace(self, prefix: str | None, uri: str | None, /) -> None:
        if prefix != "xml":
            self._declared[prefix or ""] = uri or ""

    def start(self, name: str, attributes: list[str], /) -> None:
        if self._text:
            self._end_text()
        rows, depth, declared = self.rows, self.depth, self._declared
        scope = outer = self._scopes[-1]
        if declared:
            scope, self._declared = outer | declared, {}
        self._scopes.append(scope)
        self.depth = inner = depth + 1
        if depth < 0:
            return
        rows.append((depth, ELEMENT, self._name(name), ""))
        if scope:
            bindings, known = (declared, outer) if depth else (scope, {})
            for prefix, uri in bindings.items():
                if uri != known.get(prefix, ""):
                    rows.append((inner, NAMESPACE, Name("", prefix), uri))
        for index in range(0, len(attributes), 2):
            rows.append((inner, ATTRIBUTE, self._name(attributes[index]), attributes[index + 1]))

    def end(self, name: str, /) -> None:
        if self._text:
            self._end_text()
        self.depth -= 1
        self._scopes.pop()

    def text(self, data: str, /) -> None:
        self._text.append(data)

    def comment(self, data: str, /) -> None:
        self._end_text()
        self.rows.append((self.depth, COMMENT, NO_NAME, data))

    def pi(self, target: str, data: str, /) -> None:
        self._end_text()
        self.rows.append((self.depth, PI, Name("", target), data))

    def _name(self, reported: str) -> Name:
        """Decode a name. Each comes with its own copy of its URI, so the rows share a long one."""
        name = split_name(reported)
        if len(name.uri) > LONG_PART:
            return name._replace(uri=self._uris.setdefault(name.uri, name.uri))
        return name

    def _end_text(self) -> None:
        if text := "".join(self._text) if self._section < 0 else join_text(self._text):
            self.rows.append((self.depth, TEXT, NO_NAME, text))
        self._text.clear()
        self._section = -1

    def start_cdata(self) -> None:
        self._section = len(self._text)

    def end_cdata(self) -> None:
        text = "".join(self._text[self._section :])
        self._text[self._section :] = [CData(text, [0, len(text)])]

    def doctype(self, markup: str, /) -> None:
        """Do nothing: a fragment has no row for a DOCTYPE."""

    def pause(self) -> None:
        self._pause()
