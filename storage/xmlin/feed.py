"""Hands text to expat piece by piece, and traces its errors back to the source.

What expat sees can differ from the source: it may hold placeholders, a rewritten DOCTYPE, or a wrapper
around a fragment. So a `Feed` keeps the pieces that expat has not finished with, each with its place in the
source, and works out lines and columns from those.
"""

from __future__ import annotations

import re
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from pyexpat import ErrorString, ExpatError, ParserCreate, errors
from typing import TYPE_CHECKING, Final, NamedTuple

from ...errors import Error, LimitError
from ..model import XML_URI
from . import faults
from .longtokens import inner_value, opener_of
from .placeholders import ENTITY_MARK, Stash, encode_names, has_new_characters, has_new_names
from .position import Position
from .scanning import skip_in_tag
from .sink import SEPARATOR, Sink
from .sources import BLOCK

if TYPE_CHECKING:
    from pyexpat import XMLParserType

MAX_URI: Final = 8192  # a URI is repeated in every name, so a huge one would make a load quadratic

# Python splits longer input on its own, perhaps inside a placeholder, which must reach a handler whole.
_MEGABYTE: Final = 1 << 20
_ENCODE_STEP: Final = _MEGABYTE // 32
_UNFINISHED_END: Final = re.compile(r"(?:&[^;\s]*|[-?]{1,2})\Z")
_XML_ID: Final = SEPARATOR.join((XML_URI, "id", "xml"))
_UNUSUAL_XML_ID: Final = re.compile(r"""xml:id(?!="[^\s"&]*"|='[^\s'&]*')""")


def new_parser() -> XMLParserType:
    parser = ParserCreate("utf-8", SEPARATOR, intern=None)  # a sink looks each name up anyway
    parser.namespace_prefixes = True
    parser.ordered_attributes = True
    parser.buffer_text = True
    if hasattr(parser, "SetAllocTrackerActivationThreshold"):
        # From 2.7.2, expat bounds its memory by the input's size, and refuses what older versions read.
        parser.SetAllocTrackerActivationThreshold(sys.maxsize)
    return parser


class Events:
    """The link from a document's parser, and those of its external entities, to the sink."""

    def __init__(self, sink: Sink) -> None:
        self.sink = sink
        self.parsers: list[XMLParserType] = []
        self.stash = Stash()
        self.has_placeholders = False
        self.collapses_spaces = False  # whether the DTD may give attributes a type other than CDATA
        self._normalizes_ids = False
        self._pi: Callable[[str, str], None] = sink.pi

    def connect(self, parser: XMLParserType) -> None:
        self.parsers.append(parser)
        self._install(parser)

    def expect_placeholders(self) -> None:
        if not self.has_placeholders:
            self.has_placeholders = True
            for parser in self.parsers:
                self._install(parser)

    def expect_padded_ids(self) -> None:
        """Normalize each `xml:id` from here on. That costs a call for each element, so few documents do."""
        if not self._normalizes_ids:
            self._normalizes_ids = True
            for parser in self.parsers:
                self._install(parser)

    def expect_entity_marks(self, cross: Callable[[bool], None]) -> None:
        """Keep entity marks from the sink, and tell `cross` whether each enters an entity or leaves it."""
        pi = self.sink.pi
        self._pi = lambda target, data: cross(not data) if target == ENTITY_MARK else pi(target, data)
        for parser in self.parsers:
            self._install(parser)

    def _install(self, parser: XMLParserType) -> None:
        sink, restore, pi = self.sink, self.stash.restore, self._pi

        def namespace(prefix: str | None, uri: str | None) -> None:
            uri = uri and restore(uri)
            if uri and len(uri) > MAX_URI:
                raise LimitError(f"a namespace URI is longer than the limit of {MAX_URI:,} characters")
            sink.namespace(prefix and restore(prefix), uri)

        def start_normalized(name: str, pairs: list[str]) -> None:
            sink.start(name, _with_normalized_id(pairs))

        start = start_normalized if self._normalizes_ids else sink.start
        parser.StartNamespaceDeclHandler = namespace
        parser.StartCdataSectionHandler = sink.start_cdata
        parser.EndCdataSectionHandler = sink.end_cdata
        if self.has_placeholders:
            parser.StartElementHandler = lambda name, pairs: start(restore(name), [*map(restore, pairs)])
            parser.EndElementHandler = lambda name: sink.end(restore(name))
            parser.CharacterDataHandler = lambda data: sink.text(restore(data))
            parser.CommentHandler = lambda data: sink.comment(restore(data))
            parser.ProcessingInstructionHandler = lambda target, data: pi(restore(target), restore(data))
        else:
            parser.StartElementHandler = start
            parser.EndElementHandler = sink.end
            parser.CharacterDataHandler = sink.text
            parser.CommentHandler = sink.comment
            parser.ProcessingInstructionHandler = pi


def _with_normalized_id(pairs: list[str]) -> list[str]:
    """Trim and collapse the spaces in an `xml:id`, as expat does for an ID that a DTD declares."""
    if _XML_ID in pairs:
        at = pairs.index(_XML_ID) + 1
        pairs[at] = " ".join(filter(None, pairs[at].split(" ")))
    return pairs


class _Piece(NamedTuple):
    offset: int  # in the bytes that expat was given
    data: bytes
    position: Position
    injected: bool  # not in the source, so a fault in it is reported at its start


def _undefined_without_dtd(names: list[str]) -> str:
    return faults.undefined_entity(names[0] if names else None, None)


class Feed:
    """One expat parser and its input. `undefined` words the error for markup that names these entities."""

    def __init__(
        self, parser: XMLParserType, undefined: Callable[[list[str]], str] = _undefined_without_dtd
    ) -> None:
        self.parser = parser
        self.position = Position()
        self._undefined = undefined
        self._pieces: deque[_Piece] = deque()
        self._given = 0
        self._consumed = 0
        self._opener = ""
        self._after_tag = True
        self._end = ""  # of the last piece, which may have cut a name
        if hasattr(parser, "SetReparseDeferralEnabled"):
            parser.SetReparseDeferralEnabled(False)  # `longtokens` does that job on every version

    def stream(
        self, texts: Iterable[str], events: Events, charge: Callable[[str], None] | None = None
    ) -> None:
        """Parse content in pieces. `charge` sees each one first, and may refuse it."""
        for piece in self._recut(texts):
            if charge:
                charge(piece)
            self._content(piece, events)
            events.sink.pause()

    def _recut(self, texts: Iterable[str]) -> Iterator[str]:
        """Regroup text into pieces, which grow with an unfinished token since expat rescans it for each."""
        held = ""
        for text in texts:
            held += text
            if len(held) >= min(max(self._given - self._consumed, BLOCK // 2), _MEGABYTE):
                cut = _cut(held)
                yield held[:cut]
                held = held[cut:]
        yield held

    def _content(self, piece: str, events: Events) -> None:
        """Parse the next piece of content, with placeholders where it needs them."""
        if self._opener and len(piece) >= BLOCK // 4 and self._stash(piece, events):
            return
        if not events.has_placeholders and not piece.isascii() and self._has_new_names(piece):
            events.expect_placeholders()
        if _UNUSUAL_XML_ID.search(self._end + piece):
            events.expect_padded_ids()
        self._after_tag = piece.endswith(">")
        self._end = "" if self._after_tag else piece[-len("xml:id") :]
        if not events.has_placeholders:
            self.write(piece)
            return
        for start in range(0, len(piece), _ENCODE_STEP):
            part = piece[start : start + _ENCODE_STEP]
            self.write(part, encode_names(part))

    def write(self, source: str, encoded: str | None = None) -> None:
        """Parse source text, or the same text with placeholders."""
        self._parse(source, source if encoded is None else encoded, False)

    def inject(self, markup: str, instead_of: str = "") -> None:
        """Parse markup that the source does not have."""
        self._parse(instead_of, markup, True)

    def finish(self, closing: str = "") -> None:
        """End the input, with markup that the source does not have."""
        try:
            self.parser.Parse(closing.encode(), True)
        except ExpatError as error:
            raise self._explain(error.code) from None

    def here(self) -> Position:
        """Return the source position of the event that is being reported."""
        return self._around(self.parser.CurrentByteIndex)[0]

    def _has_new_names(self, piece: str) -> bool:
        """Say whether a piece needs placeholders. In markup cut at its ends, anything may be a name."""
        head = piece.partition(">")[0] if self._opener and not self._after_tag else ""
        tail = piece.rpartition(">")[2]
        return has_new_names(piece) or has_new_characters(head + tail if "<" in tail or "&" in tail else head)

    def _stash(self, piece: str, events: Events) -> bool:
        value = inner_value(self._opener, piece)
        # A namespace URI is restored many times, but a stashed text only once: it must be too long for one.
        if value is None or len(value) <= MAX_URI:
            return False
        if events.collapses_spaces and "  " in value and self._opener.startswith("<a"):
            return False
        events.expect_placeholders()
        # Spaces at the edges are not stashed, because expat may have to collapse or trim them.
        start = int(value.startswith(" "))
        end = len(value) - value.endswith(" ")
        self.inject(value[:start] + events.stash.put(value[start:end]) + value[end:], piece)
        return True

    def _parse(self, source: str, markup: str, injected: bool) -> None:
        if not self._given:
            faults.check_declaration(markup)
        data = markup.encode("utf-8", "surrogatepass")
        pieces, offset = self._pieces, self._given
        pieces.append(_Piece(offset, data, self.position, injected))
        self._given += len(data)
        self.position = self.position.after(source)
        try:
            self.parser.Parse(data, False)
        except ExpatError as error:
            raise self._explain(error.code) from None
        consumed = self._consumed = max(self._consumed, self.parser.CurrentByteIndex)
        while len(pieces) > 1 and pieces[1].offset < consumed:
            pieces.popleft()
        if consumed == self._given:
            self._opener = ""
        elif consumed >= offset:
            self._opener = opener_of(data[consumed - offset :].decode("utf-8", "replace"))
        else:
            self._opener = opener_of(self._opener + markup)

    def _around(self, index: int) -> tuple[Position, str, str]:
        """Return the position of a byte that expat was given, and the text before and after it."""
        pieces = [piece for piece in self._pieces if piece.data]
        number = sum(piece.offset <= index for piece in pieces) - 1
        if number < 0:
            return self.position, "", ""
        piece = pieces[number]
        before = _readable(piece.data[: index - piece.offset])
        after = piece.data[index - piece.offset :] + b"".join(
            later.data for later in pieces[number + 1 : number + 3] if not later.injected
        )
        position = piece.position if piece.injected else piece.position.after(before)
        earlier = _readable(pieces[number - 1].data[-200:]) if number else ""
        return self.position if index >= self._given else position, earlier + before, _readable(after)

    def _explain(self, code: int) -> Error:
        position, before, after = self._around(self.parser.ErrorByteIndex)
        cause = ErrorString(code) or ""
        if "amplification" in cause:
            return LimitError(
                f"line {position.line}: entities expand to over 100 times the size of the input"
            )
        if cause == errors.XML_ERROR_NO_MEMORY:
            return LimitError(
                f"line {position.line}: the markup here needs more memory than this process may use; "
                "split it, or allow the process more memory"
            )
        if cause == errors.XML_ERROR_UNDEFINED_ENTITY:
            end = skip_in_tag(after, 0) if after.startswith("<") else after.find(";") + 1
            return position.error(self._undefined(faults.references_in(after[:end])))
        if cause == errors.XML_ERROR_NO_ELEMENTS and position == Position():
            return position.error("the input is empty; a document needs a root element")
        return position.error(faults.describe(code, before, after))


def in_blocks(text: str) -> list[str]:
    return [text[start : start + BLOCK] for start in range(0, len(text), BLOCK)]


def _readable(data: bytes) -> str:
    try:
        return Stash().restore(data.decode("utf-8", "surrogatepass"))
    except UnicodeDecodeError:
        return data.decode("utf-8", "ignore")


def _cut(text: str) -> int:
    """Return where to end a piece: after a tag if there is one, and not inside a reference or terminator."""
    if cut := text.rfind(">") + 1:
        return cut
    unfinished = _UNFINISHED_END.search(text, max(len(text) - 1024, 1))
    return unfinished.start() if unfinished else len(text)
