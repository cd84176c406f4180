"""Deltas: what one commit did to one document. Validation, the log tail and old snapshots read them."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, Final

from ...storage import keys
from ...storage.backend import Reader, scan
from ...storage.records import damaged, pack, pack_sharing, repeated_strings, unpack, unseal, verify
from ...storage.tuples import NamedTuple
from ..eblist import Version
from ..table import Row, Table

_FEW_ROWS: Final = 16

TableDelta = Sequence[Sequence[Any]]
"""The ended versions, each a key, tag, value and valid; and the written rows, each a key, tag and value.

The delta's commit is the invalid timestamp of the first, and the valid timestamp of the second.
Each is a tuple, which the garbage collector stops visiting: lists took it a third of a bulk update's time.
"""


class WriteSet(NamedTuple):
    """What a transaction did to the nodes of one document, for validation. Its own new nodes are left out."""

    writes: Sequence[Sequence[Any]]  # operation and target label
    merged: Sequence[bytes]  # text nodes that were joined to a neighbour
    names_taken: Sequence[Sequence[Any]]  # element, ATTRIBUTE, URI, local; or element, NAMESPACE, prefix, URI
    scopes: Sequence[bytes]  # nodes whose own row or list of children changed
    renumbered: Sequence[Sequence[bytes]] = ()  # the old and new labels of subtrees, in the order of moving
    # Only a revert has the rest, and only later reverts and the lives of nodes depend on it.
    spliced: Sequence[Sequence[Any]] = ()  # a text, a start and a stop in it, its new text, the offset there
    effect: int = 0  # the first commit of a chain of reverts, which it redoes or, if negative, undoes
    undoes: int = 0  # the last commit of that chain
    revived: Sequence[Sequence[Any]] = ()  # as `spliced`, for the texts that this last commit ended
    displaced: Sequence[Sequence[bytes]] = ()  # as `renumbered`, for first children, whose label text takes


def live_versions(table: Table, ended: Iterable[bytes]) -> list[Sequence[Any]]:
    """Return the versions that those keys have in a table, in the form in which a delta ends them."""
    found: list[Sequence[Any]] = []
    for key in ended:
        run = table.run(key)
        at = bisect_left(run.keys, key)
        if at < len(run.keys) and run.keys[at] == key:
            found.append((key, run.tags[at], run.values[at], run.valid[at]))
    return found


def table_delta(ended: list[Sequence[Any]], changes: dict[bytes, Row | None]) -> TableDelta:
    return [ended, [(key, row[0], row[1]) for key, row in changes.items() if row]]


def encode_delta(write_set: WriteSet, tables: dict[bytes, TableDelta]) -> bytes:
    """Pack a delta. One statement can declare a long URI on any number of nodes, so a large one shares it."""
    fields = write_set if write_set.effect else write_set[: 5 if write_set.renumbered else 4]
    ended, written = tables.get(keys.NODES) or ((), ())
    if len(ended) + len(written) + len(write_set.names_taken) <= _FEW_ROWS:
        return pack([*fields, pack(tables)])
    rows = pack_sharing(tables, repeated_strings(row[2] for row in chain(ended, written)))
    return pack_sharing([*fields, rows], repeated_strings(chain.from_iterable(write_set.names_taken)))


class Delta:
    """A decoded delta record. Validation mostly needs only its write set, so its rows are decoded later."""

    __slots__ = ("_key", "_tables", "commit", "write_set")

    def __init__(self, key: bytes, record: bytes) -> None:
        self.commit = keys.commit_of(key)
        self._key = key
        try:
            *write_set, self._tables = unseal(key, record)
            self.write_set = WriteSet(*write_set)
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

    def ended_versions(self) -> Iterator[tuple[bytes, Iterator[Version]]]:
        """Yield each table's name, and the versions in it that this commit ended."""
        for name, (ended, _) in self.tables().items():
            yield name, (Version(key, tag, value, valid, self.commit) for key, tag, value, valid in ended)


def read_deltas(reader: Reader, document: int, after: int, last: int) -> Iterator[Delta]:
    """Yield a document's deltas, found without the log. The caller must see to it that vacuum took none."""
    low, high = keys.delta(document, after + 1), keys.delta(document, last + 1)
    for neighbour in reader.before(low), reader.seek(high):
        if neighbour is not None:
            verify(*neighbour)  # a damaged key may have moved a delta out of the range
    for key, record in scan(reader, low, high):
        yield Delta(key, record)
