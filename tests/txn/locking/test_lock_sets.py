"""LockX with columns and lock sets does just what it would with an entry in the table for each node."""

import threading
from collections import Counter
from functools import partial, reduce
from random import Random

import pytest

import snaxdb
from faults.interrupts import interrupted
from snaxdb.mvcc.read import tree
from snaxdb.txn import engine
from snaxdb.txn.locking import lockx, protocol, read_locks
from snaxdb.txn.locking.manager import LockManager
from support import scans
from support.plain_lockx import PlainLockX
from support.tiny import shrink_runs


class Client:
    """A series of transactions on a thread, which runs only while the test waits for it."""

    def __init__(self, db):
        self.db, self.tx, self.thread, self.outcome = db, db.transaction(), None, None
        self.paused, self.resumed = threading.Semaphore(0), threading.Semaphore(0)

    @property
    def owner(self):
        return self.tx._txn.control._owner

    def start(self, action):
        def run():
            try:
                self.outcome = action(self.tx)
            except Exception as error:
                self.outcome = error if not isinstance(error, snaxdb.Error) else (type(error), str(error))
            self.thread = None
            self.paused.release()

        self.outcome, self.thread = None, threading.Thread(target=run, daemon=True)
        self.thread.client = self
        self.thread.start()
        self.settle()

    def resume(self):
        self.resumed.release()
        self.settle()

    def settle(self):
        assert self.paused.acquire(timeout=60)
        if isinstance(self.outcome, Exception):
            raise self.outcome
        if self.thread is None and self.tx._txn.state != "active":
            self.tx = self.db.transaction()

    def held(self):
        """Its modes on every resource, hidden ones too, even in the middle of a statement."""
        modes = {resource: set(held) for resource, held in self.owner.held.items()}
        for locks, limit in self.owner.sets.items():
            for resource, mode, _ in locks.each():
                assert locks.held(resource) == {mode}
                if limit is None or resource < limit:
                    modes.setdefault(resource, set()).add(mode)
        convert = partial(reduce, lockx.MODES.convert)
        return {
            (label, part): held if part else convert(held, frozenset())
            for (_, label, part), held in modes.items()
        }


@pytest.fixture
def _waits_pause(monkeypatch):
    def ask_and_pause(*arguments):
        if wait := ask(*arguments):
            client = threading.current_thread().client
            client.paused.release()
            client.resumed.acquire()
        return wait

    ask = LockManager._ask
    monkeypatch.setattr(LockManager, "_ask", ask_and_pause)


def some_action(random, by_column):
    query, update, seed = scans.query(random), scans.update(random), random.getrandbits(32)
    actions = {
        lambda tx: tx.query(query, doc="d").serialize(): 3,
        lambda tx: scans.read_many(tx, seed, by_column=by_column): 3,
        lambda tx: tx.update(update, doc="d"): 5,
        lambda tx: tx.commit() and None: 4,
    }
    return random.choices(list(actions), actions.values())[0]


def history(folder, seed, by_column):
    """Run random transactions, and list after each step what each holds, waits for, and was answered."""
    random, states = Random(seed), []
    with snaxdb.open(folder, protocol="lockx", durability="none") as db:
        db.load("d", scans.document(random))
        clients, manager = [Client(db) for _ in range(3)], db._handle.lock_manager()
        for _ in range(30):
            client = random.choice([client for client in clients if client.owner.waiting is None])
            client.resume() if client.thread else client.start(some_action(random, by_column))
            owners = [client.owner for client in clients]
            waits = [
                wait and (wait.resource[1:], wait.new, set(map(owners.index, manager._waits_for(owner))))
                for owner in owners
                for wait in [owner.waiting]
            ]
            shown = None if client.thread else client.tx.locks()
            states.append((client.outcome, waits, shown, [client.held() for client in clients]))
        while busy := [client for client in clients if client.thread or client.owner.held]:
            client = next(client for client in busy if client.owner.waiting is None)
            client.resume() if client.thread else client.start(lambda tx: tx.abort())
        for client in clients:
            client.tx.abort()
        counters = db.stats()["locks"]
        assert counters["held"] == 0
        return states, db.export("d"), counters["waits"], counters["deadlocks"]


@pytest.mark.usefixtures("_waits_pause")
@pytest.mark.parametrize("seeds", [5, pytest.param(60, marks=pytest.mark.slow)])
def test_the_same_locks_waits_and_deadlocks_as_node_by_node(new_location, monkeypatch, seeds):
    seen = Counter()
    for seed in range(seeds):
        with monkeypatch.context() as patch:
            patch.setattr(engine, "lock_protocol", lambda _: PlainLockX)
            patch.setattr(tree, "FEW_NODES", 10**9)
            expected, *ending = history(new_location(), seed, False)
        with monkeypatch.context() as patch:
            patch.setattr(protocol, "_SMALLEST_SET", 10 * (seed % 3 == 2))
            patch.setattr(protocol, "_ENTRIES_PER_LOCK", 10**9)
            patch.setattr(read_locks, "_SEARCHES_PER_NODE", 10**9 if seed % 4 else -(10**9))
            patch.setattr(tree, "FEW_NODES", 0)
            if seed % 2:
                shrink_runs(patch)
            found, *end = history(new_location(), seed, True)
        for step, (state, plain) in enumerate(zip(found, expected, strict=True)):
            assert state == plain, (seed, step)
        assert end == ending
        seen.update(waits=end[1], deadlocks=end[2])
    assert seen["waits"] > 2 * seeds
    assert seen["deadlocks"]


@pytest.mark.parametrize("seeds", [60, pytest.param(1500, marks=pytest.mark.slow)])
def test_the_same_locks_for_any_columns_and_rejections(location, monkeypatch, seeds):
    def held(control, seed):
        monkeypatch.setattr(engine, "lock_protocol", lambda _: control)
        client = Client(db)
        if seed % 2:
            end = "first" if seed % 4 == 1 else "last"
            client.tx.update(f"for $a in //a[b] return insert node <b>1</b> as {end} into $a", doc="d")
        scans.read_many(client.tx, seed, by_column=control is lockx.LockX)
        try:
            return client.held()
        finally:
            client.tx.abort()

    with snaxdb.open(location, protocol="lockx", durability="none") as db:
        for seed in range(seeds):
            if seed % 10 == 0:
                db.load("d", scans.document(Random(seed)), replace=True)
            assert held(lockx.LockX, seed) == held(PlainLockX, seed), seed


@pytest.mark.parametrize("name", ["tadom3+", "oo2pl", "dglock", "sat"])
def test_other_protocols_lock_a_column_as_its_reads(location, name):
    with snaxdb.open(location, protocol=name, durability="none") as db:
        db.load("d", scans.document(Random(1)))
        for seed in range(10):
            with db.transaction() as singly, db.transaction() as by_column:
                scans.read_many(singly, seed, by_column=False)
                scans.read_many(by_column, seed, by_column=True)
                assert by_column.locks() == singly.locks()


@pytest.fixture
def items(location):
    with snaxdb.open(location, protocol="lockx", durability="none") as db:
        db.load("d", b"<r>%b<i n=''>1</i><out/></r>" % (b"<i>1</i>" * 199))
        yield db
        assert db.stats()["locks"]["held"] == 0


def is_locked(db, item):
    with db.transaction(lock_timeout=0) as tx:
        try:
            tx.update(f"replace value of node /r/i[{item}]/text() with 2", doc="d")
        except snaxdb.LockTimeoutError:
            return True
        finally:
            tx.abort()
    return False


def run(text):
    return lambda tx: tx.update(text, doc="d") if " node" in text else tx.query(text, doc="d").one()


@pytest.fixture
def clients(items, _waits_pause):
    made = [Client(items) for _ in range(3)]
    yield made
    for client in made:
        client.tx.abort()


def test_a_scan_does_not_pass_a_waiting_writer(clients):
    reader, writer, late = clients
    reader.start(run("sum(//i)"))
    writer.start(run("delete node /r/i[100]"))
    late.start(run("sum(//i)"))
    assert late.owner.waiting.resource == writer.owner.waiting.resource
    reader.tx.commit()
    writer.resume()
    writer.tx.commit()
    late.resume()
    assert late.outcome == 199


def test_a_scan_that_waited_sees_what_was_committed_beyond_that_place(clients, items):
    reader, scanner, _ = clients
    reader.start(run("string(/r/i[1])"))
    scanner.start(run("replace value of node /r/i[1] with sum(//i)"))
    items.update("replace value of node //i[@n = ''] with 1001", doc="d")
    reader.tx.commit()
    scanner.resume()
    scanner.start(run("string(/r/i[1])"))
    assert scanner.outcome == "1200"


def test_a_writer_that_waited_for_a_scan_sees_what_the_scanner_added(clients):
    scanner, writer, _ = clients
    scanner.start(run("insert node <i>{count(//i)}</i> into /r"))
    writer.start(run("delete node //i"))
    scanner.tx.commit()
    writer.resume()
    writer.start(run("count(//i)"))
    assert writer.outcome == 0


def test_a_scan_of_merged_text_locks_its_pieces(items):
    items.update("insert node <i>1<x/>2</i> as first into /r", doc="d")
    with items.transaction() as tx:
        tx.update("delete node //x", doc="d")
        tx.query("sum(//i)", doc="d")
        assert tx.locks()["/r[1]/i[1]/text()[2]"] == {"S"}


def test_a_scan_makes_no_entry_for_a_node(items):
    with items.transaction() as tx:
        tx.update("replace value of node /r/out with sum(//i)", doc="d")
        assert items._handle.lock_manager().entries < 10
        assert len(tx.locks()) == 2 + 2 * 200
        assert is_locked(items, 123)


def test_a_transaction_has_only_so_many_sets(items, monkeypatch):
    monkeypatch.setattr(protocol, "_MOST_SETS", 2)
    with items.transaction() as tx:
        for query in "count(//i)", "count(/r/i)", "sum(//i)":
            tx.query(query, doc="d")
        assert len(tx._txn.control._owner.sets) == 2
        assert is_locked(items, 123)


@pytest.mark.slow
def test_an_interrupted_scan_loses_no_lock_and_leaves_none(items):
    def scan(tx):
        return tx.query("sum(//i)", doc="d")

    def scan_and_end():
        with items.transaction() as tx:
            scan(tx)

    scan_and_end()
    with items.transaction() as tx:
        places = interrupted(partial(scan, tx), lambda _: False)[1]
    for number in Random(0).sample(range(len(places)), min(30, len(places))):
        tx = items.transaction()
        interrupted(partial(scan, tx), lambda passed, number=number: len(passed) == number)
        if tx._txn.state == "active":
            scan(tx)
            assert len(tx.locks()) == 1 + 2 * 200
            assert is_locked(items, 200)
        tx.abort()
        assert not is_locked(items, 1)
