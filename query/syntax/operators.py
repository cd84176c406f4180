"""The grammar of operators, by precedence climbing. A run of operators of one level is one node."""

from __future__ import annotations

from typing import Final

from . import tree
from .lexer import NAME
from .paths import path
from .primaries import argument_list, call, primary
from .reader import TokenReader
from .signatures import sequence_type

OR, AND, COMPARISON, CONTAINS, CONCAT, RANGE, ADDITIVE, MULTIPLICATIVE, UNION, INTERSECT = range(1, 11)

_COMPARISONS: Final = {
    **dict.fromkeys(("=", "!=", "<", "<=", ">", ">="), tree.GeneralComparison),
    **dict.fromkeys(("eq", "ne", "lt", "le", "gt", "ge"), tree.ValueComparison),
    **dict.fromkeys(("is", "<<", ">>"), tree.NodeComparison),
}
_LEVELS: Final = {
    "or": OR,
    "and": AND,
    **dict.fromkeys(_COMPARISONS, COMPARISON),
    "contains": CONTAINS,
    "||": CONCAT,
    "to": RANGE,
    **dict.fromkeys(("+", "-"), ADDITIVE),
    **dict.fromkeys(("*", "div", "idiv", "mod"), MULTIPLICATIVE),
    **dict.fromkeys(("union", "|"), UNION),
    **dict.fromkeys(("intersect", "except"), INTERSECT),
}
_CHAINS: Final = {OR: tree.Or, AND: tree.And, CONCAT: tree.Concat}
_DIALECT_LEVELS: Final = {**_LEVELS, "OR": OR, "AND": AND}


def operation(r: TokenReader, lowest: int = OR) -> tree.Expr:
    """An expression whose operators are all of level `lowest` or above."""
    levels = _DIALECT_LEVELS if r.in_dialect else _LEVELS
    left = _operand(r)
    while (level := levels.get(r.token, 0)) >= lowest:
        if level == CONTAINS:
            left = _contains_text(r, left)
            continue
        offset = r.start
        operators: list[str] = []
        operands = [left]
        while levels.get(r.token) == level:
            if operators and level in (COMPARISON, RANGE):
                hint = "join two comparisons with `and`" if level == COMPARISON else None
                raise r.error(
                    f"`{r.token}` cannot follow `{operators[0]}` without parentheses", r.start, hint=hint
                )
            operators.append(r.advance())
            operands.append(operation(r, level + 1))
        left = _node(offset, level, operators, tuple(operands))
    return left


def _contains_text(r: TokenReader, subject: tree.Expr) -> tree.Expr:
    from .fulltext import SelectionReader

    expr = SelectionReader(r, lambda r: operation(r, ADDITIVE), lambda r: operation(r, UNION)).contains_text(
        subject
    )
    if _LEVELS.get(r.token, 0) >= CONTAINS:
        raise r.error(f"`{r.token}` cannot follow `contains text` without parentheses", r.start)
    return expr


def _node(offset: int, level: int, operators: list[str], operands: tuple[tree.Expr, ...]) -> tree.Expr:
    if level in _CHAINS:
        return _CHAINS[level](offset, operands)
    if level == COMPARISON:
        return _COMPARISONS[operators[0]](offset, operators[0], *operands)
    if level == RANGE:
        return tree.Range(offset, *operands)
    if level in (ADDITIVE, MULTIPLICATIVE):
        return tree.Arithmetic(offset, tuple(operators), operands)
    return tree.SetOperation(offset, tuple(word.replace("|", "union") for word in operators), operands)


def _operand(r: TokenReader) -> tree.Expr:
    """Signs, `!`, `=>` and the operators on types, which all bind tighter than `intersect`."""
    offset = r.start
    signs = []
    while r.token in ("-", "+"):
        signs.append(r.advance())
    expr = path(r)
    if r.token == "!":
        operands = [expr]
        while r.accept("!"):
            operands.append(path(r))
        expr = tree.SimpleMap(expr.offset, tuple(operands))
    if signs:
        expr = tree.Unary(offset, signs.count("-") % 2 == 1, expr)
    if r.token == "=>":
        expr = _arrows(r, expr)
    return _type_operators(r, expr) if r.token in ("cast", "castable", "treat", "instance") else expr


def _arrows(r: TokenReader, expr: tree.Expr) -> tree.Expr:
    depth = r.depth
    while r.accept("=>"):
        r.deepen()
        if r.kind == NAME:
            expr = call(r, expr)
        elif r.token in ("$", "("):
            expr = tree.DynamicCall(r.start, primary(r), (expr, *argument_list(r)))
        else:
            raise r.unexpected("a function to call")
    r.depth = depth
    return expr


def _type_operators(r: TokenReader, expr: tree.Expr) -> tree.Expr:
    for word, node in (("cast", tree.Cast), ("castable", tree.Castable)):
        offset = r.start
        if r.accept(word):
            r.expect("as")
            expr = node(offset, expr, r.element_name(), r.accept("?"), r.namespaces)
    offset = r.start
    if r.accept("treat"):
        r.expect("as")
        expr = tree.Treat(offset, expr, sequence_type(r))
    offset = r.start
    if r.accept("instance"):
        r.expect("of")
        expr = tree.InstanceOf(offset, expr, sequence_type(r))
    return expr
