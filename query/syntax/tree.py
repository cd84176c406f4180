"""The syntax tree: what a statement says, with every prefix resolved and every abbreviation spelt out.

Each node's first field is its `offset`. Chains of one operator are flat, so that length never becomes
depth. Parentheses and `ordered { }` leave no node, `a => f(b)` is the call `f(a, b)`, and the thesis's
`UPDATE` clause is a `return` of update expressions.

The name of a variable or function keeps its prefix for messages: compare such names by `name[:2]`.
A field called `namespaces` holds the statically known namespaces, for names that are computed at run
time. In it, the prefix "" stands for the default element namespace, if there is one.
"""

from __future__ import annotations

from collections.abc import Mapping
from decimal import Decimal

from ...storage.model import Name
from .record import Node

Namespaces = Mapping[str, str]


class Expr(Node):
    """Anything that has a value."""


# Types


class ItemType(Node):
    """What one item of a sequence must be."""


class AnyItem(ItemType):
    """`item()`"""


class AtomicType(ItemType):
    name: Name  # whether there is such a type is for the compiler to say


class KindTest(ItemType):
    """A kind test, or a name test with its axis's principal kind. None matches anything."""

    kind: int | None
    uri: str | None = None
    local: str | None = None
    type_name: Name | None = None  # the T of `element(a, T)`
    element: KindTest | None = None  # the E of `document-node(E)`


class FunctionTest(ItemType):
    parameters: tuple[SequenceType, ...] | None = None  # None in `function(*)`
    result: SequenceType | None = None


class MapTest(ItemType):
    key: AtomicType | None = None  # None in `map(*)`
    value: SequenceType | None = None


class ArrayTest(ItemType):
    member: SequenceType | None = None  # None in `array(*)`


class SequenceType(Node):
    item: ItemType | None  # None in `empty-sequence()`
    occurrence: str = ""  # "", "?", "*" or "+"


# Primary expressions


class Literal(Expr):
    value: str | int | Decimal | float


class Variable(Expr):
    name: Name


class ContextItem(Expr):
    """`.`"""


class Sequence(Expr):
    items: tuple[Expr, ...]  # none, or at least two


class Placeholder(Expr):
    """The `?` among the arguments of a partial application."""


class Call(Expr):
    name: Name
    arguments: tuple[Expr, ...]
    namespaces: Namespaces


class DynamicCall(Expr):
    function: Expr
    arguments: tuple[Expr, ...]


class FunctionRef(Expr):
    name: Name
    arity: int


class Parameter(Node):
    name: Name
    type: SequenceType | None


class InlineFunction(Expr):
    parameters: tuple[Parameter, ...]
    result: SequenceType | None
    body: Expr


class MapConstructor(Expr):
    keys: tuple[Expr, ...]
    values: tuple[Expr, ...]


class SquareArray(Expr):
    members: tuple[Expr, ...]


class CurlyArray(Expr):
    content: Expr


class Lookup(Expr):
    base: Expr  # a ContextItem in the unary form
    key: Expr | None  # None in `?*`


class StringConstructor(Expr):
    parts: tuple[Expr, ...]  # each is atomized and joined by spaces; the results are concatenated


# Paths


class Root(Expr):
    """A leading `/`."""


class AxisStep(Expr):
    axis: str  # as XPath spells it; `//` is a step descendant-or-self::node()
    test: KindTest
    predicates: tuple[Expr, ...] = ()


class Path(Expr):
    steps: tuple[Expr, ...]  # at least two, joined by `/`; a lone step stands without a Path


class Filter(Expr):
    base: Expr
    predicates: tuple[Expr, ...]


class SimpleMap(Expr):
    operands: tuple[Expr, ...]


# Operators


class Or(Expr):
    operands: tuple[Expr, ...]


class And(Expr):
    operands: tuple[Expr, ...]


class GeneralComparison(Expr):
    operator: str  # = != < <= > >=
    left: Expr
    right: Expr


class ValueComparison(Expr):
    operator: str  # eq ne lt le gt ge
    left: Expr
    right: Expr


class NodeComparison(Expr):
    operator: str  # is << >>
    left: Expr
    right: Expr


class Concat(Expr):
    operands: tuple[Expr, ...]


class Range(Expr):
    start: Expr
    end: Expr


class Arithmetic(Expr):
    """Worked from left to right. `operators[i]` stands between `operands[i]` and `operands[i + 1]`."""

    operators: tuple[str, ...]  # + - * div idiv mod
    operands: tuple[Expr, ...]


class SetOperation(Expr):
    """Laid out like `Arithmetic`."""

    operators: tuple[str, ...]  # union intersect except
    operands: tuple[Expr, ...]


class Unary(Expr):
    negate: bool  # a run of signs is one node
    operand: Expr


class InstanceOf(Expr):
    operand: Expr
    type: SequenceType


class Treat(Expr):
    operand: Expr
    type: SequenceType


class Cast(Expr):
    operand: Expr
    type_name: Name
    optional: bool
    namespaces: Namespaces


class Castable(Expr):
    operand: Expr
    type_name: Name
    optional: bool
    namespaces: Namespaces


# FLWOR and other control


class Clause(Node):
    """One step of a FLWOR expression. `for $a in A, $b in B` is two of them."""


class For(Clause):
    name: Name
    source: Expr
    type: SequenceType | None = None
    position: Name | None = None
    allowing_empty: bool = False
    score: Name | None = None


class Let(Clause):
    name: Name
    value: Expr
    type: SequenceType | None = None
    is_score: bool = False


class WindowCondition(Node):
    item: Name | None
    position: Name | None
    previous: Name | None
    next: Name | None
    when: Expr


class Window(Clause):
    name: Name
    source: Expr
    type: SequenceType | None
    sliding: bool
    start: WindowCondition
    end: WindowCondition | None
    only_end: bool


class Where(Clause):
    condition: Expr


class OrderKey(Node):
    key: Expr
    descending: bool
    empty_greatest: bool  # the prolog's default is already applied
    collation: str | None


class OrderBy(Clause):
    keys: tuple[OrderKey, ...]


class GroupKey(Node):
    name: Name  # `group by $k := E` is preceded by `let $k := data(E)`
    collation: str | None


class GroupBy(Clause):
    keys: tuple[GroupKey, ...]


class Count(Clause):
    name: Name


class Flwor(Expr):
    clauses: tuple[Clause, ...]
    result: Expr


class Quantified(Expr):
    every: bool
    bindings: tuple[For, ...]
    condition: Expr


class If(Expr):
    condition: Expr
    then: Expr
    otherwise: Expr


class SwitchCase(Node):
    operands: tuple[Expr, ...]
    result: Expr


class Switch(Expr):
    operand: Expr
    cases: tuple[SwitchCase, ...]
    default: Expr


class TypeCase(Node):
    name: Name | None
    types: tuple[SequenceType, ...]  # none in the default case
    result: Expr


class Typeswitch(Expr):
    operand: Expr
    cases: tuple[TypeCase, ...]  # the last is the default


class Catch(Node):
    codes: tuple[KindTest, ...]  # name tests: only `uri` and `local` matter
    result: Expr


class Try(Expr):
    body: Expr
    catches: tuple[Catch, ...]


# Node constructors, direct and computed alike. Content is a tuple of parts: literal text, a nested
# constructor or an enclosed expression. Atomic values are joined by spaces within a part only.


class AttributeConstructor(Expr):
    name: Name | Expr
    parts: tuple[Expr, ...]
    namespaces: Namespaces


class ElementConstructor(Expr):
    name: Name | Expr
    parts: tuple[Expr, ...]  # a start tag's attributes come first; boundary space is already stripped
    declared: Namespaces  # by xmlns attributes, here and on the direct constructors around
    namespaces: Namespaces
    own: tuple[str, ...] = ()  # the prefixes declared in this very start tag
    nested: bool = False  # written directly in another's content, where it is not a copy


class DocumentConstructor(Expr):
    content: Expr


class TextConstructor(Expr):
    content: Expr


class CommentConstructor(Expr):
    content: Expr


class PIConstructor(Expr):
    target: Expr  # a Literal where the target is written out
    content: Expr


class NamespaceConstructor(Expr):
    prefix: Expr  # a Literal where the prefix is written out
    uri: Expr


# The Update Facility


class Insert(Expr):
    source: Expr
    position: str  # into first last before after
    target: Expr


class Delete(Expr):
    target: Expr


class Replace(Expr):
    target: Expr
    replacement: Expr


class ReplaceValue(Expr):
    target: Expr
    value: Expr


class Rename(Expr):
    target: Expr
    name: Expr
    namespaces: Namespaces


class Transform(Expr):
    copies: tuple[Let, ...]
    modify: Expr
    result: Expr


# The prolog


class VariableDecl(Node):
    name: Name
    type: SequenceType | None
    value: Expr | None  # the default, if the variable is external
    external: bool
    private: bool = False


class ContextItemDecl(Node):
    type: SequenceType | None
    value: Expr | None
    external: bool


class FunctionDecl(Node):
    name: Name
    parameters: tuple[Parameter, ...]
    result: SequenceType | None
    body: Expr | None  # None if it is external
    updating: bool
    private: bool = False


class Import(Node):
    namespace: str
    hints: tuple[str, ...]


class Module(Node):
    """A statement, or a library module, which has a `target` namespace and an empty body.

    Offsets count in `text`, whose line ends are normalized.
    `decimal_formats` is keyed by (URI, local name), or None for the default format, and holds the
    properties that are declared. `output` holds the serialization parameters that are declared.
    """

    text: str
    body: Expr
    variables: tuple[VariableDecl, ...]
    functions: tuple[FunctionDecl, ...]
    context_item: ContextItemDecl | None
    namespaces: Namespaces
    default_collation: str | None
    base_uri: str | None
    preserve_namespaces: bool
    inherit_namespaces: bool
    decimal_formats: Mapping[tuple[str, str] | None, Mapping[str, str]]
    output: Mapping[str, str]
    imports: tuple[Import, ...]
    target: str | None
