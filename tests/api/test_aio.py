"""`snaxdb.aio`, embedded and through a server."""

import asyncio
import inspect
import sys
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing
from random import Random

import pytest

import snaxdb
from snaxdb.api.aio.calls import THREADS
from snaxdb.api.remote.client.connection import Connection
from snaxdb.api.remote.client.transaction import RemoteTransaction
from support.serving import Server

ADD = "replace value of node /r/{0} with /r/{0} + 1".format
ENDLESS = "count(for $n in 1 to 100000 return (1 to 100000)[. lt -$n])"


@pytest.fixture
def stored(location):
    with snaxdb.open(location, durability="none") as db:
        db.load("d", b"<r><a>0</a><b>0</b></r>")
    return location


@pytest.fixture(scope="module")
def server(new_location):
    snaxdb.open(place := new_location()).close()
    with Server(place) as server:
        yield server


@pytest.fixture(params=["embedded", "remote"])
def within(request):
    """Runs a coroutine function with a database that has the document `d`."""
    is_remote = request.param == "remote"
    place = request.getfixturevalue("server").url if is_remote else request.getfixturevalue("location")

    async def main(test):
        async with (
            snaxdb.aio.connect(place) if is_remote else snaxdb.aio.open(place, durability="none") as db
        ):
            await db.load("d", b"<r><a>0</a><b>0</b></r>", replace=True)
            await test(db)

    return lambda test: asyncio.run(main(test))


async def values(db):
    return (await db.query("/r/*", doc="d")).strings()


async def cancelled(task):
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task


async def until(condition):
    async with asyncio.timeout(120):
        while not condition():
            await asyncio.sleep(0.002)


@pytest.mark.parametrize(
    ("blocking", "awaited"),
    [
        (snaxdb.Database, snaxdb.aio.AsyncDatabase),
        (Connection, snaxdb.aio.AsyncConnection),
        (snaxdb.Transaction, snaxdb.aio.AsyncTransaction),
        (RemoteTransaction, snaxdb.aio.AsyncTransaction),
    ],
)
def test_every_member_is_there_with_its_parameters(blocking, awaited):
    def parameters(function):
        return [
            (each.name, each.kind, each.default) for each in inspect.signature(function).parameters.values()
        ]

    for name, member in inspect.getmembers(blocking):
        if not name.startswith("_"):
            twin = getattr(awaited, name)
            assert not inspect.isfunction(member) or parameters(twin) == parameters(member), name
    for name in "open", "connect":
        assert parameters(getattr(snaxdb.aio, name)) == parameters(getattr(snaxdb, name))


def test_transactions_commit_abort_and_conflict(within):
    async def test(db):
        before = await db.last_commit
        async with db.transaction(message="both") as tx:
            await asyncio.gather(tx.update(ADD("a"), doc="d"), tx.update(ADD("b"), doc="d"))
        with pytest.raises(ZeroDivisionError):
            async with db.transaction() as tx:
                await tx.update(ADD("a"), doc="d")
                raise ZeroDivisionError
        loser = await db.transaction()
        await loser.update(ADD("a"), doc="d")
        assert await db.update(ADD("a"), doc="d") == before + 2
        with pytest.raises(snaxdb.ConflictError):
            await loser.commit()
        assert (await values(db), (await db.log(2))[0].message) == (["2", "1"], "both")

    within(test)


def test_run_repeats_a_coroutine_until_it_wins(within):
    async def test(db):
        async def add(tx):
            value = int((await values(tx))[0])
            await asyncio.sleep(0)
            await tx.update(f"replace value of node /r/a with {value + 1}", doc="d")
            return value

        assert sorted(await asyncio.gather(*(db.run(add) for _ in range(8)))) == list(range(8))
        with pytest.raises(snaxdb.UsageError, match="coroutine function"):
            await db.run(lambda tx: 1)

    within(test)


def test_a_feed_starts_now_and_loses_nothing_to_a_cancelled_wait(within):
    async def test(db):
        entries = db.follow()
        first = await db.update(ADD("a"), doc="d")
        assert (await anext(entries)).commit == first
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(anext(entries), 0.02)
        await db.update(ADD("a"), doc="d")
        assert (await anext(entries)).commit == first + 1
        assert [entry.commit async for entry in db.follow(first - 1, timeout=0)] == [first, first + 1]

    within(test)


def test_a_closed_feed_ends_also_for_a_task_that_waits_on_it(within):
    async def test(db):
        async with aclosing(db.follow()) as entries:
            waiting = asyncio.ensure_future(anext(entries, "ended"))
            await asyncio.sleep(0)
        await db.update(ADD("a"), doc="d")
        assert (await waiting, await anext(entries, "ended")) == ("ended", "ended")

    within(test)


def test_a_forgotten_await_is_named(within):
    async def test(db):
        with pytest.raises(AttributeError, match="`async with` or `await`"):
            db.transaction().query("1")
        with pytest.raises(TypeError, match="`async with` or `await`"), db.transaction():
            pass

    within(test)


@pytest.mark.parametrize("rounds", [25, pytest.param(400, marks=pytest.mark.slow)])
def test_tasks_that_are_cancelled_at_any_moment_leave_nothing_behind(within, rounds):
    async def test(db):
        random, done = Random(rounds), 0

        async def both(tx):
            await tx.update(ADD("a"), doc="d")
            await tx.update(ADD("b"), doc="d")

        for _ in range(rounds):
            tasks = [asyncio.create_task(db.run(both)) for _ in range(2)]
            tasks.append(asyncio.create_task(db.update(f"{ADD('a')}, {ADD('b')}", doc="d")))
            for _ in range(random.randint(1, 2)):
                await asyncio.sleep(random.random() ** 2 / 50)
                for task in tasks:
                    task.cancel()
            outcomes = await asyncio.gather(*tasks, return_exceptions=True)
            assert not [each for each in outcomes if isinstance(each, Exception)]
            done += sum(not task.cancelled() for task in tasks)
        a, b = await values(db)
        assert a == b and done <= int(a) and done < 3 * rounds
        if isinstance(db, snaxdb.aio.AsyncDatabase):
            await until(lambda: db._inner._handle.engine.store.pins.oldest(1 << 40) == 1 << 40)
        else:
            await until(lambda: db._inner._about()["transactions"] == 0)

    within(test)


def test_the_loop_goes_on_during_a_long_query_which_cancelling_stops(stored):
    async def main():
        async with snaxdb.aio.open(stored) as db:
            task = asyncio.create_task(db.query(ENDLESS))
            await until(is_evaluating)
            assert await values(db) == ["0", "0"]
            await cancelled(task)
            await until(lambda: not is_evaluating())

    def is_evaluating():
        frames = (each for top in sys._current_frames().values() for each, _ in traceback.walk_stack(top))
        return any(frame.f_code.co_qualname == "Statement.run" for frame in frames)

    asyncio.run(main())


def test_a_task_that_is_cancelled_while_it_waits_for_a_lock_frees_its_own(stored):
    async def main():
        async with snaxdb.aio.open(stored, protocol="lockx") as db, db.transaction() as holder:
            await holder.update(ADD("a"), doc="d")

            async def blocked():
                async with db.transaction(lock_timeout=None) as tx:
                    await tx.update(ADD("b"), doc="d")
                    has_lock.set()
                    await tx.update(ADD("a"), doc="d")

            has_lock = asyncio.Event()
            task = asyncio.create_task(blocked())
            await has_lock.wait()
            await asyncio.sleep(0.05)
            await cancelled(task)
            await holder.update(ADD("b"), doc="d")
            await holder.commit()
            assert await values(db) == ["1", "1"]

    asyncio.run(main())


def test_a_holder_commits_while_all_the_threads_wait_for_its_lock(stored, monkeypatch):
    monkeypatch.setattr(THREADS, "starting", ThreadPoolExecutor(2))

    async def main():
        async with snaxdb.aio.open(stored, protocol="lockx", durability="none") as db:
            async with db.transaction() as holder:
                await holder.update(ADD("a"), doc="d")
                change = "replace value of node /r/a with 7"
                waiting = [asyncio.create_task(db.update(change, doc="d")) for _ in range(4)]
                await asyncio.sleep(0.05)
                assert not any(task.done() for task in waiting)
            assert sorted(await asyncio.gather(*waiting)) == [3, 4, 5, 6]

    asyncio.run(main())


def test_a_swallowed_cancellation_does_not_pass_for_a_commit(stored):
    async def main():
        async with snaxdb.aio.open(stored) as db:
            with pytest.raises(snaxdb.UsageError, match="was cancelled"):
                async with db.transaction() as tx:
                    await tx.update(ADD("a"), doc="d")
                    with pytest.raises(TimeoutError):
                        await asyncio.wait_for(tx.query(ENDLESS), 0.01)
            assert await values(db) == ["0", "0"]
            with pytest.raises(AttributeError, match="set_history"):
                db.history = 5
            await db.set_history(5)
            assert await db.history == 5
            await db.set_fulltext(True)
            assert await db.fulltext is True

    asyncio.run(main())
