"""Running a statement in a transaction: Python's values in, and XQuery's items out."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any, Final

from ..errors import LimitError, UsageError
from ..mvcc.read.node import StoredNode, report_returned
from ..mvcc.read.xdm import XNode
from ..mvcc.write.edits import Edit, Stray
from ..query.context import Signatures
from ..query.statement import Statement, Unlinked, prepare
from ..query.values import Array, Items, Map, from_python
from ..query.values.foreign import native
from ..txn.timeouts import seconds_until
from ..txn.transaction import Txn, require_document
from . import arguments
from .reference import Reference

Variables = Mapping[str, Any] | None
Namespaces = Mapping[str, str] | None

ONLY_READS: Final = "the statement makes changes, and query() only reads; run it with update()"

_PLAIN: Final = frozenset({str, int, float, Decimal})  # values that hold no node
_SCALARS: Final = (str, int, float, Decimal, bytes, bytearray, memoryview)
_BUILT_IN: Final = (*_SCALARS, list, tuple, dict)
_NO_FUNCTIONS: Final[Signatures] = frozenset()


def compiled(
    text: str, variables: Variables, namespaces: Namespaces, functions: Any = None
) -> Statement | Unlinked:
    """Check a statement's arguments, and return it compiled.

    `functions` are a handle's, if it has defined any.
    """
    bound = None if namespaces is None else arguments.namespaces(namespaces)
    names = () if variables is None else arguments.variables(variables)
    externals = _NO_FUNCTIONS if functions is None else functions.signatures
    return prepare(arguments.text(text, "a statement"), bound, names, externals)


class Call:
    """A statement with its arguments. `context` is a document's name, a node, or None."""

    _statement: Statement  # linked for each evaluation, since a lock protocol moves the view to newer modules

    def __init__(
        self,
        txn: Txn,
        text: str,
        context: str | Reference | None,
        variables: Variables,
        namespaces: Namespaces,
        timeout: float | None,
    ) -> None:
        self._functions = txn.handle.functions
        self._prepared = compiled(text, variables, namespaces, self._functions)
        self._source = text, namespaces
        self.txn = txn
        if isinstance(context, Reference):
            if context._txn is not txn:
                raise UsageError(
                    "`doc` must be a document's name; to start from a node, use node.query(text)"
                )
        elif context is not None:
            arguments.document_name(context)
        self._context = context
        self._indent = False
        self._variables = variables or {}
        self._deadline = txn.timeouts.deadline
        if timeout is not None:
            self._deadline = txn.timeouts.deadline_for(arguments.seconds(timeout, "timeout"))
        self._waits_until = self._deadline
        self._owners = {txn.view.number: txn}  # a node in a variable stays with the transaction that read it

    def query(self) -> Items:
        return self.txn.read(self._items, self._waits_until)

    def update(self, indent: bool = False) -> Stray | None:
        """Run it as an update, and return a new element that deserves a hint about its namespace."""
        self._indent = indent
        self.txn.write(self._edits, self._waits_until)
        if not (view := self.txn.view).strays:
            return None
        from .namespace_hints import unintended

        strays, view.strays, (text, _, namespaces) = view.strays, [], self.source()
        return unintended(strays, text, namespaces)

    def serialize(self, items: Items) -> str:
        return self._statement.serialize(items)

    def source(self) -> tuple[str, str | None, Mapping[str, str]]:
        """The statement's text, the name of the document that it starts from, and its namespaces."""
        (text, namespaces), context = self._source, self._context
        if not isinstance(context, str):
            context = document_among([context, *self._variables.values()])
        return text, context, arguments.namespaces(namespaces or {})

    def nodes_may_change(self) -> bool:
        """Whether a later call can outdate the nodes that this one gave."""
        txn = self.txn
        return len(self._owners) > 1 or not txn.readonly or txn.control.takes_locks

    def owner(self, node: XNode) -> Txn:
        return self._owners[node.tree.view] if isinstance(node, StoredNode) else self.txn

    def _items(self) -> Items:
        items = self._run(may_update=False)[0]
        if self.txn.view.observer is not None:
            sorts = set(map(type, items))
            if not sorts.isdisjoint((StoredNode, Array, Map)):
                report_returned(items if sorts == {StoredNode} else list(nodes_within(items)))
        return items

    def _edits(self) -> list[Edit]:
        items, edits = self._run(may_update=True)
        if items:
            raise UsageError("the statement gives a result and changes nothing; run it with query()")
        if self._indent:
            from ..mvcc.write.indent import indented

            return indented(edits)
        return edits

    def _run(self, *, may_update: bool) -> tuple[Items, list[Edit]]:
        view, context = self.txn.view, self._context
        statement = self._statement = self._prepared.link(view)
        if statement.updating and not may_update:
            raise UsageError(ONLY_READS)
        if isinstance(context, str):
            node: XNode | None = require_document(view, context)
        else:
            node = None if context is None else context._current()
        variables = {}
        for name, value in self._variables.items():
            variables[name] = self._value(name, value)
        observed, pruner = view.observer is not None, self.txn.control.pruner
        timeout = self._deadline and seconds_until(self._deadline)
        host = self._functions and self._functions.host(self)
        return statement.run(view, node, variables, timeout, observed=observed, pruner=pruner, host=host)

    def _value(self, name: str, value: object) -> Items:
        try:
            is_plain = type(value) in _PLAIN
            return from_python(value if is_plain else replace_within(value, Reference, self.unwrap))
        except UsageError as error:
            raise UsageError(f"variable ${name}: {error}") from None
        except RecursionError:
            raise LimitError(f"variable ${name} is nested too deeply, or holds itself") from None

    def unwrap(self, reference: Reference) -> XNode:
        self._owners[reference._txn.view.number] = reference._txn
        return reference._current()


def replace_within(value: Any, kind: type, convert: Callable[[Any], Any]) -> Any:
    """A value with each instance of a class converted, also inside any collection that a variable takes."""
    if isinstance(value, kind):
        return convert(value)
    if not isinstance(value, _BUILT_IN):
        value = native(value)
    if isinstance(value, _SCALARS):
        return value
    if isinstance(value, Sequence):
        return [replace_within(member, kind, convert) for member in value]
    if isinstance(value, Mapping):
        return {key: replace_within(member, kind, convert) for key, member in value.items()}
    return value


def document_among(values: Iterable[Any]) -> str | None:
    """The name of the document of the first stored node that is one of the values, or starts one."""
    for value in values:
        is_list = isinstance(value, Sequence) and not isinstance(value, _SCALARS)
        first = next(iter(value), None) if is_list else value
        if isinstance(first, Reference) and (name := first._document()) is not None:
            return name
    return None


def nodes_within(items: Items) -> Iterator[XNode]:
    """The nodes in a sequence, also those inside its maps and arrays."""
    pending, opened = [items], set()
    while pending:
        for item in pending.pop():
            if isinstance(item, XNode):
                yield item
            elif (
                isinstance(item, Array | Map) and id(item) not in opened
            ):  # one may be shared many times over
                opened.add(id(item))
                pending += (
                    item.members if isinstance(item, Array) else [value for _, value in item.entries.values()]
                )
