"""Priority through the server."""

from concurrent.futures import ThreadPoolExecutor

import pytest

import snaxdb
from snaxdb.api import beginning
from snaxdb.txn.timeouts import Timeouts
from support.serving import eventually

ADD = "replace value of node /c with /c + 1"


def claims(db):
    return any(place.is_claim for place in db._handle.engine.backend.queue.places())


def test_a_remote_run_gets_priority(server, remote):
    def beaten(tx):
        tx.update("replace value of node /c with /c + 100", doc="d")
        if not claims(server.local):
            server.local.update(ADD, doc="d")

    remote.load("d", b"<c>0</c>")
    remote.run(beaten, retries=9)
    assert remote.query("/c >= 103", doc="d").one() and not claims(server.local)


@pytest.mark.slow
def test_a_client_that_falls_silent_loses_priority_but_not_its_transaction(server, remote):
    remote.load("d", b"<c>0</c>")
    _, begun = server.ask("POST", "/v1/transactions", {}, Snaxdb_Priority="300000")
    assert claims(server.local)
    assert remote.query("string(/c)", doc="d").one() == "0"
    server.local.update(ADD, doc="d", timeout=100)
    with remote.resume(begun["id"]) as tx:
        assert tx.query("string(/c)", doc="d").one() == "0" and not claims(server.local)


def test_a_reader_gets_no_priority(server):
    _, begun = server.ask("POST", "/v1/transactions", {"readonly": True}, Snaxdb_Priority="300000")
    assert not claims(server.local)
    server.ask("POST", f"/v1/transactions/{begun['id']}/abort")


def test_a_client_that_waits_for_priority_keeps_no_other_from_beginning(server, remote):
    queue = server.local._handle.engine.backend.queue
    remote.load("d", b"<c>0</c>")
    with ThreadPoolExecutor(1) as pool:
        with beginning.begin(server.local._handle, Timeouts(None), 300):
            waiting = pool.submit(server.ask, "POST", "/v1/transactions", {}, Snaxdb_Priority="1")
            eventually(lambda: len(queue.places()) == 2)
            assert remote.run(lambda tx: tx.documents(), readonly=True) == ["d"]
            with pytest.raises(snaxdb.LimitError, match="timeout"):
                remote.update(ADD, doc="d", timeout=0.2)
            with pytest.raises(snaxdb.LockTimeoutError):
                remote.run(lambda tx: tx.update(ADD, doc="d"), lock_timeout=0.01)
        server.ask("POST", f"/v1/transactions/{waiting.result()[1]['id']}/abort")
