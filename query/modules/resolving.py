"""Finding the stored modules that imports lead to."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from posixpath import dirname, join, normpath
from typing import Final

from ...errors import QueryError
from ...mvcc.read.xdm import Documents
from ..syntax.parser import parse_library
from ..syntax.tree import Import, Module

Imports = tuple[tuple[Import, Module], ...]  # each declaration, with each module that it leads to
Graph = frozenset[tuple[Module, Imports]]

parsed: Final = lru_cache(maxsize=1024)(parse_library)


def name_of(module: Module) -> str:
    """The name under which it is stored, which is empty for a statement."""
    return getattr(module.text, "module", "")


def find(documents: Documents, namespace: str, hints: Sequence[str], importer: str = "") -> list[Module]:
    """The modules of a namespace that the hints name, or else all of them.

    A hint is a module's name, or a path to it from the importer's. One that is neither, such as the place of
    a file on another system, is ignored.
    """
    stored = documents.modules(namespace)
    names = {hint if hint in stored else normpath(join(dirname(importer), hint)) for hint in hints}
    chosen = names if names and names <= stored.keys() else stored
    return [parsed(name, text) for name, text in stored.items() if name in chosen]


def imports_of(documents: Documents, module: Module) -> Imports:
    imports: list[tuple[Import, Module]] = []
    for each in module.imports:
        if not (found := find(documents, each.namespace, each.hints, name_of(module))):
            raise missing("XQST0059", each.namespace)._locate(module.text, each.offset)
        imports += [(each, other) for other in found]
    return tuple(imports)


def reachable(documents: Documents, roots: Sequence[Module]) -> Graph:
    """Some modules and all that they import, directly or not."""
    graph: dict[Module, Imports] = {}
    pending = list(roots)
    while pending:
        if (module := pending.pop()) not in graph:
            graph[module] = imports_of(documents, module)
            pending += [other for _, other in graph[module]]
    return frozenset(graph.items())


def missing(code: str, namespace: str) -> QueryError:
    hint = "A statement reads no file, so store the module first, with put_module() or `snaxdb module put`."
    return QueryError(code, f"no stored module has the namespace {namespace!r}", hint=hint)
