"""What depends only on a parent or an ancestor is worked out once for each, and changes no answer."""

import cProfile
import random
from itertools import count

import pytest

import snaxdb
from snaxdb.query.compiler import fuser
from support.sampling import quick

CLIMBS = ["..", "../..", "parent::a", "ancestor::b", "ancestor::*[1]", "root()", "(/)"]
TESTS = [
    *("UP/a = 't'", "@k = UP/*/@k", "UP//b/@k = */@k", "count(UP/*[@k > 1]) > 2", "@k > avg(UP/*/@k)"),
    *("UP/*[@k = $x/@k]/@n != @n", "UP/*[@k + 1 = $x/@k]", "UP/*[@k < $x/@n][2]", "UP/a/@k = ../b/@k"),
    *(
        "(some $y in UP/b satisfies $y/@k = $x/@k and not($y is $x))",
        "local:twins($x) > 1",
        "UP/*[$i]/@k = 2",
    ),
    *("UP/a/following-sibling::b[@k = $x/@k]", "sort(UP/*/@k ! string())[2] = @k"),
]
MEAN = "declare function local:mean($e) { avg($e/../e/@n) };"
TWINS = "declare function local:twins($e) { count($e/../*[string(@k) = string($e/@k)]) };"


def element(rng, depth, numbers):
    inner = "".join(element(rng, depth - 1, numbers) for _ in range(rng.randrange(5) if depth else 0))
    name = rng.choice("ab")
    return f'<{name} n="{next(numbers)}" k="{rng.randrange(4)}">{inner or rng.choice("tu")}</{name}>'


@pytest.mark.outside
@pytest.mark.parametrize("state", quick(["fused", "closures", "optix", "lockx", "constructed"], "fused"))
def test_a_climb_gives_what_saxon_gives(tmp_path, monkeypatch, state):
    engine = pytest.importorskip("saxonche").PySaxonProcessor(license=False).new_xquery_processor()
    engine.set_property("!method", "text")
    monkeypatch.setattr(fuser, "COMPILED_FROM", 1)
    monkeypatch.setattr(fuser, "BATCH_FROM", 10**6 if state == "closures" else 12)
    rng, numbers = random.Random(state), count()
    xml = f"<r>{''.join(element(rng, 2, numbers) for _ in range(6))}</r>"
    parsed = f"parse-xml('{xml}')"
    with snaxdb.open(tmp_path / "db", protocol=state if state in ("optix", "lockx") else "snax") as db:
        db.load("d", xml.encode())
        for test in TESTS * 2:
            test, source = test.replace("UP", rng.choice(CLIMBS)), rng.choice(["$d//*", "reverse($d//a)"])
            loop = f"string-join(for $x at $i in {source} where $x[{test}] return $x/@n, ' ')"
            if "$x" not in test and "$i" not in test:
                loop = f"string-join({source}[{test}]/@n, ' ')"
            query = f"{TWINS} let $d := %s return {loop}"
            expected = engine.run_query_to_string(query_text=query % parsed)
            assert db.query(query % (parsed if state == "constructed" else "doc('d')"))[0] == expected, query


@pytest.mark.parametrize("protocol", quick(["snax", "optix"], "snax"))
@pytest.mark.parametrize(
    "query",
    [
        "//e[../e = 'none']",
        "//e[@n = ../e/@ref]",
        "//e[@n > avg(../e/@n)]",
        "//f[@n = ancestor::r//e[@ref > 0]/@n]",
        "for $f in //f return //e[@ref > 0]/f[@n = $f]",
        "for $e in //e return $e/../e[@n + 1 = $e/@n]",
        "//*[count(../*[@n > 1]) = 0]",
        "//e[local:mean(.) > @n]",
    ],
)
def test_twice_the_siblings_take_twice_the_work(db, query, protocol):
    def calls(size):
        rows = "".join(f'<e n="{n}" ref="{n // 2}"><f n="{n}">{n}</f></e>' for n in range(size))
        db.load("d", f"<r>{rows}</r>".encode(), replace=True)
        with db.transaction(protocol=protocol) as tx, cProfile.Profile() as profile:
            tx.query(f"{MEAN} count({query})", doc="d")
        return sum(entry.callcount for entry in profile.getstats())

    calls(1)  # which compiles it
    assert calls(800) < 2.5 * calls(400)


@pytest.mark.parametrize("test", ["../e = 'x'", "count(../e[. = 'x']) > 0", "@k = ../e"])
def test_a_sibling_that_was_read_once_for_all_is_validated(db, test):
    db.load("d", b"<r><log/>%s</r>" % (b'<e k="x">y</e>' * 60))
    with pytest.raises(snaxdb.ConflictError), db.transaction(protocol="optix") as tx:
        tx.update(f"replace value of node //log with count(//e[{test}])", doc="d")
        db.update("replace value of node //e[40] with 'x'", doc="d")
