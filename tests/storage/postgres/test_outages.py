"""Connections that break or hang, at the worst moments."""

import signal
from concurrent.futures import ThreadPoolExecutor
from random import Random

import pytest

import snaxdb
from faults.interrupts import interrupted
from faults.processes import wait_until
from support.other_process import OtherProcess

MARK = b"this-very-commit"


def add(db):
    return db.update("insert node <n/> into /r", doc="d", message=MARK.decode())


def added(db):
    return db.query("count(//n)", doc="d").one()


@pytest.fixture
def db(host, relay):
    db = host(relay)
    db.load("d", b"<r/>")
    return db


def impatient(db):
    db._handle.engine.backend._url.patience = 0.2


def test_a_lost_connection_is_made_again_and_its_transaction_goes_on(db, relay):
    with db.transaction() as tx:
        tx.update("insert node <n/> into /r", doc="d")
        relay.cut()
        assert added(db) == 0
        relay.cut()
    assert added(db) == 1


@pytest.mark.parametrize("fault", ["request lost", "reply lost", "request late"])
def test_a_commit_whose_exchange_broke_is_made_once(db, relay, host, fault):
    relay.strike(MARK, fault)
    assert add(db) == 2
    assert relay.struck.is_set()
    if fault == "request late":
        relay.deliver()
    assert (added(db), added(host()), db.last_commit) == (1, 1, 2)


@pytest.mark.parametrize(("fault", "count"), [("reply lost", 1), ("request lost", 0), ("request late", 0)])
def test_a_commit_that_cannot_be_looked_up_is_in_doubt_until_the_log_answers(db, relay, host, fault, count):
    impatient(db)
    relay.strike(MARK, fault, then=lambda: setattr(relay, "is_open", False))
    with pytest.raises(snaxdb.InDoubtError, match="may or may not be stored"):
        add(db)
    with pytest.raises(snaxdb.StorageError, match="cannot connect"):
        db.log()
    relay.is_open = True
    assert len(db.log()) == 1 + count
    if fault == "request late":  # the log has spoken, so it must not land now
        relay.deliver()
    assert added(host()) == count
    assert add(db) == 2 + count


@pytest.mark.parametrize("fault", ["reply hangs", "request hangs"])
def test_a_host_that_is_cut_off_in_its_commit_holds_up_nobody(db, relay, host, fault):
    other = host()
    db._handle.engine.backend._client.writer.link.silence = 1000
    relay.strike(MARK, fault)
    with ThreadPoolExecutor(1) as pool:
        hanging = pool.submit(add, db)
        relay.struck.wait()
        assert other.update("insert node <other/> into /r", doc="d")
        assert not hanging.done()
        relay.cut()
        assert hanging.result() in (2, 3)
    assert (added(other), other.last_commit) == (1, 3)


def test_silence_counts_as_a_lost_connection(db, relay):
    db._handle.engine.backend._client.writer.link.silence = 0.2
    relay.strike(MARK, "reply hangs")
    assert (add(db), added(db)) == (2, 1)


@pytest.mark.posix
def test_a_frozen_hosts_turn_claim_and_pin_all_expire(host, postgres, schema):
    db = host()
    db.load("d", b"<r><a>old</a></r>")
    lines = [
        "import os, signal; from snaxdb.storage.postgres import client, kv, leases",
        "client.LEASE_SECONDS = leases.LEASE_SECONDS = 1; kv.SHORTEST_TURN = 1000",
        "db = snaxdb.open(folder); tx = db.transaction(); store = db._handle.engine.store",
        "place = store.backend.queue.join(claim=True, seconds=1000)",
        "store.kv._send(store.kv.position, None, 1000); say(1); os.kill(os.getpid(), signal.SIGSTOP)",
    ]
    with OtherProcess(postgres.url(schema), *lines) as other:
        assert postgres.sql(f"SELECT count(turn) FROM {schema}.snaxdb_leases") == [(1,)]
        assert db.load("d", b"<r><a>new</a></r>", replace=True) == 2
        db.vacuum(keep=0)
        assert db.stats()["oldest_commit"] == 2
        other.process.send_signal(signal.SIGCONT)
        other.answer()
        with pytest.raises(snaxdb.SnapshotTooOldError):
            other.run("db.last_commit; tx.query('string(/)', doc='d').one()")
        assert other.get("db.query('string(/)', doc='d').one()") == "new"


def test_a_turn_expires_though_its_host_lives(db, host):
    store = db._handle.engine.store.kv
    assert store._send(store.position, None, 0.2) == "behind"
    assert add(host()) == 2


def test_a_lock_protocol_that_was_cut_off_builds_on_nothing_that_it_missed(host, relay, postgres, schema):
    locking = host(relay, protocol="lockx")
    locking.load("d", b"<r><a>0</a></r>")
    tx = locking.transaction()
    tx.update("replace value of node /r/a with /r/a + 1", doc="d")
    relay.is_open = False
    relay.cut()
    wait_until(lambda: postgres.advisory_locks(schema) == 0)
    other = host()
    other.update("replace value of node /r/a with /r/a + 10", doc="d")
    relay.is_open = True
    with pytest.raises((snaxdb.BusyError, snaxdb.ConflictError)):
        tx.commit()
    with pytest.raises(snaxdb.BusyError, match="only writer"):
        locking.update("replace value of node /r/a with /r/a + 1", doc="d")
    other.close()
    locking.update("replace value of node /r/a with /r/a + 1", doc="d")
    assert locking.query("string(/r/a)", doc="d").one() == "11"


def test_a_commit_that_the_server_refuses_is_not_stored_or_in_doubt(db, postgres, schema):
    postgres.sql(f"ALTER TABLE {schema}.snaxdb_writes ADD CONSTRAINT no_room CHECK (false) NOT VALID")
    with pytest.raises(snaxdb.StorageError, match="no_room") as caught:
        add(db)
    assert not isinstance(caught.value, snaxdb.InDoubtError) and added(db) == 0
    postgres.sql(f"ALTER TABLE {schema}.snaxdb_writes DROP CONSTRAINT no_room")
    assert add(db) == 2


def test_a_host_that_the_journal_has_left_behind_starts_afresh(host, postgres, schema):
    db, idle = host(), host(readonly=True)
    db.load("d", b"<r/>")
    assert added(idle) == 0
    add(db), add(db)
    journal = f"{schema}.snaxdb_writes"
    postgres.sql(f"DELETE FROM {journal} WHERE version < (SELECT max(version) FROM {journal})")
    assert added(idle) == 2


@pytest.mark.parametrize("trials", [25, pytest.param(600, marks=pytest.mark.slow)])
def test_ctrl_c_anywhere_in_a_commit_leaves_all_or_nothing(host, trials):
    db, other, random, committed = host(), host(), Random(trials), []
    other.load("d", b"<r/>")

    def attempt(number, *moments):
        other.update("insert node <other/> into /r", doc="d")
        tx = db.transaction()
        tx.update("insert node <n>{$n}</n> into /r", doc="d", variables={"n": number})
        places = interrupted(tx.commit, *moments)[1]
        tx.abort()
        if tx._txn.state == "committed":
            committed.append(str(number))
        return places

    places = [place for place in attempt(0) if place[0].startswith(("Postgres", "Replica", "Link", "Client"))]
    for number in range(1, trials):
        attempt(number, lambda since, chosen=random.choice(places): since[-1] == chosen)  # noqa: B008
        other.update("delete nodes //other", doc="d")
    assert 1 < len(committed) < trials
    assert other.query("//n", doc="d").strings() == db.query("//n", doc="d").strings() == committed
    db.check()
