"""Updates, loads and drops that are transactions of their own, and are applied once however often sent.

A request's key goes into the log with its commit, where it is found, also after a crash. A request
that ended without a commit is remembered in memory. After a crash it simply runs again, which is then
the first time that it has an effect.
"""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Final

from ....errors import ConflictError
from ....txn.timeouts import Timeouts
from ... import beginning
from ...database import Database
from ...retry import RETRIES, retrying
from ...transaction import Transaction
from ..values import Json
from .idempotency import TokenIndex, token_of
from .replies import OK, Reply, answer, failure, outcome
from .sessions import reused_key

_REMEMBERED: Final = 10_000

_WITHDRAWN: Final = failure(ConflictError("the request came after it was settled as aborted; use a new key"))


class OneShots:
    """The caller lets only one request with a given key in at a time."""

    def __init__(self, db: Database, index: TokenIndex) -> None:
        self._db = db
        self._index = index
        self._mutex = threading.Lock()
        self._fruitless: OrderedDict[str, tuple[str | None, Reply]] = OrderedDict()

    def apply(
        self,
        key: str | None,
        fingerprint: str,
        since: int | None,
        timeouts: Timeouts,
        options: Json,
        change: Callable[[Transaction], Json | None],
    ) -> Reply:
        """Make a change in a transaction with these options, again if it conflicts, and commit it.

        The change may return more members for the reply.
        """
        token = None if key is None else token_of(_name(key), fingerprint)

        def attempt(priority: float) -> Json:
            with beginning.begin(self._db._handle, timeouts, priority, **options) as tx:
                more = change(tx) or {}
                return {"commit": self._index.commit(tx, token), **more}

        def work() -> Reply:
            return answer(retrying(attempt, RETRIES, timeouts))

        if key is None:
            return work()
        if (earlier := self._earlier(key, since)) is not None:
            if earlier[0] not in (None, fingerprint):
                raise reused_key()
            return earlier[1]
        reply = outcome(work)
        if not self._index.may_have(_name(key)):
            self._remember(key, fingerprint, reply)
        return reply

    def settle(self, key: str, since: int | None) -> str:
        """Whether a request committed. If it has not come yet, it never will."""
        if (earlier := self._earlier(key, since)) is None:
            self._remember(key, None, _WITHDRAWN)
        return "committed" if earlier and earlier[1].status == OK else "aborted"

    def _earlier(self, key: str, since: int | None) -> tuple[str | None, Reply] | None:
        if (earlier := self._fruitless.get(key)) is not None:
            return earlier
        receipt = self._index.find(_name(key), since)
        return receipt and (receipt.fingerprint, answer({"commit": receipt.commit}))

    def _remember(self, key: str, fingerprint: str | None, reply: Reply) -> None:
        with self._mutex:
            self._fruitless[key] = fingerprint, reply
            if len(self._fruitless) > _REMEMBERED:
                self._fruitless.popitem(last=False)


def _name(key: str) -> str:
    """No key can pose as a transaction's id."""
    return f"key {key}"
