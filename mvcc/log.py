"""The head, the commit log, and each commit's deltas: what validation, old snapshots and vacuum read."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any, Final, NamedTuple

from ..errors import Error, SnapshotTooOldError
from ..storage import keys
from ..storage.kv import Item, Reader, scan
from ..storage.records import damaged, pack, seal, unpack, unseal, verify
from .table import Row, Table

DEFAULT_HISTORY: Final = 10_000
_END_OF_TIME: Final = 253_402_300_800_000_000  # the year 10000, where `datetime` ends

# What a commit did to a document.
UPDATED: Final = "update"
LOADED: Final = "load"
DROPPED: Final = "drop"


class Head(NamedTuple):
    last: int = 0  # the newest commit
    time: int = 0  # its time
    applied: int = 0  # the newest commit that the stored runs hold
    backlog: int = 0  # the bytes of the commits after that
    floor: int = 0  # the oldest horizon that a new transaction may ask for
    purged: int = 0  # the oldest horizon whose versions are all still there
    next_document: int = 1
    history: int | None = DEFAULT_HISTORY

    def item(self) -> Item:
        return keys.HEAD, seal(keys.HEAD, pack(list(self)))


def read_head(reader: Reader) -> Head:
    return _decode_head(reader.get(keys.HEAD) or b"lost")


@lru_cache(1)
def _decode_head(record: bytes) -> Head:
    match unseal(keys.HEAD, record):
        case [*numbers, int() | None as history] if len(numbers) == len(Head._fields) - 1:
            if all(type(number) is int and number >= 0 for number in (*numbers, history or 0)):
                return Head._make([*numbers, history])
    raise damaged(keys.HEAD, "is not a head")


def missing(reader: Reader, key: bytes, horizon: int) -> Error:
    """Why a record that a snapshot needs is not there."""
    if horizon < read_head(reader).purged:
        return too_old(horizon)
    return damaged(key, "is missing")


def too_old(when: int | str) -> SnapshotTooOldError:
    when = f"commit {when}" if isinstance(when, int) else when
    return SnapshotTooOldError(
        f"the state at {when} has been vacuumed; read a later one, and raise `history` to keep more"
    )


class Commit(NamedTuple):
    number: int
    time: int  # microseconds since 1970, always rising
    message: str | None
    token: str | None  # lets a client that lost the reply find its commit
    documents: list[list[Any]]  # name, id and action

    def item(self) -> Item:
        key = keys.log(self.number)
        return key, seal(key, pack(list(self[1:])))

    def delta_documents(self) -> set[int]:
        return {
            document if action == UPDATED else keys.CATALOG_DOCUMENT for _, document, action in self.documents
        }


def read_commits(reader: Reader, after: int, last: int) -> Iterator[Commit]:
    """The commits after one, up to and including another, with none left out."""
    number = after
    for key, record in scan(reader, keys.log(after + 1), keys.log(last + 1)):
        if keys.commit_of(key) != number + 1:
            break
        number += 1
        yield _decode_commit(number, key, record)
    if number < last:
        raise missing(reader, keys.log(number + 1), number + 1)  # an entry outlives its commit's deltas


def _decode_commit(number: int, key: bytes, record: bytes) -> Commit:
    fields = unseal(key, record)
    try:
        commit = Commit(number, *fields)
        for name, document, _ in commit.documents:
            if type(name) is not str or type(document) is not int or not 0 <= document < 1 << 40:
                break
        else:
            if 0 <= commit.time < _END_OF_TIME:
                return commit
    except (TypeError, ValueError):
        pass
    raise damaged(key, "is not a commit")


class Intent(NamedTuple):
    """A transaction's write set in one document. Nodes that it created itself are left out."""

    writes: list[list[Any]]  # operation and target label
    merged: list[bytes]  # text nodes that were joined to a neighbour
    claims: list[list[Any]]  # element label, kind, then an attribute's URI and name, or a prefix and its URI
    scopes: list[bytes]  # nodes whose own row or list of children changed


class TableDelta(NamedTuple):
    retired: list[list[Any]]  # key, tag, value, valid; the invalid timestamp is the delta's commit
    written: list[list[Any]]  # key, tag, value


def table_delta(table: Table, changes: dict[bytes, Row | None], ended: Iterable[bytes]) -> TableDelta:
    """Some changes to a table in its newest state. Only the `ended` keys can have a version to retire."""
    retired = []
    for key in ended:
        run = table.run(key)
        at = bisect_left(run.keys, key)
        if at < len(run.keys) and run.keys[at] == key:
            retired.append([key, run.tags[at], run.values[at], run.valid[at]])
    return TableDelta(retired, [[key, *row] for key, row in changes.items() if row is not None])


class Delta:
    """One commit's change to one document. The rows are decoded only when asked for."""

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
            return {name: TableDelta(*rows) for name, rows in unpack(self._tables).items()}
        except (TypeError, ValueError, AttributeError) as error:
            raise damaged(self._key, "is not a delta") from error


def encode_delta(intent: Intent, tables: dict[bytes, TableDelta]) -> bytes:
    return pack([*intent, pack({name: list(rows) for name, rows in tables.items()})])


def read_delta(reader: Reader, document: int, commit: int) -> Delta:
    key = keys.delta(document, commit)
    record = reader.get(key)
    if record is None:
        raise missing(reader, key, commit - 1)
    return Delta(key, record)


def read_deltas(reader: Reader, document: int, after: int, last: int) -> Iterator[Delta]:
    low, high = keys.delta(document, after + 1), keys.delta(document, last + 1)
    for neighbour in reader.before(low), reader.seek(high):
        if neighbour is not None:
            verify(*neighbour)  # a damaged key may have moved a delta out of the range
    for key, record in scan(reader, low, high):
        yield Delta(key, record)
