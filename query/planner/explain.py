"""A plan as text: one line for each operation, with what it works on indented below it.

A step ends with the table that it reads: `[paths]`, `[values]` or `[nodes]`. Parents and ancestors are
known from a node's label, which is marked `[labels]`.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Final

from ...storage.model import ATTRIBUTE, ELEMENT, TEXT, Name
from ..syntax import selections, tree
from ..syntax.record import Node, children, map_children
from . import plan
from .analysis import keeps_order, shape
from .program import Program
from .shapes import NODE
from .word_search import WordSearch

_TITLES: Final[dict[type, str]] = {
    plan.Size: "count",
    plan.Once: "once, outside the loop",
    plan.OnceAbove: "once for each parent or ancestor",
    plan.Pick: "pick by a predicate that is evaluated once",
    plan.Prefix: "read only as far as",
    plan.Lenient: "true if it holds or fails",
    plan.Recheck: "where",
    plan.Sort: "order by",
    plan.Group: "group by",
    plan.Attempt: "try",
    plan.Handler: "catch",
    plan.Modify: "copy and modify",
    plan.RootOf: "root of",
    tree.DynamicCall: "call a function item",
}
_VALUED: Final = ({ELEMENT}, {ATTRIBUTE}, {TEXT})


def explain(program: Program, *, has_word_index: bool = False) -> str:
    lines: list[str] = []

    def add(root: Node, depth: int) -> None:
        lines.extend(_lines(root if has_word_index else _without_word_index(root), depth))

    for variable in program.variables:
        if variable.value is not None:
            lines.append(f"variable {variable.name}")
            add(variable.value, 1)
    for function in program.functions:
        parameters = ", ".join(var.name for var in function.parameters)
        lines.append(f"function {function.name}({parameters})")
        add(function.body, 1)
    add(program.body, 0)
    return "\n".join(lines)


def _without_word_index(node: Node) -> Node:
    while isinstance(node, WordSearch):
        node = node.whole
    return map_children(node, _without_word_index)


def _lines(root: Node, depth: int) -> Iterator[str]:
    pending = [(root, depth, "")]
    while pending:
        node, depth, role = pending.pop()
        title, parts = _describe(node)
        yield f"{'  ' * depth}{role}{title}"
        pending += [(part, depth + 1, f"{name}: " if name else "") for name, part in reversed(parts)]


def _word(node: Node) -> str | None:
    """A node that is short enough to stand inside its user's line."""
    match node:
        case plan.Ref():
            return node.var.name
        case plan.GlobalRef():
            return node.variable.name
        case tree.Literal():
            return f'"{node.value}"' if isinstance(node.value, str) else str(node.value)
        case tree.ContextItem():
            return "."
        case plan.RootOf() if (source := _word(node.source)) is not None:
            return "/" if source == "." else f"root({source})"
        case tree.Sequence(items=()):
            return "()"
    return None


def _path(source: Node, steps: object) -> tuple[str, list[tuple[str, Node]]]:
    start = _word(source)
    if start is None:
        return str(steps), [("from", source)]
    return f"{start.removesuffix('/')}/{steps}", []


def _describe(node: Node) -> tuple[str, list[tuple[str, Node]]]:
    """The node's line, and its parts with their roles."""
    match node:
        case plan.Navigate():
            path, parts = _path(node.source, node.pattern)
            return f"{path}  [paths]", parts
        case plan.RouteSamples():
            path, parts = _path(node.source, node.pattern)
            return f"the first of {path} on each path  [paths]", parts
        case plan.Axis():
            path, parts = _path(node.source, f"{node.axis}::{node.test}")
            upward = node.axis == "parent" or node.axis.startswith("ancestor")
            return f"{path}  [{'labels' if upward else 'paths'}]", parts
        case plan.IndexLookup():
            path, parts = _path(node.source, node.pattern)
            last = (node.key.steps or node.pattern.steps)[-1]
            table = "values" if last.test.kinds in _VALUED else "nodes"
            probe = _word(node.probe)
            test = f"{str(node.key) or '.'} {node.operator} {probe or 'probe'}"
            return f"lookup {path}[{test}]  [{table}]", parts + ([] if probe else [("probe", node.probe)])
        case plan.Semijoin():
            path, parts = _path(node.source, node.pattern)
            return f"lookup {path} by the rarest key  [values]", parts + [("key", key) for key in node.keys]
        case plan.Key():
            probe = _word(node.probe)
            return f"{str(node.pattern) or '.'} = {probe or 'probe'}", [] if probe else [
                ("probe", node.probe)
            ]
        case plan.Narrowed():
            parts = [("folder", node.folder)] if node.folder else []
            parts += [("must have", need if need.tests[1:] else need.tests[0]) for need in node.needs]
            if isinstance(node.narrow, plan.Ref):
                return "candidates in collection()  [collection index]", parts
            parts += [("return", node.narrow), ("without the index", node.whole)]
            return f"let {node.var.name} in collection()  [collection index]", parts
        case plan.TextSearch():
            path, parts = _path(node.source, node.pattern)
            probe, case = _word(node.probe), " in any case" * node.any_case + " exactly" * node.equal
            parts += [] if probe else [("probe", node.probe)]
            parts += [] if isinstance(node.narrow, plan.Ref) else [("return", node.narrow)]
            return f"search {path} for {probe or 'probe'}{case}{', then ..' * node.up}  [nodes]", parts
        case WordSearch():
            path, parts = _path(node.source, str(node.pattern) or ".")
            parts += [("words", node.selection)]
            parts += [] if isinstance(node.narrow, plan.Ref) else [("return", node.narrow)]
            return f"search {path}[{str(node.key) or '.'} contains text]  [word index]", parts
        case plan.Sweep():
            probes = [test.probe for stage in node.stages for test in stage.tests if test.probe]
            parts = [("from", node.source), *(("probe", probe) for probe in probes if not _word(probe))]
            path = "/".join(
                f"{stage.pattern}{''.join(map(_predicate, stage.tests))}" for stage in node.stages
            )
            reading = "" if node.reading == "nodes" else f"/{node.reading}()"
            return f"sweep {path or '.'}{reading}  [{'values' if probes else 'paths'}]", parts
        case plan.HasValue():
            probe = _word(node.probe)
            return f"/{node.pattern} = {probe or 'probe'}", [] if probe else [("probe", node.probe)]
        case plan.Join():
            method = "hash" if node.operator in ("=", "eq") else "sorted"
            parts = [
                (f"each {node.focus.item.name} in", node.source),
                ("key", node.body),
                ("probe", node.probe),
            ]
            return f"{method} join on key {node.operator} probe", parts
        case plan.Filter():
            return f"filter {node.focus.item.name}", [("in", node.source), ("keep if", node.body)]
        case plan.Loop():
            sorts = (
                isinstance(node, plan.Slash)
                and not shape(node).sorts.isdisjoint(NODE)
                and not keeps_order(node)
            )
            title = f"for each {node.focus.item.name}{', then sort into document order' if sorts else ''}"
            return title, [("in", node.source), ("return", node.body)]
        case tree.Flwor():
            return "tuples", [*(("", clause) for clause in node.clauses), ("return", node.result)]
        case tree.If():
            return "if", [("", node.condition), ("then", node.then), ("else", node.otherwise)]
        case tree.ElementConstructor():
            title = f"element {node.name}" if isinstance(node.name, Name) else "element"
            copies = [("copy [nodes]" if _copies_subtrees(part) else "", part) for part in children(node)]
            return title, copies
    word = _word(node)
    return (word, []) if word else (_title(node), [("", child) for child in children(node)])


def _predicate(test: plan.SweepTest) -> str:
    text = (str(test.key) or ".") + (f" = {_word(test.probe) or 'probe'}" if test.probe else "")
    return f"[not({text})]" if test.negate else f"[{text}]"


def _copies_subtrees(part: Node) -> bool:
    return isinstance(part, plan.Navigate | plan.Ref | plan.IndexLookup) and ELEMENT in shape(part).sorts


def _title(node: Node) -> str:
    match node:
        case plan.Slice():
            last = "" if node.stop == node.start + 1 else f" to {node.stop or 'the end'}"
            return f"take item {node.start + 1}{last}{', counting from the last' if node.reverse else ''}"
        case plan.Truth():
            return "not" if node.negate else "boolean"
        case plan.LibraryCall() | plan.DeclaredCall() | plan.LibraryRef() | plan.DeclaredRef():
            return f"{node.function.name}()".removeprefix("fn:")
        case plan.ForEach():
            return f"for {node.focus.item.name}"
        case plan.Bind() | plan.Counter() | plan.Windows():
            return f"{'let' if isinstance(node, plan.Bind) else type(node).__name__.lower()} {node.var.name}"
        case selections.Words():
            options = (f"{name.replace('_', ' ')}: {value}" for name, value in node.options.items())
            return ", ".join([node.mode, *options])
        case selections.Connective():
            return node.operator
        case selections.PositionFilter():
            return f"{node.kind} ({node.unit})"
        case plan.SortKey():
            return "descending" if node.descending else "ascending"
        case plan.Check():
            return f"check for {node.type}"
        case plan.Matches():
            return f"instance of {' | '.join(map(str, node.types))}"
        case tree.Cast() | tree.Castable():
            return f"{type(node).__name__.lower()} as {node.type_name}"
        case tree.GeneralComparison() | tree.ValueComparison() | tree.NodeComparison():
            return f"compare {node.operator}"
        case tree.Arithmetic() | tree.SetOperation():
            return f"compute {' '.join(node.operators)}"
        case tree.AttributeConstructor() if isinstance(node.name, Name):
            return f"attribute {node.name}"
    name = type(node).__name__.removesuffix("Constructor")
    return _TITLES.get(type(node)) or re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
