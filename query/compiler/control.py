"""Choices: `if`, `switch` and `try`."""

from __future__ import annotations

from typing import Final

from ...errors import QueryError
from ...mvcc.read.xdm import XNode
from ...storage.model import Name
from ..nodes.updates import PendingUpdates
from ..planner import plan
from ..syntax import tree
from ..syntax.names import PREDECLARED
from ..syntax.tree import Expr
from ..values import Item, Items, QName, atoms_equal, instance_of, optional_atom
from ..values.matching import is_by_name
from .core import TEST, VALUE, Compiler, Test, Value
from .runtime import Evaluation, Frame

_REMEMBERED_NAMES: Final = 1024


@VALUE.of(tree.If)
def _if(c: Compiler, expr: tree.If) -> Value:
    if typeswitch := _typeswitch(c, expr):
        return typeswitch
    test, then, otherwise = c.test(expr.condition), c.value(expr.then), c.value(expr.otherwise)
    return lambda f: then(f) if test(f) else otherwise(f)


def _typeswitch(c: Compiler, expr: tree.If) -> Value | None:
    """A chain of tests of one variable's type. A node's name is read once, and its case is remembered."""
    cases: list[tuple[plan.Matches, Expr]] = []
    rest: Expr = expr
    subject = None
    while isinstance(rest, tree.If) and isinstance(test := rest.condition, plan.Matches):
        if not isinstance(test.operand, plan.Ref) or not all(map(is_by_name, test.types)):
            break
        if (subject := subject or test.operand).var is not test.operand.var:
            break
        cases.append((test, rest.then))
        rest = rest.otherwise
    if subject is None or len(cases) < 2:
        return None
    operand, default = c.value(subject), c.value(rest)
    results = [(test.types, c.value(result)) for test, result in cases]
    known: dict[tuple[int, Name], Value] = {}

    def case_of(items: Items) -> Value:
        for types, result in results:
            if any(instance_of(items, kind) for kind in types):
                return result
        return default

    def choose(f: Frame) -> Items:
        items = operand(f)
        if len(items) != 1 or not isinstance(node := items[0], XNode):
            return case_of(items)(f)
        if (result := known.get(key := (node.kind, node.name))) is None:
            if len(known) >= _REMEMBERED_NAMES:
                known.clear()
            result = known[key] = case_of(items)
        return result(f)

    return choose


@VALUE.of(tree.Switch)
def _switch(c: Compiler, expr: tree.Switch) -> Value:
    def atom(operand: Expr) -> Item:
        return c.apply(
            operand, lambda items: optional_atom(items, "an operand of switch"), c.operand(operand)
        )

    subject, default, collation = atom(expr.operand), c.value(expr.default), c.unit.static.collation
    cases = [([atom(operand) for operand in case.operands], c.value(case.result)) for case in expr.cases]

    def choose(f: Frame) -> Items:
        value = subject(f)
        for operands, result in cases:
            for operand in operands:
                other = operand(f)
                if value is other or (None not in (value, other) and atoms_equal(value, other, collation)):
                    return result(f)
        return default(f)

    return choose


@TEST.of(plan.Lenient)
def _lenient(c: Compiler, expr: plan.Lenient) -> Test:
    test = c.test(expr.operand)

    def may_hold(f: Frame) -> bool:
        try:
            return test(f)
        except QueryError:
            return True

    return may_hold


@VALUE.of(plan.Attempt)
def _attempt(c: Compiler, expr: plan.Attempt) -> Value:
    body, mode = c.value(expr.body), c.unit.mode
    handlers = [(h.codes, [c.slot(var) for var in h.variables], c.value(h.result)) for h in expr.handlers]

    def guarded(f: Frame) -> Items:
        """The body's value. Its updates count only if it succeeds."""
        run: Evaluation = f[0]
        outer, run.updates = run.updates, PendingUpdates(mode)
        run.attempts += 1
        try:
            result = body(f)
            if outer is not None:
                outer.extend(run.updates)
            return result
        finally:
            run.updates = outer
            run.attempts -= 1

    def attempt(f: Frame) -> Items:
        try:
            return guarded(f)
        except QueryError as error:
            details = vars(error)
            if "_in_prolog" in details:  # a global variable is not inside any try, wherever it is first read
                raise
            code = details.get("_qname") or QName(PREDECLARED["err"], error.code, "err")
            for tests, slots, result in handlers:
                if any(test.uri in (None, code.uri) and test.local in (None, code.local) for test in tests):
                    where = error.module, error.line, error.column
                    place = [[] if part is None else [part] for part in where]
                    values = [[code], [error.message], details.get("_value", []), *place, []]
                    for slot, value in zip(slots, values):
                        f[slot] = value
                    return result(f)
            raise

    return attempt
