"""A whole statement as one Python function."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import chain
from typing import Final

from ...errors import QueryError
from ...mvcc.read.xdm import Documents, LockPruner, XNode
from ...mvcc.write.edits import Edit
from ...storage.tuples import NamedTuple
from ..context import Context, Host
from ..nodes.construct import CopyMode
from ..nodes.updates import PendingUpdates
from ..planner import plan
from ..planner.plan import Function, Global
from ..planner.program import Program
from ..syntax import tree
from ..syntax.tree import Expr, Module
from ..values import Items, converter, instance_of, mismatch
from ..values.deadline import DEADLINE

# Importing an area of the language registers its translations.
from . import (  # noqa: F401
    collections,
    comparisons,
    constructors,
    control,
    flwor,
    fulltext,
    joins,
    operators,
    paths,
    semijoins,
    text_search,
    updates,
    variables,
    word_search,
)
from .calls import declared_function
from .core import Compiler, Unit, Value
from .lock_pruning import keeping
from .runtime import Evaluation, Frame, too_deep, too_large
from .short_cuts import READ_AHEAD, ShortCut

Executable = Callable[
    [Documents, XNode | None, dict[str, Items], float | None, LockPruner | None, Host | None],
    tuple[Items, list[Edit]],
]

_UNDER_WAY: Final = object()


class Variant(NamedTuple):
    """What makes the code for one plan differ from statement to statement. `Unit` explains the fields."""

    watched: bool
    updating: bool
    has_externals: bool
    without: frozenset[ShortCut]


def unit_of(
    program: Program,
    module: Module,
    variant: Variant,
    readers: dict[Global, Value],
    functions: dict[Function, tuple[Value, Frame]],
) -> Unit:
    """A module's unit, which finds compiled variables and functions in those two tables."""
    return Unit(
        text=module.text,
        static=program.static,
        mode=CopyMode(module.preserve_namespaces, module.inherit_namespaces),
        watched=variant.watched,
        without=variant.without | READ_AHEAD if variant.watched else variant.without,
        variables=readers,
        functions=functions,
        shared={},
        updating=variant.updating,
        returned=frozenset(expr.offset for expr in _results(program.body) if module.target is None),
        own=frozenset(program.functions),
        has_externals=variant.has_externals,
    )


def compile_program(program: Program, unit: Unit, link: Callable[[Evaluation], None] | None) -> Executable:
    """Compile a planned statement, with its variables and functions.

    `link` is called at the start of each run, to give it a `Linker`.
    """
    unit.variables.update({variable: global_reader(unit, variable) for variable in program.variables})
    unit.functions.update({function: declared_function(unit, function) for function in program.functions})
    c = Compiler(unit)
    body, locate = c.value(program.body), c.locator(program.body)
    blank, static, updating = c.blank(), program.static, program.updating

    def execute(
        documents: Documents,
        item: XNode | None,
        given: dict[str, Items],
        timeout: float | None,
        pruner: LockPruner | None,
        host: Host | None,
    ) -> tuple[Items, list[Edit]]:
        run = Evaluation(Context(static, documents, timeout, host, pruner), item, given, pruner)
        outer = None if timeout is None else DEADLINE.set(run.context.deadline)
        try:
            if link is not None:
                link(run)
            if not updating:
                return body([run, *blank]), []
            run.updates = pending = PendingUpdates(unit.mode)
            return body([run, *blank]), pending.finish()
        except QueryError as error:
            vars(error).pop("_value", None)  # it may hold nodes, and an error must be able to be pickled
            raise locate(error).with_traceback(None) from vars(error).pop("_cause", None)
        except RecursionError:
            raise locate(too_deep()) from None
        except MemoryError:
            pass  # the traceback holds the values, so the new error is raised once it is gone
        finally:
            if outer is not None:
                DEADLINE.reset(outer)
        unwound = run.unwound
        del run
        raise too_large(unwound)

    return execute


def _results(expr: Expr) -> Iterator[Expr]:
    """Yield the expressions whose items are those of this one."""
    match expr:
        case tree.Flwor(result=inner) | plan.Each(body=inner) | plan.Slash(body=inner):
            yield from _results(inner)
        case tree.If():
            yield from chain(_results(expr.then), _results(expr.otherwise))
        case tree.Sequence():
            yield from chain.from_iterable(map(_results, expr.items))
        case _:
            yield expr


def global_reader(unit: Unit, variable: Global) -> Value:
    """Reads a global variable, which is evaluated when it is first needed."""
    c = Compiler(unit)
    default = None if variable.value is None else keeping(c, c.value(variable.value))
    blank, name, kind = c.blank(), variable.name, variable.type

    def evaluate(run: Evaluation) -> Items:
        key = variable.optional_key if variable.optional_key in run.given else variable.key
        if key == "." and run.item is not None:
            value = [run.item]
        elif key is not None and key != ".":
            # Python has fewer types than XQuery, so a caller's value is converted as an argument would be.
            return run.given[key] if kind is None else converter(kind, name)(run.given[key])
        elif default is not None:
            value = default([run, *blank])
        else:
            raise QueryError("XPDY0002", f"{name} is external, and was given no value")
        if kind is not None and not instance_of(value, kind):
            raise mismatch(value, kind, name)
        return value

    def read(f: Frame) -> Items:
        memory = f[0].memory
        value: Items | None = memory.get(variable)
        if value is _UNDER_WAY:
            raise QueryError("XQDY0054", f"the value of {name} depends on itself")
        if value is None:
            memory[variable] = _UNDER_WAY
            try:
                value = evaluate(f[0])
            except QueryError as error:
                vars(error)["_in_prolog"] = True
                raise error._locate(unit.text, variable.offset) from None
            finally:
                memory[variable] = value
        return value

    return read
