"""The nodes of a plan: those that take the place of syntax which binds or refers to a name.

A plan is a syntax tree in which every variable is a `Var`, compared by identity, and the focus is three
more variables. So an expression depends on nothing but its free variables, and a rule can move it
without capturing a name. Operators, constructors and updates stay as `syntax.tree` has them.
"""

from __future__ import annotations

from itertools import count
from typing import Final

from ...storage.model import Name
from ...storage.pattern import NodeTest, Pattern
from ...storage.tuples import NamedTuple
from ..functions import Builtin
from ..syntax.record import Node
from ..syntax.tree import Clause, Expr, KindTest, Where
from ..values import Collation, SequenceType
from .shapes import ANY_SHAPE, Shape

_ranks: Final = count(1)  # an inner variable is made after the outer ones


class Var:
    """A variable of an expression.

    A `looping` one holds exactly one item, not wrapped in a list. `tree` is a node, bound further out, in the
    same tree as this variable's nodes. The higher the `rank`, the more often its value is likely to change.
    """

    __slots__ = ("looping", "name", "rank", "shape", "tree")

    def __init__(
        self,
        name: str,
        shape: Shape = ANY_SHAPE,
        looping: bool = False,
        tree: Expr | None = None,
        rank: int | None = None,
    ) -> None:
        self.name = name
        self.shape = shape
        self.looping = looping
        self.tree = tree
        self.rank = next(_ranks) if rank is None else rank


class Focus(NamedTuple):
    """What a loop binds for each item."""

    item: Var
    position: Var
    size: Var


class Global:
    """A variable of the prolog or of the caller, whose name for it is `key`.

    A library module is planned before any caller is known. So its external variable has an `optional_key`,
    under which a run may be given a value.
    """

    is_in_library = False
    optional_key: str | None = None

    def __init__(
        self, name: str, offset: int = 0, key: str | None = None, kind: SequenceType | None = None
    ) -> None:
        self.name = name
        self.offset = offset
        self.key = key
        self.type = kind
        self.value: Expr | None = None


class Function:
    """A declared function. Its body is planned after all are named, since they may call each other."""

    body: Expr
    updating = False

    def __init__(
        self, name: Name, parameters: tuple[Var, ...], types: tuple[SequenceType, ...], result: SequenceType
    ) -> None:
        self.name = name
        self.parameters = parameters
        self.types = types
        self.result = result
        self.pure = True


class Ref(Expr):
    var: Var


class GlobalRef(Expr):
    variable: Global


class NoFocus(Expr):
    """The focus inside a function, which is an error to use."""


class Truth(Expr):
    """The effective boolean value, or its opposite."""

    operand: Expr
    negate: bool = False


class Lenient(Expr):
    """A condition that is tested early to save work. It holds where testing it raises an error."""

    operand: Expr


class Exists(Expr):
    operand: Expr


class Size(Expr):
    """fn:count."""

    operand: Expr


class Matches(Expr):
    operand: Expr
    types: tuple[SequenceType, ...]


class Check(Expr):
    """The operand, which must have this type."""

    operand: Expr
    type: SequenceType
    role: str
    code: str = "XPTY0004"


class Once(Expr):
    """The operand, computed when first needed and kept until one of its free variables changes."""

    operand: Expr


class OnceAbove(Once):
    """The same, but kept for as long as the operand's climbs, such as `..`, lead to the same nodes."""


# Paths. Their nodes are distinct and in document order, on reverse axes too.


class RootOf(Expr):
    source: Expr


class Axis(Expr):
    source: Expr
    axis: str
    test: NodeTest
    bare: bool = True  # the source is the context item, not the left side of a `/`


class Navigate(Expr):
    """Downward steps, taken all at once."""

    source: Expr
    pattern: Pattern
    bare: bool = True


class Loop(Expr):
    """Evaluates `body` for each item of `source`."""

    source: Expr
    focus: Focus
    body: Expr


class Each(Loop):
    """`!`"""


class Slash(Loop):
    """`/`"""


class Filter(Loop):
    """A predicate. On a reverse axis, positions count from the end."""

    reverse: bool = False


class AxisFilter(Filter):
    """A predicate on `following`, `preceding` or a sibling axis that an index of the tree can answer."""


class Join(Loop):
    """The items for which `body operator probe` holds. The probe does not depend on the item.

    A `loose` join is followed by the full predicate, and keeps all items rather than raise an error.
    """

    operator: str
    probe: Expr
    loose: bool = False


class IndexLookup(Expr):
    """An equality `Join` on `Navigate(source, pattern)`, which asks the values table for the `key`.

    The key is a pattern from each item.
    """

    source: Expr
    pattern: Pattern
    bare: bool
    key: Pattern
    operator: str
    probe: Expr
    loose: bool


class Key(Node):
    """From an item, the pattern reaches a node that equals the probe."""

    pattern: Pattern
    probe: Expr


class Semijoin(Expr):
    """At least those nodes of `Navigate(source, pattern)` that have all the keys, found by the cheapest.

    It never fails, and is followed by the full predicate.
    """

    source: Expr
    pattern: Pattern
    bare: bool
    keys: tuple[Key, ...]
    loose: bool = True


class HasValue(Node):
    """In a document, the pattern reaches a node that equals the probe.

    If the key `is_string`, as in `string(@a)`, the empty string also equals a node that is absent.
    """

    pattern: Pattern
    probe: Expr
    is_string: bool


class AnyOf(Node):
    tests: tuple[HasValue, ...]


class Narrowed(Expr):
    """`narrow`, with `var` bound to the documents of a folder that may meet all the `needs`.

    Where the collection index cannot tell which those are, it is `whole`, which reads them all.
    """

    folder: Expr | None
    needs: tuple[AnyOf, ...]
    var: Var
    narrow: Expr
    whole: Expr


class TextSearch(Expr):
    """`narrow`, with `var` bound to the nodes `up` levels above the pattern's that contain the probe.

    The `source` gives documents. `narrow` treats each node apart, so it may get them a few at a time. With
    `leaves`, it needs no element that has child elements. With `any_case`, one word of the probe in any case
    is enough. With `equal`, the nodes must equal it, though `narrow` has to test elements again. Where the
    stored text cannot be searched, the value is that of `whole`.
    """

    source: Expr
    pattern: Pattern
    up: int
    probe: Expr
    any_case: bool
    equal: bool
    leaves: bool
    var: Var
    narrow: Expr
    whole: Expr


class SweepTest(Node):
    """The key leads from a node to some node, which equals the probe if there is one; or it does not."""

    key: Pattern
    probe: Expr | None
    negate: bool


class SweepStage(Node):
    pattern: Pattern
    tests: tuple[SweepTest, ...]


class Sweep(Expr):
    """`whole`, which is the stages from each document of a collection, or its `Narrowed` form.

    The `reading` is "nodes", or names the function that is applied to each. Repeated values may be left
    out if only the `distinct` ones matter.
    """

    source: Expr
    stages: tuple[SweepStage, ...]
    reading: str
    whole: Expr
    distinct: bool = False


class RouteSamples(Expr):
    """Some of the nodes that the pattern reaches from documents, among them the first on each route."""

    source: Expr
    pattern: Pattern


class Slice(Expr):
    """`source[start:stop]` as Python means it, counted from the end if `reverse`."""

    source: Expr
    start: int
    stop: int | None
    reverse: bool = False

    def as_slice(self) -> slice:
        if not self.reverse:
            return slice(self.start, self.stop)
        return slice(None if self.stop is None else -self.stop, -self.start or None)


class Prefix(Expr):
    """At least the first `bound` items, or the last if `reverse`. All, if the bound is no number."""

    source: Expr
    bound: Expr
    reverse: bool = False


class Pick(Expr):
    """A predicate that does not depend on the focus."""

    source: Expr
    predicate: Expr
    reverse: bool = False


# Functions


class LibraryCall(Expr):
    function: Builtin
    arguments: tuple[Expr, ...]
    focus: tuple[Expr, ...] = ()  # as much of item, position and size as the function reads


class LibraryRef(Expr):
    function: Builtin
    focus: tuple[Expr, ...] = ()


class DeclaredCall(Expr):
    function: Function
    arguments: tuple[Expr, ...]


class DeclaredRef(Expr):
    function: Function


class Closure(Expr):
    parameters: tuple[Var, ...]
    types: tuple[SequenceType, ...]
    result: SequenceType
    body: Expr


# Clauses of a `tree.Flwor`, beside `tree.Where`


class ForEach(Clause):
    focus: Focus
    source: Expr
    allowing_empty: bool = False


class Bind(Clause):
    var: Var
    value: Expr


class Recheck(Where):
    """A condition in its own place, of which a weaker form, such as a `Lenient` copy, is tested earlier."""


class Counter(Clause):
    var: Var


class SortKey(Node):
    key: Expr
    descending: bool
    empty_greatest: bool
    collation: Collation


class Sort(Clause):
    keys: tuple[SortKey, ...]


class Group(Clause):
    """Binds each key's variable to the key, and each other one to its values over the whole group."""

    keys: tuple[Bind, ...]
    collations: tuple[Collation, ...]
    gathered: tuple[Bind, ...]


class Boundary(Node):
    """Where a window starts or ends. It binds the item, its position, the one before and the one after."""

    variables: tuple[Var, ...]
    when: Expr


class Windows(Clause):
    var: Var
    source: Expr
    sliding: bool
    start: Boundary
    end: Boundary | None
    only_end: bool


# Other expressions that bind variables

ERROR_VARIABLES: Final = (
    "code",
    "description",
    "value",
    "module",
    "line-number",
    "column-number",
    "additional",
)


class Handler(Node):
    codes: tuple[KindTest, ...]
    variables: tuple[Var, ...]  # one for each of ERROR_VARIABLES
    result: Expr


class Attempt(Expr):
    body: Expr
    handlers: tuple[Handler, ...]


class Modify(Expr):
    copies: tuple[Bind, ...]
    modify: Expr
    result: Expr
