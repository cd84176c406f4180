"""History through the server gives what the store's own handle gives."""

import http.client
import json
import select
from contextlib import ExitStack, closing

import pytest

import snaxdb
from support.serving import HOST

SOURCE = b"<r xmlns:p='u'><p:a k='1' p:k='2'>x<!--c--><?t i?></p:a><p:a xmlns:p='v/w' p:k='3'>y</p:a></r>"


def edit(db):
    first = db.load("a/b &c", SOURCE, message="load & é")
    db.load("other", b"<o/>")
    db.update("for $k in //@* return replace value of node $k with $k + 3", doc="a/b &c", message="raise")
    db.update("delete node //comment()", doc="a/b &c")
    db.drop("other", message="tidy")
    return first


def test_the_log_and_the_changes_are_the_local_ones(server, remote):
    first, local = edit(remote), server.local
    assert [entry.message for entry in remote.log(5)] == ["load & é", None, "raise", None, "tidy"]
    assert [entry.commit - first for entry in remote.log(2, document="a/b &c")] == [2, 3]
    assert remote.log() == local.log() and remote.log(0) == remote.log(document="never") == []
    for commit in range(first, first + 5):
        assert remote.changes(commit) == local.changes(commit)
    assert remote.diff("a/b &c", first + 3, first) == local.diff("a/b &c", first + 3, first)
    assert remote.explain("/o", doc="other", at=first + 1) == local.explain("/o", doc="other", at=first + 1)


def test_every_kind_of_node_has_its_local_versions(server, remote):
    first, text = edit(remote), "/, //node(), //@*"
    ours, theirs = (db.query(text, doc="a/b &c", at=first) for db in (remote, server.local))
    assert [node.versions() for node in ours] == [node.versions() for node in theirs]
    assert ours[1].children[0].children[1].versions()[0].invalid == first + 3
    with remote.transaction() as tx:
        node = tx.query("(//@k)[1]", doc="a/b &c").one()
        tx.update("delete node /r/*[1]", doc="a/b &c")
        assert [version.xml for version in node.versions()] == ['k="1"', 'k="4"']
        with pytest.raises(snaxdb.UsageError, match="constructed"):
            tx.query("<made/>").one().versions()


def test_nodes_that_a_transaction_has_moved_have_their_local_versions(server, remote):
    def family(node):
        return [node, *(below for child in node.children for below in family(child))]

    edit(remote)
    found = []
    for db in server.local, remote:
        with db.transaction() as tx:
            tx.update("insert node <p:a xmlns:p='u'>new</p:a> as first into /r", doc="a/b &c")
            nodes = list(tx.query("/, //node(), //@*", doc="a/b &c"))
            found.append([below.versions() for node in nodes for below in family(node)])
            child = nodes[1].children[1]
            tx.update("delete node /r/*[position() < 3]", doc="a/b &c")
            found.append([node.versions() for node in nodes])
            if db is remote:
                with pytest.raises(snaxdb.UsageError, match="has written since"):
                    child.versions()
                for fields in "ref=99", "ref=1&below=/x[1]", "ref=2&below=x":
                    assert server.ask("GET", f"/v1/transactions/{tx.id}/versions?{fields}")[0] == 404
            tx.abort()
    assert found[:2] == found[2:] and {len(life) for life in found[1]} == {0, 1, 2, 3}
    with pytest.raises(snaxdb.UsageError, match="has ended"):
        nodes[1].versions()


def test_a_revert_whose_reply_is_lost_is_made_once(server, proxy):
    with snaxdb.connect(proxy.url) as remote:
        first = edit(remote)
        proxy.cut("/revert", "after")
        assert remote.revert(first + 4, message="back") == first + 5 == server.local.last_commit
        with pytest.raises(snaxdb.ConflictError) as refused:
            remote.revert(first)
        assert (refused.value.document, refused.value.commit) == ("a/b &c", first + 2)
        assert remote.restore("a/b &c", first) == first + 6
        assert remote.export("a/b &c", exact=True) == SOURCE.decode()
        feed = remote.follow(first + 4, timeout=0)
        proxy.cut("/follow", "reply")
        assert [entry.message for entry in feed] == ["back", f"restore a/b &c as of commit {first}"]


@pytest.mark.parametrize(
    ("status", "path"),
    [
        *((400, path) for path in ("changes", "changes?commit=0", "log?limit=-1", "diff?document=d")),
        *((400, f"follow{query}") for query in ("", "?since=99999999", "?since=0&wait=nan")),
        *((404, f"versions?document=d&path={path}") for path in ("/r[2]", "r", "/r[1]/@", "//")),
    ],
)
def test_a_wrong_request_is_refused(server, status, path):
    server.local.load("d", b"<r/>")
    assert server.ask("GET", f"/v1/{path}")[0] == status


def test_followers_take_no_place_of_a_request_and_the_read_token_only_reads(db, serve):
    edit(db)
    server = serve(
        "--max-requests", "2", "--max-transactions", "6", SNAXDB_TOKEN="w" * 20, SNAXDB_READ_TOKEN="r" * 20
    )
    token = {"Authorization": f"Bearer {'r' * 20}"}
    assert server.ask("GET", "/v1/log")[0] == server.ask("GET", "/v1/follow?since=5&wait=30")[0] == 401
    with ExitStack() as opened, snaxdb.connect(server.url, token="r" * 20) as reader:
        waiting = [
            opened.enter_context(closing(http.client.HTTPConnection(HOST, server.port))) for _ in range(7)
        ]
        for connection in waiting:
            connection.request("GET", "/v1/follow?since=5&wait=30", headers=token)
        (answered,), _, _ = select.select([connection.sock for connection in waiting], [], [], 120)
        (one_too_many,) = [connection for connection in waiting if connection.sock is answered]
        waiting.remove(one_too_many)
        assert one_too_many.getresponse().status == 503
        assert reader.log() == db.log() and reader.changes(3) == db.changes(3)
        assert reader.query("/r", doc="a/b &c").one().versions()
        for change in lambda: reader.revert(5), lambda: reader.restore("other", 2):
            with pytest.raises(snaxdb.UsageError, match="token"):
                change()
        assert db.revert(5) == 6
        assert [json.load(connection.getresponse()).get("last") for connection in waiting] == [6] * 6
