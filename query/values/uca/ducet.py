"""Unicode's default order: pyuca gives the collation elements, and the parameters make keys of them.

A text is cut into *units*: a character or a contraction, with the marks that follow it. Nothing in the
algorithm looks across two units, so the weights of each are worked out once, and a key joins them by level.
"""

from __future__ import annotations

import unicodedata
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import accumulate
from operator import itemgetter
from typing import Any, Final

import regex

from ..deadline import SLICE, sliced
from .parameters import GROUPS, Parameters

VERSION: Final = "10.0"

_BASE: Final = 0x10000  # added to a weight, which makes it a character that is no surrogate
_HIGHEST: Final = 0xFFFF
_COMMON: Final = 0x20, 0x02  # the secondary and tertiary weights of a plain small letter
_UPPER: Final = frozenset({*range(0x08, 0x0D), 0x0E, 0x11, 0x12, 0x1D})  # tertiary weights
_HAN: Final = range(0xFB40, 0xFBC0)  # the first of an ideograph's two implicit primary weights
_IGNORING: Final = ("shifted", "blanked")
_MARKS: Final = r"\P{ccc=0}{0,30}"  # the bound of Unicode's stream-safe text


class _Table:
    """pyuca's table, with what else the parameters need to know of it."""

    def __init__(self) -> None:
        from pyuca.collator import Collator_10_0_0  # type: ignore[import-untyped]

        self._collator = Collator_10_0_0()
        letters: dict[int, str] = {}
        contractions = []
        for text, elements in _entries("", self._collator.table.root):
            if len(text) > 1:
                contractions.append(text)
            elif len(elements) == 1 and not unicodedata.decomposition(text):
                letters.setdefault(elements[0][0], text)
        self._letters = sorted(letters.items())
        firsts, seconds = (regex.escape("".join({text[at] for text in contractions})) for at in (0, 1))
        longest_first = "|".join(map(regex.escape, sorted(contractions, key=len, reverse=True)))
        self.unit = f"(?:(?=[{firsts}][{seconds}])(?:{longest_first})|.){_MARKS}"
        self.zero = self.elements("0")[0][0]
        # Where each of the `GROUPS` ends.
        self.limits = [self.elements(first)[0][0] + after for first, after in zip(" `¤09", (1, 0, 0, 0, 1))]

    def letter(self, primary: int) -> str:
        """Return a character of the script that a primary weight belongs to."""
        return "一" if primary in _HAN else self._letters[bisect_left(self._letters, (primary + 1,)) - 1][1]

    def elements(self, unit: str) -> list[list[int]]:
        return self._collator.collation_elements(unicodedata.normalize("NFD", unit))  # type: ignore[no-any-return]


def _entries(prefix: str, node: Any) -> Iterator[tuple[str, list[list[int]]]]:
    for code, child in node.children.items():
        if child.value:
            yield prefix + chr(code), child.value
        if child.children:
            yield from _entries(prefix + chr(code), child)


def _by_level(weights: list[tuple[str, ...]]) -> list[str]:
    """Join the weights of some units on each level."""
    if len(weights) <= SLICE:
        return list(map("".join, zip(*weights)))
    return ["".join(map(itemgetter(level), sliced(weights))) for level in range(len(weights[0]))]


_table: Final = cache(_Table)


class DefaultCollator:
    def __init__(self, given: Parameters) -> None:
        self._given = given
        self._table = table = _table()
        self._units = regex.compile(r"\d+|" * given.numeric + table.unit, regex.DOTALL).findall
        self._first_regular = table.limits[given.max_variable] if given.alternate in _IGNORING else 0
        order = [*(group for group in GROUPS if group not in given.reorder), *given.reorder]
        self._order = order if "Zzzz" in order else [*order, "Zzzz"]
        self._weights = lru_cache(maxsize=1 << 14)(self._weigh)

    def key(self, text: str) -> str:
        levels = self._levels(text)
        if self._given.backwards:
            levels[1] = levels[1][::-1]
        return "\0".join(levels)

    def matches(self, text: str, part: str) -> Iterator[tuple[int, int]]:
        """See `Rules`. A match is made of whole units, so `a` is not found in `â` if accents count."""
        units = self._cut(text)
        offsets = [0, *accumulate(map(len, units))]
        counted = [at for at, unit in enumerate(sliced(units)) if any(self._weights(unit))]
        weights = [self._weights(units[at]) for at in counted]
        wanted = self._levels(part)
        level = next(at for at, one in enumerate(wanted) if one)  # the strongest that the part has
        starts = [0, *accumulate(len(unit[level]) for unit in weights)]
        searched, found = "".join([unit[level] for unit in weights]), -1
        while (found := searched.find(wanted[level], found + 1)) >= 0:
            # Units that are empty on that level may stand at either end, and count on a weaker one.
            end = found + len(wanted[level])
            for first in reversed(range(bisect_left(starts, found), bisect_right(starts, found))):
                lasts = range(bisect_left(starts, end), bisect_right(starts, end))
                fitting = (last for last in lasts if _by_level(weights[first:last]) == wanted)
                if (last := next(fitting, None)) is not None:
                    yield offsets[counted[first]], offsets[counted[last - 1] + 1]
                    break

    def _levels(self, text: str) -> list[str]:
        return _by_level(list(map(self._weights, sliced(self._cut(text) or ("",)))))

    def _cut(self, text: str) -> list[str] | str:
        return text if text.isascii() and not self._given.numeric else self._units(text)

    def _weigh(self, unit: str) -> tuple[str, ...]:
        """Return a unit's weights by level: primary, secondary, case, tertiary, quaternary, identical."""
        given = self._given
        primaries, secondaries, cases, tertiaries, quaternaries = levels = [list[int]() for _ in range(5)]
        is_number = given.numeric and unit.isdecimal()
        follows_variable = False
        elements = [[self._table.zero, *_COMMON]] if is_number else self._table.elements(unit)
        for primary, secondary, tertiary in elements:
            follows_variable = primary < self._first_regular if primary else follows_variable
            if follows_variable:
                quaternaries += [primary] * bool(primary)
                continue
            if primary:  # the second half of an implicit weight has no secondary, and is in no script
                primaries += (self._rank(primary), primary) if given.reorder and secondary else (primary,)
            if secondary:
                secondaries.append(secondary)
            if tertiary:
                case = (tertiary in _UPPER) != (given.case_first == "upper")
                cases += [case] * bool(primary or given.strength > 1)
                tertiaries.append(tertiary + 0x100 * (case and bool(given.case_first)))
                quaternaries.append(_HIGHEST)
        if is_number:
            digits = [*map(int, "".join(str(int(digit)) for digit in unit).lstrip("0"))]
            primaries += (*divmod(len(digits), _HIGHEST), *digits)
        strength = given.strength
        has_fourth = strength > 3 and given.alternate == "shifted"
        counts = True, strength > 1, given.case_level, strength > 2, has_fourth
        weights = ("".join([chr(_BASE + w) for w in level if kept]) for level, kept in zip(levels, counts))
        return *weights, unicodedata.normalize("NFD", unit) if strength == 5 else ""

    def _rank(self, primary: int) -> int:
        """Return the place, after reordering, of the group or the script that a weight belongs to."""
        if (group := bisect_right(self._table.limits, primary)) < len(GROUPS):
            return self._order.index(GROUPS[group])
        letter = self._table.letter(primary)
        for rank, code in enumerate(self._order):
            script = r"\p{Hira}\p{Kana}" if code in ("Hira", "Kana", "Hrkt") else rf"\p{{Script={code}}}"
            if code not in GROUPS and regex.match(f"[{script}]", letter):
                return rank
        return self._order.index("Zzzz")
