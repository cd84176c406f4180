"""Postings: the entries of the collection index, each of which says that a document has a value under a name.

    value(4)  name(2)  parent(1)  document(5)

The first three are parts of CRCs: of the value's digest, of the node's local name, and of its parent's. So a
lookup is a prefix, which is shorter the less it knows, and a collision only names a document too many.

A row of the values table gives one posting. That table omits elements with children other than text, so each
path of such a child gives a posting too, which says that its parent's name has *any value*.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain
from struct import Struct, pack
from typing import Any, Final
from zlib import crc32

from .accelerator import accelerated
from .indexes import digest
from .keys import path_of
from .model import ATTRIBUTE, COMMENT, ELEMENT, PI, TEXT
from .pattern import Pattern, Step
from .summary import Summary

WIDTH: Final = 12
MAX_VALUES: Final = 100_000  # a document that is loaded with more, some 8 MB of XML, is not indexed
_TERM: Final = 7  # the bytes before the document
_NO_DOCUMENT: Final = bytes(WIDTH - _TERM)
_CHILDREN: Final = (ELEMENT, COMMENT, PI)
_BLOCK: Final = Struct(f"{WIDTH}s" * 32)
_four_bytes: Final = Struct(">I").pack

UNINDEXED: Final = bytes(_TERM)
"""The term of the one posting of a document that is not indexed. Every lookup asks for it."""


@lru_cache(4096)
def _name(kind: int, local: str) -> bytes:
    return _four_bytes(crc32(local.encode(), kind))


@lru_cache(4096)
def _ending(kind: int, local: str, parent: str) -> bytes:
    return _name(kind, local)[:2] + _name(ELEMENT, parent)[:1] + _NO_DOCUMENT


def names(summary: Summary, path: int) -> bytes:
    """Return what follows the value in the postings of a path."""
    name, parent = summary.names[path], summary.names[summary.parents[path]]
    return _ending(summary.kinds[path], name.local, parent.local)


class _Blanks(dict[bytes, bytes]):
    """A posting with no value and no document, by path key."""

    __slots__ = ("summary",)
    summary: Summary

    def __missing__(self, key: bytes) -> bytes:
        blank = self[key] = bytes(4) + names(self.summary, path_of(key))
        return blank


def of_values(summary: Summary, keys: Sequence[bytes] | bytes) -> bytes:
    """Return the postings for some keys of the values table, with no document yet.

    With the accelerator, the keys may be a block of packed rows.
    """
    blanks = _Blanks()
    blanks.summary = summary
    return _fill_blanks(blanks, keys)


@accelerated
def _fill_blanks(blanks: _Blanks, keys: Any) -> bytes:
    found = bytearray().join([blanks[key[:3]] for key in keys])
    values = pack(f">{len(keys)}I", *[crc32(key[3 : key.index(1, 3) + 1]) for key in keys])
    for at in range(4):
        found[at::WIDTH] = values[at::4]
    return bytes(found)


def of_paths(summary: Summary, paths: Iterable[int]) -> bytes:
    """Return the postings for some rows of the summary table, with no document yet."""
    holders = [summary.parents[path] for path in paths if summary.kinds[path] in _CHILDREN]
    return b"".join(
        [_name(ELEMENT, summary.names[path].local) + names(summary, path) for path in holders if path]
    )


def owned(postings: bytes, document: int) -> bytearray:
    """Give postings their document. Its low byte comes first, so that a common term's postings spread out."""
    result, count = bytearray(postings), len(postings) // WIDTH
    for at, byte in enumerate(document.to_bytes(WIDTH - _TERM, "little").rstrip(b"\0"), _TERM):
        result[at::WIDTH] = bytes((byte,)) * count
    return result


def marker(document: int) -> bytearray:
    return owned(UNINDEXED + _NO_DOCUMENT, document)


def starting(postings: bytes | bytearray, prefix: bytes) -> Iterator[bytes]:
    """Yield the postings that start with a prefix."""
    at = postings.find(prefix)
    while at >= 0:
        if not at % WIDTH:
            yield bytes(postings[at : at + WIDTH])
        at = postings.find(prefix, at - at % WIDTH + WIDTH)


def document_of(posting: bytes | bytearray) -> int:
    return int.from_bytes(posting[_TERM:WIDTH], "little")


def names_of(posting: bytes) -> bytes:
    """Return a posting's `names`."""
    return posting[4:_TERM] + _NO_DOCUMENT


def split(postings: bytes | bytearray) -> list[bytes]:
    """Return the postings in a buffer. Unpacking many at a time is three times as fast as slicing."""
    whole = len(postings) - len(postings) % _BLOCK.size
    found = list(chain.from_iterable(_BLOCK.iter_unpack(memoryview(postings)[:whole])))
    return found + [bytes(postings[at : at + WIDTH]) for at in range(whole, len(postings), WIDTH)]


def of_value(value: str) -> bytes:
    """Return the prefix of a value's postings under any name."""
    return _four_bytes(crc32(digest(value)))


def prefixes(pattern: Pattern, values: Iterable[str]) -> list[bytes] | None:
    """Return the prefixes that cover every document in which a pattern reaches one of some values.

    None says that the index cannot answer for this pattern. See `omitted_kind` for what it may miss.
    """
    steps = _to_the_holder(pattern)
    if not steps or (test := steps[-1].test).kinds not in ({ELEMENT}, {ATTRIBUTE}, {TEXT}):
        return None
    (kind,) = test.kinds
    hashes = list(map(of_value, values))
    if test.local is None:
        return hashes
    ending = _name(kind, test.local)[:2]
    if len(steps) > 1 and steps[-1].axis in ("child", "attribute"):
        parent = steps[-2].test
        if parent.kinds == {ELEMENT} and parent.local is not None:
            ending += _name(ELEMENT, parent.local)[:1]
    if kind == ELEMENT:
        hashes.append(_name(ELEMENT, test.local))
    return [start + ending for start in hashes]


def omitted_kind(pattern: Pattern) -> int | None:
    """Return the kind of a pattern's nodes if its `prefixes` cover only those that the values table has.

    That is so without an element's name, under which to look for *any value*.
    """
    test = _to_the_holder(pattern)[-1].test
    return None if test.local is not None or test.kinds == {ATTRIBUTE} else min(pattern.steps[-1].test.kinds)


def _to_the_holder(pattern: Pattern) -> tuple[Step, ...]:
    """Return the steps without a last `text()`, whose element has the same value or else other children."""
    steps = pattern.steps
    is_text = len(steps) > 1 and steps[-1].axis == "child" and steps[-1].test.kinds == {TEXT}
    return steps[:-1] if is_text and steps[-2].test.kinds == {ELEMENT} else steps
