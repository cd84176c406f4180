"""Fused loops give what the closures give, and no text of a statement or a document becomes source."""

import random
from functools import partial

import pytest

import snaxdb
from snaxdb import LimitError, QueryError
from snaxdb.api import statements
from snaxdb.mvcc.read import columns
from snaxdb.query.compiler import batches, fuser
from snaxdb.query.compiler.fusion import calls, loop
from snaxdb.query.compiler.short_cuts import ShortCut
from snaxdb.query.statement import Options, Statement
from snaxdb.query.syntax.parser import parse
from snaxdb.storage import accelerator, labels


def prepare(text, namespaces=None, variables=(), externals=frozenset(), without=frozenset()):
    """Compile afresh, so that no test finds a loop that another has fused."""
    return Statement(parse(text, namespaces), Options(tuple(variables), externals, True, without))


@pytest.fixture
def runs(monkeypatch):
    """Fuses every loop, in small chunks, and lists the source of each that ran to its end."""
    sources, run = [], loop.FusedLoop.run

    def recording(self, *arguments):
        if (found := run(self, *arguments)) is not None:
            sources.append(self.function.__doc__)
        return found

    monkeypatch.setattr(loop.FusedLoop, "run", recording)
    monkeypatch.setattr(loop, "_CHUNK", 7)
    monkeypatch.setattr(fuser, "COMPILED_FROM", 1)
    monkeypatch.setattr(statements, "prepare", prepare)
    return sources


def element(rng, depth):
    name = rng.choice("abc")
    texts = ["1", "2", " 3 ", "1e1", "<![CDATA[4]]>", "5<!--c-->6", "7" * 70]
    inside = [element(rng, depth - 1) for _ in range(rng.randrange(4))] if depth else []
    attributes = "".join(f' {key}="{rng.randrange(4)}"' for key in "km" if rng.random() < 0.7)
    return f"<{name}{attributes}>{''.join(inside) or rng.choice([*texts, ''])}</{name}>"


@pytest.fixture(scope="module")
def records(tmp_path_factory):

    rng = random.Random(3)
    rows = (f'<e n="{n}" q="a&amp;&quot;{n}">{element(rng, 2)}{element(rng, 1)}</e>' for n in range(60))
    with snaxdb.open(tmp_path_factory.mktemp("records") / "db") as db:
        db.load("d", f"<r>{''.join(rows)}</r>".encode())
        yield db


def outcome(db, query):
    try:
        return db.query(query, doc="d").serialize()
    except QueryError as error:
        return str(error)


@pytest.mark.parametrize(
    "query",
    [
        "//e[*/@k = 2 or not(.//b)]/@n/string()",
        "//e[*[2]/@k > *[1]/@m]/@n/string()",
        "//e[*[@k][last()]/@k != '1']/@n/string()",
        "//e[position() mod 7 = 0 and position() < last() - 9]/@n/string()",
        "//e[.//*[@k = 1][2]]/@n/string()",
        "//e[.//@k = (1 to 2)]/@n/string()",
        "//e[.//@k * 1 = 1]",
        "//*[@k = ../@k][not(following-sibling::*)] ! name(..)",
        "//*[ancestor::*[@k]/@m = 1] ! name(ancestor-or-self::*[@k = 2][1])",
        "//*[@k = 1]/ancestor::*[@m]/.. ! name(), //text()/ancestor-or-self::node()/.. ! name()",
        "for $e in //e, $x in $e//*[@k = '1'] where $x/@m = '2' return string($e/@n)",
        "//e[*[@k = '1'] = '2' or string(*[1]/@m) = '3'] ! name(*[position() = 2 to 9])",
        "//*[ancestor::b] ! count(ancestor::*)",
        "//text()[string-length() > 1] ! string-length(normalize-space())",
        "//e ! (.//text())[position() = (2, 3)]",
        "//e ! string-join((@n, .//@k, [1, 2], 2.50, (c, 'none')[1]), '|')",
        "//e ! concat(@n, ':', lower-case(name(*[1])), count(*/*) div 2, xs:integer(*[1]/@k) + 1)",
        "//e ! (@n eq '3', @n = 3, @n + 0.5, -@n, @n idiv 7, xs:decimal(@n) * 2, sum(.//@k), max(.//@m))",
        "for $e at $i in //e, $x at $j in $e//*[@m] let $k := $x/@k where $k return $i * $j + $k",
        "for $e in //e where some $x in $e/*, $y in $e/* satisfies $x << $y and $x/@k = $y/@k return $e/a",
        "for $e in //e let $all := $e//@k where every $k in $all satisfies $k > 0 return count($all)",
        "for $e in //e, $x in $e/* return $x/*[@k = $e/*/@m or @m = count($e//a)] ! name()",
        "for $e in //e, $w in tokenize($e/@q, '&amp;') return upper-case($w)",
        "for $e at $i in //e let $c := count($e//a) order by $c descending, $e/*[1]/@k return ($i, $c, $e/b)",
        "for $x in //e/* order by $x/@k empty greatest, $x/@m count $n where $n < 20 return name($x)",
        "for $x in //* group by $k := $x/@k, $n := name($x) order by $n, $k return (count($x), $x/@m = 1)",
        "for $x in reverse(//e/*) return ($x/*/@k ! string(), $x/text())",
        "for $x in (//a, //a) return count($x//b)",
        "//e ! <p q='{@q}' k='{.//@k}'>{@n + 1} &lt; <i>{*/text()}</i><br/>{string(@none)}</p>",
        "//e ! <p>{*/@none, if (a) then <i>{a/@k = 1}</i> else b}</p>",
        "(//e ! <p><i>{string(@n)}</i></p>)/i",
        "//e ! map { 'n': string(@n), 'a': array { a/@k ! string() } } ! (?n, ?a?*)",
        "//e ! (switch (name(*[1])) case 'a' return count(.//a) default return string(@n))",
        "//e ! (try { xs:integer(*[1]) } catch * { 'no' })",
        "declare function local:f($e as element(), $n as xs:decimal?) { count($e/*) * $n };"
        "//e ! local:f(., @n)",
        "(1 to 99)[. mod 3 = 0] ! (. * . || 'x')",
        "//e[@n < 30] ! exactly-one(*/@k)",
        "//e[@n > 1] ! xs:date(@n)",
    ],
)
def test_a_fused_loop_gives_the_answer_or_error_of_the_closures(records, runs, monkeypatch, query):
    fused = outcome(records, query)
    assert runs or "XPTY0004" in fused
    monkeypatch.setattr(statements, "prepare", partial(prepare, without=frozenset(ShortCut)))
    assert fused == outcome(records, query)


def test_no_text_of_the_user_is_in_the_source(db, runs):
    db.load("d", ("<r>" + "<zebra yak='quokka'>ibex</zebra>" * 20 + "</r>").encode())
    query = """for $okapi in //zebra[contains(@yak, 'quok')][. != "'); raise SystemExit #"]
               return <lemur gnu="tapir{$okapi/@yak}">{{emu}} {$okapi/text(), 31415}</lemur>"""
    assert db.query(query, doc="d").serialize() == '<lemur gnu="tapirquokka">{emu} ibex31415</lemur>' * 20
    assert len(runs) == 3
    for word in [
        "zebra",
        "yak",
        "quok",
        "ibex",
        "okapi",
        "lemur",
        "gnu",
        "tapir",
        "emu",
        "SystemExit",
        "31415",
    ]:
        assert word not in "".join(runs)


def test_a_returned_element_is_a_node_like_any_other(records, runs):
    first = records.query("//e ! <p n='{@n}'><i>{string(@q)}</i></p>", doc="d")[0]
    assert runs
    answer = records.query(
        "$p/i/string(), copy $c := $p modify delete node $c/i return $c", variables={"p": first}
    )
    assert answer.serialize() == 'a&amp;"0<p n="0"/>'


def test_a_loop_that_updates_is_not_fused(db, runs):
    db.load("d", b"<r>" + b"<a/>" * 30 + b"</r>")
    db.update("for $a in //a return insert node <b/> into $a", doc="d")
    assert not runs
    assert db.query("count(//a/b)", doc="d") == [30]


def test_a_loop_nested_too_deeply_for_python_still_runs(records, runs):
    query = (
        "//e ! count("
        + "".join(f"for $v{n} in 1 to {1 + (n == 9)} return " for n in range(30))
        + "(@n, $v9))"
    )
    assert records.query(query, doc="d") == [4] * 60


def test_an_error_deep_in_a_recursion_is_met_once(records, runs):
    query = """declare function local:f($n) { if ($n = 0) then error() else (1 to 20) ! local:f($n - 1) };
               local:f(40)"""
    with pytest.raises(QueryError, match="FOER0000"):
        records.query(query)


@pytest.mark.parametrize(
    ("body", "answer"),
    [
        ("try { (1 to 20) ! xs:integer(local:f($n - 1 + 0 * .)) } catch * { 'x' }", "x"),
        ("count((1 to 20)[(if (. = 1) then exists(local:f($n - 1)) else false()) and . > 0])", 1),
    ],
)
def test_a_recursion_does_not_repeat_its_work_at_each_level(records, runs, body, answer):
    query = f"declare function local:f($n) {{ if ($n = 0) then 'x' else {body} }}; local:f(40)"
    assert records.query(query, timeout=60) == [answer]


@pytest.mark.parametrize(
    ("query", "answer"),
    [
        ("for $e in //e return $e/../e[@k = $e/@m]", 400),
        ("//e ! (../e[@m > 2])[last()]", 400),
        ("for $e in //e where $e/preceding-sibling::e[@k + 1 = $e/@k] return 1", 399),
        ("for $g in //g, $e in $g/e return $g/e[@k = $e/@m]", 400),
        ("for $g in //g, $e in $g/e return $g/e[@k * 1 = 3]", 400),
        ("for $g in //g, $e in $g/e return map { 'all': $g/e, 'own': $e }", 400),
        ("for $e in //e, $p in $e/.. return try { count($p/e) + $e/@m } catch * { () }", 400),
        ("for $g in //g let $m := $g/e/string(@m) return $g/e[@k = $m] ! count($m)", 7),
    ],
)
def test_a_loop_that_would_go_through_a_long_span_for_each_row_gives_up(db, monkeypatch, query, answer):
    outcomes, run = [], loop.FusedLoop.run

    def recording(*arguments):
        outcomes.append(found := run(*arguments))
        return found

    monkeypatch.setattr(loop.FusedLoop, "run", recording)
    monkeypatch.setattr(statements, "prepare", prepare)
    rows = "".join(f'<e k="{n}" m="{n % 7}"/>' for n in range(400))
    db.load("d", f"<r>{'<g/>' * 300}<g>{rows}</g></r>".encode())
    assert db.query(f"count({query})", doc="d") == [answer]
    assert outcomes[0] is None


def test_the_candidates_of_a_search_share_its_probe(db, runs, monkeypatch):
    conversions, doubles_of = [], calls.doubles_of
    monkeypatch.setattr(calls, "doubles_of", lambda texts: conversions.append(texts) or doubles_of(texts))
    db.load("d", b"<r>" + b"<g><e k='1'/><e k='3'/><e k='2'/></g>" * 20 + b"</r>")
    assert db.query("for $g in //g return $g/e[@k = max($g/e/@k)] ! string(@k)", doc="d") == ["3"] * 20
    assert len(conversions) == 20


def test_a_fused_loop_keeps_to_the_limits(records, runs):
    with pytest.raises(LimitError, match="time"):
        records.query("//e[some $i in 1 to 1000000000 satisfies $i = -@n]", doc="d", timeout=0.05)
    with pytest.raises(LimitError):
        records.query("for $e in //e, $i in 1 to 100000, $j in 1 to 100000 return $i", doc="d")


def test_nodes_with_very_many_rows_below_are_asked_one_by_one(db, runs, monkeypatch):
    monkeypatch.setattr(columns, "_SPARE_ROWS", 0)
    db.load("d", b"<r>" + (b"<a>" + b"<b>x</b>" * 200 + b"</a>") * batches.BATCH_FROM + b"</r>")
    assert db.query("//a ! string(b[1]), count(//a/b)", doc="d") == ["x"] * batches.BATCH_FROM + [2400]
    assert not runs


@pytest.mark.skipif(not accelerator.ENABLED, reason="the C accelerator is not in use")
@pytest.mark.parametrize("seed", range(20))
def test_the_column_kernels_agree_with_their_twins(seed):
    from snaxdb.storage.accelerator import _c

    rng = random.Random(seed)

    def label(depth):
        return b"".join(labels.ORDINALS[rng.choice([0, 1, 2, 200, 40_000])] for _ in range(depth))

    def agree(name, *arguments):
        return getattr(_c, name)(*arguments) == accelerator.TWINS[name](*arguments)

    for size in 0, 1, 5, 300:
        found = sorted({label(4) for _ in range(size)})
        keys = [b"abc" + one for one in found]
        for depth in range(5):
            assert agree(
                "split_by_parent", keys, sorted({b"xyz" + label(depth) for _ in range(rng.randrange(9))})
            )
            assert agree("climbed", found, depth, b"xyz")
        assert agree("relabelled", keys, b"xyz", labels.FIRST)
        assert agree("irregular_rows", rng.choices(["a", "", None, columns.CData("a", [(0, 1)])], k=size))
        tags, values = tuple(rng.choices(range(6), k=size)), rng.choices(["a", "", "é😀"], k=size)
        assert agree("text_of_rows", [0, 1, 2, 3, 4, 3], tags, values, rng.randint(0, size), size)
