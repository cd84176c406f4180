"""`Transaction`: several statements that see one snapshot, and commit together or not at all."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, Self

from ..errors import UsageError
from ..mvcc.eblist import EBList
from ..txn.transaction import Txn, require_document
from . import arguments
from .memory import guarded_methods
from .node import Node, Result
from .statements import Call, Namespaces, Variables

if TYPE_CHECKING:
    from ..storage.xmlin.sources import Source


@guarded_methods
class Transaction:
    """As a context manager it commits on a clean exit, unless already ended, and aborts on an exception.

    A ConflictError from any call ends it. After a QueryError it can go on.
    """

    def __init__(self, txn: Txn) -> None:
        self._txn = txn

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if failure is None and self._txn.state == "active":
            self.commit()
        else:
            self.abort()

    def __repr__(self) -> str:
        return f"<Transaction after commit {self.eb.horizon}, {self._txn.state}>"

    def __reduce__(self) -> Any:
        raise UsageError("a Transaction cannot be copied or sent to another process; begin one there")

    @property
    def eb(self) -> EBList:
        """The EB list: the commits that this transaction sees, and its own once it has committed."""
        return self._txn.eb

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
        self._txn.require_active()
        return Result(Call(self._txn, text, doc, variables, namespaces, timeout))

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
        """Run an updating statement. One that fails leaves no part of itself behind.

        With `indent`, new elements are laid out like their siblings, and deleted ones leave no blank line.
        """
        if stray := Call(self._txn, text, doc, variables, namespaces, timeout).update(indent):
            from .namespace_hints import warn_of_stray

            warn_of_stray(stray)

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
    ) -> None:
        """Store a document; see `Database.load`."""
        from ..storage.load.shredder import shred

        if progress is not None:
            arguments.function(progress, "`progress`")
        folders = arguments.folders(dtd_path, "`dtd_path`")
        feed = partial(
            shred, source, encoding=encoding, dtd=dtd, dtd_path=folders, xinclude=xinclude, progress=progress
        )
        self._txn.load(arguments.document_name(name), feed, replace=replace)

    def drop(self, name: str) -> None:
        self._txn.drop(arguments.document_name(name))

    def documents(self) -> list[str]:
        """The names of the documents, sorted."""
        self._txn.require_active()
        return self._txn.read(self._txn.view.documents)

    def document(self, name: str) -> Node:
        """A document's document node."""
        txn, name = self._txn, arguments.document_name(name)
        txn.require_active()
        return txn.read(lambda: Node(txn, require_document(txn.view, name)))

    def locks(self) -> dict[str, set[str]]:
        """Under a lock protocol, the modes held now, by node path."""
        return self._txn.control.locks(self._txn.view)

    def validate(self) -> None:
        """Raise ConflictError if a commit now would; otherwise go on."""
        self._txn.validate()

    def commit(self) -> int | None:
        """Returns the commit number, or None if nothing was written."""
        return self._txn.commit()

    def abort(self) -> None:
        """Drop all changes. It does nothing to a transaction that has ended."""
        self._txn.abort()

    def _raise_conflict(self) -> None:
        self._txn.raise_conflict()
