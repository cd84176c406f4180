"""The run cache and its directory, against plain dictionaries."""

from itertools import pairwise
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from snaxdb.mvcc import run_cache
from snaxdb.mvcc.log.tail import LogTail, redo
from snaxdb.storage.labels import END
from snaxdb.storage.records import seal
from snaxdb.storage.runs import Run, empty_run, encode

row_keys = st.lists(st.integers(1, 3), min_size=1, max_size=8).map(bytes)


def holding(prefix, value):
    """A reader of one table with one run."""
    run = empty_run()
    run.put(b"k", 0, value, 0)
    return SimpleNamespace(seek=lambda _: (prefix + END, seal(prefix + END, encode(run))))


def test_decoded_runs_are_bounded_and_serve_only_the_same_record(monkeypatch):
    def read(n, value="x" * 770):
        return cache.read(holding(bytes([n]), value), bytes([n]), b"k\0", keep=True)

    monkeypatch.setattr(run_cache, "CACHE_BYTES", 3000)
    cache = run_cache.RunCache(0)
    first = [read(n) for n in range(10)]
    assert [n for n in reversed(range(10)) if read(n) is first[n]] == [9, 8, 7]
    assert read(0, "y" * 770).values == ("y" * 770,)


def test_a_full_directory_drops_old_runs_but_a_replaced_run_does_not_fill_it(monkeypatch):
    monkeypatch.setattr(run_cache, "CACHE_BYTES", 5 * run_cache._LEAST_BYTES)
    directory, run = run_cache.RunDirectory(), empty_run()
    for table in [b"first", *[b"hot"] * 50]:
        directory.add(table, run)
    assert directory.find(b"first", b"k") is run
    for n in range(100):
        directory.add(bytes([n]), run)
    assert directory.find(b"first", b"k") is None
    assert 3 <= sum(directory.find(bytes([n]), b"k") is run for n in range(100)) <= 6


def test_a_repeated_scan_that_is_a_little_too_large_finds_most_of_its_runs(monkeypatch):
    monkeypatch.setattr(run_cache, "CACHE_BYTES", 200 * run_cache._LEAST_BYTES)
    directory, hits = run_cache.RunDirectory(), 0
    for n in [*range(220)] * 10:
        if directory.find(bytes([n]), b"k"):
            hits += 1
        else:
            directory.add(bytes([n]), empty_run())
    assert hits > 1100


@given(st.lists(row_keys, unique=True), st.lists(row_keys), st.randoms(use_true_random=False))
def test_a_commits_rows_wait_with_exactly_the_runs_that_they_fall_in(bounds, written, chance):
    held = [Run(*span, 0, [], [], [], []) for span in pairwise(sorted(bounds)) if chance.random() < 0.7]
    written += chance.sample(bounds, len(bounds) // 4)
    directory = run_cache.RunDirectory()
    for run in held:
        directory.add(b"t", run)
    directory.add_pending(b"t", [entry for key in written for entry in (key, 5, 0, None)])
    for run in held:
        inside = sorted({key for key in written if run.low <= key < run.high})
        assert directory.find(b"t", run.high) is (None if inside else run)
        assert redo(*directory.with_pending(b"t", run.high)).keys == inside


@given(st.lists(st.sets(row_keys, min_size=2, max_size=2).map(sorted)), row_keys)
def test_a_run_takes_the_place_of_those_that_it_overlaps(spans, probe):
    directory, held = run_cache.RunDirectory(), []
    for low, high in spans:
        directory.add(b"t", run := Run(low, high, 0, [], [], [], []))
        held = [other for other in held if other.high <= low or high <= other.low] + [run]
    assert directory.find(b"t", probe) is next((run for run in held if run.low < probe <= run.high), None)


def test_making_room_does_not_bring_back_a_run_whose_removal_was_interrupted():
    directory = run_cache.RunDirectory()
    for low, high in pairwise([b"a", b"b", b"c", b"d"]):
        directory.add(b"t", Run(low, high, 0, [], [], [], []))
    del directory._tables[b"t"][0][1]
    directory._evict()
    assert directory.find(b"t", b"c") is None and directory.find(b"t", b"d")


@pytest.mark.slow
@given(st.lists(st.dictionaries(row_keys, st.booleans(), min_size=1), min_size=1), st.data())
def test_the_tail_brings_a_run_from_any_commit_up_to_date(commits, data):
    def as_run(rows, stamp):
        found = sorted(rows)
        return Run(b"", END, stamp, found, [0] * len(found), *[[rows[key] for key in found]] * 2)

    tail, rows, states = LogTail(0), {}, [as_run({}, 0)]
    for number, changes in enumerate(commits, 1):
        ended = [[key, number, None, rows.pop(key)] for key in changes if key in rows]
        rows |= {key: number for key, is_written in changes.items() if is_written}
        written = [[key, number, 0, number] for key in changes if changes[key]]
        tail.append(number, {b"t": [entry for row in ended + written for entry in row]})
        states.append(as_run(rows, number))
        run = tail.apply(b"t", data.draw(st.sampled_from(states)))
        assert dict(zip(run.keys, run.values)) == dict(zip(run.keys, run.valid)) == rows
        assert run.keys == sorted(rows)
