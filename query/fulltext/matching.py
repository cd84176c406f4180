"""Whether a selection holds in a text, and how well.

Without a positional filter, that follows from which phrases occur and how often, and no match is made. Under
one, matches are made one at a time until one passes: the rarest part first, and each further part only in
the room that the filter leaves around those before it.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import compress
from math import prod
from typing import Final

from .model import (
    EVERYWHERE,
    UNBOUNDED,
    Absent,
    AtLeast,
    Either,
    Every,
    Filter,
    Filtered,
    Match,
    NotIn,
    Phrase,
    Region,
    Selection,
    Span,
    parts_of,
    phrases,
)
from .positions import JOINING, Room, covered, longest, passed
from .terms import Term
from .text import Text

# BM25's constants, with a fixed usual length, so that a score depends on nothing but the item.
_SATURATION: Final = 1.2
_LENGTH_SHARE: Final = 0.75
_USUAL_WORDS: Final = 50
_LEAST_RELEVANCE: Final = 1e-6

_Chosen = tuple[Span, ...]


class Matcher:
    """Matches selections in one text. It calls `tick` often, which may raise to stop it."""

    def __init__(self, text: Text, tick: Callable[[], None]) -> None:
        self._text = text
        self._tick = tick
        self._starts: dict[Phrase, list[int]] = {}

    def holds(self, selection: Selection, region: Region = EVERYWHERE) -> bool:
        match selection:
            case Phrase():
                return bool(self.starts(selection, region))
            case Every(parts):
                return all(self.holds(part, region) for part in parts)
            case Either(parts):
                return any(self.holds(part, region) for part in parts)
            case Absent(part):
                return not self.holds(part, region)
            case AtLeast(part, times):
                return self._count(part, region) >= times
            case Filtered(part, (Filter("ordered"),)) if _is_plain(part):
                return self._earliest(part, region) < UNBOUNDED
        matches = self._matches(selection, region, None, ())
        return any(not any(self.holds(*absent) for absent in match.absent) for match in matches)

    def score(self, selection: Selection) -> float:
        """Return 0 if a selection does not hold, and otherwise more, but less than 1."""
        relevance = max(self._relevance(selection), _LEAST_RELEVANCE) if self.holds(selection) else 0.0
        return relevance / (1 + relevance)

    def starts(self, phrase: Phrase, region: Region = EVERYWHERE) -> Sequence[int]:
        """Return the first word of each occurrence of a phrase."""
        if (found := self._starts.get(phrase)) is None:
            found = self._starts[phrase] = self._find(phrase.terms)
        if region is EVERYWHERE:
            return found
        more = len(phrase.terms) - 1
        found = found[bisect_left(found, region.first) : bisect_right(found, region.last - more)]
        for test in region.tests:
            self._tick()
            found = [start for start in found if test(Span(start, start + more, phrase.place))]
        return found

    def _find(self, terms: Sequence[Term]) -> list[int]:
        text, starts = self._text, list[int]()
        if not all(text.may_have(term.start) for term in terms):
            return starts
        keys = text.keys
        for offset, term in enumerate(terms):
            self._tick()
            if not offset:
                accepted = self._accepted(term, set(keys))
                starts = list(compress(range(len(keys) - len(terms) + 1), map(accepted.__contains__, keys)))
            else:
                accepted = self._accepted(term, {keys[start + offset] for start in starts})
                starts = [start for start in starts if keys[start + offset] in accepted]
            if term.cased:
                starts = [start for start in starts if term.cased(text.spellings[start + offset])]
        return starts

    def _accepted(self, term: Term, keys: set[str]) -> set[str]:
        if term.is_whole and all(map(str.isascii, keys)):  # so none has a spelling
            keys &= {term.start}
        return {key for key in keys if key.startswith(term.start) and term.accepts(key)}

    def _count(self, selection: Selection, region: Region) -> int:
        """Return how many matches some words have. For any other selection, it is an estimate."""
        if isinstance(selection, Phrase):
            return len(self.starts(selection, region))
        if isinstance(selection, Absent):
            return 1
        counts = [self._count(part, region) for part in parts_of(selection)]
        return prod(counts) if isinstance(selection, Every) else sum(counts)

    def _earliest(self, selection: Selection, region: Region) -> int:
        """Return the least start that the last span of an ordered match can have."""
        if isinstance(selection, Phrase):
            return next(iter(self.starts(selection, region)), UNBOUNDED)
        if isinstance(selection, Either):
            return min((self._earliest(part, region) for part in selection.parts), default=UNBOUNDED)
        for part in parts_of(selection):
            region = region.within(self._earliest(part, region), UNBOUNDED)
        return region.first

    def _relevance(self, selection: Selection) -> float:
        if isinstance(selection, Phrase):
            times, length = len(self.starts(selection)), len(self._text.keys) / _USUAL_WORDS
            damping = _SATURATION * (1 - _LENGTH_SHARE + _LENGTH_SHARE * length)
            return selection.weight * times / (times + damping)
        parts = () if isinstance(selection, Absent) else parts_of(selection)
        return sum(self._relevance(part) for part in parts if self.holds(part))

    def _matches(
        self, selection: Selection, region: Region, room: Room | None, chosen: _Chosen
    ) -> Iterator[Match]:
        """Yield a selection's matches, but perhaps only those for which there is room beside some spans."""
        self._tick()
        match selection:
            case Phrase(terms, place):
                for start in self.starts(selection, room.left(region, chosen, selection) if room else region):
                    self._tick()
                    yield Match((Span(start, start + len(terms) - 1, place),))
            case Every(parts):
                rarest_first = sorted(parts, key=lambda part: self._count(part, EVERYWHERE))
                yield from self._product(rarest_first, region, room, chosen)
            case Either(parts):
                for part in parts:
                    yield from self._matches(part, region, room, chosen)
            case Absent(part):
                yield Match((), ((part, EVERYWHERE),))
            case AtLeast(part, times):
                if not times:
                    yield Match(())
                yield from self._combinations(part, max(times, 1), region, room, chosen, [])
            case NotIn(part, cover):
                for found in self._matches(part, region, room, chosen):
                    if (words := covered(found.spans)) not in self._coverings(cover, words):
                        yield found
            case Filtered():
                yield from self._filtered(selection, room.left(region, chosen) if room else region)

    def _product(
        self, parts: list[Selection], region: Region, room: Room | None, chosen: _Chosen
    ) -> Iterator[Match]:
        for first in self._matches(parts[0], region, room, chosen):
            if len(parts) == 1:
                yield first
                continue
            for rest in self._product(parts[1:], region, room, chosen + first.spans):
                yield Match(first.spans + rest.spans, first.absent + rest.absent)

    def _combinations(
        self,
        words: Selection,
        times: int,
        region: Region,
        room: Room | None,
        chosen: _Chosen,
        taken: list[_Chosen],
    ) -> Iterator[Match]:
        """Yield each way to add to the `taken` matches of some words, until there are so many."""
        if len(taken) == times:
            yield Match(sum(taken, ()))
            return
        left = room.left(region, chosen) if room else region
        if taken and isinstance(words, Phrase):
            if self._count(words, left := left.within(taken[-1][0].first + 1, UNBOUNDED)) < times - len(
                taken
            ):
                return
        elif self._count(words, left) < times:
            return
        for spans, _ in self._matches(words, left, room, chosen):
            if not taken or spans > taken[-1]:
                yield from self._combinations(words, times, region, room, chosen + spans, [*taken, spans])

    def _coverings(self, selection: Selection, words: frozenset[int]) -> set[frozenset[int]]:
        """Return what each match of a selection covers of some words."""
        self._tick()
        match selection:
            case Phrase(terms):
                near = self.starts(
                    selection, Region(min(words, default=0) - len(terms), max(words, default=0) + len(terms))
                )
                found = {words.intersection(range(start, start + len(terms))) for start in near}
                return found | {frozenset()} if self.starts(selection) else found
            case Either(parts):
                return {some for part in parts for some in self._coverings(part, words)}
            case Every(parts):
                found = {frozenset()}
                for part in parts:
                    found = {one | other for other in self._coverings(part, words) for one in found}
                return found
        reach = (
            longest(selection) if isinstance(selection, Filtered) and _is_one_span(selection) else UNBOUNDED
        )
        around = Region(min(words, default=0) - reach, max(words, default=0) + reach)
        found = {words & covered(match.spans) for match in self._matches(selection, around, None, ())}
        return found or ({frozenset()} if self.holds(selection) else found)

    def _filtered(self, selection: Filtered, region: Region) -> Iterator[Match]:
        if not all(self._may_pass(rule, selection.part) for rule in selection.filters):
            return
        matches: Iterable[Match] = self._matches(selection.part, region, Room(selection, self._text), ())
        for rule in selection.filters:
            matches = self._passing(rule, matches)
        yield from matches

    def _passing(self, rule: Filter, matches: Iterable[Match]) -> Iterator[Match]:
        for match in matches:
            for found in passed(rule, match, self._text):
                self._tick()
                yield found

    def _may_pass(self, rule: Filter, selection: Selection) -> bool:
        """Rule out the filters that leave room everywhere, and yet would turn down each match in turn."""
        if not self._count(selection, EVERYWHERE) and _is_plain(selection):
            return False
        if rule.kind not in ("at start", "at end", "entire content"):
            return True
        last = len(self._text.keys) - 1
        starts = any(0 in self.starts(phrase)[:1] for phrase in phrases(selection))
        ends = any(last - len(phrase.terms) + 1 in self.starts(phrase)[-1:] for phrase in phrases(selection))
        if rule.kind == "entire content":
            return last < 0 or (starts and ends and last < longest(selection))
        return starts if rule.kind == "at start" else ends


def _is_plain(selection: Selection) -> bool:
    return isinstance(selection, Phrase | Every | Either) and all(map(_is_plain, parts_of(selection)))


def _is_one_span(selection: Filtered) -> bool:
    return any(rule.kind in JOINING for rule in selection.filters)
