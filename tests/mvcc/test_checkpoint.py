"""Checkpoints that are made in steps, under snapshots and caches that began before them."""

import gc
from functools import partial
from random import Random

import pytest

import snaxdb
from snaxdb.mvcc import checkpoint, run_cache
from snaxdb.mvcc.log import cache
from snaxdb.mvcc.store import Store
from snaxdb.mvcc.view import View
from snaxdb.mvcc.write_batch import write
from snaxdb.storage import keys, runs
from snaxdb.storage.disk.kv import LmdbStore
from snaxdb.storage.labels import END
from snaxdb.storage.records import pack, seal
from support.sampling import quick
from support.tiny import forget_caches, shrink_runs


def xml(items):
    return "<r>" + "".join(f'<i n="{n}">{value}</i>' for n, value in items.items()) + "</r>"


def change(db, items, random, turn):
    n = random.choice(list(items))
    if (chance := random.random()) < 0.4:
        items[n] = f"v{turn}"
        db.update(f"replace value of node /r/i[@n = '{n}'] with 'v{turn}'", doc="d")
    elif chance < 0.7 and len(items) > 2:
        del items[n]
        db.update(f"delete node /r/i[@n = '{n}']", doc="d")
    else:
        items[f"t{turn}"] = "new"
        db.update(f"insert node <i n='t{turn}'>new</i> as last into /r", doc="d")


@pytest.mark.parametrize("seed", quick(range(99), 0, 3))
def test_every_snapshot_stays_as_it_was(db, monkeypatch, seed):
    shrink_runs(monkeypatch)
    monkeypatch.setattr(checkpoint, "TAIL_BYTES", 1 << 20)
    monkeypatch.setattr(checkpoint, "_MOST_KEYS", 1 + seed % 5)
    monkeypatch.setattr(run_cache, "EDITED_ROWS", 1 + seed % 4)
    monkeypatch.setattr(cache, "KEPT_COMMITS", 3)
    random, store, items = Random(seed), db._handle.engine.store, dict.fromkeys(map(str, range(40)), "old")
    db.load("d", xml(items).encode())
    db.history = seed % 2 * 1000
    readers, other = [], Store(store.backend)  # the caches of a second process
    for turn in range(150):
        change(db, items, random, turn)
        readers.append((db.transaction(readonly=True), dict(items)))
        if random.random() < 0.7:
            write(random.choice([store, other]), partial(checkpoint.step, runs=random.choice([1, 2, 5, 20])))
        if random.random() < 0.3:
            reader = random.choice([other, Store(store.backend)])
            assert View(reader, reader.snapshot(reader.meta()), None).document("d").markup() == xml(items)
        if random.random() < 0.02:
            db.vacuum()
        for tx, seen in random.sample(readers, min(len(readers), 2)):
            n = random.choice(list(seen))
            assert tx.query(f"/r/i[@n = '{n}']/string()", doc="d") == [seen[n]]
        if len(readers) > 6:
            tx, seen = readers.pop(random.randrange(7))
            assert tx.document("d").serialize() == xml(seen)
            assert tx.query("count(/r/i[. = 'new'])", doc="d") == [[*seen.values()].count("new")]
            tx.abort()


def counters(db, count):
    db.load("d", xml(dict.fromkeys(map(str, range(count)), 0)).encode())
    return db._handle.engine.store


def add_one(db, n):
    db.update(f"let $i := /r/i[@n = '{n}'] return replace value of node $i with $i + 1", doc="d")


@pytest.mark.parametrize("is_short_lived", quick([False, True], False))
def test_no_commit_folds_more_than_a_few_runs_and_the_tail_stays_short(db, monkeypatch, is_short_lived):
    shrink_runs(monkeypatch)
    monkeypatch.setattr(checkpoint, "TAIL_BYTES", 10_000)
    store, random, folded, checkpoints = counters(db, 300), Random(1), [], set()
    monkeypatch.setattr(checkpoint, "fit", lambda run: folded.append(store.meta().last) or runs.fit(run))
    for _ in range(250):
        if is_short_lived:
            forget_caches(db)
        add_one(db, random.randrange(300))
        assert store.meta().tail_bytes < 20_000
        checkpoints.add(store.meta().applied)
    assert len(checkpoints) > 2
    assert max(map(folded.count, set(folded))) <= 8 < len(folded) / 20
    forget_caches(db)
    assert db.query("sum(/r/i)", doc="d") == [250]


def test_a_crowd_of_appends_is_folded_and_cached_in_pieces(db, monkeypatch):
    monkeypatch.setattr(checkpoint, "_MOST_KEYS", 10)
    monkeypatch.setattr(run_cache, "EDITED_ROWS", 5)
    store, folded = counters(db, 1), []
    for n in range(50):
        db.update(f"insert node <a>{n}</a> into /r", doc="d")
    assert len(store.cache.runs.with_pending(keys.table(1, keys.NODES), END)[0].keys) <= 12
    monkeypatch.setattr(checkpoint, "fit", lambda run: folded.append(len(run.keys)) or runs.fit(run))
    while store.meta().applied == 1:
        write(store, partial(checkpoint.step, runs=1))
        forget_caches(db)
        assert db.query("/r/a/number()", doc="d") == [*range(50)]
    assert max(folded) < 20


def test_a_checkpoint_leaves_the_commits_after_its_goal_in_the_tail(db):
    store = counters(db, 2)
    add_one(db, 0)
    goal = store.meta()
    write(store, partial(checkpoint.step, runs=1))
    add_one(db, 1)
    later = store.meta().tail_bytes - goal.tail_bytes
    assert store.meta().applied == 1
    db.check()
    write(store, partial(checkpoint.step, runs=9))
    assert (store.meta().applied, store.meta().tail_bytes) == (2, later)
    forget_caches(db)
    assert [db.query("sum(/r/i)", doc="d", at=at) for at in (1, 2, 3)] == [[0], [1], [2]]


def test_a_commit_that_is_larger_than_a_tail_is_folded_at_once(db, monkeypatch):
    monkeypatch.setattr(checkpoint, "TAIL_BYTES", 1000)
    store = counters(db, 1)
    db.update(f"insert node <a>{'x' * 1100}</a> into /r", doc="d")
    assert (store.meta().applied, store.meta().tail_bytes) == (2, 0)


def test_a_step_that_is_undone_is_taken_again(db, monkeypatch):
    def fail(batch):
        checkpoint.step(batch, 99)
        raise snaxdb.StorageError("the disk is full")

    shrink_runs(monkeypatch)
    store = counters(db, 20)
    db.update("for $i in /r/i[@n < 3] return insert node <a>split this run</a> into $i", doc="d")
    expected = db.query("/", doc="d").serialize()
    with pytest.raises(snaxdb.StorageError):
        write(store, fail)
    assert db.query("/", doc="d").serialize() == expected
    write(store, partial(checkpoint.step, runs=99))
    assert forget_caches(db).meta().applied == 2
    assert db.query("/", doc="d").serialize() == expected


def test_another_process_keeps_its_cached_runs_through_a_checkpoint(db, monkeypatch):
    store = counters(db, 3)
    add_one(db, 0)
    assert db.query("sum(/r/i)", doc="d") == [1]
    write(Store(store.backend), partial(checkpoint.step, runs=99))
    add_one(db, 1)
    with monkeypatch.context() as patched:
        patched.delattr(LmdbStore, "seek")
        assert db.query("sum(/r/i)", doc="d") == [2] and store.cache.tail.checkpoint == 2


def test_cached_runs_and_their_pending_writes_do_not_grow_for_ever(db, monkeypatch):
    for module in runs, run_cache:
        monkeypatch.setattr(module, "EDITED_ROWS", 20)
    store, other = counters(db, 1), Store(db._handle.engine.backend)
    assert db.query("count(/r/i)", doc="d") == [1]
    for _ in range(20):
        db.update("insert nodes (1 to 10) ! <i/> into /r", doc="d")
        db.documents()
        write(other, partial(checkpoint.step, runs=99))
    for table in keys.NODES, keys.PATHS:
        for _, entries in filter(None, [store.cache.runs._tables.get(keys.table(1, table))]):
            for run, writes in map(run_cache._as_pending, entries.values()):
                assert len(run.keys) + len(writes) / 4 <= 50


def test_the_collector_does_not_visit_edited_runs(db):
    store = counters(db, 3)
    add_one(db, 0)
    assert db.query("string(/r)", doc="d") == ["100"]
    run = store.cache.runs.find(keys.table(1, keys.NODES), b"\0")
    assert run.stamp == 2 and not any(map(gc.is_tracked, (run.keys, run.tags, run.values, run.valid)))


@pytest.mark.parametrize("fields", [[9, 0, b"", 1], [1, 0, b"", 0], [1, 9, b"", 1], [1, 0, 0, 1], None])
def test_progress_that_makes_no_sense_is_damage(db, fields):
    store = counters(db, 1)
    store.kv.write(lambda kv: kv.put(keys.CHECKPOINT, seal(keys.CHECKPOINT, pack(fields))))
    for call in db.check, db.vacuum:
        with pytest.raises(snaxdb.CorruptionError, match="progress"):
            call()
    store.kv.write(lambda kv: kv.delete(keys.CHECKPOINT))
