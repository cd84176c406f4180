"""Transactions that outlive their connections (section 3.2 of Böttcher and Türling).

The read and write sets stay here, under an id. A client that comes back, from whatever process, can go on,
validate or abort. One that stays away holds only a pin, or its locks, until the lease runs out;
its priority lapses much sooner.
"""

from __future__ import annotations

import math
import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from typing import Final, NamedTuple

from ....errors import ConflictError, Error, LimitError, SnapshotTooOldError, UsageError
from ...transaction import Transaction
from ..faults import STALE
from .idempotency import TokenIndex, token_of
from .replies import Reply, failure, outcome, refusal
from .settings import Limits
from .statements import Refs
from .transaction_ids import Ticket, TransactionIds

_REMEMBERED: Final = 10_000  # aborted transactions, with the reason
SILENCE: Final = 2.0  # seconds without a request, after which a transaction loses its priority

_ABORTED: Final = failure(UsageError("the transaction has aborted; begin another"))
_HAS_COMMITTED: Final = failure(UsageError("the transaction has committed; begin another"))
_FORGOTTEN: Final = failure(
    ConflictError(
        "the transaction has aborted, as any does that is open when the server stops, or whose commit is "
        "lost in a failover; run it again"
    )
)
_UNSTORED: Final = failure(ConflictError("the transaction's commit failed, and was not stored; run it again"))


class Ending(NamedTuple):
    """How a transaction ended. `complaint` is the reply to a request that needs the transaction open."""

    status: str
    commit: int | None
    complaint: Reply


def committed(commit: int | None) -> Ending:
    return Ending("committed", commit, _HAS_COMMITTED)


def reused_key() -> Exception:
    return refusal(UsageError("this Idempotency-Key was used for a different request; make a new one"), 422)


class Session:
    """An open transaction. Its requests take turns, so it needs no lock."""

    def __init__(self, tx: Transaction, ticket: Ticket, for_writer: bool, key: str | None) -> None:
        self.tx = tx
        self.ticket = ticket
        self.for_writer = for_writer  # if so, the read-only token cannot touch it
        self.key = key  # of the request that began it
        self.refs = Refs(tx._txn)
        self.epoch = 0
        self.committing = False
        self.used = time.monotonic()
        self._changes: dict[str, tuple[str, Reply]] = {}

    def change(
        self, key: str | None, fingerprint: str, epoch: int | None, work: Callable[[], Reply]
    ) -> Reply:
        """Make a change, once for each key."""
        if key in self._changes:
            known, reply = self._changes[key]
            if known != fingerprint:
                raise reused_key()
            return reply
        self.require_epoch(epoch)
        reply = outcome(work)
        if key is not None:
            self._changes[key] = fingerprint, reply
        return reply

    def renew(self) -> None:
        self.used = time.monotonic()

    def keep_priority(self, seconds: float) -> None:
        if (turn := self.tx._txn.turn) is not None:
            turn.keep_for(seconds)

    def require_epoch(self, epoch: int | None) -> None:
        """A request that was made before the last `resume` comes too late."""
        if epoch is not None and epoch != self.epoch:
            raise refusal(UsageError("the transaction has been resumed since; nothing was changed"), STALE)


class Sessions:
    def __init__(self, ids: TransactionIds, index: TokenIndex, limits: Limits) -> None:
        self.open: dict[str, Session] = {}
        self._ids = ids
        self._index = index
        self._limits = limits
        self._mutex = threading.Lock()
        self._by_key: dict[str | None, Session] = {}
        self._aborted: OrderedDict[str, Reply] = OrderedDict()

    def begin(self, start: Callable[[], Transaction], for_writer: bool, key: str | None) -> Session:
        """Open a transaction, or find the one that a key has opened. Requests with one key take turns."""
        with self._mutex:
            session = self._by_key.get(key)
            if session is not None and session.for_writer == for_writer:
                return session
            self._require_room()
        tx = start()  # which may wait for priority
        try:
            with self._mutex:
                self._require_room()
                session = Session(tx, self._ids.issue(tx.eb.horizon), for_writer, key)
                session.keep_priority(SILENCE)
                self.open[session.ticket.id] = session
                if key is not None:
                    self._by_key[key] = session
                return session
        except BaseException:
            tx.abort()
            raise

    def run(self, session: Session, work: Callable[[], Reply]) -> Reply:
        """Serve a request. If that ends the transaction, the ending is on record before it leaves `open`."""
        session.keep_priority(math.inf)
        reply, txn = outcome(work), session.tx._txn
        session.keep_priority(SILENCE)
        session.renew()
        if txn.state == "committed":
            self._close(session, None)
        elif txn.state == "aborted" and self._index.may_have(session.ticket.id):
            self._close(session, _UNSTORED)  # which is told only if the log turns out to lack it
        elif txn.state == "aborted":
            self._close(session, _ABORTED if reply.status < 400 else reply)
        session.committing = False
        return reply

    def commit(self, session: Session) -> int | None:
        session.committing = True
        number = self._index.commit(session.tx, token_of(session.ticket.id))
        if number is None:
            self._ids.note_commit(session.ticket)
        return number

    def expire(self, is_busy: Callable[[str], bool]) -> None:
        """Abort the transactions whose lease has run out."""
        lease = self._limits.lease
        for id, session in list(self.open.items()):
            if time.monotonic() - session.used > lease and not is_busy(id):
                session.tx.abort()
                reason = f"the transaction has aborted, as its lease of {lease:g} s ran out; run it again"
                self._close(session, failure(ConflictError(reason)))

    def ending(self, id: str) -> Ending:
        """How a transaction that is not open ended. Raises an error rather than guess."""
        ticket = self._ids.verify(id)
        if (receipt := self._index.find(id, None)) is not None:
            return committed(receipt.commit)
        if (complaint := self._aborted.get(id)) is not None:
            return Ending("aborted", None, complaint)
        doubt: Error | None = None
        try:
            if self._ids.has_commit(ticket):
                return committed(None)
        except SnapshotTooOldError as error:
            doubt = error
        if (receipt := self._index.find(id, ticket.horizon)) is not None:
            return committed(receipt.commit)
        if doubt is not None:
            raise doubt
        return Ending("aborted", None, _FORGOTTEN)

    def _require_room(self) -> None:
        if len(self.open) >= self._limits.transactions:
            message = (
                f"the server has its limit of {self._limits.transactions:,} open transactions "
                "(--max-transactions); end one, or try again later"
            )
            raise refusal(LimitError(message), 429)

    def _close(self, session: Session, complaint: Reply | None) -> None:
        with self._mutex:
            if complaint is not None:
                self._aborted[session.ticket.id] = complaint
                if len(self._aborted) > _REMEMBERED:
                    self._aborted.popitem(last=False)
            del self.open[session.ticket.id]
            if self._by_key.get(session.key) is session:
                del self._by_key[session.key]
