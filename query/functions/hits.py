"""ft:hits, which shows where some words occur, with the words around them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Final

from ...errors import QueryError
from ..context import Context
from ..fulltext.binding import Binder
from ..fulltext.matching import Matcher
from ..fulltext.model import Selection, phrases
from ..fulltext.terms import Options
from ..fulltext.text import Text, searchable
from ..values import Item, Items, Map, check_length, describe
from .options import choice, option
from .registry import builtin

_OPTIONS: Final = ("around", "mode", "case", "diacritics", "stemming", "wildcards", "language")
_AROUND: Final = 5


@builtin("ft:hits(item*, string*, [map]) as map*")
def hits(context: Context, items: Items, queries: list[str], options: Map | None = None) -> list[Map]:
    for key, _ in options.entries.values() if options else ():
        if key not in _OPTIONS:
            hint = f"The options are {', '.join(_OPTIONS)}."
            raise QueryError("FOJS0005", f"ft:hits has no option {describe(key)}", hint=hint)
    if (around := option(options, "around", "integer", _AROUND)) < 0:
        raise QueryError("FOJS0005", f"the option around must be 0 or more, not {around}")
    matching = Options(
        choice(options, "case", ("insensitive", "sensitive"), "insensitive"),
        choice(options, "diacritics", ("insensitive", "sensitive"), "insensitive"),
        option(options, "stemming", "boolean", False),
        option(options, "wildcards", "boolean", False),
        option(options, "language", "string", "en"),
    )
    mode = choice(options, "mode", ("any", "any word", "phrase"), "any")
    selection, found = Binder({}, context).words(queries, mode, matching), list[Map]()
    for item in searchable(items):
        found += _hits_in(context, item, selection, around)
        check_length(len(found))
    return found


def _hits_in(context: Context, item: Item, selection: Selection, around: int) -> Iterator[Map]:
    matcher = Matcher(text := Text(item), context.check_deadline)
    spans = {
        (at, at + len(phrase.terms) - 1) for phrase in phrases(selection) for at in matcher.starts(phrase)
    }
    for first, last in sorted(spans):
        context.check_deadline()
        whole, extents = text.readable, text.extents
        start, end = extents[first][0], extents[last][1]
        lead = extents[first - around][0] if first > around or not around else 0
        trail = extents[last + around][1] if last + around + 1 < len(extents) or not around else len(whole)
        fields = {
            "item": item,
            "position": first + 1,
            "before": _spaced(whole[lead:start]).lstrip(),
            "match": _spaced(whole[start:end]),
            "after": _spaced(whole[end:trail]).rstrip(),
        }
        yield Map({name: (name, [value]) for name, value in fields.items()})


def _spaced(text: str) -> str:
    """Turn each run of white space into one space, at the ends too."""
    return " ".join(f"<{text}>".split())[1:-1]
