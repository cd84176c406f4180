"""Sequence types at work: `instance of`, subtyping, and the function conversion rules."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import starmap
from typing import Final

from ...errors import QueryError
from ...mvcc.read.xdm import XNode
from ...storage.model import ELEMENT, TEXT
from ...storage.pattern import CHILDREN, NodeTest
from .atomic import INSTANCES, NUMBERS, AnyURI, Item, Items, Untyped, derives_from
from .casts import cast, parser
from .deadline import sliced
from .items import Array, FunctionItem, Map, atomize, describe
from .sequence_types import (
    ANY_SEQUENCE,
    AnyItem,
    ArrayType,
    AtomicType,
    FunctionType,
    ItemType,
    MapType,
    NodeType,
    SequenceType,
)

# Without schemas, elements are xs:untyped and attributes xs:untypedAtomic. These are their supertypes.
_ELEMENT_TYPES: Final = (None, "untyped", "anyType")
_ATTRIBUTE_TYPES: Final = (None, "untypedAtomic", "anyAtomicType", "anySimpleType", "anyType")
_ANY_KEY: Final = AtomicType("anyAtomicType")


def instance_of(items: Items, expected: SequenceType) -> bool:
    if not items:
        return expected.allows_empty
    if expected.item is None or (len(items) > 1 and not expected.allows_many):
        return False
    item_type = expected.item
    return type(item_type) is AnyItem or all(item_matches(item, item_type) for item in sliced(items))


def item_matches(item: Item, expected: ItemType) -> bool:
    match expected:
        case AtomicType(name):
            return type(item) in INSTANCES[name]
        case NodeType():
            return isinstance(item, XNode) and _node_matches(item, expected)
        case MapType(key, value):
            return type(item) is Map and (key is None or value is None or _map_matches(item, key, value))
        case ArrayType(member):
            return type(item) is Array and (member is None or _array_matches(item, member))
        case FunctionType():
            return isinstance(item, FunctionItem) and _function_matches(item, expected)
    return True


def is_by_name(kind: SequenceType) -> bool:
    """Whether a node's kind and name decide if it has the type."""
    return not isinstance(kind.item, NodeType) or kind.item.element is None


def _map_matches(item: Map, key_type: ItemType, value_type: SequenceType) -> bool:
    def fits(key: Item, value: Items) -> bool:
        return item_matches(key, key_type) and instance_of(value, value_type)

    if item.conforms is None or item.conforms[0] != (key_type, value_type):
        if not all(starmap(fits, item.entries.values())):
            return False
        item.conforms = (key_type, value_type), fits
    return True


def _array_matches(item: Array, member_type: SequenceType) -> bool:
    if item.conforms is None or item.conforms[0] != member_type:
        fits = partial(instance_of, expected=member_type)
        if not all(map(fits, sliced(item.members))):
            return False
        item.conforms = member_type, fits
    return True


def _node_matches(node: XNode, expected: NodeType) -> bool:
    if not expected.test.matches(node.kind, node.name):
        return False
    if expected.element is not None:
        content = [child for child in node.select(CHILDREN) if child.kind in (ELEMENT, TEXT)]
        return len(content) == 1 and _node_matches(content[0], expected.element)
    return expected.annotation in (_ELEMENT_TYPES if node.kind == ELEMENT else _ATTRIBUTE_TYPES)


def _function_matches(function: FunctionItem, expected: FunctionType) -> bool:
    if expected.parameters is None or expected.result is None:
        return True
    if isinstance(function, Map):
        results = [[], *(value for _, value in function.entries.values())]
    elif isinstance(function, Array):
        results = function.members
    else:
        return _is_item_subtype(FunctionType(function.parameters, function.result), expected)
    return (
        len(expected.parameters) == 1
        and is_subtype(expected.parameters[0], function.parameters[0])
        and all(instance_of(result, expected.result) for result in results)
    )


def is_subtype(narrow: SequenceType, wide: SequenceType) -> bool:
    if narrow.allows_empty and not wide.allows_empty:
        return False
    if narrow.item is None or narrow.item == AtomicType("error"):
        return True
    if wide.item is None or (narrow.allows_many and not wide.allows_many):
        return False
    return _is_item_subtype(narrow.item, wide.item)


def _is_item_subtype(narrow: ItemType, wide: ItemType) -> bool:
    match narrow, wide:
        case (_, AnyItem()) | (FunctionType() | MapType() | ArrayType(), FunctionType(None)):
            return True
        case AtomicType(name), AtomicType(ancestor):
            return derives_from(name, ancestor)
        case NodeType(test, annotation, element), NodeType(wide_test, wide_annotation, wide_element):
            return (
                test.kinds <= wide_test.kinds
                and wide_test.uri in (None, test.uri)
                and wide_test.local in (None, test.local)
                and (
                    wide_annotation in (None, "anyType")
                    or (annotation is not None and derives_from(annotation, wide_annotation or ""))
                )
                and (
                    wide_element is None or (element is not None and _is_item_subtype(element, wide_element))
                )
            )
        case MapType(key, value), MapType(wide_key, wide_value):
            return _is_item_subtype(key or _ANY_KEY, wide_key or _ANY_KEY) and is_subtype(
                value or ANY_SEQUENCE, wide_value or ANY_SEQUENCE
            )
        case ArrayType(member), ArrayType(wide_member):
            return is_subtype(member or ANY_SEQUENCE, wide_member or ANY_SEQUENCE)
        case MapType(_, value), FunctionType():
            value = value or ANY_SEQUENCE
            found = SequenceType(value.item, "*" if value.allows_many else "?")
            return _is_item_subtype(FunctionType((SequenceType(_ANY_KEY),), found), wide)
        case ArrayType(member), FunctionType():
            return _is_item_subtype(
                FunctionType((SequenceType(AtomicType("integer")),), member or ANY_SEQUENCE), wide
            )
        case FunctionType(tuple(parameters), result), FunctionType(tuple(wide_parameters), wide_result):
            return (
                len(parameters) == len(wide_parameters)
                and all(map(is_subtype, wide_parameters, parameters))
                and is_subtype(result or ANY_SEQUENCE, wide_result or ANY_SEQUENCE)
            )
    return False


def mismatch(items: Items, expected: SequenceType, role: str, code: str = "XPTY0004") -> QueryError:
    """The error for a sequence that is not an instance of a type. `role` names the sequence."""
    hint = None
    if not items:
        found = "the empty sequence"
    elif expected.item is None or (len(items) > 1 and not expected.allows_many):
        found = f"a sequence of {len(items)} items" if len(items) > 1 else describe(items[0])
        hint = "Pick one item with [1], or visit each with `!` or `for`." if expected.item else None
    else:
        found = describe(next(item for item in items if not item_matches(item, expected.item)))
    return QueryError(code, f"{role} must be {expected}, not {found}", hint=hint)


def converter(expected: SequenceType, role: str) -> Callable[[Items], Items]:
    """The function conversion rules for one type: atomize, cast untyped values, promote, and check."""
    item_type = expected.item
    if isinstance(item_type, AtomicType):
        return _atomic_converter(expected, item_type.name, role)
    if expected == ANY_SEQUENCE:
        return lambda items: items
    coerce = None
    if isinstance(item_type, FunctionType) and item_type.parameters is not None:
        coerce = _coercion(item_type.parameters, item_type.result or ANY_SEQUENCE, role)

    plain, many = quick_test(item_type), expected.allows_many

    def convert(items: Items) -> Items:
        if plain and (plain(items[0]) if len(items) == 1 else many and items and all(map(plain, items))):
            return items
        if coerce is not None:
            items = [coerce(item) if isinstance(item, FunctionItem) else item for item in items]
        if not instance_of(items, expected):
            raise mismatch(items, expected, role)
        return items

    return convert


def quick_test(expected: ItemType | None) -> Callable[[Item], bool] | None:
    """`item_matches` for one of the commonest types, or None for any other."""
    match expected:
        case AnyItem():
            return lambda item: True
        case MapType(None) | ArrayType(None):
            wanted = Map if isinstance(expected, MapType) else Array
            return lambda item: type(item) is wanted
        case NodeType(
            NodeTest(kinds, None, None), None, None
        ):  # no node changes its kind, so nothing is read
            return lambda item: isinstance(item, XNode) and item.kind in kinds
        case NodeType(test, None, None):
            return lambda item: isinstance(item, XNode) and test.matches(item.kind, item.name)
    return None


def _atomic_converter(expected: SequenceType, name: str, role: str) -> Callable[[Items], Items]:
    accepted = INSTANCES[name]
    promoted = {"double": NUMBERS, "float": INSTANCES["decimal"], "string": {AnyURI}}.get(name, frozenset())
    allows_empty, allows_many = expected.allows_empty, expected.allows_many
    parse = parser(name)

    def adapt(value: Item) -> Item:
        if type(value) is Untyped and name in ("QName", "NOTATION"):
            raise QueryError("XPTY0117", f"{role} must be {expected}, which an untyped value cannot become")
        return cast(value, name) if type(value) is Untyped or type(value) in promoted else value

    def convert(items: Items) -> Items:
        if len(items) == 1:
            if type(items[0]) in accepted:
                return items
            if parse and type(items[0]) is Untyped:
                return [parse(items[0])]
        elif not items and allows_empty:
            return items
        atoms = atomize(items)
        if not (allows_many or len(atoms) <= 1) or not (atoms or allows_empty):
            raise mismatch(atoms, expected, role)
        if not accepted.issuperset(map(type, atoms)):
            atoms = [value if type(value) in accepted else adapt(value) for value in sliced(atoms)]
            if not accepted.issuperset(map(type, atoms)):
                raise mismatch(atoms, expected, role)
        return atoms

    return convert


def _coercion(
    parameters: tuple[SequenceType, ...], result: SequenceType, role: str
) -> Callable[[FunctionItem], FunctionItem]:
    """Wraps a function so that it has exactly this signature."""
    converters = [converter(kind, f"argument {n} of a function") for n, kind in enumerate(parameters, 1)]
    convert_result = converter(result, f"the result of the function given as {role}")

    def coerce(function: FunctionItem) -> FunctionItem:
        if function.arity != len(parameters):
            message = f"{role} must be a function of {len(parameters)} arguments, not {function.arity}"
            raise QueryError("XPTY0004", message)
        if function.parameters == parameters and function.result == result:
            return function
        call = function.call

        def body(*arguments: Items) -> Items:
            return convert_result(call(*[convert(value) for convert, value in zip(converters, arguments)]))

        def body_of_two(a: Items, b: Items) -> Items:  # the step of a fold, unrolled
            return convert_result(call(converters[0](a), converters[1](b)))

        return FunctionItem(function.name, parameters, result, body_of_two if len(parameters) == 2 else body)

    return coerce
