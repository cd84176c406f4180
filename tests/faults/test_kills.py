"""SIGKILL, at named points and at random moments."""

import os
import signal
import time
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from random import Random

import pytest

import snaxdb
from faults import ledger, shelf
from faults.jobs import arm
from faults.processes import Child, in_new_interpreter, wait_until
from snaxdb.storage import keys
from support.features import FEATURES, OF_A_NEW_STORE, twin_for
from support.release import needs_fixture, unpack_fixture
from support.sampling import more_seeds, quick

pytestmark = pytest.mark.posix

# The child dies before or after the nth call of a function, named as its caller finds it.
POINTS = {
    "commit: before the write lock": ("snaxdb.storage.disk.kv:LmdbStore.write", "before", 2),
    "commit: with the write lock": ("snaxdb.txn.commit.group:GroupCommit._fill", "before", 2),
    "commit: between two deltas": ("snaxdb.storage.disk.lmdb_transaction:LmdbBatch.put", "after", 1),
    "commit: logged, but no meta record": ("snaxdb.txn.commit.pipeline:_append", "after", 2),
    "commit: written, but not synced": ("snaxdb.txn.commit.group:GroupCommit._fill", "after", 2),
    "commit: synced, but not acknowledged": ("snaxdb.storage.disk.kv:LmdbStore.write", "after", 2),
    "commit: in its vacuum step": ("snaxdb.mvcc.vacuum:step", "after", 1),
    "checkpoint: at its start": ("snaxdb.mvcc.checkpoint:step", "before", 1),
    "checkpoint: between two runs": ("snaxdb.storage.disk.lmdb_transaction:LmdbBatch.replace", "after", 2),
    "checkpoint: between two steps": ("snaxdb.mvcc.checkpoint:step", "before", 2),
    "checkpoint: applied, but no meta record": ("snaxdb.mvcc.checkpoint:_finish", "after", 1),
    "load: with an id, but no runs": ("snaxdb.storage.disk.pins:FilePins.mark_load", "after", 1),
    "load: after its first batch": ("snaxdb.mvcc.write.bulk_load:BulkLoad._write_out", "after", 1),
    "load: between later batches": ("snaxdb.mvcc.write.bulk_load:BulkLoad._write_out", "after", 2),
    "load: whole, but unpublished": ("snaxdb.mvcc.write.bulk_load:BulkLoad.fill", "after", 1),
    "load: while it is published": ("snaxdb.mvcc.write.bulk_load:BulkLoad.publish", "after", 1),
    "load: published, but still marked": ("snaxdb.mvcc.write.bulk_load:BulkLoad.release", "before", 2),
    "vacuum: after its checkpoint": ("snaxdb.mvcc.vacuum:checkpoint", "after", 1),
    "vacuum: with a new floor": ("snaxdb.storage.disk.kv:LmdbStore.write", "after", 1),
    "vacuum: amid the deltas": ("snaxdb.storage.disk.lmdb_transaction:LmdbBatch.delete", "after", 4),
    "vacuum: with garbage cleared": ("snaxdb.mvcc.vacuum:_clear_garbage", "after", 2),
}
# These strike the work on the shelves, which begins with the upgrade of a format 1 store.
SHELF_POINTS = {
    "upgrade: written, but not synced": ("snaxdb.mvcc.write_batch:upgrade", "after", 1),
    "upgrade: before its commit": ("snaxdb.txn.commit.group:GroupCommit._fill", "before", 1),
    "backfill: between two steps": ("snaxdb.mvcc.collection_index:backfill", "before", 2),
    "backfill: written, but not synced": ("snaxdb.mvcc.collection_index:_unless_large", "after", 1),
    "postings: amid a checkpoint": ("snaxdb.mvcc.collection_index:apply", "after", 2),
    "postings: amid a vacuum": ("snaxdb.mvcc.collection_index:withdraw", "after", 1),
    "words: switched on, with none indexed": ("snaxdb.mvcc.word_index.upkeep:_start", "after", 1),
    "words: half built": ("snaxdb.mvcc.word_index.upkeep:step", "after", 2),
    "words: with a segment that is not stored": ("snaxdb.storage.word_inversion:build", "after", 9),
    "words: owed by a durable commit": ("snaxdb.mvcc.word_index.upkeep:keep_up", "before", 3),
    "words: switched off, but not acknowledged": ("snaxdb.mvcc.word_index.upkeep:switch_off", "after", 1),
    "renumbering: under the write lock": ("snaxdb.mvcc.write.editor:Editor._move", "after", 2),
    "checkin: announced": ("snaxdb.api.working_copy.records:Records.keep_base", "after", 4),
    "checkin: committed, but not recorded": ("snaxdb.api.working_copy.checkin:record_commit", "before", 1),
    "revert: between two documents": ("snaxdb.mvcc.revert:Reversal.undo_edits", "after", 2),
    "module: written, but not logged": ("snaxdb.mvcc.modules:write", "after", 2),
    "priority: with a claim": ("snaxdb.txn.priority:Turn.claim", "after", 1),
}
CREATION_POINTS = {
    "with a folder": ("snaxdb.storage.disk.folder:make_folder", "after", 2),
    "with the lock": ("snaxdb.storage.disk.folder:create_file", "before", 1),
    "with an empty data file": ("lmdb:open", "after", 1),
    "with an unnamed data file": ("snaxdb.storage.disk.folder:create_file", "after", 1),
    "named, but not synced": ("snaxdb.storage.disk.folder:replace_file", "after", 1),
    "with a table of readers": ("lmdb:open", "after", 2),
}
BACKUP_POINTS = {
    "with an empty copy": ("snaxdb.storage.disk.kv:LmdbStore.copy", "before", 1),
    "while it reads": ("snaxdb.storage.disk.kv:inspect_all", "after", 1),
    "copied, but not synced": ("snaxdb.storage.disk.kv:LmdbStore.copy", "after", 1),
    "synced, but not named": ("snaxdb.storage.system:replace_file", "before", 1),
}


def killed_at(point, work):
    def child():
        arm(*point)
        work()

    assert Child(child).wait() == -signal.SIGKILL, "the point was never reached"


def stored_documents(db):
    kv = db._handle.engine.store.kv
    return {key[: len(keys.table(0))] for key, _ in kv.range(keys.RUNS, keys.after(keys.RUNS), 10**6)}


@pytest.mark.parametrize(
    "point",
    quick(
        POINTS,
        "commit: written, but not synced",
        "commit: in its vacuum step",
        "checkpoint: between two steps",
        "load: while it is published",
        "vacuum: with a new floor",
    ),
)
def test_a_kill_loses_nothing_and_leaves_nothing(folder, receipts, point):
    def work():
        if point.startswith("load"):
            receipts.add(ledger.publish(db, 2))
        elif point.startswith("vacuum"):
            db.vacuum(keep=0)
        else:
            for turn in range(40):
                receipts.add(ledger.post(db, f"child{turn}"))

    with snaxdb.open(folder) as db:
        receipts.add(ledger.publish(db, 1))
        receipts.add(ledger.post(db, "before"))
        db.transaction().abort()
        killed_at(POINTS[point], work)
        receipts.add(ledger.post(db, "after"))
        db.vacuum(keep=0)
        assert len(stored_documents(db)) == 1 + len(db.documents())
    ledger.audit_folder(folder, receipts.read())


@needs_fixture
@pytest.mark.parametrize("point", quick(SHELF_POINTS, "words: half built"))
def test_a_kill_amid_any_feature_leaves_them_all_right(tmp_path, receipts, point):
    def work():
        with shelf.small_limits(0, receipts.add), snaxdb.open(folder) as db:
            ledger.start(db)
            shelf.Librarian(db, tmp_path / "copy").work(0, [], receipts.add, 2 * shelf.ROUND)

    folder = unpack_fixture(tmp_path / "old")
    killed_at(SHELF_POINTS[point], work)
    if point.startswith("upgrade"):
        with shelf.small_limits(0, receipts.add):
            ledger.create(folder)
    shelf.audit_folder(folder, 0, receipts.read(), tmp_path / "copy", shelf.ROUND)


@pytest.mark.parametrize("point", CREATION_POINTS)
def test_a_store_whose_creator_was_killed_is_made_by_the_next(tmp_path, point):
    killed_at(CREATION_POINTS[point], lambda: snaxdb.open(tmp_path / "db"))
    ledger.audit_folder(ledger.create(tmp_path / "db"), [])


@pytest.mark.parametrize("point", BACKUP_POINTS)
def test_a_killed_backup_is_no_store_and_can_be_made_again(folder, tmp_path, point):
    with snaxdb.open(folder) as db:
        receipt = ledger.post(db, "before")
        killed_at(BACKUP_POINTS[point], lambda: db.backup(tmp_path / "copy"))
        with pytest.raises(snaxdb.NotFoundError, match="never finished"):
            snaxdb.open(tmp_path / "copy")
        db.backup(tmp_path / "copy")
    ledger.audit_folder(tmp_path / "copy", [receipt])
    ledger.audit_folder(folder, [receipt])


def kill_at_random(folder, seed, kills, copy=None):
    """Two writers are killed in turn and replaced, while a third lives through it all.

    With a folder for its working `copy`, the second works on the shelves. Returns all acknowledgements.
    """
    random, lives = Random(seed), count(1)
    receipts, steady = (
        ledger.Receipts(folder.with_suffix(".all")),
        ledger.Receipts(folder.with_suffix(".steady")),
    )

    def survivor():
        with snaxdb.open(folder) as db:
            for turn in count():
                steady.add(ledger.post(db, f"steady{turn}"))
                time.sleep(0.02)

    def victim(writer, life, started):
        choices = Random(f"{seed} {life}")
        with snaxdb.open(folder) as db:
            os.write(started, b".")
            if copy and writer == 2:
                shelf.Librarian(db, copy).work(seed, receipts.read(), receipts.add)
            for turn in count():
                chance = choices.random()
                if chance < 0.3 and writer == 1:
                    receipts.add(ledger.publish(db, life * 10**6 + turn))
                elif chance > 0.9:
                    db.vacuum(keep=choices.randrange(4))
                else:
                    receipts.add(ledger.post(db, f"{life}.{turn}", writer))

    with ExitStack() as stack:
        waiting, started = os.pipe()
        stack.callback(os.close, waiting)
        stack.callback(os.close, started)
        living = stack.enter_context(Child(survivor))
        victims = {
            writer: stack.enter_context(Child(victim, writer, next(lives), started)) for writer in (1, 2)
        }
        os.read(waiting, 1)
        for _ in range(kills):
            os.read(waiting, 1)
            time.sleep(random.uniform(0, 0.15 if copy else 0.04))
            writer = random.choice((1, 2))
            assert victims[writer].kill() == -signal.SIGKILL
            victims[writer] = stack.enter_context(Child(victim, writer, next(lives), started))
        so_far = len(steady.read())
        wait_until(lambda: len(steady.read()) > so_far + 1)
        acknowledged = receipts.read() + steady.read()
        with snaxdb.open(folder, readonly=True) as db:
            ledger.audit(db, acknowledged)
        assert [child.kill() for child in (living, *victims.values())] == [-signal.SIGKILL] * 3
    assert receipts.read()
    ledger.audit_folder(folder, acknowledged := receipts.read() + steady.read())
    return acknowledged


def test_writers_carry_on_while_others_are_killed(folder):
    kill_at_random(folder, 0, 8)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 21))
def test_a_thousand_kills(folder, seed):
    kill_at_random(folder, seed, 50)


def kill_amid_every_feature(scratch, seed):
    """Odd seeds begin with a store of format 1."""
    folder, copy = Path(scratch, "db"), Path(scratch, "copy")
    with shelf.small_limits(seed, ledger.Receipts(folder.with_suffix(".all")).add):
        ledger.create(unpack_fixture(folder) if seed % 2 else folder)
        acknowledged = kill_at_random(folder, seed, 25, copy)
    used = shelf.audit_folder(folder, seed, acknowledged, copy, 2 * shelf.ROUND)
    assert used == (FEATURES.keys() if seed % 2 else OF_A_NEW_STORE)


@pytest.mark.slow
@needs_fixture
@pytest.mark.parametrize("seed", more_seeds(3))
def test_every_feature_carries_on_while_writers_are_killed(tmp_path, seed):
    in_new_interpreter(kill_amid_every_feature, str(tmp_path), seed, **twin_for(seed))
