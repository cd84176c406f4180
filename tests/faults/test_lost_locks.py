"""A process reads, copies or removes the lock files of a store that it has open."""

import hashlib
import os
import shutil
import tarfile
from concurrent.futures import ThreadPoolExecutor

import pytest

import snaxdb
from faults import ledger
from faults.processes import Child, die, isolated, wait_until
from snaxdb.storage import system
from support.other_process import OtherProcess
from support.sampling import quick

OPEN = "db = snaxdb.open(folder, durability='none')"
UPDATE = "db.update('insert node <other/> into /credits', doc='credits')"
VACUUM = f"{UPDATE}; db.vacuum(keep=0)"
LOSABLE = "snaxdb.open; snaxdb.storage.system._description_commands = lambda: None"


def copy(folder):
    shutil.copytree(folder, folder.with_name("copy"), copy_function=shutil.copyfile, dirs_exist_ok=True)


def archive(folder):
    with tarfile.open(folder.with_name("copy.tar"), "w") as tar:
        tar.add(folder, "db")


def checksum(folder):
    return [hashlib.sha256(file.read_bytes()) for file in folder.iterdir()]


@pytest.fixture
def losable(monkeypatch):
    """Stands for a system that has only POSIX's locks."""
    monkeypatch.setattr(system, "_description_commands", lambda: None)


@pytest.mark.parametrize("read", [copy, archive, checksum])
def test_reading_the_files_loses_no_pin_or_load(folder, read):
    with snaxdb.open(folder) as db, db.transaction() as tx:
        tx.load("draft", ledger.book(1).encode())
        read(folder)
        with OtherProcess(folder, OPEN, f"db.drop('book'); {VACUUM}"):
            assert tx.document("book").serialize() == ledger.book(0)
            tx.commit()
        assert db.export("draft") == ledger.book(1)
        db.check()


def test_reading_the_files_lets_in_no_second_writer(folder):
    with snaxdb.open(folder, protocol="lockx"):
        copy(folder)
        with pytest.raises(snaxdb.BusyError):
            OtherProcess(folder, OPEN)
    with snaxdb.open(folder):
        copy(folder)
        with pytest.raises(snaxdb.BusyError):
            OtherProcess(folder, "snaxdb.open(folder, protocol='lockx')")


@pytest.mark.parametrize("system_kind", ["usual", pytest.param("losable", marks=pytest.mark.posix)])
def test_a_read_inside_lmdb_keeps_its_pages_after_a_copy(folder, request, system_kind):
    """Another process would strike the reader out of LMDB's table, and then write over its pages."""

    def slow_read(env):
        with env.begin() as txn:
            before = list(txn.cursor())
            copy(folder)
            other.run(f"for _ in range(20): {VACUUM}")
            assert list(txn.cursor()) == before

    prelude = [] if system_kind == "usual" else [request.getfixturevalue("losable") or LOSABLE]
    with OtherProcess(folder, *prelude, OPEN) as other, snaxdb.open(folder) as db:
        db._handle.engine.store.kv._while_frozen(slow_read)
        db.check()


def test_a_write_keeps_lmdbs_write_lock_after_a_copy(folder):
    """The next process to open the store would reset the lock, and commit under the same number."""

    def slow_write(batch):
        copy(folder)
        other.run(OPEN)
        other.start(f"say('begun'); {UPDATE}")
        other.answer()
        batch.put(*db._handle.engine.store.meta()._replace(history=77).item())
        waiting.append(pool.submit(other.answer))
        with pytest.raises(TimeoutError):
            waiting[0].result(timeout=0.3)

    waiting = []
    with ThreadPoolExecutor(1) as pool, OtherProcess(folder) as other, snaxdb.open(folder) as db:
        db._handle.engine.store.kv.write(slow_write)
        waiting[0].result()
        assert db.history == 77 and db.query("count(//other)", doc="credits").one() == 1
        db.check()


@pytest.mark.posix
@pytest.mark.parametrize("cause", ["removed", "losable"])
class TestWhereLocksAreLostAllTheSame:
    @pytest.fixture
    def lose(self, cause, folder, request):
        """Gives the lines that another process needs first, and what loses this one's locks."""
        if cause == "removed":
            return [], (folder / "snaxdb.lock").unlink
        request.getfixturevalue("losable")
        return [LOSABLE], lambda: (folder / "snaxdb.lock").read_bytes()

    def test_a_second_writer_is_still_kept_out(self, folder, lose):
        with snaxdb.open(folder, protocol="lockx"):
            lose[1]()
            with pytest.raises(snaxdb.BusyError):
                OtherProcess(folder, *lose[0], OPEN)

    @pytest.mark.parametrize("moment", quick(["while it is read", "before its commit"], "before its commit"))
    def test_a_load_that_vacuum_has_freed_is_refused(self, folder, lose, moment):
        def strike(read=1, total=1):
            if total / 2 < read and not struck:
                struck.append(lose[1]())
                OtherProcess(folder, *lose[0], OPEN, "db.vacuum()").kill()

        struck, source = [], ledger.book(1, pages=4000).encode()
        with snaxdb.open(folder) as db:
            with pytest.raises(snaxdb.StorageError, match="load it again"), db.transaction() as tx:
                tx.load("draft", source, progress=strike if moment == "while it is read" else None)
                strike()
            assert "draft" not in db.documents()
            db.vacuum()
            db.check()

    def test_a_lost_pin_costs_an_error_and_no_wrong_answer(self, folder, lose):
        with snaxdb.open(folder) as db, db.transaction(readonly=True) as tx:
            lose[1]()
            OtherProcess(folder, *lose[0], OPEN, f"db.drop('book'); {VACUUM}").kill()
            with pytest.raises(snaxdb.SnapshotTooOldError):
                tx.document("book").serialize()

    def test_check_does_not_take_vacuum_for_damage(self, folder, lose, monkeypatch):
        from snaxdb.mvcc import check

        def overtaken(store, floor, last):
            for commit in list(read_commits(store, floor, last)):
                lose[1]()
                OtherProcess(folder, *lose[0], OPEN, VACUUM).kill()
                yield commit

        read_commits = check.read_commits
        with snaxdb.open(folder) as db:
            with monkeypatch.context() as patch, pytest.raises(snaxdb.SnapshotTooOldError):
                patch.setattr(check, "read_commits", overtaken)
                db.check()
            db.check()


@pytest.mark.posix
def test_nobody_opens_a_store_whose_lmdb_lock_file_was_removed_in_use(folder):
    with snaxdb.open(folder) as db:
        (folder / "lock.mdb").unlink()
        with pytest.raises(snaxdb.StorageError, match=r"lock\.mdb.*removed"):
            OtherProcess(folder, "snaxdb.open; snaxdb.storage.disk.kv._OPENINGS = 8", OPEN)
        acknowledged = [ledger.post(db, "alone")]
    ledger.audit_folder(folder, acknowledged)


@pytest.mark.posix
def test_lost_locks_keep_others_out_until_the_next_transaction_takes_them_again(folder, losable):
    impatient = f"{LOSABLE}; snaxdb.storage.disk.kv._OPENINGS = 8"
    with snaxdb.open(folder) as db, db.transaction() as tx, OtherProcess(folder, impatient) as other:
        tx.load("draft", ledger.book(1).encode())
        copy(folder)
        with pytest.raises(snaxdb.StorageError, match="read by that program"):
            other.run(OPEN)
        db.documents()
        other.run(f"{OPEN}; db.drop('book'); {VACUUM}")
        assert tx.document("book").serialize() == ledger.book(0)
        tx.commit()
        db.check()


@pytest.mark.posix
def test_a_forked_child_does_not_keep_its_dead_parents_locks(folder, receipts):
    def parent():
        db = snaxdb.open(folder, protocol="lockx")
        with db.transaction(readonly=True):
            Child(lambda: (receipts.add("forked"), os.read(waiting, 1)))
            wait_until(receipts.read)
            die()

    waiting, end = os.pipe()
    try:
        Child(parent).wait()
        with snaxdb.open(folder, protocol="lockx") as db:
            ledger.post(db, "later")
            db.vacuum(keep=0)
            assert db.stats()["oldest_commit"] == db.last_commit
    finally:
        os.write(end, b"x")
        os.close(end)
        os.close(waiting)


@pytest.mark.posix
def test_a_forked_child_that_closes_the_store_releases_none_of_its_parents_locks(folder):
    with snaxdb.open(folder, protocol="lockx") as db:
        isolated(lambda: (db.documents(), db.close()))
        with pytest.raises(snaxdb.BusyError):
            OtherProcess(folder, OPEN)
