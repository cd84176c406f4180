"""Group commit: threads that commit together share one write and its sync. The first in line leads for all.

A plain lock would let a running thread in again and again, for a sync of its own each time, ahead of those
that wait. So threads stand in line, each waiting for the place of the one before. The line only orders
them: one that is interrupted leaves it early, and `_leading` still keeps two from writing at once.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy

from ...errors import Error, InDoubtError, LimitError, StorageError, UsageError
from ...mvcc import checkpoint, collection_index, vacuum
from ...mvcc.store import Store
from ...mvcc.write_batch import WriteBatch, write
from ...storage import keys
from ...storage.backend import Item
from ...storage.interrupts import Lock
from ..priority import Deferred, first_claim, must_give_way
from ..validation import Conflict
from .cross_process import CrossProcessCommit
from .request import CommitRequest

Append = Callable[[WriteBatch], Item]  # adds one commit to a batch, and returns its log record
Group = dict[CommitRequest, Append]


class GroupCommit:
    """Writes a process's commits, with the vacuum steps and checkpoints that they make due."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._processes = CrossProcessCommit(store)
        self._waiting: Group = {}  # in order of arrival
        self._leading = Lock()
        self._last_in_line = Lock()

    def submit(self, request: CommitRequest, append: Append, deltas: dict[str, bytes]) -> None:
        """Wait until a request is durable, or raise why it is not. `settle` must follow in either case.

        Another process may commit the `deltas` as they are, in place of a call of `append` here.
        """
        request.is_in_flight = True
        self._waiting[request] = append
        with (place := Lock()):
            ahead, self._last_in_line = self._last_in_line, place
            with ahead, self._leading:
                if not self._is_decided(request):
                    self._lead(request, append, deltas)
        request.is_in_flight = False
        if request.number is None:
            assert request.failure is not None
            raise request.failure

    def settle(self, request: CommitRequest) -> None:
        """Make sure that nobody will write a request, and give it its number if it is known to be durable.

        Until then another thread or process may be committing it, and its locks and pin must outlast that.
        """
        if request.is_in_flight:
            self._waiting.pop(request, None)
            with self._leading:
                self._processes.withdraw(request)
                self._is_decided(request)
            request.is_in_flight = False

    def _is_decided(self, request: CommitRequest) -> bool:
        """Say whether a request's fate is known. If its leader was interrupted, the log tells."""
        if request.number is None and request.failure is None and request.tentative_record is not None:
            try:
                self._store.kv.settle()
                if self._store.kv.get(request.tentative_record[0]) == request.tentative_record[1]:
                    request.number = keys.commit_of(request.tentative_record[0])
            except Error as error:
                request.failure = _in_doubt(error, "thread")
        return request.number is not None or request.failure is not None

    def _lead(self, own: CommitRequest, append: Append, deltas: dict[str, bytes]) -> None:
        """Write for all who wait, and tell each its fate."""
        processes, group = self._processes, {own: append}

        def write_group(batch: WriteBatch) -> None:
            for request in list(self._waiting):
                if (taken := self._waiting.pop(request, None)) is not None:  # or it was settled just now
                    group[request] = taken
            for request in group:  # an interrupted thread may have left one in line that it had offered
                processes.end_offer(request, batch)
            if undecided := {request: group[request] for request in group if request.number is None}:
                self._fill(batch, undecided)

        try:
            try:
                if processes.offer_and_wait(own, deltas):
                    self._waiting.pop(own, None)
                    return
                write(self._store, write_group)
            finally:
                processes.clear_slots()
        except Error as error:
            self._fail(own, group, error)
            return
        for request in group:
            request.failure = request.tentative_failure
            if request.tentative_record is not None:
                request.number = keys.commit_of(request.tentative_record[0])

    def _fill(self, batch: WriteBatch, group: Group) -> None:
        """Fill a batch: a step of vacuum, this process's commits, others', and a step of a checkpoint."""
        offers = self._processes.collect_offers(batch)
        loads = [load for request in group for load in request.validation.view.replaced.values()]
        is_backfilling = False
        if loads or batch.meta.last % vacuum.EVERY + len(group) + len(offers) >= vacuum.EVERY:
            vacuum.step(batch, runs=sum(load.held_bytes for load in loads if load) // 100)
            is_backfilling = not loads and collection_index.read_state(batch.kv).since is None
        claim = first_claim(self._store.backend.queue)
        for request, append in group.items():
            request.tentative_record = request.tentative_failure = None
            try:
                request.require_active()  # a closed handle no longer keeps out writers of another protocol
                # A commit under locks goes on: it cannot beat the claim, which may be waiting for its locks.
                if (
                    claim
                    and not request.control.takes_locks
                    and must_give_way(claim, request.place, request.thread)
                ):
                    raise Deferred
                request.tentative_record = append(batch)
            except (Conflict, Deferred, LimitError, StorageError, UsageError) as refusal:
                if batch.is_appending:
                    raise
                request.tentative_failure = refusal  # nothing was written for it, so the others go on
        if claim is None:
            self._processes.adopt(batch, offers)
        # A replaced document is freed only after a checkpoint, so a load or drop does not wait for one.
        if loads or is_backfilling:
            checkpoint.checkpoint(batch)
        else:
            checkpoint.keep_up(batch)

    def _fail(self, own: CommitRequest, group: Group, error: Error) -> None:
        self._waiting.pop(own, None)  # the write may have failed before it began
        for request in group:
            request.failure = copy(error).with_traceback(error.__traceback__)
        if not self._processes.withdraw(own):
            own.failure = _in_doubt(error, "process")


def _in_doubt(error: Error, writer: str) -> InDoubtError:
    return InDoubtError(f"{error}. Another {writer} may have written this commit; look for it in the log")
