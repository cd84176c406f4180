"""What changed in a document between two snapshots, node by node.

Within one load of a document a label names one node for good, so the deltas say where to look and the
cost follows the changes. Across a reload the labels mean nothing, and children are matched by content.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from difflib import SequenceMatcher
from itertools import zip_longest
from typing import Final, Literal, NamedTuple

from ..storage import keys, labels
from ..storage.labels import CONTENT, END, NAMESPACES
from ..storage.model import ATTRIBUTE, DOCTYPE, ELEMENT, NAMESPACE
from .log import read_deltas
from .stored import StoredNode
from .tree import NodeRow, Tree
from .view import View
from .xdm import location

Pair = tuple[NodeRow | None, NodeRow | None]
Aligner = Callable[[bytes, bytes], list[Pair]]

_ROOT: Final = (b"", 0, "")


class Change(NamedTuple):
    """`path` is the node's place afterwards or, for a delete, before.

    `old` and `new` are XML for an insert or a delete, names for a rename, and values for an update.
    """

    action: Literal["insert", "delete", "rename", "update"]
    path: str
    old: str | None
    new: str | None


def diff(name: str, before: View, after: View) -> Iterator[Change]:
    old_root, new_root = before.document(name), after.document(name)
    if old_root is None or new_root is None:
        if old_root is not None:
            yield Change("delete", "/", old_root.markup(), None)
        if new_root is not None:
            yield Change("insert", "/", None, new_root.markup())
        return
    old, new = old_root.tree, new_root.tree
    align = _by_label(old, new, before, after) if old.document == new.document else _by_content(old, new)
    pending: list[Pair] = [(_ROOT, _ROOT)]
    while pending:
        was, now = pending.pop()
        if was and now and old.summary.kinds[was[1]] == new.summary.kinds[now[1]]:
            old_name, new_name = old.summary.names[was[1]], new.summary.names[now[1]]
            if old_name != new_name:
                yield Change("rename", _place(new, now), str(old_name), str(new_name))
            if was[2] != now[2]:
                yield Change("update", _place(new, now), str(was[2]), str(now[2]))
            if new.summary.kinds[now[1]] <= ELEMENT:
                pending += reversed(align(was[0], now[0]))
        else:
            if was:
                yield Change("delete", _place(old, was), _markup(old, was), None)
            if now:
                yield Change("insert", _place(new, now), None, _markup(new, now))


def _place(tree: Tree, row: NodeRow) -> str:
    label, path, _ = row
    if tree.summary.kinds[path] == NAMESPACE:
        owner = StoredNode(tree, labels.parent(label), tree.summary.parents[path])
        return f"{location(owner)}/namespace::{tree.summary.names[path].local or '*[not(name())]'}"
    return "/" if tree.summary.kinds[path] == DOCTYPE else location(StoredNode(tree, label, path))


def _markup(tree: Tree, row: NodeRow) -> str:
    return StoredNode(tree, row[0], row[1]).markup()


def _by_label(old: Tree, new: Tree, before: View, after: View) -> Aligner:
    changed_children: dict[bytes, set[bytes]] = {}
    first, last = sorted((before.snapshot.horizon, after.snapshot.horizon))
    for delta in read_deltas(before.store.kv, old.document, first, last):
        for rows in delta.tables().get(keys.NODES, ()):
            for label, *_ in rows:
                while label and label not in (
                    known := changed_children.setdefault(labels.parent(label), set())
                ):
                    known.add(label)
                    label = labels.parent(label)

    def row(tree: Tree, label: bytes) -> NodeRow | None:
        found = tree.row(label)
        return found and (label, *found)

    return lambda parent, _: [(row(old, at), row(new, at)) for at in sorted(changed_children.get(parent, ()))]


def _by_content(old: Tree, new: Tree) -> Aligner:
    def align(was: bytes, now: bytes) -> list[Pair]:
        pairs = _by_name(
            old, new, *(list(t.children(at + NAMESPACES, at + CONTENT)) for t, at in ((old, was), (new, now)))
        )
        olds, news = list(old.content(was)), list(new.content(now))
        for gone, come in _differing([_print(old, row) for row in olds], [_print(new, row) for row in news]):
            pairs += _by_name(old, new, olds[gone], news[come])
        return pairs

    return align


def _print(tree: Tree, row: NodeRow) -> int:
    """A hash of a subtree's content."""
    summary, total = tree.summary, 0
    for _, path, value in tree.nodes.rows(row[0], row[0] + END):
        total = hash((total, summary.depths[path], summary.kinds[path], summary.names[path], value))
    return total


def _differing(old: list[int], new: list[int]) -> list[tuple[slice, slice]]:
    """The stretches in which two sequences differ. Their common ends are set aside, as matching is slow."""
    start = next((at for at, (a, b) in enumerate(zip(old, new)) if a != b), min(len(old), len(new)))
    old, new = old[start:], new[start:]
    while old and new and old[-1] == new[-1]:
        del old[-1], new[-1]
    return [
        (slice(start + a, start + b), slice(start + c, start + d))
        for action, a, b, c, d in SequenceMatcher(None, old, new).get_opcodes()
        if action != "equal"
    ]


def _by_name(old: Tree, new: Tree, olds: list[NodeRow], news: list[NodeRow]) -> list[Pair]:
    """Pair nodes of one kind and name, in order. Children that changed places are not paired."""
    waiting: dict[object, list[int]] = {}
    for at, (_, path, _) in reversed(list(enumerate(olds))):
        waiting.setdefault((old.summary.kinds[path], old.summary.names[path]), []).append(at)
    pairs: list[Pair] = []
    unpaired, latest = dict(enumerate(olds)), -1
    for row in news:
        kind = new.summary.kinds[row[1]]
        places = waiting.get((kind, new.summary.names[row[1]]), [])
        while places and places[-1] < latest and kind not in (ATTRIBUTE, NAMESPACE):
            places.pop()
        if places:
            latest = places.pop()
            pairs.append((unpaired.pop(latest), row))
        else:
            pairs.append((None, row))
    return [*zip_longest(unpaired.values(), ()), *pairs]
