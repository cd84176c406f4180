"""The rule that answers a predicate on text by searching the stored text.

    //text()[contains(., $x)]              ->  the text nodes that contain $x
    //*[starts-with(@a, $x)]               ->  (the parents of the @a that contain $x)[starts-with(@a, $x)]
    collection()//a[matches(., "^ab+c")]   ->  (the a that contain "a")[matches(., "^ab+c")]

In one document, a path that ends in a name is left alone, since its column is quicker to read.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any, Final

from ....errors import QueryError
from ....storage.model import ATTRIBUTE, DOCUMENT, ELEMENT, TEXT
from ....storage.pattern import NodeTest, Step, pattern
from ....storage.tuples import NamedTuple
from ...record import replace
from ...syntax import tree
from ...syntax.record import Node, map_children
from ...syntax.tree import Expr
from .. import plan
from ..analysis import (
    conjunction,
    conjuncts,
    free,
    has_fixed_depth,
    is_positional,
    is_pure,
    is_range,
    is_ref,
    is_small,
    library_name,
    shape,
)
from ..plan import Var
from ..shapes import BOOLEAN, NUMBER

_SEARCHED: Final = ({ELEMENT}, {ATTRIBUTE}, {TEXT})
_CHILD_ELEMENT: Final = Step("child", NodeTest(frozenset({ELEMENT})))
_TOKENS: Final = re.compile(r"\\[pP]\{[^}]*\}|\\[0-9]+|\\.|\{[0-9,]*\}|.", re.DOTALL)
_LEAST_CHARS: Final = 2  # a shorter part of a regular expression would turn too little down


class _Search(NamedTuple):
    """A condition holds only if the `steps` lead from its item to a node that contains the `probe`."""

    steps: tuple[Step, ...]
    probe: Expr
    any_case: bool = False
    is_exact: bool = False  # and it holds if they do, or for an equality if that node equals the probe
    is_equality: bool = False
    is_compared: bool = False  # by `=` or `eq`, though perhaps not as it is stored


def search_texts(node: Node, candidates: frozenset[Var] = frozenset()) -> Any:
    """Apply the rule once everywhere. What it makes holds the predicate, to which it would apply again.

    `candidates` are the variables that hold what the collection index has found.
    """
    if isinstance(node, plan.Narrowed):
        candidates |= {node.var}
    node = map_children(node, lambda child: search_texts(child, candidates))
    return (isinstance(node, plan.Filter) and _search_text(node, candidates)) or node


def _search_text(predicate: plan.Filter, candidates: frozenset[Var]) -> Expr | None:
    source, item = predicate.source, predicate.focus.item
    if not isinstance(source, plan.Navigate) or shape(source.source).sorts != {DOCUMENT}:
        return None
    if is_positional(predicate) or not is_pure(predicate) or not is_small(source):
        return None
    tests, is_one = conjuncts(predicate.body), shape(source.source).one
    if any(map(is_named_equality, tests)) or not all(map(is_small, tests)):
        return None
    for test in tests:
        for found in _searches(test, item):
            steps = source.pattern.steps + found.steps
            if steps[-1].test.kinds not in _SEARCHED or not has_fixed_depth(found.steps):
                continue
            if (is_one and found.is_equality) or ((is_one or found.is_equality) and not is_wide(steps)):
                continue
            if found.is_compared and free(found.probe) and candidates.isdisjoint(free(source)):
                continue  # in a loop over the same documents, a join is better
            hits = Var("$hits", shape(source))
            is_exact = found.is_exact and not (found.is_equality and steps[-1].test.kinds == {ELEMENT})
            rest = [other for other in tests if other is not test or not is_exact]
            narrow: Expr = plan.Ref(source.offset, hits)
            if rest:
                narrow = replace(predicate, source=narrow, body=conjunction(rest))
            return plan.TextSearch(
                predicate.offset,
                source.source,
                pattern(*steps),
                len(found.steps),
                found.probe,
                found.any_case,
                found.is_equality,
                not found.steps and any(_has_no_children(other, item) for other in tests),
                hits,
                narrow,
                predicate,
            )
    return None


def is_wide(steps: tuple[Step, ...]) -> bool:
    """Whether the steps reach most of a document's nodes of one kind."""
    below = [at for at, step in enumerate(steps) if step.axis.startswith("descendant")]
    return bool(below) and not any(step.test.local for step in steps[below[0] :])


def is_named_equality(test: Expr) -> bool:
    """Whether the values table is likely to answer it, and so to leave few nodes to search."""
    if not isinstance(test, tree.GeneralComparison | tree.ValueComparison) or test.operator not in (
        "=",
        "eq",
    ):
        return False
    sides = test.left, test.right
    return any(isinstance(side, plan.Navigate) and side.pattern.steps[-1].test.local for side in sides)


def _has_no_children(test: Expr, item: Var) -> bool:
    match test:
        case plan.Truth(negate=True, operand=plan.Exists(operand=plan.Navigate() as path)):
            return is_ref(path.source, item) and path.pattern.steps == (_CHILD_ELEMENT,)
    return False


def _searches(test: Expr, item: Var) -> Iterator[_Search]:
    match test:
        case plan.Truth(negate=False):
            yield from _searches(test.operand, item)
        case plan.Exists(operand=plan.Filter()):
            yield from _searches(test.operand, item)
        case plan.Filter(source=plan.Navigate() as path) if is_ref(path.source, item):
            inner = conjuncts(test.body)
            for part in () if is_positional(test) else inner:
                for found in _searches(part, test.focus.item):
                    if item not in free(found.probe):
                        steps = path.pattern.steps + found.steps
                        yield found._replace(steps=steps, is_exact=found.is_exact and len(inner) == 1)
        case tree.GeneralComparison(operator="=") | tree.ValueComparison(operator="eq"):
            for subject, probe in (test.left, test.right), (test.right, test.left):
                if (found_in := _within(subject, probe, item)) is not None:
                    is_plain = _steps_of(subject, item) is not None
                    yield found_in._replace(is_exact=is_plain, is_equality=is_plain, is_compared=True)
        case plan.LibraryCall(arguments=(subject, probe, *options)):
            name, found_in = library_name(test), None
            if name in ("contains", "starts-with", "ends-with") and not options:
                found_in = _within(subject, probe, item)
                if found_in and name == "contains" and not (found_in.steps or found_in.any_case):
                    found_in = found_in._replace(is_exact=True)
            elif name == "matches":
                found_in = _of_regex(subject, probe, options, item)
            if found_in is not None:
                yield found_in


def _within(subject: Expr, probe: Expr, item: Var) -> _Search | None:
    """The search for a probe that must be a part of the subject."""
    if item in free(probe) or is_range(probe) or shape(probe).sorts <= NUMBER | BOOLEAN:
        return None
    any_case = False  # which looks for one word of the probe, and so allows for any spacing too
    while isinstance(subject, plan.LibraryCall) and library_name(subject) in (
        "lower-case",
        "normalize-space",
    ):
        subject, any_case = (subject.arguments or subject.focus)[0], True
    steps = _steps_of(subject, item)
    return None if steps is None else _Search(steps, probe, any_case)


def _steps_of(subject: Expr, item: Var) -> tuple[Step, ...] | None:
    if isinstance(subject, plan.LibraryCall) and library_name(subject) in ("string", "data"):
        subject = (subject.arguments or subject.focus)[0]
    if isinstance(subject, plan.Navigate) and is_ref(subject.source, item):
        return subject.pattern.steps
    return () if is_ref(subject, item) else None


def _of_regex(subject: Expr, regex: Expr, options: list[Expr], item: Var) -> _Search | None:
    match [regex, *options]:
        case [tree.Literal(value=str(source))]:
            flags = ""
        case [tree.Literal(value=str(source)), tree.Literal(value=str(flags))] if not flags.strip("smi"):
            pass
        case _:
            return None
    from ...functions.regex_syntax import translate

    try:
        translate(source, flags)
    except QueryError:  # the user should hear of it, though no node has the text
        return None
    text = required_text(source)
    found = _within(subject, tree.Literal(regex.offset, text), item) if len(text) >= _LEAST_CHARS else None
    return found and found._replace(any_case=found.any_case or "i" in flags)


def required_text(regex: str) -> str:
    """Return the longest run of plain characters, outside brackets, that every match must contain."""
    runs, groups, classes = [""], 0, 0
    for token in _TOKENS.findall(regex):
        if classes or token == "[":
            classes += (token == "[") - (token == "]")
        elif token in "()":
            groups += 1 if token == "(" else -1
        elif token == "|" and not groups:
            return ""
        elif token[0] in "?*{":
            runs[-1] = runs[-1][:-1]
        elif not groups and len(token) == 1 and token not in ".^$+":
            runs[-1] += token
            continue
        runs.append("")
    return max(runs, key=len)
