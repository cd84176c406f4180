"""Searching the word index as one view sees it. No read is reported, so the view must have no observer."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence, Set
from typing import Final, TypeVar

from ...errors import CorruptionError, SnapshotTooOldError
from ...storage.model import TEXT
from ...storage.pattern import NodeTest, Pattern, Step
from ...storage.word_segments import (
    ENDING,
    HAVING,
    ROOT_BYTES,
    STARTING,
    Hits,
    Segment,
    Term,
    among,
    without,
)
from ..read.tree import Tree
from ..view import MANY_DOCUMENTS, View, is_in_folder
from ..write.buffer import WriteBuffer
from .backlog import BETWEEN, backlog_of
from .manifest import Manifest, read_manifest

T = TypeVar("T")
Scope = str | frozenset[int]  # a folder, or some documents

_ATTEMPTS: Final = 5  # after which a scan is the surer way
_SKIPPED_PER_HIT: Final = 16  # texts of the backlog, in the time that it takes to list one hit
_ALL_TEXTS: Final = (Step("descendant", NodeTest(frozenset({TEXT}))),)


def searching(view: View, work: Callable[[WordReader], T], known: dict[object, object]) -> T | None:
    """Do some work with the index, again if a writer replaces its segments. Without one, return None.

    `known` keeps the reader for later work, for as long as the view stays the same.
    """
    if view.observer is not None or len(view.editors) >= MANY_DOCUMENTS:
        return None
    for _ in range(_ATTEMPTS):
        if (manifest := read_manifest(view.store)) is None or not manifest.is_readable:
            break
        try:
            reader = known.get(manifest)
            if not isinstance(reader, WordReader):
                reader = known[manifest] = WordReader(view, manifest)
            return work(reader)
        except (SnapshotTooOldError, CorruptionError):
            if manifest.is_current():
                raise
    return None


def _document_of(address: bytes) -> int:
    return int.from_bytes(address[: ROOT_BYTES - 1])


class WordReader:
    """The segments, with the backlog and the view's own edits in place of the texts that those change.

    It finds nothing in the documents that are named in `unindexed`.
    """

    def __init__(self, view: View, manifest: Manifest) -> None:
        backlog = backlog_of(view.store, manifest, view.snapshot)
        self.unindexed = {*backlog.unindexed.values(), *view.replaced}
        self._left_out = {
            *backlog.gone,
            *backlog.unindexed,
            *filter(None, map(view.stored_id, view.replaced)),
        }
        self._view = view
        self._segments = manifest.segments
        if view.editors:
            trees = map(view.tree, view.editors.keys() - self.unindexed)
            edits = (
                (t.document, t.name, t.summary, t.nodes.changes)
                for t in trees
                if isinstance(t.nodes, WriteBuffer)
            )
            backlog = backlog.edited(self._segments, edits)
        self._backlog = backlog
        self._found: dict[
            tuple[Sequence[Term], int], dict[Segment, list[int]]
        ] = {}  # for a loop over documents

    def covers(self, tree: Tree) -> bool:
        return tree.view == self._view.number and tree.name not in self.unindexed

    def by_name(self, roots: Set[bytes]) -> dict[str, bytes]:
        """Return the addresses of documents in which something was found, by their names."""
        known = [self._backlog.names, *(segment.directory.named for segment in self._segments)]
        return {names[root]: root for names in known for root in names.keys() & roots}

    def find(self, terms: tuple[Term, ...], which: int, scope: Scope) -> Hits:
        """Return the texts that `Segment.find` is asked for."""
        found = self._in_backlog(terms, which, scope)
        for segment, texts in self._in_segments(terms, which, scope):
            found.update(segment.hits(texts))
        return found

    def size(self, terms: tuple[Term, ...], which: int, scope: Scope) -> int:
        """Return about how many texts `find` has to go through."""
        found = self._in_segments(terms, which, scope)
        return sum(len(texts) for _, texts in found) + len(self._backlog.texts) // _SKIPPED_PER_HIT

    def count(self, terms: tuple[Term, ...], scope: Scope, pattern: Pattern) -> int:
        """Count the texts that have a phrase, among those that a pattern reaches. It needs no addresses."""
        places = self._in_backlog(terms, HAVING, scope).values()
        total = sum(path in summary.match(0, pattern).paths for summary, path in places)
        for segment, texts in self._in_segments(terms, HAVING, scope):
            if pattern.steps == _ALL_TEXTS:
                total += len(texts)
            elif paths := segment.directory.summary.match(0, pattern).paths:
                total += sum(map(paths.__contains__, map(segment.texts().paths.__getitem__, texts)))
        return total

    def _in_segments(
        self, terms: tuple[Term, ...], which: int, scope: Scope
    ) -> Iterator[tuple[Segment, list[int]]]:
        known, hidden = self._found.setdefault((terms, which), {}), self._backlog.hidden
        for segment in self._segments:
            bounds = (
                segment.directory.bounds_in(scope, is_in_folder)
                if isinstance(scope, str)
                else segment.directory.bounds_of(scope)
            )
            if not bounds:
                continue
            if (texts := known.get(segment)) is None:
                texts = segment.find(terms, which)
                if texts and segment in hidden:
                    texts = without(texts, hidden[segment])
                if texts and self._left_out:
                    texts = among(texts, segment.directory.bounds_of(self._left_out), inside=False)
                known[segment] = texts
            if texts and (texts := among(texts, bounds)):
                yield segment, texts

    def _in_backlog(self, terms: Sequence[Term], which: int, scope: Scope) -> Hits:
        found, backlog = Hits(), self._backlog
        start = max((term.start for term in terms), key=len) if backlog.texts else ""
        for address, (place, joined) in backlog.texts.items():
            if start in joined and (document := _document_of(address)) not in self._left_out:
                is_inside = (
                    is_in_folder(backlog.names[address[:ROOT_BYTES]], scope)
                    if isinstance(scope, str)
                    else document in scope
                )
                if is_inside and _is_in(joined.split(BETWEEN), terms, which):
                    found[address] = place
        return found


def _is_in(found: list[str], terms: Sequence[Term], which: int) -> bool:
    found = {HAVING: found, STARTING: found[:1], ENDING: found[-1:]}[which]
    start = terms[0].start
    return any(
        all(term.accepts(key) for term, key in zip(terms, found[at : at + len(terms)]))
        for at in range(len(found) - len(terms) + 1)
        if found[at].startswith(start)
    )
