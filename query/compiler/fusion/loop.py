"""Writes the function for one loop, and runs it over the loop's items a chunk at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, Final

from ....errors import LimitError, QueryError
from ....mvcc.read.access import ColumnAccess
from ....mvcc.read.columns import Column, TooManyRowsError
from ....mvcc.read.tree import Tree
from ...planner import plan
from ...planner.analysis import UPDATES, calls_functions, free, has_effect, is_streaming, library_name
from ...syntax import tree
from ...syntax.record import Node, walk
from ...syntax.tree import Expr
from ...values import Items, check_length
from ..batches import Columns, LoopBody
from ..core import Compiler
from ..forecast import FORECAST_FROM
from ..runtime import Frame
from . import calls, elements, scalars  # noqa: F401, importing them registers their translations
from .code import TooComplexError
from .generator import Generator, member
from .operands import Atom, IrregularError, Kind, Many, Member, One, Row, Source
from .reporting import READS, REJECTED
from .sequences import for_columns, passes, sifted, tuples

_CHUNK: Final = 4096  # items, so that a long loop's columns stay small
_Reads = tuple[Tree, list[ColumnAccess], list[bytes]]  # a chunk's reads, and the keys that it rejected


def fused_loop(c: Compiler, body: LoopBody, on_columns: bool, pruned: bool, timed: bool) -> FusedLoop | None:
    """Compile one variant of a loop: over columns or other items, with or without a pruner and a timeout."""
    g = Generator(c.fork(), pruned=pruned, timed=timed, recurses=any(map(calls_functions, body.parts())))
    if not all(map(is_streaming, body.clauses)) or _has_effects(body, c.unit.has_externals):
        return None
    try:
        _write(g, _in_columns(body) if on_columns and not g.watched else body, on_columns)
        return FusedLoop(g, body)
    except (TooComplexError, RecursionError):
        return None


def _in_columns(body: LoopBody) -> LoopBody:
    outputs = tuple(output._replace(expr=for_columns(output.expr)) for output in body.outputs)
    return body._replace(clauses=tuple(map(for_columns, body.clauses)), outputs=outputs)


def _has_effects(body: LoopBody, has_externals: bool) -> bool:
    """Whether it may update, trace or call Python, which must not happen twice if the loop starts again."""
    pending: list[Node] = body.parts()
    called: set[plan.Function] = set()
    while pending:
        for node in walk(pending.pop()):
            if isinstance(node, UPDATES) or (isinstance(node, Expr) and library_name(node) == "trace"):
                return True
            if has_externals and isinstance(node, plan.LibraryCall | tree.DynamicCall) and has_effect(node):
                return True
            if isinstance(node, plan.DeclaredCall) and node.function not in called:
                called.add(node.function)
                pending.append(node.function.body)
    return False


class FusedLoop:
    """A generated function, and the frame that its closures need."""

    def __init__(self, g: Generator, body: LoopBody) -> None:
        self.function = g.code.function(f"f, chunk, size, base, given, {READS}, {REJECTED}")
        self._body = body
        self._blank = g.c.blank()
        self._recurses = g.recurses

    def run(self, f: Frame, batch: Columns | Items | range, given: Sequence[Items]) -> list[Any] | None:
        """Return a list for each output, or None if the items need the general evaluation.

        A loop that recurses gives up only once, or each level would run all those below it twice.
        """
        if self in f[0].memory:
            return None
        if (results := self._attempt(f, batch, given)) is None and self._recurses:
            f[0].memory[self] = None
        return results

    def _attempt(self, f: Frame, batch: Columns | Items | range, given: Sequence[Items]) -> list[Any] | None:
        frame, base, is_filter = f + self._blank[len(f) - 1 :], 0, self._body.outputs[0].form == "passed"
        results: list[Any] = [[] for _ in self._body.outputs]
        kept: list[Column] = []
        reads: list[_Reads] = []
        try:
            for chunk, size in _chunks(batch):
                f[0].context.check_deadline()
                reads.append((getattr(chunk, "tree", None), [], []))  # type: ignore[arg-type]
                found = self.function(frame, chunk, size, base, given, *reads[-1][1:])
                if is_filter and isinstance(chunk, Column):
                    kept.append(chunk if len(found[0]) == size else chunk.take(found[0]))
                else:
                    for whole, part in zip(results, found):
                        whole += part
                base += size
                if len(results[0]) > FORECAST_FROM and self._is_too_long(len(results[0]), base, batch):
                    return None
        except (IrregularError, TooManyRowsError):
            return None
        except (QueryError, LimitError) as error:
            if self._recurses and getattr(error, "line", True) is not None:
                _report(f, reads)
                raise
            return None
        _report(f, reads)
        return [Columns(kept)] if is_filter and isinstance(batch, Columns) else results

    @staticmethod
    def _is_too_long(made: int, done: int, batch: Columns | Items | range) -> bool:
        """At this rate, the loop would pass the limit on items, which the general evaluation can foresee."""
        try:
            check_length(made * len(batch) // done)
        except (LimitError, OverflowError):
            return True
        return False


def _chunks(batch: Columns | Items | range) -> Iterator[tuple[Any, int]]:
    if isinstance(batch, Columns):
        for column in batch.columns:
            for start in range(0, len(column.keys), _CHUNK):
                yield (chunk := column.part(start, start + _CHUNK)), len(chunk.keys)
        return
    start = 0
    while items := batch[start : start + _CHUNK]:
        yield items, len(items)
        start += _CHUNK


def _report(f: Frame, reads: list[_Reads]) -> None:
    for source, accesses, rejected in reads:
        for access in accesses:
            if access.keys and source.observer is not None:
                source.observer.read_column(source, access)
        if rejected:
            f[0].pruner.reject_column(source, rejected)


def _write(g: Generator, body: LoopBody, on_columns: bool) -> None:
    code, focus = g.code, body.focus
    lists = [code.once("[]") for _ in body.outputs]
    at = code.name("i")
    with g.loop(at, "range(size)"):
        item: Member
        if on_columns:
            item, g.reads.every_row = Row(Source(code, "chunk"), at, (at,)), (at, code.depth)
        else:
            item = member(body.source, code.new(f"chunk[{at}]"))
        g.bind(focus.item, item)
        used = frozenset[plan.Var]().union(*map(free, body.parts()))
        if focus.position in used and focus.position not in body.given:
            g.bind(focus.position, Atom(code.new(f"base + {at} + 1"), Kind.INTEGER))
        for index, var in enumerate(body.given):
            value = code.new(f"{code.once(f'given[{index}]')}[base + {at}]")
            g.bind(var, One(value) if var.looping else Many(value))

        def emit(first: Expr) -> None:
            for results, (form, expr) in zip(
                lists, (body.outputs[0]._replace(expr=first), *body.outputs[1:])
            ):
                _OUTPUTS[form](g, results, expr)
            if len(g.loops) > 1:
                g.limit(lists[0])

        form, first = body.outputs[0]
        if form == "passed":
            assert isinstance(first, plan.Filter)
            with code.block(f"if {passes(g, first, item)}"):
                code.add(f"{lists[0]}.append({at if on_columns else g.item(item)})")
        else:
            whole = len(body.outputs) > 1 or form not in ("value", "texts", "count")
            rest, flags = tree.Flwor(first.offset, body.clauses, first), () if body.sifts else None
            sifted(g, body.source, item, rest, flags, partial(tuples, g, rest, emit, None, whole=whole))
    code.add(f"return [{', '.join(lists)}]")


def _key(g: Generator, expr: Expr, *, typed: bool) -> str:
    atom = g.atom(expr)
    if atom.kind is Kind.UNTYPED and typed:
        return scalars.strictly(g, lambda text: Atom(g.item(text), Kind.ANY), atom).code
    return atom.code


def _appending(value: Callable[[Generator, Expr], str]) -> Callable[[Generator, str, Expr], None]:
    return lambda g, results, expr: g.code.add(f"{results}.append({value(g, expr)})")


_OUTPUTS: Final[dict[str, Callable[[Generator, str, Expr], None]]] = {
    "value": lambda g, results, expr: g.extend(results, expr, g.item, g.items),
    "texts": lambda g, results, expr: g.extend(results, expr, g.text, g.texts),
    "count": _appending(Generator.count),
    "items": _appending(Generator.items),
    "strings": _appending(Generator.texts),
    "atoms": _appending(Generator.atoms),
    "atom": _appending(lambda g, expr: _key(g, expr, typed=True)),
    "sort key": _appending(lambda g, expr: _key(g, expr, typed=False)),
}
