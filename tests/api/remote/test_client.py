import asyncio
import os
import pickle
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import snaxdb
from support.serving import HOST

INCREMENT = "replace value of node /n with /n + 1"


def test_what_only_the_database_has_is_absent_and_says_what_to_do(server, remote):
    async def connected():
        async with snaxdb.aio.connect(server.url) as connection:
            return connection

    awaited = asyncio.run(connected())
    for connection, database in (remote, snaxdb.Database), (awaited, snaxdb.aio.AsyncDatabase):
        lacking = set(dir(database)) - set(dir(connection))
        assert {"checkout", "fulltext"} <= lacking
        for name in (name for name in lacking if not name.startswith("_")):
            with pytest.raises(AttributeError, match=f"`{name}` .*`snaxdb {name.removeprefix('set_')}`"):
                getattr(connection, name)
        with pytest.raises(AttributeError, match="through a server"):
            connection.fulltext = True
        with pytest.raises(AttributeError, match="no attribute 'qeury'"):
            connection.qeury("1")
    with pytest.raises(AttributeError, match="through a server"):
        awaited.history = 5
    with pytest.warns(RuntimeWarning, match="through a server"):
        remote.history = 5
    with remote.transaction() as tx, pytest.raises(AttributeError, match="stays in the server"):
        tx.eb.sees(1)


def test_nodes_are_read_only_copies_that_outlive_the_connection(remote):
    remote.load("d", b"<a><b><c/></b></a>")
    with remote.transaction() as tx:
        node = tx.query("//b", doc="d").one()
        for edit in node.delete, lambda: node.append("<x/>"), lambda: node.first_child.rename("x"):
            with pytest.raises(snaxdb.UsageError, match="read-only copy"):
                edit()
    remote.close()
    assert (node.parent, node.first_child.path) == (None, "/a[1]/b[1]/c[1]")
    with pytest.raises(snaxdb.UsageError, match="closed"):
        remote.documents()


@pytest.mark.posix
def test_threads_and_a_forked_child_share_a_connection(remote):
    remote.load("d", b"<n>0</n>")
    if not (child := os.fork()):
        try:
            for _ in range(10):
                remote.update(INCREMENT, doc="d")
        finally:
            os._exit(0)
    with ThreadPoolExecutor(4) as pool:
        commits = list(pool.map(lambda _: remote.update(INCREMENT, doc="d"), range(20)))
    os.waitpid(child, 0)
    assert len(set(commits)) == 20 and remote.export("d") == "<n>30</n>"


def test_a_new_process_resumes_validates_and_commits_without_the_server_extra(server, remote):
    remote.load("d", b"<n>0</n>")
    tx = remote.transaction(protocol="optix")
    tx.update(INCREMENT, doc="d")
    program = f"""
import sys, snaxdb
tx = snaxdb.connect({server.url!r}).resume({tx.id!r})
tx.validate()
tx.update({INCREMENT!r}, doc="d")
tx.commit()
assert not {{"uvicorn", "httptools", "asyncio", "click", "lxml"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)
    assert (remote.status(tx.id), remote.export("d")) == ("committed", "<n>2</n>")
    with pytest.raises(snaxdb.UsageError, match="has committed"):
        remote.resume(tx.id)


def test_two_holders_of_a_transaction_can_take_turns(remote):
    remote.load("d", b"<n>0</n>")
    with remote.transaction() as tx:
        other = remote.resume(tx.id)
        for holder in tx, other, tx:
            holder.update(INCREMENT, doc="d")
    assert remote.export("d") == "<n>3</n>"


def test_an_id_that_was_never_issued_is_not_found(remote):
    with remote.transaction() as tx:
        altered = [tx.id[:-1] + "01"[tx.id[-1] == "0"], "9" + tx.id]
        for id in "", "nonsense", "../health", "é", *altered:
            for ask in remote.status, remote.resume:
                with pytest.raises(snaxdb.NotFoundError):
                    ask(id)


@pytest.mark.parametrize(
    "url",
    [
        "",
        "shop.db",
        f"ftp://{HOST}",
        "http://",
        f"http://{HOST}:port",
        f"http://u:p@{HOST}",
        f"http://{HOST}/a b",
        1,
    ],
)
def test_a_wrong_url_is_refused_before_connecting(url):
    with pytest.raises(snaxdb.UsageError, match="URL"):
        snaxdb.connect(url)


def test_a_port_where_nobody_listens_gives_an_error_that_pickles():
    with socket.socket() as bound, pytest.raises(snaxdb.DisconnectedError, match="refused") as caught:
        bound.bind((HOST, 0))
        snaxdb.connect(f"http://{HOST}:{bound.getsockname()[1]}", retry_for=0)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.parametrize(
    ("reply", "kind"),
    [
        (b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n{}", snaxdb.UsageError),
        (b"HTTP/1.1 404 No\r\nContent-Length: 4\r\n\r\n<p/>", snaxdb.UsageError),
        (b"HTTP/1.1 502 Gateway\r\nContent-Length: 0\r\n\r\n", snaxdb.DisconnectedError),
        (b"220 mail\r\n\r\n", snaxdb.DisconnectedError),
    ],
)
def test_another_kind_of_server_gives_a_snaxdb_error(reply, kind):
    def answer():
        with listener.accept()[0] as client:
            client.recv(1 << 16)
            client.sendall(reply)

    with socket.create_server((HOST, 0)) as listener:
        threading.Thread(target=answer).start()
        with pytest.raises(kind):
            snaxdb.connect(f"http://{HOST}:{listener.getsockname()[1]}", retry_for=0)


def test_paths_tell_siblings_apart_that_are_written_alike(remote):
    remote.load("d", b'<r><a xmlns="u"/><a xmlns="v"/></r>')
    assert [node.path for node in remote.query("/r/*", doc="d")] == ["/r[1]/Q{u}a[1]", "/r[1]/Q{v}a[1]"]


def test_indent_reaches_the_server(remote):
    remote.load("d", b"<r>\n <a/>\n</r>")
    remote.update("insert node <b/> into /r", doc="d", indent=True)
    with remote.transaction() as tx:
        tx.update("delete node //a", doc="d", indent=True)
    assert remote.query("/r", doc="d").serialize() == "<r>\n <b/>\n</r>"


def test_an_insert_outside_the_default_namespace_warns_through_the_server(remote):
    remote.load("d", b'<feed xmlns="urn:d"/>')
    with pytest.warns(snaxdb.QueryWarning, match="<a> is in no namespace"):
        remote.update("insert node <a/> into /*", doc="d")
    with pytest.warns(snaxdb.QueryWarning, match="<b> is in no namespace"), remote.transaction() as tx:
        tx.update("insert node <b/> into /*", doc="d")
