"""How a library function is declared, and how its arguments reach it.

An implementation is a plain Python function under a signature in XQuery's notation:

    @builtin("substring(string?, double, [double]) as string")
    def substring(text, start, length=None): ...

Parameters in brackets may be left out of a call. One of type `T` arrives as an item, `T?` as an item or
None, and `T*` or `T+` as a list; the result goes back the same way. An implementation whose first
parameter is named `context` is also given the `Context`.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, Final, TypeVar

from ...mvcc.read.xdm import XNode
from ...storage.model import DOCUMENT, ELEMENT, NAMESPACE, Name
from ...storage.pattern import ANY_NODE, NodeTest
from ...storage.tuples import NamedTuple
from ..context import Context, StaticContext
from ..record import Record
from ..syntax.names import PREDECLARED
from ..values import (
    AnyItem,
    Array,
    ArrayType,
    AtomicType,
    FunctionItem,
    FunctionType,
    Item,
    Items,
    ItemType,
    Map,
    MapType,
    NodeType,
    SequenceType,
    Untyped,
    converter,
)
from ..values.atomic import INSTANCES
from ..values.numeric import to_double

FN_URI: Final = PREDECLARED["fn"]
URIS: Final = {prefix: PREDECLARED[prefix] for prefix in ("fn", "math", "map", "array", "ft")}

_MAX_ARITY: Final = 1_000_000

_Implementation = TypeVar("_Implementation", bound=Callable[..., Any])

_ITEM_TYPES: Final[dict[str, ItemType]] = {
    "item": AnyItem(),
    "atomic": AtomicType("anyAtomicType"),
    "node": NodeType(ANY_NODE._replace(kinds=ANY_NODE.kinds | {NAMESPACE})),
    "element": NodeType(NodeTest(frozenset({ELEMENT}))),
    "document": NodeType(NodeTest(frozenset({DOCUMENT}))),
    "map": MapType(),
    "array": ArrayType(),
    "function": FunctionType(),
}
_CLASSES: Final[dict[ItemType | None, tuple[type]]] = {MapType(): (Map,), ArrayType(): (Array,)}


class Builtin(Record):
    """A library function of one arity.

    `reads_focus`: it looks at the context item, position or size.
    `impure`: two calls with the same arguments can differ or have an effect (it makes nodes, writes a trace,
    or calls a function that it is given), so calls may not be merged, moved or dropped.
    """

    name: Name
    parameters: tuple[SequenceType, ...]
    result: SequenceType
    implementation: Callable[..., Any]
    takes_context: bool = False
    reads_focus: bool = False
    impure: bool = False

    @cached_property
    def unpackers(self) -> tuple[Callable[[Items], Any], ...]:
        """For each parameter, what turns a sequence into the implementation's argument."""
        return tuple(
            _unpacker(kind, f"argument {number} of {self.name}()")
            for number, kind in enumerate(self.parameters, 1)
        )

    @cached_property
    def call(self) -> Callable[..., Items]:
        """Takes the `Context` and a sequence for each parameter, and gives a sequence."""
        run, unpackers, many = self.implementation, self.unpackers, self.result.allows_many

        # Calls of one and two arguments are most of all calls, and unrolling them halves their overhead.
        def call_one(_: Context, a: Items) -> Items:
            result = run(first(a))
            return result if many else [] if result is None else [result]

        def call_two(context: Context, a: Items, b: Items) -> Items:
            result = run(context, first(a), second(b)) if takes_context else run(first(a), second(b))
            return result if many else [] if result is None else [result]

        def call_any(context: Context, *arguments: Items) -> Items:
            values = [unpack(argument) for unpack, argument in zip(unpackers, arguments)]
            result = run(context, *values) if takes_context else run(*values)
            return result if many else [] if result is None else [result]

        takes_context = self.takes_context
        if len(unpackers) == 1 and not takes_context:
            (first,) = unpackers
            return call_one
        if len(unpackers) == 2:
            first, second = unpackers
            return call_two
        return call_any

    def within(self, static: StaticContext) -> Builtin:
        """The function with other settings than the statement's, such as those of a library module."""
        run = self.implementation

        def run_within(context: Context, *arguments: Any) -> Any:
            context = context.with_focus(context.item, context.position, context.size)
            context.static = static
            return run(context, *arguments)

        if not self.takes_context:
            return self
        return Builtin(
            self.name, self.parameters, self.result, run_within, True, self.reads_focus, self.impure
        )

    def as_item(self, context: Context) -> FunctionItem:
        """The function item `name#arity`, which keeps the context's present focus."""
        if self.reads_focus:
            context = context.with_focus(context.item, context.position, context.size)
        return FunctionItem(self.name, self.parameters, self.result, partial(self.call, context))


def _unpacker(kind: SequenceType, role: str) -> Callable[[Items], Any]:
    convert = converter(kind, role)
    if kind.allows_many:
        return convert
    accepted = INSTANCES[kind.item.name] if isinstance(kind.item, AtomicType) else _CLASSES.get(kind.item, ())
    wants_string, wants_double = kind.item == AtomicType("string"), kind.item == AtomicType("double")
    any_item, any_node = kind.item == _ITEM_TYPES["item"], kind.item == _ITEM_TYPES["node"]
    optional = kind.allows_empty

    def unpack(items: Items) -> Item | None:
        if len(items) == 1:
            item = items[0]
            if type(item) in accepted or any_item:
                return item
            if wants_string and type(item) is Untyped:
                return str(item)
            if wants_double and type(item) is int:
                return to_double(item)
            if isinstance(item, XNode):
                if wants_string:
                    return item.string()
                if any_node:
                    return item
        elif optional and not items:
            return None
        items = convert(items)
        return items[0] if items else None

    return unpack


class Declaration(NamedTuple):
    """A signature, left as text until a statement names the function."""

    signature: str
    implementation: Callable[..., Any]
    focus: bool
    impure: bool
    on_focus: bool

    def of_arity(self, name: Name, arity: int) -> Builtin | None:
        words = re.findall(r"\w+|\.\.\.|[()\[?*+]", self.signature[self.signature.index("(") :])[::-1]
        parameters, required, variadic = _parameters(words)
        result = _sequence_type(words)
        run = self.implementation
        takes_context = run.__code__.co_argcount > 0 and run.__code__.co_varnames[0] == "context"
        if variadic and arity <= _MAX_ARITY:
            parameters += parameters[-1:] * (arity - len(parameters))
        if required <= arity <= len(parameters):
            return Builtin(name, parameters[:arity], result, run, takes_context, self.focus, self.impure)
        if self.on_focus and arity == required - 1:
            unpack = _unpacker(parameters[arity], f"the context item of {name}()")

            def run_on_focus(context: Context, *arguments: Any) -> Any:
                arguments = (*arguments, unpack([context.focus()]))
                return run(context, *arguments) if takes_context else run(*arguments)

            return Builtin(name, parameters[:arity], result, run_on_focus, True, True, self.impure)
        return None


def _parameters(words: list[str]) -> tuple[tuple[SequenceType, ...], int, bool]:
    """Read `(...) as` from reversed words: the types, how many are required, and if the last repeats."""
    words.pop()
    types: list[SequenceType] = []
    required, variadic = None, False
    while words[-1] != ")":
        if words[-1] not in ("[", "..."):
            types.append(_sequence_type(words))
        elif words.pop() == "...":
            variadic = True
        elif required is None:
            required = len(types)
    del words[-2:]
    return tuple(types), len(types) if required is None else required, variadic


def _sequence_type(words: list[str]) -> SequenceType:
    word = words.pop()
    if words and words[-1] == "(":
        return SequenceType(FunctionType(_parameters(words)[0], _sequence_type(words)))
    item = _ITEM_TYPES[word] if word in _ITEM_TYPES else AtomicType(word)
    return SequenceType(item, words.pop() if words and words[-1] in ("?", "*", "+") else "")


DECLARATIONS: Final[dict[tuple[str, str], list[Declaration]]] = {}
"""By namespace URI and local name. Importing a module of the library adds its functions."""


def builtin(
    signature: str, *, focus: bool = False, impure: bool = False, on_focus: bool = False
) -> Callable[[_Implementation], _Implementation]:
    """Declare a library function.

    `focus` says that it reads the focus from its `context`. `on_focus` says that its last argument may be
    left out, and is then the context item.
    """

    def declare(implementation: _Implementation) -> _Implementation:
        prefix, _, local = signature.partition("(")[0].rpartition(":")
        declaration = Declaration(signature, implementation, focus, impure, on_focus)
        DECLARATIONS.setdefault((URIS[prefix or "fn"], local), []).append(declaration)
        return implementation

    return declare
