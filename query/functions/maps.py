"""The map: functions."""

from __future__ import annotations

from collections.abc import Hashable
from functools import reduce

from ...errors import QueryError
from ..context import Context
from ..values import Array, FunctionItem, Item, Items, Map, describe, lookup
from ..values.deadline import sliced
from ..values.edit_log import COPIED_BELOW
from ..values.items import Entry, check_expansion, same_key
from .higher_order import concatenate, timed
from .options import choice
from .registry import builtin


@builtin("map:merge(map*, [map]) as map")
def merge(maps: list[Map], options: Map | None = None) -> Map:
    policy = choice(
        options, "duplicates", ("reject", "use-first", "use-last", "use-any", "combine"), "use-first"
    )
    sizes = [source.size for source in maps]
    if maps and policy != "reject" and max(sizes) >= max(COPIED_BELOW, 8 * (sum(sizes) - max(sizes))):
        return _merge_into(maps, sizes.index(max(sizes)), policy)
    entries = maps[0].entries.copy() if maps else {}
    repeats: dict[Hashable, list[Items]] = {}
    for source in sliced(maps[1:]):
        for key, entry in source.entries.items():
            if key not in entries or policy == "use-last":
                entries[key] = entry
            elif policy == "combine":
                repeats.setdefault(key, [entries[key][1]]).append(entry[1])
            elif policy == "reject":
                raise QueryError("FOJS0003", f"more than one map has the key {describe(entry[0])}")
    for key, values in repeats.items():
        entries[key] = entries[key][0], concatenate(values)
    return Map(entries)


def _merge_into(maps: list[Map], largest: int, policy: str) -> Map:
    """The same, by edits of the one map that has nearly all the entries, as an accumulator does."""

    def settled(earlier: Entry, later: Entry) -> Entry:
        if policy == "combine":
            return earlier[0], concatenate([earlier[1], later[1]])
        return later if policy == "use-last" else earlier

    merged = maps[largest]
    for source in reversed(maps[:largest]):
        for new in reversed(source.entries.values()):
            merged = merged.put(*(settled(new, old) if (old := merged.entry(new[0])) else new), first=True)
    for source in maps[largest + 1 :]:
        for new in source.entries.values():
            merged = merged.put(*(settled(old, new) if (old := merged.entry(new[0])) else new))
    return merged


@builtin("map:size(map) as integer")
def size(source: Map) -> int:
    return source.size


@builtin("map:keys(map) as atomic*")
def keys(source: Map) -> Items:
    return [key for key, _ in source.entries.values()]


@builtin("map:contains(map, atomic) as boolean")
def contains(source: Map, key: Item) -> bool:
    return source.entry(key) is not None


builtin("map:get(map, atomic) as item*")(Map.get)
builtin("map:put(map, atomic, item*) as map")(Map.put)


@builtin("map:find(item*, atomic) as array")
def find(context: Context, items: Items, key: Item) -> Array:
    check_expansion(items)
    found, wanted = [], same_key(key)
    pending = items[::-1]
    while pending:
        context.check_deadline()
        item = pending.pop()
        if type(item) is Map and wanted in item.entries:
            found.append(item.entries[wanted][1])
        if type(item) in (Map, Array):
            pending += reversed(lookup(item, None))
    return Array(found)


@builtin("map:entry(atomic, item*) as map")
def entry(key: Item, value: Items) -> Map:
    return Map({same_key(key): (key, value)})


@builtin("map:remove(map, atomic*) as map")
def remove(source: Map, unwanted: Items) -> Map:
    if 8 * len(unwanted) < source.size:
        return reduce(Map.without, sliced(unwanted), source)
    entries = source.entries.copy()
    for key in sliced(unwanted):
        entries.pop(same_key(key), None)
    return Map(entries)


@builtin("map:for-each(map, function(atomic, item*) as item*) as item*", impure=True)
def for_each(context: Context, source: Map, action: FunctionItem) -> Items:
    call = timed(context, action)
    return concatenate(call([key], value) for key, value in source.entries.values())
