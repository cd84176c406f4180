"""Predicates that the word index answers. See `query/fulltext/indexed.py`."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import chain
from typing import TYPE_CHECKING, Any

from ...errors import QueryError
from ...mvcc.read.node import StoredNode
from ...storage.model import TEXT
from ...storage.pattern import pattern
from ..nodes.axes import in_order
from ..planner import plan
from ..planner.analysis import library_name
from ..planner.word_search import WordSearch
from ..values import Items
from .collections import folder_named, joined
from .core import COUNT, STREAM, TEST, VALUE, Compiler, Stream
from .fulltext import bound_selection
from .runtime import Frame

if TYPE_CHECKING:
    from ...mvcc.read.tree import Tree
    from ...mvcc.word_index.search import Hits

    _Search = Callable[[Frame], Iterable[tuple[Tree, Hits]] | None]


def _search(c: Compiler, expr: WordSearch) -> _Search:
    """Gives the nodes found in each document; or None if only `whole` can tell, or raise an error."""
    selection_of = bound_selection(c, expr.selection)
    source = expr.source.operand if isinstance(expr.source, plan.Once) else expr.source
    subjects = pattern(*expr.pattern.steps, *expr.key.steps)
    in_texts = bool(subjects.steps) and subjects.steps[-1].test.kinds == {TEXT}
    start_of: Callable[[Frame], Any] = c.value(expr.source)
    if isinstance(source, plan.LibraryCall) and library_name(source) == "collection":
        start_of = folder_named(c, next(iter(source.arguments), None))

    def search(f: Frame) -> Iterable[tuple[Tree, Hits]] | None:
        if not f[0].context.documents.has_word_index():
            return None
        from ..fulltext.indexed import Search, lookup_for

        try:
            start, selection = start_of(f), selection_of(f)
        except QueryError:
            return None
        lookup = lookup_for(selection, is_exact=expr.is_exact, in_texts=in_texts)
        if lookup is None or start is None:
            return None
        if not isinstance(start, str):
            if not all(type(node) is StoredNode and not node.path for node in start):
                return None
            if start != (start := in_order(start)) and not expr.pattern.steps:
                return None  # a filter keeps the order that it is given
        tested = selection if expr.is_exact else None
        return Search(lookup, tested, expr.pattern, expr.key, subjects, f[0].context).run(start, f[0].memory)

    return search


def _searching(
    c: Compiler,
    expr: WordSearch,
    form: Callable[[Compiler, Any], Callable[[Frame], Any]],
    gather: Callable[[Any], Any],
) -> Callable[[Frame], Any]:
    """The expression in some form, gathered from that of each document's nodes."""
    whole = form(c, expr.whole)
    if c.unit.watched:
        return whole
    search, slot, narrow = _search(c, expr), c.slot(expr.var), form(c, expr.narrow)
    only_counts = isinstance(expr.narrow, plan.Ref) and form in (Compiler.count, Compiler.exists)

    def searching(f: Frame) -> Any:
        if (found := search(f)) is None:
            return whole(f)
        if only_counts:
            return gather(len(hits) for _, hits in found)
        return gather(narrow(f) for f[slot] in (_nodes(*part) for part in found))

    return searching


def _nodes(tree: Tree, hits: Hits) -> Items:
    return [StoredNode(tree, label, hits[label]) for label in sorted(hits)]


VALUE[WordSearch] = lambda c, expr: _searching(c, expr, Compiler.value, joined)
COUNT[WordSearch] = lambda c, expr: _searching(c, expr, Compiler.count, sum)
TEST[WordSearch] = lambda c, expr: _searching(c, expr, Compiler.exists, any)


@STREAM.of(WordSearch)
def _stream(c: Compiler, expr: WordSearch, reverse: bool) -> Stream | None:
    if c.unit.watched:
        return STREAM.translate(c, expr.whole, reverse)  # type: ignore[no-any-return]
    return None if reverse else _searching(c, expr, Compiler.stream, chain.from_iterable)
