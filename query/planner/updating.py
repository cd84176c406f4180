"""The Update Facility's static rule: an expression either gives a value or asks for updates, never both."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from ...errors import QueryError
from ..functions import FN_URI
from ..syntax import tree
from ..syntax.record import Node, children
from .analysis import UPDATES


def check_updates(module: tree.Module, updating: Collection[tuple[str, str, int]]) -> bool:
    """Whether the statement is updating. Raises XUST0001 or XUST0002 if an update is out of place.

    `updating` has the updating functions that are in scope.
    """

    def is_updating(node: Node) -> bool:
        if isinstance(node, tree.Transform):
            for operand in (*node.copies, node.result):
                forbid(operand)
            require(node.modify, "a modify clause")
            return False
        branches = _branches(node)
        for child in _operands(node) if branches else children(node):
            forbid(child)
        asking = [is_updating(branch) for branch in branches]
        if any(asking):
            for branch, asks in zip(branches, asking):
                if not asks and not _is_vacuous(branch):
                    message = "this gives a value, but stands beside an update"
                    hint = "A statement either updates or returns. Run the two parts in one transaction."
                    raise QueryError("XUST0001", message, hint=hint)._locate(module.text, branch.offset)
            return True
        if isinstance(node, tree.Call):
            return (*node.name[:2], len(node.arguments)) in updating
        return isinstance(node, UPDATES)

    def forbid(node: Node) -> None:
        if is_updating(node):
            message = "an update stands where a value is needed"
            hint = "Updates go in a return clause, a branch, or a function that is declared updating."
            raise QueryError("XUST0001", message, hint=hint)._locate(module.text, node.offset)

    def require(node: tree.Expr, role: str) -> None:
        if not is_updating(node) and not _is_vacuous(node):
            raise QueryError("XUST0002", f"{role} must be an update")._locate(module.text, node.offset)

    for function in module.functions:
        if function.body is None:
            continue
        if function.updating:
            require(function.body, f"the body of the updating function {function.name}")
        else:
            forbid(function.body)
    for declaration in (*module.variables, module.context_item):
        if declaration is not None:
            forbid(declaration)
    return is_updating(module.body)


def _branches(node: Node) -> Sequence[tree.Expr]:
    """The parts whose values, or updates, are the node's own."""
    match node:
        case tree.Sequence():
            return node.items
        case tree.Flwor():
            return [node.result]
        case tree.If():
            return [node.then, node.otherwise]
        case tree.Switch():
            return [*(case.result for case in node.cases), node.default]
        case tree.Typeswitch():
            return [case.result for case in node.cases]
        case tree.Try():
            return [node.body, *(catch.result for catch in node.catches)]
    return ()


def _operands(node: Node) -> Sequence[Node]:
    """The other parts of a node that has branches."""
    match node:
        case tree.Flwor():
            return node.clauses
        case tree.If():
            return [node.condition]
        case tree.Switch():
            return [node.operand, *(operand for case in node.cases for operand in case.operands)]
        case tree.Typeswitch():
            return [node.operand]
    return ()


def _is_vacuous(expr: tree.Expr) -> bool:
    if isinstance(expr, tree.Call):
        return expr.name[:2] == (FN_URI, "error")
    branches = _branches(expr)
    return (bool(branches) or isinstance(expr, tree.Sequence)) and all(map(_is_vacuous, branches))
