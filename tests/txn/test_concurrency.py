"""Real threads and processes, on work whose right outcome does not depend on who wins."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext

import pytest

import snaxdb
from support import workers
from support.actions import Modelled, outcome
from support.tiny import hurry_vacuum, shrink_runs
from support.tree import parse

pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")

WORKERS = 4


def crew(way, protocol, *marks):
    if way.startswith("fork"):
        marks += (pytest.mark.posix,)
    return pytest.param((way, protocol), marks=marks, id=f"{way}-{protocol}")


CREWS = [
    crew("threads", "snax"),
    crew("threads", "optix", pytest.mark.slow),
    crew("threads", "lockx"),
    crew("spawn", "snax"),
    crew("spawn", "optix", pytest.mark.slow),
    crew("fork", "snax", pytest.mark.slow),
    crew("fork", "optix", pytest.mark.slow),
    crew("fork with the handle", "snax"),
    crew("fork with the handle", "optix", pytest.mark.slow),
    crew("fork beside busy threads", "snax", pytest.mark.slow),
    crew("fork beside busy threads", "optix"),
]


class Team:
    def __init__(self, db, folder, way, protocol):
        self.db, self.folder, self.way, self.protocol = db, folder, way, protocol

    def run(self, job, turns, meanwhile):
        """Returns the job's value for each commit."""
        store = self.folder if self.way in ("spawn", "fork") else self.db
        calls = [(store, self.protocol, job, worker, turns) for worker in range(WORKERS)]
        with busy_threads(self.db) if "busy" in self.way else nullcontext():
            if self.way == "threads":
                reports = workers.in_threads(calls, meanwhile)
            else:
                reports = workers.in_processes(self.way.split()[0], calls, meanwhile)
        commits = {number: who for report in reports for number, who in report.items()}
        assert len(commits) == WORKERS * turns
        return commits


@contextmanager
def busy_threads(db):
    """Two threads that keep reading and committing, and lose none of their own work to a fork."""
    db.load("busy", b"<n>0</n>")
    stop, commits = threading.Event(), []

    def count():
        while not stop.is_set():
            commits.append(db.update("replace value of node /n with /n + 1", doc="busy"))

    with ThreadPoolExecutor(2) as pool:
        futures = [pool.submit(count) for _ in range(2)]
        try:
            yield
        finally:
            stop.set()
    assert [future.result() for future in futures] == [None, None]
    assert db.query("number(/n)", doc="busy").one() == len(set(commits))


@pytest.fixture(params=CREWS)
def team(request, location):
    way, protocol = request.param
    folder = str(location)
    with snaxdb.open(folder, protocol=protocol, durability="none") as db:
        yield Team(db, folder, way, protocol)
        db.check()


def test_every_bid_counts_and_an_older_snapshot_never_changes(team):
    auctions = "".join(f'<auction id="a{n}"><current>0</current></auction>' for n in range(workers.AUCTIONS))
    team.db.load("d", f"<site>{auctions}</site>".encode())
    team.db.history = 1  # so only the reader's pin keeps its versions
    reader = team.db.transaction(readonly=True)
    untouched = team.db.transaction(readonly=True)

    def look(tx=reader):
        assert tx.query("/site/*, count(//bidder)", doc="d").serialize() == f"{auctions}0"

    commits = team.run(workers.bid, 50, look)
    look(untouched)
    with snaxdb.open(team.folder, readonly=True) as db:
        assert sorted(db.query("//bidder/@by", doc="d").strings()) == sorted(commits.values())
        agree = db.query("//auction/(current = sum(bidder/increase))", doc="d")
        assert agree == [True] * workers.AUCTIONS


def test_a_banks_total_never_changes(team, monkeypatch):
    shrink_runs(monkeypatch)
    hurry_vacuum(monkeypatch, team.db)
    accounts = "".join(f'<account id="{n}">100</account>' for n in range(workers.ACCOUNTS))
    team.db.load("d", f"<bank>{accounts}</bank>".encode())

    def audit():
        with team.db.transaction(readonly=True) as tx:
            balances = [int(account.text) for account in tx.query("//account", doc="d")]
        assert sum(balances) == 100 * workers.ACCOUNTS and min(balances) >= 0

    team.run(workers.transfer, 20, audit)
    audit()
    assert team.db.query("//account != 100", doc="d").one()


@pytest.mark.parametrize(
    "team", [crew("threads", "optix"), crew("fork", "optix", pytest.mark.slow)], indirect=True
)
@pytest.mark.parametrize("turns", [6, pytest.param(25, marks=pytest.mark.slow)])
def test_random_work_equals_its_serial_replay(team, monkeypatch, turns):
    shrink_runs(monkeypatch)
    document = "<r>" + '<a k="1">1<b>2</b><c j="2"><a/></c></a> <b><c>1</c></b>' * 3 + "</r>"
    team.db.load("d", document.encode())
    state = {"d": parse(document)}
    for number, script in sorted(team.run(workers.improvise, turns, team.db.check).items()):
        alone = Modelled(state)
        assert [(action, outcome(alone, action)) for action, _ in script] == script
        state = alone.state()
        assert parse(team.db.export("d", at=number)).markup() == state["d"].markup()


def test_appends_stand_in_commit_order(team):
    team.db.load("d", b"<list/>")
    seen = []

    def look():
        seen.append(team.db.query("/list/e", doc="d").strings())

    commits = team.run(workers.append, 25, look)
    order = [commits[number] for number in sorted(commits)]
    assert team.db.query("/list/e", doc="d").strings() == order
    assert all(earlier == order[: len(earlier)] for earlier in seen)
