"""From a selection's syntax, and the values of its operands, to the records of `model`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import reduce
from itertools import chain, count
from typing import Any, Final

from ...errors import QueryError
from ..context import Context
from ..syntax import selections as syntax
from ..syntax.record import Node, children
from ..syntax.tree import Expr
from ..values import AtomicType, SequenceType
from .model import (
    UNBOUNDED,
    Absent,
    AtLeast,
    Either,
    Every,
    Filter,
    Filtered,
    NotIn,
    Phrase,
    Selection,
    excludes,
    negated,
)
from .terms import Options, terms_of

_HEAVIEST: Final = 1000
_OPERANDS: Final = {
    syntax.Words: (SequenceType(AtomicType("string"), "*"), "the words to search for"),
    syntax.Bounds: (SequenceType(AtomicType("integer")), "a count, a distance or a window"),
    syntax.Weighted: (SequenceType(AtomicType("double")), "a weight"),
}


def operands(node: Node) -> Iterator[tuple[Expr, SequenceType, str]]:
    """Yield the expressions in a selection, each with its type and its role."""
    for child in children(node):
        if isinstance(child, Expr):
            yield child, *_OPERANDS[type(node)]
        else:
            yield from operands(child)


class Binder:
    """Binds one selection, given the items of each of its `operands`."""

    def __init__(self, values: Mapping[Expr, list[Any]], context: Context) -> None:
        self._values = values
        self._context = context
        self._places = count()

    def bind(self, node: syntax.Selection, weight: float = 1.0) -> Selection:
        match node:
            case syntax.Words():
                words = self.words(self._values[node.value], node.mode, Options(**node.options), weight)
                return words if node.occurs is None else _occurring(words, *self._bounds(node.occurs))
            case syntax.Weighted():
                (own,) = self._values[node.weight]
                if not abs(own) <= _HEAVIEST:
                    raise QueryError(
                        "FTDY0016", f"a weight must be from -{_HEAVIEST} to {_HEAVIEST}, not {own}"
                    )
                return self.bind(node.operand, weight * own)
            case syntax.Positioned():
                filters = tuple(Filter(f.kind, f.unit, *self._bounds(f.bounds)) for f in node.filters)
                return Filtered(self.bind(node.operand, weight), filters)
        assert isinstance(node, syntax.Connective)
        parts = tuple(self.bind(operand, weight) for operand in node.operands)
        if node.operator == "ftnot":
            return negated(parts[0])
        if node.operator != "not in":
            return Every(parts) if node.operator == "ftand" else Either(parts)
        if any(map(excludes, parts)):
            message = "an operand of `not in` cannot have `ftnot`, or an upper limit on its occurrences"
            raise QueryError("FTDY0017", message)
        return reduce(NotIn, parts)

    def words(self, queries: list[str], mode: str, options: Options, weight: float = 1.0) -> Selection:
        found = [terms_of(str(query), options, self._context) for query in queries]
        if mode in ("any word", "all words"):
            phrases = list(chain.from_iterable(found))
        else:
            phrases = [list(chain.from_iterable(words)) for words in found]
            phrases = [list(chain.from_iterable(phrases))] if mode == "phrase" else phrases
        parts = [
            Phrase(tuple(terms), next(self._places), weight) if terms else Either(()) for terms in phrases
        ]
        if len(parts) == 1:
            return parts[0]
        return Every(tuple(parts)) if parts and mode.startswith("all") else Either(tuple(parts))

    def _bounds(self, bounds: syntax.Bounds | None) -> tuple[int, int]:
        least, most = (
            max(-UNBOUNDED, min(int(self._values[end][0]), UNBOUNDED)) if end else default
            for end, default in ((bounds and bounds.least, -UNBOUNDED), (bounds and bounds.most, UNBOUNDED))
        )
        return least, least if bounds and bounds.is_exact else most


def _occurring(words: Selection, least: int, most: int) -> Selection:
    if max(least, 0) > most:
        return Either(())
    enough = AtLeast(words, max(least, 0))
    return enough if most == UNBOUNDED else Every((enough, Absent(AtLeast(words, most + 1))))
