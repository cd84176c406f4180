"""OptiX: serializability by backward validation.

A transaction commits only if no commit after its horizon changed anything that it read. Its reads then
give the same answers at its commit as at its start, so commit order is a serial order. One that wrote
nothing takes its place in that order at its horizon, and is never validated.

Each of the `RULES` is given one row that a concurrent commit changed, and names the read that it spoils.
Rows of the values table are compared with lookups in the same way. So validation costs what those commits
changed, whatever the size of the document or the read set.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cache, cached_property
from itertools import filterfalse
from typing import Final, NamedTuple

from ..mvcc.log.delta import Delta
from ..mvcc.log.records import REDEFINED, UPDATED
from ..mvcc.read.access import Read
from ..mvcc.view import View
from ..mvcc.write.editor import Editor
from ..mvcc.write.edits import Op
from ..storage import keys
from ..storage.indexes import split_value_key
from ..storage.labels import depth, lineage, parent
from ..storage.model import ATTRIBUTE, NAMESPACE, NO_NAME, TEXT, Name
from ..storage.pattern import Pattern, Route
from ..storage.summary import Summary
from .control import ConcurrencyControl
from .readset import DocumentReads, ReadSet
from .snax import write_conflict
from .validation import ConcurrentChange, Conflict, Overlap

_TEXT_CHILD: Final = ((TEXT, NO_NAME),)
_NO_ROWS: Final = (), ()

Spoiled = tuple[str, bytes]  # a read in words, and its node


class OptiX(ConcurrencyControl):
    """Serializability: SnaX's test of the writes, and a test that what the transaction read is still true."""

    def __init__(self) -> None:
        self.observer = self.reads = ReadSet()

    def validate(self, view: View, concurrent: Iterable[ConcurrentChange]) -> None:
        validators: dict[int, ReadValidator] = {}
        for other in concurrent:
            overlap = write_conflict(view, other)
            if overlap is None and other.action != UPDATED:
                overlap = self._catalog_conflict(other)
            elif overlap is None:
                if other.document not in validators:
                    if (reads := self.reads.of_document(other.document, other.name)) is None:
                        continue
                    summary = view.store.summary(other.newest, other.document)
                    validators[other.document] = ReadValidator(reads, view.editors.get(other.name), summary)
                overlap = validators[other.document].conflict(other.delta)
            if overlap is not None:
                raise Conflict(other, overlap)

    def _catalog_conflict(self, other: ConcurrentChange) -> Overlap | None:
        """Return the conflict with a load or a drop. To do both leaves the list of names as it was."""
        if other.action == REDEFINED:
            return other.overlap("imported") if other.name in self.reads.names else None
        if self.reads.has_name(other.name):
            return other.overlap("read")
        if None in self.reads.names and other.name not in other.commit.reloaded():
            return other.overlap("listed the documents beside")
        return None


class RowChange(NamedTuple):
    """A row's route from the document node before and after a commit. It is empty where there is no row."""

    label: bytes
    old: Route
    new: Route

    @property
    def kinds(self) -> set[int]:
        return {route[-1][0] for route in (self.old, self.new) if route}

    @property
    def is_content(self) -> bool:
        return self.kinds.isdisjoint((ATTRIBUTE, NAMESPACE))


class ReadValidator:
    """Checks one transaction's reads in a document against concurrent commits."""

    def __init__(self, reads: DocumentReads, editor: Editor | None, summary: Summary) -> None:
        self._all_reads = reads
        self.reads = reads  # those that the present delta may spoil
        self.edited: set[bytes] = set()  # nodes whose own row or list of children this transaction changed
        self.revalued: set[bytes] = set()  # nodes that the present delta changes in the values table
        self._route = cache(summary.route)
        self._reaches = cache(Pattern.reaches)
        self._renames: dict[bytes, list[tuple[int, Name]]] = {}
        if editor is not None:
            # A new node's label is provisional, and a concurrent commit may have given it to another.
            is_own = editor.tree.is_own
            self.edited.update(filterfalse(is_own, editor.scopes))
            for order, step in enumerate(editor.steps):
                if step.op == Op.RENAME and not is_own(step.target):
                    self._renames.setdefault(step.target, []).append((order, step.argument))

    @cached_property
    def above_edits(self) -> set[bytes]:
        return {label for scope in self.edited for label in lineage(scope)}

    def conflict(self, delta: Delta) -> Overlap | None:
        """Return the first read that a concurrent commit's delta spoils, if it spoils any."""
        tables = delta.tables()
        ended, written = tables.get(keys.NODES, _NO_ROWS)
        entries = [split_value_key(row[0]) for rows in tables.get(keys.VALUES, ()) for row in rows]
        self.revalued = {label for _, _, label in entries}
        for overlap in self._revalued_lookups(entries):
            return overlap
        old = {row[0]: self._route(row[1]) for row in ended}
        new = {row[0]: self._route(row[1]) for row in written}
        self.reads = self._all_reads.near(old | new)
        for label in old | new:
            change = RowChange(label, old.get(label, ()), new.get(label, ()))
            for rule in RULES:
                for spoiled in rule(self, change):
                    return Overlap(*spoiled, "changed" if change.old and change.new else _verb(change), label)
        return None

    def _revalued_lookups(self, entries: list[tuple[int, bytes, bytes]]) -> Iterator[Overlap]:
        for path, digest, label in entries:
            for spoiled in self.lookups(label, self._route(path), digest):
                yield Overlap(*spoiled, "changed", label)

    def matches(self, context: bytes, pattern: Pattern, label: bytes, route: Route) -> list[bool]:
        """Say whether a pattern reaches a node: as committed, then after each of our own renames above it."""
        routes = [route]
        if self._renames:
            renames = [
                (*rename, depth(node)) for node in lineage(label) for rename in self._renames.get(node, ())
            ]
            for _, name, at in sorted(renames):
                last = routes[-1]
                routes.append((*last[:at], (last[at][0], name), *last[at + 1 :]) if at < len(last) else last)
        return [bool(route) and self._reaches(pattern, route[depth(context) :]) for route in routes]

    def lookups(self, label: bytes, route: Route, digest: bytes | None = None) -> Iterator[Spoiled]:
        """Yield the lookups that compare this node's value, or its text, with the digest or with anything."""
        for context in lineage(label):
            for pattern, digests in self.reads.lookups.get(context, {}).items():
                if (digest is None or digest in digests) and any(
                    self.matches(context, pattern, label, route)
                    + self.matches(context, pattern, label, route + _TEXT_CHILD * (route[-1][0] != ATTRIBUTE))
                ):
                    yield f"looked up {pattern} from", context


def _verb(change: RowChange) -> str:
    return "added" if change.new else "removed"


def _node_read(validator: ReadValidator, change: RowChange) -> Iterator[Spoiled]:
    """Spoils the read of a node, when the node is gone or has another name."""
    if change.label in validator.reads.nodes and change.old[-1:] != change.new[-1:]:
        yield f"read {Read.NODE.value}", change.label


def _value_read(validator: ReadValidator, change: RowChange) -> Iterator[Spoiled]:
    """Spoils the read of a string value, when the node itself or text below it has changed."""
    for label in lineage(change.label) if TEXT in change.kinds else [change.label]:
        if label in validator.reads.values:
            yield f"read {Read.VALUE.value}", label


def _subtree_read(validator: ReadValidator, change: RowChange) -> Iterator[Spoiled]:
    """Spoils the read of a whole subtree, when anything in it has changed."""
    for label in validator.reads.subtrees.intersection(lineage(change.label)):
        yield f"read {Read.SUBTREE.value}", label


def _bindings_read(validator: ReadValidator, change: RowChange) -> Iterator[Spoiled]:
    """Spoils the read of an element's namespaces, when a declaration on it has changed."""
    if NAMESPACE in change.kinds and parent(change.label) in validator.reads.bindings:
        yield f"read {Read.BINDINGS.value}", parent(change.label)


def _search(validator: ReadValidator, change: RowChange) -> Iterator[Spoiled]:
    """Spoils a search, when a node has entered or left the part of its answer that was read."""
    label, old, new = change
    for context in lineage(label) if old != new else ():
        for pattern, partial in validator.reads.searches.get(context, {}).items():
            if partial is None or any(access.low <= label < access.high for access in partial):
                before, after = (validator.matches(context, pattern, label, route) for route in (old, new))
                if before != after or (any(before) and len(change.kinds) > 1):
                    yield f"searched for {pattern} from", context


def _mixed_content(validator: ReadValidator, change: RowChange) -> Iterator[Spoiled]:
    """Spoils a lookup, when a compared element's children have changed unseen by the values table."""
    holder = parent(change.label)
    if change.is_content and (change.kinds != {TEXT} or holder not in validator.revalued):
        for route in filter(None, (change.old, change.new)):
            yield from validator.lookups(holder, route[:-1])


def _shared_parent(validator: ReadValidator, change: RowChange) -> Iterator[Spoiled]:
    """Spoils reads of an element's text, when both sides edited its children: it may now merge otherwise."""
    holder, reads = parent(change.label), validator.reads
    if change.is_content and holder in validator.edited:
        route = (change.old or change.new)[:-1]
        if holder in reads.text_parents:
            yield "read text in", holder
        yield from validator.lookups(holder, route)
        for context in lineage(holder):
            for pattern in reads.searches.get(context, ()):
                if any(validator.matches(context, pattern, holder, route + _TEXT_CHILD)):
                    yield f"searched for {pattern} from", context


def _renamed_above(validator: ReadValidator, change: RowChange) -> Iterator[Spoiled]:
    """Spoils a search, when a rename above this transaction's own edits may move them into or out of it."""
    (label, old, new), reads = change, validator.reads
    if old and new and old[-1] != new[-1] and label in validator.above_edits:
        for context in lineage(label):
            for pattern in (*reads.searches.get(context, ()), *reads.lookups.get(context, ())):
                if any(test.matches(*old[-1]) != test.matches(*new[-1]) for _, test in pattern.steps):
                    yield f"searched for {pattern} from", context


RULES: list[Callable[[ReadValidator, RowChange], Iterator[Spoiled]]] = [
    _node_read,
    _value_read,
    _subtree_read,
    _bindings_read,
    _search,
    _mixed_content,
    _shared_parent,
    _renamed_above,
]
