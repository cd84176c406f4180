"""LockX (chapter 4 of Ahmed's thesis): hierarchical locking with one mode for each kind of update.

    S    the node was named by a path, or compared     IS   something below it is read
    RR   its subtree was returned                      IX   something below it is written
    II   insert into     IA   insert after     IB   insert before
    RN   rename          RP   replace          D    delete

Locks last until the transaction ends, so whatever it has read or written stays so. Nodes that did not
match are not locked, so a search may find more when it is repeated: LockX allows phantoms.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Final

from ...mvcc.access import Access, Read
from ...mvcc.edits import Op
from ...mvcc.stored import StoredNode
from ...storage.labels import lineage
from ...storage.model import ELEMENT, TEXT
from ...storage.pattern import NodeTest, Step, pattern
from .mapping import Lock, Mapping, Resource, lock
from .modes import Alike, Held, Matrix
from .places import ancestors, named_steps

MODES: Final = Matrix(  # table 9
    """
         RR  S   RN  II  IA  IB  RP  D   IS  IX
    RR   +   +   -   -   +   +   -   -   +   -
    S    +   +   -   +   +   +   -   -   +   +
    RN   -   -   -   -   -   -   -   -   +   +
    II   -   +   -   +   +   +   -   -   +   +
    IA   +   +   -   +   +   +   -   -   +   +
    IB   +   +   -   +   +   +   -   -   +   +
    RP   -   -   -   -   -   -   -   -   -   -
    D    -   -   -   -   -   -   -   -   -   -
    IS   +   +   +   +   +   +   -   -   +   +
    IX   -   +   +   +   +   +   -   -   +   +
    """,
    covers={
        "S": "IS",
        "RR": "S IS",
        "IX": "IS",
        "II": "IS",
        "IA": "IS",
        "IB": "IS",
        "RN": "S IS",
        "RP": "RR S IS IX",
        "D": "RR S IS IX",
    },
)

_UPDATES: Final = {
    Op.INSERT_LAST: "II",
    Op.INSERT_FIRST: "II",
    Op.INSERT_ATTRIBUTES: "II",
    Op.INSERT_BEFORE: "IB",
    Op.INSERT_AFTER: "IA",
    Op.RENAME: "RN",
    Op.REPLACE: "RP",
    Op.SET_VALUE: "RP",
    Op.DELETE: "D",
}

# S admits inserts, but new text would change an element's value. So a value has a lock of its own,
# which its readers share, and which those who add text below it share.
_VALUE: Final = Alike()
_CONTENT: Final = pattern(Step("descendant-or-self", NodeTest(frozenset({ELEMENT, TEXT}))))


class LockX(Mapping):
    """It locks what a search finds and not the way there, so it has no use for levels and edges."""

    locks_rejected = False

    def search(self, access: Access, context: StoredNode, found: Iterable[StoredNode]) -> Iterator[Lock]:
        summary = context.tree.summary
        top = summary.depths[context.path]
        named: dict[int, frozenset[int]] = {}
        seen: set[tuple[bytes, bool]] = set()
        for node in found:
            if node.path not in named:
                named[node.path] = named_steps(access.pattern, summary.route(node.path)[top:])
            yield lock(node, "S", MODES)
            for ancestor in ancestors(node):
                explicit = summary.depths[ancestor.path] - top in named[node.path]
                if (ancestor.label, explicit) in seen and len(named) == 1:
                    break
                seen.add((ancestor.label, explicit))
                yield lock(ancestor, "S" if explicit else "IS", MODES)
            if access.kind is Read.LOOKUP:
                yield from self.value(node)

    def node(self, node: StoredNode) -> Iterator[Lock]:
        return _down_to(node, "S", "IS")

    keep = node

    def value(self, node: StoredNode) -> Iterator[Lock]:
        yield from _down_to(node, "S", "IS")
        if node.kind <= ELEMENT:
            yield lock(node, "read", _VALUE, "_value")
            for below in node.select(_CONTENT):
                assert isinstance(below, StoredNode)
                yield lock(below, "S" if below.kind == TEXT else "IS", MODES)

    def subtree(self, node: StoredNode) -> Iterator[Lock]:
        return _down_to(node, "RR", "IS")

    def update(self, op: Op, target: StoredNode, argument: Any) -> Iterator[Lock]:
        yield from _down_to(target, _UPDATES[op], "IX")
        if isinstance(argument, list) and any(row[1] == TEXT for row in argument):
            into = [target] if op in (Op.INSERT_FIRST, Op.INSERT_LAST) else []
            for holder in (*into, *ancestors(target)):
                yield lock(holder, "extend", _VALUE, "_value")

    def needed(self, locks: list[Lock], holds: Callable[[Resource], Held]) -> Iterable[Lock]:
        """Below a returned node, only the nodes that were named keep a read lock (figure 17)."""
        returned = {(held.resource.document, held.resource.label) for held in locks if held.mode == "RR"}
        return [
            held
            for held in locks
            if held.mode not in ("IS", "read")
            or not returned
            or returned.isdisjoint((held.resource.document, label) for label in lineage(held.resource.label))
        ]


def _down_to(node: StoredNode, mode: str, intention: str) -> Iterator[Lock]:
    yield lock(node, mode, MODES)
    for ancestor in ancestors(node):
        yield lock(ancestor, intention, MODES)
