"""Comparing two states of the database: a document's diff, and the changes of one commit."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from difflib import SequenceMatcher

from ...errors import SnapshotTooOldError
from ...mvcc import history, modules
from ...mvcc.diff import Change, diff
from ...mvcc.view import View
from ...txn.engine import Handle
from ...txn.transaction import require_document
from ..beginning import reading
from ..listing import Diff, Diffs


def commit_changes(handle: Handle, commit: int) -> dict[str, list[Change]]:
    record = handle.on_store(lambda store: history.commit_record(store, commit))
    with around(handle, commit) as (before, after):
        return Diffs({name: Diff(diff(name, before, after)) for name in history.entry_of(record).documents})


@contextmanager
def around(handle: Handle, commit: int) -> Iterator[tuple[View, View]]:
    """Read the states before and after a commit."""
    try:
        with reading(handle, commit - 1) as before, reading(handle, commit) as after:
            yield before, after
    except SnapshotTooOldError as error:
        raise SnapshotTooOldError(
            f"the changes of commit {commit} need the state before it, but {error}"
        ) from None


def module_changes(handle: Handle, commit: int) -> dict[str, list[Change]]:
    """Return the changed lines of the module that a commit stored or dropped, if any."""
    if not handle.on_store(lambda store: history.commit_record(store, commit)).modules:
        return {}
    with around(handle, commit) as (before, _):
        name, old, new = modules.changed_by(before.store.kv, commit)
    return {name: list(_line_changes(old[1] if old else "", new[1] if new else ""))}


def _line_changes(before: str, after: str) -> Iterator[Change]:
    olds, news = before.splitlines(), after.splitlines()
    for tag, old_start, old_end, new_start, new_end in SequenceMatcher(None, olds, news).get_opcodes():
        old, new = "\n".join(olds[old_start:old_end]), "\n".join(news[new_start:new_end])
        if tag == "insert":
            yield Change("insert", f"line {new_start + 1}", None, new)
        elif tag == "delete":
            yield Change("delete", f"line {old_start + 1}", old, None)
        elif tag == "replace":
            yield Change("update", f"line {new_start + 1}", old, new)


def document_diff(handle: Handle, name: str, old: int, new: int) -> list[Change]:
    with reading(handle, old) as before, reading(handle, new) as after:
        if not before.has(name):
            require_document(after, name)
        return Diff(diff(name, before, after))
