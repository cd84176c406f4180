"""Everything that one transaction sees: a snapshot, and its own writes on top."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, MutableMapping, Sequence
from itertools import count, filterfalse
from operator import attrgetter, itemgetter
from typing import TYPE_CHECKING, Any, Final

from ..errors import NotFoundError, UsageError
from ..storage.interrupts import Poison
from ..storage.model import ELEMENT
from ..storage.pattern import Pattern
from .document_cache import MOST_DOCUMENTS, ColumnBudget, OpenDocument, names_in
from .modules import Changes, in_namespace, resource
from .read.access import Condition
from .read.node import StoredNode
from .read.tree import Observer, Tree, numbers
from .read.xdm import XNode
from .snapshot import Snapshot
from .store import Store
from .write.edits import Edit, Op, Stray

if TYPE_CHECKING:  # a process that only reads never imports these
    from .read.collection import OwnPostings
    from .read.search import Found
    from .read.sweep import StagedPath
    from .write.bulk_load import BulkLoad
    from .write.editor import Editor

Edits = dict[str, list[tuple[Op, bytes, Any]]]  # by document

MANY_DOCUMENTS: Final = 256  # from here on, a view saves memory for each rather than time
_TREES_PER_EDITOR: Final = 4  # documents that are only read take less
_FIRST_DOCUMENTS: Final = 16  # which are enough for a first page of results
_numbers: Final = count(1)


def is_in_folder(name: str, folder: str) -> bool:
    return not folder or name == folder or name.startswith(folder.rstrip("/") + "/")


def _folders(name: str) -> Iterator[str]:
    """Yield the folders that hold a name, each with and without its slash."""
    yield from ("", name)
    for at, char in enumerate(name):
        if char == "/":
            yield from (name[:at], name[: at + 1])


class View:
    """A transaction's documents: those of its snapshot, with its own edits, loads and drops on top.

    Statements read it as `Documents`. `version` rises whenever nodes read earlier may be out of date.
    """

    module_changes: Changes | None = None  # a transaction that has some writes nothing else

    def __init__(self, store: Store, snapshot: Snapshot, observer: Observer | None) -> None:
        self.store = store
        self.snapshot = snapshot
        self.observer = observer
        self.version = 0
        self.poison = Poison()  # under which it is changed; see `Txn`
        self.editors: MutableMapping[str, Editor] = {}
        self.may_park = True  # see `parking`; a lock protocol goes over all the editors at each statement
        self.replaced: dict[str, BulkLoad | None] = {}  # loaded or, with None, dropped
        self.is_blind = False  # a replacing load or a restore, which depends on no earlier state
        self.preconditions: set[tuple[str, str]] = set()  # a name, and what no other commit may do to it
        self.strays: list[Stray] = []  # of the latest statement that had any, until the API takes them
        self.number = next(_numbers)
        self.opened: dict[int, str] = {}  # the names of the stored documents that it has read, by id
        self._unposted: set[str] = set()  # the documents written since the last lookup across a collection
        self._own_postings: OwnPostings | None = None
        self._narrowed: dict[str, int] = {}  # the folders looked up, each with its documents' place in order
        self._replaced_at: dict[str, int] = {}  # a place in that order, for each load since the first lookup
        self._crowded: dict[str, None] = {}
        self._trees: dict[str, Tree] = {}
        self._moves: list[tuple[int, Tree, dict[bytes, bytes]]] = []  # each rebase's version and new labels

    @property
    def has_writes(self) -> bool:
        return bool(self.editors or self.replaced or self.module_changes)

    def stop_observing(self) -> None:
        self.observer = None
        for tree in self._trees.values():
            tree.observer = None

    def documents(self, folder: str = "") -> list[str]:
        if self.observer is not None:
            self.observer.read_catalog(None)
        return self._names(folder).copy()

    def modules(self, namespace: str) -> dict[str, str]:
        if self.observer is not None:
            self.observer.read_catalog(resource(namespace))
        return in_namespace(self.snapshot, namespace)

    def _names(self, folder: str) -> list[str]:
        """Return the names in a folder, sorted, as a shared list. This read is not reported."""
        stored = self.store.documents.names(self.snapshot, folder)
        return sorted(self._with_own(stored, folder)) if self.replaced else stored

    def _in_folder(self, folder: str) -> Iterator[str]:
        """Yield the names in a folder, in no order, reading only as far as they are consumed."""
        stored = self.store.documents.listing(self.snapshot, folder) or names_in(self.snapshot, folder)
        return self._with_own(stored, folder) if self.replaced else iter(stored)

    def _with_own(self, stored: Iterable[str], folder: str) -> Iterator[str]:
        yield from filterfalse(self.replaced.__contains__, stored)
        yield from (name for name, load in self.replaced.items() if load and is_in_folder(name, folder))

    def collection(self, folder: str) -> list[XNode]:
        return [StoredNode(tree, b"", 0) for tree in self._trees_of(self.documents(folder))]

    def sweep(
        self,
        folder: str,
        conditions: Sequence[Condition],
        staged: StagedPath,
        probes: list[frozenset[str]],
        reading: str,
        tick: Callable[[], None],
    ) -> Iterator[Any] | None:
        from .read.sweep import Sweep

        if self.observer is not None or self.has_writes:
            return None
        names = self._candidates(folder, conditions, tick) if conditions else None
        if names is None and not (names := self._names(folder)):
            return None
        self._reach(folder)
        snapshot = self._reader_of(names)
        if reading == "count" and staged.is_plain:
            return self._sizes(snapshot, names, staged.required)
        if staged.required.steps and reading != "count" and (self._trees or len(self._narrowed) > 1):
            names = sorted(names, key=self._place)
        sweep = Sweep(snapshot, staged, probes)
        documents = self._having(snapshot, names, staged.required)
        if reading == "nodes":
            return (self._nodes(name, known, sweep.rows(known)) for name, known in documents)
        if reading == "count":
            return (len(sweep.rows(known)) for _, known in documents)
        if reading in ("string", "distinct"):
            return map(
                sweep.strings if reading == "string" else sweep.distinct, map(itemgetter(1), documents)
            )
        return (
            sweep.names(known, str if reading == "name" else attrgetter("local")) for _, known in documents
        )

    def _reader_of(self, names: list[str]) -> Snapshot:
        """Return the snapshot for a pass over some documents. Too many would only flush the caches."""
        return self.snapshot if len(names) <= MOST_DOCUMENTS else self.snapshot.uncached()

    def _sizes(self, snapshot: Snapshot, names: list[str], pattern: Pattern) -> Iterator[int]:
        if not pattern.steps:  # with no condition either, so all the names are of documents
            yield len(names)
            return
        for name, known in zip(names, self.store.documents.get(snapshot, names)):
            if (known := known or self._load(snapshot, name)) and (
                match := known.summary.match(0, pattern)
            ).paths:
                yield known.size(snapshot, match)

    def _having(
        self, snapshot: Snapshot, names: list[str], pattern: Pattern
    ) -> Iterator[tuple[str, OpenDocument]]:
        """Yield those stored documents in whose summary a pattern has a match."""
        for name, known in zip(names, self.store.documents.get(snapshot, names)):
            if (known := known or self._load(snapshot, name)) and known.summary.match(0, pattern).paths:
                yield name, known

    def _nodes(self, name: str, known: OpenDocument, rows: list[Found]) -> list[XNode]:
        if not rows:
            return []
        tree = self._trees.get(name) or self._tree_of(name, known)
        return [StoredNode(tree, *row) for row in rows]

    def _trees_of(self, names: list[str]) -> list[Tree]:
        """Return the trees of those documents that exist."""
        found, snapshot = list[Tree | None](), self._reader_of(names)
        for name, known in zip(names, self.store.documents.get(snapshot, names)):
            if name in self.replaced:
                found.append(self.tree(name) if self.has(name) else None)
                continue
            if self.observer is not None:
                self.observer.read_catalog(name)
            if (tree := self._trees.get(name)) is None and (known := known or self._load(snapshot, name)):
                tree = self._tree_of(name, known, is_kept=snapshot.caches)
            found.append(tree)
        return list(filter(None, found))

    def _tree_of(self, name: str, known: OpenDocument, *, is_kept: bool = False) -> Tree:
        tree = Tree(name, known.document, self.snapshot, known.summary)
        tree.known = known if is_kept else None
        return self._enter(tree)

    def _load(self, snapshot: Snapshot, name: str) -> OpenDocument | None:
        """Open a stored document, for later snapshots too if this one caches."""
        if (document := self.stored_id(name)) is None:
            return None
        cache, summary = self.store.documents, self.store.summary(snapshot, document)
        if not snapshot.caches:
            return OpenDocument(document, summary, ColumnBudget())
        cache.put(snapshot, name, known := OpenDocument(document, summary, cache.budget))
        return known

    def candidates(
        self, folder: str, conditions: Sequence[Condition], tick: Callable[[], None]
    ) -> list[XNode] | None:
        if (names := self._candidates(folder, conditions, tick)) is None:
            return None
        self._reach(folder)
        return [StoredNode(tree, b"", 0) for tree in self._trees_of(names)]

    def some_of(self, folder: str, names: Iterable[str]) -> list[Tree] | None:
        """Return those named documents that are in a folder, by name; or None if the folder is empty."""
        if not any(self._in_folder(folder)):
            return None
        self._reach(folder)
        return self._trees_of(sorted(name for name in names if is_in_folder(name, folder)))

    def reached(self, names: Iterable[str], *, in_document_order: bool) -> Iterator[Tree]:
        """Yield the trees of documents that a lookup has reached, in that order or by name, and lazily."""
        is_reordered = in_document_order and (self._trees or len(self._narrowed) > 1)
        ordered = sorted(names, key=self._place) if is_reordered else sorted(names)
        yield from self._trees_of(ordered[:_FIRST_DOCUMENTS])
        yield from self._trees_of(ordered[_FIRST_DOCUMENTS:])

    def has_word_index(self) -> bool:
        return self.store.known_meta[1].words is not None

    def _candidates(
        self, folder: str, conditions: Sequence[Condition], tick: Callable[[], None]
    ) -> list[str] | None:
        from .read.collection import is_covered

        if folder and not any(self._in_folder(folder)):
            return None
        covered = list(filter(is_covered, conditions))
        names = self._posted(folder, covered) if covered else None
        # OptiX validates a lookup by the rows of the values table, so it cannot follow one that needs more.
        if self.observer is not None or len(covered) == len(conditions):
            return names
        among = self._names(folder) if names is None else names
        if len(among) > MOST_DOCUMENTS or (names is not None and len(names) <= _FIRST_DOCUMENTS):
            return names
        condition = next(filterfalse(is_covered, conditions))
        kept = self._omitting(among, condition, tick)
        if 2 * len(kept) > len(among) or (posted := self._posted(folder, [condition])) is None:
            return names
        return sorted(kept.union(posted) if names is None else kept.union(posted).intersection(names))

    def _posted(self, folder: str, conditions: Sequence[Condition]) -> list[str] | None:
        """Return the documents that have a posting for the rarest of some conditions; or None."""
        from .read.collection import OwnPostings, candidates

        own = self._own_postings = self._own_postings or OwnPostings()
        own.add(self._unposted, self.replaced, self.editors)
        self._unposted.clear()
        found = candidates(self.store, self.snapshot, own, self._in_folder(folder), conditions)
        if found is None or (
            self.observer is not None and not self.observer.read_collection(folder, found[0])
        ):
            return None
        return sorted(name for name in found[1] if is_in_folder(name, folder))

    def _omitting(self, names: list[str], condition: Condition, tick: Callable[[], None]) -> set[str]:
        """Return those documents that may meet a condition though they have no posting for it."""
        from .read.omitted import omitting

        written = {*self.editors, *self.replaced}
        stored = list(filterfalse(written.__contains__, names)) if written else names
        cached = self.store.documents.get(self.snapshot, stored)
        documents = [known or self._load(self.snapshot, name) for name, known in zip(stored, cached)]
        found = omitting(self.snapshot, documents, condition, tick)
        return {*map(stored.__getitem__, found), *(written and written.intersection(names))}

    def _reach(self, folder: str) -> None:
        """Give a folder's documents their place in order, though they are not opened."""
        self._narrowed.setdefault(folder.rstrip("/") + "/" * folder.endswith("/"), next(numbers))

    def _place(self, name: str) -> tuple[int, bytes]:
        """Return the place in order of a document that has been reached."""
        tree = self._trees.get(name)
        return tree.place if tree else (self._first_lookup(name), name.encode() + b"\0")

    def has(self, name: str) -> bool:
        if name in self.replaced:
            return self.replaced[name] is not None
        if self.observer is not None:
            self.observer.read_catalog(name)
        return name in self._trees or self.store.open(self.snapshot, name) is not None

    def document(self, name: str) -> StoredNode | None:
        if not self.has(name):
            return None
        return StoredNode(self.tree(name), b"", 0)

    def stored_id(self, name: str) -> int | None:
        """Return the id of the document that has this name in the snapshot."""
        row = self.snapshot.documents.get(name) or self.snapshot.catalog().get(name.encode())
        return row[0] if row else None

    def replace(self, name: str, load: BulkLoad | None) -> None:
        """Load a document under a name or, given None, drop it."""
        self.version += 1
        self._unposted.add(name)
        if self._narrowed:
            self._replaced_at[name] = next(numbers)
        self._trees.pop(name, None)
        self.editors.pop(name, None)
        self._crowded.pop(name, None)
        if load is None and self.stored_id(name) is None:
            del self.replaced[name]
            self.has(name)  # doing nothing is right only while no other transaction loads this name
        else:
            self.replaced[name] = load

    def group(self, edits: Iterable[Edit]) -> Edits:
        """Group a statement's edits by document. Refuse nodes that are not this view's."""
        grouped: Edits = {}
        for op, target, argument in edits:
            assert isinstance(target, StoredNode)
            if self._trees.get(target.tree.name) is not target.tree:
                raise UsageError(
                    "a node can be changed only by the transaction that read it; find it again in this one"
                )
            grouped.setdefault(target.tree.name, []).append((op, target.label, argument))
        return grouped

    def apply(self, grouped: Edits) -> None:
        for name, edits in grouped.items():
            self.version += 1
            self._unposted.add(name)
            if name not in self.editors:
                from .write.editor import Editor

                if len(self.editors) == MANY_DOCUMENTS and self.may_park:
                    from .write.parking import ParkingEditors

                    self.editors, self.may_park = ParkingEditors(self.editors), False
                self._trees[name].known = None
                editor = Editor(self._trees[name], self.snapshot.horizon)
            else:
                editor = self.editors[name]
            self.editors[name] = editor
            editor.apply(edits)
            if editor.strays:
                self.strays, editor.strays = editor.strays, []
            if editor.crowded:
                self._crowded[name] = None

    def must_replay(self, name: str, newest: Snapshot, needs_replay: set[str]) -> bool:
        """Say whether the rows worked out for a document's edits no longer hold in a newer snapshot.

        They hold unless a commit in between wrote near them, as `needs_replay` says, or took their path ids.
        """
        tree, known = self.editors[name].tree, self.editors[name].rows.known_paths
        if name in self.replaced:
            return False
        return name in needs_replay or (
            len(tree.summary) > known and len(self.store.summary(newest, tree.document)) > known
        )

    def crowded(self) -> list[str]:
        """Return the stored documents in which this view's edits have made labels that are too long."""
        return [name for name in self._crowded if name not in self.replaced]

    def replayed(self, name: str, newest: Snapshot) -> Editor:
        """Return a document's edits as they apply to a newer snapshot. This view stays as it is."""
        from .write.editor import Editor

        editor = Editor(self._tree_in(newest, name, self._trees[name].document), newest.horizon)
        editor.replay(self.editors[name].steps)
        return editor

    def rebase(self, newest: Snapshot, needs_replay: set[str]) -> None:
        """Move to a newer snapshot, keeping this view's writes, as lock protocols do before a statement."""
        self.snapshot = newest
        for name, tree in list(self._trees.items()):
            if name in self.replaced:
                continue
            if self.stored_id(name) != tree.document:
                del self._trees[name]
                continue
            summary, editor = self.store.summary(newest, tree.document), self.editors.get(name)
            if editor is None:
                tree.read_from(newest, summary)
            elif self.must_replay(name, newest, needs_replay):
                from .write.editor import Editor

                tree.read_from(newest, summary)
                self.editors[name] = Editor(tree, newest.horizon)
                self._unposted.add(name)  # its text may have merged otherwise
                self._moves.append((self.version, tree, self.editors[name].replay(editor.steps)))
                if self.editors[name].crowded:
                    self._crowded[name] = None
            else:
                self.editors[name] = editor
                editor.rebase(newest, summary)
        self.version += 1

    def fresh(self, node: StoredNode, kind: int, version: int) -> StoredNode:
        """Return a node as it is now, given one of that kind that was read at an earlier version."""
        tree, label = node.tree, node.label
        for _, moved_in, moved in self._moves[bisect_left(self._moves, version, key=itemgetter(0)) :]:
            from .write.editor import relabel

            label = relabel(label, moved) if moved_in is tree else label
        row = tree.row(label) if self._trees.get(tree.name) is tree else None
        if row is None or tree.summary.kinds[row[0]] != kind:
            raise NotFoundError(
                "this transaction has removed the node, or merged its text into a neighbour; find it again"
            )
        return StoredNode(tree, label, row[0], None if kind <= ELEMENT else row[1])

    def tree(self, name: str) -> Tree:
        return self._trees.get(name) or self._open(name)

    def committed(self, name: str) -> Tree:
        """Return a document of the snapshot, without this view's writes. Its reads are not reported."""
        found = self.store.open(self.snapshot, name)
        assert found is not None
        return Tree(name, found[0], self.snapshot, found[1])

    def _tree_in(self, snapshot: Snapshot, name: str, document: int) -> Tree:
        return Tree(name, document, snapshot, self.store.summary(snapshot, document))

    def _open(self, name: str) -> Tree:
        if (load := self.replaced.get(name)) is None:
            return self._enter(self.committed(name))
        return self._enter(self._tree_in(load.snapshot(self.snapshot.horizon), name, load.document))

    def _enter(self, tree: Tree) -> Tree:
        """Make a new tree this view's own."""
        name, tree.view = tree.name, self.number
        if name not in self.replaced:
            tree.observer, self.opened[tree.document] = self.observer, name
            if len(self._trees) >= _TREES_PER_EDITOR * MANY_DOCUMENTS:
                tree.hold_no_runs()
        # Documents are in the order in which they were first reached, and a lookup reaches its whole folder.
        if self._narrowed and (place := self._first_lookup(name)):
            tree.place = place, name.encode() + b"\0"
        return self._trees.setdefault(name, tree)

    def _first_lookup(self, name: str) -> int:
        """Return the place in order of the first lookup that reached a document, or 0."""
        since, narrowed = self._replaced_at.get(name, 0), self._narrowed
        if len(narrowed) == 1:
            ((folder, place),) = narrowed.items()
            return place if place > since and is_in_folder(name, folder) else 0
        return min(
            (place for folder in _folders(name) if (place := narrowed.get(folder, 0)) > since), default=0
        )
