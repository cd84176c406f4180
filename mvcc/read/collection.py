"""Lookups across a collection: the documents that may have a value, found without opening the others.

Postings come from three places, as rows do: the stored index, the log tail, and the transaction's own writes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import TYPE_CHECKING, Final

from ...errors import CorruptionError, SnapshotTooOldError
from ...storage import buffer_tree, keys, postings
from ...storage.records import damaged
from .. import collection_index
from ..log.records import too_old
from .access import Condition

if TYPE_CHECKING:
    from ..document_cache import OpenDocument
    from ..snapshot import Snapshot
    from ..store import Store
    from ..write.bulk_load import BulkLoad
    from ..write.editor import Editor

PathsWith = Callable[["OpenDocument"], list[int] | None]  # which gives None if any path may have the value

_FIRST_LIMIT: Final = 32
_LAST_LIMIT: Final = 128
_POSTINGS_PER_DOCUMENT: Final = 4  # reading this many takes as long as opening a document to look in it
_FREE_POSTINGS: Final = 1024
_NAME_CHARS: Final = 100  # that take as much memory as an entry of the cache
_FEW_WRITES: Final = 256  # a document with more is simply a candidate, or each lookup would go over them all


class OwnPostings:
    """The postings of a view's loads and edits, each under a number that stands for the document's name."""

    def __init__(self) -> None:
        self._postings = bytearray()
        self._names: list[str] = []
        self._unindexed: set[str] = set()
        self._loads: dict[str, object] = {}

    def add(
        self, names: set[str], loads: Mapping[str, BulkLoad | None], editors: Mapping[str, Editor]
    ) -> None:
        """Take in some documents as they are now. This is safe to repeat."""
        for name in names - self._unindexed:
            own, load, editor = b"", loads.get(name), editors.get(name)
            written = editor.rows.written_values() if editor else {}
            if len(written) > _FEW_WRITES or (load and load.postings is None):
                self._unindexed.add(name)
                continue
            if load and self._loads.get(name) is not load:
                own += load.postings or b""
            if editor:
                summary = editor.tree.summary
                own += postings.of_paths(summary, range(editor.rows.known_paths, len(summary)))
                own += postings.of_values(summary, [*filter(written.get, written)])
            self._names.append(name)
            self._postings += postings.owned(own, len(self._names) - 1)
            self._loads[name] = load

    def search(self, prefixes: list[bytes]) -> Iterator[str]:
        yield from self._unindexed
        for prefix in prefixes:
            for posting in postings.starting(self._postings, prefix):
                yield self._names[postings.document_of(posting)]


def is_covered(condition: Condition) -> bool:
    """Say whether every document that meets a condition has a posting for it."""
    return all(postings.omitted_kind(pattern) is None for pattern, _ in condition)


def candidates(
    store: Store, snapshot: Snapshot, own: OwnPostings, folder: Iterator[str], conditions: Sequence[Condition]
) -> tuple[Condition, set[str]] | None:
    """Choose the condition that is rarest, and return it with the names of the documents that may meet it.

    Some of those may be gone, or not in the `folder`. None says to go through the folder instead: the index
    cannot answer, or names more documents than the folder has, or has so many postings that it is slower.
    """
    options = [(condition, starts) for condition in conditions if (starts := _prefixes(condition))]
    if not options or not _serves(store, snapshot):
        return None
    tail = tail_postings(store, snapshot)  # before the index is read, as a checkpoint moves them there
    searches = [_search(store, tail, own, prefixes) for _, prefixes in options]
    found: list[set[int | str]] = [set() for _ in options]
    limit, spent, listed = _FIRST_LIMIT, 0, 0
    while True:  # every search goes equally far, so the cost follows the shortest
        for (condition, _), search, so_far in zip(options, searches, found):
            so_far.update(more := list(islice(search, limit)))
            if len(more) < limit:
                names = {key if isinstance(key, str) else _name(store, key) for key in so_far}
                if snapshot.horizon < store.meta().purged:  # which only a snapshot without a pin can be
                    raise too_old(snapshot.horizon)
                return condition, names - {""}
        spent += limit * len(searches)
        worth = max(min(map(len, found)), (spent - _FREE_POSTINGS) // _POSTINGS_PER_DOCUMENT)
        listed += len(list(islice(folder, max(worth - listed, 0))))
        if listed < worth:
            return None
        limit = min(2 * limit, _LAST_LIMIT)


def paths_with(store: Store, snapshot: Snapshot, value: str, most: int) -> PathsWith | None:
    """Return a function that gives the paths on which a document's values table may have a value.

    None says that the index cannot tell, or has `most` postings for it or more.
    """
    if not _serves(store, snapshot):
        return None
    prefixes = [postings.UNINDEXED, postings.of_value(value)]
    found = list(islice(_stored(store, tail_postings(store, snapshot), prefixes), most))
    if len(found) == most or snapshot.horizon < store.meta().purged:
        return None
    unindexed = {postings.document_of(own) for own in found if own.startswith(postings.UNINDEXED)}
    names = set(map(postings.names_of, found))
    return lambda known: None if known.document in unindexed else _paths_named(known, names)


def _paths_named(known: OpenDocument, names: set[bytes]) -> list[int]:
    if (named := known.named) is None:
        named = {}
        for path in range(1, len(known.summary)):
            named.setdefault(postings.names(known.summary, path), []).append(path)
        known.named = named
    return [path for own in named.keys() & names for path in named[own]]


def _serves(store: Store, snapshot: Snapshot) -> bool:
    since = collection_index.read_state(store.kv).since
    return since is not None and since <= snapshot.horizon


def _prefixes(condition: Condition) -> list[bytes] | None:
    found = [postings.UNINDEXED]
    for pattern, values in condition:
        if (more := postings.prefixes(pattern, values)) is None:
            return None
        found += more
    return found


def _search(store: Store, tail: bytes, own: OwnPostings, prefixes: list[bytes]) -> Iterator[int | str]:
    """Yield the document of each posting, by its id or, for the view's own, by its name."""
    return chain(map(postings.document_of, _stored(store, tail, prefixes)), own.search(prefixes))


def _stored(store: Store, tail: bytes, prefixes: list[bytes]) -> Iterator[bytes]:
    recent = (postings.starting(tail, prefix) for prefix in prefixes)
    return chain(*recent, buffer_tree.search(store.kv, prefixes))


def _name(store: Store, document: int) -> str:
    """Return a document's name, or "" if vacuum has freed it."""
    if name := store.index_names.get(document):
        return name
    if (member := collection_index.read_member(store.kv, document)) is not None:
        store.index_names.put(document, member.name, 1 + len(member.name) // _NAME_CHARS)
        return member.name
    prefix = keys.table(document)
    if store.kv.range(prefix, keys.after(prefix), 1):
        raise damaged(keys.index_member(document), "is missing")
    return ""


def tail_postings(store: Store, snapshot: Snapshot) -> bytes:
    """Return the postings of the commits that a snapshot sees and the stored index lacks, or more."""
    while (applied := store.meta().applied) < snapshot.horizon:
        checkpoint, last, known = store.tail_postings
        if checkpoint != applied:
            last, known = applied, b""
        if last < snapshot.horizon:
            try:
                commits = snapshot.commits.between(last, snapshot.horizon)
                edited = {document for commit in commits for document in commit.deltas}
                known += collection_index.changes(store, snapshot, edited, last).written
            except (SnapshotTooOldError, CorruptionError):
                if store.meta().applied == applied:
                    raise
                continue  # a checkpoint and vacuum have taken them away
            store.tail_postings = applied, snapshot.horizon, known
        return known
    return b""
