"""Awaiting a blocking call, and ending it when its task is cancelled."""

from __future__ import annotations

import asyncio
import contextvars
import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, Final, TypeVar

from ..cancellation import Stoppable, Stopped

T = TypeVar("T")

_STARTING_THREADS: Final = 32
_OPEN_THREADS: Final = 4096  # each open transaction or follower uses at most one
_TO_FINISH: Final = 0.05  # seconds that a cancelled call gets, before it is stopped
_TO_STOP: Final = 1.0  # after which its task goes on without it


class Threads:
    """Calls that begin something share a few threads. Those of a transaction that is open never wait for
    one, or it could not commit while all the threads waited for its locks."""

    def __init__(self) -> None:
        self._start()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._start)

    def _start(self) -> None:
        self.starting = ThreadPoolExecutor(_STARTING_THREADS, "snaxdb.aio")
        self.open = ThreadPoolExecutor(_OPEN_THREADS, "snaxdb.aio")


THREADS: Final = Threads()


async def call(
    threads: ThreadPoolExecutor,
    work: Callable[[], T],
    *,
    may_stop: bool = False,
    undo: Callable[[T | None], object] = lambda _: None,
) -> T:
    """Await work in a thread. If the task is cancelled, `undo` gets its value, or None, once it has ended.

    The task waits for that too, unless the work is blocked on something that cannot be stopped.
    """
    stoppable = Stoppable()

    def run() -> Any:
        with suppress(Stopped):  # which an event loop would take for Ctrl-C
            return stoppable.run(work)

    running: Future[T] = threads.submit(contextvars.copy_context().run, run)
    try:
        return await outcome(running)
    except asyncio.CancelledError:
        undone: Future[None] = Future()

        def clean_up() -> None:
            try:
                undo(None if running.cancelled() or running.exception() else running.result())
            finally:
                undone.set_result(None)

        running.cancel()
        running.add_done_callback(lambda _: THREADS.open.submit(clean_up))
        try:
            await _wait(undone, _TO_FINISH)
        finally:
            if may_stop:
                stoppable.stop()
        await _wait(undone, _TO_STOP)
        raise


async def outcome(future: Future[T]) -> T:
    """Await a thread's future, which goes on if the task is cancelled."""
    await _wait(future, None)
    return future.result()


async def _wait(future: Future[Any], seconds: float | None) -> None:
    loop = asyncio.get_running_loop()
    done = loop.create_future()

    def wake() -> None:
        if not done.done():
            done.set_result(None)

    def report(_: object) -> None:
        with suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(wake)

    future.add_done_callback(report)
    timer = None if seconds is None else loop.call_later(seconds, wake)
    try:
        await done
    finally:
        if timer is not None:
            timer.cancel()
