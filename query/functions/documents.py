"""Functions that reach outside the statement. Stored documents and modules are all that it can reach.

Files, the network and the environment are not available, and the functions that would read them say so in
the way that the specification gives each.
"""

from __future__ import annotations

from typing import Final, NoReturn

from ...errors import QueryError
from ...mvcc.read.xdm import XNode
from ...storage.model import DOCUMENT
from ..context import Context
from ..values import AnyURI, Item, Items, Map
from ..values.uris import is_uri
from .registry import builtin

_LISTED: Final = 8  # names or folders in a hint


@builtin("doc(string?) as document?")
def doc(context: Context, name: str | None) -> XNode | None:
    if name is None:
        return None
    found = find(context, name)
    if found is None:
        code = "FODC0002" if is_uri(name) else "FODC0005"
        raise QueryError(code, f'no stored document is named "{name}"', hint=_stored_names(context, name))
    return found


def find(context: Context, uri: str) -> XNode | None:
    """Return the document of that name, or else the one that was loaded from that file."""
    found = context.documents.document(str(uri))
    if found is None:
        from .links import follow

        return follow(context.documents, str(uri))
    return found


def _stored_names(context: Context, wanted: str) -> str:
    names = context.documents.documents()
    if not names:
        return "The database is empty. A statement cannot read files, so load the document first."
    advice, inside, ending = "", f"{wanted}/", f"/{wanted}"
    if any(name.startswith(inside) for name in names):
        advice = f'That is a folder: write collection("{wanted}"). '
    elif close := next((name for name in names if name.endswith(ending)), None):
        advice = f'Did you mean "{close}"? '
    if len(names) > _LISTED:
        names = list(dict.fromkeys("".join(name.partition("/")[:2]) for name in names))
    more = " and more" if len(names) > _LISTED else ""
    return f"{advice}The database holds {', '.join(names[:_LISTED])}{more}."


@builtin("doc-available(string?) as boolean")
def doc_available(context: Context, name: str | None) -> bool:
    return name is not None and find(context, name) is not None


@builtin("document-uri(node?) as anyURI?", on_focus=True)
def document_uri(node: XNode | None) -> AnyURI | None:
    name = node.document_name() if node is not None and node.kind == DOCUMENT else None
    return None if name is None else AnyURI(name)


@builtin("uri-collection([string?]) as anyURI*")
def uri_collection(context: Context, folder: str | None = None) -> list[AnyURI]:
    """All documents, or those named `folder` or `folder/...`."""
    names = context.documents.documents(str(folder or ""))
    if folder and not names:
        code = "FODC0002" if is_uri(folder) else "FODC0004"
        message = f'no stored document is named "{folder}" or "{folder.rstrip("/")}/..."'
        raise QueryError(code, message, hint=_stored_names(context, folder))
    return list(map(AnyURI, names))


@builtin("collection([string?]) as item*")
def collection(context: Context, folder: str | None = None) -> Items:
    found: Items = context.documents.collection(str(folder or ""))
    return found or uri_collection(context, folder)  # which says what is wrong with the folder


def _unreadable(uri: str) -> NoReturn:
    hint = "Read it in Python, and pass its text as a variable."
    raise QueryError(
        "FOUT1170", f'"{uri}" is not available: a statement cannot read files or URLs', hint=hint
    )


@builtin("unparsed-text(string?, [string]) as string?")
@builtin("json-doc(string?, [map]) as item?")
def unparsed_text(uri: str | None, _: str | Map | None = None) -> None:
    if uri is not None:
        _unreadable(uri)


@builtin("unparsed-text-lines(string?, [string]) as string*")
def unparsed_text_lines(uri: str | None, _: str | None = None) -> Items:
    return [] if uri is None else _unreadable(uri)


@builtin("unparsed-text-available(string?, [string]) as boolean")
def unparsed_text_available(*_: Item) -> bool:
    return False


@builtin("environment-variable(string) as string?")
def environment_variable(_: str) -> None:
    return None


@builtin("available-environment-variables() as string*")
def available_environment_variables() -> Items:
    return []


@builtin("load-xquery-module(string, [map]) as map", impure=True)
def load_xquery_module(context: Context, namespace: str, options: Map | None = None) -> Map:
    assert context.linker is not None
    return context.linker.load(str(namespace), options)


@builtin("transform(map) as map")
def transform(_: Map) -> NoReturn:
    raise QueryError("FOXT0001", "no XSLT processor is available")
