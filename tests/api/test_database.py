import io
import pickle
from datetime import date
from decimal import Decimal

import pytest
from lxml import etree

import snaxdb


def test_documents_are_loaded_listed_replaced_and_dropped(db, tmp_path):
    (tmp_path / "b.xml").write_text("<b/>")
    db.load("b", str(tmp_path / "b.xml"))
    db.load("é/a", etree.fromstring("<a/>"))
    db.load("c", io.BytesIO(b"<c/>"))
    with pytest.raises(snaxdb.ExistsError, match="replace=True"):
        db.load("c", b"<new/>")
    db.load("c", b"<new/>", replace=True)
    db.drop("b")
    assert db.documents() == ["c", "é/a"]
    assert db.query("collection()/*/name(), doc('c')/*").serialize() == "new a<new/>"
    with pytest.raises(snaxdb.NotFoundError):
        db.drop("b")


def test_a_replacing_load_wins_over_commits_made_while_it_reads(db):
    db.load("d", b"<r/>")
    db.load("d", b"<new/>", replace=True, progress=lambda *_: db.update("insert node <e/> into /r", doc="d"))
    assert db.export("d") == "<new/>"


def test_bad_xml_and_bad_statements_say_where_and_change_nothing(db):
    db.load("d", b"<r/>")
    with pytest.raises(snaxdb.ParseError) as parse:
        db.load("d", b"<r>\n  <a></b></r>", replace=True)
    with pytest.raises(snaxdb.QueryError) as query:
        db.update("insert node <e/> into /r,\n  delete node 1 div 0", doc="d")
    assert (parse.value.line, parse.value.column) == (2, 8)
    assert (query.value.code, query.value.line) == ("FOAR0001", 2)
    assert (db.export("d"), db.last_commit) == ("<r/>", 1)


def test_variables_are_values_and_never_text_of_the_query(db):
    values = ["'] | //* (: <a>&amp;", 7, 1.5, Decimal("2.50"), True, date(2020, 2, 29)]
    result = db.query("$v", variables={"v": values})
    assert [(item, type(item)) for item in result] == [(value, type(value)) for value in values]


def test_update_returns_the_commit_number_or_none(db):
    db.load("d", b"<r/>")
    assert [db.update(text, doc="d") for text in ("insert node 1 into /r", "delete node //nothing")] == [
        2,
        None,
    ]


def test_a_transaction_sees_its_own_loads_and_writes_and_abort_drops_them(db):
    db.load("old", b"<r/>")
    with pytest.raises(RuntimeError), db.transaction() as tx:
        tx.load("new", b"<r/>")
        tx.update("insert node <e/> into doc('new')/r")
        tx.drop("old")
        assert (tx.documents(), tx.query("count(//e)", doc="new").one()) == (["new"], 1)
        raise RuntimeError
    assert db.documents() == ["old"]


def test_a_transaction_goes_on_after_a_query_error(db):
    db.load("d", b"<r/>")
    with db.transaction() as tx:
        tx.update("insert node <kept/> into /r", doc="d")
        with pytest.raises(snaxdb.QueryError):
            tx.update("insert node <lost/> into /r, rename node /r as 'a', rename node /r as 'b'", doc="d")
    assert db.export("d") == "<r><kept/></r>"


def test_run_retries_even_a_conflict_that_the_function_swallowed(db):
    db.load("d", b"<n>0</n>")
    attempts = []

    def add_ten(tx):
        tx.update("replace value of node /n with /n + 10", doc="d")
        attempts.append(len(attempts))
        if len(attempts) < 3:
            db.update("replace value of node /n with /n + 1", doc="d")
        if len(attempts) == 2:
            with pytest.raises(snaxdb.ConflictError):
                tx.validate()
        return "done"

    assert (db.run(add_ten), db.export("d"), attempts) == ("done", "<n>12</n>", [0, 1, 2])
    attempts.clear()
    with pytest.raises(snaxdb.ConflictError):
        db.run(add_ten, retries=0)


def test_handles_on_one_folder_are_independent(db, location):
    with snaxdb.open(location, readonly=True) as reader, snaxdb.open(location) as writer:
        writer.load("d", b"<r/>")
        assert reader.documents() == ["d"]
        with pytest.raises(snaxdb.UsageError, match="read"):
            reader.drop("d")
    with pytest.raises(snaxdb.UsageError, match="closed"):
        writer.documents()
    assert db.export("d") == "<r/>"


def test_export_to_a_path_replaces_it_whole_or_not_at_all(db, tmp_path):
    db.load("d", "<r>é</r>".encode())
    target = tmp_path / "out" / "d.xml"
    target.parent.mkdir()
    target.write_text("before")
    with pytest.raises(snaxdb.NotFoundError):
        db.export("other", target)
    assert target.read_text() == "before"
    db.export("d", target)
    assert target.read_bytes() == "<r>é</r>".encode() and list(target.parent.iterdir()) == [target]


@pytest.mark.posix
def test_export_over_an_open_file_keeps_its_mode_and_spares_its_reader(db, tmp_path):
    db.load("d", "<r>é</r>".encode())
    target = tmp_path / "out" / "d.xml"
    target.parent.mkdir()
    target.write_text("before")
    target.chmod(0o600)
    with target.open() as still_open:
        db.export("d", target)
        assert still_open.read() == "before"
    assert (target.read_bytes(), target.stat().st_mode & 0o777) == ("<r>é</r>".encode(), 0o600)
    assert list(target.parent.iterdir()) == [target]


@pytest.mark.parametrize(
    "misuse",
    [
        lambda db: db.query("delete node /r", doc="d"),
        lambda db: db.update("/r", doc="d"),
        lambda db: db.query(b"1"),
        lambda db: db.query("1", doc=3),
        lambda db: db.query("1", variables=[1]),
        lambda db: db.query("$v", variables={"v": object()}),
        lambda db: db.query("1", namespaces={"p": 1}),
        lambda db: db.query("1", at="yesterday"),
        lambda db: db.query("1", timeout=-1),
        lambda db: db.load("", b"<r/>"),
        lambda db: db.load("\udc80", b"<r/>"),
        lambda db: db.export("d", io.StringIO()),
        lambda db: db.transaction(protocol="2pl"),
        lambda db: db.transaction(protocol="lockx"),
        lambda db: db.transaction(message=1),
        lambda db: db.run(print, retries=-1),
        lambda db: db.vacuum(keep=-1),
        lambda db: pickle.dumps(db),
        lambda db: snaxdb.open(None),
        lambda db: snaxdb.open("unused", durability="some"),
        lambda db: snaxdb.open("unused", lock_depth=2),
    ],
)
def test_a_wrong_argument_is_a_usage_error(db, misuse):
    db.load("d", b"<r/>")
    with pytest.raises(snaxdb.UsageError):
        misuse(db)


def test_errors_survive_pickling(db):
    with pytest.raises(snaxdb.QueryError) as failure:
        db.query("1 +")
    for error in (
        failure.value,
        snaxdb.ParseError("bad", 2, 3),
        snaxdb.DeadlockError("no", path="/r[1]", commit=4),
    ):
        copy = pickle.loads(pickle.dumps(error))
        assert (type(copy), str(copy), vars(copy)) == (type(error), str(error), vars(error))
