"""The segments of the word index: inverted files, each of some text nodes, that never change once written.

A segment numbers its texts by *address*, which is the document and then the label. It numbers their words in
one count, with a gap after each text. It has one path summary for all its documents, so a search need not
open them. Its records are:

    DIRECTORY   the documents, each with its first text; the first key of each page; and the summary
    TEXTS       the address and the path of each text, and the position of its first word
    PAGE n      sorted keys, each with its texts, its positions, and the texts that it starts and ends
    DEAD n      the n texts that commits have since changed or removed

Lists of numbers are stored as differences. All that is done for each number is a loop in C.
"""

from __future__ import annotations

import sys
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence, Set
from functools import cached_property
from itertools import accumulate, chain, compress, count, filterfalse, repeat, takewhile
from typing import Any, Final, NamedTuple, Protocol, TypeVar

from msgpack import unpackb

from . import keys, words
from .backend import Reader
from .cache import Cache
from .records import damaged, plain_size, unseal
from .summary import Summary

T = TypeVar("T")

DIRECTORY, TEXTS, PAGE, DEAD = b"d", b"t", b"p", b"x"
HAVING, POSITIONS, STARTING, ENDING = range(1, 5)  # the fields of a `Page`
TEXT_WEIGHT: Final = 16  # what a text counts for beside its characters
_OBJECT_BYTES: Final = 56
_PAST_SPELLINGS: Final = chr(ord(words.SPELT) + 1)
_PAST_ALL: Final = chr(sys.maxunicode)
_FOLDERS: Final = 16  # whose documents a segment remembers
ROOT_BYTES: Final = 6  # of an address, that are not the label

Place = tuple[Summary, int]  # a path, in a segment's summary or in a document's
Hits = dict[bytes, Place]  # nodes, by address


def root_of(document: int) -> bytes:
    """Return the address of a document node. It ends as a label does, so `labels.parent` stops there."""
    return document.to_bytes(ROOT_BYTES - 1) + b"\x01"


class Term(Protocol):
    """A test of keys. It accepts only those whose bare form is, or starts with, `start`."""

    @property
    def start(self) -> str: ...

    @property
    def is_whole(self) -> bool: ...

    @property
    def test(self) -> object:
        """None if it accepts all of those."""

    def accepts(self, key: str) -> bool: ...


class Entry(NamedTuple):
    """What the manifest says of a segment."""

    name: bytes
    pages: int
    weight: int
    texts: int
    dead: int = 0

    @property
    def live_weight(self) -> int:
        return self.weight * (self.texts - self.dead) // self.texts

    def key(self, kind: bytes, number: int = 0) -> bytes:
        return keys.word_segment(self.name, kind, number)

    def all_keys(self) -> list[bytes]:
        pages = [self.key(PAGE, number) for number in range(self.pages)]
        return [self.key(DIRECTORY), self.key(TEXTS), *pages, *[self.key(DEAD, self.dead)] * bool(self.dead)]


class Directory:
    """The documents of a segment, the first key of each of its pages, and the rows of its summary."""

    def __init__(
        self, documents: list[int], names: list[str], firsts: list[int], pages: list[str], paths: list[Any]
    ) -> None:
        self.documents = documents  # ascending
        self.names = names
        self.firsts = firsts  # each document's first text, and then the number of texts
        self.pages = pages
        self.paths = paths
        self._numbers = dict(zip(documents, count()))
        self._folders: dict[str, list[int]] = {}

    @cached_property
    def summary(self) -> Summary:
        summary = Summary()
        for row in self.paths:
            summary.add_row(*row)
        return summary

    @cached_property
    def named(self) -> dict[bytes, str]:
        """The documents' names, by address."""
        return dict(zip(map(root_of, self.documents), self.names))

    @cached_property
    def places(self) -> list[Place]:
        return list(zip(repeat(self.summary), range(len(self.summary))))

    def texts_of(self, document: int) -> range:
        at = self._numbers.get(document)
        return range(0) if at is None else range(self.firsts[at], self.firsts[at + 1])

    def bounds_of(self, documents: Set[int]) -> list[int]:
        """Return where each stretch of some documents' texts starts and stops, for `among`."""
        bounds: list[int] = []
        for own in map(self.texts_of, sorted(self._numbers.keys() & documents)):
            if bounds and bounds[-1] == own.start:
                bounds[-1] = own.stop
            else:
                bounds += own.start, own.stop
        return bounds

    def bounds_in(self, folder: str, is_in: Callable[[str, str], bool]) -> list[int]:
        if (bounds := self._folders.get(folder)) is None:
            bounds = self.bounds_of(set(compress(self.documents, map(is_in, self.names, repeat(folder)))))
            self._folders = {folder: bounds} | (self._folders if len(self._folders) < _FOLDERS else {})
        return bounds


class Page(NamedTuple):
    """Sorted keys, and four packed lists for each."""

    keys: list[str]
    having: list[bytes]
    positions: list[bytes]
    starting: list[bytes]
    ending: list[bytes]


class Texts(NamedTuple):
    addresses: bytes
    offsets: Sequence[int]  # of each address, and then of their end
    paths: Sequence[int]
    positions: Sequence[int]

    def address(self, text: int) -> bytes:
        return self.addresses[self.offsets[text] : self.offsets[text + 1]]


def _from_bytes(data: bytes) -> array[int]:
    numbers = array("I", data)
    if sys.byteorder == "big":
        numbers.byteswap()
    return numbers


class Segment:
    """Reads one segment, through a cache of decoded records."""

    def __init__(self, entry: Entry, reader: Reader, cache: Cache[bytes, Any]) -> None:
        self.entry = entry
        self._reader = reader
        self._cache = cache
        self._texts_key = entry.key(TEXTS)
        self.directory = self._read(entry.key(DIRECTORY), Directory, growth=8)
        self.dead: frozenset[int] = frozenset()  # read now, since most steps replace that record
        if entry.dead:
            key = entry.key(DEAD, entry.dead)
            self.dead = self._read(key, lambda packed: frozenset(accumulate(unpackb(packed))), _OBJECT_BYTES)

    def _read(self, key: bytes, decode: Callable[..., T], growth: int = 1) -> T:
        found: T | None = self._cache.get(key)
        if found is None:
            if (record := self._reader.get(key)) is None:
                raise damaged(key, "is missing")  # or a writer has replaced the segment
            try:
                found = decode(*unseal(key, record))
            except (TypeError, ValueError) as error:
                raise damaged(key, "is not a part of the word index") from error
            self._cache.put(key, found, growth * plain_size(record))
        return found

    def texts(self) -> Texts:
        return self._read(self._texts_key, lambda joined, *numbers: Texts(joined, *map(_from_bytes, numbers)))

    def page(self, number: int) -> Page:
        return self._read(self.entry.key(PAGE, number), Page, growth=4)

    def texts_at(self, document: int, labels: Iterable[bytes]) -> Iterator[int]:
        """Yield the texts that have some labels."""
        if own := self.directory.texts_of(document):
            address_of = self.texts().address
            lowest, highest = address_of(own[0]), address_of(own[-1])
            for address in map(root_of(document).__add__, labels):
                if lowest <= address <= highest:
                    text = own[bisect_left(own, address, key=address_of)]
                    if address_of(text) == address:
                        yield text

    def find(self, terms: Sequence[Term], which: int = HAVING) -> list[int]:
        """Return the live texts that have a phrase; or that start or end with one term. They are sorted."""
        if len(terms) > 1:
            found = self._having_phrase(terms)
        elif not (lists := self._lists(terms[0], which)):
            return []
        elif len(lists) == 1:
            found = list(accumulate(unpackb(lists[0])))
        else:
            found = sorted(set(chain.from_iterable(map(accumulate, map(unpackb, lists)))))
        return without(found, self.dead)

    def hits(self, found: Iterable[int]) -> Hits:
        (addresses, offsets, paths, _), places = self.texts(), self.directory.places
        return {addresses[offsets[text] : offsets[text + 1]]: places[paths[text]] for text in found}

    def _lists(self, term: Term, which: int) -> list[Any]:
        """Return one of the packed lists of each key that a term accepts."""
        low, pages = term.start, self.directory.pages
        found: list[Any] = []
        high = low + (_PAST_SPELLINGS if term.is_whole else _PAST_ALL)
        for number in range(max(bisect_right(pages, low) - 1, 0), bisect_left(pages, high)):
            page = self.page(number)
            near = slice(bisect_left(page.keys, low), bisect_left(page.keys, high))
            lists = page[which][near]
            found += lists if term.test is None else compress(lists, map(term.accepts, page.keys[near]))
        return found

    def _having_phrase(self, terms: Sequence[Term]) -> list[int]:
        """Intersect the terms' positions, each less its place in the phrase, from the rarest term on."""
        lists = list(takewhile(bool, (self._lists(term, POSITIONS) for term in terms)))
        if len(lists) < len(terms):
            return []
        starts: set[int] | None = None
        for place in sorted(range(len(terms)), key=lambda place: sum(map(len, lists[place]))):
            shifted = chain.from_iterable(_positions(packed, -place) for packed in lists[place])
            if not (starts := set(shifted) if starts is None else starts.intersection(shifted)):
                return []
        positions = self.texts().positions
        return sorted({bisect_right(positions, start) - 1 for start in starts or ()})


def _positions(packed: bytes, shift: int) -> Iterator[int]:
    differences = unpackb(packed)
    differences[0] += shift
    return accumulate(differences)


def without(texts: list[int], others: frozenset[int]) -> list[int]:
    return list(filterfalse(others.__contains__, texts)) if others else texts


def among(texts: list[int], bounds: list[int], *, inside: bool = True) -> list[int]:
    """Return those of some sorted texts that lie inside some stretches, or outside them."""
    if inside and len(bounds) == 2:
        return texts[bisect_left(texts, bounds[0]) : bisect_left(texts, bounds[1])]
    return [text for text in texts if bisect_right(bounds, text) % 2 == inside]
