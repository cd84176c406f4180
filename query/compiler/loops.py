"""Mapping and filtering a sequence: `!`, predicates and positions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sized
from itertools import islice
from sys import maxsize
from typing import Any, Final, Literal

from ...errors import LimitError, QueryError
from ..planner import plan
from ..planner.analysis import calls_functions, conjunction, conjuncts, free, is_positional, is_range, shape
from ..planner.plan import Focus
from ..planner.shapes import NODE
from ..record import replace
from ..syntax.tree import Expr
from ..values import NUMBERS, Item, Items, check_length, effective_boolean, range_items
from ..values.items import MAX_ITEMS
from .batches import BATCH, LoopBody, Output, batch, items_of, texts_of
from .core import COUNT, SPAN, STREAM, TEXTS, VALUE, Compiler, Count, Stream, Test, Texts, Value, length
from .forecast import FORECAST_FROM, Forecast
from .fuser import Fuser
from .lock_pruning import is_private, rejecting
from .runtime import Frame
from .short_cuts import ShortCut

_LARGEST_BATCH: Final = 1024

Enter = Callable[[Frame, Iterable[Item]], Iterable[tuple[int, Item]]]


def _is_sized(expr: plan.Loop) -> bool:
    return expr.focus.size in free(expr.body)


def loop(c: Compiler, focus: Focus, sized: bool = False) -> tuple[Enter, int, int]:
    """How to start a loop, and its slots: `for f[position], f[item] in enter(f, items)`."""
    size = c.slot(focus.size) if sized else 0

    def enter(f: Frame, items: Any) -> Iterable[tuple[int, Item]]:
        if size:
            f[size] = length(items)
        return enumerate(items if f[0].context.deadline is None else f[0].paced(items), 1)

    return enter, c.slot(focus.position), c.slot(focus.item)


def _enter(c: Compiler, expr: plan.Loop) -> tuple[Enter, int, int]:
    return loop(c, expr.focus, _is_sized(expr))


def _unfused(f: Frame, items: Any) -> list[Any] | None:
    return None


def _fuser(c: Compiler, expr: plan.Loop, output: Output) -> Callable[[Frame, Any], list[Any] | None]:
    run, size = Fuser(c, LoopBody(expr.focus, expr.source, (), (output,))).run, c.slot(expr.focus.size)

    def sized(f: Frame, items: Any) -> list[Any] | None:
        f[size] = length(items)
        return run(f, items)

    return sized if _is_sized(expr) else run


def concatenation(
    c: Compiler,
    expr: plan.Loop,
    source: Callable[[Frame], Any],
    form: Literal["value", "texts"] = "value",
    own_body: Value | None = None,
) -> Value:
    """The results of a loop's iterations, end to end. The source may give a batch.

    A caller that has compiled its `own_body` has a better way than fusing.
    """
    enter, position, item = _enter(c, expr)
    body = own_body or getattr(c, form)(expr.body)
    fused = _unfused if own_body else _fuser(c, expr, Output(form, expr.body))
    forecast = Forecast(c, (plan.ForEach(expr.offset, expr.focus, expr.source),), expr.body)

    def concatenate(f: Frame) -> Items:
        if found := fused(f, items := source(f)):
            return found[0]  # type: ignore[no-any-return]
        results: Items = []
        items, most = items_of(items), FORECAST_FROM
        for f[position], f[item] in enter(f, items):  # noqa: B020
            results += body(f)
            if len(results) > most:
                most = forecast.review(f, len(results), items)
        return results

    return concatenate


@VALUE.of(plan.Each)
def _each(c: Compiler, expr: plan.Each) -> Value:
    return concatenation(c, expr, batch(c, expr.source))


@TEXTS.of(plan.Each)
def _each_texts(c: Compiler, expr: plan.Each) -> Texts:
    return concatenation(c, expr, batch(c, expr.source), "texts")


@COUNT.of(plan.Each)
def _each_count(c: Compiler, expr: plan.Each) -> Count:
    source, fused = batch(c, expr.source), _fuser(c, expr, Output("count", expr.body))
    enter, position, item = _enter(c, expr)
    count = c.count(expr.body)

    def total(f: Frame) -> int:
        if found := fused(f, items := source(f)):
            return sum(found[0])
        return sum(count(f) for f[position], f[item] in enter(f, items_of(items)))

    return total


@STREAM.of(plan.Each)
def _each_stream(c: Compiler, expr: plan.Each, reverse: bool) -> Stream | None:
    if reverse:
        return None
    source = c.sequence(expr.source)
    enter, position, item = _enter(c, expr)
    body = c.stream(expr.body)
    return lambda f: (result for f[position], f[item] in enter(f, source(f)) for result in body(f))


def _predicate(c: Compiler, expr: plan.Filter, position: int, item: int) -> Test:
    def holds(value: Items, at: int) -> bool:
        return value[0] == at if len(value) == 1 and type(value[0]) in NUMBERS else effective_boolean(value)

    if "number" in shape(expr.body).sorts:
        test = c.apply(expr, holds, c.value(expr.body), lambda f: f[position])
    else:
        test = c.test(expr.body)
    return rejecting(test, item) if is_private(c, expr.source) else test


def _sifter(c: Compiler, expr: plan.Filter) -> Callable[[Frame, Any], Any]:
    """Gives the items of a batch that pass: as a batch, or as an iterator that tests them as they are read.

    Each condition is a loop of its own, so that the columns of a later one are read only for the survivors.
    Few survivors get the whole test again, which in a recursion would double the time at each level.
    """
    enter, position, item = _enter(c, expr)
    test = _predicate(c, expr, position, item)
    whole = [_unfused if "number" in shape(expr.body).sorts else _fuser(c, expr, Output("passed", expr))]
    conditions = [] if is_positional(expr) or calls_functions(expr.body) else conjuncts(expr.body)
    parts = [_fuser(c, expr, Output("passed", replace(expr, body=conjunction([one])))) for one in conditions]

    def sift(f: Frame, items: Any) -> Any:
        # A pruner drops all that was read in a rejected node, and so needs to see its whole test at once.
        for stage in parts if len(parts) > 1 and f[0].pruner is None else whole:
            if not isinstance(items, Sized) or not (found := stage(f, items)):
                return (f[item] for f[position], f[item] in enter(f, items_of(items)) if test(f))
            (items,) = found
        return items

    return sift


@BATCH.of(plan.Filter)
def _filter_batch(c: Compiler, expr: plan.Filter) -> Callable[[Frame], Any]:
    source, sift = batch(c, expr.source), _sifter(c, expr)
    if expr.reverse and is_positional(expr):
        return lambda f: _listed(items_of(sift(f, items_of(source(f))[::-1])))[::-1]
    return lambda f: found if isinstance(found := sift(f, source(f)), Sized) else _listed(found)


@VALUE.of(plan.Filter)
def _filter(c: Compiler, expr: plan.Filter) -> Value:
    found = _filter_batch(c, expr)
    return lambda f: items_of(found(f))


@TEXTS.of(plan.Filter)
def _filter_texts(c: Compiler, expr: plan.Filter) -> Texts:
    found = _filter_batch(c, expr)
    return lambda f: texts_of(found(f))


@COUNT.of(plan.Filter)
def _filter_count(c: Compiler, expr: plan.Filter) -> Count:
    found = _filter_batch(c, expr)
    return lambda f: len(found(f))


@STREAM.of(plan.Filter)
def _filter_stream(c: Compiler, expr: plan.Filter, reverse: bool) -> Stream | None:
    if _is_sized(expr) or (reverse != expr.reverse and is_positional(expr)):
        return None
    source, sift = c.stream(expr.source, reverse), _sifter(c, expr)
    is_at_hand = isinstance(expr.source, plan.Navigate | plan.Ref | plan.Once) or is_range(expr.source)
    if is_positional(expr) or calls_functions(expr) or not (is_at_hand and c.may(ShortCut.GROWING_BATCHES)):
        return lambda f: sift(f, iter(source(f)))

    def in_growing_batches(f: Frame) -> Iterator[Item]:
        """An early match reads little, and a late one is found at the speed of columns."""
        nodes, size = iter(source(f)), 1
        while some := list(islice(nodes, size)):
            yield from items_of(sift(f, some))
            size = min(size * 4, _LARGEST_BATCH)

    return in_growing_batches


def _listed(items: Iterable[Item]) -> Items:
    found = list(islice(items, MAX_ITEMS + 1))
    check_length(len(found))
    return found


def _cut(f: Frame, items: Iterable[Item], start: int, stop: int | None) -> Items:
    if stop == 1:
        return list(islice(items, start, 1))
    return _listed(islice(f[0].paced(items), min(start, maxsize), stop and min(stop, maxsize)))


@SPAN.of(plan.Slice)
def _slice_span(c: Compiler, expr: plan.Slice) -> Callable[[Frame], range] | None:
    span, cut = SPAN.translate(c, expr.source), expr.as_slice()
    return span and (lambda f: span(f)[cut])


@VALUE.of(plan.Slice)
def _slice(c: Compiler, expr: plan.Slice) -> Value:
    source, start, stop, reverse = expr.source, expr.start, expr.stop, expr.reverse
    if span := _slice_span(c, expr):
        return lambda f: _materialize(span(f))
    if isinstance(source, plan.Navigate) and (start, stop) == (0, 1) and _is_one_node(source.source):
        origin, pattern = c.value(source.source), source.pattern

        def end(f: Frame) -> Items:
            for node in origin(f):
                if (found := node.last(pattern) if reverse else node.first(pattern)) is not None:
                    return [found]
            return []

        return end
    if stop is not None and (stream := STREAM.translate(c, source, reverse)):
        step = -1 if reverse else 1
        return lambda f: _cut(f, stream(f), start, stop)[::step]
    items, cut = c.value(source), expr.as_slice()
    return lambda f: items(f)[cut]


def _is_one_node(expr: Expr) -> bool:
    return shape(expr).one and shape(expr).sorts <= NODE


def _materialize(items: Items | range) -> Items:
    if isinstance(items, list):
        return items
    return range_items(items) if items.step == 1 else range_items(items[::-1])[::-1]


@VALUE.of(plan.Pick)
def _pick(c: Compiler, expr: plan.Pick) -> Value:
    reverse, predicate, locate = expr.reverse, c.value(expr.predicate), c.locator(expr)
    lazy = "number" in shape(expr.predicate).sorts and STREAM.translate(c, expr.source, reverse)
    source: Stream = lazy or c.sequence(expr.source)

    def pick(f: Frame) -> Items:
        try:
            value = predicate(f)
            at = value[0] if len(value) == 1 and type(value[0]) in NUMBERS else None
            if not effective_boolean(value):
                return []
        except (QueryError, LimitError) as error:
            if next(iter(source(f)), None) is None:
                return []  # a predicate is not evaluated on an empty sequence
            raise (locate(error) if isinstance(error, QueryError) else error) from None
        items = source(f)
        if at is None:
            return _cut(f, items, 0, None)[:: -1 if reverse else 1] if lazy else _materialize(items)  # type: ignore[arg-type]
        if not 1 <= at < float("inf") or at != int(at):
            return []
        at = int(at)
        if lazy:
            return _cut(f, items, at - 1, at)
        return [items[-at if reverse else at - 1]] if at <= length(items) else []  # type: ignore[arg-type, index]

    return pick
