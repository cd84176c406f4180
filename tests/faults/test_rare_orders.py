"""Orders of events that chance seldom gives, each forced here: a second Ctrl-C, or a close amid a commit."""

import gc
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from itertools import count
from random import Random
from traceback import walk_stack

import pytest

import snaxdb
from faults import ledger
from faults.interrupts import interrupted
from faults.processes import PATIENCE, Child, isolated, wait_until
from snaxdb.mvcc.run_cache import RunDirectory
from snaxdb.mvcc.write_batch import WriteBatch
from snaxdb.query.nodes.memory import MemoryNode
from snaxdb.storage.disk.filelocks import LOCKS_FILE, PINS, FileLocks
from snaxdb.storage.disk.kv import LmdbStore
from snaxdb.storage.runs import OpenRun
from snaxdb.txn import readset
from snaxdb.txn.commit import pipeline
from snaxdb.txn.commit.group import GroupCommit
from snaxdb.txn.locking import protocol as locking
from snaxdb.txn.transaction import Txn

START = b"<r><a>0</a><b>0</b></r>"

pytestmark = pytest.mark.filterwarnings("ignore:.*is multi-threaded:DeprecationWarning")


def add(name, amount=1):
    return f"replace value of node /r/{name} with /r/{name} + {amount}"


def adding(db, name, amount=1, **options):
    tx = db.transaction(**options)
    tx.update(add(name, amount), doc="d")
    return tx


def values(db):
    return [int(value) for value in db.query("/r/*", doc="d").strings()]


def nth(number):
    return lambda passed: len(passed) == number


def within(function, number):
    """The place with this number among those in one function."""
    places = count(1)
    return lambda passed: passed[-1][0] == function and next(places) == number


@contextmanager
def opened(folder, protocol="snax"):
    with snaxdb.open(folder, protocol=protocol, durability="none") as db:
        db.load("d", START, replace=True)
        yield db


class Stop:
    """The first thread to call a function stops before it, until it is told to go on."""

    def __init__(self, monkeypatch, owner, name):
        self.reached, self.go_on = threading.Event(), threading.Event()
        function = getattr(owner, name)

        def stopping(*arguments, **options):
            monkeypatch.setattr(owner, name, function)
            self.reached.set()
            assert self.go_on.wait(PATIENCE)
            return function(*arguments, **options)

        monkeypatch.setattr(owner, name, stopping)


@contextmanager
def abandoned_to_a_leader(db, monkeypatch, tx):
    """Ctrl-C is pressed until a commit gives up, while another thread is about to write it."""

    def interrupt(_, frame):
        if any(caller.f_code is Txn.commit.__code__ for caller, _ in walk_stack(frame)):
            raise KeyboardInterrupt

    def press():
        wait_until(lambda: len(waiting) == 2)
        before_lock.go_on.set()
        before_rows.reached.wait()
        while not given_up.wait(0.005):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)

    waiting, given_up = db._handle.engine.group._waiting, threading.Event()
    before_lock = Stop(monkeypatch, LmdbStore, "write")
    before_rows = Stop(monkeypatch, GroupCommit, "_fill")
    signal.signal(signal.SIGUSR1, interrupt)
    with ThreadPoolExecutor(2) as pool:
        leader = pool.submit(adding(db, "b").commit)
        before_lock.reached.wait()
        pool.submit(press)
        with pytest.raises(KeyboardInterrupt):
            tx.commit()
        given_up.set()
        try:
            yield
        finally:
            before_rows.go_on.set()
        leader.result()


@pytest.mark.posix
def test_locks_outlast_the_write_however_often_its_owner_is_interrupted(tmp_path, monkeypatch):
    def child():
        with opened(tmp_path, "lockx") as db:
            tx = adding(db, "a")
            with abandoned_to_a_leader(db, monkeypatch, tx), pytest.raises(snaxdb.LockTimeoutError):
                adding(db, "a", 10, lock_timeout=0)
            tx.abort()
            assert (tx.eb.own, adding(db, "a", 10).commit(), values(db)) == (3, 4, [11, 1])

    isolated(child)


@pytest.mark.posix
def test_a_load_is_not_vacuumed_under_the_write_however_often_its_owner_is_interrupted(tmp_path, monkeypatch):
    def child():
        with opened(tmp_path) as db:
            tx = db.transaction()
            tx.load("book", ledger.book(1).encode())
            with abandoned_to_a_leader(db, monkeypatch, tx):
                del tx
                gc.collect()
            db.check()
            assert db.export("book") == ledger.book(1)

    isolated(child)


@pytest.mark.parametrize("trials", [30, pytest.param(500, marks=pytest.mark.slow)])
@pytest.mark.parametrize("protocol", ["snax", "lockx"])
def test_after_two_interrupts_a_transaction_is_whole_or_absent_and_says_which(tmp_path, protocol, trials):
    def work():
        tx.update(f"{add('a')}, {add('b')}", doc="d")
        tx.commit()

    random, commits = Random(trials), 0
    with opened(tmp_path, protocol) as db:
        for _ in range(2):
            tx = db.transaction()
            places = len(interrupted(work)[1])
            commits += 1
        for _ in range(trials):
            tx = db.transaction(lock_timeout=0)
            interrupted(work, nth(random.randrange(places // 2, places)), nth(random.randrange(1, 12)))
            with suppress(snaxdb.UsageError):
                tx.commit() if random.random() < 0.5 else tx.abort()
            tx.abort()
            commits += tx.eb.own is not None
            db.update("replace value of node /r/a with /r/a", doc="d")  # would write one that is left in line
            assert values(db) == [commits, commits]
        db.check()


@pytest.mark.parametrize("step", [53, pytest.param(3, marks=pytest.mark.slow)])
def test_a_transaction_interrupted_while_it_moves_to_the_newest_state_loses_no_update(tmp_path, step):
    with opened(tmp_path, "lockx") as db:
        for number in count(1, step):
            db.load("d", b"<r><a>0</a><b>0</b><list/></r>", replace=True)
            tx = adding(db, "b")
            tx.update("insert node <mine/> into /r/list", doc="d")
            db.update(f"{add('a')}, insert node <theirs/> into /r/list", doc="d")
            _, places = interrupted(tx.documents, nth(number))
            try:
                tx.update(add("a", 10), doc="d")
                tx.commit()
                expected = "<r><a>11</a><b>1</b><list><theirs/><mine/></list></r>"
            except snaxdb.UsageError:
                expected = "<r><a>1</a><b>0</b><list><theirs/></list></r>"
            assert db.export("d") == expected, places[-1]
            if len(places) < number:
                break


@pytest.mark.parametrize("protocol", ["lockx", "doc2pl", "tadom2"])
def test_a_lock_that_an_interrupted_statement_asked_for_is_not_granted_to_the_next(
    tmp_path, monkeypatch, protocol
):
    def is_about_to_wait(passed):
        return passed[-1][::2] == ("LockManager.acquire", "c_return")

    def plan_and_be_overtaken(*arguments):
        monkeypatch.setattr(locking, "make_plan", make_plan)
        plan = make_plan(*arguments)
        holder.commit()
        return plan

    make_plan = locking.make_plan
    with opened(tmp_path, protocol) as db:
        holder, tx = adding(db, "a"), db.transaction()
        assert interrupted(partial(tx.update, add("a", 10), doc="d"), is_about_to_wait)[0]
        monkeypatch.setattr(locking, "make_plan", plan_and_be_overtaken)
        tx.update(add("a", 10), doc="d")
        tx.commit()
        assert values(db) == [11, 0]


@pytest.mark.parametrize("number", range(1, 5))
def test_a_conversion_that_is_interrupted_twice_does_not_cost_the_read_lock(tmp_path, number):
    def is_converting(_):
        return any(modes >= {"SR", "IX"} for modes in tx._txn.control._owner.held.values())

    with opened(tmp_path, "tadom2") as db:
        tx = db.transaction()
        tx.query("/r", doc="d").serialize()
        interrupted(
            partial(tx.update, add("a"), doc="d"),
            is_converting,
            within("LockProtocol._lock_until_stable", number),
        )
        tx.update("delete node /r/a", doc="d")
        with pytest.raises(snaxdb.LockTimeoutError), db.transaction(lock_timeout=0) as other:
            other.update("replace value of node //b with 1", doc="d")


def test_a_read_set_that_is_interrupted_as_it_is_coarsened_forgets_no_read(db, monkeypatch):
    monkeypatch.setattr(readset, "MAX_READS", 12)
    db.load("d", START)
    db.load("list", f"<r><a>0</a>{'<i>0</i>' * 12}</r>".encode())
    for number in count(1):
        tx = adding(db, "b", protocol="optix")
        tx.query("string(/r/a)", doc="list").one()
        read = partial(tx.query, "/r/i/string()", doc="list")
        interrupt, _ = interrupted(read, within("DocumentReads._coarsen", number))
        db.update(add("a"), doc="list")
        with pytest.raises(snaxdb.ConflictError):
            tx.commit()
        if interrupt is None:
            break
    assert number > 10


def test_an_interrupted_drop_does_not_take_only_the_earlier_edits_with_it(db):
    for number in count(1):
        db.load("d", START, replace=True)
        tx = adding(db, "a")
        interrupt, _ = interrupted(lambda: tx.drop("d"), nth(number))  # noqa: B023
        with suppress(snaxdb.UsageError):
            tx.commit()
            assert not db.documents() or values(db) == [1, 0]
        if interrupt is None:
            break


@pytest.mark.posix
def test_a_pin_that_is_collected_while_another_ends_leaves_no_lock(db):
    def nothing_is_locked():
        assert FileLocks(os.path.join(store.backend.location, LOCKS_FILE)).holder(PINS, 100) is None

    def collect(passed):
        if len(passed) == number:
            forgotten.clear()

    store = db._handle.engine.store
    for number in count(1):
        mark, forgotten = store.pins.pin(number), [store.pins.pin(number)]
        interrupted(partial(store.pins.release, mark), collect)
        if forgotten:
            break
    forgotten.clear()
    assert number > 5
    isolated(nothing_is_locked)


@pytest.mark.parametrize(("closed", "later"), [("lockx", "snax"), ("lockx", "lockx"), ("snax", "lockx")])
def test_a_commit_in_line_does_not_outlive_its_handle(tmp_path, monkeypatch, closed, later):
    with opened(tmp_path, closed) as db, snaxdb.open(tmp_path, readonly=True), ThreadPoolExecutor(1) as pool:
        stop = Stop(monkeypatch, GroupCommit, "submit")
        late = pool.submit(adding(db, "a").commit)
        stop.reached.wait()
        db.close()
        with snaxdb.open(tmp_path, protocol=later) as successor:
            tx = adding(successor, "a", 10)
            stop.go_on.set()
            assert isinstance(late.exception(), snaxdb.UsageError)
            assert (tx.commit(), values(successor)) == (2, [10, 0])


@pytest.mark.posix
def test_a_closing_handle_keeps_other_writers_out_until_its_last_write_is_over(tmp_path, monkeypatch):
    def intruder():
        wait_until((tmp_path / "closing").exists)
        with pytest.raises(snaxdb.BusyError):
            snaxdb.open(folder, protocol="lockx")

    folder = tmp_path / "db"
    with Child(intruder) as child, opened(folder) as db, snaxdb.open(folder, readonly=True) as reader:
        writing = Stop(monkeypatch, pipeline, "_append")
        closing = Stop(monkeypatch, LmdbStore, "configure")
        with ThreadPoolExecutor(2) as pool:
            last = pool.submit(adding(db, "a").commit)
            writing.reached.wait()
            pool.submit(db.close)
            closing.reached.wait()
            (tmp_path / "closing").touch()
            status = child.wait()
            closing.go_on.set()
            writing.go_on.set()
        assert (status, last.result(), values(reader)) == (0, 2, [1, 0])


def test_a_commit_is_not_called_absent_when_its_writer_is_interrupted_and_closes_the_store(
    tmp_path, monkeypatch
):
    def interrupt_and_close(*_):
        db.close()
        raise KeyboardInterrupt

    with opened(tmp_path) as db, ThreadPoolExecutor(2) as pool:
        stop, waiting = Stop(monkeypatch, LmdbStore, "write"), db._handle.engine.group._waiting
        monkeypatch.setattr(WriteBatch, "publish", interrupt_and_close)
        pool.submit(adding(db, "a").commit)
        stop.reached.wait()
        follower = pool.submit(adding(db, "b").commit)
        wait_until(lambda: len(waiting) == 2)
        stop.go_on.set()
        with pytest.raises(snaxdb.StorageError, match="may have"):
            follower.result()
    with snaxdb.open(tmp_path) as db:
        assert values(db) == [1, 1]


def test_a_failed_write_wins_no_conflict_even_if_its_thread_is_then_interrupted(tmp_path, monkeypatch):
    def failing(*arguments, **options):
        monkeypatch.setattr(GroupCommit, "_fill", fill)
        fill(*arguments, **options)
        raise snaxdb.StorageError("the disk is full")

    fill = GroupCommit._fill
    with opened(tmp_path) as db, ThreadPoolExecutor(2) as pool:
        monkeypatch.setattr(GroupCommit, "_fill", failing)
        monkeypatch.setattr(GroupCommit, "_fail", lambda *_: signal.default_int_handler(signal.SIGINT, None))
        stop, waiting = Stop(monkeypatch, LmdbStore, "write"), db._handle.engine.group._waiting
        pool.submit(adding(db, "a").commit)
        stop.reached.wait()
        follower = pool.submit(adding(db, "a", 10).commit)
        wait_until(lambda: len(waiting) == 2)
        stop.go_on.set()
        assert (follower.result(), values(db)) == (2, [10, 0])


@pytest.mark.posix
def test_a_forked_child_does_not_wait_for_a_transaction_that_another_thread_was_committing(
    tmp_path, monkeypatch
):
    def child():
        for call in tx.commit, tx.validate, tx.documents:
            with pytest.raises(snaxdb.UsageError, match="forked"):
                call()
        tx.abort()

    with opened(tmp_path) as db, ThreadPoolExecutor(1) as pool:
        tx, stop = adding(db, "a"), Stop(monkeypatch, LmdbStore, "write")
        parents = pool.submit(tx.commit)
        stop.reached.wait()
        try:
            isolated(child, patience=20)
        finally:
            stop.go_on.set()
        assert (parents.result(), values(db)) == (2, [1, 0])


@pytest.mark.parametrize(("owner", "name"), [(RunDirectory, "add"), (MemoryNode, "_open")])
@pytest.mark.posix
def test_a_forked_child_does_not_wait_for_a_thread_that_was_reading(db, monkeypatch, owner, name):
    def read(node):
        assert node.serialize() == "<r><a>1</a><b>0</b></r>"
        assert db.query("count(<x><y/></x>/y/..)").one() == 1

    db.load("d", START)
    db.update(add("a"), doc="d")
    mine, theirs = db.query("/, /", doc="d")
    stop = Stop(monkeypatch, owner, name)
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(read, theirs)
        stop.reached.wait()
        try:
            isolated(read, mine, patience=20)
        finally:
            stop.go_on.set()
        other.result()


@pytest.mark.posix
def test_a_fork_that_is_interrupted_still_waits_for_the_write_in_progress(db, monkeypatch):
    suspended = LmdbStore.suspended

    def interrupt(_):
        monkeypatch.setattr(LmdbStore, "suspended", lambda kv: (stop.go_on.set(), suspended(kv))[1])
        raise KeyboardInterrupt

    db.load("d", START)
    stop = Stop(monkeypatch, GroupCommit, "_fill")
    with ThreadPoolExecutor(1) as pool:
        parents = pool.submit(db.update, add("a"), doc="d")
        stop.reached.wait()
        monkeypatch.setattr(LmdbStore, "suspended", interrupt)
        try:
            isolated(lambda: db.update(add("b"), doc="d"), patience=20)
        finally:
            stop.go_on.set()
        assert (parents.result(), values(db)) == (2, [1, 1])


@pytest.mark.posix
def test_a_forked_child_does_not_wait_for_a_thread_that_was_reading_an_ended_transactions_edits(
    db, monkeypatch
):
    def read():
        assert node.serialize() == "<r><a>1</a><b>0</b></r>"

    db.load("d", START)
    with db.transaction() as tx:
        node = tx.query("/r", doc="d").one()
        tx.update(add("a"), doc="d")
    stop = Stop(monkeypatch, OpenRun, "put")
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(read)
        assert stop.reached.wait(20)
        try:
            isolated(read, patience=20)
        finally:
            stop.go_on.set()
        other.result()
