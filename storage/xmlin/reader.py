"""Reads a document from any source, in bounded blocks, and reports it to a `Sink`."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Final

from ...errors import LimitError, ParseError
from . import dtd_cache
from .decoding import decode_xml
from .dtd import Dtd
from .expansion import FILE_COST, MAX_GROWTH
from .external import Externals, Unavailable
from .faults import require_version
from .feed import Events, Feed, in_blocks, new_parser
from .id_types import attributes_of_type
from .placeholders import ENTITY_MARK, encode_names
from .position import Position
from .scanning import doctype_end, skip_misc
from .sink import Sink
from .sources import BLOCK, Progress, Source, open_source
from .transcript import Transcript

MAX_DOCTYPE: Final = 32_000_000


def read_xml(
    source: Source,
    sink: Sink,
    *,
    encoding: str | None = None,
    dtd: bool = False,
    dtd_path: Sequence[str] = (),
    xinclude: bool = False,
    progress: Progress | None = None,
    transcript: Transcript | None = None,
) -> None:
    """Report a document to `sink`, whose own exceptions pass through.

    `encoding` overrides the declared one. `dtd` allows external DTDs and entities from the source's folder,
    and `dtd_path` from those folders too. `xinclude` expands includes from the same places.
    `progress` is given the bytes of the source that were read, and their total if it is known.
    """
    with open_source(source, progress) as opened:
        texts = decode_xml(opened.blocks, opened.encoding or encoding, transcript=transcript)
        folder = opened.path and os.path.dirname(opened.path)
        document = _Document(
            Externals(dtd or bool(dtd_path), folder, encoding, dtd_path), opened.path, transcript
        )
        if xinclude:
            from .xinclude import Includer

            sink = Includer(sink, document, transcript)
        document.read(texts, sink)


def read_texts(texts: Iterator[str], sink: Sink, externals: Externals) -> Dtd:
    """Report a document whose text is decoded and has normalised line ends, and return its DTD."""
    document = _Document(externals, None, None)
    document.read(texts, sink)
    return document._dtd


class _Document:
    """The reader of one document: the source, or a file that it includes."""

    def __init__(self, externals: Externals, path: str | None, transcript: Transcript | None) -> None:
        self.externals = externals
        self.path = path
        self._dtd = Dtd()
        self._transcript = transcript
        self._feeds = [Feed(new_parser(), lambda names: self._dtd.undefined(names))]
        self._entity: str | None = None  # the file of the external entity that is being read
        self._base: str | None = None  # the document's own file, unless it is the source
        self._is_repeated = False

    def here(self) -> tuple[Position, str | None]:
        return self._feeds[-1].here(), self._entity

    def ids_of(self, element: str) -> list[str]:
        ids = attributes_of_type(self._dtd.id_types, "ID")
        return [attribute for attribute, elements in ids.items() if element in elements]

    def read_included(self, path: str, connect: Callable[[_Document], Sink]) -> None:
        included = _Document(self.externals, path, None)
        included._base, included._is_repeated = path, self.externals.is_repeated(path)
        self.externals.budget.spend(FILE_COST * included._is_repeated)
        with self.externals.read(path) as texts:
            included.read(texts, connect(included))

    def read(self, texts: Iterator[str], sink: Sink) -> None:
        feed, self._events = self._feeds[0], Events(sink)
        feed.parser.XmlDeclHandler = lambda version, *_: require_version(version)
        feed.parser.ExternalEntityRefHandler = self._external
        self._events.connect(feed.parser)
        try:
            rest = self._prolog(feed, texts)
            feed.stream(chain(in_blocks(rest), texts), self._events, partial(self._charge, self._is_repeated))
            feed.finish()
        finally:
            # The handlers refer back to the parser, and a cycle would keep the sink alive.
            self._events.parsers.clear()
            self._feeds.clear()
            del self._events

    def _charge(self, repeated: bool, content: str) -> None:
        self.externals.budget.read(len(content), repeated=repeated)
        self.externals.budget.spend(self._dtd.expansion.cost(content))

    def _prolog(self, feed: Feed, texts: Iterator[str]) -> str:
        """Read through the DOCTYPE, if there is one, and return the text that was read beyond it."""
        text, start = "", 0
        while more := _take(texts, len(text)):
            text += more
            start = skip_misc(text, start)
            if text.startswith("<!DOCTYPE", start):
                if doctype_end(text, start) or len(text) - start > MAX_DOCTYPE:
                    break
            elif len(text) - start >= len("<!DOCTYPE") and not text.startswith(("<!--", "<?"), start):
                break
        if text[start : start + 1] not in "<":
            shown = text[start : start + 40]
            raise (
                Position().after(text[:start]).error(f"this is not XML: {shown!r} stands where '<' should be")
            )
        if not text.startswith("<!DOCTYPE", start):
            return text
        before = text[:start]
        feed.stream(in_blocks(before), self._events)
        end = doctype_end(text, start)
        doctype = text[start:end]
        if end is None or len(doctype) > MAX_DOCTYPE:
            Dtd().read(before, doctype[:MAX_DOCTYPE], self.externals, self._base)  # for a more exact error
            if len(doctype) > MAX_DOCTYPE:
                raise LimitError(f"the DOCTYPE is longer than the limit of {MAX_DOCTYPE:,} characters")
            raise feed.position.error("the DOCTYPE is never closed; a quote, ']' or '>' is missing")
        self._dtd = dtd_cache.read(before, doctype, self.externals, self._base)
        self.externals.budget.read(end, repeated=self._is_repeated)
        if self._transcript is not None:
            self._transcript.prolog_chars, self._transcript.plain_length = end, self._dtd.plain_length
            self._transcript.id_types = self._dtd.id_types if self._dtd.file_bytes() else ""
        self._declare(feed, doctype)
        return text[end:]

    def _declare(self, feed: Feed, doctype: str) -> None:
        dtd, events = self._dtd, self._events
        events.collapses_spaces = dtd.has_attribute_lists
        if dtd.has_new_names:
            events.expect_placeholders()
        for _ in range(0, dtd.padding(self.externals, self._base), BLOCK):
            feed.inject(" " * BLOCK)
        feed.parser.EndDoctypeDeclHandler = partial(events.sink.doctype, doctype)
        flat = dtd.flat(marked=self._transcript is not None)
        if "xml:id" in flat:  # in a default or an entity
            events.expect_padded_ids()
        if self._is_repeated:
            self.externals.budget.spend(max(len(flat), dtd.file_bytes()) // MAX_GROWTH)
        if self._transcript is not None and ENTITY_MARK in flat:
            events.expect_entity_marks(self._transcript.cross_entity)
        feed.inject(encode_names(flat) if events.has_placeholders else flat, doctype)

    def _external(self, context: str | None, _base: object, number: str | None, _public: object) -> int:
        dtd, outer = self._dtd, self._feeds[-1]
        name, system_id, base = dtd.files[int(number or 0)]
        try:
            path = self.externals.find(system_id, base or self._base)
            charge = partial(self._charge, self.externals.is_repeated(path))
            outer_entity, self._entity = self._entity, path
            feed = Feed(outer.parser.ExternalEntityParserCreate(context, "utf-8"), dtd.undefined)
            self._feeds.append(feed)
            self._events.connect(feed.parser)
            self._cross_entity(entering=True)
            with self.externals.read(path) as texts:
                feed.stream(texts, self._events, charge)
                feed.finish()
            self._cross_entity(entering=False)
            self._entity = outer_entity
        except Unavailable as error:
            raise outer.here().error(f"the entity &{name}; is in another file: {error.message}") from None
        except ParseError as error:
            raise outer.here().error(error.message) from None
        self._events.parsers.pop()
        self._feeds.pop()
        return 1

    def _cross_entity(self, *, entering: bool) -> None:
        if self._transcript is not None:
            self._transcript.cross_entity(entering)


def _take(texts: Iterator[str], size: int) -> str:
    """Read more than `size` characters, or all that are left. Doubling keeps repeated searches linear."""
    parts = []
    for text in texts:
        parts.append(text)
        size -= len(text)
        if size < 0:
            break
    return "".join(parts)
