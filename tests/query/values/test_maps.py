"""Every version of a map or an array keeps its value, and a loop of edits copies next to nothing."""

import random
import tracemalloc

import pytest

from snaxdb import QueryError
from snaxdb.query.functions import arrays, maps
from snaxdb.query.statement import prepare
from snaxdb.query.values import Array, Map, to_python
from support.sampling import quick


def value(query):
    return prepare(query).run(None, None, {})[0]


def map_of(model):
    return Map.of(model.items())


def merged(models, policy):
    result = {}
    for key, items in (pair for model in models for pair in model.items()):
        if key not in result or policy == "use-last":
            result[key] = items
        elif policy == "combine":
            result[key] = result[key] + items
    return result


@pytest.mark.parametrize("size", quick([0, 70, 2000], 0, 70))
@pytest.mark.parametrize("reach", [1, 4])
def test_every_version_of_a_map_keeps_its_own_entries_in_insertion_order(size, reach):
    rng = random.Random(size)
    model = {key: [key] for key in range(size)}
    versions = [(map_of(model), model)]
    for step in range(600):
        source, model = rng.choice(versions[-reach:])
        key, other, probe = (rng.randrange(size + 90) for _ in range(3))
        if (choice := rng.random()) < 0.5:
            versions.append((source.put(key, [step]), model | {key: [step]}))
        elif choice < 0.75:
            rest = {k: items for k, items in model.items() if k not in (key, other)}
            versions.append((maps.remove(source, [key, other]), rest))
        else:
            policy, at = rng.choice(["use-first", "use-last", "combine"]), rng.randrange(3)
            models = [{key: [step], other: []}, {other: [-step]}]
            sources = list(map(map_of, models))
            models.insert(at, model), sources.insert(at, source)
            versions.append((maps.merge(sources, Map.of([("duplicates", [policy])])), merged(models, policy)))
        for source, model in versions[-1], rng.choice(versions):
            assert (source.get(probe), source.get(key)) == (model.get(probe, []), model.get(key, []))
            assert maps.size(source) == len(model)
    for source, model in rng.sample(versions, 100):
        assert list(source.entries.values()) == list(model.items())


@pytest.mark.parametrize("size", quick([1, 70, 2000], 1, 70))
@pytest.mark.parametrize("reach", [1, 4])
def test_every_version_of_an_array_keeps_its_own_members(size, reach):
    rng = random.Random(size)
    versions = [(Array([[n] for n in range(size)]), list(range(size)))]
    for step in range(1500):
        source, model = rng.choice(versions[-reach:])
        at, new, one = rng.randrange(len(model)), [-step], Array([[-step]])
        edits = [
            (arrays.append, (source, new), model + new),
            (arrays.insert_before, (source, 1, new), new + model),
            (arrays.join, ([one, source, one],), new + model + new),
            (arrays.put, (source, at + 1, new), model[:at] + new + model[at + 1 :]),
            (arrays.tail, (source,), model[1:]),
            (arrays.remove, (source, [len(model)]), model[:-1]),
            (arrays.subarray, (source, 2, max(len(model) - 2, 0)), model[1:-1]),
        ]
        function, arguments, expected = rng.choice([edit for edit in edits if edit[2]])
        versions.append((function(*arguments), expected))
        for source, model in versions[-1], rng.choice(versions):
            assert arrays.size(source) == len(model)
            for place in 0, len(model) - 1, rng.randrange(len(model)):
                assert source.get(place + 1) == [model[place]]
    for source, model in rng.sample(versions, 100):
        assert to_python(source) == model


@pytest.mark.parametrize(
    ("start", "step"),
    [
        ("map:merge($all ! map:entry(., .))", "map:put($a, -$i, map:size($a))"),
        ("map:merge($all ! map:entry(., .))", "map:remove($a, $i)"),
        ("map:merge($all ! map:entry(., .))", "map:merge((map { $i: 0 }, $a, map { -$i: 0 }))"),
        ("array { $all }", "array:append($a, array:size($a))"),
        ("array { $all }", "array:put($a, $i, $a($i) + 1)"),
        ("array { $all }", "array:join((array:tail($a), [$i]))"),
    ],
)
def test_a_hundred_versions_take_less_memory_than_ten_copies(start, step):
    def peak(versions):
        statement = prepare(f"""let $all := 1 to 5000 return count(fold-left(1 to {versions}, {start},
            function($kept, $i) {{ let $a := $kept[1] return ({step}, $kept) }}))""")
        tracemalloc.start()
        try:
            kept = statement.run(None, None, {})[0]
            return kept, tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    (_, one), (count, many) = peak(0), peak(100)
    assert count == [101]
    assert many - one < 10 * 5000 * 8


@pytest.mark.parametrize(
    ("kind", "empty", "add"),
    [
        ("map(xs:integer, xs:integer)", "map {}", "map:put($a, $i, {})"),
        ("array(xs:integer)", "[]", "array:append($a, {})"),
    ],
)
def test_a_checked_type_does_not_vouch_for_a_later_entry(kind, empty, add):
    fold = "fold-left(1 to 200, {}, function($a as {}, $i) {{ {} }})"
    assert value(f"{fold.format(empty, kind, add.format('$i'))} instance of {kind}") == [True]
    with pytest.raises(QueryError, match="XPTY0004"):
        value(fold.format(empty, kind, add.format("if ($i = 150) then 'x' else $i")))


@pytest.mark.parametrize(
    ("step", "expected"),
    [
        ("$a, $a[last()] + $i", [0, 1, 3, 6]),
        ("if ($i = 2) then $a else ($a, count($a), $i)", [0, 1, 1, 3, 3]),
        ("let $n := count($a) return ($a, $n + $n)", [0, 2, 4, 6]),
        ("$a, [$a]", [0, [0], [(0, [0])], [(0, [0], [(0, [0])])]]),
        ("$a, (1 to 2) ! count($a)", [0, 1, 1, 3, 3, 5, 5]),
        ("if ($i = $a) then $a else ($a, $i + 1)", [0, 2, 4]),
    ],
)
def test_a_fold_that_appends_changes_no_earlier_value(step, expected):
    def plain(item):
        return [plain(part) for part in item] if isinstance(item, list | tuple) else item

    fold = f"fold-left(1 to 3, $zero, function($a, $i) {{ {step} }})"
    found = value(f"let $zero := (0, 9)[. < 1] return ({fold}, $zero)")
    assert plain(list(map(to_python, found))) == [*plain(expected), 0]
