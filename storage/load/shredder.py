"""Parser events to node rows: each node gets its label and its path."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Final, Protocol

from ..cdata import CData, join_text
from ..labels import NAMESPACES
from ..model import COMMENT, DOCTYPE, ELEMENT, NAMESPACE, NO_NAME, PI, TEXT, Name
from ..records import pack
from ..spelling.habits import extension_of
from ..spelling.recorder import Recorder
from ..summary import Summary
from ..xmlin.reader import read_xml
from ..xmlin.sink import split_name
from ..xmlin.sources import Progress, Source, file_name_of
from ..xmlin.transcript import Transcript
from .appender import BATCH_ROWS
from .labeller import Labeller

_BATCH_PAUSES: Final = 16  # bounds a batch of few but long rows
_NOTED_CHARS: Final = 256  # a longer name is looked up each time, since it comes with its own copy of its URI


class RowSink(Protocol):
    """A consumer of a document's rows and notes in order, such as a `Builder`."""

    summary: Summary

    def add(self, labels: list[bytes], paths: list[int], values: list[str]) -> None: ...

    def add_block(self, block: bytes) -> None: ...

    def add_notes(self, notes: Sequence[tuple[bytes, int, Any]]) -> None: ...


def shred(
    source: Source,
    builder: RowSink,
    *,
    encoding: str | None,
    dtd: bool,
    progress: Progress | None,
    dtd_path: Sequence[str] = (),
    xinclude: bool = False,
    extension: str = "",
) -> None:
    """Read a document into a builder: its rows, and how it is spelt. An upload comes with its `extension`."""
    transcript = Transcript(may_include=xinclude)
    shredder = Shredder(builder, transcript)
    transcript.locate = shredder.position
    try:
        read_xml(
            source,
            shredder,
            encoding=encoding,
            dtd=dtd,
            dtd_path=dtd_path,
            xinclude=xinclude,
            progress=progress,
            transcript=transcript,
        )
        shredder.finish(extension or extension_of(file_name_of(source)))
    finally:
        del transcript.locate  # a cycle, which would keep the builder alive


class Shredder(Labeller):
    """A `Sink` that feeds a `Builder`."""

    _pack = staticmethod(pack)  # with which the C twin packs a value that has CDATA sections

    def __init__(self, builder: RowSink, transcript: Transcript) -> None:
        super().__init__()
        self._recorder = Recorder(builder.summary, transcript)
        self._transcript = transcript
        self._flushed = 0  # rows
        self._measured = 0, 0, 0  # for `position`: a row, and some pieces of the text there with their length
        self._summary = builder.summary
        self._builder = builder
        self._pauses = 0
        self._section = -1  # where the latest CDATA section of the pending text starts in `_pieces`

    def namespace(self, prefix: str | None, uri: str | None) -> None:
        if prefix != "xml":
            self._declarations.append((prefix or "", uri or ""))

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
        if self._row_count() >= BATCH_ROWS or self._pauses >= _BATCH_PAUSES:
            self.flush()

    def flush(self) -> None:
        self._flushed, self._pauses = self._flushed + self._row_count(), 0
        if isinstance(rows := self._take(), bytes):
            self._builder.add_block(rows)
            self._builder.add_notes(self._recorder.add_block(rows))
        else:
            self._builder.add(*rows)
            self._builder.add_notes(self._recorder.add(*rows))

    def finish(self, extension: str = "") -> None:
        self.flush()
        notes, habits = self._recorder.finish()
        self._builder.add_notes(notes)
        habits = habits._replace(extension=extension, id_types=self._transcript.id_types)
        self._builder.summary.habits = habits.stored()

    def position(self) -> tuple[int, int]:
        """Return how many rows there are so far, and how many characters of text since the last."""
        row = self._flushed + self._row_count()
        _, pieces, length = self._measured if self._measured[0] == row else (row, 0, 0)
        self._measured = row, len(self._pieces), length + sum(map(len, self._pieces[pieces:]))
        return row, self._measured[2]

    def _new_path(self, kind: int, reported: str) -> int:
        if kind == TEXT:
            path = self._texts[self._path] = self._summary.add(self._path, TEXT, NO_NAME)
        elif len(reported) > _NOTED_CHARS:
            path = self._path_of(kind, split_name(reported))
        else:
            known = (self._elements if kind == ELEMENT else self._attributes).setdefault(self._path, {})
            path = known[reported] = self._summary.add(self._path, kind, split_name(reported))
        return path

    def _joined_text(self) -> str:
        has_sections, self._section = self._section >= 0, -1
        return join_text(self._pieces) if has_sections else "".join(self._pieces)

    def _add_declarations(self) -> None:
        for index, (prefix, uri) in enumerate(self._declarations):
            self._add_in_region(NAMESPACES, index, self._path_of(NAMESPACE, Name("", prefix)), uri)
        self._declarations.clear()

    def _leaf(self, kind: int, name: Name, value: str) -> None:
        self._end_text()
        self._add_child(self._path_of(kind, name), value)

    def _path_of(self, kind: int, name: Name) -> int:
        return self._summary.find(self._path, kind, name) or self._summary.add(self._path, kind, name)
