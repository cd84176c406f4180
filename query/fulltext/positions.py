"""The positional filters: which matches each lets through, and where it leaves room for one more span."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, pairwise
from typing import Final

from .model import (
    UNBOUNDED,
    Absent,
    AtLeast,
    Either,
    Filter,
    Filtered,
    Match,
    Phrase,
    Region,
    Selection,
    Span,
    parts_of,
)
from .text import Text

JOINING: Final = ("window", "distance")  # these make one span of all that a match includes


def passed(rule: Filter, match: Match, text: Text) -> Iterator[Match]:
    """Yield what a filter makes of a match."""
    spans, numbers = match.spans, text.numbers(rule.unit)
    match rule.kind:
        case "ordered":
            if all(_in_order(*pair) for pair in combinations(spans, 2)):
                yield _excluding(match, lambda other: all(_in_order(span, other) for span in spans))
        case "window":
            yield from _in_windows(match, numbers, rule.most)
        case "distance":
            if all(rule.least <= _distance(*pair, numbers) <= rule.most for pair in pairwise(sorted(spans))):
                yield _at_a_distance(match, rule, numbers)
        case "same":
            if all(_share_a_unit(spans[0], span, numbers) for span in spans):
                if spans:
                    match = _between(
                        match, *_words_in(numbers, numbers[spans[0].first], numbers[spans[0].first])
                    )
                yield _excluding(match, lambda other: _share_a_unit(other, other, numbers))
        case "different":
            if len(spans) > 1 and not any(_share_a_unit(*pair, numbers) for pair in combinations(spans, 2)):
                yield _excluding(
                    match, lambda other: not any(_share_a_unit(s, other, numbers) for s in spans)
                )
        case "entire content":
            if len(covered([span for span in spans if span.is_contiguous])) == len(numbers):
                yield match
        case _:
            if any(
                span.first == 0 if rule.kind == "at start" else span.last == numbers[-1] for span in spans
            ):
                yield match


def covered(spans: Sequence[Span]) -> frozenset[int]:
    return frozenset(at for span in spans for at in range(span.first, span.last + 1))


def _in_order(one: Span, other: Span) -> bool:
    return (one.first - other.first) * (one.place - other.place) >= 0


def _distance(one: Span, other: Span, numbers: Sequence[int]) -> int:
    earlier, later = sorted((one, other))
    return numbers[later.first] - numbers[earlier.last] - 1


def _share_a_unit(one: Span, other: Span, numbers: Sequence[int]) -> bool:
    return numbers[one.first] == numbers[one.last] == numbers[other.first] == numbers[other.last]


def _words_in(numbers: Sequence[int], first: int, last: int) -> tuple[int, int]:
    """Return the first and last word of some units."""
    if isinstance(numbers, range):
        return first, last
    return bisect_left(numbers, first), bisect_right(numbers, last) - 1


def _excluding(match: Match, test: Callable[[Span], bool]) -> Match:
    return Match(match.spans, tuple((part, region.passing(test)) for part, region in match.absent))


def _between(match: Match, first: int, last: int) -> Match:
    return Match(match.spans, tuple((part, region.within(first, last)) for part, region in match.absent))


def _joined(match: Match) -> Match:
    if len(spans := match.spans) < 2:
        return match
    first, last = min(span.first for span in spans), max(span.last for span in spans)
    is_contiguous = all(span.is_contiguous for span in spans) and len(covered(spans)) == last - first + 1
    return Match((Span(first, last, min(span.place for span in spans), is_contiguous),), match.absent)


def _in_windows(match: Match, numbers: Sequence[int], size: int) -> Iterator[Match]:
    if not match.spans:
        return
    match = _joined(match)
    earliest, latest = numbers[match.spans[0].last] - size + 1, numbers[match.spans[0].first]
    # Of the windows that stick out at one end of the text, the one that sticks out most excludes the least.
    inside = range(max(earliest + 1, numbers[0]), min(latest, numbers[-1] - size + 1))
    if earliest <= latest:
        for start in (earliest, latest, *inside) if match.absent else (earliest,):
            yield _between(match, *_words_in(numbers, start, start + size - 1))


def _at_a_distance(match: Match, rule: Filter, numbers: Sequence[int]) -> Match:
    def is_near(other: Span) -> bool:
        return any(rule.least <= _distance(span, other, numbers) <= rule.most for span in match.spans)

    joined = _joined(match)
    if match.spans and match.absent:
        reach = max(rule.most, 0) + max(longest(part) for part, _ in match.absent)
        first, last = numbers[joined.spans[0].first] - reach, numbers[joined.spans[0].last] + reach
        joined = _between(joined, *_words_in(numbers, first, last))
    return _excluding(joined, is_near)


def longest(selection: Selection) -> int:
    """Return the most words that the spans of one match can have together."""
    sizes = list(map(longest, parts_of(selection)))
    match selection:
        case Phrase(terms):
            return len(terms)
        case Absent():
            return 0
        case Either():
            return max(sizes, default=0)
        case AtLeast(times=times):
            return sizes[0] * max(times, 1)
        case Filtered(filters=filters) if any(rule.kind in JOINING for rule in filters):
            return min((size for unit, size in extents(selection) if unit == "words"), default=UNBOUNDED)
    return sum(sizes)


def extents(selection: Filtered) -> list[tuple[str, int]]:
    """Return how many words, sentences or paragraphs a match that passes the filters can stretch over."""
    found, is_joined = [], False
    for rule in selection.filters:
        if rule.kind in ("window", "same"):
            found.append((rule.unit, rule.most if rule.kind == "window" else 1))
        elif rule.kind == "distance" and rule.most < UNBOUNDED and not is_joined:
            found.append((rule.unit, longest(selection.part) * (max(rule.most, 0) + 1)))
        is_joined = is_joined or rule.kind in JOINING
    return found


class Room:
    """What some filters leave of a region for the next span of a match, given those that it has so far."""

    def __init__(self, selection: Filtered, text: Text) -> None:
        self._extents = [(text.numbers(unit), size) for unit, size in extents(selection)]
        self._is_ordered = selection.filters[0].kind == "ordered"
        self._distinct = [text.numbers(rule.unit) for rule in selection.filters if rule.kind == "different"]

    def left(self, region: Region, chosen: tuple[Span, ...], phrase: Phrase | None = None) -> Region:
        for span in chosen:
            for numbers, size in self._extents:
                region = region.within(
                    *_words_in(numbers, numbers[span.last] - size + 1, numbers[span.first] + size - 1)
                )
            if phrase and self._is_ordered and span.place < phrase.place:
                region = region.within(span.first, UNBOUNDED)
            elif phrase and self._is_ordered and span.place > phrase.place:
                region = region.within(0, span.first + len(phrase.terms) - 1)
        if any(
            _share_a_unit(*pair, numbers) for numbers in self._distinct for pair in combinations(chosen, 2)
        ):
            return region.within(0, -1)
        return region
