"""The work that every fault strikes, and the audit that follows it.

A posting changes three places in two documents, so a partial commit shows. A load replaces a document
whose text follows from its edition. Whatever returns is acknowledged, by a line that `audit` is given.
"""

import os
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from unittest.mock import patch

import lmdb.verify

import snaxdb
from faults.processes import wait_until
from snaxdb.mvcc import checkpoint
from snaxdb.mvcc.write import bulk_load
from support.filler import noise

WRITERS = 4
SHARING = f"insert nodes (1 to 20) ! element {{QName('{'u' * 2000}', 'a' || .)}} {{}} into /*"


@contextmanager
def small_batches():
    """Makes checkpoints and streamed loads happen at the size of a test."""
    with (
        patch.multiple(checkpoint, TAIL_BYTES=6000, _LEAST_RUNS=1, _BYTES_PER_RUN=512),
        patch.object(bulk_load, "BATCH_BYTES", 6000),
    ):
        yield


def start(db):
    with db.transaction() as tx:
        counters = "".join(f"<count  of='{writer}'>&#48;</count >" for writer in range(WRITERS))
        tx.load("debits", f"<debits>{counters}</debits>".encode())
        tx.load("credits", b"<credits/>")
        tx.load("book", book(0).encode(), replace=True)  # the format 1 fixture has one too
    db.history = 8


def create(folder):
    with snaxdb.open(folder, durability="none") as db:
        start(db)
    return folder


def post(db, name, writer=0):
    def posting(tx):
        variables = {"name": name, "writer": str(writer)}
        insert = "insert node <entry name='{$name}' by='{$writer}'>{$name}</entry> into /*"
        tx.update(insert, doc="debits", variables=variables)
        count = "for $c in /debits/count[@of = $writer] return replace value of node $c with $c + 1"
        tx.update(count, doc="debits", variables=variables)
        tx.update(insert, doc="credits", variables=variables)

    db.run(posting, retries=10_000)
    return f"post {name}"


def clear(db):
    db.update(
        "delete nodes (doc('debits'), doc('credits'))//entry, "
        "for $c in doc('debits')//count return replace value of node $c with 0"
    )


def post_together(db, turn):
    """All writers queue behind a write that waits for them, and so form one group. Returns their futures."""
    engine, holding = db._handle.engine, threading.Event()

    def wait_for_all(_):
        holding.set()
        wait_until(lambda: len(engine.group._waiting) == WRITERS)

    with ThreadPoolExecutor(WRITERS + 1) as pool:
        pool.submit(engine.store.kv.write, wait_for_all)
        holding.wait()
        return [pool.submit(post, db, f"{turn}.{writer}", writer) for writer in range(WRITERS)]


def book(edition, pages=40):
    text = "".join(f'<page n="{n}">{edition}.{n} {noise(480, f"{edition}.{n}")}</page>' for n in range(pages))
    return f'<book edition="{edition}">{text}</book>'


def publish(db, edition):
    db.load("book", book(edition).encode(), replace=True)
    return f"book {edition}"


def audit(db, acknowledged):
    """Returns the names that were posted. Editions must have been published in rising order."""
    db.check()
    with db.transaction(readonly=True) as tx:
        names = tx.query("/debits/entry/@name", doc="debits").strings()
        assert names == tx.query("/credits/entry/text()", doc="credits").strings()
        posted = Counter(tx.query("/debits/entry/@by", doc="debits").strings())
        counts = tx.query("/debits/count", doc="debits").strings()
        assert counts == [str(posted[str(writer)]) for writer in range(WRITERS)]
        edition = int(tx.query("string(/book/@edition)", doc="book").one())
        assert tx.document("book").serialize() == book(edition)
    present = set(names)
    assert len(present) == len(names)
    for kind, _, what in (line.partition(" ") for line in acknowledged):
        if kind in ("post", "book"):
            assert what in present if kind == "post" else edition >= int(what), f"{kind} {what} was lost"
    return names


def audit_folder(folder, acknowledged):
    """Also has LMDB's own verifier judge the file, and shows that the store takes another commit."""
    assert lmdb.verify.verify(str(folder)) == []
    with snaxdb.open(folder, durability="none", create=False) as db:
        names = audit(db, acknowledged)
        last = db.last_commit
        post(db, f"audit{last}")
        assert db.last_commit == last + 1
    return names


class Receipts:
    """Acknowledgements, in a file that outlives the processes that append to it."""

    def __init__(self, path):
        self._path = path
        path.touch()

    def add(self, line):
        descriptor = os.open(self._path, os.O_WRONLY | os.O_APPEND)
        os.write(descriptor, f"{line}\n".encode())
        os.close(descriptor)

    def read(self):
        return self._path.read_text().split("\n")[:-1]
