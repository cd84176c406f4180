"""The rule that lets the collection index choose the documents of `collection()`.

    collection()//a[@b = $x]/c                       ->  (the documents with some a/@b = $x)//a[@b = $x]/c
    for $d in collection() where $d/r/k = "v" ...    ->  for $d in (the documents with some r/k = "v") ...

It looks for the equalities that a document must meet to add anything to the result. The expression itself
stays as it is, and so tests each candidate: the index only has to name enough of them.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from ....storage import postings
from ....storage.model import ATTRIBUTE, NAMESPACE
from ....storage.pattern import ANY_NODE, Step, pattern
from ...record import replace
from ...syntax import tree
from ...syntax.record import Node, map_children
from ...syntax.tree import Clause, Expr
from ...values.atomic import XS_URI
from .. import plan
from ..analysis import free, is_positional, is_pure, is_range, is_small, library_name, shape
from ..plan import Var
from ..shapes import BOOLEAN, NODE, NUMBER

_Steps = tuple[Step, ...]  # from the document node, to these nodes and perhaps others
_Scope = dict[Var, _Steps | None]  # the variables bound since `collection()`; None if not in its document
_Needs = list[plan.AnyOf]  # all of which the document must meet


def narrow_collections(root: Expr) -> Expr:
    def visit(node: Node) -> Any:
        if isinstance(node, tree.Flwor):
            for at, clause in enumerate(node.clauses):
                if isinstance(clause, plan.ForEach) and not clause.allowing_empty:
                    rest = replace(node, clauses=node.clauses[at + 1 :])
                    loop = replace(clause, source=_narrowed_loop(clause.source, clause.focus, rest))
                    node = replace(node, clauses=(*node.clauses[:at], loop, *rest.clauses))
        elif isinstance(node, plan.Each | plan.Slash):
            node = replace(node, source=_narrowed_loop(node.source, node.focus, node.body))
        elif isinstance(node, plan.Filter):
            node = _narrowed(node, [])
        elif isinstance(node, tree.GeneralComparison) and node.operator == "=":
            node = replace(
                node, left=_compared(node.left, node.right), right=_compared(node.right, node.left)
            )
        if isinstance(node, plan.Narrowed):  # `whole` is the same again, for when the index is no help
            whole = node.whole
            return map_children(node, lambda child: off_chain(child) if child is whole else visit(child))
        return map_children(node, visit)

    def off_chain(expr: Expr) -> Any:
        is_link = isinstance(expr, plan.Navigate | plan.Axis | plan.Filter)
        return map_children(
            expr,
            lambda child: off_chain(child) if is_link and child is vars(expr)["source"] else visit(child),
        )

    return visit(root)  # type: ignore[no-any-return]


def _start(expr: Expr) -> plan.LibraryCall | None:
    """The `collection()` at the start of some steps and predicates that treat each document apart."""
    while isinstance(expr, plan.Navigate | plan.Axis) or (
        isinstance(expr, plan.Filter) and not is_positional(expr)
    ):
        expr = expr.source
    is_collection = library_name(expr) == "collection" and is_pure(expr) and is_small(expr)
    return expr if is_collection and isinstance(expr, plan.LibraryCall) else None


def _from(chain: Any, start: Expr) -> Expr:
    """The chain, with another expression in place of its `collection()`."""
    return start if isinstance(chain, plan.LibraryCall) else replace(chain, source=_from(chain.source, start))


def _from_a_document(chain: Expr) -> tuple[Expr, _Scope]:
    document = Var("")
    return _from(chain, plan.Ref(chain.offset, document)), {document: ()}


def _narrowed_loop(source: Expr, focus: plan.Focus, body: Expr) -> Expr:
    if _start(source) is None or not free(body).isdisjoint(focus[1:]):
        return source
    return _narrowed(source, _needs(body, _inside(focus, *_from_a_document(source))))


def _compared(keys: Expr, probe: Expr) -> Expr:
    if _start(keys) is None or _start(probe) is not None:
        return keys
    one, scope = _from_a_document(keys)
    return _narrowed(keys, _equality(one, probe, scope))


def _narrowed(chain: Expr, outer: _Needs) -> Expr:
    call = _start(chain)
    if call is None or not (needs := _needs(*_from_a_document(chain)) + outer):
        return chain
    offset, documents = call.offset, Var("$candidates", shape(call))
    found, folder = plan.Ref(offset, documents), call.arguments[0] if call.arguments else None
    if any(map(free, needs)) and is_small(chain):
        # In a loop, the chain over all the documents can become a join, which is the better fallback.
        return plan.Narrowed(offset, folder, tuple(needs), documents, _from(chain, found), chain)
    return _from(chain, plan.Narrowed(offset, folder, tuple(needs), documents, found, call))


def _inside(focus: plan.Focus, source: Expr, scope: _Scope) -> _Scope:
    return scope | dict.fromkeys(focus) | {focus.item: _steps(source, scope)}


def _steps(expr: Expr, scope: _Scope) -> _Steps | None:
    """The steps that reach all of an expression's nodes, if those are in the document."""
    match expr:
        case plan.Ref():
            return scope.get(expr.var)
        case plan.Navigate():
            before = _steps(expr.source, scope)
            return None if before is None else before + expr.pattern.steps
        case plan.Filter() | plan.Slice() | plan.Pick():
            return _steps(expr.source, scope)
        case plan.Each() | plan.Slash():
            return _steps(expr.body, _inside(expr.focus, expr.source, scope))
        case plan.RootOf():
            return None if _steps(expr.source, scope) is None else ()
        case plan.Axis() | tree.SetOperation() if shape(expr).sorts.isdisjoint((ATTRIBUTE, NAMESPACE)):
            parts = (expr.source,) if isinstance(expr, plan.Axis) else expr.operands
            test = expr.test if isinstance(expr, plan.Axis) else ANY_NODE
            is_inside = all(_steps(part, scope) is not None for part in parts)
            return (Step("descendant-or-self", test),) if is_inside else None
    return None


def _needs(expr: Expr, scope: _Scope) -> _Needs:
    """What the document must meet for the expression to give an item or an update."""
    match expr:
        case plan.Navigate() | plan.Axis() | plan.Slice() | plan.Pick():
            return _needs(expr.source, scope)
        case plan.Loop():
            of_body = _implied if isinstance(expr, plan.Filter) else _needs
            return _needs(expr.source, scope) + of_body(expr.body, _inside(expr.focus, expr.source, scope))
        case tree.Flwor():
            return _of_clauses(expr.clauses, expr.result, scope)
        case tree.If(otherwise=tree.Sequence(items=())):
            return _implied(expr.condition, scope) + _needs(expr.then, scope)
        case tree.Sequence(items=(_, *_) as parts) | tree.SetOperation(operands=parts):
            return _either(expr.offset, (_needs(part, scope) for part in parts))
        case tree.Delete():
            return _needs(expr.target, scope)
    return []


def _of_clauses(clauses: Sequence[Clause], result: Expr, scope: _Scope) -> _Needs:
    needs: _Needs = []
    for clause in clauses:
        if isinstance(clause, plan.ForEach):
            needs += [] if clause.allowing_empty else _needs(clause.source, scope)
            scope = _inside(clause.focus, clause.source, scope)
        elif isinstance(clause, plan.Bind):
            scope = scope | {clause.var: _steps(clause.value, scope)}
        elif isinstance(clause, tree.Where):
            needs += _implied(clause.condition, scope)
        elif not isinstance(clause, plan.Sort):
            return needs  # a count, a group or a window depends on the other tuples
    return needs + _needs(result, scope)


def _implied(condition: Expr, scope: _Scope) -> _Needs:
    """What the document must meet for a condition to hold."""
    match condition:
        case tree.And():
            return [need for operand in condition.operands for need in _implied(operand, scope)]
        case tree.Or():
            return _either(condition.offset, (_implied(operand, scope) for operand in condition.operands))
        case plan.Truth(negate=False):
            return _implied(condition.operand, scope)
        case plan.Exists():
            return _needs(condition.operand, scope)
        case tree.GeneralComparison(operator="=") | tree.ValueComparison(operator="eq"):
            left, right = condition.left, condition.right
            found = _equality(left, right, scope) + _equality(right, left, scope)
            return found + _needs(left, scope) + _needs(right, scope)
    return _needs(condition, scope) if shape(condition).sorts <= NODE else []


def _equality(key: Expr, probe: Expr, scope: _Scope) -> _Needs:
    is_known = free(probe).isdisjoint(scope) and is_pure(probe) and is_small(probe)
    if not is_known or is_range(probe) or shape(probe).sorts <= NUMBER | BOOLEAN:
        return []
    return _of_key(key, probe, scope, is_string=False)


def _of_key(key: Expr, probe: Expr, scope: _Scope, *, is_string: bool) -> _Needs:
    """What the document must meet for an item of the key to equal one of the probe."""
    match key:
        case plan.Slash() | plan.Each():  # as in `@a/string()`
            return _of_key(key.body, probe, _inside(key.focus, key.source, scope), is_string=is_string)
        case plan.LibraryCall(arguments=(operand,)) if (name := library_name(key)) in ("data", "string"):
            return _of_key(operand, probe, scope, is_string=is_string or name == "string")
        case tree.Cast() if (key.type_name.uri, key.type_name.local) == (XS_URI, "string"):
            return _of_key(key.operand, probe, scope, is_string=is_string)
        case tree.Sequence(items=(_, *_) as parts) | tree.SetOperation(operands=parts):
            return _either(key.offset, (_of_key(part, probe, scope, is_string=is_string) for part in parts))
    if not (steps := _steps(key, scope)) or postings.prefixes(pattern(*steps), ()) is None:
        return []
    return [plan.AnyOf(key.offset, (plan.HasValue(key.offset, pattern(*steps), probe, is_string),))]


def lacks_a_name(need: plan.AnyOf) -> bool:
    """Whether it looks for a value in elements of any name, which the index alone cannot answer."""
    return any(postings.omitted_kind(test.pattern) is not None for test in need.tests)


def _either(offset: int, alternatives: Iterable[_Needs]) -> _Needs:
    tests: list[plan.HasValue] = []
    for needs in alternatives:
        if not needs:
            return []
        tests += min(reversed(needs), key=lacks_a_name).tests
    return [plan.AnyOf(offset, tuple(tests))]
