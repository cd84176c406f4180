"""External functions: those that the host has defined in Python.

A plan knows only their names and arities, and finds the function itself at each call. So handles can share
compiled statements, and none of those outlives a redefinition or keeps a caller's objects alive.
"""

from __future__ import annotations

from ...storage.model import Name
from ..context import Context, Signatures
from ..values import ANY_SEQUENCE, Items
from .registry import Builtin


class External(Builtin):
    """Nothing is known of what it does, so it counts as impure."""


def external(signatures: Signatures, name: Name, arity: int) -> External | None:
    if not any(each[:2] == name[:2] and each.fewest <= arity <= each.most for each in signatures):
        return None

    def call(context: Context, *arguments: Items) -> Items:
        assert context.host is not None
        context.check_deadline()
        return context.host.call(name, arguments)

    return External(name, (ANY_SEQUENCE,) * arity, ANY_SEQUENCE, call, takes_context=True, impure=True)
