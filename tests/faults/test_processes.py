"""Forks, forgotten transactions, dead readers, tight limits, and races to create or close a store."""

import gc
import os
import shutil
import signal
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from random import Random

import lmdb
import pytest

import snaxdb
from faults import ledger
from faults.processes import SEMAPHORES, Child, die, in_new_interpreter, isolated, wait_until
from support.filler import noise
from support.sampling import quick

INSERT = "insert node <stray/> into /credits"
NOBODY = 65534
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


def is_pinned(db):
    ledger.post(db, f"later{db.last_commit}")
    db.vacuum(keep=0)
    return db.stats()["oldest_commit"] < db.last_commit


@pytest.mark.parametrize("protocol", ["snax", "optix", "lockx"])
def test_a_forgotten_transaction_is_aborted(folder, protocol):
    with snaxdb.open(folder, protocol=protocol) as db:
        tx = db.transaction()
        tx.update(INSERT, doc="credits")
        tx.load("draft", ledger.book(1).encode())
        del tx
        gc.collect()
        assert not is_pinned(db)
        assert "draft" not in db.documents() and not db.query("//stray", doc="credits")
        ledger.audit(db, [])


def exit_with_a_transaction_open(folder):
    sys.kept = tx = snaxdb.open(folder).transaction()
    tx.update(INSERT, doc="credits")


def test_a_process_may_exit_with_a_transaction_open(folder, capfd):
    in_new_interpreter(exit_with_a_transaction_open, str(folder))
    assert capfd.readouterr().err == ""
    with snaxdb.open(folder) as db:
        assert not db.query("//stray", doc="credits") and not is_pinned(db)


@pytest.mark.posix
def test_a_reader_pins_only_while_it_lives(folder, receipts):
    def reader():
        with db.transaction(readonly=True):
            receipts.add("reading")
            signal.pause()

    with snaxdb.open(folder) as db:
        with Child(reader):
            wait_until(receipts.read)
            assert is_pinned(db)
        assert not is_pinned(db)


@pytest.mark.posix
def test_a_reader_killed_inside_lmdb_does_not_make_the_file_grow(folder):
    with snaxdb.open(folder, durability="none") as db:
        kv, changes = db._handle.engine.store.kv, count()

        def size_after_changes():
            for _ in range(150):
                db.update(f"replace value of node /book/page[1] with {next(changes)}", doc="book")
            return db.stats()["file_bytes"]

        size_after_changes()
        child = Child(lambda: (time.sleep(0.05), kv._read(lambda *_: die())))
        db.documents()  # opens LMDB again, so that only vacuum can notice the death
        assert child.wait() == -signal.SIGKILL
        size = size_after_changes()
        assert size_after_changes() < size + 100_000
        db.check()


@pytest.mark.skipif(SEMAPHORES, reason="each process keeps its place")
@pytest.mark.parametrize("unnoticed", [False, True])
@pytest.mark.posix
def test_killed_readers_give_up_their_places(tmp_path, monkeypatch, receipts, unnoticed):
    def reader():
        wait_until(receipts.read)
        with snaxdb.open(few) as db:
            db._handle.engine.store.kv._read(lambda *_: (receipts.add("reading"), signal.pause()))

    few = tmp_path / "few"
    monkeypatch.setattr("snaxdb.storage.disk.kv._READERS", 1)
    with ExitStack() as stack:
        child, db = stack.enter_context(Child(reader)), stack.enter_context(snaxdb.open(few))
        db.load("d", b"<r/>")
        receipts.add("loaded")
        wait_until(lambda: "reading" in receipts.read())
        if not unnoticed:
            with pytest.raises(snaxdb.StorageError, match="too many processes are reading"):
                db.documents()
        child.kill()
        assert db.documents() == ["d"]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("forks", [6, pytest.param(150, marks=pytest.mark.slow)])
@pytest.mark.posix
def test_fork_with_transactions_open_and_threads_busy(folder, receipts, forks):
    done = threading.Event()

    def busy(writer):
        for turn in count():
            receipts.add(
                ledger.publish(db, turn) if writer == 3 else ledger.post(db, f"{writer}.{turn}", writer)
            )
            db.export("credits", at=db.last_commit - 1)
            if done.wait(0.002):
                return

    def child(number):
        with pytest.raises(snaxdb.UsageError, match="forked"):
            tx.commit()
        tx.abort()
        receipts.add(ledger.post(db, f"child{number}"))
        db.vacuum(keep=4)
        if number % 2:
            db.close()

    with snaxdb.open(folder, durability="none") as db, ThreadPoolExecutor(3) as pool, db.transaction() as tx:
        db.history = 200
        tx.load("draft", ledger.book(1).encode())
        threads = [pool.submit(busy, writer) for writer in (1, 3)]
        try:
            for number in range(forks):
                isolated(child, number, patience=30)
        finally:
            done.set()
        for thread in threads:
            thread.result()
        assert tx.document("book").serialize() == ledger.book(0)  # its pin outlived the children
    ledger.audit_folder(folder, receipts.read())
    with snaxdb.open(folder) as db:
        assert db.export("draft") == ledger.book(1)


@pytest.mark.posix
def test_a_forked_child_is_a_second_writer_under_a_lock_protocol(folder):
    def child():
        assert db.query("count(//entry)", doc="credits").one() == 0
        with pytest.raises(snaxdb.BusyError):
            ledger.post(db, "child")

    with snaxdb.open(folder, protocol="lockx") as db:
        isolated(child)
        assert ledger.audit(db, [ledger.post(db, "parent")]) == ["parent"]


def cap_address_space(spare):
    import resource

    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + spare, resource.getrlimit(resource.RLIMIT_AS)[1]))


def fill(db, name, megabytes):
    for number in range(megabytes // 4):
        db.load(f"{name}{number}", f"<a>{noise(4 << 20)}</a>".encode())


@pytest.mark.slow
@linux_only
def test_the_map_grows_under_a_capped_address_space(folder, receipts, tmp_path):
    def capped():
        cap_address_space(600 << 20)
        with snaxdb.open(folder, durability="none") as db, db.transaction(readonly=True) as old:
            receipts.add(ledger.post(db, "open"))
            wait_until(lambda: len(receipts.read()) > 1)
            db.check()
            fill(db, "own", 40)
            assert len(db.documents()) == 23 and len(old.documents()) == 3
            receipts.add(ledger.post(db, "capped"))

    with Child(capped) as child, snaxdb.open(folder, durability="none") as db:
        wait_until(receipts.read)
        fill(db, "other", 40)
        receipts.add(ledger.post(db, "grown"))
        assert child.wait() == 0
    ledger.audit_folder(folder, receipts.read())

    def cramped():
        cap_address_space(40 << 20)
        with pytest.raises(snaxdb.StorageError, match="address space"):
            snaxdb.open(folder)

    isolated(cramped)


@linux_only
@pytest.mark.parametrize("commits", quick([1, 2], 1))
@pytest.mark.parametrize("left", ["reset", "blank"])
def test_opening_behind_a_process_that_failed_to_open_the_store(folder, receipts, tmp_path, commits, left):
    """That one has reset LMDB's lock file. The child stands for another that was waiting for it."""

    def fail_to_open():
        cap_address_space(40 << 20)
        with pytest.raises(lmdb.MemoryError):
            lmdb.open(str(folder), map_size=1 << 40)

    def waited_too():
        import fcntl

        fcntl.lockf(os.open(folder / "lock.mdb", os.O_RDWR), fcntl.LOCK_SH, 1)
        (tmp_path / "holding").touch()
        time.sleep(0.2)

    with snaxdb.open(folder) as db:
        for turn in range(commits):
            receipts.add(ledger.post(db, f"before{turn}"))
    isolated(fail_to_open)
    if left == "blank":
        (folder / "lock.mdb").write_bytes(bytes(8192))
    with Child(waited_too):
        wait_until((tmp_path / "holding").exists)
        with snaxdb.open(folder) as db:
            receipts.add(ledger.post(db, "after"))
    ledger.audit_folder(folder, receipts.read())


@linux_only
def test_a_store_that_outgrows_the_address_space_can_still_be_read(folder):
    def capped():
        record = bytes(8 << 20)
        cap_address_space(100 << 20)
        with snaxdb.open(folder, durability="none") as db:
            with pytest.raises(snaxdb.StorageError, match="address space"):
                for number in range(100):
                    db._handle.engine.store.kv.write(
                        lambda batch, key=b"x%d" % number: batch.put(key, record)
                    )
            assert db.export("book") == ledger.book(0)

    isolated(capped)


@pytest.mark.parametrize("lock_files", [True, False])
@pytest.mark.posix
def test_a_read_only_folder_can_be_read(folder, lock_files):
    def child():
        if not os.getuid():  # who may write anywhere
            os.setuid(NOBODY)
        with snaxdb.open(copy, readonly=True) as db:
            assert ledger.audit(db, []) == ["kept"]
        with pytest.raises(snaxdb.StorageError, match="readonly=True"):
            snaxdb.open(copy)
        with pytest.raises(snaxdb.StorageError, match="Permission denied"):
            snaxdb.open(copy / "inner")

    with snaxdb.open(folder) as db:
        ledger.audit(db, [ledger.post(db, "kept")])  # also imports all that the child needs
    with tempfile.TemporaryDirectory() as name:  # pytest's own folders are closed to other users
        copy = Path(name)
        for file in folder.iterdir() if lock_files else [folder / "data.mdb"]:
            Path(shutil.copy(file, copy)).chmod(0o444)
        copy.chmod(0o555)
        isolated(child)


@pytest.mark.parametrize("rounds", [2, pytest.param(50, marks=pytest.mark.slow)])
@pytest.mark.posix
def test_many_processes_create_one_store_at_once(tmp_path, rounds):
    def creator(folder, number):
        os.read(waiting, 1)
        with snaxdb.open(folder, durability="none") as db:
            db.load(f"{number}", b"<a/>")

    waiting, go = os.pipe()
    with ExitStack() as stack:
        stack.callback(os.close, waiting)
        stack.callback(os.close, go)
        for round_ in range(rounds):
            folder = tmp_path / f"{round_}" / "db"
            children = [stack.enter_context(Child(creator, folder, number)) for number in range(8)]
            os.write(go, bytes(8))
            assert [child.wait() for child in children] == [0] * 8
            with snaxdb.open(folder) as db:
                db.check()
                assert db.documents() == list("01234567")


@pytest.mark.parametrize("rounds", [4, pytest.param(150, marks=pytest.mark.slow)])
@pytest.mark.parametrize("protocol", ["snax", "lockx"])
def test_closing_a_database_that_other_threads_are_using(folder, tmp_path, protocol, rounds):
    random, turns, acknowledged = Random(rounds), count(1), []

    def until_closed(job):
        with pytest.raises(snaxdb.UsageError, match="closed"):
            while True:
                job()

    jobs = [
        lambda: acknowledged.append(ledger.post(db, f"{next(turns)}", 1)),
        lambda: acknowledged.append(ledger.post(db, f"{next(turns)}", 2)),
        lambda: acknowledged.append(ledger.publish(db, next(turns))),
        lambda: (db.export("book"), db.log(), db.stats()),
        lambda: (db.vacuum(), db.check()),
        lambda: (db.backup(tmp_path / "copy"), shutil.rmtree(tmp_path / "copy")),
    ]
    for number in range(rounds):
        with ExitStack() as stack, ThreadPoolExecutor(len(jobs)) as pool:
            if number % 2:
                stack.enter_context(snaxdb.open(folder, readonly=True))
            with snaxdb.open(folder, durability="none", protocol=protocol) as db:
                threads = [pool.submit(until_closed, job) for job in jobs]
                time.sleep(random.uniform(0, 0.05))
            for thread in threads:
                thread.result()
    ledger.audit_folder(folder, acknowledged)
