"""Rows, habits and notes to XML text.

The text is each row's *token* and then its *tail*: the end of a start tag and the end tags that stand between
it and the next row. Without notes a tail follows from two paths, so a batch is written a column at a time,
and only the rows that notes touch are then written again.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import compress, count
from operator import getitem
from typing import Final, Generic, TypeVar

from .. import accelerator
from ..accelerator.style import Style, escaping, lists_of
from ..cdata import CData
from ..labels import ATTRIBUTES, CONTENT, END, ORDINALS, parent
from ..model import ATTRIBUTE, ELEMENT, NAMESPACE, TEXT
from ..records import pack, unpack
from ..summary import Summary
from .habits import Habits
from .notes import (
    AT_AFTER,
    AT_END_TAG,
    AT_INSIDE,
    AT_START_TAG,
    DEFAULTED,
    EMPTY_TAG,
    ENTITY,
    USUAL,
    Note,
    Token,
    usual_tag_end,
)
from .tokens import Speller

if accelerator.ENABLED:
    from ..accelerator._c import pack_rows, write_block

T = TypeVar("T")

IN_TAG: Final = (ATTRIBUTE, NAMESPACE)
_IS_ATTRIBUTE: Final = bytes(kind == ATTRIBUTE for kind in range(256))
_IS_RARE: Final = bytes(kind not in (ELEMENT, ATTRIBUTE, TEXT) for kind in range(256))
_MEMO_PATHS: Final = 20_000
_ASCII_AND_MORE: Final = "".join(map(chr, range(129)))

Columns = tuple[Sequence[bytes], Sequence[int], Sequence[str]]  # labels, paths and values
Pieces = tuple[list[str], list[str], list[str]]  # each row's token, in two parts, and its tail


class Rows:
    """The rows that wait to be spelt. The last node is held back, since its tail depends on the next."""

    def __init__(self, summary: Summary) -> None:
        self._kinds = summary.kinds
        self.labels: list[bytes] = []
        self.paths: list[int] = []
        self.values: list[str] = []
        self.ready = 0  # how many are not held back
        self.done = 0  # how many came before these

    def add(self, labels: Sequence[bytes], paths: Sequence[int], values: Sequence[str]) -> None:
        for at in reversed(range(len(paths))):
            if self._kinds[paths[at]] not in IN_TAG:
                self.ready = len(self.paths) + at
                break
        self.labels += labels
        self.paths += paths
        self.values += values

    def close(self) -> None:
        """Release the last node. The document node stands for the end."""
        self.add([b"\xff"], [0], [""])

    def discard_ready(self) -> None:
        del self.labels[: self.ready], self.paths[: self.ready], self.values[: self.ready]
        self.done, self.ready = self.done + self.ready, 0

    def node_start(self, at: int) -> int:
        """Return the element whose start tag holds a row, or else the row itself."""
        while self._kinds[self.paths[at]] in IN_TAG:
            at -= 1
        return at

    def node_end(self, at: int) -> int:
        """Return the next row that is not in a start tag."""
        while self._kinds[self.paths[at := at + 1]] in IN_TAG:
            pass
        return at


class _Memo(dict[int, T], Generic[T]):
    def __init__(self, compute: Callable[[int], T]) -> None:
        self._compute = compute

    def __missing__(self, path: int) -> T:
        if len(self) > _MEMO_PATHS:
            self.clear()
        self[path] = value = self._compute(path)
        return value


class Writer:
    """Writes one document."""

    def __init__(self, summary: Summary, habits: Habits) -> None:
        self._summary = summary
        self._habits = habits
        self.speller = Speller(habits)
        self._openers = _Memo(partial(_opener, summary, habits))
        self._tails = _Memo(lambda path: _Memo(partial(_tail, summary, habits, {}, b"", path)))
        self._style = _style(self.speller) if accelerator.ENABLED else None

    def write(self, batches: Iterable[tuple[Columns, Mapping[bytes, Note]]]) -> Iterator[str]:
        """Write batches of rows with their notes. The row of an ENTITY note is written as its reference."""
        rows = Rows(self._summary)
        notes: dict[bytes, Note] = {}
        for columns, more in batches:
            rows.add(*columns)
            notes.update(more)
            if rows.ready:
                yield self._write_unnoted(rows, notes) or self._write_ready(rows, notes)
                rows.discard_ready()
                notes = {key: note for key, note in notes.items() if key >= rows.labels[0]}
        rows.close()
        yield self._write_ready(rows, notes)

    def usual_of_block(self, block: bytes, ready: int, *, by_row: bool) -> list[str] | None:
        """Spell some packed rows by habit alone, unless the accelerator cannot write this encoding."""
        return self._style and write_block(self._style, lists_of(self._summary), block, ready, unpack, by_row)

    def usual(self, rows: Rows) -> Pieces:
        """Spell the ready rows by habit alone."""
        summary, speller, quote = self._summary, self.speller, self._habits.quote
        paths, values = rows.paths[: rows.ready], rows.values[: rows.ready]
        kinds = bytes(map(summary.kinds.__getitem__, paths))
        bodies = speller.escape_text("\0".join(values)).split("\0") if paths else []
        is_attribute = kinds.translate(_IS_ATTRIBUTE)
        attributes = speller.escape_attribute(quote, "\0".join([*compress(values, is_attribute), ""]))
        for at, body in zip(
            compress(count(), is_attribute), attributes.replace("\0", quote + "\0").split("\0")
        ):
            bodies[at] = body
        rare = compress(count(), kinds.translate(_IS_RARE))
        if CData in set(map(type, values)):
            rare = compress(
                count(), [_IS_RARE[kind] or type(value) is CData for kind, value in zip(kinds, values)]
            )
        for at in rare:
            bodies[at] = speller.token(kinds[at], summary.names[paths[at]], values[at], USUAL)
        tails = list(map(getitem, map(self._tails.__getitem__, paths), rows.paths[1:]))
        return list(map(self._openers.__getitem__, paths)), bodies, tails

    def _write_unnoted(self, rows: Rows, notes: Mapping[bytes, Note]) -> str | None:
        """Have the accelerator write the ready rows, if it can and none of them has a note."""
        if self._style is None or min(notes, default=END) < rows.labels[rows.ready]:
            return None
        block = pack_rows(rows.labels, rows.paths, rows.values, pack)
        return "".join(self.usual_of_block(block, rows.ready, by_row=False) or ())

    def _write_ready(self, rows: Rows, notes: Mapping[bytes, Note]) -> str:
        summary, labels, paths = self._summary, rows.labels, rows.paths
        openers, bodies, tails = pieces = self.usual(rows)
        reordered = set()
        for key, (kind, value) in notes.items():
            if not 0 <= (at := bisect_right(labels, key) - 1) < rows.ready:
                continue
            if key != labels[at] or kind == ENTITY:
                tails[at] = _tail(summary, self._habits, notes, labels[at], paths[at], paths[at + 1])
            if key != labels[at]:
                continue
            openers[at] = ""
            if kind in (ENTITY, DEFAULTED):
                bodies[at] = value if kind == ENTITY else ""
            else:
                token = Token(*value)
                bodies[at] = self.speller.token(
                    summary.kinds[paths[at]], summary.names[paths[at]], rows.values[at], token
                )
                if token.position:
                    reordered.add(rows.node_start(at))
        for element in reordered:
            self._interleave(rows, element, notes, pieces)
        return text_of(pieces)

    def _interleave(self, rows: Rows, element: int, notes: Mapping[bytes, Note], pieces: Pieces) -> None:
        """Put a tag's namespace declarations, whose rows come first, back among its attributes."""
        openers, bodies, _ = pieces
        inside, attributes = range(element + 1, rows.node_end(element)), rows.labels[element] + ATTRIBUTES

        def place(at: int) -> bytes:
            note = notes.get(label := rows.labels[at])
            position = Token(*note[1]).position if note else 0
            if position < 0:  # it counts the attributes that there are, whatever their labels
                later = [rows.labels[row] for row in inside if rows.labels[row] > attributes][-position:]
                return later[0] if later else rows.labels[element] + CONTENT
            return attributes + ORDINALS[position] if position else label

        for at, token in zip(inside, [openers[at] + bodies[at] for at in sorted(inside, key=place)]):
            openers[at], bodies[at] = "", token


def _style(speller: Speller) -> Style | None:
    """Describe a speller to the accelerator, unless its encoding lacks some of ASCII."""
    habits, charset = speller.habits, speller.charset
    if min(charset.references(_ASCII_AND_MORE), default=128) < 128:
        return None

    def token(summary: Summary, path: int, value: str) -> str:
        return speller.token(summary.kinds[path], summary.names[path], value, USUAL)

    in_text = {**speller.in_text, "]": None if speller.in_text[">"] == ">" else "]"}  # for the sake of `]]>`
    contexts = in_text, speller.in_quotes[habits.quote], {"\n": habits.newline}
    tables, escapes = escaping(contexts, rare_if_foreign=not charset.is_unicode)
    return Style(token, habits.quote, habits.empty, habits.newline, tables, escapes)


def text_of(pieces: Pieces) -> str:
    flat = [""] * (3 * len(pieces[0]))
    flat[::3], flat[1::3], flat[2::3] = pieces
    return "".join(flat)


def _opener(summary: Summary, habits: Habits, path: int) -> str:
    kind, name = summary.kinds[path], summary.names[path]
    return f"<{name}" if kind == ELEMENT else f" {name}={habits.quote}" if kind == ATTRIBUTE else ""


def _tail(
    summary: Summary, habits: Habits, notes: Mapping[bytes, Note], label: bytes, path: int, following: int
) -> str:
    """Write what lies between a row's token and the next row's. A `following` path of 0 is the end."""
    kinds, depths, parents = summary.kinds, summary.depths, summary.parents
    if kinds[following] in IN_TAG:
        return ""

    def noted(suffix: bytes, usual: str = "") -> str:
        return notes[label + suffix][1] if label + suffix in notes else usual

    def end_tag() -> str:
        return f"</{summary.names[path]}{noted(AT_END_TAG)}>"

    depth, pieces = max(depths[following], 1), []
    if kinds[path] in IN_TAG:
        label, path = parent(label), parents[path]
    if kinds[path] == ELEMENT and label not in notes:
        is_empty = depths[path] >= depth
        kind, space = notes.get(label + AT_START_TAG) or usual_tag_end(habits, is_empty)
        if not is_empty:
            return f"{'' if (kind, space) == (EMPTY_TAG, ' ') else space}>{noted(AT_INSIDE)}"
        pieces.append(f"{space}/>" if kind == EMPTY_TAG else f"{space}>{noted(AT_INSIDE)}{end_tag()}")
    while depths[path] > depth:
        pieces.append(noted(AT_AFTER))
        label, path = parent(label), parents[path]
        pieces.append(end_tag())
    if following:
        pieces.append(
            noted(AT_AFTER, "" if depth > 1 or TEXT in (kinds[path], kinds[following]) else habits.newline)
        )
    return "".join(pieces)
