"""Work for threads and processes. It stands here so that a spawned process can import it."""

import multiprocessing
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import nullcontext
from random import Random

import snaxdb

from .actions import Modelled, Real, outcome
from .tree import parse
from .workload import Workload

PATIENCE = 300  # seconds, after which a worker counts as hung
RETRIES = 10_000

AUCTIONS = 5
ACCOUNTS = 6


def bid(db, tx, worker, turn, random):
    variables = {"id": f"a{random.randrange(AUCTIONS)}"}
    auction = tx.query("/site/auction[@id = $id]", doc="d", variables=variables).one()
    auction.append(f'<bidder by="{worker}.{turn}"><increase>{worker + 1}</increase></bidder>')
    variables = {"a": auction, "increase": worker + 1}
    tx.update("replace value of node $a/current with $a/current + $increase", variables=variables)
    return f"{worker}.{turn}"


def transfer(db, tx, worker, turn, random):
    """Moves money that the source has, in two statements, and sometimes audits the bank in between."""
    source, target = map(str, random.sample(range(ACCOUNTS), 2))
    balance = int(tx.query("string(//account[@id = $id])", doc="d", variables={"id": source}).one())
    amount = random.randint(0, balance)
    change = "for $a in //account[@id = $id] return replace value of node $a with xs:integer($a) + $by"
    tx.update(change, doc="d", variables={"id": source, "by": -amount})
    if turn % 5 == 0:
        assert tx.query("sum(//account)", doc="d").one() == 100 * ACCOUNTS - amount
    tx.update(change, doc="d", variables={"id": target, "by": amount})


def append(db, tx, worker, turn, random):
    tx.update("insert node <e>{$e}</e> as last into /list", doc="d", variables={"e": f"{worker}.{turn}"})
    return f"{worker}.{turn}"


def improvise(db, tx, worker, turn, random):
    """Random actions, checked against the snapshot. Returns each with its outcome."""
    model, real = Modelled({"d": parse(db.export("d", at=max(tx.eb)))}), Real(tx)
    workload = Workload(random)
    workload.catalog = 0
    script = []
    while not model.written():
        action = workload.action(model, workload.chance(0.6))
        script.append((action, outcome(real, action)))
        assert script[-1][1] == outcome(model, action), script
    return script


def work(store, protocol, job, worker, turns):
    """Commits a job `turns` times, in a folder or an open database. Returns its values by commit number."""
    done = {}
    random = Random(f"{worker} of {turns}")
    with snaxdb.open(store, durability="none") if isinstance(store, str) else nullcontext(store) as db:
        for turn in range(turns):

            def attempt(tx, turn=turn):
                value = job(db, tx, worker, turn, random)
                done[tx.commit()] = value

            db.run(attempt, protocol=protocol, retries=RETRIES)
    return done


def _watch(finished, meanwhile):
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        meanwhile()
        if finished(0.02):
            return
    raise AssertionError("a worker hangs")


def in_threads(calls, meanwhile):
    pool = ThreadPoolExecutor(len(calls))
    futures = [pool.submit(work, *call) for call in calls]
    pool.shutdown(wait=False)
    _watch(lambda timeout: not wait(futures, timeout).not_done, meanwhile)
    return [future.result() for future in futures]


def _report(pipe, call):
    pipe.send(work(*call))


def in_processes(method, calls, meanwhile):
    context = multiprocessing.get_context(method)
    children = []
    try:
        for call in calls:
            ours, theirs = context.Pipe(duplex=False)
            process = context.Process(target=_report, args=(theirs, call))
            process.start()
            theirs.close()
            children.append((process, ours))
        for _, pipe in children:
            _watch(pipe.poll, meanwhile)
        return [pipe.recv() for _, pipe in children]
    finally:
        for process, pipe in children:
            process.join(5)
            process.kill()
            pipe.close()
