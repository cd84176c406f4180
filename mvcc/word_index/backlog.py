"""The backlog: how the texts of a snapshot differ from those of the commit that the segments hold."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import compress
from typing import Final, NamedTuple

from ...storage import keys, words
from ...storage.model import TEXT
from ...storage.word_segments import TEXT_WEIGHT
from ..log.records import LOADED, UPDATED
from ..read.tree import NodeRow
from ..snapshot import Snapshot
from ..store import Store
from ..table import Row
from .manifest import Manifest

_MOST_ARRIVED: Final = 1 << 18  # the weight of new documents that is held in memory; others are scanned

Words = dict[bytes, tuple[int, str] | None]  # by label: a text's path and its keys, or None for no text


class Changes(NamedTuple):
    """What turns one state into another."""

    arrived: dict[int, str]  # documents, with their names
    gone: set[int]
    rows: dict[int, tuple[str, dict[bytes, Row | None]]]  # of the other documents' nodes; None is no row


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


def words_of(rows: Mapping[bytes, Row | None], kinds: list[int]) -> Words:
    return {
        label: (row[0], _joined_keys(row[1])) if row and kinds[row[0]] == TEXT else None
        for label, row in rows.items()
    }


def _joined_keys(text: str) -> str:
    return _remembered_keys(text) if len(text) < 2000 else " ".join(words.keys_of(text))


@lru_cache(maxsize=4096)  # since each search goes over a transaction's own edits again
def _remembered_keys(text: str) -> str:
    return " ".join(words.keys_of(text))


class Backlog(NamedTuple):
    """A snapshot's texts that take the place of the segments'. It never changes."""

    horizon: int
    words: dict[int, tuple[str, Words]]  # by document, with its name
    unindexed: dict[int, str]  # documents that must be scanned
    arrived_weight: int = 0


def backlog_of(store: Store, manifest: Manifest, snapshot: Snapshot) -> Backlog:
    """Return a snapshot's backlog. That of the newest is extended by each commit, not read again."""
    is_past = snapshot.horizon < manifest.commit
    known: Backlog | None = manifest.backlogs[is_past]
    if known is not None and known.horizon == snapshot.horizon:
        return known
    if known is None or is_past or known.horizon > snapshot.horizon:
        known = Backlog(
            manifest.commit, {}, {document: name for document, (name, _) in manifest.pending.items()}
        )
    manifest.backlogs[is_past] = backlog = _extended(store, known, snapshot)
    return backlog


def _extended(store: Store, known: Backlog, snapshot: Snapshot) -> Backlog:
    arrived, gone, rows = changes(snapshot, known.horizon)
    texts = {document: own for document, own in known.words.items() if document not in gone}
    unindexed = {document: name for document, name in known.unindexed.items() if document not in gone}
    for document, (name, changed) in rows.items():
        if document not in unindexed:
            before = texts[document][1] if document in texts else {}
            texts[document] = name, before | words_of(changed, store.summary(snapshot, document).kinds)
    weight = known.arrived_weight
    for document, name in arrived.items():
        whole: Words = {}
        for label, path, value in texts_from(store, snapshot, document):
            if (weight := weight + len(value) + TEXT_WEIGHT) > _MOST_ARRIVED:
                unindexed[document] = name
                break
            whole[label] = path, _joined_keys(value)
        else:
            texts[document] = name, whole
    return Backlog(snapshot.horizon, texts, unindexed, weight)
