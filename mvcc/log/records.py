"""The meta record, which says where the store stands, and the log, which has a record for each commit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, Final

from ...errors import CorruptionError, Error, SnapshotTooOldError, StorageError
from ...storage import keys
from ...storage.backend import Item, Reader, scan
from ...storage.records import FORMAT_MARK, damaged, pack, seal, seal_large, unseal
from ...storage.tuples import NamedTuple

DEFAULT_HISTORY: Final = 10_000
_END_OF_TIME: Final = 253_402_300_800_000_000  # the year 10000, where `datetime` ends

# What a commit did to a document.
UPDATED: Final = "update"
LOADED: Final = "load"
DROPPED: Final = "drop"
REDEFINED: Final = "redefine"  # to the modules of a namespace


class WordBacklog(NamedTuple):
    """The commits that the segments of the word index lack. Vacuum keeps their deltas."""

    after: int
    size: int  # about the bytes that they wrote


class Meta(NamedTuple):
    """The store's counters. Always `purged <= floor <= last` and `purged <= applied <= last`."""

    last: int = 0  # the newest commit
    time: int = 0  # its time
    applied: int = 0  # the last checkpoint: the newest commit that all the stored runs hold
    tail_bytes: int = 0  # of the commits after that
    floor: int = 0  # the oldest horizon that a new transaction may ask for
    purged: int = 0  # the oldest horizon whose versions are all still there
    next_document: int = 1
    history: int | None = DEFAULT_HISTORY
    format: int = keys.FORMAT_VERSION  # 1 if the record does not end with the format mark
    words: WordBacklog | None = None  # None while there is no word index

    def item(self) -> Item:
        return keys.META, seal(keys.META, pack([*self[:-2], *(self.words or ()), FORMAT_MARK]))

    def after_writing(self, size: int) -> Meta:
        """Count some bytes towards the backlog of the word index, if there is one."""
        return (
            self._replace(words=WordBacklog(self.words.after, self.words.size + size)) if self.words else self
        )


_STORED_FIELDS: Final = Meta._fields.index("format")


def read_meta(reader: Reader) -> Meta:
    try:
        return _decode_meta(reader.get(keys.META) or b"lost")
    except CorruptionError:
        require_format(reader, "the store")  # a later release may have upgraded it since it was opened
        raise


def require_format(reader: Reader, location: str) -> None:
    """Raise unless the format record names a version that this release reads."""
    record = reader.get(keys.FORMAT)
    match record and unseal(keys.FORMAT, record):
        case ["snaxdb", int(version)] if 1 <= version <= keys.FORMAT_VERSION:
            pass
        case ["snaxdb", int(version), *_] if version > keys.FORMAT_VERSION:
            raise StorageError(
                f"{location} has format version {version}, and this snaxdb reads versions up to "
                f"{keys.FORMAT_VERSION}; upgrade to a newer snaxdb to open it"
            )
        case _:
            raise CorruptionError(f"{location} is damaged, or is another program's database")


@lru_cache(1)
def _decode_meta(record: bytes) -> Meta:
    fields = unseal(keys.META, record)
    if type(fields) is list and fields:
        fields, version = (fields[:-1], keys.FORMAT_VERSION) if fields[-1] is FORMAT_MARK else (fields, 1)
        fields, words = fields[:_STORED_FIELDS], fields[_STORED_FIELDS:]
        if len(fields) == _STORED_FIELDS and len(words) in (0, len(WordBacklog._fields)):
            numbers = (fields[:-1] if fields[-1] is None else fields) + words
            if set(map(type, numbers)) == {int} and min(numbers) >= 0:
                return Meta._make([*fields, version, WordBacklog(*words) if words else None])
    raise damaged(keys.META, "is not a meta record")


def missing(reader: Reader, key: bytes, horizon: int) -> Error:
    """Return the error for a record that a snapshot needs and lacks: it is vacuumed, or else damaged."""
    if horizon < read_meta(reader).purged:
        return too_old(horizon)
    return damaged(key, "is missing")


def too_old(when: int | str) -> SnapshotTooOldError:
    when = f"commit {when}" if isinstance(when, int) else when
    return SnapshotTooOldError(
        f"the state at {when} has been vacuumed; read a later one, and raise `history` to keep more"
    )


class Commit(NamedTuple):
    """A log record. The rows that the commit changed are in its deltas."""

    number: int
    time: int  # microseconds since 1970, always rising
    message: str | None
    token: str | None  # lets a client that lost the reply find its commit
    documents: list[list[Any]]  # name, id and action
    ticket: int | None = None  # lets its owner find a commit that another may have written for it
    modules: Sequence[str] = ()  # the namespaces whose modules it changed

    def item(self) -> Item:
        key = keys.log(self.number)
        fields = self[1:] if self.modules else self[1 : -2 if self.ticket is None else -1]
        return key, seal_large(key, pack([*fields]))

    def delta_documents(self) -> set[int]:
        """Return the documents for which it has a delta. A load or a drop changes the catalog."""
        if self.modules:  # such a commit changes nothing else
            return {keys.CATALOG_DOCUMENT}
        return {
            document if action == UPDATED else keys.CATALOG_DOCUMENT for _, document, action in self.documents
        }


def read_commits(reader: Reader, after: int, last: int) -> Iterator[Commit]:
    """Yield the commits after one, up to and including another, with none left out."""
    number = after
    for key, record in scan(reader, keys.log(after + 1), keys.log(last + 1)):
        if keys.commit_of(key) != number + 1:
            break
        number += 1
        yield _decode_commit(number, key, record)
    if number < last:
        raise missing(reader, keys.log(number + 1), number + 1)  # a record outlives its commit's deltas


def _decode_commit(number: int, key: bytes, record: bytes) -> Commit:
    fields = unseal(key, record)
    try:
        commit = Commit(number, *fields)
        for name, document, _ in commit.documents:
            if type(name) is not str or type(document) is not int or not 0 <= document < 1 << 40:
                break
        else:
            if 0 <= commit.time < _END_OF_TIME and all(type(uri) is str for uri in commit.modules):
                return commit
    except (TypeError, ValueError):
        pass
    raise damaged(key, "is not a commit")
