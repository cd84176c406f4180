"""The edits that turn the base into mine, aimed at theirs, or the clash that rules them out.

These are SnaX's rules, put to states in place of write sets, so that they hold for a base of any age:

    one side                     and the other
    deletes a node               changes anything at or below it, or deletes it too
    sets a value or a name       sets another
    cuts words from a text       cuts them too, since either may have put them into new nodes
    adds an attribute            adds it with another value
    adds text                    adds anything at that place, or deletes a node beside it
    adds a node                  deletes the nodes on both sides of it, or adds it or its id at that place
    adds a node in running text  adds anything at that place, or deletes a node beside it
    adds or cuts a text's end    adds a node at that end
    splits or joins an element   changes it, or adds a node at an edge that has moved; see `boundaries`
    rebinds or unbinds a prefix  changes anything in its scope

Indentation gives way. Nodes that both sides insert at one place land in commit order.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator
from typing import Any, NamedTuple

from ...storage.model import ATTRIBUTE, ELEMENT, NAMESPACE, TEXT, Name
from ..diff.alignment import differing
from ..write.edits import Op
from ..write.placing import Verbatim
from ..write.spelling import Spelling
from .boundaries import Recut, Revision, require_boundaries
from .clash import Clash
from .comparison import Comparison
from .gaps import Gaps
from .matching import match
from .outline import Outline


class Respelling(NamedTuple):
    """The notes that a stored node is to have, if it has this value after the edits."""

    label: bytes
    value: str
    spelling: Spelling


class Merge:
    """A plan of `edits` for theirs, with the spelling of the nodes that they keep and insert."""

    def __init__(self, base: Outline, mine: Outline, theirs: Outline, *, by_label: bool) -> None:
        """With `by_label`, a label names the same node in the base and in theirs."""
        self.base, self.mine, self.theirs = base, mine, theirs
        self.edits: list[tuple[Op, bytes, Any]] = []
        self.inserted: list[tuple[Verbatim, Outline, list[int]]] = []  # content, and the rows that it copies
        self.respellings: list[Respelling] = []
        self.by_label = by_label
        self.to_mine, self._to_theirs = Comparison(base, mine), Comparison(base, theirs)
        self._has_same_dtd = base.doctype() == mine.doctype()

    def plan(self) -> None:
        """Work out the edits, or raise Clash."""
        pending = [(0, 0, 0, Recut())]
        while pending:  # a parent's edits come first, so its declarations are there for the names below it
            b, m, t, recut = pending.pop()
            if b:
                self._tag(b, m, t)
            pending += reversed(list(self._content(b, m, t, recut)))

    def _keep(self, b: int, m: int, t: int) -> None:
        """Give a node my spelling if I have changed it, and else keep theirs."""
        base, mine = self.base, self.mine
        is_mine = (mine.spellings[m], mine.values[m]) != (base.spellings[b], base.values[b])
        side, at = (mine, m) if is_mine else (self.theirs, t)
        self.respellings.append(Respelling(self.theirs.labels[t], side.values[at], side.spellings[at]))

    def _insert(self, op: Op, t: int, side: Outline, rows: list[int]) -> None:
        content = side.fragment(rows)
        self.edits.append((op, self.theirs.labels[t], content))
        self.inserted.append((content, side, rows))

    def _value(self, b: int, m: int, t: int) -> None:
        base, mine, theirs = self.base, self.mine, self.theirs
        if mine.values[m] not in (base.values[b], theirs.values[t]):
            if theirs.values[t] == base.values[b] or self._has_only_indented(b, m, t):
                self.edits.append((Op.SET_VALUE, theirs.labels[t], str(mine.values[m])))
            elif not (base.is_blank(b) and mine.is_layout(m)):
                raise Clash("changes", b, m, t)
        elif (
            mine.values[m] != base.values[b]
            and base.kind(b) == TEXT
            and _is_cut(base.values[b], mine.values[m])
        ):
            raise Clash("cuts", b, m, t)
        self._keep(b, m, t)

    def _has_only_indented(self, b: int, m: int, t: int) -> bool:
        """Say whether they have changed a blank's indentation, where I have done more."""
        return self.base.is_blank(b) and self.theirs.is_layout(t) and not self.mine.is_layout(m)

    def _tag(self, b: int, m: int, t: int) -> None:
        base, mine, theirs = self.base, self.mine, self.theirs
        self._named(NAMESPACE, b, m, t)
        if mine.name(m) not in (base.name(b), theirs.name(t)):
            if theirs.name(t) != base.name(b):
                raise Clash("renames", b, m, t)
            self.edits.append((Op.RENAME, theirs.labels[t], mine.name(m)))
        self._named(ATTRIBUTE, b, m, t)
        self._keep(b, m, t)

    def _named(self, kind: int, b: int, m: int, t: int) -> None:
        """Merge an element's attributes, or its namespace declarations, by name."""
        base, mine, theirs = self.base, self.mine, self.theirs
        was, now, stored = (
            {side.name(row): row for row in side.in_tag(at) if side.kind(row) == kind}
            for side, at in ((base, b), (mine, m), (theirs, t))
        )
        if self._has_same_dtd and base.name(b) == mine.name(m):  # the DTD may have been read only once
            was, now = (
                {name: row for name, row in rows.items() if name in other or not side.is_defaulted(row)}
                for side, rows, other in ((base, was, now), (mine, now, was))
            )
        if kind == NAMESPACE and (was or now or stored) and not self._to_theirs.equals(b, t):
            if _rebinds(base, was, mine, now, theirs, t):
                raise Clash("changes the namespaces of", b, m, t)
            if _rebinds(base, was, theirs, stored, mine, m) and not self.to_mine.equals_but_for_layout(b, m):
                raise Clash("relies on the namespaces of", b, m, t)
        for name in [name for name in was if name not in now]:
            if name not in stored:
                raise Clash("deletes", was[name], m, t, is_gone=True)
            if theirs.values[stored[name]] != base.values[was[name]]:
                raise Clash("deletes", was[name], m, stored[name])
            self.edits.append((Op.DELETE, theirs.labels[stored.pop(name)], None))
        taken = {name[:2]: name for name in stored}
        for name, row in list(now.items()):
            if name in was and name not in stored:
                if mine.values[row] != base.values[was[name]]:
                    raise Clash("changes", was[name], row, t, is_gone=True)
                del now[name]
            elif name not in was and (twin := taken.get(name[:2])):
                if twin != name or theirs.values[stored[twin]] != mine.values[row]:
                    raise Clash(f"adds {name} to", b, row, stored[twin])
            elif name in was:
                self._value(was[name], row, stored[name])
        is_reordered = [name for name in was if name in now] != [name for name in now if name in was]
        self._order(now, stored, was if is_reordered else {}, t)

    def _order(self, now: dict[Name, int], stored: dict[Name, int], was: dict[Name, int], t: int) -> None:
        """Insert my new attributes in their places. Given those of the base, move any that I have moved."""
        mine, theirs = self.mine, self.theirs
        before, after = [name for name in stored if name in now], [name for name in now if name in stored]
        moved = set()
        for stretch, _ in differing(list(map(hash, before)), list(map(hash, after))) if was else ():
            moved.update(before[stretch])
        for name in filter(moved.__contains__, before):
            self.edits.append((Op.DELETE, theirs.labels[stored[name]], None))
        waiting: list[tuple[Outline, int]] = []
        for name in now:
            if name in stored and name not in moved:
                for side, row in waiting:
                    self._insert(Op.INSERT_BEFORE, stored[name], side, [row])
                waiting = []
            elif (
                name in was
                and mine.values[now[name]] == self.base.values[was[name]] != theirs.values[stored[name]]
            ):
                waiting.append((theirs, stored[name]))
            else:
                waiting.append((mine, now[name]))
        for side, row in waiting:
            self._insert(Op.INSERT_ATTRIBUTES, t, side, [row])

    def _counterparts(self, olds: list[int], stored: list[int]) -> dict[int, int]:
        """Return their node for each of the base's children that they still have."""
        base, theirs = self.base, self.theirs
        if theirs is base:
            return dict(zip(olds, olds))
        if not self.by_label:
            return match(base, olds, theirs, stored, self._to_theirs.shared_ends(olds, stored))
        rows = dict(zip(map(theirs.labels.__getitem__, stored), stored))
        found = {b: t for b in olds if (t := rows.get(base.labels[b])) and base.kind(b) == theirs.kind(t)}
        if len(olds) == len(stored) == 1 and base.kind(olds[0]) == theirs.kind(stored[0]) == TEXT:
            return {olds[0]: stored[0]}  # setting an element's value gives its text the first label
        return found

    def _content(self, b: int, m: int, t: int, recut: Recut) -> Iterator[tuple[int, int, int, Recut]]:
        """Merge a node's list of children, and yield the elements among them that differ."""
        base, mine, theirs = self.base, self.mine, self.theirs
        olds, news = base.children(b), mine.children(m)
        stored = olds if theirs is base else theirs.children(t)
        head, tail = self.to_mine.shared_ends(olds, news)
        in_mine, in_theirs = match(base, olds, mine, news, (head, tail)), self._counterparts(olds, stored)
        gaps = Gaps((base, mine, theirs), (b, t), olds, stored, in_theirs, any(recut))
        recuts = require_boundaries(
            [] if self._to_theirs.equals(b, t) else olds[max(head - 1, 0) : len(olds) - tail + 1],
            Revision(self.to_mine, (olds, news), in_mine, recut.mine),
            Revision(self._to_theirs, (olds, stored), in_theirs, recut.theirs),
        )
        deleted: dict[int, int] = {}  # with the nearest of my rows
        done = start = head  # the first of my children, and of the base's, after the latest pair
        for n, old in enumerate([*olds[head : len(olds) - tail], None], head):
            if old is not None and old not in in_mine:
                continue
            place = len(news) - tail if old is None else bisect_left(news, in_mine[old])
            if done < place:
                self._insert(*gaps.place(start, n, news[done:place]), mine, news[done:place])
            for gone in olds[start:n]:
                deleted[gone] = news[min(done, len(news) - 1)] if news else m
                self._delete(gone, deleted[gone], in_theirs.get(gone), t)
            done, start = place + 1, n + 1
            if old is None or self.to_mine.equals(old, new := in_mine[old], spelling=True):
                continue
            if old not in in_theirs:
                if not self.to_mine.equals_but_for_layout(old, new):
                    raise Clash("changes", old, _first_difference(base, old, mine, new), t, is_gone=True)
            elif base.kind(old) == ELEMENT:
                yield old, new, in_theirs[old], recuts.get(old, Recut())
            else:
                self._value(old, new, in_theirs[old])
        if deleted and theirs is not base:
            gaps.require_neighbours(deleted)

    def _delete(self, b: int, near: int, t: int | None, parent: int) -> None:
        base, theirs = self.base, self.theirs
        if t is not None and self._to_theirs.equals_but_for_layout(b, t):
            self.edits.append((Op.DELETE, theirs.labels[t], None))
        elif not (base.is_blank(b) if t is None or theirs.is_layout(t) else base.is_layout(b)):
            raise Clash("deletes", b, near, parent if t is None else t, is_gone=t is None)


def _is_cut(old: str, new: str) -> bool:
    """Say whether a text has lost words, or one of its ends."""
    old, new = old.strip(), new.strip()
    return len(new.split()) < len(old.split()) or (new != old and new in old)


def _rebinds(
    base: Outline, was: dict[Name, int], side: Outline, now: dict[Name, int], other: Outline, at: int
) -> bool:
    """Say whether one side's declarations take a meaning from a prefix that the other's names may use."""
    if any(name not in now or side.values[now[name]] != base.values[row] for name, row in was.items()):
        return True
    added = {name.local: side.values[row] for name, row in now.items() if name not in was}
    names = other.summary.names
    used = {names[path] for path in set(other.paths[other.subtree(at)])} if added else ()
    return "" in added or any(added.get(name.prefix, name.uri) != name.uri for name in used)


def _first_difference(old: Outline, was: int, new: Outline, now: int) -> int:
    """Return the first row of a new subtree that is not as in an old one, or else its last."""
    rows = range(now, new.subtree(now).stop)
    for b, m in zip(range(was, len(old.values)), rows):
        if (old.shapes[b], old.values[b]) != (new.shapes[m], new.values[m]):
            return m
    return rows[-1]
