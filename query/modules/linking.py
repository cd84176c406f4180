"""Joining a statement to its library, and finding what it names only while it runs."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Final

from ...errors import QueryError
from ...storage.model import Name
from ..compiler.calls import declared_item
from ..compiler.core import Compiler, Value
from ..compiler.program import Executable, Variant, compile_program, unit_of
from ..compiler.runtime import Evaluation, Frame
from ..context import StaticContext
from ..planner.plan import Function
from ..planner.program import FunctionKey, Program
from ..planner.prolog import expand, optional_key
from ..syntax.tree import Module
from ..values import (
    ANY_SEQUENCE,
    AnyItem,
    AtomicType,
    FunctionItem,
    Items,
    Map,
    MapType,
    QName,
    SequenceType,
    converter,
    instance_of,
    mismatch,
)
from ..values.lexical import collapse
from .library import Code, LazyDict, Library, library_of
from .resolving import find, missing, name_of, reachable

_BY_NAME: Final = SequenceType(MapType(AtomicType("QName"), ANY_SEQUENCE))
_OPTIONS: Final = {
    "xquery-version": SequenceType(AtomicType("decimal")),
    "location-hints": SequenceType(AtomicType("string"), "*"),
    "context-item": SequenceType(AnyItem(), "?"),
    "variables": _BY_NAME,
    "vendor-options": _BY_NAME,
}
_NEWEST_VERSION: Final = 31  # in tenths


def compile_linked(
    program: Program, module: Module, variant: Variant, library: Library, given: Iterable[str]
) -> Executable:
    """Compile a statement that uses a library. `given` names the variables that the caller supplies."""
    code = library.code[variant]
    code.prepare(program.expressions())
    variables, functions = LazyDict(code.variables.__getitem__), LazyDict(code.functions.__getitem__)
    unit = unit_of(program, module, variant, variables, functions)
    in_scope = library.in_scope | {program.static: program.in_scope}
    keys = {optional_key(*expand(key, module.namespaces)): key for key in given}
    c = Compiler(unit)
    item, blank = c.value(program.context_item), c.blank()

    def link(run: Evaluation) -> None:
        run.given = run.given | {known_as: run.given[key] for known_as, key in keys.items()}
        linker = run.context.linker = RunLinker(run, code, functions, in_scope, lambda: item([run, *blank]))
        if run.item is not None or (module.context_item and module.context_item.value):
            _check_context_item(library, linker.initial_item, "XPTY0004")

    return compile_program(program, unit, link)


class RunLinker:
    """The `Linker` of one evaluation."""

    def __init__(
        self,
        run: Evaluation,
        code: Code,
        functions: Mapping[Function, tuple[Value, Frame]],
        in_scope: Mapping[StaticContext, Mapping[FunctionKey, Function]],
        initial_item: Callable[[], Items],
    ) -> None:
        self._run = run
        self._code = code
        self._functions = functions
        self._in_scope = in_scope
        self._initial_item = initial_item

    def initial_item(self) -> Items:
        return self._initial_item()

    def function(self, static: StaticContext, name: Name, arity: int) -> FunctionItem | None:
        found = self._in_scope[static].get((name.uri, name.local, arity))
        return None if found is None else declared_item(self._functions, found, self._run)

    def load(self, namespace: str, options: Map | None) -> Map:
        given = {
            name: converter(kind, f"the option {name}")(options.get(name))
            for name, kind in _OPTIONS.items()
            if options is not None and name in options.entries
        }
        if not (namespace := collapse(namespace)):
            raise QueryError("FOQM0001", "a module's namespace cannot be empty")
        if any(version * 10 > _NEWEST_VERSION for version in given.get("xquery-version", ())):
            raise QueryError("FOQM0006", "the newest version of XQuery that is supported is 3.1")
        modules, library = self._find(namespace, [*map(str, given.get("location-hints", ()))])
        values = {
            optional_key(name.uri, name.local): value
            for supplied in given.get("variables", ())
            for name, value in supplied.entries.values()
        }
        item = given.get("context-item", [])
        _check_variables(library, values)
        if item:
            _check_context_item(library, lambda: item, "FOQM0005")
        code = library.code[self._code.variant]
        try:
            return _exports(modules, code, self._start(code, values, item))
        except QueryError as error:
            vars(error).pop("_in_prolog", None)  # it is this call's error, which a `try` around it catches
            raise

    def _find(self, namespace: str, hints: list[str]) -> tuple[list[Module], Library]:
        context = self._run.context
        externals = context.host.signatures if context.host else frozenset()
        try:
            modules = find(context.documents, namespace, hints)
            library = library_of(
                reachable(context.documents, modules), externals, self._code.library.optimize
            )
            _check_distinct(library, modules)
        except QueryError as error:
            error.code, error.message = "FOQM0003", f"the module has the error {error.code}: {error.message}"
            raise
        if not modules:
            raise missing("FOQM0002", namespace)
        return modules, library

    def _start(self, code: Code, values: dict[str, Items], item: Items) -> Evaluation:
        """Begin a separate evaluation, in which the library's variables have values of their own."""

        def initial_item() -> Items:
            if not item:
                hint = 'Pass one to load-xquery-module() as the option "context-item".'
                raise QueryError("XPDY0002", "there is no context item", hint=hint)
            return item

        outer = self._run
        run = Evaluation(outer.context.with_focus(None), None, values, outer.pruner)
        run.context.linker = RunLinker(run, code, code.functions, code.library.in_scope, initial_item)
        run.family = outer.family = outer.family or [outer]
        run.family.append(run)
        return run


def _exports(modules: list[Module], code: Code, run: Evaluation) -> Map:
    """The modules' public variables and functions. An updating one is left out: no call could use it."""
    variables: list[tuple[QName, Items]] = []
    functions: dict[tuple[str, str], list[Function]] = {}
    for module in modules:
        own = code.library.declarations[module]
        for declared, variable in zip(module.variables, own.variables.values()):
            if not declared.private:
                variables.append((QName(*declared.name), code.variables[variable]([run])))
        for key, function in own.functions.items():
            if key not in own.private and not function.updating:
                functions.setdefault(key[:2], []).append(function)

    def by_arity(overloads: list[Function]) -> Map:
        return Map.of([(len(f.parameters), [declared_item(code.functions, f, run)]) for f in overloads])

    by_name = Map.of([(QName(*overloads[0].name), [by_arity(overloads)]) for overloads in functions.values()])
    return Map.of([("variables", [Map.of(variables)]), ("functions", [by_name])])


def _check_distinct(library: Library, modules: list[Module]) -> None:
    seen: set[tuple[str | int, ...]] = set()
    for module in modules:
        own = library.declarations[module]
        for keys, code in (own.functions, "XQST0034"), (own.variables, "XQST0049"):
            public = keys.keys() - own.private.keys()
            for key in seen & public:
                raise QueryError(code, f"{key[1]} is declared both in {name_of(module)!r} and elsewhere")
            seen |= public


def _check_variables(library: Library, values: dict[str, Items]) -> None:
    for program in library.programs.values():
        for variable in program.variables:
            value = values.get(variable.optional_key or "")
            if value is not None and variable.type is not None and not instance_of(value, variable.type):
                raise QueryError("FOQM0005", mismatch(value, variable.type, variable.name).message)


def _check_context_item(library: Library, item: Callable[[], Items], code: str) -> None:
    """Each module may say what type the context item must have."""
    for module, own in library.declarations.items():
        if own.context and (kind := own.context.type) and not instance_of(item(), kind):
            error = QueryError(code, mismatch(item(), kind, own.context.name).message)
            raise error._locate(module.text, own.context.offset)
