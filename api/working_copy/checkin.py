"""Committing a folder's edits as one transaction.

The transaction is short: it reads the newest state, merges each file into it, and runs again if one of those
documents is changed meanwhile. The rules of the long transaction, from the base on, are the merge's. So the
base needs no pin, and any protocol's handle can check in.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from io import BytesIO
from typing import Any, Final, NamedTuple

from ...errors import ConflictError, Error, ExistsError, ParseError, UsageError
from ...mvcc.log.records import DROPPED, LOADED, UPDATED
from ...mvcc.merge.applying import apply
from ...mvcc.merge.clash import Clash
from ...mvcc.merge.outline import Outline
from ...mvcc.merge.three_way import Merge
from ...mvcc.merge.verifying import is_written_as_new
from ...mvcc.read.exact import export_exactly, habits_of
from ...mvcc.read.tree import Tree
from ...storage import system
from ...storage.load.shredder import RowSink, shred
from ...txn.engine import Handle
from ...txn.transaction import Txn
from .. import arguments
from ..transaction import Transaction
from . import clashes, names
from .checkout import update
from .folder import Folder
from .past import Past
from .records import Pending, Record, digest_of
from .session import Report, opened, record_commit

_ANY_CHANGE: Final = UPDATED, LOADED, DROPPED

Run = Callable[[Callable[[Transaction], None]], None]  # `Database.run`, with the message


class _Change(NamedTuple):
    """A file that was added, edited or removed. One that got another extension has a `former` path."""

    file: str
    name: str
    data: bytes | None
    base: Record | None
    former: str | None = None


class _Refusal(Exception):
    """Carries a clash past the loop that retries conflicts."""

    def __init__(self, error: ConflictError) -> None:
        self.error = error


def checkin(
    handle: Handle, run: Run, root: Any, prefix: str, options: dict[str, Any], *, dry_run: bool = False
) -> Report:
    report, engine = Report(), handle.writing()
    with opened(handle, root, prefix, options, create=False) as folder:
        if changes := _changes(folder):
            try:
                with engine.store.pinning_history():
                    run(lambda tx: _Attempt(tx._txn, folder).send(changes, report, dry_run))
            except _Refusal as refusal:
                raise refusal.error from None
        try:
            if not dry_run:
                update(handle, folder, report, is_strict=False)
        except (Error, OSError) as error:
            if report.commit is not None:
                error.add_note(
                    f"The edits are in commit {report.commit}. Check out to bring the folder up to date."
                )
            raise
    return report


def _changes(folder: Folder) -> list[_Change]:
    state = folder.state
    changes = {
        state.files[file].name: _Change(file, state.files[file].name, data, state.files[file])
        for file, data in folder.edited().items()
    }
    taken = {record.name for record in state.files.values()}
    for file in sorted(folder.unknown(), key=lambda file: not names.unzipped(file).lower().endswith(".xml")):
        with _naming(file):
            short, full = (
                arguments.document_name(state.prefix + name) for name in names.document_names(file)
            )
            data = folder.read(file)
        if (old := changes.get(short)) and old.data is None:
            changes[short] = _Change(file, short, data, old.base, old.file)
        elif name := next((name for name in (short, full) if name not in taken), None):
            changes[name] = _Change(file, name, data, None)
            taken.add(name)
        else:
            raise ExistsError(
                f"{file} would be named {short!r} or {full!r}, and other files have both; rename it"
            )
    return sorted(changes.values(), key=lambda change: change.file)


@contextmanager
def _naming(file: str) -> Iterator[None]:
    """Say which file an error is about."""
    try:
        yield
    except ParseError as error:
        raise ParseError(f"in {file}: {error.message}", error.line, error.column) from None
    except ConflictError:
        raise
    except Error as error:
        error.add_note(f"This was while reading {file}. Nothing was checked in.")
        raise


def _exported(tree: Tree) -> bytes:
    return b"".join(export_exactly(tree))


class _Attempt:
    """One transaction's try at a checkin."""

    def __init__(self, txn: Txn, folder: Folder) -> None:
        self._txn, self._folder = txn, folder
        self._past: Past

    def send(self, changes: list[_Change], report: Report, dry_run: bool) -> None:
        txn, state, records = self._txn, self._folder.state, self._folder.records
        for name in sorted(change.name for change in changes):  # so that lock protocols do not deadlock
            txn.add_precondition(name, _ANY_CHANGE, lambda: None)
        self._past = Past(txn.view, caches=True)
        pending = Pending(os.urandom(12).hex(), self._past.horizon, {})
        refused: list[ConflictError] = []
        report.sent = {}
        for change in changes:
            try:
                with _naming(change.file):
                    pending.files[change.file] = self._take(change)
            except _Refusal as refusal:
                refused.append(refusal.error)
            if change.former:
                pending.files[change.former] = None
            if change.name in txn.view.editors or change.name in txn.view.replaced:
                report.sent[change.file] = (
                    "removed" if change.data is None else "changed" if change.base else "added"
                )
        if refused:
            raise _Refusal(clashes.together(refused))
        if dry_run:
            return txn.abort()
        for change in changes:
            if change.data is not None and (record := pending.files[change.file]):
                records.keep_base(record.digest, change.data, is_edited=change.base is not None)
        if txn.view.has_writes:
            system.sync_folder(records.path("base"))
            txn.token, state.pending = pending.token, pending
            records.save(state)
        try:
            report.commit = txn.commit()
        except ConflictError:
            state.pending = None
            records.save(state)
            raise
        record_commit(state, pending, report.commit or pending.after)
        return records.save(state)

    def _take(self, change: _Change) -> Record | None:
        """Put one file's change into the transaction, and return the file's next record."""
        file, name, data, base, _ = change
        past = self._past
        tree = past.tree(name, past.horizon)
        has_changed = base is None or not base.is_stored or past.has_changed(name, base.commit)
        if data is None:
            assert base is not None
            if tree and has_changed and digest_of(_exported(tree)) != base.digest:
                raise _Refusal(clashes.of_document(file, name, "is removed", "changed", base, past))
            if tree:
                self._txn.drop(name)
            return None
        record = Record(name, self._folder.digest(data), past.horizon)
        if tree is None and base is None:
            self._txn.load(name, self._feed(change, data, None), replace=False)
        elif tree is None:
            raise _Refusal(clashes.of_document(file, name, "is edited", "dropped", base, past))
        elif base is None:
            if data != _exported(tree):
                raise _Refusal(clashes.of_document(file, name, "is new here", "stored", None, past))
        elif not has_changed:
            self._overwrite(change, data, tree, self._parse(change, data, tree), Outline.of_tree(tree))
        elif self._merge(change, data, base, tree):
            return record._replace(commit=base.commit, is_stored=False)
        return record

    def _overwrite(self, change: _Change, data: bytes, tree: Tree, mine: Outline, theirs: Outline) -> None:
        """Edit a document that nobody else has, until it is the file."""
        self._apply(change, merge := Merge(theirs, mine, theirs, by_label=True))
        edited = self._txn.view.tree(change.name)
        if not is_written_as_new(edited, merge.to_mine) and _exported(edited) != data:
            # Such as a document of release 0.1, which has no spelling.
            self._txn.load(change.name, self._feed(change, data, tree), replace=True)

    def _merge(self, change: _Change, data: bytes, record: Record, tree: Tree) -> bool:
        """Edit a document that others may have, and say whether it then holds more than the file."""
        mine, theirs = self._parse(change, data, tree), Outline.of_tree(tree)
        base, by_label = self._base(change, record, tree)
        if base is None or theirs.values in (base.values, mine.values):  # or else no export can be either
            if (stored := _exported(tree)) == data and not change.former:
                return False
            if digest_of(stored) == record.digest:
                self._overwrite(change, data, tree, mine, theirs)
                return False
        if base is None:
            did = "is edited, from a base that is no longer known"
            raise _Refusal(clashes.of_document(change.file, change.name, did, "changed", record, self._past))
        merge = Merge(base, mine, theirs, by_label=by_label)
        try:
            self._apply(change, merge)
        except Clash as clash:
            raise _Refusal(clashes.of_node(change.file, merge, clash, tree, record, self._past)) from None
        if len({(side.doctype(), side.habits.codec) for side in (base, mine, theirs)}) > 1:
            self._require_faithful(change, record)
        return True

    def _base(self, change: _Change, record: Record, tree: Tree) -> tuple[Outline | None, bool]:
        """Return a file's base, if it is known, and whether its labels still hold in the document."""
        old = self._past.tree(change.name, record.commit) if record.is_stored else None
        if old is not None and old.document == tree.document:
            return Outline.of_tree(old), self._past.keeps_labels(tree, record.commit)
        kept = self._folder.records.base(record.digest)
        return None if kept is None else self._parse(change, kept, tree), False

    def _require_faithful(self, change: _Change, record: Record) -> None:
        """Refuse a merge in which one side's text needs an entity or an encoding that the other took away."""
        tree = self._txn.view.tree(change.name)
        try:
            if self._parse(change, _exported(tree), tree).text() == Outline.of_tree(tree).text():
                return
        except (ParseError, UsageError):
            pass
        did = "no longer agrees with its document on the DOCTYPE or the encoding"
        raise _Refusal(clashes.of_document(change.file, change.name, did, "changed", record, self._past))

    def _apply(self, change: _Change, merge: Merge) -> None:
        extension = merge.theirs.habits.extension
        merge.base.habits = merge.base.habits._replace(extension=extension)
        if change.former:
            extension = os.path.splitext(names.unzipped(change.file))[1]
        merge.mine.habits = merge.mine.habits._replace(extension=extension)
        merge.plan()
        self._txn.rewrite(lambda view: apply(view, change.name, merge))

    def _parse(self, change: _Change, data: bytes, tree: Tree) -> Outline:
        return Outline.of_source(self._feed(change, data, tree), tree.summary.habits)

    def _feed(self, change: _Change, data: bytes, tree: Tree | None) -> Callable[[RowSink], None]:
        source = BytesIO(data)
        source.name = self._folder.path(change.file)  # beside which its DTD lies
        options = {"encoding": None, "dtd": False, "progress": None, **self._folder.state.options}
        if tree is not None and habits_of(tree).has_includes:
            options["xinclude"] = True
        return partial(shred, source, **options)
