"""Recursive functions that walk down a tree, which is how documents are rendered.

    declare function local:html($n) {
      typeswitch ($n)
        case text() return $n
        case element(hi) return <i>{$n/node() ! local:html(.)}</i>
        default return $n/node() ! local:html(.)
    };

Evaluated as written, each node costs an object, a frame, a test for each case and a search for its children.
Instead the subtree is read as rows, and the function runs as XSLT would run it:

    rules    A loop's body is a *rule* for its nodes, and a table gives the rule's *handler* for each path.
    writer   A handler is Python, written for one kind and name, so the choices by name are already made.

This module finds such functions and is their way in. A node with too large a subtree takes the ordinary
closures, which come back here with its children.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

from ....mvcc.read.node import StoredNode
from ....storage.model import ELEMENT
from ...nodes.construct import DEFAULT_MODE
from ...nodes.memory import MemoryNode
from ...planner import plan
from ...planner.analysis import NAME_FUNCTIONS, free, is_ref, library_name
from ...planner.plan import Function, Var
from ...syntax import tree
from ...syntax.record import Node, children, walk
from ...syntax.tree import Expr
from ...values import Items
from ..core import Compiler, Value
from ..loops import concatenation
from ..runtime import Evaluation, Frame
from ..short_cuts import ShortCut


def transformation(c: Compiler, function: Function) -> Value | None:
    """The function's body, if it recurses down the tree from one of its parameters."""
    if not c.may(ShortCut.TRANSFORMS) or c.unit.updating or c.unit.mode != DEFAULT_MODE:
        return None
    body = function.body
    subject = next((var for var in function.parameters if _is_inspected(var, body)), None)
    if subject is None or not _recurses_downward(function):
        return None
    if isinstance(body, plan.Each) and is_ref(body.source, subject):
        if free(body.body).isdisjoint(body.focus[1:]):
            item = body.focus.item
            return concatenation(c, body, c.value(body.source), own_body=_entry(c, body.body, item))
        return None
    return _entry(c, body, subject)


def _is_inspected(var: Var, body: Expr) -> bool:
    """Whether it may hold an element, which the body steps from, loops over or asks the name of."""
    return ELEMENT in var.shape.sorts and any(
        (isinstance(node, plan.Navigate | plan.Loop) and is_ref(node.source, var))
        or (isinstance(node, plan.Matches) and is_ref(node.operand, var))
        or (_asks_name(node) and any(is_ref(child, var) for child in children(node)))
        for node in walk(body)
    )


def _asks_name(node: Node) -> bool:
    return isinstance(node, plan.LibraryCall) and library_name(node) in NAME_FUNCTIONS


def _recurses_downward(function: Function) -> bool:
    """Whether, on a way back to itself, it gives all of a node's children of some name to a call."""
    callers: dict[Function, set[Function]] = {}
    for caller in _closure(function, _calls_in):
        for callee in _calls_in(caller):
            callers.setdefault(callee, set()).add(caller)
    cycle = _closure(function, lambda callee: callers.get(callee, set()))

    def recurses(expr: Node) -> bool:
        return any(isinstance(node, plan.DeclaredCall) and node.function in cycle for node in walk(expr))

    for node in (node for member in cycle for node in walk(member.body)):
        match node:
            case plan.DeclaredCall() if node.function in cycle and any(map(_takes_children, node.arguments)):
                return True
            case plan.Each() | plan.Slash() if _takes_children(node.source) and recurses(node.body):
                return True
            case tree.Flwor() if any(map(_takes_children, node.clauses)) and recurses(node):
                return True
    return False


def _closure(start: Function, step: Callable[[Function], set[Function]]) -> set[Function]:
    """The functions that one or more steps lead to."""
    reached: set[Function] = set()
    pending = [start]
    while pending:
        found = step(pending.pop()) - reached
        reached |= found
        pending += found
    return reached


@lru_cache(maxsize=2048)
def _calls_in(function: Function) -> set[Function]:
    return {node.function for node in walk(function.body) if isinstance(node, plan.DeclaredCall)}


def _takes_children(source: Node) -> bool:
    """A search for one child, by position or by a key, is not worth reading the subtree for."""
    match source:
        case plan.Navigate():
            return type(source.source) is plan.Ref and source.pattern.steps[0].axis == "child"
        case plan.Filter():
            return free(source.body) <= {source.focus.item} and _takes_children(source.source)
        case (
            plan.ForEach() | plan.Bind() | plan.Slash() | plan.Once() | tree.Sequence() | tree.SetOperation()
        ):
            return any(map(_takes_children, children(source)))
    return False


def _entry(c: Compiler, body: Expr, var: Var) -> Value:
    from .constructed import ConstructedRows  # most statements start up without them
    from .rules import Rows, Rule, Rulebook
    from .writer import write

    book = c.unit.shared.setdefault(Rulebook, Rulebook(c.unit, write))
    plain, rule = c.value(body), Rule(book, body, var)
    slot, slots, looping = c.slot(var), [c.slot(other) for other in rule.parameters], var.looping

    def enter(f: Frame) -> Items:
        node = f[slot] if looping else f[slot][0] if len(f[slot]) == 1 else None
        if type(node) is not StoredNode and type(node) is not MemoryNode:
            return plain(f)
        run: Evaluation = f[0]
        rows = last = run.memory.get(Rows)
        if rows is None or (at := rows.find(node)) is None:
            rows = ConstructedRows.of(run, node) if isinstance(node, MemoryNode) else Rows.read(node)
            if rows is None:
                return plain(f)
            rows.start(run, last)
            run.memory[Rows], at = rows, 0
        return rule.apply(rows, at, map(f.__getitem__, slots))

    return enter
