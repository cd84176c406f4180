"""Function items, maps and arrays, and what every item has: a string value, atoms and a truth value."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from decimal import Decimal
from itertools import chain
from typing import Final, TypeAlias

from ...errors import LimitError, QueryError
from ...mvcc.read.xdm import XNode
from ...storage.model import COMMENT, KIND_NAMES, NAMESPACE, PI, Name
from .atomic import ATOMICS, INTEGERS, NUMBERS, STRINGS, TYPE_NAMES, Item, Items, Untyped
from .deadline import sliced
from .digits import decimal_text, integer_text, parse_integer
from .edit_log import COPIED_BELOW, Edit, EditLog, log_of
from .lexical import WHITESPACE
from .numeric import floating_text
from .sequence_types import ANY_SEQUENCE, AtomicType, SequenceType
from .temporal import DateTime, Duration, Moment

MAX_ITEMS: Final = 20_000_000
MAX_CHARACTERS: Final = 1_000_000_000

NAN_KEY: Final = ("NaN",)
"""Stands for NaN where values are hashed, since NaN is not equal to itself."""

Entry: TypeAlias = tuple[Item, Items]
Entries: TypeAlias = dict[Hashable, Entry]
Conformance: TypeAlias = tuple[object, Callable[..., bool]]
"""A type, and the test of whether an entry or a member fits it."""

_NO_ENTRIES: Final[Entries] = {}
_STRING_KINDS: Final = frozenset({COMMENT, PI, NAMESPACE})


class FunctionItem:
    """A function as a value. `call` takes one sequence for each parameter, and converts them itself."""

    __slots__ = ("call", "name", "parameters", "result")

    def __init__(
        self,
        name: Name | None,
        parameters: tuple[SequenceType, ...],
        result: SequenceType,
        body: Callable[..., Items],
    ) -> None:
        self.name = name
        self.parameters = parameters
        self.result = result
        self.call = body

    @property
    def arity(self) -> int:
        return len(self.parameters)

    def __str__(self) -> str:
        return f"{self.name or '(anonymous-function)'}#{self.arity}"

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self}>"


class Map(FunctionItem):
    """A map never changes. Its `entries` give each key and its value by `same_key(key)`, in insertion order.

    A large map that comes from another by an edit shares its table and its `EditLog`. `conforms` is set once
    the map is known to have a type, so that a map made from it has only its new entry checked.
    """

    __slots__ = ("_edited", "_flat", "conforms", "size")
    name = None
    parameters = (SequenceType(AtomicType("anyAtomicType")),)
    result = ANY_SEQUENCE
    _edited: tuple[Entries, EditLog, int]

    def __init__(self, entries: Entries) -> None:
        self._flat: Entries | None = entries
        self.size = len(entries)
        self.conforms: Conformance | None = None

    @property
    def entries(self) -> Entries:
        if self._flat is None:
            base, log, version = self._edited
            self._flat = _replayed(base, log.edits[:version])
        return self._flat

    def entry(self, key: Item) -> Entry | None:
        filed = key if type(key) is str else same_key(key)
        if self._flat is not None:
            return self._flat.get(filed)
        base, log, version = self._edited
        return base.get(filed) if (edit := log.latest(filed, version)) is None else edit[1]

    def put(self, key: Item, value: Items, first: bool = False) -> Map:
        """The map with this entry, which keeps its key's place or comes last, unless it is to be `first`."""
        changed = self._with((same_key(key), (key, value), first), self.size + (self.entry(key) is None))
        if self.conforms is not None and self.conforms[1](key, value):
            changed.conforms = self.conforms
        return changed

    def without(self, key: Item) -> Map:
        if self.entry(key) is None:
            return self
        changed = self._with((same_key(key), None, False), self.size - 1)
        changed.conforms = self.conforms
        return changed

    def _with(self, edit: Edit, size: int) -> Map:
        if size < COPIED_BELOW:
            return Map(_replayed(self.entries, [edit]))
        changed, log = Map(_NO_ENTRIES), None
        if self._flat is None:
            base, shared, version = self._edited
            log = shared.extended(version, edit, len(base))
        changed._edited = (self.entries, log_of(edit), 1) if log is None else (base, log, version + 1)
        changed._flat, changed.size = None, size
        return changed

    @classmethod
    def of(cls, pairs: Iterable[tuple[Item, Items]]) -> Map:
        """The map constructor, given atomic keys."""
        entries = {}
        for pair in pairs:
            if (key := same_key(pair[0])) in entries:
                raise QueryError("XQDY0137", f"the map has the key {describe(pair[0])} twice")
            entries[key] = pair
        return cls(entries)

    def get(self, key: Item) -> Items:
        entry = self.entry(key)
        return [] if entry is None else entry[1]

    def call(self, key: Items) -> Items:
        return self.get(key[0] if len(key) == 1 and type(key[0]) is str else one_atom(key, "a map's key"))


def _replayed(base: Entries, edits: list[Edit]) -> Entries:
    entries: Entries = base.copy()
    firsts: Entries = {}  # in reverse
    for filed, entry, first in edits:
        if first or entry is None:
            entries.pop(filed, None)
            firsts.pop(filed, None)
        if entry is not None:
            (firsts if first or filed in firsts else entries)[filed] = entry
    return dict(reversed(firsts.items())) | entries if firsts else entries


class Array(FunctionItem):
    """An XQuery array.

    `members` holds one sequence for each member. It is never changed.

    A large array that comes from another is a window on that one's members and `EditLog`. An edit beyond
    either end of the window is how it grows. `conforms` is as for a `Map`.
    """

    __slots__ = ("_edited", "_flat", "conforms", "size")
    name = None
    parameters = (SequenceType(AtomicType("integer")),)
    result = ANY_SEQUENCE
    _edited: tuple[list[Items], EditLog, int, int]  # the last is where the window starts

    def __init__(self, members: list[Items]) -> None:
        self._flat: list[Items] | None = members
        self.size = len(members)
        self.conforms: Conformance | None = None

    @property
    def members(self) -> list[Items]:
        if self._flat is None:
            base, log, version, start = self._edited
            size = self.size
            members: list[Items] = [[]] * min(-start, size) + base[max(start, 0) : max(start + size, 0)]
            members += [[]] * (size - len(members))
            for at, member in log.edits[:version]:
                if 0 <= at - start < size:
                    members[at - start] = member
            self._flat = members
        return self._flat

    def put(self, index: int, member: Items) -> Array:
        """The array with this member at an index, which is -1 or the size to add one at that end."""
        size, shift = self.size + (not 0 <= index < self.size), min(index, 0)
        if size < COPIED_BELOW:
            changed = Array([*self.members[: max(index, 0)], member, *self.members[index + 1 :]])
        else:
            log = None
            if self._flat is None:
                base, shared, version, start = self._edited
                log = shared.extended(version, (start + index, member), len(base))
            if log is None:
                base, log, version, start = self.members, log_of((index, member)), 0, 0
            changed = _window((base, log, version + 1, start + shift), size)
        if self.conforms is not None and self.conforms[1](member):
            changed.conforms = self.conforms
        return changed

    def part(self, start: int, stop: int) -> Array:
        """The members from one index up to another."""
        base, log, version, first = self._edited if self._flat is None else (self._flat, EditLog(), 0, 0)
        if stop - start < COPIED_BELOW:
            changed = Array([self._member(index) for index in range(start, stop)])
        else:
            changed = _window((base, log, version, first + start), stop - start)
            if 4 * changed.size < len(base):  # so that a small part does not keep a large array alive
                changed = Array(changed.members)
        changed.conforms = self.conforms
        return changed

    def _member(self, index: int) -> Items:
        if self._flat is not None:
            return self._flat[index]
        base, log, version, start = self._edited
        return base[start + index] if (edit := log.latest(start + index, version)) is None else edit[1]

    def index(self, position: Item, *, spare: int = 0) -> int:
        """The index in `members` of a position, which may be up to `spare` past the end."""
        if type(position) is Untyped:
            if (number := parse_integer(position.strip(WHITESPACE))) is None:
                raise invalid_value(position, "integer")
            position = number
        if type(position) not in INTEGERS:
            raise QueryError("XPTY0004", f"an array's position must be an integer, not {describe(position)}")
        if not 1 <= position <= self.size + spare:
            message = f"an array of {self.size} members has no position {integer_text(position)}"
            raise QueryError("FOAY0001", message)
        return int(position) - 1

    def get(self, position: Item) -> Items:
        return self._member(self.index(position))

    def call(self, position: Items) -> Items:
        return self.get(one_atom(position, "an array's position"))


def _window(edited: tuple[list[Items], EditLog, int, int], size: int) -> Array:
    array = Array([])
    array._edited, array._flat, array.size = edited, None, size
    return array


def same_key(value: Item) -> Hashable:
    """What a map files an atomic value under. Unlike `eq`, it never rounds nor assumes a timezone."""
    kind: Item = type(value)
    if kind in STRINGS or kind in NUMBERS:
        return value if value == value else NAN_KEY
    if isinstance(value, Moment):
        return DateTime if isinstance(value, DateTime) else kind, value.zone is None, value.instant()
    if isinstance(value, Duration):
        return Duration, value.months, value.seconds
    return kind, value


def lookup(item: Item, keys: Items | None) -> Items:
    """The `?` operator on one item. `keys` is None for `?*`."""
    if type(item) is not Map and type(item) is not Array:
        raise QueryError("XPTY0004", f"only a map or an array can be looked into, not {describe(item)}")
    if keys is not None:
        return [
            found
            for key in (atomize(keys) if len(keys) == 1 else sliced(atomize(keys)))
            for found in item.get(key)
        ]
    values = item.members if isinstance(item, Array) else (value for _, value in item.entries.values())
    return [found for value in values for found in value]


def flatten(items: Items) -> Items:
    """The items, with each array replaced by its members' items, at any depth."""
    if Array not in map(type, items):
        return items
    check_expansion(items)
    flat: Items = []
    pending = [iter(sliced(items))]
    while pending:
        for item in pending[-1]:
            if type(item) is Array:
                pending.append(chain.from_iterable(map(sliced, sliced(item.members))))
                break
            flat.append(item)
        else:
            pending.pop()
    return flat


def atomize(items: Items) -> Items:
    is_long = len(items) > 8
    if is_long and ATOMICS.issuperset(map(type, sliced(items))):
        return items
    atoms = []
    for item in sliced(items) if is_long else items:
        if type(item) in ATOMICS:
            atoms.append(item)
        elif isinstance(item, XNode):
            atoms.append(item.string() if item.kind in _STRING_KINDS else Untyped(item.string()))
        elif type(item) is Array:
            atoms += atomize(flatten([item]))
        else:
            raise QueryError("FOTY0013", f"{describe(item)} has no atomic value")
    return atoms


def optional_atom(items: Items, role: str) -> Item | None:
    """Atomize a sequence that may give at most one value. `role` names it in the error."""
    if len(items) == 1 and type(items[0]) in ATOMICS:
        return items[0]
    atoms = atomize(items)
    if len(atoms) > 1:
        message = f"{role} must be a single value, but there are {len(atoms)}"
        raise QueryError(
            "XPTY0004", message, hint="Choose one, as in (...)[1], or loop over them with `for`."
        )
    return atoms[0] if atoms else None


def one_atom(items: Items, role: str) -> Item:
    atom = optional_atom(items, role)
    if atom is None:
        raise QueryError("XPTY0004", f"{role} must be a single value, but it is the empty sequence")
    return atom


def on_atoms(operation: Callable[[Item, Item], Item], op: str) -> Callable[[Items, Items], Items]:
    """An operator on two sequences, which it atomizes. If either is empty, so is the result."""
    role = f"an operand of {op}"

    def evaluate(left: Items, right: Items) -> Items:
        if (a := optional_atom(left, role)) is None or (b := optional_atom(right, role)) is None:
            return []
        return [operation(a, b)]

    return evaluate


def string_of(item: Item) -> str:
    """The string value, as a plain `str`."""
    if type(item) is str:
        return item
    if type(item) is Decimal:
        return decimal_text(item)
    if isinstance(item, XNode):
        return item.string()
    if isinstance(item, str):
        return str(item)
    if isinstance(item, int):
        return "true" if item is True else "false" if item is False else integer_text(item)
    if isinstance(item, float):
        return floating_text(item)
    if isinstance(item, FunctionItem):
        raise QueryError("FOTY0014", f"{describe(item)} has no string value")
    return str(item)


def effective_boolean(items: Items) -> bool:
    if not items:
        return False
    first = items[0]
    if type(first) is bool and len(items) == 1:
        return first
    if isinstance(first, XNode):
        return True
    if len(items) > 1:
        message = f"a sequence of {len(items)} items that starts with {describe(first)}"
        raise QueryError("FORG0006", f"{message} is neither true nor false", hint="Test it with exists().")
    if type(first) in STRINGS or type(first) in NUMBERS:
        return bool(first) and first == first
    raise QueryError("FORG0006", f"{describe(first)} is neither true nor false")


def describe(item: Item) -> str:
    """An item, for an error message."""
    if isinstance(item, XNode):
        return f"the {KIND_NAMES[item.kind]} node {item.name}".rstrip()
    if isinstance(item, FunctionItem):
        return "a map" if type(item) is Map else "an array" if type(item) is Array else f"the function {item}"
    text = string_of(item)
    return f'xs:{TYPE_NAMES[type(item)]}("{text if len(text) <= 60 else text[:57] + "..."}")'


def invalid_value(value: Item, target: str) -> QueryError:
    hint = (
        f"To pass over such values, filter with [. castable as xs:{target}]."
        if type(value) is Untyped
        else None
    )
    return QueryError("FORG0001", f"{describe(value)} is not a valid xs:{target}", hint=hint)


def check_length(count: int) -> None:
    """Call this before building a sequence that can be far longer than its inputs."""
    if count > MAX_ITEMS:
        raise LimitError(f"a sequence may hold at most {MAX_ITEMS:,} items")


def check_expansion(items: Items) -> None:
    """Call this before visiting all that maps and arrays hold.

    They can share their members, so forty levels of `[$a, $a]` are small, yet unfold to 10**12 items.
    """
    if _shares_nothing(items):
        return
    sizes: dict[Item, int] = {}
    pending = [item for item in items if type(item) in (Map, Array)]
    while pending:
        if pending[-1] in sizes:
            pending.pop()
            continue
        inside = lookup(pending[-1], None)
        nested = [item for item in inside if type(item) in (Map, Array)]
        if unknown := {item for item in nested if item not in sizes}:
            pending += unknown
        else:
            size = sizes[pending.pop()] = len(inside) + sum(map(sizes.__getitem__, nested))
            check_length(size)
    check_length(sum(sizes[item] for item in items if type(item) in (Map, Array)))


def _shares_nothing(items: Items) -> bool:
    """Whether no map or array occurs twice, and they are within the limit. It takes a pass for each level."""
    seen: set[Item] = set()
    total = 0
    while nested := [item for item in sliced(items) if type(item) is Map or type(item) is Array]:
        before = len(seen)
        seen.update(nested)
        if len(seen) - before < len(nested):
            return False
        values = [member for item in nested if type(item) is Array for member in item.members]
        values += [entry[1] for item in nested if type(item) is Map for entry in item.entries.values()]
        check_length(total := total + sum(map(len, values)))
        items = list(chain.from_iterable(values))
    return True


def check_characters(count: int) -> None:
    """Call this before building a string that can be far longer than its inputs."""
    if count > MAX_CHARACTERS:
        raise LimitError(f"a string may hold at most {MAX_CHARACTERS:,} characters")
