"""Moving a store between a folder and a schema."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import snaxdb
from faults import ledger
from snaxdb.storage import backend
from snaxdb.storage.postgres import backup


def story(db):
    oldest = db.stats()["oldest_commit"]
    return (
        db.history,
        db.log(),
        [db.export("debits", at=at, exact=True) for at in range(oldest or 1, db.last_commit + 1)],
    )


@pytest.fixture(autouse=True)
def _small_batches(monkeypatch):
    for module in backend, backup:
        monkeypatch.setattr(module, "BATCH_BYTES", 2000)


def test_a_store_goes_there_and_back_with_its_history(tmp_path, postgres):
    places = [
        ledger.create(tmp_path / "first"),
        *(postgres.url(postgres.new_schema()) for _ in "12"),
        tmp_path / "last",
    ]
    acknowledged = []
    for number, (source, target) in enumerate(zip(places, places[1:])):  # noqa: RUF007
        with snaxdb.open(source) as db:
            acknowledged += [ledger.post(db, f"{number}.{n}") for n in range(3)]
            db.backup(target)
            with snaxdb.open(target, readonly=True) as copy:
                assert story(copy) == story(db)
                ledger.audit(copy, acknowledged)
    assert len(ledger.audit_folder(places[-1], acknowledged)) == 9


def test_a_backup_is_of_one_moment_while_writers_go_on(tmp_path, host):
    db, stop = host(), threading.Event()
    ledger.start(db)

    def post():
        with ledger.small_batches():
            while not stop.is_set():
                ledger.post(db, f"n{db.last_commit}")

    with ThreadPoolExecutor(1) as pool:
        posting = pool.submit(post)
        try:
            for number in range(4):
                next(db.follow())
                db.backup(tmp_path / str(number))
        finally:
            stop.set()
        posting.result()
    counts = [len(ledger.audit_folder(tmp_path / str(number), [])) for number in range(4)]
    assert counts == sorted(set(counts))


def test_a_backup_overwrites_nothing_and_copies_no_damage(tmp_path, postgres, schema, host):
    db, other = host(), postgres.url(postgres.new_schema())
    db.load("a", b"<a/>")
    with snaxdb.open(tmp_path / "db") as folder:
        with pytest.raises(snaxdb.ExistsError, match="has a database already"):
            folder.backup(postgres.url(schema))
        with pytest.raises(snaxdb.ExistsError, match="there already"):
            db.backup(tmp_path / "db")
    assert db.documents() == ["a"]
    postgres.sql(f"UPDATE {schema}.snaxdb_records SET record = record || 'x' WHERE key > 'r'")
    with pytest.raises(snaxdb.CorruptionError):
        db.check()
    for target in other, tmp_path / "copy":
        with pytest.raises(snaxdb.CorruptionError, match="checksum"):
            db.backup(target)
        with pytest.raises(snaxdb.NotFoundError):
            snaxdb.open(target, create=False)
