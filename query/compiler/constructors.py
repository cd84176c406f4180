"""Node constructors."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from ...errors import QueryError
from ...storage.model import ELEMENT, TEXT, Name
from ..nodes import construct, naming
from ..nodes.frozen import Branch
from ..nodes.memory import MemoryNode
from ..planner.analysis import shape
from ..planner.shapes import NODE
from ..syntax import tree
from ..syntax.tree import Expr
from ..values import Items
from .core import VALUE, Compiler, Value
from .runtime import Frame
from .templates import attribute_template, is_fixed, is_text, template, text_template, written_attributes


def text_part(c: Compiler, expr: Expr) -> Value:
    """Content of which only the string values matter."""
    return c.texts(expr) if shape(expr).sorts <= NODE else c.value(expr)


def _name(
    c: Compiler,
    expr: tree.ElementConstructor | tree.AttributeConstructor,
    resolve: Callable[[Items, Mapping[str, str]], Name],
) -> Callable[[Frame], Name]:
    if isinstance(name := expr.name, Name):
        return lambda f: name
    return c.apply(name, lambda value: resolve(value, expr.namespaces), c.operand(name))


@VALUE.of(tree.ElementConstructor)
def _element(c: Compiler, expr: tree.ElementConstructor) -> Value:
    make = _branch(c, expr)
    return lambda f: [MemoryNode(ELEMENT, (form := make(f))[0], "", form)]


def _branch(c: Compiler, expr: tree.ElementConstructor) -> Callable[[Frame], Branch]:
    """The element as a frozen tree. Nested tags never become nodes."""
    if is_fixed(c, expr):
        return template(c, expr)
    written = written_attributes(expr)
    name, attributes = _name(c, expr, naming.element_name), attribute_template(c, written)
    parts = [_part(c, part) for part in expr.parts[len(written) :]]
    build, locate = construct.ElementBuilder(expr, c.unit.mode).build, c.locator(expr)

    def branch(f: Frame) -> Branch:
        try:
            own_name, own_attributes, values = name(f), attributes(f), []
            for part in parts:
                values.append(part(f))
            return build(own_name, own_attributes, values)
        except QueryError as error:
            raise locate(error) from None

    return branch


def _part(c: Compiler, expr: Expr) -> Callable[[Frame], construct.Part]:
    if isinstance(expr, tree.ElementConstructor) and expr.nested:
        return _branch(c, expr)
    return text_template(c, [expr], "") if is_text(c, expr) else _content(c, expr)


def _content(c: Compiler, expr: Expr) -> Value:
    """Items that are to be copied into a new node."""
    if c.unit.updating and TEXT in shape(expr).sorts:
        return c.apply(expr, construct.with_cdata, c.value(expr))
    return c.value(expr)


@VALUE.of(tree.AttributeConstructor)
def _attribute(c: Compiler, expr: tree.AttributeConstructor) -> Value:
    name = _name(c, expr, naming.attribute_name)
    parts = [text_part(c, part) for part in expr.parts]
    return c.apply(
        expr,
        lambda name, parts: [construct.attribute(name, parts)],
        name,
        lambda f: [part(f) for part in parts],
    )


@VALUE.of(tree.DocumentConstructor)
def _document(c: Compiler, expr: tree.DocumentConstructor) -> Value:
    mode = c.unit.mode
    return c.apply(expr, lambda items: [construct.document(items, mode)], _content(c, expr.content))


@VALUE.of(tree.TextConstructor)
def _text(c: Compiler, expr: tree.TextConstructor) -> Value:
    return c.apply(expr, construct.text, text_part(c, expr.content))


@VALUE.of(tree.CommentConstructor)
def _comment(c: Compiler, expr: tree.CommentConstructor) -> Value:
    return c.apply(expr, lambda items: [construct.comment(items)], text_part(c, expr.content))


@VALUE.of(tree.PIConstructor)
def _processing_instruction(c: Compiler, expr: tree.PIConstructor) -> Value:
    operands = c.operand(expr.target), text_part(c, expr.content)
    return c.apply(expr, lambda *values: [construct.processing_instruction(*values)], *operands)


@VALUE.of(tree.NamespaceConstructor)
def _namespace(c: Compiler, expr: tree.NamespaceConstructor) -> Value:
    return c.apply(
        expr, lambda *values: [construct.namespace(*values)], c.operand(expr.prefix), c.operand(expr.uri)
    )
