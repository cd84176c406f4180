"""The buffer tree that holds the collection index's postings, after Arge (1995).

It is a trie on the postings' hexadecimal digits. Each node is a record with two unsorted buffers, of postings
added and removed. A write appends to the root. A node that overflows first cancels the postings that are in
both buffers, and then deals the rest out to its children. So a small load rewrites one record, where a sorted
index would rewrite a page for each value.

Postings only move down, and a removal never overtakes its posting. So a search from the top misses none,
though each of its reads may see a newer state. It ignores removals, and may find too many.
"""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Final

from . import keys, postings
from .accelerator import accelerated
from .backend import Batch, Item, Reader
from .records import damaged, pack, seal, seal_large, unseal
from .tuples import NamedTuple

NODE_BYTES: Final = 16_000  # four pages
_DIGITS: Final = "0123456789abcdef"
_MAX_DEPTH: Final = 2 * postings.WIDTH
_HALVES: Final = bytes(byte >> 4 for byte in range(256)), bytes(byte & 15 for byte in range(256))
_LOOKS: Final = 5
_SEARCHED_NODES: Final = 64
_PIECE: Final = 1 << 18  # postings that are held as separate objects at once


class Node(NamedTuple):
    """The node for the postings whose digits start with its *place*."""

    children: str = ""  # their digits
    added: bytes = b""
    removed: bytes = b""

    def item(self, place: str, *, compressed: bool = False) -> Item:
        key = keys.index_node(place)
        return key, (seal_large if compressed else seal)(key, pack([*self]))


def decode(key: bytes, record: bytes) -> Node:
    match unseal(key, record):
        case [str(children), bytes(added), bytes(removed)]:
            if not (children.strip(_DIGITS) or len(added) % postings.WIDTH or len(removed) % postings.WIDTH):
                return Node(children, added, removed)
    raise damaged(key, "is not a node of the collection index")


_decode_again: Final = lru_cache(_SEARCHED_NODES)(decode)  # every search reads some of the same records


def read(reader: Reader, place: str, decode: Callable[[bytes, bytes], Node] = decode) -> Node:
    """Return the root, or a node that its parent has listed. That is empty if it has just been deleted."""
    key = keys.index_node(place)
    for _ in range(_LOOKS):  # a writer may delete it and make it again
        if (record := reader.get(key)) is not None:
            return decode(key, record)
        if place and place[-1] not in read(reader, place[:-1]).children:
            return Node()
    raise damaged(key, "is missing")


def search(reader: Reader, prefixes: list[bytes]) -> Iterator[bytes]:
    """Yield each posting that starts with one of the prefixes, reading only as needed."""
    pending = [("", [(prefix, prefix.hex()) for prefix in prefixes])]
    while pending:
        place, wanted = pending.pop()
        node, depth = read(reader, place, _decode_again), len(place)
        below: dict[str, list[tuple[bytes, str]]] = {}
        for prefix, digits in wanted:
            yield from postings.starting(node.added, prefix)
            for digit in digits[depth : depth + 1] or _DIGITS:
                if digit in node.children:
                    below.setdefault(place + digit, []).append((prefix, digits))
        pending += below.items()


def walk(reader: Reader, place: str = "") -> Iterator[tuple[str, Node]]:
    """Yield each node with its place, parents first."""
    yield place, (node := read(reader, place))
    for digit in node.children:
        yield from walk(reader, place + digit)


def push(batch: Batch, added: bytes | bytearray, removed: bytes | bytearray = b"") -> None:
    """Add and remove postings. One that was added twice stays until it has been removed twice."""
    # A piece rewrites most nodes of a large tree. But to cancel removals takes an object for each posting.
    piece = _PIECE * (1 if removed or len(added) <= _PIECE * postings.WIDTH or read(batch, "").removed else 8)
    for start in range(0, max(len(added), len(removed)), piece * postings.WIDTH):
        part = slice(start, start + piece * postings.WIDTH)
        _push(batch, "", read(batch, ""), bytes(added[part]), bytes(removed[part]), drain=False)


def drain(batch: Batch) -> None:
    """Take every removal down to its posting, and free the nodes that this empties."""
    _push(batch, "", read(batch, ""), b"", b"", drain=True)


def _push(batch: Batch, place: str, old: Node, added: bytes, removed: bytes, *, drain: bool) -> bool:
    """Append to a node's buffers, and say whether the node exists afterwards."""
    children, added, removed = old.children, old.added + added, old.removed + removed
    is_full = len(added) + len(removed) > NODE_BYTES and len(place) < _MAX_DEPTH
    if removed and (is_full or drain or (not children and 2 * len(removed) > len(added))):
        plus, minus = Counter(postings.split(added)), Counter(postings.split(removed))
        added = b"".join((plus - minus).elements())
        removed = b"".join((minus - plus).elements()) if children else b""
        is_full = is_full and len(added) + len(removed) > NODE_BYTES // 2
    if is_full or (drain and children):
        # A drain moves only removals. They are not among the added, so they overtake no posting of theirs.
        shares = zip(_DIGITS, _deal(added if is_full else b"", place), _deal(removed, place))
        children, added, removed = "", b"" if is_full else added, b""
        for digit, *share in shares:
            exists = digit in old.children
            if any(share) or (drain and exists):
                child = read(batch, place + digit) if exists else Node()
                exists = _push(batch, place + digit, child, *share, drain=drain)
            children += digit * exists
    node = Node(children, added, removed)
    if place and not any(node):
        batch.delete(keys.index_node(place))
        return False
    if node != old:
        # Compressing a whole node for each few postings that it gains would cost more than the rest.
        batch.replace(*node.item(place, compressed=bool(place) and 3 * len(old.added) < 2 * len(added)))
    return True


@accelerated
def _deal(buffer: bytes, place: str) -> list[bytes]:
    """Divide a node's postings among its children, with no Python call for each."""
    digits = buffer[len(place) // 2 :: postings.WIDTH].translate(_HALVES[len(place) % 2])
    if not digits or digits.count(digits[0]) == len(digits):  # as all the way down, for a common value
        return [buffer if digit in digits[:1] else b"" for digit in range(len(_DIGITS))]
    if len(digits) > _PIECE:
        half = len(digits) // 2 * postings.WIDTH
        return [*map(bytes.__add__, _deal(buffer[:half], place), _deal(buffer[half:], place))]
    shares: list[list[bytes]] = [[] for _ in _DIGITS]
    deque(map(list.append, map(shares.__getitem__, digits), postings.split(buffer)), 0)
    return list(map(b"".join, shares))
