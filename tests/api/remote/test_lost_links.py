"""The link breaks before, during and after each kind of request."""

import pytest

import snaxdb
from support.sampling import quick
from support.serving import eventually

MOMENTS = ["before", "during", "after", "reply"]
INCREMENT = "replace value of node /n with /n + 1"


@pytest.fixture
def counter(server):
    server.local.load("d", b"<n>0</n>")
    server.local.load("old", b"<old/>")
    return server.local


@pytest.mark.parametrize("moment", quick(MOMENTS, "after"))
@pytest.mark.parametrize(
    "marker", ["GET /v1 ", "/query", "/update", "/explain", "PUT", "DELETE", "/documents ", "/documents/d "]
)
def test_a_request_outside_a_transaction_is_applied_once(counter, proxy, marker, moment):
    start = counter.last_commit
    proxy.cut(marker, moment)
    with snaxdb.connect(proxy.url) as db:
        assert [db.update(INCREMENT, doc="d"), db.load("new", b"<new/>"), db.drop("old")] == [
            start + 1,
            start + 2,
            start + 3,
        ]
        assert db.query("string(/n)", doc="d") == ["1"] and db.explain("1")
        assert (db.documents(), db.export("d")) == (["d", "new"], "<n>1</n>")
    assert (proxy.cuts, counter.last_commit) == (1, start + 3)


@pytest.mark.parametrize("moment", quick(MOMENTS, "after", "during"))
@pytest.mark.parametrize(
    "marker",
    [
        "/transactions ",
        "/resume",
        "/query",
        "/update",
        "PUT",
        "DELETE",
        "/validate",
        "/commit",
        "/abort",
        "GET /v1/t",
    ],
)
def test_a_request_inside_a_transaction_is_applied_once(server, counter, proxy, marker, moment):
    start, already_open = counter.last_commit, server.ask("GET", "/v1")[1]["transactions"]
    proxy.cut(marker, moment)
    with snaxdb.connect(proxy.url) as db:
        tx = db.resume(db.transaction(protocol="optix").id)
        tx.update(INCREMENT, doc="d")
        tx.load("new", b"<new/>")
        tx.drop("old")
        assert tx.query("string(/n)", doc="d") == ["1"]
        tx.validate()
        assert tx.commit() == start + 1
        dropped = db.transaction()
        dropped.update(INCREMENT, doc="d")
        dropped.abort()
        assert (db.status(tx.id), db.status(dropped.id)) == ("committed", "aborted")
    assert (proxy.cuts, counter.documents(), counter.export("d")) == (1, ["d", "new"], "<n>1</n>")
    assert server.ask("GET", "/v1")[1]["transactions"] == already_open


@pytest.mark.parametrize("moment", MOMENTS)
def test_a_transaction_stays_open_while_the_link_is_down(counter, proxy, moment):
    db = snaxdb.connect(proxy.url, retry_for=0.02)
    with pytest.raises(snaxdb.DisconnectedError) as caught, db.transaction() as tx:
        tx.update(INCREMENT, doc="d")
        proxy.cut("/commit", moment, stay_down=True)
    proxy.down = False
    assert caught.value.id == tx.id
    assert db.status(tx.id) == ("active" if moment in ("before", "during") else "committed")
    assert tx.commit() == counter.last_commit and counter.export("d") == "<n>1</n>"


def test_leaving_the_block_for_a_lost_link_does_not_abort(counter, proxy):
    db = snaxdb.connect(proxy.url, retry_for=0)
    with pytest.raises(snaxdb.DisconnectedError), db.transaction() as tx:
        proxy.cut("/update", "after")
        tx.update(INCREMENT, doc="d")
    db.resume(tx.id).commit()
    assert counter.export("d") == "<n>1</n>"


@pytest.mark.parametrize("moment", [*MOMENTS, "late"])
def test_status_settles_a_change_that_got_no_reply(counter, proxy, moment):
    db = snaxdb.connect(proxy.url, retry_for=0)
    proxy.cut("/update", moment)
    with pytest.raises(snaxdb.DisconnectedError) as caught:
        db.update(INCREMENT, doc="d")
    applied = moment in ("after", "reply")
    assert db.status(caught.value.id) == ("committed" if applied else "aborted")
    if moment == "late":
        assert proxy.deliver() == 409
    assert counter.export("d") == f"<n>{applied:d}</n>"


def test_a_first_copy_that_arrives_after_the_second_changes_nothing(counter, proxy):
    db = snaxdb.connect(proxy.url)
    proxy.cut("/update", "late")
    db.update(INCREMENT, doc="d")
    assert proxy.deliver() == 200
    proxy.cut("/update", "late")
    assert db.update("delete node /n[. = 2]", doc="d") is None
    db.update(INCREMENT, doc="d")
    assert proxy.deliver() == 200
    with db.transaction() as tx:
        proxy.cut("/update", "late")
        tx.update(INCREMENT, doc="d")
        tx.update(INCREMENT, doc="d")
        assert proxy.deliver() == 200
    assert counter.export("d") == "<n>4</n>"


@pytest.mark.parametrize("resumed", [False, True])
def test_a_change_that_was_seen_to_be_missing_cannot_arrive_later(counter, proxy, resumed):
    db = snaxdb.connect(proxy.url, retry_for=0)
    tx = db.transaction()
    proxy.cut("/update", "late")
    with pytest.raises(snaxdb.DisconnectedError):
        tx.update(INCREMENT, doc="d")
    with db.resume(tx.id) if resumed else tx as tx:
        assert tx.query("string(/n)", doc="d") == ["0"]
        assert proxy.deliver() == 412
        tx.update(INCREMENT, doc="d")
    assert counter.export("d") == "<n>1</n>"


def test_a_stray_commit_cannot_end_a_transaction_that_has_gone_on(counter, proxy):
    tx = snaxdb.connect(proxy.url, retry_for=0).transaction()
    proxy.cut("/commit", "late")
    with pytest.raises(snaxdb.DisconnectedError):
        tx.commit()
    with tx:
        tx.update(INCREMENT, doc="d")
        assert proxy.deliver() == 412
        tx.update(INCREMENT, doc="d")
    assert counter.export("d") == "<n>2</n>"


def test_a_conflict_whose_reply_was_lost_is_still_a_conflict(counter, proxy):
    tx = snaxdb.connect(proxy.url).transaction()
    tx.update(INCREMENT, doc="d")
    winner = counter.update(INCREMENT, doc="d")
    proxy.cut("/commit", "after")
    with pytest.raises(snaxdb.ConflictError) as caught:
        tx.commit()
    assert caught.value.commit == winner


def test_an_export_goes_on_where_it_was_cut_and_from_the_same_commit(server, proxy):
    xml = "<a>" + "".join(f"<b>{'€' * 500}{n}</b>" for n in range(500)) + "</a>"
    server.local.load("d", xml.encode())
    proxy.cut("/documents/d", "reply", skip=300_000, then=lambda: server.local.drop("d"))
    assert snaxdb.connect(proxy.url).export("d") == xml and proxy.cuts == 1


def test_a_silent_link_times_out(proxy):
    proxy.cut("GET /v1 ", "silent")  # the first request, as a busy machine may answer none in time
    with pytest.raises(snaxdb.DisconnectedError, match="timed out"):
        snaxdb.connect(proxy.url, timeout=0.2, retry_for=0)


def test_what_a_client_sends_does_not_depend_on_what_it_reads_or_deletes(server, proxy):
    def sent(size):
        server.local.load("d", b"<a><b>" + b"<c>text</c>" * size + b"</b></a>", replace=True)
        with snaxdb.connect(proxy.url).transaction(protocol="optix") as tx:
            before = proxy.sent
            branch = tx.query("/a/b", doc="d").one()
            tx.validate()
            tx.update("delete node $b", variables={"b": branch})
            tx.commit()
        assert len(branch.children) == size and server.local.export("d") == "<a/>"
        return proxy.sent - before - 4 * len(tx.id)

    assert sent(1) == sent(2000)


@pytest.mark.slow
def test_an_idle_transaction_expires_and_frees_its_pin(db, serve):
    db.load("d", b"<n>0</n>")
    remote = snaxdb.connect(serve("--lease", "0.5").url)
    tx = remote.transaction()
    db.update(INCREMENT, doc="d")
    eventually(lambda: remote.status(tx.id) == "aborted")
    db.vacuum(keep=0)
    assert db.stats()["oldest_commit"] == 2
    with pytest.raises(snaxdb.ConflictError, match="lease"):
        tx.commit()
