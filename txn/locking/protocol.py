"""Running statements under a lock protocol: evaluate, lock what was accessed, and evaluate again if need be.

A statement starts from the newest committed state. It is then right unless a writer whose locks conflict
with its own has ended meanwhile; in that case it runs again, keeping what it holds. Only the locks of
the last evaluation are kept, and those until the transaction ends.

Locks are asked for in document order, all the modes for a node at once, so statements that read a node
in order to write it do not deadlock over the conversion. Many read locks may be held as one lock set.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from heapq import heappop, heappush
from itertools import chain
from typing import Any, TypeVar

from ...errors import DeadlockError, Error, ExistsError, NotFoundError, QueryError
from ...mvcc.read.node import StoredNode
from ...mvcc.read.xdm import location
from ...mvcc.view import Edits, View
from ...storage import keys
from ...storage.labels import parent
from ..control import ConcurrencyControl
from ..timeouts import Timeouts
from ..validation import ConcurrentChange, Validation
from .manager import LockManager, LockRequest, Owner, Refused
from .modes import NOTHING, Held, LockSet
from .plan import Plan, make_plan
from .requests import EXCLUSIVE, Reads, merge_locks, name_lock, seam_locks, update_locks
from .rules import LockRules, Locks, NodeLock, Resource

T = TypeVar("T")
_Needs = tuple[Locks, LockSet | None]

_INTENTIONS = frozenset({"I", "IR", "IS", "IX"})
_URGENT_BYTES = 256  # a commit with a longer component of a label waits until it may renumber
_SMALLEST_SET = 24  # fewer locks are cheaper as entries in the lock table
_MOST_SETS = 32  # in one transaction, since a request for a write lock looks into each
_ENTRIES_PER_LOCK = 16  # to grant a set, the manager goes through its table; so many entries cost one lock


class LockProtocol(LockRules, ConcurrencyControl):
    """Strict two-phase locking for one transaction. Each protocol is a subclass that gives the rules."""

    takes_locks = True

    def __init__(self, manager: LockManager, timeouts: Timeouts, depth: int | None) -> None:
        self.depth = depth
        self.observer = self._reads = Reads(allows_phantoms=not self.locks_rejected)
        self.pruner = None if self.locks_rejected else self._reads
        self._manager = manager
        self._timeouts = timeouts
        self._owner = manager.begin()
        # Until `_release_unneeded`: the earlier modes of each resource locked since, and the final plan.
        self._before: dict[Resource, Held] = {}
        self._final_plan: Plan = {}
        self._sets: tuple[LockSet, ...] = ()  # of the statements that are over

    def lock_set(self, reads: Reads) -> LockSet | None:
        """Return the locks for all of a statement's reads, or None to leave each read to the `LockRules`."""
        return None

    def validate(self, view: View, concurrent: Iterable[ConcurrentChange]) -> None:
        """Accept any change: had it conflicted, one of the two transactions would have waited for a lock."""

    def run(
        self, view: View, evaluate: Callable[[], tuple[T, Edits]], deadline: float | None
    ) -> tuple[T, Edits]:
        outcome: Any = None
        querying = 0.0

        def attempt() -> _Needs:
            nonlocal outcome, querying
            started = time.perf_counter()
            self._reads.start()
            try:
                outcome = evaluate()
            except (QueryError, NotFoundError, ExistsError) as error:  # it too depends on what was read
                outcome = error
            querying += time.perf_counter() - started
            self._reads.recording = False
            locks, lock_set = self._read_locks(view)
            updates = update_locks(view, outcome[1], self) if isinstance(outcome, tuple) else ()
            return chain(self._reads.name_locks(), locks, updates), lock_set

        self._lock_until_stable(view, attempt, lambda: querying, deadline)
        try:
            if not isinstance(outcome, tuple):
                raise outcome
            return outcome
        finally:
            outcome = None  # an error's traceback leads back here, and would keep the transaction alive

    def take_priority(self) -> None:
        self._owner.make_oldest()

    def will_replace(self, view: View, name: str) -> None:
        self._lock_until_stable(view, lambda: ([name_lock(name, EXCLUSIVE)], None))

    def will_commit(self, view: View) -> None:
        """Lock the text that the commit will merge. That depends on earlier commits, so it is done last."""

        def merges() -> Iterator[NodeLock]:
            for name, editor in view.editors.items():
                if name not in view.replaced:
                    yield from seam_locks(editor)
                    yield from merge_locks(view.committed(name), editor, self)
                    if any(len(label) - len(parent(label)) > _URGENT_BYTES for label in editor.crowded):
                        yield name_lock(name, EXCLUSIVE)

        self._lock_until_stable(view, lambda: (merges(), None))
        self._owner.wrote = True

    def may_renumber(self, name: str) -> bool:
        """Take the whole document if nobody else is using it, since locks name nodes by their labels."""
        resource, mode, modes = name_lock(name, EXCLUSIVE)
        wanted = modes.convert(self._owner.held.get(resource, NOTHING), mode)
        return self._manager.acquire_free(self._owner, iter([(resource, modes, wanted)])) is None

    def locks(self, view: View) -> dict[str, set[str]]:
        shown: dict[str, set[str]] = {}
        held = self._owner.held.copy()
        for resource, mode, family in chain.from_iterable(locks.each() for locks in self._sets):
            held[resource] = family.convert(held.get(resource, NOTHING), mode)
        for resource, modes in sorted(held.items()):
            names = self._names(resource, modes)
            if names and (resource.label or resource.part or names - _INTENTIONS):
                shown.setdefault(_place(view, resource)[1], set()).update(names)
        return shown

    @property
    def owner(self) -> Owner:
        """The transaction in the wait-for graph."""
        return self._owner

    def awaited(self, view: View) -> tuple[str, set[str]] | None:
        """Return the path and the modes of the lock that the transaction is waiting for, if it is."""
        if (wait := self._owner.waiting) is None:
            return None
        return _place(view, wait.resource)[1], self._names(wait.resource, wait.new)

    def end(self) -> None:
        self._manager.end(self._owner)

    def _read_locks(self, view: View) -> _Needs:
        locks = self.lock_set(self._reads)
        if locks is None:
            return self._reads.locks(self), None
        if (
            locks.size < max(_SMALLEST_SET, self._manager.entries // _ENTRIES_PER_LOCK)
            or len(self._sets) >= _MOST_SETS
            or any(editor.has_pieces for editor in view.editors.values())  # see `make_plan`
        ):
            return locks.each(), None
        locks.freeze()
        return (), locks

    def _lock_until_stable(
        self,
        view: View,
        attempt: Callable[[], _Needs],
        querying: Callable[[], float] = float,
        deadline: float | None = None,
    ) -> None:
        """Repeat an attempt, which gives the locks that it needs, until it has held them throughout."""
        if self._before or self._final_plan or len(self._owner.sets) > len(self._sets):
            self._release_unneeded()  # an interrupt cut the last one short
        manager, owner, timeouts = self._manager, self._owner, self._timeouts
        waited, started = 0.0, time.perf_counter()
        timeouts.restart()
        try:
            while True:
                manager.watch(owner)
                self._refresh(view)
                locks, lock_set = attempt()
                sets = self._sets if lock_set is None else (*self._sets, lock_set)
                holds = partial(self._holds, sets)
                requests = _Requests(make_plan(view, self, locks, holds), holds, self._before, owner)
                while busy := requests.acquire_free(manager, lock_set):
                    seconds = manager.acquire(owner, *busy, timeouts.left(deadline))
                    waited += seconds
                    timeouts.waited += seconds
                    if manager.was_contested(owner, requests.gained, lock_set):
                        break  # the rest was worked out from a state that is gone
                else:
                    if not (requests.gained or lock_set) or not manager.was_contested(
                        owner, requests.gained, lock_set
                    ):
                        self._final_plan, self._sets = requests.plan, sets
                        return
        except Refused as refused:
            timeouts.waited += refused.waited
            raise self._refusal(view, refused) from None
        finally:
            self._release_unneeded()
            manager.spend(time.perf_counter() - started - waited - querying(), querying())

    def _holds(self, sets: Sequence[LockSet], resource: Resource) -> Held:
        """Return the modes on a resource from before this statement, converted by those of some sets."""
        before = self._before
        held = before[resource] if resource in before else self._owner.held.get(resource, NOTHING)
        for locks in sets:
            for mode in locks.held(resource):
                held = locks.modes(resource).convert(held, mode)
        return held

    def _release_unneeded(self) -> None:
        """Release the modes that the final plan lacks. They are kept until their replacements are held."""
        manager, owner, settled = self._manager, self._owner, self._final_plan
        manager.watch(owner, on=False)
        for resource, held in self._before.items():
            kept = settled[resource][1] if resource in settled else held
            if kept != owner.held.get(resource, NOTHING):
                manager.downgrade(owner, resource, kept)
        if len(owner.sets) > len(self._sets):
            manager.keep_sets(owner, self._sets)
        self._before, self._final_plan = {}, {}

    def _names(self, resource: Resource, modes: Held) -> set[str]:
        return set() if resource.part.startswith("_") else set(map(self.show, modes)) - {""}

    def _refresh(self, view: View) -> None:
        """Move the view to the newest snapshot, with the transaction's own writes."""
        meta = view.store.meta()
        if meta.last != view.snapshot.horizon:
            newest = view.store.snapshot(meta)
            validation = Validation(view, self.validate)
            if view.editors:
                validation.advance(newest)
            with view.poison:
                view.rebase(newest, validation.needs_replay)

    def _refusal(self, view: View, refused: Refused) -> Error:
        name, path = _place(view, refused.resource)
        modes = "+".join(sorted(self._names(refused.resource, refused.modes)))
        wanted = f"the {modes}{' ' * bool(modes)}lock on {path} in {name!r}"
        if refused.deadlock:
            message = f"waiting for {wanted} would never end, so this transaction gave way; run it again"
            return DeadlockError(message, document=name, path=path)
        return self._timeouts.error(wanted, name, path)


class _Requests:
    """The locks of one evaluation's plan that are still to be asked for, in document order."""

    def __init__(
        self, plan: Plan, holds: Callable[[Resource], Held], before: dict[Resource, Held], owner: Owner
    ) -> None:
        self.plan = plan
        self.gained: dict[Resource, Held] = {}
        self._holds = holds
        self._before = before
        self._owner = owner
        self._pending = list(plan)  # sorted, and so a heap

    def acquire_free(self, manager: LockManager, locks: LockSet | None) -> LockRequest | None:
        if locks is None:
            return manager.acquire_free(self._owner, self._missing())
        return manager.acquire_set(self._owner, locks, partial(self._missing_with, locks))

    def _missing_with(self, locks: LockSet, contended: list[Resource]) -> Iterator[LockRequest]:
        for resource in contended:
            if resource not in self.plan:
                self.plan[resource] = locks.modes(resource), self._holds(resource)
                heappush(self._pending, resource)
        return self._missing()

    def _missing(self) -> Iterator[LockRequest]:
        while self._pending:
            resource = heappop(self._pending)
            (modes, wanted), held = self.plan[resource], self._owner.held.get(resource, NOTHING)
            if not wanted <= held:
                self._before.setdefault(resource, held)
                self.gained[resource] = wanted - held
                yield resource, modes, wanted


def _place(view: View, resource: Resource) -> tuple[str, str]:
    """Return a resource's document name, and the node's path in the committed state."""
    if resource.document == keys.CATALOG_DOCUMENT:
        return resource.label.decode(), "/"
    name = view.opened[resource.document]
    if resource.part.startswith(("/", "_/")):
        return name, resource.part.removeprefix("_")
    part = f" {resource.part}" if resource.part[:1].isalpha() else ""
    tree = view.committed(name)
    row = tree.row(resource.label)
    return name, (location(StoredNode(tree, resource.label, row[0])) if row else "(a new node)") + part
