import threading
import time

import pytest

from snaxdb.txn.locking.manager import LockManager, Refused
from snaxdb.txn.locking.modes import Matrix

MODES = Matrix("S X I W\nS + - + -\nX - - - -\nI + - + +\nW - - + +")  # I and W intend to read and to write


class Client:
    """A transaction whose requests run on threads of their own."""

    def __init__(self, manager):
        self.manager, self.owner, self.outcome, self.thread = manager, manager.begin(), None, None

    def ask(self, resource, mode, timeout=10):
        def request():
            try:
                self.manager.acquire(self.owner, resource, MODES, frozenset(mode), timeout)
                self.outcome = "granted"
            except Refused as refused:
                self.outcome = "deadlock" if refused.deadlock else "timeout"
                self.end()

        self.outcome, self.thread = None, threading.Thread(target=request)
        self.thread.start()
        return self.state()

    def state(self):
        while self.thread.is_alive():
            self.manager.counters()  # waits for the search for a cycle
            if self.owner.waiting and self.manager.counters() and self.owner.waiting:
                return "waiting"
            time.sleep(0.001)
        return self.outcome

    def end(self):
        self.manager.end(self.owner)


@pytest.fixture
def clients():
    manager = LockManager()
    made = [Client(manager) for _ in range(3)]
    yield made
    for client in made:
        client.end()
    assert manager.counters()["held"] == 0


def test_a_compatible_request_does_not_pass_the_queue(clients):
    a, b, c = clients
    assert [a.ask("n", "S"), b.ask("n", "X"), c.ask("n", "S")] == ["granted", "waiting", "waiting"]
    a.end()
    assert [b.state(), c.state()] == ["granted", "waiting"]
    b.end()
    assert c.state() == "granted"


def test_a_conversion_goes_to_the_front(clients):
    a, b, c = clients
    assert [a.ask("n", "S"), b.ask("n", "S"), c.ask("n", "X"), a.ask("n", "X")][2:] == ["waiting", "waiting"]
    b.end()
    assert [a.state(), c.state()] == ["granted", "waiting"]


@pytest.mark.parametrize("old_closes_the_cycle", [True, False])
def test_the_youngest_in_a_cycle_gives_way(clients, old_closes_the_cycle):
    old, young, _ = clients
    old.ask("m", "X")
    young.ask("n", "X")
    for client, resource in [(young, "m"), (old, "n")][:: 1 if old_closes_the_cycle else -1]:
        client.ask(resource, "X")
    assert [young.state(), old.state()] == ["deadlock", "granted"]


def test_a_cycle_through_queue_order_alone_is_found(clients):
    a, b, c = clients
    a.ask("n", "S")
    c.ask("m", "X")
    assert [b.ask("n", "X"), c.ask("n", "S")] == ["waiting", "waiting"]  # c waits only because b is ahead
    a.ask("m", "S")
    assert [c.state(), a.state(), b.state()] == ["deadlock", "granted", "waiting"]


def test_a_timeout_lets_those_behind_go_on(clients):
    a, b, c = clients
    a.ask("n", "S")
    b.ask("n", "X", timeout=0.1)
    c.ask("n", "S")
    b.thread.join()
    assert [b.state(), c.state()] == ["timeout", "granted"]


def test_a_victims_next_transaction_keeps_its_age(clients):
    old = clients[0]
    manager = old.manager
    victim = manager.begin()
    manager.acquire(victim, "n", MODES, frozenset("X"), 10)
    old.ask("m", "X")
    old.ask("n", "X")
    with pytest.raises(Refused):
        manager.acquire(victim, "m", MODES, frozenset("X"), 10)
    manager.end(victim)
    assert (manager.begin().birth, manager.begin().birth) == (victim.birth, victim.birth + 1)


def test_a_request_passes_a_waiter_that_it_cannot_delay(clients):
    a, b, c = clients
    assert [a.ask("n", "S"), b.ask("n", "W"), c.ask("n", "I")] == ["granted", "waiting", "granted"]


def test_one_that_passed_a_waiter_cannot_then_convert_past_it(clients):
    a, b, c = clients
    assert [a.ask("n", "S"), b.ask("n", "W"), c.ask("n", "I"), c.ask("n", "S")][-1] == "waiting"
    a.end()
    assert [b.state(), c.state()] == ["granted", "waiting"]
