"""Deltas: what one commit did to one document. Validation, the backlog and old snapshots read them."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ..storage import keys
from ..storage.kv import Reader, scan
from ..storage.records import damaged, pack, unpack, unseal, verify
from ..storage.tuples import NamedTuple
from .table import Row, Table

TableDelta = Sequence[Sequence[Any]]
"""The retired versions, each a key, tag, value and valid; and the written rows, each a key, tag and value.

A retired version's invalid timestamp is the delta's commit.
"""


class Intent(NamedTuple):
    """A transaction's write set in one document. Nodes that it created itself are left out."""

    writes: Sequence[Sequence[Any]]  # operation and target label
    merged: Sequence[bytes]  # text nodes that were joined to a neighbour
    claims: Sequence[Sequence[Any]]  # element, kind, and an attribute's URI and name or a prefix and its URI
    scopes: Sequence[bytes]  # nodes whose own row or list of children changed


def versions(table: Table, ended: Iterable[bytes]) -> list[list[Any]]:
    """The live versions of those keys that have one, as a delta retires them."""
    found = []
    for key in ended:
        run = table.run(key)
        at = bisect_left(run.keys, key)
        if at < len(run.keys) and run.keys[at] == key:
            found.append([key, run.tags[at], run.values[at], run.valid[at]])
    return found


def table_delta(retired: list[list[Any]], changes: dict[bytes, Row | None]) -> TableDelta:
    return [retired, [[key, row[0], row[1]] for key, row in changes.items() if row]]


def encode_delta(intent: Intent, tables: dict[bytes, TableDelta]) -> bytes:
    return pack([*intent, pack(tables)])


class Delta:
    """The rows are decoded only when asked for."""

    __slots__ = ("_key", "_tables", "commit", "intent")

    def __init__(self, key: bytes, record: bytes) -> None:
        self.commit = keys.commit_of(key)
        self._key = key
        try:
            *intent, self._tables = unseal(key, record)
            self.intent = Intent(*intent)
        except (TypeError, ValueError) as error:
            raise damaged(key, "is not a delta") from error

    def tables(self) -> dict[bytes, TableDelta]:
        try:
            tables: dict[bytes, TableDelta] = unpack(self._tables, tuples=True)
            if set(map(len, tables.values())) <= {2}:
                return tables
        except (TypeError, ValueError, AttributeError):
            pass
        raise damaged(self._key, "is not a delta")


def read_deltas(reader: Reader, document: int, after: int, last: int) -> Iterator[Delta]:
    """A document's deltas, found without the log. The caller must see to it that vacuum took none."""
    low, high = keys.delta(document, after + 1), keys.delta(document, last + 1)
    for neighbour in reader.before(low), reader.seek(high):
        if neighbour is not None:
            verify(*neighbour)  # a damaged key may have moved a delta out of the range
    for key, record in scan(reader, low, high):
        yield Delta(key, record)
