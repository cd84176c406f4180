"""A statement with its flags, run the same way by `query`, `update` and the shell."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from types import MappingProxyType
from typing import Final, TypeVar

from ...errors import Error, NotFoundError, QueryError, QueryWarning
from ...query.statement import Statement
from ...query.syntax.parser import parse
from ...storage.tuples import NamedTuple
from .. import database
from ..beginning import At
from ..namespace_hints import Probe, Reading, StrayWarning, namespace_hint, prefix_hint, stray_hint
from ..node import Result
from ..retry import RETRIES
from ..statements import compiled
from ..transaction import Transaction
from . import terminal
from .items import print_json, print_result
from .locations import AnyDatabase, AnyTransaction, reach

_T = TypeVar("_T")
_UNBOUND: Final[Mapping[str, str]] = MappingProxyType({})


def inline_statement(text: str) -> str:
    """A statement that was given as an argument."""
    if os.path.splitext(text)[1].lower().startswith(".xq") and os.path.isfile(text):
        terminal.note(f"Hint: {text} is taken as the statement itself; to run that file, put -f before it.")
    return text


def run_query(
    location: str,
    text: str,
    doc: str | None = None,
    variables: Mapping[str, str] = _UNBOUND,
    namespaces: Mapping[str, str] = _UNBOUND,
    timeout: float | None = None,
    at: At = None,
    *,
    explain: bool = False,
    as_json: bool = False,
) -> None:
    """The work of the command `query`, whose flags have these defaults."""
    with _opened(location) as db, db.transaction(readonly=True, at=at) as tx:
        request = CliRequest(db, text, context_document(tx, doc), variables, namespaces, timeout, at)
        if explain:
            request.explain()
            return
        result = request.query(tx)
        if as_json:
            print_json(list(result))
        else:
            print_result(result, request.output_options)


@contextmanager
def _opened(location: str) -> Iterator[AnyDatabase]:
    """Open DB or, if it is a file or a pipe, load it into a store that goes when the query is done."""
    if os.path.isdir(location) or not os.path.exists(location):
        with reach(location) as db:
            yield db
        return
    from tempfile import TemporaryDirectory

    from .loading import default_name

    with TemporaryDirectory(prefix="snaxdb-") as folder, database.open(folder, durability="none") as db:
        try:
            db.load(default_name(os.path.basename(location)), location)
        except Error as error:
            error.add_note(f"This was while reading {location}. For its DTD or encoding, use `snaxdb load`.")
            raise
        yield db


def context_document(source: AnyDatabase | AnyTransaction, doc: str | None) -> str | None:
    """The document that was named, or else the only one."""
    if doc is None and len(names := source.documents()) == 1:
        return names[0]
    return doc


class CliRequest(NamedTuple):
    db: AnyDatabase
    text: str
    doc: str | None
    variables: Mapping[str, str]
    namespaces: Mapping[str, str]
    timeout: float | None
    at: At = None
    binder: str = "--ns"  # what the user types to bind a prefix

    def explain(self) -> None:
        with self._explaining_errors():
            self.db.query("()", doc=self.doc, at=self.at)  # a plan is the same for any document that exists
            plan = self.db.explain(
                self.text, variables=self.variables, namespaces=self.namespaces, at=self.at
            )
        print(plan.rstrip("\n"))

    def is_updating(self) -> bool:
        """False too if only the modules that it imports can tell. Then a query of it raises `ONLY_READS`."""
        with self._explaining_errors():
            statement = compiled(self.text, None, self.namespaces)
        return isinstance(statement, Statement) and statement.updating

    def output_options(self) -> Mapping[str, str]:
        return parse(self.text, self.namespaces).output

    def run(self, method: Callable[..., _T]) -> _T:
        """Give the statement to a transaction's `query` or `update`."""
        with self._explaining_errors():
            return method(
                self.text,
                doc=self.doc,
                variables=self.variables,
                namespaces=self.namespaces,
                timeout=self.timeout,
            )

    def query(self, tx: AnyTransaction) -> Result:
        result = self.run(tx.query)
        # A path that finds nothing may still give something: a count of 0, or an empty constructed element.
        if len(result) <= 1 or not any(result):
            self.warn_of_namespace()
        return result

    def commit(
        self, writer: AnyDatabase, protocol: str | None, message: str | None, *, indent: bool = False
    ) -> None:
        """Run an update as a transaction of its own, again if it conflicts, and say what came of it."""

        def attempt(tx: AnyTransaction) -> int | None:
            self.run(partial(tx.update, indent=indent))
            return tx.commit()

        if (
            number := writer._run(attempt, RETRIES, self.timeout, protocol=protocol, message=message)
        ) is None:
            terminal.note("Nothing changed.")
            self.warn_of_namespace()
        else:
            print(f"Updated in commit {number}.")

    def warn_of_namespace(self) -> None:
        if hint := self._hint():
            terminal.note(hint)

    def _hint(self) -> str | None:
        return namespace_hint(self._reading(self.at), self.text, self.doc, self.namespaces, self._binding)

    def _reading(self, at: At) -> Reading:
        @contextmanager
        def reading() -> Iterator[Probe]:
            with self.db.transaction(readonly=True, at=at) as tx:
                view = tx._txn.view if isinstance(tx, Transaction) else None
                yield Probe(lambda text, doc: tx.query(text, doc=doc), tx.documents, view)

        return reading

    def _binding(self, prefix: str, uri: str) -> str:
        import shlex

        return f"{self.binder} {prefix}={shlex.quote(uri)}"

    @contextmanager
    def _explaining_errors(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="always", category=QueryWarning):
                warnings.showwarning = self._note_warning
                yield
        except QueryError as error:
            if error.code == "XPDY0002" and self.doc is None:
                error.add_note(f"Documents: {terminal.some(self.db.documents()) or 'none yet'}.")
            elif hint := self._prefix_hint(error) or self._hint():
                error.add_note(hint)
            raise
        except NotFoundError as error:
            if hint := self._document_hint():
                error.add_note(hint)
            raise

    def _note_warning(self, message: Warning | str, *_: object, **__: object) -> None:
        if isinstance(message, StrayWarning):
            terminal.note(stray_hint(message.stray, self._binding("", message.stray.uri)))
        else:
            terminal.note(f"Warning: {message}")

    def _document_hint(self) -> str | None:
        from difflib import get_close_matches

        with suppress(Error), self.db.transaction(readonly=True, at=self.at) as tx:
            if self.doc is not None and self.doc not in (names := tx.documents()):
                if any(name.startswith(f"{self.doc.rstrip('/')}/") for name in names):
                    return f'That is a folder: start the path with collection("{self.doc}").'
                for name in get_close_matches(self.doc, names, 1, 0.5):
                    return f"Did you mean {name!r}?"
        return None

    def _prefix_hint(self, error: QueryError) -> str | None:
        prefix = re.search(r"`([\w.-]+)`", error.message) if error.code == "XPST0081" else None
        return prefix and prefix_hint(self._reading(self.at), prefix[1], self.doc, self._binding)
