"""Stored library modules: the rows of a second table beside the catalog, and so versioned like any others.

A row's key starts with the module's namespace, since every run of an importing statement looks that up.
The table is made by the first commit that stores a module.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Final

from ..storage import keys
from ..storage.backend import Batch, Reader
from ..storage.labels import END
from ..storage.records import seal
from ..storage.runs import empty_run, encode
from .log.delta import WriteSet, encode_delta, live_versions, read_deltas, table_delta
from .snapshot import Snapshot
from .table import NO_ROWS, Row, Table

Stored = tuple[bytes, str]  # a module's key and text
Changes = dict[bytes, Row | None]  # by key; None removes the row

ALL_MODULES: Final = "the modules"  # the resource that whoever changes one takes

_PREFIX: Final = keys.table(keys.CATALOG_DOCUMENT, keys.MODULES)
_SEPARATOR: Final = "\1"  # which no name or namespace may hold


def resource(namespace: str) -> str:
    """Return the name by which protocols know a namespace's modules, as they know a document by its own."""
    return f"the modules of {namespace}"


def key_of(namespace: str, name: str) -> bytes:
    return f"{namespace}{_SEPARATOR}{name}".encode(errors="surrogatepass")


def name_of(key: bytes) -> str:
    return key.decode().partition(_SEPARATOR)[2]


def namespaces_of(changed: Iterable[bytes]) -> list[str]:
    return sorted({key.decode().partition(_SEPARATOR)[0] for key in changed})


def exists(reader: Reader) -> bool:
    """Say whether the store has the table."""
    return (first := reader.seek(_PREFIX)) is not None and first[0].startswith(_PREFIX)


def table(snapshot: Snapshot) -> Table:
    if snapshot.shared_runs.find(_PREFIX, b"\0") is None and not exists(snapshot.commits.reader):
        return NO_ROWS
    return snapshot.table(keys.CATALOG_DOCUMENT, keys.MODULES)


def in_namespace(snapshot: Snapshot, namespace: str) -> dict[str, str]:
    """Return the texts of a namespace's modules, by name."""
    low = key_of(namespace, "")
    return {name_of(key): text for key, _, text in table(snapshot).rows(low, low + END)}


def by_name(snapshot: Snapshot) -> dict[str, Stored]:
    """Return the key and the text of each module."""
    return {name_of(key): (key, text) for key, _, text in table(snapshot).rows()}


def changed_by(reader: Reader, commit: int) -> tuple[str, Stored | None, Stored | None]:
    """Return the name of the module that a commit changed, and what was stored before and after it."""
    deltas = read_deltas(reader, keys.CATALOG_DOCUMENT, commit - 1, commit)
    ended, written = next(deltas).tables()[keys.MODULES]
    old, new = (next(((row[0], row[2]) for row in rows), None) for rows in (ended, written))
    return name_of((written or ended)[0][0]), old, new


def write(kv: Batch, snapshot: Snapshot, changes: Changes) -> bytes:
    """Return the delta of changes to a snapshot whose modules are still the newest, and make the table."""
    delta = table_delta(live_versions(table(snapshot), changes), changes)
    if not exists(kv):
        kv.put(_PREFIX + END, seal(_PREFIX + END, encode(empty_run())))
    return encode_delta(WriteSet([], [], [], []), {keys.MODULES: delta})
