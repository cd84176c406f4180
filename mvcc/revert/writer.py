"""Writing a plan as rows and notes.

Logical edits could not bring back a label, a namespace declaration or a spelling, so there are no steps to
replay. The transaction must therefore commit only if no other has changed the document since its snapshot.
"""

from __future__ import annotations

from collections import Counter
from typing import Any

from ...storage import keys, labels
from ...storage.cdata import CData, join_text
from ...storage.labels import CONTENT, END, FIRST
from ...storage.model import ATTRIBUTE, ELEMENT, NAMESPACE, NO_NAME, TEXT, Name
from ...storage.spelling import notes
from ...storage.spelling.notes import AT_AFTER, DEFAULTED, NORMALIZED, SUFFIXES, TOKEN, USUAL, Token
from ..log.delta import WriteSet
from ..read.tree import NodeRow, Tree
from ..table import Row
from ..write.editor import Editor
from ..write.edits import Op
from .plan import Plan, Reset
from .siblings import Piece, Splice
from .states import States, row_at
from .timeline import content_of, effect_of


class UndoWriter(Editor):
    """An editor of today's document that carries out one plan."""

    def __init__(self, tree: Tree, states: States) -> None:
        """`tree` is the transaction's own, and `states.now` stays as the document was before it."""
        super().__init__(tree, states.timeline.horizon)
        self._states = states
        self._spliced: list[list[Any]] = []
        self._revived: list[list[Any]] = []
        self._displaced: list[list[bytes]] = []
        self._named: list[bytes] = []  # subtrees whose names must be checked against the bindings in scope
        self._attributed: set[bytes] = set()  # elements that have gained an attribute's name, or a prefix
        self._restored: dict[bytes, bytes] = {}  # the old label of each root that is back

    def write_set(self) -> WriteSet:
        undone, edits = self._states.timeline.undone.delta, super().write_set()
        return edits._replace(
            spliced=self._spliced,
            effect=-effect_of(undone),
            undoes=undone.commit,
            revived=self._revived,
            displaced=self._displaced,
        )

    def undo(self, plan: Plan) -> None:
        """Make the changes. Raises Dependency if later work leaves them no well-formed result."""
        for reset in plan.resets:
            self._reset(reset)
        for each in plan.splices:
            self._splice(each)
        self._finish()
        self._respell()
        for element in self._attributed:
            self._require_distinct(element)
        for label in self._named if self._states.timeline.binds else ():
            self._require_bound(label)

    def _path(self, label: bytes) -> int:
        row = self.tree.row(label)
        assert row is not None
        return row[0]

    def _wrote(self, op: Op, label: bytes) -> None:
        self._writes[int(op), label] = None

    def _claim(self, label: bytes, kind: int, name: Name) -> None:
        """Record a name that is back, so that a concurrent transaction cannot take it or its prefix."""
        element = label if kind == ELEMENT else labels.parent(label)
        self._named.append(label)
        if kind in (ATTRIBUTE, NAMESPACE):
            self._attributed.add(element)
        if kind == ATTRIBUTE:
            self._names.add((element, ATTRIBUTE, name.uri, name.local))
        if kind == ELEMENT or name.prefix:
            self._names.add((element, NAMESPACE, name.prefix, name.uri))

    def _rebinds(self, element: bytes) -> None:
        """Record a change of an element's declarations, on which any name below it may depend."""
        self._wrote(Op.REPLACE, element)
        self._named.append(element)

    def _reset(self, reset: Reset) -> None:
        label, name, value = reset
        path, parent = self._path(label), labels.parent(label)
        summary = self.tree.summary
        kind = summary.kinds[path]
        if kind == ELEMENT:
            self.scopes.add(label)
        else:
            self._touch(parent, summary.parents[path])
        rows = self.rows.remove(label, label + END)
        if value is not None:
            self._wrote(Op.SET_VALUE, label)
            self.notes.set_value(rows[0], value)
            rows[0] = label, path, value
        if name is not None:
            self._wrote(Op.RENAME, label)
            self.notes.rename(label)
            self._claim(label, kind, name)
        if kind == NAMESPACE:
            self._rebinds(parent)
        self._add(self.tree, rows, label, summary.parents[path], name or summary.names[path])

    def _add(self, source: Tree, rows: list[NodeRow], label: bytes, parent_path: int, name: Name) -> None:
        """Add a subtree whose paths are those of a source, under a label, a parent and a name."""
        summary, (root, top, _) = source.summary, rows[0]
        paths = {top: self.rows.path(parent_path, summary.kinds[top], name)}
        for _, path, _ in rows:
            if path not in paths:
                above = paths[summary.parents[path]]
                paths[path] = self.rows.path(above, summary.kinds[path], summary.names[path])
        self.rows.add([(label + below[len(root) :], paths[path], value) for below, path, value in rows])

    def _splice(self, splice: Splice) -> None:
        parent, prefix = splice.region
        path = self._path(parent)
        self._touch(parent, path)
        if prefix == labels.NAMESPACES:
            self._rebinds(parent)
        elif splice.added:
            self._wrote(Op.INSERT_ATTRIBUTES if prefix else Op.INSERT_LAST, parent)
        for label in splice.removed:
            self._wrote(Op.REPLACE if label in splice.added else Op.DELETE, label)
            self.rows.remove(label, label + END)
            self.notes.overwrite(label, label + END, {})
        for label, pieces in splice.added.items():
            offset = 0
            for piece in pieces:
                if piece.is_text:
                    spans = self._spliced if piece.tree is self._states.now else self._revived
                    spans.append([piece.row[0], piece.start, piece.stop, label, offset])
                offset += piece.stop - piece.start
            if not pieces[0].is_text or label in splice.originals:
                self._restore(splice.originals.get(label, pieces[0]).row, label, path)
            else:
                self._join(pieces, label, path)

    def _restore(self, row: NodeRow, label: bytes, parent_path: int) -> None:
        """Bring back a subtree from before the commit, with its notes."""
        before, old = self._states.before, row[0]
        kind, name, _ = content_of(before.summary, row)
        self._add(before, list(before.nodes.rows(old, old + END)), label, parent_path, name)
        found = {label + key[len(old) :]: (tag, note) for key, tag, note in before.notes.rows(old, old + END)}
        if label in found:
            found[label] = self._suited(found[label], old, label)
        self.notes.overwrite(label, label + END, found)
        self._restored[label] = old
        if kind != TEXT:
            self._claim(label, kind, name)
            former = self._states.timeline.final(old)
            if former != label:
                is_first = former == labels.parent(former) + FIRST
                (self._displaced if is_first else self._renumbered).append([former, label])

    def _join(self, pieces: list[Piece], label: bytes, parent_path: int) -> None:
        """Add a text, each piece of which keeps its spelling."""
        texts, spellings = [], []
        for tree, (source, _, value), start, stop in pieces:
            sections = _sections(notes.part(value, USUAL, start, stop))
            texts.append(CData(value[start:stop], sections) if sections else value[start:stop])
            note = tree.notes.get(source)
            token = notes.part(value, Token(*note[1]) if note else USUAL, start, stop)
            spellings.append((value[start:stop], token._replace(sections=_sections(token))))
        text, token = join_text(texts), notes.joined(spellings)
        self.rows.add([(label, self.rows.path(parent_path, TEXT, NO_NAME), text)])
        same = [*(token.sections or ())] == [*getattr(text, "spans", ())]
        stored = token._replace(sections=None if same else token.sections or ()).stored()
        found: dict[bytes, Row] = {label: (TOKEN, stored)} if stored else {}
        last = pieces[-1]
        if last.stop == len(last.row[2]) and (after := last.tree.notes.get(last.row[0] + AT_AFTER)):
            found[label + AT_AFTER] = after
        self.notes.overwrite(label, label + END, found)

    def _suited(self, note: Row, old: bytes, label: bytes) -> Row:
        """Return an attribute's old note, spelt out if the DTD gave it under another name of its element."""
        before, tree = self._states.before, self.tree
        if note[0] in (DEFAULTED, NORMALIZED):
            element = before.row(labels.parent(old))
            assert element is not None
            if before.summary.names[element[0]] != tree.summary.names[self._path(labels.parent(label))]:
                return TOKEN, Token(*note[1])._replace(literals=()).stored()
        return note

    def _respell(self) -> None:
        """Give lasting nodes their old notes, if they are as they were and nobody has respelt them."""
        before, after, now, timeline = self._states
        ended, written = timeline.undone.delta.tables().get(keys.NOTES, ((), ()))
        for key, tag, *_ in (*ended, *written):
            owner = key.removesuffix(SUFFIXES[tag])
            owners = (row for tree in (after, before) if (row := row_at(tree, owner)))
            is_text = any(map(timeline.undone.is_text, owners))
            label, suffix = timeline.final(owner, is_text), key[len(owner) :]
            left = timeline.original(label)
            old = timeline.first(left)
            was, row = row_at(before, old), row_at(self.tree, label)
            if not was or not row or label in self._restored or not after.row(left):
                continue
            if now.notes.get(label + suffix) != after.notes.get(left + suffix):
                continue
            then, today = content_of(before.summary, was), content_of(self.tree.summary, row)
            if then == today or then[0] == today[0] == ELEMENT:
                parent = labels.parent(label)
                if then[0] == TEXT:  # the value may have had CDATA sections of its own
                    self._touch(parent, self._path(parent))
                    self.rows.remove(label, label + END)
                    self.rows.add([(label, row[1], was[2])])
                self.scopes.add(label if then[0] == ELEMENT else parent)
                note = before.notes.get(old + suffix)
                found = {label + suffix: self._suited(note, old, label)} if note else {}
                self.notes.overwrite(label + suffix, label + suffix + b"\0", found)
        self._finish()

    def _require_distinct(self, element: bytes) -> None:
        """Raise if an element has two attributes of one name, or two declarations of one prefix."""
        summary = self.tree.summary
        rows = self.tree.nodes.rows(element + labels.NAMESPACES, element + CONTENT)
        names = {label: (summary.kinds[path], summary.names[path][:2]) for label, path, _ in rows}
        counts, now = Counter(names.values()), self._states.now
        for label, name in names.items():
            if counts[name] > 1 and (row := now.row(label)) and now.summary.names[row[0]][:2] == name[1]:
                raise self._states.dependency(label)

    def _require_bound(self, root: bytes) -> None:
        """Raise if a name in a subtree is not in the namespace that its prefix has there."""
        tree, summary = self.tree, self.tree.summary
        scope: dict[str, str] = {}
        for label, path, _ in tree.nodes.rows(root, root + END):
            kind, name = summary.kinds[path], summary.names[path]
            if kind == ELEMENT or label == root:
                scope = tree.bindings(label, path)
            is_scoped = kind == ELEMENT or (kind == ATTRIBUTE and name.prefix)
            if is_scoped and name.prefix != "xml" and scope.get(name.prefix, "") != name.uri:
                raise self._states.dependency(label)


def _sections(token: Token) -> list[int]:
    """Return a token's CDATA sections, without those that cutting its text has emptied."""
    return [
        bound for start, end in notes.pairs(token.sections or ()) if start < end for bound in (start, end)
    ]
