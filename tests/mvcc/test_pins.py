"""Pins that share a lock, as another process sees them."""

import os
from random import Random

import pytest

from faults.processes import Child
from snaxdb.mvcc import pins
from snaxdb.storage.filelocks import FileLocks

NEWEST = 200


@pytest.fixture
def own(tmp_path):
    own = pins.Pins(FileLocks(tmp_path / "locks"))
    yield own
    own.close()


def oldest_elsewhere(tmp_path):
    with Child(lambda: os._exit(pins.Pins(FileLocks(tmp_path / "locks")).oldest(NEWEST))) as child:
        return child.wait()


def test_a_shared_lock_lasts_as_long_as_its_last_pin(own, tmp_path):
    marks = [own.pin(horizon) for horizon in (10, 10, 12, 15)]
    seen = []
    for mark in marks:
        own.release(mark)
        seen.append((own.oldest(NEWEST), oldest_elsewhere(tmp_path)))
    assert seen == [(10, 10), (12, 10), (15, 10), (NEWEST, NEWEST)]


def test_others_see_a_pin_as_no_newer_than_it_is_and_only_a_little_older(own, tmp_path, monkeypatch):
    monkeypatch.setattr(pins, "_SLACK", 5)
    random, held, lags = Random(0), [], set()
    for turn in range(40):
        for horizon in random.choices(range(turn, turn + 4), k=2):
            held.append((horizon, own.pin(horizon)))
        while len(held) > 4:
            del held[random.randrange(3)]  # collection ends the pin
        oldest = min(horizon for horizon, _ in held)
        assert own.oldest(NEWEST) == oldest
        lags.add(oldest - oldest_elsewhere(tmp_path))
    assert {0} < lags <= set(range(6))
