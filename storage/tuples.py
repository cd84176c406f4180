"""`typing.NamedTuple` for the modules that every command imports, at half the cost to declare.

The standard one compiles each field's annotation, which adds 6% to the instructions of a short command.
This one makes the same class and leaves the annotations as text. Type checkers see the standard one.
"""

from __future__ import annotations

from collections import namedtuple
from typing import TYPE_CHECKING

__all__ = ["NamedTuple"]

if TYPE_CHECKING:
    from typing import NamedTuple
else:

    class _Maker(type):
        def __new__(cls, name, bases, body):
            if not bases:
                return super().__new__(cls, name, bases, body)
            fields = body["__annotations__"]
            defaults = [body.pop(field) for field in fields if field in body]
            made = namedtuple(name, fields, defaults=defaults, module=body["__module__"])
            for attribute, value in body.items():
                setattr(made, attribute, value)
            return made

    class NamedTuple(metaclass=_Maker):
        """A module that uses it needs `from __future__ import annotations`."""
