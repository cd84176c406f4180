"""XInclude 1.0, as filters of events between the parser and a sink.

    the source          parser -> Includer ------------------------> sink
    an included file    parser -> Includer -> Selector -> _Graft ----^

To the rest of a load, an include is an entity: it is paid for from the same budget, and the exact export
writes it back for as long as its nodes are unchanged.
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from functools import partial
from typing import Final, NamedTuple, Protocol

from ...errors import ParseError
from .decoding import decode_verbatim
from .expansion import FILE_COST
from .external import Externals, Unavailable
from .filters import Declarations, SinkFilter, base_within, by_name, joined, rebased
from .position import Position
from .sink import SEPARATOR, Sink, split_name
from .sources import open_source
from .transcript import Transcript
from .xpointer import PointerStep, Selector, alternatives

_NAMESPACES: Final = tuple(f"http://www.w3.org/{year}/XInclude{SEPARATOR}" for year in (2001, 2003))
_NOT_XML: Final = re.compile("[\0-\b\v\f\x0e-\x1f\ud800-\udfff\ufffe\uffff]")

Chain = tuple[tuple[str, str | None], ...]  # the files that are being included, each with its pointer


class Host(Protocol):
    """The reader of a document whose includes are expanded."""

    externals: Externals
    path: str | None

    def here(self) -> tuple[Position, str | None]:
        """Return the place of the current event, and the file of the external entity that it is in."""

    def ids_of(self, element: str) -> list[str]:
        """Return the attributes of an element that the DTD declares as IDs."""

    def read_included(self, path: str, connect: Callable[[Host], Sink]) -> None:
        """Read another document into the sink that `connect` gives for its reader."""


class _Include(NamedTuple):
    attributes: list[str]
    place: Position
    entity: str | None
    content: _Content


class Includer(SinkFilter):
    """Replaces each include element, once it has ended, with what it names."""

    def __init__(self, sink: Sink, host: Host, transcript: Transcript | None, chain: Chain = ()) -> None:
        super().__init__(sink)
        self._host = host
        self._transcript = transcript
        self._chain = chain
        self._open = [("", False)]  # each open element's base, and whether it has a default namespace
        self._include: _Include | None = None

    def start(self, name: str, attributes: list[str], /) -> None:
        if self._include:
            self._include.content.start(name, attributes, self.declared)
            self.declared = {}
        elif (role := _role(name)) == "include":
            content, self.declared = _Content(self.declared, attributes), {}
            self._include = _Include(attributes, *self._host.here(), content)
            if self._transcript is not None:
                self._transcript.cross_entity(True)
        elif role == "fallback":
            raise self._host.here()[0].error("an XInclude fallback must be a child of an include")
        else:
            base, has_default = self._open[-1]
            self._open.append((base_within(base, attributes), bool(self.declared.get(None, has_default))))
            super().start(name, attributes)

    def end(self, name: str, /) -> None:
        if (include := self._include) is None:
            self._open.pop()
            super().end(name)
        elif include.content.depth:
            include.content.end(name)
        else:
            self._include = None
            if self._transcript is not None:
                self._transcript.add_include(include.place)
            try:
                self._expand(include)
            except ParseError as error:
                raise include.place.error(error.message) from None
            if self._transcript is not None:
                self._transcript.cross_entity(False)

    def leaf(self, event: str, *data: str) -> None:
        if self._include:
            self._include.content.keep(event, *data)
        else:
            super().leaf(event, *data)

    def pause(self) -> None:
        if not self._include:
            super().pause()

    def _expand(self, include: _Include) -> None:
        if include.content.fault:
            raise ParseError(include.content.fault)
        sink = self.sink
        if len(self._open) == 1 and not self._chain and not isinstance(sink, _Root):
            self.sink = _Root(sink)
        try:
            self._read(include)
        except Unavailable as error:
            if not include.content.has_fallback:
                raise ParseError(f"an include has no fallback, and {error.message}") from None
            for event, *data in include.content.events:
                getattr(self, event)(*data)
        if isinstance(self.sink, _Root) and self.sink is not sink and not self.sink.has_element:
            raise ParseError(_ONE_ROOT)
        self.sink = sink

    def _read(self, include: _Include) -> None:
        given, host = by_name(include.attributes), self._host
        href, parse, pointer = given.get("href", ""), given.get("parse", "xml"), given.get("xpointer")
        if parse not in ("xml", "text"):
            raise ParseError(f'an include has parse="{parse}", which must be "xml" or "text"')
        if "#" in href:
            raise ParseError(f"the href {href!r} of an include has a fragment; use the attribute xpointer")
        if parse == "text" and pointer is not None:
            raise ParseError('an include with parse="text" cannot have an xpointer')
        if parse == "xml" and not href and pointer is None:
            raise ParseError("an include needs an href or an xpointer")
        if host.path is None and not (href and host.externals.dtd_path):
            raise ParseError("the source has no folder in which to look for an include; load it by its path")
        reference = joined(base_within("", include.attributes), href) if href else ""
        outer = self._open[-1][0]
        if not href:
            path = os.path.realpath(host.path or "")
        elif include.entity is None or outer:
            path = host.externals.locate(joined(outer, reference), host.path if self._chain else None)
        else:
            path = host.externals.locate(reference, include.entity)
            reference = joined(_relative(include.entity, host.path), reference)
        if parse == "text":
            self._read_text(path, given.get("encoding"))
            return
        if (path, pointer) in self._chain:
            raise ParseError(f"{href or pointer!r} includes itself, so its expansion would never end")
        graft = _Graft(self.sink, reference if "/" in reference else "", self._open[-1][1])
        read = partial(self._read_xml, path, graft, (*self._chain, (path, pointer)), not href)
        if pointer is None:
            read(None)
        elif not any(map(read, alternatives(pointer))):
            raise Unavailable(f"the xpointer {pointer!r} finds nothing in {os.path.basename(path)!r}")

    def _read_xml(
        self, path: str, sink: Sink, chain: Chain, is_own: bool, steps: list[PointerStep] | None
    ) -> bool:
        """Say whether the steps found anything. In its own document, a pointer sees includes unexpanded."""
        selectors: list[Selector] = []

        def connect(host: Host) -> Sink:
            if steps is None:
                return Includer(sink, host, None, chain)
            selectors.append(
                Selector(Includer(sink, host, None, chain) if is_own else sink, steps, host.ids_of)
            )
            return selectors[0] if is_own else Includer(selectors[0], host, None, chain)

        self._host.read_included(path, connect)
        return any(selector.has_found for selector in selectors)

    def _read_text(self, path: str, encoding: str | None) -> None:
        externals = self._host.externals
        is_repeated = externals.is_repeated(path)
        externals.budget.spend(FILE_COST * is_repeated)
        with externals.inside(path), open_source(path) as opened:
            for text in decode_verbatim(opened.blocks, encoding or externals.encoding):
                if found := _NOT_XML.search(text):
                    raise ParseError(f"the character U+{ord(found[0]):04X} is not allowed in XML")
                externals.budget.read(len(text), repeated=is_repeated)
                self.sink.text(text)


def _role(name: str) -> str | None:
    """Return the local name of an element of XInclude's."""
    return split_name(name).local if name.startswith(_NAMESPACES) else None


def _relative(path: str, source: str | None) -> str:
    """Return a reference to a file from the source, or nothing where there is none."""
    from urllib.parse import quote

    try:
        folder = os.path.realpath(os.path.dirname(source or path))
        return quote(os.fsencode(os.path.relpath(path, folder).replace(os.sep, "/")))
    except ValueError:  # on another drive
        return ""


class _Content:
    """What an include element holds. The events in its fallback are kept, in case they are needed."""

    def __init__(self, declared: Declarations, attributes: list[str]) -> None:
        self.depth = 0
        self.has_fallback = False
        self.fault: str | None = None
        self.events: list[tuple[str, *tuple[object, ...]]] = []
        self._in_fallback = False
        self._scope, self._base = declared, base_within("", attributes)

    def start(self, name: str, attributes: list[str], declared: Declarations) -> None:
        self.depth += 1
        if self.depth > 1:
            if self.depth == 2:
                declared, attributes = self._scope | declared, rebased(self._base, attributes)
            for binding in declared.items():
                self.keep("namespace", *binding)
            self.keep("start", name, attributes)
        elif (role := _role(name)) == "fallback" and not self.has_fallback:
            self.has_fallback = self._in_fallback = True
            self._scope, self._base = self._scope | declared, base_within(self._base, attributes)
        elif role:
            self.fault = f"an include may hold one fallback and no other XInclude element, but has <{role}>"

    def end(self, name: str) -> None:
        self.depth -= 1
        self._in_fallback &= self.depth > 0
        self.keep("end", name)

    def keep(self, event: str, *data: object) -> None:
        if self._in_fallback:
            self.events.append((event, *data))


class _Graft(SinkFilter):
    """Fits included elements to their new parent, so that their names and links mean what they meant."""

    def __init__(self, sink: Sink, base: str, parent_has_default: bool) -> None:
        super().__init__(sink)
        self._base = base
        self._parent_has_default = parent_has_default
        self._depth = 0

    def start(self, name: str, attributes: list[str], /) -> None:
        if not self._depth:
            attributes = rebased(self._base, attributes)
            if self._parent_has_default:
                self.declared.setdefault(None, None)
        self._depth += 1
        super().start(name, attributes)

    def end(self, name: str, /) -> None:
        self._depth -= 1
        super().end(name)

    def doctype(self, markup: str, /) -> None:
        """Do nothing: an included document's DOCTYPE is left behind."""


_ONE_ROOT: Final = "an include that is the root element must give one element, and no text"


class _Root(SinkFilter):
    """Checks what takes the place of the root element."""

    def __init__(self, sink: Sink) -> None:
        super().__init__(sink)
        self.has_element = False
        self._depth = 0

    def start(self, name: str, attributes: list[str], /) -> None:
        if self.has_element and not self._depth:
            raise ParseError(_ONE_ROOT)
        self.has_element, self._depth = True, self._depth + 1
        super().start(name, attributes)

    def end(self, name: str, /) -> None:
        self._depth -= 1
        super().end(name)

    def leaf(self, event: str, *data: str) -> None:
        if self._depth or event in ("comment", "pi"):
            super().leaf(event, *data)
        elif "".join(data).strip(" \t\r\n"):
            raise ParseError(_ONE_ROOT)
