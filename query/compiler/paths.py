"""Paths: the root, axis steps, patterns, `/` and the operators on sets of nodes."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import chain, combinations, repeat
from operator import itemgetter
from typing import Any, Final, Literal

from ...errors import QueryError
from ...mvcc.read import columns
from ...mvcc.read.access import Read
from ...mvcc.read.node import StoredNode
from ...mvcc.read.routes import first_on_each_route
from ...mvcc.read.xdm import XNode
from ...storage.model import ATTRIBUTE, DOCUMENT, NAMESPACE
from ...storage.pattern import NodeTest
from ..nodes.axes import gatherer, in_order, walker
from ..planner import plan
from ..planner.analysis import (
    DOWNWARD,
    REVERSE,
    UPWARD,
    free,
    has_fixed_depth,
    keeps_order,
    rank,
    runs_backwards,
    shape,
)
from ..planner.rules.sideways import is_sideways, runs_sideways
from ..planner.shapes import NODE
from ..syntax import tree
from ..syntax.tree import Expr
from ..values import Items, describe
from .batches import BATCH, Columns, as_columns, batch, items_of
from .core import COUNT, STREAM, TEST, TEXTS, VALUE, Compiler, Count, Stream, Test, Value
from .loops import concatenation
from .runtime import Frame
from .short_cuts import ShortCut
from .sideways import Sideways
from .variables import is_kept, remembered

Reading = Literal["select", "strings", "count"]

_MOST_ADDED: Final = 64  # operands of a union, which are compared in pairs


def nodes(c: Compiler, expr: Expr, user: Expr, code: str, role: str) -> Value:
    """The value of `expr`, which `user` requires to be nodes."""
    if shape(expr).sorts <= NODE:
        return c.value(expr)

    def check(items: Items) -> Items:
        for item in items:
            if not isinstance(item, XNode):
                raise QueryError(code, f"{role} must be a node, not {describe(item)}")
        return items

    return c.apply(user, check, c.value(expr))


def starts(c: Compiler, step: plan.Axis | plan.Navigate | plan.IndexLookup | plan.Semijoin) -> Value:
    return nodes(c, step.source, step, "XPTY0020" if step.bare else "XPTY0019", "what a step starts from")


def _the_node(expr: Expr, c: Compiler) -> Callable[[Frame], XNode] | None:
    """Reads the node directly, if the expression is a loop's variable and surely a node."""
    if isinstance(expr, plan.Ref) and expr.var.looping and expr.var.shape.sorts <= NODE:
        return itemgetter(c.slot(expr.var))
    return None


@VALUE.of(plan.RootOf)
def _root(c: Compiler, expr: plan.RootOf) -> Value:
    source, locate = nodes(c, expr.source, expr, "XPTY0020", "the context item of /"), c.locator(expr)

    def root(f: Frame) -> Items:
        found = source(f)
        if not found or found[0].kind == DOCUMENT:
            return found
        if (top := found[0].root()).kind != DOCUMENT:
            hint = "Start the path with ./ to go down from the context node."
            raise locate(QueryError("XPDY0050", "/ is used in a tree that has no document node", hint=hint))
        return [top]

    return root


def _sideways(c: Compiler, expr: plan.Axis | plan.AxisFilter) -> Sideways:
    if isinstance(expr, plan.Axis):
        return Sideways(c, expr, starts(c, expr), None)
    step: Any = expr.source
    while isinstance(step, plan.Once):
        step = step.operand
    return Sideways(c, step, starts(c, step), expr)


VALUE[plan.AxisFilter] = lambda c, expr: _sideways(c, expr).value
COUNT[plan.AxisFilter] = lambda c, expr: _sideways(c, expr).count
STREAM[plan.AxisFilter] = lambda c, expr, reverse: partial(_sideways(c, expr).stream, reverse=reverse)


@VALUE.of(plan.Axis)
def _axis(c: Compiler, expr: plan.Axis) -> Value:
    if is_sideways(expr):
        return _sideways(c, expr).value
    if upward := c.may(ShortCut.COLUMNS) and _upward_batch(c, expr):
        return lambda f: items_of(upward(f))
    source, gather = starts(c, expr), gatherer(expr.axis, expr.test)
    return lambda f: gather(source(f))


@BATCH.of(plan.Axis)
def _upward_batch(c: Compiler, expr: plan.Axis) -> Callable[[Frame], Any] | None:
    known, axis, test = shape(expr.source), expr.axis, expr.test
    if axis not in UPWARD or known.one or not known.ordered or c.unit.watched:
        return None
    source, gather = _origin(c, expr), gatherer(axis, test)

    def climb(f: Frame) -> Any:
        if many := as_columns(found := source(f)):
            return Columns([column.reached_above(axis, test) for column in many.columns])
        return gather(items_of(found))

    return climb


@COUNT.of(plan.Axis)
def _axis_count(c: Compiler, expr: plan.Axis) -> Count | None:
    node = _the_node(expr.source, c)
    if expr.axis != "preceding-sibling" or node is None or not c.may(ShortCut.SIBLING_COUNT):
        return _sideways(c, expr).count if is_sideways(expr) else None
    test = expr.test
    return lambda f: 0 if node(f).kind in (DOCUMENT, ATTRIBUTE, NAMESPACE) else node(f).count_preceding(test)


@STREAM.of(plan.Axis)
def _axis_stream(c: Compiler, expr: plan.Axis, reverse: bool) -> Stream | None:
    if is_sideways(expr):
        return partial(_sideways(c, expr).stream, reverse=reverse)
    if expr.axis in DOWNWARD or reverse != (expr.axis in REVERSE) or not shape(expr.source).one:
        return None
    source, walk = starts(c, expr), walker(expr.axis, expr.test)
    return lambda f: walk(found[0]) if (found := source(f)) else ()


def _navigation(c: Compiler, expr: plan.Navigate, reading: Reading) -> Callable[[Frame], Any]:
    pattern = expr.pattern
    if (node := _the_node(expr.source, c)) is not None:
        direct: dict[Reading, Callable[[Frame], Any]] = {
            "select": lambda f: node(f).select(pattern),
            "strings": lambda f: node(f).strings(pattern),
            "count": lambda f: node(f).count(pattern),
        }
        return direct[reading]
    source, step = _origin(c, expr), _stepper(c, expr, reading)
    from_columns = {"select": Columns.nodes, "strings": Columns.strings, "count": len}[reading]

    def read(f: Frame) -> Any:
        found = source(f)
        if type(found) is list and len(found) == 1:
            return getattr(found[0], reading)(pattern)
        return from_columns(found) if type(found := step(f, found)) is Columns else found

    return read


def _origin(c: Compiler, step: plan.Navigate | plan.Axis) -> Callable[[Frame], Any]:
    return batch(c, step.source) if shape(step.source).sorts <= NODE else starts(c, step)


def _stepper(c: Compiler, expr: plan.Navigate, reading: Reading) -> Callable[[Frame, Any], Any]:
    """Takes the step from a batch of nodes. It gives columns if it can, and otherwise the reading."""
    pattern, known, may_use_columns = expr.pattern, shape(expr.source), c.may(ShortCut.COLUMNS)
    # Distinct nodes are enough: no document is below another, and at a fixed depth even nested nodes
    # have no results in common.
    distinct = known.sorts == {DOCUMENT} or (reading == "count" and has_fixed_depth(pattern.steps))

    def step(f: Frame, found: Any) -> Any:
        many = may_use_columns and as_columns(found)
        if many and (reached := many.below(pattern, ordered=known.ordered)) is not None:
            return reached
        found = items_of(found)
        if known.flat or distinct:  # results from nodes in order and not nested are in order themselves
            parts = [getattr(node, reading)(pattern) for node in (found if known.flat else in_order(found))]
            return sum(parts) if reading == "count" else [*chain.from_iterable(parts)]
        found = in_order(chain.from_iterable(node.select(pattern) for node in f[0].paced(found)))
        if reading == "strings":
            return [node.string() for node in found]
        return len(found) if reading == "count" else found

    return step


@BATCH.of(plan.Navigate)
def _navigation_batch(c: Compiler, expr: plan.Navigate) -> Callable[[Frame], Any] | None:
    """A path from a loop's node mostly gives a few nodes, and one from a document mostly many."""
    if _the_node(expr.source, c) is not None:
        return None
    source, step, pattern = _origin(c, expr), _stepper(c, expr, "select"), expr.pattern

    def select(document: StoredNode) -> columns.Column:
        document.report(Read.SEARCH, pattern)
        return columns.select(document.tree, document.tree.summary.match(0, pattern), b"")

    def read(f: Frame) -> Any:
        found = source(f)
        if type(found) is list and all([type(node) is StoredNode and not node.path for node in found]):  # noqa: C419
            return Columns(list(map(select, f[0].paced(in_order(found)))))
        return found[0].select(pattern) if type(found) is list and len(found) == 1 else step(f, found)

    return read


VALUE[plan.Navigate] = partial(_navigation, reading="select")
TEXTS[plan.Navigate] = partial(_navigation, reading="strings")
COUNT[plan.Navigate] = partial(_navigation, reading="count")


@VALUE.of(plan.RouteSamples)
def _route_samples(c: Compiler, expr: plan.RouteSamples) -> Value:
    source = c.value(expr.source)
    return lambda f: first_on_each_route(f[0].paced(in_order(source(f))), expr.pattern)


@TEST.of(plan.Navigate)
def _exists(c: Compiler, expr: plan.Navigate) -> Test:
    if runs_sideways(expr):
        near, steps = c.stream(expr.source, runs_backwards(expr.source)), expr.pattern
        return lambda f: any(node.exists(steps) for node in near(f))
    source, pattern = starts(c, expr), expr.pattern

    def exists(f: Frame) -> bool:
        found = source(f)
        return found[0].exists(pattern) if len(found) == 1 else any(node.exists(pattern) for node in found)

    return exists


@STREAM.of(plan.Navigate)
def _scan(c: Compiler, expr: plan.Navigate, reverse: bool) -> Stream | None:
    only_attributes = expr.pattern.steps[0].axis == "attribute"  # which come before any nested node's
    if runs_sideways(expr) and (shape(expr.source).flat or (only_attributes and shape(expr.source).ordered)):
        near, steps = c.stream(expr.source, reverse), expr.pattern
        return lambda f: chain.from_iterable(node.scan(steps, reverse=reverse) for node in near(f))
    if not shape(expr.source).flat:
        return None
    source, pattern = starts(c, expr), expr.pattern

    def scan(f: Frame) -> Any:
        found = source(f)
        if len(found) == 1:
            return found[0].scan(pattern, reverse=reverse)
        return chain.from_iterable(
            node.scan(pattern, reverse=reverse) for node in found[:: -1 if reverse else 1]
        )

    return scan


@VALUE.of(plan.Slash)
def _slash(c: Compiler, expr: plan.Slash) -> Value:
    is_checked = shape(expr.source).sorts <= NODE
    source = (
        batch(c, expr.source) if is_checked else nodes(c, expr.source, expr, "XPTY0019", "the left side of /")
    )
    results = concatenation(c, expr, source)
    sorts = shape(expr.body).sorts
    if sorts.isdisjoint(NODE) or (sorts <= NODE and keeps_order(expr)):
        return results
    return c.apply(expr, in_order if sorts <= NODE else arranged, results)


def arranged(items: Items) -> Items:
    """The results of a path's last step: nodes in document order, or other values as they are."""
    if len(items) < 2:
        return items
    count = sum(map(isinstance, items, repeat(XNode)))
    if 0 < count < len(items):
        hint = "Write ! in place of the last /."
        raise QueryError("XPTY0018", "the last step of a path gives both nodes and other values", hint=hint)
    return in_order(items) if count else items


@VALUE.of(tree.SetOperation)
def _set_operation(c: Compiler, expr: tree.SetOperation) -> Value:
    names = expr.operators[:1] + expr.operators
    parts = expr.operands
    if expr.operators == ("intersect",) and is_kept(parts[0]) and rank(free(parts[0])) < rank(free(parts[1])):
        parts = parts[::-1]
    ordered = shape(parts[0]).ordered and "union" not in names

    def compiled(part: Expr, name: str, at: int) -> Callable[[Frame], Any]:
        value = nodes(c, part, expr, "XPTY0004", f"an operand of {name}")
        if not at or name == "union":
            return value
        return (
            remembered(c, free(part), lambda f: set(value(f))) if is_kept(part) else lambda f: set(value(f))
        )

    operands = list(map(compiled, parts, names, range(len(parts))))

    def combine(f: Frame) -> Items:
        found = operands[0](f)
        for name, operand in zip(expr.operators, operands[1:]):
            if name == "union":
                found = found + operand(f)
            else:
                others, wanted = operand(f), name == "intersect"
                found = [node for node in found if (node in others) is wanted]
        return found if ordered else in_order(found)

    return combine


@COUNT.of(tree.SetOperation)
def _union_count(c: Compiler, expr: tree.SetOperation) -> Count | None:
    """Paths that end in different names or kinds have no node in common, so their counts add up."""
    ends = [path.pattern.steps[-1].test for path in expr.operands if isinstance(path, plan.Navigate)]
    if set(expr.operators) != {"union"} or not len(expr.operands) == len(ends) <= _MOST_ADDED:
        return None
    if not c.may(ShortCut.UNION_COUNT) or any(_overlap(*pair) for pair in combinations(ends, 2)):
        return None
    counts = list(map(c.count, expr.operands))
    return lambda f: sum([count(f) for count in counts])


def _overlap(one: NodeTest, other: NodeTest) -> bool:
    parts = (one.uri, other.uri), (one.local, other.local)
    return not one.kinds.isdisjoint(other.kinds) and all(a == b or None in (a, b) for a, b in parts)
