"""Stored nodes: a label and a path in a tree. This is where reads are reported to the protocol."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import compress, repeat
from operator import attrgetter
from typing import Any, Final

from ...storage import labels
from ...storage.cdata import CData
from ...storage.labels import END, FIRST
from ...storage.markup import declaration, escape_text, fragment_markup, write_rows
from ...storage.model import ATTRIBUTE, DOCTYPE, DOCUMENT, ELEMENT, NAMESPACE, NO_NAME, TEXT, Fragment, Name
from ...storage.pattern import CHILDREN, NodeTest, Pattern, Step
from ...storage.pattern import pattern as make_pattern
from ..table import Row
from . import search
from .access import Access, Read
from .tree import Tree, report_all
from .xdm import XNode, in_any_namespace

_ONLY_STR: Final = frozenset({str})
# The kinds that the values table can find, one at a time.
_VALUED: Final = frozenset(frozenset({kind}) for kind in (ELEMENT, ATTRIBUTE, TEXT))
_tree_of: Final = attrgetter("tree")
_label_of: Final = attrgetter("label")
_path_of: Final = attrgetter("path")


class StoredNode(XNode):
    """Valid until its transaction next writes; `fresh` gives the same node after that.

    `value` is the string value where it came for free. On an element it is the included value.
    """

    __slots__ = ("label", "path", "tree", "value")

    def __init__(self, tree: Tree, label: bytes, path: int, value: str | None = None) -> None:
        self.tree = tree
        self.label = label
        self.path = path
        self.value = value

    def __eq__(self, other: object) -> bool:
        return type(other) is StoredNode and self.label == other.label and self.tree is other.tree

    def __hash__(self) -> int:
        return hash(self.label) + self.tree.number

    def report(self, kind: Read, pattern: Pattern = CHILDREN, values: frozenset[str] = frozenset()) -> None:
        if (observer := self.tree.observer) is not None:
            observer.read(self.tree, Access(kind, self.label, self.path, pattern, values))

    @property
    def kind(self) -> int:
        return self.tree.summary.kinds[self.path]

    @property
    def name(self) -> Name:
        if self.tree.observer is not None:
            self.report(Read.NODE)
        return self.tree.summary.names[self.path]

    def string(self) -> str:
        if self.tree.observer is not None:
            self.report(Read.VALUE)
        value = self.value
        if value is None:
            value = self.tree.string(self.label, self.path)
        return value if type(value) is str else str(value)

    def parent(self) -> StoredNode | None:
        if not self.path:
            return None
        return StoredNode(self.tree, labels.parent(self.label), self.tree.summary.parents[self.path])

    def root(self) -> XNode:
        return StoredNode(self.tree, b"", 0) if self.path else self

    def order(self) -> tuple[int, bytes]:
        number, name = self.tree.place
        return number, name + self.label

    def document_name(self) -> str:
        return self.tree.name

    def id_types(self) -> str:
        from .id_types import id_types_of

        return id_types_of(self.tree)

    def namespaces(self) -> dict[str, str]:
        self.report(Read.BINDINGS)
        return self.tree.bindings(self.label, self.path)

    def select(self, pattern: Pattern) -> list[XNode]:
        return list(map(StoredNode, repeat(self.tree), *self._matches(pattern)))

    def strings(self, pattern: Pattern) -> list[str]:
        found = self._matches(pattern)
        if self.tree.observer is not None:
            report_all(self.tree, found[0], found[1], Read.VALUE)
        return _strings(self.tree, found)

    def ancestors(self, test: NodeTest) -> Iterator[XNode]:
        if self.tree.observer is not None:
            yield from super().ancestors(test)
            return
        tree, summary, label, path = self.tree, self.tree.summary, self.label, self.path
        wanted, uri, local = test
        skipped = 0  # the paths decide, so a label is shortened only for a match
        while path:
            path = summary.parents[path]
            skipped += 1
            if summary.kinds[path] not in wanted or (local is not None and local != summary.names[path][1]):
                continue
            if uri is None or uri == summary.names[path][0]:
                while skipped:
                    label, skipped = labels.parent(label), skipped - 1
                yield StoredNode(tree, label, path)

    def count(self, pattern: Pattern) -> int:
        if self.tree.observer is not None:
            self.report(Read.SEARCH, pattern)
        match = self.tree.summary.match(self.path, pattern)
        if not self.path and (size := self.tree.known_size(match)) is not None:
            return size
        return search.count(self.tree, match, self.label, self.label, self.label + END) if match.paths else 0

    def scan(self, pattern: Pattern, *, reverse: bool = False) -> Iterator[XNode]:
        return self._scan(pattern, None, reverse)

    def siblings(self, test: NodeTest, *, reverse: bool) -> Iterator[XNode]:
        parent = self.parent()
        if parent is None or self.kind == ATTRIBUTE:
            return iter(())
        return parent._scan(make_pattern(Step("child", test)), self.label, reverse)

    def count_preceding(self, test: NodeTest) -> int:
        tree, parent = self.tree, labels.parent(self.label)
        if tree.observer is not None:
            self.siblings(test, reverse=True)  # until it gives a node, a scan counts as read to its end
        match = tree.summary.match(tree.summary.parents[self.path], make_pattern(Step("child", test)))
        return search.count(tree, match, parent, parent, self.label)

    def may_have_homonyms(self) -> bool:
        if self.tree.observer is not None:  # another transaction may add one, so the search must be reported
            return True
        summary, (uri, local, prefix) = self.tree.summary, self.name
        paths = summary.match(summary.parents[self.path], in_any_namespace(self.kind, local)).paths
        return any(summary.names[path].prefix == prefix and summary.names[path].uri != uri for path in paths)

    def may_be_padded(self, pattern: Pattern, values: Iterable[str]) -> bool:
        tree = self.tree
        if tree.observer is not None:  # another transaction may add one, so a search must be reported
            return True
        # In the values table, a hash or a leading space sorts before "!", and so does a space after a value.
        keys = [tree.summary.keys[path] for path in tree.summary.match(self.path, pattern).paths]
        starts = (key + value.encode() for value in ("", *values) for key in keys)
        return any(tree.values.last_key(start + b"\x02", start + b"!") is not None for start in starts)

    def can_look_up(self, pattern: Pattern) -> bool:
        """Say whether the values table can find what a pattern reaches from here."""
        tree, kinds = self.tree, pattern.steps[-1].test.kinds
        if kinds not in _VALUED or tree.summary.kinds[self.path] > ELEMENT:
            return False
        return not (TEXT in kinds and _has_top_text(tree, tree.summary.match(self.path, pattern).paths))

    def lookup(self, pattern: Pattern, values: Iterable[str]) -> list[XNode]:
        if not self.can_look_up(pattern):
            return super().lookup(pattern, values)
        tree, summary = self.tree, self.tree.summary
        paths = summary.match(self.path, pattern).paths
        wanted = frozenset(values)
        if tree.observer is not None:
            self.report(Read.LOOKUP, pattern, wanted)
        found: dict[bytes, int] = {}
        for path in paths:
            found.update(zip(self.with_values(path, wanted), repeat(path)))
        return [StoredNode(tree, label, found[label]) for label in sorted(found)]

    def fragment(self) -> Fragment:
        self.report(Read.SUBTREE)
        tree, summary = self.tree, self.tree.summary
        kinds, names, depths, top = summary.kinds, summary.names, summary.depths, summary.depths[self.path]
        if kinds[self.path] > ELEMENT:
            value = self.string()
            if kinds[self.path] == TEXT and (row := tree.nodes.get(self.label)):
                value = _with_sections(row[1], tree.notes.get(self.label))
            return [(0, kinds[self.path], names[self.path], value)]
        rows: Fragment = [(0, kinds[self.path], names[self.path], "")]
        if self.path:
            rows += [(1, NAMESPACE, Name("", prefix), uri) for prefix, uri in self.namespaces().items()]
        low, high = self.label + labels.ATTRIBUTES, self.label + END
        notes = {key: (kind, value) for key, kind, value in tree.notes.rows(low, high)}
        for label, path, value in tree.nodes.rows(low, high):
            if notes and kinds[path] == TEXT:
                value = _with_sections(value, notes.get(label))
            if kinds[path] != DOCTYPE:
                rows.append((depths[path] - top, kinds[path], names[path], value))
        return rows

    def markup(self) -> str:
        if (kind := self.kind) == DOCUMENT:
            return "".join(child.markup() for child in self.select(CHILDREN))
        if self.tree.observer is not None:
            self.report(Read.SUBTREE)
            self.report(Read.BINDINGS if kind == ELEMENT else Read.VALUE)
        return self._markup()

    def markups(self, nodes: Sequence[Any]) -> list[str]:
        tree = self.tree
        if not _all_in(tree, nodes):
            return super().markups(nodes)
        paths = list(map(_path_of, nodes))
        kinds = set(map(tree.summary.kinds.__getitem__, set(paths)))
        if len(kinds) > 1 or DOCUMENT in kinds:
            return super().markups(nodes)
        if tree.observer is not None:
            also = Read.BINDINGS if ELEMENT in kinds else Read.VALUE
            report_all(tree, list(map(_label_of, nodes)), paths, Read.SUBTREE, also)
        return list(map(StoredNode._markup, nodes))

    def _markup(self) -> str:
        """Return the markup of any node but a document, without reporting the read."""
        tree, label, kind = self.tree, self.label, self.tree.summary.kinds[self.path]
        if kind != ELEMENT:
            value = tree.string(label, self.path) if self.value is None else self.value
            if kind == TEXT:
                return escape_text(str(value))
            return fragment_markup([(0, kind, tree.summary.names[self.path], str(value))])
        batches = ((run.tags[i:j], run.values[i:j]) for run, i, j in tree.nodes.slices(label, label + END))
        text = "".join(write_rows(tree.summary, batches, tree.summary.depths[self.path]))
        if tree.summary.declaring:
            own = tree.declarations(label)
            inherited = [
                declaration(*bound)
                for bound in tree.bindings(label, self.path).items()
                if bound[0] not in own
            ]
            at = len(str(tree.summary.names[self.path])) + 1
            text = text[:at] + "".join(inherited) + text[at:]
        return text

    def in_order(self, nodes: Sequence[XNode]) -> list[XNode]:
        if not _all_in(self.tree, nodes):
            return super().in_order(nodes)
        by_label = dict(zip(map(_label_of, nodes), nodes))
        return list(map(by_label.__getitem__, sorted(by_label)))

    def ancestors_of_all(self, nodes: Sequence[XNode], test: NodeTest) -> list[XNode]:
        tree, summary = self.tree, self.tree.summary
        if not _all_in(tree, nodes):
            return super().ancestors_of_all(nodes, test)
        seen: dict[bytes, int] = {}
        for label, path in zip(map(_label_of, nodes), map(_path_of, nodes)):
            while path and (label := labels.parent(label)) not in seen:
                path = seen[label] = summary.parents[path]
        if tree.observer is not None:
            report_all(tree, [*seen], [*seen.values()], Read.NODE)
        wanted = {
            path for path in set(seen.values()) if test.matches(summary.kinds[path], summary.names[path])
        }
        found = sorted(compress(seen, map(wanted.__contains__, seen.values())))
        return list(map(StoredNode, repeat(tree), found, map(seen.__getitem__, found)))

    def _matches(self, pattern: Pattern) -> search.Matches:
        tree, label = self.tree, self.label
        if tree.observer is not None:
            self.report(Read.SEARCH, pattern)
        match = tree.summary.match(self.path, pattern)
        if not match.paths:
            return [], [], []
        if match.text_only and self.value is not None and self.kind == ELEMENT:
            text = tree.summary.find(self.path, TEXT, NO_NAME)
            return (
                ([label + FIRST], [text], [self.value])
                if self.value and text in match.paths
                else ([], [], [])
            )
        if self.path in match.paths and tree.summary.kinds[self.path] > ELEMENT:
            return [label], [self.path], [self.value]
        return search.select(tree, match, label)

    def _scan(self, pattern: Pattern, beside: bytes | None, reverse: bool) -> Iterator[XNode]:
        """The matches below this node, or only those on one side of its child `beside`."""
        tree, label = self.tree, self.label
        low, high = label, label + END
        if beside is not None:
            low, high = (low, beside) if reverse else (beside + END, high)
        match = tree.summary.match(self.path, pattern)
        found = search.scan(tree, match, label, low, high, reverse) if match.paths else iter(())
        if tree.observer is None:
            return (StoredNode(tree, *row) for row in found)
        access = Access(Read.SCAN, label, self.path, pattern)
        access.start, access.stop = (beside, reverse), None
        if beside is not None and not tree.is_own(beside):
            access.low, access.high = low, high
        tree.observer.read(tree, access)
        return _narrowing(tree, access, found, reverse)

    def with_values(self, path: int, wanted: frozenset[str]) -> list[bytes]:
        """Return the labels of the nodes on a path below this one that have one of the values."""
        tree, summary = self.tree, self.tree.summary
        kind = summary.kinds[path]
        holder = summary.parents[path] if kind == TEXT else path
        found: list[bytes] = []
        for value in wanted:
            found += search.with_value(tree, holder, self.label, value)
        if kind == ATTRIBUTE:
            return found
        others = sorted(search.not_simple(tree, holder, self.label)) if _may_omit(tree, kind, wanted) else []
        for label in others if tree.observer is not None else ():
            StoredNode(tree, label, holder).report(Read.VALUE)
        if kind == ELEMENT:
            return found + [label for label in others if tree.string(label, path) in wanted]
        children = (row for label in (*found, *others) for row in tree.content(label))
        return [label for label, child, value in children if child == path and value in wanted]


def report_returned(nodes: Sequence[Any]) -> None:
    """Report nodes that are handed to the caller, who may read all of them even after the commit."""
    if nodes and type(nodes[0]) is StoredNode and _all_in(nodes[0].tree, nodes):
        found, paths = list(map(_label_of, nodes)), list(map(_path_of, nodes))
        report_all(nodes[0].tree, found, paths, Read.SUBTREE, Read.BINDINGS)
        return
    for node in nodes:
        if type(node) is StoredNode:
            node.report(Read.SUBTREE)
            node.report(Read.BINDINGS)


def _with_sections(text: str, note: Row | None) -> str:
    """Return a text with the CDATA sections that edits have given it, which are in its note."""
    if note is None:
        return text
    from ...storage.spelling.notes import Token

    sections = Token(*note[1]).sections_of(text)
    return CData(text, [*sections]) if sections else str(text)


def _all_in(tree: Tree, nodes: Sequence[XNode]) -> bool:
    try:
        return set(map(_tree_of, nodes)) == {tree}
    except AttributeError:  # a constructed node
        return False


def _may_omit(tree: Tree, kind: int, values: frozenset[str]) -> bool:
    """Say whether a lookup must read the elements that the values table omits, or report them."""
    if tree.known is None or not tree.known.omitted or tree.observer is not None:
        return True
    from .omitted import may_omit

    return may_omit(tree.known, kind, values)


def _has_top_text(tree: Tree, paths: frozenset[int]) -> bool:
    """Text directly below the document node has no element to be found by."""
    return tree.summary.find(0, TEXT, NO_NAME) in paths


def _strings(tree: Tree, found: search.Matches) -> list[str]:
    values: list[Any] = found[2]
    if _ONLY_STR.issuperset(map(type, values)):
        return values
    return [
        value if type(value) is str else str(value or tree.string(label, path))
        for label, path, value in zip(*found)
    ]


def _narrowing(tree: Tree, access: Access, found: Iterator[search.Found], reverse: bool) -> Iterator[XNode]:
    """Keep a search's far bound at the last node given out: what lies beyond has not been read.

    A node of the transaction's own is no bound, since its final place is settled at commit.
    """
    low, high = access.low, access.high
    for label, path, value in found:
        access.stop = label
        if tree.is_own(label):
            access.low, access.high = low, high
        elif reverse:
            access.low = label
        else:
            access.high = label + b"\0"
        yield StoredNode(tree, label, path, value)
    access.low, access.high, access.stop = low, high, None
