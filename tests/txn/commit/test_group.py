"""A write that is rolled back and tried again leaves no trace in the transactions that it was for."""

import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import snaxdb
from snaxdb.txn.commit.group import GroupCommit
from support.serving import eventually


class RolledBack(Exception):
    pass


def kv_class(db):
    return type(db._handle.engine.store.kv)


@pytest.mark.parametrize(("protocol", "written"), [("snax", "n"), ("optix", "copy")])
def test_a_commit_that_takes_the_number_of_a_rolled_back_one_is_validated_against(
    db, monkeypatch, protocol, written
):
    db.load("d", b"<a><other/><n>0</n><copy/></a>")
    engine = db._handle.engine
    first, second, rival = (db.transaction(protocol=protocol) for _ in range(3))
    first.update("replace value of node /a/other with 1", doc="d")
    second.update(f"replace value of node /a/{written} with /a/n + 1", doc="d")
    rival.update("replace value of node /a/n with /a/n + 10", doc="d")
    group, write = engine.group, kv_class(db).write

    def write_twice(kv, work):
        """As when the map is full, and another process commits before the second attempt."""

        def doomed(batch):
            work(batch)
            raise RolledBack

        monkeypatch.undo()
        eventually(lambda: len(group._waiting) == 2)
        with pytest.raises(RolledBack):
            write(kv, doomed)
        engine.group = GroupCommit(engine.store)
        assert rival.commit() == 2
        return write(kv, work)

    monkeypatch.setattr(kv_class(db), "write", write_twice)
    with ThreadPoolExecutor(2) as pool:
        leader = pool.submit(first.commit)
        eventually(group._leading.locked)
        follower = pool.submit(second.commit)
    assert leader.result() == 3
    assert isinstance(follower.exception(), snaxdb.ConflictError)
    assert db.export("d").endswith("<a><other>1</other><n>10</n><copy/></a>")


def test_a_thread_does_not_commit_again_ahead_of_those_that_waited_for_it(db, monkeypatch):
    db.load("d", b"<a><first>0</first><second>0</second></a>")
    group, write = db._handle.engine.group, kv_class(db).write
    leaders, last = [], []

    def slow(kv, work):
        result = write(kv, work)
        leaders.append(threading.current_thread())
        if len(leaders) == 1:
            last.append(group._last_in_line)
            eventually(lambda: group._last_in_line is not last[0])
        return result

    def add(name, times):
        for _ in range(times):
            db.update(f"replace value of node /a/{name} with /a/{name} + 1", doc="d")
        return threading.current_thread()

    monkeypatch.setattr(kv_class(db), "write", slow)
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(add, "first", 2)
        eventually(lambda: last)
        second = pool.submit(add, "second", 1)
    assert leaders[:2] == [first.result(), second.result()]


def interrupt_leader(db, monkeypatch, leader, follower, meanwhile=lambda: None):
    """Ctrl-C strikes a thread that has written for another, but not synced. Returns the other's future."""
    engine, write = db._handle.engine, kv_class(db).write
    group = engine.group

    def interrupted(kv, work):
        monkeypatch.setattr(kv_class(db), "write", write)
        eventually(lambda: len(group._waiting) == 2)
        try:
            write(kv, lambda batch: (work(batch), signal.default_int_handler(signal.SIGINT, None)))
        finally:
            engine.group = GroupCommit(engine.store)  # as another process has
            meanwhile()

    monkeypatch.setattr(kv_class(db), "write", interrupted)
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(leader.commit)
        eventually(group._leading.locked)
        second = pool.submit(follower.commit)
    assert isinstance(first.exception(), KeyboardInterrupt)
    return second


def setting(db, name, value):
    tx = db.transaction()
    tx.update(f"replace value of node /r/{name} with {value}", doc="d")
    return tx


def test_a_rolled_back_commit_is_not_mistaken_for_another_when_the_clock_has_gone_back(db, monkeypatch):
    db.load("d", b"<r><a/><b/><c/><d/></r>")
    monkeypatch.setattr(time, "time_ns", lambda: 0)
    leader, follower, *rivals = (setting(db, name, 1) for name in "abcd")
    outcome = interrupt_leader(db, monkeypatch, leader, follower, lambda: [tx.commit() for tx in rivals])
    assert (db.export("d"), outcome.result()) == ("<r><a/><b>1</b><c>1</c><d>1</d></r>", 4)


def test_a_rolled_back_commit_wins_no_conflict(db, monkeypatch):
    db.load("d", b"<r><a/></r>")
    outcome = interrupt_leader(db, monkeypatch, setting(db, "a", 1), setting(db, "a", 2))
    assert (outcome.result(), db.export("d")) == (2, "<r><a>2</a></r>")
