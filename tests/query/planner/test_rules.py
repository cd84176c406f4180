"""Each rule fires where it should: shown by the plan, and by how much a statement reads."""

import re
from collections import Counter
from pathlib import Path

import pytest

from snaxdb.mvcc.read.node import StoredNode
from snaxdb.query.planner import rules
from snaxdb.query.statement import prepare

PEOPLE = 200


def plan(query):
    return prepare(query, None, ["x"]).explain()


@pytest.mark.parametrize(
    ("query", "line"),
    [
        ("/a//b/@c", "/a/descendant::b/@c  [paths]"),
        ("//a[@id = $x]", "lookup /descendant::a[@id = $x]  [values]"),
        ("/a[$x = b/text()]", "lookup /a[b/text() = $x]  [values]"),
        ("/a[. eq 'v']", 'lookup /a[. eq "v"]  [values]'),
        ("/a[b > 1 and @id = $x]", "lookup /a[@id = $x]  [values]"),
        ("/a[b][@id = $x]", "lookup /a[@id = $x]  [values]"),
        ("/a[b[@id = $x]]", "lookup /a[b/@id = $x]  [values]"),
        ("/a[@id = 'u' or @id = 'v']", "lookup /a[@id = probe]  [values]"),
        ("/a[string(@id) = 'v']", 'lookup /a[@id = "v"]  [values]'),
        ("/a[@id = 'u' or b = $x]", "lookup /a[b = $x]  [values]"),
        ("declare variable $p := //a; $p[@id = $x]", "lookup /descendant::a[@id = $x]  [values]"),
        ("/a/@id = $x", "lookup /a/@id[. = $x]  [values]"),
        ("for $a in /a let $i := $a/@id where $i = $x return $a", "lookup /a[@id = $x]  [values]"),
        ("for $a in /a, $b in /b where $b/c > 1 and $a/@id = $x return $b", "lookup /a[@id = $x]  [values]"),
        (
            "for $a in /a, $b in /b where $a/c > 1 and $a/@r = $b/@id return $b",
            "lookup /b[@id = probe]  [values]",
        ),
        ("some $a in /a satisfies $a/@id = $x", "lookup /a[@id = $x]  [values]"),
        (
            "for $a in /a, $b in /b where lower-case($a) = lower-case($b) return $b",
            "hash join on key = probe",
        ),
        ("for $a in /a return count(/b[@n * 2 < $a/@n])", "sorted join on key < probe"),
        ("for $a in /a return $a/@n * count(//b)", "once, outside the loop"),
        ("/a[@n > avg(//@n)]", "once, outside the loop"),
        ("//*[text()[contains(., 'v')]]", 'search /descendant::*/text() for "v", then ..  [nodes]'),
        ("for $a in //a group by $n := name($a) return count($a)", "let $a\n      1"),
        ("/a[b[@t = 'u'] = $x]", '[values]\n    key: b/@t = "u"\n    key: b = $x'),
        ("/a[.//b[@t = 'u'] = $x]", "key: descendant::b = $x"),
        ("/a[@t = 'u'][. = $x]", "key: . = $x"),
        ("/a[some $b in b, $c in $b/c satisfies $c/@t = $x and $b > 1]", "key: b/c/@t = $x"),
        ("/a[b[1] = $x]", "key: b = $x"),
        ("for $a in /a return /b[@t = 'u'][@id = $a/@r]", "lookup /b[@id = probe]"),
        ("for $i in 1 to 9 return /b[@n = $i][@t = 'u']", "hash join"),
        ("/a/b[last()]", "take item 1, counting from the last"),
        ("/a/preceding-sibling::b[1]", "take item 1, counting from the last"),
        ("(/a)[position() <= 3]", "take item 1 to 3"),
        ("count(/a) > 0", "exists"),
        ("//(a | b)", "/descendant::b  [paths]"),
        ("//a[1]", "parent::node()  [labels]"),
        ("distinct-values(//*/namespace-uri())", "the first of /descendant::* on each path"),
        ("//a[@n > avg(../a/@n)]", "once for each parent or ancestor"),
        ("//*[@id]", "/descendant::*/@id  [paths]"),
    ],
)
def test_the_plan_has_the_step(query, line):
    assert line in plan(query)


@pytest.mark.parametrize(
    ("query", "word"),
    [
        ("/a[position() = 2 and @id = $x]", "lookup"),
        ("/a[@id != $x]", "lookup"),
        ("/a[not(b[@t = 'u'] = $x)]", "rarest"),
        ("/a[every $b in b satisfies $b = $x]", "rarest"),
        ("declare default collation 'http://www.w3.org/2013/collation/UCA'; /a[@id = $x]", "lookup"),
        ("for $a in /a return <b/>", "once"),
        ("/a/b[1]/c", "sort"),
        ("//a/name()", "sort"),
        ("distinct-values(//*/concat(name(), position()))", "the first of"),
        ("//a[@n = ../@n]", "once"),
    ],
)
def test_the_plan_lacks_the_step(query, word):
    assert word not in plan(query)


def test_without_rewrites_there_is_no_lookup():
    assert "lookup" not in prepare("//a[@id = 'v']", optimize=False).explain()


@pytest.fixture
def reads(db, monkeypatch):
    """Runs a query on a list of people, and gives its result and the calls that it made on stored nodes."""
    people = (
        f'<p id="p{n}" boss="p{n // 2}"><age>{n}</age><pet kind="cat"><n>{n}</n></pet></p>'
        for n in range(PEOPLE)
    )
    db.load("d", f"<r>{''.join(people)}</r>".encode())
    calls = Counter()

    def spy(name):
        method = getattr(StoredNode, name)

        def counted(*arguments, **options):
            calls[name] += 1
            return method(*arguments, **options)

        monkeypatch.setattr(StoredNode, name, counted)

    for name in ("select", "strings", "count", "scan", "with_values"):
        spy(name)

    def run(query, protocol="snax", **variables):
        calls.clear()
        with db.transaction(protocol=protocol) as tx:
            return list(tx.query(query, doc="d", variables=variables)), calls.copy()

    return run


def test_a_point_query_is_one_lookup(reads):
    assert reads("count(//p[@id = $x])", x="p7") == ([1], {"with_values": 1})


def test_a_number_is_not_looked_up_as_a_string(reads):
    result, calls = reads("count(//p[age = $x])", x=7.0)
    assert (result, calls["with_values"]) == ([1], 0)


def test_a_count_makes_no_nodes(reads):
    assert reads("count(//p/age)") == ([PEOPLE], {"count": 1})


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("count(/r/p[age >= 150])", 50),
        ("count(for $p in /r/p return <e id='{$p/@id}'>{$p/age/text()}</e>)", PEOPLE),
        ("count(for $p in /r/p, $pet in $p/pet where $pet/n < $p/age + 1 return $pet)", PEOPLE),
        ("count(for $a in /r/p, $b in /r/p where $a/@boss = $b/@id return $a)", PEOPLE),
        ("sum(for $a in /r/p return count(/r/p[age < number($a/age)]))", PEOPLE * (PEOPLE - 1) // 2),
        ("count(/r/p[not(/r/p/@boss = @id)])", PEOPLE // 2),
    ],
)
def test_a_loop_reads_columns_rather_than_each_node(reads, query, expected):
    result, calls = reads(query)
    assert result == [expected]
    assert calls.total() < PEOPLE / 2


def test_a_serializable_transaction_reads_columns_too(reads):
    query = "count(for $p in /r/p return if ($p/@id = 'p0' or $p/age < 20) then $p/pet else ())"
    assert reads(query, protocol="optix") == ([20], {})


@pytest.mark.parametrize(
    "predicate",
    [
        "[pet/@kind = 'cat'][@id = 'p7']",
        "[@id = 'p7'][pet/@kind = 'cat']",
        "[pet[@kind = 'cat']/n = '7']",
        "[.//n[../@kind = 'cat'] = '7']",
        "[some $p in pet satisfies $p/@kind = 'cat' and $p/n = '7']",
    ],
)
def test_a_search_starts_from_its_rarest_value(reads, monkeypatch, predicate):
    hits, look_up = [], StoredNode.with_values
    monkeypatch.setattr(StoredNode, "with_values", lambda *args: hits.append(look_up(*args)) or hits[-1])
    assert reads(f"/r/p{predicate}/string(@id)")[0] == ["p7"]
    assert set(map(len, hits)) == {1}


def test_the_manual_shows_the_real_plan_and_names_real_rules():
    manual = (Path(__file__).parents[3] / "docs/language.md").read_text(encoding="utf-8")
    example = re.findall(r"```xquery\n(.*?)```", manual, re.DOTALL)[-1]
    assert prepare(example).explain() in manual
    phases = rules.SIMPLIFY, rules.CHOOSE_ACCESS, rules.SEARCH_THE_REST
    known = {rule.__name__ for phase in phases for group in phase.values() for rule in group}
    assert set(re.findall(r"`([a-z]+(?:_[a-z]+)+)`", manual)) - known == {
        "hoist_invariants",
        "narrow_collections",
        "search_texts",
        "search_words",
        "sweep_collections",
    }
