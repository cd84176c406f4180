"""SnaX: snapshot isolation for trees. Reads are ignored, and of two conflicting writers the first wins.

Two writes conflict when one could lose the other or leave it without a target:

    one transaction          and the other
    deletes or replaces n    writes at or below n, or inserts beside it
    sets the value of n      writes at or below n
    renames n                writes n, or inserts into or beside it
    merges the text node n   writes n, or inserts beside it
    gives n an attribute     gives it one of the same name
    binds a prefix on n      binds it to another namespace

Every other pair commutes up to the order of new siblings, which is commit order.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable
from typing import Any, Final

from ..mvcc.delta import Intent
from ..mvcc.edits import Op
from ..storage.labels import lineage
from ..storage.model import ATTRIBUTE
from ..storage.tuples import NamedTuple

_EXCLUSIVE: Final = (Op.DELETE, Op.REPLACE, Op.RENAME)  # admit no other write at the node
_COVERING: Final = (Op.DELETE, Op.REPLACE, Op.SET_VALUE)  # admit none below it
_BESIDE: Final = (Op.INSERT_BEFORE, Op.INSERT_AFTER)

_VERBS: Final = {
    Op.INSERT_LAST: "inserted into",
    Op.INSERT_FIRST: "inserted into",
    Op.INSERT_BEFORE: "inserted before",
    Op.INSERT_AFTER: "inserted after",
    Op.INSERT_ATTRIBUTES: "added an attribute to",
    Op.DELETE: "deleted",
    Op.REPLACE: "replaced",
    Op.RENAME: "renamed",
    Op.SET_VALUE: "set the value of",
}
_MERGED: Final = "merged the text at"


class Overlap(NamedTuple):
    """What this transaction did to which node, and what a concurrent commit did to which."""

    mine: str
    my_label: bytes
    theirs: str
    their_label: bytes


def _collide(one: int, other: int) -> bool:
    """Whether two writes with the same target conflict."""
    if one in _EXCLUSIVE or other in _EXCLUSIVE:
        return True
    return Op.SET_VALUE in (one, other) and one not in _BESIDE and other not in _BESIDE


def _ancestors(labels: Iterable[bytes]) -> dict[bytes, bytes]:
    """Each proper ancestor of the labels, with one of those that are below it."""
    found: dict[bytes, bytes] = {}
    for label in labels:
        for ancestor in lineage(label):
            if ancestor is not label:
                if ancestor in found:
                    break
                found[ancestor] = label
    return found


class WriteSet:
    """A transaction's intent in one document, arranged so that a check costs what the other's does."""

    def __init__(self, intent: Intent) -> None:
        self._at: dict[bytes, list[Op]] = {}
        for op, label in intent.writes:
            self._at.setdefault(label, []).append(op)
        self._below = _ancestors(self._at)
        self._merged = set(intent.merged)
        self._claims: dict[tuple[Any, ...], set[str]] = {}
        for *subject, value in intent.claims:
            self._claims.setdefault(tuple(subject), set()).add(value)

    def conflict(self, other: Intent) -> Overlap | None:
        for op, label in other.writes:
            for ancestor in lineage(label):
                for mine in self._at.get(ancestor, ()):
                    if _collide(mine, op) if ancestor is label else mine in _COVERING:
                        return Overlap(_VERBS[mine], ancestor, _VERBS[op], label)
            if op in _COVERING and (below := self._below.get(label)) is not None:
                return Overlap(_VERBS[self._at[below][0]], below, _VERBS[op], label)
            if label in self._merged:
                return Overlap(_MERGED, label, _VERBS[op], label)
        for label in other.merged:
            if label in self._at:
                return Overlap(_VERBS[self._at[label][0]], label, _MERGED, label)
        for element, kind, first, second in other.claims:
            claimed = self._claims.get((element, kind, first), set())
            if kind == ATTRIBUTE and second in claimed:
                return Overlap(f"added the attribute {second} to", element, "added it to", element)
            if kind != ATTRIBUTE and claimed - {second}:
                return Overlap(f"bound the prefix {first!r} on", element, "bound it otherwise on", element)
        return None


class Scopes:
    """The subtrees in which a transaction wrote.

    A write's scope is its target or the target's parent. So unless one scope is at or below another, two
    transactions cannot conflict, and neither changed the rows from which the other's were worked out.
    """

    def __init__(self, scopes: Iterable[bytes]) -> None:
        self._roots: list[bytes] = []  # sorted, and none below another
        for scope in sorted(scopes):
            if not (self._roots and scope.startswith(self._roots[-1])):
                self._roots.append(scope)

    def meet(self, others: Iterable[bytes]) -> bool:
        roots = self._roots
        for other in others:
            at = bisect_left(roots, other)
            if (at < len(roots) and roots[at].startswith(other)) or (at and other.startswith(roots[at - 1])):
                return True
        return False
