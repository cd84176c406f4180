"""The lock manager (chapter 5 of Ahmed's thesis). It knows nothing of nodes, or of any protocol's modes.

Each resource has a lock list and a first-come queue, in which conversions go to the front. A waiter
waits for the holders that it conflicts with and for everyone ahead of it: those are the edges of the
wait-for graph. Only a new wait can close a cycle, so the graph is searched then, and at no other time.

The victim is the youngest transaction in the cycle. A thread's next transaction after a deadlock
inherits the victim's age, so it is the oldest in the end, and nobody starves.
"""

from __future__ import annotations

import threading
import time
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any, NamedTuple

from .modes import Held, Modes

Resource = Any  # anything hashable


class Refused(Exception):
    """A request was not granted, because of a deadlock or else a timeout."""

    def __init__(self, resource: Resource, modes: Held, deadlock: bool) -> None:
        self.resource = resource
        self.modes = modes
        self.deadlock = deadlock


class Owner:
    """A transaction. The lower its `birth`, the older it is."""

    def __init__(self, birth: int) -> None:
        self.birth = birth
        self.held: dict[Resource, Held] = {}
        self.waiting: _Wait | None = None
        self.wrote = False
        self.watching: int | None = None  # see `LockManager.watch`


class _Lock:
    __slots__ = ("holders", "modes", "queue")

    def __init__(self, modes: Modes) -> None:
        self.modes = modes
        self.holders: dict[Owner, Held] = {}
        self.queue: list[_Wait] = []

    def blockers(self, owner: Owner, wanted: Held) -> list[Owner]:
        new = wanted - self.holders.get(owner, frozenset())
        return [
            other
            for other, held in self.holders.items()
            if other is not owner and clash(self.modes, new, held)
        ]


class _Wait:
    def __init__(self, owner: Owner, resource: Resource, wanted: Held, converts: bool) -> None:
        self.owner = owner
        self.resource = resource
        self.wanted = wanted
        self.converts = converts
        self.granted = False
        self.over = threading.Event()


class _Release(NamedTuple):
    serial: int
    held: dict[Resource, Held]


def clash(modes: Modes, requested: Held, held: Held) -> bool:
    return not all(modes.compatible(mine, theirs) for mine in requested for theirs in held)


class LockManager:
    def __init__(self) -> None:
        self._locks: dict[Resource, _Lock] = {}
        self._mutex = threading.Lock()
        self._births = count()
        self._thread = threading.local()
        self._ended: deque[Owner] = deque()  # the garbage collector may end one while we hold the mutex
        self._serial = 0
        self._releases: deque[_Release] = deque()  # what recent writers held
        self._watchers: set[Owner] = set()
        self._counts: Counter[str] = Counter()
        self._seconds = {"wait_seconds": 0.0, "lock_seconds": 0.0, "query_seconds": 0.0}

    def begin(self) -> Owner:
        inherited = self._thread.__dict__.pop("birth", None)
        return Owner(next(self._births) if inherited is None else inherited)

    def end(self, owner: Owner) -> None:
        """Release all of a transaction's locks."""
        self._ended.append(owner)
        self._tidy()

    def acquire(
        self, owner: Owner, resource: Resource, modes: Modes, wanted: Held, timeout: float | None
    ) -> float:
        """Make `wanted` what the owner holds on a resource. Returns the seconds waited, or raises Refused."""
        with self._locked():
            self._counts["locks"] += 1
            lock = self._locks.get(resource)
            if lock is None:
                lock = self._locks[resource] = _Lock(modes)
            converts = owner in lock.holders
            if (converts or not lock.queue) and not lock.blockers(owner, wanted):
                lock.holders[owner] = owner.held[resource] = wanted
                if converts:
                    self._wake(resource)  # a conversion may also weaken a lock
                return 0.0
            self._counts["waits"] += 1
            wait = owner.waiting = _Wait(owner, resource, wanted, converts)
            lock.queue.insert(
                sum(other.converts for other in lock.queue) if converts else len(lock.queue), wait
            )
            self._break_cycles(owner)
        started = time.perf_counter()
        try:
            wait.over.wait(timeout)
        finally:
            waited = time.perf_counter() - started
            with self._locked():
                self._seconds["wait_seconds"] += waited
                timed_out = owner.waiting is wait
                if timed_out:
                    self._counts["timeouts"] += 1
                    self._cancel(wait)
        if not wait.granted:
            if not timed_out:
                self._thread.birth = owner.birth
            raise Refused(resource, wanted, deadlock=not timed_out)
        return waited

    def weaken(self, owner: Owner, resource: Resource, held: Held) -> None:
        """Go back to modes that the present ones cover, or with none, release the resource."""
        with self._locked():
            holders = self._locks[resource].holders
            if held:
                holders[owner] = owner.held[resource] = held
            else:
                del holders[owner], owner.held[resource]
            self._wake(resource)

    def watch(self, owner: Owner, on: bool = True) -> None:
        """From now on, remember for this owner the locks that writers release."""
        with self._locked():
            owner.watching = self._serial if on else None
            (self._watchers.add if on else self._watchers.discard)(owner)
            self._forget_releases()

    def was_contested(self, owner: Owner, wanted: dict[Resource, Held]) -> bool:
        """Whether, since `watch`, a writer has ended that held a lock in conflict with these held ones."""
        with self._locked():
            assert owner.watching is not None
            return any(
                clash(self._locks[resource].modes, wanted[resource], held[resource])
                for serial, held in self._releases
                if serial > owner.watching
                for resource in wanted.keys() & held.keys()
            )

    def spend(self, locking: float, querying: float) -> None:
        with self._locked():
            self._seconds["lock_seconds"] += locking
            self._seconds["query_seconds"] += querying

    def counters(self) -> dict[str, float]:
        with self._locked():
            counts = {name: self._counts[name] for name in ("locks", "waits", "deadlocks", "timeouts")}
            return {"held": len(self._locks), **counts, **self._seconds}

    @contextmanager
    def _locked(self) -> Iterator[None]:
        try:
            with self._mutex:
                self._drain()
                yield
        finally:
            self._tidy()

    def _tidy(self) -> None:
        while self._ended and self._mutex.acquire(blocking=False):
            try:
                self._drain()
            finally:
                self._mutex.release()

    def _drain(self) -> None:
        while self._ended:
            owner = self._ended.popleft()
            held, owner.held = owner.held, {}
            self._watchers.discard(owner)
            if owner.wrote:
                self._serial += 1
                self._releases.append(_Release(self._serial, held))
            self._forget_releases()
            if owner.waiting is not None:
                self._cancel(owner.waiting)
            for resource in held:
                del self._locks[resource].holders[owner]
                self._wake(resource)

    def _forget_releases(self) -> None:
        if self._releases:
            oldest = min((owner.watching or 0 for owner in self._watchers), default=self._serial)
            while self._releases and self._releases[0].serial <= oldest:
                self._releases.popleft()

    def _wake(self, resource: Resource) -> None:
        lock = self._locks[resource]
        while lock.queue and not lock.blockers(lock.queue[0].owner, lock.queue[0].wanted):
            wait = lock.queue.pop(0)
            lock.holders[wait.owner] = wait.owner.held[resource] = wait.wanted
            wait.owner.waiting, wait.granted = None, True
            wait.over.set()
        if not lock.holders:
            del self._locks[resource]

    def _cancel(self, wait: _Wait) -> None:
        self._locks[wait.resource].queue.remove(wait)
        wait.owner.waiting = None
        wait.over.set()
        self._wake(wait.resource)

    def _break_cycles(self, start: Owner) -> None:
        while cycle := self._find_cycle(start):
            victim = max(cycle, key=lambda owner: owner.birth)
            assert victim.waiting is not None
            self._counts["deadlocks"] += 1
            self._cancel(victim.waiting)

    def _find_cycle(self, start: Owner) -> list[Owner]:
        came_from: dict[Owner, Owner] = {}
        pending = deque([start])
        while pending:
            owner = pending.popleft()
            for other in self._waits_for(owner):
                if other is start:
                    cycle = [owner]
                    while cycle[-1] is not start:
                        cycle.append(came_from[cycle[-1]])
                    return cycle
                if other not in came_from:
                    came_from[other] = owner
                    pending.append(other)
        return []

    def _waits_for(self, owner: Owner) -> list[Owner]:
        if (wait := owner.waiting) is None:
            return []
        lock = self._locks[wait.resource]
        ahead = lock.queue[: lock.queue.index(wait)]
        return lock.blockers(owner, wait.wanted) + [other.owner for other in ahead]
