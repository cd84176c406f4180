"""Processes that share a sync: one commits what the others offered, or leaves it to them."""

import os
import signal
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import count
from random import Random

import pytest

import snaxdb
from faults import ledger
from faults.processes import Child, die, wait_until
from snaxdb.mvcc.log.records import read_commits
from snaxdb.storage.disk.commit_slots import SLOT_BYTES, SLOTS_FILE, FileCommitSlots
from snaxdb.storage.disk.kv import LmdbStore
from snaxdb.txn import engine
from snaxdb.txn.commit.group import GroupCommit

pytestmark = pytest.mark.posix

START = "<r><a>0</a><b>0</b><c>0</c><list><i/></list></r>"


def add(name, amount=1):
    return f"replace value of node /r/{name} with /r/{name} + {amount}"


def after(owner, name, action):
    function = getattr(owner, name)
    setattr(owner, name, lambda *a, **k: (function(*a, **k), action())[0])


def before(owner, name, action):
    function = getattr(owner, name)
    setattr(owner, name, lambda *arguments: (action(), function(*arguments))[1])


class Queue:
    """Processes that each run a statement on one snapshot. The first to join is the first to write."""

    def __init__(self, tmp_path, stack):
        self.folder, self._stack, self._scratch = tmp_path / "db", stack, tmp_path
        self.children, self.receipts = [], []
        with snaxdb.open(self.folder) as db:
            db.load("d", START.encode())

    def _sign(self, *words):
        return self._scratch / "-".join(map(str, words))

    def join(self, statement, prepare=None, **options):
        place = len(self.children)
        receipts = ledger.Receipts(self._sign("receipts", place))

        def hold_back():
            self._sign("waiting", place).touch()
            wait_until(self._sign("write", "rest" if place else "first").exists)

        def work():
            with snaxdb.open(self.folder, **options) as db:
                db._handle.engine.group._processes._writes_until_alone = 99
                tx = db.transaction(message=statement[:60])
                tx.drop("d") if statement == "drop" else tx.update(statement, doc="d")
                self._sign("ready", place).touch()
                wait_until(self._sign("commit", place).exists)
                before(LmdbStore, "write", hold_back)
                if place:
                    before(FileCommitSlots, "enter", self._sign("waiting", place).touch)
                if prepare:
                    prepare()
                try:
                    receipts.add(tx.commit())
                except (snaxdb.Error, KeyboardInterrupt) as error:
                    receipts.add(type(error).__name__)

        self.children.append(self._stack.enter_context(Child(work)))
        self.receipts.append(receipts)
        wait_until(self._sign("ready", place).exists)

    @contextmanager
    def held(self):
        """Inside the block all are waiting to commit. After it, the first has ended."""
        for place in range(len(self.children)):
            self._sign("commit", place).touch()
            wait_until(self._sign("waiting", place).exists)
        yield
        self._sign("write", "first").touch()
        self.children[0].wait()
        self._sign("write", "rest").touch()

    def outcomes(self):
        """What each commit returned or raised, the numbers of those that were adopted, and the document."""
        for child in self.children:
            child.wait()
        with snaxdb.open(self.folder) as db:
            db.check()
            commits = read_commits(db._handle.engine.store.kv, 0, db.last_commit)
            adopted = [entry.number for entry in commits if entry.ticket is not None]
            values = db.query("/r/*/string()", doc="d") if db.documents() else None
            return ["".join(receipts.read()) for receipts in self.receipts], adopted, values

    def run(self):
        with self.held():
            pass
        return self.outcomes()


@pytest.fixture
def queue(tmp_path):
    with ExitStack() as stack:
        yield Queue(tmp_path, stack)


def test_one_process_commits_for_all_that_wait(queue):
    for name in "abc":
        queue.join(add(name))
    numbers, adopted, values = queue.run()
    assert (sorted(numbers), adopted, values) == (["2", "3", "4"], [3, 4], ["1", "1", "1", ""])
    with snaxdb.open(queue.folder) as db:
        messages = {str(entry.commit): entry.message for entry in db.log()}
        assert [messages[number] for number in numbers] == [add(name) for name in "abc"]


def test_an_offer_that_conflicts_with_the_adopters_commit_fails(queue):
    queue.join(add("a"))
    queue.join(add("a", 10))
    assert queue.run() == (["2", "ConflictError"], [], ["1", "0", "0", ""])


def test_of_two_offers_that_conflict_only_one_commits(queue):
    for name in "abb":
        queue.join(add(name))
    numbers, adopted, values = queue.run()
    assert (sorted(numbers), adopted, values) == (["2", "3", "ConflictError"], [3], ["1", "1", "0", ""])


def test_an_offer_to_a_dropped_document_fails(queue):
    queue.join("drop")
    queue.join(add("a"))
    assert queue.run() == (["2", "ConflictError"], [], None)


def test_an_append_beside_another_is_replayed_by_its_owner(queue):
    for text in "xy":
        queue.join(f"insert node text {{'{text}'}} into /r/list")
    assert queue.run() == (["2", "3"], [], ["0", "0", "0", "xy"])


@pytest.mark.parametrize(
    ("statement", "options", "values"),
    [
        ("insert node <new>n</new> into /r/list", {}, ["1", "0", "0", "n"]),
        (add("b"), {"protocol": "optix"}, ["1", "1", "0", ""]),
        (add("b"), {"durability": "none"}, ["1", "1", "0", ""]),
        (f"replace value of node /r/b with '{'x' * SLOT_BYTES}'", {}, ["1", "x" * SLOT_BYTES, "0", ""]),
    ],
    ids=["a new path", "a read set", "no sync", "too large"],
)
def test_some_commits_are_not_offered(queue, statement, options, values):
    queue.join(add("a"))
    queue.join(statement, **options)
    assert queue.run() == (["2", "3"], [], values)


def test_a_process_that_does_not_sync_commits_for_nobody(queue):
    queue.join(add("a"), durability="none")
    queue.join(add("b"))
    assert queue.run() == (["2", "3"], [], ["1", "1", "0", ""])


def test_the_offer_of_a_killed_process_is_not_committed(queue):
    for name in "abc":
        queue.join(add(name))
    with queue.held():
        queue.children[1].kill()
    assert queue.outcomes() == (["2", "", "3"], [3], ["1", "0", "1", ""])


def test_an_offer_is_adopted_once_however_long_its_owner_sleeps(queue):
    queue.join(add("a"))
    queue.join("insert node <i/> into /r/list")
    with queue.held():
        os.kill(queue.children[1].pid, signal.SIGSTOP)
        os.waitpid(queue.children[1].pid, os.WUNTRACED)
    with snaxdb.open(queue.folder) as db:
        db.history = 0
        for _ in range(80):
            db.update(add("c"), doc="d")
        db.vacuum()
        os.kill(queue.children[1].pid, signal.SIGCONT)
        assert queue.children[1].wait() == 0
        assert (queue.receipts[1].read(), db.query("count(//i)", doc="d")) == (["3"], [2])


def test_a_damaged_offer_is_left_to_its_owner(queue):
    queue.join(add("a"))
    queue.join(add("b"))
    with queue.held():
        file = queue.folder / SLOTS_FILE
        with file.open("r+b") as damaged:
            damaged.write(file.read_bytes().replace(b"/r/b", b"/r/c"))
    assert queue.outcomes() == (["2", "3"], [], ["1", "1", "0", ""])


def fail():
    raise snaxdb.StorageError("the disk is full")


@pytest.mark.parametrize(
    ("prepare", "expected"),
    [
        (partial(after, GroupCommit, "_fill", die), (["", "2"], [], ["0", "1", "0", ""])),
        (partial(after, GroupCommit, "_fill", fail), (["StorageError", "2"], [], ["0", "1", "0", ""])),
        (partial(after, LmdbStore, "write", die), (["", "3"], [3], ["1", "1", "0", ""])),
    ],
    ids=["killed before its sync", "failing", "killed after its sync"],
)
def test_an_offer_commits_once_whatever_becomes_of_its_adopter(queue, prepare, expected):
    queue.join(add("a"), prepare)
    queue.join(add("b"))
    assert queue.run() == expected


def test_closing_the_store_while_an_offer_stands_does_not_call_the_commit_absent(queue):
    def close():
        for opened in engine._engines.values():
            opened.backend.kv.close()

    queue.join(add("a"))
    queue.join(add("b"), partial(after, FileCommitSlots, "enter", close))
    assert queue.run() == (["2", "InDoubtError"], [3], ["1", "1", "0", ""])


def test_an_interrupted_offer_is_withdrawn(queue):
    queue.join(add("a"))
    queue.join(add("b"), lambda: signal.signal(signal.SIGINT, signal.default_int_handler))
    with queue.held(), snaxdb.open(queue.folder) as db:
        notices = db._handle.engine.backend.slots
        os.kill(queue.children[1].pid, signal.SIGINT)
        wait_until(lambda: len(notices.read()) == 1)
    assert queue.outcomes() == (["2", "KeyboardInterrupt"], [], ["1", "0", "0", ""])


@pytest.mark.parametrize(
    ("first", "adopted"), [({}, [3]), ({"durability": "none"}, [])], ids=["adopted", "not"]
)
def test_an_interrupted_offer_commits_once_if_another_thread_finds_it_in_line(queue, first, adopted):
    def prepare():
        enter, withdraw = FileCommitSlots.enter, GroupCommit.settle

        def interrupt(*arguments):
            FileCommitSlots.enter = enter
            enter(*arguments)
            raise KeyboardInterrupt

        def withdraw_late(*arguments):
            GroupCommit.settle = withdraw
            with snaxdb.open(queue.folder) as db, ThreadPoolExecutor(1) as pool:
                pool.submit(db.update, add("b"), doc="d").result()
            withdraw(*arguments)

        FileCommitSlots.enter, GroupCommit.settle = interrupt, withdraw_late

    queue.join(add("a"), **first)
    queue.join("insert node <i/> into /r/list", prepare)
    assert queue.run() == (["2", "KeyboardInterrupt"], adopted, ["1", "1", "0", ""])
    with snaxdb.open(queue.folder) as db:
        assert (db.last_commit, db.query("count(//i)", doc="d")) == (4, [2])


def test_the_offers_are_no_more_open_to_others_than_the_data(queue):
    (queue.folder / "data.mdb").chmod(0o600)
    queue.join(add("a"))
    queue.run()
    assert (queue.folder / SLOTS_FILE).stat().st_mode & 0o777 == 0o600


ACCOUNTS = 24


@pytest.mark.parametrize("kills", [3, pytest.param(300, marks=pytest.mark.slow)])
def test_transfers_from_many_processes_each_count_once_while_some_are_killed(tmp_path, kills):
    folder, receipts, random = tmp_path / "db", ledger.Receipts(tmp_path / "receipts"), Random(kills)
    accounts = "".join(f"<account n='{n}'><sum>0</sum><t id='' by='0'/></account>" for n in range(ACCOUNTS))
    with snaxdb.open(folder) as db:
        db.load("d", f"<bank>{accounts}</bank>".encode())
    post = """let $a := //account[@n = $n]
        return (insert node <t id="{$id}" by="{$by}"/> into $a,
                replace value of node $a/sum with $a/sum + $by)"""

    def teller(life):
        choices = Random(life)
        with ledger.small_batches(), snaxdb.open(folder) as db:
            for turn in count():

                def transfer(tx, name=f"{life}.{turn}"):
                    for n, by in zip(choices.sample(range(ACCOUNTS), 2), (1, -1)):
                        tx.update(post, doc="d", variables={"n": str(n), "id": name, "by": by})
                    return f"{name} {tx.commit()}"

                receipts.add(db.run(transfer, retries=10_000))

    with ExitStack() as stack:
        tellers = [stack.enter_context(Child(teller, life, patience=900)) for life in range(4)]
        for life in range(4, 4 + kills):
            so_far = len(receipts.read())
            wait_until(lambda so_far=so_far: len(receipts.read()) > so_far + 30)
            time.sleep(random.uniform(0, 0.005))
            assert tellers.pop(random.randrange(4)).kill() == -signal.SIGKILL
            tellers.append(stack.enter_context(Child(teller, life, patience=900)))
    names, numbers = zip(*map(str.split, receipts.read()))
    with snaxdb.open(folder) as db:
        db.check()
        posted = Counter(db.query("//t[@id != '']/@id", doc="d").strings())
        assert set(posted.values()) == {2}
        assert posted.keys() >= set(names)
        assert (len(posted), len(set(numbers))) == (db.last_commit - 1, len(names))
        assert db.query("every $a in //account satisfies $a/sum = sum($a/t/@by)", doc="d") == [True]
        store = db._handle.engine.store
        assert any(entry.ticket for entry in read_commits(store.kv, store.meta().floor, db.last_commit))
