"""`open` and `Database`: the way in."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from datetime import datetime
from functools import partial
from typing import IO, TYPE_CHECKING, Any, Self, TypeVar, overload

from ..errors import SnapshotTooOldError, UsageError
from ..mvcc import vacuum
from ..mvcc.store import Store
from ..storage import connect
from ..txn.engine import Handle
from ..txn.protocols import is_locking, require_depth
from ..txn.timeouts import Timeouts
from ..txn.transaction import Txn, require_document
from . import arguments
from .beginning import LOCK_TIMEOUT, UNWATCHED, At, attempts, begin, reader, reading, streaming
from .listing import Log
from .memory import guarded, guarded_methods
from .node import Result
from .retry import RETRIES, run_transaction
from .statements import Call, Namespaces, Variables, compiled
from .transaction import Transaction

if TYPE_CHECKING:
    from ..mvcc.diff import Change
    from ..mvcc.history import LogEntry
    from ..storage.xmlin.sources import Source
    from .history.blame import Life

T = TypeVar("T")
Path = str | os.PathLike[str]


@guarded
def open(
    path: Path,
    *,
    protocol: str = "snax",
    durability: str = "full",
    readonly: bool = False,
    create: bool = True,
    lock_depth: int | None = None,
) -> Database:
    """Open the database in a folder or at a `postgresql://` URL, creating it if need be.

    With `durability="full"` a commit that has returned survives power loss; "none" skips syncing.
    A handle with a lock protocol is the store's only writer.
    """
    if durability not in ("full", "none"):
        raise UsageError(f'durability must be "full" or "none", not {durability!r}')
    is_locking(protocol)
    if lock_depth is not None:
        require_depth(protocol)
    handle = Handle(
        arguments.location(path, "a database"),
        protocol,
        durable=durability == "full",
        readonly=readonly,
        create=create,
        lock_depth=None if lock_depth is None else arguments.count(lock_depth, "lock_depth"),
    )
    return Database(handle)


@guarded_methods
class Database:
    """An open database. Threads may share one, and many processes, forked ones too, may open its folder."""

    def __init__(self, handle: Handle) -> None:
        self._handle = handle
        self._location = handle.engine.backend.location

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Database {self._location!r}, {self._handle.protocol}>"

    def __reduce__(self) -> Any:
        raise UsageError("a Database cannot be sent to another process; send its path, and open it there")

    def close(self) -> None:
        """Transactions that are still open can no longer commit. Closing twice does no harm."""
        self._handle.close()

    def transaction(
        self,
        *,
        protocol: str | None = None,
        readonly: bool = False,
        at: At = None,
        message: str | None = None,
        lock_timeout: float | None = LOCK_TIMEOUT,
    ) -> Transaction:
        """Begin a transaction now. With `at`, it reads that commit and is read-only."""
        timeouts = Timeouts(arguments.seconds(lock_timeout, "lock_timeout"))
        return begin(self._handle, timeouts, 0, protocol=protocol, readonly=readonly, at=at, message=message)

    def run(self, fn: Callable[[Transaction], T], *, retries: int = RETRIES, **transaction_options: Any) -> T:
        """Call `fn(tx)` and commit; after a conflict, do it all again. Returns `fn`'s value.

        After three conflicts the transaction gets priority, so a long one gets through beside short ones.
        """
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
        """Run one read-only statement. `doc` names the context document."""
        if at is None:
            try:  # vacuum seldom overtakes one statement, and says so if it does, so first spare the pin
                txn = Txn(self._handle, UNWATCHED, readonly=True, pinned=False)
                return Result(Call(txn, text, doc, variables, namespaces, timeout))
            except SnapshotTooOldError:
                pass
        txn = reader(self._handle, at)
        try:
            return Result(Call(txn, text, doc, variables, namespaces, timeout))
        finally:
            txn.abort()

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
        """Run one updating statement, again if it conflicts. Returns the commit number, if it wrote."""
        return self._commit(
            lambda tx: tx.update(text, doc=doc, variables=variables, namespaces=namespaces, indent=indent),
            timeout,
            message,
        )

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
        with reading(self._handle, at) as view:
            if doc is not None:
                require_document(view, arguments.document_name(doc))
            statement = compiled(text, variables, namespaces, self._handle.functions).link(view)
            return statement.explain(has_word_index=view.has_word_index())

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
        progress: Callable[[int, int | None], object] | None = None,
        message: str | None = None,
    ) -> int:
        """Store a document from a path, XML bytes, a binary file or an lxml tree. Returns the commit number.

        `encoding` overrides the declared one. `dtd=True` reads an external DTD and entities from the
        source's own folder, and `dtd_path` from one or more other folders too. `xinclude=True` expands
        includes from the same folders. `progress` is given the bytes read and, if known, their total.
        """
        with self.transaction(message=message) as tx:
            tx._txn.view.is_blind = replace  # a stream cannot be read twice, so a load cannot retry
            tx.load(
                name,
                source,
                replace=replace,
                encoding=encoding,
                dtd=dtd,
                dtd_path=dtd_path,
                xinclude=xinclude,
                progress=progress,
            )
            return tx.commit() or 0

    def drop(self, name: str, *, message: str | None = None) -> int:
        """Remove a document. Returns the commit number."""
        return self._commit(lambda tx: tx.drop(name), None, message) or 0

    def documents(self) -> list[str]:
        """The names of the documents, sorted."""
        with reading(self._handle, None) as view:
            return view.documents()

    @overload
    def export(self, name: str, to: None = None, *, at: At = None, exact: bool = False) -> str: ...

    @overload
    def export(self, name: str, to: Path | IO[bytes], *, at: At = None, exact: bool = False) -> None: ...

    def export(
        self, name: str, to: Path | IO[bytes] | None = None, *, at: At = None, exact: bool = False
    ) -> str | None:
        """The document as a string, or streamed as UTF-8 to a binary file or, atomically, to a path.

        With `exact` it is the source as it was loaded, in its own encoding, changed only where it was edited.
        """
        from ..mvcc.read.export import export
        from .output import deliver

        with streaming(self._handle, at) as view:
            tree = require_document(view, arguments.document_name(name)).tree
            if exact:
                from ..mvcc.read.exact import charset_of, export_exactly

                return deliver(export_exactly(tree), to, partial(charset_of, tree))
            return b"".join(export(tree)).decode() if to is None else deliver(export(tree), to)

    def checkout(
        self,
        folder: Path,
        *,
        prefix: str = "",
        encoding: str | None = None,
        dtd: bool = False,
        dtd_path: arguments.Folders = None,
        xinclude: bool = False,
    ) -> int:
        """Write the documents to a folder, or bring it up to date. Returns the commit number that it read.

        A file with an edit that is not checked in is left as it is. The folder remembers the options.
        """
        from .working_copy.checkout import checkout

        options = {"encoding": encoding, "dtd": dtd, "dtd_path": dtd_path, "xinclude": xinclude}
        return checkout(self._handle, folder, prefix, options).horizon

    def checkin(
        self,
        folder: Path,
        *,
        prefix: str = "",
        message: str | None = None,
        encoding: str | None = None,
        dtd: bool = False,
        dtd_path: arguments.Folders = None,
        xinclude: bool = False,
    ) -> int | None:
        """Commit a folder's edits and bring it up to date. Returns the commit number, if it wrote.

        They are merged node by node with the commits since their checkout. ConflictError changes nothing.
        """
        from .working_copy.checkin import checkin

        options = {"encoding": encoding, "dtd": dtd, "dtd_path": dtd_path, "xinclude": xinclude}
        return checkin(self._handle, partial(self.run, message=message), folder, prefix, options).commit

    def put_module(self, name: str, text: str, *, message: str | None = None) -> int:
        """Store a library module, in place of any of that name. Returns the commit number."""
        from .modules import put

        return self._commit(lambda tx: put(tx._txn, name, text), None, message) or 0

    def get_module(self, name: str, *, at: At = None) -> str:
        """A stored module's text."""
        from .modules import text_of

        with reading(self._handle, at) as view:
            return text_of(view, name)

    def modules(self) -> list[str]:
        """The names of the stored modules, sorted."""
        from .modules import names

        with reading(self._handle, None) as view:
            return names(view)

    def drop_module(self, name: str, *, message: str | None = None) -> int:
        """Remove a module. Returns the commit number."""
        from .modules import drop

        return self._commit(lambda tx: drop(tx._txn, name), None, message) or 0

    def define(self, name: str, function: Callable[..., Any]) -> None:
        """Make a Python callable the XQuery function `{uri}local` of this handle, in place of any earlier.

        An argument arrives as None, one value or a list. It may be called again when a transaction retries.
        """
        from .functions import define

        define(self._handle, name, function)

    @property
    def last_commit(self) -> int:
        """The number of the newest commit; 0 in a new database."""
        return self._handle.on_store(Store.meta).last

    @property
    def history(self) -> int | None:
        """How many commits stay readable. None keeps all. Setting it stores it."""
        return self._handle.on_store(Store.meta).history

    @history.setter
    def history(self, commits: int | None) -> None:
        from ..mvcc import history

        commits = None if commits is None else arguments.count(commits, "history")
        self._handle.on_store(lambda store: history.set_retention(store, commits), writes=True)

    @property
    def fulltext(self) -> bool:
        """Whether a word index is kept. Setting it stores it, and returns once the index is built."""
        return self._handle.on_store(Store.meta).words is not None

    @fulltext.setter
    def fulltext(self, is_on: bool) -> None:
        from ..mvcc.word_index import upkeep

        if not isinstance(is_on, bool):
            raise UsageError(f"fulltext must be True or False, not {is_on!r}")
        self._handle.on_store(upkeep.switch_on if is_on else upkeep.switch_off, writes=True)

    def log(self, limit: int | None = None, *, document: str | None = None) -> list[LogEntry]:
        """The kept commits, or those that touched a `document`, oldest first; or the newest `limit`."""
        from ..mvcc import history

        limit = None if limit is None else arguments.count(limit, "limit")
        document = None if document is None else arguments.document_name(document)
        return Log(self._handle.on_store(lambda store: history.entries(store, limit, document)))

    def follow(self, since: int | None = None, *, timeout: float | None = None) -> Iterator[LogEntry]:
        """The log's entries after commit `since`, or from now, as any process makes them.

        It ends after `timeout` seconds without one, or when the database is closed.
        """
        return (entry for entry in self._feed(since, timeout) if entry)

    def changes(self, commit: int) -> dict[str, list[Change]]:
        """What one commit did: the diff of each document that it touched."""
        from .history.diffs import commit_changes

        return commit_changes(self._handle, arguments.count(commit, "the commit"))

    def diff(self, name: str, old: int, new: int) -> list[Change]:
        """What changed in a document between two commits, in document order."""
        from .history.diffs import document_diff

        return document_diff(self._handle, arguments.document_name(name), old, new)

    def restore(self, name: str, at: int | datetime, *, message: str | None = None) -> int:
        """Bring a document back as it was, as a new commit, whose number is returned."""
        from .history.undo import restore

        with streaming(self._handle, arguments.moment(at)) as past, self.transaction(message=message) as tx:
            restore(tx._txn, arguments.document_name(name), past)
            return tx.commit() or 0

    def revert(self, commit: int, *, message: str | None = None) -> int:
        """Undo one commit as a new one, whose number is returned, and keep later work.

        Raises ConflictError if later work depends on it.
        """
        from .history.undo import revert

        number = arguments.count(commit, "the commit")
        return self._commit(lambda tx: revert(tx._txn, number), None, message) or 0

    def backup(self, to: Path) -> None:
        """Write a compact copy, with its history, to a new folder or a PostgreSQL URL. Writers go on."""
        connect.backup(self._handle.engine.backend, arguments.location(to, "`to`"))

    def stats(self) -> dict[str, Any]:
        """Sizes and counts; under a lock protocol also `locks`, this handle's counters."""
        handle = self._handle
        meta, (file_bytes, used_bytes) = handle.on_store(Store.meta), handle.engine.backend.sizes()
        stats = {
            "format": meta.format,
            "documents": len(self.documents()),
            "last_commit": meta.last,
            "oldest_commit": meta.floor,
            "history": meta.history,
            "file_bytes": file_bytes,
            "used_bytes": used_bytes,
        }
        if is_locking(handle.protocol) and not handle.readonly:
            return {**stats, "locks": handle.lock_manager().counters()}
        return stats

    def vacuum(self, keep: int | None = None) -> None:
        """Free now what vacuum otherwise frees bit by bit. `keep` overrides `history` once."""
        keep = None if keep is None else arguments.count(keep, "keep")
        self._handle.on_store(lambda store: vacuum.vacuum(store, keep), writes=True)

    def check(self) -> None:
        """Verify checksums, versions, tree shape and indexes. Raises CorruptionError."""
        from ..mvcc.check import check

        self._handle.on_store(check)

    def _module_changes(self, commit: int) -> dict[str, list[Change]]:
        """The lines that one commit changed in a module."""
        from .history.diffs import module_changes

        return module_changes(self._handle, commit)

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
        """The versions of all the nodes that a query finds."""
        from .history.blame import blame

        with self.transaction(readonly=True, at=at) as tx:
            return blame(tx._txn, Call(tx._txn, text, doc, variables, namespaces, timeout).query())

    def _feed(self, since: int | None, timeout: float | None) -> Iterator[LogEntry | None]:
        """`follow`, with a None after each brief wait that brought nothing."""
        from .history.feed import follow, start_of

        return follow(self._handle, start_of(since, self.last_commit), arguments.seconds(timeout, "timeout"))

    def _run(
        self, fn: Callable[[Transaction], T], retries: int, timeout: float | None, /, **options: Any
    ) -> T:
        """`run`, with a `timeout` for all its attempts together."""
        return run_transaction(*self._attempts(timeout, **options), fn, retries)

    def _attempts(
        self, timeout: float | None, /, **options: Any
    ) -> tuple[Callable[[float], Transaction], Timeouts]:
        return attempts(self._handle, timeout, **options)

    def _commit(
        self, work: Callable[[Transaction], None], timeout: float | None = None, message: str | None = None
    ) -> int | None:
        def attempt(tx: Transaction) -> int | None:
            work(tx)
            return tx.commit()

        return self._run(attempt, RETRIES, timeout, message=message)
