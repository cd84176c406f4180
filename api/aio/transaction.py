"""A transaction whose calls are awaited."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from contextlib import AbstractContextManager
from types import TracebackType
from typing import Any, Self, TypeVar

from ...errors import UsageError
from ...mvcc.eblist import EBList
from ..transaction import Transaction
from .calls import THREADS, call
from .members import Wrapper, awaited

T = TypeVar("T")


class AsyncTransaction(Wrapper):
    """Like `Transaction`. If one of its calls is cancelled it aborts, unless that call had committed it."""

    def __init__(self, context: AbstractContextManager[Any]) -> None:
        """Begin it, which blocks."""
        self._context = context
        self._inner = context.__enter__()
        self._turn = asyncio.Lock()
        self._is_cancelled = False

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, failure: BaseException | None, trace: TracebackType | None
    ) -> None:
        if failure is None or not self._is_cancelled:
            await self._call(lambda: self._context.__exit__(kind, failure, trace))

    @property
    def eb(self) -> EBList:
        """The EB list of an embedded transaction."""
        eb: EBList = self._inner.eb
        return eb

    @property
    def id(self) -> str:
        """The id of a remote transaction."""
        return str(self._inner.id)

    query = awaited(Transaction.query)
    update = awaited(Transaction.update)
    load = awaited(Transaction.load)
    drop = awaited(Transaction.drop)
    documents = awaited(Transaction.documents)
    document = awaited(Transaction.document)
    locks = awaited(Transaction.locks)
    validate = awaited(Transaction.validate)
    commit = awaited(Transaction.commit)

    async def abort(self) -> None:
        """Drop all changes. It does nothing to a transaction that has ended."""
        if not self._is_cancelled:
            await self._call(self._inner.abort)

    async def _call(self, work: Callable[[], T]) -> T:
        async with self._turn:
            if self._is_cancelled:
                raise UsageError(
                    "the transaction has ended, because one of its calls was cancelled; begin another"
                )
            try:
                may_stop = isinstance(self._inner, Transaction)
                return await call(THREADS.open, work, may_stop=may_stop, undo=lambda _: self._inner.abort())
            except asyncio.CancelledError:
                self._is_cancelled = True
                raise
