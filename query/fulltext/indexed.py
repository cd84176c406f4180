"""Answering a selection from the word index.

The index finds text nodes. From those, the nodes that are searched are found by their labels, and are either
*sure* to match or only *may*. The second kind is read and tested:

    a word, or a phrase within a text        sure
    a phrase that may run across markup      may: a text ends with one word, and a text starts with the next
    case, stop words, counts and positions   may: they have all the words
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import reduce
from itertools import compress, pairwise
from operator import attrgetter, or_
from typing import NamedTuple

from ...mvcc.read.node import StoredNode
from ...mvcc.read.search import select
from ...mvcc.read.tree import Tree
from ...mvcc.view import View
from ...mvcc.word_index.search import Hits, WordReader, searching
from ...storage import labels
from ...storage.pattern import Pattern
from ...storage.summary import Match
from ...storage.word_segments import ENDING, HAVING, STARTING
from ..context import Context
from .matching import Matcher
from .model import Absent, AtLeast, Either, Every, Phrase, Selection, parts_of
from .terms import ANY_WORD, Term
from .text import Text


class Probe(NamedTuple):
    """One question to the index. Unless it `is_sure`, the nodes with such a text only may match."""

    terms: tuple[Term, ...]
    which: int
    is_sure: bool


class Lookup(NamedTuple):
    """The nodes that all the parts find, or that any does, but for those that the `unwanted` find."""

    parts: tuple[Lookup | Probe, ...]
    needs_all: bool
    is_sure: bool = True
    unwanted: tuple[Lookup | Probe, ...] = ()


def lookup_for(selection: Selection, *, is_exact: bool, in_texts: bool) -> Lookup | Probe | None:
    """Return how to find at least the nodes that a selection holds in, or None if that may be any node."""
    if isinstance(selection, Phrase):
        return _of_phrase(selection.terms, is_exact, in_texts)
    if isinstance(selection, Absent) or (isinstance(selection, AtLeast) and not selection.times):
        return None
    if not isinstance(selection, Every | Either):
        return lookup_for(parts_of(selection)[0], is_exact=False, in_texts=in_texts)

    def of(part: Selection) -> Lookup | Probe | None:
        return lookup_for(part, is_exact=is_exact, in_texts=in_texts)

    parts = tuple(filter(None, map(of, selection.parts)))
    if isinstance(selection, Either):
        return Lookup(parts, needs_all=False) if len(parts) == len(selection.parts) else None
    absent = [part.part for part in selection.parts if isinstance(part, Absent) and is_exact]
    unwanted = tuple(filter(None, map(of, absent)))
    return Lookup(parts, True, len(parts + unwanted) == len(selection.parts), unwanted) if parts else None


def _of_phrase(terms: tuple[Term, ...], is_exact: bool, in_texts: bool) -> Lookup | Probe | None:
    if ANY_WORD in terms:
        words = tuple(Probe((term,), HAVING, False) for term in terms if term != ANY_WORD)
        return Lookup(words, needs_all=True) if words else None
    within = Probe(terms, HAVING, is_exact and not any(term.cased for term in terms))
    if in_texts or len(terms) == 1:
        return within
    across = [
        Lookup((Probe((before,), ENDING, False), Probe((after,), STARTING, False)), needs_all=True)
        for before, after in pairwise(terms)
    ]
    return Lookup((within, *across), needs_all=False)


def _probes(lookup: Lookup | Probe) -> Iterator[Probe]:
    if isinstance(lookup, Probe):
        yield lookup
    else:
        for part in lookup.parts + lookup.unwanted:
            yield from _probes(part)


class _Found(NamedTuple):
    sure: Hits
    all: Hits  # those too, and the ones that may match. It is the same object if there are none


_Texts = dict[int, dict[int, Hits]]  # what each probe finds, by its identity and then by document


class Search(NamedTuple):
    """A search for the nodes of a `pattern` from which a `key` reaches `subjects` that match.

    The subjects that only may match are tested with the `selection` or, without one, taken as they are.
    """

    lookup: Lookup | Probe
    selection: Selection | None
    pattern: Pattern
    key: Pattern
    subjects: Pattern
    context: Context

    def run(
        self, start: str | list[StoredNode], memory: dict[object, object]
    ) -> Iterator[tuple[Tree, Hits]] | None:
        """Search a folder, or some documents. Returns None if the index cannot."""
        view = self.context.documents
        assert isinstance(view, View)
        if not (found := searching(view, lambda reader: self._ask(view, reader, start), memory)):
            return None
        texts, trees = found
        return (
            (tree, hits)
            for tree, is_covered in trees
            if (hits := self._in(tree, texts if is_covered else None))
        )

    def _ask(
        self, view: View, reader: WordReader, start: str | list[StoredNode]
    ) -> tuple[_Texts, list[tuple[Tree, bool]]] | None:
        """Return what the index finds, and the documents to look in, each with whether it is indexed."""
        only = start[0].tree.document if not isinstance(start, str) and len(start) == 1 else None
        texts = {}
        for probe in _probes(self.lookup):
            self.context.check_deadline()
            texts[id(probe)] = reader.find(probe.terms, probe.which, only)
        if isinstance(start, str):
            names = {*map(reader.names.__getitem__, _documents(self.lookup, texts)), *reader.unindexed}
            if (trees := view.some_of(start, names)) is None:
                return None
            if self.pattern.steps:  # a filter alone keeps the order of the names
                trees.sort(key=attrgetter("place"))
        else:
            trees = [node.tree for node in start]
        return texts, [(tree, reader.covers(tree)) for tree in trees]

    def _in(self, tree: Tree, texts: _Texts | None) -> Hits:
        self.context.check_deadline()
        match = tree.summary.match(0, self.subjects)
        if not match.paths:
            return {}
        if texts is None:
            found = _Found({}, dict(zip(*select(tree, match, b"")[:2])))
        else:
            found = _found(self.lookup, texts, tree, match)
        hits = found.all
        if self.selection and len(found.sure) < len(hits):
            tested = sorted(_without(hits, found.sure).items())
            hits = found.sure | {
                label: path for label, path in tested if self._holds(StoredNode(tree, label, path))
            }
        if not (hits and self.key.steps):
            return hits
        match_from, paths = tree.summary.match, tree.summary.match(0, self.pattern).paths
        return _above(
            tree, hits, lambda path, below: path in paths and below in match_from(path, self.key).paths
        )

    def _holds(self, node: StoredNode) -> bool:
        assert self.selection is not None
        self.context.check_deadline()
        return Matcher(Text(node), self.context.check_deadline).holds(self.selection)


def _documents(lookup: Lookup | Probe, texts: _Texts) -> set[int]:
    """Return the documents in which a lookup may find something."""
    if isinstance(lookup, Probe):
        return set(texts[id(lookup)])
    found = [_documents(part, texts) for part in lookup.parts]
    return set.intersection(*found) if lookup.needs_all else set().union(*found)


def _found(lookup: Lookup | Probe, texts: _Texts, tree: Tree, match: Match) -> _Found:
    if isinstance(lookup, Probe):
        hits, paths = texts[id(lookup)].get(tree.document, {}), match.paths
        if hits and not match.text_only:
            hits = _above(tree, hits, lambda path, _: path in paths)
        elif not paths.issuperset(hits.values()):
            hits = dict(compress(hits.items(), map(paths.__contains__, hits.values())))
        return _Found(hits if lookup.is_sure else {}, hits)
    found = [_found(part, texts, tree, match) for part in lookup.parts]
    combine: Callable[[Hits, Hits], Hits] = _common if lookup.needs_all else or_
    every = reduce(combine, [part.all for part in found]) if found else {}
    if not lookup.is_sure:
        sure: Hits = {}
    elif all(part.sure is part.all for part in found):
        sure = every
    else:
        sure = reduce(combine, [part.sure for part in found])
    for other in (_found(part, texts, tree, match) for part in lookup.unwanted):
        sure, every = _without(sure, other.all), _without(every, other.sure)
    return _Found(sure, every)


def _common(one: Hits, other: Hits) -> Hits:
    return {label: one[label] for label in one.keys() & other.keys()}


def _without(hits: Hits, other: Hits) -> Hits:
    return {label: hits[label] for label in hits.keys() - other.keys()}


def _above(tree: Tree, hits: Hits, is_wanted: Callable[[int, int], bool]) -> Hits:
    """Return the nodes at or above some nodes that pass a test of their own path and the lower one's."""
    parents, found, ways = tree.summary.parents, Hits(), dict[int, list[tuple[range, int]]]()
    for lowest in set(hits.values()):
        path, levels, way = lowest, 0, ways.setdefault(lowest, [])
        while True:
            if is_wanted(path, lowest):
                way.append((range(levels), path))
                levels = 0
            if not path:
                break
            path, levels = parents[path], levels + 1
    for label, lowest in hits.items():
        for climb, path in ways[lowest]:
            for _ in climb:
                label = labels.parent(label)
            found[label] = path
    return found
