"""Searching the word index as one view sees it. No read is reported, so the view must have no observer."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from ...errors import CorruptionError, SnapshotTooOldError
from ...storage.records import damaged
from ...storage.word_segments import ENDING, HAVING, STARTING, Segment, SegmentGone, Term
from ..read.tree import Tree
from ..view import MANY_DOCUMENTS, View
from ..write.buffer import WriteBuffer
from .backlog import Words, backlog_of, words_of
from .manifest import Manifest, read_manifest

T = TypeVar("T")
Hits = dict[bytes, int]  # the paths of some nodes, by label


def searching(view: View, work: Callable[[WordReader], T], known: dict[object, object]) -> T | None:
    """Do some work with the index, again if a writer replaces its segments. Without one, return None.

    `known` keeps the reader for later work, for as long as the view stays the same.
    """
    if view.observer is not None or len(view.editors) >= MANY_DOCUMENTS:
        return None
    while (manifest := read_manifest(view.store)) is not None and manifest.is_readable:
        try:
            reader = known.get(manifest)
            if not isinstance(reader, WordReader):
                reader = known[manifest] = WordReader(view, manifest)
            return work(reader)
        except (SegmentGone, SnapshotTooOldError, CorruptionError) as error:
            if manifest.is_current():
                raise (
                    damaged(error.args[0], "is missing") if isinstance(error, SegmentGone) else error
                ) from None
    return None


class WordReader:
    """The segments, with the backlog and the view's own edits in place of the texts that those change.

    `names` has every document in which it has found something, though perhaps one that the view lacks.
    """

    def __init__(self, view: View, manifest: Manifest) -> None:
        backlog = backlog_of(view.store, manifest, view.snapshot)
        self.names: dict[int, str] = {}
        self.unindexed = {*backlog.unindexed.values(), *view.replaced}
        self._view = view
        self._segments = manifest.segments
        self._changed = backlog.words | self._own_words(backlog.words) if view.editors else backlog.words
        self._found: dict[tuple[tuple[Term, ...], int], dict[Segment, list[int]]] = {}

    def _own_words(self, stored: Mapping[int, tuple[str, Words]]) -> dict[int, tuple[str, Words]]:
        found = {}
        for name in self._view.editors.keys() - self.unindexed:
            tree = self._view.tree(name)
            assert isinstance(tree.nodes, WriteBuffer)
            before = stored[tree.document][1] if tree.document in stored else {}
            found[tree.document] = name, before | words_of(tree.nodes.changes, tree.summary.kinds)
        return found

    def covers(self, tree: Tree) -> bool:
        return tree.view == self._view.number and tree.name not in self.unindexed

    def find(self, terms: tuple[Term, ...], which: int, document: int | None) -> dict[int, Hits]:
        """Return the texts that `Segment.find` is asked for, by document: in all of them, or in one."""
        found: dict[int, Hits] = {}
        known = self._found.setdefault((terms, which), {})  # for a loop over documents
        for segment in self._segments:
            if document is None or (own := segment.texts_of(document)):
                texts = known.get(segment)
                if texts is None:
                    texts = known[segment] = segment.find(terms, which)
                if document is not None:
                    texts = texts[bisect_left(texts, own.start) : bisect_left(texts, own.stop)]
                for number, name, hits in segment.by_document(texts):
                    self.names[number] = name
                    if found.setdefault(number, hits) is not hits:
                        found[number].update(hits)
        for number in self._changed if document is None else self._changed.keys() & {document}:
            self.names[number], changed = self._changed[number]
            if hits := _amended(found.pop(number, {}), changed, terms, which):
                found[number] = hits
        return found


def _amended(hits: Hits, changed: Words, terms: Sequence[Term], which: int) -> Hits:
    for label in hits.keys() & changed.keys():
        del hits[label]
    start = max((term.start for term in terms), key=len)
    for label, text in changed.items():
        if text and start in text[1] and _is_in(text[1].split(" ") if text[1] else [], terms, which):
            hits[label] = text[0]
    return hits


def _is_in(found: list[str], terms: Sequence[Term], which: int) -> bool:
    found = {HAVING: found, STARTING: found[:1], ENDING: found[-1:]}[which]
    start = terms[0].start
    return any(
        all(term.accepts(key) for term, key in zip(terms, found[at : at + len(terms)]))
        for at in range(len(found) - len(terms) + 1)
        if found[at].startswith(start)
    )
