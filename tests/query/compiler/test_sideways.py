"""The axes that run across a tree agree with Saxon, and cost no more than linear work."""

import cProfile
import os
import random

import pytest

import snaxdb
from snaxdb.query.compiler import sideways
from support.sampling import quick

SEEDS = range(int(os.environ.get("SNAXDB_SEEDS", "1")))
AXES = ["preceding", "following", "preceding-sibling", "following-sibling"]
TESTS = ["a", "a", "*", "b", "c", "node()", "text()"]
FILTERS = [
    *("", "", "[@k = '3']", "[self::b or self::c]", "[@k = $x/@k]", "[@k eq $x/@k]", "[a][. = $x]"),
    *("[@k = ($x/@k, $x/*/@k)]", "[@k = string($x/@k)][@k != '1']", "[@k = number($x/@k)]", "[@k > $i]"),
    "[*/@k = $x/@k][@k != $x/@k]",
]
USES = [
    *("{}[1]", "{}[2]", "{}[last()]", "({})[1]", "({})[last()]", "{}[$i]", "{}[position() <= $i]"),
    *("{}[position() = $i to 3]", "{}[position() > 1 and position() < 4]", "subsequence({}, $i, 2)"),
    *("reverse({})[1]", "count({})", "exists({})", "exists({}/@k)", "({}/@k)[1]/..", "$x/@k = {}/@k"),
    *("{} = $x", "sum({}/@n)", "(for $j in (2, 1, 3) return {}[$j])"),
]


def element(rng, depth, numbers):
    parts = [
        element(rng, depth - 1, numbers)
        if depth and rng.random() < 0.7
        else rng.choice(["t", "u", "<!--c-->"])
        for _ in range(rng.randrange(4))
    ]
    name, key = rng.choice("aaabbc"), f' k="{rng.randrange(6)}"' * (rng.random() < 0.8)
    return f'<{name} n="{next(numbers)}"{key}>{"".join(parts)}</{name}>'


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "state",
    quick(["loaded", "own writes", "old snapshot", "optix", "constructed"], "own writes", "constructed"),
)
@pytest.mark.outside
def test_an_axis_gives_what_saxon_gives(db, monkeypatch, state, seed):
    saxon = pytest.importorskip("saxonche").PySaxonProcessor(license=False)
    monkeypatch.setattr(sideways, "_SHORT_WALK", 2)
    monkeypatch.setattr(sideways, "_WATCHED_BUDGET", 50)
    rng, numbers = random.Random(f"{state} {seed}"), iter(range(1, 10_000))
    db.load("d", f"<!--c--><r>{''.join(element(rng, 2, numbers) for _ in range(14))}</r>".encode())

    def update():
        target = f"(/r//*)[{rng.randrange(1, 12)}]"
        return rng.choice([f"insert node {element(rng, 1, numbers)} after {target}", f"delete node {target}"])

    options = {"protocol": "optix"} if state == "optix" else {}
    if state == "old snapshot":
        options = {"at": [db.update(update(), doc="d") for _ in range(6)][2]}
    with db.transaction(**options) as tx:
        for _ in range(4 if state in ("own writes", "optix") else 0):
            tx.update(update(), doc="d")
        theirs = saxon.new_xquery_processor()
        theirs.set_property("!method", "text")
        theirs.set_context(xdm_item=saxon.parse_xml(xml_text=tx.document("d").serialize()))
        for _ in range(16):
            use = rng.choice(USES).format(f"$x/{rng.choice(AXES)}::{rng.choice(TESTS)}{rng.choice(FILTERS)}")
            query = f"""let $top := {"<t>{/r}</t>" if state == "constructed" else "(/)"}
                return string-join(
                  for $x at $at in $top//{rng.choice(["*", "a", "node()", "@k"])} let $i := $at mod 4
                  return string-join(({use}) ! (if (. instance of element()) then @n else .), ','), ';')"""
            assert tx.query(query, doc="d").one() == theirs.run_query_to_string(query_text=query), query


@pytest.mark.parametrize(
    "query",
    [
        "//w[preceding::pb[1]/@n = '2']",
        "//w[preceding::*[self::pb or self::cb][1]/@n = '2']",
        "for $w in //w, $i in 1 to 3 return $w/following::*[self::w or self::pc][$i]",
        "//w[not(@key = preceding::w/@key)]",
        "//w[not(@key = following-sibling::w/@key)]",
        "for $w in //w return $w/preceding::w[@key = $w/@key][1]",
        "//w ! function($n, $k) { $n/preceding::w[@key = $k][1] }(., string(@key))",
        "//w ! count(preceding::w)",
        "//w/following-sibling::w[last()]",
        "//w ! head(preceding::w)",
        "//w[following::w/@key]",
        "for $n in (2, 3), $w in //w return $w/preceding::w[position() <= $n]",
        "<t>{/t}</t>//w[preceding::pb[1]/@n = '2']",
    ],
)
def test_four_times_the_text_takes_about_four_times_the_calls(db, query):
    calls = []
    for size in 100, 400:
        marks = {at: f'<pb n="{n}"/>' for n, at in enumerate(range(0, size, size // 4), 1)}
        words = "".join(f'{marks.get(at, "")}<w key="{at // 2}"/>' for at in range(size))
        db.load(f"d{size}", f"<t>{words}</t>".encode())
        db.query(f"count({query})", doc="d100")
        with cProfile.Profile() as profile:
            assert db.query(f"count({query})", doc=f"d{size}").one() >= 1
        calls.append(sum(entry.callcount for entry in profile.getstats()))
    assert calls[1] < 6 * calls[0]


def test_a_node_that_no_walk_reaches_raises_no_error(db):
    db.load("d", ("<t>" + "<w n='1'/>" * 99 + "<w n='x'/></t>").encode())
    assert db.query("count(//w[preceding::w[@n > 1]])", doc="d") == [0]


@pytest.mark.parametrize(
    ("place", "conflicts"), [("after //pb[@n = 2]", True), ("before //pb[@n = 2]", False)]
)
def test_only_the_part_of_an_axis_that_was_read_is_validated(db, place, conflicts):
    db.load("d", b"<t><p><pb n='1'/><pb n='2'/></p><p><w/></p><log/></t>")
    try:
        with db.transaction(protocol="optix") as tx:
            tx.update("insert node <seen>{(//w)[1]/preceding::pb[1]}</seen> into /t/log", doc="d")
            db.update(f"insert node <pb n='3'/> {place}", doc="d")
    except snaxdb.ConflictError:
        assert conflicts
    else:
        assert not conflicts
