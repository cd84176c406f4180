"""What each route does, in terms of `Database` and `Transaction`. These run on worker threads."""

from __future__ import annotations

import time
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import asdict, dataclass
from datetime import datetime
from functools import partial
from typing import IO, Final, NamedTuple

from .... import __version__
from ....errors import LimitError, UsageError
from ....mvcc.read.exact import charset_of, export_exactly
from ....mvcc.read.export import export as export_plainly
from ....mvcc.view import View
from ....storage.load.shredder import shred
from ....storage.spelling.habits import extension_of
from ....storage.xmlin.sources import BLOCK
from ....txn.protocols import is_locking
from ....txn.timeouts import Timeouts
from ....txn.transaction import require_document
from ... import arguments, beginning
from ...beginning import At
from ...database import Database
from ...transaction import Transaction
from ..values import Json
from . import watchdog
from .etags import ETags
from .idempotency import TokenIndex
from .oneshots import OneShots
from .preconditions import Preconditions
from .replies import Reply, answer, too_large
from .sessions import Session, Sessions
from .settings import Limits
from .statements import JsonCall
from .transaction_ids import TransactionIds

_DONE: Final = answer({})
_EXPORT_CHUNK: Final = 1 << 18
_LONGEST_EXTENSION: Final = 255


class Service:
    """A database, with all that the server keeps for it."""

    def __init__(self, db: Database, limits: Limits) -> None:
        self.db = db
        self.limits = limits
        self.protocol = db._handle.protocol
        store = db._handle.engine.store
        self.folder = store.backend.scratch
        ids = TransactionIds(store.backend.admit_server())  # first, so that no other server writes tokens
        tokens = TokenIndex(db._handle)
        self.sessions = Sessions(ids, tokens, limits)
        self.oneshots = OneShots(db, tokens)
        self.etags = ETags(store, ids.digest)


@dataclass(slots=True)
class Request:
    """One request, as an operation sees it.

    `given` has the fields of the path, query string and JSON body. `fingerprint` digests them all.
    """

    service: Service
    may_write: bool
    given: Json
    key: str | None
    since: int | None
    epoch: int | None
    fingerprint: str
    upload: IO[bytes] | None = None
    preconditions: Preconditions | None = None
    priority: int | None = None  # in milliseconds; it marks an attempt of the client's `run`


class Export(NamedTuple):
    commit: int  # the one that is read
    tag: bytes
    charset: str
    is_modified: bool  # false if If-None-Match has the tag
    chunks: Generator[bytes, None, None]  # closing it frees its pin


def about(request: Request) -> Reply:
    service = request.service
    return answer(
        {
            "snaxdb": __version__,
            "protocol": service.protocol,
            "readonly": not request.may_write,
            "last_commit": service.db.last_commit,
            "transactions": len(service.sessions.open),
            "limits": asdict(service.limits),
        }
    )


def query(request: Request) -> Reply:
    limits, txn = request.service.limits, beginning.reader(request.service.db._handle, at_of(request))
    try:
        check_preconditions(request, txn.view)
        return _dated(JsonCall(txn, request.given, limits.statement_time).reply(limits), txn.view)
    finally:
        txn.abort()


def explain(request: Request) -> Reply:
    service = request.service
    if request.preconditions is not None:
        with beginning.reading(service.db._handle, at_of(request)) as view:
            check_preconditions(request, view)
    given: Json = request.given | {"at": at_of(request)}
    plan = watchdog.within(service.limits.statement_time, lambda: service.db.explain(**given))
    return answer({"plan": plan})


def documents(request: Request) -> Reply:
    return answer({"documents": request.service.db.documents()})


def export(request: Request, *, has_body: bool) -> Export:
    """A document's tag and bytes, from one snapshot. The nodes are read only if they are to be sent."""
    name, preconditions = arguments.document_name(request.given["name"]), request.preconditions
    horizon, tag, charset, is_modified = 0, b"", "utf-8", True

    def chunks() -> Generator[bytes, None, None]:
        nonlocal horizon, tag, charset, is_modified
        with beginning.streaming(request.service.db._handle, at_of(request)) as view:
            tree, horizon = require_document(view, name).tree, view.snapshot.horizon
            current = request.service.etags.current(view, name)
            assert current is not None
            tag, is_modified = current, preconditions is None or preconditions.is_modified(current, name)
            if is_exact := request.given.get("exact", False):
                charset = charset_of(tree)
            if has_body and is_modified:
                pieces = export_exactly(tree) if is_exact else export_plainly(tree)
                blocks = _in_blocks(pieces, request.given.get("offset", 0))
                first = next(blocks)
                yield b""
                yield first
                yield from blocks

    # So an error comes before the reply begins, also for a client that goes on where that error cut it off.
    next(started := chunks(), None)
    return Export(horizon, tag, charset, is_modified, started)


def update(request: Request) -> Reply:
    deadline = time.monotonic() + request.service.limits.statement_time  # for all its attempts together

    def change(tx: Transaction) -> Json | None:
        if (left := deadline - time.monotonic()) <= 0:
            raise LimitError(
                "the statement ran past the server's timeout (--statement-time), with its retries"
            )
        _hold(request, tx, "doc")
        return _update(request, JsonCall(tx._txn, request.given, left))

    return commit_once(request, change)


def load(request: Request) -> Reply:
    def change(tx: Transaction) -> None:
        tx._txn.view.is_blind = request.given.get("replace", False)  # as in `Database.load`
        _load(request, tx)

    return commit_once(request, change)


def drop(request: Request) -> Reply:
    return commit_once(request, lambda tx: _drop(request, tx))


def settle(request: Request) -> Reply:
    return answer({"status": request.service.oneshots.settle(request.given["key"], request.since)})


def begin(request: Request) -> Reply:
    service, options = request.service, _options(request)
    options |= {
        "readonly": request.given.get("readonly", False) or not request.may_write,
        "at": at_of(request),
    }
    if not request.may_write and options["protocol"] == service.protocol and is_locking(service.protocol):
        options["protocol"] = None  # a snapshot, since its locks would hold up those who may write
    timeouts, priority = (
        _timeouts(request, spans=request.priority is not None),
        (request.priority or 0) / 1000,
    )
    session = service.sessions.begin(
        lambda: beginning.begin(service.db._handle, timeouts, priority, **options),
        request.may_write,
        request.key,
    )
    return _described(request, session)


def resume(request: Request, session: Session) -> Reply:
    session.epoch += 1
    return _described(request, session)


def query_in(request: Request, session: Session) -> Reply:
    reply = _statement_in(request, session).reply(request.service.limits)
    check_preconditions(
        request, session.tx._txn.view
    )  # afterwards, as a lock protocol moves the view for each statement
    return _dated(reply, session.tx._txn.view)


def documents_in(request: Request, session: Session) -> Reply:
    return answer({"documents": session.tx.documents()})


def update_in(request: Request, session: Session) -> Reply:
    def change() -> Json | None:
        _hold(request, session.tx, "doc")
        return _update(request, _statement_in(request, session))

    return _change_once(request, session, change)


def load_in(request: Request, session: Session) -> Reply:
    return _change_once(request, session, lambda: _load(request, session.tx))


def drop_in(request: Request, session: Session) -> Reply:
    return _change_once(request, session, lambda: _drop(request, session.tx))


def locks(request: Request, session: Session) -> Reply:
    return answer({"locks": {path: sorted(modes) for path, modes in session.tx.locks().items()}})


def validate(request: Request, session: Session) -> Reply:
    session.tx.validate()
    return standing("active")


def commit(request: Request, session: Session) -> Reply:
    session.require_epoch(request.epoch)
    return standing("committed", request.service.sessions.commit(session))


def abort(request: Request, session: Session) -> Reply:
    session.tx.abort()
    return standing("aborted")


def standing(status: str, commit: int | None = None) -> Reply:
    return answer({"status": status, "commit": commit})


def _dated(reply: Reply, view: View) -> Reply:
    """Name the commit in which a result's paths hold, unless the transaction's own writes may move them."""
    return (
        reply if view.has_writes else reply._replace(headers=((b"snaxdb-at", b"%d" % view.snapshot.horizon),))
    )


def _in_blocks(pieces: Iterable[bytes], unwanted: int) -> Iterator[bytes]:
    """At least one block, without the first `unwanted` bytes."""
    held = bytearray()
    for data in pieces:
        held += data[unwanted:]
        unwanted = max(0, unwanted - len(data))
        if len(held) >= _EXPORT_CHUNK:
            yield bytes(held)
            held.clear()
    yield bytes(held)


def at_of(request: Request) -> At:
    at = request.given.get("at")
    if not isinstance(at, str):
        return at
    try:
        moment = datetime.fromisoformat(at)
        return moment if moment.utcoffset() is not None else moment.astimezone()
    except (ValueError, OverflowError, OSError):
        raise UsageError(f"`at` must be a commit number or an ISO 8601 time, not {at!r:.40}") from None


def _options(request: Request) -> Json:
    return {"protocol": request.given.get("protocol"), "message": request.given.get("message")}


def _timeouts(request: Request, *, spans: bool) -> Timeouts:
    """A transaction's limits on waiting. None may wait for longer than a statement may take."""
    given, longest = request.given, request.service.limits.statement_time
    wait = arguments.seconds(given.get("lock_timeout", longest), "lock_timeout") or 0
    return Timeouts(min(wait, longest), arguments.seconds(given.get("timeout"), "timeout"), spans=spans)


def _described(request: Request, session: Session) -> Reply:
    return answer(
        {
            "id": session.ticket.id,
            "status": "active",
            "horizon": session.tx.eb.horizon,
            "epoch": session.epoch,
            "lease": request.service.limits.lease,
        }
    )


def _statement_in(request: Request, session: Session) -> JsonCall:
    return JsonCall(session.tx._txn, request.given, request.service.limits.statement_time, session.refs)


def commit_once(request: Request, change: Callable[[Transaction], Json | None]) -> Reply:
    return request.service.oneshots.apply(
        request.key,
        request.fingerprint,
        request.since,
        _timeouts(request, spans=True),
        _options(request),
        change,
    )


def _change_once(request: Request, session: Session, change: Callable[[], Json | None]) -> Reply:
    def work() -> Reply:
        return answer(more) if (more := change()) else _DONE

    return session.change(request.key, request.fingerprint, request.epoch, work)


def check_preconditions(request: Request, view: View) -> None:
    """Test the preconditions of a statement that only reads."""
    if request.preconditions is not None:
        request.service.etags.test(view, arguments.document_name(request.given["doc"]), request.preconditions)


def _hold(request: Request, tx: Transaction, field: str, *, may_create: bool = False) -> None:
    """Test the preconditions of a change on the document that a field names. Each attempt must do so."""
    if request.preconditions is not None:
        name = arguments.document_name(request.given[field])
        request.service.etags.hold(tx._txn, name, request.preconditions, may_create=may_create)


def _update(request: Request, call: JsonCall) -> Json | None:
    stray = call.update(request.given.get("indent", False))
    return None if stray is None else {"stray": stray._asdict()}


def _drop(request: Request, tx: Transaction) -> None:
    _hold(request, tx, "name")
    tx.drop(request.given["name"])


def _load(request: Request, tx: Transaction) -> None:
    """The source is a file without a name and `dtd` is off, so nothing in it can make us read another."""
    given, most, blocks = request.given, request.service.limits.load_size, 0

    def watch_size(*_: object) -> None:
        nonlocal blocks
        blocks += 1  # it is called for each block after gzip is undone, and once more at the end
        if (blocks - 2) * BLOCK > most:
            raise too_large("the unzipped document", most, "--max-load")

    _hold(request, tx, "name", may_create=True)
    assert request.upload is not None
    request.upload.seek(0)
    encoding, extension = given.get("encoding"), given.get("extension", "")
    if extension and (extension != extension_of(f"a.b{extension}") or len(extension) > _LONGEST_EXTENSION):
        raise UsageError(f"`extension` must be the end of a file's name, such as '.tei', not {extension!r}")
    feed = partial(
        shred, request.upload, encoding=encoding, dtd=False, progress=watch_size, extension=extension
    )
    tx._txn.load(arguments.document_name(given["name"]), feed, replace=given.get("replace", False))
