"""Parser events to node rows: each node gets its label and its path."""

from __future__ import annotations

from typing import Final

from .builder import Builder
from .cdata import CData, join_text
from .labels import ATTRIBUTES, NAMESPACES, ORDINALS
from .model import ATTRIBUTE, COMMENT, DOCTYPE, ELEMENT, NAMESPACE, NO_NAME, PI, TEXT, Name
from .xmlin.sink import split_name

_BATCH_ROWS: Final = 20_000
_BATCH_PAUSES: Final = 16  # bounds a batch of few but long rows


class Shredder:
    """A `Sink`. `start` and `end` run once for every element of a load, so they repeat a little."""

    def __init__(self, builder: Builder) -> None:
        self._summary = builder.summary
        self._builder = builder
        self._rows: list[tuple[bytes, int, str]] = []
        self._pauses = 0
        # The open element: its label and path, and how many children it has so far.
        self._label, self._path, self._count = b"", 0, 0
        self._stack: list[tuple[bytes, int, int]] = []
        self._elements: dict[tuple[int, str], int] = {}
        self._attributes: dict[tuple[int, str], int] = {}
        self._texts: dict[int, int] = {}
        self._declarations: list[tuple[str, str]] = []
        self._pieces: list[str] = []
        self._section = -1  # where the latest CDATA section of the pending text starts in `_pieces`
        self.text = self._pieces.append

    def namespace(self, prefix: str | None, uri: str | None) -> None:
        if prefix != "xml":
            self._declarations.append((prefix or "", uri or ""))

    def start(self, name: str, attributes: list[str]) -> None:
        if self._pieces:
            self._end_text()
        parent = self._path
        path = self._elements.get((parent, name))
        if path is None:
            path = self._elements[parent, name] = self._summary.add(parent, ELEMENT, split_name(name))
        label = self._label + ORDINALS[self._count]
        self._stack.append((self._label, parent, self._count + 1))
        self._label, self._path, self._count = label, path, 0
        self._rows.append((label, path, ""))
        if self._declarations:
            for index, (prefix, uri) in enumerate(self._declarations):
                declared = self._child_path(NAMESPACE, Name("", prefix))
                self._rows.append((label + NAMESPACES + ORDINALS[index], declared, uri))
            self._declarations.clear()
        for index in range(0, len(attributes), 2):
            key = path, attributes[index]
            attribute = self._attributes.get(key)
            if attribute is None:
                attribute = self._attributes[key] = self._summary.add(path, ATTRIBUTE, split_name(key[1]))
            self._rows.append((label + ATTRIBUTES + ORDINALS[index >> 1], attribute, attributes[index + 1]))

    def end(self, name: str) -> None:
        if self._pieces:
            self._end_text()
        self._label, self._path, self._count = self._stack.pop()

    def start_cdata(self) -> None:
        self._section = len(self._pieces)

    def end_cdata(self) -> None:
        text = "".join(self._pieces[self._section :])
        self._pieces[self._section :] = [CData(text, [0, len(text)])]

    def comment(self, data: str) -> None:
        self._leaf(COMMENT, NO_NAME, data)

    def pi(self, target: str, data: str) -> None:
        self._leaf(PI, Name("", target), data)

    def doctype(self, markup: str) -> None:
        self._leaf(DOCTYPE, NO_NAME, markup)

    def pause(self) -> None:
        self._pauses += 1
        if len(self._rows) >= _BATCH_ROWS or self._pauses >= _BATCH_PAUSES:
            self.flush()

    def flush(self) -> None:
        rows, self._rows, self._pauses = self._rows, [], 0
        if rows:
            self._builder.add([row[0] for row in rows], [row[1] for row in rows], [row[2] for row in rows])

    def _end_text(self) -> None:
        if self._section < 0:
            text = "".join(self._pieces)
        else:
            text, self._section = join_text(self._pieces), -1
        self._pieces.clear()
        if text:
            path = self._texts.get(self._path)
            if path is None:
                path = self._texts[self._path] = self._summary.add(self._path, TEXT, NO_NAME)
            self._rows.append((self._label + ORDINALS[self._count], path, text))
            self._count += 1

    def _leaf(self, kind: int, name: Name, value: str) -> None:
        self._end_text()
        self._rows.append((self._label + ORDINALS[self._count], self._child_path(kind, name), value))
        self._count += 1

    def _child_path(self, kind: int, name: Name) -> int:
        return self._summary.find(self._path, kind, name) or self._summary.add(self._path, kind, name)
