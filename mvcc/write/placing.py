"""New content becomes rows: labels, paths, and the namespace declarations that its new place needs."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Final

from ...storage.labels import ATTRIBUTES, NAMESPACES, ORDINALS
from ...storage.model import ATTRIBUTE, ELEMENT, KIND_NAMES, NAMESPACE, Fragment, Name
from ..read.tree import NodeRow
from .edits import Stray
from .rows import RowWriter

_REGIONS: Final = [
    {NAMESPACE: NAMESPACES, ATTRIBUTE: ATTRIBUTES}.get(kind, b"") for kind in range(len(KIND_NAMES))
]


class Verbatim(Fragment):
    """Content that keeps its namespace declarations, even those that its new place makes needless."""


def place(fragment: Fragment, roots: Iterator[bytes], parent_path: int, writer: RowWriter) -> list[NodeRow]:
    """Return the rows of a fragment, taking a label from `roots` for each of its roots.

    Below a root, labels depend on the fragment alone, so they keep their endings if the root moves.
    """
    rows: list[NodeRow] = []
    latest: dict[int, NodeRow] = {}  # at each depth
    counts: dict[bytes, int] = {}  # of the rows in each region below each element
    for depth, kind, name, value in fragment:
        if depth:
            parent, path, _ = latest[depth - 1]
            region = parent + _REGIONS[kind]
            counts[region] = index = counts.get(region, -1) + 1
            label = region + ORDINALS[index]
        else:
            label, path = next(roots), parent_path
        latest[depth] = row = label, writer.path(path, kind, name), value
        rows.append(row)
    return rows


def rebind(fragment: Fragment, outer: dict[str, str]) -> Fragment:
    """Drop the declarations that the `outer` bindings make needless, and add those that names lack."""
    if not outer and not [row for row in fragment if row[1] == NAMESPACE or row[2].uri]:
        return fragment
    result: Fragment = []
    scopes = [outer]
    for at, row in enumerate(fragment):
        depth, kind, _, _ = row
        if kind != NAMESPACE:
            result.append(row)
        if kind == ELEMENT:
            del scopes[depth + 1 :]
            scope = scopes[depth]
            wanted = _bindings_of(fragment, at)
            needed = {p: uri for p, uri in wanted.items() if p != "xml" and scope.get(p, "") != uri}
            if type(fragment) is Verbatim:
                needed = _declarations_of(fragment, at) | needed
            result += [(depth + 1, NAMESPACE, Name("", prefix), uri) for prefix, uri in needed.items()]
            scopes.append(scope | needed if needed else scope)
    return result


def strays(rebound: Fragment, default: str) -> list[Stray]:
    """Return the elements of a result of `rebind` that leave the default namespace around it."""
    found, element = [], ""
    for _, kind, name, value in rebound:
        if kind == ELEMENT:
            element = "" if name.uri else name.local
        elif kind == NAMESPACE and element and not name.local and not value:
            found.append(Stray(element, default))
    return found


def _declarations_of(fragment: Fragment, element: int) -> dict[str, str]:
    declared = {}
    while (element := element + 1) < len(fragment) and fragment[element][1] == NAMESPACE:
        declared[fragment[element][2].local] = fragment[element][3]
    return declared


def _bindings_of(fragment: Fragment, element: int) -> dict[str, str]:
    """Return the namespaces that an element declares, or that its name and its attributes' names need."""
    depth, _, own_name, _ = fragment[element]
    wanted = {}
    for at in range(element + 1, len(fragment)):
        row_depth, kind, name, value = fragment[at]
        if row_depth <= depth or kind not in (NAMESPACE, ATTRIBUTE):
            break
        if kind == NAMESPACE:
            wanted[name.local] = value
        elif name.prefix:
            wanted[name.prefix] = name.uri
    wanted[own_name.prefix] = own_name.uri
    return wanted
