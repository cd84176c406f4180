"""Logical edits: what a transaction asks for, before labels and path ids are settled."""

from __future__ import annotations

from enum import IntEnum

from ...storage.model import Fragment, Name
from ...storage.tuples import NamedTuple
from ..read.xdm import XNode


class Op(IntEnum):
    """The numbers are stored in the commit log."""

    INSERT_LAST = 0
    INSERT_FIRST = 1
    INSERT_BEFORE = 2
    INSERT_AFTER = 3
    INSERT_ATTRIBUTES = 4
    DELETE = 5
    REPLACE = 6
    RENAME = 7
    SET_VALUE = 8  # on an element, replaces all its children with one text node
    RESPELL = 9  # changes only notes, so it is in no write set; see `Editor.respell`


class Stray(NamedTuple):
    """A new element in no namespace, and the default namespace that it had to undeclare with `xmlns=""`."""

    name: str
    uri: str


class Edit(NamedTuple):
    """One update primitive, already checked against the rules of the Update Facility.

    A statement's edits are applied in order, and one whose target an earlier one removed is skipped.
    Applying them declares the namespaces that new names need; afterwards adjacent text is merged
    and empty text removed.
    """

    op: Op
    target: XNode
    argument: Fragment | Name | str | None = None  # the new content, name or value
