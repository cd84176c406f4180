"""The rule that answers `contains text` in a predicate from the word index.

//a[b contains text $x]             ->  the a above the b that the index finds
//a[@c > 1][b[. contains text $x]]  ->  (the same)[@c > 1]
//a[(b | c) contains text $x]       ->  //a[b contains text $x] | //a[c contains text $x]
//c[@d]/a[b contains text $x]       ->  //c[@d]/a, sifted by what the index finds
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice, pairwise, takewhile
from math import prod
from typing import Any, Final, TypeGuard

from ....storage.model import DOCUMENT, ELEMENT, TEXT
from ....storage.pattern import ANY_NODE, Step, pattern
from ....storage.tuples import NamedTuple
from ...record import replace
from ...syntax import tree
from ...syntax.record import Node, map_children, walk
from ...syntax.selections import Connective, ContainsText, Selection, TextScore
from ...syntax.tree import Expr
from .. import plan
from ..analysis import conjunction, conjuncts, free, is_positional, is_pure, is_ref, is_small, shape
from ..plan import Var
from ..shapes import NUMBER
from ..word_search import WordSearch

_MOST_ALTERNATIVES: Final = 8


class _Test(NamedTuple):
    """A condition holds only if the `steps` lead from its item to a node that has the `selection`."""

    steps: tuple[Step, ...]
    selection: Selection
    is_exact: bool  # and it holds if they do


def search_words(node: Node, *, may_sift: bool = True) -> Any:
    """Apply the rule once everywhere. What it makes holds the predicate, to which it would apply again."""
    if not isinstance(node, plan.Filter):
        return map_children(node, partial(search_words, may_sift=may_sift))
    body = node.body  # which is asked of one item at a time, and may become part of this search
    node = map_children(node, lambda child: search_words(child, may_sift=may_sift and child is not body))
    assert isinstance(node, plan.Filter)
    sifted = _search(node, sifts=True) if may_sift else None
    if (search := _search(node, from_roots=may_sift)) is None:
        return _search_each(node) or sifted or node
    return replace(search, whole=sifted) if sifted and shape(search.source).sorts != {DOCUMENT} else search


def _search(predicate: plan.Filter, *, sifts: bool = False, from_roots: bool = False) -> WordSearch | None:
    tests, path = conjuncts(predicate.body), predicate.source
    found = {test: each for test in tests for each in _tests(test, predicate.focus.item)}
    if not found or is_positional(predicate) or not is_pure(predicate):
        return None
    start, steps = (path.source, path.pattern.steps) if isinstance(path, plan.Navigate) else (path, ())
    found = {test: each for test, each in found.items() if _is_searchable(steps + each.steps, each.selection)}
    # Tests of the item itself all hold in that one node, so the index can answer them together.
    used = [test for test in found if not found[test].steps] or [*found][:1]
    rest = [test for test in tests if test not in used]
    if not (used and all(map(is_small, [start, *rest]))):
        return None
    if shape(path).one if sifts else not _may_be_whole(start, from_roots):
        return None
    if sifts:
        earlier = list(takewhile(rest.__contains__, tests))  # which another index may answer
        start, rest = replace(predicate, body=conjunction(earlier)) if earlier else path, rest[len(earlier) :]
        if any(map(_may_join, rest)):
            return None
        steps = (Step("descendant-or-self", steps[-1].test if steps else ANY_NODE),)
    key, selection, _ = found[used[0]]
    if used[1:]:
        selection = Connective(predicate.offset, "ftand", tuple(found[test].selection for test in used))
    hits = plan.Ref(path.offset, Var("$hits", shape(path)))
    return WordSearch(
        predicate.offset,
        start,
        pattern(*steps),
        pattern(*key),
        selection,
        all(found[test].is_exact for test in used),
        hits.var,
        replace(predicate, source=hits, body=conjunction(used)),
        replace(predicate, source=hits, body=conjunction(rest)) if rest else hits,
        predicate,
        sifts,
    )


def _may_join(test: Expr) -> bool:
    """Whether a loop may look its nodes up by this condition, which sifting them all would prevent."""
    return (
        isinstance(test, tree.GeneralComparison | tree.ValueComparison)
        and test.operator in ("=", "eq")
        and len(free(test)) > 1
    )


def _search_each(predicate: plan.Filter) -> Expr | None:
    """Split a predicate into alternatives that the index can each answer, and unite what they find."""
    tests = conjuncts(predicate.body)
    splits = {at: parts for at, test in enumerate(tests) if len(parts := _alternatives(test)) > 1}
    if (
        not isinstance(predicate.source, plan.Navigate)
        or prod(map(len, splits.values())) > _MOST_ALTERNATIVES
    ):
        return None
    for at, parts in splits.items():
        each = [replace(predicate, body=conjunction([*tests[:at], part, *tests[at + 1 :]])) for part in parts]
        searches = tuple(filter(None, (_search(one) or _search_each(one) for one in each)))
        if len(searches) == len(parts):
            return tree.SetOperation(predicate.offset, ("union",) * len(parts[1:]), searches)
    return None


def search_a_union(predicate: plan.Filter) -> Expr | None:
    """`(a | b)[. contains text $x]`  ->  `a[. contains text $x] | b[. contains text $x]`, which are paths."""
    union = predicate.source
    if not _is_union(union) or len(union.operands) > _MOST_ALTERNATIVES or is_positional(predicate):
        return None
    is_search = any(
        _alternatives(test) or isinstance(test, ContainsText) for test in conjuncts(predicate.body)
    )
    if not (is_search and is_small(predicate.body) and is_pure(predicate)):
        return None
    if not all(isinstance(path, plan.Navigate) for path in union.operands):
        return None
    return replace(union, operands=tuple(replace(predicate, source=path) for path in union.operands))


def search_before_scoring(flwor: tree.Flwor) -> Expr | None:
    """`let score $s := A contains text B where $s > 0`  ->  `where A contains text B`, and then those."""
    clauses = flwor.clauses
    for at, (let, where) in enumerate(pairwise(clauses)):
        if not (isinstance(let, plan.Bind) and isinstance(score := let.value, TextScore) and is_pure(score)):
            continue
        if type(where) is tree.Where and _needs_a_match(where.condition, let.var):
            search = ContainsText(score.offset, score.subject, score.selection, score.ignored)
            tested = tree.Where(where.offset, search), let, plan.Recheck(where.offset, where.condition)
            return replace(flwor, clauses=(*clauses[:at], *tested, *clauses[at + 2 :]))
    return None


def _needs_a_match(test: Expr, score: Var) -> bool:
    """Whether a condition fails for a score of 0."""
    if not isinstance(test, tree.GeneralComparison | tree.ValueComparison) or not is_ref(test.left, score):
        return False
    if not isinstance(test.right, tree.Literal) or not shape(test.right).sorts <= NUMBER:
        return False
    least: Any = test.right.value
    return bool(least >= 0 if test.operator in (">", "gt") else test.operator in (">=", "ge") and least > 0)


def _is_union(expr: Expr) -> TypeGuard[tree.SetOperation]:
    return isinstance(expr, tree.SetOperation) and set(expr.operators) == {"union"}


def _alternatives(test: Expr) -> Sequence[Expr]:
    """Return conditions of which one holds if and only if this one does."""
    if isinstance(test, ContainsText):
        subject = test.subject
        parts = (
            subject.operands
            if _is_union(subject)
            else subject.items
            if isinstance(subject, tree.Sequence)
            else ()
        )
        return [replace(test, subject=part) for part in parts]
    is_of_text = isinstance(test, tree.Or) and all(isinstance(each, ContainsText) for each in test.operands)
    return test.operands if isinstance(test, tree.Or) and is_of_text else ()


def _is_searchable(steps: tuple[Step, ...], selection: Selection) -> bool:
    """The index has only text nodes. A search within a selection would triple the plan at each level."""
    has_text = not steps or steps[-1].test.kinds <= {DOCUMENT, ELEMENT, TEXT}
    return has_text and not any(isinstance(node, WordSearch) for node in walk(selection))


def _may_be_whole(start: Expr, from_roots: bool) -> bool:
    """Whether it gives documents, or is a variable that may hold those or, `from_roots`, their elements."""
    sorts = shape(start).sorts
    is_variable = isinstance(start, plan.Ref | plan.GlobalRef | tree.ContextItem)
    return sorts == {DOCUMENT} or (is_variable and (DOCUMENT in sorts or (from_roots and ELEMENT in sorts)))


def _tests(condition: Expr, item: Var) -> Iterator[_Test]:
    match condition:
        case plan.Truth(negate=False) | plan.Exists(operand=plan.Filter() | WordSearch()):
            yield from _tests(condition.operand, item)
        case WordSearch():
            yield from _tests(condition.whole, item)
        case ContainsText() if item not in free(condition.selection):
            if (steps := _steps(condition.subject, item)) is not None:
                yield _Test(steps, condition.selection, condition.ignored is None)
        case plan.Filter() if (
            not is_positional(condition) and (steps := _steps(condition.source, item)) is not None
        ):
            inner = conjuncts(condition.body)
            for part in inner:
                for key, selection, is_exact in _tests(part, condition.focus.item):
                    if item not in free(selection):
                        yield _Test(steps + key, selection, is_exact and len(inner) == 1)
        case tree.Or():
            found = [test for operand in condition.operands for test in islice(_tests(operand, item), 1)]
            if len(found) == len(condition.operands) and len({test.steps for test in found}) == 1:
                either = Connective(condition.offset, "ftor", tuple(test.selection for test in found))
                yield _Test(found[0].steps, either, all(test.is_exact for test in found))


def _steps(subject: Expr, item: Var) -> tuple[Step, ...] | None:
    if isinstance(subject, plan.Navigate) and is_ref(subject.source, item):
        return subject.pattern.steps
    return () if is_ref(subject, item) else None
