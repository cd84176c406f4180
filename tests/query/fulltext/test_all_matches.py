"""Lazy matching agrees with the specification's AllMatches, written out eagerly, on small random cases."""

from itertools import combinations, count, pairwise, product
from random import Random
from typing import NamedTuple

import pytest

from support.sampling import quick


class Found(NamedTuple):
    first: int
    last: int
    place: int
    is_contiguous: bool = True


class TooMany(Exception):
    pass


def cover(spans):
    return {at for span in spans for at in range(span.first, span.last + 1)}


def conjunction(left, right):
    if len(left) * len(right) > 3000:
        raise TooMany
    return [(a + c, b + d) for (a, b), (c, d) in product(left, right)]


def negation(matches):
    found = [((), ())]
    for includes, excludes in matches:
        found = conjunction(found, [((), (s,)) for s in includes] + [((s,), ()) for s in excludes])
    return found


def at_least(matches, times):
    return [(sum((m[0] for m in some), ()), ()) for some in combinations(matches, times)]


def joined(spans):
    if not spans:
        return ()
    first, last = min(s.first for s in spans), max(s.last for s in spans)
    is_contiguous = all(s.is_contiguous for s in spans) and len(cover(spans)) == last - first + 1
    return (Found(first, last, min(s.place for s in spans), is_contiguous),)


class Case:
    """A random text, and random selections with their matches in it, each as includes and excludes."""

    def __init__(self, random):
        self.random, self.places = random, count()
        self.words = random.choices("abc", k=random.randint(1, 8))
        ends = [random.random() < 0.3 for _ in self.words]
        self.text = " ".join(word + "." * end for word, end in zip(self.words, ends))
        self.units = {"words": range(len(ends)), "sentences": [sum(ends[:at]) for at in range(len(ends))]}

    def phrase(self):
        terms, place = self.random.choices("abc", k=self.random.choice([1, 1, 2])), next(self.places)
        starts = [at for at in range(len(self.words)) if self.words[at : at + len(terms)] == terms]
        return f'"{" ".join(terms)}"', [((Found(at, at + len(terms) - 1, place),), ()) for at in starts]

    def selection(self, depth, may_exclude=True):
        kinds = ["phrase", "ftand", "ftand", "ftor", "not in", "filter", "filter", "at least"]
        kind = self.random.choice(kinds + ["ftnot", "ftnot", "from"] * may_exclude) if depth else "phrase"
        if kind == "phrase":
            return self.phrase()
        if kind in ("at least", "from"):
            (text, matches), least = self.phrase(), self.random.randint(1, 2)
            if kind == "at least":
                return f"({text} occurs at least {least} times)", at_least(matches, least)
            found = conjunction(at_least(matches, least), negation(at_least(matches, 3)))
            return f"({text} occurs from {least} to 2 times)", found
        if kind == "filter":
            return self.filtered(*self.selection(depth - 1, may_exclude))
        may_exclude = may_exclude and kind in ("ftand", "ftor")
        left, ours = self.selection(depth - 1, may_exclude)
        if kind == "ftnot":
            return f"(ftnot {left})", negation(ours)
        right, theirs = self.selection(depth - 1, may_exclude)
        if kind == "not in":
            found = [m for m in ours if not any(cover(m[0]) <= cover(other[0]) for other in theirs)]
        else:
            found = conjunction(ours, theirs) if kind == "ftand" else ours + theirs
        return f"({left} {kind} {right})", found

    def filtered(self, text, matches):
        name, size = self.random.choice(list(self.units)), self.random.randint(0, 4)
        unit, sentence = self.units[name], self.units["sentences"]

        def gap(a, b):
            a, b = sorted((a, b))
            return unit[b.first] - unit[a.last] - 1

        def in_order(a, b):
            return (a.first <= b.first and a.place <= b.place) or (a.first >= b.first and a.place >= b.place)

        def together(a, b):
            return len({sentence[a.first], sentence[a.last], sentence[b.first], sentence[b.last]}) == 1

        def pairs(test, least=0):
            return [
                (ins, tuple(e for e in outs if all(test(i, e) for i in ins)))
                for ins, outs in matches
                if len(ins) >= least and all(test(a, b) for a, b in combinations(ins, 2))
            ]

        def distant(fits):
            return [
                (joined(ins), tuple(e for e in outs if any(fits(gap(i, e)) for i in ins)))
                for ins, outs in matches
                if all(fits(gap(a, b)) for a, b in pairwise(sorted(ins)))
            ]

        whole = set(range(len(self.words)))
        options = {
            "ordered": lambda: pairs(in_order),
            "different sentence": lambda: pairs(lambda a, b: not together(a, b), 2),
            "same sentence": lambda: [
                (ins, tuple(e for e in outs if together(e, e)))
                for ins, outs in pairs(together)
                if all(together(i, i) for i in ins)
            ],
            f"window {size} {name}": lambda: [
                (joined(ins), tuple(e for e in outs if at <= unit[e.first] and unit[e.last] < at + size))
                for ins, outs in matches
                if ins
                for at in range(unit[max(cover(ins))] - size + 1, unit[min(cover(ins))] + 1)
            ],
            f"distance at most {size} {name}": lambda: distant(lambda d: d <= size),
            f"distance at least {size} {name}": lambda: distant(lambda d: d >= size),
            f"distance exactly {size} {name}": lambda: distant(lambda d: d == size),
            "at start": lambda: [m for m in matches if 0 in cover(m[0])],
            "at end": lambda: [m for m in matches if max(whole) in cover(m[0])],
            "entire content": lambda: [
                m for m in matches if cover(s for s in m[0] if s.is_contiguous) == whole
            ],
        }
        rule = self.random.choice(list(options))
        return f"({text} {rule})", options[rule]()


@pytest.mark.parametrize("seed", quick(range(20), 1))
def test_a_selection_holds_if_some_match_of_it_excludes_nothing(db, seed):
    random, answers = Random(seed), set()
    for _ in range(700):
        case = Case(random)
        try:
            selection, matches = case.filtered(*case.selection(random.randint(1, 3)))
        except TooMany:
            continue
        query = f'"{case.text}" contains text {selection}'
        answers.add(expected := any(not excludes for _, excludes in matches))
        assert db.query(query).one() is expected, query
    assert answers == {True, False}
