import pytest

import snaxdb

IMPORT = 'import module namespace m = "urn:m"; '
MODULE = """module namespace m = "urn:m";
declare function m:f($n) { 6 idiv $n };
declare updating function m:clear($e) { delete node $e/* };"""


def test_modules_work_through_a_server(remote):
    name = "lib/é ?#%.xqm"
    remote.load("d", b"<r><a/></r>")
    first = remote.put_module(name, MODULE)
    assert (remote.modules(), remote.query(IMPORT + "m:f(2)")) == ([name], [3])
    with remote.transaction() as tx:
        tx.update(IMPORT + "m:clear($r)", variables={"r": tx.query("/r", doc="d")})
    assert remote.export("d") == "<r/>"
    with pytest.raises(snaxdb.QueryError) as raised:
        remote.query(IMPORT + "m:f(0)")
    assert (raised.value.module, raised.value.line) == (name, 2) and "6 idiv $n" in str(raised.value)
    with pytest.raises(snaxdb.QueryError, match="XPST0003 in module 'bad'"):
        remote.put_module("bad", "1")
    assert remote.drop_module(name) == remote.last_commit
    assert (remote.modules(), remote.get_module(name, at=first)) == ([], MODULE)
    assert remote._module_changes(first) == {name: [("insert", "line 1", None, MODULE)]}
    with pytest.raises(snaxdb.NotFoundError):
        remote.drop_module(name)
    with pytest.raises(snaxdb.UsageError, match="cannot call this process"):
        remote.define("{urn:p}f", abs)


def test_a_change_to_a_module_takes_a_message(remote, server):
    for db in remote, server.local:
        db.put_module("noted", MODULE, message="in & é")
        db.drop_module("noted", message="out & é")
        assert [entry.message for entry in db.log(2)] == ["in & é", "out & é"]


@pytest.mark.parametrize("text", [IMPORT + "1", "load-xquery-module('urn:m')", "doc('d')", "id('a')"])
def test_a_copy_says_that_it_reaches_nothing_stored(remote, text):
    remote.load("d", b"<r/>")
    with pytest.raises(snaxdb.QueryError, match="sees only its copy"):
        remote.query("/r", doc="d").one().query(text)


def test_a_read_only_token_imports_modules_and_changes_none(db, serve):
    db.put_module("m", MODULE)
    server = serve(SNAXDB_TOKEN="w" * 32, SNAXDB_READ_TOKEN="r" * 32)
    with snaxdb.connect(server.url, token="r" * 32) as reader:
        assert (reader.query(IMPORT + "m:f(3)"), reader.get_module("m")) == ([2], MODULE)
        for change in lambda: reader.put_module("n", MODULE), lambda: reader.drop_module("m"):
            with pytest.raises(snaxdb.UsageError, match="read"):
                change()
    assert db.last_commit == 1
