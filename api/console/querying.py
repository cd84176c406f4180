"""The Query view's operations: run a query and page through its result, show a plan, or update."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from itertools import count
from time import perf_counter
from typing import Final

from ...errors import NotFoundError, QueryError
from ...query.values import Items
from .. import arguments
from ..database import Database
from ..namespace_hints import Probe, Reading, namespace_hint, stray_hint
from ..remote.values import Json
from ..statements import Call, compiled
from ..transaction import Transaction
from .excerpts import described

_ITEMS: Final = 50  # in a page
_KEPT_RESULTS: Final = 3


class Results:
    """The latest results. They are kept, so that turning a page evaluates nothing again."""

    def __init__(self, db: Database) -> None:
        self._db = db
        self._numbers = count(1)
        self._kept: dict[int, Items] = {}
        self._mutex = threading.Lock()

    def run(self, *, text: str, doc: str | None = None, at: int | None = None) -> Json:
        """Give a query's first page. An updating statement is not run, and only reported as one."""
        started = perf_counter()
        with self._db.transaction(readonly=True, at=at) as tx, _with_own_hints():
            if (statement := compiled(text, None, None).link(tx._txn.view)).updating:
                return {"updating": True}
            items = Call(tx._txn, text, doc, None, None, None).query()
            if statement.declares_output:
                items = [statement.serialize(items)]
            seconds, commit = perf_counter() - started, tx.eb.horizon
            # A path that finds nothing may still give something, such as a count of 0.
            hint = namespace_hint(_reading(tx), text, doc, {}, _declaration) if len(items) <= 1 else None
            with self._mutex:
                self._kept[number := next(self._numbers)] = items
                self._kept.pop(number - _KEPT_RESULTS, None)
            return self.page(result=number) | {"seconds": seconds, "commit": commit, "hint": hint}

    def page(self, *, result: int, start: int = 0) -> Json:
        if (items := self._kept.get(result)) is None:
            raise NotFoundError("this result has made way for newer ones; run the query again")
        shown = [described(item) for item in items[start : start + _ITEMS]]
        return {"result": result, "items": shown, "start": start, "size": _ITEMS, "total": len(items)}


def plan(db: Database, *, text: str) -> Json:
    return {"plan": db.explain(text)}


def update(tx: Transaction, *, text: str, doc: str | None = None, message: str | None = None) -> str | None:
    """Run an updating statement, and give a hint if it has overlooked a namespace."""
    tx._txn.message = None if message is None else arguments.text(message, "the message")
    with _with_own_hints():
        stray = Call(tx._txn, text, doc, None, None, None).update()
    if stray is not None:
        return stray_hint(stray, _declaration("", stray.uri))
    return None if tx._txn.view.has_writes else namespace_hint(_reading(tx), text, doc, {}, _declaration)


@contextmanager
def _with_own_hints() -> Iterator[None]:
    """Give the remedies that the console has, in place of Python's."""
    try:
        yield
    except QueryError as error:
        if error.code == "XPDY0002":
            error.hint = 'Choose a context document, or begin the path with doc("name") or collection().'
        elif "variables=" in (error.hint or ""):
            error.hint = "Bind it with `let` or `declare variable`."
        raise


def _reading(tx: Transaction) -> Reading:
    probe = Probe(lambda text, doc: tx.query(text, doc=doc), tx.documents, tx._txn.view)
    return lambda: nullcontext(probe)


def _declaration(prefix: str, uri: str) -> str:
    literal = uri.replace("&", "&amp;").replace('"', '""')
    return f'declare {f"namespace {prefix} =" if prefix else "default element namespace"} "{literal}";'
