"""The contract between the query engine and a tree, stored or constructed."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import compress, islice
from typing import Final, Protocol

from ..storage.model import ATTRIBUTE, DOCUMENT, ELEMENT, Fragment, Name
from ..storage.pattern import NodeTest, Pattern

ALL: Final = slice(None)


class XNode:
    """A node of the XQuery data model. Nodes are equal, and hash alike, when they have one identity.

    A stored node reports each of these reads to its transaction's protocol, so ask for no more than
    the answer depends on: `count`, `first` and `lookup` are both faster and conflict less than `select`.
    Lists are in document order, without duplicates, and belong to the caller.
    """

    __slots__ = ()

    @property
    def kind(self) -> int:
        raise NotImplementedError

    @property
    def name(self) -> Name:
        """NO_NAME for documents, text and comments."""
        raise NotImplementedError

    def string(self) -> str:
        raise NotImplementedError

    def parent(self) -> XNode | None:
        raise NotImplementedError

    def root(self) -> XNode:
        raise NotImplementedError

    def order(self) -> tuple[int, int | bytes]:
        """A sort key for document order: the tree's number, then the place in it.

        Stored trees have positive numbers and constructed trees negative ones.
        """
        raise NotImplementedError

    def select(self, pattern: Pattern) -> list[XNode]:
        """The nodes that the pattern reaches from here."""
        raise NotImplementedError

    def siblings(self, test: NodeTest, *, reverse: bool) -> Iterator[XNode]:
        """The following (or preceding) siblings that pass the test, nearest first, read as needed."""
        raise NotImplementedError

    def namespaces(self) -> dict[str, str]:
        """An element's bindings in scope, by prefix, without `xml`. The default namespace has prefix ""."""
        raise NotImplementedError

    def fragment(self) -> Fragment:
        """A copy of this node and all below it."""
        raise NotImplementedError

    def markup(self) -> str:
        """This node and all below it as XML. An attribute is written as `name="value"`."""
        raise NotImplementedError

    def document_name(self) -> str | None:
        """The name of the stored document that holds this node."""
        return None

    # The rest follow from the above. Stored nodes answer them from the indexes.

    def count(self, pattern: Pattern) -> int:
        return len(self.select(pattern))

    def exists(self, pattern: Pattern) -> bool:
        return self.first(pattern) is not None

    def first(self, pattern: Pattern) -> XNode | None:
        return next(self.scan(pattern), None)

    def last(self, pattern: Pattern) -> XNode | None:
        return next(self.scan(pattern, reverse=True), None)

    def scan(self, pattern: Pattern, *, reverse: bool = False) -> Iterator[XNode]:
        """`select`, read as needed."""
        found = self.select(pattern)
        return reversed(found) if reverse else iter(found)

    def strings(self, pattern: Pattern) -> list[str]:
        """The string values of `select(pattern)`."""
        return [node.string() for node in self.select(pattern)]

    def names(self, pattern: Pattern) -> list[Name]:
        """The names of `select(pattern)`."""
        return [node.name for node in self.select(pattern)]

    def select_if(self, pattern: Pattern, keep: Callable[[list[str]], Iterable[object]]) -> list[XNode]:
        """The nodes of `select(pattern)` that `keep` marks as true, given all their string values."""
        found = self.select(pattern)
        return list(compress(found, keep([node.string() for node in found])))

    def ancestors(self, test: NodeTest) -> Iterator[XNode]:
        """The ancestors that pass the test, nearest first."""
        node = self.parent()
        while node is not None:
            if test.matches(node.kind, node.name):
                yield node
            node = node.parent()

    def lookup(self, pattern: Pattern, values: Iterable[str], up: int = 0) -> list[XNode]:
        """The nodes of `select(pattern)` whose string value is one of `values`, or their `up`th ancestors.

        So `a/b[c/@d = "x"]` is `lookup(a/b/c/@d, ["x"], up=2)`. Strings compare by code point.
        """
        wanted = set(values)
        found = [node for node in self.select(pattern) if node.string() in wanted]
        for _ in range(up):
            found = [parent for node in found if (parent := node.parent()) is not None]
        return self.in_order(found)

    def count_preceding(self, test: NodeTest) -> int:
        return sum(1 for _ in self.siblings(test, reverse=True))

    # Many nodes at once. They may be of any trees, but this node's kind of tree is the likeliest.

    def in_order(self, nodes: Sequence[XNode]) -> list[XNode]:
        """The distinct nodes, in document order."""
        by_place = {node.order(): node for node in nodes}
        return [by_place[place] for place in sorted(by_place)]

    def routes(self, nodes: Sequence[XNode]) -> Sequence[int]:
        """A number for each node. Nodes that share one have the same kinds and names from the root down."""
        return range(len(nodes))

    def ancestors_of_all(self, nodes: Sequence[XNode], test: NodeTest) -> list[XNode]:
        """The distinct ancestors that pass the test, in document order."""
        seen: dict[object, XNode] = {}
        for start in nodes:
            node = start.parent()
            while node is not None and (place := node.order()) not in seen:
                seen[place] = node
                node = node.parent()
        return self.in_order([node for node in seen.values() if test.matches(node.kind, node.name)])

    # A column at a time: the answer for each of `nodes`, of which this is one. Inner lists may be shared.

    def select_each(self, nodes: Sequence[XNode], pattern: Pattern, part: slice = ALL) -> list[list[XNode]]:
        return [node.select(pattern)[part] for node in nodes]

    def strings_each(self, nodes: Sequence[XNode], pattern: Pattern) -> list[list[str]]:
        return [node.strings(pattern) for node in nodes]

    def count_each(self, nodes: Sequence[XNode], pattern: Pattern) -> list[int]:
        return [node.count(pattern) for node in nodes]

    def siblings_each(
        self, nodes: Sequence[XNode], test: NodeTest, reverse: bool, most: int
    ) -> list[list[XNode]]:
        """The nearest few of `siblings`."""
        return [list(islice(node.siblings(test, reverse=reverse), most)) for node in nodes]


def location(node: XNode) -> str:
    """Where a node stands, such as `/Bib[1]/book[2]/@year`."""
    steps = []
    current: XNode | None = node
    while current is not None and (kind := current.kind) != DOCUMENT:
        name = current.name
        test = NodeTest(frozenset({kind}), name.uri, name.local)
        if kind == ATTRIBUTE:
            steps.append(f"@{name}")
        else:
            steps.append(f"{name if kind == ELEMENT else test}[{current.count_preceding(test) + 1}]")
        current = current.parent()
    return "/" + "/".join(reversed(steps))


class Trials(Protocol):
    """Lets a lock protocol leave unlocked the candidates that a predicate or a `where` turns down."""

    def mark(self) -> int:
        """Call before a candidate is tested."""

    def reject(self, node: XNode, mark: int) -> None:
        """The candidate failed, so neither it nor what was read in it since the mark reaches the result."""

    def keep(self, mark: int) -> None:
        """What was read since the mark is cached for later, so no rejection may drop it."""


class Documents(Protocol):
    """The stored documents that a statement can reach."""

    def document(self, name: str) -> XNode | None: ...

    def documents(self) -> Sequence[str]:
        """All names, sorted."""
