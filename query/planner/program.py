"""The plan of one module: a statement, or a library."""

from __future__ import annotations

from ..context import StaticContext
from ..record import Record
from ..syntax.tree import Expr
from .plan import Function, Global

FunctionKey = tuple[str, str, int]  # namespace URI, local name and arity


class Program(Record):
    """One module. Its `variables` and `functions` are its own, and `in_scope` has the imported ones too."""

    body: Expr
    variables: tuple[Global, ...]
    functions: tuple[Function, ...]
    static: StaticContext
    updating: bool
    in_scope: dict[FunctionKey, Function]
    context_item: Expr
    links_late: bool  # whether it names functions or modules while it runs

    def expressions(self) -> list[Expr]:
        """The body, and those of the declarations."""
        values = [variable.value for variable in self.variables if variable.value is not None]
        return [self.body, *values, *(function.body for function in self.functions)]
