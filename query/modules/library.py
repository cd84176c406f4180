"""Modules that import only each other, planned once for all the statements that use them.

All of their declarations are checked at once, since a static error counts wherever it stands. A function is
optimized and compiled only once a statement can reach it, because a statement uses few of a large library's.
Threads may race to do that: each gets an equivalent result, and nothing is published before it is whole.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable
from functools import lru_cache
from typing import Any, Final, TypeVar

from ...mvcc.read.xdm import Documents
from ..compiler.calls import declared_function
from ..compiler.core import Value
from ..compiler.program import Variant, global_reader, unit_of
from ..compiler.runtime import Frame, too_deep
from ..context import Signatures
from ..planner import plan, rules
from ..planner.plan import Function, Global
from ..planner.program import Program
from ..planner.prolog import Declarations, Imported, lower_module, settle_purity
from ..syntax.record import Node, walk
from ..syntax.tree import Expr, Module
from ..values import Items
from .resolving import Graph, Imports, imports_of, name_of, reachable

_CACHED_LIBRARIES: Final = 32
_CACHED_STATEMENTS: Final = 256  # for each

_K = TypeVar("_K")
_V = TypeVar("_V")


class LazyDict(dict[_K, _V]):
    """A table whose entries are made when they are first asked for."""

    def __init__(self, make: Callable[[_K], _V]) -> None:
        self._make = make

    def __missing__(self, key: _K) -> _V:
        return self.setdefault(key, self._make(key))


class Library:
    """`remember(make, *arguments)` caches the statements that are built on it, which then go when it does."""

    def __init__(self, graph: Graph, externals: Signatures, optimize: bool) -> None:
        modules = dict(sorted(graph, key=lambda entry: name_of(entry[0])))
        self.optimize = optimize
        self.context_item = Global("the context item")
        self.declarations = {module: Declarations(module) for module in modules}
        self.programs: dict[Module, Program] = {}
        self.owners: dict[Function | Global, Module] = {}
        for module, imports in modules.items():
            own, item = self.declarations[module], plan.GlobalRef(0, self.context_item)
            try:
                program = lower_module(own, {}, item, self.imported(imports), externals)
            except RecursionError:
                raise too_deep()._locate(module.text, 0) from None
            self.programs[module] = program
            self.owners.update(dict.fromkeys((*program.functions, *program.variables), module))
        functions = [each for each in self.owners if isinstance(each, Function)]
        settle_purity(functions)
        self._naive = {function: function.body for function in functions if optimize}
        for program in self.programs.values() if optimize else ():
            for variable in program.variables:  # at once, since a rule may inline one
                variable.value = variable.value and rules.improve(variable.value, program)
        self.in_scope = {program.static: program.in_scope for program in self.programs.values()}
        self.code: LazyDict[Variant, Code] = LazyDict(lambda variant: Code(self, variant))
        self.remember: Callable[..., Any] = lru_cache(_CACHED_STATEMENTS)(lambda make, *rest: make(*rest))

    def imported(self, imports: Imports) -> Imported:
        return [(place, self.declarations[module]) for place, module in imports]

    def reached(self, roots: Iterable[Node], known: Container[Function] = ()) -> list[Function]:
        """Optimize and return the functions that some expressions lead to, but for `known` ones."""
        found: dict[Function, None] = {}
        pending = list(roots)
        while pending:
            for node in walk(pending.pop()):
                if not isinstance(node, plan.DeclaredCall | plan.DeclaredRef):
                    continue
                if (
                    (function := node.function) in self.owners
                    and function not in found
                    and function not in known
                ):
                    found[function] = None
                    pending.append(self._optimized(function))
        return list(found)

    def _optimized(self, function: Function) -> Expr:
        if (naive := self._naive.get(function)) is not None:
            function.body = rules.improve(naive, self.programs[self.owners[function]], function.parameters)
            self._naive.pop(function, None)
        return function.body


class Code:
    """A library's compiled variables and functions, for one variant of statement."""

    def __init__(self, library: Library, variant: Variant) -> None:
        self.library = library
        self.variant = variant
        self.variables = LazyDict(self._variable)
        self.functions = LazyDict(self._function)
        self._units = {
            module: unit_of(program, module, variant, self.variables, self.functions)
            for module, program in library.programs.items()
        }

    def prepare(self, roots: Iterable[Node]) -> None:
        """Compile what some expressions can call. At the first call, the stack might be too deep for that."""
        for function in self.library.reached(roots, self.functions):
            unit = self._units[self.library.owners[function]]
            self.functions.setdefault(function, declared_function(unit, function))

    def _variable(self, variable: Global) -> Value:
        if variable is self.library.context_item:
            return _initial_item
        self.prepare(filter(None, [variable.value]))
        return global_reader(self._units[self.library.owners[variable]], variable)

    def _function(self, function: Function) -> tuple[Value, Frame]:
        self.prepare([plan.DeclaredRef(0, function)])
        return self.functions[function]


def _initial_item(f: Frame) -> Items:
    items: Items = f[0].context.linker.initial_item()
    return items


library_of: Final = lru_cache(maxsize=_CACHED_LIBRARIES)(Library)


def library_for(
    documents: Documents, statement: Module, externals: Signatures, optimize: bool
) -> tuple[Library, Imports]:
    """The library that a statement's imports lead to in a snapshot, and the modules that each one found."""
    imports = imports_of(documents, statement)
    return library_of(reachable(documents, [module for _, module in imports]), externals, optimize), imports
