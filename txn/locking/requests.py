"""From what a statement read and wants to write, to the locks that it needs under a protocol."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import filterfalse
from typing import Any, Final

from ...mvcc.read import search
from ...mvcc.read.access import Access, ColumnAccess, Condition, Read
from ...mvcc.read.node import StoredNode
from ...mvcc.read.tree import Tree
from ...mvcc.read.xdm import XNode
from ...mvcc.view import Edits, View
from ...mvcc.write.editor import Editor
from ...mvcc.write.edits import Op
from ...storage import keys, labels
from ...storage.model import ATTRIBUTE, ELEMENT, TEXT, Name
from .modes import EqualModes
from .places import node_at
from .rules import LockRules, NodeLock, Resource, lock

# Every protocol also takes a few hidden locks, on things that its paper's data model does not have.
SHARED: Final = "shared"
EXCLUSIVE: Final = None
_HIDDEN: Final = EqualModes()

_Noted = tuple[Tree, Access | ColumnAccess]


def name_lock(name: str, mode: str | None) -> NodeLock:
    """Return the lock on a document's name: shared to use it, exclusive to load or drop it."""
    return NodeLock(Resource(keys.CATALOG_DOCUMENT, name.encode(), "_name"), mode, _HIDDEN)


class Rejections:
    """How often predicates turned down each node of a tree, by key. Nearly always that is once."""

    def __init__(self) -> None:
        self._some: set[bytes] = set()
        self._more: Counter[bytes] = Counter()

    def __bool__(self) -> bool:
        return bool(self._some)

    def add(self, keys: Sequence[bytes]) -> None:
        new = set(keys)
        if len(new) < len(keys) or not self._some.isdisjoint(new):
            self._more.update(Counter(keys) - Counter(new - self._some))
        self._some |= new

    def deduct(self, found: list[bytes]) -> list[bytes]:
        """Return distinct nodes less the rejected ones, and use up one rejection of each of those.

        A node that two searches found and one predicate rejected stays locked: the other may have used it.
        """
        if not (rejected := self._some.intersection(found)):
            return found
        self._some -= rejected
        for key in self._more.keys() & rejected:
            self._some.add(key)
            self._more[key] -= 1
            if not self._more[key]:
                del self._more[key]
        return [*filterfalse(rejected.__contains__, found)]


class Reads:
    """One evaluation's reads. It is both the `Observer` and the `LockPruner` of a statement."""

    def __init__(self, *, allows_phantoms: bool = False) -> None:
        self._allows_phantoms = allows_phantoms
        self.start()
        self.recording = False

    def start(self) -> None:
        self.recording = True
        self.rejections: defaultdict[Tree, Rejections] = defaultdict(Rejections)
        self._accesses: list[_Noted | None] = []
        self._names: set[str] = set()
        self._kept: set[_Noted | None] = set()

    def __iter__(self) -> Iterator[_Noted]:
        return filter(None, self._accesses)

    def read(self, tree: Tree, access: Access | ColumnAccess) -> None:
        if self.recording:
            self._accesses.append((tree, access))

    read_column = read

    def read_catalog(self, name: str | None) -> None:
        if name is not None:
            self._names.add(name)

    def read_collection(self, folder: str, condition: Condition) -> bool:
        """Return whether the documents that fail the condition may go unread.

        Only a lock in each document keeps it from starting to match, so most protocols read them all.
        """
        return self._allows_phantoms

    def mark(self) -> int:
        return len(self._accesses)

    def keep(self, mark: int) -> None:
        self._kept.update(self._accesses[mark:])

    def reject(self, node: XNode, mark: int) -> None:
        if isinstance(node, StoredNode):
            self.rejections[node.tree].add([node.tree.summary.keys[node.path] + node.label])
            self.drop(node, mark)

    def drop(self, node: XNode, mark: int) -> None:
        if isinstance(node, StoredNode):
            tree = node.tree
            for at, read in enumerate(self._accesses[mark:], mark):
                if read and read[0] is tree and read not in self._kept:
                    self._accesses[at] = _outside(read, node.label)

    def reject_column(self, tree: Tree, keys: Sequence[bytes]) -> None:
        self.rejections[tree].add(keys)

    def name_locks(self) -> list[NodeLock]:
        return [name_lock(name, SHARED) for name in self._names]

    def locks(self, rules: LockRules) -> Iterator[NodeLock]:
        """Yield the locks that the rules give for each read of each node."""
        requests = {
            Read.NODE: rules.node,
            Read.VALUE: rules.value,
            Read.SUBTREE: rules.subtree,
            Read.BINDINGS: rules.keep,  # whoever declares a namespace locks all that is in its scope
        }
        done: set[tuple[Read, StoredNode]] = set()
        for tree, read in self:
            for access in read.accesses(tree) if isinstance(read, ColumnAccess) else [read]:
                node = StoredNode(tree, access.label, access.path)
                if access.kind in (Read.SEARCH, Read.SCAN, Read.LOOKUP):
                    yield from rules.search(access, node, self._matched(access, node))
                elif (access.kind, node) not in done:
                    done.add((access.kind, node))
                    yield from requests[access.kind](node)

    def _matched(self, access: Access, context: StoredNode) -> Iterator[StoredNode]:
        rejections, prefixes = self.rejections.get(context.tree), context.tree.summary.keys
        for node in _found(access, context):
            if not rejections or rejections.deduct([prefixes[node.path] + node.label]):
                yield node


def _outside(read: _Noted, label: bytes) -> _Noted | None:
    """Return what is left of a read without the nodes at or below a label."""
    tree, access = read
    if isinstance(access, Access):
        return None if access.label.startswith(label) else read
    places = [at for at, key in enumerate(access.keys) if not key.startswith(label, 3)]
    return (tree, access.pick(places)) if places else None


def _found(access: Access, context: StoredNode) -> list[Any]:
    if access.kind is Read.LOOKUP:
        return context.lookup(access.pattern, access.values)
    tree = context.tree
    match = tree.summary.match(context.path, access.pattern)
    rows = search.scan(tree, match, context.label, access.low, access.high, False) if match.paths else ()
    return [StoredNode(tree, *row) for row in rows]


def update_locks(view: View, edits: Edits, rules: LockRules) -> Iterator[NodeLock]:
    for name, requested in edits.items():
        if name not in view.replaced:
            yield name_lock(name, SHARED)
            tree, editor = view.tree(name), view.editors.get(name)
            for op, label, argument in requested:
                target = node_at(tree, label)
                yield from rules.update(op, target, argument)
                yield from _claims(op, target, argument, rules)
                if op == Op.SET_VALUE and editor is not None:
                    text = label + labels.FIRST if target.kind == ELEMENT else label
                    if editor.pieces(text):  # others still see the pieces, and all but one will go
                        yield from rules.update(Op.REPLACE, node_at(tree, text), [])


def _claims(op: Op, target: StoredNode, argument: Any, rules: LockRules) -> Iterator[NodeLock]:
    """Keep two transactions from giving an element one attribute twice, or one prefix two namespaces.

    A new declaration changes what is in scope all the way down, so it locks the element as if replacing it.
    """
    element = target.parent() if target.kind == ATTRIBUTE else target
    names: list[tuple[int, Name]] = []
    if op == Op.RENAME:
        names = [(target.kind, argument)]
    elif op == Op.INSERT_ATTRIBUTES or (op == Op.REPLACE and target.kind == ATTRIBUTE):
        names = [(ATTRIBUTE, row[2]) for row in argument]
    assert element is not None
    for kind, name in names:
        if kind == ATTRIBUTE:
            yield lock(element, EXCLUSIVE, _HIDDEN, f"_attribute {name.uri} {name.local}")
        if kind == ELEMENT or name.prefix:
            yield lock(element, name.uri, _HIDDEN, f"_prefix {name.prefix}")
            bound = element.tree.bindings(element.label, element.path).get(name.prefix, "")
            if bound != name.uri and name.prefix != "xml":
                yield from rules.update(Op.REPLACE, element, [])


def seam_locks(editor: Editor) -> Iterator[NodeLock]:
    """Lock each parent whose text may merge, so that such commits take turns and know what they merge."""
    for op, label, argument, _ in editor.steps:
        adds_text = isinstance(argument, list) and any(row[1] == TEXT and not row[0] for row in argument)
        if adds_text or op in (Op.DELETE, Op.REPLACE):
            parent = label if op in (Op.INSERT_FIRST, Op.INSERT_LAST) else labels.parent(label)
            yield NodeLock(Resource(editor.tree.document, parent, "_children"), EXCLUSIVE, _HIDDEN)


def merge_locks(committed: Tree, editor: Editor, rules: LockRules) -> Iterator[NodeLock]:
    """Lock each committed text node that is merged as if it were replaced."""
    for label in editor.write_set().merged:
        if committed.row(label) is not None:
            yield from rules.update(Op.REPLACE, node_at(committed, label), [])
