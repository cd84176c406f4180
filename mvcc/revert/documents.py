"""Undoing a commit in each document that it touched."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from itertools import zip_longest

from ..diff import diff
from ..log.delta import read_deltas
from ..log.records import DROPPED, LOADED, UPDATED, Commit, read_commits
from ..read.tree import Tree
from ..view import View
from .entries import Entry
from .plan import plan
from .states import States
from .timeline import AlreadyUndone, Dependency, Timeline, content_of, effect_of
from .writer import UndoWriter


class Reversal:
    """One attempt to undo a commit in a transaction's view. The state `before` the commit must be pinned.

    The transaction must hold each document against all other commits before it asks about it here.
    """

    def __init__(self, commit: Commit, before: View, view: View) -> None:
        self._commit = commit
        self._before = before
        self._view = view
        self._log: dict[str, list[tuple[int, int, str]]] = {}  # later commits, with an id and an action
        self._read = commit.number

    @cached_property
    def _after(self) -> View:
        return self._at(self._commit.number)

    def replaced(self, name: str) -> Tree | None:
        """Return what a load or drop replaced, or raise Dependency unless its own result still stands."""
        after, now = self._after, View(self._view.store, self._view.snapshot, None)
        if later := self._later(name):
            if after.has(name) != now.has(name):
                raise Dependency("/", later[-1][0])
            for change in diff(name, after, now):
                raise Dependency(change.path, self._first_to_change(name, change.path, later))
        return self._before.committed(name) if self._before.has(name) else None

    def undo_edits(self, name: str) -> None:
        """Undo the commit's edits to a document, or raise Dependency."""
        view, entries = self._view, list(self._entries(name))
        effect = effect_of(entries[0].delta)
        undone = next(entry for entry in reversed(entries) if abs(effect_of(entry.delta)) == abs(effect))
        commit = undone.delta.commit
        if effect_of(undone.delta) != effect:
            raise AlreadyUndone("/", commit)
        before, after = self._before, self._after
        if undone is not entries[0]:
            before, after = self._at(commit - 1), self._at(commit)
        timeline = Timeline(self._earlier(name, entries) + entries, undone, view.snapshot.horizon)
        states = States(before.committed(name), after.committed(name), view.committed(name), timeline)
        changes = plan(states)
        with view.poison:
            tree = view.tree(name)
            tree.known = None
            view.version += 1
            view.editors[name] = writer = UndoWriter(tree, states)
            writer.undo(changes)

    def _at(self, commit: int) -> View:
        store = self._view.store
        return View(store, store.snapshot(store.meta(), commit), None)

    def _later(self, name: str) -> list[tuple[int, int, str]]:
        view = self._view
        for commit in read_commits(view.store.kv, self._read, view.snapshot.horizon):
            for touched, document, action in commit.documents:
                self._log.setdefault(touched, []).append((commit.number, document, action))
            self._read = commit.number
        return self._log.get(name, [])

    def _first_to_change(self, name: str, path: str, later: list[tuple[int, int, str]]) -> int:
        """Return the first later commit after which a path differs, by bisection."""
        commits = sorted({commit for commit, _, _ in later})
        while len(commits) > 1:
            middle = self._at(commits[(half := len(commits) // 2) - 1])
            differs = not middle.has(name) or any(c.path == path for c in diff(name, self._after, middle))
            commits = commits[:half] if differs else commits[half:]
        return commits[0]

    def _earlier(self, name: str, entries: list[Entry]) -> list[Entry]:
        """Return the kept deltas back to each commit that a revert undid, which show where its nodes were."""
        store, document = self._view.store, self._after.committed(name).document
        found: list[Entry] = []
        batch, until = entries, self._commit.number - 1
        while undone := [number for entry in batch if 0 < (number := entry.delta.write_set.undoes) <= until]:
            with store.pinning_history():
                since = min(max(min(undone) - 1, store.meta().floor), until)
                deltas = read_deltas(store.kv, document, since, until)
                batch = [Entry(delta, entries[0].summary) for delta in deltas]
            found, until = batch + found, since
        return found

    def _entries(self, name: str) -> Iterator[Entry]:
        """Yield the document's deltas from the commit on, also past a drop or a reload that was undone."""
        store, newest = self._view.store, self._view.snapshot
        tree, since = self._after.committed(name), self._commit.number - 1
        events = [(commit, action) for commit, _, action in self._later(name) if action != UPDATED]
        while True:
            dropped = next((commit for commit, action in events if action == DROPPED and commit > since), 0)
            last = self._at(dropped - 1).committed(name) if dropped else self._view.committed(name)
            for delta in read_deltas(store.kv, tree.document, since, dropped or newest.horizon):
                yield Entry(delta, last.summary)
            if not dropped:
                return
            loads = (commit for commit, action in reversed(events) if action == LOADED and commit >= dropped)
            for since in loads:
                if _is_copy(last, tree := self._at(since).committed(name)):
                    break
            else:
                raise Dependency("/", dropped)


def _is_copy(one: Tree, other: Tree) -> bool:
    """Say whether two documents have the same nodes under the same labels, as after a restore."""
    return all(
        a and b and a[0] == b[0] and content_of(one.summary, a) == content_of(other.summary, b)
        for a, b in zip_longest(one.nodes.rows(), other.nodes.rows())
    )
