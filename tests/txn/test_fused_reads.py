"""Fused loops and columns report the reads of the general evaluation: the same read set and locks."""

from functools import partial
from random import Random

import pytest

import snaxdb
from snaxdb.api import statements
from snaxdb.mvcc.read.access import Read
from snaxdb.query.compiler import fuser
from snaxdb.query.compiler.fusion.loop import FusedLoop
from snaxdb.query.compiler.short_cuts import ShortCut
from snaxdb.query.statement import prepare
from support import scans
from support.record_queries import KINDS, RecordQueries
from support.records import Records

_GENERAL = frozenset({ShortCut.FUSED_LOOPS, ShortCut.COLUMNS})


def read_set(tx):
    """What OptiX would check. Of the scans from one node, only the range that they cover together counts."""
    documents = tx._txn.control.reads.documents
    return {(number, *read) for number, reads in documents.items() for read in _filed(reads)}


def _filed(reads):
    reads._shrink()
    found = {(kind, label) for kind, labels in enumerate(reads._sets()) for label in labels}
    for label, patterns in reads.searches.items():
        for searched, partial_scans in patterns.items():
            whole = label, label + b"\xff"
            ranges = {(scan.low, scan.high) for scan in partial_scans or ()} or {whole}
            widest = (a for a in ranges if not any(b != a and b[0] <= a[0] and a[1] <= b[1] for b in ranges))
            found.update((Read.SEARCH, label, str(searched), *bounds) for bounds in widest)
    for label, patterns in reads.lookups.items():
        found.update((Read.LOOKUP, label, str(p), frozenset(digests)) for p, digests in patterns.items())
    return found


def locks(tx):
    return {(path, *sorted(modes)) for path, modes in tx.locks().items()}


def outcome(db, edit, query, guarded):
    tx = db.transaction()
    try:
        if edit:
            tx.update(edit, doc="d")
        return tx.query(query, doc="d").serialize(), guarded(tx)
    except snaxdb.QueryError as error:
        return error.code, set()
    finally:
        tx.abort()


def scans_of_records(db, seed):
    random = Random(seed)
    db.load("d", scans.document(random, 8), replace=True)
    for turn in range(10):
        yield scans.update(random) if turn % 3 == 0 else None, scans.query(random)


def everyday_queries(db, seed):
    records, queries = Records(seed), RecordQueries(seed)
    db.load("d", records.document(30).encode(), replace=True)
    db.load("c/0", records.document(15).encode(), replace=True)
    for turn, kind in enumerate(queries.sample(KINDS, 6)):
        yield records.update("d") if turn % 3 == 0 else None, queries.query(kind)


@pytest.mark.parametrize("seeds", [2, pytest.param(60, marks=pytest.mark.slow)])
@pytest.mark.parametrize("cases", [scans_of_records, everyday_queries])
@pytest.mark.parametrize(("protocol", "guarded"), [("optix", read_set), ("lockx", locks)])
def test_the_same_reads_with_and_without_fused_loops(location, monkeypatch, protocol, guarded, cases, seeds):
    fused, run = [], FusedLoop.run
    monkeypatch.setattr(FusedLoop, "run", lambda *arguments: fused.append(1) or run(*arguments))
    monkeypatch.setattr(fuser, "COMPILED_FROM", 0)
    with snaxdb.open(location, protocol=protocol, durability="none") as db:
        for seed in range(seeds):
            for edit, query in cases(db, seed):
                outcomes = []
                for without in frozenset(), _GENERAL:
                    monkeypatch.setattr(statements, "prepare", partial(prepare, without=without))
                    outcomes.append(outcome(db, edit, query, guarded))
                assert outcomes[0] == outcomes[1], (seed, edit, query)
    assert len(fused) > seeds
