"""Writes a rule's handler for one kind and name of node, as Python source.

For `hi`, the rule `<i>{$n/node() ! local:html(.)}</i>` becomes, in short:

    def handler(rows, at, out):
        v1 = []
        while depths[path := paths[j]] > depth:
            j = call(rows, j, v1) if (call := table.get(path)) else j + 1
        out.append((k0, (), v1, k1, True, size))
        return j

Nothing that a statement or a document spells becomes source: every name, text and closure is a constant `kN`.
Calls are inlined as long as they stay at the same node, so handlers only recurse down the tree.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from itertools import count
from typing import Any, Final

from ....errors import QueryError
from ....mvcc.read.subtree import IN_TAG
from ....storage.model import ATTRIBUTE, DOCUMENT, ELEMENT, NO_NAME, TEXT, Name
from ....storage.pattern import Pattern
from ....storage.tuples import NamedTuple
from ...nodes import construct, content, naming
from ...nodes.memory import MemoryNode
from ...planner import plan
from ...planner.analysis import is_positional, library_name, shape
from ...planner.plan import Var
from ...planner.shapes import ATOMIC, NODE, single
from ...record import replace
from ...syntax import tree
from ...syntax.tree import Expr
from ...values import ANY_SEQUENCE, SequenceType, converter, instance_of
from ...values.matching import is_by_name
from ..constructors import text_part
from ..core import Compiler
from ..paths import arranged
from ..runtime import Evaluation
from ..templates import written_attributes
from . import operands
from .operands import HERE, Below, Form, Known, Local, Scope, goes_by_name, is_here, pattern_of, patterns_of
from .rewrites import as_condition, guarded, has_calls, ignores_position, numbered, surely_is
from .rules import Handler, Loop, Rule

_MAX_LINES: Final = 400  # beyond these, calls are no longer inlined
_MAX_INDENT: Final = 40  # Python allows 100
_NAMES: Final = {"IN_TAG": IN_TAG, "TEXT": TEXT, "NO_NAME": NO_NAME} | {
    kind.__name__: kind for kind in (content.StartTag, content.Atom, MemoryNode)
}


class Sink(NamedTuple):
    """A Python list, of an element's content or else of items."""

    name: str
    is_content: bool


def write(rule: Rule, run: Evaluation, kind: int, name: Name) -> Handler:
    writer = _Writer(rule, run, MemoryNode(kind, name))
    names = [f"p{number}" for number in range(len(rule.parameters))]
    scope: Scope = {rule.var: HERE, **dict(zip(rule.parameters, map(Local, names)))}
    writer.emit(rule.body, scope, Sink("out", rule.as_content))
    if not writer.lines:
        return Handler(None)
    signature = ", ".join(["out", *names])
    source = [
        f"def make({', '.join(f'k{number}' for number in range(len(writer.constants)))}):",
        f" def handler(rows, at, {signature}):",
        "  j = at + 1",
        *writer.lines,
        "  return j",
        " return handler",
    ]
    passes = writer.loops.get((signature, len(writer.lines)))
    return Handler(_compile("\n".join(source))(*writer.constants), passes)


@lru_cache(maxsize=512)
def _compile(source: str) -> Callable[..., Callable[..., int]]:
    names: dict[str, Any] = dict(_NAMES)
    exec(compile(source, "<transformation>", "exec"), names)
    return names["make"]  # type: ignore[no-any-return]


def _joined(c: Compiler, expr: Expr) -> Any:
    return c.apply(expr, construct.joined, text_part(c, expr))


class _Writer:
    def __init__(self, rule: Rule, run: Evaluation, node: MemoryNode) -> None:
        self.book, self.run, self.node = rule.book, run, node
        self.lines: list[str] = []
        self.constants: list[object] = []
        self.loops: dict[tuple[str, int], Loop] = {}  # the first statement, by its arguments and its length
        self._indent = 2
        self._numbers = count()
        self._inlined: list[plan.Function] = []

    def line(self, text: str) -> None:
        self.lines.append(" " * self._indent + text)

    def constant(self, value: object) -> str:
        self.constants.append(value)
        return f"k{len(self.constants) - 1}"

    def assign(self, source: str) -> str:
        self.line(f"{(name := f'v{next(self._numbers)}')} = {source}")
        return name

    def call(self, place: Expr, function: Callable[..., object], *arguments: str) -> str:
        """A call whose errors are placed at an expression."""
        locate = Compiler(self.book.unit).locator(place)

        def located(*values: object) -> object:
            try:
                return function(*values)
            except QueryError as error:
                raise locate(error) from None

        return f"{self.constant(located)}({', '.join(arguments)})"

    # Operands. Each method gives a Python expression, and may first write statements that it needs.

    def known(self, expr: Expr, scope: Scope, form: Form = Compiler.value) -> Any:
        if not goes_by_name(expr, scope, as_test=form is Compiler.test):
            return None
        return operands.evaluate(self.book, self.run, form, expr, scope, self.node)

    def variable(self, var: Var, scope: Scope) -> str:
        match scope[var]:
            case Local(name):
                return name
            case Known(items):
                return self.constant(items)
            case Below(pattern):
                return f"rows.nodes(at, {self.constant(pattern)})"
        return "rows.node(at)" if var.looping else "[rows.node(at)]"

    def closure(self, form: Form, expr: Expr, scope: Scope) -> str:
        """The expression, as the ordinary compiler makes it."""
        if isinstance(expr, plan.LibraryCall) and any(map(has_calls, expr.arguments)):
            expr, scope = self._with_arguments_bound(expr, scope)
        expr, scope = operands.with_attributes_bound(self.book, expr, scope)
        closure, variables, blank = operands.compiled(self.book, form, expr)
        frame = ["rows.run", *[self.variable(var, scope) for var in variables], *["None"] * len(blank)]
        return f"{self.constant(closure)}([{', '.join(frame)}])"

    def _with_arguments_bound(self, call: plan.LibraryCall, scope: Scope) -> tuple[Expr, Scope]:
        """`string-join($n/* ! local:f(.))` runs its loop here, and gives the function the result."""

        def make() -> plan.LibraryCall:
            refs = [plan.Ref(e.offset, Var("", shape(e))) if has_calls(e) else e for e in call.arguments]
            return replace(call, arguments=tuple(refs))

        changed, inner = self.book.once((plan.LibraryCall, call), make), dict(scope)
        for argument, ref in zip(call.arguments, changed.arguments):
            if ref is not argument:
                inner[ref.var] = Local(self.items(argument, scope))
        return changed, inner

    def items(self, expr: Expr, scope: Scope) -> str:
        """A Python variable that holds the value."""
        if not has_calls(expr):
            return self.assign(self.closure(Compiler.value, expr, scope))
        self.emit(expr, scope, sink := Sink(self.assign("[]"), False))
        return sink.name

    def binding(self, expr: Expr, scope: Scope) -> str | Below | Known | Local:
        if isinstance(expr, plan.Ref) and (scope[expr.var] is HERE or not expr.var.looping):
            return scope[expr.var]
        if pattern := pattern_of(expr, scope):
            return Below(pattern)
        return Local(self.items(expr, scope)) if (items := self.known(expr, scope)) is None else Known(items)

    def test(self, expr: Expr, scope: Scope) -> str:
        match expr:
            case plan.Exists(operand=path) | path if pattern := pattern_of(path, scope):
                if value := self.attribute(pattern, None):
                    return f"{value} is not None"
                return f"rows.select(at, {self.constant(pattern)})"
            case plan.Truth():
                return f"{'not ' * expr.negate}({self.test(expr.operand, scope)})"
            case tree.GeneralComparison(operator="=", right=tree.Literal(value=str(wanted))):
                if self.book.unit.static.collation is None and (pattern := pattern_of(expr.left, scope)):
                    if value := self.attribute(pattern, None):
                        return f"{value} == {self.constant(wanted)}"
                    return f"{self.constant(wanted)} in rows.strings(at, {self.constant(pattern)})"
        return self.closure(Compiler.test, expr, scope)

    def attribute(self, pattern: Pattern, absent: str | None) -> str | None:
        """The value of `@a`, if that is the pattern."""
        if not operands.is_one_attribute(pattern):
            return None
        return f"rows.attribute(at, {', '.join(map(self.constant, (*pattern.steps[0].test[1:], absent)))})"

    def string(self, expr: Expr, scope: Scope) -> str | None:
        """The one string of `string($n)` or `string($n/@a)`."""
        if isinstance(expr, plan.LibraryCall) and library_name(expr) == "string" and expr.arguments:
            pattern = pattern_of(expr.arguments[0], scope)
            if is_here(expr.arguments[0], scope) or (pattern and operands.is_one_attribute(pattern)):
                return self.text(expr.arguments[0], scope)
        return None

    def text(self, expr: Expr, scope: Scope) -> str:
        """The atomized value, joined by spaces."""
        if (items := self.known(expr, scope)) is not None:
            return self.constant(construct.joined(items))
        if is_here(expr, scope):
            return "rows.string(at)"
        if pattern := pattern_of(expr, scope):
            return self.attribute(pattern, "") or f"' '.join(rows.strings(at, {self.constant(pattern)}))"
        return self.string(expr, scope) or self.closure(_joined, expr, scope)

    def texts(self, parts: Sequence[Expr], scope: Scope) -> str:
        pieces = [self.assign(self.text(part, scope)) for part in parts]
        return pieces[0] if len(pieces) == 1 else f"''.join([{', '.join(pieces)}])"

    def name(self, expr: tree.ElementConstructor | tree.AttributeConstructor, scope: Scope) -> Name | str:
        """A constructor's name, or a Python variable that holds it."""
        if isinstance(expr.name, Name):
            return expr.name
        resolve = naming.element_name if isinstance(expr, tree.ElementConstructor) else naming.attribute_name
        if (items := self.known(expr.name, scope)) is not None:
            try:
                return resolve(items, expr.namespaces)
            except QueryError:
                pass  # an error only if it is ever constructed
        value = self.closure(Compiler.operand, expr.name, scope)
        return self.assign(self.call(expr.name, resolve, value, self.constant(expr.namespaces)))

    # Results. Each method writes statements that add a value to a sink.

    def add(self, place: Expr, items: str, sink: Sink) -> None:
        if sink.is_content:
            self.line(
                f"copied = {self.call(place, content.add_items, sink.name, items)}; rows.size += copied"
            )
        else:
            self.line(f"{sink.name} += {items}")

    def emit(
        self, expr: Expr, scope: Scope, sink: Sink, kind: SequenceType = ANY_SEQUENCE, role: str = ""
    ) -> None:
        """Write the statements that add an expression's value to a sink.

        `kind` is a type to which the value is converted, as the result of the function `role`.
        """
        if self._indent < _MAX_INDENT and self._choose(
            expr, scope, partial(self.emit, sink=sink, kind=kind, role=role)
        ):
            return
        if is_here(expr, scope) and is_by_name(kind) and instance_of([self.node], kind):
            self._copy(expr, sink)
        elif not surely_is(expr, kind):
            self.emit(expr, scope, plain := Sink(self.assign("[]"), False))
            self.add(expr, self.call(expr, converter(kind, f"the result of {role}"), plain.name), sink)
        elif not self._produce(expr, scope, sink):
            self.add(expr, self.closure(Compiler.value, expr, scope), sink)

    def _choose(self, expr: Expr, scope: Scope, then: Callable[[Expr, Scope], None]) -> bool:
        """Write what chooses or binds, and go on with each expression that may be the result."""
        match expr:
            case tree.If():
                while isinstance(expr, tree.If):  # a loop, since a typeswitch may have hundreds of cases
                    if (holds := self.known(expr.condition, scope, Compiler.test)) is None:
                        test = self.test(expr.condition, scope)
                        self._branches([(f"if {test}:", expr.then), ("else:", expr.otherwise)], scope, then)
                        return True
                    expr = expr.then if holds else expr.otherwise
                then(expr, scope)
            case tree.Switch():
                results = [*(case.result for case in expr.cases), expr.default]
                chooser = self.book.once((tree.Switch, expr), lambda: numbered(expr))
                if (chosen := self.known(chooser, scope)) is not None:
                    then(results[chosen[0]], scope)
                else:
                    number = self.assign(self.closure(Compiler.value, chooser, scope) + "[0]")
                    self._branches([(f"if {number} == {n}:", e) for n, e in enumerate(results)], scope, then)
            case tree.Flwor() if all(isinstance(c, plan.Bind | tree.Where) for c in expr.clauses):
                inner = dict(scope)
                for at, clause in enumerate(expr.clauses):
                    if not isinstance(clause, plan.Bind):
                        then(self.book.once((tree.Where, expr), partial(as_condition, expr, at)), inner)
                        return True
                    inner[clause.var] = self.binding(clause.value, inner)
                then(expr.result, inner)
            case plan.Each() if is_here(expr.source, scope) and ignores_position(expr.focus, expr.body):
                then(expr.body, {**scope, expr.focus.item: HERE})
            case _:
                return False
        return True

    def _branches(
        self, cases: list[tuple[str, Expr]], scope: Scope, then: Callable[[Expr, Scope], None]
    ) -> None:
        for header, result in cases:
            self.line(header)
            self._indent += 1
            self.line("pass")
            then(result, scope)
            self._indent -= 1

    def _produce(self, expr: Expr, scope: Scope, sink: Sink) -> bool:
        if patterns := patterns_of(expr, scope):
            item = self.book.once(HERE, lambda: plan.Ref(expr.offset, Var(".", single(NODE), True)))
            self._loop(patterns, item.var, item, scope, sink)
            return True
        if string := self.string(expr, scope):
            adder = (
                f"{self.constant(content.add_atom)}({sink.name}, "
                if sink.is_content
                else f"{sink.name}.append("
            )
            self.line(f"{adder}{string})")
            return True
        match expr:
            case tree.Sequence():
                for item in expr.items:
                    self.emit(item, scope, sink)
            case tree.ElementConstructor():
                branch = self._element(expr, scope)
                made = branch if sink.is_content else f"{self.constant(content.element_node)}({branch})"
                self.line(f"{sink.name}.append({made})")
            case tree.AttributeConstructor() if sink.is_content and _is_plain(name := self.name(expr, scope)):
                self._add_attribute(expr, self.constant(name), self.texts(expr.parts, scope), sink)
            case tree.TextConstructor() if is_here(expr.content, scope):
                made = "rows.string(at)" if sink.is_content else "MemoryNode(TEXT, NO_NAME, rows.string(at))"
                self.line(f"{sink.name}.append({made})")
            case plan.DeclaredCall():
                return self._inline(expr, scope, sink)
            case plan.Each() if ignores_position(expr.focus, expr.body):
                return self._each(expr.source, expr.focus.item, expr.body, scope, sink)
            case plan.Slash() if ignores_position(expr.focus, expr.body) and has_calls(expr.body):
                return self._slash(expr, scope, sink)
            case plan.Filter() if not is_positional(expr):
                item = self.book.once((plan.Ref, expr), lambda: plan.Ref(expr.offset, expr.focus.item))
                return self._each(expr, item.var, item, scope, sink)
            case tree.Flwor(clauses=(plan.ForEach(allowing_empty=False) as first, *rest)):
                if not all(isinstance(clause, plan.Bind | tree.Where | plan.ForEach) for clause in rest):
                    return False
                body = self.book.once((tree.Flwor, expr), lambda: replace(expr, clauses=tuple(rest)))
                return ignores_position(first.focus, body) and self._each(
                    first.source, first.focus.item, body, scope, sink
                )
            case _:
                return False
        return True

    def _copy(self, place: Expr, sink: Sink) -> None:
        if sink.is_content and self.node.kind == TEXT:
            self.line(f"{sink.name}.append(rows.values[at])")
        elif sink.is_content and self.node.kind == ATTRIBUTE:
            name = self.constant(self.node.name)
            self._add_attribute(place, name, "rows.values[at]", sink)
        else:
            self.add(place, "[rows.node(at)]", sink)

    def _add_attribute(self, place: Expr, name: str, value: str, sink: Sink) -> None:
        self.line(f"if not {sink.name}: {sink.name}.append(StartTag((({name}, {value}),)))")
        self.line("else: " + self.call(place, content.add_attribute, sink.name, name, value))

    def _inline(self, call: plan.DeclaredCall, scope: Scope, sink: Sink) -> bool:
        function = call.function
        is_near = any(is_here(e, scope) or pattern_of(e, scope) for e in call.arguments)
        if not is_near or function in self._inlined or function not in self.book.unit.own:
            return False
        if len(self.lines) + 10 * len(self._inlined) > _MAX_LINES:
            return False
        inner: dict[Var, str | Below | Known | Local] = {}
        for var, kind, argument in zip(function.parameters, function.types, call.arguments):
            inner[var] = bound = self.binding(argument, scope)
            if bound is HERE or isinstance(bound, Known):
                items = bound.items if isinstance(bound, Known) else [self.node]
                fits = is_by_name(kind) and instance_of(items, kind)
            else:
                fits = surely_is(argument, kind) or (
                    isinstance(argument, plan.Ref) and self._has(argument.var, kind)
                )
            if not fits:
                convert = converter(kind, f"{var.name} of {function.name}()")
                inner[var] = Local(self.assign(self.call(call, convert, self.variable(var, inner))))
        self._inlined.append(function)
        self.emit(function.body, inner, sink, function.result, f"{function.name}()")
        self._inlined.pop()
        return True

    def _has(self, var: Var, kind: SequenceType) -> bool:
        """Whether it is a parameter that was declared with this type, and so has been converted."""
        return any(pair == (var, kind) for f in self.book.unit.own for pair in zip(f.parameters, f.types))

    def _slash(self, path: plan.Slash, scope: Scope, sink: Sink) -> bool:
        if not patterns_of(path.source, scope):
            return False
        self._each(path.source, path.focus.item, path.body, scope, found := Sink(self.assign("[]"), False))
        self.add(path, self.call(path, arranged, found.name), sink)
        return True

    def _each(self, source: Expr, var: Var, body: Expr, scope: Scope, sink: Sink) -> bool:
        while isinstance(source, plan.Filter) and not is_positional(source):
            var, body = self.book.once((source, body), partial(guarded, source, var, body))
            source = source.source
        parts = source.items if isinstance(source, tree.Sequence) else (source,)
        if not all(unions := [patterns_of(part, scope) for part in parts]):
            return False
        for patterns in unions:
            self._loop(patterns or (), var, body, scope, sink)
        return True

    def _loop(self, patterns: tuple[Pattern, ...], var: Var, body: Expr, scope: Scope, sink: Sink) -> None:
        if self.node.kind not in (ELEMENT, DOCUMENT):
            return
        book, is_first = self.book, not self.lines
        rule = book.once((body, var, sink.is_content), lambda: Rule(book, body, var, sink.is_content))
        loop = book.once((rule, patterns), lambda: Loop(patterns, rule))
        values = [self.variable(other, scope) for other in rule.parameters]
        arguments = ", ".join([sink.name, *[v if v.isidentifier() else self.assign(v) for v in values]])
        key, call = self.constant(loop), f"call(rows, j, {arguments})"
        self.line("paths = rows.paths; path = paths[at]; j = at + 1")
        self.line(f"if (table := rows.tables.get(({key}, path))) is None: table = rows.table({key}, path)")
        self.line("if table:")
        self.line(f" if len({sink.name}) > rows.limit: rows.check({sink.name})")
        if all(pattern.steps[0].axis == "attribute" for pattern in patterns):
            self.line(" while rows.kinds[path := paths[j]] in IN_TAG:")
        else:
            self.line(" depths = rows.depths; depth = depths[path]")
            self.line(" while depths[path := paths[j]] > depth:")
        self.line("  if (call := table.get(path)) is None: j += 1")
        self.line(f"  else: j = {call}" if loop.is_flat else f"  else: {call}; j += 1")
        if is_first:
            self.loops[arguments, len(self.lines)] = loop

    def _element(self, expr: tree.ElementConstructor, scope: Scope) -> str:
        """A Python expression for the branch, to be evaluated at once."""
        builder = self.book.once((tree.ElementConstructor, expr), lambda: construct.ElementBuilder(expr))
        name, written = self.name(expr, scope), written_attributes(expr)
        pairs = [
            f"({self.constant(key)}, {self.texts(part.parts, scope)}), " for key, part in written.items()
        ]
        attributes, parts, tags = f"({''.join(pairs)})", expr.parts[len(written) :], []
        children, size, is_open = self.assign("[]"), "1", False
        if any(not shape(part).sorts <= ATOMIC for part in parts):
            size = f"rows.size - {self.assign('rows.size')} + len({children}) + 1"
        for part in parts:
            if isinstance(part, tree.ElementConstructor) and part.nested:
                tags.append(self.assign(self._element(part, scope)))
                self.line(f"{children}.append({tags[-1]})")
            elif isinstance(part, tree.Literal) and isinstance(part.value, str):
                self.line(f"{children}.append({self.constant(part.value)})")
            elif shape(part).sorts <= ATOMIC:
                self.line(f"{children}.append({self.text(part, scope)})")
            else:
                if is_open:  # no space goes between the atoms of two enclosed expressions
                    self.line(f"if {children} and type({children}[-1]) is Atom: {children}.append('')")
                self.emit(part, scope, Sink(children, True))
                is_open = True
        own_name = name if isinstance(name, str) else self.constant(name)
        arguments = self.constant(builder), own_name, attributes, children, size, f"[{', '.join(tags)}]"
        general = self.call(expr, content.finish, *arguments)
        if not isinstance(name, Name) or (bound := _bound(builder, name)) is None:
            return general
        plain = (
            f"({self.constant(bound[0])}, {attributes}, {children}, {self.constant(bound[1])}, True, {size})"
        )
        return (
            f"{general} if {children} and type({children}[0]) is StartTag else {plain}" if is_open else plain
        )


def _bound(builder: construct.ElementBuilder, name: Name) -> Any:
    try:
        return builder.bound(name)
    except QueryError:  # an error only if it is ever constructed
        return None


def _is_plain(name: Name | str) -> bool:
    return isinstance(name, Name) and not name.uri and name.local != "xmlns"
