"""The lives of nodes: each state that a node's subtree has had in the kept history.

Versions are stored by commit and not by node. So one pass takes the document from the oldest kept state
through its deltas, in a write buffer, and writes out a node whenever a delta has a row at or below it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from functools import cache, partial
from typing import NamedTuple

from ..storage import keys, labels
from ..storage.labels import END, FIRST
from ..storage.model import DOCTYPE, TEXT
from .diff.labelled import follow_moves
from .history import commit_record, moment
from .log.delta import Delta, live_versions, read_deltas
from .log.records import Meta
from .read.node import StoredNode
from .read.tree import Tree
from .store import Store
from .write.buffer import WriteBuffer

Writer = Callable[[Tree, bytes, int], str | None]  # takes a node's label and kind


class NodeVersion(NamedTuple):
    """A node's subtree as it was from commit `valid` until just before commit `invalid`.

    `time` and `message` are those of the first. A version from before the kept history has neither, and
    is `valid` from the oldest commit that can be read.
    """

    valid: int
    invalid: int | None
    xml: str
    time: datetime | None
    message: str | None


def moves_of(deltas: Iterable[Delta]) -> dict[bytes, bytes]:
    """Return the new label of each subtree that was renumbered, or that a revert brought back elsewhere."""
    write_sets = (delta.write_set for delta in deltas)
    return {old: new for each in write_sets for old, new in (*each.renumbered, *each.displaced)}


def follow(label: bytes, is_text: bool, moves: dict[bytes, bytes]) -> bytes:
    """Translate a label through moves. A text stays the first child when a node that had its label moves."""
    if moves and is_text and label == (parent := labels.parent(label)) + FIRST:
        return follow_moves(parent, moves) + FIRST
    return follow_moves(label, moves)


def lives(
    store: Store, name: str, document: int, nodes: Sequence[tuple[bytes, int]], write: Writer | None = None
) -> list[list[NodeVersion]]:
    """Return the versions of some nodes, each given by its kind and a label that it had in any commit.

    `write` gives a node's state in place of its XML, or None where there is no such node.
    """
    write = write or _markup
    with store.pinning_history():
        meta = store.meta()
        if (kept := _kept_range(store, meta, name, document)) is None:
            return [[] for _ in nodes]
        start, dropped, is_from_load = kept
        deltas = list(read_deltas(store.kv, document, start, meta.last))
        former = {new: old for old, new in moves_of(deltas).items()}
        snapshot = store.snapshot(meta, start)
        summary = store.summary(store.snapshot(meta, dropped - 1 if dropped else None), document)
        tree = Tree(name, document, snapshot, summary)
        wanted = [(follow_moves(label, former), kind) for label, kind in nodes]
        found: dict[tuple[bytes, int], list[NodeVersion]] = {node: [] for node in wanted}
        kinds: dict[bytes, list[int]] = {}
        for label, kind in found:
            kinds.setdefault(label, []).append(kind)
        record = cache(partial(commit_record, store))

        def note(node: tuple[bytes, int], xml: str | None, commit: int, *, is_known: bool = True) -> None:
            life = found[node]
            is_living = bool(life) and life[-1].invalid is None
            if is_living and life[-1].xml == xml:
                return
            if is_living:
                life[-1] = life[-1]._replace(invalid=commit)
            if xml is not None:
                made = record(commit) if is_known else None
                life.append(NodeVersion(commit, None, xml, made and moment(made.time), made and made.message))

        for node in found:
            note(node, write(tree, *node), start, is_known=is_from_load or _has_row_of(tree, node[0], start))
        tree.nodes = rows = WriteBuffer(tree.nodes)
        moved: dict[bytes, bytes] = {}
        for delta in deltas:
            moved |= moves_of([delta])
            ended, written = delta.tables().get(keys.NODES, ((), ()))
            changed = {above for row in (*ended, *written) for above in labels.lineage(row[0])}
            rows.remove([row[0] for row in ended])
            rows.put({label: (path, value) for label, path, value in written})
            for label in {follow_moves(label, former) for label in changed} & kinds.keys():
                for kind in kinds[label]:
                    note((label, kind), write(tree, follow(label, kind == TEXT, moved), kind), delta.commit)
        for node in found if dropped else ():
            note(node, None, dropped)
        return [found[node].copy() for node in wanted]


def _kept_range(store: Store, meta: Meta, name: str, document: int) -> tuple[int, int, bool] | None:
    """Return a document's oldest kept commit, its drop or 0, and whether the first is its load."""
    key = name.encode()
    for _, known, _, loaded in live_versions(store.snapshot(meta).catalog(), [key]):
        if known == document:
            return max(loaded, meta.floor), 0, loaded >= meta.floor
    for delta in read_deltas(store.kv, keys.CATALOG_DOCUMENT, meta.floor, meta.last):
        for _, known, _, loaded in delta.tables().get(keys.CATALOG, [()])[0]:
            if known == document:
                return max(loaded, meta.floor), delta.commit, loaded >= meta.floor
    return None


def _has_row_of(tree: Tree, label: bytes, commit: int) -> bool:
    return any(commit in run.valid[start:stop] for run, start, stop in tree.nodes.slices(label, label + END))


def _markup(tree: Tree, label: bytes, kind: int) -> str | None:
    """Return a node's XML, if it exists. Only the nodes table is read, since the others are not kept up."""
    kinds = tree.summary.kinds
    if not label:
        rows = (row for row in tree.content(b"") if kinds[row[1]] != DOCTYPE)
        return "".join(StoredNode(tree, below, path).markup() for below, path, _ in rows)
    row = tree.row(label)
    return StoredNode(tree, label, row[0]).markup() if row and kinds[row[0]] == kind else None
