"""Writing the records of a segment of the word index, which `word_segments` describes."""

from __future__ import annotations

import sys
from array import array
from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import accumulate, chain, count, repeat
from operator import sub
from typing import Any, Final, NamedTuple

from msgpack import Packer

from . import words
from .backend import Item
from .records import pack, seal_large
from .summary import Summary
from .word_segments import DEAD, DIRECTORY, PAGE, TEXT_WEIGHT, TEXTS, Entry, root_of

_PAGE_BYTES: Final = 12_000
_NO_NUMBERS: Final = pack([])


class DocumentTexts(NamedTuple):
    document: int
    name: str
    summary: Summary
    rows: list[tuple[bytes, int, str]]  # label, path and value


class _SharedPaths(dict[int, int]):
    """The paths of one summary in another, to which they are added as they are asked for."""

    def __init__(self, own: Summary, shared: Summary) -> None:
        super().__init__({0: 0})
        self._own, self._shared = own, shared

    def __missing__(self, path: int) -> int:
        own, shared, line = self._own, self._shared, [path]
        while own.parents[line[-1]] not in self:
            line.append(own.parents[line[-1]])
        for each in reversed(line):
            row = self[own.parents[each]], own.kinds[each], own.names[each]
            self[each] = shared.find(*row) or shared.add(*row)
        return self[path]


def _to_bytes(numbers: Iterable[int]) -> bytes:
    packed = array("I", numbers)
    if sys.byteorder == "big":
        packed.byteswap()
    return packed.tobytes()


def _packed(lists: Sequence[Collection[int]]) -> list[bytes]:
    """Pack each of some ascending lists, which are not empty, as its first number and then differences.

    Most lists are short, so they are worked on end to end, with no Python call for each.
    """
    numbers, bounds = list(chain.from_iterable(lists)), list(accumulate(map(len, lists), initial=0))
    differences = list(map(sub, numbers, chain([0], numbers)))
    deque(map(differences.__setitem__, bounds, map(numbers.__getitem__, bounds[:-1])), 0)
    return list(map(Packer().pack, map(differences.__getitem__, map(slice, bounds, bounds[1:]))))


def _item(key: bytes, value: object) -> Item:
    return key, seal_large(key, pack(value))


def build(name: bytes, documents: Iterable[DocumentTexts]) -> tuple[Entry, list[Item]]:
    """Invert some texts, of documents in ascending order. Those without a word are left out."""
    ids, names, firsts, first_keys, summary, weight = [], [], [], [], Summary(), 0
    addresses, paths, starts, owners = list[bytes](), list[int](), list[int](), list[int]()
    positions, starting, ending = (defaultdict[str, list[int]](list) for _ in range(3))
    for document, document_name, own_summary, rows in documents:
        first, root, shared = len(addresses), root_of(document), _SharedPaths(own_summary, summary)
        for label, path, value in sorted(rows):
            if found := words.keys_of(value):
                text, weight = len(addresses), weight + len(value) + TEXT_WEIGHT
                deque(map(list.append, map(positions.__getitem__, found), count(len(owners))), 0)
                starting[found[0]].append(text)
                ending[found[-1]].append(text)
                addresses.append(root + label)
                paths.append(shared[path])
                starts.append(len(owners))
                owners += repeat(text, len(found) + 1)
        if first < len(addresses):
            ids.append(document)
            names.append(document_name)
            firsts.append(first)
    rows_of_paths = list(map(summary.row, range(1, len(summary))))
    firsts.append(len(addresses))
    entry, items, ordered = Entry(name, 0, weight, len(addresses)), list[Item](), sorted(positions)
    places = list(map(positions.__getitem__, ordered))
    having = list(map(dict.fromkeys, map(map, repeat(owners.__getitem__), places)))
    columns: list[list[Any]] = [ordered, _packed(having), _packed(places)]
    for some in starting, ending:
        columns.append(
            list(map(dict(zip(some, _packed([*some.values()]))).get, ordered, repeat(_NO_NUMBERS)))
        )
    for page in _pages(map(sum, zip(*(map(len, column) for column in columns)))):
        first_keys.append(ordered[page.start])
        items.append(_item(entry.key(PAGE, len(items)), [column[page] for column in columns]))
    offsets = accumulate(map(len, addresses), initial=0)
    items.append(_item(entry.key(TEXTS), [b"".join(addresses), *map(_to_bytes, (offsets, paths, starts))]))
    items.append(_item(entry.key(DIRECTORY), [ids, names, firsts, first_keys, rows_of_paths]))
    return entry._replace(pages=len(first_keys)), items


def _pages(sizes: Iterable[int]) -> Iterator[slice]:
    """Cut keys into pages. A common word has one to itself, so that its neighbours are cheap to read."""
    before, start = list(accumulate(sizes, initial=0)), 0
    while start + 1 < len(before):
        stop = max(bisect_right(before, before[start] + _PAGE_BYTES) - 1, start + 1)
        yield slice(start, stop)
        start = stop


def dead_item(entry: Entry, dead: frozenset[int]) -> Item:
    return _item(entry.key(DEAD, len(dead)), _packed([sorted(dead)]))
