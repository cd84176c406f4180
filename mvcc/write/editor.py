"""Applying logical edits to a tree, and keeping them so that they can be applied again.

A transaction's edits are applied to its own snapshot at once, so that later statements see them.
If concurrent commits change the same part of the tree, the edits are *replayed* on the newest state
at commit, where they get their final labels and paths.

Text is merged after each statement, but after the whole of a replay, because the newest state may
merge it differently. So the steps kept for replay never name a merged text node: an edit to one is
kept as edits to the pieces that it was made from.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import takewhile
from typing import Any, Final, NamedTuple

from ...storage import labels
from ...storage.cdata import join_text
from ...storage.indexes import simple_entry
from ...storage.labels import ATTRIBUTES, CONTENT, END, FIRST, NAMESPACES
from ...storage.model import ATTRIBUTE, DOCTYPE, ELEMENT, NAMESPACE, NO_NAME, TEXT, Fragment, Name
from ...storage.summary import Summary
from ..log.delta import WriteSet, encode_delta
from ..read.tree import NodeRow, Tree
from ..snapshot import Snapshot
from .edits import Op, Stray
from .placing import place, rebind, strays
from .renumbering import CROWDED_BYTES, renumbered
from .rows import RowWriter
from .spelling import NoteWriter, Spelling

_REGIONS: Final = {
    b"": (CONTENT, END),
    ATTRIBUTES: (ATTRIBUTES, CONTENT),
    NAMESPACES: (NAMESPACES, ATTRIBUTES),
}


class AppliedEdit(NamedTuple):
    """An edit as it is kept for replay, with the labels of the subtrees that it `created`."""

    op: Op
    target: bytes
    argument: Any
    created: list[bytes]


def relabel(label: bytes, moved: dict[bytes, bytes]) -> bytes:
    """Translate a label to its value after a replay, given where the replay put each inserted subtree."""
    for root in labels.lineage(label):
        if root in moved:
            return moved[root] + label[len(root) :]
    return label


class Editor:
    """One transaction's changes to one document: their rows, their write set, and the steps to replay."""

    def __init__(self, tree: Tree, horizon: int) -> None:
        self.tree = tree
        self.rows = RowWriter(tree)
        self.notes = NoteWriter(tree)
        self.steps: list[AppliedEdit] = []
        self._horizon = horizon
        self._writes: dict[tuple[int, bytes], None] = {}
        self._merged: set[bytes] = set()
        self._names: set[tuple[bytes, int, str, str]] = set()  # attribute names and prefixes taken
        self.scopes: set[bytes] = set()  # the nodes whose children, attributes or name changed
        self._pieces: dict[bytes, list[bytes]] = {}  # see `pieces`; the rightmost piece comes last
        self._seams: set[bytes] = set()  # places where text may now be adjacent, or empty
        self._renamed: dict[bytes, Name] = {}  # nodes whose rows still have their old paths; see `_rename`
        self.crowded: list[bytes] = []  # new labels that are too long; see `renumber`
        self._renumbered: list[list[bytes]] = []
        self.strays: list[Stray] = []  # until the view takes them

    def write_set(self) -> WriteSet:
        writes, names = map(list, self._writes), map(list, self._names)
        return WriteSet(list(writes), list(self._merged), list(names), list(self.scopes), self._renumbered)

    def delta(self) -> bytes:
        return encode_delta(self.write_set(), self.rows.deltas() | self.notes.deltas())

    @property
    def has_pieces(self) -> bool:
        return bool(self._pieces)

    def pieces(self, label: bytes) -> list[bytes]:
        """Return the labels of the text nodes that were merged into this one."""
        return self._pieces.get(label, [])

    def rebase(self, newest: Snapshot, summary: Summary) -> None:
        """Move the changes onto a newer snapshot, in which the rows written so far must still be valid."""
        self._horizon = newest.horizon
        self.rows.rebase(newest, summary)
        self.notes.rebase(newest)

    def apply(self, edits: Iterable[tuple[Op, bytes, Any]]) -> None:
        """Apply one statement's edits."""
        emptied: set[bytes] = set()  # the new text of these elements reuses their first child's label
        for op, label, argument in edits:
            if self._renamed and op != Op.RENAME:
                self._change_paths()
            row = self.tree.row(label)
            if row is None or (
                emptied and (parent := labels.parent(label)) in emptied and label >= parent + CONTENT
            ):
                continue
            self._do(op, label, row[0], argument)
            if op == Op.SET_VALUE:
                emptied.add(label)
        self._finish()

    def replay(self, steps: list[AppliedEdit]) -> dict[bytes, bytes]:
        """Apply another editor's validated steps, and return the new label of each inserted subtree."""
        moved: dict[bytes, bytes] = {}
        for op, label, argument, created in steps:
            if op == Op.RESPELL:
                continue
            if self._renamed and op != Op.RENAME:
                self._change_paths()
            label = relabel(label, moved)
            row = self.tree.row(label)
            assert row is not None, "validation let a write to a removed node through"
            moved.update(zip(created, self._do(op, label, row[0], argument), strict=True))
        self._finish()
        for op, label, argument, _ in steps:
            if op == Op.RESPELL:
                self.respell(relabel(label, moved), argument)
        return moved

    def respell(self, label: bytes, spelling: Spelling) -> None:
        """Replace a node's own notes. Nothing validates this, so the caller must keep other writers out."""
        self.notes.respell(label, spelling)
        self.scopes.add(labels.parent(label))
        self.steps.append(AppliedEdit(Op.RESPELL, label, spelling, []))

    def renumber(self) -> None:
        """Give the crowded nodes and their neighbours short labels. Only `delta` may be called afterwards.

        The tree must be the newest, so that no other commit has its stamp and the labels are new for good.
        """
        tree = self.tree
        for label in sorted(
            self.crowded, key=labels.depth, reverse=True
        ):  # a parent moves after its children
            if (row := tree.row(label)) is not None:
                self._touch(labels.parent(label), tree.summary.parents[row[0]])
                self._move(renumbered(tree, label, self._horizon))

    def _move(self, moves: dict[bytes, bytes]) -> None:
        """Move subtrees. A new label may be the provisional label of another, so all are taken out first."""
        tree = self.tree
        self.rows.add(
            [
                (new + label[len(old) :], path, value)
                for old, new in moves.items()
                for label, path, value in self.rows.remove(old, old + END)
            ]
        )
        self.rows.reindex()
        self.notes.move(moves)
        self._renumbered += [[old, new] for old, new in moves.items() if not tree.is_own(old)]
        own = [new for old, new in moves.items() if old in tree.created]
        tree.created.difference_update(moves.values())
        tree.created.update(own)

    def _do(self, op: Op, label: bytes, path: int, argument: Any) -> list[bytes]:
        parent, parent_path = labels.parent(label), self.tree.summary.parents[path]
        kind = self.tree.summary.kinds[path]
        created = []
        if op == Op.INSERT_LAST:
            created = self._insert(label, path, label + END, argument)
        elif op == Op.INSERT_FIRST:
            created = self._insert(label, path, label + CONTENT, argument)
        elif op == Op.INSERT_ATTRIBUTES:
            created = self._insert_attributes(label, path, label + CONTENT, argument)
        elif op == Op.INSERT_AFTER:
            created = self._insert(parent, parent_path, label + END, argument)
        elif op == Op.RENAME:
            self._rename(label, path, argument)
        elif op == Op.SET_VALUE:
            self._set_value(label, path, argument)
        elif op != Op.DELETE:
            insert = self._insert_attributes if kind in (ATTRIBUTE, NAMESPACE) else self._insert
            created = insert(parent, parent_path, label, argument)
        if op in (Op.DELETE, Op.REPLACE):
            self._touch(parent, parent_path)
            self.rows.remove(label, label + END)
            self.notes.remove(label, kind, created)
            self._seams.add(label)

        pieces = self._pieces.get(label)
        self._keep(
            AppliedEdit(op, pieces[-1] if pieces and op == Op.INSERT_AFTER else label, argument, created)
        )
        if op in (Op.DELETE, Op.REPLACE, Op.SET_VALUE):
            for piece in self._pieces.pop(label, ()):
                self._keep(AppliedEdit(Op.DELETE, piece, None, []))
        return created

    def _keep(self, step: AppliedEdit) -> None:
        self.steps.append(step)
        if not self.tree.is_own(step.target):
            self._writes[int(step.op), step.target] = None

    def _touch(self, parent: bytes, path: int) -> None:
        self.scopes.add(parent)
        self.rows.will_change_children(parent, path)

    def _insert(self, parent: bytes, path: int, position: bytes, content: Fragment) -> list[bytes]:
        self._touch(parent, path)
        content = rebind(content, outer := self.tree.bindings(parent, path))
        if "" in outer:
            self.strays += strays(content, outer[""])
        kinds = [row[1] for row in content if not row[0]]
        created = self._labels(parent, b"", position, len(kinds))
        self._place(content, path, created)
        if TEXT in kinds:
            self._seams.update(label for label, kind in zip(created, kinds) if kind == TEXT)
        if parent and ELEMENT in kinds:
            self.rows.set_entry((parent, path, None, None))
        return created

    def _insert_attributes(
        self, element: bytes, path: int, position: bytes, content: Fragment
    ) -> list[bytes]:
        self.scopes.add(element)
        if content and content[0][1] == NAMESPACE:  # only a checkin declares a prefix that no name needs
            self._names.update((element, NAMESPACE, name.local, uri) for _, _, name, uri in content)
            created = self._labels(element, NAMESPACES, min(position, element + ATTRIBUTES), len(content))
        else:
            for _, _, name, _ in content:
                self._claim_attribute(element, path, name)
            created = self._labels(element, ATTRIBUTES, position, len(content))
        self._place(content, path, created)
        return created

    def _place(self, content: Fragment, parent_path: int, roots: list[bytes]) -> None:
        self.rows.add(self.notes.without_sections(place(content, iter(roots), parent_path, self.rows)))
        self.tree.created.update(roots)

    def _labels(self, parent: bytes, region: bytes, position: bytes, count: int) -> list[bytes]:
        """Allocate ascending labels for new children at a position, in one region below the parent."""
        low, high = _REGIONS[region]
        nodes = self.tree.nodes
        left = nodes.last_key(parent + low, position)
        left = left and labels.child_towards(parent, left)
        right = nodes.first_key(position, parent + high)
        fresh = []
        for _ in range(count):
            label, salt = labels.between(parent + region, left, right, self._horizon), len(self.steps)
            while label in self.tree.created:  # made and removed earlier in this transaction
                salt += 1
                label = labels.between(parent + region, left, right, self._horizon, salt)
            fresh.append(left := label)
            if len(label) - len(parent) > CROWDED_BYTES:
                self.crowded.append(label)
        return fresh

    def _set_value(self, label: bytes, path: int, given: str) -> None:
        kind, value = self.tree.summary.kinds[path], str(given)
        if kind == ELEMENT:
            self._touch(label, path)
            self.notes.replace_content(label, self.rows.remove(label + CONTENT, label + END), given)
            self._pieces.pop(label + FIRST, None)
            if value:
                self.rows.add([(label + FIRST, self.rows.path(path, TEXT, NO_NAME), value)])
            self.rows.set_entry(simple_entry(label, path, label + FIRST, value))
        else:
            self._touch(labels.parent(label), self.tree.summary.parents[path])
            self.notes.set_value(self.rows.remove(label, label + END)[0], given)
            self.rows.add([(label, path, value)])
            if kind == TEXT and not value:
                self._seams.add(label)

    def _rename(self, label: bytes, path: int, name: Name) -> None:
        """Rename a node, but for its rows, which `_change_paths` rewrites for a series of renames at once."""
        summary = self.tree.summary
        kind, parent_path = summary.kinds[path], summary.parents[path]
        self.scopes.add(label if kind == ELEMENT else labels.parent(label))
        if kind == ELEMENT:
            self._declare(label, path, name)
        elif kind == ATTRIBUTE:
            self._claim_attribute(labels.parent(label), parent_path, name)
        if name != self._renamed.get(label, summary.names[path]):
            self.notes.rename(label)
        self._renamed[label] = name

    def _change_paths(self) -> None:
        self.rows.rename(self._renamed)
        self._renamed = {}

    def _claim_attribute(self, element: bytes, path: int, name: Name) -> None:
        if not self.tree.is_own(element):
            self._names.add((element, ATTRIBUTE, name.uri, name.local))
        if name.prefix:
            self._declare(element, path, name)

    def _declare(self, element: bytes, path: int, name: Name) -> None:
        """Bind a name's prefix on an element, and keep its former meaning for the element's children."""
        tree, prefix = self.tree, name.prefix
        if not tree.is_own(element):
            self._names.add((element, NAMESPACE, prefix, name.uri))
        former = tree.bindings(element, path).get(prefix, "")
        if former == name.uri or prefix == "xml":
            return
        self._bind(element, path, prefix, name.uri)
        if former or not prefix:
            for child, child_path, _ in list(tree.content(element)):
                if tree.summary.kinds[child_path] == ELEMENT and prefix not in tree.declarations(child):
                    self._bind(child, child_path, prefix, former)

    def _bind(self, element: bytes, path: int, prefix: str, uri: str) -> None:
        declared = self.tree.declarations(element).get(prefix)
        label = declared[0] if declared else self._labels(element, NAMESPACES, element + ATTRIBUTES, 1)[0]
        for row in self.rows.remove(label, label + END):
            self.notes.set_value(row, uri)
        self.rows.add([(label, self.rows.path(path, NAMESPACE, Name("", prefix)), uri)])

    def _finish(self) -> None:
        """Remove empty text nodes, merge adjacent ones, and update the indexes."""
        if self._renamed:
            self._change_paths()
        for label in sorted(self._seams):
            row = self.tree.nodes.get(label)
            if row is not None and not row[1] and self.tree.summary.kinds[row[0]] == TEXT:
                self._do(Op.DELETE, label, row[0], None)
        done = b""
        for label in sorted(self._seams):
            if label >= done:
                done = self._merge_text(label)
        self._seams.clear()
        for element, was_empty in self.rows.reindex():
            self.notes.keep_tags(element, was_empty)

    def _merge_text(self, position: bytes) -> bytes:
        """Merge the adjacent text nodes around a position into the first, and return where they end."""
        tree, parent = self.tree, labels.parent(position)
        kinds = tree.summary.kinds
        if position < parent + CONTENT:
            return position

        def leading_text(rows: Iterator[NodeRow]) -> list[NodeRow]:
            visible = (row for row in rows if kinds[row[1]] != DOCTYPE)
            return list(takewhile(lambda row: kinds[row[1]] == TEXT, visible))

        texts = leading_text(tree.children_backward(parent, parent + CONTENT, position))[::-1]
        texts += leading_text(tree.children(position, parent + END))
        if len(texts) < 2:
            return position
        (first, path, _), last = texts[0], texts[-1][0]
        for label, _, _ in texts:
            self.rows.remove(label, label + END)
        self.rows.add([(first, path, join_text([text for _, _, text in texts]))])
        self.notes.merge(texts)
        pieces = self._pieces.get(first, [])
        for label, _, _ in texts[1:]:
            pieces.append(label)
            following = self._pieces.pop(label, [])
            if len(following) > len(pieces):  # only the shorter side is copied
                following[-1:-1] = pieces
                pieces = following
            else:
                pieces += following
        self._pieces[first] = pieces
        self._merged.update(label for label, _, _ in texts if not tree.is_own(label))
        return last + END
