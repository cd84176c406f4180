"""Results as plain values, other libraries' values as variables, and how things are shown."""

import json
import pickle
import subprocess
import sys
from datetime import date, datetime, timedelta
from types import MappingProxyType

import pytest
from lxml import html

import snaxdb
from support.serving import Server

MARKUP = "<script>alert('x')</script>"
SHOP = b"""<shop xmlns:x="urn:x"><item id="a" x:id="b" xml:lang="en">
  <name>&lt;script>alert('x')&lt;/script></name></item><item id="c"/><!--note--></shop>"""


@pytest.fixture(scope="module")
def served(new_location):
    with snaxdb.open(place := new_location(), durability="none") as db:
        with db.transaction(message=MARKUP) as tx:
            tx.load("shop", SHOP)
            tx.load("feed", b"<feed xmlns='urn:atom'><entry/></feed>")
        db.load(MARKUP, b"<r>" + b"<row>text</row>" * 5000 + b"</r>")
        for number in range(30):
            db.update(
                "replace value of node /r/row[1] with $t", doc=MARKUP, variables={"t": f"{MARKUP}{number}"}
            )
        with Server(place) as server, snaxdb.connect(server.url) as connection:
            yield {"embedded": db, "remote": connection}


@pytest.fixture(params=["embedded", "remote"])
def shop(request, served):
    return served[request.param]


def cells(shown):
    """The text of a notebook's view, which must have no elements but its own."""
    page = html.fromstring(shown._repr_html_())
    assert {each.tag for each in page.iter()} <= {"div", "pre", "table", "thead", "tbody", "tr", "th", "td"}
    return [each.text or "" for each in page.iter("th", "pre")]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("()", []),
        ("map {'k': 1, 'm': (2, 3), 4: ()}", [{"k": 1, "m": [2, 3], "4": None}]),
        ("1.5, 2.0, 1e0, true(), xs:float(0.1), 1e0 div 0", [1.5, 2, 1.0, True, 0.1, "INF"]),
        (
            "xs:date('2030-01-31'), xs:dayTimeDuration('PT5S'), xs:hexBinary('0A')",
            ["2030-01-31", "PT5S", "0A"],
        ),
        (
            "//item[2], //@xml:lang, [//comment(), data(//item[2]/@id)]",
            ['<item xmlns:x="urn:x" id="c"/>', "en", ["<!--note-->", "c"]],
        ),
    ],
)
def test_to_python_gives_what_json_has(shop, text, expected):
    plain = shop.query(text, doc="shop").to_python()
    assert repr(plain) == repr(expected) and json.loads(json.dumps(plain, allow_nan=False)) == expected


def test_keys_that_json_would_merge_are_refused(shop):
    with pytest.raises(snaxdb.UsageError, match="cannot tell apart"):
        shop.query("map {1: 'a', '1': 'b'}").to_python()


@pytest.mark.outside
def test_fastapi_sends_a_result_as_its_items(shop):
    encode = pytest.importorskip("fastapi.encoders").jsonable_encoder
    for text in "map {'k': 1, 'm': 2}", "'de', 'fr'", "()", "['a', 1]", "//item[2]":
        result = shop.query(text, doc="shop")
        assert encode({"found": result}) == {"found": result.to_python()}
    assert encode(shop.query("//item[2]/@id", doc="shop").one()) == "c"
    odd = shop.query("xs:gYear('2020'), xs:date('2020-01-01Z'), xs:duration('P1Y'), xs:hexBinary('FF')")
    assert encode(list(odd)) == ["2020", "2020-01-01Z", "P1Y", "FF"]


def test_a_value_without_a_python_type_shows_its_lexical_form(shop):
    found = shop.query("xs:date('2020-01-01Z'), xs:yearMonthDuration('P14M')")
    assert repr(found) == "Result([Date('2020-01-01Z'), YearMonthDuration('P1Y2M')])"


def test_pairs_still_make_a_dict(shop):
    assert dict(shop.query("//item ! [string(@id), count(*)]", doc="shop")) == {"a": 1, "c": 0}


def test_get_finds_an_attribute_by_either_name(shop):
    item = shop.query("//item[1]", doc="shop").one()
    names = "id", "x:id", "{urn:x}id", "{}id", "xml:lang", "lang"
    assert [item.get(name) for name in names] == ["a", "b", "b", "a", "en", None]
    assert (item.get("none", 7), item.first_child.get("id")) == (7, None)


def test_sets_tuples_and_views_are_sequences(shop):
    nodes = set(shop.query("//item", doc="shop"))
    for value, expected in [
        ({3, 1, 2}, [1, 2, 3]),
        (frozenset(), []),
        ((1, {2}), [1, [2]]),
        ({"b": 1, "a": 2}.keys(), ["b", "a"]),
        ({"b": {5}}, [{"b": [5]}]),
    ]:
        assert shop.query("$v", variables={"v": value}) == expected
    assert sorted(shop.query("$v ! string(@id)", variables={"v": nodes})) == ["a", "c"]


@pytest.mark.outside
def test_numpy_and_pandas_values_are_taken(shop):
    pandas, numpy = pytest.importorskip("pandas"), pytest.importorskip("numpy")
    moment = datetime(2030, 1, 31, 12)
    frame = pandas.DataFrame(
        {"n": [1, 2], "x": numpy.float32([0.1, "nan"]), "s": ["a", None], 7: [moment, None]}
    )
    for value, expected in [
        (numpy.int64(3), [3]),
        (numpy.uint64(2**63), [2**63]),
        (numpy.bool_(True), [True]),
        (numpy.float32(0.1), [0.1]),
        (numpy.array(["a", "b"]), ["a", "b"]),
        (numpy.array(5), [5]),
        (numpy.arange(4).reshape(2, 2), [[0, 1], [2, 3]]),
        (numpy.ma.array([1, 2], mask=[True, False]), [2]),
        (numpy.array([moment, "NaT"], "datetime64[ns]"), [moment]),
        (numpy.datetime64("2030-01-31"), [date(2030, 1, 31)]),
        (numpy.timedelta64(5_000_000_000, "ns"), [timedelta(seconds=5)]),
        (
            [pandas.NA, pandas.NaT, pandas.Timestamp(moment), pandas.Timedelta("1h")],
            [moment, timedelta(hours=1)],
        ),
        (pandas.Series([1, None], dtype="Int64"), [1]),
        (pandas.Series([1.5, None], dtype="Float64"), [1.5]),
        (pandas.Series(["a", None, "a"], dtype="category").unique(), ["a"]),
        (pandas.Index(["a"]), ["a"]),
        ({numpy.int8(1): numpy.str_("a")}, [{1: "a"}]),
        (frame, [{"n": 1, "x": 0.1, "s": "a", 7: moment}, {"n": 2, "x": None, "s": None, 7: None}]),
    ]:
        assert repr(list(shop.query("$v", variables={"v": value}))) == repr(expected)
    for value in numpy.complex64(1), numpy.timedelta64(1, "M"), frame[["n", "n"]]:
        with pytest.raises(snaxdb.UsageError, match=r"variable \$v"):
            shop.query("$v", variables={"v": value})


@pytest.mark.outside
def test_nodes_may_be_in_any_collection(shop):
    pandas = pytest.importorskip("pandas")
    nodes = dict(enumerate(shop.query("//item", doc="shop")))
    column = pandas.Series(nodes)
    for text, value in [
        ("$v", nodes.values()),
        ("$v?(0, 1)", MappingProxyType(nodes)),
        ("$v", column),
        ("$v", column.to_numpy()),
        ("$v?node", column.to_frame("node")),
    ]:
        assert shop.query(f"{text} ! string(@id)", variables={"v": value}) == ["a", "c"]


@pytest.mark.outside
def test_commits_counts_and_seconds_may_come_from_numpy(shop):
    pandas, numpy = pytest.importorskip("pandas"), pytest.importorskip("numpy")
    third, fourth = pandas.DataFrame(shop.log())["commit"].to_numpy()[2:4]
    assert shop.changes(fourth) == {MARKUP: shop.diff(MARKUP, third, fourth)} == shop.changes(4)
    assert shop.query("string(//row[1])", doc=MARKUP, at=third, timeout=numpy.float32(60)) == [f"{MARKUP}0"]
    assert (len(shop.log(third)), next(shop.follow(third)).commit) == (3, 4)
    for wrong in numpy.float64(3), numpy.bool_(True), numpy.timedelta64(3, "s"), numpy.array([3]):
        with pytest.raises(snaxdb.UsageError, match="whole number"):
            shop.changes(wrong)


def test_no_other_library_is_imported_for_variables(tmp_path):
    program = (
        f"import sys, snaxdb; db = snaxdb.open({str(tmp_path)!r}); "
        f"db.query('$v', variables={{'v': {{1}}}}).to_python(); "
        "assert not {'numpy', 'pandas', 'fastapi', 'asyncio'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-P", "-c", program]).returncode == 0


def test_reprs_show_the_start_of_what_is_long(shop):
    assert repr(shop.query("//item[2], //item[2]/@id, 1", doc="shop")) == (
        """Result([<Node element '<item id="c"/>'>, <Node attribute 'id="c"'>, 1])"""
    )
    rows, text = shop.query("//row", doc=MARKUP), shop.query("string(/)", doc=MARKUP)
    assert repr(rows).endswith("'<row>text</row>'>, ... 4,990 more])")
    assert max(len(repr(text)), len(repr(shop.query("/", doc=MARKUP).one()))) < 120
    assert repr(shop.log()).count("LogEntry(") == 20 and "12 more" in repr(shop.log())
    assert len(repr(shop.changes(2))) < 400
    assert pickle.loads(pickle.dumps(shop.log())) == list(shop.log())
    assert shop.log()[1:] == list(shop.log())[1:] and "11 more" in repr(shop.log()[1:])
    assert repr(shop.query("count#1")) == "Result([<FunctionItem fn:count#1>])"


def test_the_changes_to_many_documents_are_cut(db):
    with db.transaction() as tx:
        for number in range(25):
            tx.load(f"d{number}", b"<r/>")
    shown = repr(db.changes(1))
    assert shown.startswith("{'d0': [Change(") and shown.count("Change(") == 20 and "5 more" in shown


def test_a_notebook_shows_users_text_as_text_and_cuts_it(shop):
    row = shop.query("/r/row[1]", doc=MARKUP).one()
    assert cells(shop.query("map {$k: $k}", variables={"k": MARKUP})) == [MARKUP, MARKUP, "1 item"]
    assert cells(row) == [row.serialize()]
    assert cells(shop.query("//row", doc=MARKUP))[-1] == "5,000 items, of which 20 are shown"
    assert {MARKUP, f"update {MARKUP}", "32 commits, of which 20 are shown"} <= {*cells(shop.log())}
    assert f"{MARKUP}1" in cells(shop.diff(MARKUP, 3, 4)) and MARKUP in cells(shop.changes(4))
    assert row.serialize() in cells(row.versions())
    assert len(shop.query("/", doc=MARKUP).one()._repr_html_()) < 10_000


def test_looking_at_a_node_is_no_read(location):
    db = snaxdb.open(location, durability="none")
    db.load("d", b"<r><a>1</a><b>1</b></r>")
    with db.transaction(protocol="optix") as tx:
        root = tx.document("d").first_child
        assert (repr(root), cells(root)) == ("<Node element r>", ["<Node element r>"])
        tx.update("insert node <c/> into /r/a", doc="d")
        db.update("replace value of node /r/b with 2", doc="d")
    assert repr(root) == "<Node element '<r><a>1<c/></a><b>1</b></r>'>"
    db.close()
    assert repr(root) == "<Node element r>"


def test_an_empty_result_names_the_namespace_that_the_query_lacks(shop):
    remedy = "Use `namespaces={'': 'urn:atom'}`"
    with shop.transaction(readonly=True) as tx:
        for result in shop.query("//entry", doc="feed"), tx.query("doc('feed')/*/entry"):
            assert repr(result).startswith("Result([])  # Hint: `entry`")
            assert f"urn:atom. {remedy}" in repr(result)
            assert remedy in cells(result)[0]
            with pytest.raises(snaxdb.NotFoundError, match="default namespace urn:atom"):
                result.one()
    roots = shop.query("/*", doc="feed")
    assert remedy in repr(roots.one().query("entry"))
    for value in roots, roots.one():
        assert remedy in repr(shop.query("$feed/entry", variables={"other": "", "feed": value}))
    assert repr(shop.query("//none", doc="feed")) == "Result([])"
    assert repr(shop.query("//entry[2]", doc="feed", namespaces={"": "urn:atom"})) == "Result([])"
