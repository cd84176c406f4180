"""What a value is while a loop is being compiled. Each `str` here is Python source that has no effect."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from enum import Enum
from functools import cached_property
from typing import Any

from ....errors import QueryError
from ....mvcc.read.columns import Column, LazyList, Spans
from ....storage.tuples import NamedTuple
from ...values import double_of, doubles_of
from .code import Code


class IrregularError(Exception):
    """These items need the general evaluation, which decides what the answer or the error is."""


class Source:
    """A `Column` that the prologue reads. Its lists are named when they are first needed."""

    def __init__(self, code: Code, name: str) -> None:
        self.name = name
        self._code = code
        self._derived: dict[Hashable, Any] = {}

    @cached_property
    def keys(self) -> str:
        return self._code.once(f"{self.name}.keys")

    @cached_property
    def strings(self) -> str:
        return self._code.once(f"{self.name}.strings()")

    @cached_property
    def doubles(self) -> str:
        return self._code.once(self._code.call(_doubles, self.strings))

    def derived(self, signature: Hashable, read: Callable[[Column], Any]) -> str:
        """Name a function of the whole column. Equal signatures stand for equal functions."""
        if signature not in self._derived:
            self._derived[signature] = self._code.once(self._code.call(read, self.name))
        return self._derived[signature]  # type: ignore[no-any-return]

    def step(self, signature: Hashable, read: Callable[[Column], Spans]) -> tuple[Source, str, str]:
        """Name the column that a step leads to, and the starts and stops of its spans."""
        if signature not in self._derived:
            code = self._code
            column, starts, stops = (code.name("c") for _ in range(3))
            code.prologue.add(f"{column}, {starts}, {stops} = {code.call(read, self.name)}")
            self._derived[signature] = Source(code, column), starts, stops
        return self._derived[signature]  # type: ignore[no-any-return]


def _doubles(texts: Any) -> Any:
    """A text that is no number is an error only if the loop gets to it."""
    if type(texts) is list:
        try:
            return doubles_of(texts)
        except QueryError:
            pass
    return LazyList(lambda row: double_of(texts[row]))


class Row(NamedTuple):
    """One stored node. `within` has the `at` of each row that it is surely at or below."""

    source: Source
    at: str
    within: tuple[str, ...]


class Span(NamedTuple):
    """Neighbouring rows, in document order. With `one`, there is at most one."""

    source: Source
    start: str
    stop: str
    within: tuple[str, ...]
    one: bool = False


class Kind(Enum):
    UNTYPED = "a plain str that stands for an untyped value"
    STRING = "a str"
    DOUBLE = "a float"
    INTEGER = "an int"
    BOOLEAN = "a bool"
    ANY = "any atomic value"


class Atom(NamedTuple):
    """One atomic value or, if it is `optional`, maybe None. A literal has its value in `known`."""

    code: str
    kind: Kind
    optional: bool = False
    known: Any = None


class One(NamedTuple):
    """One item of any kind."""

    code: str


class Many(NamedTuple):
    """A list of items, which must not be changed."""

    code: str


Member = Row | Atom | One
"""An item of a sequence. An atom here is not optional."""

Operand = Row | Span | Atom | One | Many
