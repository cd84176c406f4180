"""From syntax to a naive plan, with the static errors that need to know what names mean.

Several forms are spelt out in terms of others, so that rules and compiler meet fewer of them:

    a/b[c]                        Slash(a, x, Filter(Axis(x, b), y, Axis(y, c)))
    some $x in S satisfies C      exists(for $x in S where C return 1)
    typeswitch (E) case T ...     let $x := E return if ($x instance of T) ...
    f(?, 1)                       f#2(?, 1)
    string(), xs:T(E)             string(.), E cast as xs:T?
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Final

from ...errors import QueryError
from ...storage.model import NAMESPACE, Name
from ...storage.pattern import NodeTest
from ..functions import FN_URI, Builtin, find
from ..nodes.memory import MemoryNode
from ..record import replace
from ..syntax import tree
from ..syntax.names import PREDECLARED
from ..syntax.record import Node, map_children
from ..syntax.tree import Clause, Expr
from ..values import XS_URI, Collation, NodeType, SequenceType, collation
from . import plan
from .analysis import CONSTRUCTORS, NAME_FUNCTIONS, REVERSE, focus_on, free, rank, shape, tree_of, type_shape
from .plan import Function, Var
from .scope import Scope
from .shapes import ATOMIC, NODE, NUMBER, Shape, single
from .typenames import check_cast_target, node_type, sequence_type

_DEFAULT_TO_FOCUS: Final = frozenset({"string", "data", "number", "root", *NAME_FUNCTIONS})
_READ_PREFIXES: Final = ("format-number", "format-date", "format-dateTime", "format-time")
_READ_POSITION: Final = frozenset({"position", "last", "function-lookup"})


def lower(node: Node, scope: Scope) -> Any:
    try:
        if (special := _SPECIAL.get(type(node))) is not None:
            return special(node, scope)
        return map_children(node, lambda child: lower(child, scope))
    except QueryError as error:
        raise error._locate(scope.text, node.offset) from None


def _context_item(node: Node, scope: Scope) -> Expr:
    return replace(scope.focus[0], offset=node.offset)


def _root(node: tree.Root, scope: Scope) -> Expr:
    # Starting from a node that is bound further out makes `/a` in a predicate a loop invariant.
    item = _context_item(node, scope)
    known = tree_of(item) if shape(item).sorts <= NODE else None
    return plan.RootOf(node.offset, known or item)


def _axis_step(node: tree.AxisStep, scope: Scope) -> Expr:
    kind = node_type(node.test)
    test = kind.test
    if node.axis not in ("self", "ancestor-or-self"):  # a namespace node is never below another
        test = test._replace(kinds=test.kinds - {NAMESPACE})
    step: Expr = plan.Axis(node.offset, _context_item(node, scope), node.axis, test)
    if kind.annotation or kind.element:
        focus = focus_on(step)
        matches = plan.Matches(node.offset, plan.Ref(node.offset, focus.item), (SequenceType(kind),))
        step = plan.Filter(node.offset, step, focus, matches)
    return _filtered(step, node.predicates, scope, node.axis in REVERSE)


def _filtered(source: Expr, predicates: Sequence[Expr], scope: Scope, reverse: bool = False) -> Expr:
    for predicate in predicates:
        focus = focus_on(source)
        body = lower(predicate, scope.focused(predicate.offset, focus))
        source = plan.Filter(predicate.offset, source, focus, body, reverse)
    return source


def _chain(kind: type[plan.Loop], operands: Sequence[Expr], scope: Scope) -> Expr:
    source: Expr = lower(operands[0], scope)
    for operand in operands[1:]:
        focus = focus_on(source)
        if kind is plan.Slash:
            focus.item.shape = single(focus.item.shape.sorts & NODE)
        source = kind(operand.offset, source, focus, lower(operand, scope.focused(operand.offset, focus)))
    return source


def _call(node: tree.Call, scope: Scope) -> Expr:
    offset, name = node.offset, node.name
    function = scope.function(name, len(node.arguments))
    arguments = tuple([lower(argument, scope) for argument in node.arguments])
    # A constructor around the call may declare the prefix of a name that is given as a string.
    reads_prefixes = name.local in _READ_PREFIXES and node.namespaces != scope.static.namespaces
    if reads_prefixes and (builtin := find(name, len(arguments))):
        function = builtin.within(replace(scope.static, namespaces=node.namespaces))
    if any(isinstance(argument, tree.Placeholder) for argument in arguments):
        return tree.DynamicCall(offset, _reference(offset, function, scope), arguments)
    if isinstance(function, Function):
        return plan.DeclaredCall(offset, function, arguments)
    if name.uri == XS_URI:
        return tree.Cast(offset, arguments[0], name, True, node.namespaces)
    if name.uri == FN_URI and not arguments:
        if name.local in ("position", "last"):
            return replace(scope.focus[1 if name.local == "position" else 2], offset=offset)
        if name.local in _DEFAULT_TO_FOCUS:
            return _call(replace(node, arguments=(tree.ContextItem(offset),)), scope)
    return plan.LibraryCall(offset, function, arguments, _focus_for(function, scope))


def _focus_for(function: Builtin, scope: Scope) -> tuple[Expr, ...]:
    if not function.reads_focus:
        return ()
    return scope.focus if function.name.local in _READ_POSITION else scope.focus[:1]


def _reference(offset: int, function: Function | Builtin, scope: Scope) -> Expr:
    if isinstance(function, Function):
        return plan.DeclaredRef(offset, function)
    return plan.LibraryRef(offset, function, _focus_for(function, scope))


def signature(
    node: tree.FunctionDecl | tree.InlineFunction,
) -> tuple[tuple[Var, ...], tuple[SequenceType, ...], SequenceType]:
    """A function's parameters, their types, and the type of its result."""
    types = tuple(sequence_type(parameter.type) for parameter in node.parameters)
    parameters = tuple(Var(f"${p.name}", type_shape(kind), rank=1) for p, kind in zip(node.parameters, types))
    return parameters, types, sequence_type(node.result)


def lower_function_body(
    node: tree.FunctionDecl | tree.InlineFunction, parameters: Sequence[Var], scope: Scope
) -> Expr:
    scope = scope.unfocused(node.offset)
    for parameter, var in zip(node.parameters, parameters):
        scope = scope.bind(parameter.name, var)
    if node.body is not None:
        body: Expr = lower(node.body, scope)
        return body
    assert isinstance(node, tree.FunctionDecl)
    if (function := scope.external(node.name, len(parameters))) is None:
        message = f"{node.name}#{len(parameters)} is external, and no such function is defined"
        hint = f'Define it with db.define("{{{node.name.uri}}}{node.name.local}", function).'
        raise QueryError("XPST0017", message, hint=hint)._locate(scope.text, node.offset)
    return plan.LibraryCall(
        node.offset, function, tuple(plan.Ref(node.offset, var) for var in parameters), ()
    )


def _inline_function(node: tree.InlineFunction, scope: Scope) -> Expr:
    parameters, types, result = signature(node)
    return plan.Closure(node.offset, parameters, types, result, lower_function_body(node, parameters, scope))


def _constructor(node: tree.ElementConstructor | tree.DocumentConstructor, scope: Scope) -> Expr:
    """A library module's new trees keep its base URI. All others have the statement's."""
    built, base = map_children(node, lambda child: lower(child, scope)), scope.static.base_uri
    if not scope.is_library or base is None or getattr(node, "nested", False):
        return built

    def with_base(root: MemoryNode) -> MemoryNode:
        root.base_uri = base
        return root

    kind = SequenceType(NodeType(NodeTest(frozenset({CONSTRUCTORS[type(node)]}))))
    return plan.LibraryCall(
        node.offset, Builtin(Name("", "with-base-uri"), (kind,), kind, with_base), (built,), ()
    )


def _cast(node: tree.Cast | tree.Castable, scope: Scope) -> Expr:
    check_cast_target(node.type_name)
    return replace(node, operand=lower(node.operand, scope))


def _treat(node: tree.Treat, scope: Scope) -> Expr:
    operand, kind = lower(node.operand, scope), sequence_type(node.type)
    return plan.Check(node.offset, operand, kind, "the operand of treat", "XPDY0050")


def _quantified(node: tree.Quantified, scope: Scope) -> Expr:
    condition = plan.Truth(node.condition.offset, node.condition, node.every)
    clauses = (*node.bindings, tree.Where(condition.offset, condition))
    witnesses = _flwor(tree.Flwor(node.offset, clauses, tree.Literal(node.offset, 1)), scope)
    found = plan.Exists(node.offset, witnesses)
    return plan.Truth(node.offset, found, True) if node.every else found


def _typeswitch(node: tree.Typeswitch, scope: Scope) -> Expr:
    operand = _let(node.offset, "$operand", lower(node.operand, scope))
    results = [
        lower(case.result, scope.bind(case.name, operand.var) if case.name else scope) for case in node.cases
    ]
    choice = results.pop()
    for case, result in reversed(list(zip(node.cases, results))):
        types = tuple(map(sequence_type, case.types))
        choice = tree.If(
            case.offset, plan.Matches(case.offset, plan.Ref(case.offset, operand.var), types), result, choice
        )
    return tree.Flwor(node.offset, (operand,), choice)


def _try(node: tree.Try, scope: Scope) -> Expr:
    variables = tuple(Var(f"$err:{name}") for name in plan.ERROR_VARIABLES)
    inner = scope
    for name, var in zip(plan.ERROR_VARIABLES, variables):
        inner = inner.bind(Name(PREDECLARED["err"], name), var)
    handlers = tuple(plan.Handler(c.offset, c.codes, variables, lower(c.result, inner)) for c in node.catches)
    return plan.Attempt(node.offset, lower(node.body, scope), handlers)


def _transform(node: tree.Transform, scope: Scope) -> Expr:
    copies = []
    for copy in node.copies:
        copies.append(plan.Bind(copy.offset, Var(f"${copy.name}", single(NODE)), lower(copy.value, scope)))
        scope = scope.bind(copy.name, copies[-1].var)
    return plan.Modify(node.offset, tuple(copies), lower(node.modify, scope), lower(node.result, scope))


def _let(offset: int, name: str, value: Expr) -> plan.Bind:
    return plan.Bind(offset, Var(name, shape(value), tree=tree_of(value), rank=rank(free(value))), value)


def _checked(value: Expr, clause: tree.For | tree.Let | tree.Window, occurrence: str | None = None) -> Expr:
    if clause.type is None:
        return value
    kind = sequence_type(clause.type)
    return plan.Check(
        clause.offset, value, SequenceType(kind.item, occurrence or kind.occurrence), f"${clause.name}"
    )


class _Tuples:
    """The clauses of one FLWOR expression so far, and the variables that they bind."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.clauses: list[Clause] = []
        self.variables: dict[tuple[str, str], tuple[Name, Var]] = {}

    def bind(self, name: Name, var: Var) -> Var:
        self.scope = self.scope.bind(name, var)
        self.variables[name[:2]] = name, var
        return var

    def let(self, offset: int, name: Name, value: Expr) -> None:
        clause = _let(offset, f"${name}", value)
        self.bind(name, clause.var)
        self.clauses.append(clause)

    def add(self, clause: Clause) -> None:
        offset = clause.offset
        match clause:
            case tree.For():
                self._for(clause)
            case tree.Let(is_score=True):
                from .scores import of_value

                lower(clause.value, self.scope)  # for its static errors
                self.let(offset, clause.name, lower(of_value(clause.value), self.scope))
            case tree.Let():
                self.let(offset, clause.name, _checked(lower(clause.value, self.scope), clause))
            case tree.Count():
                var = self.bind(clause.name, Var(f"${clause.name}", single(NUMBER), True))
                self.clauses.append(plan.Counter(offset, var))
            case tree.OrderBy():
                self.clauses.append(plan.Sort(offset, tuple(map(self._sort_key, clause.keys))))
            case tree.GroupBy():
                self._group(clause)
            case tree.Window():
                self._window(clause)
            case _:
                self.clauses.append(lower(clause, self.scope))

    def _for(self, clause: tree.For) -> None:
        source = lower(clause.source, self.scope)
        if not clause.allowing_empty:
            source = _checked(source, clause, "*")
        focus = focus_on(source, f"${clause.name}", f"${clause.position}")
        focus.item.looping = not clause.allowing_empty
        self.clauses.append(plan.ForEach(clause.offset, focus, source, clause.allowing_empty))
        if clause.score is not None:
            self.let(clause.offset, clause.score, self._score(clause, plan.Ref(clause.offset, focus.item)))
        self.bind(clause.name, focus.item)
        if clause.position is not None:
            self.bind(clause.position, focus.position)
        if clause.allowing_empty and clause.type is not None:
            self.let(clause.offset, clause.name, _checked(plan.Ref(clause.offset, focus.item), clause))

    def _score(self, clause: tree.For, item: Expr) -> Expr:
        from .scores import of_item

        score = tree.SimpleMap(clause.offset, (item, of_item(clause.source)))
        total = tree.Call(clause.offset, Name(FN_URI, "sum"), (score, tree.Literal(clause.offset, 0.0)), {})
        return lower(total if clause.allowing_empty else score, self.scope)  # type: ignore[no-any-return]

    def _collation(self, uri: str | None) -> Collation:
        static = self.scope.static
        try:
            return static.collation if uri is None else collation(uri, static.base_uri)
        except QueryError as error:
            raise QueryError("XQST0076", error.message) from None

    def _sort_key(self, key: tree.OrderKey) -> plan.SortKey:
        rules = self._collation(key.collation)
        return plan.SortKey(key.offset, lower(key.key, self.scope), key.descending, key.empty_greatest, rules)

    def _group(self, clause: tree.GroupBy) -> None:
        before = dict(self.variables)

        def rebind(offset: int, name: Name, known: Shape) -> plan.Bind:
            old = plan.Ref(offset, before[name[:2]][1])
            return plan.Bind(offset, self.bind(name, Var(f"${name}", known)), old)

        for key in clause.keys:
            if key.name[:2] not in before:
                message = f"${key.name} cannot be a grouping key: no clause of this expression binds it"
                raise QueryError("XQST0094", message)._locate(self.scope.text, key.offset)
        gathered = [rebind(clause.offset, name, Shape(var.shape.sorts)) for name, var in before.values()]
        keys = tuple(rebind(key.offset, key.name, single(ATOMIC)) for key in clause.keys)
        collations = tuple(self._collation(key.collation) for key in clause.keys)
        self.clauses.append(plan.Group(clause.offset, keys, collations, tuple(gathered)))

    def _window(self, clause: tree.Window) -> None:
        source = lower(clause.source, self.scope)
        start = self._boundary(clause.start)
        end = self._boundary(clause.end) if clause.end else None
        var = self.bind(clause.name, Var(f"${clause.name}", Shape(shape(source).sorts)))
        self.clauses.append(
            plan.Windows(clause.offset, var, source, clause.sliding, start, end, clause.only_end)
        )
        if clause.type is not None:
            self.let(clause.offset, clause.name, _checked(plan.Ref(clause.offset, var), clause))

    def _boundary(self, written: tree.WindowCondition) -> plan.Boundary:
        names = (written.item, written.position, written.previous, written.next)
        variables = tuple(self.bind(name, Var(f"${name}")) if name else Var("") for name in names)
        return plan.Boundary(written.offset, variables, lower(written.when, self.scope))


def _flwor(node: tree.Flwor, scope: Scope) -> Expr:
    tuples = _Tuples(scope)
    for clause in node.clauses:
        tuples.add(clause)
    result = lower(node.result, tuples.scope)
    # Grouping gathers only the variables that are used after it.
    used = set(free(result))
    clauses = []
    for clause in reversed(tuples.clauses):
        if isinstance(clause, plan.Group):
            clause = replace(clause, gathered=tuple(bind for bind in clause.gathered if bind.var in used))
        clauses.append(clause)
        used |= free(clause)
    return tree.Flwor(node.offset, tuple(reversed(clauses)), result)


_SPECIAL: Final[dict[type, Callable[[Any, Scope], Expr]]] = {
    tree.Variable: lambda node, scope: scope.variable(node.offset, node.name),
    tree.ContextItem: _context_item,
    tree.Root: _root,
    tree.AxisStep: _axis_step,
    tree.Path: lambda node, scope: _chain(plan.Slash, node.steps, scope),
    tree.SimpleMap: lambda node, scope: _chain(plan.Each, node.operands, scope),
    tree.Filter: lambda node, scope: _filtered(lower(node.base, scope), node.predicates, scope),
    tree.Call: _call,
    tree.FunctionRef: lambda node, scope: _reference(
        node.offset, scope.function(node.name, node.arity), scope
    ),
    tree.InlineFunction: _inline_function,
    tree.InstanceOf: lambda node, scope: plan.Matches(
        node.offset, lower(node.operand, scope), (sequence_type(node.type),)
    ),
    tree.Treat: _treat,
    tree.ElementConstructor: _constructor,
    tree.DocumentConstructor: _constructor,
    tree.Cast: _cast,
    tree.Castable: _cast,
    tree.Flwor: _flwor,
    tree.Quantified: _quantified,
    tree.Typeswitch: _typeswitch,
    tree.Try: _try,
    tree.Transform: _transform,
}
