"""Element constructors whose whole tree the statement spells out, compiled straight to frozen trees.

Most of what a general constructor does for each element is known here beforehand: the names are fixed and
distinct, no prefix needs binding, and it is plain which parts are text.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby
from typing import TypeGuard

from ...storage.cdata import CData, join_text
from ...storage.model import TEXT, Name
from ..nodes import construct
from ..nodes.frozen import NO_BINDINGS, Branch, Piece
from ..planner.analysis import shape
from ..planner.shapes import ATOMIC, NODE
from ..syntax import tree
from ..syntax.tree import Expr
from ..values import string_of
from .core import Compiler
from .runtime import Frame
from .short_cuts import ShortCut

_Text = Callable[[Frame], str]
_Attributes = Callable[[Frame], Sequence[tuple[Name, str]]]


def _is_plain(name: Name | Expr) -> TypeGuard[Name]:
    return isinstance(name, Name) and not name.uri and name.local != "xmlns"


def written_attributes(expr: tree.ElementConstructor) -> dict[Name, tree.AttributeConstructor]:
    """The first parts, as far as they are attributes with distinct names in no namespace."""
    written: dict[Name, tree.AttributeConstructor] = {}
    for part in expr.parts:
        if not isinstance(part, tree.AttributeConstructor):
            break
        if not _is_plain(name := part.name) or name in written:
            break
        written[name] = part
    return written


def is_text(c: Compiler, part: Expr) -> bool:
    """Whether the part gives only text. Text nodes would be merged, so in a query their strings will do."""
    sorts = shape(part).sorts
    return sorts <= ATOMIC or (sorts == {TEXT} and not c.unit.updating)


def _cdata(part: Expr) -> CData | None:
    return part.value if isinstance(part, tree.Literal) and isinstance(part.value, CData) else None


def is_fixed(c: Compiler, expr: Expr) -> bool:
    """Whether the statement spells out all the elements of this tree, so that it cannot grow large."""
    return (
        isinstance(expr, tree.ElementConstructor)
        and _is_plain(expr.name)
        and c.may(ShortCut.TEMPLATES)
        and not expr.declared
        and c.unit.mode == construct.DEFAULT_MODE
        and all(is_text(c, part) or is_fixed(c, part) for part in expr.parts[len(written_attributes(expr)) :])
    )


def template(c: Compiler, expr: tree.ElementConstructor) -> Callable[[Frame], Branch]:
    """Compile a constructor, which must be one that `is_fixed`, straight to a frozen tree."""
    make = _template(c, expr)
    if _is_constant(expr):
        constant = make([])
        return lambda f: constant
    return make


def _is_constant(expr: tree.ElementConstructor) -> bool:
    written = written_attributes(expr)
    parts = [part for attribute in written.values() for part in attribute.parts]
    return all(isinstance(part, tree.Literal) for part in parts) and all(
        _is_constant(part) if isinstance(part, tree.ElementConstructor) else isinstance(part, tree.Literal)
        for part in expr.parts[len(written) :]
    )


def _template(c: Compiler, expr: tree.ElementConstructor) -> Callable[[Frame], Branch]:
    name, written = expr.name, written_attributes(expr)
    assert isinstance(name, Name)
    parts, attributes = expr.parts[len(written) :], attribute_template(c, written)
    if not parts:
        return lambda f: (name, attributes(f), (), NO_BINDINGS, True, 1)
    if all(is_text(c, part) for part in parts):
        text = text_template(c, parts, "")
        if not written:
            return lambda f: (name, (), (found,) if (found := text(f)) else (), NO_BINDINGS, True, 1)
        return lambda f: (name, attributes(f), (found,) if (found := text(f)) else (), NO_BINDINGS, True, 1)

    pieces: list[Callable[[Frame], Piece]] = []
    for are_text, group in groupby(parts, partial(is_text, c)):
        run = list(group)
        tags = [template(c, part) for part in run if isinstance(part, tree.ElementConstructor)]
        pieces += [text_template(c, run, "")] if are_text else tags
    size = 1 + len(pieces)
    return lambda f: (
        name, attributes(f), [piece for make in pieces if (piece := make(f))], NO_BINDINGS, True, size
    )  # fmt: skip


def attribute_template(c: Compiler, written: dict[Name, tree.AttributeConstructor]) -> _Attributes:
    pairs = [(name, text_template(c, part.parts, " ")) for name, part in written.items()]
    if len(pairs) == 1:
        ((name, value),) = pairs
        return lambda f: ((name, value(f)),)
    return (lambda f: [(name, value(f)) for name, value in pairs]) if pairs else lambda f: ()


def text_template(c: Compiler, parts: Sequence[Expr], between_nodes: str) -> _Text:
    """The parts as one string."""
    if len(parts) != 1:
        pieces = [text_template(c, [part], between_nodes) for part in parts]
        if any(map(_cdata, parts)):
            return lambda f: join_text([piece(f) for piece in pieces])
        return (lambda f: "".join([piece(f) for piece in pieces])) if pieces else lambda f: ""
    (part,) = parts
    if isinstance(part, tree.Literal):
        constant = _cdata(part) or string_of(part.value)
        return lambda f: constant
    if shape(part).sorts <= NODE:
        texts, join = c.texts(part), between_nodes.join
        return lambda f: join(texts(f))
    return c.apply(part, construct.joined, c.value(part))
