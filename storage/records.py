"""Records: msgpack, perhaps compressed, behind a CRC.

The CRC also covers the key, so a record is valid only in its place.

A long string that a record repeats, such as a namespace URI, can be *shared*: stored once, and referred to by
its number. Compression would hide the copies on disk, but not in memory.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable
from functools import partial
from typing import Any, Final
from zlib import crc32

from msgpack import ExtType, Packer, unpackb

from ..errors import CorruptionError
from .cdata import CData
from .compression import compress, expand, expanded_size

_CDATA: Final = 1
_SHARING: Final = 3  # a list of strings, and the packed value that refers to them
_REFERENCE: Final = 4
SHARED_CHARS: Final = 1024  # copies of a shorter string take about as much memory as their nodes do
_NEVER_SHARED: Final = frozenset({bytes, int, type(None)})
_LARGE_BYTES: Final = 1024

FORMAT_MARK: Final = ExtType(2, b"")
"""A value that release 0.1 cannot decode, which keeps it from using the record that holds one."""


def _to_msgpack(value: object) -> object:
    if isinstance(value, tuple):  # first, since each row of a delta is one
        return list(value)
    if isinstance(value, CData):
        return ExtType(_CDATA, pack([str(value), value.spans]))
    if isinstance(value, str):
        return str.__str__(value)
    raise TypeError(f"cannot store {type(value).__name__}")


def _from_extension(code: int, data: bytes, tuples: bool = False) -> object:
    if code == _CDATA:
        return CData(*unpackb(data))
    if (code, data) == FORMAT_MARK:
        return FORMAT_MARK
    if code == _SHARING:
        return _unpack_sharing(data, tuples)
    raise ValueError(f"unknown extension type {code}")


_as_tuples: Final = partial(_from_extension, tuples=True)


def _unpack_sharing(data: bytes, tuples: bool) -> object:
    strings, payload = unpackb(data)

    def resolve(code: int, data: bytes) -> object:
        if code == _REFERENCE and (number := int.from_bytes(data)) < len(strings):
            return strings[number]
        if code == _CDATA:
            return _from_extension(code, data)
        raise ValueError("a reference names no shared string")

    if type(strings) is not list:
        raise ValueError("the shared strings are not a list")
    return unpackb(payload, ext_hook=resolve, use_list=not tuples)


def pack(value: object) -> bytes:
    return Packer(strict_types=True, default=_to_msgpack, buf_size=8192).pack(value)  # type: ignore[call-arg]


def repeated_strings(values: Iterable[object]) -> dict[str, int]:
    """Return the strings that are worth sharing among some values, each with how often it occurs."""
    counts = Counter([value for value in values if type(value) is str and len(value) >= SHARED_CHARS])
    return {string: count for string, count in counts.items() if count > 1}


def pack_sharing(value: object, strings: Collection[str]) -> bytes:
    """Pack a value with one copy of each of these strings. `unpack` then gives one object for each."""
    if not strings:
        return pack(value)
    references = {string: ExtType(_REFERENCE, number.to_bytes(4)) for number, string in enumerate(strings)}

    def refer(part: object) -> object:
        if type(part) is str:
            return references.get(part, part)
        if type(part) is dict:
            return {key: refer(entry) for key, entry in part.items()}
        if type(part) is not list and type(part) is not tuple:
            return part
        return tuple([one if type(one) in _NEVER_SHARED else refer(one) for one in part])

    return pack(ExtType(_SHARING, pack([[*strings], pack(refer(value))])))


def unpack(payload: bytes | memoryview, *, tuples: bool = False) -> Any:
    """Decode msgpack. Ask for `tuples` in data that is kept: the garbage collector stops visiting them."""
    return unpackb(payload, ext_hook=_as_tuples if tuples else _from_extension, use_list=not tuples)


def seal(key: bytes, payload: bytes) -> bytes:
    return crc32(payload, crc32(key)).to_bytes(4) + payload


def seal_large(key: bytes, payload: bytes) -> bytes:
    """Seal a payload, compressed only if it is large. A small commit's records are not worth the time."""
    return seal(key, compress(payload) if len(payload) > _LARGE_BYTES else payload)


def plain_size(record: bytes) -> int:
    """Return the bytes that a sound record would take uncompressed, which is what bounds on memory count."""
    return 4 + expanded_size(memoryview(record)[4:])


def verify(key: bytes, record: bytes) -> memoryview:
    """Check a record's CRC, and return its payload as it is stored."""
    payload = memoryview(record)[4:]
    if crc32(payload, crc32(key)).to_bytes(4) != record[:4]:
        raise damaged(key, "fails its checksum")
    return payload


def unseal(key: bytes, record: bytes) -> Any:
    """Verify, expand and unpack a record."""
    try:
        return unpack(expand(verify(key, record)))
    except (ValueError, TypeError) as error:
        raise damaged(key, "cannot be decoded") from error


def damaged(key: bytes, problem: str) -> CorruptionError:
    return CorruptionError(f"the store is damaged: record {key[:24].hex()} {problem}; restore a backup")
