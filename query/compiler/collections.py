"""Expressions over a collection that open few of its documents, or none."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import chain
from typing import TYPE_CHECKING, Any, Final, TypeVar

from ...errors import LimitError, QueryError
from ...mvcc.read.access import Condition
from ...storage.pattern import pattern
from ..planner import plan
from ..planner.analysis import has_fixed_depth
from ..planner.rules.collections import lacks_a_name
from ..syntax.tree import Expr
from ..values import Items, Untyped, check_length
from ..values.atomic import TEXTUAL
from .core import COUNT, STREAM, TEST, TEXTS, VALUE, Compiler, Stream, Test, Value
from .runtime import Frame

if TYPE_CHECKING:
    from ...mvcc.read.sweep import StagedPath

_T = TypeVar("_T")

_FEW_DOCUMENTS: Final = 256
_PASSES: Final = 2  # over the collection, after which a loop's lookups give way to its join
_PASSES_WITHOUT_A_NAME: Final = 32  # since that join has to read every element


def _narrowed(c: Compiler, expr: plan.Narrowed, form: Callable[..., Any]) -> Callable[[Frame], Any]:
    candidates, slot = _candidates(c, expr), c.slot(expr.var)
    narrow, whole = form(c, expr.narrow), form(c, expr.whole)

    def narrowed(f: Frame) -> Any:
        f[slot] = found = candidates(f)
        return whole(f) if found is None else narrow(f)

    return narrowed


VALUE[plan.Narrowed] = lambda c, expr: _narrowed(c, expr, Compiler.value)
COUNT[plan.Narrowed] = lambda c, expr: _narrowed(c, expr, Compiler.count)


@TEST.of(plan.Narrowed)
def _any(c: Compiler, expr: plan.Narrowed) -> Test:
    return _narrowed(c, expr, Compiler.exists)


def _staged_path(expr: plan.Sweep) -> tuple[StagedPath, list[Expr]]:
    """Return a sweep's staged path, and the probes that its tests number."""
    from ...mvcc.read import sweep

    stages, probes = [], list[Expr]()
    for stage in expr.stages:
        tests = []
        for test in stage.tests:
            key = test.key.steps
            up, number = len(key) if has_fixed_depth(key) else None, len(probes) if test.probe else None
            tests.append(sweep.Test(test.key, pattern(*stage.pattern.steps, *key), up, number, test.negate))
            probes += [test.probe] if test.probe else []
        # An equality finds the fewest nodes. A key with a name finds fewer than a step without one.
        is_wild = bool(stage.pattern.steps) and stage.pattern.steps[-1].test.local is None
        leads = [t for t in tests if t.up is not None and not t.negate and (t.probe is not None or is_wild)]
        lead = min(leads, key=lambda test: test.probe is None, default=None)
        stages.append(sweep.Stage(stage.pattern, lead, tuple(test for test in tests if test is not lead)))
    return sweep.StagedPath(stages or [sweep.Stage(pattern())]), probes


def _swept(c: Compiler, expr: plan.Sweep, reading: str) -> Callable[[Frame], Iterable[Any] | None]:
    """Gives each document's part of the result; or None if only `whole` can tell, or raise an error."""
    (staged, probes), source = _staged_path(expr), expr.source
    call = source.whole if isinstance(source, plan.Narrowed) else source
    assert isinstance(call, plan.LibraryCall)
    folder_of, atoms_of = (
        folder_named(c, next(iter(call.arguments), None)),
        [c.atoms(probe) for probe in probes],
    )
    conditions = _conditions(c, source.needs if isinstance(source, plan.Narrowed) else ())

    def swept(f: Frame) -> Iterable[Any] | None:
        try:
            folder, wanted, found = folder_of(f), conditions(f), [atoms(f) for atoms in atoms_of]
        except (QueryError, LimitError):
            return None
        if folder is None or not all(TEXTUAL.issuperset(map(type, atoms)) for atoms in found):
            return None
        values = [frozenset(map(str, atoms)) for atoms in found]
        context = f[0].context
        parts = context.documents.sweep(folder, wanted, staged, values, reading, context.check_deadline)
        return parts and f[0].paced(parts)  # type: ignore[no-any-return]

    return swept


def joined(parts: Iterable[Items]) -> Items:
    found: Items = []
    for part in parts:
        found += part
        check_length(len(found))
    return found


def _sweep(
    c: Compiler, expr: plan.Sweep, whole: Callable[[Frame], _T], reading: str, gather: Callable[[Any], _T]
) -> Callable[[Frame], _T]:
    if c.unit.watched:
        return whole
    swept = _swept(c, expr, "distinct" if expr.distinct and reading == "string" else reading)
    return lambda f: whole(f) if (parts := swept(f)) is None else gather(parts)


@VALUE.of(plan.Sweep)
def _sweep_value(c: Compiler, expr: plan.Sweep) -> Value:
    if expr.reading == "data":
        return _sweep(c, expr, c.value(expr.whole), "string", lambda parts: [*map(Untyped, joined(parts))])
    return _sweep(c, expr, c.value(expr.whole), expr.reading, joined)


TEXTS[plan.Sweep] = lambda c, expr: _sweep(c, expr, c.texts(expr.whole), "string", joined)
COUNT[plan.Sweep] = lambda c, expr: _sweep(c, expr, c.count(expr.whole), "count", sum)
TEST[plan.Sweep] = lambda c, expr: (
    _sweep(c, expr, c.exists(expr.whole), "count", any) if expr.reading == "nodes" else None
)


@STREAM.of(plan.Sweep)
def _sweep_stream(c: Compiler, expr: plan.Sweep, reverse: bool) -> Stream | None:
    if c.unit.watched:
        return STREAM.translate(c, expr.whole, reverse)  # type: ignore[no-any-return]
    if reverse or expr.reading == "data":
        return None
    return _sweep(c, expr, c.stream(expr.whole), expr.reading, chain.from_iterable)


def folder_named(c: Compiler, argument: Expr | None) -> Callable[[Frame], str | None]:
    """Gives the folder that `collection` is called for, or None if that call would fail."""
    atoms_of = c.atoms(argument) if argument else lambda f: []

    def folder(f: Frame) -> str | None:
        try:
            atoms = atoms_of(f)
        except (QueryError, LimitError):
            return None
        return "".join(map(str, atoms)) if len(atoms) < 2 and TEXTUAL.issuperset(map(type, atoms)) else None

    return folder


def _conditions(c: Compiler, all_of: Iterable[plan.AnyOf]) -> Callable[[Frame], list[Condition]]:
    needs = [[(test, c.atoms(test.probe)) for test in need.tests] for need in all_of]

    def conditions(f: Frame) -> list[Condition]:
        found = []
        for tests in needs:
            probes = [(test, probe(f)) for test, probe in tests]
            if all(
                TEXTUAL.issuperset(map(type, atoms)) and not (test.is_string and "" in atoms)
                for test, atoms in probes
            ):
                found.append([(test.pattern, frozenset(map(str, atoms))) for test, atoms in probes])
        return found

    return conditions


def _candidates(c: Compiler, expr: plan.Narrowed) -> Callable[[Frame], Items | None]:
    """Gives None where the whole collection must be read, which then raises any error that is due."""
    folder_of, conditions = folder_named(c, expr.folder), _conditions(c, expr.needs)
    may_join = not isinstance(expr.narrow, plan.Ref) and not c.unit.watched
    passes = _PASSES_WITHOUT_A_NAME if all(map(lacks_a_name, expr.needs)) else _PASSES

    def candidates(f: Frame) -> Items | None:
        documents, memory = f[0].context.documents, f[0].memory
        spent, allowed = memory.get(candidates, (0, None))
        if may_join and spent > _FEW_DOCUMENTS:
            allowed = allowed or passes * len(documents.documents())
            if spent > allowed:
                memory[candidates] = spent, allowed
                return None
        try:
            folder, wanted = folder_of(f), conditions(f)
        except (QueryError, LimitError):
            return None
        if not wanted or folder is None:
            return None
        found: Items | None = documents.candidates(folder, wanted, f[0].context.check_deadline)
        memory[candidates] = spent + (_FEW_DOCUMENTS if found is None else len(found) or 1), allowed
        return found

    return candidates
