"""Which children of an element are the same nodes in two versions of it, judging by their content.

A node that is paired keeps its identity, and with it whatever others did inside it. So a wrong pair is worse
than none: it would give one record's edits to another, where a delete would clash. Children are paired in
order, and one that moved is deleted and inserted.

1. Subtrees that are equal. Blank text is left out, since it is alike everywhere.
2. Between those, the pairs that are most alike in all.
3. Between those, blank text.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import chain, groupby
from typing import Final

from ...storage.model import ATTRIBUTE, ELEMENT, PI, TEXT
from ..diff.alignment import Stretch, differing
from .outline import Outline
from .words import texts, words

_COMPARED_PAIRS: Final = 2500  # a longer stretch is first cut where first values are equal
_ALIKE: Final = 0.5  # of their values, for elements with different names
_SLIGHT: Final = 0.01
_WORDING: Final = 0.9  # what the same words count for, in values that differ

Pairs = list[tuple[int, int]]


def match(
    old: Outline, olds: list[int], new: Outline, news: list[int], ends: tuple[int, int]
) -> dict[int, int]:
    """Pair two lists of siblings with these `shared_ends`. Returns each kept node's new row."""
    (head, tail), matcher = ends, _Matcher(old, olds, new, news)
    # A list of these pairs would start the garbage collector, which then walks all the outlines' columns.
    shared = chain(zip(olds[:head], news), zip(olds[len(olds) - tail :], news[len(news) - tail :]))
    olds, news = olds[head : len(olds) - tail], news[head : len(news) - tail]
    solid = [[at for at in nodes if not side.is_blank(at)] for side, nodes in ((old, olds), (new, news))]
    pairs = dict(matcher.pairs(*solid))
    paired = set(pairs.values())
    for was, now in zip(_gaps(old, olds, set(pairs)), _gaps(new, news, paired)):
        if len(was) == len(now) or (len(was) > 1 and len(now) > 1):
            pairs.update([*zip(was[:-1], now[:-1]), *zip(was[-1:], now[-1:])])
        elif was and now:  # an element comes and goes with the indentation before it
            is_first = old.values[was[-1]] != new.values[now[-1]] and old.values[was[0]] == new.values[now[0]]
            pairs[was[0 if is_first else -1]] = now[0 if is_first else -1]
    pairs.update(shared)
    return pairs


def _gaps(side: Outline, nodes: list[int], paired: set[int]) -> Iterator[list[int]]:
    """Yield the text nodes before each paired node, and after the last."""
    texts: list[int] = []
    for at in nodes:
        if at in paired:
            yield texts
            texts = []
        elif side.kind(at) == TEXT:
            texts.append(at)
    yield texts


def _stretches(old: list[int], new: list[int]) -> list[Stretch]:
    """Return where two sequences differ. Of equally short accounts, the one that shifts nothing is taken."""
    found = list(differing(old, new))
    if len(old) == len(new) and any(was != now for was, now in found):
        changed = [at for at, (one, other) in enumerate(zip(old, new)) if one != other]
        if len(changed) <= sum(max(was.stop - was.start, now.stop - now.start) for was, now in found):
            runs = ([at for _, at in run] for _, run in groupby(enumerate(changed), lambda n: n[1] - n[0]))
            return [(slice(run[0], run[-1] + 1),) * 2 for run in runs]
    return found


def _split(
    olds: list[int], news: list[int], stretches: list[Stretch]
) -> Iterator[tuple[bool, list[int], list[int]]]:
    """Yield the parts of two lists in turn, with whether they lie outside the stretches."""
    a = b = 0
    for was, now in stretches:
        yield True, olds[a : was.start], news[b : now.start]
        yield False, olds[was], news[now]
        a, b = was.stop, now.stop
    yield True, olds[a:], news[b:]


class _Features:
    """What one node is compared by."""

    def __init__(self, side: Outline, at: int, has_rivals: bool) -> None:
        rows = side.subtree(at)
        self.kind, self.name = side.kind(at), side.name(at)
        self.values = Counter(row for row in zip(side.shapes[rows], side.values[rows]) if row[1].strip())
        self.size = self.values.total()
        self.has_attributes = any(side.kind(row) == ATTRIBUTE for row in side.in_tag(at))
        self.id = side.ids(at)
        self.words = frozenset(words(texts(side, at)) if has_rivals else ())


class _Matcher:
    def __init__(self, old: Outline, olds: list[int], new: Outline, news: list[int]) -> None:
        self._old, self._olds, self._new, self._news = old, olds, new, news
        self._old_names = Counter(map(old.shapes.__getitem__, olds))
        self._new_names = Counter(map(new.shapes.__getitem__, news))
        self._moved: tuple[dict[int, int], dict[int, int]] = {}, {}  # on each side, a node's twin

    def pairs(self, olds: list[int], news: list[int]) -> Pairs:
        """Pair some of the siblings, none of which is blank."""
        if len(olds) == len(news) == 1 and self._is_sole(olds[0], news[0]):
            return [(olds[0], news[0])]
        was, now = list(map(self._old.fingerprint, olds)), list(map(self._new.fingerprint, news))
        stretches = _stretches(was, now)
        gone = {print_: at for part, _ in stretches for print_, at in zip(was[part], olds[part])}
        come = {print_: at for _, part in stretches for print_, at in zip(now[part], news[part])}
        if twins := gone.keys() & come.keys():
            in_old = Counter(map(self._old.fingerprint, self._olds))
            in_new = Counter(map(self._new.fingerprint, self._news))
            for print_ in twins:
                if in_old[print_] == in_new[print_] == 1:
                    self._moved[0][gone[print_]], self._moved[1][come[print_]] = come[print_], gone[print_]
        found: Pairs = []
        for is_equal, left, right in _split(olds, news, stretches):
            found += zip(left, right) if is_equal else self._similar(left, right)
        return found

    def _similar(self, olds: list[int], news: list[int]) -> Pairs:
        if len(olds) * len(news) <= _COMPARED_PAIRS:
            return self._best(olds, news)
        heads = [_head(self._old, at) for at in olds], [_head(self._new, at) for at in news]
        found: Pairs = []
        for is_equal, left, right in _split(olds, news, _stretches(*heads)):
            if is_equal or (len(left) == len(right) and len(left) ** 2 > _COMPARED_PAIRS):
                found += [pair for was, now in zip(left, right) for pair in self._best([was], [now])]
            elif len(left) * len(right) <= _COMPARED_PAIRS * 16:
                found += self._best(left, right)
        return found

    def _best(self, olds: list[int], news: list[int]) -> Pairs:
        """Return the pairs, in order, whose likenesses have the greatest sum."""
        if not olds or not news:
            return []
        has_rivals = len(olds) + len(news) > 2
        if not has_rivals and self._is_sole(olds[0], news[0]):  # which spares reading them
            return [(olds[0], news[0])]
        theirs = [_Features(self._new, at, has_rivals) for at in news]
        totals = [[0.0] * (len(news) + 1)]
        for was in olds:
            ours, above, row = _Features(self._old, was, has_rivals), totals[-1], [0.0]
            for j, now in enumerate(news):
                likeness = self._likeness(was, ours, now, theirs[j])
                row.append(max(row[j], above[j + 1], above[j] + likeness))
            totals.append(row)
        found, i, j = [], len(olds), len(news)
        while i and j:
            if totals[i][j] == totals[i - 1][j]:
                i -= 1
            elif totals[i][j] == totals[i][j - 1]:
                j -= 1
            else:
                i, j = i - 1, j - 1
                found.append((olds[i], news[j]))
        return found[::-1]

    def _is_sole(self, was: int, now: int) -> bool:
        """Say whether each is the only sibling with their name, and no id tells them apart."""
        shape = self._old.shapes[was]
        is_only = shape == self._new.shapes[now] and self._old_names[shape] == self._new_names[shape] == 1
        return is_only and self._old.ids(was) == self._new.ids(now)

    def _likeness(self, was: int, old: _Features, now: int, new: _Features) -> float:
        """Return how surely two nodes are one, or 0 if they are not."""
        if old.kind != new.kind or (old.kind == PI and old.name != new.name):
            return 0
        if old.kind != ELEMENT:
            return _SLIGHT * (2 if old.values == new.values else 1)
        if self._old.summary.depths[self._old.paths[was]] == 1:
            return 4
        shared = (old.values & new.values).total()
        share = 2 * shared / (old.size + new.size) if old.size + new.size else 1
        if old.id and old.id == new.id:
            return 2 + share + (old.name == new.name)
        if max(old.size, new.size) > 1 and (
            self._moved[0].get(was, now) != now or self._moved[1].get(now, was) != was
        ):
            return 0
        if old.id and new.id and not 0 < shared == old.size - 1 == new.size - 1:
            return 0
        shape, other = self._old.shapes[was], self._new.shapes[now]
        if shape != other:
            return share / 2 if share >= _ALIKE else 0
        if self._old_names[shape] == self._new_names[shape] == 1:
            return 1 + share
        is_other_record = not shared and old.has_attributes and new.has_attributes and old.size > 1
        # An edited paragraph shares no value with its old self. Squaring discounts common words.
        wording = (2 * len(old.words & new.words) / (len(old.words) + len(new.words) or 1)) ** 2
        return 0 if is_other_record else _ALIKE / 4 + share + _WORDING * wording * (1 - share)


def _head(side: Outline, at: int) -> int:
    """Hash a node's name and its first value, which in a list of records is mostly the key."""
    rows = side.subtree(at)
    first = next((side.values[row] for row in range(at, rows.stop) if side.values[row].strip()), "")
    return hash((side.shapes[at], first))
