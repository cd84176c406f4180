"""A transaction's life: pin a snapshot, run statements against a private view, then commit or abort."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from copy import copy
from threading import get_ident
from typing import TYPE_CHECKING, Final, TypeVar

from ..errors import ConflictError, ExistsError, NotFoundError, UsageError
from ..mvcc.eblist import EBList
from ..mvcc.read.node import StoredNode
from ..mvcc.store import Store
from ..mvcc.view import MANY_DOCUMENTS, Edits, View
from ..mvcc.write.edits import Edit
from ..storage.backend import RewoundError
from ..storage.interrupts import RLock
from .commit import pipeline
from .commit.group import GroupCommit
from .commit.request import CommitRequest
from .control import ConcurrencyControl
from .engine import Handle
from .priority import Deferred, Turn
from .timeouts import Timeouts
from .validation import Conflict, Validation

if TYPE_CHECKING:
    from ..mvcc.write.bulk_load import BulkLoad, Feed

T = TypeVar("T")

_HELD_BYTES: Final = 64 << 20  # of small documents that wait in memory for the commit
_NO_TIMEOUTS: Final = Timeouts(None)


class Txn:
    """One transaction: a view, the protocol that guards it, and a state of active, committed or aborted.

    Every edit, load, drop and commit is made under the view's `Poison`, and `_call` aborts a
    transaction that is poisoned. So an interrupted statement or commit is whole or absent.
    """

    _is_holding = False  # a pin, and perhaps locks
    _called_out: int | None = None  # the thread on which a statement is running the caller's own code

    def __init__(
        self,
        handle: Handle,
        control: ConcurrencyControl,
        *,
        readonly: bool,
        at: int | None = None,
        message: str | None = None,
        pinned: bool = True,
        timeouts: Timeouts = _NO_TIMEOUTS,
        priority: float = 0,
    ) -> None:
        """Begin a transaction. With `priority`, wait for a turn of that many seconds in which it cannot lose.

        Unless `pinned`, it starts as ended, and reads raise SnapshotTooOldError if vacuum overtakes them.
        """
        store = (handle.engine if readonly else handle.writing()).store
        self.handle = handle
        self.control = control
        self.readonly = readonly
        self.message = message
        self.timeouts = timeouts
        self.token: str | None = None
        self.number: int | None = None  # of its commit
        self.turn: Turn | None = None
        self._conflict: ConflictError | None = None
        self._loads: list[BulkLoad] = []
        self._held_bytes = 0
        self._submitted: tuple[GroupCommit, CommitRequest] | None = None
        self._mutex = RLock()
        try:
            self._begin(store, at, pinned, priority)
        except RewoundError:
            if self.turn is not None:
                self.turn.leave()
            self._begin(handle.engine.store, at, pinned, priority)

    def _begin(self, store: Store, at: int | None, pinned: bool, priority: float) -> None:
        self._store, control = store, self.control
        if priority and not self.readonly:
            self.turn = Turn(store, self.timeouts)
            self.turn.claim(priority)
            control.take_priority()
        if pinned:
            snapshot, self._pin = store.pin(at)
            self.state, self._is_holding = "active", True
        else:
            snapshot, self.state = store.snapshot(store.meta()), "ended"
        self.view = View(store, snapshot, control.observer)
        self.view.may_park = not control.takes_locks

    def __del__(self) -> None:
        if self._is_holding:
            self._release()

    @property
    def eb(self) -> EBList:
        """Its snapshot's EB list, with its own commit once it has one."""
        return EBList(self.view.snapshot.horizon, self.number)

    def require_active(self) -> None:
        try:
            self._require_current()
        except RewoundError as error:
            self._conflict = copy(error)
            self.abort()
            raise

    def _require_current(self) -> None:
        """`require_active` for another thread, which must not end the transaction."""
        if self.state != "active":
            reason = f" after a conflict ({self._conflict})" if self._conflict else ""
            raise UsageError(f"the transaction has {self.state}{reason}; begin another")
        if self.handle.engine.store is not self._store:
            self._require_descent()
            raise UsageError("the transaction began before this process was forked; begin another here")

    def _require_descent(self) -> None:
        """Raise RewoundError if the backend has lost commits that the snapshot may hold."""
        if self._store.is_rewound:
            self._store.kv.version()

    def raise_conflict(self) -> None:
        """Raise the conflict that ended this transaction, if one did."""
        if self._conflict is not None:
            raise copy(self._conflict)

    def require_writable(self) -> None:
        if self._called_out:
            self.require_no_statement()
        if self.readonly:
            if self.handle.readonly:
                self.handle.writing()  # which refuses, and names the remedy
            raise UsageError(
                "this is a read-only transaction; make changes in `with db.transaction() as tx:`"
            )
        self.require_active()

    def read(self, evaluate: Callable[[], T], deadline: float | None = None) -> T:
        """Run a statement that reads the view, which is still possible after the transaction has ended."""
        if self.state != "active":
            self.handle.engine  # noqa: B018 (raises if the database is closed)
            self._require_descent()
            return evaluate()
        if self._called_out and self._called_out == get_ident():
            return evaluate()  # as part of the statement, whose protocol sees these reads with its others
        return self._call(lambda: self._run(lambda: (evaluate(), {}), deadline))

    def call_out(self, function: Callable[[], T]) -> T:
        """Run the caller's code in the middle of a statement. It may read the view, and nothing more."""
        outer = self._called_out
        try:
            self._called_out = get_ident()
            return function()
        finally:
            self._called_out = outer

    def require_no_statement(self) -> None:
        if self._called_out == get_ident():
            raise UsageError(
                "a function that a statement calls can only read that statement's nodes and transaction; "
                "return a value, and let the statement make the change"
            )

    def write(self, evaluate: Callable[[], Iterable[Edit]], deadline: float | None = None) -> None:
        """Run a statement that returns edits, and apply them to the view."""
        self.require_writable()
        self._call(lambda: self._run(lambda: (None, self.view.group(evaluate())), deadline))

    def rewrite(self, change: Callable[[View], None]) -> None:
        """Change the view directly, in documents that a precondition keeps from all other writers."""

        def work() -> None:
            with self.view.poison:
                change(self.view)

        self.require_writable()
        self._call(work)

    def load(self, name: str, feed: Feed, *, replace: bool) -> None:
        from ..mvcc.write.bulk_load import BulkLoad

        def refuse_duplicate() -> None:
            if not replace and self.view.has(name):
                raise ExistsError(f"there is a document {name!r} already; pass replace=True to replace it")

        self.require_writable()
        self.read(refuse_duplicate)  # before the work of reading the source
        load = BulkLoad(self._store)
        try:
            load.fill(feed, may_hold=self._held_bytes < _HELD_BYTES)
            self._call(lambda: self._replace(name, load, refuse_duplicate))
        except BaseException:
            if self.view.replaced.get(name) is not load:
                load.release()
            raise

    def drop(self, name: str) -> None:
        self.require_writable()
        self._call(lambda: self._replace(name, None, lambda: require_document(self.view, name)))

    def add_precondition(self, name: str, actions: Iterable[str], precondition: Callable[[], object]) -> None:
        """Test a precondition, and then commit only if no other has done one of `actions` to the document.

        A lock protocol keeps the others out instead, with the lock of a load.
        """

        def work() -> None:
            with self.view.poison:
                self.control.will_replace(self.view, name)
            precondition()
            self.view.preconditions.update((name, action) for action in actions)

        self.require_writable()
        self._call(work)

    def validate(self) -> None:
        """Raise ConflictError, and abort, if the commits so far already rule this one out."""
        self._call(self._validate)

    def commit(self) -> int | None:
        """Commit, and return the commit's number, or None if the transaction wrote nothing."""
        self._call(self._commit)
        return self.number

    def abort(self) -> None:
        self._end("aborted")

    def _call(self, work: Callable[[], T]) -> T:
        """Do one call's work, and abort if that or an earlier call conflicted or left the view poisoned."""
        poison = self.view.poison
        with self._serialized():
            if poison.unfinished and not self._store.is_inherited:
                self.abort()
            self.require_active()
            try:
                try:
                    return work()
                except Conflict as conflict:
                    raise conflict.error(self.view) from None
            except BaseException as error:
                if isinstance(error, ConflictError):
                    self._conflict = copy(error)  # without its traceback, which would keep this object alive
                if poison.unfinished or self._conflict:
                    self.abort()
                raise

    def _serialized(self) -> RLock:
        """Return the mutex for calls. A forked child lacks the thread that may hold it, and gets another."""
        if self._called_out:
            self.require_no_statement()
        return RLock() if self._store.is_inherited else self._mutex

    def _run(self, evaluate: Callable[[], tuple[T, Edits]], deadline: float | None) -> T:
        value, edits = self.control.run(self.view, evaluate, deadline)
        if edits:
            with self.view.poison:
                self.view.apply(edits)
        return value

    def _replace(self, name: str, load: BulkLoad | None, precondition: Callable[[], object]) -> None:
        with self.view.poison:
            self.control.will_replace(self.view, name)
        self.read(precondition)
        with self.view.poison:
            if load is not None:
                self._loads.append(load)
                self._held_bytes += load.memory_bytes
            self.view.replace(name, load)

    def _validate(self) -> None:
        if self.view.has_writes:
            Validation(self.view, self.control.validate).catch_up()

    def _commit(self) -> None:
        is_small = len(self.view.editors) < MANY_DOCUMENTS  # else the caches would add to its peak memory
        with self.view.poison:  # which covers the ending, or an interrupt could leave it able to commit again
            if self.view.has_writes:
                self.control.will_commit(self.view)
                self.timeouts.restart()
                while not self._submit():
                    self.turn = self.turn or Turn(self._store, self.timeouts)
                    self.turn.give_way(self._validate)
            self._end("committed")
        if self.number is not None and is_small:
            self._store.catch_up()
        if self.number is not None and self._store.known_meta[1].words:
            from ..mvcc.word_index.upkeep import keep_up

            keep_up(self._store, loaded=sum(load.size for load in self._loads))

    def _submit(self) -> bool:
        """Commit and return True, or return False if another transaction has priority."""
        group, place = self.handle.writing().group, self.turn.place if self.turn else None
        request = CommitRequest(
            self.view, self.control, self.message, self.token, self._require_current, place
        )
        self._submitted = group, request
        try:
            pipeline.commit(request, group)
        except Deferred:
            return False
        return True

    def _end(self, state: str) -> None:
        with self._serialized():
            try:
                self._finish(state)
            except BaseException:  # an interrupt; if there is another, the next ending finishes this one
                self._finish(state)
                raise

    def _finish(self, state: str) -> None:
        """Learn the commit's fate, and only then release the locks and the pin. This is safe to repeat."""
        if self._submitted is not None and not self._store.is_inherited:
            group, request = self._submitted
            group.settle(request)
            self.number, self._submitted = request.number, None
        if self.state == "active":
            self.state = state if self.number is None else "committed"
        if self.turn is not None:
            self.turn.leave()
        if self._is_holding:
            self.view.stop_observing()
            self._release()
            self._is_holding = False

    def _release(self) -> None:
        self.control.end()
        for load in self._loads:
            load.release()
        self._store.pins.release(self._pin)


def require_document(view: View, name: str) -> StoredNode:
    """Return a document's root, or raise NotFoundError."""
    document = view.document(name)
    if document is None:
        horizon = view.snapshot.horizon
        when = f" as of commit {horizon}" if horizon < view.store.meta().last else ""
        raise NotFoundError(
            f"there is no document {name!r}{when}; list the names with documents() or `snaxdb ls`"
        )
    return document
