"""Validation: showing a transaction's protocol the commits after its horizon, oldest first."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

from ..errors import ConflictError
from ..mvcc.log.cache import CachedCommit
from ..mvcc.log.delta import Delta
from ..mvcc.log.records import DROPPED, LOADED, REDEFINED, UPDATED
from ..mvcc.modules import ALL_MODULES, resource
from ..mvcc.read.node import StoredNode
from ..mvcc.read.tree import Tree
from ..mvcc.read.xdm import location
from ..mvcc.snapshot import Snapshot
from ..mvcc.view import View
from ..storage.keys import CATALOG_DOCUMENT
from ..storage.labels import lineage
from ..storage.tuples import NamedTuple
from .write_index import WriteIndex

_VERBS = {UPDATED: "changed", LOADED: "loaded", DROPPED: "dropped", REDEFINED: "changed"}


class Overlap(NamedTuple):
    """What this transaction did to which node, and what a concurrent commit did to which."""

    mine: str
    my_label: bytes
    theirs: str
    their_label: bytes


class ConcurrentChange:
    """What a commit after the transaction's horizon did to one document."""

    __slots__ = ("_delta", "action", "commit", "document", "name", "nearby", "newest")

    def __init__(self, newest: Snapshot, commit: CachedCommit, name: str, document: int, action: str) -> None:
        self.newest = newest  # the state that the transaction is being validated against
        self.commit = commit
        self.name = name
        self.document = document
        self.action = action
        self.nearby: WriteIndex | None = None  # the transaction's writes here, if this change came near them
        self._delta: Delta | None = None

    @property
    def delta(self) -> Delta:
        """The rows and the write set of an update."""
        self._delta = self._delta or self.newest.commits.delta(self.commit, self.document)
        return self._delta

    def overlap(self, mine: str) -> Overlap:
        """Describe a conflict over the document as a whole."""
        return Overlap(mine, b"", _VERBS[self.action], b"")


class Conflict(Exception):
    """The internal form of ConflictError. It may be raised under the write lock, so it finds paths later."""

    def __init__(self, other: ConcurrentChange, overlap: Overlap) -> None:
        self.commit = other.commit.number
        self.name = other.name
        self.document = other.document
        self.action = other.action
        self.overlap = overlap

    def error(self, view: View) -> ConflictError:
        """Return the error that the losing transaction's caller gets."""
        if self.action == REDEFINED:
            return ConflictError(
                f"this transaction depends on {self.name}, which commit {self.commit} changed first; "
                "run the transaction again, as Database.run does",
                commit=self.commit,
            )
        mine, my_label, theirs, their_label = self.overlap
        my_path, their_path = self._locate(view, my_label), self._locate(view, their_label)
        return ConflictError(
            f"in {self.name!r}, this transaction {mine} {my_path}, but commit {self.commit} {theirs} "
            f"{their_path} first; run the transaction again, as Database.run does",
            document=self.name,
            path=their_path if my_path == "/" else my_path,
            commit=self.commit,
        )

    def _locate(self, view: View, label: bytes) -> str:
        """Return a node's path as the loser saw it or, failing that, as the winner left it."""
        store, meta = view.store, view.store.meta()
        for candidate in lineage(label):
            for snapshot in (
                (view.snapshot, store.snapshot(meta, min(self.commit, meta.last))) if candidate else ()
            ):
                tree = Tree(self.name, self.document, snapshot, store.summary(snapshot, self.document))
                if (row := tree.row(candidate)) is not None:
                    return location(StoredNode(tree, candidate, row[0]))
        return "/"


class Validation:
    """The progress of validating a view. It can be carried on, so most happens outside the write lock.

    Whatever the protocol, it also finds the documents whose edits need a replay.
    """

    def __init__(self, view: View, validate: Callable[[View, Iterable[ConcurrentChange]], None]) -> None:
        self.view = view
        self.checked = view.snapshot.horizon  # the newest commit that needs no second look
        self.needs_replay: set[str] = set()
        self._validate = validate
        self._writes: dict[str, WriteIndex] = {}

    def catch_up(self, *, may_lag: bool = False) -> None:
        """Validate against the commits that are stored by now or, if it `may_lag`, a moment ago."""
        store = self.view.store
        if (meta := store.meta(may_lag=may_lag)).last != self.checked:
            self.advance(store.snapshot(meta))

    def advance(self, newest: Snapshot) -> None:
        """`check` against a stored snapshot, and skip its commits from now on."""
        self.check(newest)
        self.checked = newest.horizon

    def check(self, newest: Snapshot) -> None:
        """Validate against the commits after `checked`, up to a snapshot's horizon. Raises Conflict."""
        if self.view.is_blind and not self.view.preconditions:  # a blind write conflicts with nothing
            return
        changes = self._changes(newest)
        self._validate(self.view, changes)
        for _ in changes:  # a protocol need not look at them, but they may call for a replay
            pass

    def _changes(self, newest: Snapshot) -> Iterator[ConcurrentChange]:
        view, writes = self.view, self._writes
        for commit in newest.commits.between(self.checked, newest.horizon):
            for name in (ALL_MODULES, *map(resource, commit.modules)) if commit.modules else ():
                yield ConcurrentChange(newest, commit, name, CATALOG_DOCUMENT, REDEFINED)
            for name, document, action in commit.documents:
                other = ConcurrentChange(newest, commit, name, document, action)
                if action == UPDATED and name in view.editors:
                    own = writes.get(name) or writes.setdefault(name, WriteIndex(view.editors[name]))
                    if own.scopes.meet(other.delta.write_set.scopes):
                        other.nearby = own
                        self.needs_replay.add(name)
                if not view.is_blind or (name, action) in view.preconditions:
                    yield other
