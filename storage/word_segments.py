"""The segments of the word index: inverted files, each of some text nodes, that never change once written.

A segment numbers its texts by document and label, and numbers their words in one count, with a gap after
each text. Its records are:

    DIRECTORY   the documents, each with its first text; and the first key of each page
    TEXTS       the label and the path of each text, and the position of its first word
    PAGE n      sorted keys, each with its texts, its positions, and the texts that it starts and ends
    DEAD n      the n texts that commits have since changed or removed

Lists of numbers are stored as differences. All that is done for each number is a loop in C.
"""

from __future__ import annotations

import sys
from array import array
from bisect import bisect_left, bisect_right
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import accumulate, chain, count, pairwise, repeat
from operator import sub
from typing import Any, Final, NamedTuple, Protocol, TypeVar

from msgpack import Packer, unpackb

from . import keys, words
from .backend import Item, Reader
from .cache import Cache
from .records import damaged, pack, plain_size, seal_large, unseal

T = TypeVar("T")

DIRECTORY, TEXTS, PAGE, DEAD = b"d", b"t", b"p", b"x"
HAVING, POSITIONS, STARTING, ENDING = range(4)  # the lists of a key
TEXT_WEIGHT: Final = 16  # what a text counts for beside its characters
_PAGE_BYTES: Final = 12_000
_TEXTS_PER_HIT: Final = 512  # with more hits than one in so many, it pays to keep an object for each label
_OBJECT_BYTES: Final = 56


class SegmentGone(Exception):
    """A record of a segment is missing, as it is once a writer has replaced the segment."""


class Term(Protocol):
    """A test of keys. It accepts only those whose bare form is, or starts with, `start`."""

    @property
    def start(self) -> str: ...

    @property
    def is_whole(self) -> bool: ...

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


class Directory(NamedTuple):
    documents: list[int]  # ascending
    names: list[str]
    firsts: list[int]  # each document's first text, and then the number of texts
    pages: list[str]


class Texts(NamedTuple):
    labels: bytes
    offsets: Sequence[int]  # of each label, and then of their end
    paths: Sequence[int]
    positions: Sequence[int]

    def label(self, text: int) -> bytes:
        return self.labels[self.offsets[text] : self.offsets[text + 1]]


def _to_bytes(numbers: Iterable[int]) -> bytes:
    packed = array("I", numbers)
    if sys.byteorder == "big":
        packed.byteswap()
    return packed.tobytes()


def _from_bytes(data: bytes) -> array[int]:
    numbers = array("I", data)
    if sys.byteorder == "big":
        numbers.byteswap()
    return numbers


def _differences(numbers: list[int]) -> list[int]:
    return numbers if len(numbers) < 2 else [numbers[0], *map(sub, numbers[1:], numbers)]


def _item(key: bytes, value: object) -> Item:
    return key, seal_large(key, pack(value))


def build(
    name: bytes, documents: Iterable[tuple[int, str, Iterable[tuple[bytes, int, str]]]]
) -> tuple[Entry, list[Item]]:
    """Invert documents' texts, each a label, a path and a value. Both must be in order."""
    directory, weight = Directory([], [], [], []), 0
    labels, paths, starts, owners = list[bytes](), list[int](), list[int](), list[int]()
    positions, starting, ending = (defaultdict[str, list[int]](list) for _ in range(3))
    for document, document_name, rows in documents:
        first = len(labels)
        for label, path, value in rows:
            if found := words.keys_of(value):
                text, weight = len(labels), weight + len(value) + TEXT_WEIGHT
                deque(map(list.append, map(positions.__getitem__, found), count(len(owners))), 0)
                starting[found[0]].append(text)
                ending[found[-1]].append(text)
                labels.append(label)
                paths.append(path)
                starts.append(len(owners))
                owners += repeat(text, len(found) + 1)
        if first < len(labels):
            directory.documents.append(document)
            directory.names.append(document_name)
            directory.firsts.append(first)
    directory.firsts.append(len(labels))
    entry, items, packed = Entry(name, 0, weight, len(labels)), list[Item](), Packer().pack

    def lists_of(key: str) -> list[bytes]:
        having = [*dict.fromkeys(map(owners.__getitem__, positions[key]))]
        return [
            packed(_differences(each))
            for each in (having, positions[key], starting.get(key, []), ending.get(key, []))
        ]

    for page_keys, lists in _pages(sorted(positions), lists_of):
        directory.pages.append(page_keys[0])
        items.append(_item(entry.key(PAGE, len(items)), [page_keys, lists]))
    offsets = accumulate(map(len, labels), initial=0)
    items.append(_item(entry.key(TEXTS), [b"".join(labels), *map(_to_bytes, (offsets, paths, starts))]))
    items.append(_item(entry.key(DIRECTORY), [*directory]))
    return entry._replace(pages=len(directory.pages)), items


def _pages(
    ordered: list[str], lists_of: Callable[[str], list[bytes]]
) -> Iterator[tuple[list[str], list[bytes]]]:
    """Cut keys into pages. A common word has one to itself, so that its neighbours are cheap to read."""
    page_keys, lists, filled = list[str](), list[bytes](), 0
    for key in ordered:
        size = len(key) + sum(map(len, own := lists_of(key)))
        if page_keys and filled + size > _PAGE_BYTES:
            yield page_keys, lists
            page_keys, lists, filled = [], [], 0
        page_keys.append(key)
        lists += own
        filled += size
    if page_keys:
        yield page_keys, lists


class Segment:
    """Reads one segment, through a cache of decoded records."""

    def __init__(self, entry: Entry, reader: Reader, cache: Cache[bytes, Any]) -> None:
        self.entry = entry
        self._reader = reader
        self._cache = cache
        self._texts_key, self._dead_key = entry.key(TEXTS), entry.key(DEAD, entry.dead)
        self.directory = self._read(entry.key(DIRECTORY), Directory)

    def _read(self, key: bytes, decode: Callable[..., T], growth: int = 1) -> T:
        found: T | None = self._cache.get(key)
        if found is None:
            if (record := self._reader.get(key)) is None:
                raise SegmentGone(key)
            try:
                found = decode(*unseal(key, record))
            except (TypeError, ValueError) as error:
                raise damaged(key, "is not a part of the word index") from error
            self._cache.put(key, found, growth * plain_size(record))
        return found

    def texts(self) -> Texts:
        return self._read(self._texts_key, lambda labels, *numbers: Texts(labels, *map(_from_bytes, numbers)))

    def dead(self) -> frozenset[int]:
        if not self.entry.dead:
            return frozenset()
        return self._read(
            self._dead_key, lambda differences: frozenset(accumulate(differences)), _OBJECT_BYTES
        )

    def page(self, number: int) -> tuple[list[str], list[bytes]]:
        return self._read(self.entry.key(PAGE, number), lambda page_keys, lists: (page_keys, lists), growth=4)

    def texts_of(self, document: int) -> range:
        documents, _, firsts, _ = self.directory
        at = bisect_left(documents, document)
        return range(firsts[at], firsts[at + 1]) if document in documents[at : at + 1] else range(0)

    def texts_at(self, document: int, labels: Iterable[bytes]) -> Iterator[int]:
        """Yield the texts that have some labels."""
        if own := self.texts_of(document):
            label_of = self.texts().label
            lowest, highest = label_of(own[0]), label_of(own[-1])
            for label in labels:
                if (
                    lowest <= label <= highest
                    and label_of(text := own[bisect_left(own, label, key=label_of)]) == label
                ):
                    yield text

    def dead_item(self, dead: frozenset[int]) -> Item:
        return _item(self.entry.key(DEAD, len(dead)), [_differences(sorted(dead))])

    def find(self, terms: Sequence[Term], which: int = HAVING) -> list[int]:
        """Return the live texts that have a phrase; or that start or end with one term. They are sorted."""
        if len(terms) > 1:
            found = self._having_phrase(terms)
        elif len(lists := self._lists(terms[0], which)) == 1:
            found = list(accumulate(unpackb(lists[0])))
        else:
            found = sorted(set(chain.from_iterable(map(accumulate, map(unpackb, lists)))))
        if found and self.entry.dead and not (dead := self.dead()).isdisjoint(found):
            return [text for text in found if text not in dead]
        return found

    def by_document(self, found: list[int]) -> Iterator[tuple[int, str, dict[bytes, int]]]:
        """Yield the documents of some sorted texts, each with its name and the texts' paths by label."""
        if not found:
            return
        (documents, names, firsts, _), texts = self.directory, self.texts()
        label_of = (
            self._labels(texts).__getitem__ if len(found) * _TEXTS_PER_HIT > self.entry.texts else texts.label
        )
        start, path_of = 0, texts.paths.__getitem__
        while start < len(found):
            at = bisect_right(firsts, found[start]) - 1
            own = found[start : (start := bisect_left(found, firsts[at + 1], start))]
            yield documents[at], names[at], dict(zip(map(label_of, own), map(path_of, own)))

    def _labels(self, texts: Texts) -> tuple[bytes, ...]:
        labels: tuple[bytes, ...] | None = self._cache.get(self.entry.name)
        if labels is None:
            labels = tuple([texts.labels[start:stop] for start, stop in pairwise(texts.offsets)])
            self._cache.put(self.entry.name, labels, _OBJECT_BYTES * len(labels))
        return labels

    def _lists(self, term: Term, which: int) -> list[bytes]:
        """Return one of the packed lists of each key that a term accepts."""
        low, pages, found = term.start, self.directory.pages, []
        high = low + (chr(ord(words.SPELT) + 1) if term.is_whole else chr(sys.maxunicode))
        for number in range(max(bisect_right(pages, low) - 1, 0), bisect_left(pages, high)):
            page_keys, lists = self.page(number)
            for at in range(bisect_left(page_keys, low), bisect_left(page_keys, high)):
                if term.accepts(page_keys[at]):
                    found.append(lists[4 * at + which])
        return found

    def _having_phrase(self, terms: Sequence[Term]) -> list[int]:
        """Intersect the terms' positions, each less its place in the phrase, from the rarest term on."""
        lists = [self._lists(term, POSITIONS) for term in terms]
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
