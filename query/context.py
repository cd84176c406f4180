"""What a library function may ask of the statement that calls it."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol, TypeVar

from ..errors import QueryError
from ..mvcc.read.xdm import Documents, LockPruner
from ..storage.model import Name
from ..storage.tuples import NamedTuple
from .record import Record
from .values import Collation, FunctionItem, Item, Items, Map, collation
from .values.deadline import overdue
from .values.digits import EXACT
from .values.temporal import DateTimeStamp

_T = TypeVar("_T")


class StaticContext(Record):
    """What the prolog settles.

    In `namespaces`, the prefix "" holds the default element namespace. `decimal_formats` holds the declared
    properties of each format, by (URI, local name), and those of the default format under None.
    """

    namespaces: Mapping[str, str]
    collation_uri: str
    collation: Collation
    base_uri: str | None
    decimal_formats: Mapping[tuple[str, str] | None, Mapping[str, str]]


class Linker(Protocol):
    """Finds what a statement names only while it runs. One that has no use for it gets none."""

    def function(self, static: StaticContext, name: Name, arity: int) -> FunctionItem | None:
        """A function that is declared in, or imported by, the module with that static context."""

    def load(self, namespace: str, options: Map | None) -> Map:
        """The result of fn:load-xquery-module."""

    def initial_item(self) -> Items:
        """The context item of the library modules' variables."""


class Signature(NamedTuple):
    """The name of an external function, and how many arguments it takes."""

    uri: str
    local: str
    fewest: int
    most: int


Signatures = frozenset[Signature]


class Host(Protocol):
    """The program that runs a statement, and has its external functions."""

    signatures: Signatures

    def call(self, name: Name, arguments: Sequence[Items]) -> Items: ...


class Context:
    """One run of one statement, on one thread.

    The focus is `item`, which is None when absent, `position` and `size`. Only functions marked
    `reads_focus` look at it.
    """

    __slots__ = (
        *("_memory", "_pruner", "_started", "deadline", "documents"),
        *("host", "item", "linker", "position", "size", "static"),
    )

    def __init__(
        self,
        static: StaticContext,
        documents: Documents,
        timeout: float | None,
        host: Host | None = None,
        pruner: LockPruner | None = None,
    ) -> None:
        self.static = static
        self.documents = documents
        self.deadline = None if timeout is None else time.monotonic() + timeout
        self.host = host
        self.linker: Linker | None = None
        self.item: Item | None = None
        self.position = 1
        self.size = 1
        self._started = time.time_ns()
        self._memory: dict[object, Any] = {}
        self._pruner = pruner

    def with_focus(self, item: Item | None, position: int = 1, size: int = 1) -> Context:
        """A copy that keeps this focus, as a function item such as `name#0` must."""
        other = Context.__new__(Context)  # `copy.copy` would take several times as long as most functions
        other.static, other.documents, other.linker = self.static, self.documents, self.linker
        other.deadline, other._started, other.host = self.deadline, self._started, self.host
        other._memory, other._pruner = self._memory, self._pruner
        other.item, other.position, other.size = item, position, size
        return other

    def focus(self) -> Item:
        """The context item."""
        if self.item is None:
            raise QueryError("XPDY0002", "there is no context item", hint="Name a document to query.")
        return self.item

    def collation(self, uri: str | None) -> Collation:
        """The collation that an argument names, or the default if there is no such argument."""
        return self.static.collation if uri is None else collation(uri, self.static.base_uri)

    def remembered(self, key: object, compute: Callable[[], _T]) -> _T:
        """What a function works out once in a statement. The nodes that it reads stay locked."""
        if key not in self._memory:
            mark = 0 if self._pruner is None else self._pruner.mark()
            self._memory[key] = compute()
            if self._pruner is not None:
                self._pruner.keep(mark)
        return self._memory[key]  # type: ignore[no-any-return]

    def now(self) -> DateTimeStamp:
        """When the statement began, in UTC."""
        return DateTimeStamp(1970, zone=0).plus_seconds(EXACT.scaleb(self._started // 1000, -6))

    def check_deadline(self) -> None:
        if self.deadline is not None and time.monotonic() > self.deadline:
            raise overdue()
