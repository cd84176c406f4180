"""fn:format-integer, and the numbering that the other format functions share. Words are in English."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import Final

from ...errors import QueryError
from ..values import Item, cast
from ..values.digits import integer_text
from .registry import builtin

_SMALL: Final = (
    *("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten", "eleven"),
    *("twelve", "thirteen", "fourteen", "fifteen", "sixteen", "seventeen", "eighteen", "nineteen"),
)
_TENS: Final = ("twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety")
_SCALES: Final = (
    (10**18, "quintillion"),
    (10**15, "quadrillion"),
    (10**12, "trillion"),
    (10**9, "billion"),
    (10**6, "million"),
    (1000, "thousand"),
    (100, "hundred"),
)
_ORDINALS: Final = {
    "one": "first",
    "two": "second",
    "three": "third",
    "five": "fifth",
    "eight": "eighth",
    "nine": "ninth",
    "twelve": "twelfth",
}
_ROMAN: Final = tuple(
    zip(
        (1000, 900, 500, 400, 100, 90, 50, 40, 10, 9, 5, 4, 1),
        re.split(" ", "m cm d cd c xc l xl x ix v iv i"),
    )
)
# By first letter: the alphabets that count a, b, ..., z, aa, and the symbols that stop at twenty.
_ALPHABETS: Final = {
    alphabet[0]: alphabet
    for lower in ("abcdefghijklmnopqrstuvwxyz", "αβγδεζηθικλμνξοπρστυφχψω")
    for alphabet in (lower, lower.upper())
}
_SYMBOL_SERIES: Final = ("①", "⑴", "⒈")


@dataclass(frozen=True, slots=True)
class Grouping:
    """Separators by how many digits lie beyond them, counting away from the decimal point."""

    separators: dict[int, str]
    interval: int = 0

    @classmethod
    def of(cls, separators: dict[int, str], digits: int) -> Grouping:
        """Separators that are alike and evenly spaced across a picture's digits repeat without end."""
        step = min(separators, default=0)
        regular = step and len(set(separators.values())) == 1
        if regular and set(separators) == set(range(step, max(digits, max(separators) + 1), step)):
            return cls(separators, step)
        return cls(separators)

    def apply(self, digits: str) -> str:
        """Group digits, counting from the right."""
        if not self.separators:
            return digits
        pieces = []
        for place, digit in enumerate(reversed(digits)):
            if place and (not self.interval or place % self.interval == 0):
                pieces.append(self.separators.get(self.interval or place, ""))
            pieces.append(digit)
        return "".join(reversed(pieces))


@dataclass(frozen=True, slots=True)
class DigitPattern:
    """A picture such as `#,##0`."""

    zero: str
    mandatory: int
    optional: int
    grouping: Grouping

    def write(self, digits: str) -> str:
        return self.grouping.apply(in_family(digits.zfill(self.mandatory), self.zero))


def in_family(digits: str, zero: str) -> str:
    """ASCII digits in the script that has this zero."""
    return digits if zero == "0" else digits.translate({48 + n: ord(zero) + n for n in range(10)})


@lru_cache(maxsize=256)
def digit_pattern(token: str, code: str) -> DigitPattern | None:
    """None if the token has no digit. A malformed one raises an error with this code."""
    zeros = {chr(ord(c) - unicodedata.decimal(c)) for c in token if c.isdecimal()}
    if not zeros:
        return None
    shape = "".join("0" if c.isdecimal() else c if c == "#" else "?" if c.isalnum() else "," for c in token)
    if len(zeros) > 1 or not re.fullmatch("(?:#,?)*(?:0,?)*0", shape):
        raise QueryError(code, f'"{token}" is not a pattern of digits such as "#,##0"')
    signs = len(shape) - shape.count(",")
    separators = {len(shape[at:].replace(",", "")): token[at] for at, c in enumerate(shape) if c == ","}
    return DigitPattern(zeros.pop(), shape.count("0"), shape.count("#"), Grouping.of(separators, signs))


def ordinal_suffix(number: int) -> str:
    return "th" if number % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}.get(number % 10, "th")


def _cardinal(number: int) -> str:
    if number < 20:
        return _SMALL[number]
    if number < 100:
        return _TENS[number // 10 - 2] + (f"-{_SMALL[number % 10]}" if number % 10 else "")
    scale, word = next(pair for pair in _SCALES if number >= pair[0])
    count, rest = divmod(number, scale)
    text = f"{_cardinal(count)} {word}"
    return f"{text} {'and ' if rest < 100 else ''}{_cardinal(rest)}" if rest else text


def _words(number: int, token: str, ordinal: bool) -> str:
    text = _cardinal(number)
    if ordinal:
        last = re.split("[ -]", text)[-1]
        text = text.removesuffix(last) + _ORDINALS.get(last, re.sub("y$", "ie", last) + "th")
    return text if token == "w" else text.upper() if token == "W" else text.title().replace(" And ", " and ")


def spell(number: int, token: str, ordinal: bool) -> str | None:
    """A number that is not negative in words, letters or numerals, if the token names a way that has it."""
    if token in ("w", "W", "Ww") and number < 10**21:
        return _words(number, token, ordinal)
    text = ""
    if token in ("i", "I") and 0 < number < 4000:
        for worth, numeral in _ROMAN:
            count, number = divmod(number, worth)
            text += numeral * count
        return text if token == "i" else text.upper()
    if token in _SYMBOL_SERIES and 0 < number <= 20:
        return chr(ord(token) + number - 1)
    if alphabet := _ALPHABETS.get(token):
        while number:
            number, index = divmod(number - 1, len(alphabet))
            text = alphabet[index] + text
    return text or None


@builtin("format-integer(integer?, string, [string?]) as string")
def format_integer(value: int | None, picture: str, _language: str | None = None) -> str:
    token, _, modifier = picture.rpartition(";") if ";" in picture else (picture, "", "")
    if not token or not re.fullmatch(r"(?:[co](?:\(.+\))?)?[at]?", modifier):
        raise QueryError("FODF1310", f'"{picture}" is not a picture for an integer, such as "001" or "w;o"')
    pattern = digit_pattern(token, "FODF1310")
    if value is None:
        return ""
    number, ordinal = abs(value), modifier.startswith("o")
    text = spell(number, token, ordinal)
    if text is None:
        text = pattern.write(integer_text(number)) if pattern else integer_text(number)
        text += ordinal_suffix(number) if ordinal else ""
    return "-" + text if value < 0 else text


@builtin("default-language() as language")
def default_language() -> Item:
    return cast("en", "language")
