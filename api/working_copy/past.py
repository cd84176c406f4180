"""What a working copy asks of the store's history, of which any part may have been vacuumed."""

from __future__ import annotations

from collections.abc import Iterator

from ...mvcc.log.delta import live_versions, read_deltas
from ...mvcc.log.records import Commit, read_commits
from ...mvcc.read.tree import Tree
from ...mvcc.revisions import Revisions
from ...mvcc.view import View
from ...storage import keys
from ...storage.labels import END


class Past:
    """The commits up to a view's. Use it while the store's history is pinned."""

    def __init__(self, view: View, *, caches: bool = False) -> None:
        """With `caches`, documents are read through the run cache, which pays if they are read again."""
        self._caches = caches
        self._store, self._snapshot = view.store, view.snapshot
        self.horizon = view.snapshot.horizon
        self.floor = min(view.store.meta().floor, self.horizon)
        self._revisions = Revisions(view.store)
        self._touched: dict[int, set[str]] = {}

    def commits(self, after: int) -> Iterator[Commit]:
        """Yield those that are kept of the commits after one."""
        return read_commits(self._store.kv, max(after, self.floor - 1, 0), self.horizon)

    def names(self, prefix: str) -> list[str]:
        rows = self._snapshot.catalog().rows(prefix.encode(), prefix.encode() + END)
        return [name.decode() for name, _, _ in rows]

    def time(self, commit: int) -> int | None:
        return next(self.commits(commit - 1)).time if max(self.floor, 1) <= commit <= self.horizon else None

    def tree(self, name: str, commit: int) -> Tree | None:
        """Return a document as it was after a commit, if that is kept."""
        if not self.floor <= commit <= self.horizon:
            return None
        snapshot = (
            self._snapshot if commit == self.horizon else self._store.snapshot(self._store.meta(), commit)
        )
        snapshot = snapshot if self._caches else snapshot.uncached()
        found = self._store.open(snapshot, name)
        return found and Tree(name, found[0], snapshot, found[1])

    def loaded(self, name: str) -> int | None:
        """Return the commit that loaded a document, if there is such a document."""
        rows = live_versions(self._snapshot.catalog(), [name.encode()])
        return rows[0][3] if rows else None

    def has_changed(self, name: str, since: int) -> bool:
        """Say whether a document may have been changed, loaded or dropped after a commit."""
        if since >= self.floor:
            if since not in self._touched:
                self._touched[since] = {
                    each[0] for commit in self.commits(since) for each in commit.documents
                }
            return name in self._touched[since]
        revision = self._revisions.find(self._snapshot, name)
        return revision is None or max(revision.commit, self.loaded(name) or 0) > since

    def keeps_labels(self, tree: Tree, since: int) -> bool:
        """Say whether each label names the same node now as after a commit that is kept."""
        return not any(
            delta.write_set.renumbered
            for delta in read_deltas(self._store.kv, tree.document, since, self.horizon)
        )

    def last_writer(self, name: str, since: int) -> int | None:
        """Return the newest commit after one that did anything to a document, if that is still known."""
        found = [
            commit.number
            for commit in self.commits(since)
            if any(name == each[0] for each in commit.documents)
        ]
        if found:
            return found[-1]
        revision = self._revisions.find(self._snapshot, name)
        return revision and (max(revision.commit, self.loaded(name) or 0) or None)

    def writer(self, tree: Tree, label: bytes, since: int, *, is_delete: bool) -> int | None:
        """Return the first commit after one that wrote, or with `is_delete` deleted, at or below a node.

        Rows keep their valid timestamps, so one that is live can tell even when the log cannot.
        """
        loaded = self.loaded(tree.name) or 0
        if since >= self.floor or loaded >= self.floor:
            for delta in read_deltas(self._store.kv, tree.document, max(since, loaded), self.horizon):
                ended, written = delta.tables().get(keys.NODES, ((), ()))
                if any(row[0].startswith(label) for row in (ended if is_delete else (*ended, *written))):
                    return delta.commit
            return loaded if loaded > since else self.last_writer(tree.name, since)
        stamps = [valid for run, a, b in tree.nodes.slices(label, label + END) for valid in run.valid[a:b]]
        later = [valid for valid in stamps if valid > since]
        return min(later) if later and not is_delete else self.last_writer(tree.name, since)
