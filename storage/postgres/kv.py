"""The `KeyValueStore` of a PostgreSQL schema: writes that are conditional on the head.

A write is worked out in the client, from its replica, and sent in one exchange. The server stores it only if
the head is still the position that it read. Otherwise the reply has the news, and it is worked out again.

If the reply is lost, the write is *in doubt* until the journal has been asked. It cannot be applied twice,
since only one write follows any position.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Final, NamedTuple, TypeVar

from ...errors import BusyError, Error, InDoubtError, LimitError, NotFoundError, StorageError
from ..backend import RewoundError, closed_error
from .batch import PendingBatch
from .client import Client
from .leases import LONGEST_CLAIM
from .link import Forbidden, Statement, Unreachable
from .replica import BASE_TYPES, LEASE_TYPES, Position, Replica
from .schema import random_id

T = TypeVar("T")

SHORTEST_TURN: Final = 2.0  # seconds
_TURN_WAIT: Final = 1.0  # the longest that `snaxdb_exchange` waits for one
_LOST_WRITES: Final = 5  # in a row, after which the write itself may be what breaks the connection

_WRITE: Final = Statement(
    "CALL snaxdb_exchange($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16)",
    f"{BASE_TYPES} {LEASE_TYPES} int8 bytea[] bytea[] bytea[] bool bool float8",
)
_SETTLE: Final = Statement("CALL snaxdb_settle($1, $2, $3, $4, $5)", "int8 int8 int8 int8 bool")


class _Sent(NamedTuple):
    base: Position
    nonce: int
    may_arrive: bool = True  # unless the server has answered with an error
    is_abandoned: bool = False  # whether its writer has given up waiting


class PostgresStore(Replica):
    def __init__(self, client: Client, on_loss: Callable[[], None]) -> None:
        super().__init__(client, on_loss)
        self.unsettled: _Sent | None = None  # a write whose fate is not known yet

    @property
    def syncs(self) -> bool:
        return self._client.syncs

    def version(self) -> int:
        if (sent := self.unsettled) and sent.is_abandoned:  # so that the log can be trusted to tell its fate
            self.settle()
        return super().version()

    def write(self, work: Callable[[PendingBatch], T]) -> T:
        since, writer = time.monotonic(), self._client.writer
        with writer.mutex:
            if not self._client.is_writable:
                raise closed_error()
            self._client.persist(writer, lambda _: None, since)
            self.settle()
            if not self.position.version:
                self.poll()
            self._client.writing_thread = threading.get_ident()
            try:
                return self._write(work)
            finally:
                self._client.writing_thread = None

    def settle(self) -> None:
        with self._client.writer.mutex:
            if self.unsettled is not None:
                self._look_up(self.unsettled)

    def _write(self, work: Callable[[PendingBatch], T]) -> T:
        turn, has_turn, lost, refusals = SHORTEST_TURN, False, 0, 0
        while True:
            self.require_descent()
            if self._client.lease.is_deposed:
                raise BusyError(f"another server has taken over {self._client.url}; stop this one")
            base, started = self.position, time.monotonic()
            batch = PendingBatch(self, base.version + 1, partial(self._is_at, base))
            try:
                result = work(batch)
            except Exception:
                if self.position == base:
                    if has_turn:
                        with suppress(Error):
                            self._send(base, {}, 0.0)  # which ends the turn
                    raise
            # If it has read two states, the server finds it behind, and gives it a turn.
            writes = batch.writes if self.position == base else None
            turn = min(max(turn, 4 * (time.monotonic() - started)), LONGEST_CLAIM)
            try:
                sending = time.monotonic()
                outcome = self._send(base, writes, turn)
            except Unreachable as error:
                if (lost := lost + 1) == _LOST_WRITES:
                    raise StorageError(f"{error}; nothing was written") from None
                continue
            if outcome in ("stored", "checked"):
                return result
            has_turn = outcome == "behind"
            turn = max(turn, 2 * (time.monotonic() - sending - _TURN_WAIT))  # a large write on a slow link
            if outcome == "refused" and (refusals := refusals + 1) > 2:  # at first it may lack only a renewal
                raise BusyError(
                    f"while this process was cut off from {self._client.url}, another writable handle was "
                    "opened, and one with a lock protocol must be the only writer; close one of the two"
                )

    def _is_at(self, position: Position) -> bool:
        return self.position == position

    def _send(self, base: Position, writes: Mapping[bytes, bytes | None] | None, turn: float) -> str:
        """Send a write, and return its outcome. Without `writes`, it only asks for a turn.

        If this raises anything but InDoubtError or an interrupt, nothing was written.
        """
        client, lease = self._client, self._client.lease
        # A claimant's empty write still moves the head, so that writes which missed the claim start again.
        is_empty = writes is None or not (writes or (turn and lease.has_claim()))
        puts = {key: record for key, record in (writes or {}).items() if record is not None}
        deleted = [key for key in writes or () if key not in puts]
        link = client.persist(client.writer, lambda link: link)
        renewal, terms = client.renewal(lease.goes_along())
        asked, sent = time.perf_counter(), _Sent(base, random_id())
        change = sent.nonce, [*puts], [*puts.values()], deleted, is_empty, self.syncs, turn
        nonce = base.nonce if writes is not None else 0
        self.unsettled = None if is_empty else sent
        try:
            held, outcome, *news = link.commit(
                _WRITE, lease.client, base.version, nonce, True, *terms, *change
            )
        except (Forbidden, LimitError, NotFoundError):  # which come before the commit, or never
            self.unsettled = None
            raise
        except Error as error:
            if is_lost := isinstance(error, Unreachable):
                client.reconnect(client.writer)
            if is_empty or not self._resolve(sent._replace(may_arrive=is_lost), error):
                raise
            return "stored"
        lease.confirm(renewal, held)
        if outcome == "refused":
            lease.doubt()
        is_next = False
        with client.reader.mutex, suppress(RewoundError):  # it is stored, whatever followed
            if is_next := self.position == base and writes is not None:
                self.advance(news, asked, writes if outcome == "stored" else None)
        if not is_next and outcome == "behind":
            self.poll()
        self.unsettled = None
        return str(outcome)

    def _resolve(self, sent: _Sent, error: Error) -> bool:
        """Say whether a write that met an error is stored all the same, or raise InDoubtError."""
        self.unsettled = sent._replace(is_abandoned=True)
        try:
            is_stored = self._look_up(sent)
        except Error:
            is_stored = None
        if is_stored is None:
            raise InDoubtError(
                f"{error}. The commit may or may not be stored; once PostgreSQL answers, look for it "
                "in the log"
            )
        return is_stored

    def _look_up(self, sent: _Sent) -> bool | None:
        """Make sure that a write will not be stored later, and say whether it is, if the journal knows."""
        client = self._client
        values = client.lease.client, *sent.base, sent.nonce, sent.may_arrive
        is_stored: bool | None = client.persist(client.writer, lambda link: link.commit(_SETTLE, *values))[0]
        with suppress(RewoundError):
            self.poll()
        self.unsettled = None
        return is_stored
