"""New content becomes rows: labels, paths, and the namespace declarations that its new place needs."""

from __future__ import annotations

from collections.abc import Iterator

from ..storage.labels import ATTRIBUTES, NAMESPACES, ORDINALS
from ..storage.model import ATTRIBUTE, ELEMENT, NAMESPACE, Fragment, Name
from .rows import RowWriter
from .tree import NodeRow


def place(fragment: Fragment, roots: Iterator[bytes], parent_path: int, writer: RowWriter) -> list[NodeRow]:
    """Rows for a fragment, taking a label from `roots` for each of its roots.

    Below a root, labels depend on the fragment alone, so they keep their endings if the root moves.
    """
    rows: list[NodeRow] = []
    # For each open element: its label, its path, and how many declarations, attributes and children it has.
    open_elements: list[tuple[bytes, int, list[int]]] = []
    for depth, kind, name, value in fragment:
        del open_elements[depth:]
        if depth:
            parent, path, counts = open_elements[-1]
            region = 0 if kind == NAMESPACE else 1 if kind == ATTRIBUTE else 2
            label = parent + (NAMESPACES, ATTRIBUTES, b"")[region] + ORDINALS[counts[region]]
            counts[region] += 1
        else:
            label, path = next(roots), parent_path
        path = writer.path(path, kind, name)
        rows.append((label, path, value))
        if kind == ELEMENT:
            open_elements.append((label, path, [0, 0, 0]))
    return rows


def rebind(fragment: Fragment, outer: dict[str, str]) -> Fragment:
    """Drop the declarations that the `outer` bindings make needless, and add those that names lack."""
    if not outer and not any(kind == NAMESPACE or name.uri for _, kind, name, _ in fragment):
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
            result += [(depth + 1, NAMESPACE, Name("", prefix), uri) for prefix, uri in needed.items()]
            scopes.append(scope | needed if needed else scope)
    return result


def _bindings_of(fragment: Fragment, element: int) -> dict[str, str]:
    """What an element declares, and what its name and its attributes' names need."""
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
