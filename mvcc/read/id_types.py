"""Which attributes of a stored document are IDs and references."""

from __future__ import annotations

from functools import lru_cache

from ...errors import LimitError, ParseError
from ...storage.model import DOCTYPE, NO_NAME
from ...storage.xmlin import dtd_cache
from ...storage.xmlin.external import Externals
from .exact import habits_of
from .tree import Tree


def id_types_of(tree: Tree) -> str:
    """Return what the DTD declares; see `storage.xmlin.id_types`.

    A load notes that among the habits if it read part of the DTD from a file. Otherwise the DOCTYPE says it
    all, as it does in a store of format 1.
    """
    if not (doctype := tree.summary.find(0, DOCTYPE, NO_NAME)):
        return ""
    markup = next((value for _, path, value in tree.content(b"") if path == doctype), None)
    return "" if markup is None else habits_of(tree).id_types or _declared_in(markup)


@lru_cache(maxsize=16)
def _declared_in(doctype: str) -> str:
    try:
        return dtd_cache.read("", doctype, Externals(), None).id_types
    except (ParseError, LimitError):  # it needs parameter entities from files that only its load could read
        return ""
