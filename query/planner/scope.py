"""What names mean at one place in a statement."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from ...errors import QueryError
from ...storage.model import Name
from ...storage.tuples import NamedTuple
from ..context import Signatures, StaticContext
from ..functions import Builtin, find
from ..functions.catalog import MODULES
from ..syntax.names import FN_URI
from ..syntax.tree import Expr
from . import plan
from .plan import Focus, Function, Global, Var
from .program import FunctionKey


class Scope(NamedTuple):
    text: str
    static: StaticContext
    functions: Mapping[FunctionKey, Function]
    variables: Mapping[tuple[str, str], Var | Global]
    focus: tuple[Expr, Expr, Expr]  # the context item, position and size
    externals: Signatures
    is_library: bool
    named: set[str]  # gathers the local names of the library functions that the module refers to
    hidden: Mapping[tuple[str | int, ...], str]  # what imported modules keep private, with the module's name

    def bind(self, name: Name, var: Var) -> Scope:
        return self._replace(variables={**self.variables, name[:2]: var})

    def focused(self, offset: int, focus: Focus) -> Scope:
        item, position, size = focus
        return self._replace(
            focus=(plan.Ref(offset, item), plan.Ref(offset, position), plan.Ref(offset, size))
        )

    def unfocused(self, offset: int) -> Scope:
        absent = plan.NoFocus(offset)
        return self._replace(focus=(absent, absent, absent))

    def variable(self, offset: int, name: Name) -> Expr:
        found = self.variables.get(name[:2])
        if found is None:
            self._refuse_private(name[:2], "XPST0008", f"${name}")
            hint = _suggest(f"${name}", (var.name for var in self.variables.values()))
            hint = hint or f'Bind it, or pass it in with variables={{"{name}": ...}}.'
            raise QueryError("XPST0008", f"there is no variable ${name}", hint=hint)
        return plan.Ref(offset, found) if isinstance(found, Var) else plan.GlobalRef(offset, found)

    def function(self, name: Name, arity: int) -> Function | Builtin:
        if found := self._find(name, arity):
            return found
        self._refuse_private((*name[:2], arity), "XPST0017", f"{name}()")
        if others := [str(count) for count in range(10) if self._find(name, count)]:
            noun = "argument" if others == ["1"] else "arguments"
            raise QueryError("XPST0017", f"{name}() takes {' or '.join(others)} {noun}, not {arity}")
        known = [*MODULES, *(str(function.name) for function in self.functions.values())]
        known += [str(name._replace(local=each.local)) for each in self.externals if each.uri == name.uri]
        hint = _suggest(str(name).removeprefix("fn:"), known)
        shown = name if name.prefix or name.uri == FN_URI else f"Q{{{name.uri}}}{name.local}"
        raise QueryError("XPST0017", f"there is no function {shown}()", hint=hint)

    def _find(self, name: Name, arity: int) -> Function | Builtin | None:
        if declared := self.functions.get((name.uri, name.local, arity)):
            return declared
        if (found := find(name, arity)) is None:
            return self.external(name, arity)
        self.named.add(name.local)
        # fn:base-uri asks for the statement's own, since a library's nodes carry theirs.
        return found.within(self.static) if self.is_library and name.local != "base-uri" else found

    def external(self, name: Name, arity: int) -> Builtin | None:
        if not self.externals:
            return None
        from ..functions.external import external

        return external(self.externals, name, arity)

    def _refuse_private(self, key: tuple[str | int, ...], code: str, shown: str) -> None:
        if key in self.hidden:
            raise QueryError(code, f"{shown} is private to the module {self.hidden[key]!r}")


def _suggest(wrong: str, known: Iterable[str]) -> str | None:
    from difflib import get_close_matches

    close = get_close_matches(wrong, list(known), 1, 0.75)
    return f"Did you mean {close[0]}?" if close and close[0] != wrong else None
