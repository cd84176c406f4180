"""The rule that follows a path through the documents of a collection without opening them as trees.

    collection()//a[@b = "x"][not(@c)]/d    ->  sweep for the d
    collection()//a/string()                ->  sweep for the string values
    count(collection()//a)                  ->  sweep, which adds up the paths' sizes

A predicate may test whether a downward path has a node, or one that equals a value. A value that changes in a
loop is left to the joins. A path with no predicate is swept only where no node has to be made.
"""

from __future__ import annotations

from typing import Any, Final

from ....storage.model import ATTRIBUTE, DOCUMENT, ELEMENT
from ....storage.pattern import NodeTest, Pattern, Step, pattern
from ...record import replace
from ...syntax import tree
from ...syntax.record import Node, map_children
from ...syntax.tree import Expr
from .. import plan
from ..analysis import (
    conjunction,
    conjuncts,
    focus_on,
    free,
    is_positional,
    is_pure,
    is_range,
    is_ref,
    is_small,
    library_name,
    shape,
)
from ..plan import Var
from ..shapes import BOOLEAN, NUMBER
from .text_search import is_named_equality, is_wide

_INDEXED: Final = ({ELEMENT}, {ATTRIBUTE})
_READINGS: Final = frozenset({"string", "data", "name", "local-name"})
_ATOMIZING: Final = frozenset({"distinct-values", "string-join", "data", "min", "max", "sum", "avg"})
_MOST_LINKS: Final = 32


def sweep_collections(node: Node, is_read: bool = False) -> Any:
    """Turn the paths through a collection into sweeps, where they can be.

    `is_read` says that the node's user only tests or atomizes it.
    """
    if isinstance(node, plan.Each | plan.Slash) and (reading := _reading(node)):
        found = _sweep(node.source)
        if found is not None and any(stage.pattern.steps for stage in found.stages):
            return replace(found, reading=reading, whole=node)
    if isinstance(node, tree.Flwor):
        node = _group_the_keys(node)
    if isinstance(node, plan.Size) and (found := _sweep(node.operand, is_counted=True)):
        return replace(node, operand=found)
    found = _sweep(node) if isinstance(node, plan.Navigate | plan.Filter | plan.LibraryCall) else None
    if found is not None and (is_read or any(stage.tests for stage in found.stages)):
        return found
    if isinstance(node, plan.Filter) and isinstance(node.source, plan.Navigate) and not is_positional(node):
        return _split(node) or _by_document(map_children(node, sweep_collections))
    if isinstance(node, plan.Narrowed | plan.Sweep):  # the first one's `whole` becomes a join
        return node
    is_reader = isinstance(node, plan.Exists) or (isinstance(node, Expr) and library_name(node) in _ATOMIZING)
    node = map_children(node, lambda child: _below(node, child, is_reader))
    match node:
        case plan.LibraryCall(arguments=(plan.Sweep() as values,)) if library_name(node) == "distinct-values":
            return replace(node, arguments=(replace(values, distinct=True),))
    return node


def _below(node: Node, child: Node, is_read: bool) -> Any:
    if isinstance(node, plan.TextSearch) and child is node.whole and isinstance(child, plan.Filter):
        return _by_document(child)
    return sweep_collections(child, is_read)


def _group_the_keys(flwor: tree.Flwor) -> tree.Flwor:
    """`for $a in S group by string($a)`  ->  `for $k in (sweep S/string()) group by $k`, if no $a is kept."""
    match flwor.clauses:
        case plan.ForEach(allowing_empty=False) as loop, plan.Group(keys=(key,)) as group, *rest:
            call = key.value
        case _:
            return flwor
    if isinstance(call, plan.LibraryCall) and library_name(call) == "data" and call.arguments:
        call = call.arguments[0] if isinstance(call.arguments[0], plan.LibraryCall) else call
    each = plan.Each(loop.offset, loop.source, loop.focus, call)
    if not _reading(each) or any(not free(bind.value).isdisjoint(loop.focus) for bind in group.gathered):
        return flwor
    if not isinstance(keys := sweep_collections(each), plan.Sweep):
        return flwor
    focus = focus_on(keys, loop.focus.item.name)
    by_key = replace(group, keys=(replace(key, value=plan.Ref(key.offset, focus.item)),))
    return replace(flwor, clauses=(plan.ForEach(loop.offset, focus, keys), by_key, *rest))


def _split(predicate: plan.Filter) -> Expr | None:
    """`a[@b = "x" and f(.)]`  ->  `(sweep a[@b = "x"])[f(.)]`."""
    tests = conjuncts(predicate.body)
    first = replace(predicate, body=conjunction(tests[:1]))
    if len(tests) > 1 and (found := _sweep(first)) and found.stages[-1].tests[0].probe is not None:
        return replace(predicate, source=found, body=sweep_collections(conjunction(tests[1:])))
    return None


def _by_document(predicate: plan.Filter) -> Expr:
    """`collection()//*[P]`  ->  `collection() ! .//*[P]`, which holds one document's nodes at a time."""
    path = predicate.source
    if not (isinstance(path, plan.Navigate) and is_wide(path.pattern.steps)) or is_positional(predicate):
        return predicate
    start = shape(path.source)
    if start.sorts != {DOCUMENT} or start.one or free(predicate) or not is_pure(predicate):
        return predicate
    if any(map(is_named_equality, conjuncts(predicate.body))):
        return predicate
    documents = replace(path, pattern=pattern(Step("self", NodeTest(frozenset({DOCUMENT})))))  # in order
    focus = focus_on(documents)
    each = replace(predicate, source=replace(path, source=plan.Ref(path.offset, focus.item)))
    return plan.Each(predicate.offset, documents, focus, each)


def _reading(loop: plan.Loop) -> str | None:
    name = library_name(call := loop.body)
    if name in _READINGS and isinstance(call, plan.LibraryCall) and len(call.arguments) == 1:
        return name if is_ref(call.arguments[0], loop.focus.item) else None
    return None


def _sweep(whole: Expr, *, is_counted: bool = False) -> plan.Sweep | None:
    links, start = list[plan.Navigate | plan.Filter](), whole
    while isinstance(start, plan.Navigate | plan.Filter) and len(links) < _MOST_LINKS:
        links.append(start)
        start = start.source
    call = start.whole if isinstance(start, plan.Narrowed) else start
    if library_name(call) != "collection" or not is_pure(call) or not is_small(call):
        return None
    stages: list[plan.SweepStage] = []
    for link in reversed(links):
        if isinstance(link, plan.Navigate):
            if not (_is_indexed(link.pattern) or (is_counted and len(links) == 1)):
                return None
            stages.append(plan.SweepStage(link.offset, link.pattern, ()))
            continue
        tests = [_test(condition, link.focus.item) for condition in conjuncts(link.body)]
        if is_positional(link) or None in tests:
            return None
        last = stages.pop() if stages else plan.SweepStage(link.offset, pattern(), ())
        stages.append(replace(last, tests=(*last.tests, *tests)))
    return plan.Sweep(whole.offset, start, tuple(stages), "nodes", whole)


def _is_indexed(path: Pattern) -> bool:
    """Whether it goes through elements to elements or attributes, which the paths table has."""
    *before, last = path.steps
    is_down = all(step.axis != "self" and step.axis != "attribute" for step in before)
    return is_down and last.test.kinds in _INDEXED and last.axis in ("child", "descendant", "attribute")


def _test(condition: Expr, item: Var, negate: bool = False) -> plan.SweepTest | None:
    match condition:
        case plan.Truth():
            return _test(condition.operand, item, negate != condition.negate)
        case plan.Exists(operand=plan.Navigate() as path) | (plan.Navigate() as path):
            key = _key(path, item)
            return None if key is None else plan.SweepTest(condition.offset, key, None, negate)
        case plan.Exists(operand=plan.Filter(source=plan.Navigate() as path) as inner):
            test = None if is_positional(inner) else _test(inner.body, inner.focus.item)
            if test and not test.negate and _key(path, item):
                return replace(test, key=pattern(*path.pattern.steps, *test.key.steps), negate=negate)
        case tree.GeneralComparison(operator="="):
            for side, probe in (condition.left, condition.right), (condition.right, condition.left):
                is_fixed = not free(probe) and is_pure(probe) and is_small(probe) and not is_range(probe)
                if is_fixed and not shape(probe).sorts <= NUMBER | BOOLEAN and (key := _key(side, item)):
                    return plan.SweepTest(condition.offset, key, probe, negate)
    return None


def _key(expr: Expr, item: Var) -> Pattern | None:
    if isinstance(expr, plan.Navigate) and is_ref(expr.source, item) and _is_indexed(expr.pattern):
        return expr.pattern
    return pattern() if is_ref(expr, item) and item.shape.sorts in _INDEXED else None
