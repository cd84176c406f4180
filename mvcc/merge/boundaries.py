"""Splits and joins: the edits that move the boundaries of a node, and what clashes with them.

    base     <p>Owls hunt. Larks sing.</p>
    one      <p>Owls hunt.</p><p>Larks sing.</p>
    other    <p>Owls hunt. Larks sing.</p><p>So do wrens.</p>

As node edits, one side shortens a paragraph and both add one after it, so the wrens could land between the
halves. Only one half can keep the node's identity, and neither is the node that the other side meant. A split
or a join shows in the words: those that an element loses turn up in a sibling beside it, or the reverse.
"""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter
from collections.abc import Container, Iterator
from difflib import SequenceMatcher
from functools import cached_property
from typing import Final, NamedTuple

from ...storage.model import ELEMENT, TEXT
from .clash import Clash
from .comparison import Comparison
from .outline import Outline
from .words import texts, words

_START, _END = _EDGES = -1, 1  # each is also the step that leads away from a node there
_PHRASE: Final = 3  # words, of which fewer may well recur by chance
_RECUTTING: Final = "splits or joins", "split or joined it"
_REWORDING: Final = "adds or cuts words at an end of", "added or cut words there"


class Recut(NamedTuple):
    """Which sides have split or joined an element."""

    mine: bool = False
    theirs: bool = False


class _Difference(NamedTuple):
    """The words that one node has lost and gained. A deleted, new or rewritten node keeps none."""

    lost: Counter[str]
    gained: Counter[str]
    kept: int

    @classmethod
    def of(cls, old: Counter[str], new: Counter[str]) -> _Difference:
        """Compare a node's old and new `texts`. Most are the same, and their words need only be counted."""
        was, now = Counter(words((old - new).elements())), Counter(words((new - old).elements()))
        kept = (was & now).total() + len(" ".join((old & new).elements()).split())
        lost, gained = was - now, now - was
        if 2 * kept < lost.total() + gained.total():  # less than half, which may be chance
            return cls(Counter(words(old.elements())), Counter(words(new.elements())), 0)
        return cls(lost, gained, kept)


class Revision:
    """One side's version of a list of the base's children."""

    def __init__(
        self,
        comparison: Comparison,
        children: tuple[list[int], list[int]],
        pairs: dict[int, int],
        is_recut: bool,
    ) -> None:
        """The base's `children` come first. With `is_recut`, this side has split or joined their parent."""
        self.base, self.side, self._comparison = comparison.old, comparison.new, comparison
        self._olds, self._news = children
        self.pairs, self._is_recut = pairs, is_recut
        self._differences: dict[tuple[int | None, int | None], _Difference] = {}

    def is_same(self, old: int) -> bool:
        return old in self.pairs and self._comparison.equals(old, self.pairs[old])

    def has_changed(self, old: int) -> bool:
        """Say whether more than a kept node's indentation differs."""
        return not self._comparison.equals_but_for_layout(old, self.pairs[old])

    def has_changed_tag(self, old: int) -> bool:
        was, now = (
            {(side.shapes[row], side.values[row]) for row in (at, *side.in_tag(at))}
            for side, at in ((self.base, old), (self.side, self.pairs[old]))
        )
        return was != now

    def added_at(self, old: int, edge: int) -> int | None:
        """Return a new node that stands at one edge of a kept one."""
        row = next(_beside(self.side, self._news, self.pairs[old], edge, ()), None)
        return None if row in self._origins else row

    def has_moved(self, old: int, edge: int) -> bool:
        """Say whether an edge of a kept node is now at other words."""
        base, side, new, origins = self.base, self.side, self.pairs[old], self._origins
        if self._is_recut:  # the cut may go through this child too
            return self.has_changed(old)
        if base.kind(old) == TEXT:
            return _ends_otherwise(words([base.values[old]])[::edge], words([side.values[new]])[::edge])
        takers = [(origins.get(row), row) for row in _beside(side, self._news, new, edge, origins)]
        givers = [(row, self.pairs.get(row)) for row in _beside(base, self._olds, old, edge, self.pairs)]
        if all(was is not None and self.is_same(was) for was, _ in takers + givers):
            return False  # which spares reading the node
        own = self._difference(old, new)
        return any(_has_passed(own, self._difference(*taker)) for taker in takers) or any(
            _has_passed(self._difference(*giver), own) for giver in givers
        )

    @cached_property
    def _origins(self) -> dict[int, int]:
        return dict(zip(self.pairs.values(), self.pairs))

    def _difference(self, old: int | None, new: int | None) -> _Difference:
        if (old, new) not in self._differences:
            self._differences[old, new] = _Difference.of(
                Counter(() if old is None else texts(self.base, old)),
                Counter(() if new is None else texts(self.side, new)),
            )
        return self._differences[old, new]


def require_boundaries(olds: list[int], mine: Revision, theirs: Revision) -> dict[int, Recut]:
    """Raise if one side moves an edge of one of these children, and the other's edit depends on that edge.

    A split or joined element without text of its own, such as a section, may still merge child by child.
    Returns who has done so, for each child that both keep.
    """
    base, found = mine.base, {}
    for old in filter(theirs.pairs.__contains__, filter(mine.pairs.__contains__, olds)):
        if base.kind(old) in (ELEMENT, TEXT) and not base.is_blank(old):
            found[old] = Recut(
                _check(old, mine, theirs, is_mine=True), _check(old, theirs, mine, is_mine=False)
            )
            if all(found[old]):
                raise Clash(_RECUTTING[0], old, mine.pairs[old], theirs.pairs[old], they=_RECUTTING[1])
    return found


def _check(old: int, one: Revision, other: Revision, *, is_mine: bool) -> bool:
    """Raise if one side's change spoils the other's. Returns whether it splits or joins what both edit."""
    if one.is_same(old):
        return False
    base, own, others = one.base, one.pairs[old], other.pairs[old]
    is_element = base.kind(old) == ELEMENT
    added = {edge: row for edge in _EDGES if (row := other.added_at(old, edge)) is not None}
    is_touched = is_element and not other.is_same(old)
    if not (added or is_touched):
        return False
    if not is_element and one.side.values[own] == other.side.values[others]:
        return False
    moved = [edge for edge in _EDGES if (is_touched or edge in added) and one.has_moved(old, edge)]
    does, did = _RECUTTING if is_element else _REWORDING
    if beside := [added[edge] for edge in moved if edge in added]:
        if is_mine:
            raise Clash(does, old, own, beside[0], they="inserted beside it")
        raise Clash("inserts beside", old, beside[0], own, they=did)
    if not moved or not other.has_changed(old):
        return False
    if base.has_running_text(old) or other.has_changed_tag(old):
        raise Clash(does, old, own, others) if is_mine else Clash("changes", old, others, own, they=did)
    return True


def _beside(side: Outline, nodes: list[int], at: int, step: int, paired: Container[int]) -> Iterator[int]:
    """Yield the siblings on one side of a node that are not blank, up to the first that is paired."""
    for n in range(bisect_left(nodes, at) + step, len(nodes) if step == _END else -1, step):
        if not side.is_blank(nodes[n]):
            yield nodes[n]
            if nodes[n] in paired:
                return


def _has_passed(giver: _Difference, taker: _Difference) -> bool:
    """Say whether words have gone from one node to another, though some may have been edited on the way."""
    lost, gained, shared = giver.lost.total(), taker.gained.total(), (giver.lost & taker.gained).total()
    if lost <= giver.gained.total() and gained <= taker.lost.total():  # new values in the place of old ones
        return False
    if shared >= _PHRASE:
        return 2 * shared >= min(lost, gained)
    is_whole = (shared == lost and not giver.kept) or (shared == gained and not taker.kept)
    return shared > 0 and (is_whole or max(lost, gained) <= shared + 1)


def _ends_otherwise(old: list[str], new: list[str]) -> bool:
    """Say whether words were added to the end of a text or taken from it. Correcting some is neither."""
    return any(i - a != j - b for _, a, i, b, j in SequenceMatcher(None, old, new).get_opcodes()[-1:])
