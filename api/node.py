"""`Node` and `Result`: what a query gives back."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, overload

from ..errors import Error, NotFoundError, UsageError
from ..mvcc.read.node import StoredNode
from ..mvcc.read.xdm import XNode, location
from ..query.nodes.updates import PendingUpdates
from ..query.values import Array, Items, Map, from_python, string_of, to_python
from ..storage.model import ATTRIBUTE, ELEMENT, KIND_NAMES, NAMESPACE, PI, TEXT
from ..storage.pattern import ANY_NODE, ATTRIBUTES, CHILDREN
from ..txn.snax import SnaX
from ..txn.transaction import Txn
from . import arguments, content
from .json_values import nearest_number, plain, teach_fastapi
from .listing import Versions
from .memory import guarded_items, guarded_methods
from .reference import Reference
from .statements import Call, Namespaces, Variables, nodes_within, replace_within

if TYPE_CHECKING:
    from lxml import etree

    from ..mvcc.versions import NodeVersion

T = TypeVar("T")
Content: TypeAlias = "str | bytes | etree._Element | Node"


@guarded_methods
class Node(Reference):
    """A node as its transaction sees it. It can still be read after the transaction has ended."""

    __slots__ = ()

    @property
    def kind(self) -> str:
        """ "document", "element", "attribute", "text", "comment" or "processing-instruction"."""
        return KIND_NAMES[self._kind]

    @property
    def name(self) -> str | None:
        """The name as written, with its prefix. Documents, text and comments have none."""
        return self._read(lambda node: str(node.name)) or None

    @property
    def namespace(self) -> str | None:
        """The namespace URI of the name."""
        return self._read(lambda node: node.name.uri) or None

    @property
    def text(self) -> str:
        """The string value: for an element, all the text below it."""
        return self._read(lambda node: node.string())

    @property
    def attrib(self) -> dict[str, str]:
        """A copy of the attributes, by name as written. Change one with `set`."""
        return self._read(lambda node: {str(found.name): found.string() for found in node.select(ATTRIBUTES)})

    @property
    def path(self) -> str:
        """Where the node stands, such as `/Bib[1]/book[2]/@year`."""
        return self._read(location)

    @property
    def parent(self) -> Node | None:
        return self._step(lambda node: node.parent())

    @property
    def children(self) -> list[Node]:
        """All children, text and comments too."""
        return self._read(lambda node: [Node(self._txn, child) for child in node.select(CHILDREN)])

    @property
    def first_child(self) -> Node | None:
        return self._step(lambda node: node.first(CHILDREN))

    @property
    def last_child(self) -> Node | None:
        return self._step(lambda node: node.last(CHILDREN))

    @property
    def next_sibling(self) -> Node | None:
        return self._step(lambda node: next(node.siblings(ANY_NODE, reverse=False), None))

    @property
    def previous_sibling(self) -> Node | None:
        return self._step(lambda node: next(node.siblings(ANY_NODE, reverse=True), None))

    @overload
    def get(self, name: str) -> str | None: ...

    @overload
    def get(self, name: str, default: T) -> str | T: ...

    def get(self, name: str, default: object = None) -> object:
        """An attribute's value, by its name as written or as `{uri}local`, or else the default."""
        arguments.text(name, "an attribute's name")

        def find(node: XNode) -> object:
            for found in node.select(ATTRIBUTES):
                if name in (str(found.name), f"{{{found.name.uri}}}{found.name.local}"):
                    return found.string()
            return default

        return self._read(find)

    def query(
        self,
        text: str,
        *,
        variables: Variables = None,
        namespaces: Namespaces = None,
        timeout: float | None = None,
    ) -> Result:
        """Run a read-only statement with this node as the context item."""
        return Result(Call(self._txn, text, self, variables, namespaces, timeout))

    def serialize(self) -> str:
        """The node as XML. An attribute is written as `name="value"`."""
        return self._read(lambda node: node.markup())

    def to_lxml(self) -> etree._Element:
        """A detached copy. A document gives its root element, with the comments around it."""
        if self._kind in (ATTRIBUTE, NAMESPACE, TEXT):
            raise UsageError(f"lxml has no {self.kind} nodes; use .text")
        return content.to_lxml(self.serialize(), self._kind)

    def versions(self) -> list[NodeVersion]:
        """The states of this node and all below it in the kept history, oldest first."""
        from .history.blame import versions

        return Versions(versions(self._txn, [self._identity()])[0])

    def append(self, content: Content) -> None:
        """Insert as the last children. Content is XML text, an lxml element or a node, which is copied."""
        self._insert(content, "last")

    def insert_before(self, content: Content) -> None:
        self._insert(content, "before")

    def insert_after(self, content: Content) -> None:
        self._insert(content, "after")

    def replace(self, content: Content) -> None:
        self._edit(lambda updates, node: updates.replace([node], _nodes_of(content)))
        self._warn_of_strays(content)

    def delete(self) -> None:
        if not self._kind:
            raise UsageError("a document node cannot be deleted; use drop(name)")
        self._edit(lambda updates, node: updates.delete([node]))

    def rename(self, name: str) -> None:
        """Give this node a new name.

        `name` is `local`, `prefix:local` with a prefix in scope, or `{uri}local`.
        """

        def rename(updates: PendingUpdates, node: XNode) -> None:
            new = name if self._kind == PI else content.qname(name, node, self._kind)
            updates.rename([node], from_python(new), {})

        self._edit(rename)

    def set_text(self, text: str) -> None:
        """Set the value. On an element this replaces all children. The text is never parsed."""
        value = from_python(arguments.text(text, "the text"))
        self._edit(lambda updates, node: updates.replace_value([node], value))

    def set(self, name: str, value: str) -> None:
        """Add or change an attribute. `name` is written as for `rename`."""
        if self._kind != ELEMENT:
            raise UsageError(f"only an element has attributes, and this is a {self.kind} node")
        values = from_python(arguments.text(value, "an attribute's value"))
        self._edit(lambda updates, node: content.set_attribute(updates, node, name, values))

    def __eq__(self, other: object) -> bool:
        """Whether both are the same node, read by the same transaction."""
        return isinstance(other, Node) and self._identity() == other._identity()

    def __hash__(self) -> int:
        node = (
            self._identity()
        )  # a label may change under a lock protocol, unless the node is a committed one
        return hash(
            node.tree.number if isinstance(node, StoredNode) and node.tree.is_own(node.label) else node
        )

    def __str__(self) -> str:
        return self.serialize()

    def __repr__(self) -> str:
        from .display import LINE

        if (preview := self._preview(LINE, one_line=True)) is not None:
            return f"<Node {self.kind} {preview!r}>"
        node = self._identity()
        name = node.tree.summary.names[node.path] if isinstance(node, StoredNode) else node.name
        return f"<Node {self.kind} {name}>" if name.local else f"<Node {self.kind}>"

    def _repr_html_(self) -> str:
        from .display import PAGE, block, framed

        return framed(block(self._preview(PAGE) or repr(self)))

    def __reduce__(self) -> Any:
        raise UsageError("a Node cannot be copied or sent to another process; use its serialize() or text")

    def _preview(self, length: int, *, one_line: bool = False) -> str | None:
        """The start of its XML, or None if it cannot be read, or if looking would add a read or a lock."""
        from .display import preview

        with suppress(Error):
            if not isinstance(self._node, StoredNode) or self._txn.view.observer is None:
                return self._read(lambda node: preview(node, length, one_line=one_line))
        return None

    def _identity(self) -> XNode:
        try:
            return self._current()
        except NotFoundError:
            return self._node

    def _read(self, read: Callable[[XNode], T]) -> T:
        return self._txn.read(lambda: read(self._current()))

    def _step(self, step: Callable[[XNode], XNode | None]) -> Node | None:
        return self._read(lambda node: None if (found := step(node)) is None else Node(self._txn, found))

    def _insert(self, new: Content, position: str) -> None:
        self._edit(lambda updates, node: updates.insert(_nodes_of(new), position, [node]))
        self._warn_of_strays(new)

    def _warn_of_strays(self, new: Content) -> None:
        if isinstance(self._node, StoredNode) and (view := self._txn.view).strays:
            from .namespace_hints import warn_of_content

            stray, view.strays = view.strays[0], []
            if not isinstance(new, Node):
                warn_of_content(stray, new)

    def _edit(self, request: Callable[[PendingUpdates, XNode], None]) -> None:
        def evaluate() -> Any:
            updates = PendingUpdates()
            request(updates, self._current())
            return updates.finish()

        if isinstance(self._node, StoredNode):
            self._txn.write(evaluate)
        else:
            self._txn.require_no_statement()
            evaluate()  # a constructed node belongs to no store, and changes in place


def _nodes_of(new: Content) -> Items:
    return [new._current()] if isinstance(new, Node) else content.parse(new)


@guarded_methods
class Result(Sequence[Any]):
    """The items that a query gave: `Node`, `str`, `int`, `float`, `Decimal`, `bool`, dates and so on."""

    def __init__(self, call: Call) -> None:
        teach_fastapi(Result, Node)
        self._call = call
        self._found = call.query()
        self._wrapped: list[Any] | None = None
        self._nested: dict[XNode, Node] = {}
        if call.nodes_may_change():
            self._wrap()

    def __len__(self) -> int:
        return len(self._found)

    @overload
    def __getitem__(self, index: int) -> Any: ...

    @overload
    def __getitem__(self, index: slice) -> list[Any]: ...

    def __getitem__(self, index: int | slice) -> Any:
        if isinstance(index, slice):
            return list(map(self._python, self._wrap()[index]))
        return self._python(self._wrap()[index])

    def __iter__(self) -> Iterator[Any]:
        return guarded_items(map(self._python, self._wrap()))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Result | list) and list(self) == list(other)

    def __repr__(self) -> str:
        from .display import LINE, cut

        shown = [repr(item) if isinstance(item, Node) else cut(repr(item), LINE) for item in self[:10]]
        more = f", ... {len(self) - 10:,} more" * (len(self) > 10)
        return f"Result([{', '.join(shown)}{more}])" + self._hint("  # ")

    def _repr_html_(self) -> str:
        from .display import CELL, ROWS, counted, table

        def cell(item: object) -> object:
            return item._preview(CELL) or repr(item) if isinstance(item, Node) else item

        items, caption = self[:ROWS], counted(len(self), "item") + self._hint("\n")
        if items and all(type(item) is dict for item in items):
            columns = [*{key: None for item in items for key in item}][:ROWS]
            return table(
                [*map(str, columns)], ([cell(item.get(key)) for key in columns] for item in items), caption
            )
        return table(("", "item"), enumerate(map(cell, items)), caption)

    def __reduce__(self) -> Any:
        raise UsageError("a Result cannot be copied or sent to another process; use strings() or serialize()")

    def one(self) -> Any:
        """The only item. Raises NotFoundError if there is none, and UsageError if there are more."""
        if not self._found:
            raise NotFoundError("the query found nothing, where one item was expected" + self._hint("\n"))
        if len(self._found) > 1:
            raise UsageError(f"the query found {len(self._found)} items, where one was expected; narrow it")
        return self._python(self._wrap()[0])

    def strings(self) -> list[str]:
        """Each item's XPath string value."""
        return self._read(lambda items: [str(string_of(item)) for item in items])

    def serialize(self) -> str:
        """The items as XML with a space between atomic values, or as the query's `output:` options say."""
        return self._read(self._call.serialize)

    def to_python(self) -> list[Any]:
        """The items as plain values that `json.dumps` takes. A node is its XML, or else its value."""
        return [plain(item, nearest_number) for item in self]

    def _hint(self, separator: str) -> str:
        """Why it is empty, if a namespace is the cause. It is looked for only when someone is to read it."""
        hint = None if self._found else self._namespace_hint()
        if hint is None:
            return ""
        return separator + (hint if separator == "\n" else ". ".join(map(str.strip, hint.split("\n"))))

    def _namespace_hint(self) -> str | None:
        from .namespace_hints import Probe, as_argument, namespace_hint

        @contextmanager
        def reading() -> Iterator[Probe]:
            txn = Txn(self._call.txn.handle, SnaX(), readonly=True, at=self._call.txn.eb.horizon)
            try:
                yield Probe(
                    lambda text, doc: Result(Call(txn, text, doc, None, None, None)),
                    txn.view.documents,
                    txn.view,
                )
            finally:
                txn.abort()

        return namespace_hint(reading, *self._call.source(), as_argument)

    def _declares_output(self) -> bool:
        return self._call._statement.declares_output

    def _wrap(self) -> list[Any]:
        """The items, with a `Node` for each node. A result that is only serialized never needs them."""
        if self._wrapped is None:
            owner = self._call.owner
            holders = [item for item in self._found if type(item) in (Map, Array)]
            self._nested = {node: Node(owner(node), node) for node in nodes_within(holders)}
            self._wrapped = [
                Node(owner(item), item) if isinstance(item, XNode) else item for item in self._found
            ]
        return self._wrapped

    def _read(self, read: Callable[[Items], T]) -> T:
        txn = self._call.txn
        return txn.read(lambda: read(self._current())) if txn.state == "active" else read(self._current())

    def _current(self) -> Items:
        if self._wrapped is None:
            return self._found
        return [item._current() if type(item) is Node else item for item in self._wrapped]

    def _python(self, item: Any) -> Any:
        if type(item) is Node:
            return item
        value = to_python(item)
        return replace_within(value, XNode, self._nested.__getitem__) if self._nested else value
