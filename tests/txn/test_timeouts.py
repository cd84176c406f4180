"""`timeout` and `lock_timeout` bound a whole call, with all its waits and attempts."""

import pytest

import snaxdb
from snaxdb.api import beginning
from snaxdb.txn.locking.manager import LockManager, Refused
from snaxdb.txn.timeouts import Timeouts

SET = "replace value of node //v with 2"


@pytest.fixture(params=["lock", "priority"])
def blocked(request, location):
    """A database in which a forgotten transaction keeps others from changing `v`."""
    with snaxdb.open(location, protocol="lockx" if request.param == "lock" else "snax") as db:
        db.load("d", b"<r><v>1</v><w/></r>")
        with beginning.begin(db._handle, Timeouts(None), 300) as holder:
            holder.query("//v", doc="d")
            yield db
        assert db.query("string(//v)", doc="d").one() == "1"
        assert db.update(SET, doc="d")


@pytest.fixture
def locking(location):
    with snaxdb.open(location, protocol="lockx") as db:
        db.load("d", b"<r><v>1</v><w/></r>")
        with db.transaction() as holder:
            holder.update(SET, doc="d")
            yield db


def test_timeout_ends_a_wait(blocked):
    with pytest.raises(snaxdb.LimitError, match=r"timeout.*not free"):
        blocked.update(SET, doc="d", timeout=0.5)


def test_run_does_not_wait_out_lock_timeout_again(blocked):
    attempts = []
    with pytest.raises(snaxdb.LockTimeoutError, match=r"within 0\.02 s"):
        blocked.run(lambda tx: (attempts.append(1), tx.update(SET, doc="d")), lock_timeout=0.02)
    assert len(attempts) == 1


def test_a_transaction_goes_on_after_a_statements_timeout_ends_its_wait(locking):
    with locking.transaction(lock_timeout=None) as tx:
        with pytest.raises(snaxdb.LimitError, match=r"timeout.*/r\[1\]/v\[1\]"):
            tx.query("string(/r/v)", doc="d", timeout=0.2)
        tx.update("insert node <x/> into /r/w", doc="d")
    assert locking.query("count(//x)", doc="d").one() == 1


def test_the_attempts_of_run_share_lock_timeout(locking, monkeypatch):
    def give_way_after_four_seconds(manager, owner, resource, modes, wanted, timeout):
        allowed.append(timeout)
        raise Refused(resource, wanted, deadlock=timeout > 4, waited=min(timeout, 4))

    allowed = []
    monkeypatch.setattr(LockManager, "acquire", give_way_after_four_seconds)
    with pytest.raises(snaxdb.LockTimeoutError):
        locking.run(lambda tx: tx.update(SET, doc="d"), lock_timeout=10)
    assert allowed == [10, 6, 2]


def test_each_statement_of_a_plain_transaction_has_all_of_lock_timeout():
    plain, spanning = Timeouts(10), Timeouts(10, spans=True)
    for timeouts in plain, spanning:
        timeouts.waited += 4
        timeouts.restart()
    assert (plain.left(), spanning.left()) == (10, 6)


def test_timeout_covers_the_attempts_of_an_update_together(db, monkeypatch):
    def lose(txn):
        attempts.append(txn)
        txn.timeouts.deadline -= 400
        raise snaxdb.ConflictError("lost")

    attempts = []
    db.load("d", b"<v>1</v>")
    with monkeypatch.context() as patch, pytest.raises(snaxdb.LimitError, match="timeout"):
        patch.setattr("snaxdb.txn.transaction.Txn._commit", lose)
        db.update(SET, doc="d", timeout=1000)
    assert len(attempts) == 3
