"""The contract between the query engine and a tree, stored or constructed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Final, Protocol

from ...storage.model import ATTRIBUTE, DOCUMENT, ELEMENT, Fragment, Name
from ...storage.pattern import NodeTest, Pattern, Step
from ...storage.pattern import pattern as make_pattern
from ...storage.tuples import NamedTuple
from .access import Condition
from .tree import Tree

_COUNTED_SINGLY: Final = 8  # after this many nodes under one parent, listing all its children is cheaper
_BRACED: Final = str.maketrans({char: f"&#{ord(char)};" for char in "&{}"})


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

    def id_types(self) -> str:
        """On a document, what its DTD declares to be IDs and references; see `storage.xmlin.id_types`."""
        return ""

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

    def may_be_padded(self, pattern: Pattern, values: Iterable[str]) -> bool:
        """False if surely no attribute that the pattern reaches has one of the values within white space."""
        return True

    def ancestors(self, test: NodeTest) -> Iterator[XNode]:
        """The ancestors that pass the test, nearest first."""
        node = self.parent()
        while node is not None:
            if test.matches(node.kind, node.name):
                yield node
            node = node.parent()

    def lookup(self, pattern: Pattern, values: Iterable[str]) -> list[XNode]:
        """The nodes of `select(pattern)` whose string value is one of `values`, by code point."""
        wanted = set(values)
        return [node for node in self.select(pattern) if node.string() in wanted]

    def count_preceding(self, test: NodeTest) -> int:
        return sum(1 for _ in self.siblings(test, reverse=True))

    def may_have_homonyms(self) -> bool:
        """False if surely no sibling, or fellow attribute, is written alike but is in another namespace."""
        return True

    # Many nodes at once. They may be of any trees, but this node's kind of tree is the likeliest.

    def in_order(self, nodes: Sequence[XNode]) -> list[XNode]:
        """The distinct nodes, in document order."""
        by_place = {node.order(): node for node in nodes}
        return [by_place[place] for place in sorted(by_place)]

    def markups(self, nodes: Sequence[XNode]) -> list[str]:
        return [node.markup() for node in nodes]

    def ancestors_of_all(self, nodes: Sequence[XNode], test: NodeTest) -> list[XNode]:
        """The distinct ancestors that pass the test, in document order."""
        seen: dict[object, XNode] = {}
        for start in nodes:
            node = start.parent()
            while node is not None and (place := node.order()) not in seen:
                seen[place] = node
                node = node.parent()
        return self.in_order([node for node in seen.values() if test.matches(node.kind, node.name)])


def location(node: XNode) -> str:
    """Where a node stands, such as `/Bib[1]/book[2]/@year`. No other node of its tree has the same."""
    return Locator().path(node)


class _Place(NamedTuple):
    plain: str  # with names as written
    exact: str  # with `Q{uri}local` at each step where a sibling in another namespace has the same plain step
    twins: Sequence[XNode]  # other nodes with the same plain path


_TOP: Final = _Place("", "", ())
_Index = dict[tuple[str, int], list[XNode]]  # siblings, by their name as written and their position


class Locator:
    """`location` for many nodes of unchanging trees, in time that does not grow with their square.

    A position counts the siblings with the same namespace and local name, as in XPath. So two siblings that
    are written alike, but are in different namespaces, can have the same step. A node whose path would then
    fit another node too has its namespace spelt out at such steps.
    """

    def __init__(self) -> None:
        self._places: dict[XNode, _Place] = {}
        self._asked: Counter[tuple[XNode, str]] = Counter()
        self._indexes: dict[tuple[XNode, int, str], _Index] = {}
        self._positions: dict[XNode, int] = {}

    def path(self, node: XNode) -> str:
        line = []
        current: XNode | None = node
        while current is not None and current.kind != DOCUMENT and current not in self._places:
            line.append((current, parent := current.parent()))
            current = parent
        place = _TOP if current is None else self._places.get(current, _TOP)
        for current, parent in reversed(line):
            place = self._places[current] = self._below(place, parent, current)
        return place.exact if place.twins else place.plain or "/"

    def _below(self, above: _Place, parent: XNode | None, node: XNode) -> _Place:
        kind, name = node.kind, node.name
        test = NodeTest(frozenset({kind}), name.uri, name.local)
        position = self._positions.get(node) or (
            1 if parent is None or kind == ATTRIBUTE else self._position(parent, node, test)
        )
        before, after = ("/@", "") if kind == ATTRIBUTE else ("/", f"[{position}]")
        plain = exact = str(name if kind in (ELEMENT, ATTRIBUTE) else test)
        key = str(name), position
        twins = [twin for other in above.twins for twin in self._index(other, kind, name.local).get(key, ())]
        # A name in no namespace is exact as it is, so it is for its twins to differ.
        if name.uri and parent is not None and node.may_have_homonyms():
            alike = self._index(parent, kind, name.local).get(key, ())
            if rivals := [other for other in alike if other != node]:
                twins += rivals
                exact = f"Q{{{name.uri.translate(_BRACED)}}}{name.local}"
        return _Place(above.plain + before + plain + after, above.exact + before + exact + after, twins)

    def _position(self, parent: XNode, node: XNode, test: NodeTest) -> int:
        local = test.local or ""
        self._asked[parent, local] += 1
        if self._asked[parent, local] >= _COUNTED_SINGLY:
            self._index(parent, node.kind, local)
        return self._positions.get(node) or node.count_preceding(test) + 1

    def _index(self, parent: XNode, kind: int, local: str) -> _Index:
        """The children or attributes of one kind and local name."""
        if (index := self._indexes.get((parent, kind, local))) is None:
            index = self._indexes[parent, kind, local] = {}
            counts: Counter[str] = Counter()
            for child in parent.select(in_any_namespace(kind, local)):
                name = child.name
                counts[name.uri] += 1
                self._positions[child] = position = counts[name.uri]
                index.setdefault((str(name), position), []).append(child)
        return index


def in_any_namespace(kind: int, local: str) -> Pattern:
    """The pattern `*:local` or `@*:local`, or its like for another kind of child."""
    test = NodeTest(frozenset({kind}), None, local)
    return make_pattern(Step("attribute" if kind == ATTRIBUTE else "child", test))


class LockPruner(Protocol):
    """Lets a lock protocol leave unlocked the candidates that a predicate or a `where` turns down."""

    def mark(self) -> int:
        """Call before a candidate is tested."""

    def reject(self, node: XNode, mark: int) -> None:
        """The candidate failed, so neither it nor what was read in it since the mark reaches the result."""

    def drop(self, node: XNode, mark: int) -> None:
        """Forget what was read in a candidate since the mark. `reject_column` will name it."""

    def reject_column(self, tree: Tree, keys: Sequence[bytes]) -> None:
        """These candidates failed, and what was read in them has not been reported. See `ColumnAccess`."""

    def keep(self, mark: int) -> None:
        """What was read since the mark is cached for later, so no rejection may drop it."""


class Documents(Protocol):
    """The stored documents that a statement can reach."""

    def document(self, name: str) -> XNode | None: ...

    def documents(self, folder: str = "") -> Sequence[str]:
        """All names, or those that are `folder` or `folder/...`, sorted."""

    def modules(self, namespace: str) -> dict[str, str]:
        """The text of each stored library module that has this target namespace, by name."""

    def has_word_index(self) -> bool: ...

    def collection(self, folder: str) -> list[XNode]:
        """The documents that have those names."""

    def sweep(
        self,
        folder: str,
        conditions: Sequence[Condition],
        staged: Any,
        probes: list[frozenset[str]],
        reading: str,
        tick: Callable[[], None],
    ) -> Iterator[Any] | None:
        """What a `sweep.StagedPath` finds in each of a folder's `candidates`, in order; or None to ask each.

        The reading is "nodes", "count", "string", "distinct", "name" or "local-name".
        """

    def candidates(
        self, folder: str, conditions: Sequence[Condition], tick: Callable[[], None]
    ) -> list[XNode] | None:
        """The documents of a folder that may meet all the conditions, by name; or None to read them all.

        `tick` is called between long steps, and may raise.
        """
