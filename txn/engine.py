"""What a process keeps for each open database, and the handles that share it."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Hashable
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Any, Final, TypeVar

from ..errors import BusyError, UsageError
from ..mvcc.format import first_records
from ..mvcc.log.records import require_format
from ..mvcc.store import Store
from ..storage.backend import Backend, RewoundError, closed_error
from ..storage.connect import connect
from ..storage.interrupts import RLock
from .commit.group import GroupCommit
from .control import ConcurrencyControl
from .protocols import is_locking, lock_protocol
from .snax import SnaX
from .timeouts import Timeouts

if TYPE_CHECKING:
    from .locking.manager import LockManager

T = TypeVar("T")

_engines: Final[dict[Hashable, Engine]] = {}
_registry: Final = RLock()
_leaving: Final[deque[Registration]] = deque()  # of handles that were closed or collected
_forking: Final = ExitStack()


class Registration:
    """What one handle asks of an engine. It outlives a handle that is collected, until `_remove_closed`."""

    def __init__(self, engine: Engine, writable: bool, durable: bool, exclusive: bool) -> None:
        self.engine = engine
        self.writable = writable
        self.durable = durable
        self.exclusive = exclusive
        self.lock_manager: LockManager | None = None


class Engine:
    """A process's one opening of a database: its backend, its store and its group commit.

    All the process's handles on the database share it, and it is as writable and durable as any asks.
    """

    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self.registrations: list[Registration] = []
        self.is_admitted = False  # whether the backend has admitted the writers among its handles
        self._start()
        backend.on_rewind = self._after_rewind

    def _start(self) -> None:
        store = Store(self.backend)
        self.store, self.group = store, GroupCommit(store)

    def _after_rewind(self) -> None:
        """Leave behind all that was cached from commits that the backend has lost. This is safe to repeat."""
        if self.store.kv is not self.backend.kv:
            self.store.is_rewound = True
            self._start()

    def admit(self, handles: list[Registration]) -> None:
        """Get the right to write for some handles, or raise BusyError."""
        writers = [handle for handle in handles if handle.writable]
        exclusive = any(handle.exclusive for handle in writers)
        if not writers:
            self.backend.dismiss_writer()
        elif (exclusive and len(writers) > 1) or not self.backend.admit_writer(exclusive=exclusive):
            raise BusyError(
                f"{self.backend.location} has another writable handle, and one with a lock protocol must be "
                "the only writer; close the other, or open this one with readonly=True"
            )
        self.is_admitted = True

    def join(self, handle: Registration) -> None:
        handles = [*self.registrations, handle]
        self.admit(handles)
        self.registrations = handles
        self._configure()

    def leave(self, handle: Registration) -> None:
        """Let a handle go, and close with the last. This is safe to repeat."""
        self.registrations = [other for other in self.registrations if other is not handle]
        if self.registrations:
            self._configure()  # first: it waits for the last writer's write, which its admission covers
            if self.is_admitted:
                self.admit(self.registrations)
        elif _engines.get(self.backend.identity) is self:
            self.backend.close()
            del _engines[self.backend.identity]

    def after_fork(self) -> None:
        """Start afresh in a forked child, which has none of its parent's locks or threads."""
        self.store.is_inherited = True
        self.backend.after_fork()
        self.is_admitted = False
        self._start()
        for handle in self.registrations:
            handle.lock_manager = None

    def _configure(self) -> None:
        writers = [handle for handle in self.registrations if handle.writable]
        self.backend.configure(writable=bool(writers), sync=any(handle.durable for handle in writers))


class Handle:
    """An open database, below its public face: a protocol and other settings, and a share of an engine."""

    _registration: Registration | None = None
    functions: Any = None  # those that its owner has defined for statements, which this layer only carries

    def __init__(
        self,
        location: str,
        protocol: str,
        *,
        durable: bool,
        readonly: bool,
        create: bool,
        lock_depth: int | None,
    ) -> None:
        self.protocol = protocol
        self.readonly = readonly
        self.lock_depth = lock_depth
        with _registry:
            _remove_closed()
            engine = _find_engine(location, create and not readonly)
            try:
                self._registration = Registration(engine, not readonly, durable, is_locking(protocol))
                engine.join(self._registration)
                self.on_store(lambda store: require_format(store.kv, store.backend.location))
            except BaseException:
                self.close()
                raise

    def __del__(self) -> None:
        # The collector may run while this thread holds one of the locks that closing needs.
        if self._registration is not None:
            _leaving.append(self._registration)

    @property
    def engine(self) -> Engine:
        return self._registered().engine

    @property
    def is_closed(self) -> bool:
        return self._registration is None

    def writing(self) -> Engine:
        """Return the engine, or raise unless this handle may write."""
        engine = self.engine
        if self.readonly:
            raise UsageError("the database was opened with readonly=True; open it without that to write")
        if not engine.is_admitted:
            with _registry:
                self.engine.admit(engine.registrations)
        return engine

    def on_store(self, work: Callable[[Store], T], *, writes: bool = False) -> T:
        """Do work that starts from the newest state, and again on the new store if it meets a rewind."""
        try:
            return work((self.writing() if writes else self.engine).store)
        except RewoundError:
            return work(self.engine.store)

    def control(
        self, protocol: str | None, readonly: bool, past: bool, timeouts: Timeouts
    ) -> ConcurrencyControl:
        """Return a new transaction's concurrency control. For a reader, SnaX's snapshot is enough."""
        chosen = self.protocol if protocol is None else protocol
        if is_locking(chosen):
            if chosen != self.protocol:
                raise UsageError(
                    f"a lock protocol belongs to the handle; open the database with protocol={chosen!r}"
                )
            if not (past or self.readonly or (readonly and protocol is None)):
                return lock_protocol(chosen)(self.lock_manager(), timeouts, self.lock_depth)
        elif not readonly:
            if is_locking(self.protocol):
                raise UsageError(
                    f"a {chosen} transaction on a {self.protocol} handle must have readonly=True"
                )
            if chosen == "optix":
                from .optix import OptiX

                return OptiX()
        return SnaX()

    def lock_manager(self) -> LockManager:
        from .locking.manager import LockManager

        self.writing()
        registration = self._registered()
        if registration.lock_manager is None:
            with _registry:
                registration.lock_manager = registration.lock_manager or LockManager()
        return registration.lock_manager

    def close(self) -> None:
        with _registry:
            if self._registration is not None:
                _leaving.append(self._registration)
                self._registration = None
            _remove_closed()

    def _registered(self) -> Registration:
        registration = self._registration  # another thread may close the handle at any moment
        if registration is None:
            raise closed_error()
        return registration


def _remove_closed() -> None:
    """Let the closed and collected handles leave their engines. Each stays listed until that is done."""
    while _leaving:
        handle = _leaving[0]
        handle.engine.leave(handle)
        with suppress(ValueError):  # a finalizer may have closed a handle meanwhile
            _leaving.remove(handle)


def _find_engine(location: str, create: bool) -> Engine:
    with ExitStack() as undo:
        backend = connect(location, create=create)
        undo.callback(backend.close)
        if backend.identity not in _engines:
            backend.open(first_records() if create else None)
            engine = Engine(backend)
            undo.pop_all()
            _engines[backend.identity] = engine
        return _engines[backend.identity]


def _before_fork() -> None:
    try:
        _forking.callback(_release_registry)  # first, so that no interrupt can come in between
        _registry.acquire()
        for engine in _engines.values():
            _forking.enter_context(engine.backend.suspended())
    except KeyboardInterrupt:  # Python would drop it, and fork without waiting
        _before_fork()


def _release_registry() -> None:
    with suppress(RuntimeError):
        _registry.release()


def _after_fork() -> None:
    _forking.pop_all().close()


def _in_child() -> None:
    for engine in _engines.values():
        engine.after_fork()
    _after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_child)
