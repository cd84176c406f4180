"""Limits so small that a few nodes reach them."""

from snaxdb.mvcc import checkpoint, draft, vacuum
from snaxdb.storage import runs


def shrink_runs(monkeypatch):
    """Runs hold a few rows each, so nearly every commit splits or merges some."""
    monkeypatch.setattr(runs, "RUN_BYTES", 64)
    monkeypatch.setattr(runs.cut, "__defaults__", (64,))
    monkeypatch.setattr(checkpoint, "_SMALL_ROWS", 3)
    monkeypatch.setattr(checkpoint, "BACKLOG_BYTES", 1500)
    monkeypatch.setattr(draft, "_SPLIT_ROWS", 4)


def hurry_vacuum(monkeypatch, db):
    """Every commit frees all that no pin holds."""
    monkeypatch.setattr(vacuum, "EVERY", 1)
    db.history = 1
