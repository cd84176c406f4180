"""One named transaction of the sandbox. Each step runs on a thread, in which it may wait for a lock."""

from __future__ import annotations

import threading
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any, Final

from ....errors import ConflictError, LimitError, UsageError
from ....mvcc.view import View
from ....query.values import FunctionItem, Item, atomize
from ....txn.locking.protocol import LockProtocol
from ...cancellation import Stoppable, Stopped
from ...database import Database
from ...display import CELL, cut
from ...remote.faults import encode_error
from ...remote.server.replies import explained
from ...remote.values import Json
from ...statements import Call, compiled
from ...transaction import Transaction
from ..excerpts import described
from .footprint import unobserved
from .scenarios import DOCUMENT

_MOST_NODES: Final = 300
_SHOWN_ITEMS: Final = 10
_KEPT_ITEMS: Final = 1000  # of a result, for `$last`


@dataclass
class Step:
    """A step that was taken. Until it ends it has neither a `result` nor an `error`."""

    number: int  # among those of all the transactions
    text: str
    result: str | None = None
    error: Json | None = None
    waited: bool = False


class Session:
    """After its transaction has ended, `begin` starts another under the same name."""

    def __init__(self, name: str, db: Database, protocol: str) -> None:
        self.name = name
        self.tx: Transaction | None = None
        self.steps: list[Step] = []
        self.loss: ConflictError | None = None
        self.rivals: list[str] | None = None  # after a deadlock, those that held the lock that it wanted
        self.answers: list[Any] = []  # the values that this transaction's queries gave
        self._db = db
        self._protocol = protocol
        self._last: list[Any] = []
        self._stoppable = Stoppable()
        self._thread: threading.Thread | None = None

    @property
    def state(self) -> str:
        """One of "new", "active", "waiting", "committed" and "aborted", once the sandbox has settled."""
        return "waiting" if self.is_busy else "new" if self.tx is None else self.tx._txn.state

    @property
    def is_busy(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    @property
    def locking(self) -> LockProtocol | None:
        control = self.tx and self.tx._txn.control
        return control if isinstance(control, LockProtocol) else None

    def start(self, number: int, text: str) -> None:
        """Start a step. One that needs a transaction begins it, if there has been none."""
        if self.is_busy:
            raise UsageError(f"{self.name} is waiting for a lock; step the one that holds it, or abort")
        if text == "begin" and self.state == "active":
            raise UsageError(f"{self.name} has begun already")
        if text != "begin" and self.state in ("committed", "aborted"):
            raise UsageError(f"{self.name} has {self.state}; begin it again")
        self.steps.append(step := Step(number, text))
        self._stoppable = Stoppable()
        self._thread = threading.Thread(target=self._take, args=(step,), daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """Stop the step that is running or waiting, if there is one."""
        self._stoppable.stop()
        if self._thread is not None:
            self._thread.join()

    def _take(self, step: Step) -> None:
        try:
            step.result = self._do(step.text)
        except Stopped:
            why = "while it waited" if step.waited else "as it ran for too long"
            step.error = encode_error(LimitError(f"it was stopped {why}"))
        except Exception as error:
            step.error = encode_error(explained(error, memory_flag=""))
            if isinstance(error, ConflictError):
                self.loss = error

    def _do(self, text: str) -> str:
        if text == "begin" or self.tx is None:
            self.tx = self._db.transaction(protocol=self._protocol, message=self.name, lock_timeout=None)
            self.loss, self.rivals, self.answers, self._last = None, None, [], []
        tx = self.tx
        if text == "begin":
            return f"horizon {tx.eb.horizon}"
        if text == "abort":
            tx.abort()
            return "aborted"
        if text == "commit":
            number = self._stoppable.run(tx.commit)
            return "nothing to commit" if number is None else f"commit {number}"
        return self._stoppable.run(lambda: self._run(tx, text))

    def _run(self, tx: Transaction, text: str) -> str:
        variables = {"last": self._last}
        call = Call(tx._txn, text, DOCUMENT, variables, None, None)
        if compiled(text, variables, None).link(tx._txn.view).updating:
            return _update(tx, call)
        items = call.query()
        with unobserved(tx._txn.view.tree(DOCUMENT)):
            self._last = _values(items[:_KEPT_ITEMS])
            shown = [described(item)["text"] for item in items[:_SHOWN_ITEMS]]
        self.answers += self._last
        return cut(", ".join(shown + ["…"] * (len(items) > _SHOWN_ITEMS)), CELL) if items else "()"


def _update(tx: Transaction, call: Call) -> str:
    view = tx._txn.view
    before = _edit_count(view)
    try:
        call.update()
    finally:  # also when it is stopped just after its edits were applied
        if is_too_large := any(islice(view.tree(DOCUMENT).nodes.rows(), _MOST_NODES, None)):
            tx.abort()
    if is_too_large:
        raise LimitError(f"the sandbox draws at most {_MOST_NODES} nodes, so the transaction was aborted")
    return "written" if _edit_count(view) > before else "nothing written"


def _edit_count(view: View) -> int:
    return sum(len(editor.steps) for editor in view.editors.values())


def _values(items: Iterable[Item]) -> list[Any]:
    """Return the atomic values of the items that have one. A node's stays untyped, as in a document."""
    return atomize([item for item in items if not isinstance(item, FunctionItem)])
