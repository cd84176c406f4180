"""What the routes about history do. These run on worker threads."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from itertools import islice
from typing import Final

from ....errors import NotFoundError, SnapshotTooOldError, UsageError
from ....mvcc.history import entries_after, require_kept, time_of
from ....mvcc.read.locating import node_at
from ....mvcc.read.node import StoredNode
from ....mvcc.read.xdm import XNode, location
from ....mvcc.store import Store
from ....storage.locations import is_postgres
from ....txn.transaction import require_document
from ... import arguments, beginning
from ...history import undo
from ...history.blame import blame as blame_nodes
from ...history.blame import versions as versions_of
from ...history.feed import start_of
from .. import past
from ..values import Json
from . import watchdog
from .operations import Request, at_of, check_preconditions, commit_once
from .replies import Reply, answer, too_large
from .sessions import Session
from .statements import JsonCall

_FEED_ENTRIES: Final = 256  # in one reply


def log(request: Request) -> Reply:
    db, given = request.service.db, request.given
    return _bounded(
        request,
        lambda: {"entries": [*map(past.encode, db.log(given.get("limit"), document=given.get("document")))]},
    )


def follow(request: Request) -> Reply:
    """The next entries that there are. The application has done the waiting, without a thread."""
    since, known = request.given["since"], _time_given(request)

    def read(store: Store) -> Reply:
        last = store.meta().last
        start = start_of(since if known is None else min(since, last), last)
        entries = islice(entries_after(store, start), _FEED_ENTRIES)
        found = [*islice(entries, 1)]
        if known is not None:
            require_kept(store, since, known)
        with suppress(SnapshotTooOldError):  # the next request starts there, and is told
            found += entries
        feed: Json = {"entries": [*map(past.encode, found)], "last": found[-1].commit if found else since}
        if is_postgres(store.backend.location):  # where a failover may give the number to another commit
            time = time_of(store, since)
            feed["since_time"] = time and time.isoformat()
        return answer(feed)

    return request.service.db._handle.on_store(read)


def _time_given(request: Request) -> datetime | None:
    if (given := request.given.get("since_time")) is None:
        return None
    with suppress(ValueError):
        if (time := datetime.fromisoformat(given)).utcoffset() is not None:
            return time
    raise UsageError(f"`since_time` must be the time of a log entry, percent-encoded, not {given!r:.40}")


def changes(request: Request) -> Reply:
    def read() -> Json:
        db, commit = request.service.db, request.given["commit"]
        return {
            "documents": past.encode_diffs(db.changes(commit)),
            "modules": past.encode_diffs(db._module_changes(commit)),
        }

    return _bounded(request, read)


def diff(request: Request) -> Reply:
    def read() -> Json:
        db, given = request.service.db, request.given
        found = db.diff(given["document"], given["old"], given.get("new", db.last_commit))
        return {"changes": [change._asdict() for change in found]}

    return _bounded(request, read)


def versions(request: Request) -> Reply:
    name, path = arguments.document_name(request.given["document"]), request.given["path"]

    def read() -> Json:
        if (node := node_at(require_document(txn.view, name), path)) is None:
            raise NotFoundError(
                f"{name!r} has no node at {path!r:.200}; give a path as a query's reply has it"
            )
        return {"versions": [*map(past.encode, versions_of(txn, [node])[0])]}

    txn = beginning.reader(request.service.db._handle, at_of(request))
    try:
        return _bounded(request, read)
    finally:
        txn.abort()


def versions_in(request: Request, session: Session) -> Reply:
    """Give the versions of a node by its reference, since the transaction may have moved its path."""
    found, below = session.refs.handed_out(request.given["ref"]), request.given.get("below")

    def read() -> Json:
        node = _descendant(found._current(), below) if below else found._identity()
        return {"versions": [*map(past.encode, versions_of(session.tx._txn, [node])[0])]}

    return _bounded(request, read)


def _descendant(top: XNode, steps: str) -> XNode:
    """Counting siblings on the way must not add to the read set."""
    assert isinstance(top, StoredNode)
    observer, top.tree.observer = top.tree.observer, None
    try:
        node = node_at(top.root(), location(top).rstrip("/") + steps)
    finally:
        top.tree.observer = observer
    if node is None:
        raise NotFoundError(f"that ref has no node at {steps!r:.200}; give steps such as /a[1]/@b")
    return node


def blame(request: Request) -> Reply:
    txn = beginning.reader(request.service.db._handle, at_of(request))
    try:
        check_preconditions(request, txn.view)
        items = JsonCall(txn, request.given, request.service.limits.statement_time).query()
        return _bounded(request, lambda: {"nodes": [*map(past.encode_life, blame_nodes(txn, items))]})
    finally:
        txn.abort()


def revert(request: Request) -> Reply:
    number = arguments.count(request.given["commit"], "the commit")
    return commit_once(request, lambda tx: undo.revert(tx._txn, number))


def restore(request: Request) -> Reply:
    name = arguments.document_name(request.given["document"])
    with beginning.streaming(request.service.db._handle, at_of(request)) as view:
        return commit_once(request, lambda tx: undo.restore(tx._txn, name, view))


def _bounded(request: Request, read: Callable[[], Json]) -> Reply:
    """Answer within the limits on a statement's time and a result's size."""
    limits = request.service.limits
    reply = answer(watchdog.within(limits.statement_time, read))
    if len(reply.body) > limits.result_size:
        raise too_large("the result", limits.result_size, "--max-result")
    return reply
