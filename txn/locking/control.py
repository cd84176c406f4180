"""Running statements under a lock protocol: evaluate, lock what was accessed, and evaluate again if need be.

A statement starts from the newest committed state. It is then right unless a writer whose locks conflict
with its own has ended meanwhile; in that case it runs again, keeping what it holds. Only the locks of
the last evaluation are kept, and those until the transaction ends.

Locks are asked for in document order, all the modes for a node at once, so statements that read a node
in order to write it do not deadlock over the conversion.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from ...errors import ConflictError, DeadlockError, ExistsError, LockTimeoutError, NotFoundError, QueryError
from ...mvcc.stored import StoredNode
from ...mvcc.view import Edits, View
from ...mvcc.xdm import location
from ...storage import keys
from ..control import Control
from ..validation import Validation
from .manager import LockManager, Refused
from .mapping import Lock, Mapping, Resource
from .modes import Held, Modes
from .requests import EXCLUSIVE, Reads, merge_locks, name_lock, seam_locks, update_locks

T = TypeVar("T")

_NOTHING: Held = frozenset()


class Locking(Control):
    validates = False

    def __init__(self, manager: LockManager, mapping: Mapping, timeout: float | None) -> None:
        self.observer = self.trials = self._reads = Reads()
        self._manager = manager
        self._mapping = mapping
        self._timeout = timeout
        self._owner = manager.begin()

    def run(self, view: View, evaluate: Callable[[], tuple[T, Edits]]) -> tuple[T, Edits]:
        outcome: Any = None
        querying = 0.0

        def attempt() -> Iterator[Lock]:
            nonlocal outcome, querying
            started = time.perf_counter()
            self._reads.start()
            try:
                outcome = evaluate()
            except (QueryError, NotFoundError, ExistsError) as error:  # it too depends on what was read
                outcome = error
            querying += time.perf_counter() - started
            self._reads.recording = False
            yield from self._reads.locks(self._mapping)
            if isinstance(outcome, tuple):
                yield from update_locks(view, outcome[1], self._mapping)

        self._settle(view, attempt, lambda: querying)
        try:
            if not isinstance(outcome, tuple):
                raise outcome
            return outcome
        finally:
            outcome = None  # an error's traceback leads back here, and would keep the transaction alive

    def will_replace(self, view: View, name: str) -> None:
        self._settle(view, lambda: [name_lock(name, EXCLUSIVE)])

    def will_commit(self, view: View) -> None:
        """Which text a commit merges depends on the commits before it, so those locks are taken last."""

        def merges() -> Iterator[Lock]:
            for name, editor in view.editors.items():
                if name not in view.replaced:
                    yield from seam_locks(editor)
                    yield from merge_locks(view.committed(name), editor, self._mapping)

        self._settle(view, merges)
        self._owner.wrote = True

    def locks(self, view: View) -> dict[str, set[str]]:
        shown: dict[str, set[str]] = {}
        for resource, modes in sorted(self._owner.held.items()):
            names = set(map(str, modes))
            if not resource.part.startswith("_") and (resource.label or names - {"IS", "IX"}):
                shown.setdefault(_place(view, resource)[1], set()).update(names)
        return shown

    def end(self) -> None:
        self._manager.end(self._owner)

    def _settle(
        self, view: View, attempt: Callable[[], Iterable[Lock]], querying: Callable[[], float] = float
    ) -> None:
        """Repeat an attempt, which gives the locks that it needs, until it has held them throughout."""
        manager, owner = self._manager, self._owner
        before: dict[Resource, Held] = {}  # what was held before, where this call has changed that
        waited, started = 0.0, time.perf_counter()
        try:
            while True:
                manager.watch(owner)
                self._refresh(view)
                asked = _by_resource(view, self._mapping.needed(list(attempt())))
                gained: dict[Resource, Held] = {}
                for resource, (modes, requested) in asked.items():
                    held = owner.held.get(resource, _NOTHING)
                    if (wanted := _converted(modes, held, requested)) != held:
                        before.setdefault(resource, held)
                        waited += manager.acquire(owner, resource, modes, wanted, self._timeout)
                        gained[resource] = wanted - held
                        if waited and manager.was_contested(owner, {resource: gained[resource]}):
                            break  # the rest was worked out from a state that is gone
                if not gained or not manager.was_contested(owner, gained):
                    break
            for changed, held in before.items():
                needed = _converted(asked[changed][0], held, asked[changed][1]) if changed in asked else held
                if needed != owner.held[changed]:
                    manager.weaken(owner, changed, needed)
        except Refused as refused:
            raise self._refusal(view, refused) from None
        finally:
            manager.watch(owner, on=False)
            manager.spend(time.perf_counter() - started - waited - querying(), querying())

    def _refresh(self, view: View) -> None:
        head = view.store.head()
        if head.last != view.snapshot.horizon:
            newest = view.store.snapshot(head)
            validation = Validation(view, self)
            if view.editors:
                validation.advance(newest)
            view.rebase(newest, validation.disturbed)

    def _refusal(self, view: View, refused: Refused) -> ConflictError:
        name, path = _place(view, refused.resource)
        modes = (
            "" if refused.resource.part.startswith("_") else "+".join(sorted(map(str, refused.modes))) + " "
        )
        wanted = f"the {modes}lock on {path} in {name!r}"
        if refused.deadlock:
            message = f"waiting for {wanted} would never end, so this transaction gave way; run it again"
            return DeadlockError(message, document=name, path=path)
        message = f"{wanted} was not free within {self._timeout:g} s; try again, or raise lock_timeout"
        return LockTimeoutError(message, document=name, path=path)


def _converted(modes: Modes, held: Held, requested: Iterable[Any]) -> Held:
    for mode in requested:
        held = modes.convert(held, mode)
    return held


def _by_resource(view: View, locks: Iterable[Lock]) -> dict[Resource, tuple[Modes, dict[Any, None]]]:
    """The modes to ask for, in document order.

    Nobody else can reach a node that this transaction made. Text that it merged is, to others, still apart.
    """
    editors = {editor.tree.document: editor for editor in view.editors.values()}
    asked: dict[Resource, tuple[Modes, dict[Any, None]]] = {}
    for resource, mode, modes in dict.fromkeys(locks):
        editor = editors.get(resource.document)
        for label in (resource.label, *editor.pieces(resource.label)) if editor else (resource.label,):
            if editor is None or not editor.tree.is_own(label):
                asked.setdefault(Resource(resource.document, label, resource.part), (modes, {}))[1][mode] = (
                    None
                )
    return {resource: asked[resource] for resource in sorted(asked)}


def _place(view: View, resource: Resource) -> tuple[str, str]:
    """The document's name, and the node's path in the committed state."""
    if resource.document == keys.CATALOG_DOCUMENT:
        return resource.label.decode(), "/"
    name = view.opened[resource.document]
    part = f" {resource.part}" if resource.part and not resource.part.startswith("_") else ""
    tree = view.committed(name)
    row = tree.row(resource.label)
    return name, (location(StoredNode(tree, resource.label, row[0])) if row else "(a new node)") + part
