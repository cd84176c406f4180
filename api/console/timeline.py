"""The History view's operations: the log, a commit's documents, each one's changes, and revert."""

from __future__ import annotations

from itertools import compress, count, islice
from operator import ne
from typing import Final

from ...mvcc import history
from ...mvcc.diff import Change
from ...mvcc.diff import diff as changes_between
from ...mvcc.history import LogEntry
from ...mvcc.view import View
from .. import arguments
from ..database import Database
from ..display import CELL, PAGE, cut
from ..history import undo
from ..history.diffs import around
from ..remote import past
from ..remote.values import Json
from ..transaction import Transaction
from .excerpts import excerpt

_COMMITS: Final = 50  # in a page
_DOCUMENTS: Final = 20
_CHANGES: Final = 50
_NAMED: Final = 3  # documents in a line of the log


def log(db: Database, *, until: int | None = None, doc: str | None = None) -> Json:
    """Give a page of commits, newest first, and the commit at which the next page starts."""
    name = None if doc is None else arguments.document_name(doc)
    found = db._handle.on_store(lambda store: history.entries(store, _COMMITS + 1, name, until))[::-1]
    return {
        "entries": [_entry(entry, 0, _NAMED) for entry in found[:_COMMITS]],
        "older": found[_COMMITS].commit if len(found) > _COMMITS else None,
    }


def commit(db: Database, *, commit: int, start: int = 0) -> Json:
    """Give a commit's entry, with a page of its documents, or the first of its changes to a module."""
    record = db._handle.on_store(lambda store: history.commit_record(store, commit))
    modules = [
        (name, list(map(_shortened, found[:_CHANGES]))) for name, found in db._module_changes(commit).items()
    ]
    return _entry(history.entry_of(record), start, _DOCUMENTS) | {"modules": modules}


def diff(db: Database, *, commit: int, doc: str, start: int = 0) -> Json:
    """Give a page of a commit's changes to one document."""
    history.require_commit(db.last_commit, commit, first=1)
    with around(db._handle, commit) as (before, after):
        changes = _changes(arguments.document_name(doc), before, after, start)
    shown = [_shortened(change) for change in changes[:_CHANGES]]
    return {"changes": shown, "next": start + _CHANGES if len(changes) > _CHANGES else None}


def revert(tx: Transaction, *, commit: int) -> None:
    undo.revert(tx._txn, commit)


def _changes(name: str, before: View, after: View, start: int) -> list[Change]:
    """Return a page and one more. A document that came or went is not written out in full."""
    old, new = before.document(name), after.document(name)
    if old is None and new is not None:
        return [Change("insert", "/", None, excerpt(new))]
    if new is None and old is not None:
        return [Change("delete", "/", excerpt(old), None)]
    return list(islice(changes_between(name, before, after), start, start + _CHANGES + 1))


def _shortened(change: Change) -> Json:
    """Cut a change's texts. Of two long values, what is kept starts near their first difference."""
    old, new = change.old, change.new
    if old and new:
        shared = next(compress(count(), map(ne, old, new)), min(len(old), len(new)))
        if shared > CELL:
            old, new = "…" + old[shared - CELL :], "…" + new[shared - CELL :]
    return change._asdict() | {"old": old and cut(old, PAGE), "new": new and cut(new, PAGE)}


def _entry(entry: LogEntry, start: int, size: int) -> Json:
    return past.encode(entry) | {
        "message": entry.message and cut(entry.message, PAGE),
        "documents": list(islice(entry.documents.items(), start, start + size)),
        "start": start,
        "size": size,
        "total": len(entry.documents),
    }
