"""A transaction that lives on the server. This end holds little more than its id."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from copy import copy
from functools import partial
from typing import TYPE_CHECKING, Self

from ....errors import ConflictError, DisconnectedError, Error, UsageError
from ... import arguments
from ...node import Node, Result
from ...statements import Namespaces, Variables
from ..values import Json
from . import absent, requests
from .copies import received
from .link import Link, Message, Stale, with_fields

if TYPE_CHECKING:
    from ....mvcc.versions import NodeVersion
    from ....storage.xmlin.sources import Progress, Source


class RemoteTransaction:
    """Like `Transaction`. After a DisconnectedError it is still open, for this object or for `resume(id)`."""

    def __init__(self, link: Link, described: Json) -> None:
        self.id: str = described["id"]
        self._link = link
        self._epoch: int = described["epoch"]
        self._state = "active"
        self._conflict: ConflictError | None = None
        self._changes = 0  # how many it has asked for
        self._has_stray = False  # whether a change that got no reply may still be on its way

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, failure: BaseException | None, __: object) -> None:
        if failure is None and self._state == "active":
            self.commit()
        elif not (isinstance(failure, DisconnectedError) and failure.id == self.id):
            with suppress(Error):  # the lease ends it otherwise
                self.abort()

    def __repr__(self) -> str:
        return f"<RemoteTransaction on {self._link.url}, {self._state}>"

    if not TYPE_CHECKING:  # or a type checker would allow any name

        def __getattr__(self, name: str) -> object:
            raise absent.transaction_lacks(self, name)

    def query(
        self,
        text: str,
        *,
        doc: str | None = None,
        variables: Variables = None,
        namespaces: Namespaces = None,
        timeout: float | None = None,
    ) -> Result:
        """Run a read-only statement, which sees this transaction's earlier updates."""
        fields = requests.statement(text, doc, variables, namespaces, timeout, self.id)
        reply = self._call("POST", "/query", fields)
        return received(fields, variables, reply, self.id, self._link, partial(self._versions, self._changes))

    def update(
        self,
        text: str,
        *,
        doc: str | None = None,
        variables: Variables = None,
        namespaces: Namespaces = None,
        timeout: float | None = None,
        indent: bool = False,
    ) -> None:
        """Run an updating statement. A node that this transaction read can be its target, as a variable."""
        fields = requests.statement(text, doc, variables, namespaces, timeout, self.id, indent=indent)
        requests.relay_hint(self._change("POST", "/update", fields))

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
    ) -> None:
        """Store a document; see `Connection.load`."""
        requests.refuse_other_files(dtd=dtd, dtd_path=dtd_path, xinclude=xinclude)
        with requests.uploading(self._link, name, source, replace, encoding, progress) as (path, upload):
            self._change("PUT", path, upload=upload)

    def drop(self, name: str) -> None:
        self._change("DELETE", requests.document_path(name))

    def documents(self) -> list[str]:
        """The names of the documents, sorted."""
        return list(self._call("GET", "/documents")["documents"])

    def document(self, name: str) -> Node:
        """A copy of a whole document."""
        node: Node = self.query(".", doc=arguments.document_name(name)).one()
        return node

    def locks(self) -> dict[str, set[str]]:
        """Under a lock protocol, the modes held now, by node path."""
        return {path: set(modes) for path, modes in self._call("GET", "/locks")["locks"].items()}

    def validate(self) -> None:
        """Raise ConflictError if a commit now would; otherwise go on. Only the id is sent."""
        self._call("POST", "/validate")

    def commit(self) -> int | None:
        """Returns the commit number, or None if nothing was written. After a lost reply, call it again."""
        self._has_stray = False  # if that is an earlier commit, this is the same request again
        number: int | None = self._change("POST", "/commit")["commit"]
        self._state = "committed"
        return number

    def abort(self) -> None:
        """Drop all changes. It does nothing to a transaction that has ended."""
        if self._state == "active":
            self._state = self._send("POST", "/abort")["status"]

    def _versions(self, changes: int, ref: int, below: str) -> list[NodeVersion]:
        """The versions of a node that was read after some changes. Later ones may move what is below it."""
        from ..past import decode_version

        if self._state != "active":
            raise UsageError(
                "this copy was read after its transaction had written, and that has ended; find it again"
            )
        if below and changes != self._changes:
            raise UsageError("the transaction has written since it read this copy's parent; find it again")
        reply = self._call("GET", with_fields("/versions", {"ref": ref, "below": below or None}))
        return [*map(decode_version, reply["versions"])]

    def _raise_conflict(self) -> None:
        if self._conflict is not None:
            raise copy(self._conflict)

    def _change(
        self,
        method: str,
        path: str,
        fields: Json | None = None,
        upload: Callable[[], Iterable[bytes]] | None = None,
    ) -> Json:
        key = requests.new_key()
        self._changes += 1
        while True:
            self._prepare()
            headers = f"Idempotency-Key: {key}\r\nSnaxdb-Epoch: {self._epoch}\r\n"
            try:
                return self._send(method, path, fields, headers, upload)
            except Stale:
                self._has_stray = True
            except (DisconnectedError, KeyboardInterrupt):
                self._has_stray = True
                raise

    def _call(self, method: str, path: str, fields: Json | None = None) -> Json:
        self._prepare()
        return self._send(method, path, fields)

    def _prepare(self) -> None:
        """A new epoch shuts out a stray change, so what the caller reads next tells whether it was made."""
        if self._state != "active":
            reason = f" after a conflict ({self._conflict})" if self._conflict else ""
            raise UsageError(f"the transaction has {self._state}{reason}; begin another")
        if self._has_stray:
            self._epoch, self._has_stray = self._send("POST", "/resume")["epoch"], False

    def _send(
        self,
        method: str,
        path: str,
        fields: Json | None = None,
        headers: str = "",
        upload: Callable[[], Iterable[bytes]] | None = None,
    ) -> Json:
        message = Message(
            method, f"/transactions/{self.id}{path}", fields, headers, upload=upload, id=self.id
        )
        try:
            return self._link.call(message)
        except ConflictError as conflict:
            self._state, self._conflict = "aborted", copy(conflict)
            raise
