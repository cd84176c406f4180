"""The grammar of paths: steps, predicates, and what else can follow a primary expression."""

from __future__ import annotations

from typing import Final

from ...storage.model import ATTRIBUTE, ELEMENT, NAMESPACE
from . import tree
from .lexer import NAME, NUMBER, STRING, WILDCARD
from .primaries import argument_list, lookup, primary, starts_primary
from .reader import TokenReader
from .signatures import KIND_TESTS, kind_test, name_test

_AXES: Final = (
    "child",
    "descendant",
    "attribute",
    "self",
    "descendant-or-self",
    "following-sibling",
    "following",
    "parent",
    "ancestor",
    "preceding-sibling",
    "preceding",
    "ancestor-or-self",
)
_STEP_KINDS: Final = (NAME, WILDCARD, NUMBER, STRING)
_STEP_SYMBOLS: Final = frozenset(("*", "@", ".", "..", "$", "(", "[", "<", "?", "%", "``["))


def path(r: TokenReader) -> tree.Expr:
    offset = r.start
    if r.token == "(#":
        return _extension(r)
    steps = [tree.Root(offset) if r.token in ("/", "//") else _step(r)]
    while r.token in ("/", "//"):
        at = r.start
        if r.advance() == "//":
            steps.append(tree.AxisStep(at, "descendant-or-self", tree.KindTest(at, None)))
        elif at == offset and r.kind not in _STEP_KINDS and r.token not in _STEP_SYMBOLS:
            break
        steps.append(_step(r))
    return steps[0] if len(steps) == 1 else tree.Path(offset, tuple(steps))


def _extension(r: TokenReader) -> tree.Expr:
    """No pragma means anything here, so an extension expression is the expression in its braces."""
    pragmas(r)
    return r.enclosed()


def pragmas(r: TokenReader) -> None:
    offset = r.start
    while r.token == "(#":
        opening = r.end
        r.advance()
        if r.kind != NAME or r.text[opening : r.start].strip():
            raise r.unexpected("the name of a pragma")
        r.resolve(r.start, r.end, "")
        close = r.text.find("#)", r.end)
        if close < 0 or (close > r.end and r.text[r.end] not in " \t\n"):
            raise r.error("a pragma is written (# name contents #)", offset)
        r.seek(close + 2)
    if r.peek() == "}":
        r.report("XQST0079", "no pragma here is known, and there is no expression to fall back on", offset)


def _step(r: TokenReader) -> tree.Expr:
    offset = r.start
    following = r.peek() if r.kind == NAME else ""
    if r.accept(".."):
        return tree.AxisStep(offset, "parent", tree.KindTest(offset, None), _predicates(r))
    if r.accept("@"):
        axis = "attribute"
    elif following == "::":
        axis = _axis(r)
    elif following == "(" and r.token in KIND_TESTS:
        axis = "attribute" if KIND_TESTS[r.token] == ATTRIBUTE else "child"
        if KIND_TESTS[r.token] == NAMESPACE:
            _refuse_namespace_axis(r)
    elif r.kind == WILDCARD or r.token == "*" or (r.kind == NAME and not starts_primary(r, following)):
        axis = "child"
    else:
        return _postfixes(r, primary(r))
    if r.token in KIND_TESTS and r.peek() == "(":
        test = kind_test(r)
    else:
        test = name_test(r, ATTRIBUTE if axis == "attribute" else ELEMENT)
    return tree.AxisStep(offset, axis, test, _predicates(r))


def _axis(r: TokenReader) -> str:
    if r.token == "namespace":
        _refuse_namespace_axis(r)
    elif r.token not in _AXES:
        raise r.error(f"there is no axis `{r.token}`", r.start, hint=f"the axes are {', '.join(_AXES)}")
    axis = r.advance()
    r.advance()
    return axis


def _refuse_namespace_axis(r: TokenReader) -> None:
    r.report("XQST0134", "XQuery has no namespace axis", r.start, "use in-scope-prefixes()")


def _predicates(r: TokenReader) -> tuple[tree.Expr, ...]:
    predicates = []
    while r.accept("["):
        predicates.append(r.expression())
        r.expect("]")
    return tuple(predicates)


def _postfixes(r: TokenReader, expr: tree.Expr) -> tree.Expr:
    depth = r.depth
    while r.token in ("[", "(", "?"):
        if r.token == "[":
            expr = tree.Filter(r.start, expr, _predicates(r))
        else:
            r.deepen()
            expr = lookup(r, expr) if r.token == "?" else tree.DynamicCall(r.start, expr, argument_list(r))
    r.depth = depth
    return expr
