"""Noticing that `//entry` finds nothing because the document's `entry` elements are in a namespace.

The same oversight in an update gives a new `<entry>` the declaration `xmlns=""`.
"""

from __future__ import annotations

import re
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from typing import Any, Final, NamedTuple

from ..errors import Error, QueryWarning
from ..mvcc.view import View
from ..mvcc.write.edits import Stray
from ..query.syntax import tree
from ..query.syntax.parser import parse
from ..query.syntax.record import walk
from ..storage.model import ELEMENT, Name
from ..txn.transaction import require_document


class Probe(NamedTuple):
    """A way to look at the documents, which adds nothing to any transaction's read set or locks."""

    query: Callable[[str, str | None], Sequence[Any]]  # takes a statement and its context document
    documents: Callable[[], list[str]]
    view: View | None = None  # of an embedded store


Reading = Callable[[], AbstractContextManager[Probe]]
Binder = Callable[[str, str], str]  # what the user types to bind a prefix to a URI

_MOST: Final = 12  # names tried, and documents searched: a hint must stay cheap


def as_argument(prefix: str, uri: str) -> str:
    """The `Binder` of the Python API."""
    return f"namespaces={ {prefix: uri}!r}"


def namespace_hint(
    reading: Reading, text: str, doc: str | None, namespaces: Mapping[str, str], binder: Binder
) -> str | None:
    """What to say if a step asks for a name in no namespace, and the documents have it only in one."""
    with suppress(Error):
        parts = list(walk(parse(text, namespaces)))
        tests = (part.test for part in parts if isinstance(part, tree.AxisStep))
        names = [test.local for test in tests if test.kind == ELEMENT and test.uri == "" and test.local]
        if not names:
            return None
        with reading() as probe:
            documents = _consulted(probe, parts, doc)
            for name in _candidates(probe, documents, list(dict.fromkeys(names))[:_MOST]):
                if element := _only_in_namespace(probe, documents, name):
                    return _hint(name, element, binder)
    return None


def prefix_hint(reading: Reading, prefix: str, doc: str | None, binder: Binder) -> str | None:
    """What to say if a statement lacks a prefix that the document's root element declares."""
    with suppress(Error), reading() as probe:
        for uri in probe.query(f"/*[1] ! namespace-uri-for-prefix('{prefix}', .)", doc):
            return f"The document declares that prefix: use `{binder(prefix, str(uri))}`."
    return None


class StrayWarning(QueryWarning):
    """An insert has left its parent's default namespace. The remedy depends on how it was asked for."""

    stray: Stray


def stray_hint(stray: Stray, remedy: str) -> str:
    return (
        f'Hint: <{stray.name}> is in no namespace, so it has xmlns="" inside {stray.uri}\n'
        f'      To build it in that namespace, use `{remedy}`. If this is meant, write xmlns="".'
    )


def unintended(strays: Sequence[Stray], text: str, namespaces: Mapping[str, str]) -> Stray | None:
    """The first of a statement's strays that it built without `xmlns=""`. A copied node is taken as meant."""
    built = (part for part in walk(parse(text, namespaces)) if isinstance(part, tree.ElementConstructor))
    names = [element.name for element in built if "" not in element.own]
    # A computed name may be any, unless fn:QName says which namespace is meant.
    computed = (name for name in names if not isinstance(name, Name))
    is_any = any(not isinstance(name, tree.Call) or name.name.local != "QName" for name in computed)
    return next((stray for stray in strays if is_any or Name("", stray.name) in names), None)


def warn_of_content(stray: Stray, content: object) -> None:
    """Warn of XML text or an lxml element that was inserted, unless the text has `xmlns=""` itself."""
    text = content.decode("latin-1") if isinstance(content, bytes) else content
    if not isinstance(text, str) or not re.search(r"""xmlns\s*=\s*(""|'')""", text):
        warn_of_stray(stray, f'<{stray.name} xmlns="{stray.uri}">')


def warn_of_stray(stray: Stray, remedy: str | None = None) -> None:
    """Warn at the caller's own line, since Python shows a warning once for each line."""
    warning = StrayWarning(stray_hint(stray, remedy or as_argument("", stray.uri)).removeprefix("Hint: "))
    warning.stray = stray
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        level, frame = level + 1, frame.f_back
    warnings.warn(warning, stacklevel=level)


def _consulted(probe: Probe, parts: Sequence[object], doc: str | None) -> list[str]:
    """The documents that a statement is likely to read."""
    calls = {part.name.local for part in parts if isinstance(part, tree.Call)}
    context = [] if doc is None else [doc]
    if calls.isdisjoint(("doc", "document", "collection")):
        return context
    literals = {str(part.value) for part in parts if isinstance(part, tree.Literal)}
    stored, folders = probe.documents(), tuple(f"{text.rstrip('/')}/" for text in literals)
    named = [name for name in stored if name in literals or name.startswith(folders)]
    return (context + (named or stored))[:_MOST]


def _candidates(probe: Probe, documents: list[str], names: list[str]) -> list[str]:
    """The names that may be in a namespace. A local store's summaries rule most out without a query."""
    if probe.view is None:
        return names
    summaries = (require_document(probe.view, document).tree.summary for document in documents)
    qualified = {name.local for summary in summaries for name in summary.names if name.uri}
    return [name for name in names if name in qualified]


def _only_in_namespace(probe: Probe, documents: list[str], name: str) -> Any:
    """Return an empty `Node` of that name, since the real one may be large and on a server."""
    found: list[Any] = []
    for document in documents:
        if probe.query(f"exists(//{name})", document)[0]:
            return None
        found += probe.query(f"(//*:{name})[1] ! element {{node-name()}} {{}}", document)
    return found[0] if found else None


def _hint(name: str, element: Any, binder: Binder) -> str:
    uri, prefix = element.namespace, str(element.name).rpartition(":")[0]
    binding = binder(prefix, str(uri))
    remedy = f"Write {prefix}:{name} and use `{binding}`" if prefix else f"Use `{binding}`"
    return (
        f"Hint: `{name}` matches nothing, because the document's <{element.name}> elements are in the "
        f"{'' if prefix else 'default '}namespace {uri}\n      {remedy}, or write *:{name}."
    )
