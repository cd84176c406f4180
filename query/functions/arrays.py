"""The array: functions."""

from __future__ import annotations

from functools import reduce

from ...errors import QueryError
from ..context import Context
from ..values import Array, FunctionItem, Items, check_length, flatten
from ..values.deadline import sliced
from ..values.edit_log import COPIED_BELOW
from .higher_order import concatenate, sorted_order, timed
from .registry import builtin

builtin("array:get(array, integer) as item*")(Array.get)
builtin("array:flatten(item*) as item*")(flatten)


@builtin("array:size(array) as integer")
def size(array: Array) -> int:
    return array.size


@builtin("array:put(array, integer, item*) as array")
def put(array: Array, position: int, member: Items) -> Array:
    return array.put(array.index(position), member)


@builtin("array:append(array, item*) as array")
def append(array: Array, member: Items) -> Array:
    return array.put(array.size, member)


@builtin("array:subarray(array, integer, [integer]) as array")
def subarray(array: Array, start: int, length: int | None = None) -> Array:
    first = array.index(start, spare=1)
    if length is not None and length < 0:
        raise QueryError("FOAY0002", "the length of a subarray cannot be negative")
    return array.part(first, array.size if length is None else array.index(start + length, spare=1))


@builtin("array:remove(array, integer*) as array")
def remove(array: Array, positions: list[int]) -> Array:
    unwanted = set(map(array.index, sliced(positions)))
    if unwanted in ({0}, {array.size - 1}):
        return array.part(1, array.size) if 0 in unwanted else array.part(0, array.size - 1)
    return Array([member for index, member in enumerate(array.members) if index not in unwanted])


@builtin("array:insert-before(array, integer, item*) as array")
def insert_before(array: Array, position: int, member: Items) -> Array:
    index = array.index(position, spare=1)
    if index in (0, array.size):
        return array.put(index or -1, member)
    return Array([*array.members[:index], member, *array.members[index:]])


@builtin("array:head(array) as item*")
def head(array: Array) -> Items:
    return array.get(1)


@builtin("array:tail(array) as array")
def tail(array: Array) -> Array:
    return array.part(array.index(1) + 1, array.size)


@builtin("array:reverse(array) as array")
def reverse(array: Array) -> Array:
    return Array(array.members[::-1])


@builtin("array:join(array*) as array")
def join(arrays: list[Array]) -> Array:
    sizes = [array.size for array in arrays]
    if not arrays or max(sizes) < max(COPIED_BELOW, 64 * (sum(sizes) - max(sizes))):
        return Array(concatenate(array.members for array in arrays))
    check_length(sum(sizes))
    joined = arrays[largest := sizes.index(max(sizes))]  # an accumulator, which is added to and not copied
    for member in reversed(concatenate(array.members for array in arrays[:largest])):
        joined = joined.put(-1, member)
    for member in concatenate(array.members for array in arrays[largest + 1 :]):
        joined = joined.put(joined.size, member)
    return joined


@builtin("array:for-each(array, function(item*) as item*) as array", impure=True)
def for_each(context: Context, array: Array, action: FunctionItem) -> Array:
    return Array(list(map(timed(context, action), array.members)))


@builtin("array:filter(array, function(item*) as boolean) as array", impure=True)
def filter_members(context: Context, array: Array, test: FunctionItem) -> Array:
    call = timed(context, test)
    return Array([member for member in array.members if call(member)[0]])


@builtin("array:fold-left(array, item*, function(item*, item*) as item*) as item*", impure=True)
def fold_left(context: Context, array: Array, zero: Items, step: FunctionItem) -> Items:
    return reduce(timed(context, step), array.members, zero)


@builtin("array:fold-right(array, item*, function(item*, item*) as item*) as item*", impure=True)
def fold_right(context: Context, array: Array, zero: Items, step: FunctionItem) -> Items:
    call = timed(context, step)
    return reduce(lambda result, member: call(member, result), reversed(array.members), zero)


@builtin("array:for-each-pair(array, array, function(item*, item*) as item*) as array", impure=True)
def for_each_pair(context: Context, left: Array, right: Array, action: FunctionItem) -> Array:
    return Array(list(map(timed(context, action), left.members, right.members)))


@builtin("array:sort(array, [string?]) as array")
@builtin("array:sort(array, string?, function(item*) as atomic*) as array", impure=True)
def sort(context: Context, array: Array, uri: str | None = None, key: FunctionItem | None = None) -> Array:
    return Array([array.members[index] for index in sorted_order(context, array.members, uri, key)])
