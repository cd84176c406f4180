"""The collations of the Unicode Collation Algorithm.

`ducet` has Unicode's default order with all its parameters, from the table in pyuca. `tailored` has the
languages that depart from it, from ICU. Installing that changes no other answer.
"""

from __future__ import annotations

import warnings
from functools import lru_cache
from typing import Final

from ....errors import QueryError, QueryWarning
from .ducet import VERSION, DefaultCollator
from .parameters import Parameters, parse
from .tailored import TailoredCollator, has_icu, is_known

# The languages for which CLDR changes no letter's place, with the scripts that they put first.
_UNTAILORED: Final[dict[str, tuple[str, ...]]] = {
    **dict.fromkeys(("", "ca", "de", "en", "fr", "ga", "id", "it", "lb", "ms", "nl", "pt", "sw"), ()),
    **dict.fromkeys(("und", "xh", "zu"), ()),
    **dict.fromkeys(("bg", "ru"), ("Cyrl",)),
    "am": ("Ethi",),
    "chr": ("Cher",),
    "el": ("Grek",),
    "ka": ("Geor",),
    "lo": ("Laoo",),
    "mn": ("Cyrl", "Mong"),
    "ne": ("Deva",),
}


@lru_cache(maxsize=32)
def collator(query: str) -> DefaultCollator | TailoredCollator:
    """Return the collator for the parameters in a collation's URI."""
    given = parse(query)
    language, *subtags = given.lang.lower().split("-")
    if language in _UNTAILORED and "u" not in subtags and "posix" not in subtags:
        backwards = [language, *subtags] == ["fr", "ca"] if given.backwards is None else given.backwards
        return _default(given._replace(reorder=given.reorder or _UNTAILORED[language], backwards=backwards))
    if has_icu() and is_known(given):
        return TailoredCollator(given)
    lack = "is not known" if has_icu() else 'needs ICU: pip install "snaxdb[icu]"'
    if not given.fallback:
        raise QueryError("FOCH0002", f"the collation for lang={given.lang} {lack}")
    message = f"Unicode's default order is used, since the collation for lang={given.lang} {lack}"
    warnings.warn(message, QueryWarning, stacklevel=1)
    return _default(given)


def _default(given: Parameters) -> DefaultCollator:
    given.require_version(VERSION)
    return DefaultCollator(given)
