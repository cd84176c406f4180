"""Selections whose operands have been evaluated, in the few forms that all the syntax comes down to.

    "a b" any word                  Either(Phrase(a), Phrase(b))
    "a" occurs from 2 to 3 times    Every(AtLeast(a, 2), Absent(AtLeast(a, 4)))
    ftnot ("a" ftand ftnot "b")     Either(Absent(a), b)

A *match* is as in the specification's AllMatches: the spans that it includes, and what must be absent. The
specification lists each occurrence that is excluded, which takes exponential room. Here a match keeps the
negated selection, and positional filters narrow the region in which that must not hold.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from typing import Final, NamedTuple

from ..record import Record
from .terms import Term

UNBOUNDED: Final = sys.maxsize


class Selection(Record):
    """Compares by identity, so what is found for one can be kept in a dictionary."""


class Phrase(Selection):
    terms: tuple[Term, ...]  # at least one
    place: int  # in the query, for `ordered`
    weight: float


class Every(Selection):
    parts: tuple[Selection, ...]


class Either(Selection):
    parts: tuple[Selection, ...]


class Absent(Selection):
    part: Selection


class AtLeast(Selection):
    part: Selection  # of phrases, `Every` and `Either`
    times: int


class NotIn(Selection):
    part: Selection
    cover: Selection


class Filter(NamedTuple):
    kind: str  # as `syntax.selections.PositionFilter` has it
    unit: str
    least: int
    most: int


class Filtered(Selection):
    part: Selection
    filters: tuple[Filter, ...]


class Span(NamedTuple):
    """Some words of a text, from the `first` to the `last`, that matched at a `place` in the query."""

    first: int
    last: int
    place: int
    is_contiguous: bool = True


class Region(NamedTuple):
    """The spans that lie between two words, and pass some tests."""

    first: int = 0
    last: int = UNBOUNDED
    tests: tuple[Callable[[Span], bool], ...] = ()

    def within(self, first: int, last: int) -> Region:
        return Region(max(self.first, first), min(self.last, last), self.tests)

    def passing(self, test: Callable[[Span], bool]) -> Region:
        return Region(self.first, self.last, (*self.tests, test))


EVERYWHERE: Final = Region()


class Match(NamedTuple):
    spans: tuple[Span, ...]
    absent: tuple[tuple[Selection, Region], ...] = ()


def parts_of(selection: Selection) -> tuple[Selection, ...]:
    """Return the selections from whose matches a selection's own are made."""
    match selection:
        case Every(parts) | Either(parts):
            return parts
        case Absent(part) | AtLeast(part) | NotIn(part) | Filtered(part):
            return (part,)
    return ()


def phrases(selection: Selection) -> Iterator[Phrase]:
    if isinstance(selection, Phrase):
        yield selection
    for part in parts_of(selection):
        yield from phrases(part)


def excludes(selection: Selection) -> bool:
    return isinstance(selection, Absent) or any(map(excludes, parts_of(selection)))


def negated(selection: Selection) -> Selection:
    """Return `ftnot` of a selection. What is negated twice is included again, so filters see its spans."""
    match selection:
        case Absent(part):
            return part
        case Every(parts) if excludes(selection):
            return Either(tuple(map(negated, parts)))
        case Either(parts) if excludes(selection):
            return Every(tuple(map(negated, parts)))
    return Absent(selection)
