"""The consistency check of the word index: it must have exactly the texts of its commit, with their words."""

from __future__ import annotations

from collections import Counter
from functools import cache
from itertools import accumulate, filterfalse, pairwise
from typing import Final

from msgpack import unpackb

from ...errors import CorruptionError
from ...storage import keys, words
from ...storage.backend import scan
from ...storage.cache import Cache
from ...storage.records import damaged
from ...storage.word_segments import PAGE, Segment, root_of
from ..store import Store
from .backlog import texts_from
from .manifest import Manifest, read_manifest

_CACHE_BYTES: Final = 16 << 20  # of its own, so that it reads what is stored


def check(store: Store) -> None:
    """Raise CorruptionError at the first fault. The history must be pinned."""
    while True:
        commit, record = state = _state(store)
        try:
            _check(store, None if record is None else Manifest(record, store.kv, Cache(_CACHE_BYTES)), commit)
            return
        except CorruptionError as error:
            if _state(store) == state:  # or else a writer has taken a step
                remedy = "turn the word index off and on again, which builds it anew"
                raise CorruptionError(str(error).replace("restore a backup", remedy)) from None


def _state(store: Store) -> tuple[int | None, bytes | None]:
    backlog = store.meta().words
    return backlog.after if backlog else None, store.kv.get(keys.WORD_MANIFEST)


def _check(store: Store, manifest: Manifest | None, commit: int | None) -> None:
    if (manifest.commit if manifest else None) != commit:
        raise damaged(keys.WORD_MANIFEST, "disagrees with the meta record")
    if manifest and manifest.is_readable:
        sums = Counter[str]()  # of hashes, which need neither memory nor a sort
        for segment in manifest.segments:
            sums.update(_sums_of_segment(segment))
        sums.subtract(_sums_of_texts(store, manifest))
        for name in filter(sums.get, sums):
            raise damaged(keys.WORD_MANIFEST, f"lists words that disagree with the text of {name!r}")
    stored = {key for key, _ in scan(store.kv, keys.WORDS, keys.after(keys.WORDS))} - {keys.WORD_MANIFEST}
    newest = read_manifest(store)  # a step deletes what it leaves out of its manifest, in the same write
    for key in stored.difference(*(entry.all_keys() for entry in (newest.entries if newest else ()))):
        if store.kv.get(key) is not None:
            raise damaged(key, "belongs to no segment of the word index")


def _sums_of_texts(store: Store, manifest: Manifest) -> Counter[str]:
    sums, snapshot = Counter[str](), store.snapshot(store.meta(), manifest.commit).uncached()
    for name, document, _ in snapshot.catalog().rows():
        pending, root = manifest.pending.get(document), root_of(document)
        route = cache(store.summary(snapshot, document).route)
        for label, path, value in texts_from(store, snapshot, document):
            if pending and label >= pending[1]:
                break
            if own := words.keys_of(value):
                sums[name.decode()] += hash((root + label, route(path), *own))
    return sums


def _sums_of_segment(segment: Segment) -> Counter[str]:
    sums, found, texts, route = (
        Counter[str](),
        _words_by_text(segment),
        segment.texts(),
        cache(segment.directory.summary.route),
    )
    for document, name in zip(segment.directory.documents, segment.directory.names):
        for text in filterfalse(segment.dead.__contains__, segment.directory.texts_of(document)):
            sums[name] += hash((texts.address(text), route(texts.paths[text]), *found[text]))
    return sums


def _words_by_text(segment: Segment) -> list[list[str]]:
    """Undo the inversion, and check each key's lists of texts against its positions."""
    starts, at_position, lists = segment.texts().positions, dict[int, str](), dict[str, list[list[int]]]()
    for number in range(segment.entry.pages):
        page = segment.page(number)
        ordered = [*page.keys, *segment.directory.pages[number + 1 : number + 2]]
        if page.keys[0] != segment.directory.pages[number] or any(a >= b for a, b in pairwise(ordered)):
            raise damaged(segment.entry.key(PAGE, number), "has its words out of order")
        for key, *packed in zip(*page, strict=True):
            having, positions, starting, ending = (list(accumulate(unpackb(each))) for each in packed)
            at_position.update(dict.fromkeys(positions, key))
            lists[key] = [having, starting, ending]
    bounds = pairwise([*starts, len(at_position) + len(starts)])
    found = [[at_position.get(at, "") for at in range(start, stop - 1)] for start, stop in bounds]
    expected: dict[str, list[list[int]]] = {key: [[], [], []] for key in ("", *lists)}
    for text, own in enumerate(found):
        for which, some in enumerate((set(own), own[:1], own[-1:])):
            for key in some:
                expected[key][which].append(text)
    if expected != {"": [[], [], []], **lists}:
        raise damaged(segment.entry.key(PAGE), "has lists of texts that disagree with its positions")
    return found
