"""Standbys, crashes and promotions of real servers."""

from concurrent.futures import ThreadPoolExecutor

import pytest

import snaxdb
from faults.processes import wait_until
from support.postgres import Server, require

pytestmark = pytest.mark.slow
SET = "replace value of node /r with '{}'".format


@pytest.fixture
def pair():
    """A primary, its asynchronous standby, and a URL that names both."""
    require()
    with Server() as primary:
        schema = primary.new_schema()
        with snaxdb.open(primary.url(schema)) as db:
            db.load("d", b"<r>kept</r>")
        with Server(primary) as standby:
            yield (
                primary,
                standby,
                primary.url(schema, ports=[primary.port, standby.port], connect_timeout=30),
            )


def text(db):
    return db.query("string(/r)", doc="d").one()


def make_synchronous(primary):
    primary.sql("ALTER SYSTEM SET synchronous_standby_names = '*'")
    primary.sql("SELECT pg_reload_conf()")
    wait_until(lambda: primary.sql("SELECT sync_state FROM pg_stat_replication") == [("sync",)])


def test_a_standby_serves_readers_and_is_passed_over_by_writers(pair, tmp_path):
    primary, standby, _ = pair
    with pytest.raises(snaxdb.StorageError, match=r"is a standby.*readonly=True"):
        snaxdb.open(standby.url("s0"))
    both = primary.url("s0", ports=[standby.port, primary.port])
    with snaxdb.open(standby.url("s0"), readonly=True) as reader, snaxdb.open(both) as writer:
        with reader.transaction() as tx:
            entries = reader.follow()
            writer.update(SET("new"), doc="d")
            assert next(entries).commit == 2
            assert (text(tx), text(reader)) == ("kept", "new")
        reader.check()
        assert reader.stats()["documents"] == 1
        reader.backup(tmp_path / "copy")
    with snaxdb.open(tmp_path / "copy") as copy:
        assert text(copy) == "new"


@pytest.mark.parametrize("new_commits", [0, 2, 3])
def test_no_handle_serves_or_builds_on_commits_that_a_failover_lost(pair, new_commits):
    primary, standby, url = pair
    standby.stop()
    first, second, third = (snaxdb.open(f"{url}&application_name={name}") for name in "abc")
    with first, second, third:
        early = third.follow()
        first.update(SET("lost"), doc="d")
        first.load("lost", b"<lost/>")
        assert text(first) == text(second) == text(third) == "lost"
        writing, late, node = second.transaction(), third.follow(), first.query("/r", doc="d").one()
        writing.update(SET("built on it"), doc="d")
        primary.crash()
        standby.start()
        standby.promote()
        with snaxdb.open(url) as newcomer:
            for number in range(new_commits):
                newcomer.update(SET(f"new{number}"), doc="d")
            truth = text(newcomer)
        with pytest.raises(snaxdb.ConflictError, match="failover"):
            writing.commit()
        assert (text(first), first.documents(), first.last_commit) == (truth, ["d"], 1 + new_commits)
        with pytest.raises(snaxdb.SnapshotTooOldError, match="failover"):
            node.serialize()
        with pytest.raises(snaxdb.SnapshotTooOldError, match="failover"):
            next(late)
        assert second.update("replace value of node /r with /r || '!'", doc="d") == 2 + new_commits
        assert next(early) == third.log()[1]
        assert text(third) == f"{truth}!"
        third.check()


def test_a_commit_is_not_acknowledged_until_the_synchronous_standby_has_it(pair):
    primary, standby, url = pair
    make_synchronous(primary)
    waiting = "SELECT pid FROM pg_stat_activity WHERE wait_event = 'SyncRep'"
    with snaxdb.open(url) as db, ThreadPoolExecutor(1) as pool:
        standby.stop()
        commit = pool.submit(db.update, SET("safe"), doc="d")
        for stop in "pg_cancel_backend", "pg_terminate_backend":  # either leaves it committed on the primary
            wait_until(lambda: primary.sql(waiting))
            before = primary.log().count("canceling")
            primary.sql(f"SELECT {stop}(pid) FROM ({waiting}) waiting")
            wait_until(lambda before=before: primary.log().count("canceling") > before)
        wait_until(lambda: primary.sql(waiting))
        assert not commit.done()
        standby.start()
        assert commit.result() == 2
        primary.crash()
        standby.promote()
        assert (text(db), db.last_commit) == ("safe", 2)


def test_a_crash_loses_only_commits_that_asked_for_no_durability():
    require()
    with Server(synchronous_commit="off", wal_writer_delay="10s", wal_writer_flush_after="1GB") as server:
        url = server.url(server.new_schema())
        with (
            snaxdb.open(url) as durable,
            snaxdb.open(f"{url}&application_name=x", durability="none") as hasty,
        ):
            durable.load("d", b"<r>kept</r>")
            server.crash()
            server.start()
            assert text(hasty) == "kept"
            hasty.update(SET("hasty"), doc="d")
            server.crash()
            server.start()
            with snaxdb.open(f"{url}&application_name=y") as newcomer:
                assert text(hasty) == text(durable) == text(newcomer)
            hasty.update(SET("again"), doc="d")
            assert text(durable) == "again"
