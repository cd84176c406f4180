"""The grammar of XQuery Full Text 3.0: selections and match options."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import Any, Final

from ..record import replace
from . import tree
from .lexer import NUMBER, STRING
from .paths import pragmas
from .reader import TokenReader
from .record import map_children
from .selections import (
    Bounds,
    Connective,
    ContainsText,
    Positioned,
    PositionFilter,
    Selection,
    Weighted,
    Words,
)

Operand = Callable[[TokenReader], tree.Expr]

_CONNECTIVES: Final = ("ftor", "ftand", "not in")  # from the loosest
_DEFAULT_STOP_WORDS: Final = (
    "a an and are as at be but by for if in into is it no not of on or such that the their then there these "
    "they this to was will with"
)


class SelectionReader:
    """Reads what follows `contains`. It is given the rules for its operands, which are above this module."""

    def __init__(self, r: TokenReader, additive: Operand, union: Operand) -> None:
        self._r, self._additive, self._union = r, additive, union

    def contains_text(self, subject: tree.Expr) -> ContainsText:
        r = self._r
        offset = r.start
        r.advance()
        r.expect("text", hint='write: . contains text "word"')
        selection = _with_options(self._selection(), r.text_options)
        return ContainsText(
            offset, subject, selection, self._union(r) if _accept(r, "without content") else None
        )

    def _selection(self) -> Selection:
        r = self._r
        offset, depth = r.start, r.depth
        r.deepen()
        selection, filters = self._connected(0), []
        while found := self._filter():
            filters.append(found)
        r.depth = depth
        filters.sort(key=lambda found: found.kind != "ordered")  # which applies first, wherever it stands
        return Positioned(offset, selection, tuple(filters)) if filters else selection

    def _connected(self, level: int) -> Selection:
        r = self._r
        offset = r.start
        if level == len(_CONNECTIVES):
            return Connective(offset, "ftnot", (self._primary(),)) if r.accept("ftnot") else self._primary()
        operands = [self._connected(level + 1)]
        while _accept(r, _CONNECTIVES[level]):
            operands.append(self._connected(level + 1))
        return Connective(offset, _CONNECTIVES[level], tuple(operands)) if operands[1:] else operands[0]

    def _primary(self) -> Selection:
        r = self._r
        offset = r.start
        if r.accept("("):
            selection = self._selection()
            r.expect(")", hint="join words with ftand, ftor or ftnot" if r.token in ("and", "or") else None)
        elif r.token == "(#":
            pragmas(r)
            r.expect("{")
            selection = Connective(offset, "ftor", ()) if r.token == "}" else self._selection()
            r.expect("}")
        else:
            selection = self._words()
        if r.token == "using":
            selection = _with_options(selection, match_options(r))
        return Weighted(offset, selection, self._enclosed()) if r.accept("weight") else selection

    def _enclosed(self) -> tree.Expr:
        self._r.expect("{")
        expr = self._r.expression()
        self._r.expect("}")
        return expr

    def _words(self) -> Words:
        r = self._r
        offset = r.start
        if r.kind != STRING and r.token != "{":
            raise r.unexpected(
                "words in quotes", "an expression that gives the words goes in braces: { $words }"
            )
        value = tree.Literal(offset, r.string()) if r.kind == STRING else self._enclosed()
        modes = "any word", "all words", "any", "all", "phrase"
        mode, occurs = next((mode for mode in modes if _accept(r, mode)), "any"), None
        if r.accept("occurs"):
            occurs = self._bounds()
            r.expect("times")
        return Words(offset, value, mode, occurs, {})

    def _bounds(self) -> Bounds:
        r = self._r
        offset, word = r.start, r.expect("exactly", "at", "from")
        if word == "at" and r.expect("least", "most") == "most":
            return Bounds(offset, None, self._additive(r))
        least = self._additive(r)
        if word == "from":
            r.expect("to")
            return Bounds(offset, least, self._additive(r))
        return Bounds(offset, least, None, word == "exactly")

    def _filter(self) -> PositionFilter | None:
        r = self._r
        offset = r.start
        for kind in "ordered", "at start", "at end", "entire content":
            if _accept(r, kind):
                return PositionFilter(offset, kind)
        if r.token in ("same", "different"):
            return PositionFilter(offset, r.advance(), r.expect("sentence", "paragraph") + "s")
        if r.token not in ("window", "distance"):
            return None
        kind = r.advance()
        bounds = Bounds(offset, None, self._additive(r)) if kind == "window" else self._bounds()
        return PositionFilter(offset, kind, r.expect("words", "sentences", "paragraphs"), bounds)


def _accept(r: TokenReader, keywords: str) -> bool:
    """Take one keyword, or two in a row."""
    first, _, second = keywords.partition(" ")
    if r.token != first or (second and r.peek() != second):
        return False
    r.advance()
    return not second or r.accept(second)


def _with_options(node: Any, options: Mapping[str, Any]) -> Any:
    """Give a selection's words the options that they do not set themselves."""
    if isinstance(node, Words):
        return replace(node, options={**options, **node.options})
    if options and isinstance(node, Selection):
        return map_children(node, lambda child: _with_options(child, options))
    return node


def match_options(r: TokenReader) -> dict[str, Any]:
    options: dict[str, Any] = {}
    r.expect("using")
    while True:
        offset = r.start
        if r.accept("option"):  # no extension is known, so each is ignored
            if not r.name().uri:
                r.report("XPST0081", "the name of an extension option needs a prefix", offset)
            r.string()
        else:
            group, value = _match_option(r)
            if group in options:
                r.report("FTST0019", f"the {group.replace('_', ' ')} option is given twice", offset)
            options[group] = value
        if not r.accept("using"):
            options.pop("thesaurus", None)
            return options


def _match_option(r: TokenReader) -> tuple[str, object]:
    is_on = not r.accept("no")
    others = ("case", "lowercase", "uppercase", "diacritics", "language") if is_on else ()
    match word := r.expect("stemming", "wildcards", "thesaurus", "stop", *others):
        case "case" | "diacritics":
            return word, r.expect("sensitive", "insensitive")
        case "lowercase" | "uppercase":
            return "case", word
        case "language":
            return word, _language(r)
        case "stop":
            r.expect("words")
            return "stop_words", _stop_words(r) if is_on else ()
        case "thesaurus" if is_on:
            if r.accept("("):
                r.separated(_thesaurus)
                r.expect(")")
            else:
                _thesaurus(r)
    return word, is_on


def _language(r: TokenReader) -> str:
    offset, tag = r.start, r.uri()
    if not re.fullmatch("[a-zA-Z]{1,8}(-[a-zA-Z0-9]{1,8})*", tag):
        r.report("XPTY0004", f"{tag!r} is not a language tag", offset, 'write one such as "en" or "pt-BR"')
    elif len(tag.partition("-")[0]) not in (2, 3):
        r.report("FTST0009", f"{tag!r} names no language", offset, 'write its code, such as "en" or "pt-BR"')
    return tag


def _thesaurus(r: TokenReader) -> None:
    """Read a thesaurus. The default one is empty, and a statement can fetch no other."""
    offset = r.start
    if r.expect("default", "at") == "default":
        return
    hint = 'list the alternatives: contains text { "car", "automobile" } any'
    r.report("FTST0018", f"thesauri are not supported, so {r.uri()} is not read", offset, hint)
    if r.accept("relationship"):
        r.string()
    if r.token in ("exactly", "from") or (r.token == "at" and r.peek() in ("least", "most")):
        while r.token in ("exactly", "from", "to", "at", "least", "most") or r.kind == NUMBER:
            r.advance()
        r.expect("levels")


def _stop_words(r: TokenReader) -> tuple[tuple[bool, tuple[str, ...]], ...]:
    """Return lists of words, each with whether it is added or taken away."""
    lists = [(True, tuple(_DEFAULT_STOP_WORDS.split()) if r.accept("default") else _word_list(r))]
    while r.token in ("union", "except"):
        lists.append((r.advance() == "union", _word_list(r)))
    return tuple(lists)


def _word_list(r: TokenReader) -> tuple[str, ...]:
    offset = r.start
    if r.expect("(", "at") == "at":
        hint = 'list them: using stop words ("a", "the")'
        r.report("FTST0008", f"stop words by URL are not supported, so {r.uri()} is not read", offset, hint)
        return ()
    words = r.separated(TokenReader.string)
    r.expect(")")
    return words
