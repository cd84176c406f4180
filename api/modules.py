"""Storing, reading and dropping library modules. Each change is a transaction of its own."""

from __future__ import annotations

from ..errors import ConflictError, NotFoundError
from ..mvcc import modules
from ..mvcc.log.delta import live_versions, read_deltas
from ..mvcc.log.records import REDEFINED, Commit
from ..mvcc.view import View
from ..query.modules.resolving import parsed
from ..storage import keys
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
    ended: modules.Changes = {old[0]: None} if old else {}
    _change(txn, ended | {modules.key_of(namespace, name): (0, str.__str__(text))}, f"put module {name}")


def drop(txn: Txn, name: str) -> None:
    arguments.module_name(name)
    _hold(txn, modules.ALL_MODULES)
    _change(txn, {_require(txn.view, name)[0]: None}, f"drop module {name}")


def revert(txn: Txn, commit: Commit) -> None:
    """Undo a commit that changed a module, unless the module is no longer as that commit left it."""
    _hold(txn, modules.ALL_MODULES)
    snapshot = txn.view.snapshot
    deltas = read_deltas(txn.view.store.kv, keys.CATALOG_DOCUMENT, commit.number - 1, commit.number)
    ended, written = next(deltas).tables()[keys.MODULES]
    name = modules.name_of((written or ended)[0][0])
    now = modules.by_name(snapshot).get(name)
    if now != next(((key, text) for key, _, text in written), None):
        later = live_versions(modules.table(snapshot), [now[0]])[0][3] if now else None
        reason = f"commit {later} has since changed" if now else "a later commit has dropped"
        message = f"commit {commit.number} cannot be reverted: {reason} the module {name!r}"
        raise FinalConflict(ConflictError(message, commit=later))
    changes: modules.Changes = {key: None for key, _, _ in written}
    _change(txn, changes | {key: (tag, text) for key, tag, text, _ in ended}, "")


def _require(view: View, name: str) -> tuple[bytes, str]:
    if (found := modules.by_name(view.snapshot).get(name)) is None:
        raise NotFoundError(
            f"there is no module {name!r}; list the names with modules() or `snaxdb module ls`"
        )
    return found


def _hold(txn: Txn, resource: str) -> None:
    txn.add_precondition(resource, [REDEFINED], lambda: None)


def _change(txn: Txn, changes: modules.Changes, message: str) -> None:
    for namespace in modules.namespaces_of(changes):  # under a lock protocol, this waits for its importers
        _hold(txn, modules.resource(namespace))
    txn.message = txn.message or message
    txn.view.module_changes = changes
