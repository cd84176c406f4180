"""Function calls, and functions as values."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from operator import call as call_with
from typing import Any, Final

from ...errors import QueryError
from ..context import Context
from ..planner import plan
from ..planner.analysis import CARDINALITY_CHECKS, is_range, library_name, shape
from ..planner.plan import Function
from ..planner.shapes import NODE
from ..syntax import tree
from ..syntax.tree import Expr
from ..values import (
    ANY_SEQUENCE,
    AtomicType,
    FunctionItem,
    Items,
    SequenceType,
    Untyped,
    converter,
    describe,
    doubles_of,
)
from ..values.deadline import sliced
from .core import (
    SPAN,
    STREAM,
    TEST,
    TEXTS,
    VALUE,
    Compiler,
    Stream,
    Test,
    Texts,
    Unit,
    Value,
    is_untyped,
    length,
)
from .folds import appending_fold
from .places import repeated_index_of
from .runtime import Evaluation, Frame, call_body
from .transforms import transformation

_AGGREGATES: Final = ("sum", "avg", "min", "max")


def _argument(c: Compiler, expr: Expr, kind: SequenceType) -> Value:
    """An argument, read no further than its parameter's type needs."""
    if not isinstance(kind.item, AtomicType):
        return c.value(expr)
    return c.texts(expr) if kind.item.name == "string" and is_untyped(expr) else c.operand(expr)


def _context(c: Compiler, focus: Sequence[Expr]) -> Callable[[Frame], Context]:
    parts = [c.value(part) for part in focus]

    def focused(f: Frame) -> Context:
        context: Context = f[0].context
        try:
            return context.with_focus(*[part(f)[0] for part in parts])
        except QueryError:
            return context  # it has no focus, which the function reports if it needs one

    return focused if parts else lambda f: f[0].context


def _raw_call(c: Compiler, expr: plan.LibraryCall, arguments: Sequence[Value]) -> Callable[[Frame], Any]:
    """The implementation's own result: a list, or else an item or None."""
    function, locate = expr.function, c.locator(expr)
    run, unpackers = function.implementation, function.unpackers
    readers = [_unpacked(*parts) for parts in zip(expr.arguments, arguments, unpackers)]
    if len(readers) > 1 and not expr.focus and (constants := _constants(expr.arguments[1:], unpackers[1:])):
        value, unpack, takes_context = arguments[0], unpackers[0], function.takes_context

        def call_on_one(f: Frame) -> Any:
            """As in `matches(., "a+", "i")`, only the first argument varies."""
            try:
                if takes_context:
                    return run(f[0].context, unpack(value(f)), *constants)
                return run(unpack(value(f)), *constants)
            except QueryError as error:
                raise locate(error) from None

        return call_on_one
    if function.takes_context:
        readers.insert(0, _context(c, expr.focus))

    def call_three(f: Frame) -> Any:
        try:
            return run(first(f), second(f), third(f))
        except QueryError as error:
            raise locate(error) from None

    if len(readers) != 3:
        return c.apply(expr, run, *readers)
    first, second, third = readers
    return call_three


def _constants(arguments: Sequence[Expr], unpackers: Sequence[Callable[[Items], Any]]) -> list[Any] | None:
    """The arguments as the implementation takes them, if all are literals of the right types."""
    literals = [[argument.value] for argument in arguments if isinstance(argument, tree.Literal)]
    try:
        return list(map(call_with, unpackers, literals)) if len(literals) == len(arguments) else None
    except QueryError:
        return None  # an error only if the call is ever made


def _unpacked(expr: Expr, value: Value, unpack: Callable[[Items], Any]) -> Callable[[Frame], Any]:
    if constants := _constants([expr], [unpack]):
        (constant,) = constants
        return lambda f: constant
    return lambda f: unpack(value(f))


def _arguments(c: Compiler, expr: plan.LibraryCall) -> list[Value]:
    if library_name(expr) == "string" and expr.arguments and shape(expr.arguments[0]).sorts <= NODE:
        return [c.texts(expr.arguments[0])]
    if library_name(expr) in _AGGREGATES and len(expr.arguments) == 1 and is_untyped(expr.arguments[0]):
        return [c.apply(expr, doubles_of, c.texts(expr.arguments[0]))]
    if library_name(expr) == "distinct-values" and len(expr.arguments) == 1 and is_untyped(expr.arguments[0]):
        texts = c.texts(expr.arguments[0])
        return [lambda f: [*map(Untyped, dict.fromkeys(sliced(texts(f))))]]
    return [_argument(c, *pair) for pair in zip(expr.arguments, expr.function.parameters)]


@VALUE.of(plan.LibraryCall)
def _library_call(c: Compiler, expr: plan.LibraryCall) -> Value:
    if library_name(expr) == "data" and expr.arguments:
        return c.atoms(expr.arguments[0])
    if special := _of_span(c, expr) or appending_fold(c, expr) or repeated_index_of(c, expr):
        return special
    call = _raw_call(c, expr, _arguments(c, expr))
    return call if expr.function.result.allows_many else lambda f: [] if (item := call(f)) is None else [item]


def _of_span(c: Compiler, expr: plan.LibraryCall) -> Value | None:
    """An aggregate of a range, from its ends."""
    name = library_name(expr)
    if name not in _AGGREGATES or len(expr.arguments) != 1 or not is_range(expr.arguments[0]):
        return None
    span = c.sequence(expr.arguments[0])

    def aggregate(f: Frame) -> Items:
        numbers = span(f)
        ends = [*numbers[:1], *numbers[-1:]]
        return [sum(ends) * length(numbers) // 2] if name == "sum" else expr.function.call(f[0].context, ends)

    return aggregate


@TEST.of(plan.LibraryCall)
def _library_test(c: Compiler, expr: plan.LibraryCall) -> Test | None:
    if expr.function.result != SequenceType(AtomicType("boolean")):
        return None
    return _raw_call(c, expr, _arguments(c, expr))


@TEXTS.of(plan.LibraryCall)
def _library_texts(c: Compiler, expr: plan.LibraryCall) -> Texts | None:
    if library_name(expr) not in CARDINALITY_CHECKS:
        return None
    texts = c.texts(expr.arguments[0])
    check = c.apply(expr, partial(expr.function.call, None), lambda found: found)
    return lambda f: found if len(found := texts(f)) == 1 else check(found)


@SPAN.of(plan.LibraryCall)
def _reversed_span(c: Compiler, expr: plan.LibraryCall) -> Callable[[Frame], range] | None:
    span = library_name(expr) == "reverse" and SPAN.translate(c, expr.arguments[0])
    return (lambda f: span(f)[::-1]) if span else None


@STREAM.of(plan.LibraryCall)
def _reversed_stream(c: Compiler, expr: plan.LibraryCall, reverse: bool) -> Stream | None:
    return STREAM.translate(c, expr.arguments[0], not reverse) if library_name(expr) == "reverse" else None


@VALUE.of(plan.LibraryRef)
def _library_ref(c: Compiler, expr: plan.LibraryRef) -> Value:
    context = _context(c, expr.focus)
    return lambda f: [expr.function.as_item(context(f))]


def _body(c: Compiler, name: str, function: Function | plan.Closure) -> Value:
    """Converts the arguments, which a frame that is the call's own holds, and evaluates the body in it."""
    conversions = [
        (c.slot(var), converter(kind, f"{var.name} of {name}"))
        for var, kind in zip(function.parameters, function.types)
        if kind != ANY_SEQUENCE
    ]
    body = isinstance(function, Function) and transformation(c, function)
    body, locate = body or c.value(function.body), c.locator(function.body)
    if not conversions and function.result == ANY_SEQUENCE:
        return body
    convert_result = converter(function.result, f"the result of {name}")

    def typed(f: Frame) -> Items:
        for slot, convert in conversions:
            f[slot] = convert(f[slot])
        result = body(f)
        try:
            return convert_result(result)
        except QueryError as error:
            raise locate(error) from None

    return typed


def declared_function(unit: Unit, function: Function) -> tuple[Value, Frame]:
    """The body, and the slots of its frame that come after the run and the arguments."""
    c = Compiler(unit)
    for parameter in function.parameters:
        c.slot(parameter)
    body = _body(c, f"{function.name}()", function)
    return body, c.blank()[len(function.parameters) :]


def declared_item(
    compiled: Mapping[Function, tuple[Value, Frame]], function: Function, run: Evaluation
) -> FunctionItem:
    def call(*values: Items) -> Items:
        body, blank = compiled[function]  # not before, since a library's is compiled when it is asked for
        return call_body(body, [run, *values, *blank])

    def refuse(*_: Items) -> Items:
        raise QueryError("XUDY0038", f"{function.name}() is updating, so it can be called only by its name")

    return FunctionItem(function.name, function.types, function.result, refuse if function.updating else call)


@VALUE.of(plan.DeclaredCall)
def _declared_call(c: Compiler, expr: plan.DeclaredCall) -> Value:
    function, compiled, locate = expr.function, c.unit.functions, c.locator(expr)
    arguments = [_argument(c, *pair) for pair in zip(expr.arguments, function.types)]

    def call(f: Frame) -> Items:
        body, blank = compiled[function]
        frame = [f[0]]
        try:
            for argument in arguments:
                frame.append(argument(f))  # a comprehension would be one more Python call
            return call_body(body, frame + blank)
        except QueryError as error:
            raise locate(error) from None

    return call


@VALUE.of(plan.DeclaredRef)
def _declared_ref(c: Compiler, expr: plan.DeclaredRef) -> Value:
    compiled = c.unit.functions
    return lambda f: [declared_item(compiled, expr.function, f[0])]


@VALUE.of(plan.Closure)
def _closure(c: Compiler, expr: plan.Closure) -> Value:
    body, slots = _body(c, "an inline function", expr), [c.slot(var) for var in expr.parameters]

    def call(captured: Frame, *arguments: Items) -> Items:
        frame = captured[:]
        for slot, argument in zip(slots, arguments):
            frame[slot] = argument
        return call_body(body, frame)

    return lambda f: [FunctionItem(None, expr.types, expr.result, partial(call, f[:]))]


@VALUE.of(tree.DynamicCall)
def _dynamic_call(c: Compiler, expr: tree.DynamicCall) -> Value:
    arguments = [None if isinstance(e, tree.Placeholder) else c.value(e) for e in expr.arguments]

    def call(callee: Items, values: list[Any]) -> Items:
        if len(callee) != 1 or not isinstance(function := callee[0], FunctionItem):
            found = describe(callee[0]) if len(callee) == 1 else f"a sequence of {len(callee)} items"
            raise QueryError("XPTY0004", f"only a function can be called, not {found}")
        if function.arity != len(values):
            raise QueryError("XPTY0004", f"{describe(function)} is called with {len(values)} arguments")
        return [_partly_applied(function, values)] if None in arguments else function.call(*values)

    return c.apply(expr, call, c.value(expr.function), lambda f: [read and read(f) for read in arguments])


def _partly_applied(function: FunctionItem, given: list[Items | None]) -> FunctionItem:
    fixed = [
        None if value is None else converter(kind, f"argument {number} of {describe(function)}")(value)
        for number, (kind, value) in enumerate(zip(function.parameters, given), 1)
    ]

    def call(*arguments: Items) -> Items:
        rest = iter(arguments)
        return function.call(*[next(rest) if value is None else value for value in fixed])

    open_types = tuple(kind for kind, value in zip(function.parameters, given) if value is None)
    return FunctionItem(None, open_types, function.result, call)
