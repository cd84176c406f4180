import gc

import pytest

import snaxdb
from snaxdb.mvcc.snapshot import Snapshot
from snaxdb.mvcc.write import bulk_load
from snaxdb.storage import keys

BIG = b"<r>" + b"".join(b'<i n="%d">some text</i>' % n for n in range(5000)) + b"</r>"


def count_to(db, stop, start=0):
    for n in range(start, stop):
        db.update("replace value of node /r with $n", doc="d", variables={"n": n})


def test_vacuum_keeps_the_asked_number_of_commits(db):
    db.load("d", b"<r/>")
    count_to(db, 10)
    db.vacuum(keep=3)
    assert [db.export("d", at=entry.commit) for entry in db.log()] == ["<r>7</r>", "<r>8</r>", "<r>9</r>"]
    with pytest.raises(snaxdb.SnapshotTooOldError, match="commit 8"):
        db.export("d", at=8)


def test_history_is_stored_and_none_keeps_everything(tmp_path):
    with snaxdb.open(tmp_path, durability="none") as db:
        assert db.history == 10_000
        db.history = None
        db.load("d", b"<r/>")
        count_to(db, 40)
    with snaxdb.open(tmp_path) as db:
        db.vacuum()
        assert (db.history, db.export("d", at=1)) == (None, "<r/>")


@pytest.mark.slow
def test_under_steady_updates_and_reloads_the_file_stops_growing(db):
    db.history = 20
    db.load("d", b"<r/>")
    sizes = []
    for phase in range(4):
        for _ in range(8):
            count_to(db, phase * 100 + 40, phase * 100)
            db.load("big", BIG, replace=True)
        sizes.append(db.stats()["file_bytes"])
    assert sizes[3] <= sizes[1] * 1.1


def test_an_open_transaction_keeps_its_snapshot_and_a_forgotten_one_does_not(db):
    db.history = 1
    db.load("d", b"<r>first</r>")
    tx = db.transaction()
    count_to(db, 60)
    db.drop("d")
    db.vacuum()
    assert tx.query("string(/r)", doc="d").one() == "first"
    del tx
    gc.collect()
    db.vacuum()
    assert db.stats()["oldest_commit"] == db.last_commit


@pytest.mark.parametrize("change", ["delete node /r/i", None])
def test_a_node_whose_history_is_gone_says_so(db, change):
    db.load("d", BIG)
    node = db.query("/r/i[4000]", doc="d").one()
    db.load("other", b"<r/>")  # so that the change does not fill the node's snapshot's cache
    db.update(change, doc="d") if change else db.drop("d")
    db.vacuum(keep=0)
    with pytest.raises(snaxdb.SnapshotTooOldError):
        node.serialize()


@pytest.mark.parametrize("fate", ["dropped", "aborted", "ill-formed"])
def test_vacuum_clears_what_no_document_needs(db, monkeypatch, fate):
    monkeypatch.setattr(bulk_load, "BATCH_BYTES", 20_000)
    empty = db.stats()["used_bytes"]
    tx = db.transaction()
    if fate == "ill-formed":
        with pytest.raises(snaxdb.ParseError):
            tx.load("d", BIG[:-4] + BIG[3:-4] * 20)
    else:
        tx.load("d", BIG)
        db.vacuum(keep=0)  # a load that is alive is no garbage
        assert tx.query("count(//i)", doc="d").one() == 5000
    if fate == "dropped":
        tx.commit()
        db.drop("d")
    tx.abort()
    assert db.stats()["used_bytes"] > empty + 50_000
    db.vacuum(keep=0)
    assert db.stats()["used_bytes"] == empty


def test_a_lone_query_that_vacuum_overtakes_still_answers(db, monkeypatch):
    db.load("d", BIG)
    fetch = Snapshot.fetch

    def overtaken(snapshot, table, probe):
        if table.name == keys.PATHS:
            monkeypatch.undo()
            db.load("d", b"<r><i/></r>", replace=True)
            db.vacuum(keep=0)
        return fetch(snapshot, table, probe)

    monkeypatch.setattr(Snapshot, "fetch", overtaken)
    assert db.query("count(//i)", doc="d").one() == 1
