"""Comparing the subtrees of two outlines.

Most edits leave a long start and a long end of a document alone. Those are found once, a block of rows at a
time, so that a merge does not read them again at each level on its way down to a small edit.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable
from typing import Final

from .outline import Outline

_BLOCK: Final = 128  # rows


class Comparison:
    """Two outlines, which are equal and spelt alike before the old row `front` and from `back_start` on."""

    def __init__(self, old: Outline, new: Outline) -> None:
        self.old, self.new = old, new
        self.shift = len(new.labels) - len(old.labels)
        most = min(len(old.labels), len(new.labels))
        self.front = most if old is new else self._shared_after(0, 0, most)
        back = self._shared_before(len(old.labels), len(new.labels), most - self.front)
        self.back_start = len(old.labels) - back

    def equals(self, was: int, now: int, *, spelling: bool = False) -> bool:
        """Say whether two subtrees have the same nodes and, if asked, the same notes."""
        old, new, front = self.old, self.new, self.front
        here, yonder = old.subtree(was), new.subtree(now)
        if here.stop - was != yonder.stop - now:
            return False
        if (was == now and here.stop <= front) or (was + self.shift == now and was >= self.back_start):
            return True
        if was == now <= front < here.stop and old.values[front] != new.values[front]:
            return False
        return (
            old.values[here] == new.values[yonder]
            and old.shapes[here] == new.shapes[yonder]
            and (not spelling or old.spellings[here] == new.spellings[yonder])
        )

    def equals_but_for_layout(self, was: int, now: int) -> bool:
        if self.equals(was, now):
            return True
        old, new = self.old, self.new
        here, yonder = old.values[old.subtree(was)], new.values[new.subtree(now)]
        if list(filter(str.strip, here)) != list(filter(str.strip, yonder)):
            return False  # which spares a step for each row
        return old.without_layout(was) == new.without_layout(now)

    def shared_ends(self, olds: list[int], news: list[int]) -> tuple[int, int]:
        """Count some of the siblings at the start and at the end of two lists that are equal and spelt alike.

        A small edit in a long list then costs no step for each sibling. Only whole blocks count, so a
        short list is matched in full. Neither count ends at a blank, whose partner depends on the nodes on
        both sides of it.
        """
        if not olds or not news:
            return 0, 0
        old = self.old
        start, stop = olds[0], old.subtree(olds[-1]).stop
        first, last = news[0], self.new.subtree(news[-1]).stop
        if (most := min(stop - start, last - first)) < _BLOCK:
            return 0, 0
        front = min(max(self.front - start, 0), most) if start == first else 0
        front += self._shared_after(start + front, first + front, most - front)
        front -= front % _BLOCK
        back = min(max(stop - self.back_start, 0), most - front) if stop + self.shift == last else 0
        back += self._shared_before(stop - back, last - back, most - front - back)
        back -= back % _BLOCK
        head = max(bisect_left(olds, start + front) - 1, 0)
        tail = len(olds) - bisect_left(olds, stop - back)
        head -= head > 0 and old.is_blank(olds[head - 1])
        tail -= tail > 0 and old.is_blank(olds[-tail])
        return head, tail

    def _shared_after(self, was: int, now: int, most: int) -> int:
        return _longest(lambda done, size: self._shares(was + done, now + done, size), most)

    def _shared_before(self, was: int, now: int, most: int) -> int:
        return _longest(lambda done, size: self._shares(was - done - size, now - done - size, size), most)

    def _shares(self, was: int, now: int, size: int) -> bool:
        old, new, here, yonder = self.old, self.new, slice(was, was + size), slice(now, now + size)
        return (
            old.values[here] == new.values[yonder]
            and old.shapes[here] == new.shapes[yonder]
            and old.spellings[here] == new.spellings[yonder]
        )


def _longest(is_shared: Callable[[int, int], bool], most: int) -> int:
    """Count the shared rows, given a test of some more after those that are counted."""
    done, size = 0, 8 * _BLOCK
    while size:
        if done + size <= most and is_shared(done, size):
            done += size
        else:
            size //= 2
    return done
