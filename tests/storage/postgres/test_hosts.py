"""Hosts that share a schema: conflicts, pins, priority, roles, and what each costs in round trips."""

import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

import snaxdb
from faults import ledger
from faults.processes import wait_until
from snaxdb.mvcc.write_batch import write
from snaxdb.storage.postgres import backend
from support.filler import noise
from support.other_process import OtherProcess

SET = "replace value of node /r/{} with '{}'".format


def frees_all(db):
    db.vacuum(keep=0)
    return db.stats()["oldest_commit"] == db.last_commit


@pytest.mark.parametrize("protocol", ["snax", "optix"])
def test_write_skew_between_hosts_is_allowed_only_by_snax(host, protocol):
    here, there = host(protocol=protocol), host(protocol=protocol)
    here.load("d", b"<r><a>on</a><b>on</b></r>")
    first, second, third = here.transaction(), there.transaction(), there.transaction()
    for tx, mine, other in (first, "a", "b"), (second, "b", "a"), (third, "a", "b"):
        assert tx.query(f"string(/r/{other})", doc="d").one() == "on"
        tx.update(SET(mine, "off"), doc="d")
    assert first.commit() == 2
    with pytest.raises(snaxdb.ConflictError):
        third.commit()
    if protocol == "optix":
        with pytest.raises(snaxdb.ConflictError):
            second.commit()
    else:
        assert second.commit() == 3
    assert here.query("/r/*/string()", doc="d").strings() == ["off", "on" if protocol == "optix" else "off"]


def test_hosts_post_together_through_checkpoints_loads_and_vacuum(host):
    hosts = [host(protocol=protocol) for protocol in ("snax", "snax", "optix")]
    ledger.start(hosts[0])
    with ledger.small_batches(), ThreadPoolExecutor(7) as pool:
        jobs = [pool.submit(ledger.post, hosts[n % 3], f"n{n}", n % 4) for n in range(60)]
        acknowledged = [ledger.publish(hosts[n % 3], n) for n in range(1, 5)] + [job.result() for job in jobs]
    assert len(ledger.audit(hosts[1], acknowledged)) == 60


def test_a_pin_on_another_host_holds_until_its_process_is_killed(host, postgres, schema):
    db = host()
    db.load("d", b"<r><a>old</a></r>")
    with OtherProcess(postgres.url(schema), "tx = snaxdb.open(folder, readonly=True).transaction()") as other:
        db.load("d", b"<r><a>new</a></r>", replace=True)
        assert not frees_all(db)
        assert other.get("tx.query('string(/)', doc='d').one()") == "old"
    wait_until(lambda: frees_all(db))


def test_a_pin_that_has_ended_is_given_up_by_an_idle_host(host):
    db, idle = host(), host()
    with idle.transaction():
        db.load("d", b"<r/>")
        assert not frees_all(db)
    wait_until(lambda: frees_all(db))


def test_a_streamed_load_is_safe_from_another_hosts_vacuum(host):
    db, other = host(), host()
    with ledger.small_batches(), db.transaction() as tx:
        tx.load("book", ledger.book(1).encode())
        other.vacuum(keep=0)
    assert other.query("/*", doc="book").serialize() == ledger.book(1)


def test_a_lock_protocol_is_the_only_writer_on_any_host(host, postgres, schema):
    with host(), pytest.raises(snaxdb.BusyError):
        host(protocol="lockx")
    with OtherProcess(postgres.url(schema), "db = snaxdb.open(folder, protocol='lockx')") as other:
        other.run("db.load('d', b'<r/>')")
        with pytest.raises(snaxdb.BusyError):
            host()
        assert host(readonly=True).documents() == ["d"]
    wait_until(lambda: postgres.advisory_locks(schema) == 1)
    assert host(protocol="lockx").drop("d") == 2


def test_there_is_one_server_and_its_state_outlives_it(host):
    first, second = host(), host()
    state = first._handle.engine.backend.admit_server()
    state.write(0, b"ab", sync=True)
    state.write(4, b"ef")
    with pytest.raises(snaxdb.BusyError, match="has a server already"):
        second._handle.engine.backend.admit_server()
    assert second.load("d", b"<r/>") == 1
    first.close()
    assert second._handle.engine.backend.admit_server().read(0, 9) == b"ab\0\0ef"


@pytest.fixture
def crowded(host):
    """A host, beside another that changes the same node all the time."""
    db, busy, stop = host(), host(), threading.Event()
    db.load("d", b"<r><a>0</a><b>0</b></r>")

    def change():
        while not stop.is_set():
            busy.update("replace value of node /r/a with /r/a + 1", doc="d")

    with ThreadPoolExecutor(1) as pool:
        changing = pool.submit(change)
        next(db.follow())
        yield db
        stop.set()
        changing.result()


def test_a_long_transaction_gets_priority_over_another_host(crowded):
    def slowly(tx):
        tx.update(SET("a", -1_000_000), doc="d")
        time.sleep(0.1)

    crowded.run(slowly, retries=8)
    assert int(crowded.query("string(/r/a)", doc="d").one()) < 0


def test_a_slow_write_gets_a_turn(crowded):
    attempts = []

    def slowly(batch):
        attempts.append(time.sleep(0.1))
        assert len(attempts) < 8
        batch.meta = batch.meta._replace(history=77)

    write(crowded._handle.engine.store, slowly)
    assert crowded.history == 77


def test_a_follower_gets_another_hosts_commits_without_polling(host, relay):
    other, db = host(), host(relay, readonly=True)
    before = relay.requests
    assert list(db.follow(timeout=0.4)) == []
    assert relay.requests - before < 15
    entries = db.follow()
    threading.Timer(0.05, other.load, ("d", b"<r/>")).start()
    assert next(entries).documents == {"d": "load"}


@pytest.mark.posix
@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_a_forked_child_is_a_client_of_its_own(host):
    db = host()
    ledger.start(db)
    with db.transaction(readonly=True) as tx:
        if (child := os.fork()) == 0:
            try:
                ledger.post(db, "child")
                db.close()
            finally:
                os._exit(0)
        ledger.post(db, "parent")
        os.waitpid(child, 0)
        assert not frees_all(host())
        assert tx.query("count(//entry)", doc="debits").one() == 0
    assert sorted(ledger.audit(db, [])) == ["child", "parent"]


def test_round_trips(host, relay, monkeypatch):
    monkeypatch.setattr(backend, "TICK", 1000)  # or a stalled machine would add the keeper's
    items = "".join(f'<item id="i{n}"><text>{noise(600, str(n))}</text></item>' for n in range(4000))
    host().load("d", f"<r>{items}</r>".encode())
    db = host(relay)

    def trips(call, *arguments, **options):
        before = relay.requests
        call(*arguments, **options)
        return relay.requests - before

    assert 2 < trips(db.export, "d") < 12
    read, change = "string(//item[@id = 'i7'])", "insert node <bid/> into //item[@id = 'i7']"
    db.update(change, doc="d")
    assert trips(db.query, read, doc="d") == 1
    assert max(trips(db.update, change, doc="d") for _ in range(40)) <= 3


def test_a_stricter_default_isolation_changes_nothing(postgres, schema):
    urls = [
        postgres.url(f"{schema}%20-cdefault_transaction_isolation%3Dserializable", application_name=n)
        for n in "ab"
    ]
    with snaxdb.open(urls[0]) as first, snaxdb.open(urls[1]) as second, ThreadPoolExecutor(2) as pool:
        ledger.start(first)
        acknowledged = list(
            pool.map(lambda n: ledger.post((first, second)[n % 2], f"n{n}", n % 2), range(20))
        )
        assert len(ledger.audit(first, acknowledged)) == 20
    assert "could not serialize" not in postgres.log()


def test_a_lock_timeout_does_not_fail_a_commit_that_queues(postgres, schema):
    waiting = "SELECT FROM pg_locks WHERE locktype = 'advisory' AND NOT granted"
    with snaxdb.open(postgres.url(f"{schema}%20-clock_timeout%3D1")) as db, ThreadPoolExecutor(1) as pool:
        with psycopg.connect(postgres.url(schema)) as slow_writer:
            slow_writer.execute("SELECT snaxdb_lock()")
            load = pool.submit(db.load, "d", b"<r/>")
            wait_until(lambda: load.done() or postgres.sql(waiting))
            time.sleep(0.05)
        assert load.result() == 1


def test_commits_do_not_scan_a_journal_that_was_analyzed_when_small(postgres, schema):
    journal = f"{schema}.snaxdb_writes"
    counts = f"SELECT n_tup_ins, seq_scan FROM pg_stat_user_tables WHERE relid = '{journal}'::regclass"
    with snaxdb.open(postgres.url(schema)) as db:
        db.load("d", b"<r><a/></r>")
        postgres.sql(f"VACUUM ANALYZE {journal}")
        for number in range(20):
            db.update(SET("a", number), doc="d")
    wait_until(lambda: postgres.sql(counts)[0][0] > 20)  # a session reports as it ends
    assert postgres.sql(counts)[0][1] < 10
