"""The changes that `revert` and `restore` make, each in a transaction of its own."""

from __future__ import annotations

from functools import partial

from ...errors import ConflictError
from ...mvcc import history
from ...mvcc.log.records import DROPPED, LOADED, UPDATED
from ...mvcc.revert import AlreadyUndone, Dependency, Reversal
from ...mvcc.view import View
from ...mvcc.write.bulk_load import copy_rows
from ...txn.transaction import Txn, require_document
from .. import modules
from ..retry import FinalConflict


def restore(txn: Txn, name: str, past: View) -> None:
    """Replace a document by a copy of it from the past, whatever others commit meanwhile."""
    tree = require_document(past, name).tree
    if txn.message is None:
        txn.message = f"restore {name} as of commit {past.snapshot.horizon}"
    txn.view.is_blind = True
    txn.load(name, partial(copy_rows, tree), replace=True)


def revert(txn: Txn, number: int) -> None:
    """Make the changes that undo a commit. Any concurrent commit to one of its documents is a conflict."""
    store = txn.view.store
    commit = history.commit_record(store, number)
    if txn.message is None:
        txn.message = f"revert commit {number}" + (f": {commit.message}" if commit.message else "")
    actions = history.entry_of(commit).documents
    for name in sorted(actions):
        txn.add_precondition(name, (UPDATED, LOADED, DROPPED), lambda: None)
    history.require_commit(txn.view.snapshot.horizon, number)
    snapshot, pin = store.pin(number - 1)
    try:
        if commit.modules:
            modules.revert(txn, commit)
            return
        reversal = Reversal(commit, View(store, snapshot, None), txn.view)
        for name, action in actions.items():
            if action == UPDATED:
                reversal.undo_edits(name)
            elif (tree := reversal.replaced(name)) is None:
                txn.drop(name)
            else:
                txn.load(name, partial(copy_rows, tree), replace=True)
    except Dependency as later:
        reason = (
            f"commit {later.commit} has reverted it already"
            if isinstance(later, AlreadyUndone)
            else f"in {name!r}, commit {later.commit} has since changed {later.path}; "
            "revert that commit first, or restore the document"
        )
        error = ConflictError(
            f"commit {number} cannot be reverted: {reason}",
            document=name,
            path=later.path,
            commit=later.commit,
        )
        raise FinalConflict(error) from None
    finally:
        store.pins.release(pin)
