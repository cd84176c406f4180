"""A server on PostgreSQL, whose primary crashes and whose asynchronous standby lacks the newest commits."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

import snaxdb
from support import postgres
from support.serving import Proxy, Server, eventually

pytestmark = [pytest.mark.postgres, pytest.mark.slow]

D = "/v1/documents/d"


class Pair:
    """A primary, a standby that is left behind at `detach`, and a snaxdb server on both."""

    def __init__(self, stack):
        self.primary = stack.enter_context(postgres.Server())
        schema = self.primary.new_schema()
        with snaxdb.open(self.primary.url(schema)) as db:
            db.load("d", b"<a/>")
        self.standby = stack.enter_context(postgres.Server(self.primary))
        self.url = self.primary.url(schema, ports=[self.primary.port, self.standby.port], connect_timeout=2)
        self.server = stack.enter_context(Server(self.url))
        self.remote = stack.enter_context(snaxdb.connect(self.server.url))

    def detach(self):
        [(written,)] = self.primary.sql("SELECT pg_current_wal_insert_lsn()::text")
        self.primary.sql("CHECKPOINT")
        eventually(lambda: self.standby.sql("SELECT pg_last_wal_replay_lsn() >= %s::pg_lsn", written)[0][0])
        self.standby.stop()

    def fail_over(self):
        self.primary.crash()
        self.standby.start()
        self.standby.promote()

    def add(self, name, key):
        fields = {"text": f"insert node <{name}/> into /a", "doc": "d"}
        return self.server.ask("POST", "/v1/update", fields, Idempotency_Key=key)

    def tag(self, path=D):
        reply = self.server.send("HEAD", path)
        assert reply.status == 200
        return reply.headers["etag"]

    def crash_during(self, commit):
        """Crash the primary between storing a commit and replying. Returns what the client gets."""
        self.primary.sql("ALTER SYSTEM SET synchronous_standby_names = 'absent'")
        self.primary.sql("SELECT pg_reload_conf()")
        waiting = "SELECT FROM pg_stat_activity WHERE wait_event = 'SyncRep' AND usename = %s"
        self.primary.sql("CHECKPOINT")  # whose process puts that setting into effect
        with ThreadPoolExecutor() as pool:
            outcome = pool.submit(commit)
            eventually(lambda: outcome.done() or self.primary.sql(waiting, "app"))
            self.primary.crash()
            self.primary.settings["synchronous_standby_names"] = ""
            return outcome.exception() or outcome.result()


@pytest.fixture
def pair():
    postgres.require()
    with ExitStack() as stack:
        yield Pair(stack)


def test_a_lost_commit_has_no_receipt_and_its_retry_is_applied_once(pair):
    assert pair.add("kept", "k") == (200, {"commit": 2})
    pair.detach()
    assert pair.add("lost", "l") == (200, {"commit": 3})
    with pair.remote.transaction() as tx:
        tx.update("insert node <gone/> into /a", doc="d")
    opened = pair.remote.transaction()
    opened.update("insert node <late/> into /a/gone", doc="d")
    assert pair.remote.status(tx.id) == "committed"
    pair.fail_over()
    assert pair.remote.status(tx.id) == "aborted"
    with pytest.raises(snaxdb.ConflictError):
        opened.commit()
    assert pair.add("new", "n") == (200, {"commit": 3})
    for _ in range(2):
        assert (pair.add("kept", "k"), pair.add("lost", "l")) == ((200, {"commit": 2}), (200, {"commit": 4}))
    assert pair.remote.export("d") == "<a><kept/><new/><lost/></a>"


@pytest.mark.parametrize(("restarts", "vacuums"), [(True, False), (False, True)])
def test_a_tag_never_stands_for_two_contents(pair, restarts, vacuums):
    def change(name):
        pair.add(name, name)
        pair.remote.load("e", f"<{name}/>".encode())
        pair.remote.load("other", b"<a/>")
        if vacuums:
            with snaxdb.open(pair.url) as db:
                db.vacuum(keep=0)
        return pair.tag(), pair.tag("/v1/documents/e")

    first = pair.tag()
    pair.detach()
    lost = change("lost")
    pair.fail_over()
    if restarts:
        pair.server.restart()
    assert pair.tag() == first
    new = change("new")
    assert len({first, *lost, *new}) == 5
    assert pair.server.send("GET", D, If_None_Match=lost[0]).body == b"<a><new/></a>"
    assert pair.server.send("PUT", D, b"<b/>", If_Match=lost[0]).status == 412
    assert pair.server.send("PUT", D, b"<b/>", If_Match=new[0]).status == 200


@pytest.mark.parametrize(("commits", "restarts"), [(0, False), (3, True)])
def test_a_follower_of_a_lost_commit_is_told_and_others_go_on(pair, commits, restarts):
    pair.detach()
    ahead, behind = pair.remote.follow(timeout=60), pair.remote.follow(timeout=60)
    pair.add("lost", "l")
    unstarted = pair.remote.follow(timeout=60)
    assert next(ahead).commit == 2
    pair.fail_over()
    if restarts:
        pair.server.restart()
    for number in range(commits):
        pair.add("new", f"n{number}")
    for follower in ahead, unstarted:
        with pytest.raises(snaxdb.SnapshotTooOldError, match="failover"):
            next(follower)
    pair.add("last", "z")
    expected = pair.remote.log()[1:]
    assert [next(behind) for _ in expected] == expected


def test_a_cut_export_does_not_go_on_in_another_content(pair):
    def load(letter):
        pair.remote.load("big", f"<a>{f'<b>{letter * 100}</b>' * 10_000}</a>".encode())

    def replace():
        pair.fail_over()
        load("y")

    pair.detach()
    load("x")
    with Proxy(pair.server) as proxy, snaxdb.connect(proxy.url) as remote:
        proxy.cut("GET /v1/documents/big", "reply", skip=600_000, then=replace)
        with pytest.raises(snaxdb.SnapshotTooOldError, match="export it again"):
            remote.export("big")


@pytest.mark.parametrize(("form", "is_kept"), [("request", True), ("transaction", False)])
def test_a_commit_in_doubt_is_reported_so_until_the_log_tells(pair, form, is_kept):
    pair.detach()
    target = pair.remote.transaction() if form == "transaction" else pair.remote

    def commit():
        target.update("insert node <b/> into /a", doc="d")
        return form == "transaction" and target.commit()

    error = pair.crash_during(commit)
    assert isinstance(error, snaxdb.InDoubtError)
    with pytest.raises(snaxdb.InDoubtError):
        pair.remote.status(error.id)
    pair.primary.start() if is_kept else pair.fail_over()
    assert pair.remote.status(error.id) == ("committed" if is_kept else "aborted")
    if form == "transaction":
        with pytest.raises(snaxdb.ConflictError, match="not stored"):
            target.commit()
    assert pair.remote.query("count(/a/b)", doc="d").one() == int(is_kept)


@pytest.mark.parametrize("is_kept", [True, False])
def test_a_request_in_doubt_is_applied_once_however_often_it_is_sent(pair, is_kept):
    pair.detach()
    for status, reply in pair.crash_during(lambda: pair.add("b", "k")), pair.add("b", "k"):
        assert (status, reply["error"]["type"], reply["error"]["in_doubt"]) == (500, "StorageError", True)
    pair.primary.start() if is_kept else pair.fail_over()
    assert [pair.add("b", "k") for _ in range(2)] == [(200, {"commit": 2})] * 2
    assert pair.remote.export("d") == "<a><b/></a>"
