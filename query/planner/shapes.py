"""Shapes: the planner's static types. `analysis.shape` works out an expression's."""

from __future__ import annotations

from typing import Final

from ...storage.model import ATTRIBUTE, COMMENT, DOCUMENT, ELEMENT, NAMESPACE, PI, TEXT
from ...storage.tuples import NamedTuple

Sorts = frozenset[int | str]
"""What an item may be: a node kind, or a family of other values."""

NODE: Final[Sorts] = frozenset({DOCUMENT, ELEMENT, ATTRIBUTE, TEXT, COMMENT, PI, NAMESPACE})
UNTYPED_NODE: Final[Sorts] = frozenset({DOCUMENT, ELEMENT, ATTRIBUTE, TEXT})
NUMBER: Final[Sorts] = frozenset({"number"})
BOOLEAN: Final[Sorts] = frozenset({"boolean"})
STRING: Final[Sorts] = frozenset({"string"})
FUNCTION: Final[Sorts] = frozenset({"function"})
ATOMIC: Final[Sorts] = NUMBER | BOOLEAN | STRING | {"other"}
ITEM: Final[Sorts] = NODE | ATOMIC | FUNCTION


class Shape(NamedTuple):
    """What is known of a value before the statement runs."""

    sorts: Sorts = ITEM
    ordered: bool = False  # its nodes are distinct and in document order
    flat: bool = False  # they are ordered, and none is below another
    one: bool = False  # it has at most one item


ANY_SHAPE: Final = Shape()


def single(sorts: Sorts) -> Shape:
    return Shape(sorts, True, True, True)
