"""`contains text` and its score. The matching itself is in `query/fulltext/`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, TypeVar

from ...errors import QueryError
from ..syntax import selections
from ..values import Items, converter
from .core import TEST, VALUE, Compiler, Test, Value
from .paths import nodes
from .runtime import Frame

if TYPE_CHECKING:
    from ..fulltext.matching import Matcher
    from ..fulltext.model import Selection

_T = TypeVar("_T")


def bound_selection(c: Compiler, node: selections.Selection) -> Callable[[Frame], Selection]:
    """Gives a selection with its operands' values. It is bound again only when those change."""
    from ..fulltext.binding import Binder, operands

    found = list(operands(node))
    exprs = [expr for expr, _, _ in found]
    readers = [c.apply(expr, converter(kind, role), c.value(expr)) for expr, kind, role in found]
    locate = c.locator(node)

    def selection(f: Frame) -> Selection:
        values, memory = [read(f) for read in readers], f[0].memory
        known: tuple[list[Items], Selection] | None = memory.get(selection)
        if known is None or known[0] != values:
            try:
                known = memory[selection] = values, Binder(dict(zip(exprs, values)), f[0].context).bind(node)
            except QueryError as error:
                raise locate(error) from None
        return known[1]

    return selection


def _per_item(
    c: Compiler, expr: selections.ContainsText | selections.TextScore, ask: Callable[[Matcher, Selection], _T]
) -> Callable[[Frame], Iterator[_T]]:
    """Gives the answer for each item that is searched."""
    from ..fulltext.matching import Matcher
    from ..fulltext.text import Text, searchable

    subject = c.apply(expr, searchable, c.value(expr.subject))
    ignored = expr.ignored and nodes(c, expr.ignored, expr, "XPTY0004", "what `without content` leaves out")

    selection_of = bound_selection(c, expr.selection)

    def answers(f: Frame) -> Iterator[_T]:
        selection, items, left_out = selection_of(f), subject(f), frozenset(ignored(f) if ignored else ())
        for item in f[0].paced(items):
            yield ask(Matcher(Text(item, left_out), f[0].context.check_deadline), selection)

    return answers


@TEST.of(selections.ContainsText)
def _contains_text(c: Compiler, expr: selections.ContainsText) -> Test:
    holds = _per_item(c, expr, lambda matcher, selection: matcher.holds(selection))
    return lambda f: any(holds(f))


@VALUE.of(selections.TextScore)
def _score(c: Compiler, expr: selections.TextScore) -> Value:
    scores = _per_item(c, expr, lambda matcher, selection: matcher.score(selection))
    return lambda f: [max(scores(f), default=0.0)]
