"""The state of one evaluation of a statement, and its limits on time and depth."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextvars import copy_context
from typing import Any, Final, TypeVar

from ...errors import LimitError, QueryError
from ...mvcc.read.xdm import LockPruner, XNode
from ..context import Context
from ..nodes.updates import PendingUpdates
from ..values import Items

Frame = list[Any]
"""The `Evaluation`, then the variables' slots."""

Tuples = Iterable[None]
Stage = Callable[[Frame, Tuples], Tuples]
"""A clause of a FLWOR expression. See `flwor`."""

MAX_CALL_DEPTH: Final = 20_000
_CALLS_PER_PROBE: Final = 4
_HEADROOM: Final = 400  # Python frames, enough for that many calls and the reads that they make
_ROOM_FOR_A_THREAD: Final = 33 << 20  # a stack and more; at this size, malloc maps pages and touches none

_T = TypeVar("_T")


class Evaluation:
    """The state of one run of a statement.

    `memory` holds what is kept between evaluations: global variables, invariants and join indexes.

    `depth` counts the function calls that are under way, and `attempts` the `try` expressions. If memory
    runs out, `unwound` gets the body of each function that was under way.
    fn:load-xquery-module starts another evaluation, and then all of the statement's share a `family`.
    """

    __slots__ = (
        *("attempts", "context", "depth", "family", "given"),
        *("item", "memory", "pruner", "unwound", "updates"),
    )

    def __init__(
        self,
        context: Context,
        item: XNode | None,
        given: dict[str, Items],
        pruner: LockPruner | None,
    ) -> None:
        self.context = context
        self.item = item
        self.given = given
        self.pruner = pruner
        self.memory: dict[object, Any] = {}
        self.updates: PendingUpdates | None = None
        self.depth = self.attempts = 0
        self.unwound: list[object] = []
        self.family: list[Evaluation] | None = None

    def paced(self, items: Iterable[_T]) -> Iterable[_T]:
        """The items, with a look at the clock before each if the statement has a timeout."""
        return items if self.context.deadline is None else _paced(items, self.context)


def _paced(items: Iterable[_T], context: Context) -> Iterator[_T]:
    for item in items:
        context.check_deadline()
        yield item


def too_deep() -> QueryError:
    return QueryError(
        "XPDY0130", "the statement is nested too deeply", hint="Bind the inner parts to variables with let."
    )


def too_large(calls: Sequence[object] = ()) -> LimitError:
    """The error for running out of memory, with these functions under way."""
    if len(set(calls)) < len(calls):
        return LimitError(
            f"the recursion ran out of memory {len(calls):,} function calls deep; "
            "check that it has a case that ends it, or use a loop or a fold"
        )
    return LimitError("the statement needs more memory than this process may use; ask for less at a time")


def call_body(body: Callable[[Frame], Items], frame: Frame) -> Items:
    """Evaluate the body of a function, one call deeper."""
    run: Evaluation = frame[0]
    if run.context.deadline is not None:
        run.context.check_deadline()
    depth = run.depth = run.depth + 1
    try:
        if depth % _CALLS_PER_PROBE:
            return body(frame)
        if depth >= MAX_CALL_DEPTH:
            message = f"function calls are nested {MAX_CALL_DEPTH:,} deep, which is the limit"
            raise QueryError("XPDY0130", message, hint="Check that the recursion has a case that ends it.")
        return _on_new_stack(body, frame) if _stack_is_short() else body(frame)
    except MemoryError as error:
        error.__traceback__ = None  # which holds the values of the calls below
        run.unwound.append(body)
        raise
    finally:
        run.depth = depth - 1


def _stack_is_short() -> bool:
    try:
        sys._getframe(max(min(sys.getrecursionlimit(), 1000) - _HEADROOM, 50))
    except ValueError:
        return False
    return True


def _on_new_stack(body: Callable[[Frame], Items], frame: Frame) -> Items:
    """Go on in another thread while this one waits.

    Raising Python's recursion limit instead would expose every thread of the process to a real overflow.
    """
    bytes(
        _ROOM_FOR_A_THREAD
    )  # fail here, since `start` waits for ever if a new thread dies for want of memory
    outcome: list[Items | BaseException] = [MemoryError()]

    def work() -> None:
        try:
            outcome[0] = body(frame)
        except BaseException as error:
            outcome[0] = error.with_traceback(None) if isinstance(error, QueryError) else error

    helper = threading.Thread(target=copy_context().run, args=(work,), name="snaxdb-recursion", daemon=True)
    try:
        helper.start()
    except RuntimeError:
        raise LimitError(
            f"the recursion ran out of memory or threads {frame[0].depth:,} function calls deep; "
            "check that it has a case that ends it, or use a loop or a fold"
        ) from None
    try:
        helper.join()
    except BaseException:
        frame[0].context.deadline = 0.0  # an interrupt stops the helper at its next call
        raise
    if isinstance(outcome[0], BaseException):
        raise outcome[0]
    return outcome[0]
