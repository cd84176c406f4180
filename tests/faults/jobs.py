"""What a `Spawned` process does to the ledger. It stands here so that the process can import it."""

import threading
from contextlib import closing
from itertools import count

import snaxdb
from faults import ledger
from snaxdb.mvcc.write.bulk_load import BulkLoad
from snaxdb.storage.disk.filelocks import FileLocks
from snaxdb.storage.disk.pins import FilePins
from support.features import holder_of
from support.spawned import die, keep, tell


def arm(target, when, nth):
    """Die before or after the nth call of a function, named as its caller finds it."""
    owner, name = holder_of(target)
    function, calls = getattr(owner, name), count(1)

    def fatal(*arguments, **options):
        due = next(calls) == nth
        if due and when == "before":
            die()
        result = function(*arguments, **options)
        return die() if due else result

    setattr(owner, name, fatal)


def die_at(db, point, job, *arguments):
    with ledger.small_batches():
        arm(*point)
        job(db, *arguments)


def post(db, writer, turns):
    with ledger.small_batches():
        for turn in range(turns):
            tell(ledger.post(db, f"{writer}.{turn}", writer))


def begin(db):
    keep(db.transaction(readonly=True))


def oldest_pin(_, path, newest):
    with closing(FilePins(FileLocks(path))) as pins:
        return pins.oldest(newest)


def last_commit(db):
    return db.last_commit


def stand_still(db, how):
    """Stop for good inside LMDB's "write" or "_read"."""

    def wait(*_):
        tell("inside")
        threading.Event().wait()

    getattr(db._handle.engine.store.kv, how)(wait)


def load_slowly(db, edition):
    """Stop for good when all of a book is stored, and not yet published."""

    def fill(*arguments, whole=BulkLoad.fill, **options):
        whole(*arguments, **options)
        tell("stored")
        threading.Event().wait()

    BulkLoad.fill = fill
    with ledger.small_batches():
        ledger.publish(db, edition)


def load_books(db, name, books):
    for number in range(books):
        db.load(f"{name}{number}", ledger.book(number, pages=1500).encode())


def count_pages(db):
    return db.query("count(collection()/book/page)").one()


def create(_, folder, name):
    with snaxdb.open(folder, durability="none") as db:
        return db.load(name, b"<a/>")


def open_and_close(_, folder, turns):
    for turn in range(turns):
        with snaxdb.open(folder, readonly=turn % 2 == 0) as db:
            assert db.last_commit > 0
