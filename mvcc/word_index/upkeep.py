"""Turning the word index on and off, and the step that keeps its backlog short.

A step reads one snapshot, with no lock. It marks the texts that the backlog changed as dead, and builds one
segment of their new values, of the next texts of pending documents, and of what lives in a few small
segments. One write then stores that with a new manifest, if no other step came first. So a kill loses one
step's work at most, and leaves nothing to clear away.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import filterfalse
from typing import Final

from ...errors import CorruptionError, Error, SnapshotTooOldError
from ...storage import keys, word_inversion, word_segments
from ...storage.backend import Item
from ...storage.model import TEXT
from ...storage.records import damaged
from ...storage.word_inversion import DocumentTexts
from ...storage.word_segments import ROOT_BYTES, TEXT_WEIGHT, Entry, Segment
from ..log.records import WordBacklog
from ..read.tree import NodeRow
from ..snapshot import Snapshot
from ..store import Store
from ..write_batch import WriteBatch, write
from .backlog import Changes, changes, texts_from
from .manifest import Manifest, manifest_item, read_manifest

SEGMENT_WEIGHT: Final = 4 << 20  # about so many characters, which take under a second to invert
BACKLOG_COMMITS: Final = 128
BACKLOG_BYTES: Final = 128 << 10
_SHARE: Final = 1 << 18  # the weight of pending documents that a bystander takes on
_GROWTH: Final = 4  # a segment is rebuilt only into one that is so many times its size, or if it is half dead
_INDEXING: Final = (
    keys.CATALOG_DOCUMENT
)  # no load has this id, so its load mark says that a step is under way


def switch_on(store: Store) -> None:
    """Start the index unless it is there, and return once it is complete."""
    if read_manifest(store) is None:
        _start(store, None)
    complete(store)


def switch_off(store: Store) -> None:
    def work(batch: WriteBatch) -> None:
        low, high = keys.WORDS, keys.after(keys.WORDS)
        while found := batch.kv.range(low, high, 64):  # by their keys, so that a damaged index goes too
            for key, _ in found:
                batch.kv.delete(key)
            low = found[-1][0] + b"\0"
        batch.meta = batch.meta._replace(words=None)

    write(store, work)


def complete(store: Store) -> None:
    """Take steps until the segments hold every commit so far. Other writers go on."""
    goal, budget = store.meta(), SEGMENT_WEIGHT
    with _indexing(store):
        if (manifest := read_manifest(store)) and not manifest.is_readable:
            _start(store, manifest)
        while (manifest := read_manifest(store)) and manifest.is_readable:
            if (
                manifest.commit >= goal.last
                and min(manifest.pending, default=goal.next_document) >= goal.next_document
            ):
                return
            # A shorter step is likelier to end before another writer's does.
            budget = SEGMENT_WEIGHT if step(store, manifest, budget) else max(budget // 2, _SHARE)


def keep_up(store: Store, *, loaded: int) -> None:
    """Do what a commit owes, once it is durable. If this fails, a later commit does it.

    One that has `loaded` many bytes indexes them all. Any other commit takes at most one short step.
    """
    meta = store.known_meta[1]
    behind = meta.last - meta.words.after if meta.words else 0
    with suppress(Error, MemoryError, OSError):
        if loaded >= BACKLOG_BYTES:
            complete(store)
        elif behind >= BACKLOG_COMMITS or (meta.words and meta.words.size >= BACKLOG_BYTES):
            manifest = None if store.pins.is_loading(_INDEXING) else read_manifest(store)
            if manifest and behind >= 2 * manifest.tried_behind:
                manifest.tried_behind = behind  # so that a damaged index does not cost every commit a step
                with _indexing(store):
                    if manifest.is_readable:
                        step(store, manifest, _SHARE)
                    else:
                        _start(store, manifest)


@contextmanager
def _indexing(store: Store) -> Iterator[None]:
    """Tell other writers to leave the index alone. That only spares them work."""
    mark = store.pins.mark_load(_INDEXING)
    try:
        yield
    finally:
        store.pins.release(mark)


@contextmanager
def _newest(store: Store) -> Iterator[Snapshot]:
    snapshot, pin = store.pin()
    try:
        yield snapshot
    finally:
        store.pins.release(pin)


def _start(store: Store, old: Manifest | None) -> None:
    """Store a manifest in which every document is pending."""
    with _newest(store) as snapshot:
        pending = {document: (name.decode(), b"") for name, document, _ in snapshot.catalog().rows()}
        stale = [key for entry in (old.entries if old else ()) for key in entry.all_keys()]
        _publish(store, old, snapshot.horizon, [manifest_item(snapshot.horizon, [], pending)], stale, 0)


def _publish(
    store: Store, old: Manifest | None, commit: int, items: list[Item], stale: list[bytes], size: int
) -> bool:
    """Store a new state that has taken in so many bytes of backlog, unless the old one has been replaced."""

    def work(batch: WriteBatch) -> bool:
        if batch.kv.get(keys.WORD_MANIFEST) != (old and old.record):
            return False
        if batch.meta.purged > commit:  # the pin was lost
            raise SnapshotTooOldError("vacuum has overtaken the building of the word index; try it again")
        for key in stale:
            batch.kv.delete(key)
        for item in items:
            batch.kv.put(*item)
        left = batch.meta.words.size - size if batch.meta.words else 0
        batch.meta = batch.meta._replace(words=WordBacklog(commit, max(left, 0)))
        return True

    return write(store, work)


def step(store: Store, manifest: Manifest, budget: int) -> bool:
    """Take in the backlog, and some weight of pending documents. Returns False if another step came first."""
    backlog = store.meta().words
    with _newest(store) as snapshot:
        try:
            work = _Step(store, snapshot, manifest, budget)
        except (SnapshotTooOldError, CorruptionError):
            if not manifest.is_current():
                return False
            raise
        return _publish(
            store, manifest, snapshot.horizon, work.items, work.stale, backlog.size if backlog else 0
        )


class _Step:
    """The records that bring a manifest up to a snapshot, and the keys of those that are then stale."""

    def __init__(self, store: Store, snapshot: Snapshot, manifest: Manifest, budget: int) -> None:
        self._store, self._snapshot = store, snapshot
        self._texts: dict[int, DocumentTexts] = {}  # for the new segment
        self._weight = 0
        self.items: list[Item] = []
        self.stale: list[bytes] = []
        found = changes(snapshot, manifest.commit)
        self._pending = {
            document: own for document, own in manifest.pending.items() if document not in found.gone
        }
        self._pending |= {document: (name, b"") for document, name in found.arrived.items()}
        self._add_changed(found)
        self._add_pending(budget)
        entries = self._bury_and_merge(manifest.segments, found)
        entry, items = word_inversion.build(os.urandom(8), map(self._texts.__getitem__, sorted(self._texts)))
        if entry.texts:
            entries.append(entry)
            self.items += items
        self.items.append(manifest_item(snapshot.horizon, entries, self._pending))

    def _add(self, document: int, name: str, row: NodeRow) -> None:
        if document not in self._texts:
            self._texts[document] = DocumentTexts(
                document, name, self._store.summary(self._snapshot, document), []
            )
        self._texts[document].rows.append(row)
        self._weight += len(row[2]) + TEXT_WEIGHT

    def _add_changed(self, found: Changes) -> None:
        for document, (name, rows) in found.rows.items():
            kinds, pending = self._store.summary(self._snapshot, document).kinds, self._pending.get(document)
            for label, row in rows.items():
                if row and kinds[row[0]] == TEXT and (pending is None or label < pending[1]):
                    self._add(document, name, (label, *row))

    def _add_pending(self, budget: int) -> None:
        most, snapshot = self._weight + budget, self._snapshot.uncached()
        for document, (name, low) in sorted(self._pending.items()):
            for row in texts_from(self._store, snapshot, document, low):
                if self._weight >= most:
                    self._pending[document] = name, row[0]
                    return
                self._add(document, name, row)
            del self._pending[document]

    def _bury_and_merge(self, segments: list[Segment], found: Changes) -> list[Entry]:
        """Mark what has changed as dead, take over the segments that are due, and return the others."""
        dead = {segment: _dead_after(segment, found) for segment in segments}
        entries = {segment: segment.entry._replace(dead=len(dead[segment])) for segment in segments}
        merged = _due_for_merging(entries, self._weight)
        for segment, entry in entries.items():
            if segment in merged:
                self._add_live(segment, dead[segment])
                self.stale += segment.entry.all_keys()
            elif entry != segment.entry:
                self.items.append(word_inversion.dead_item(entry, dead[segment]))
                self.stale += [segment.entry.key(word_segments.DEAD, segment.entry.dead)] * bool(
                    segment.entry.dead
                )
        return [entry for segment, entry in entries.items() if segment not in merged]

    def _add_live(self, segment: Segment, dead: frozenset[int]) -> None:
        snapshot = self._snapshot if segment.entry.weight < _SHARE else self._snapshot.uncached()
        for document, name in zip(segment.directory.documents, segment.directory.names):
            nodes, address_of = snapshot.table(document, keys.NODES), segment.texts().address
            for text in filterfalse(dead.__contains__, segment.directory.texts_of(document)):
                label = address_of(text)[ROOT_BYTES:]
                if (row := nodes.get(label)) is None:
                    raise damaged(segment.entry.key(word_segments.TEXTS), "names a text that is not there")
                self._add(document, name, (label, *row))


def _dead_after(segment: Segment, found: Changes) -> frozenset[int]:
    dead = [text for document in found.gone for text in segment.directory.texts_of(document)]
    for document, (_, rows) in found.rows.items():
        dead += segment.texts_at(document, rows)
    return segment.dead.union(dead) if dead else segment.dead


def _due_for_merging(entries: dict[Segment, Entry], weight: int) -> set[Segment]:
    """Choose the segments to rebuild together with some weight of new texts."""
    due, smaller = set[Segment](), list[Segment]()
    for segment, entry in sorted(entries.items(), key=lambda item: item[1].live_weight):
        if entry.live_weight and (weight := weight + entry.live_weight) > SEGMENT_WEIGHT:
            break
        smaller.append(segment)
        if 2 * entry.dead > entry.texts:
            due.add(segment)
        elif _GROWTH * entry.live_weight <= weight:
            due.update(smaller)
    return due
