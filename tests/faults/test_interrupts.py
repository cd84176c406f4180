"""Ctrl-C at any point leaves all or nothing, holds on to nothing, and the database goes on working."""

import gc
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count
from random import Random

import pytest

import snaxdb
from faults import ledger
from faults.interrupts import interrupted
from faults.processes import contained, isolated
from snaxdb.mvcc import checkpoint, run_cache
from snaxdb.mvcc.store import Store
from snaxdb.mvcc.view import View
from support.tiny import shrink_runs


def in_another_thread(work):
    """It would hang on any lock that the interrupted thread kept."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(work).result()


def require_no_pins(db):
    gc.collect()
    db.vacuum(keep=0)
    assert db.stats()["oldest_commit"] >= db.last_commit


def reopen(db, turn):
    with snaxdb.open(db._location, durability="full", readonly=db._handle.protocol == "lockx") as other:
        other.documents()


def open_another(db, turn):
    with snaxdb.open(f"{db._location}.other", durability="none") as other:
        other.documents()


JOBS = {
    "commit": lambda db, turn: ledger.post(db, f"struck{turn}"),
    "load": lambda db, turn: ledger.publish(db, turn),
    "query": lambda db, turn: db.query("count(//entry)", doc="debits", at=db.last_commit - 1) and None,
    "vacuum": lambda db, turn: db.vacuum(keep=2),
    "second handle": reopen,
    "open": open_another,
}


def interrupt_everywhere(folder, job, protocol, trials):
    random, turns, acknowledged = Random(trials), count(1), []
    with snaxdb.open(folder, durability="none", protocol=protocol) as db:

        def work():
            acknowledged.append(JOBS[job](db, next(turns)) or "book 0")

        gc.freeze()
        ledger.post(db, "first")
        work()
        places = sorted({place for _ in range(5) for place in interrupted(work, lambda _: False)[1]})
        struck = 0
        for place in random.sample(places, min(trials, len(places))):
            print(place, file=sys.__stderr__, flush=True)  # the last one names a hang
            # The exception is kept, as an interactive session keeps it, with all its frames.
            interrupt, _ = interrupted(work, lambda passed: passed[-1] == place)  # noqa: B023
            struck += interrupt is not None
            if (
                protocol == "lockx"
            ):  # a transaction that `with` had no chance to end keeps its locks till then
                interrupt = None
                gc.collect()
            acknowledged.append(in_another_thread(lambda: ledger.post(db, f"after{next(turns)}")))
            in_another_thread(work)
            del interrupt
        assert struck > min(trials, len(places)) / 3
        require_no_pins(db)
        ledger.audit(db, acknowledged)
    ledger.audit_folder(folder, acknowledged)


@pytest.mark.parametrize("trials", [10, pytest.param(400, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("job", "protocol"),
    [
        *((job, "snax") for job in JOBS),
        pytest.param("commit", "optix", marks=pytest.mark.slow),
        ("commit", "lockx"),
    ],
)
def test_an_interrupt_at_any_place(folder, job, protocol, trials):
    contained(interrupt_everywhere, folder, job, protocol, trials, patience=40 + trials)


def test_an_interrupted_statement_is_whole_or_absent_in_a_transaction_that_goes_on(db):
    db.load("d", b"<r><a/><b/></r>")
    statement = "insert node <x/> into /r/a, insert node <x/> into /r/b"
    places = interrupted(lambda: db.transaction().update(statement, doc="d"), lambda _: False)[1]
    for number in Random(0).sample(range(len(places)), 100):
        tx = db.transaction()
        interrupted(lambda: tx.update(statement, doc="d"), lambda passed: len(passed) == number)  # noqa: B023
        with suppress(snaxdb.UsageError):  # the interrupt may have ended the transaction
            tx.commit()
        assert db.query("count(/r/a/x) = count(/r/b/x)", doc="d").one()


@pytest.mark.parametrize("trials", [6, pytest.param(1000, marks=pytest.mark.slow)])
def test_an_interrupted_query_leaves_its_transactions_edits_as_they_were(db, monkeypatch, trials):
    def edited():
        tx = db.transaction()
        tx.update("delete node /r/i[position() < 30]", doc="d")
        tx.query("count(/r/i/text())", doc="d").one()
        tx.update("delete node /r/i[position() < 25], insert node <i>new</i> before /r/i[28]", doc="d")
        return tx

    def read(tx):
        return [tx.query(text, doc="d").serialize() for text in ("/r", "//i[. = 'new']/..", "count(//i)")]

    shrink_runs(monkeypatch)
    items = [f"<i>{n}</i>" for n in range(60)]
    db.load("d", f"<r>{''.join(items)}</r>".encode())
    left = f"<r>{''.join([*items[53:56], '<i>new</i>', *items[56:]])}</r>"
    tx = edited()
    places = interrupted(lambda: read(tx), lambda _: False)[1]
    changing = {("WriteBuffer._apply", "c_return"), ("OpenRun.put", "c_return")}
    drafting = [number for number, (name, _, event) in enumerate(places) if (name, event) in changing]
    drafting = Random(0).sample(drafting, min(trials, len(drafting)))
    for number in drafting + Random(0).sample(range(len(places)), trials):
        tx = edited()
        interrupted(lambda: read(tx), lambda passed: len(passed) == number + 1)  # noqa: B023
        assert read(tx) == [left, left, "8"], places[number]
        tx.abort()


@pytest.mark.parametrize("trials", [8, pytest.param(300, marks=pytest.mark.slow)])
def test_an_interrupt_in_a_checkpoint_or_the_run_cache_leaves_the_cache_true(db, monkeypatch, trials):
    def read(store):
        root = View(store, store.snapshot(store.meta()), None).document("d")
        return [[*table.rows()] for table in (root.tree.nodes, root.tree.paths, root.tree.values)]

    def work():
        n = random.randrange(1, 12)
        db.update("insert node <i>{$n}</i> after /r/i[$n], delete node /r/i[$n]", doc="d", variables={"n": n})
        read(store)

    shrink_runs(monkeypatch)
    monkeypatch.setattr(checkpoint, "TAIL_BYTES", 800)
    monkeypatch.setattr(run_cache, "CACHE_BYTES", 12 * run_cache._LEAST_BYTES)
    monkeypatch.setattr(run_cache, "_GROWTH_BYTES", run_cache._LEAST_BYTES)
    db.load("d", f"<r>{'<i>old</i>' * 12}</r>".encode())
    random, store = Random(trials), db._handle.engine.store
    shared = ("RunCache", "RunDirectory", "LogTail", "_TableWrites", "step", "_fold", "_store", "_finish")
    seen = {place for _ in range(10) for place in interrupted(work, lambda _: False)[1]}
    places = sorted(place for place in seen if place[0].startswith(shared))
    for place in random.sample(places, min(trials, len(places))):
        for _ in range(5):
            if interrupted(work, lambda passed: passed[-1] == place)[0]:  # noqa: B023
                break
        work()
        assert read(store) == read(Store(store.backend)), place


def test_a_commit_that_is_interrupted_knows_its_fate_and_happens_once_if_tried_again(db):
    def prepared(number):
        tx = db.transaction()
        tx.update("insert node <x>{$n}</x> into /r", doc="d", variables={"n": number})
        return tx

    db.load("d", b"<r/>")
    for number, place in enumerate(interrupted(prepared(-1).commit, lambda _: False)[1][-100:]):
        tx = prepared(number)
        before = db.last_commit
        interrupted(tx.commit, lambda passed: passed[-1] == place)  # noqa: B023
        assert ("committed" in repr(tx)) == (tx.eb.own == before + 1) == (db.last_commit > before)
        with suppress(snaxdb.UsageError):
            tx.commit()
    found = db.query("/r/x", doc="d").strings()
    assert len(found) == len(set(found)) > 1


@pytest.mark.parametrize("signals", [20, pytest.param(1000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("protocol", ["snax", "lockx"])
@pytest.mark.posix
def test_real_signals_while_the_main_thread_commits_for_others(folder, protocol, signals):
    def child():
        random, acknowledged, done = Random(signals), [], threading.Event()

        def steady(writer):
            for turn in count():
                acknowledged.append(ledger.post(db, f"{writer}.{turn}", writer))
                if done.wait(0.002):
                    return

        signal.signal(signal.SIGVTALRM, signal.default_int_handler)
        with snaxdb.open(folder, protocol=protocol) as db, ThreadPoolExecutor(2) as pool:
            ledger.post(db, "first")
            others = [pool.submit(steady, writer) for writer in (1, 2)]
            for life in range(signals):
                with suppress(KeyboardInterrupt):
                    signal.setitimer(signal.ITIMER_VIRTUAL, random.uniform(0.0001, 0.004))
                    for turn in range(20):  # Python drops an interrupt that lands in a finalizer
                        acknowledged.append(ledger.post(db, f"main{life}.{turn}"))
                    signal.setitimer(signal.ITIMER_VIRTUAL, 0)
            done.set()
            for other in others:
                other.result()
            require_no_pins(db)
            ledger.audit(db, acknowledged)

    isolated(child, patience=40 + signals // 10)
