"""The lock manager (chapter 5 of Ahmed's thesis). It knows nothing of nodes, or of any protocol's modes.

Each resource has a lock list and a first-come queue. A request waits for the holders that it conflicts
with, and for the waiters ahead of it that it conflicts with: those are the edges of the wait-for graph.
So it passes only waiters that it cannot delay, which matters where one resource carries many unrelated
predicates. A conversion goes ahead of those that are waiting for its owner anyway. Only a new wait can
close a cycle, so the graph is searched then, and at no other time.

The victim is the youngest transaction in the cycle. A thread's next transaction after a deadlock
inherits the victim's age, so it is the oldest in the end, and nobody starves. Priority makes it so now.

A scan's read locks come as a `LockSet`, and make no entries. Sets never conflict with one another, so they
are looked into only for a request that could conflict with one, or that meets a queue. Where the table
already has such a mode or a queue, the set's lock is asked for like any other. So who waits, and for whom,
is as if every lock had its entry.

The table is changed under a `Poison`. An owner's `held`, `sets` and `waiting` are the truth, and each is
changed in one step, after the lists have gained the new entry and before they lose the old. So a poisoned
table is rebuilt by dropping the entries that disagree with their owners.
"""

from __future__ import annotations

import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache, wraps
from itertools import count
from typing import Any, Concatenate, Final, NamedTuple, ParamSpec, TypeVar

from ...storage.interrupts import Lock, Poison
from .modes import NOTHING, Held, LockSet, Modes

P = ParamSpec("P")
T = TypeVar("T")
Resource = Any  # anything hashable
LockRequest = tuple[Resource, Modes, Held]
LockSets = dict[LockSet, Resource | None]  # each is held up to, but not on, that resource; with None, in full

_PRIORITY: Final = 1 << 62
_SLICE: Final = 0.05  # seconds of a wait


class Refused(Exception):
    """The failure of a lock request, by deadlock or timeout."""

    def __init__(self, resource: Resource, modes: Held, deadlock: bool, waited: float) -> None:
        self.resource = resource
        self.modes = modes
        self.deadlock = deadlock
        self.waited = waited


class Owner:
    """A transaction, as the lock manager sees it. The lower its `birth`, the older it is."""

    def __init__(self, birth: int) -> None:
        self.birth = birth
        self.held: dict[Resource, Held] = {}
        self.sets: LockSets = {}  # replaced, never changed
        self.waiting: _Wait | None = None
        self.wrote = False
        self.watching: int | None = None  # see `LockManager.watch`

    def make_oldest(self) -> None:
        """Rank the owner before all ordinary ones, so that it is not a deadlock's victim."""
        self.birth -= _PRIORITY

    def holding(self, resource: Resource) -> Held:
        return self.held.get(resource, NOTHING) | _held_in(self.sets, resource)


def _held_in(sets: LockSets, resource: Resource, against: Held | None = None) -> Held:
    """Return the modes of some sets on a resource. Sets that surely admit the modes `against` are skipped."""
    held = NOTHING
    for locks, limit in sets.items():
        if (against is None or not against <= locks.shared) and (limit is None or resource < limit):
            held |= locks.held(resource)
    return held


class _Wait:
    def __init__(self, owner: Owner, resource: Resource, wanted: Held, new: Held) -> None:
        self.owner = owner
        self.resource = resource
        self.wanted = wanted
        self.new = new  # the wanted modes that the owner does not hold yet
        self.granted = False
        self.over = threading.Lock()  # released when the wait is over; an interrupt can break an Event
        self.over.acquire()

    def finish(self) -> None:
        if self.over.locked():
            self.over.release()


class _LockList:
    """One resource's holders, and its queue of waiting requests."""

    __slots__ = ("holders", "modes", "queue")

    def __init__(self, modes: Modes) -> None:
        self.modes = modes
        self.holders: dict[Held, dict[Owner, None]] = {}  # grouped, as most of a root's many hold the same
        self.queue: list[_Wait] = []

    def blockers(self, owner: Owner, new: Held, place: int) -> Iterator[Owner]:
        """Yield the owners that a request at this place in the queue must wait for."""
        modes = self.modes
        for held, owners in self.holders.items():
            if _conflicts(modes, new, held):
                yield from (other for other in owners if other is not owner)
        for wait in self.queue[:place]:
            if _conflicts(modes, new, wait.new) or _conflicts(modes, wait.new, new):
                yield wait.owner

    def place_for(self, held: Held) -> int:
        """Return where a request joins the queue: ahead of the first waiter that its owner blocks."""
        stuck = (at for at, wait in enumerate(self.queue) if _conflicts(self.modes, wait.new, held))
        return next(stuck, len(self.queue))

    def assign(self, owner: Owner, resource: Resource, held: Held) -> None:
        former = owner.held.get(resource)
        if held:
            self.holders.setdefault(held, {})[owner] = None
            owner.held[resource] = held
        elif former:
            del owner.held[resource]
        if former and former != held:
            del self.holders[former][owner]
            if not self.holders[former]:
                del self.holders[former]

    def repair(self, resource: Resource) -> None:
        self.holders = {
            held: true
            for held, owners in self.holders.items()
            if (true := {owner: None for owner in owners if owner.held.get(resource) == held})
        }
        for wait in self.queue:
            if wait.owner.waiting is not wait:
                wait.finish()
        self.queue = [wait for wait in self.queue if wait.owner.waiting is wait]


class _Release(NamedTuple):
    serial: int
    held: dict[Resource, Held]
    sets: LockSets


@lru_cache(maxsize=4096)
def _conflicts(modes: Modes, requested: Held, held: Held) -> bool:
    return not all(modes.compatible(mine, theirs) for mine in requested for theirs in held)


def _exclusive(method: Callable[Concatenate[LockManager, P], T]) -> Callable[Concatenate[LockManager, P], T]:
    """Run a method under the mutex and the poison, on a table that is up to date."""

    @wraps(method)
    def call(manager: LockManager, /, *arguments: P.args, **options: P.kwargs) -> T:
        try:
            with manager._mutex:
                manager._catch_up()
                with manager._poison:
                    return method(manager, *arguments, **options)
        finally:
            if manager._ended or manager._poison.unfinished:
                manager._tidy()

    return call


class LockManager:
    """The lock table of one store, with deadlock detection. Threads share it."""

    def __init__(self) -> None:
        self._locks: dict[Resource, _LockList] = {}
        self._set_owners: dict[Owner, None] = {}
        self._mutex = Lock()
        self._poison = Poison()
        # The garbage collector may end a transaction on a thread that holds the mutex. So an ended one is
        # only listed, and whoever has the mutex releases its locks.
        self._ended: deque[Owner] = deque()
        self._births = count()
        self._thread = threading.local()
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

    @_exclusive
    def acquire_free(self, owner: Owner, requests: Iterator[LockRequest]) -> LockRequest | None:
        """Grant requests until one would have to wait, and return that one."""
        return next((request for request in requests if not self._grant(owner, *request)), None)

    @_exclusive
    def acquire_set(
        self, owner: Owner, locks: LockSet, requests: Callable[[list[Resource]], Iterator[LockRequest]]
    ) -> LockRequest | None:
        """`acquire_free`, along with as much of a set as comes before the request that would have to wait.

        `requests` is given the resources that the set cannot simply take, and must ask for those too.
        """
        is_new, limit = locks not in owner.sets, owner.sets.get(locks)
        contended = [
            resource
            for resource, lock in self._locks.items()
            if lock.queue or not all(map(locks.shared.issuperset, lock.holders))
            if (is_new or resource > limit) and locks.held(resource)
        ]
        busy = next((request for request in requests(contended) if not self._grant(owner, *request)), None)
        self._set_owners[owner] = None
        owner.sets = owner.sets | {locks: busy[0] if busy else None}
        self._counts["locks"] += 0 if busy else locks.size
        return busy

    @_exclusive
    def keep_sets(self, owner: Owner, kept: Iterable[LockSet]) -> None:
        """Release the owner's sets but for these, which it must hold in full."""
        self._keep_sets(owner, kept)

    @property
    def entries(self) -> int:
        return len(self._locks)

    def acquire(
        self, owner: Owner, resource: Resource, modes: Modes, wanted: Held, timeout: float | None
    ) -> float:
        """Add modes to the owner's lock on a resource, and return the seconds waited or raise Refused."""
        wait = self._ask(owner, resource, modes, wanted)
        if wait is None:
            return 0.0
        started = time.perf_counter()
        try:
            while True:  # in slices, so that an interrupt can arrive
                left = _SLICE if timeout is None else min(_SLICE, started + timeout - time.perf_counter())
                if left <= 0 or wait.over.acquire(timeout=left):
                    break
        finally:
            waited = time.perf_counter() - started
            timed_out = self._stop_waiting(wait, waited)
        if not wait.granted:
            if not timed_out:
                self._thread.birth = owner.birth % _PRIORITY
            # Clocks may disagree by a tick about whether the time was up.
            raise Refused(
                resource, wait.new, not timed_out, max(waited, timeout or 0) if timed_out else waited
            )
        return waited

    @_exclusive
    def downgrade(self, owner: Owner, resource: Resource, held: Held) -> None:
        """Reduce the owner's lock on a resource to the modes `held`, or release it if there are none."""
        self._locks[resource].assign(owner, resource, held)
        self._wake(resource)

    @_exclusive
    def watch(self, owner: Owner, on: bool = True) -> None:
        """Start or stop recording the locks that writers release, for this owner's `was_contested`."""
        if owner.waiting is not None:  # left by an interrupt; a later grant would escape `was_contested`
            self._cancel(owner.waiting)
        owner.watching = self._serial if on else None
        (self._watchers.add if on else self._watchers.discard)(owner)
        self._forget_releases()

    @_exclusive
    def was_contested(self, owner: Owner, wanted: dict[Resource, Held], locks: LockSet | None = None) -> bool:
        """Say whether a writer that ended since `watch` held a lock that conflicts with these held ones."""
        assert owner.watching is not None
        for serial, held, sets in self._releases:
            if serial <= owner.watching:
                continue
            for resource in wanted if sets else wanted.keys() & held.keys():
                theirs = held.get(resource, NOTHING) | _held_in(sets, resource, wanted[resource])
                if _conflicts(self._locks[resource].modes, wanted[resource], theirs):
                    return True
            if locks is not None:
                granted = {locks: owner.sets[locks]}
                for resource, theirs in held.items():
                    mine = _held_in(granted, resource, theirs)
                    if mine and _conflicts(locks.modes(resource), mine, theirs):
                        return True
        return False

    @_exclusive
    def spend(self, locking: float, querying: float) -> None:
        self._seconds["lock_seconds"] += locking
        self._seconds["query_seconds"] += querying

    @_exclusive
    def counters(self) -> dict[str, float]:
        counts = {name: self._counts[name] for name in ("locks", "waits", "deadlocks", "timeouts")}
        in_sets = sum(locks.size for owner in self._set_owners for locks in owner.sets)
        return {"held": len(self._locks) + in_sets, **counts, **self._seconds}

    @_exclusive
    def wait_for_graph(self) -> dict[Owner, list[Owner]]:
        """Return each waiting owner with those that it waits for, all as of one moment."""
        waiting = [wait.owner for lock in self._locks.values() for wait in lock.queue]
        return {owner: self._waits_for(owner) for owner in waiting}

    @_exclusive
    def _ask(self, owner: Owner, resource: Resource, modes: Modes, wanted: Held) -> _Wait | None:
        if owner.waiting is not None:  # left by an interrupt
            self._cancel(owner.waiting)
        if self._grant(owner, resource, modes, wanted):
            return None
        self._counts["waits"] += 1
        lock, held = self._locks.setdefault(resource, _LockList(modes)), owner.holding(resource)
        wait = _Wait(owner, resource, owner.held.get(resource, NOTHING) | wanted, wanted - held)
        lock.queue.insert(lock.place_for(held), wait)
        owner.waiting = wait
        self._break_cycles(owner)
        return wait

    @_exclusive
    def _stop_waiting(self, wait: _Wait, waited: float) -> bool:
        """End a wait, and say whether it timed out, which is so if it is still queued."""
        self._seconds["wait_seconds"] += waited
        if wait.owner.waiting is not wait:
            return False
        self._counts["timeouts"] += 1
        self._cancel(wait)
        return True

    def _tidy(self) -> None:
        while (self._ended or self._poison.unfinished) and not self._mutex.locked():
            with self._mutex:
                self._catch_up()

    def _catch_up(self) -> None:
        """Repair the table if it is poisoned, and release the locks of the transactions that have ended."""
        if self._poison.unfinished:
            for resource, lock in list(self._locks.items()):
                lock.repair(resource)
                self._wake(resource)
            self._poison.unfinished = 0
        while self._ended:
            with self._poison:
                self._release(self._ended[0])
                self._ended.popleft()

    def _grant(self, owner: Owner, resource: Resource, modes: Modes, wanted: Held) -> bool:
        lock = self._locks.get(resource)
        if self._set_owners and any(self._set_blockers(owner, resource, modes, wanted)):
            return False
        if lock is None:
            lock = self._locks[resource] = _LockList(modes)
        else:
            listed = owner.held.get(resource, NOTHING)
            held = owner.holding(resource) if lock.queue else listed
            if any(lock.blockers(owner, wanted - held, lock.place_for(held) if lock.queue else 0)):
                return False
            wanted = listed | wanted if listed else wanted
        lock.assign(owner, resource, wanted)
        self._counts["locks"] += 1
        return True

    def _set_blockers(self, owner: Owner, resource: Resource, modes: Modes, new: Held) -> Iterator[Owner]:
        for other in self._set_owners:
            if other is not owner and _conflicts(modes, new, _held_in(other.sets, resource, new)):
                yield other

    def _blockers(self, wait: _Wait, place: int) -> Iterator[Owner]:
        lock = self._locks[wait.resource]
        yield from lock.blockers(wait.owner, wait.new, place)
        yield from self._set_blockers(wait.owner, wait.resource, lock.modes, wait.new)

    def _keep_sets(self, owner: Owner, kept: Iterable[LockSet]) -> None:
        owner.sets = dict.fromkeys(kept)
        if not owner.sets:
            self._set_owners.pop(owner, None)
        for resource in [resource for resource, lock in self._locks.items() if lock.queue]:
            self._wake(resource)

    def _release(self, owner: Owner) -> None:
        self._watchers.discard(owner)
        if owner.wrote and self._watchers:
            self._serial += 1
            self._releases.append(_Release(self._serial, owner.held.copy(), owner.sets))
        self._forget_releases()
        if owner.waiting is not None:
            self._cancel(owner.waiting)
        if owner in self._set_owners:
            self._keep_sets(owner, ())
        for resource in list(owner.held):
            self._locks[resource].assign(owner, resource, NOTHING)
            self._wake(resource)

    def _forget_releases(self) -> None:
        if self._releases:
            oldest = min((owner.watching or 0 for owner in self._watchers), default=self._serial)
            while self._releases and self._releases[0].serial <= oldest:
                self._releases.popleft()

    def _wake(self, resource: Resource) -> None:
        lock = self._locks[resource]
        place = 0
        while place < len(lock.queue):
            wait = lock.queue[place]
            if any(self._blockers(wait, place)):
                place += 1
            else:
                lock.assign(wait.owner, resource, wait.wanted)
                self._counts["locks"] += 1
                wait.granted, wait.owner.waiting = True, None
                wait.finish()
                del lock.queue[place]
        if not lock.holders and not lock.queue:
            del self._locks[resource]

    def _cancel(self, wait: _Wait) -> None:
        wait.owner.waiting = None
        wait.finish()
        self._locks[wait.resource].queue.remove(wait)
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
        # By age, so that which of two cycles is found first does not depend on how locks are stored.
        blockers = self._blockers(wait, self._locks[wait.resource].queue.index(wait))
        return sorted(blockers, key=lambda other: other.birth)
