"""The plan of a whole module: its declarations, its imports, the caller's variables, and its body."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Final

from ...errors import QueryError, UsageError
from ..context import Signatures, StaticContext
from ..syntax import tree
from ..syntax.record import walk
from ..syntax.tree import Expr
from ..values import CODEPOINT_URI, AnyItem, SequenceType, collation
from . import plan
from .analysis import focus_on, has_effect
from .lower import lower, lower_function_body, signature
from .plan import Function, Global, Var
from .program import FunctionKey, Program
from .scope import Scope
from .typenames import sequence_type
from .updating import check_updates

_LINKING_LATE: Final = frozenset({"function-lookup", "load-xquery-module"})

VariableKey = tuple[str, str]


class Declarations:
    """A module's variables and functions. All modules' are named before any is planned, for circles' sake."""

    def __init__(self, module: tree.Module) -> None:
        self.module = module
        self.name: str = getattr(module.text, "module", "")
        self.variables: dict[VariableKey, Global] = {}
        self.functions: dict[FunctionKey, Function] = {}
        self.private: dict[tuple[str | int, ...], str] = {}  # by key, with the module's name
        for declared in module.variables:
            with _reported_at(module, declared.offset):
                kind = sequence_type(declared.type) if declared.type else None
            key = declared.name[:2]
            variable = self.variables[key] = Global(f"${declared.name}", declared.offset, None, kind)
            variable.is_in_library = module.target is not None
            if declared.external and variable.is_in_library:
                variable.optional_key = optional_key(*key)
            if declared.private:
                self.private[key] = self.name
        for written in module.functions:
            with _reported_at(module, written.offset):
                function = Function(written.name, *signature(written))
            function.updating = written.updating
            self.functions[(*written.name[:2], len(written.parameters))] = function
            if written.private:
                self.private[(*written.name[:2], len(written.parameters))] = self.name
        self.context = _context_variable(module)


Imported = Sequence[tuple[tree.Import, Declarations]]


def optional_key(uri: str, local: str) -> str:
    return f"Q{{{uri}}}{local}"


def lower_statement(
    module: tree.Module, given: Iterable[str], imported: Imported, externals: Signatures
) -> Program:
    """The naive plan. `given` names the variables that the caller supplies."""
    own = Declarations(module)
    supplied = {expand(key, module.namespaces): Global(f"${key}", key=key) for key in given}
    for declared in module.variables:
        if declared.external and (key := declared.name[:2]) in supplied:
            own.variables[key].key = supplied[key].key
    context = own.context
    item = (
        tree.ContextItem(module.body.offset) if context is None else plan.GlobalRef(context.offset, context)
    )
    program = lower_module(own, supplied, item, imported, externals)
    settle_purity(program.functions)
    return program


def lower_module(
    own: Declarations,
    supplied: dict[VariableKey, Global],
    item: Expr,
    imported: Imported,
    externals: Signatures,
) -> Program:
    """Plan a module's declarations and body, with `item` as the context item."""
    module, context = own.module, own.context
    functions, variables, hidden = _in_scope(own, imported)
    variables = supplied | variables
    one = plan.Each(item.offset, item, focus_on(item), tree.Literal(item.offset, 1))
    static, focus, is_library = _static_context(module), (item, one, one), module.target is not None
    scope = Scope(module.text, static, functions, variables, focus, externals, is_library, set(), hidden)

    for written, function in zip(module.functions, own.functions.values()):
        function.body = lower_function_body(written, function.parameters, scope)
    for declared in module.variables:
        if declared.value is not None:
            others: dict[VariableKey, Var | Global] = {**variables}
            del others[declared.name[:2]]
            variables[declared.name[:2]].value = lower(declared.value, scope._replace(variables=others))
    if context and module.context_item and module.context_item.value:
        context.value = lower(module.context_item.value, scope.unfocused(context.offset))
    body = lower(module.body, scope)
    every = (*(supplied | own.variables).values(), *filter(None, [context]))
    updating = check_updates(module, {key for key, function in functions.items() if function.updating})
    links_late = not scope.named.isdisjoint(_LINKING_LATE)
    return Program(body, every, tuple(own.functions.values()), static, updating, functions, item, links_late)


def _in_scope(
    own: Declarations, imported: Imported
) -> tuple[dict[FunctionKey, Function], dict[VariableKey, Global], dict[tuple[str | int, ...], str]]:
    """A module's own functions and variables with the public ones that it imports, and the private ones."""
    functions, variables, hidden = own.functions.copy(), own.variables.copy(), {}
    for place, other in imported:
        if other is own:
            continue
        hidden.update(other.private)
        kinds: Any = (functions, other.functions, "XQST0034"), (variables, other.variables, "XQST0049")
        for known, more, code in kinds:
            public = {key: each for key, each in more.items() if key not in other.private}
            for key in public.keys() & known.keys():
                message = f"{public[key].name} is declared both in the module {other.name!r} and elsewhere"
                hint = 'Remove one, or choose among the modules of a namespace with: at "name".'
                raise QueryError(code, message, hint=hint)._locate(own.module.text, place.offset)
            known.update(public)
    return functions, variables, hidden


@contextmanager
def _reported_at(module: tree.Module, offset: int) -> Iterator[None]:
    try:
        yield
    except QueryError as error:
        raise error._locate(module.text, offset) from None


def expand(key: str, namespaces: Mapping[str, str]) -> tuple[str, str]:
    """The name that a caller means by "x", "p:x" or "Q{uri}x"."""
    if key.startswith(("Q{", "{")):
        uri, _, local = key.partition("{")[2].partition("}")
        return uri, local
    prefix, _, local = key.rpartition(":")
    if prefix and prefix not in namespaces:
        raise UsageError(f"the variable name {key!r} has a prefix that is not bound: pass it in `namespaces`")
    return namespaces[prefix] if prefix else "", local


def _context_variable(module: tree.Module) -> Global | None:
    """A declared context item is a variable, which the caller knows as "."."""
    declared = module.context_item
    if declared is None:
        return None
    with _reported_at(module, declared.offset):
        kind = sequence_type(declared.type) if declared.type else SequenceType(AnyItem())
    return Global("the context item", declared.offset, "." if declared.external else None, kind)


def _static_context(module: tree.Module) -> StaticContext:
    uri = module.default_collation or CODEPOINT_URI
    try:
        return StaticContext(
            module.namespaces, uri, collation(uri, module.base_uri), module.base_uri, module.decimal_formats
        )
    except QueryError as error:
        raise QueryError("XQST0038", error.message)._locate(module.text, module.offset) from None


def settle_purity(functions: Iterable[Function]) -> None:
    """A function is pure unless it has an effect, or calls one that has."""
    callers: dict[Function, list[Function]] = {}
    impure = []
    for function in functions:
        for node in walk(function.body):
            if has_effect(node):
                impure.append(function)
                break
            if isinstance(node, plan.DeclaredCall):
                callers.setdefault(node.function, []).append(function)
    while impure:
        (function := impure.pop()).pure = False
        impure += callers.pop(function, ())
