"""Reports the nodes that a predicate or `where` rejects, so that a lock protocol can leave them unlocked.

All of this is compiled only into the *watched* form of a statement, and so costs other runs nothing.
Keeping a lock is always safe, so a node is rejected only where nothing else can have seen it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TypeVar

from ..planner import plan
from ..planner.word_search import WordSearch
from ..syntax.tree import Expr
from .core import Compiler, Test
from .runtime import Frame

_T = TypeVar("_T")
_WithWhole = plan.TextSearch | plan.Sweep | WordSearch  # a watched statement evaluates only their `whole`


def is_private(c: Compiler, source: Expr) -> bool:
    """Whether rejections are wanted, and the nodes come straight from a path, not a variable or cache."""
    while isinstance(source, plan.Filter | plan.Slice | plan.Pick | _WithWhole):
        source = source.whole if isinstance(source, _WithWhole) else source.source
    return c.unit.watched and isinstance(source, plan.Navigate | plan.Axis | plan.IndexLookup | plan.Semijoin)


def rejecting(test: Test, item: int) -> Test:
    """A predicate that reports the node in this slot when it fails."""

    def reporting(f: Frame) -> bool:
        if (pruner := f[0].pruner) is None:
            return test(f)
        mark = pruner.mark()
        if not (passed := test(f)):
            pruner.reject(f[item], mark)
        return passed

    return reporting


def keeping(c: Compiler, compute: Callable[[Frame], _T]) -> Callable[[Frame], _T]:
    """Keep the locks of a computation whose result is cached, even if the node being tested is rejected."""

    def kept(f: Frame) -> _T:
        if (pruner := f[0].pruner) is None:
            return compute(f)
        mark = pruner.mark()
        result = compute(f)
        pruner.keep(mark)
        return result

    return kept if c.unit.watched else compute


def rejecting_stage(item: int, passed: int) -> Callable[[Frame, Iterable[None]], Iterable[None]]:
    """Follows a `for` clause, and reports its node if no tuple with it gets to the `passing_stage`."""

    def stage(f: Frame, tuples: Iterable[None]) -> Iterable[None]:
        pruner = f[0].pruner
        for _ in tuples:
            before, node, mark = f[passed], f[item], pruner and pruner.mark()
            yield None
            if pruner is not None and f[passed] is before:
                pruner.reject(node, mark)

    return stage


def passing_stage(passed: int) -> Callable[[Frame, Iterable[None]], Iterable[None]]:
    def stage(f: Frame, tuples: Iterable[None]) -> Iterable[None]:
        for f[passed] in (object() for _ in tuples):
            yield None

    return stage
