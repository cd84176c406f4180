"""Where new children go in a list that the other side has changed too.

A new node's place is given by its neighbours. In a list of elements one of them is enough. In running text it
takes both, and nothing else may arrive there: an author who marks up or unwraps a word cuts or joins text
nodes, and a footnote that only kept its rank among the children would land in another sentence. The children
of a split or joined element count as running text too, since a neighbour that is gone has only moved.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from functools import cached_property

from ...storage.model import TEXT
from ..write.edits import Op
from .clash import Clash
from .outline import Outline


class Gaps:
    """The places in their list of children that stand for gaps in the base's."""

    def __init__(
        self,
        sides: tuple[Outline, Outline, Outline],
        parent: tuple[int, int],
        olds: list[int],
        stored: list[int],
        in_theirs: dict[int, int],
        is_recut: bool,
    ) -> None:
        """The `parent` has the children `olds` in the base, and `stored` in theirs."""
        self._is_recut = is_recut
        self._base, self._mine, self._theirs = sides
        self._old_parent, self._parent = parent
        self._olds, self._stored, self._in_theirs = olds, stored, in_theirs

    def place(self, start: int, stop: int, rows: list[int]) -> tuple[Op, int]:
        """Return how to insert my nodes in the place of the base's children from `start` up to `stop`."""
        olds, stored, in_theirs = self._olds, self._stored, self._in_theirs
        before, after = range(start - 1, -1, -1), range(start, len(olds))
        low, high = self._between(before, after)
        if self._theirs is not self._base:
            added = self._between(before, after, past_blanks=self._is_recut)
            self._require_room(before, range(stop, len(olds)), rows, stored[slice(*added)])
        if after and olds[start] not in in_theirs and not self._base.is_blank(olds[start]):
            high = low  # mine precede the node that they removed, and so whatever took its place
        return (Op.INSERT_BEFORE, stored[high]) if high < len(stored) else (Op.INSERT_LAST, self._parent)

    def _between(self, before: range, after: range, *, past_blanks: bool = False) -> tuple[int, int]:
        """Return the bounds of their children between the nearest of the base's that they have kept."""
        olds, stored, in_theirs = self._olds, self._stored, self._in_theirs

        def is_anchor(row: int) -> bool:
            return row in in_theirs and not (past_blanks and self._base.is_blank(row))

        preceding, following = (
            next((olds[n] for n in side if is_anchor(olds[n])), None) for side in (before, after)
        )
        return (
            0 if preceding is None else bisect_right(stored, in_theirs[preceding]),
            len(stored) if following is None else bisect_left(stored, in_theirs[following]),
        )

    def _require_room(self, before: range, after: range, rows: list[int], added: list[int]) -> None:
        base, mine, theirs, olds = self._base, self._mine, self._theirs, self._olds
        own, others = _content(mine, rows), _content(theirs, added)
        if not own:
            return
        has_text = any(mine.kind(row) == TEXT for row in own)
        beside = [
            next((olds[n] for n in side if not base.is_blank(olds[n])), None) for side in (before, after)
        ]
        gone = [row for row in beside if row is not None and row not in self._in_theirs]
        if self._loses_place(len(gone), has_text):
            raise Clash("inserts beside", gone[0], own[0], self._parent, is_gone=True)
        if others and (has_text or self._is_running_text or any(theirs.kind(row) == TEXT for row in others)):
            raise Clash("adds text to" if has_text else "adds to", self._old_parent, own[0], others[0])
        if known := {theirs.identity(row): row for row in others}:
            for row in own:  # one edit may have come by two routes, such as git and a checkin
                if twin := known.get(mine.identity(row)):
                    raise Clash("adds a node to", self._old_parent, row, twin, they="added that node")

    def require_neighbours(self, near: dict[int, int]) -> None:
        """Raise if I delete what gives their node its place. `near` has my row by each deleted one."""
        base, theirs, in_theirs = self._base, self._theirs, self._in_theirs
        known = set(in_theirs.values())
        if not (added := [row for row in self._stored if row not in known and not theirs.is_blank(row)]):
            return
        anchors = [row for row in self._olds if row in in_theirs and not base.is_blank(row)]
        for row in added:
            n = bisect_left(anchors, row, key=in_theirs.__getitem__)
            gone = [old for old in anchors[max(n - 1, 0) : n + 1] if old in near]
            if self._loses_place(len(gone), theirs.kind(row) == TEXT):
                raise Clash("deletes", gone[0], near[gone[0]], row, they="inserted beside it")

    def _loses_place(self, neighbours_gone: int, is_text: bool) -> bool:
        return neighbours_gone > 1 or (neighbours_gone == 1 and (is_text or self._is_running_text))

    @cached_property
    def _is_running_text(self) -> bool:
        return self._is_recut or self._base.has_running_text(self._old_parent)


def _content(side: Outline, rows: list[int]) -> list[int]:
    """Return new siblings without the blanks that only part them. A space that comes alone is meant."""
    return [row for row in rows if not (side.is_layout(row) if len(rows) == 1 else side.is_blank(row))]
