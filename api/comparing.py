"""Comparing two states of the database: a document's diff, and the changes of one commit."""

from __future__ import annotations

from ..errors import SnapshotTooOldError
from ..mvcc import history
from ..mvcc.diff import Change, diff
from ..txn.engine import Handle
from ..txn.transaction import require_document
from .beginning import reading
from .listing import Diff, Diffs


def commit_changes(handle: Handle, commit: int) -> dict[str, list[Change]]:
    record = handle.on_store(lambda store: history.commit_record(store, commit))
    try:
        with reading(handle, commit - 1) as before, reading(handle, commit) as after:
            names = history.entry_of(record).documents
            return Diffs({name: Diff(diff(name, before, after)) for name in names})
    except SnapshotTooOldError as error:
        raise SnapshotTooOldError(
            f"the changes of commit {commit} need the state before it, but {error}"
        ) from None


def document_diff(handle: Handle, name: str, old: int, new: int) -> list[Change]:
    with reading(handle, old) as before, reading(handle, new) as after:
        if not before.has(name):
            require_document(after, name)
        return Diff(diff(name, before, after))
