"""A full disk, a failed write and a failed sync, at each write and sync in turn."""

import errno
import os
import shutil
import signal
import sys
from itertools import count
from pathlib import Path

import pytest

import snaxdb
from faults import disk, ledger
from faults.processes import Child, isolated, wait_until
from snaxdb.__main__ import main
from support.serving import Server

pytestmark = pytest.mark.posix

# How many calls fail, how much of each takes effect, and the error.
FAILURES = {
    "a full disk": (disk.FOR_GOOD, disk.REFUSE, errno.ENOSPC),
    "a short write": (1, disk.HALF, errno.ENOSPC),
    "one failure": (1, disk.REFUSE, errno.EIO),
    "data that never leaves the cache": (disk.FOR_GOOD, disk.AFTERWARDS, errno.EIO),
}
JOBS = {
    "commit": lambda db, turn: ledger.post(db, f"struck{turn}"),
    "load": lambda db, turn: ledger.publish(db, turn + 1),
    "vacuum": lambda db, turn: db.vacuum(keep=0) or "book 0",
}


def opens_elsewhere(folder, acknowledged):
    copy = shutil.copytree(folder, f"{folder}.copy")
    ledger.audit_folder(copy, acknowledged)
    shutil.rmtree(copy)


def fail_each_call(folder, jobs):
    disk.watch(folder)
    acknowledged, turns = [], count()
    with ledger.small_batches(), snaxdb.open(folder) as db:
        for job in jobs:
            for failure in FAILURES.values():
                for spared in count():
                    acknowledged.append(ledger.post(db, f"before{next(turns)}"))
                    before = db.last_commit
                    disk.fail(spared, *failure)
                    try:
                        acknowledged.append(JOBS[job](db, next(turns)))
                    except snaxdb.StorageError:
                        assert disk.mend()
                        assert db.last_commit == before
                        opens_elsewhere(folder, acknowledged)
                    else:
                        assert spared and not disk.mend(), "a false success"
                        break
        ledger.audit(db, acknowledged)


@pytest.mark.parametrize("jobs", [["commit"], pytest.param(["load", "vacuum"], marks=pytest.mark.slow)])
def test_a_failed_call_gives_an_error_and_the_store_works_again(preloaded, folder, jobs):
    preloaded(fail_each_call, str(folder), jobs)


def fail_a_group(folder):
    disk.watch(folder)
    with snaxdb.open(folder) as db:
        for spared in count():
            disk.fail(spared, *FAILURES["one failure"])
            futures = ledger.post_together(db, spared)
            if not disk.mend():
                break
            assert all(isinstance(future.exception(), snaxdb.StorageError) for future in futures)
            assert ledger.audit(db, []) == []
        assert spared >= 3  # pages, sync and meta page
        ledger.audit(db, [future.result() for future in futures])


def test_every_thread_of_a_group_commit_hears_of_the_failure(preloaded, folder):
    preloaded(fail_a_group, str(folder))


def fail_creation_and_backup(folder, target):
    disk.watch(target)
    with snaxdb.open(folder) as db:
        for make in lambda: snaxdb.open(target).close(), lambda: db.backup(target):
            for spared in count():
                shutil.rmtree(target, ignore_errors=True)
                disk.fail(spared, *FAILURES["a full disk"])
                try:
                    make()
                except snaxdb.StorageError:
                    assert disk.mend()
                    if not Path(target, "data.mdb").exists():
                        make()
                    with snaxdb.open(target, create=False) as made:
                        made.check()
                else:
                    assert spared and not disk.mend(), "a false success"
                    break


def test_creation_and_backup_fail_cleanly(preloaded, folder, tmp_path):
    preloaded(fail_creation_and_backup, str(folder), str(tmp_path / "new"))


def kill_at_each_call(folder, readonly):
    def post(name, spared=None):
        with snaxdb.open(folder) as db:
            if spared is not None:
                disk.fail(spared, 1, disk.KILL, 0)
            ledger.post(db, name)

    def keep_open():  # or the next process to open the store would reset LMDB's lock table
        with snaxdb.open(folder, readonly=True):
            Path(f"{folder}.open").touch()
            signal.pause()

    disk.watch(folder)
    stored, finished = [], 0
    with Child(keep_open), snaxdb.open(folder, readonly=readonly) as db:
        wait_until(Path(f"{folder}.open").exists)
        for spared in count():
            if (status := Child(post, f"struck{spared}", spared).wait()) != -signal.SIGKILL:
                break
            names = ledger.audit(db, [])
            assert names in (stored, [*stored, f"struck{spared}"])
            finished += names != stored
            isolated(post, f"after{spared}")
            stored = ledger.audit(db, [])
            assert stored == [*names, f"after{spared}"]
        assert status == 0 and spared >= 3 and finished


@pytest.mark.parametrize("readonly", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_killed_writers_commit_shows_at_once_or_never(preloaded, folder, readonly):
    preloaded(kill_at_each_call, str(folder), readonly)


def kill_a_server_at_each_call(folder):
    def serve():
        disk.fail(spared, 1, disk.KILL, 0)
        sys.argv[1:] = "serve", folder, "--port", str(server.port)
        main()

    def post():
        with snaxdb.connect(server.url, retry_for=60) as remote:
            ledger.post(remote, f"struck{spared}")

    disk.watch(folder)
    with Server(folder) as server, snaxdb.open(folder) as db:
        for spared in count():
            server.kill()
            with Child(serve) as victim, Child(post) as client:
                db.documents()  # to open LMDB again after the forks, or the next server would reset its locks
                first = os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOWAIT).si_pid
                if first == victim.pid:
                    assert victim.wait() == -signal.SIGKILL
                    server.start()
                assert client.wait() == 0
            assert ledger.audit(db, []) == [f"struck{n}" for n in range(spared + 1)]
            if first != victim.pid:
                break
        assert spared >= 3


@pytest.mark.slow
def test_a_transaction_is_made_once_wherever_its_commit_kills_the_server(preloaded, folder):
    preloaded(kill_a_server_at_each_call, str(folder))


def stop_at_each_call(folder):
    def post():
        with snaxdb.open(folder) as db:
            disk.fail(spared, 1, disk.STOP, 0)
            ledger.post(db, f"stopped{spared}")

    disk.watch(folder)
    for spared in count():
        with Child(post) as writer:
            state = os.waitid(os.P_PID, writer.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT).si_code
            if state != os.CLD_STOPPED:
                assert writer.wait() == 0 and spared >= 3
                break
            with snaxdb.open(folder) as db:
                assert f"stopped{spared}" not in ledger.audit(db, [])


def test_a_writer_that_is_stopped_within_its_commit_holds_up_no_reader(preloaded, folder):
    preloaded(stop_at_each_call, str(folder))


def test_a_file_that_cannot_grow_gives_an_error_until_it_can(folder):
    import resource

    def child():
        _, ceiling = resource.getrlimit(resource.RLIMIT_FSIZE)
        acknowledged = []
        with snaxdb.open(folder) as db:
            db.history = None
            resource.setrlimit(
                resource.RLIMIT_FSIZE, (os.path.getsize(folder / "data.mdb") + 10_000, ceiling)
            )
            with pytest.raises(snaxdb.StorageError, match="free space"):
                db.load("large", ledger.book(1, pages=500).encode())
            with pytest.raises(snaxdb.StorageError, match="free space"):
                for turn in range(1000):
                    acknowledged.append(ledger.post(db, f"{turn}"))
            assert len(ledger.audit(db, acknowledged)) == len(acknowledged)
            resource.setrlimit(resource.RLIMIT_FSIZE, (ceiling, ceiling))
            ledger.audit(db, [*acknowledged, ledger.publish(db, 2)])

    isolated(child)
    ledger.audit_folder(folder, ["book 2"])
