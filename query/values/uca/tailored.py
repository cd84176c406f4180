"""The order of a language that departs from Unicode's default, from ICU, which is optional."""

from __future__ import annotations

from collections.abc import Iterator
from importlib import import_module
from itertools import accumulate
from typing import Any, Final

from ....errors import QueryError
from .parameters import GROUPS, Parameters

_STRENGTHS: Final = ("level1", "level2", "level3", "level4", "identic")


def has_icu() -> bool:
    try:
        return hasattr(import_module("icu"), "Collator")
    except ImportError:
        return False


def is_known(given: Parameters) -> bool:
    """Say whether ICU has the language, and takes the rest of its tag."""
    icu = import_module("icu")
    try:
        locale = icu.Locale.forLanguageTag(_language_tag(given))
        icu.Collator.createInstance(locale)
    except icu.ICUError:
        return False
    return locale.getLanguage() in icu.Locale.getAvailableLocales()


def _language_tag(given: Parameters) -> str:
    """Return the language with the parameters as keywords of BCP 47, which take the place of its own."""
    # ICU has no `blanked`, which is `shifted` without the fourth level.
    strength = 3 if (given.alternate, given.strength) == ("blanked", 4) else given.strength
    # It takes the two kana for one script, which may be named only once.
    scripts = dict.fromkeys("Hira" if code in ("Kana", "Hrkt") else code for code in given.reorder)
    keywords = {
        "ks": _STRENGTHS[strength - 1],
        "kv": GROUPS[given.max_variable],
        "ka": given.alternate and ("noignore" if given.alternate == "non-ignorable" else "shifted"),
        "kb": None if given.backwards is None else str(given.backwards).lower(),
        "kk": "true",
        "kc": given.case_level and "true",
        "kf": given.case_first,
        "kn": given.numeric and "true",
        "kr": "-".join(scripts),
    }
    language, _, own = given.lang.lower().partition("-u-")
    chosen = [f"{name}-{value}" for name, value in keywords.items() if value]
    return "-".join(filter(None, (language.partition("-x-")[0], "u", *chosen, own)))


class TailoredCollator:
    def __init__(self, given: Parameters) -> None:
        self._icu: Any = import_module("icu")
        given.require_version(self._icu.UNICODE_VERSION)
        locale = self._icu.Locale.forLanguageTag(_language_tag(given))
        self._collator = self._icu.Collator.createInstance(locale)

    def key(self, text: str) -> str:
        return bytes(self._collator.getSortKey(text)).decode("latin-1")

    def matches(self, text: str, part: str) -> Iterator[tuple[int, int]]:
        """See `Rules`. ICU's search counts in UTF-16, and overlooks some levels, so keys decide."""
        numeric = self._collator.getAttribute(self._icu.UCollAttribute.NUMERIC_COLLATION)
        if numeric == self._icu.UCollAttributeValue.ON:
            raise QueryError("FOCH0004", "ICU cannot search in a string with numeric=yes; leave that out")
        if not text:
            return
        search = self._icu.StringSearch(part, text, self._collator)
        search.setAttribute(self._icu.USearchAttribute.OVERLAP, self._icu.USearchAttributeValue.ON)
        widths = (1 + (character > "\uffff") for character in text)
        places = {offset: at for at, offset in enumerate(accumulate(widths, initial=0))}
        wanted = self.key(part)
        for offset in search:
            start, end = places[offset], places[offset + search.getMatchedLength()]
            if self.key(text[start:end]) == wanted:
                yield start, end
