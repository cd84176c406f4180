"""The parts of a request that a connection and a transaction build alike."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import TYPE_CHECKING
from urllib.parse import quote

from ....errors import StorageError, UsageError
from ....mvcc.read.xdm import XNode
from ... import arguments
from ...beginning import At
from ...statements import Namespaces, Variables
from .. import values
from ..values import Json
from .copies import Received, items_of
from .link import Link, with_fields

if TYPE_CHECKING:
    from ....storage.xmlin.sources import Progress, Source


def new_key() -> str:
    return os.urandom(16).hex()


def statement(
    text: str,
    doc: str | None,
    variables: Variables,
    namespaces: Namespaces,
    timeout: float | None,
    transaction: str | None = None,
    *,
    indent: bool = False,
) -> Json:
    """A node that this same transaction read goes as its number, and any other as a copy."""

    def node(item: XNode) -> Json:
        if isinstance(item, Received) and item.scope == transaction and "ref" in item.encoded:
            return {"type": "ref", "ref": item.encoded["ref"]}
        return values.encode_node(item)

    fields: Json = {"text": arguments.text(text, "a statement")}
    if doc is not None:
        fields["doc"] = arguments.document_name(doc)
    if variables is not None:
        fields["variables"] = {
            name: [values.encode(item, node) for item in items_of(name, value)]
            for name, value in arguments.variables(variables).items()
        }
    if namespaces is not None:
        fields["namespaces"] = arguments.namespaces(namespaces)
    if timeout is not None:
        fields["timeout"] = arguments.seconds(timeout, "timeout")
    if indent:
        fields["indent"] = True
    return fields


def moment(at: At) -> int | str | None:
    """A naive time is the client's local time, which the server does not know."""
    when = None if at is None else arguments.moment(at)
    return when.isoformat() if isinstance(when, datetime) else when


def logged(message: str | None) -> Json:
    return {} if message is None else {"message": arguments.text(message, "the message")}


def document_path(name: str, **fields: object) -> str:
    return with_fields(f"/documents/{quote(arguments.document_name(name), safe='')}", fields)


def refuse_other_files(*, dtd: bool, dtd_path: object, xinclude: bool) -> None:
    for option, is_given in ("dtd=True", dtd), ("dtd_path=", dtd_path), ("xinclude=True", xinclude):
        if is_given:
            raise UsageError(
                f"a server reads no files for a request, so {option} works only on a local database; "
                "load the document on the server's machine, into the database's folder"
            )


@contextmanager
def uploading(
    link: Link, name: str, source: Source, replace: bool, encoding: str | None, progress: Progress | None
) -> Iterator[tuple[str, Callable[[], Iterator[bytes]]]]:
    """A load's path, and its body for each attempt. What was read is kept, as a stream cannot be reread."""
    from ....storage.spelling.habits import extension_of
    from ....storage.xmlin.sources import BLOCK, file_name_of, open_source

    with open_source(source, progress) as opened, tempfile.SpooledTemporaryFile(64 * BLOCK) as kept:

        def blocks() -> Iterator[bytes]:
            try:
                kept.seek(0)
                yield from iter(lambda: kept.read(BLOCK), b"")
                for block in opened.blocks:
                    kept.write(block)
                    yield block
            except OSError as error:  # which must not pass for a fault of the link
                raise StorageError(f"cannot keep a temporary copy of the source: {error}") from error

        encoding = opened.encoding or (None if encoding is None else arguments.text(encoding, "the encoding"))
        extension = "" if link.is_release_0_1 else extension_of(file_name_of(source))
        fields = {"encoding": encoding, "extension": extension or None}
        yield document_path(name, replace="true" if replace else None, **fields), blocks


def relay_hint(reply: Json) -> None:
    """Warn as the embedded API does, if an update put an element outside its parent's default namespace."""
    if stray := reply.get("stray"):
        from ....mvcc.write.edits import Stray
        from ...namespace_hints import warn_of_stray

        warn_of_stray(Stray(stray["name"], stray["uri"]))
