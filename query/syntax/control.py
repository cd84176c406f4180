"""The grammar of the expressions that start with a keyword: conditionals, try/catch and updates."""

from __future__ import annotations

from collections.abc import Callable
from typing import Final

from ...storage.model import ATTRIBUTE
from . import tree
from .flwor import flwor, quantified
from .operators import operation
from .reader import TokenReader
from .signatures import name_test, sequence_type


def single_expression(r: TokenReader) -> tree.Expr:
    """No word is reserved, so it takes two tokens to tell `if (` or `delete node` from a path."""
    if r.token in _KEYWORDS:
        followers, rule = _KEYWORDS[r.token]
        following = r.peek()
        if following in followers:
            return rule(r)
        if r.token in _FORMS and following != "(":
            r.hint = f"the form is: {_FORMS[r.token]}"
    return operation(r)


def _head(r: TokenReader) -> tree.Expr:
    """The keyword, and the operand in parentheses after it."""
    r.advance()
    r.expect("(")
    operand = r.expression()
    r.expect(")")
    return operand


def _if(r: TokenReader) -> tree.If:
    offset, condition = r.start, _head(r)
    r.expect("then")
    then = r.single()
    r.expect("else", hint="every `if` needs an `else`; write `else ()` for nothing")
    return tree.If(offset, condition, then, r.single())


def _switch(r: TokenReader) -> tree.Switch:
    offset, operand = r.start, _head(r)
    cases: list[tree.SwitchCase] = []
    while not cases or r.token == "case":
        at = r.start
        r.expect("case")
        cases.append(tree.SwitchCase(at, r.separated(TokenReader.single, "case"), _result(r)))
    r.expect("default")
    return tree.Switch(offset, operand, tuple(cases), _result(r))


def _typeswitch(r: TokenReader) -> tree.Typeswitch:
    offset, operand = r.start, _head(r)
    cases: list[tree.TypeCase] = []
    while not cases or r.token == "case":
        at = r.start
        r.expect("case")
        name = r.variable() if r.token == "$" else None
        if name:
            r.expect("as")
        cases.append(tree.TypeCase(at, name, r.separated(sequence_type, "|"), _result(r)))
    at = r.start
    r.expect("default")
    default = tree.TypeCase(at, r.variable() if r.token == "$" else None, (), _result(r))
    return tree.Typeswitch(offset, operand, (*cases, default))


def _result(r: TokenReader) -> tree.Expr:
    r.expect("return")
    return r.single()


def _try(r: TokenReader) -> tree.Try:
    offset = r.start
    r.advance()
    body = r.enclosed()
    catches: list[tree.Catch] = []
    while not catches or r.token == "catch":
        at = r.start
        r.expect("catch")
        # As with attributes, the default namespace does not apply to error codes.
        catches.append(tree.Catch(at, r.separated(lambda r: name_test(r, ATTRIBUTE), "|"), r.enclosed()))
    return tree.Try(offset, body, tuple(catches))


def _opening(r: TokenReader) -> tuple[int, tree.Expr]:
    """Where an update starts, and the operand after its two keywords."""
    offset = r.start
    r.advance()
    r.advance()
    return offset, r.single()


def _insert(r: TokenReader) -> tree.Insert:
    offset, source = _opening(r)
    position = r.expect("into", "as", "before", "after")
    if position == "as":
        position = r.expect("first", "last")
        r.expect("into")
    return tree.Insert(offset, source, position, r.single())


def _delete(r: TokenReader) -> tree.Delete:
    return tree.Delete(*_opening(r))


def _replace(r: TokenReader) -> tree.Expr:
    offset = r.start
    r.advance()
    of_value = r.accept("value")
    if of_value:
        r.expect("of")
    r.expect("node")
    target = r.single()
    r.expect("with")
    return (tree.ReplaceValue if of_value else tree.Replace)(offset, target, r.single())


def _rename(r: TokenReader) -> tree.Rename:
    offset, target = _opening(r)
    r.expect("as", hint=f"the form is: {_FORMS['rename']}")
    return tree.Rename(offset, target, r.single(), r.namespaces)


def _transform(r: TokenReader) -> tree.Transform:
    offset = r.start
    r.advance()
    copies = r.separated(_copy)
    r.expect("modify")
    return tree.Transform(offset, copies, r.single(), _result(r))


def _copy(r: TokenReader) -> tree.Let:
    offset, name = r.start, r.variable()
    r.expect(":=")
    return tree.Let(offset, name, r.single())


_KEYWORDS: Final[dict[str, tuple[tuple[str, ...], Callable[[TokenReader], tree.Expr]]]] = {
    "for": (("$", "tumbling", "sliding"), flwor),
    "let": (("$", "score"), flwor),
    "FOR": (("$",), flwor),
    "LET": (("$",), flwor),
    "some": (("$",), quantified),
    "every": (("$",), quantified),
    "if": (("(",), _if),
    "switch": (("(",), _switch),
    "typeswitch": (("(",), _typeswitch),
    "try": (("{",), _try),
    "insert": (("node", "nodes"), _insert),
    "delete": (("node", "nodes"), _delete),
    "replace": (("node", "value"), _replace),
    "rename": (("node",), _rename),
    "copy": (("$",), _transform),
}
_FORMS: Final = {
    "for": "for $item in ... return ...",
    "let": "let $name := ... return ...",
    "if": "if (...) then ... else ...",
    "insert": "insert node ... into ...",
    "delete": "delete node ...",
    "replace": "replace node ... with ..., or: replace value of node ... with ...",
    "rename": 'rename node ... as "name"',
}
