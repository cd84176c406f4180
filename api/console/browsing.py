"""The Browse view's operations: documents, a node's children a page at a time, and its versions.

A node is named by its label, in hexadecimal, which finds it at once among any number of siblings.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count, islice
from typing import Final

from ...errors import NotFoundError
from ...mvcc.read.node import StoredNode
from ...mvcc.read.search import label_of
from ...mvcc.read.tree import Tree
from ...mvcc.read.xdm import location
from ...mvcc.versions import Writer, lives
from ...storage.labels import CONTENT, END, NAMESPACES
from ...storage.model import ATTRIBUTE, DOCTYPE, ELEMENT, KIND_NAMES, NAMESPACE, TEXT
from ...storage.summary import INDEXED
from ...txn.transaction import require_document
from .. import arguments
from ..beginning import reading
from ..database import Database
from ..display import PAGE, cut
from ..remote import past
from ..remote.values import Json
from .excerpts import excerpt, is_large

_DOCUMENTS: Final = 100  # in a page
_CHILDREN: Final = 100
_VERSIONS: Final = 50
_ATTRIBUTES: Final = 12  # in a row of the tree
_LINE: Final = 200  # characters of a value there


def documents(
    db: Database, *, at: int | None = None, containing: str = "", start: int = 0, showing: str | None = None
) -> Json:
    """Give a page of names: the one that has the name `showing`, or else from `start`."""
    with reading(db._handle, at) as view:
        wanted = containing.casefold()
        names = [name for name in view.documents() if wanted in name.casefold()]
    if showing in names:
        start = names.index(showing) // _DOCUMENTS * _DOCUMENTS
    return {
        "names": names[start : start + _DOCUMENTS],
        "start": start,
        "size": _DOCUMENTS,
        "total": len(names),
    }


def children(db: Database, *, doc: str, label: str = "", at: int | None = None, start: int = 0) -> Json:
    """Give a page of a node's children, without the text that is only white space.

    Positions count the children that are not text, since the paths table lists those, and the nodes table
    would have to be walked. Each page also has the text that follows its children.
    """
    with _found(db, doc, label, at) as parent:
        tree, keys = parent.tree, _indexed_children(parent)
        start = max(0, min(start, len(keys) - 1))
        low = label_of(keys[start]) if start else parent.label + CONTENT
        high = label_of(keys[start + _CHILDREN]) if start + _CHILDREN < len(keys) else parent.label + END
        rows, positions = [], count(start + 1)
        for child in tree.children(low, high):
            kind = tree.summary.kinds[child[1]]
            if kind != DOCTYPE and (kind != TEXT or child[2].strip(" \t\r\n")):
                rows.append(_row(tree, *child) | {"position": None if kind == TEXT else next(positions)})
        return {"rows": rows, "start": start, "size": _CHILDREN, "total": len(keys)}


def node(db: Database, *, doc: str, label: str = "", at: int | None = None) -> Json:
    with _found(db, doc, label, at) as found:
        parent = found.parent()
        return {
            "row": _row(found.tree, found.label, found.path, found.value or ""),
            "path": location(found),
            "namespace": found.name.uri,
            "parent": parent and parent.label.hex(),
            "xml": excerpt(found),
        }


def versions(db: Database, *, doc: str, label: str = "", at: int | None = None, start: int = 0) -> Json:
    """Give a page of a node's versions, newest first. Those of a large node come without their XML."""
    with _found(db, doc, label, at) as found:
        write = _serial_numbers() if is_large(found) else None
        store, tree = db._handle.engine.store, found.tree
        (life,) = lives(store, tree.name, tree.document, [(found.label, found.kind)], write)
    page = life[::-1][start : start + _VERSIONS]
    shown = [past.encode(each) | {"xml": None if write else cut(each.xml, PAGE)} for each in page]
    return {"versions": shown, "start": start, "size": _VERSIONS, "total": len(life)}


def _serial_numbers() -> Writer:
    """Return a writer by which each commit at or below a node makes a version, with nothing written out."""
    numbers = count()
    return lambda tree, label, _: str(next(numbers)) if tree.row(label) else None


@contextmanager
def _found(db: Database, doc: str, label: str, at: int | None) -> Iterator[StoredNode]:
    with reading(db._handle, at) as view:
        tree, row = require_document(view, arguments.document_name(doc)).tree, None
        with suppress(ValueError):
            row = tree.row(key) if (key := bytes.fromhex(label)) < END else None
        if row is None:
            raise NotFoundError(f"{doc!r} has no such node as of commit {view.snapshot.horizon}")
        path, value = row
        yield StoredNode(tree, key, path, value if tree.summary.kinds[path] > ELEMENT else None)


def _indexed_children(parent: StoredNode) -> list[bytes]:
    """Return the paths table's keys of a node's children, in document order."""
    summary, keys, paths = parent.tree.summary, list[bytes](), set[int]()
    for path in summary.children(parent.path):
        if summary.kinds[path] in INDEXED - {ATTRIBUTE}:
            prefix = summary.keys[path] + parent.label
            for run, start, stop in parent.tree.paths.slices(prefix, prefix + END):
                keys += run.keys[start:stop]
                paths.add(path)
    return sorted(keys, key=label_of) if len(paths) > 1 else keys


def _row(tree: Tree, label: bytes, path: int, value: str) -> Json:
    """Describe a node for one line of the tree. An element with nothing but text has that as its value."""
    kinds, names = tree.summary.kinds, tree.summary.names
    row: Json = {"label": label.hex(), "kind": KIND_NAMES[kinds[path]], "name": str(names[path])}
    if kinds[path] > ELEMENT:
        return row | {"value": cut(value, _LINE)}
    content = list(islice(tree.content(label), 2))
    opens = any(kinds[child] != TEXT for _, child, _ in content)
    in_tag = list(islice(tree.nodes.rows(label + NAMESPACES, label + CONTENT), _ATTRIBUTES + 1))
    attributes = [
        (
            f"xmlns:{names[child]}".rstrip(":") if kinds[child] == NAMESPACE else str(names[child]),
            cut(text, _LINE),
        )
        for _, child, text in in_tag[:_ATTRIBUTES]
    ]
    return row | {
        "attributes": attributes,
        "more": len(in_tag) > _ATTRIBUTES,
        "opens": opens,
        "value": cut(content[0][2], _LINE) if content and not opens else "",
    }
