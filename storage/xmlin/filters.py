"""A sink that hands its events on to another, and what such filters need to know of attributes."""

from __future__ import annotations

import posixpath
from typing import Final
from urllib.parse import urljoin, urlsplit

from ..model import XML_URI
from .sink import SEPARATOR, Sink

XML_BASE: Final = SEPARATOR.join((XML_URI, "base", "xml"))

Declarations = dict[str | None, str | None]


class SinkFilter:
    """Holds back an element's namespace declarations, so that `start` can change them."""

    def __init__(self, sink: Sink) -> None:
        self.sink = sink
        self.declared: Declarations = {}

    def namespace(self, prefix: str | None, uri: str | None, /) -> None:
        self.declared[prefix] = uri

    def start(self, name: str, attributes: list[str], /) -> None:
        declared, self.declared = self.declared, {}
        for prefix, uri in declared.items():
            self.sink.namespace(prefix, uri)
        self.sink.start(name, attributes)

    def end(self, name: str, /) -> None:
        self.sink.end(name)

    def leaf(self, event: str, *data: str) -> None:
        """Receive any event of text, a comment or an instruction, by the name of its method."""
        getattr(self.sink, event)(*data)

    def text(self, data: str, /) -> None:
        self.leaf("text", data)

    def start_cdata(self) -> None:
        self.leaf("start_cdata")

    def end_cdata(self) -> None:
        self.leaf("end_cdata")

    def comment(self, data: str, /) -> None:
        self.leaf("comment", data)

    def pi(self, target: str, data: str, /) -> None:
        self.leaf("pi", target, data)

    def doctype(self, markup: str, /) -> None:
        self.sink.doctype(markup)

    def pause(self) -> None:
        self.sink.pause()


def by_name(attributes: list[str]) -> dict[str, str]:
    return dict(zip(attributes[::2], attributes[1::2]))


def base_within(base: str, attributes: list[str]) -> str:
    """Return an element's base, given its parent's."""
    return joined(base, by_name(attributes).get(XML_BASE, "")) if XML_BASE in attributes else base


def rebased(base: str, attributes: list[str]) -> list[str]:
    """Return an element's attributes, with an `xml:base` that takes in the base of its former parent."""
    if not base:
        return attributes
    changed = by_name(attributes) | {XML_BASE: base_within(base, attributes)}
    return [part for pair in changed.items() for part in pair]


def joined(base: str, reference: str) -> str:
    """Resolve a reference against a base that may itself be relative, and so may start with `..`."""
    if not base or not reference:
        return base or reference
    try:
        if urlsplit(base).scheme or urlsplit(reference).scheme or "//" in (base[:2], reference[:2]):
            return urljoin(base, reference)
    except ValueError:
        return reference
    path = posixpath.join(posixpath.dirname(base), reference)
    return posixpath.normpath(path) + "/" * (posixpath.basename(path) in ("", ".", ".."))
