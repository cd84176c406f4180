"""A transaction that keeps losing gets priority, which is bounded and never in a reader's way."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest

import snaxdb
from snaxdb.api import beginning, retry
from snaxdb.txn.timeouts import Timeouts
from support.other_process import OtherProcess
from support.serving import eventually

ADD = "replace value of node /r/c with /r/c + 1"
OTHER = "insert node <x/> into /r/other"
OPEN = "db = snaxdb.open(folder)"
CLAIM = (
    "from snaxdb.api.beginning import begin; from snaxdb.txn.timeouts import Timeouts; "
    "tx = begin(db._handle, Timeouts(None), {})"
)


@pytest.fixture
def folder(db, location):
    db.load("d", b"<r><c>0</c><total/><other/></r>")
    return location


def counter(db):
    return db.query("xs:integer(/r/c)", doc="d").one()


def with_priority(db, seconds=300):
    return beginning.begin(db._handle, Timeouts(None), seconds)


def places(db):
    return [
        place.is_claim for place in sorted(db._handle.engine.backend.queue.places(), key=lambda p: p.rank)
    ]


@contextmanager
def rival(kind, db, folder, stop):
    """Adds to the counter without a pause, in a thread or another process, and is told how often it did."""
    code = f"""
import os
added = 0
while not os.path.exists({str(stop)!r}):
    db.update({ADD!r}, doc='d')
    added += 1
_ = added"""
    names = {"db": db}
    with ExitStack() as stack:
        pool = stack.enter_context(ThreadPoolExecutor(1))
        if kind == "thread":
            done = pool.submit(lambda: exec(code, names) or names["added"])
        else:
            done = pool.submit(stack.enter_context(OtherProcess(folder, OPEN)).run, code)
        try:
            yield done
        finally:
            stop.touch()
            done.result()


@pytest.mark.parametrize("kind", ["thread", "process"])
@pytest.mark.parametrize("protocol", ["snax", "optix"])
def test_a_transaction_that_outlasts_each_rival_commit_gets_through(db, folder, tmp_path, kind, protocol):
    def slow(tx):
        attempts.append(tx.query("xs:integer(/r/c)", doc="d").one())
        eventually(lambda: db.last_commit > tx.eb.horizon or False in places(db))
        target = "c" if protocol == "snax" else "total"
        tx.update(f"replace value of node /r/{target} with /r/c + 100000", doc="d")

    attempts = []
    with rival(kind, db, folder, tmp_path / "stop") as added:
        db.run(slow, protocol=protocol, retries=9)
    assert len(attempts) > retry._PLAIN_ATTEMPTS
    assert counter(db) == added.result() + (100000 if protocol == "snax" else 0)
    assert places(db) == []


def test_readers_and_statements_do_not_wait_for_priority(db, folder):
    with with_priority(db), OtherProcess(folder, OPEN) as other, ThreadPoolExecutor(1) as pool:
        assert other.get("db.export('d')") == pool.submit(db.export, "d").result()
        other.run(f"tx = db.transaction(lock_timeout=0); tx.update({ADD!r}, doc='d'); tx.abort()")
        assert other.get("db.run(lambda tx: tx.documents(), lock_timeout=0, protocol='optix')") == ["d"]


def test_places_are_served_in_order(db, folder):
    def claimant(name):
        with with_priority(db) as tx:
            tx.update(f"insert node <{name}/> into /r/other", doc="d")

    with ThreadPoolExecutor(3) as pool, OtherProcess(folder, OPEN) as other:
        with with_priority(db) as first:
            waiting = [pool.submit(claimant, "b")]
            eventually(lambda: places(db) == [True, True])
            other.start("db.update('insert node <c/> into /r/other', doc='d')")
            eventually(lambda: places(db) == [True, True, False])
            waiting.append(pool.submit(claimant, "d"))
            eventually(lambda: places(db) == [True, True, False, True])
            first.update("insert node <a/> into /r/other", doc="d")
        other.answer()
        [each.result() for each in waiting]
    assert db.query("/r/other/*/name()", doc="d").strings() == list("abcd")


def test_priority_dies_with_its_process(db, folder):
    with OtherProcess(folder, OPEN, CLAIM.format(300)), pytest.raises(snaxdb.LockTimeoutError):
        db.run(lambda tx: tx.update(ADD, doc="d"), lock_timeout=0.01)
    assert db.update(ADD, doc="d", timeout=100) == 2


@pytest.mark.parametrize("kind", ["thread", "process"])
def test_priority_runs_out_and_its_holder_is_then_validated_as_usual(db, folder, kind):
    with ExitStack() as stack:
        if kind == "thread":
            tx = stack.enter_context(with_priority(db, 0.1))
            finish = lambda: (tx.update(ADD, doc="d"), tx.commit())  # noqa: E731
        else:
            other = stack.enter_context(OtherProcess(folder, OPEN, CLAIM.format(0.1)))
            finish = lambda: other.run(f"tx.update({ADD!r}, doc='d'); tx.commit()")  # noqa: E731
        db.update(ADD, doc="d", timeout=100)
        with pytest.raises(snaxdb.ConflictError):
            finish()
    assert counter(db) == 1


def test_a_claim_that_has_run_out_gives_way_to_the_next(db, folder):
    with ThreadPoolExecutor(1) as pool, with_priority(db, 0.01) as late:
        late.update(OTHER, doc="d")
        with with_priority(db) as tx:
            committed = pool.submit(late.commit)
            eventually(lambda: places(db) == [True, False])
            tx.update(ADD, doc="d")
            assert tx.commit() == 2
        assert committed.result() == 3


def test_a_load_gives_way_and_is_then_stored_whole(db, folder):
    with ThreadPoolExecutor(1) as pool:
        with with_priority(db) as tx:
            loaded = pool.submit(db.load, "d", b"<new/>", replace=True)
            eventually(lambda: places(db) == [True, False])
            tx.update(ADD, doc="d")
        assert loaded.result() == 3 and db.export("d") == "<new/>"


def test_a_function_with_priority_may_commit_another_transaction(db, folder, monkeypatch):
    def nesting(tx):
        tx.update(ADD, doc="d")
        has_priority = places(db) == [True]
        db.run(lambda inner: inner.update(OTHER if has_priority else ADD, doc="d"), lock_timeout=0)

    monkeypatch.setattr(retry, "_SHORTEST_CLAIM", 300)
    db.run(nesting)
    assert (counter(db), db.query("count(//x)", doc="d").one()) == (retry._PLAIN_ATTEMPTS + 1, 1)


def test_priority_ends_with_an_error_in_the_function(db, folder):
    def failing(tx):
        if places(db):
            raise KeyError
        tx.update(ADD, doc="d")
        db.update(ADD, doc="d")

    with pytest.raises(KeyError):
        db.run(failing)
    assert places(db) == []


@pytest.mark.folder
def test_a_claim_that_found_the_queue_full_takes_the_next_free_slot(db):
    queue = db._handle.engine.backend.queue
    crowd = [queue.join(claim=False, seconds=60) for _ in range(256)]
    claim = queue.join(claim=True, seconds=60)
    assert claim not in queue.places()
    queue.leave(crowd[0])
    queue.extend(claim, 60)
    assert claim in queue.places()


def test_claims_that_do_not_help_are_not_kept_up():
    def losing(priority):
        asked.append(priority)
        raise snaxdb.ConflictError("lost")

    asked = []
    with pytest.raises(snaxdb.ConflictError):
        retry.retrying(losing, 11, Timeouts(None))
    assert [bool(priority) for priority in asked] == [False] * 3 + [True] * 5 + [False] * 4
    assert [priority / asked[3] for priority in asked[3:8]] == [1, 2, 4, 8, 16]


@pytest.mark.parametrize("content", [b"\xff" * 4096, b"\x01" * 21, bytes(8) + b"\x7f\xe0" + bytes(6)])
@pytest.mark.folder
def test_whatever_is_left_in_the_lock_file_holds_nobody_up(db, folder, content):
    with open(folder / "snaxdb.lock", "r+b") as file:
        file.write(content)
    with with_priority(db) as tx:
        tx.update(ADD, doc="d")
    db.run(lambda tx: tx.update(ADD, doc="d"), lock_timeout=0)
    assert counter(db) == 2


@pytest.mark.parametrize(("processes", "each"), [(3, 20), pytest.param(8, 300, marks=pytest.mark.slow)])
def test_processes_of_two_threads_fight_over_a_counter(db, folder, processes, each):
    code = f"""
from concurrent.futures import ThreadPoolExecutor
with ThreadPoolExecutor(2) as pool:
    list(pool.map(lambda _: db.run(lambda tx: tx.update({ADD!r}, doc='d'), retries=9), range({each})))"""
    with ExitStack() as stack:
        others = [stack.enter_context(OtherProcess(folder, OPEN)) for _ in range(processes)]
        for other in others:
            other.start(code)
        for other in others:
            other.answer()
    assert counter(db) == processes * each


@pytest.mark.slow
def test_a_deadlocks_victim_gets_through_within_ten_attempts(location):
    def add(tx):
        value = tx.query("xs:integer(/c)", doc="d").one()
        time.sleep(0.001)
        tx.update(f"replace value of node /c with {value + 1}", doc="d")

    def client():
        start.wait()
        for _ in range(5):
            db.run(add, retries=9)

    start = threading.Barrier(24)
    with snaxdb.open(location, protocol="lockx", durability="none") as db, ThreadPoolExecutor(24) as pool:
        db.load("d", b"<c>0</c>")
        [each.result() for each in [pool.submit(client) for _ in range(24)]]
        assert db.export("d") == "<c>120</c>"
