"""Seeded random transactions under every lock protocol, against the same transactions run one at a time."""

import gc
import random
import threading
import time
from collections import Counter

import pytest

import snaxdb
from snaxdb.txn.protocols import has_depth, is_locking
from support.sampling import quick

LOCKING = [name for name in snaxdb.PROTOCOLS if is_locking(name)]
WITH_DEPTH = [name for name in LOCKING if has_depth(name)]
NO_PHANTOMS = {"doc2pl", "prop", "sat", "dglock"}
SETTINGS = [(name, None) for name in LOCKING]
DEPTHS = [(name, depth) for name in WITH_DEPTH for depth in range(4)]

GROUP = """
  <g id="g{0}" k="1">
    <a id="a{0}" k="2">one<b id="b{0}">two</b><c/>three</a>
    <!--note-->
    <b id="c{0}"><c k="1">x</c><a/><c>y</c><?pi data?></b>
  </g>"""
DOCUMENT = f"<r><n>0</n><n>0</n><n>0</n><t>{''.join(map(GROUP.format, range(3)))}\n</t></r>".encode()

WALKS = [
    "count(*)",
    "string(.)",
    "a/b/string()",
    "name(*[1])",
    "count(@*)",
    "*[last()]",
    "text()[1]/string()",
    "name(following-sibling::*[1])",
    "count(preceding-sibling::c)",
    "c/@k/string()",
    "exists(*/c)",
    "name(..)",
    "count(*[. > 'p'])",
    "string-join(sort(in-scope-prefixes(ancestor-or-self::*[1])))",
]
SEARCHES = [
    "count(//c)",
    "//a//b/string()",
    "count(//*[@k = '1'])",
    "count(/r/t/g/a[@k = '2'])",
    "count(.//z)",
    "count(//b[c = 'x'])",
    "count(/r/t/g/b/c[. = 'y'])",
    "//g[@k = '1']/b/name()",
    "count(//text()[. = 'x'])",
]
CONTENT = ["<c/>", "x", "<a k='2'>x<c>y</c></a>", "\n  <b>new</b>\n", "<z/>y", "<!--more-->"]
STATEMENTS = [
    "delete nodes $n/c",
    "insert node <c>x</c> as first into $n",
    "for $c in $n/*[1] return (rename node $c as 'a', insert node <b/> into $c)",
    "for $k in $n/@k return replace node $k with attribute j {'1'}",
    "for $c in $n/*[last()] return (insert node 'y' before $c, delete node $c)",
    "rename node $n as QName('urn:p', 'p:c')",
]


def program(tx, seed, protocol, trace):
    """Yields between steps. What it does depends only on the seed and on what it reads."""
    rng = random.Random(seed)
    seen = []  # since the last write: how to read something again, and what it was

    def read(how):
        seen.append((how, how()))
        trace.append(seen[-1][1])

    def jump():
        key = rng.choice("gabc") + str(rng.randrange(3))
        text = rng.choice(["//*[@id = $id]/@id", "/r/t/*[@id = $id]/@id", "/r/t/*/*[@id = $id]/@id"])
        if protocol not in NO_PHANTOMS:  # an id never comes back, so this one has no phantoms
            text = "//*[@id = $id]/@id"
        found = tx.query(text, doc="d", variables={"id": key})
        return found[0].parent if found else top()

    def top():
        return tx.document("d").first_child.last_child

    def move(node):
        way = rng.choice(
            ["first_child", "last_child", "next_sibling", "previous_sibling", "parent", "*", "@"]
        )
        if way in ("*", "@"):
            options = node.children if way == "*" else list(node.query("@* except @id"))
            return rng.choice(options) if options else node
        if protocol != "lockx":
            seen.append((lambda: getattr(node, way), getattr(node, way)))
        return node if is_top(node) and "child" not in way else getattr(node, way) or node

    def is_top(node):
        return node.parent.parent.parent is None

    def look(node):
        choice = rng.randrange(6)
        if choice < 3:
            # Under LockX, another's insert may split or extend text that this transaction has joined.
            if protocol != "lockx" or node.kind != "text" or "wrote" not in trace:
                read([lambda: node.name, lambda: node.text, node.serialize][choice])
        elif protocol == "lockx":
            node.query(rng.choice(WALKS + SEARCHES))
        elif choice == 3:
            read(lambda: (node.attrib, node.path))
        elif choice == 4 or protocol in NO_PHANTOMS:
            text = rng.choice(WALKS if choice == 4 else SEARCHES)
            read(lambda: node.query(text).serialize())
        else:
            found = set(node.query("//g/b/@id/string()"))
            seen.append((lambda: found <= set(node.query("//g/b/@id/string()")), True))

    def change(node):
        new, text = rng.choice(CONTENT), rng.choice(["x", "y", "1", "2", ""])
        inside = [
            lambda: node.append(new),
            lambda: node.set(rng.choice("kj"), text),
            lambda: tx.update(rng.choice(STATEMENTS[: 5 if is_top(node) else 6]), variables={"n": node}),
        ]
        itself = [
            lambda: node.insert_before(new),
            lambda: node.insert_after(new),
            lambda: node.replace(new),
            lambda: node.rename(rng.choice("abcz")),
            lambda: node.set_text(text),
            node.delete,
        ]
        rng.choice(inside if is_top(node) else itself + inside * (node.kind == "element"))()

    def count():
        counter = tx.query("/r/n[$at]", doc="d", variables={"at": rng.randint(1, 3)}).one()
        counter.set_text(str(int(counter.text) + 1))
        trace.append("counted")

    node = jump()
    for _ in range(rng.randint(3, 9)):
        yield
        action = rng.choices(["move", "look", "change", "count", "jump"], [8, 6, 5, 1, 1])[0]
        if action in ("change", "count"):
            assert [how() for how, _ in seen] == [answer for _, answer in seen], seed
            seen.clear()
        try:
            if action == "move":
                node = move(node)
            elif action == "look":
                look(node)
            elif action == "count":
                count()
            elif action == "change":
                trace.append("wrote")
                change(node)
                node.kind, node.parent  # noqa: B018 (raises if the change removed it)
            else:
                node = jump()
        except snaxdb.QueryError as error:
            trace.append(error.code)
        except snaxdb.NotFoundError:
            assert "wrote" in trace, seed
            trace.append("gone")
            node = jump()
    yield
    assert [how() for how, _ in seen] == [answer for _, answer in seen], seed


class History:
    def __init__(self, db, protocol):
        self.db, self.protocol, self.committed, self.aborted = db, protocol, [], 0

    def transaction(self, seed, lock_timeout):
        trace = []
        try:
            with self.db.transaction(lock_timeout=lock_timeout) as tx:
                yield from program(tx, seed, self.protocol, trace)
                number = tx.commit()
            self.committed.append((number or tx.eb.horizon + 0.5, seed, trace))
        except snaxdb.ConflictError as error:
            assert isinstance(error, snaxdb.DeadlockError if lock_timeout else snaxdb.LockTimeoutError), error
            self.aborted += 1

    def check(self, serial):
        gc.collect(0)
        assert self.db.stats()["locks"]["held"] == 0
        counted = Counter(entry for _, _, trace in self.committed for entry in trace if entry == "counted")
        assert self.db.query("sum(/r/n)", doc="d").one() == counted["counted"]
        if self.protocol == "lockx":  # its phantoms are the rule, so no serial order need match
            return
        serial.load("d", DOCUMENT, replace=True)
        for _, seed, trace in sorted(self.committed, key=lambda entry: entry[0]):
            alone = []
            with serial.transaction() as tx:
                list(program(tx, seed, self.protocol, alone))
            assert trace == alone, seed
        assert self.db.export("d") == serial.export("d")


def interleave(history, rng, transactions):
    """One thread takes turns among open transactions, and one that would wait gives up."""
    seeds, running = [rng.getrandbits(32) for _ in range(transactions)], []
    while seeds or running:
        if seeds and len(running) < 3:
            running.append(history.transaction(seeds.pop(), lock_timeout=0))
        turn = rng.choice(running)
        if next(turn, "ended") == "ended":
            running.remove(turn)


def race(history, rng, transactions):
    failures = []

    def client(seeds):
        try:
            for seed in seeds:
                for _ in history.transaction(seed, lock_timeout=30):
                    time.sleep(0.0002)
        except BaseException as error:
            failures.append(error)

    work = [[rng.getrandbits(32) for _ in range(transactions // 4)] for _ in range(4)]
    threads = [threading.Thread(target=client, args=[seeds], daemon=True) for seeds in work]
    for thread in threads:
        thread.start()
    deadline = time.monotonic() + 60
    for thread in threads:
        thread.join(deadline - time.monotonic())
    assert not any(thread.is_alive() for thread in threads)
    if failures:
        raise failures[0]


def exercise(folder, serial, protocol, depth, schedule, rounds, transactions):
    with snaxdb.open(folder, protocol=protocol, lock_depth=depth, durability="none") as db:
        for number in rounds:
            db.load("d", DOCUMENT, replace=True)
            history = History(db, protocol)
            schedule(history, random.Random(f"{protocol} {depth} {number}"), transactions)
            history.check(serial)
            assert history.committed
        db.check()


@pytest.mark.parametrize("protocol", quick(LOCKING, "lockx", "node2pl", "tadom3"))
def test_threads_read_repeatably_and_lose_no_update(new_location, db, protocol):
    exercise(new_location(), db, protocol, None, race, range(1), 16)


@pytest.mark.slow
@pytest.mark.parametrize("schedule", [interleave, race])
@pytest.mark.parametrize(("protocol", "depth"), SETTINGS + DEPTHS)
def test_many_histories_equal_their_commit_order(new_location, db, protocol, depth, schedule):
    exercise(new_location(), db, protocol, depth, schedule, range(1, 16 if depth is None else 4), 24)
