"""LMDB's pages, read without LMDB.

LMDB has no checksums and trusts its file. A damaged page can crash it, and a damaged pointer or
transaction number can lead it to the stale pages of an earlier commit, whose records pass their CRCs.
So a `PageVerifier` inspects the pages around a key before LMDB first goes there. Sound pages give rise only
to sound pages, so a range of keys is inspected once in a process, and opening a large store reads little.

The caller holds an LMDB transaction, which keeps the pages of the two newest commits from being reused.
"""

from __future__ import annotations

import os
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from mmap import ACCESS_READ, mmap
from operator import itemgetter, lt, ne
from struct import Struct
from struct import error as StructError
from typing import Final

from ...errors import CorruptionError, StorageError
from .. import system
from ..tuples import NamedTuple

_HEADER: Final = Struct("NHHHH")  # page number, padding, kind, and the bounds of the page's free space
_EXTENT: Final = Struct("NHHI")  # the same for a value with pages of its own, and how many they are
_META: Final = Struct("NHHHH IIPN IHHNNNNN IHHNNNNN NN")
_NODE: Final = Struct("IHH")  # the value's size or the child, flags, the key's size
_WORD: Final = Struct("N")
_BRANCH, _LEAF, _OVERFLOW, _META_PAGE = 1, 2, 4, 8
_SIGNATURE: Final = (0xBEEFC0DE, 1)
_INTEGER_KEYS: Final = 8
_MAX_DEPTH: Final = 32
_TOP: Final = b"\xff" * 512  # above every key
_REACH: Final = 2  # pages inspected on each side of a key's own
_FAR_REACH: Final = 64  # and at most ahead of it, in a scan


class _Tree(NamedTuple):
    page_size: int  # in the free list's tree only
    flags: int
    depth: int
    branches: int
    leaves: int
    overflows: int
    entries: int
    root: int


class _MetaPage(NamedTuple):
    free: _Tree
    main: _Tree
    last_page: int
    transaction: int


class _Span(NamedTuple):
    """A page, and the keys that its parent sends to it."""

    page: int
    low: bytes
    high: bytes


_Value = tuple[int, int, int]  # a page, the offset in it, and the size


def damaged(problem: str) -> CorruptionError:
    return CorruptionError(f"the store is damaged: {problem}; restore a backup")


@lru_cache(32)
def _parse(page: bytes, kind: int, integers: bool) -> tuple[list[bytes], list[_Value]] | None:
    """Return a page's keys and values or children, or None unless they are sorted and exactly fill it."""
    number, _, flags, lower, upper = _HEADER.unpack_from(page)
    if flags != kind or not _HEADER.size < lower <= upper or lower % 2:
        return None
    starts = array("H", page[_HEADER.size : lower])
    keys, values, ends = [], [], []
    try:
        for start in starts:
            size, flags, length = _NODE.unpack_from(page, start)
            end = start + _NODE.size + length
            keys.append(page[end - length : end])
            if kind == _BRANCH:
                values.append((size | flags << 32, 0, 0))
            elif flags == 1:
                values.append((_WORD.unpack_from(page, end)[0], _HEADER.size, size))
                end += _WORD.size
            elif not flags:
                values.append((number, end, size))
                end += size
            ends.append(end + end % 2)
        keys = keys[kind == _BRANCH :]  # a branch's first key means nothing
        if integers:
            keys = [_WORD.unpack(key)[0].to_bytes(8) for key in keys]
    except StructError:
        return None
    tiled = [*sorted(starts), len(page)] == [upper, *sorted(ends)] and len(values) == len(starts)
    return (keys, values) if tiled and (keys or integers) and all(map(lt, keys, keys[1:])) else None


class DataFile:
    """The data file as of its newest commit."""

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        first = system.read_at(descriptor, _META.size, 0)
        if len(first) < _META.size:  # LMDB would start a new store in an empty file
            raise damaged("its data file is cut short" if first else "its data file is empty")
        self.page_size = size = int(_META.unpack(first)[9])
        if size.bit_count() != 1 or not 512 <= size <= 1 << 16:
            raise damaged("its data file does not begin as one")
        pages = first
        while pages != (again := system.read_at(descriptor, size + _META.size, 0)):
            pages = again  # until two reads agree, since a commit may overlap one
        self.length = os.fstat(descriptor).st_size // size
        if self.length < 2:
            raise damaged("its data file is cut short")
        self.older, self.meta = sorted((self._meta(pages, 0), self._meta(pages, 1)), key=itemgetter(3))
        if self.meta.transaction != self.older.transaction + 1:
            raise damaged("its meta pages do not follow each other")
        if self.meta.last_page > 2 * self.length + (1 << 16):
            raise damaged("its data file is cut short")

    def _meta(self, pages: bytes, slot: int) -> _MetaPage:
        fields = _META.unpack_from(pages, slot * self.page_size)
        meta = _MetaPage(_Tree(*fields[9:17]), _Tree(*fields[17:25]), *fields[25:])
        found = fields[0], fields[2], fields[5:7], meta.transaction % 2, meta.free.page_size
        if (
            found != (slot, _META_PAGE, _SIGNATURE, slot, self.page_size)
            or (meta.free.flags & 0xFF, meta.main.flags) != (_INTEGER_KEYS, 0)
            or max(meta.free.depth, meta.main.depth) > _MAX_DEPTH
        ):
            raise damaged(f"meta page {slot} is not valid")
        return meta

    def require(self, page: int, count: int) -> None:
        if not 2 <= page <= self.length - count:
            cut = 2 <= page <= self.meta.last_page + 1 - count
            raise damaged("its data file is cut short" if cut else f"there is no page {page + count - 1}")

    def read(self, page: int, count: int = 1) -> bytes:
        self.require(page, count)
        return system.read_at(self.descriptor, count * self.page_size, page * self.page_size)

    def pages_for(self, offset: int, size: int) -> int:
        return (offset + size - 1) // self.page_size + 1

    def open(self, span: _Span, kind: int, integers: bool) -> tuple[list[bytes], list[_Value]]:
        page = self.read(span.page)
        nodes = _parse(page, kind, integers) if _WORD.unpack_from(page)[0] == span.page else None
        if nodes is None or (nodes[0] and not (span.low <= nodes[0][0] and nodes[0][-1] < span.high)):
            raise damaged(f"page {span.page} is not valid")
        return nodes

    def leaves(
        self, tree: _Tree, used: list[int], around: bytes | None = None, ahead: int = _REACH
    ) -> list[_Span]:
        """Return all leaves, or those around a key, and add the branch pages above them to `used`."""
        if not tree.depth and tree.root != (1 << 8 * _WORD.size) - 1:
            raise damaged("a meta page has a root, but no tree")
        level = [_Span(tree.root, b"", _TOP)] if tree.depth else []
        for depth in range(1, tree.depth):
            children: list[_Span] = []
            for span in level:
                used.append(span.page)
                keys, values = self.open(span, _BRANCH, bool(tree.flags))
                children += map(_Span, map(itemgetter(0), values), [span.low, *keys], [*keys, span.high])
            level = children
            if around is not None:
                at = bisect_right(children, around, key=itemgetter(1)) - 1
                level = children[
                    max(at - _REACH, 0) : at + (ahead if depth == tree.depth - 1 else _REACH) + 1
                ]
        return level

    def extents(self, values: list[_Value], *, headers: bool) -> list[int]:
        """Return a leaf's overflow pages. LMDB reads their `headers` only to free them."""
        large = sorted([value for value in values if value[1] == _HEADER.size])
        pages: list[int] = []
        first, block = 0, b""
        for page, offset, size in large:
            count = self.pages_for(offset, size)
            if headers:
                if (page - first) * self.page_size >= len(block):  # neighbours come in one read
                    last = large[bisect_left(large, (page + 32,)) - 1][0]
                    first, block = page, self.read(page, last + 1 - page)
                number, _, kind, claimed = _EXTENT.unpack_from(block, (page - first) * self.page_size)
                if (number, kind) != (page, _OVERFLOW) or claimed < count:
                    raise damaged(f"page {page} is not valid")
                count = claimed
            self.require(page, count)
            pages += range(page, page + count)
        return pages

    def free_pages(self, used: list[int]) -> set[int]:
        """Check the free list and return its pages. It is keyed by commit, which checks the meta page too."""
        listed: list[int] = []
        for span in self.leaves(self.meta.free, used):
            _, values = self.open(span, _LEAF, True)
            used += [span.page, *self.extents(values, headers=True)]
            for page, offset, size in values:
                record = self.read(page, self.pages_for(offset, size))[offset : offset + size]
                words = memoryview(record[: size - size % _WORD.size]).cast("P")
                if not words or words[0] >= len(words):
                    raise damaged(f"the free list in page {span.page} is not valid")
                listed += words[1 : 1 + words[0]]
        free = set(listed)
        if free and (len(free) < len(listed) or min(free) < 2 or max(free) > self.meta.last_page):
            raise damaged("its free list is not valid")
        # Pages that a commit both took and freed are never written, so only those may lie past the end.
        if not free.issuperset(range(self.length, self.meta.last_page + 1)):
            raise damaged("its data file is cut short")
        if self._written_by(self.meta) != self.meta.transaction or self.is_behind():
            raise damaged("a meta page has the wrong number, which would hide the newest commit")
        return free

    def is_behind(self) -> bool:
        """Say whether the meta page with the lower number describes the later commit."""
        with suppress(CorruptionError):  # nothing needs the older commit
            return self._written_by(self.older) == self.meta.transaction + 1
        return False

    def _written_by(self, meta: _MetaPage) -> int:
        leaves = self.leaves(meta.free, [], _TOP)
        return int.from_bytes(self.open(leaves[-1], _LEAF, True)[0][-1]) if leaves else 1

    def require_balance(self, free: set[int]) -> None:
        used = sum(tree.branches + tree.leaves + tree.overflows for tree in self.meta[:2])
        if 2 + used + len(free) != self.meta.last_page + 1:
            raise damaged("its used and free pages do not add up")


class Page:
    """A page of the main tree, whose nodes are decoded only as they are asked for."""

    def __init__(self, file: DataFile, number: int, *, is_leaf: bool) -> None:
        self._file = file
        self._bytes = page = file.read(number)
        found, _, kind, lower, _ = _HEADER.unpack_from(page)
        if (found, kind) != (number, _LEAF if is_leaf else _BRANCH) or lower <= _HEADER.size:
            raise damaged(f"page {number} is not valid")
        self._starts = array("H", page[_HEADER.size : lower])
        self.count = len(self._starts)

    def key(self, at: int) -> bytes:
        start = self._starts[at] + _NODE.size
        return self._bytes[start : start + _NODE.unpack_from(self._bytes, start - _NODE.size)[2]]

    def child(self, at: int) -> int:
        low, high, _ = _NODE.unpack_from(self._bytes, self._starts[at])
        return int(low | high << 32)

    def value(self, at: int) -> bytes:
        size, is_large, length = _NODE.unpack_from(self._bytes, self._starts[at])
        page, start = self._bytes, self._starts[at] + _NODE.size + length
        if is_large:
            first, start = _WORD.unpack_from(page, start)[0], _HEADER.size
            page = self._file.read(first, self._file.pages_for(start, size))
        return page[start : start + size]


@contextmanager
def _opened(path: str, flags: int = os.O_RDONLY) -> Iterator[DataFile]:
    try:
        with open(path, "rb", buffering=0, opener=lambda *_: system.open_file(path, flags)) as file:
            yield DataFile(file.fileno())
    except OSError as error:
        raise StorageError(f"cannot read {path}: {error.strerror}") from error


def measure(path: str) -> tuple[int, int]:
    """Check what LMDB reads on opening, and return the bytes to map and those up to the last used page."""
    with _opened(path) as file:
        pages = file.meta.last_page + 1
        return max(file.length, pages) * file.page_size, pages * file.page_size


def newest_transaction(path: str) -> int:
    with _opened(path) as file:
        return file.meta.transaction


class MetaPages:
    """A map of the two meta pages, so that a look at them takes no system call."""

    def __init__(self, path: str) -> None:
        with _opened(path) as file:
            self._map = mmap(file.descriptor, 2 * file.page_size, access=ACCESS_READ)
            self._numbers_at = _META.size - _WORD.size, file.page_size + _META.size - _WORD.size

    def have(self, transaction: int) -> bool:
        return bool(_WORD.unpack_from(self._map, self._numbers_at[transaction % 2])[0] == transaction)


def inspect_all(path: str) -> None:
    """Raise CorruptionError unless every page is sound, and is either free or in use once."""
    with _opened(path) as file:
        used: list[int] = []
        free = file.free_pages(used)
        file.require_balance(free)
        entries = 0
        for span in file.leaves(file.meta.main, used):
            _, values = file.open(span, _LEAF, False)
            used += [span.page, *file.extents(values, headers=True)]
            entries += len(values)
        used += free
        used.sort()
        if len(used) != file.meta.last_page - 1 or any(map(ne, used, range(2, len(used) + 2))):
            raise damaged("a page is lost, or has two uses")
        if entries != file.meta.main.entries:
            raise damaged("its records are miscounted")


def forget_failed_commit(path: str) -> None:
    """Reset the roots in the meta page of a failed commit. The caller holds the write lock.

    LMDB gives that page back its old number but not its old roots, which looks just like a newest meta page
    with a damaged number.
    """
    with _opened(path, os.O_RDWR) as file:
        if file.is_behind():
            trees = Struct("IHHNNNNN" * 2)
            slot_end = file.older.transaction % 2 * file.page_size + _META.size
            record = trees.pack(*file.meta.free, *file.meta.main)
            system.write_at(file.descriptor, record, slot_end - 2 * _WORD.size - trees.size)
            system.sync_file(file.descriptor)


class PageVerifier:
    """A checker of pages before LMDB reads or, with `writing`, changes them. It is not thread-safe."""

    EVERYTHING: Final = b"", _TOP

    def __init__(self, path: str, *, writing: bool) -> None:
        self._path = path
        self._writing = writing
        self._bounds: list[bytes] = []  # of the verified ranges: low, high, low, high...
        self._free: set[int] | None = None
        self._ahead: dict[bytes, int] = {}  # how far to look beyond the ranges that scans have been extending

    def verify_around(self, key: bytes) -> bytes:
        """Verify the pages at a key and one step from it, and return where the verified range ends."""
        at = bisect_right(self._bounds, key)
        return self._bounds[at] if at & 1 else self._extend(key, self._bounds[at - 1] if at else b"")

    def _extend(self, key: bytes, previous: bytes) -> bytes:
        """Verify a new range around a key and return its end. `previous` is the end of the range before."""
        ahead = self._ahead.pop(previous, _REACH)
        with _opened(self._path) as file:
            low, high = self._inspect(file, key, ahead)
        if low <= previous:
            self._ahead[high] = min(2 * ahead, _FAR_REACH)
        start, stop = bisect_left(self._bounds, low), bisect_right(self._bounds, high)
        self._bounds[start:stop] = [low, high][start % 2 : 2 - stop % 2]
        return high

    def _inspect(self, file: DataFile, key: bytes, ahead: int) -> tuple[bytes, bytes]:
        used: list[int] = []
        leaves = file.leaves(file.meta.main, used, key, ahead)
        for span in leaves:
            _, values = file.open(span, _LEAF, False)
            used += [span.page, *file.extents(values, headers=self._writing)]
        # The free list may be long, so it is read again only if it seems to hold a page that is in use.
        if self._free is None or not self._free.isdisjoint(used):
            self._free = None
            free = file.free_pages(used)
            if not free.isdisjoint(used):
                raise damaged(f"page {min(free.intersection(used))} is both free and in use")
            if self._writing:
                file.require_balance(free)
            self._free = free
        if len(set(used)) < len(used) or max(used, default=0) > file.meta.last_page:
            raise damaged("a page has two uses, or lies past the last")
        if not leaves:
            return self.EVERYTHING
        # LMDB steps and rebalances into the next leaf, so the outermost two are only a margin.
        first, last = leaves[0], leaves[-1]
        return first.low and first.high, _TOP if last.high == _TOP else last.low
