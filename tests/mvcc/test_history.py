from datetime import UTC, datetime, timedelta

import pytest

import snaxdb

BOOKS = b'<Bib><book year="1994"><title>A</title></book><book year="1998"><title>B</title><old/></book></Bib>'


def test_the_log_gives_time_message_and_documents(db):
    started = datetime.now(UTC)
    db.load("a", b"<r/>")
    with db.transaction(message="two at once") as tx:
        tx.load("b", b"<r/>")
        tx.update("insert node <e/> into /r", doc="a")
    db.drop("a")
    log = db.log()
    assert [(entry.commit, entry.message, entry.documents) for entry in log] == [
        (1, None, {"a": "load"}),
        (2, "two at once", {"a": "update", "b": "load"}),
        (3, None, {"a": "drop"}),
    ]
    assert started <= log[0].time < log[1].time < log[2].time <= datetime.now(UTC)
    assert db.log(1) == log[2:]


def test_at_takes_a_commit_or_a_time(db):
    db.load("d", b"<r>1</r>")
    db.update("replace value of node /r with 2", doc="d")
    first, second = (entry.time for entry in db.log())
    tick = timedelta(microseconds=1)
    moments = [1, first, second - tick, second, second.astimezone().replace(tzinfo=None), 2]
    assert [db.query("string(/r)", doc="d", at=at).one() for at in moments] == list("111222")
    with pytest.raises(snaxdb.NotFoundError):
        db.export("d", at=first - tick)
    with pytest.raises(snaxdb.UsageError, match="newest is 2"):
        db.export("d", at=3)
    db.vacuum(keep=1)
    with pytest.raises(snaxdb.SnapshotTooOldError):
        db.export("d", at=first)


def test_a_transaction_in_the_past_cannot_write(db):
    db.load("d", b"<r/>")
    with db.transaction(at=1) as tx, pytest.raises(snaxdb.UsageError, match="read-only"):
        tx.drop("d")


@pytest.mark.parametrize("reloaded", [False, True])
def test_diff_gives_each_change_with_its_path_and_values(db, reloaded):
    db.load("d", BOOKS)
    db.update(
        """replace value of node /Bib/book[1]/title with "A2",
           replace value of node /Bib/book[2]/@year with 2000,
           delete node //old, insert node <book><title>C</title></book> into /Bib""",
        doc="d",
    )
    if reloaded:
        db.load("d", db.export("d").encode(), replace=True)
    assert db.diff("d", 1, db.last_commit) == [
        ("update", "/Bib[1]/book[1]/title[1]/text()[1]", "A", "A2"),
        ("update", "/Bib[1]/book[2]/@year", "1998", "2000"),
        ("delete", "/Bib[1]/book[2]/old[1]", "<old/>", None),
        ("insert", "/Bib[1]/book[3]", None, "<book><title>C</title></book>"),
    ]


def test_diff_shows_a_rename_once_and_nothing_for_what_was_undone(db):
    db.load("d", BOOKS)
    db.update("insert node <x/> into /Bib, rename node /Bib/book[2] as 'tome'", doc="d")
    db.update("delete node //x", doc="d")
    assert db.diff("d", 1, 3) == [("rename", "/Bib[1]/tome[1]", "book", "tome")]
    assert db.diff("d", 3, 1) == [("rename", "/Bib[1]/book[2]", "tome", "book")]


def test_diff_across_a_load_or_a_drop(db):
    db.load("d", b"<r/>")
    db.drop("d")
    assert db.diff("d", 0, 1) == [("insert", "/", None, "<r/>")]
    assert db.diff("d", 1, 2) == [("delete", "/", "<r/>", None)]
    with pytest.raises(snaxdb.NotFoundError):
        db.diff("other", 0, 2)


def test_restore_is_a_new_commit_and_brings_back_a_dropped_document(db):
    source = "<!DOCTYPE r>\n<r><![CDATA[<]]><e/></r>"
    db.load("d", source.encode())
    db.update("delete node //e", doc="d")
    assert db.restore("d", 1) == 3
    assert (db.export("d"), db.diff("d", 1, 3)) == (source, [])
    db.drop("d")
    db.restore("d", 2)
    db.update("insert node <f/> into /r", doc="d")
    assert db.query("/r", doc="d").serialize() == "<r>&lt;<f/></r>"


def test_a_backup_opens_with_its_history_and_is_independent(db, tmp_path):
    db.load("d", BOOKS)
    db.update("delete node //book", doc="d")
    with db.transaction() as tx:
        tx.drop("d")
        db.backup(tmp_path / "copy")
    with snaxdb.open(tmp_path / "copy") as copy:
        assert (copy.export("d"), copy.export("d", at=1)) == ("<Bib/>", BOOKS.decode())
        assert copy.update("insert node <e/> into /Bib", doc="d") == 3
        copy.check()
    with pytest.raises(snaxdb.ExistsError):
        db.backup(tmp_path / "copy")
