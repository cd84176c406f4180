"""Statements: text, parsed, planned and compiled once, then run any number of times on any thread."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Final

from ..mvcc.read.xdm import Documents, LockPruner, XNode
from ..mvcc.write.edits import Edit
from ..storage.tuples import NamedTuple
from .compiler.program import Executable, Variant, compile_program, unit_of
from .compiler.runtime import too_deep
from .compiler.short_cuts import ShortCut
from .context import Host, Signatures
from .nodes.serialize import serialize
from .planner import rules
from .planner.prolog import lower_statement
from .record import replace
from .syntax.parser import parse
from .syntax.tree import Module
from .values import Items

if TYPE_CHECKING:
    from .modules.library import Library
    from .modules.resolving import Imports

_CACHED_STATEMENTS: Final = 512
_LONGEST_CACHED: Final = 20_000  # characters; a longer statement mostly carries data, and runs once


class Options(NamedTuple):
    """All that a statement's plan depends on, beside its text and the modules that it imports."""

    variables: tuple[str, ...]
    externals: Signatures
    optimize: bool
    without: frozenset[ShortCut]


class Statement:
    """Get one from `prepare`. `updating` says whether it asks for updates rather than giving a value."""

    __slots__ = ("_execute", "_execute_watched", "_library", "_module", "_options", "_program", "updating")

    def __init__(
        self, module: Module, options: Options, library: Library | None = None, imports: Imports = ()
    ) -> None:
        self._module, self._options, self._library = module, options, library
        imported = library.imported(imports) if library else ()
        try:
            program = lower_statement(module, options.variables, imported, options.externals)
            self._program = rules.optimize(program) if options.optimize else program
            self._execute = self._compile(watched=False)
        except RecursionError:
            raise too_deep()._locate(module.text, module.body.offset) from None
        self._execute_watched: Executable | None = None
        self.updating = program.updating

    def link(self, documents: Documents) -> Statement:
        """Itself, since it has its modules already, if it imports any. See `Unlinked`."""
        return self

    def run(
        self,
        documents: Documents,
        context: XNode | None,
        variables: dict[str, Items],
        timeout: float | None = None,
        *,
        observed: bool = False,
        pruner: LockPruner | None = None,
        host: Host | None = None,
    ) -> tuple[Items, list[Edit]]:
        """The result, which the caller must not change, and the edits to make to stored nodes.

        `observed` says that reads can cause conflicts, so that reading no more than is needed matters more
        than speed. `pruner` implies it, and is told of the nodes that predicates and `where` turn down.
        `host` has the external functions that it was prepared with.
        """
        if not observed and pruner is None:
            return self._execute(documents, context, variables, timeout, None, host)
        if self._execute_watched is None:
            self._execute_watched = self._compile(watched=True)
        return self._execute_watched(documents, context, variables, timeout, pruner, host)

    @property
    def declares_output(self) -> bool:
        return bool(self._module.output)

    def serialize(self, items: Items) -> str:
        """The statement's result as text, by the `output:` options that it declares."""
        if not self._module.output:
            return serialize(items)
        from .functions.serialization import serialize_as_declared

        return serialize_as_declared(items, self._module.output, self._program.static.namespaces)

    def explain(self, *, has_word_index: bool = False) -> str:
        """The plan, as text."""
        from .planner.explain import explain

        program = self._program
        if self._library is not None:
            called = self._library.reached(program.expressions())
            program = replace(program, functions=(*called, *program.functions))
        return explain(program, has_word_index=has_word_index)

    def _compile(self, *, watched: bool) -> Executable:
        program, module, options = self._program, self._module, self._options
        variant = Variant(watched, program.updating, bool(options.externals), options.without)
        if self._library is None and not program.links_late:
            return compile_program(program, unit_of(program, module, variant, {}, {}), None)
        from .modules.library import library_of
        from .modules.linking import compile_linked

        library = self._library or library_of(frozenset(), options.externals, options.optimize)
        return compile_linked(program, module, variant, library, options.variables)


class Unlinked:
    """A statement that imports modules. It has no plan until it meets the snapshot that has them."""

    def __init__(self, module: Module, options: Options) -> None:
        from .modules.library import library_for

        self._module = module
        self._options = options
        self._library_for = library_for

    def link(self, documents: Documents) -> Statement:
        module, options = self._module, self._options
        library, imports = self._library_for(documents, module, options.externals, options.optimize)
        if len(module.text) > _LONGEST_CACHED:
            return Statement(module, options, library, imports)
        statement: Statement = library.remember(Statement, module, options, library, imports)
        return statement


def _read(text: str, namespaces: tuple[tuple[str, str], ...], *options: Any) -> Statement | Unlinked:
    module = parse(text, dict(namespaces))
    return (Unlinked if module.imports else Statement)(module, Options(*options))


_cached: Final = lru_cache(maxsize=_CACHED_STATEMENTS)(_read)


def prepare(
    text: str,
    namespaces: Mapping[str, str] | None = None,
    variables: Iterable[str] = (),
    externals: Signatures = frozenset(),
    *,
    optimize: bool = True,
    without: frozenset[ShortCut] = frozenset(),
) -> Statement | Unlinked:
    """Compile a statement, or find it compiled. `variables` and `externals` are what the caller will supply.

    `optimize` and `without` switch off the planner's rules and the compiler's short cuts, for comparison.
    """
    make = _cached if len(text) <= _LONGEST_CACHED else _read
    bound = tuple(namespaces.items()) if namespaces else ()
    return make(text, bound, tuple(variables), externals, optimize, without)
