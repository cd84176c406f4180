"""Predicates that the word index answers. See `query/fulltext/indexed.py`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import TYPE_CHECKING, Any, Final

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
    from ..fulltext.indexed import Found, Search

_BATCH: Final = 256  # nodes that are tested at a time, so that asking for the first does not test them all


def _search(c: Compiler, expr: WordSearch) -> Callable[[Frame], Search | None]:
    """Gives None if only `whole` can tell, or raise an error."""
    from ..fulltext.indexed import Route, Search, lookup_for

    selection_of, start_of = bound_selection(c, expr.selection), _start(c, expr)
    steps = expr.pattern.steps + expr.key.steps
    route = Route(expr.pattern, expr.key, pattern(*steps), bool(steps) and steps[-1].test.kinds == {TEXT})

    def search(f: Frame) -> Search | None:
        try:
            start, selection = start_of(f), selection_of(f)
        except QueryError:
            return None
        lookup = lookup_for(selection, is_exact=expr.is_exact, in_texts=route.in_texts)
        return None if lookup is None or start is None else Search(lookup, route, start, f[0].context)

    return search


def _start(c: Compiler, expr: WordSearch) -> Callable[[Frame], Any]:
    """Gives the folder of a collection, or else the trees of stored documents, or else None."""
    call = expr.source.operand if isinstance(expr.source, plan.Once) else expr.source
    if isinstance(call, plan.LibraryCall) and library_name(call) == "collection":
        return folder_named(c, next(iter(call.arguments), None))
    source = c.value(expr.source)

    def trees(f: Frame) -> Any:
        nodes = source(f)
        if not all(type(node) is StoredNode and not node.path for node in nodes):
            return None
        ordered: Items = in_order(nodes) if nodes[1:] else nodes
        # A filter keeps the order that it is given.
        return [node.tree for node in ordered] if expr.pattern.steps or ordered == nodes else None

    return trees


def _searching(
    c: Compiler,
    expr: WordSearch,
    form: Callable[[Compiler, Any], Callable[[Frame], Any]],
    gather: Callable[[Any], Any],
) -> Callable[[Frame], Any]:
    """The expression in some form, gathered from that of one batch of its nodes after another."""
    whole = form(c, expr.whole)
    if c.unit.watched:
        return whole
    search_of, slot = _search(c, expr), c.slot(expr.var)
    check, narrow = c.value(expr.check), form(c, expr.narrow)
    only_counts = isinstance(expr.narrow, plan.Ref) and form in (Compiler.count, Compiler.exists)

    def parts(f: Frame, search: Search, found: Found) -> Iterator[Any]:
        nodes = search.nodes(found.unsure() if only_counts else found.all)
        while batch := list(islice(nodes, _BATCH)):
            f[0].context.check_deadline()
            f[slot] = unsure = [node for address, node in batch if address not in found.sure]
            failed = set(unsure).difference(check(f)) if unsure else ()
            f[slot] = [node for _, node in batch if node not in failed]
            yield narrow(f)

    def searching(f: Frame) -> Any:
        search = search_of(f) if f[0].context.documents.has_word_index() else None
        if search is None or (outcome := search.run(f[0].memory, only_counts=only_counts)) is None:
            return whole(f)
        counted, found = outcome
        if not only_counts:
            return gather(parts(f, search, found))
        unsure = parts(f, search, found) if len(found.sure) < len(found.all) else ()
        return gather(chain([counted + len(found.sure)], unsure))

    return searching


VALUE[WordSearch] = lambda c, expr: _searching(c, expr, Compiler.value, joined)
COUNT[WordSearch] = lambda c, expr: _searching(c, expr, Compiler.count, sum)
TEST[WordSearch] = lambda c, expr: _searching(c, expr, Compiler.exists, any)


@STREAM.of(WordSearch)
def _stream(c: Compiler, expr: WordSearch, reverse: bool) -> Stream | None:
    if c.unit.watched:
        return STREAM.translate(c, expr.whole, reverse)  # type: ignore[no-any-return]
    return None if reverse else _searching(c, expr, Compiler.stream, chain.from_iterable)
