"""Direct element constructors without namespaces, compiled straight to frozen trees.

Most of what a general constructor does for each element is known here beforehand: the names are fixed and
distinct, no prefix needs binding, and it is plain which parts are text. Nested tags never become nodes.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import groupby, takewhile
from typing import Final, TypeGuard

from ...storage.model import ATTRIBUTE, NAMESPACE, TEXT, Name
from ..nodes import construct
from ..nodes.frozen import NO_BINDINGS, Branch, Piece
from ..planner.analysis import shape
from ..planner.plan import ATOMIC, FUNCTION, NODE
from ..syntax import tree
from ..syntax.tree import Expr
from ..values import string_of
from .core import Compiler, Value
from .runtime import Frame

_Text = Callable[[Frame], str]
_Attributes = Callable[[Frame], Sequence[tuple[Name, str]]]

_MAY_BE_ATTRIBUTES: Final = FUNCTION | {ATTRIBUTE, NAMESPACE}  # an array can hold one


def content(c: Compiler, expr: Expr) -> Value:
    """An enclosed expression. Text nodes would only be merged, so their strings are read in their place."""
    if shape(expr).sorts != {TEXT}:
        return c.value(expr)
    texts = c.texts(expr)
    return lambda f: found if len(found := texts(f)) < 2 else ["".join(found)]


def _is_plain(name: Name | Expr) -> TypeGuard[Name]:
    return isinstance(name, Name) and not name.uri and name.local != "xmlns"


def _is_plain_attribute(part: Expr) -> bool:
    return isinstance(part, tree.AttributeConstructor) and _is_plain(part.name)


def is_template(c: Compiler, expr: Expr) -> bool:
    if not isinstance(expr, tree.ElementConstructor) or not _is_plain(expr.name):
        return False
    names = [part.name for part in takewhile(_is_plain_attribute, expr.parts)]  # type: ignore[attr-defined]
    return (
        not expr.declared
        and c.unit.mode == construct.DEFAULT_MODE
        and len(set(names)) == len(names)
        and all(shape(part).sorts.isdisjoint(_MAY_BE_ATTRIBUTES) for part in expr.parts[len(names) :])
    )


def template(c: Compiler, expr: tree.ElementConstructor) -> Callable[[Frame], Branch]:
    name = expr.name
    assert isinstance(name, Name)
    written = list(takewhile(_is_plain_attribute, expr.parts))
    parts, attributes = expr.parts[len(written) :], _attributes(c, written)

    if all(map(_is_text, parts)):
        text = _text(c, parts, "")
        if not written:
            return lambda f: (name, (), (found,) if (found := text(f)) else (), NO_BINDINGS, True, 1)
        return lambda f: (name, attributes(f), (found,) if (found := text(f)) else (), NO_BINDINGS, True, 1)

    if _is_fixed(c, expr):
        pieces: list[Callable[[Frame], Piece]] = []
        for is_text, group in groupby(parts, _is_text):
            run = list(group)
            tags = [template(c, part) for part in run if isinstance(part, tree.ElementConstructor)]
            pieces += [_text(c, run, "")] if is_text else tags
        size = 1 + len(pieces)
        return lambda f: (
            name, attributes(f), [piece for make in pieces if (piece := make(f))], NO_BINDINGS, True, size
        )  # fmt: skip

    values = [content(c, part) for part in parts]

    def gathered(f: Frame) -> Branch:
        _, children, size = construct.gather([value(f) for value in values], "XQTY0024")
        return name, attributes(f), children, NO_BINDINGS, True, size

    return gathered


def _is_text(part: Expr) -> bool:
    sorts = shape(part).sorts
    return sorts <= ATOMIC or sorts == {TEXT}


def _is_fixed(c: Compiler, expr: Expr) -> bool:
    """Whether the statement spells out all the elements of this tree, so that it cannot grow large."""
    return (
        isinstance(expr, tree.ElementConstructor)
        and is_template(c, expr)
        and all(_is_plain_attribute(part) or _is_text(part) or _is_fixed(c, part) for part in expr.parts)
    )


def _attributes(c: Compiler, written: Sequence[Expr]) -> _Attributes:
    pairs = [
        (part.name, _text(c, part.parts, " "))
        for part in written
        if isinstance(part, tree.AttributeConstructor) and isinstance(part.name, Name)
    ]
    if len(pairs) == 1:
        ((name, value),) = pairs
        return lambda f: ((name, value(f)),)
    return (lambda f: [(name, value(f)) for name, value in pairs]) if pairs else lambda f: ()


def _text(c: Compiler, parts: Sequence[Expr], between_nodes: str) -> _Text:
    """The parts as one string."""
    if len(parts) != 1:
        pieces = [_text(c, [part], between_nodes) for part in parts]
        return (lambda f: "".join([piece(f) for piece in pieces])) if pieces else lambda f: ""
    (part,) = parts
    if isinstance(part, tree.Literal):
        constant = string_of(part.value)
        return lambda f: constant
    if shape(part).sorts <= NODE:
        texts, join = c.texts(part), between_nodes.join
        return lambda f: join(texts(f))
    atoms = c.atoms(part)
    return lambda f: " ".join(map(string_of, atoms(f)))
