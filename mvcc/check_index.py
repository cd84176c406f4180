"""The consistency check of the collection index: it may hold too many postings, but must lack none."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Final

from ..errors import CorruptionError
from ..storage import buffer_tree, keys, postings
from ..storage.backend import Reader
from ..storage.records import damaged
from . import collection_index
from .log.records import Meta
from .read.collection import tail_postings
from .snapshot import Snapshot
from .store import Store

_BATCH_BYTES: Final = 6 << 20  # of postings that one pass down the tree looks for

_DECODERS: Final[dict[bytes, Callable[[bytes, bytes], object]]] = {
    keys.index_member(0)[:2]: collection_index.decode_member,
    keys.index_ended(0)[:2]: collection_index.decode_ended,
    keys.INDEX_STATE: collection_index.decode_state,
    keys.index_node(""): buffer_tree.decode,
}


def decode(key: bytes, record: bytes) -> None:
    """Raise CorruptionError unless a record is one of the index's."""
    if key[:2] not in _DECODERS:
        raise damaged(key, "has an unknown key")
    _DECODERS[key[:2]](key, record)


def check(store: Store, meta: Meta, changed: set[int]) -> None:
    """Check the newest snapshot, and the `changed` documents in the oldest that the index serves."""
    if meta.format < 2:
        return
    if store.kv.get(keys.INDEX_STATE) is None:
        raise damaged(keys.INDEX_STATE, "is missing")
    for place, node in buffer_tree.walk(store.kv):
        for buffer in node.added, node.removed:
            rows = postings.split(buffer)
            if rows and not (min(rows).hex().startswith(place) and max(rows).hex().startswith(place)):
                raise damaged(keys.index_node(place), "has another node's postings")
    since = collection_index.read_state(store.kv).since
    if since is not None and since > store.meta().last:
        raise damaged(keys.INDEX_STATE, "is newer than the rest of the store")
    if since is not None and since <= meta.last:
        _check_snapshot(store, store.snapshot(meta).uncached(), None)
        _check_snapshot(store, store.snapshot(meta, max(meta.floor, since)).uncached(), changed)


def _check_snapshot(store: Store, snapshot: Snapshot, only: set[int] | None) -> None:
    in_tail = postings.split(tail_postings(store, snapshot))
    for batch in _batches(store, snapshot, only):
        if lacking := next(_lacking(store.kv, "", set(postings.split(batch)).difference(in_tail)), None):
            document = postings.document_of(lacking)
            name = next(name for name, tag, _ in snapshot.catalog().rows() if tag == document)
            raise CorruptionError(
                f"the store is damaged: the collection index lacks a value of {name.decode()!r} "
                f"(commit {snapshot.horizon}); restore a backup"
            )


def _batches(store: Store, snapshot: Snapshot, only: set[int] | None) -> Iterator[bytearray]:
    """Yield the postings that a snapshot needs."""
    batch = bytearray()
    for name, document, _ in snapshot.catalog().rows():
        if only is None or document in only:
            match collection_index.read_member(store.kv, document):
                case (known, collection_index.MARKED) if known == name.decode():
                    batch += postings.marker(document)
                case (known, collection_index.INDEXED) if known == name.decode():
                    batch += postings.owned(collection_index.of_stored(store, snapshot, document), document)
                case _:
                    raise damaged(keys.index_member(document), "is missing, or disagrees with the catalog")
            if len(batch) > _BATCH_BYTES:
                yield batch
                batch = bytearray()
    yield batch


def _lacking(reader: Reader, place: str, wanted: set[bytes]) -> Iterator[bytes]:
    """Yield the wanted postings that are neither in a node nor below it."""
    node = buffer_tree.read(reader, place)
    shares: dict[str, set[bytes]] = {}
    for posting in wanted.difference(postings.split(node.added)):
        shares.setdefault(posting.hex()[len(place) :][:1], set()).add(posting)
    for digit, share in shares.items():
        yield from _lacking(reader, place + digit, share) if digit and digit in node.children else share
