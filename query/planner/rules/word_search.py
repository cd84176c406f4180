"""The rule that answers `contains text` in a predicate from the word index.

//a[b contains text $x]            ->  the a above the b that the index finds
//a[@c > 1][b[. contains text $x]] ->  (the same)[@c > 1]
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ....storage.model import DOCUMENT, ELEMENT, TEXT
from ....storage.pattern import Step, pattern
from ...record import replace
from ...syntax import tree
from ...syntax.record import Node, map_children
from ...syntax.selections import Connective, ContainsText, Selection
from ...syntax.tree import Expr
from .. import plan
from ..analysis import conjunction, conjuncts, free, is_positional, is_pure, is_ref, is_small, shape
from ..plan import Var
from ..word_search import WordSearch

_Test = tuple[tuple[Step, ...], Selection, bool]  # steps to the subject, its selection, and if that is all


def search_words(node: Node) -> Any:
    """Apply the rule once everywhere. What it makes holds the predicate, to which it would apply again."""
    node = map_children(node, search_words)
    return (isinstance(node, plan.Filter) and _search(node)) or node


def _search(predicate: plan.Filter) -> Expr | None:
    tests, item = conjuncts(predicate.body), predicate.focus.item
    path = predicate.source
    start, steps = (path.source, path.pattern.steps) if isinstance(path, plan.Navigate) else (path, ())
    for test in tests:
        for key, selection, is_exact in _tests(test, item):
            last = (steps + key)[-1].test.kinds if steps + key else {DOCUMENT}
            if not (_may_be_documents(start) and last <= {DOCUMENT, ELEMENT, TEXT} and is_small(start)):
                continue
            if (
                is_positional(predicate)
                or not is_pure(predicate)
                or not all(is_small(t) for t in tests if t is not test)
            ):
                return None
            hits = Var("$hits", shape(path))
            narrow: Expr = plan.Ref(path.offset, hits)
            if rest := [other for other in tests if other is not test or not is_exact]:
                narrow = replace(predicate, source=narrow, body=conjunction(rest))
            return WordSearch(
                predicate.offset,
                start,
                pattern(*steps),
                pattern(*key),
                selection,
                is_exact,
                hits,
                narrow,
                predicate,
            )
    return None


def _may_be_documents(start: Expr) -> bool:
    """Whether it gives documents in order, or is a variable that may hold one."""
    sorts = shape(start).sorts
    return sorts == {DOCUMENT} or (
        DOCUMENT in sorts and isinstance(start, plan.Ref | plan.GlobalRef | tree.ContextItem)
    )


def _tests(condition: Expr, item: Var) -> Iterator[_Test]:
    match condition:
        case plan.Truth(negate=False) | plan.Exists(operand=plan.Filter() | WordSearch()):
            yield from _tests(condition.operand, item)
        case WordSearch():
            yield from _tests(condition.whole, item)
        case ContainsText() if item not in free(condition.selection):
            if (steps := _steps(condition.subject, item)) is not None:
                yield steps, condition.selection, condition.ignored is None
        case plan.Filter() if (
            not is_positional(condition) and (steps := _steps(condition.source, item)) is not None
        ):
            inner = conjuncts(condition.body)
            for part in inner:
                for key, selection, is_exact in _tests(part, condition.focus.item):
                    if item not in free(selection):
                        yield steps + key, selection, is_exact and len(inner) == 1
        case tree.Or():
            found = [next(_tests(operand, item), None) for operand in condition.operands]
            alike = [test for test in found if test and found[0] and test[0] == found[0][0]]
            if len(alike) == len(found):
                either = Connective(condition.offset, "ftor", tuple(test[1] for test in alike))
                yield alike[0][0], either, all(test[2] for test in alike)


def _steps(subject: Expr, item: Var) -> tuple[Step, ...] | None:
    if isinstance(subject, plan.Navigate) and is_ref(subject.source, item):
        return subject.pattern.steps
    return () if is_ref(subject, item) else None
