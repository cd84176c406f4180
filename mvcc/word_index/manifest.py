"""The manifest of the word index, and what a process caches of it."""

from __future__ import annotations

from functools import cached_property
from operator import attrgetter
from typing import Any, Final

from ...storage import keys, words
from ...storage.backend import Item, Reader
from ...storage.cache import Cache
from ...storage.records import damaged, pack, seal_large, unseal
from ...storage.word_segments import Entry, Segment
from ..store import Store

CACHE_BYTES: Final = 128 << 20

Pending = dict[int, tuple[str, bytes]]  # by document: its name, and the first label that is not indexed


def manifest_item(commit: int, entries: list[Entry], pending: Pending) -> Item:
    fields = [commit, words.EDITION, entries, [[document, *rest] for document, rest in pending.items()]]
    return keys.WORD_MANIFEST, seal_large(keys.WORD_MANIFEST, pack(fields))


class Manifest:
    """One state of the index. A writer replaces it only if its `record` is still the stored one."""

    def __init__(self, record: bytes, reader: Reader, cache: Cache[bytes, Any]) -> None:
        self.record = record
        self._reader = reader
        self._cache = cache
        try:
            commit, edition, entries, pending = unseal(keys.WORD_MANIFEST, record)
            self.commit = int(commit)
            self.is_readable = bool(edition == words.EDITION)
            self.entries = [Entry(*entry) for entry in entries]
            self.pending: Pending = {document: (name, label) for document, name, label in pending}
        except (TypeError, ValueError) as error:
            raise damaged(keys.WORD_MANIFEST, "is not the manifest of the word index") from error
        self.backlogs: list[Any] = [None, None]  # the latest of a later snapshot, and of an earlier one
        self.tried_behind = 0  # the commits in the backlog when this process last tried a step from here

    @cached_property
    def segments(self) -> list[Segment]:
        """The smallest first, since a writer is likeliest to replace those while they are read."""
        return [Segment(e, self._reader, self._cache) for e in sorted(self.entries, key=attrgetter("weight"))]

    def is_current(self) -> bool:
        return self._reader.get(keys.WORD_MANIFEST) == self.record


def read_manifest(store: Store) -> Manifest | None:
    """Return the stored manifest, or None if the index is off."""
    record, known = store.kv.get(keys.WORD_MANIFEST), store.word_manifest
    if record is None:
        known = store.word_manifest = None
    elif known is None or known.record != record:
        known = store.word_manifest = Manifest(
            record, store.kv, known._cache if known else Cache(CACHE_BYTES)
        )
    return known  # type: ignore[no-any-return]
