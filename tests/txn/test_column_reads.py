"""Under OptiX, reads that are reported as columns conflict exactly when they would one by one."""

from collections import Counter
from contextlib import suppress
from random import Random

import pytest

import snaxdb
from snaxdb.mvcc.read import tree
from snaxdb.mvcc.read.access import ColumnAccess, Read
from snaxdb.storage.pattern import CHILDREN
from snaxdb.txn import readset
from support import scans


@pytest.fixture(autouse=True)
def _any_column_is_kept(monkeypatch):
    monkeypatch.setattr(readset, "FEW_NODES", -10)


def is_valid(tx):
    try:
        tx.validate()
    except snaxdb.ConflictError:
        return False
    return True


def race(db, seed, read):
    """Let twin transactions read alike in two ways, and commit edits beside them until they conflict."""
    random = Random(seed)
    db.load("d", scans.document(random), replace=True)
    twins = [db.transaction(protocol="optix") for _ in range(2)]
    for _ in range(random.randint(1, 2)):
        edit, reads = scans.update(random) if random.random() < 0.4 else None, random.getrandbits(32)
        for by_column, tx in enumerate(twins):
            with suppress(snaxdb.QueryError):
                tx.update(edit or "replace value of node /r/z with 1", doc="d")
            with suppress(snaxdb.QueryError):
                read(tx, reads, by_column=by_column)
    outcomes = Counter()
    while outcomes[True] < 8 and not outcomes[False]:
        with suppress(snaxdb.QueryError):
            db.update(edit := scans.update(random), doc="d")
        singly, by_column = map(is_valid, twins)
        assert by_column == singly, (seed, edit)
        outcomes[singly] += 1
    for tx in twins:
        tx.abort()
    return outcomes


def assert_same_conflicts(db, seeds, read):
    outcomes = sum((race(db, seed, read) for seed in range(seeds)), Counter())
    assert min(outcomes[True], outcomes[False]) > seeds / 3


@pytest.mark.parametrize("seeds", [25, pytest.param(500, marks=pytest.mark.slow)])
def test_columns_conflict_as_their_reads_do(db, seeds):
    assert_same_conflicts(db, seeds, scans.read_many)


@pytest.mark.parametrize("seeds", [20, pytest.param(300, marks=pytest.mark.slow)])
def test_statements_conflict_alike_however_they_report(db, monkeypatch, seeds):
    def read(tx, seed, by_column):
        monkeypatch.setattr(tree, "FEW_NODES", 0 if by_column else 10**9)
        tx.query(scans.query(Random(seed)), doc="d").serialize()

    assert_same_conflicts(db, seeds, read)


@pytest.mark.parametrize(
    ("own", "read", "theirs"),
    [
        ("delete node /r/z", "/r/g/a", "insert node attribute {QName('urn:p', 'p:j')} {1} into /r/g"),
        ("insert node '3' into /r/g/a[9]", "/r/g/a/text()[1]", "delete node /r/g/a[9]/c"),
    ],
    ids=["namespaces above", "text that may merge"],
)
def test_a_column_is_spoiled_by_a_change_around_its_nodes(db, own, read, theirs):
    db.load("d", b"<r><g>%b</g><z/></r>" % (b"<a>1<b/><c/></a>" * 40))
    tx = db.transaction(protocol="optix")
    tx.update(own, doc="d")
    nodes = [node._current() for node in db.query(read, doc="d")]
    kind = Read.VALUE if "text" in read else Read.BINDINGS
    tree.report_all(tx._txn.view.tree("d"), [n.label for n in nodes], [n.path for n in nodes], kind)
    db.update(theirs, doc="d")
    assert not is_valid(tx)


def test_the_longest_of_two_scans_from_a_node_counts(db):
    db.load("d", b"<r>%b<z/></r>" % (b"<a><b/><b/><b/></a>" * 40))
    tx = db.transaction(protocol="optix")
    tx.update("delete node /r/z", doc="d")
    starts, scanned = db.query("/r/a", doc="d"), tx._txn.view.tree("d")
    for position in 1, 3:
        stops = db.query(f"/r/a/b[{position}]", doc="d")
        keys = [[scans.key(node._current()) for node in nodes] for nodes in (starts, stops)]
        scanned.observer.read_column(scanned, ColumnAccess(Read.SCAN, keys[0], CHILDREN, keys[1]))
    db.update("insert node <b/> into /r/a[9]", doc="d")
    assert is_valid(tx)
    db.update("delete node /r/a[9]/b[2]", doc="d")
    assert not is_valid(tx)


def scanned(db, items):
    db.load("d", b"<r><big>%b</big><other/><out/></r>" % (b"<item>1</item>" * items), replace=True)
    tx = db.transaction(protocol="optix")
    tx.update("replace value of node /r/out with sum(/r/big/item)", doc="d")
    return tx, *tx._txn.control.reads.documents.values()


def test_a_check_looks_only_at_the_reads_near_a_change(db, monkeypatch):
    tx, reads = scanned(db, 2000)
    filed, file = [], readset.DocumentReads._file
    monkeypatch.setattr(readset.DocumentReads, "_file", lambda *args: filed.append(args[2]) or file(*args))
    db.update("insert node <x/> into /r/big/item[700]", doc="d")
    assert is_valid(tx)
    db.update("replace value of node /r/big/item[900] with 2", doc="d")
    assert not is_valid(tx)
    assert not reads.values
    assert 0 < len(filed) < 10


def test_a_repeated_scan_takes_no_more_room(db):
    tx, reads = scanned(db, 100)
    for _ in range(5):
        tx.query("sum(/r/big/item)", doc="d").one()
    assert 100 <= reads._size() < 120


@pytest.mark.parametrize(("changed", "valid"), [("/r/other", True), ("/r/big/item[77]", False)])
def test_columns_count_towards_the_limit(db, monkeypatch, changed, valid):
    monkeypatch.setattr(readset, "MAX_READS", 40)
    tx, reads = scanned(db, 100)
    assert reads._size() <= 40
    assert not reads._columns
    db.update(f"replace value of node {changed} with 2", doc="d")
    assert is_valid(tx) == valid
