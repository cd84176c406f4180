"""Translations of element constructors: frozen trees and, for a statement's result, their markup too."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import groupby
from typing import Any

from ....storage.cdata import CData
from ....storage.markup import escape_attribute, escape_text
from ....storage.model import ELEMENT, Name
from ....storage.tuples import NamedTuple
from ...nodes import construct
from ...nodes.frozen import NO_BINDINGS
from ...nodes.memory import MemoryNode
from ...planner.analysis import shape
from ...planner.shapes import NODE
from ...syntax import tree
from ...syntax.record import walk
from ...syntax.tree import Expr
from ...values import string_of
from ..templates import is_fixed, is_text, written_attributes
from .generator import EACH, Body, Generator
from .operands import One
from .scalars import string, strings


class WrittenElement(MemoryNode):
    """A new element whose markup is at hand, in `value`. It has no parent, and only a copy can be changed."""

    __slots__ = ()

    def markup(self) -> str:
        return self.value


class _Code(NamedTuple):
    """Source, among the literal pieces of markup."""

    source: str


class _Element(NamedTuple):
    branch: str
    markup: list[str | _Code]  # only of a fixed constructor


def _is_plain(g: Generator, expr: tree.ElementConstructor) -> bool:
    """CDATA sections, which an update also copies from stored text, are left to the general constructor."""
    if any(isinstance(part, tree.Literal) and isinstance(part.value, CData) for part in walk(expr)):
        return False
    return isinstance(expr.name, Name) and (is_fixed(g.c, expr) or not g.c.unit.updating)


@EACH.of(tree.ElementConstructor, when=_is_plain)
def _constructor(g: Generator, expr: tree.ElementConstructor, body: Body, stop: str | None) -> None:
    branch, markup = _element(g, expr)
    start = g.code.constant(ELEMENT), g.code.constant(expr.name)
    if markup and expr.offset in g.c.unit.returned:
        body(One(g.code.new(g.code.call(WrittenElement, *start, _joined(g, markup), branch))))
    else:
        body(One(g.code.new(g.code.call(MemoryNode, *start, "''", branch))))


def _joined(g: Generator, pieces: list[str | _Code]) -> str:
    sources: list[str] = []
    for is_literal, run in groupby(pieces, lambda piece: isinstance(piece, str)):
        alike: list[Any] = list(run)
        sources += [g.code.constant("".join(alike))] if is_literal else [piece.source for piece in alike]
    return "(" + " + ".join(sources) + ")" if len(sources) < 4 else f"''.join(({', '.join(sources)}))"


def _element(g: Generator, expr: tree.ElementConstructor) -> _Element:
    code, written = g.code, written_attributes(expr)
    name, parts = code.constant(expr.name), expr.parts[len(written) :]
    values = {key: _text(g, attribute.parts, " ") for key, attribute in written.items()}
    attributes = "(" + "".join(f"({code.constant(key)}, {value}), " for key, value in values.items()) + ")"
    if not is_fixed(g.c, expr):
        content = ", ".join([_part(g, part) for part in parts])
        build = construct.ElementBuilder(expr, g.c.unit.mode).build
        return _Element(code.new(code.call(build, name, attributes, f"[{content}]")), [])

    markup: list[str | _Code] = [f"<{expr.name}"]
    for key, value in values.items():
        markup += f' {key}="', _Code(code.call(escape_attribute, value)), '"'
    end = f"</{expr.name}>"
    if not parts:
        children, size = "()", 1
        markup.append("/>")
    elif all(is_text(g.c, part) for part in parts):
        text, size = _text(g, parts, ""), 1
        children = f"({text},) if {text} else ()"
        markup.append(
            _Code(f"('>' + {code.call(escape_text, text)} + {code.constant(end)} if {text} else '/>')")
        )
    else:
        pieces = []
        markup.append(">")
        for are_text, group in groupby(parts, partial(is_text, g.c)):
            run = list(group)
            if are_text:
                pieces.append(f"*(({(text := _text(g, run, ''))},) if {text} else ())")
                markup.append(_Code(code.call(escape_text, text)))
            for tag in run:
                if isinstance(tag, tree.ElementConstructor):
                    inner = _element(g, tag)
                    pieces.append(inner.branch)
                    markup += inner.markup
        children, size = f"[{', '.join(pieces)}]", 1 + len(pieces)
        markup.append(end)
    return _Element(f"({name}, {attributes}, {children}, {code.constant(NO_BINDINGS)}, True, {size})", markup)


def _part(g: Generator, expr: Expr) -> str:
    if isinstance(expr, tree.ElementConstructor) and expr.nested:
        return _element(g, expr).branch
    return _text(g, [expr], "") if is_text(g.c, expr) else g.code.let(g.items(expr))


def _text(g: Generator, parts: Sequence[Expr], between_nodes: str) -> str:
    """The name of the parts as one string."""
    if len(parts) != 1:
        return g.code.new(" + ".join([_text(g, [part], between_nodes) for part in parts]) or "''")
    (part,) = parts
    if isinstance(part, tree.Literal):
        return g.code.constant(string_of(part.value))
    if not shape(part).sorts <= NODE:
        return g.code.let(string(g, g.atom(part)) if g.is_atom(part) else f"' '.join({strings(g, part)})")
    if not g.is_span(part):
        return g.code.new(f"{between_nodes!r}.join({g.texts(part)})")
    source, start, stop, _, one = g.valued(part)
    others = "''" if one else f"{between_nodes!r}.join({source.strings}[{start}:{stop}])"
    return g.code.new(f"{source.strings}[{start}] if {stop} - {start} == 1 else {others}")
