"""Translates XPath's regular expressions into those of the `regex` package.

The dialects look alike but differ in what `\\w`, `\\s`, `.` and `$` match, and in what they refuse. So the
pattern is parsed in full, and written out again with every literal escaped and every class spelled out.
"""

from __future__ import annotations

import decimal
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Final

from ...errors import LimitError, QueryError
from ..values.digits import EXACT
from ..values.lexical import NAME_CHARACTER, NAME_START, WHITESPACE

MAX_UNROLLED: Final = 10_000
"""The engine writes out a repeat's minimum count when it compiles, so `(a{999}){999}` must be refused."""

_QUICK_STEPS: Final = 20_000_000  # a small part of a second
_MAX_DEPTH: Final = 50
_MAX_COUNT: Final = 2**31 - 1
_SINGLE_ESCAPES: Final = {"n": "\n", "r": "\r", "t": "\t"} | {c: c for c in "\\|.?*+(){}-[]^$"}
_CLASS_ESCAPES: Final = {
    "s": r"[ \t\r\n]",
    "d": r"\p{Nd}",
    "w": r"[\p{L}\p{M}\p{N}\p{S}]",
    "i": f"[{NAME_START}:]",
    "c": f"[{NAME_CHARACTER}:]",
}
_CATEGORY: Final = re.compile("L[ultmo]?|M[nce]?|N[dlo]?|P[cdseifo]?|Z[slp]?|S[mcko]?|C[cfon]?")
_QUANTITY: Final = re.compile(r"[?*+]|\{([0-9]+)(,([0-9]*))?\}")


@dataclass(frozen=True, slots=True)
class Translation:
    """An XPath regular expression in the syntax of the `regex` package.

    `parents` gives each group's enclosing group, with 0 for the whole pattern.

    A character repeated more than `MAX_UNROLLED` times is translated as never matching, which is right for
    any text shorter than `valid_below`. A search of a text shorter than `quick_below` cannot take long.
    """

    source: str
    parents: tuple[int, ...]
    valid_below: int
    quick_below: int


def translate(pattern: str, flags: str, respell: Callable[[str], str] | None = None) -> Translation:
    """Check an XPath regular expression, and translate it.

    `respell` is given each part that matches one character, as a whole pattern, and gives its stand-in.
    """
    if unknown := set(flags) - set("smixq"):
        raise QueryError("FORX0001", f'the flag "{min(unknown)}" is not one of s, m, i, x and q')
    prefix = "(?V1i-f)" if "i" in flags else "(?V1)"
    spell = (lambda source: respell(prefix + source)) if respell else str
    is_spaced = "x" in flags and "q" not in flags
    parser = _Parser(_without_whitespace(pattern) if is_spaced else pattern, flags, spell)
    if "q" in flags:
        source = "".join(map(spell, map(_literal, pattern)))
    else:
        source, _ = parser.alternatives(0, 0)
        if parser.peek():
            raise parser.error("there is no ( for this )")
    # From each start, a search may try each length of each repeat, with each choice among the alternatives.
    steps = _QUICK_STEPS / (min(parser.choices, _QUICK_STEPS) * (len(pattern) + 1))
    quick_below = min(int(steps ** (1 / (parser.repeats + 1))), parser.valid_below) if steps >= 1 else 0
    return Translation(
        source if respell else prefix + source, tuple(parser.parents), parser.valid_below, quick_below
    )


def _literal(character: str) -> str:
    return character if character.isalnum() else f"\\U{ord(character):08x}"


def _without_whitespace(pattern: str) -> str:
    """The x flag: whitespace counts only inside a character class."""
    kept = []
    depth, escaped = 0, False
    for character in pattern:
        if depth or character not in WHITESPACE:
            kept.append(character)
            if not escaped:
                depth += (character == "[") - (character == "]")
            escaped = character == "\\" and not escaped
    return "".join(kept)


def _block(name: str) -> str | None:
    """The class of a Unicode block, under its XML Schema name."""
    with decimal.localcontext(EXACT):  # its import rounds decimals, which the caller's context may forbid
        from elementpath.regex import unicode_block

    try:
        ranges = unicode_block(name).codepoints
    except KeyError:
        return None
    spans = ((span, span + 1) if isinstance(span, int) else span for span in ranges)
    return "[" + "".join(f"\\U{first:08x}-\\U{end - 1:08x}" for first, end in spans) + "]"


class _Parser:
    """Recursive descent. The methods that give a size give the number of atoms after unrolling.

    `repeats` and `choices` bound the backtracking. A repeated group or a back-reference has no such bound.
    """

    def __init__(self, pattern: str, flags: str, spell: Callable[[str], str]) -> None:
        self.spell = spell
        self.repeats = 0
        self.choices = 1
        self.pattern = pattern
        self.flags = flags
        self.place = 0
        self.parents = [0]
        self.closed: set[int] = set()
        self.valid_below = _MAX_COUNT

    def error(self, problem: str) -> QueryError:
        return QueryError("FORX0002", f'in the regular expression "{self.pattern}", {problem}')

    def peek(self, count: int = 1) -> str:
        return self.pattern[self.place : self.place + count]

    def take(self, text: str) -> bool:
        found = self.pattern.startswith(text, self.place)
        self.place += len(text) if found else 0
        return found

    def next(self) -> str:
        if not (character := self.peek()):
            raise self.error("the end comes too early")
        self.place += 1
        return character

    def alternatives(self, group: int, depth: int) -> tuple[str, int]:
        _check_depth(depth)
        parts, total = [], 0
        while self.peek() not in ("", ")"):
            source, size = ("|", 0) if self.take("|") else self.piece(group, depth)
            parts.append(source)
            total += size
            if total > MAX_UNROLLED + len(self.pattern):
                raise LimitError(f"a regular expression may spell out at most {MAX_UNROLLED:,} repeats")
        self.choices *= parts.count("|") + 1
        return "".join(parts), total

    def piece(self, group: int, depth: int) -> tuple[str, int]:
        one_character = self.peek() not in "(^$" and not self.at_reference()
        source, size = self.group(group, depth) if self.take("(") else (self.atom(), 1)
        source = self.spell(source) if one_character else source
        quantity = _QUANTITY.match(self.pattern, self.place)
        if quantity is None:
            return source, size
        if quantity[0] == "?":
            self.choices *= 2
        elif not one_character:
            self.choices *= _QUICK_STEPS
        elif not quantity[1] or quantity[2]:
            self.repeats += 1
        self.place = quantity.end()
        lazy = "?" if self.take("?") else ""
        if not quantity[1]:
            return source + quantity[0] + lazy, size * (2 if quantity[0] == "+" else 1)
        least = _count(quantity[1])
        most = _count(quantity[3] or "9" * 10) if quantity[2] else least
        self.choices *= max(least, 1)  # steps rather than choices, but they count alike
        if most < least:
            raise self.error(f"{quantity[0]} has its bounds in the wrong order")
        if one_character and least > MAX_UNROLLED:
            self.valid_below = min(self.valid_below, least)
            return "(?!)", 1
        return f"{source}{{{least},{most if most < _MAX_COUNT else ''}}}{lazy}", size * (
            least + (most > least)
        )

    def group(self, parent: int, depth: int) -> tuple[str, int]:
        capturing = not self.take("?:")
        number = len(self.parents) if capturing else parent
        if capturing:
            self.parents.append(parent)
        source, size = self.alternatives(number, depth + 1)
        if not self.take(")"):
            raise self.error("a ( is not closed")
        if capturing:
            self.closed.add(number)
        return f"({'' if capturing else '?:'}{source})", size + 1

    def at_reference(self) -> bool:
        return re.fullmatch(r"\\[1-9]", self.peek(2)) is not None

    def atom(self) -> str:
        if self.at_reference():
            return self.reference()
        character = self.next()
        if character == ".":
            return "(?s:.)" if "s" in self.flags else r"[^\n\r]"
        if character == "^":
            return r"(?:\A|(?<=\n)(?!\Z))" if "m" in self.flags else r"(?:\A)"
        if character == "$":
            return r"(?:(?=\n)|(?<!\n)\Z)" if "m" in self.flags else r"(?:\Z)"
        if character == "[":
            return self.character_class(0)
        if character in "?*+{}]":
            raise self.error(
                f"{character} at position {self.place} needs a backslash, or something to repeat"
            )
        member = self.escape() if character == "\\" else character
        return _literal(member) if len(member) == 1 else f"(?-i:{member})"

    def reference(self) -> str:
        self.take("\\")
        self.choices *= _QUICK_STEPS
        number = int(self.next())
        while (
            self.peek().isascii()
            and self.peek().isdigit()
            and number * 10 + int(self.peek()) < len(self.parents)
        ):
            number = number * 10 + int(self.next())
        if number not in self.closed:
            raise self.error(f"\\{number} refers to no group that has ended")
        return f"(?({number})\\g<{number}>)"  # a group that took no part matches the empty string

    def escape(self) -> str:
        """After a backslash: one character, or a class in the engine's syntax, which is longer."""
        letter = self.next()
        if letter in _SINGLE_ESCAPES:
            return _SINGLE_ESCAPES[letter]
        members = None
        if letter in "pP":
            name, closed, _ = self.pattern[self.place + 1 :].partition("}")
            if not self.take("{") or not closed:
                raise self.error(f"\\{letter} needs a name in braces")
            self.place += len(name) + 1
            if _CATEGORY.fullmatch(name):
                members = f"\\p{{{name}}}"
            elif re.fullmatch("Is[-a-zA-Z0-9]+", name):
                members = _block(name[2:])
            if members is None:
                raise self.error(f"{name} is no Unicode category or block")
        elif not letter.isascii() or (members := _CLASS_ESCAPES.get(letter.lower())) is None:
            raise self.error(f"\\{letter} is not an escape")
        return f"[^{members}]" if letter.isupper() else members

    def character_class(self, depth: int) -> str:
        """After a `[`. The result matches one character."""
        _check_depth(depth)
        negated = self.take("^")
        characters, classes = "", ""
        while self.peek() != "]" and self.peek(2) != "-[":
            first = self.member()
            if len(first) > 1:
                classes += first
            elif self.peek() == "-" and self.peek(2) not in ("-]", "-[") and self.peek(3) != "--[":
                self.take("-")
                last = self.member()
                if len(last) > 1 or last < first:
                    raise self.error("a range must go up from one character to another")
                characters += f"{_literal(first)}-{_literal(last)}"
            else:
                characters += _literal(first)
        if not (characters or classes):
            raise self.error("a character class is empty")
        if classes and "i" in self.flags:  # the flag applies to characters and ranges, but not to \p{Lu}
            source = f"(?:(?-i:[{classes}])|[{characters}])" if characters else f"(?-i:[{classes}])"
            source = f"(?:(?!{source})(?s:.))" if negated else source
        else:
            source = f"[{'^' if negated else ''}{characters}{classes}]"
        if self.take("-["):
            source = f"(?:(?!{self.character_class(depth + 1)}){source})"
        if not self.take("]"):
            raise self.error("a subtraction must come last in its character class")
        return source

    def member(self) -> str:
        character = self.next()
        if character == "[":
            raise self.error("[ needs a backslash inside a character class")
        return self.escape() if character == "\\" else character


def _count(digits: str) -> int:
    return min(int(digits.lstrip("0")[:11] or "0"), _MAX_COUNT)


def _check_depth(depth: int) -> None:
    if depth > _MAX_DEPTH:
        raise LimitError(f"a regular expression may nest at most {_MAX_DEPTH} deep")
