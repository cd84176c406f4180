"""What a transaction sees, and what its protocol has noted of it: its read set, write set and locks.

Looking must not change any of that, so nothing here is reported to the protocol.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from ....mvcc.read.node import StoredNode
from ....mvcc.read.tree import Tree
from ....mvcc.read.xdm import location
from ....mvcc.write.edits import Op
from ....storage.pattern import Pattern
from ....txn.optix import OptiX
from ....txn.transaction import Txn
from ...remote.values import Json
from ..excerpts import excerpt
from .scenarios import DOCUMENT

_Entry = tuple[str, str]  # what was done, and the path of the node


def footprint(txn: Txn) -> Json:
    """The read set is None under a protocol that keeps none."""
    committed, editor = txn.view.committed(DOCUMENT), txn.view.editors.get(DOCUMENT)
    with unobserved(editor.tree if editor else committed) as tree:
        sees = excerpt(StoredNode(tree, b"", 0))
    writes = editor.write_set().writes if editor else ()
    locks = txn.control.locks(txn.view) if txn.state == "active" else {}
    return {
        "horizon": txn.eb.horizon,
        "own": txn.eb.own,
        "sees": sees,
        "reads": list(_reads(txn.control, committed)) if isinstance(txn.control, OptiX) else None,
        "writes": [(Op(op).name.lower().replace("_", " "), path_at(committed, at)) for op, at in writes],
        "locks": [(sorted(modes), path) for path, modes in locks.items()],
    }


@contextmanager
def unobserved(tree: Tree) -> Iterator[Tree]:
    observer, tree.observer = tree.observer, None
    try:
        yield tree
    finally:
        tree.observer = observer


def path_at(tree: Tree, label: bytes) -> str:
    row = tree.row(label)
    return "(a removed node)" if row is None else location(StoredNode(tree, label, row[0]))


def _from(tree: Tree, label: bytes, pattern: Pattern) -> str:
    return f"{path_at(tree, label).rstrip('/')}/{pattern}"


def _reads(control: OptiX, tree: Tree) -> Iterator[_Entry]:
    if (all_reads := control.reads.of_document(tree.document, DOCUMENT)) is None:
        return
    reads = all_reads.near(label for label, _, _ in tree.nodes.rows())  # which spells out reads of columns
    for label, patterns in sorted(reads.searches.items()):
        yield from (("search for", _from(tree, label, pattern)) for pattern in patterns)
    for label, lookups in sorted(reads.lookups.items()):
        yield from (("lookup by", _from(tree, label, pattern)) for pattern in lookups)
    for kind, labels in ("name of", reads.nodes), ("value of", reads.values), ("subtree at", reads.subtrees):
        yield from ((kind, path_at(tree, label)) for label in sorted(labels))
