"""Rules that answer a comparison in a predicate from an index, instead of testing each item.

A predicate's conditions hold or fail from left to right, and an earlier one may guard a later one against
an error. So only the first condition is handed over to an index outright. A later one becomes a *loose*
access, which narrows the items where it can and never fails, and the whole predicate is tested afterwards.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import takewhile
from typing import Final

from ....storage.model import TEXT
from ....storage.pattern import ANY_NODE, NodeTest, Pattern, Step, pattern
from ....storage.tuples import NamedTuple
from ...record import replace
from ...syntax import tree
from ...syntax.tree import Expr
from .. import plan
from ..analysis import (
    MIRRORED,
    conjunction,
    conjuncts,
    focus_on,
    free,
    is_positional,
    is_pure,
    is_range,
    is_ref,
    is_small,
    is_streaming,
    library_name,
    shape,
)
from ..inputs import fans_out, index_inputs, inputs, pace
from ..plan import Var
from ..shapes import BOOLEAN, NUMBER
from .semijoins import implied_keys, keys_of_tuples, plain_key

_MOST_KEYS: Final = 16
_TEXT_CHILD: Final = Step("child", NodeTest(frozenset({TEXT})))


class _Comparison(NamedTuple):
    """`key operator probe`, of which only the key depends on the item."""

    key: Expr
    operator: str
    probe: Expr
    first: bool


def semijoin(predicate: plan.Filter) -> Expr | None:
    """`a[b[@t = $x] = $y][c = $z]`  ->  the `a`s above the rarest of $x, $y and $z, and then the predicate.

    Where one equality alone changes with a loop, it is a join, which `index_lookup` or `join` does better.
    """
    source = predicate.source
    if not isinstance(source, plan.Navigate) or not is_pure(source) or is_positional(predicate):
        return None
    keys, direct = implied_keys(predicate), _equalities(predicate)
    changing = [key for key in keys if _changes(key.probe, source)]
    joined = [test for test in direct if _changes(test.probe, source)]
    plain = [test for test in joined or direct if _lookup_key(test, predicate) is not None]
    if not keys or (joined and not changing) or (plain and len(changing if joined else keys) == 1):
        return None
    found = plan.Semijoin(
        predicate.offset, source.source, source.pattern, source.bare, tuple(keys[:_MOST_KEYS])
    )
    return replace(predicate, source=found)


def semijoin_a_loop(flwor: tree.Flwor) -> Expr | None:
    """`for $a in A, $b in $a/b where $b = $x`  ->  loop over only those `A` that may have `b = $x`."""
    for at, loop in enumerate(takewhile(is_streaming, flwor.clauses)):
        if not (isinstance(loop, plan.ForEach) and isinstance(path := loop.source, plan.Navigate)):
            continue
        rest = replace(flwor, clauses=flwor.clauses[at + 1 :])
        if loop.focus.position in free(rest) or not is_pure(path):
            continue
        if keys := keys_of_tuples(loop.focus, rest)[:_MOST_KEYS]:
            found = plan.Semijoin(loop.offset, path.source, path.pattern, path.bare, tuple(keys))
            return replace(flwor, clauses=(*flwor.clauses[:at], replace(loop, source=found), *rest.clauses))
    return None


def index_lookup(predicate: plan.Filter) -> Expr | None:
    """`a/b[c/@d = $x]`  ->  find $x under the path `a/b/c/@d` in the values table, and go two levels up."""
    source = predicate.source
    if not isinstance(source, plan.Navigate) or not is_pure(source):
        return None
    for test in sorted(_equalities(predicate), key=lambda test: not _changes(test.probe, source)):
        if (steps := _lookup_key(test, predicate)) is None:
            if _changes(test.probe, source) and join(predicate):
                return None
            continue
        # `eq` fails on an item that has two keys, which only testing the item can tell.
        loose = not test.first or (test.operator == "eq" and not shape(plain_key(test.key, test.probe)).one)
        if is_small(test.probe) or not loose:
            found = plan.IndexLookup(
                predicate.offset,
                source.source,
                source.pattern,
                source.bare,
                steps,
                test.operator,
                test.probe,
                loose,
            )
            return _with_the_rest(predicate, found, loose)
    return None


def _equalities(predicate: plan.Filter) -> list[_Comparison]:
    return [test for test in _comparisons(predicate) if test.operator in ("=", "eq")]


def _changes(probe: Expr, source: Expr) -> bool:
    return not free(probe) <= free(source)


def _lookup_key(test: _Comparison, predicate: plan.Filter) -> Pattern | None:
    if shape(test.probe).sorts <= NUMBER | BOOLEAN:
        return None  # "1.0" equals 1, so the table's strings cannot tell
    return _key_pattern(plain_key(test.key, test.probe), predicate.focus.item)


def lookup_alternatives(predicate: plan.Filter) -> Expr | None:
    """`a[@b = $x or c = $y]`  ->  `(a[@b = $x] | a[c = $y])[@b = $x or c = $y]`, with two loose lookups."""
    if is_positional(predicate) or not is_small(predicate.source):
        return None
    for either in conjuncts(predicate.body):
        if isinstance(either, tree.Or) and all(map(is_small, either.operands)):
            alone = [replace(predicate, body=operand) for operand in either.operands]
            found = [semijoin(one) or index_lookup(one) for one in alone]
            found = [part.source if isinstance(part, plan.Filter) else part for part in found]
            lookups = tuple(replace(part, loose=True) for part in found if part)
            if len(lookups) == len(found):
                return replace(
                    predicate, source=tree.SetOperation(either.offset, ("union",) * len(found[1:]), lookups)
                )
    return None


def join(predicate: plan.Filter) -> Expr | None:
    """`for $a in A return B[f(.) < $a]`  ->  hash or sort B by `f(.)` once, and search that for each $a."""
    source, focus = predicate.source, predicate.focus
    if not is_pure(source) or is_range(source) or getattr(source, "loose", False):
        return None
    for test in sorted(_comparisons(predicate), key=lambda test: test.operator not in ("=", "eq")):
        found = plan.Join(
            predicate.offset, source, focus, test.key, test.operator, test.probe, not test.first
        )
        fixed = index_inputs(found)
        changing = free(test.probe) - fixed
        repeatable = test.first or (is_small(test.key) and is_small(test.probe))
        if changing and pace(changing) >= pace(fixed) and repeatable:
            return _with_the_rest(predicate, found, found.loose)
    return None


def search_the_steady_side(test: tree.GeneralComparison) -> Expr | None:
    """`//a/@b = $p/@id`, in a loop over $p  ->  `exists(//a/@b[. = $p/@id])`, which an index answers."""
    if test.operator == "!=" or not is_pure(test):
        return None
    for many, operator, probe in (
        (test.left, test.operator, test.right),
        (test.right, MIRRORED[test.operator], test.left),
    ):
        if shape(many).one or is_range(many) or is_range(probe) or isinstance(many, tree.Sequence):
            continue
        is_lookup = operator == "=" and isinstance(many, plan.Navigate) and not free(test)
        is_steady = pace(inputs(many) if fans_out(many) else free(many)) < pace(inputs(probe))
        if is_steady or (is_lookup and isinstance(probe, tree.Literal | plan.GlobalRef)):
            focus = focus_on(many)
            each = tree.GeneralComparison(test.offset, operator, plan.Ref(test.offset, focus.item), probe)
            predicate = plan.Filter(test.offset, many, focus, each)
            if found := index_lookup(predicate) or join(predicate):
                return plan.Exists(test.offset, found)
    return None


def start_from_the_child(predicate: plan.Filter) -> Expr | None:
    """`//*[@id]`  ->  `//*/@id/..`, since a name has far fewer nodes than a wildcard."""
    source, (first, *_) = predicate.source, conjuncts(predicate.body)
    child = first.operand if isinstance(first, plan.Exists) else first
    if (
        not isinstance(source, plan.Navigate)
        or not isinstance(child, plan.Navigate)
        or is_positional(predicate)
    ):
        return None
    last, (step, *further) = source.pattern.steps[-1], child.pattern.steps
    if further or step.axis not in ("child", "attribute") or not is_ref(child.source, predicate.focus.item):
        return None
    if last.test.local is not None or step.test.local is None or not last.axis.startswith("descendant"):
        return None
    children = replace(source, pattern=pattern(*source.pattern.steps, step))
    return _with_the_rest(predicate, plan.Axis(predicate.offset, children, "parent", ANY_NODE), False)


def start_from_the_text(predicate: plan.Filter) -> Expr | None:
    """`//*[text()[contains(., "x")]]`  ->  `//*/text()[contains(., "x")]/..`, one pass over all the text."""
    source, (first, *_) = predicate.source, conjuncts(predicate.body)
    search = first.operand if isinstance(first, plan.Exists) else first
    if not (isinstance(source, plan.Navigate) and isinstance(search, plan.Filter)) or is_positional(
        predicate
    ):
        return None
    texts, last = search.source, source.pattern.steps[-1]
    if not (isinstance(texts, plan.Navigate) and is_ref(texts.source, predicate.focus.item)):
        return None
    if texts.pattern.steps != (_TEXT_CHILD,) or last.test.local or not last.axis.startswith("descendant"):
        return None
    # Text after an element's first match is now tested too, so the test must be one that cannot fail.
    match search.body.operand if isinstance(search.body, plan.Truth) else search.body:
        case plan.LibraryCall(arguments=(subject, tree.Literal(value=str()))) as call if library_name(
            call
        ) in ("contains", "starts-with", "ends-with") and is_ref(subject, search.focus.item):
            found = replace(
                search, source=replace(source, pattern=pattern(*source.pattern.steps, _TEXT_CHILD))
            )
            return _with_the_rest(predicate, plan.Axis(predicate.offset, found, "parent", ANY_NODE), False)
    return None


def _comparisons(predicate: plan.Filter) -> Iterator[_Comparison]:
    if is_positional(predicate):
        return
    item = predicate.focus.item
    for at, test in enumerate(conjuncts(predicate.body)):
        first = at == 0 and not isinstance(test, plan.Lenient)
        if isinstance(test, plan.Lenient) or (isinstance(test, plan.Truth) and not test.negate):
            test = test.operand
        if isinstance(test, tree.GeneralComparison | tree.ValueComparison) and test.operator not in (
            "!=",
            "ne",
        ):
            key, operator, probe = test.left, test.operator, test.right
            if item in free(probe):
                key, operator, probe = probe, MIRRORED[operator], key
            if item in free(key) and item not in free(probe) and is_pure(test) and not is_range(probe):
                yield _Comparison(key, operator, probe, first)


def _key_pattern(key: Expr, item: Var) -> Pattern | None:
    if isinstance(key, plan.Navigate) and is_ref(key.source, item):
        return key.pattern
    return pattern() if is_ref(key, item) else None


def _with_the_rest(predicate: plan.Filter, found: Expr, loose: bool) -> Expr:
    rest = conjuncts(predicate.body)[0 if loose else 1 :]
    return replace(predicate, source=found, body=conjunction(rest)) if rest else found
