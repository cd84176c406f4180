"""Answering a selection from the word index.

The index finds text nodes. From those, the nodes that are searched are found by their labels, and are either
*sure* to match or only *may*. The caller tests the second kind:

    a word, or a phrase within a text        sure
    a phrase that may run across markup      may: a text ends with one word, and a text starts with the next
    case, stop words, counts and positions   may: they have all the words
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Set
from functools import reduce
from itertools import count, groupby, pairwise, repeat
from operator import itemgetter, or_
from typing import Final, NamedTuple

from ...mvcc.read.node import StoredNode
from ...mvcc.read.search import select
from ...mvcc.read.tree import Tree
from ...mvcc.view import View
from ...mvcc.word_index.search import Scope, WordReader, searching
from ...storage import keys, labels
from ...storage.model import DOCUMENT, ELEMENT, TEXT
from ...storage.pattern import Pattern
from ...storage.records import damaged
from ...storage.word_segments import ENDING, HAVING, ROOT_BYTES, STARTING, Hits, Place, root_of
from ..context import Context
from .model import Absent, AtLeast, Either, Every, Phrase, Selection, parts_of
from .terms import ANY_WORD, Term

_INDEXED_KINDS: Final = frozenset({DOCUMENT, ELEMENT, TEXT})
_ANY_LEVELS: Final = labels.MAX_DEPTH + 1
_ROOT: Final = itemgetter(slice(ROOT_BYTES))
_SPARE_IDS: Final = (1 << 40) - 1  # and below, for the documents that are scanned, which may have no id yet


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
    rarest = Probe((max(terms, key=lambda term: len(term.start)),), HAVING, False)  # likely, as the longest
    split = Lookup(tuple(across), needs_all=False)
    return Lookup((within, Lookup((split, rarest), needs_all=True) if terms[2:] else split), needs_all=False)


class Route(NamedTuple):
    """The nodes of a `pattern` from which a `key` reaches those that are searched, the `subjects`."""

    pattern: Pattern
    key: Pattern
    subjects: Pattern
    in_texts: bool  # whether the subjects are text nodes


class Found(NamedTuple):
    sure: Hits
    all: Hits  # those too, and the ones that may match. It is the same object if there are none

    def unsure(self) -> Hits:
        return _without(self.all, self.sure)


class Search:
    """One search of a folder, or of some documents."""

    def __init__(
        self, lookup: Lookup | Probe, route: Route, start: str | list[Tree], context: Context
    ) -> None:
        assert isinstance(context.documents, View)
        self._lookup, self._route, self._start = lookup, route, start
        self._view, self._tick = context.documents, context.check_deadline
        self._trees: dict[bytes, Tree] = {}  # by the address of their document nodes

    def run(self, memory: dict[object, object], *, only_counts: bool) -> tuple[int, Found] | None:
        """Return the route's nodes, of which some may be only counted; or None if the index cannot tell."""
        return searching(self._view, lambda reader: self._ask(reader, only_counts), memory)

    def sift(
        self, nodes: list[StoredNode], memory: dict[object, object], most: int
    ) -> list[tuple[StoredNode, bool]] | None:
        """Return those of some nodes that may match, each with whether it is sure to.

        Returns None if the index cannot tell, or has more than `most` hits in their documents.
        """
        trees = {node.tree for node in nodes}

        def work(reader: WordReader) -> list[tuple[StoredNode, bool]] | None:
            self._reader = reader
            roots = {tree: root_of(tree.document) for tree in trees if reader.covers(tree)}
            scope = frozenset(tree.document for tree in roots)
            if sum(reader.size(probe.terms, probe.which, scope) for probe in _probes(self._lookup)) > most:
                return None
            sure, every = self._items(self._subjects(self._lookup, scope))
            kept = []
            for node in nodes:
                if node.tree not in roots or node.kind not in _INDEXED_KINDS:
                    kept.append((node, False))
                elif (address := roots[node.tree] + node.label) in every:
                    kept.append((node, address in sure))
            return kept

        return searching(self._view, work, memory)

    def _ask(self, reader: WordReader, only_counts: bool) -> tuple[int, Found] | None:
        self._reader, start, lookup, route = reader, self._start, self._lookup, self._route
        if isinstance(start, str):
            scope: Scope = start
            scanned = self._view.some_of(start, reader.unindexed)
            if scanned is None:
                return None
        else:
            self._trees = {root_of(tree.document): tree for tree in start if reader.covers(tree)}
            scope = frozenset(tree.document for tree in self._trees.values())
            scanned = [tree for tree in start if not reader.covers(tree)]
        if (
            only_counts
            and route.in_texts
            and not route.key.steps
            and isinstance(lookup, Probe)
            and lookup.is_sure
        ):
            counted, found = reader.count(lookup.terms, scope, route.pattern), Found({}, {})
        else:
            counted, found = 0, self._items(self._subjects(lookup, scope))
        return counted, Found(found.sure, found.all | self._scan(scanned)) if scanned else found

    def _subjects(self, lookup: Lookup | Probe, scope: Scope) -> Found:
        self._tick()
        if isinstance(lookup, Probe):
            texts, route = self._reader.find(lookup.terms, lookup.which, scope), self._route
            hits = _above(texts, route.subjects, None, 0 if route.in_texts else _ANY_LEVELS)
            return Found(hits if lookup.is_sure else {}, hits)
        found = []
        for part in lookup.parts:
            found.append(own := self._subjects(part, scope))
            if lookup.needs_all and not own.all:
                return own
        combine: Callable[[Hits, Hits], Hits] = _common if lookup.needs_all else or_
        every = reduce(combine, [part.all for part in found]) if found else {}
        if not lookup.is_sure:
            sure: Hits = {}
        elif all(part.sure is part.all for part in found):
            sure = every
        else:
            sure = reduce(combine, [part.sure for part in found])
        for other in (self._subjects(part, scope) for part in lookup.unwanted):
            sure, every = _without(sure, other.all), _without(every, other.sure)
        return Found(sure, every)

    def _items(self, subjects: Found) -> Found:
        pattern, key, _, _ = self._route
        if not key.steps:
            return subjects
        levels = len(key.steps) if all(step.axis == "child" for step in key.steps) else _ANY_LEVELS
        every = _above(subjects.all, pattern, key, levels)
        are_sure = len(subjects.sure) == len(subjects.all)
        return Found(every if are_sure else _above(subjects.sure, pattern, key, levels), every)

    def _scan(self, trees: list[Tree]) -> Hits:
        """Return all of the pattern's nodes in documents that the index does not have."""
        found: Hits = {}
        for root, tree in zip(map(root_of, count(_SPARE_IDS, -1)), trees):
            self._tick()
            self._trees[root] = tree
            if (match := tree.summary.match(0, self._route.pattern)).paths:
                own, paths, _ = select(tree, match, b"")
                found.update(zip(map(root.__add__, own), zip(repeat(tree.summary), paths)))
        return found

    def _opened(self, roots: Set[bytes]) -> Iterable[tuple[bytes, Tree]]:
        """Return the trees at some addresses, in the order of the path."""
        trees = self._trees
        if not isinstance(self._start, str):
            return sorted(((root, trees[root]) for root in roots), key=lambda pair: pair[1].place)
        named = self._reader.by_name(roots - trees.keys())
        named |= {trees[root].name: root for root in trees.keys() & roots}
        # A filter leaves a collection in the order of its names.
        opened = self._view.reached(named, in_document_order=bool(self._route.pattern.steps))
        return ((named[tree.name], tree) for tree in opened)

    def nodes(self, hits: Hits, sure: Hits) -> Iterator[tuple[StoredNode, bool]]:
        """Yield some of what was found in the order of the path, each with whether it is `sure`."""
        groups = {root: [*own] for root, own in groupby(sorted(hits), _ROOT)}
        for root, tree in self._opened(groups.keys()):
            paths: dict[Place, int] = {}
            for address in groups[root]:
                label, place, value = address[ROOT_BYTES:], hits[address], None
                if (path := paths.get(place)) is None:  # the document has its own number for the path
                    if (row := tree.kept_row(label)) is None:
                        raise damaged(keys.WORD_MANIFEST, f"lists a text that {tree.name!r} does not have")
                    path = paths[place] = row[0]
                    value = row[1] or None
                yield StoredNode(tree, label, path, value), address in sure


def _probes(lookup: Lookup | Probe) -> list[Probe]:
    if isinstance(lookup, Probe):
        return [lookup]
    return [probe for part in lookup.parts + lookup.unwanted for probe in _probes(part)]


def _common(one: Hits, other: Hits) -> Hits:
    return {address: one[address] for address in one.keys() & other.keys()}


def _without(hits: Hits, other: Hits) -> Hits:
    return {address: hits[address] for address in hits.keys() - other.keys()}


def _above(hits: Hits, pattern: Pattern, key: Pattern | None, levels: int) -> Hits:
    """Return a pattern's nodes at or up to so many levels above some nodes, which any key must lead to."""
    ways: dict[Place, list[tuple[range, Place]]] = {}  # how far to climb to each in turn
    for place in set(hits.values()):
        summary, lowest_path = place
        wanted, parents, depths = summary.match(0, pattern).paths, summary.parents, summary.depths
        way = ways[place] = []
        path = below = lowest_path
        for _ in range(min(depths[path], levels) + 1):
            if path in wanted and (key is None or lowest_path in summary.match(path, key).paths):
                way.append((range(depths[below] - depths[path]), (summary, path)))
                below = path
            path = parents[path]
    if all(way == [(range(0), place)] for place, way in ways.items()):
        return hits
    found, parent = Hits(), labels.parent
    for address, lowest in hits.items():
        for climb, place in ways[lowest]:
            for _ in climb:
                address = parent(address)
            found[address] = place
    return found
