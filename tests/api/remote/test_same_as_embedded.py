"""One set of tests, run against a `Database` and against a connection."""

import gzip
import io
import math
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone
from decimal import Decimal

import pytest
from lxml import etree

import snaxdb

SHOP = (
    '<!--top--><shop xmlns:x="urn:x">'
    '<item id="a" x:n="1">café<![CDATA[<&>]]>&#13;<?p i?><price>3</price></item>'
    '<item id="b"><!--c--><price>12</price><x:y xmlns="urn:d"><z/></x:y></item></shop>'
).encode()


@pytest.fixture(params=["embedded", "remote"])
def either(request, server):
    handle = server.local if request.param == "embedded" else request.getfixturevalue("remote")
    handle.load("shop", SHOP)
    return handle


def prices(source):
    return source.query("//price", doc="shop").strings()


class Unseekable(io.RawIOBase):
    def __init__(self, data):
        self.read = io.BytesIO(data).read


def test_every_kind_of_source_loads(either, tmp_path):
    xml = "<a>é</a>".encode()
    (tmp_path / "a.xml.gz").write_bytes(gzip.compress(xml))
    sources = [xml, tmp_path / "a.xml.gz", str(tmp_path / "a.xml.gz"), Unseekable(xml), etree.fromstring(xml)]
    for source in sources:
        assert either.load("a", source, replace=True) == either.last_commit
        assert either.export("a") == "<a>é</a>"
    either.load("a", b"<a>\x80</a>", replace=True, encoding="cp1252")
    assert either.export("a") == "<a>€</a>"


@pytest.mark.parametrize(
    "name", ["a/b", "../x", "/", "a b?c#d%2F+&", "é\U0001f600", "shop/locks", "n" * 4096]
)
def test_any_name_serves(either, name):
    either.load(name, b"<a/>")
    assert name in either.documents() and either.export(name) == "<a/>"
    with either.transaction() as tx:
        tx.drop(name)
    assert either.documents() == ["shop"]


def test_a_large_document_goes_in_and_out_whole(either, tmp_path):
    xml = "<a>" + "".join(f"<b>{'é€' * 300}{n}</b>" for n in range(700)) + "</a>"
    either.load("big", xml.encode())
    either.export("big", tmp_path / "out.xml")
    either.export("big", stream := io.BytesIO())
    assert (tmp_path / "out.xml").read_bytes() == stream.getvalue() == xml.encode()


@pytest.mark.parametrize(
    "value",
    [
        *("", "'] | //*[\"\r\n\U0001f600", True, 0, -(2**53), 10**5000, 1.0, 0.1, -0.0, 1e300, math.inf),
        *(Decimal("0.1000000000000000000001"), Decimal(3), date(2030, 1, 31), time(1, 2, 3, 4)),
        datetime(2030, 1, 31, 1, 2, 3, 4),
        datetime(2030, 1, 31, tzinfo=timezone(timedelta(hours=-5, minutes=-30))),
        timedelta(days=-1, microseconds=1),
        {"type": "element", 1: [1, "a", [2.5]], "none": None},
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_value_comes_back_as_it_went(either, value):
    back = either.query("$v", variables={"v": value}).one()
    assert (type(back), back) == (type(value), value)


def test_a_variable_has_its_xquery_type(either):
    kinds = {"integer": 1, "double": 1.0, "decimal": Decimal(1), "string": "1", "base64Binary": b"\0"}
    for kind, value in kinds.items():
        assert either.query(f"$v instance of xs:{kind}", variables={"v": value}).one()
    assert either.query("count($v), count($w)", variables={"v": [1, [2, 3]], "w": None}) == [2, 0]


def described(item):
    if isinstance(item, snaxdb.Node):
        facts = item.kind, item.name, item.namespace, item.text, item.attrib, item.path, item.serialize()
        return facts, [(child.kind, child.name, child.text, child.path) for child in item.children]
    if isinstance(item, list | dict):
        return type(item), [described(part) for part in (item.items() if type(item) is dict else item)]
    return described(list(item)) if type(item) is tuple else (type(item), str(item))


def attempt(work):
    try:
        return work()
    except snaxdb.Error as error:
        return type(error), str(error), getattr(error, "code", None), getattr(error, "column", None)


@pytest.mark.parametrize(
    "text",
    [
        "/, //node(), //@*",
        "//price, 1, 2, <a b='c'>d</a>, 'x<', text {'t'}, document {<a/>, 'b', <c/>}, comment {'c'}",
        "namespace p {'urn:p'}, attribute a {1}, processing-instruction p {'i'}",
        "xs:float(0.1), xs:byte(3), xs:untypedAtomic('u'), xs:anyURI('a b'), xs:token('t'), 0e0 div 0, 1e6",
        "xs:gYear('2030Z'), xs:date('-0001-01-01'), xs:date('2030-01-01Z'), xs:duration('P1Y2DT0.0000001S')",
        "xs:hexBinary('0A'), xs:base64Binary('AA=='), QName('urn:q', 'p:l'), xs:yearMonthDuration('P14M')",
        "[1, (), (2, //price), [3]], map {xs:date('2030-01-01'): //@id, 1.5: map {}}",
        "count#1, function($a, $b) {1}",
        "1 +\n" + " " * 500 + "'a'",
        "//item[",
        "error(QName('urn:e', 'mine'), 'why')",
        "doc('nothing')",
        "delete node //item",
    ],
)
def test_results_and_errors_are_alike_in_every_detail(server, remote, text):
    remote.load("shop", SHOP)

    def details(source):
        result = source.query(text, doc="shop")
        return [described(item) for item in result], attempt(result.strings), attempt(result.serialize)

    assert attempt(lambda: details(remote)) == attempt(lambda: details(server.local))


def test_paths_are_right_among_many_siblings(either):
    either.load("many", b"<a>" + b"<b><c/></b><d/>" * 20 + b"</a>")
    found = either.query("reverse(//c)", doc="many")
    assert [node.path for node in found] == [f"/a[1]/b[{n}]/c[1]" for n in range(20, 0, -1)]


def test_a_node_can_be_walked_queried_and_passed_on(either):
    result = either.query("//item", doc="shop")
    first, second = result
    assert isinstance(result, snaxdb.Result) and result[0] == first != second and len({*result, first}) == 2
    assert first.last_child.parent == first and second.first_child.next_sibling.name == "price"
    assert first.query("price + $n", variables={"n": 1}) == [4.0]
    assert second.to_lxml().find("{urn:x}y/{urn:d}z") is not None
    either.update("insert node $n into /shop", doc="shop", variables={"n": second})
    assert prices(either) == ["3", "12", "12"]


def test_a_node_is_a_target_only_in_the_transaction_that_read_it(either):
    stranger = either.query("//item[1]", doc="shop").one()
    with either.transaction() as tx:
        item = tx.query("//item[@id = 'b']", doc="shop").one()
        tx.update("insert node <item/> as first into /shop", doc="shop")
        tx.update("replace value of node $i/price with $i/price + 3", variables={"i": item})
        assert tx.query("//item[@id = 'b']", doc="shop").one() == item
        with pytest.raises(snaxdb.UsageError, match="transaction"):
            tx.update("delete node ($i/price, //@id)", doc="shop", variables={"i": stranger})
    assert prices(either) == ["3", "15"] and len(either.query("//@id", doc="shop")) == 2


def test_a_transaction_sees_its_own_work_and_others_do_not(either):
    with either.transaction(message="both") as tx:
        tx.load("new", b"<new/>")
        tx.update("delete node //item[1]", doc="shop")
        with pytest.raises(snaxdb.QueryError):
            tx.update("delete node 1")
        assert (tx.documents(), prices(tx), tx.document("new").serialize()) == (
            ["new", "shop"],
            ["12"],
            "<new/>",
        )
        assert (either.documents(), prices(either)) == (["shop"], ["3", "12"])
    assert prices(either) == ["12"]
    with pytest.raises(ZeroDivisionError), either.transaction() as tx:
        tx.drop("new")
        raise ZeroDivisionError
    assert either.documents() == ["new", "shop"]


def test_commit_gives_a_number_once_and_only_if_something_was_written(either):
    assert either.update("delete node //nothing", doc="shop") is None
    tx = either.transaction()
    assert tx.commit() is None
    tx.abort()
    for misuse in tx.commit, tx.validate, tx.documents:
        with pytest.raises(snaxdb.UsageError, match="has committed"):
            misuse()


def test_a_conflict_names_the_node_and_the_winner(either):
    change = "replace value of node (//price)[1] with 5"
    tx = either.transaction()
    tx.update(change, doc="shop")
    tx.validate()
    winner = either.update(change, doc="shop")
    with pytest.raises(snaxdb.ConflictError) as caught:
        tx.validate()
    assert (caught.value.document, caught.value.commit) == ("shop", winner) and "price" in caught.value.path
    with pytest.raises(snaxdb.UsageError, match="after a conflict"):
        tx.commit()


@pytest.mark.parametrize(("protocol", "attempts"), [("snax", 1), ("optix", 2)])
def test_run_retries_a_stale_read_under_optix_only(either, protocol, attempts):
    seen = []

    def work(tx):
        seen.append(tx.query("string((//price)[1])", doc="shop").one())
        if len(seen) == 1:
            either.update("replace value of node (//price)[1] with 4", doc="shop")
        tx.update("replace value of node (//price)[2] with $p", doc="shop", variables={"p": seen[-1]})
        return len(seen)

    assert either.run(work, protocol=protocol) == attempts
    assert prices(either) == ["4", seen[-1]]


def test_returning_a_node_does_not_read_its_siblings(either):
    with either.transaction(protocol="optix") as tx:
        tx.query("//item[@id = 'b']", doc="shop")
        tx.update("insert node <sold/> into //item[@id = 'b']", doc="shop")
        either.update("insert node <item/> as first into /shop", doc="shop")
    assert either.query("count(//sold)", doc="shop") == [1]


def test_the_past_is_readable_by_number_and_by_time(either):
    number, moment = either.last_commit, datetime.now(UTC)
    before = either.export("shop")
    either.drop("shop")
    for at in number, moment, moment.astimezone().replace(tzinfo=None):
        assert either.export("shop", at=at) == before
        assert either.query("count(//item)", doc="shop", at=at) == [2]
        with either.transaction(at=at) as tx:
            assert prices(tx) == ["3", "12"]


@pytest.mark.parametrize(
    ("kind", "misuse"),
    [
        (snaxdb.ExistsError, lambda db: db.load("shop", b"<a/>")),
        (snaxdb.ParseError, lambda db: db.load("a", b"<a>\n<b></a>")),
        (snaxdb.ParseError, lambda db: db.load("a", b"")),
        (snaxdb.NotFoundError, lambda db: db.load("a", "no-such-file.xml")),
        (snaxdb.NotFoundError, lambda db: db.export("a")),
        (snaxdb.NotFoundError, lambda db: db.drop("a")),
        (snaxdb.NotFoundError, lambda db: db.query("()").one()),
        (
            snaxdb.LimitError,
            lambda db: db.query(
                "count(for $a in 1 to 9999, $b in 1 to 9999 where $a * $b = 7 return 1)", timeout=0.01
            ),
        ),
        (snaxdb.UsageError, lambda db: db.update("1")),
        (snaxdb.UsageError, lambda db: db.query(1)),
        (snaxdb.UsageError, lambda db: db.query("$v", variables={"v": object()})),
        (snaxdb.UsageError, lambda db: db.query("$v", variables={"v": "\0"})),
        (snaxdb.UsageError, lambda db: db.query("1", at=10**9)),
        (snaxdb.UsageError, lambda db: db.drop("")),
        (snaxdb.UsageError, lambda db: db.transaction(protocol="none-such")),
        (snaxdb.UsageError, lambda db: db.run(lambda tx: tx.drop("shop"), readonly=True)),
    ],
)
def test_misuse_gives_the_same_error_and_message(server, remote, kind, misuse):
    remote.load("shop", SHOP)
    found = attempt(lambda: misuse(remote))
    assert found[0] is kind and found == attempt(lambda: misuse(server.local))


@pytest.mark.parametrize(
    ("option", "body", "text"),
    [
        ("indent 'yes'", "<a>{(//price)[1]}</a>", '<a>\n  <price xmlns:x="urn:x">3</price>\n</a>'),
        ("method 'text'", "//item[1]", "café<&>\r3"),
        ("method 'json'", "map { 'n': count(//item) }", '{"n":2}'),
        ("item-separator ','", "//price/string()", "3,12"),
        ("method 'text'", "()", ""),
    ],
)
def test_output_options_shape_a_results_text(either, option, body, text):
    statement = f"declare option output:{option}; {body}"
    assert either.query(statement, doc="shop").serialize() == text
    with either.transaction(protocol="optix") as tx:
        assert tx.query(statement, doc="shop").serialize() == text
        assert tx.document("shop").query(statement).serialize() == text


def test_items_that_do_not_suit_the_output_options_fail_only_as_text(either):
    result = either.query("declare option output:method 'json'; 1, 2")
    assert result == [1, 2]
    with pytest.raises(snaxdb.QueryError, match="SERE0023"):
        result.serialize()


def test_run_retries_a_conflict_that_the_function_swallowed(either):
    rivals = ["replace value of node (//price)[1] with 10"]

    def raise_price(tx):
        with suppress(snaxdb.ConflictError):
            tx.update("replace value of node (//price)[1] with (//price)[1] + 1", doc="shop")
            if rivals:
                either.update(rivals.pop(), doc="shop")
            tx.validate()

    either.run(raise_price)
    assert prices(either) == ["11", "12"]
