"""The base of the syntax tree's nodes, and the ways to walk and rewrite any of them.

Nodes compare and hash by identity, so an analysis can keep what it learns about them in a dictionary.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from ..record import Record, replace


class Node(Record):
    """A node of a syntax tree or a plan.

    `offset` is the place in the statement's text at which an error in this node is reported.
    """

    offset: int

    def __repr__(self) -> str:
        shown = (repr(value) for field, value in vars(self).items() if field not in ("offset", "namespaces"))
        return f"{type(self).__name__}({', '.join(shown)})"


AnyNode = TypeVar("AnyNode", bound=Node)


def children(node: Node) -> list[Node]:
    """The nodes in this node's fields: expressions, but also clauses, cases and types."""
    found: list[Node] = []
    for value in node.__dict__.values():
        if isinstance(value, Node):
            found.append(value)
        elif type(value) is tuple:
            found += [item for item in value if isinstance(item, Node)]
    return found


def walk(node: Node) -> Iterator[Node]:
    """The node and all below it, parents first."""
    stack = [node]
    while stack:
        node = stack.pop()
        yield node
        stack += reversed(children(node))


def map_children(node: AnyNode, change: Callable[[Any], Node]) -> AnyNode:
    """The node with `change` applied to each child; the same object if no child changes."""
    changes: dict[str, object] = {}
    for field, value in node.__dict__.items():
        if isinstance(value, Node):
            if (child := change(value)) is not value:
                changes[field] = child
        elif type(value) is tuple:
            items = tuple([change(item) if isinstance(item, Node) else item for item in value])
            if any(new is not old for new, old in zip(items, value)):
                changes[field] = items
    return replace(node, **changes) if changes else node
