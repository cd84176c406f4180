"""The rewrites, in the order in which they are tried.

A rule takes a node, and gives a better one or None. Its docstring shows a before and an after. No rule
changes the answer of a statement that has one. As XQuery allows, a rule may skip work that would have
raised an error.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Final

from ...record import replace
from ...syntax import tree
from ...syntax.record import Node, map_children
from ...syntax.tree import Expr
from .. import plan
from ..program import Program
from . import access, calls, flwor, paths, predicates, sideways
from .collections import narrow_collections
from .hoist import hoist_invariants
from .sweeps import sweep_collections
from .text_search import search_texts
from .word_search import search_a_union, search_before_scoring, search_words

Rules = Mapping[type, Sequence[Callable[[Any], Expr | None]]]

_MOST_CLAUSES: Final = 64  # the rules for clauses take cubic time, which a generated statement could feel

SIMPLIFY: Final[Rules] = {
    plan.GlobalRef: [paths.inline_global_path],
    plan.Axis: [paths.downward_step],
    plan.Navigate: [paths.fuse_steps],
    plan.Slash: [paths.step_from_one, paths.step_from_all, paths.split_union, paths.visit_parents_only],
    plan.Each: [flwor.identity_map],
    plan.Filter: [
        predicates.fixed_positions,
        predicates.constant_predicate,
        predicates.constant_predicate_last,
        predicates.merge_predicates,
        predicates.flatten_inner_predicate,
        sideways.stop_at_a_position,
        search_a_union,
    ],
    tree.Or: [predicates.merge_equalities],
    plan.LibraryCall: [
        calls.count_and_test,
        calls.fixed_subsequence,
        calls.sample_the_routes,
        sideways.stop_a_subsequence,
    ],
    tree.GeneralComparison: [calls.count_as_test, sideways.compare_along_an_axis],
    tree.ValueComparison: [calls.count_as_test],
    plan.Truth: [calls.fold_truth],
    plan.Exists: [calls.any_witness, calls.identity_as_intersection],
    tree.Flwor: [
        flwor.merge_nested,
        flwor.split_where,
        search_before_scoring,
        flwor.inline_let,
        flwor.raise_where,
        flwor.where_as_predicate,
        flwor.group_without_members,
        flwor.single_loop,
    ],
}
CHOOSE_ACCESS: Final[Rules] = {
    plan.Filter: [
        predicates.local_name_as_test,
        sideways.filter_an_axis,
        access.semijoin,
        access.index_lookup,
        access.lookup_alternatives,
        access.join,
        access.start_from_the_child,
        access.start_from_the_text,
    ],
    tree.Flwor: [access.semijoin_a_loop],
}
SEARCH_THE_REST: Final[Rules] = {tree.GeneralComparison: [access.search_the_steady_side]}


def optimize(program: Program) -> Program:
    for variable in program.variables:
        variable.value = variable.value and improve(variable.value, program)
    for function in program.functions:
        function.body = improve(function.body, program, function.parameters)
    return replace(program, body=improve(program.body, program))


def improve(expr: Expr, program: Program, parameters: Sequence[plan.Var] | None = None) -> Expr:
    """Rewrite one expression of a program. `parameters` are given for the body of a function."""
    # The values table and the join indexes compare strings by code point.
    for rules in [SIMPLIFY] if program.static.collation else [SIMPLIFY, CHOOSE_ACCESS, SEARCH_THE_REST]:
        if rules is CHOOSE_ACCESS:
            expr = sweep_collections(search_texts(narrow_collections(expr)))
        expr = _to_fixpoint(expr, rules)
        if rules is SIMPLIFY:
            expr = search_words(expr)
    return hoist_invariants(expr, parameters)


def _to_fixpoint(root: Expr, rules: Rules) -> Expr:
    """Apply the rules, children first, until none applies anywhere."""
    settled: set[Node] = set()

    def settle(node: Any) -> Any:
        while node not in settled:
            node = map_children(node, settle)
            too_long = isinstance(node, tree.Flwor) and len(node.clauses) > _MOST_CLAUSES
            for rule in () if too_long else rules.get(type(node), ()):
                if (better := rule(node)) is not None:
                    node = better
                    break
            else:
                settled.add(node)
        return node

    return settle(root)  # type: ignore[no-any-return]
