"""Predicates that the word index answers. See `query/fulltext/indexed.py`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import chain, islice, repeat
from typing import TYPE_CHECKING, Any, Final

from ...errors import QueryError
from ...mvcc.read.node import StoredNode
from ...storage.model import ELEMENT, TEXT
from ...storage.pattern import NodeTest, Step, pattern
from ..nodes.axes import in_order
from ..planner import plan
from ..planner.analysis import library_name
from ..planner.word_search import WordSearch
from ..values import Item
from .collections import folder_named, joined
from .core import COUNT, STREAM, TEST, VALUE, Compiler, Stream
from .fulltext import bound_selection
from .runtime import Frame

if TYPE_CHECKING:
    from ..fulltext.indexed import Search

_Candidates = Iterator[tuple[StoredNode, bool]]  # each with whether it is sure to match

_TO_THE_ROOT: Final = Step("child", NodeTest(frozenset({ELEMENT})))
_BATCH: Final = 256  # nodes that are tested at a time, so that asking for the first does not test them all
_FIRST_BATCH: Final = 16  # nor open their documents
_WORTH_ASKING: Final = 64  # nodes, which take about as long to read as a search takes to start
_HITS_PER_NODE: Final = 8  # that the index lists in the time that it takes to read one


def _search(c: Compiler, expr: WordSearch) -> Callable[[Frame], Search | None]:
    """Gives None if only reading the nodes can tell, or raise an error."""
    selection_of = bound_selection(c, expr.selection)
    start_of = (lambda f: ([], 0)) if expr.sifts else _start(c, expr)
    steps = expr.pattern.steps + expr.key.steps
    in_texts = bool(steps) and steps[-1].test.kinds == {TEXT}
    routes = [  # by the depth of the start
        (pattern(*above, *expr.pattern.steps), expr.key, pattern(*above, *steps), in_texts)
        for above in ((), (_TO_THE_ROOT,))
    ]

    def search(f: Frame) -> Search | None:
        try:
            if (start := start_of(f)) is None:
                return None
            selection = selection_of(f)
        except QueryError:
            return None
        from ..fulltext.indexed import Route, Search, lookup_for  # which a store without an index never needs

        lookup, (documents, depth) = lookup_for(selection, is_exact=expr.is_exact, in_texts=in_texts), start
        return None if lookup is None else Search(lookup, Route(*routes[depth]), documents, f[0].context)

    return search


def _start(c: Compiler, expr: WordSearch) -> Callable[[Frame], tuple[Any, int] | None]:
    """Gives a collection's folder or some stored trees, with 1 for a start at their root elements, else 0."""
    call = expr.source.operand if isinstance(expr.source, plan.Once) else expr.source
    if isinstance(call, plan.LibraryCall) and library_name(call) == "collection":
        folder_of = folder_named(c, next(iter(call.arguments), None))
        return lambda f: None if (folder := folder_of(f)) is None else (folder, 0)
    source = c.value(expr.source)

    def trees(f: Frame) -> tuple[Any, int] | None:
        nodes: list[Any] = source(f)
        depth = 0 if all(map(_is_document, nodes)) else 1
        if depth and not all(map(_is_only_root, nodes)):
            return None
        ordered: list[Any] = in_order(nodes) if nodes[1:] else nodes
        # A filter keeps the order that it is given.
        is_in_order = expr.pattern.steps or ordered == nodes
        return ([node.tree for node in ordered], depth) if is_in_order else None

    return trees


def _is_document(item: Item) -> bool:
    return type(item) is StoredNode and not item.path


def _is_only_root(item: Item) -> bool:
    """Whether it is the root element of a stored document, which an update may give several."""
    if type(item) is not StoredNode or item.tree.summary.depths[item.path] != 1:
        return False
    kinds = item.tree.summary.kinds
    return [label for label, path, _ in item.tree.content(b"") if kinds[path] == ELEMENT] == [item.label]


def _sifting(
    c: Compiler, expr: WordSearch, search_of: Callable[[Frame], Search | None]
) -> Callable[[Frame], _Candidates | None]:
    """Gives those of the source's nodes that may match, or None if they are not stored or there is no index.

    The index is asked once the statement has read enough nodes to pay for that. If it has far more hits
    than there are nodes, as for a common word in a small part of a document, they are read instead.
    """
    source = c.value(expr.source)

    def sift(f: Frame) -> _Candidates | None:
        if not f[0].context.documents.has_word_index():
            return None
        nodes: list[Any] = source(f)
        if not all(type(node) is StoredNode for node in nodes):
            return None
        memory = f[0].memory
        memory[sift] = owed = memory.get(sift, _WORTH_ASKING) - len(nodes)
        if owed <= 0 and len(nodes) > 1 and (search := search_of(f)):
            if (sifted := search.sift(nodes, memory, _HITS_PER_NODE * len(nodes))) is not None:
                return iter(sifted)
            memory[sift] = _WORTH_ASKING
        return zip(nodes, repeat(False))

    return sift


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

    def parts(f: Frame, nodes: _Candidates) -> Iterator[Any]:
        size = _FIRST_BATCH
        while batch := list(islice(nodes, size)):
            size = _BATCH
            f[0].context.check_deadline()
            f[slot] = unsure = [node for node, is_sure in batch if not is_sure]
            passed = set(check(f)) if unsure else ()
            f[slot] = [node for node, is_sure in batch if is_sure or node in passed]
            yield narrow(f)

    if expr.sifts:
        sift = _sifting(c, expr, search_of)
        return lambda f: whole(f) if (nodes := sift(f)) is None else gather(parts(f, nodes))
    only_counts = isinstance(expr.narrow, plan.Ref) and form in (Compiler.count, Compiler.exists)

    def searching(f: Frame) -> Any:
        search = search_of(f) if f[0].context.documents.has_word_index() else None
        if search is None or (outcome := search.run(f[0].memory, only_counts=only_counts)) is None:
            return whole(f)
        counted, found = outcome
        if not only_counts:
            return gather(parts(f, search.nodes(found.all, found.sure)))
        unsure = parts(f, search.nodes(found.unsure(), {})) if len(found.sure) < len(found.all) else ()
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
