"""The compiler's core: slots, error positions, and the choice of a translation.

An expression is compiled in the form that its user needs, and a form that asks for less is often cheaper:

    value    its items                        `select`
    test     its effective boolean value      `exists`
    count    how many items it has            `count`
    texts    the string values of its nodes   `strings`, which makes no nodes
    stream   its items, made as they are read `scan`

A type of expression registers a translation for the forms that it is good at. A translation may return
None to decline. The remaining forms are derived from `value`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sized
from typing import Any, Final, TypeVar

from ...errors import QueryError
from ..context import StaticContext
from ..nodes.construct import CopyMode
from ..planner.analysis import runs_backwards, shape
from ..planner.plan import Function, Global
from ..planner.shapes import ATOMIC, NODE, UNTYPED_NODE
from ..record import Record
from ..syntax.record import Node
from ..syntax.tree import Expr
from ..values import Item, Items, Untyped, atomize, effective_boolean
from .runtime import Frame
from .short_cuts import ShortCut

Value = Callable[[Frame], Items]
Test = Callable[[Frame], bool]
Count = Callable[[Frame], int]
Texts = Callable[[Frame], list[str]]
Stream = Callable[[Frame], Iterable[Item]]

_T = TypeVar("_T")
_Translation = TypeVar("_Translation", bound=Callable[..., Any])


class Form(dict[type, Callable[..., Any]]):
    """The translations into one form, by type of expression."""

    def of(self, *kinds: type) -> Callable[[_Translation], _Translation]:
        def register(translation: _Translation) -> _Translation:
            self.update(dict.fromkeys(kinds, translation))
            return translation

        return register

    def translate(self, compiler: Compiler, expr: Expr, *options: bool) -> Any:
        translation = self.get(type(expr))
        return translation and translation(compiler, expr, *options)


VALUE: Final = Form()
TEST: Final = Form()
COUNT: Final = Form()
TEXTS: Final = Form()
STREAM: Final = Form()  # these translations also take `reverse`
SPAN: Final = Form()  # a Python range, which stands for the value without taking its memory


class Unit(Record):
    """What all parts of one module share.

    `watched` says that a protocol validates or locks each read, so nothing is read ahead of need.
    `without` holds the short cuts that are switched off. `updating` says that constructed nodes may be
    stored, so copies of text keep their CDATA sections. `shared` has what an area of the compiler keeps for
    the whole statement, by its class. `returned` has the offsets of the expressions whose items are results.
    `own` has the module's functions, and only those may be inlined, since others have other settings.
    `has_externals` says that a function item may turn out to be a Python function.
    """

    text: str
    static: StaticContext
    mode: CopyMode
    watched: bool
    without: frozenset[ShortCut]
    variables: dict[Global, Value]
    functions: dict[Function, tuple[Value, Frame]]
    shared: dict[type, Any]
    updating: bool = False
    returned: frozenset[int] = frozenset()
    own: frozenset[Function] = frozenset()
    has_externals: bool = False


class Compiler:
    """Compiles the expressions that share one frame."""

    def __init__(self, unit: Unit) -> None:
        self.unit = unit
        self._slots: dict[object, int] = {}

    def may(self, short_cut: ShortCut) -> bool:
        return short_cut not in self.unit.without

    def slot(self, owner: object) -> int:
        return self._slots.setdefault(owner, len(self._slots) + 1)

    def fork(self) -> Compiler:
        """A compiler for code that runs on a longer copy of this one's frame."""
        other = Compiler(self.unit)
        other._slots = self._slots.copy()
        return other

    def blank(self) -> Frame:
        """The slots of a new frame. Ask once everything is compiled."""
        return [None] * len(self._slots)

    def value(self, expr: Expr) -> Value:
        if (translation := VALUE.get(type(expr))) is not None:
            compiled: Value = translation(self, expr)
            return compiled
        test = TEST[type(expr)](self, expr)
        return lambda f: [test(f)]

    def test(self, expr: Expr) -> Test:
        if shape(expr).sorts <= NODE:
            return self.exists(expr)
        return TEST.translate(self, expr) or self.apply(expr, effective_boolean, self.value(expr))

    def exists(self, expr: Expr) -> Test:
        if shape(expr).sorts <= NODE and (test := TEST.translate(self, expr)):
            return test  # type: ignore[no-any-return]
        if stream := STREAM.translate(self, expr, runs_backwards(expr)):
            return lambda f: next(iter(stream(f)), None) is not None
        items = self.sequence(expr)
        return lambda f: bool(items(f))

    def count(self, expr: Expr) -> Count:
        if count := COUNT.translate(self, expr):
            return count  # type: ignore[no-any-return]
        items = self.sequence(expr)
        return lambda f: length(items(f))

    def texts(self, expr: Expr) -> Texts:
        """Compile an expression, whose items must be nodes, to give their string values."""
        if texts := TEXTS.translate(self, expr):
            return texts  # type: ignore[no-any-return]
        nodes = self.value(expr)
        return lambda f: [node.string() for node in nodes(f)]

    def atoms(self, expr: Expr) -> Value:
        """The atomized value."""
        if is_untyped(expr):
            texts = self.texts(expr)
            return lambda f: [*map(Untyped, texts(f))]
        return (
            self.value(expr) if shape(expr).sorts <= ATOMIC else self.apply(expr, atomize, self.value(expr))
        )

    def operand(self, expr: Expr) -> Value:
        """The value for a user that atomizes it anyway: atomized already where that saves making nodes."""
        return self.atoms(expr) if is_untyped(expr) else self.value(expr)

    def sequence(self, expr: Expr) -> Callable[[Frame], Items | range]:
        return SPAN.translate(self, expr) or self.value(expr)

    def stream(self, expr: Expr, reverse: bool = False) -> Stream:
        if stream := STREAM.translate(self, expr, reverse):
            return stream  # type: ignore[no-any-return]
        items = self.sequence(expr)
        return (lambda f: reversed(items(f))) if reverse else items

    def locator(self, node: Node) -> Callable[[QueryError], QueryError]:
        text, offset = self.unit.text, node.offset
        return lambda error: error._locate(text, offset)

    def apply(
        self, node: Node, operation: Callable[..., _T], *operands: Callable[[Frame], Any]
    ) -> Callable[[Frame], _T]:
        """The operation on the operands' results, with its errors placed at the node."""
        locate = self.locator(node)

        def apply_one(f: Frame) -> _T:
            try:
                return operation(first(f))
            except QueryError as error:
                raise locate(error) from None

        def apply_two(f: Frame) -> _T:
            try:
                return operation(first(f), second(f))
            except QueryError as error:
                raise locate(error) from None

        def apply_any(f: Frame) -> _T:
            try:
                return operation(*[operand(f) for operand in operands])
            except QueryError as error:
                raise locate(error) from None

        if len(operands) == 1:
            (first,) = operands
            return apply_one
        if len(operands) == 2:
            first, second = operands
            return apply_two
        return apply_any


def is_untyped(expr: Expr) -> bool:
    """Whether its items are nodes that atomize to xs:untypedAtomic."""
    return shape(expr).sorts <= UNTYPED_NODE


def length(items: Sized) -> int:
    """`len`, which fails on a range of more than 2**63 numbers."""
    return max(0, (items.stop - items.start) * items.step) if type(items) is range else len(items)
