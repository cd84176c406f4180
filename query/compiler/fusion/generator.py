"""The generator's core: variables, the forms in which an expression is asked for, and calls of closures.

Each method writes the statements that it needs, and returns the source of its result. A type of expression
registers a translation for the forms that it is good at, and the other forms are derived from that.

    SPAN    neighbouring rows of a column          EACH    its items, one by one, handed to a body
    ATOM    one atomic value or none               TEST    its effective boolean value
    LIST    its items as a list
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import count
from typing import Any, Final, TypeVar

from ....mvcc.read.access import Read
from ....mvcc.read.columns import ROWS_PER_NODE
from ...planner import plan
from ...planner.analysis import free, is_pure, is_range, shape
from ...planner.plan import Var
from ...planner.shapes import ATOMIC, NODE, STRING, Shape
from ...record import replace
from ...syntax import tree
from ...syntax.record import Node, map_children
from ...syntax.tree import Expr
from ...values import Untyped, atomize, effective_boolean, optional_atom
from ..core import Compiler, is_untyped
from ..forecast import FORECAST_FROM
from .code import Block, Code
from .operands import Atom, IrregularError, Kind, Many, Member, One, Operand, Row, Span
from .reporting import Reporter

Body = Callable[[Member], None]
_Translation = TypeVar("_Translation", bound=Callable[..., Any])

# These evaluate each child once, so any child can be evaluated beforehand.
_STRICT: Final = (
    *(plan.DeclaredCall, plan.Check, plan.Matches, tree.DynamicCall, tree.Lookup, tree.Unary, tree.Castable),
    *(tree.MapConstructor, tree.SquareArray, tree.CurlyArray, tree.StringConstructor, tree.SetOperation),
    *(tree.NodeComparison, tree.TextConstructor, tree.CommentConstructor),
)
# In these a path, which cannot fail, can be. They keep nothing for as long as a variable stays the same.
_TRANSPARENT: Final = (
    *(*_STRICT, plan.LibraryCall, plan.Each, plan.Slash, plan.Filter, plan.Slice, plan.Pick, plan.Exists),
    *(plan.Size, plan.Truth, plan.Lenient, plan.Navigate, plan.Axis, plan.Attempt, plan.Bind, plan.ForEach),
    *(tree.Flwor, tree.Where, tree.If, tree.Switch, tree.SwitchCase, tree.Sequence, tree.And, tree.Or),
    *(tree.GeneralComparison, tree.ValueComparison, tree.Arithmetic, tree.Concat, tree.Cast, tree.Range),
    *(tree.ElementConstructor, tree.AttributeConstructor),
)


class Form(dict[type, tuple[Callable[..., Any], Callable[..., Any] | None]]):
    """The translations into one form, by type of expression, each with the test of what it accepts."""

    def of(
        self, *kinds: type, when: Callable[..., Any] | None = None
    ) -> Callable[[_Translation], _Translation]:
        def register(translation: _Translation) -> _Translation:
            self.update(dict.fromkeys(kinds, (translation, when)))
            return translation

        return register

    def find(self, g: Generator, expr: Expr) -> Callable[..., Any] | None:
        translation, accepts = self.get(type(expr), (None, None))
        if translation is None or g.is_invariant(expr):
            return None
        return translation if accepts is None or accepts(g, expr) else None


SPAN: Final = Form()
EACH: Final = Form()  # these also take the body, and the name of a flag that ends the loop, or None
ATOM: Final = Form()
TEST: Final = Form()
LIST: Final = Form()


class _Binding:
    def __init__(self, operand: Operand, gap: Block, order: int) -> None:
        self.operand = operand
        self.gap = gap  # just after the variable gets its value
        self.order = order
        self.is_exposed = False


class Generator:
    """Writes one loop. `c` compiles the closures that it calls, which run on the frame `f`.

    After an error the loop starts again in the general evaluation, so it may evaluate more than that would.
    But if it `recurses`, a closure's error is final: starting again at each level takes exponential time.
    """

    def __init__(self, c: Compiler, *, pruned: bool, timed: bool, recurses: bool) -> None:
        self.c = c
        self.recurses = recurses
        self.code = Code()
        self.reads = Reporter(self.code, watched=c.unit.watched, pruned=pruned)
        self.watched = c.unit.watched
        self.loops: list[str] = []  # the variables of those around the present statement
        self._timed = timed
        self._bindings: dict[Var, _Binding] = {}
        self._order = count()

    # Variables

    def bind(self, var: Var, operand: Operand) -> None:
        self._bindings[var] = _Binding(operand, self.code.gap(), next(self._order))

    @contextmanager
    def scope(self) -> Iterator[None]:
        """End the bindings that are made within. A predicate and the loop after it may share a variable."""
        outer = self._bindings.copy()
        yield
        self._bindings = outer

    def operand(self, expr: Expr) -> Operand | None:
        """What a variable of this loop holds."""
        binding = self._bindings.get(expr.var) if isinstance(expr, plan.Ref) else None
        return binding.operand if binding else None

    def is_invariant(self, expr: Expr) -> bool:
        return (
            not isinstance(expr, tree.Literal)
            and self._bindings.keys().isdisjoint(free(expr))
            and is_pure(expr)
        )

    def kept(self, variables: frozenset[Var], value: Callable[[], str]) -> str:
        """Evaluate something when it is first reached, and again only after one of the variables changes."""
        inner = [self._bindings[var] for var in variables if var in self._bindings]
        place = max(inner, key=lambda binding: binding.order).gap if inner else self.code.prologue
        place.add(f"{(name := self.code.name())} = None")
        with self.code.block(f"if {name} is None"):
            self.code.add(f"{name} = {value()}")
        return name

    def evaluate(self, expr: Expr) -> Operand:
        """The value in the form that keeps most open, for a variable."""
        if operand := self.operand(expr):
            return operand
        if self.is_span(expr):
            return self.span(expr)
        if ATOM.find(self, expr):
            return (atom := self.atom(expr))._replace(code=self.code.let(atom.code))
        return Many(self.code.let(self.items(expr)))

    # Statements

    @contextmanager
    def loop(self, name: str, values: str, stop: str | None = None) -> Iterator[None]:
        self.loops.append(name)
        with self.code.block(f"for {name} in {values}"):
            if self._timed:
                self.code.add(f"{self.code.once('f[0].context.check_deadline')}()")
            yield
            if stop:
                self.code.add(f"if {stop}: break")
        self.loops.pop()

    def give_up_if(self, condition: str) -> None:
        self.code.add(f"if {condition}: raise {self.code.constant(IrregularError)}")

    def limit(self, results: str) -> None:
        """Leave a list that nested loops make very long to the general evaluation, which enforces limits."""
        self.give_up_if(f"len({results}) > {FORECAST_FROM}")

    def charge(self, items: Operand, used: str | None = None) -> None:
        """Give up on going through the same long sequences again and again, which takes quadratic time.

        The general evaluation may have an index or a kept value for them, or start from the nearer end.
        """
        if isinstance(items, Span) and not items.one and not set(self.loops) <= set(items.within):
            size = f"{items.stop} - {items.start}"
        elif isinstance(items, Many) and len(self.loops) > 1:
            size = f"len({items.code})"
        else:
            return
        spare = self._spare_rows
        self.give_up_if(f"{size} > {ROWS_PER_NODE} and ({spare} := {spare} - ({used or size})) < 0")

    @cached_property
    def _spare_rows(self) -> str:
        return self.code.once(f"{ROWS_PER_NODE} * size")

    # Forms

    def is_span(self, expr: Expr) -> bool:
        return isinstance(self.operand(expr), Row | Span) or SPAN.find(self, expr) is not None

    def span(self, expr: Expr) -> Span:
        operand = self.operand(expr)
        if isinstance(operand, Row):
            return Span(operand.source, operand.at, f"({operand.at} + 1)", operand.within, True)
        return operand if isinstance(operand, Span) else SPAN[type(expr)][0](self, expr)

    def is_inline(self, expr: Expr) -> bool:
        """Whether `each` gives the items without making a list of them."""
        return any((self.operand(expr), self.is_span(expr), EACH.find(self, expr), ATOM.find(self, expr)))

    def each(self, expr: Expr, body: Body, stop: str | None = None) -> None:
        """Write the body for each item. It may set the flag `stop`, and then no later item is read."""
        operand = self.operand(expr)
        if isinstance(operand, Row | One):
            body(operand)
        elif (translation := EACH.find(self, expr)) and (stop or not self.is_span(expr)):
            translation(self, expr, body, stop)
        elif self.is_span(expr):
            self.rows(self.span(expr), body, stop)
        elif isinstance(operand, Atom) or ATOM.find(self, expr):
            atom = self.atom(expr)
            if atom.optional:
                with self.code.block(f"if {(name := self.code.let(atom.code))} is not None"):
                    body(Atom(name, atom.kind))
            else:
                body(atom)
        else:
            items = self.closure(expr, "sequence") if is_range(expr) else self.items(expr)
            with self.loop(name := self.code.name(), items, stop):
                body(member(expr, name))

    def rows(self, span: Span, body: Body, stop: str | None = None) -> str:
        """Write the body for each row. Return the name of the row's number."""
        at = self.code.name("i")
        if span.one:
            with self.code.block(f"if {span.start} < {span.stop}"):
                self.code.add(f"{at} = {span.start}")
                body(Row(span.source, at, (*span.within, at)))
        else:
            with self.loop(at, f"range({span.start}, {span.stop})", stop):
                body(Row(span.source, at, (*span.within, at)))
            self.charge(span, f"{at} - {span.start}")
        return at

    def extend(
        self, results: str, expr: Expr, convert: Callable[[Member], str], whole: Callable[[Expr], str]
    ) -> None:
        """Add to a list each item as `convert` gives it or, if that is quicker, all as `whole` gives them."""
        loops = len(self.loops)

        def append(item: Member) -> None:
            self.code.add(f"{results}.append({convert(item)})")
            if len(self.loops) > loops + 1:
                self.limit(results)

        if isinstance(expr, tree.Sequence):
            for part in expr.items:
                self.extend(results, part, convert, whole)
        elif isinstance(self.operand(expr), Many) or not self.is_inline(expr):
            self.code.add(f"{results} += {whole(expr)}")
            self.limit(results)
        else:
            self.each(expr, append)

    def listed(self, expr: Expr, convert: Callable[[Member], str], whole: Callable[[Expr], str]) -> str:
        self.extend(results := self.code.new("[]"), expr, convert, whole)
        return results

    def items(self, expr: Expr) -> str:
        if (operand := self.operand(expr)) and not isinstance(operand, Span):
            return self.list_of(operand)
        if self.is_span(expr):
            self.charge(span := self.span(expr))
            return self.list_of(span)
        if ATOM.find(self, expr):
            return self.list_of(self.atom(expr))
        if translation := LIST.find(self, expr):
            return translation(self, expr)  # type: ignore[no-any-return]
        return (
            self.listed(expr, self.item, self.items) if self.is_inline(expr) else self.closure(expr, "value")
        )

    def item(self, one: Member) -> str:
        if isinstance(one, Row):
            self.reads.escapes += 1
            return f"{one.source.name}.node({one.at})"
        if isinstance(one, Atom) and one.kind is Kind.UNTYPED:
            return self.code.call(Untyped, one.code)
        return one.code

    def list_of(self, operand: Operand) -> str:
        if isinstance(operand, Span):
            self.reads.escapes += 1
            return f"{operand.source.name}.nodes({operand.start}, {operand.stop})"
        if isinstance(operand, Atom) and operand.optional:
            name = self.code.let(operand.code)
            return f"([] if {name} is None else [{self.item(Atom(name, operand.kind))}])"
        return operand.code if isinstance(operand, Many) else f"[{self.item(operand)}]"

    def text(self, node: Member) -> str:
        """The string value of a node."""
        if not isinstance(node, Row):
            self.reads.escapes += 1
            return f"{node.code}.string()"
        self.reads.read(Read.VALUE, node)
        return f"{node.source.strings}[{node.at}]"

    def valued(self, expr: Expr) -> Span:
        """A span, all of whose string values count as read."""
        span, operand = self.span(expr), self.operand(expr)
        self.charge(span)
        self.reads.read(Read.VALUE, operand if isinstance(operand, Row) else span)
        return span

    def texts(self, expr: Expr) -> str:
        """The string values of nodes, as a list."""
        if self.is_span(expr):
            span = self.valued(expr)
            return f"{span.source.strings}[{span.start}:{span.stop}]"
        if self.is_inline(expr) and not isinstance(self.operand(expr), Many):
            return self.listed(expr, self.text, self.texts)
        return self.closure(expr, "texts")

    def atoms(self, expr: Expr) -> str:
        if is_untyped(expr):
            return f"[*map({self.code.constant(Untyped)}, {self.texts(expr)})]"
        return self.items(expr) if shape(expr).sorts <= ATOMIC else self.code.call(atomize, self.items(expr))

    def is_atom(self, expr: Expr) -> bool:
        """Whether it surely atomizes to at most one value."""
        if isinstance(self.operand(expr), Atom | Row) or ATOM.find(self, expr):
            return True
        return shape(expr).one and shape(expr).sorts <= NODE | ATOMIC

    def atom(self, expr: Expr) -> Atom:
        """The atomized value, where more than one is an error."""
        operand = self.operand(expr)
        if isinstance(operand, Atom):
            return operand
        if translation := ATOM.find(self, expr):
            return translation(self, expr)  # type: ignore[no-any-return]
        if not is_untyped(expr):
            return Atom(self.code.call(optional_atom, self.items(expr), "''"), Kind.ANY, True)
        if isinstance(operand, Row | One):
            return Atom(self.text(operand), Kind.UNTYPED)
        if not self.is_span(expr):
            self.give_up_if(f"len({(texts := self.code.let(self.texts(expr)))}) > 1")
            return Atom(f"({texts}[0] if {texts} else None)", Kind.UNTYPED, True)
        source, start, stop, _, one = self.valued(expr)
        if not one:
            self.give_up_if(f"{stop} - {start} > 1")
        return Atom(f"({source.strings}[{start}] if {start} < {stop} else None)", Kind.UNTYPED, True)

    def test(self, expr: Expr) -> str:
        if shape(expr).sorts <= NODE:
            return self.exists(expr)
        if translation := TEST.find(self, expr):
            return translation(self, expr)  # type: ignore[no-any-return]
        if isinstance(self.operand(expr), Atom) or ATOM.find(self, expr):
            atom = self.atom(expr)
            if atom.kind in (Kind.ANY, Kind.DOUBLE):
                return self.code.call(effective_boolean, self.list_of(atom))
            return atom.code if atom.kind is Kind.BOOLEAN and not atom.optional else f"bool({atom.code})"
        if self.is_inline(expr):
            return self.code.call(effective_boolean, self.items(expr))
        return self.closure(expr, "test")

    def exists(self, expr: Expr) -> str:
        if self.is_span(expr) and not (self.watched and EACH.find(self, expr)):
            span = self.span(expr)
            return f"({span.start} < {span.stop})"
        if not self.is_inline(expr):
            return self.closure(expr, "exists")

        def witness(item: Member) -> None:
            if not isinstance(item, Row):
                self.code.let(item.code)  # it may fail
            self.code.add(f"{found} = True")

        self.each(expr, witness, found := self.code.new("False"))
        return found

    def count(self, expr: Expr) -> str:
        if self.is_span(expr):
            span = self.span(expr)
            return f"({span.stop} - {span.start})"
        if isinstance(operand := self.operand(expr), Many):
            return f"len({operand.code})"
        if not self.is_inline(expr):
            return self.closure(expr, "count")
        total = self.code.new("0")
        self.each(expr, lambda item: self.code.add(f"{total} += 1"))
        return total

    # Closures

    def closure(self, expr: Expr, form: str) -> str:
        """Call the general compiler's translation into one of its forms."""
        self.reads.escapes += 1
        if self.is_invariant(expr) and not self.reads.pruned:
            return self.kept(frozenset(), lambda: self.code.call(getattr(self.c, form)(expr), "f"))
        if not self.watched:
            expr = (
                map_children(expr, self._passed_in)
                if isinstance(expr, _STRICT)
                else self._with_paths_read(expr)
            )
        for var in free(expr):
            self._expose(var)
        return self.code.new(self.code.call(getattr(self.c, form)(expr), "f"))

    def _expose(self, var: Var) -> None:
        """Put a variable into the frame, once for each of its values."""
        if (binding := self._bindings.get(var)) and not binding.is_exposed:
            binding.is_exposed, operand = True, binding.operand
            if var.looping:
                assert isinstance(operand, Member)
            value = self.item(operand) if var.looping else self.list_of(operand)  # type: ignore[arg-type]
            binding.gap.add(f"f[{self.c.slot(var)}] = {value}")

    def _passed_in(self, child: Node, *, atomized: bool = False) -> Node:
        """Evaluate a closure's operand here, and leave it in the frame."""
        if not isinstance(child, Expr) or isinstance(child, plan.Ref) or self.is_invariant(child):
            return child
        if isinstance(child, tree.Literal) or not self.is_inline(child) or is_range(child):
            return self._with_paths_read(child)  # type: ignore[no-any-return]
        var = Var("", Shape(ATOMIC - {"number"}) if atomized else shape(child))
        value = self.atoms(child) if atomized else self.items(child)
        self.code.add(f"f[{self.c.slot(var)}] = {value}")
        return plan.Ref(child.offset, var)

    def _with_paths_read(self, node: Any) -> Any:
        """Give a closure the nodes of the paths that columns have, which it would search for one by one."""
        if isinstance(node, plan.Join | plan.IndexLookup):
            probe = node.probe
            if self._is_path(probe) or (free(probe) <= self._bindings.keys() and not self.recurses):
                return replace(node, probe=self._passed_in(probe, atomized=is_untyped(probe)))
        if type(node) not in _TRANSPARENT:
            return node
        return map_children(
            node,
            lambda child: self._passed_in(child) if self._is_path(child) else self._with_paths_read(child),
        )

    def _is_path(self, node: Node) -> bool:
        while isinstance(node, plan.Navigate | plan.Slice) and self.is_span(node):
            if self.operand(node := node.source):
                return True
        return False


def member(source: Expr, name: str) -> Member:
    """An item of a sequence, in a Python variable."""
    if is_range(source):
        return Atom(name, Kind.INTEGER)
    sorts = shape(source).sorts
    return Atom(name, Kind.STRING if sorts == STRING else Kind.ANY) if sorts <= ATOMIC else One(name)
