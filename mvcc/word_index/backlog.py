"""The backlog: how the texts of a snapshot differ from those of the commit that the segments hold."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import compress
from typing import Final, NamedTuple

from ...storage import keys, words
from ...storage.model import TEXT
from ...storage.summary import Summary
from ...storage.word_segments import TEXT_WEIGHT, Place, Segment, root_of
from ..log.records import LOADED, UPDATED
from ..read.tree import NodeRow
from ..snapshot import Snapshot
from ..store import Store
from ..table import Row
from .manifest import Manifest

_MOST_ARRIVED: Final = 1 << 18  # the weight of new documents that is held in memory; others are scanned
_SHORT_CHARS: Final = 2000
BETWEEN: Final = "\0"  # not a space, which the normal form of a ligature may have

Rows = Mapping[bytes, Row | None]  # changes to a nodes table, in which None removes a row


class Changes(NamedTuple):
    """What turns one state into another."""

    arrived: dict[int, str]  # documents, with their names
    gone: set[int]
    rows: dict[int, tuple[str, Rows]]  # of the other documents, with their names


def changes(snapshot: Snapshot, since: int) -> Changes:
    """Return what turns the state after a commit into a snapshot's, which may be the earlier one."""
    found, commits = Changes({}, set(), {}), snapshot.commits
    is_forward, (after, last) = since <= snapshot.horizon, sorted((since, snapshot.horizon))
    edited: dict[int, str] = {}
    for commit in commits.between(after, last):
        for name, document, action in commit.documents:
            if action == UPDATED:
                edited[document] = name
            elif (action == LOADED) == is_forward:
                found.arrived[document] = name
            else:
                found.gone.add(document)
    for document in edited.keys() - found.arrived.keys() - found.gone:
        rows: dict[bytes, Row | None] = {}
        for delta in commits.deltas(document, after, last):
            ended, written = delta.tables().get(keys.NODES, ((), ()))
            lost, gained = (ended, written) if is_forward else (written, ended)
            own = dict.fromkeys(row[0] for row in lost) | {row[0]: row[1:3] for row in gained}
            rows.update(own if is_forward else {label: own[label] for label in own if label not in rows})
        found.rows[document] = edited[document], rows
    for document in found.gone:
        found.arrived.pop(document, None)
    return found


def texts_from(store: Store, snapshot: Snapshot, document: int, low: bytes = b"") -> Iterator[NodeRow]:
    """Yield a document's text nodes from a label on, but not those of white space alone."""
    is_text = [kind == TEXT for kind in store.summary(snapshot, document).kinds]
    for run, start, stop in snapshot.table(document, keys.NODES).slices(low):
        rows = zip(run.keys[start:stop], run.tags[start:stop], run.values[start:stop])
        for row in compress(rows, map(is_text.__getitem__, run.tags[start:stop])):
            if not row[2].isspace():
                yield row


def _joined_keys(text: str) -> str:
    return _remembered_keys(text) if len(text) < _SHORT_CHARS else BETWEEN.join(words.keys_of(text))


@lru_cache(maxsize=4096)  # since each search goes over a transaction's own edits again
def _remembered_keys(text: str) -> str:
    return BETWEEN.join(words.keys_of(text))


class Backlog(NamedTuple):
    """What a search must hide of the segments, and look through in their place. It never changes."""

    horizon: int
    texts: dict[bytes, tuple[Place, str]]  # by address: a path, and the keys of its words, joined
    hidden: dict[Segment, frozenset[int]]
    names: dict[bytes, str]  # of the documents that have such texts, by address
    gone: frozenset[int]
    unindexed: dict[int, str]  # documents that must be scanned
    arrived_weight: int = 0

    def edited(self, segments: list[Segment], documents: Iterable[tuple[int, str, Summary, Rows]]) -> Backlog:
        texts, hidden, names = self.texts.copy(), self.hidden.copy(), self.names.copy()
        for document, name, summary, rows in documents:
            names[root := root_of(document)] = name
            for label, row in rows.items():
                if row and summary.kinds[row[0]] == TEXT and (joined := _joined_keys(row[1])):
                    texts[root + label] = (summary, row[0]), joined
                else:
                    texts.pop(root + label, None)
            for segment in segments:
                if found := frozenset(segment.texts_at(document, rows)):
                    hidden[segment] = found.union(hidden.get(segment, ()))
        return self._replace(texts=texts, hidden=hidden, names=names)


def backlog_of(store: Store, manifest: Manifest, snapshot: Snapshot) -> Backlog:
    """Return a snapshot's backlog. That of the newest is extended by each commit, not read again."""
    is_past = snapshot.horizon < manifest.commit
    known: Backlog | None = manifest.backlogs[is_past]
    if known is not None and known.horizon == snapshot.horizon:
        return known
    if known is None or is_past or known.horizon > snapshot.horizon:
        pending = {document: name for document, (name, _) in manifest.pending.items()}
        known = Backlog(manifest.commit, {}, {}, {}, frozenset(), pending)
    manifest.backlogs[is_past] = backlog = _extended(store, manifest.segments, known, snapshot)
    return backlog


def _extended(store: Store, segments: list[Segment], known: Backlog, snapshot: Snapshot) -> Backlog:
    arrived, gone, rows = changes(snapshot, known.horizon)
    unindexed = {document: name for document, name in known.unindexed.items() if document not in gone}
    weight = known.arrived_weight
    for document, name in arrived.items():
        whole: dict[bytes, Row | None] = {}
        for label, path, value in texts_from(store, snapshot, document):
            if (weight := weight + len(value) + TEXT_WEIGHT) > _MOST_ARRIVED:
                unindexed[document] = name
                break
            whole[label] = path, value
        rows[document] = name, whole
    edits = [
        (document, name, store.summary(snapshot, document), own)
        for document, (name, own) in rows.items()
        if document not in unindexed
    ]
    return known.edited(segments, edits)._replace(
        horizon=snapshot.horizon, gone=known.gone | gone, unindexed=unindexed, arrived_weight=weight
    )
