from concurrent.futures import ThreadPoolExecutor

import pytest

import snaxdb
from support.serving import Server, eventually

INCREMENT = "replace value of node /n with /n + 1"


@pytest.fixture
def folder(location):
    with snaxdb.open(location) as db:
        db.load("d", b"<n>0</n>")
    return location


@pytest.mark.slow
def test_waiting_requests_cannot_keep_out_the_transaction_that_they_wait_for(folder):
    flags = "--protocol", "lockx", "--max-requests", "60", "--lease", "60"
    with Server(folder, *flags) as server, ThreadPoolExecutor(60) as pool:
        remote = snaxdb.connect(server.url)

        def increment():
            while True:
                try:
                    return remote.update(INCREMENT, doc="d")
                except snaxdb.LimitError:  # the probe below had its place
                    continue

        holder, impatient = remote.transaction(), remote.transaction(lock_timeout=0.01)
        holder.update(INCREMENT, doc="d")
        with pytest.raises(snaxdb.LockTimeoutError):
            impatient.update(INCREMENT, doc="d")
        waiters = [pool.submit(increment) for _ in range(60)]
        eventually(lambda: server.ask("GET", "/v1")[0] == 503)
        assert server.ask("GET", "/v1/health")[0] == 200 and holder.locks()
        holder.update(INCREMENT, doc="d")
        assert holder.commit() == 2
        assert sorted(waiter.result() for waiter in waiters) == list(range(3, 63))
        with snaxdb.open(folder, readonly=True) as local:
            assert local.export("d") == "<n>62</n>"


@pytest.mark.slow
def test_a_wait_that_reaches_the_servers_limit_is_a_conflict_that_may_be_retried(folder):
    with Server(folder, "--protocol", "lockx", "--statement-time", "0.3") as server:
        remote = snaxdb.connect(server.url)
        with remote.transaction() as holder:
            holder.update(INCREMENT, doc="d")
            with pytest.raises(snaxdb.LockTimeoutError):
                remote.transaction(lock_timeout=None).update(INCREMENT, doc="d")


@pytest.mark.slow
def test_a_lost_clients_locks_go_with_its_lease_and_a_waiters_lease_does_not_run(folder):
    with Server(folder, "--protocol", "lockx", "--lease", "1") as server:
        remote = snaxdb.connect(server.url)
        waiter, lost = remote.transaction(), remote.transaction()
        lost.update("replace value of node /n with 100", doc="d")
        waiter.update(INCREMENT, doc="d")
        waiter.commit()
        assert (remote.status(lost.id), remote.export("d")) == ("aborted", "<n>1</n>")
