"""Limits so small that a few nodes reach them."""

from contextlib import contextmanager
from unittest.mock import patch

from snaxdb.mvcc import checkpoint, collection_index, vacuum
from snaxdb.mvcc.word_index import backlog, upkeep
from snaxdb.mvcc.write import buffer, editor, renumbering
from snaxdb.storage import buffer_tree, runs, word_inversion


def shrink_runs(monkeypatch):
    """Runs hold a few rows each, so nearly every commit splits or merges some."""
    monkeypatch.setattr(runs, "RUN_BYTES", 64)
    monkeypatch.setattr(checkpoint, "_SMALL_ROWS", 3)
    monkeypatch.setattr(checkpoint, "TAIL_BYTES", 1500)
    monkeypatch.setattr(checkpoint, "_LEAST_RUNS", 3)
    monkeypatch.setattr(checkpoint, "_MOST_KEYS", 6)
    monkeypatch.setattr(buffer, "_SPLIT_ROWS", 4)


def hurry_vacuum(monkeypatch, db):
    """Every commit frees all that no pin holds."""
    monkeypatch.setattr(vacuum, "EVERY", 1)
    db.history = 1


def forget_caches(db):
    """Gives the database a new store, as a process has that has just opened it."""
    engine = db._handle.engine
    engine._start()
    return engine.store


@contextmanager
def small_indexes():
    """Makes deep trees, many segments and merges, and backfills and builds of many steps."""
    with (
        patch.object(buffer_tree, "NODE_BYTES", 400),
        patch.multiple(collection_index, FIRST_INDEXED=1, BACKFILL_POSTINGS=1),
        patch.multiple(upkeep, SEGMENT_WEIGHT=12_000, BACKLOG_COMMITS=3, _SHARE=300),
        patch.object(backlog, "_MOST_ARRIVED", 400),
        patch.object(word_inversion, "_PAGE_BYTES", 600),
    ):
        yield


@contextmanager
def eagerly(random, longest=3):
    """Makes nearly every insert renumber, in windows of any size."""
    with (
        patch.object(editor, "CROWDED_BYTES", random.randint(1, longest)),
        patch.object(renumbering, "_BUDGET", random.randint(2, 9)),
        patch.object(renumbering, "_SMALL_WINDOW", random.choice([1, 128])),
    ):
        yield
