"""Words: how text is cut into them, and the key by which each is compared and indexed.

A word is a run of letters and digits, with their marks. In a script that is written without spaces, each
character is a word, so any part of a text can be found as a phrase and no dictionary is needed.

A word's key is its *bare* form, without case or diacritics. If it has diacritics, U+0001 and its lower-case
form follow. So sorted keys keep a word's spellings together, and still tell them apart.
"""

from __future__ import annotations

import re
from functools import cache, lru_cache
from itertools import chain, groupby
from typing import Final
from unicodedata import category, normalize, unidata_version

EDITION: Final = unidata_version  # a later Unicode has more letters, and so may cut a text otherwise
SPELT: Final = "\x01"

_UNSPACED: Final = (
    "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u1950-\u19df\u1a20-\u1aaf"  # Thai, Lao, Myanmar, Khmer, Tai
    "\u3005-\u312f\u31a0-\u31ff\uff66-\uff9f\U0001b000-\U0001b16f"  # kana and Bopomofo
    "\u3400-\ua4cf\uf900-\ufaff\U00020000-\U0003ffff"  # Han and Yi
)
_INVISIBLE: Final = "\xad\u200c\u200d\u2060\ufe00-\ufe0f\U000e0100-\U000e01ef"  # such as the soft hyphen
# Latin, Greek and Cyrillic accents, and Hebrew and Arabic points. Other scripts' marks are vowels or letters.
_DIACRITICS: Final = "\u0300-\u036f\u0591-\u05c7\u064b-\u065f\u0670\u1ab0-\u1aff\u1dc0-\u1dff"
_STROKES: Final = str.maketrans("łŁøØđĐħĦŧŦı", "lLoOdDhHtTi")
_ASCII_KEYS: Final = "".join(char.lower() if char.isalnum() else " " for char in map(chr, range(128)))


def pattern(text: str) -> re.Pattern[str]:
    """Return a pattern that matches each word of a text."""
    return re.compile("[0-9A-Za-z]+") if text.isascii() else _any_word()


@cache
def _any_word() -> re.Pattern[str]:
    marks = "\uff9e\uff9f" + _INVISIBLE
    for is_mark, codes in groupby(range(0x300, 0x1F000), lambda code: category(chr(code))[0] == "M"):
        if is_mark:
            run = list(codes)
            marks += f"{run[0]:c}-{run[-1]:c}"
    letter = rf"[^\W_{_UNSPACED}]"
    return re.compile(rf"{letter}+(?:[{marks}]+{letter}*)*|[^\W_][{marks}]*")


def is_unspaced(word: str) -> bool:
    return not word.isascii() and re.match(f"[{_UNSPACED}]", word) is not None


def keys_of(text: str) -> list[str]:
    """Return the key of each word of a text."""
    if text.isascii():
        return text.translate(_ASCII_KEYS).split()
    return list(map(key_of, _any_word().findall(text)))


def keys_of_all(texts: list[str]) -> list[str]:
    return list(chain.from_iterable(map(keys_of, texts)))


@lru_cache(maxsize=1 << 16)
def key_of(word: str) -> str:
    spelling = lower(word)
    return spelling if (plain := bare(spelling)) == spelling else plain + SPELT + spelling


def normal(word: str) -> str:
    """Return the one form of all that Unicode holds to be the same word."""
    return word if word.isascii() else normalize("NFKC", re.sub(f"[{_INVISIBLE}]", "", word))


def lower(word: str) -> str:
    return normal(normal(word).casefold())


def bare(word: str) -> str:
    """Remove diacritics."""
    if word.isascii():
        return word
    return normalize("NFC", re.sub(f"[{_DIACRITICS}]", "", normalize("NFD", word))).translate(_STROKES)
