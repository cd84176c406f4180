"""A store that a second Unix user may read, or may write only in part."""

import os
import stat
import sys
import tempfile
from itertools import count
from pathlib import Path

import pytest

import snaxdb
from faults import ledger
from faults.processes import SEMAPHORES, Child, isolated, wait_until

NOBODY = 65534
# LMDB names a semaphore after an inode, and only its owner can replace one that a killed process has left.
# So a simulation of macOS needs a file system that, like macOS's, uses no inode number twice.
SCRATCH = "/dev/shm" if SEMAPHORES and sys.platform == "linux" else None
pytestmark = [
    pytest.mark.posix,
    pytest.mark.skipif(os.name == "posix" and os.getuid() != 0, reason="only root can be two users"),
]


@pytest.fixture
def folder():
    """A closed store in a place that other users can reach, unlike pytest's own folders."""
    mask = os.umask(0o022)
    with tempfile.TemporaryDirectory(dir=SCRATCH) as name:
        os.chmod(name, 0o777)
        folder = ledger.create(Path(name) / "db")
        with snaxdb.open(folder) as db:  # imports all that a child needs, which may not read the sources
            ledger.audit(db, [ledger.post(db, "first")])
            db.backup(folder.with_name("first"))
            db.log()
        yield folder
    os.umask(mask)


def as_nobody(function):
    def child():
        os.setgroups([])
        os.setgid(NOBODY)
        os.setuid(NOBODY)
        function()

    return child


def access(path):
    status = os.stat(path)
    return status.st_uid, status.st_gid, stat.S_IMODE(status.st_mode)


@pytest.mark.parametrize("protocol", ["snax", "lockx"])
@pytest.mark.parametrize(
    ("withheld", "mode"), [("snaxdb.lock", 0o644), ("snaxdb.lock", 0), ("lock.mdb", 0o644)]
)
def test_a_writer_that_cannot_take_its_locks_is_refused(folder, protocol, withheld, mode):
    @as_nobody
    def child():
        with pytest.raises(snaxdb.StorageError, match=f"may not write .*{withheld}"):
            snaxdb.open(folder, protocol=protocol)
        with snaxdb.open(folder, readonly=True) as db:
            assert ledger.audit(db, []) == ["first"]

    for file in folder.iterdir():
        file.chmod(mode if file.name == withheld else 0o666)
    isolated(child)


def test_side_files_take_the_data_files_owner_and_permissions(folder):
    from snaxdb.storage.disk.backend import ServerFile

    for file in folder.iterdir():
        if file.name != "data.mdb":
            file.unlink()
    os.chown(folder / "data.mdb", NOBODY, NOBODY)
    (folder / "data.mdb").chmod(0o660)
    with snaxdb.open(folder) as db:
        ledger.post(db, "root")
        db._handle.engine.backend.slots.read()
        isolated(ServerFile, folder)
    names = {file.name for file in folder.iterdir()}
    assert names >= {"lock.mdb", "snaxdb.lock", "snaxdb.offers", "snaxdb.server"}
    assert {access(folder / name) for name in names} == {(NOBODY, NOBODY, 0o660)}
    isolated(as_nobody(lambda: ledger.audit_folder(folder, ["post root"])))


def test_a_reader_leaves_no_lock_file_that_would_keep_the_owner_out(folder):
    copy = folder.with_name("first")
    copy.chmod(0o777)
    isolated(as_nobody(lambda: snaxdb.open(copy, readonly=True).check()))
    assert os.listdir(copy) == ["data.mdb"]


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_backup_takes_the_stores_owner_and_permissions(folder, mode):
    for path, bits in (folder, 0o750), (folder / "data.mdb", mode):
        os.chown(path, NOBODY, NOBODY)
        path.chmod(bits)
    with snaxdb.open(folder) as db:
        db.backup(copy := folder.with_name("copy"))
    assert (access(copy), access(copy / "data.mdb")) == ((NOBODY, NOBODY, 0o750), (NOBODY, NOBODY, mode))


def test_a_backup_gives_another_group_no_more_than_everybody_had(folder):
    (folder / "data.mdb").chmod(0o664)
    copy = folder.with_name("copy")
    isolated(as_nobody(lambda: snaxdb.open(folder, readonly=True).backup(copy)))
    assert access(copy / "data.mdb") == (NOBODY, NOBODY, 0o644)
    assert ledger.audit_folder(copy, []) == ["first"]


def test_a_reader_that_may_only_read_the_lock_file_still_pins(folder, receipts):
    @as_nobody
    def reader():
        with snaxdb.open(folder, readonly=True) as db, db.transaction(readonly=True) as tx:
            os.write(end, b"x")
            wait_until(lambda: "book" not in db.documents() and db.last_commit > tx.eb.horizon + 1)
            assert tx.document("book").serialize() == ledger.book(0)

    waiting, end = os.pipe()
    with Child(reader) as child, snaxdb.open(folder) as db:
        os.close(end)
        os.read(waiting, 1)
        os.close(waiting)
        db.drop("book")
        db.vacuum(keep=0)
        ledger.post(db, "vacuumed")
        assert child.wait() == 0


@pytest.mark.parametrize("rounds", [4, pytest.param(400, marks=pytest.mark.slow)])
@pytest.mark.parametrize("may_pin", [True, False])
def test_a_reader_that_cannot_lock_gets_right_answers_beside_a_writer(folder, may_pin, rounds):
    def writer():
        with snaxdb.open(folder, durability="none") as db:
            for turn in count(1):
                ledger.post(db, f"{turn}")
                if turn % 8 == 0:
                    ledger.publish(db, turn)
                if turn % 200 == 0:  # or a slow reader would have ever more to read
                    ledger.clear(db)

    def read(db):
        with db.transaction(readonly=True) as tx:
            debits = tx.query("/debits/entry/@name", doc="debits").strings()
            assert debits == tx.query("/credits/entry/text()", doc="credits").strings()
            text = tx.document("book").serialize()
            assert text == ledger.book(int(text.split('"')[1]))

    def back_up(db):
        db.backup(copy := Path(tempfile.mkdtemp(dir=folder.parent)))
        ledger.audit_folder(copy, [])

    @as_nobody
    def reader():
        answered = 0
        while answered < rounds:
            with snaxdb.open(folder, readonly=True) as db:
                for work in back_up, snaxdb.Database.check, read:
                    try:
                        work(db)
                        answered += work is read
                    except snaxdb.SnapshotTooOldError:
                        assert not may_pin
                    except snaxdb.BusyError as error:
                        assert work is not read and "lock.mdb" in str(error)

    (folder / "snaxdb.lock").chmod(0o644 if may_pin else 0o600)
    with Child(writer, patience=1200):
        isolated(reader, patience=1200)
