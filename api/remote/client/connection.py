"""`connect` and `Connection`: a database behind a server, with the methods of `Database`."""

from __future__ import annotations

import re
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import IO, TYPE_CHECKING, Any, Final, Self, TypeVar, overload
from urllib.parse import quote

from ....errors import DeadlockError, NotFoundError, UsageError
from ....txn.timeouts import Timeouts
from ... import arguments
from ...beginning import LOCK_TIMEOUT, At
from ...database import Path
from ...history.feed import start_of
from ...listing import Diff, Log
from ...node import Result
from ...retry import RETRIES, run_transaction
from ...statements import Namespaces, Variables
from .. import past
from ..values import Json
from . import absent, history, requests
from .copies import received
from .download import Download
from .link import Link, Message, with_fields
from .transaction import RemoteTransaction

if TYPE_CHECKING:
    from datetime import datetime

    from ....mvcc.diff import Change
    from ....mvcc.history import LogEntry
    from ....storage.xmlin.sources import Progress, Source
    from ...history.blame import Life

T = TypeVar("T")

_FRESH: Final = 60.0  # seconds for which a known commit is recent enough to search the log from
_ONE_SHOT: Final = re.compile(r"request-([0-9]{1,15})-([0-9a-f]{32})")


def connect(
    url: str, *, token: str | None = None, timeout: float | None = 90.0, retry_for: float = 2.0
) -> Connection:
    """Connect to a server that `snaxdb serve` started.

    `timeout` is how many seconds the server may stay silent. When a request gets no answer, it is sent
    again for `retry_for` seconds, and never applied twice; then it raises DisconnectedError.
    """
    if arguments.seconds(timeout, "timeout") == 0:
        raise UsageError("timeout must be above 0, or None")
    link = Link(
        arguments.text(url, "the URL"),
        arguments.text(token, "the token") if token else None,
        arguments.seconds(timeout, "timeout"),
        arguments.seconds(retry_for, "retry_for") or 0,
    )
    return Connection(link)


class Connection:
    """Threads may share one, and a forked process may go on using it."""

    def __init__(self, link: Link) -> None:
        self._link = link
        about = self._about()
        self._protocol: str = about["protocol"]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Connection {self._link.url!r}, {self._protocol}>"

    def __reduce__(self) -> Any:
        raise UsageError("a Connection cannot be sent to another process; send its URL, and connect there")

    if not TYPE_CHECKING:  # or a type checker would allow any name

        def __getattr__(self, name: str) -> Any:
            raise absent.connection_lacks(self, name)

        def __setattr__(self, name: str, value: object) -> None:
            if name == "history":  # which release 0.1 let pass, to no effect
                warnings.warn(str(absent.connection_lacks(self, name)), RuntimeWarning, stacklevel=2)
            else:
                absent.refuse_setting(self, name)
            super().__setattr__(name, value)

    def close(self) -> None:
        """Open transactions stay open on the server, for `resume`, until their lease runs out."""
        self._link.close()

    def transaction(
        self,
        *,
        protocol: str | None = None,
        readonly: bool = False,
        at: At = None,
        message: str | None = None,
        lock_timeout: float | None = LOCK_TIMEOUT,
    ) -> RemoteTransaction:
        """Begin a transaction now, by default under the server's protocol."""
        seconds = arguments.seconds(lock_timeout, "lock_timeout")
        return self._begin(seconds, "", protocol=protocol, readonly=readonly, at=at, message=message)

    def resume(self, id: str) -> RemoteTransaction:
        """Take up an open transaction. A change that an earlier client left under way is shut out."""
        return RemoteTransaction(self._link, self._link.call(Message("POST", f"{_path_of(id)}/resume")))

    def status(self, id: str) -> str:
        """ "active", "committed" or "aborted", for a transaction's id or a DisconnectedError's.

        Raises NotFoundError for an id that was never issued, and SnapshotTooOldError for one too old to know.
        """
        if request := _ONE_SHOT.fullmatch(arguments.text(id, "the id")):
            message = Message(
                "POST", f"/requests/{request[2]}/settle", None, f"Snaxdb-Since: {request[1]}\r\n"
            )
        else:
            message = Message("GET", _path_of(id))
        return str(self._link.call(message)["status"])

    def run(
        self, fn: Callable[[RemoteTransaction], T], *, retries: int = RETRIES, **transaction_options: Any
    ) -> T:
        """Call `fn(tx)` and commit; after a conflict, do it all again. Returns `fn`'s value."""
        return self._run(fn, retries, None, **transaction_options)

    def query(
        self,
        text: str,
        *,
        doc: str | None = None,
        variables: Variables = None,
        namespaces: Namespaces = None,
        at: At = None,
        timeout: float | None = None,
    ) -> Result:
        """Run one read-only statement. The nodes of its result are read-only copies."""
        fields = requests.statement(text, doc, variables, namespaces, timeout)
        if at is not None:
            fields["at"] = requests.moment(at)
        reply = self._link.call(Message("POST", "/query", fields))
        return received(fields, variables, reply, object(), self._link)

    def update(
        self,
        text: str,
        *,
        doc: str | None = None,
        variables: Variables = None,
        namespaces: Namespaces = None,
        timeout: float | None = None,
        indent: bool = False,
        message: str | None = None,
    ) -> int | None:
        """Run one updating statement, in one round trip. Returns the commit number, if it wrote."""
        fields = requests.statement(text, doc, variables, namespaces, timeout, indent=indent)
        return self._commit("POST", "/update", fields | requests.logged(message))

    def explain(
        self,
        text: str,
        *,
        doc: str | None = None,
        variables: Variables = None,
        namespaces: Namespaces = None,
        at: At = None,
    ) -> str:
        """A statement's plan, with the table that each step reads."""
        fields = requests.statement(text, doc, variables, namespaces, None)
        if at is not None:
            fields["at"] = requests.moment(at)
        return str(self._link.call(Message("POST", "/explain", fields))["plan"])

    def load(
        self,
        name: str,
        source: Source,
        *,
        replace: bool = False,
        encoding: str | None = None,
        dtd: bool = False,
        dtd_path: arguments.Folders = None,
        xinclude: bool = False,
        progress: Progress | None = None,
        message: str | None = None,
    ) -> int:
        """Store a document, as `Database.load` does. A path names a file here, and no other file is read."""
        requests.refuse_other_files(dtd=dtd, dtd_path=dtd_path, xinclude=xinclude)
        with requests.uploading(self._link, name, source, replace, encoding, progress) as (path, upload):
            path = with_fields(path, requests.logged(message))
            return self._commit("PUT", path, upload=upload) or 0

    def drop(self, name: str, *, message: str | None = None) -> int:
        """Remove a document. Returns the commit number."""
        return self._commit("DELETE", requests.document_path(name, **requests.logged(message))) or 0

    def documents(self) -> list[str]:
        """The names of the documents, sorted."""
        return list(self._link.call(Message("GET", "/documents"))["documents"])

    @overload
    def export(self, name: str, to: None = None, *, at: At = None, exact: bool = False) -> str: ...

    @overload
    def export(self, name: str, to: Path | IO[bytes], *, at: At = None, exact: bool = False) -> None: ...

    def export(
        self, name: str, to: Path | IO[bytes] | None = None, *, at: At = None, exact: bool = False
    ) -> str | None:
        """The document as a string, or streamed to a file; see `Database.export`."""
        from ...output import deliver

        download = Download(self._link, name, requests.moment(at), exact=exact)
        return deliver(download, to, lambda: download.charset)

    def put_module(self, name: str, text: str, *, message: str | None = None) -> int:
        """Store a library module, in place of any of that name. Returns the commit number."""
        fields = {"module": arguments.module_name(name), "source": arguments.text(text, "a module's text")}
        return self._commit("POST", "/modules", fields | requests.logged(message)) or 0

    def get_module(self, name: str, *, at: At = None) -> str:
        """A stored module's text."""
        return str(history.get(self._link, _module_path(name), at=requests.moment(at))["source"])

    def modules(self) -> list[str]:
        """The names of the stored modules, sorted."""
        return list(self._link.call(Message("GET", "/modules"))["modules"])

    def drop_module(self, name: str, *, message: str | None = None) -> int:
        """Remove a module. Returns the commit number."""
        return self._commit("DELETE", with_fields(_module_path(name), requests.logged(message))) or 0

    def define(self, name: str, function: Callable[..., Any]) -> None:
        """Raise UsageError: statements run in the server, which cannot call into this process."""
        raise UsageError(
            "a server runs the statements, and cannot call this process's Python functions; store an XQuery "
            "function with put_module(), or use the database through snaxdb.open()"
        )

    @property
    def last_commit(self) -> int:
        """The number of the newest commit; 0 in a new database."""
        return int(self._about()["last_commit"])

    def log(self, limit: int | None = None, *, document: str | None = None) -> list[LogEntry]:
        """The kept commits, or those that touched a `document`, oldest first; or the newest `limit`."""
        limit = None if limit is None else arguments.count(limit, "limit")
        document = None if document is None else arguments.document_name(document)
        reply = history.get(self._link, "/log", limit=limit, document=document)
        return Log(map(past.decode_entry, reply["entries"]))

    def follow(self, since: int | None = None, *, timeout: float | None = None) -> Iterator[LogEntry]:
        """The log's entries after commit `since`, or from now; see `Database.follow`."""
        return (entry for entry in self._feed(since, timeout, history.LONGEST_POLL) if entry)

    def changes(self, commit: int) -> dict[str, list[Change]]:
        """What one commit did: the diff of each document that it touched."""
        reply = history.get(self._link, "/changes", commit=arguments.count(commit, "the commit"))
        return past.decode_diffs(reply["documents"])

    def diff(self, name: str, old: int, new: int) -> list[Change]:
        """What changed in a document between two commits, in document order."""
        name = arguments.document_name(name)
        old, new = arguments.count(old, "`old`"), arguments.count(new, "`new`")
        reply = history.get(self._link, "/diff", document=name, old=old, new=new)
        return Diff(map(past.decode_change, reply["changes"]))

    def restore(self, name: str, at: int | datetime, *, message: str | None = None) -> int:
        """Bring a document back as it was, as a new commit, whose number is returned."""
        fields = {"document": arguments.document_name(name), "at": requests.moment(arguments.moment(at))}
        return self._commit("POST", "/restore", fields | requests.logged(message)) or 0

    def revert(self, commit: int, *, message: str | None = None) -> int:
        """Undo one commit as a new one, and keep later work; see `Database.revert`."""
        fields = {"commit": arguments.count(commit, "the commit")}
        return self._commit("POST", "/revert", fields | requests.logged(message)) or 0

    def _feed(
        self, since: int | None, timeout: float | None, longest: float = 2.0
    ) -> Iterator[LogEntry | None]:
        """`follow`, with a None after each wait that brought nothing."""
        seconds = arguments.seconds(timeout, "timeout")
        return history.follow(self._link, start_of(since, self.last_commit), seconds, longest)

    def _module_changes(self, commit: int) -> dict[str, list[Change]]:
        return past.decode_diffs(history.get(self._link, "/changes", commit=commit)["modules"])

    def _blame(
        self,
        text: str,
        *,
        doc: str | None,
        variables: Variables,
        namespaces: Namespaces,
        at: At,
        timeout: float | None,
    ) -> list[Life]:
        fields = requests.statement(text, doc, variables, namespaces, timeout) | {"at": requests.moment(at)}
        return list(map(past.decode_life, self._link.call(Message("POST", "/blame", fields))["nodes"]))

    def _begin(
        self,
        lock_timeout: float | None,
        headers: str,
        *,
        protocol: str | None = None,
        readonly: bool = False,
        at: At = None,
        message: str | None = None,
    ) -> RemoteTransaction:
        fields = {
            "protocol": None if protocol is None else arguments.text(protocol, "the protocol"),
            "readonly": bool(readonly) or None,
            "at": requests.moment(at),
            "message": None if message is None else arguments.text(message, "the message"),
            "lock_timeout": lock_timeout,
        }
        given = {name: value for name, value in fields.items() if value is not None}
        begin = Message("POST", "/transactions", given, f"Idempotency-Key: {requests.new_key()}\r\n{headers}")
        return RemoteTransaction(self._link, self._link.call(begin))

    def _run(
        self, fn: Callable[[RemoteTransaction], T], retries: int, timeout: float | None, /, **options: Any
    ) -> T:
        """`run`, with a `timeout` after which no further attempt begins."""
        return run_transaction(*self._attempts(timeout, **options), fn, retries)

    def _attempts(
        self, timeout: float | None, /, *, lock_timeout: float | None = LOCK_TIMEOUT, **options: Any
    ) -> tuple[Callable[[float], AbstractContextManager[RemoteTransaction]], Timeouts]:
        """What begins each attempt of a `run`, given its seconds of priority, and the limits of them all."""
        limits = arguments.seconds(lock_timeout, "lock_timeout"), arguments.seconds(timeout, "timeout")
        timeouts = Timeouts(*limits, spans=True)

        @contextmanager
        def begin(priority: float) -> Iterator[RemoteTransaction]:
            started, header = time.monotonic(), f"Snaxdb-Priority: {round(priority * 1000)}\r\n"
            try:
                with self._begin(timeouts.for_locks(), header, **options) as tx:
                    yield tx
            except DeadlockError:  # only the server knows how much of that was waiting
                timeouts.waited += time.monotonic() - started
                raise

        return begin, timeouts

    def _about(self) -> Json:
        about = self._link.call(Message("GET", ""))
        if "snaxdb" not in about:
            raise self._link.stranger(200)
        self._link.is_release_0_1 = about["snaxdb"].startswith("0.1.")
        self._known: tuple[int, float] = about["last_commit"], time.monotonic()
        return about

    def _commit(
        self,
        method: str,
        path: str,
        fields: Json | None = None,
        upload: Callable[[], Iterable[bytes]] | None = None,
    ) -> int | None:
        """A change that commits by itself. If it is sent again, the log after `since` shows if it has."""
        if time.monotonic() - self._known[1] > _FRESH:
            self._about()
        key, since = requests.new_key(), self._known[0]
        headers = f"Idempotency-Key: {key}\r\n", f"Snaxdb-Since: {since}\r\n"
        reply = self._link.call(Message(method, path, fields, *headers, upload, f"request-{since}-{key}"))
        number: int | None = reply["commit"]
        if number is not None:
            self._known = number, time.monotonic()
        requests.relay_hint(reply)
        return number


def _module_path(name: str) -> str:
    return f"/modules/{quote(arguments.module_name(name), safe='')}"


def _path_of(id: str) -> str:
    if not re.fullmatch(r"[\w-]{1,200}", arguments.text(id, "the id")):
        raise NotFoundError(f"{id!r:.60} is not a transaction's id; take it from tx.id")
    return f"/transactions/{quote(id)}"
