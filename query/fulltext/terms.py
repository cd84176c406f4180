"""The words of a query, each as the test that a word of a text must pass under the match options."""

from __future__ import annotations

import re
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import groupby
from typing import Final, NamedTuple

from ...errors import QueryError
from ...storage import words
from ..context import Context
from . import stemming

_WILDCARD_SYNTAX: Final = re.compile(r"\.\{([0-9]{1,9}),([0-9]{1,9})\}|\.(?!\{)[?*+]?|\\.|[^.\\]", re.DOTALL)


class Options(NamedTuple):
    case: str = "insensitive"  # or sensitive, lowercase or uppercase
    diacritics: str = "insensitive"
    stemming: bool = False
    wildcards: bool = False
    language: str = "en"
    stop_words: tuple[tuple[bool, tuple[str, ...]], ...] = ()  # lists that are added or taken away in turn


class Term(NamedTuple):
    """A word matches if its bare form is or starts with `start`, and it passes the tests.

    The word index knows all of that but `cased`, and so finds the same words as a search of the text.
    """

    start: str
    is_whole: bool
    test: Callable[[str], object] | None = None  # of the word in lower case
    cased: Callable[[str], object] | None = None  # of the word as it is written

    def accepts(self, key: str) -> bool:
        bare, _, spelt = key.partition(words.SPELT)
        if not (bare == self.start if self.is_whole else bare.startswith(self.start)):
            return False
        return self.test is None or bool(self.test(spelt or bare))


_DEFAULTS: Final = Options()
ANY_WORD: Final = Term("", False)


class _Word(NamedTuple):
    parts: list[str]  # literal text, and between each two a wildcard in the syntax of regular expressions
    is_attached: bool  # to the word before it, as in a script without spaces


def terms_of(query: str, options: Options, context: Context) -> list[list[Term]]:
    """Return a query's terms, in one list for each stretch that its writer sees as a word."""
    if options == _DEFAULTS and query.isascii():  # as most are
        return [[Term(key, True)] for key in words.keys_of(query)]
    stop_words: set[str] = set()
    for is_added, listed in options.stop_words:
        forms = {_form(word, options) for word in listed}
        stop_words = stop_words | forms if is_added else stop_words - forms
    found: list[list[Term]] = []
    for parts, is_attached in _words_of(query, options.wildcards):
        if options.case in ("lowercase", "uppercase"):
            parts = list(map(str.lower if options.case == "lowercase" else str.upper, parts))
        if len(parts) > 1:
            term = _wildcard_term(parts, options, context)
        elif stop_words and _form(parts[0], options) in stop_words:
            term = ANY_WORD
        elif options.stemming and (algorithm := stemming.algorithm_of(options.language)):
            term = _stemmed_term(parts[0], algorithm, options, context)
        else:
            term = _plain_term(parts[0], options)
        if not is_attached:
            found.append([])
        found[-1].append(term)
    return found


def _words_of(query: str, has_wildcards: bool) -> list[_Word]:
    wildcards: dict[int, str] = {}
    if has_wildcards:
        query, wildcards = _without_wildcards(query)
    found, end = [], -1
    for word in words.pattern(query).finditer(query):
        parts = [""] if wildcards else [word[0]]
        for is_wild, places in groupby(range(*word.span()), wildcards.__contains__) if wildcards else ():
            if is_wild:
                parts += ["".join(map(wildcards.__getitem__, places)), ""]
            else:
                parts[-1] = "".join(map(query.__getitem__, places))
        found.append(_Word(parts, word.start() == end))
        end = word.end()
    return found


def _without_wildcards(query: str) -> tuple[str, dict[int, str]]:
    """Return the query with a letter for each wildcard, and the wildcards by their places in that."""
    letters: list[str] = []
    wildcards, at = {}, 0
    while at < len(query):
        found = _WILDCARD_SYNTAX.match(query, at)
        if found is None:
            hint = (
                r"The wildcards are . .? .* .+ and .{2,5}. Write \. for a full stop, and \\ for a backslash."
            )
            raise QueryError("FTDY0020", f"{query[at:][:20]!r} is not a wildcard", hint=hint)
        if query[at] == ".":
            is_impossible = found[1] and int(found[1]) > int(found[2])
            wildcards[len(letters)] = "(?!)" if is_impossible else found[0]
        letters.append("x" if query[at] == "." else found[0][-1])
        at = found.end()
    return "".join(letters), wildcards


def _form(word: str, options: Options) -> str:
    """Return what is compared of a word under the case and diacritics options."""
    word = words.lower(word) if options.case == "insensitive" else words.normal(word)
    return words.bare(word) if options.diacritics == "insensitive" else word


def _plain_term(word: str, options: Options) -> Term:
    lower = words.lower(word)
    test = lower.__eq__ if options.diacritics == "sensitive" else None
    if options.case == "insensitive":
        return Term(words.bare(lower), True, test)
    form = _form(word, options)
    return Term(words.bare(lower), True, test, lambda other: _form(other, options) == form)


def _stemmed_term(word: str, algorithm: str, options: Options, context: Context) -> Term:
    lower, form = words.lower(word), _form(word, options)
    bare = words.bare(lower)
    stem, bare_stem = stemming.stem(algorithm, lower), stemming.stem(algorithm, bare)

    def has_stem(other: str) -> bool:
        context.check_deadline()
        if options.diacritics == "sensitive":
            return stemming.stem(algorithm, other) == stem
        # A stemmer needs the diacritics, but the query or the text may lack them.
        return (
            words.bare(stemming.stem(algorithm, other)) == words.bare(stem)
            or stemming.stem(algorithm, words.bare(other)) == bare_stem
        )

    def has_case(other: str) -> bool:
        return all(
            ours == theirs or ours.lower() != theirs.lower()
            for ours, theirs in zip(form, _form(other, options))
        )

    start = bare[:1] if stemming.keeps_initial(algorithm) else ""
    return Term(start, False, has_stem, None if options.case == "insensitive" else has_case)


def _wildcard_term(parts: list[str], options: Options, context: Context) -> Term:
    test = _wildcard_test(parts, options._replace(case="insensitive"), context)
    cased = None if options.case == "insensitive" else _wildcard_test(parts, options, context)
    return Term(words.bare(words.lower(parts[0])), False, test, cased)


def _wildcard_test(parts: list[str], options: Options, context: Context) -> Callable[[str], object]:
    import regex  # which, unlike `re`, a timeout can stop

    source = "".join(part if at % 2 else regex.escape(_form(part, options)) for at, part in enumerate(parts))
    matches = regex.compile(source).fullmatch

    def test(word: str) -> object:
        while True:
            context.check_deadline()
            left = None if context.deadline is None else max(context.deadline - time.monotonic(), 0.001)
            with suppress(TimeoutError):
                return matches(_form(word, options), timeout=left)

    return test
