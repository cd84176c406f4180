"""A statement with its flags, run the same way by `query`, `update` and the shell."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

from ...errors import QueryError
from ..database import At
from ..node import Result
from . import terminal
from .namespace_trap import namespace_hint
from .options import AnyDatabase, AnyTransaction


def context_document(source: AnyDatabase | AnyTransaction, doc: str | None) -> str | None:
    """The document that was named, or else the only one."""
    if doc is None and len(names := source.documents()) == 1:
        return names[0]
    return doc


class Request(NamedTuple):
    db: AnyDatabase
    text: str
    doc: str | None
    variables: Mapping[str, str]
    namespaces: Mapping[str, str]
    timeout: float | None
    at: At = None
    binder: str = "--ns"  # what the user types to bind a prefix

    def explain(self) -> None:
        plan = self.db.explain(self.text, doc=self.doc, variables=self.variables, namespaces=self.namespaces)
        print(plan.rstrip("\n"))

    def query(self, tx: AnyTransaction) -> Result:
        with self._explaining_errors():
            result = tx.query(
                self.text,
                doc=self.doc,
                variables=self.variables,
                namespaces=self.namespaces,
                timeout=self.timeout,
            )
        # A path that finds nothing may still give something: a count of 0, or an empty constructed element.
        if len(result) <= 1 or not any(result):
            self.warn_of_namespace()
        return result

    def update(self, tx: AnyTransaction) -> None:
        with self._explaining_errors():
            tx.update(
                self.text,
                doc=self.doc,
                variables=self.variables,
                namespaces=self.namespaces,
                timeout=self.timeout,
            )

    def commit(self, writer: AnyDatabase, protocol: str | None, message: str | None) -> None:
        """Run an update as a transaction of its own, again if it conflicts, and say what came of it."""

        def attempt(tx: AnyTransaction) -> int | None:
            self.update(tx)
            return tx.commit()

        if (number := writer.run(attempt, protocol=protocol, message=message)) is None:
            terminal.note("Nothing changed.")
            self.warn_of_namespace()
        else:
            print(f"Updated in commit {number}.")

    def warn_of_namespace(self) -> None:
        if hint := self._hint():
            terminal.note(hint)

    def _hint(self) -> str | None:
        return namespace_hint(self.db, self.text, self.doc, self.namespaces, self.at, self.binder)

    @contextmanager
    def _explaining_errors(self) -> Iterator[None]:
        try:
            yield
        except QueryError as error:
            if error.code == "XPDY0002" and self.doc is None:
                error.add_note(f"Documents: {terminal.some(self.db.documents()) or 'none yet'}.")
            elif hint := self._hint():
                error.add_note(hint)
            raise
