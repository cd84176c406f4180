"""The server is killed, or told to stop."""

import random
import signal
import socket
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import patch

import pytest

import snaxdb
from snaxdb.api.remote.server.idempotency import TokenIndex, token_of
from snaxdb.api.remote.server.transaction_ids import TransactionIds
from snaxdb.storage.disk.backend import ServerFile
from snaxdb.txn.commit.group import GroupCommit
from support.serving import HOST, Proxy, eventually

INCREMENT = "replace value of node /n with /n + 1"


@pytest.mark.slow
def test_status_tells_the_truth_after_a_kill_until_it_is_too_old(db, serve, remote):
    db.load("d", b"<n>0</n>")
    server = serve()
    connection = snaxdb.connect(server.url)
    wrote, read, dropped, left_open = (connection.transaction() for _ in range(4))
    for tx in wrote, dropped, left_open:
        tx.update(INCREMENT, doc="d")
    number = wrote.commit()
    read.commit()
    dropped.abort()
    server.restart()
    statuses = [connection.status(tx.id) for tx in (wrote, read, dropped, left_open)]
    assert statuses == ["committed", "committed", "aborted", "aborted"]
    assert server.ask("POST", f"/v1/transactions/{wrote.id}/commit")[1]["commit"] == number
    with pytest.raises(snaxdb.ConflictError, match="aborted"):
        left_open.commit()
    with pytest.raises(snaxdb.NotFoundError):
        remote.status(wrote.id)  # another database's

    for _ in range(3):
        db.update(INCREMENT, doc="d")
    db.vacuum(keep=0)
    server.restart()
    for tx in wrote, left_open:
        with pytest.raises(snaxdb.SnapshotTooOldError):
            connection.status(tx.id)
    resent = {"text": INCREMENT, "doc": "d"}
    assert server.ask("POST", "/v1/update", resent, Idempotency_Key="k", Snaxdb_Since="1")[0] == 410
    assert db.export("d") == "<n>4</n>"


def commit_increment(db):
    tx = db.transaction()
    tx.update(INCREMENT, doc="d")
    return tx.commit()


@pytest.mark.parametrize(
    ("marker", "change"),
    [
        ("/update", lambda db: db.update(INCREMENT, doc="d")),
        pytest.param("/commit", commit_increment, marks=pytest.mark.slow),
        pytest.param("PUT", lambda db: db.load("d", b"<a/>", replace=True), marks=pytest.mark.slow),
        pytest.param("DELETE", lambda db: db.drop("d"), marks=pytest.mark.slow),
    ],
)
def test_a_change_sent_again_to_a_new_server_is_not_applied_again(db, serve, marker, change):
    db.load("d", b"<n>0</n>")
    server = serve()
    with Proxy(server) as proxy:
        proxy.cut(marker, "after", then=server.restart)
        assert change(snaxdb.connect(proxy.url, retry_for=30)) == db.last_commit == 2
    assert proxy.cuts == 1


@pytest.mark.slow
@pytest.mark.parametrize(("each", "kills"), [(4, 1), (40, 5)])
def test_fifty_clients_keep_a_banks_total_through_a_kill(db, serve, each, kills):
    accounts = "".join(f'<account id="{n}">100</account>' for n in range(200))
    db.load("bank", f"<bank>{accounts}<log/></bank>".encode())
    server = serve()
    move = """let $from := //account[@id = $a], $to := //account[@id = $b] return (
        replace value of node $from with $from - $sum, replace value of node $to with $to + $sum,
        insert node <moved id="{$id}"/> into /bank/log)"""

    def client(number):
        choices, moves = random.Random(number), []
        with snaxdb.connect(server.url, retry_for=60) as remote:
            for step in range(each):
                a, b = map(str, choices.sample(range(200), 2))
                given = {"a": a, "b": b, "sum": choices.randint(1, 9), "id": f"{number}.{step}"}
                if number % 2:
                    remote.update(move, doc="bank", variables=given)
                else:
                    remote.run(
                        lambda tx, given=given: tx.update(move, doc="bank", variables=given), protocol="optix"
                    )
                moves.append(given)
        return moves

    with ThreadPoolExecutor(50) as pool:
        clients = [pool.submit(client, number) for number in range(50)]
        for kill in range(1, kills + 1):
            eventually(lambda kill=kill: db.last_commit > 50 * each * kill // (kills + 2))
            server.restart()
    moves = [given for done in clients for given in done.result()]
    balances = [100] * 200
    for given in moves:
        balances[int(given["a"])] -= given["sum"]
        balances[int(given["b"])] += given["sum"]
    assert Counter(db.query("//moved/@id", doc="bank").strings()) == Counter(given["id"] for given in moves)
    assert db.query("//account/xs:integer(.)", doc="bank") == balances and sum(balances) == 20_000


@pytest.mark.parametrize("number", [signal.SIGTERM, pytest.param(signal.SIGINT, marks=pytest.mark.slow)])
@pytest.mark.posix
def test_a_signal_stops_it_cleanly(db, serve, number):
    db.load("d", b"<n>0</n>")
    server = serve()
    snaxdb.connect(server.url).transaction().update(INCREMENT, doc="d")
    server.process.send_signal(number)
    assert (server.process.communicate()[1], server.process.returncode) == ("Stopped.\n", 0)
    assert db.export("d") == "<n>0</n>"


@pytest.mark.slow
@pytest.mark.parametrize("impatient", [True, False])
@pytest.mark.posix
def test_a_request_that_outlasts_the_grace_gets_no_reply_and_is_no_fault(serve, impatient):
    server = serve("--stall-time", "1000")
    head = f"PUT /v1/documents/d HTTP/1.1\r\nHost: {HOST}\r\nContent-Type: text/xml\r\nContent-Length: 4\r\n"
    with socket.create_connection((HOST, server.port), timeout=60) as client:
        client.sendall(f"{head}Expect: 100-continue\r\n\r\n".encode())
        assert client.recv(1000).startswith(b"HTTP/1.1 100")
        with socket.create_connection((HOST, server.port), timeout=60) as idle:
            assert server.ask("GET", "/v1/health")[0] == 200  # so the idle one has been accepted
            server.process.terminate()
            assert idle.recv(1) == b""
        if impatient:
            server.process.send_signal(signal.SIGINT)
        assert client.recv(1000) == b""
    log = server.process.communicate()[1]
    assert server.process.returncode == 0 and "Traceback" not in log and log.endswith("Stopped.\n")


@pytest.mark.slow
@pytest.mark.posix
def test_a_runaway_statement_does_not_hold_up_the_end(db, serve):
    server = serve("--statement-time", "1000", "--max-requests", "1")
    remote, outcome = snaxdb.connect(server.url, retry_for=0), []

    def run_away():
        with pytest.raises(snaxdb.DisconnectedError) as caught:
            while True:
                try:
                    remote.query("count(for $a in 1 to 999999, $b in 1 to 999999 where $a * $b = 7 return 1)")
                except snaxdb.LimitError:
                    continue
        outcome.append(caught.value)

    (thread := threading.Thread(target=run_away)).start()
    eventually(lambda: server.ask("GET", "/v1")[0] == 503)
    server.process.terminate()
    server.process.communicate(timeout=60)
    thread.join()
    assert server.process.returncode == 0 and outcome


def test_the_token_index_searches_the_log_for_what_it_has_dropped(db):
    index = TokenIndex(db._handle, indexed=2)
    for name in "abcde":
        with db.transaction() as tx:
            tx.load(name, b"<a/>")
            index.commit(tx, token_of(name, "print"))
    assert [index.find(name, 0) for name in "aez"] == [(1, "print"), (5, "print"), None]
    db.vacuum(keep=0)
    assert index.find("z", 3) is None
    with pytest.raises(snaxdb.SnapshotTooOldError):
        index.find("a", 0)


def test_a_new_token_index_waits_for_a_commit_that_is_being_written(db):
    tx, is_writing = db.transaction(), threading.Event()
    tx.load("d", b"<a/>")
    tx._txn.token, fill = token_of("late"), GroupCommit._fill

    def fill_slowly(*arguments):
        is_writing.set()
        time.sleep(0.1)
        fill(*arguments)

    with patch.object(GroupCommit, "_fill", fill_slowly), ThreadPoolExecutor() as pool:
        pool.submit(tx.commit)
        is_writing.wait()
        index = TokenIndex(db._handle)
    assert index.find("late", 0) == (1, "")


def test_transaction_ids_know_when_a_slot_was_taken_over_and_admit_one_server(tmp_path):
    ids = TransactionIds(ServerFile(str(tmp_path)), slots=2)
    first, second, third = (ids.issue(0) for _ in range(3))
    ids.note_commit(first)
    assert [ids.has_commit(ticket) for ticket in (first, second, third)] == [True, False, False]
    ids.note_commit(third)
    ids.note_commit(first)
    assert ids.has_commit(ids.verify(third.id))
    with pytest.raises(snaxdb.SnapshotTooOldError):
        ids.has_commit(first)
    with pytest.raises(snaxdb.BusyError, match="has a server"):
        ServerFile(str(tmp_path))
