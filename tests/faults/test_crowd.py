"""Threads in several processes write, vacuum and read old snapshots at once, and a model has the last word.

Each writer notes what it did under the number that its commit returned, and each reader what it saw under
its horizon. Done again in the order of their numbers, the changes must give every state that was seen.
"""

import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from inspect import isfunction
from random import Random

import pytest

import snaxdb
from faults.interrupts import interrupted
from faults.ledger import Receipts
from faults.processes import Child
from snaxdb.mvcc import checkpoint, vacuum
from snaxdb.mvcc.store import Store
from snaxdb.mvcc.write import bulk_load
from snaxdb.mvcc.write_batch import WriteBatch
from snaxdb.storage.disk.commit_slots import FileCommitSlots
from snaxdb.storage.disk.pins import FilePins
from snaxdb.txn.commit.cross_process import CrossProcessCommit
from snaxdb.txn.commit.group import GroupCommit
from support.sampling import quick
from support.tiny import shrink_runs

pytestmark = pytest.mark.posix

BOXES = 12
THREADS = 2
OPTIONS = [{}, {}, {}, {"protocol": "optix"}, {"durability": "none"}]
STATEMENTS = {
    "count": "for $v in /r/box[@n = $n]/v return replace value of node $v with $v + 1",
    "add": "insert node element {$tag} {attribute id {$id}} as last into /r/box[@n = $n]/list",
    "remove": "delete node /r/box[@n = $n]/list/*[@id = $id]",
}


class Model:
    def __init__(self):
        self.counts, self.lists, self.edition = [0] * BOXES, [{} for _ in range(BOXES)], None

    def do(self, action, n, name, tag):
        if action == "count":
            self.counts[n] += 1
        elif action == "add":
            self.lists[n][name] = tag
        elif action == "remove":
            del self.lists[n][name]
        else:
            self.edition = name if action == "load" else None

    def xml(self):
        lists = ["".join(f'<{tag} id="{name}"/>' for name, tag in items.items()) for items in self.lists]
        boxes = (f'<box n="{n}"><v>{self.counts[n]}</v><list>{lists[n]}</list></box>' for n in range(BOXES))
        return f"<r>{''.join(boxes)}</r>".replace("<list></list>", "<list/>")

    def state(self):
        names = [name for items in self.lists for name in items]
        return [self.xml(), names, sum(count == 3 for count in self.counts), self.edition]


def state(tx):
    """Reads all three tables."""
    return [
        tx.document("d").serialize(),
        tx.query("//@id", doc="d").strings(),
        tx.query("count(//v[. = '3'])", doc="d").one(),
        tx.query("string(/*/*[last()])", doc="other").one() if "other" in tx.documents() else None,
    ]


def change(db, random, name, reshapes):
    """Returns the commit's number, and what it did."""
    action = random.choices([*STATEMENTS, "load", "drop"], [40, 30, 30, reshapes, reshapes])[0]
    n, tag = random.randrange(BOXES), "t" if random.random() < 0.95 else f"t{name}"
    with db.transaction() as tx:
        if action == "load":
            tx.load("other", f"<o>{f'<p>{name}</p>' * random.choice([1, 60])}</o>".encode(), replace=True)
        elif action == "drop":
            tx.drop("other")
        else:
            if action == "remove":
                name = tx.query(f"string(/r/box[@n = '{n}']/list/*[1]/@id)", doc="d").one()
            tx.update(STATEMENTS[action], doc="d", variables={"n": str(n), "id": name, "tag": tag})
        return tx.commit(), action, n, name, tag


def work(db, name, turns, reshapes, changes, sightings):
    random, readers = Random(name), []
    for turn in range(turns):
        with suppress(snaxdb.ConflictError, snaxdb.NotFoundError):
            if (done := change(db, random, f"{name}.{turn}", reshapes))[0] is not None:
                changes.add(json.dumps(done))
        if random.random() < reshapes / 100:
            db.vacuum()
        if random.random() < 0.2:
            readers.append(tx := db.transaction(readonly=True))
            tx.query(f"/r/box[@n = '{random.randrange(BOXES)}']/v/string()", doc="d").one()
        if readers and random.random() < 0.2:
            with readers.pop(random.randrange(len(readers))) as tx:
                sightings.add(json.dumps([tx.eb.horizon, state(tx)]))
    for tx in readers:
        tx.abort()


def dawdle(monkeypatch, random):
    """Threads pause between the steps of a commit, as they do on a busy machine, but far more often."""

    def pause(often):
        if random.random() < often:
            time.sleep(random.uniform(0, 0.01))

    def slowly(function):
        def step(*arguments, **options):
            pause(0.8 if sys.exception() else 0.01)  # the way out after Ctrl-C is seldom taken
            try:
                return function(*arguments, **options)
            finally:
                pause(0.5 if sys.exception() else 0.01)

        return step

    for owner in GroupCommit, CrossProcessCommit, FileCommitSlots, FilePins, Store, WriteBatch:
        for name, function in list(vars(owner).items()):
            if isfunction(function) and not name.startswith("__"):
                monkeypatch.setattr(owner, name, slowly(function))


def commit_interrupted(db, name, changes):
    """Ctrl-C strikes while it waits, offers, writes for others or checkpoints. It must know its fate."""
    random = Random(name)
    n, place = random.randrange(BOXES), random.randrange(random.choice([150, 400, 1500]))
    tx = db.transaction()
    tx.update(STATEMENTS["add"], doc="d", variables={"n": str(n), "id": name, "tag": "t"})
    with suppress(snaxdb.ConflictError):
        interrupted(tx.commit, lambda passed: len(passed) == place)
    tx.abort()
    if tx.eb.own is not None:
        changes.add(json.dumps([tx.eb.own, "add", n, name, "t"]))


@pytest.mark.parametrize("pauses", quick([False, True], True))
@pytest.mark.parametrize(
    ("seed", "turns"), [(0, 15), *(pytest.param(n, 150, marks=pytest.mark.slow) for n in range(9))]
)
def test_every_commit_counts_once_and_every_snapshot_is_a_state_that_was(
    tmp_path, monkeypatch, seed, turns, pauses
):
    shrink_runs(monkeypatch)
    monkeypatch.setattr(checkpoint, "TAIL_BYTES", 1500 << seed % 3)
    monkeypatch.setattr(bulk_load, "BATCH_BYTES", 600)
    monkeypatch.setattr(vacuum, "EVERY", 2)
    folder, model = tmp_path / "db", Model()
    changes, sightings = Receipts(tmp_path / "changes"), Receipts(tmp_path / "sightings")
    with snaxdb.open(folder) as db:
        db.load("d", model.xml().encode())
        db.history = 0

    def process(place):
        sys.setswitchinterval(1e-4)
        if pauses:
            dawdle(monkeypatch, Random(f"{seed}.{place}"))
        with snaxdb.open(folder, **OPTIONS[place]) as db, ThreadPoolExecutor(THREADS) as pool:
            names = [f"{seed}.{place}.{thread}" for thread in range(THREADS)]
            results = pool.map(lambda name: work(db, name, turns, 1 - seed % 2, changes, sightings), names)
            for turn in range(turns if seed % 4 < 2 else 0):
                commit_interrupted(db, f"{seed}.{place}.main.{turn}", changes)
            list(results)

    with ExitStack() as stack:
        children = [stack.enter_context(Child(process, place)) for place in range(len(OPTIONS))]
        assert [child.wait() for child in children] == [0] * len(children)
    states = {1: model.state()}
    for number, *done in sorted(map(json.loads, changes.read())):
        assert number == len(states) + 1
        model.do(*done)
        states[number] = model.state()
    assert sightings.read()
    for horizon, seen in map(json.loads, sightings.read()):
        assert seen == states[horizon]
    with snaxdb.open(folder) as db, db.transaction(readonly=True) as tx:
        db.check()
        assert (db.last_commit, state(tx)) == (len(states), model.state())
