"""The change feed as an async iterator."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import Future
from typing import Self

from ...mvcc.history import LogEntry
from .calls import THREADS, outcome

Feed = Iterator[LogEntry | None]


class AsyncFeed:
    """A wait that is cancelled loses no entry. No thread waits for long once nobody asks for one."""

    def __init__(self, starting: Future[Feed]) -> None:
        self._starting = starting
        self._next: Future[list[LogEntry | None]] | None = None

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> LogEntry:
        while True:
            self._next = step = self._next or THREADS.open.submit(self._step)
            try:
                found = await outcome(step)
            except Exception:
                self._next = None
                raise
            if self._next is step:  # or another task has taken it
                self._next = None
                if not found:
                    raise StopAsyncIteration
                if found[0] is not None:
                    return found[0]

    async def aclose(self) -> None:
        """End the feed, as `contextlib.aclosing` does. Dropping the iterator frees what it holds."""
        (ended := Future[Feed]()).set_result(iter(()))
        self._starting, self._next = ended, None

    def _step(self) -> list[LogEntry | None]:
        for entry in self._starting.result():
            return [entry]
        return []
