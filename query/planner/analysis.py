"""Facts about a plan that make a rewrite safe: shapes, free variables and purity."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import islice
from typing import Final, TypeVar

from ...storage.model import ATTRIBUTE, COMMENT, DOCUMENT, ELEMENT, NAMESPACE, PI, TEXT
from ...storage.pattern import Step
from ..functions import FN_URI
from ..syntax import tree
from ..syntax.record import Node, children, map_children, walk
from ..syntax.selections import ContainsText, TextScore
from ..syntax.tree import Expr
from ..values import AnyItem, AtomicType, NodeType, SequenceType
from ..values.atomic import derives_from
from . import plan
from .plan import Focus, Var
from .shapes import ATOMIC, BOOLEAN, FUNCTION, ITEM, NODE, NUMBER, STRING, Shape, Sorts, single
from .word_search import WordSearch

DOWNWARD: Final = frozenset({"child", "attribute", "descendant", "descendant-or-self", "self"})
UPWARD: Final = frozenset({"parent", "ancestor", "ancestor-or-self"})
REVERSE: Final = frozenset({"parent", "ancestor", "ancestor-or-self", "preceding", "preceding-sibling"})
CARDINALITY_CHECKS: Final = frozenset({"exactly-one", "zero-or-one", "one-or-more"})
_REARRANGING: Final = frozenset({"reverse", "sort", "subsequence", "remove", "filter", "unordered"})

MIRRORED: Final = {
    one: other
    for pair in ("= =", "!= !=", "< >", "<= >=", "eq eq", "ne ne", "lt gt", "le ge")
    for one, other in (pair.split(), pair.split()[::-1])
}
"""For each comparison, the one that says the same with its operands swapped."""

CONSTRUCTORS: Final = {
    tree.ElementConstructor: ELEMENT,
    tree.AttributeConstructor: ATTRIBUTE,
    tree.TextConstructor: TEXT,
    tree.DocumentConstructor: DOCUMENT,
    tree.CommentConstructor: COMMENT,
    tree.PIConstructor: PI,
    tree.NamespaceConstructor: NAMESPACE,
}
UPDATES: Final = (tree.Insert, tree.Delete, tree.Replace, tree.ReplaceValue, tree.Rename)
_CALLS: Final = (plan.DeclaredCall, tree.DynamicCall)
_EFFECTS: Final = (*CONSTRUCTORS, *UPDATES, plan.Modify, tree.DynamicCall)

_FIXED_SHAPES: Final[dict[type, Shape]] = {
    **dict.fromkeys(
        (tree.Or, tree.And, tree.GeneralComparison, tree.ValueComparison, tree.NodeComparison, tree.Castable),
        single(BOOLEAN),
    ),
    **dict.fromkeys((plan.Truth, plan.Lenient, plan.Exists, plan.Matches, ContainsText), single(BOOLEAN)),
    **dict.fromkeys((tree.Concat, tree.StringConstructor), single(STRING)),
    **dict.fromkeys((plan.Size, tree.Unary, TextScore), single(NUMBER)),
    **dict.fromkeys((tree.MapConstructor, tree.SquareArray, tree.CurlyArray, plan.Closure), single(FUNCTION)),
    **{constructor: single(frozenset({kind})) for constructor, kind in CONSTRUCTORS.items()},
    tree.ContextItem: single(NODE),
    tree.Arithmetic: single(NUMBER | {"other"}),
    tree.Range: Shape(NUMBER),
    plan.RootOf: single(frozenset({DOCUMENT})),
}

_SMALL: Final = 30  # nodes

_AnyNode = TypeVar("_AnyNode", bound=Node)
# Nodes never change and hash by identity, so what is derived from one can be remembered.
_remembered = lru_cache(maxsize=4096)
NAME_FUNCTIONS: Final = frozenset({"name", "local-name", "namespace-uri", "node-name"})


def library_name(expr: Expr) -> str | None:
    """The local name of the fn: function that the expression calls."""
    if isinstance(expr, plan.LibraryCall) and expr.function.name.uri == FN_URI:
        return expr.function.name.local
    return None


@_remembered
def shape(expr: Expr) -> Shape:
    if (fixed := _FIXED_SHAPES.get(type(expr))) is not None:
        return fixed
    match expr:
        case plan.Ref():
            return expr.var.shape
        case tree.Literal():
            return single(STRING if isinstance(expr.value, str) else NUMBER)
        case plan.Navigate() | plan.IndexLookup() | plan.Semijoin() | plan.RouteSamples():
            return _after_steps(shape(expr.source), expr.pattern.steps)
        case plan.Axis():
            return _after_axis(shape(expr.source), expr.axis, expr.test.kinds)
        case plan.Slice() if expr.stop == expr.start + 1:
            return single(shape(expr.source).sorts)
        case plan.Filter() | plan.Join() | plan.Slice() | plan.Pick() | plan.Prefix():
            return shape(expr.source)
        case plan.Loop():
            return _loop_shape(expr)
        case plan.TextSearch() | WordSearch():
            return expr.var.shape
        case plan.Narrowed() | plan.Sweep():
            return shape(expr.whole)
        case plan.Once():
            return shape(expr.operand)
        case plan.Check():
            return shape(expr.operand)._replace(sorts=shape(expr.operand).sorts & type_shape(expr.type).sorts)
        case plan.LibraryCall() if (name := library_name(expr)) in CARDINALITY_CHECKS:
            inner = shape(expr.arguments[0])
            return inner if name == "one-or-more" else single(inner.sorts)
        case plan.LibraryCall() if library_name(expr) in _REARRANGING:
            return Shape(shape(expr.arguments[0]).sorts)
        case plan.LibraryCall() if library_name(expr) == "collection":  # whose signature allows any items
            return Shape(frozenset({DOCUMENT}))
        case plan.LibraryCall() | plan.DeclaredCall():
            return type_shape(expr.function.result)
        case tree.Cast():
            return Shape(_atomic_sorts(expr.type_name.local))
        case tree.SetOperation():
            return Shape(_either(expr.operands) & NODE, ordered=True)
        case tree.Sequence():
            return Shape(_either(expr.items))
        case tree.If():
            return Shape(_either((expr.then, expr.otherwise)))
        case tree.Flwor():
            return Shape(shape(expr.result).sorts)
    return Shape()


def has_fixed_depth(steps: Iterable[Step]) -> bool:
    return all(step.axis in ("child", "attribute") for step in steps)


def _either(choices: Iterable[Expr]) -> Sorts:
    return frozenset().union(*(shape(choice).sorts for choice in choices))


def _after_steps(known: Shape, steps: Iterable[Step]) -> Shape:
    for step in steps:
        one = known.one and step.axis == "attribute" and None not in (step.test.uri, step.test.local)
        known = _after_axis(known, step.axis, step.test.kinds)
        if one:
            known = single(known.sorts)
    return known


def _after_axis(known: Shape, axis: str, kinds: frozenset[int]) -> Shape:
    if axis == "self":
        return Shape(known.sorts & kinds, True, known.flat, known.one)
    if axis == "attribute":
        return Shape(kinds & {ATTRIBUTE}, True, True)
    if axis == "parent":
        return Shape(kinds & {ELEMENT, DOCUMENT}, True, known.one, known.one)
    if not axis.endswith("self"):
        kinds -= {ATTRIBUTE} if axis == "ancestor" else {ATTRIBUTE, DOCUMENT}
    if kinds.isdisjoint((ELEMENT, DOCUMENT)):
        return Shape(kinds, True, True)
    return Shape(kinds, True, (axis == "child" and known.flat) or (axis.endswith("sibling") and known.one))


def _loop_shape(loop: plan.Loop) -> Shape:
    source, body = shape(loop.source), shape(loop.body)
    if source.one and (body.ordered or type(loop) is plan.Each):
        return body
    in_order = keeps_order(loop)
    return Shape(body.sorts, in_order or type(loop) is plan.Slash, in_order and body.flat)


def keeps_order(loop: plan.Loop) -> bool:
    """Whether the results of the iterations, put end to end, are in document order."""
    if not shape(loop.body).ordered:
        return False
    return shape(loop.source).one or (shape(loop.source).flat and _stays_below(loop.body, loop.focus.item))


def _stays_below(expr: Expr, var: Var) -> bool:
    match expr:
        case plan.Axis():
            return expr.axis in DOWNWARD and _stays_below(expr.source, var)
        case plan.Navigate() | plan.Filter() | plan.Slice() | plan.Pick() | plan.Join():
            return _stays_below(expr.source, var)
        case plan.IndexLookup() | plan.Semijoin():
            return _stays_below(expr.source, var)
    return is_ref(expr, var)


def runs_backwards(expr: Expr) -> bool:
    """Whether the item that is cheapest to find is the last."""
    if isinstance(expr, plan.Once):
        return runs_backwards(expr.operand)
    if isinstance(expr, plan.Filter):
        return expr.reverse or (not is_positional(expr) and runs_backwards(expr.source))
    return isinstance(expr, plan.Axis) and expr.axis in REVERSE


def type_shape(declared: SequenceType) -> Shape:
    sorts = FUNCTION
    match declared.item:
        case None | AnyItem():
            sorts = ITEM
        case AtomicType(name):
            sorts = _atomic_sorts(name)
        case NodeType(test):
            sorts = test.kinds
    return Shape(sorts) if declared.allows_many else single(sorts)


def _atomic_sorts(name: str) -> Sorts:
    for family, sorts in ("numeric", NUMBER), ("boolean", BOOLEAN), ("string", STRING):
        if derives_from(name, family):
            return sorts
    return ATOMIC if name == "anyAtomicType" else ATOMIC - NUMBER


def tree_of(expr: Expr) -> Expr | None:
    """The outermost known expression for a node in the same tree as all the nodes of `expr`."""
    match expr:
        case plan.Ref():
            return expr.var.tree or (expr if expr.var.shape.one else None)
        case tree.ContextItem():
            return expr
        case plan.Axis() | plan.Filter() | plan.RootOf():
            return tree_of(expr.source)
        case plan.Slash():
            inner = tree_of(expr.body)
            return tree_of(expr.source) if is_ref(inner, expr.focus.item) else inner
        case plan.LibraryCall() if library_name(expr) == "doc" and not free(expr):
            return expr
    return None


def names_documents(expr: Expr) -> bool:
    """Whether it is `doc("name")`, `collection()`, `collection("folder")` or `collection($folder)`."""
    if not isinstance(expr, plan.LibraryCall) or (name := library_name(expr)) not in ("doc", "collection"):
        return False
    plain = tree.Literal if name == "doc" else (tree.Literal, plan.GlobalRef, plan.Ref)
    return all(isinstance(argument, plain) for argument in expr.arguments)


def is_ref(expr: Node | None, var: Var) -> bool:
    return isinstance(expr, plan.Ref) and expr.var is var


def cannot_fail(expr: Expr) -> bool:
    """Whether it is a literal, a variable, or a downward path from a variable that surely holds nodes."""
    if isinstance(expr, plan.Navigate):
        return shape(expr.source).sorts <= NODE and cannot_fail(expr.source)
    return isinstance(expr, tree.Literal | plan.Ref | plan.GlobalRef)


def bound_by(node: Node) -> tuple[Var, ...]:
    """The variables that a node brings into being. A clause's are in scope in the clauses after it."""
    match node:
        case plan.Loop() | plan.ForEach():
            return node.focus
        case plan.Bind() | plan.Counter() | plan.Narrowed() | plan.TextSearch() | WordSearch():
            return (node.var,)
        case plan.Group():
            return tuple(bind.var for bind in node.keys + node.gathered)
        case plan.Windows():
            return (node.var, *node.start.variables, *(node.end.variables if node.end else ()))
        case plan.Closure():
            return node.parameters
        case plan.Handler():
            return node.variables
        case plan.Modify():
            return tuple(bind.var for bind in node.copies)
        case tree.Flwor():
            return tuple(var for clause in node.clauses for var in bound_by(clause))
    return ()


@_remembered
def free(node: Node) -> frozenset[Var]:
    """The variables on which the node's value depends. Those of the prolog never change, and do not count."""
    if type(node) is plan.Ref:
        return frozenset((node.var,))
    found: frozenset[Var] = frozenset().union(*[free(child) for child in children(node)])
    return found.difference(bound_by(node)) if found else found


def rank(variables: Iterable[Var]) -> int:
    return max((var.rank for var in variables), default=0)


def is_range(expr: Expr) -> bool:
    """Whether the value is a range of integers, which is better left unbuilt."""
    if isinstance(expr, plan.LibraryCall) and library_name(expr) == "reverse":
        return is_range(expr.arguments[0])
    return is_range(expr.source) if isinstance(expr, plan.Slice) else isinstance(expr, tree.Range)


def is_small(node: Node) -> bool:
    """Whether the node may be repeated. Repeating large ones could double a plan at each level of nesting."""
    return next(islice(walk(node), _SMALL, None), None) is None


def conjuncts(condition: Expr) -> tuple[Expr, ...]:
    return condition.operands if isinstance(condition, tree.And) else (condition,)


def conjunction(conditions: Sequence[Expr]) -> Expr:
    """A predicate that holds if all of them do, and never selects by position."""
    first = conditions[0]
    if len(conditions) > 1:
        return tree.And(first.offset, tuple(conditions))
    return plan.Truth(first.offset, first) if "number" in shape(first).sorts else first


def has_effect(node: Node) -> bool:
    """Whether this one node makes nodes or changes something, or calls a function that may."""
    if isinstance(node, plan.LibraryCall):
        return node.function.impure
    return not node.function.pure if isinstance(node, plan.DeclaredCall) else isinstance(node, _EFFECTS)


@_remembered
def is_pure(node: Node) -> bool:
    """Whether evaluating the node once can stand for evaluating it twice."""
    return not has_effect(node) and all([is_pure(child) for child in children(node)])  # noqa: C419


def calls_functions(node: Node) -> bool:
    """Whether evaluating the node may call a function of the statement, and so may recurse."""
    return any(
        part.function.impure if isinstance(part, plan.LibraryCall) else isinstance(part, _CALLS)
        for part in walk(node)
    )


@_remembered
def as_filter(search: plan.IndexLookup | plan.Join | plan.Semijoin) -> Expr:
    """What a search finds, written without an index. For a loose one, that is all its candidates."""
    offset, source = search.offset, search.source
    if not isinstance(search, plan.Join):
        source = plan.Navigate(offset, source, search.pattern, search.bare)
    if search.loose or isinstance(search, plan.Semijoin):
        return source
    if isinstance(search, plan.Join):
        focus, key = search.focus, search.body
    else:
        focus = focus_on(source)
        key = plan.Ref(offset, focus.item)
        key = plan.Navigate(offset, key, search.key) if search.key.steps else key
    kind = tree.ValueComparison if search.operator.isalpha() else tree.GeneralComparison
    return plan.Filter(offset, source, focus, kind(offset, search.operator, key, search.probe))


def focus_on(source: Expr, name: str = ".", position: str = "position()") -> Focus:
    """New variables for a loop over `source`."""
    item = Var(name, single(shape(source).sorts), True, tree_of(source))
    return Focus(item, Var(position, single(NUMBER), True), Var("last()", single(NUMBER), True))


def is_streaming(clause: tree.Clause) -> bool:
    """Whether it is a `for` over items, a `let` or a `where`, which need no tuple but the present one."""
    return isinstance(clause, plan.ForEach | plan.Bind | tree.Where) and not getattr(
        clause, "allowing_empty", False
    )


def is_positional(predicate: plan.Filter) -> bool:
    used = free(predicate.body)
    focus = predicate.focus
    return focus.position in used or focus.size in used or "number" in shape(predicate.body).sorts


def substitute(node: _AnyNode, var: Var, value: Expr) -> _AnyNode:
    """The node with `value` in place of each reference to `var` below it."""

    def change(inner: Node) -> Node:
        if var not in free(inner):
            return inner
        return value if type(inner) is plan.Ref else map_children(inner, change)

    return change(node)  # type: ignore[return-value]
