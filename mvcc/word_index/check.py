"""The consistency check of the word index: it must have exactly the texts of its commit, with their words."""

from __future__ import annotations

from collections import Counter
from itertools import accumulate, pairwise
from typing import Any

from msgpack import unpackb

from ...errors import CorruptionError
from ...storage import keys, words
from ...storage.backend import scan
from ...storage.cache import Cache
from ...storage.records import damaged
from ...storage.word_segments import PAGE, Segment, SegmentGone
from ..store import Store
from .backlog import texts_from
from .manifest import Manifest


def check(store: Store) -> None:
    """Raise CorruptionError at the first fault. The history must be pinned."""
    while True:
        before, record = store.meta().words, store.kv.get(keys.WORD_MANIFEST)
        try:
            _check(
                store, record and Manifest(record, store.kv, Cache[bytes, Any](0)), before and before.after
            )
        except (SegmentGone, CorruptionError) as error:
            after = store.meta().words
            if store.kv.get(keys.WORD_MANIFEST) != record or (before and before.after) != (
                after and after.after
            ):
                continue  # a writer has taken a step
            problem = damaged(error.args[0], "is missing") if isinstance(error, SegmentGone) else error
            remedy = "turn the word index off and on again, which builds it anew"
            raise CorruptionError(str(problem).replace("restore a backup", remedy)) from None
        return


def _check(store: Store, manifest: Any, commit: Any) -> None:
    if (manifest.commit if manifest else None) != commit:
        raise damaged(keys.WORD_MANIFEST, "disagrees with the meta record")
    listed = (
        {keys.WORD_MANIFEST, *(key for entry in manifest.entries for key in entry.all_keys())}
        if manifest
        else set()
    )
    for key in listed ^ {key for key, _ in scan(store.kv, keys.WORDS, keys.after(keys.WORDS))}:
        raise damaged(key, "is missing" if key in listed else "belongs to no segment of the word index")
    if not manifest or not manifest.is_readable:
        return
    # Sums of hashes need neither memory nor a sort.
    indexed, stored = Counter[tuple[int, str]](), Counter[tuple[int, str]]()
    for segment in manifest.segments:
        found, dead = _words_by_text(segment), segment.dead()
        live = [text for text in range(segment.entry.texts) if text not in dead]
        texts = iter(live)
        for document, name, rows in segment.by_document(live):
            indexed[document, name] += sum(hash((*row, *found[next(texts)])) for row in rows.items())
    snapshot = store.snapshot(store.meta(), manifest.commit).uncached()
    for name, document, _ in snapshot.catalog().rows():
        pending = manifest.pending.get(document)
        for label, path, value in texts_from(store, snapshot, document):
            if pending and label >= pending[1]:
                break
            if own := words.keys_of(value):
                stored[document, name.decode()] += hash((label, path, *own))
    for _, name in indexed.keys() | stored.keys():
        if indexed[_, name] != stored[_, name]:
            raise damaged(keys.WORD_MANIFEST, f"lists words that disagree with the text of {name!r}")


def _words_by_text(segment: Segment) -> list[list[str]]:
    """Undo the inversion, and check each key's lists of texts against its positions."""
    starts, at_position, lists = segment.texts().positions, dict[int, str](), dict[str, list[list[int]]]()
    for number in range(segment.entry.pages):
        page_keys, packed = segment.page(number)
        ordered = [*page_keys, *segment.directory.pages[number + 1 : number + 2]]
        if page_keys[0] != segment.directory.pages[number] or any(a >= b for a, b in pairwise(ordered)):
            raise damaged(segment.entry.key(PAGE, number), "has its words out of order")
        for at, key in enumerate(page_keys):
            having, positions, starting, ending = (
                list(accumulate(unpackb(p))) for p in packed[4 * at : 4 * at + 4]
            )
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
