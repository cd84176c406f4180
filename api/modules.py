"""Storing, reading and dropping library modules. Each change is a transaction of its own."""

from __future__ import annotations

from ..errors import ConflictError, NotFoundError
from ..mvcc import modules
from ..mvcc.log.delta import live_versions
from ..mvcc.log.records import REDEFINED, Commit
from ..mvcc.view import View
from ..query.modules.resolving import parsed
from ..txn.transaction import Txn
from . import arguments
from .retry import FinalConflict


def names(view: View) -> list[str]:
    return sorted(modules.by_name(view.snapshot))


def text_of(view: View, name: str) -> str:
    return _require(view, arguments.module_name(name))[1]


def put(txn: Txn, name: str, text: str) -> None:
    """Store a module in place of any of that name. It is parsed, but its imports are not looked for."""
    namespace = parsed(arguments.module_name(name), arguments.text(text, "a module's text")).target
    assert namespace is not None
    _hold(txn, modules.ALL_MODULES)
    old = modules.by_name(txn.view.snapshot).get(name)
    _replace(txn, old, (modules.key_of(namespace, name), str.__str__(text)), f"put module {name}")


def drop(txn: Txn, name: str) -> None:
    arguments.module_name(name)
    _hold(txn, modules.ALL_MODULES)
    _replace(txn, _require(txn.view, name), None, f"drop module {name}")


def revert(txn: Txn, commit: Commit) -> None:
    """Undo a commit that changed a module, unless the module is no longer as that commit left it."""
    _hold(txn, modules.ALL_MODULES)
    snapshot = txn.view.snapshot
    name, old, new = modules.changed_by(txn.view.store.kv, commit.number)
    now = modules.by_name(snapshot).get(name)
    if now != new:
        later = live_versions(modules.table(snapshot), [now[0]])[0][3] if now else None
        reason = f"commit {later} has since changed" if now else "a later commit has dropped"
        message = f"commit {commit.number} cannot be reverted: {reason} the module {name!r}"
        raise FinalConflict(ConflictError(message, commit=later))
    _replace(txn, new, old, "")


def _require(view: View, name: str) -> modules.Stored:
    if (found := modules.by_name(view.snapshot).get(name)) is None:
        raise NotFoundError(
            f"there is no module {name!r}; list the names with modules() or `snaxdb module ls`"
        )
    return found


def _hold(txn: Txn, resource: str) -> None:
    txn.add_precondition(resource, [REDEFINED], lambda: None)


def _replace(txn: Txn, old: modules.Stored | None, new: modules.Stored | None, message: str) -> None:
    changes: modules.Changes = {old[0]: None} if old else {}
    if new:
        changes[new[0]] = 0, new[1]
    for namespace in modules.namespaces_of(changes):  # under a lock protocol, this waits for its importers
        _hold(txn, modules.resource(namespace))
    txn.message = txn.message or message
    txn.view.module_changes = changes
