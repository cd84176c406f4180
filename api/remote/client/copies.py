"""Results on the client: the embedded API's `Result` and `Node`, over copies that cannot be changed.

A copy has the node and all below it, so reading it needs no link. It has no parent or siblings.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from typing import TYPE_CHECKING, Any, Final, NoReturn, TypeVar

from ....errors import LimitError, QueryError, UsageError
from ....mvcc.read.xdm import XNode, location
from ....query.nodes.memory import MemoryNode
from ....query.nodes.serialize import serialize
from ....query.values import Items, from_python, to_python
from ....storage.model import DOCUMENT, ELEMENT, NO_NAME, Fragment, Name
from ....storage.pattern import CHILDREN
from ... import arguments
from ...json_values import teach_fastapi
from ...listing import Versions
from ...node import Node, Result
from ...reference import Reference
from ...statements import Namespaces, Variables, compiled, document_among, replace_within
from .. import values
from ..faults import decode_error
from ..values import Json
from .link import Link, Message

if TYPE_CHECKING:
    from ....mvcc.versions import NodeVersion

T = TypeVar("T")
AskVersions = Callable[[int, str], "list[NodeVersion]"]  # takes a ref, and the steps below it

_NEEDS_STORE: Final = ("FODC0001", "FODC0002", "XQST0059", "FOQM0002")  # for IDs, documents and modules
_ONLY_A_COPY: Final = (
    "A remote node's query() sees only its copy. To reach stored documents and modules, run the statement "
    "with the query() of the connection or the transaction."
)


class Received(MemoryNode):
    """The root of a copy. Its XML is parsed only if something looks inside.

    `scope` is the id of the transaction that read it, or else stands for the one query that did. `at` is
    the commit in which its path holds. If that transaction had written there is none, and `at` asks the
    transaction for versions.
    """

    __slots__ = ("at", "encoded", "link", "scope")

    def __init__(self, encoded: Json, scope: Hashable, link: Link, at: int | AskVersions | None) -> None:
        prefix, _, local = encoded.get("name", "").rpartition(":")
        name = Name(encoded.get("namespace", ""), local, prefix)
        super().__init__(values.KINDS[encoded["type"]], name, encoded.get("value", ""))
        self.encoded = encoded
        self.scope = scope
        self.link = link
        self.at = at
        if self.kind <= ELEMENT:
            del self.form

    def __getattr__(self, name: str) -> Fragment:
        if name != "form":
            raise AttributeError(name)
        from ....storage.xmlin.fragments import read_fragment

        rows = read_fragment(self.encoded["xml"])
        if self.kind == DOCUMENT:
            rows = [(0, DOCUMENT, NO_NAME, ""), *((row[0] + 1, *row[1:]) for row in rows)]
        self.form = rows
        return rows

    def markup(self) -> str:
        return str(self.encoded["xml"]) if self.kind <= ELEMENT else super().markup()


class Copy(Node):
    """A read-only node. As a variable in the transaction that read it, it stands for the stored node."""

    __slots__ = ()

    def __init__(self, node: XNode) -> None:
        self._node = node
        self._kind = node.kind

    @property
    def path(self) -> str:
        below, root = location(self._node), self._node.root()
        if not isinstance(root, Received) or "path" not in root.encoded or root.kind == DOCUMENT:
            return below
        return str(root.encoded["path"]) + below[len(location(root)) :]

    @property
    def children(self) -> list[Node]:
        return list(map(Copy, self._node.select(CHILDREN)))

    def query(
        self,
        text: str,
        *,
        variables: Variables = None,
        namespaces: Namespaces = None,
        timeout: float | None = None,
    ) -> Result:
        """Run a read-only statement on this copy, here in the client. It reaches no stored document."""
        try:
            statement = compiled(text, variables, namespaces).link(_NoDocuments())
            if statement.updating:
                _refuse_change()
            given = {name: items_of(name, value) for name, value in (variables or {}).items()}
            items = statement.run(_NoDocuments(), self._node, given, arguments.seconds(timeout, "timeout"))[0]
        except QueryError as error:
            if error.code in _NEEDS_STORE:
                error.hint = _ONLY_A_COPY
            raise
        result = Copies(items, partial(statement.serialize, items) if statement.declares_output else None)
        if not items and isinstance(root := self._node.root(), Received) and (doc := self._document()):
            at, bound = root.at if isinstance(root.at, int) else None, arguments.namespaces(namespaces or {})
            result.find_hint = partial(_namespace_hint, text, doc, bound, at, root.link)
        return result

    def versions(self) -> list[NodeVersion]:
        from .history import versions

        root = self._node.root()
        if not isinstance(root, Received) or "path" not in root.encoded:
            raise UsageError(
                "only a stored node has versions, and this one was constructed; select the node itself"
            )
        if root.link.is_release_0_1:
            raise root.link.outdated()
        if isinstance(root.at, int):
            return Versions(versions(root.link, root.encoded["document"], self.path, root.at))
        if root.at is None or "ref" not in root.encoded:
            raise UsageError(
                "this transaction has written, and has read too many nodes to keep track of this one; "
                "find it with the connection's query()"
            )
        below = self.path[len(root.encoded["path"].rstrip("/")) :].rstrip("/")
        return Versions(root.at(root.encoded["ref"], below))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Copy) and self._origin() == other._origin()

    def __hash__(self) -> int:
        return hash(self._origin())

    def _origin(self) -> Hashable:
        node = self._node
        if not isinstance(node, Received) or "path" not in node.encoded:
            return node
        return node.scope, node.encoded.get("ref") or (node.encoded["document"], node.encoded["path"])

    def _current(self) -> XNode:
        return self._node

    def _document(self) -> str | None:
        root = self._node.root()
        return root.encoded.get("document") if isinstance(root, Received) else None

    def _read(self, read: Callable[[XNode], T]) -> T:
        return read(self._node)

    def _step(self, step: Callable[[XNode], XNode | None]) -> Node | None:
        return None if (found := step(self._node)) is None else Copy(found)

    def _edit(self, request: object) -> None:
        _refuse_change()


class Copies(Result):
    """A `Result` that came from a server.

    `declared` gives the text, for a statement that has `output:` options.
    """

    def __init__(self, items: Items, declared: Callable[[], str] | None) -> None:
        teach_fastapi(Copies, Copy)
        self._found = items
        self._declared = declared
        self.find_hint: Callable[[], str | None] = lambda: None

    def serialize(self) -> str:
        return serialize(self._found) if self._declared is None else self._declared()

    def _namespace_hint(self) -> str | None:
        return self.find_hint()

    def _declares_output(self) -> bool:
        return self._declared is not None

    def _wrap(self) -> list[Any]:
        return self._found

    def _read(self, read: Callable[[Items], T]) -> T:
        return read(self._found)

    def _python(self, item: Any) -> Any:
        return item if type(item) is str else replace_within(to_python(item), XNode, Copy)


class _NoDocuments:
    def document(self, name: str) -> None:
        return None

    def modules(self, namespace: str) -> dict[str, str]:
        return {}

    def has_word_index(self) -> bool:
        return False

    def collection(self, folder: str) -> list[XNode]:
        return []

    def sweep(self, folder: str, *_: object) -> None:
        return None

    def candidates(self, folder: str, *_: object) -> None:
        return None

    def documents(self, folder: str = "") -> Sequence[str]:
        return ()


def received(
    request: Json,
    variables: Variables,
    reply: Json,
    scope: Hashable,
    link: Link,
    ask: AskVersions | None = None,
) -> Result:
    node = partial(Received, scope=scope, link=link, at=reply.get("at", ask))
    items = [item if type(item) is str else values.decode(item, node) for item in reply["items"]]
    result = Copies(items, partial(_text_of, reply["output"]) if "output" in reply else None)
    if not items:
        doc = request.get("doc") or document_among((variables or {}).values())
        source = request["text"], doc, request.get("namespaces", {})
        result.find_hint = partial(_namespace_hint, *source, reply.get("at"), link)
    return result


def _namespace_hint(
    text: str, doc: str | None, namespaces: Mapping[str, str], at: int | None, link: Link
) -> str | None:
    from ...namespace_hints import Probe, as_argument, namespace_hint

    def query(text: str, doc: str | None) -> Result:
        fields = {
            name: value for name, value in (("text", text), ("doc", doc), ("at", at)) if value is not None
        }
        return received(fields, None, link.call(Message("POST", "/query", fields)), object(), link)

    probe = Probe(query, lambda: list(link.call(Message("GET", "/documents"))["documents"]))
    return namespace_hint(lambda: nullcontext(probe), text, doc, namespaces, as_argument)


def _text_of(output: Json) -> str:
    if "error" in output:
        raise decode_error(output["error"])
    return str(output["text"])


def items_of(name: str, value: object) -> Items:
    """A variable's value, refused as the embedded API would refuse it."""
    try:
        return from_python(replace_within(value, Reference, lambda node: node._current()))
    except UsageError as error:
        raise UsageError(f"variable ${name}: {error}") from None
    except RecursionError:
        raise LimitError(f"variable ${name} is nested too deeply, or holds itself") from None


def _refuse_change() -> NoReturn:
    raise UsageError("a remote node is a read-only copy; pass it to its transaction's update() as a variable")
