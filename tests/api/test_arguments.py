import pickle
from datetime import datetime

import pytest

import snaxdb


@pytest.fixture
def shop(db):
    db.load("shop", b"<shop><item>1</item><item>2</item></shop>")
    return db


def test_a_result_serves_as_a_variable_and_its_nodes_stay_the_stored_ones(shop):
    with shop.transaction() as tx:
        items = tx.query("//item", doc="shop")
        assert tx.query("sum($items), $text", variables={"items": items, "text": "ab"}) == [3, "ab"]
        tx.update("delete nodes $items", variables={"items": items})
    assert shop.export("shop") == "<shop/>"


def test_an_lxml_nsmap_serves_as_namespaces(db):
    db.load("feed", b'<feed xmlns="urn:a" xmlns:b="urn:b"><entry b:id="7"/></feed>')
    nsmap = db.query("/*", doc="feed").one().to_lxml().nsmap
    assert db.query("//entry/@b:id", doc="feed", namespaces=nsmap).strings() == ["7"]


def test_times_at_the_ends_of_the_calendar_are_before_and_after_all_commits(shop):
    counts = [shop.query("count(collection())", at=at).one() for at in (datetime.min, datetime.max)]
    assert counts == [0, 1]


def test_a_document_that_is_missing_in_the_past_is_reported_with_the_commit(shop):
    for read in lambda: shop.export("shop", at=0), lambda: shop.explain("//item", doc="shop", at=0):
        with pytest.raises(snaxdb.NotFoundError, match="'shop' as of commit 0"):
            read()


async def coroutine(tx):
    tx.drop("shop")


def generator(tx):
    yield tx.drop("shop")


async def async_generator(tx):
    yield tx.drop("shop")


@pytest.mark.parametrize("fn", [coroutine, generator, async_generator, None])
def test_run_refuses_what_would_do_no_work_before_the_commit(shop, fn):
    with pytest.raises(snaxdb.UsageError, match="`fn` must"):
        shop.run(fn)


@pytest.mark.parametrize(
    ("mistake", "remedy"),
    [
        (lambda db: db.query(".", doc=db.query("/*", doc="shop").one()), "node.query"),
        (lambda db: db.query("$n", variables={"$n": 1}), "without its"),
        (lambda db: db.load("other", b"<a/>", progress=True), "must be a function"),
        (lambda db: db.restore("shop", None), "whole number"),
        (lambda db: snaxdb.open("http://127.0.0.1:8642"), "snaxdb.connect"),
        (lambda db: pickle.dumps(db.query("1")), "strings"),
        (lambda db: pickle.dumps(db.query("/*", doc="shop").one()), "serialize"),
        (lambda db: db.run(pickle.dumps), "begin one there"),
    ],
)
def test_a_mistake_is_told_its_remedy_and_changes_nothing(shop, mistake, remedy):
    with pytest.raises(snaxdb.UsageError, match=remedy):
        mistake(shop)
    assert shop.last_commit == 1


def test_a_write_through_a_read_only_handle_points_to_how_it_was_opened(shop, location):
    with snaxdb.open(location, readonly=True) as reader:
        for write in lambda: reader.load("other", b"<a/>"), lambda: reader.drop("shop"):
            with pytest.raises(snaxdb.UsageError, match="readonly=True"):
                write()
