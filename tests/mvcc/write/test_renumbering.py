"""Renumbering keeps labels short, and shows in nothing but a rare retry."""

import io
from itertools import permutations
from random import Random
from unittest.mock import patch

import pytest

import snaxdb
from snaxdb.mvcc.log.delta import read_deltas
from snaxdb.mvcc.write import editor, renumbering
from snaxdb.txn.locking import protocol as lock_protocol
from support.sampling import quick
from support.spelling import Source, edit
from support.tiny import eagerly

MIDDLE = "insert node <m>{$n}</m> after /r/m[count(/r/m) idiv 2]"
AMID = """
    let $all := (/*/*[1], //n[@j = ('1', '2')]) let $t := $all[$i mod 2 * ($i mod count($all)) + 1]
    let $new := <n j='{$j}'><![CDATA[<]]></n>, $middle := $t/n[last() idiv 2]
    return if ($middle) then insert node $new after $middle else insert node $new into $t
"""


def longest_label(db):
    with db.transaction(readonly=True) as tx:
        return max(len(label) for label, _, _ in tx._txn.view.tree("d").nodes.rows())


def moves(db):
    """How many subtrees each kept commit to the document renumbered."""
    with db.transaction(readonly=True) as tx:
        view = tx._txn.view
        deltas = read_deltas(view.store.kv, view.stored_id("d"), 0, db.last_commit)
        return [len(delta.write_set.renumbered) for delta in deltas]


def grow(db, items, count):
    for _ in range(count):
        db.update(MIDDLE, doc="d", variables={"n": len(items)})
        items.insert(len(items) // 2, str(len(items)))


@pytest.mark.parametrize("count", [400, pytest.param(3000, marks=pytest.mark.slow)])
def test_a_list_that_grows_in_the_middle_keeps_short_labels_and_moves_few(db, count):
    db.load("d", b"<r><m>0</m><m>1</m></r>")
    db.history = count + 1
    grow(db, items := ["0", "1"], count)
    assert db.query("/r/m", doc="d").strings() == items
    assert db.query("count(/r/m[. = '77']/preceding-sibling::m)", doc="d").one() == items.index("77")
    assert longest_label(db) <= renumbering.CROWDED_BYTES + 2
    assert 0 < sum(moves(db)) < count * count.bit_length()
    assert [change.action for change in db.diff("d", count - 199, count + 1)] == ["insert"] * 200
    assert [change.new for change in db.diff("d", 1, count + 1)] == [f"<m>{item}</m>" for item in items[1:-1]]


@pytest.mark.parametrize(
    "statement",
    [
        "replace node /r/m[$n mod 2 + 1] with <m>{$n}</m>",
        "for $a in /r/@*[$n mod 2 + 1] return replace node $a with attribute {name($a)} {$n}",
    ],
)
def test_neighbours_that_are_replaced_in_turn_keep_short_labels(db, statement):
    db.load("d", b"<r a='0' b='1'><m>0</m><m>1</m></r>")
    for n in range(300):
        db.update(statement, doc="d", variables={"n": n})
    assert longest_label(db) <= renumbering.CROWDED_BYTES + 2
    assert db.query("(/r/@*, /r/m)[. > 1]", doc="d").strings() == ["298", "299"]


def test_one_transactions_own_inserts_are_renumbered_at_its_commit(db):
    db.load("d", b"<r><m>0</m><m>1</m></r>")
    with db.transaction() as tx:
        grow(tx, items := ["0", "1"], 300)
        node = tx.query("/r/m[150]", doc="d").one()
    assert node.text == items[149] and db.query("/r/m", doc="d").strings() == items
    assert longest_label(db) <= renumbering.CROWDED_BYTES + 2 and moves(db) == [0]


def test_a_writer_at_a_renumbered_node_is_told_to_retry_and_one_elsewhere_is_not(db):
    db.load("d", b"<r><m>0</m><m>1</m></r>")
    grow(db, items := ["0", "1"], 140)
    moved, loaded = db.transaction(protocol="snax"), db.transaction(protocol="snax")
    moved.update("replace value of node /r/m[last() idiv 2] with 'x'", doc="d")
    loaded.update("rename node /r/m[1]/text()/.. as 'm'", doc="d")
    grow(db, items, 200)
    with pytest.raises(snaxdb.ConflictError, match=r"set the value of /r\[1\]/m\[\d+\], but .* renumbered"):
        moved.commit()
    assert loaded.commit() == db.last_commit


@pytest.mark.parametrize("protocol", ["lockx", "tadom2"])
def test_a_lock_protocol_renumbers_only_while_nobody_else_holds_the_document(tmp_path, monkeypatch, protocol):
    monkeypatch.setattr(editor, "CROWDED_BYTES", 8)
    with snaxdb.open(tmp_path, protocol=protocol, durability="none") as db:
        db.load("d", b"<r><m>0</m><m>1</m></r>")
        with db.transaction() as holder:
            holder.document("d")
            grow(db, items := ["0", "1"], 30)
            assert longest_label(db) > 10 and not any(moves(db))
            with (
                patch.object(lock_protocol, "_URGENT_BYTES", 0),
                pytest.raises(snaxdb.LockTimeoutError),
                db.transaction(lock_timeout=0.01) as tx,
            ):
                grow(tx, items.copy(), 1)
        grow(db, items, 1)
        assert longest_label(db) < 8 and db.query("/r/m", doc="d").strings() == items
        db.check()


def exact(db, at=None):
    db.export("d", file := io.BytesIO(), exact=True, at=at)
    return file.getvalue()


@pytest.mark.parametrize("seeds", [range(3), pytest.param(range(3, 120), marks=pytest.mark.slow)])
@pytest.mark.parametrize("protocol", quick(["snax", "optix"], "optix"))
def test_a_twin_that_never_renumbers_gives_the_same_answers(db, tmp_path, protocol, seeds):
    """What commits despite renumbering must also commit in the twin, so no conflict is hidden by it."""
    renumbered = 0
    with snaxdb.open(tmp_path / "twin", durability="none") as twin:
        for seed in seeds:
            data = Source(random := Random(seed)).bytes()
            commits = {db.load("d", data, replace=True), twin.load("d", data, replace=True)}
            for _ in range(8):
                pairs = [[store.transaction(protocol=protocol) for store in (db, twin)] for _ in range(3)]
                for ours, theirs in pairs * 2:
                    statement, variables = edit(random, 1)
                    statement = AMID if random.random() < 0.6 else statement
                    with eagerly(random):
                        ours.update(statement, doc="d", variables=variables)
                    theirs.update(statement, doc="d", variables=variables)
                for ours, theirs in pairs:
                    try:
                        with eagerly(random):
                            number = ours.commit()
                    except snaxdb.ConflictError:
                        theirs.abort()
                    else:
                        assert theirs.commit() == number, seed
                commits.add(db.last_commit)
            assert [exact(db, at) for at in commits] == [exact(twin, at) for at in commits], seed
            for first, last in random.sample(list(permutations(commits, 2)), 8):
                ours, theirs = db.diff("d", first, last), twin.diff("d", first, last)
                assert sorted(ours, key=repr) == sorted(theirs, key=repr), seed
                for unordered in "insert", "delete":
                    assert [c for c in ours if c.action != unordered] == [
                        c for c in theirs if c.action != unordered
                    ], seed
            renumbered += sum(moves(db))
    assert renumbered > 5 * len(seeds)
