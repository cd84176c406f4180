"""A commit may be stored although its thread then fails, as any can when a neighbour uses up the memory."""

import json

import pytest

from snaxdb.api.remote.server import idempotency
from snaxdb.api.remote.server.operations import Service
from snaxdb.api.remote.server.replies import answer
from snaxdb.api.remote.server.settings import Limits
from snaxdb.txn.commit.group import GroupCommit
from snaxdb.txn.timeouts import Timeouts

ADD = "insert node <b/> into /a"


@pytest.fixture(params=[MemoryError, RuntimeError])
def service(db, monkeypatch, request):
    """Its first commit is stored, and then raises."""
    db.load("d", b"<a/>")
    commit = GroupCommit.submit

    def stored_then_failed(*arguments):
        monkeypatch.undo()
        commit(*arguments)
        raise request.param

    monkeypatch.setattr(GroupCommit, "submit", stored_then_failed)
    return Service(db, Limits())


def test_status_finds_a_commit_whose_request_failed(db, service):
    sessions = service.sessions
    session = sessions.begin(db.transaction, True, None)
    session.tx.update(ADD, doc="d")
    assert sessions.run(session, lambda: answer({"commit": sessions.commit(session)})).status >= 400
    assert sessions.ending(session.ticket.id)[:2] == ("committed", 2)


def test_an_update_that_was_stored_and_then_failed_is_settled_as_committed(db, service):
    def send():
        return service.oneshots.apply("key", "", None, Timeouts(None), {}, lambda tx: tx.update(ADD, doc="d"))

    assert send().status >= 400
    assert service.oneshots.settle("key", 1) == "committed"
    assert json.loads(send().body) == {"commit": 2}
    assert db.query("count(/a/b)", doc="d").one() == 1


def test_a_commit_that_is_known_to_be_stored_is_settled_without_the_log(db, service):
    def update(tx):
        tx.update(ADD, doc="d")
        patch.setattr(idempotency, "_tokens", None)  # reading the log would fail too

    with pytest.MonkeyPatch.context() as patch:
        assert service.oneshots.apply("key", "", None, Timeouts(None), {}, update).status >= 400
        assert (db.last_commit, service.oneshots.settle("key", 1)) == (2, "committed")
