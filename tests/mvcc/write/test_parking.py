"""A transaction over very many documents does what one over a few does, in little memory for each."""

import tracemalloc
from random import Random

import pytest

import snaxdb
from snaxdb.mvcc import run_cache, view
from snaxdb.mvcc.write import parking
from support.sampling import quick

SOURCE = b"<r  a='1'>one<e>&#116;wo</e><![CDATA[<three>]]><e/>four<e b = '2'></e></r>"
EDITS = [
    "for $e in (//*)[$at] return insert node <e><![CDATA[&]]></e> into $e",
    "for $e in (//*)[$at] return insert node element {concat('n', $at)} {$at} as first into $e",
    "for $e in (/r//*)[$at] return insert node 'text' before $e",
    "for $e in (/r//*)[$at] return rename node $e as concat('m', $at)",
    "for $n in (/r//node())[$at] return replace value of node $n with $at",
    "delete node (/r//node())[$at]",
]


def history(folder, seed, protocol):
    """Edit, read, load and drop in one transaction, beside rivals. Returns everything that it saw."""
    random, names, seen = Random(seed), [f"d{n}" for n in range(8)], []
    with snaxdb.open(folder, durability="none") as db:
        for name in names:
            db.load(name, SOURCE)
        with db.transaction(protocol=protocol) as tx:
            roots = {name: tx.document(name) for name in names}
            for _ in range(80):
                name, at = random.choice(names), {"at": random.randint(1, 4)}
                if random.random() < 0.03:
                    tx.load(name, SOURCE, replace=True)
                    roots[name] = tx.document(name)
                tx.update(random.choice(EDITS), doc=name, variables=at)
                seen.append(roots[random.choice(names)].serialize())
                seen.append(tx.query("collection()//*[. = string($at)]/name()", variables=at).strings())
            if protocol == "snax":
                for name in sorted(set(names) - tx._txn.view.replaced.keys()):
                    db.update("insert node <rival/> into /r", doc=name)
        db.check()
        return seen, [(db.export(name), db.export(name, exact=True)) for name in names]


@pytest.mark.parametrize("protocol", quick(["snax", "optix"], "optix"))
@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 12))])
def test_parking_changes_no_answer(tmp_path, monkeypatch, seed, protocol):
    expected = history(tmp_path / "live", seed, protocol)
    revivals, revive = [], parking.ParkingEditors._revive
    monkeypatch.setattr(view, "MANY_DOCUMENTS", 1)
    monkeypatch.setattr(parking, "_LIVE", 1)
    monkeypatch.setattr(
        parking.ParkingEditors, "_revive", lambda *given: revivals.append(0) or revive(*given)
    )
    assert history(tmp_path / "parked", seed, protocol) == expected
    assert len(revivals) > 100


@pytest.mark.slow
@pytest.mark.parametrize("edit", ["replace value of node $e with 'new'", "insert node <n>1</n> into $e"])
def test_an_edited_document_takes_under_three_kilobytes(db, monkeypatch, edit):
    size = 3000
    monkeypatch.setattr(run_cache, "CACHE_BYTES", 100_000)
    monkeypatch.setattr(view, "MANY_DOCUMENTS", 8)
    monkeypatch.setattr(view, "MOST_DOCUMENTS", 100)
    db._handle.engine.store.cache = run_cache.RunCache(0)
    with db.transaction() as tx:
        for n in range(size):
            tx.load(f"d{n}", b"<r id='%d'><e>old</e></r>" % n)
    tracemalloc.start()
    try:
        db.update(f"for $e in collection()/r/e return {edit}")
        assert tracemalloc.get_traced_memory()[1] < 3000 * size
    finally:
        tracemalloc.stop()
    assert db.query("count(collection()/r[e != 'old'])").one() == size
