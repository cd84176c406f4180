"""Predicates on text that a search of the stored text answers. See `mvcc/read/text_search.py`."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import TYPE_CHECKING, Any, Final

from ...errors import LimitError, QueryError
from ...mvcc.read.node import StoredNode
from ...mvcc.view import View
from ...storage import labels
from ..nodes.axes import in_order
from ..planner import plan
from ..values import Items, check_length
from ..values.atomic import TEXTUAL
from .core import COUNT, STREAM, TEST, VALUE, Compiler, Count, Stream, Test, Value
from .runtime import Frame

if TYPE_CHECKING:
    from ...mvcc.read.collection import PathsWith
    from ...mvcc.read.text_search import Needle

_ASCII_WORD: Final = re.compile("[!-~]+")


def _parts(
    c: Compiler, expr: plan.TextSearch, form: Callable[[Any], Callable[[Frame], Any]]
) -> Callable[[Frame], Iterable[Any]]:
    """Gives the expression in some form, for one batch of its nodes after another."""
    whole = form(expr.whole)
    source, probe, slot = c.value(expr.source), c.atoms(expr.probe), c.slot(expr.var)
    narrow = form(expr.narrow)

    def parts(f: Frame) -> Iterable[Any]:
        documents: list[Any] = in_order(source(f))
        is_stored = all(type(node) is StoredNode and node.tree.observer is None for node in documents)
        try:
            needle = _needle(probe(f), expr) if is_stored else None
        except (QueryError, LimitError):  # which `whole` raises, if it gets that far
            needle = None
        if needle is None:
            return [whole(f)]
        paths_with = _paths_with(f, documents, needle)
        batches = (one for node in f[0].paced(documents) for one in _found(node, expr, needle, paths_with))
        return (narrow(f) for f[slot] in f[0].paced(batches))

    return parts


def _needle(atoms: Items, expr: plan.TextSearch) -> Needle | None:
    from ...mvcc.read.text_search import Needle

    text = str(atoms[0]) if len(atoms) == 1 and type(atoms[0]) in TEXTUAL else ""
    if expr.any_case:
        text = max(_ASCII_WORD.findall(text), key=len, default="")
    return Needle(text, any_case=expr.any_case, equal=expr.equal) if text else None


def _paths_with(f: Frame, documents: list[StoredNode], needle: Needle) -> PathsWith | None:
    """Asks the collection index which paths have the needle, which spares a lookup on each of the others."""
    from ...mvcc.read.collection import paths_with

    view = f[0].context.documents
    if not (needle.equal and isinstance(view, View) and {n.tree.view for n in documents} == {view.number}):
        return None
    return paths_with(view.store, view.snapshot, needle.text, sum(len(n.tree.summary) for n in documents))


def _found(
    document: StoredNode, expr: plan.TextSearch, needle: Needle, paths_with: PathsWith | None
) -> Iterator[Items]:
    from ...mvcc.read.text_search import containing

    tree = document.tree
    batches = containing(tree, expr.pattern, needle, paths_with, leaves=expr.leaves)
    if expr.up:
        above = {label: path for label, path, _ in chain.from_iterable(batches)}
        for _ in range(expr.up):
            above = {labels.parent(label): tree.summary.parents[path] for label, path in above.items()}
        batches = iter([[(label, above[label], None) for label in sorted(above)]])
    return ([StoredNode(tree, *row) for row in rows] for rows in batches if rows)


@VALUE.of(plan.TextSearch)
def _value(c: Compiler, expr: plan.TextSearch) -> Value:
    if c.unit.watched:
        return c.value(expr.whole)
    parts = _parts(c, expr, c.value)

    def value(f: Frame) -> Items:
        found: Items = []
        for part in parts(f):
            found += part
            check_length(len(found))
        return found

    return value


@COUNT.of(plan.TextSearch)
def _count(c: Compiler, expr: plan.TextSearch) -> Count:
    if c.unit.watched:
        return c.count(expr.whole)
    parts = _parts(c, expr, c.count)
    return lambda f: sum(parts(f))


@TEST.of(plan.TextSearch)
def _exists(c: Compiler, expr: plan.TextSearch) -> Test:
    if c.unit.watched:
        return c.exists(expr.whole)
    parts = _parts(c, expr, c.exists)
    return lambda f: any(parts(f))


@STREAM.of(plan.TextSearch)
def _stream(c: Compiler, expr: plan.TextSearch, reverse: bool) -> Stream | None:
    if c.unit.watched:
        return STREAM.translate(c, expr.whole, reverse)  # type: ignore[no-any-return]
    if reverse:
        return None
    parts = _parts(c, expr, c.stream)
    return lambda f: chain.from_iterable(parts(f))
