"""Python functions as XQuery functions: what a handle has defined, and the crossing of each call."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Final

from ..errors import CorruptionError, LimitError, QueryError, SnapshotTooOldError, StorageError, UsageError
from ..mvcc.read.xdm import XNode
from ..query.context import Signature
from ..query.syntax.names import RESERVED_URIS
from ..query.values import Items, check_length, from_python, to_python
from ..query.values.deadline import DEADLINE, check
from ..query.values.lexical import NOT_XML, is_ncname
from ..storage.interrupts import mutex
from ..storage.model import Name
from ..txn.engine import Handle
from . import arguments
from .node import Node
from .reference import Reference
from .statements import Call, replace_within

_MOST_ARGUMENTS: Final = 1 << 16  # of a function that takes any number
_NOT_ASYNC: Final = "the function cannot be async, since a statement waits for its value"
_ENDING: Final = (SnapshotTooOldError, StorageError, CorruptionError, LimitError, MemoryError)
"""What goes wrong below a function, as it reads. No `try` may catch that, here as in any other read."""

_defining: Final = mutex()


class Functions:
    """A handle's functions at one moment. A statement keeps those that it began with."""

    def __init__(self, defined: dict[tuple[str, str], tuple[Signature, Callable[..., Any]]]) -> None:
        self.defined = defined
        self.signatures = frozenset(signature for signature, _ in defined.values())

    def host(self, call: Call) -> _Host:
        return _Host(self, call)


def define(handle: Handle, name: str, function: Callable[..., Any]) -> None:
    key = _expanded(arguments.text(name, "a function's name"))
    arguments.function(function, "`function`")
    if inspect.iscoroutinefunction(function) or inspect.isasyncgenfunction(function):
        raise UsageError(_NOT_ASYNC)
    entry = Signature(*key, *_arities(function)), function
    with _defining:
        handle.functions = Functions((handle.functions.defined if handle.functions else {}) | {key: entry})


def _expanded(name: str) -> tuple[str, str]:
    found = re.fullmatch(r"Q?\{([^{}]+)\}(.*)", name)
    if found is None or not is_ncname(found[2]):
        raise UsageError(f"a function's name is {{uri}}local, such as '{{urn:app}}price', not {name!r}")
    if found[1] in RESERVED_URIS:
        raise UsageError(f"the namespace {found[1]} is XQuery's own; put the function in one of yours")
    return found[1], found[2]


def _arities(function: Callable[..., Any]) -> tuple[int, int]:
    """The fewest and the most arguments that it takes by position."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # some that are written in C do not say
        return 0, _MOST_ARGUMENTS
    for each in parameters:
        if each.kind == each.KEYWORD_ONLY and each.default is each.empty:
            raise UsageError(f"XQuery passes arguments by position, so `{each.name}` needs a default")
    positional = [each for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD]
    takes_any = any(each.kind == each.VAR_POSITIONAL for each in parameters)
    required = sum(each.default is each.empty for each in positional)
    return required, _MOST_ARGUMENTS if takes_any else len(positional)


class _Host:
    """The `Host` of one statement."""

    def __init__(self, functions: Functions, call: Call) -> None:
        self.signatures = functions.signatures
        self._defined = functions.defined
        self._call = call

    def call(self, name: Name, arguments: Sequence[Items]) -> Items:
        function, code = self._defined[name[:2]][1], "XPTY0004"
        doing = "cannot be given its arguments:"
        try:
            values = [self._argument(items) for items in arguments]
            code, doing = "FOER0000", "raised"
            result = self._call.txn.call_out(lambda: _finished(function(*values)))
            code, doing = "XPTY0004", "gave a wrong result:"
            return from_python(replace_within(result, Reference, self._call.unwrap))
        except _ENDING:
            raise
        except QueryError as cause:
            error = QueryError(cause.code, cause.message, hint=cause.hint)
            vars(error).update(_cause=cause, _qname=vars(cause).get("_qname"))
        except Exception as cause:
            told = f"{type(cause).__name__}: {cause}" if doing == "raised" else str(cause)
            error = QueryError(code, f"{_shown(name)}() {doing} {_printable(told)}")
            vars(error).update(_cause=cause)  # which becomes its `__cause__` as it leaves the statement
        raise error

    def _argument(self, items: Items) -> Any:
        """None for no item, the item if there is one, and else a list."""
        values = [replace_within(to_python(item), XNode, self._node) for item in items]
        return values if len(values) > 1 else values[0] if values else None

    def _node(self, node: XNode) -> Node:
        return Node(self._call.owner(node), node)


def _finished(result: Any) -> Any:
    """Run an iterator to its end, since that is still the function's own code."""
    if inspect.iscoroutine(result):
        result.close()
        raise UsageError(_NOT_ASYNC)
    if not isinstance(result, Iterator):
        return result
    items, deadline = [], DEADLINE.get()
    for item in result:
        items.append(item)
        check_length(len(items))
        check(deadline)
    return items


def _shown(name: Name) -> str:
    return str(name) if name.prefix else f"Q{{{name.uri}}}{name.local}"


def _printable(text: str) -> str:
    """A `catch` may put it in a document, which cannot hold every character."""
    return re.sub(NOT_XML, "\ufffd", text.removesuffix(": "))
