"""Room for requests: how many may be under way, and how much of their bodies may wait in memory.

A request gets its place before its body is read. The requests of open transactions need no place, since
others may be waiting for them, so bodies are limited by themselves as well.
"""

from __future__ import annotations

from collections.abc import AsyncIterator, Iterator
from contextlib import ExitStack, contextmanager
from typing import Final

from ....errors import LimitError
from ..faults import OVERLOADED
from .replies import Refusal, refusal
from .settings import Limits

SMALL_BODY: Final = 1 << 16  # uvicorn buffers this much for any connection, so it is never refused
_FULL_BODIES: Final = 16


class Admission:
    """Counts the requests under way and their bytes, against the limits. Only the event loop uses it."""

    def __init__(self, limits: Limits) -> None:
        self._most_requests = limits.requests
        self._most_bytes = _FULL_BODIES * limits.body_size
        self._requests = self._bytes = 0

    @contextmanager
    def place(self) -> Iterator[None]:
        if self._requests >= self._most_requests:
            raise _overloaded(f"{self._most_requests:,} requests (--max-requests)")
        self._requests += 1
        try:
            yield
        finally:
            self._requests -= 1

    async def hold(self, chunks: AsyncIterator[bytes], held: ExitStack) -> bytearray:
        """A whole body. It counts as it arrives, not as declared, and until `held` is left."""
        body, counted = bytearray(), 0
        held.callback(lambda: self._give_back(counted))
        async for chunk in chunks:
            body += chunk
            if len(body) > SMALL_BODY:
                self._bytes += len(body) - counted
                counted = len(body)
                if self._bytes > self._most_bytes:
                    raise _overloaded(
                        f"{self._most_bytes:,} bytes of requests ({_FULL_BODIES} times --max-body)"
                    )
        return body

    def _give_back(self, size: int) -> None:
        self._bytes -= size


def _overloaded(limit: str) -> Refusal:
    return refusal(LimitError(f"the server has its limit of {limit}; try again"), OVERLOADED)
