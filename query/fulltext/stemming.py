"""Stems, from the Snowball project's stemmers."""

from __future__ import annotations

from functools import lru_cache
from typing import Final

_SUFFIXING: Final = """
    ca catalan  cs czech  da danish  de german  en english  es spanish  et estonian  eu basque  fi finnish
    fr french  hi hindi  hu hungarian  hy armenian  it italian  lt lithuanian  nb norwegian  ne nepali
    nn norwegian  no norwegian  pl polish  pt portuguese  ro romanian  ru russian  sv swedish  tr turkish
"""
_OTHERS: Final = """
    ar arabic  el greek  eo esperanto  fa persian  ga irish  id indonesian  nl dutch  sr serbian  st sesotho
    ta tamil  uk ukrainian  yi yiddish
"""
_ALGORITHMS: Final = dict(zip((_SUFFIXING + _OTHERS).split()[::2], (_SUFFIXING + _OTHERS).split()[1::2]))
_LONGEST_WORD: Final = 100


def algorithm_of(language: str) -> str | None:
    """Return the name of the stemmer for a language tag, if there is one."""
    import snowballstemmer

    name = _ALGORITHMS.get(language.partition("-")[0].lower())
    try:  # beside PyStemmer, some releases cannot list their algorithms
        return name if name and snowballstemmer.stemmer(name) else None
    except KeyError:
        return None


def keeps_initial(algorithm: str) -> bool:
    """Say whether a word's stem always starts with the word's first letter."""
    return algorithm in _SUFFIXING.split()


@lru_cache(maxsize=1 << 17)
def stem(algorithm: str, word: str) -> str:
    import snowballstemmer

    if len(word) > _LONGEST_WORD:
        return word
    return str(snowballstemmer.stemmer(algorithm).stemWord(word))  # a stemmer has state, so none is shared
