"""A version never stands for two contents, and upkeep does not change the newest one."""

import random

import pytest

from snaxdb.api import beginning
from snaxdb.mvcc import revisions
from snaxdb.mvcc.revisions import Revisions
from support.sampling import quick

WIDE = ("<r>" + "".join(f"<i n='{n}'>{'x' * 90}</i>" for n in range(200)) + "</r>").encode()


def finder(db):
    return Revisions(db._handle.engine.store)


def version(db, name, at=None, known=None):
    with beginning.reading(db._handle, at) as view:
        return (known or finder(db)).find(view.snapshot, name)


def forget_history(db):
    for _ in range(2):
        db.load("other", b"<a/>", replace=True)
        db.vacuum(keep=0)
    assert db._handle.engine.store.meta().purged >= db.last_commit - 1


@pytest.mark.parametrize("seed", quick(range(4), 0))
def test_versions_follow_the_content_through_a_random_history(db, seed):
    rng, known, contents, newest = random.Random(seed), finder(db), {}, {}
    changes = ["delete node /r/i[$n]", "insert node <i/> after /r/i[$n]", "rename node /r/i[$n] as 'j'"]
    for name in "ab":
        db.load(name, WIDE)
        newest[name] = version(db, name)
    for _ in range(60):
        name, roll = rng.choice("ab"), rng.random()
        if roll < 0.55:
            db.update(rng.choice(changes), doc=name, variables={"n": rng.randint(1, 100)})
        elif roll < 0.65:
            db.load(name, WIDE, replace=True)
        else:
            name = None
            db.vacuum(keep=rng.choice([0, 2, 6]))
        for each in "ab":
            found = version(db, each)
            assert (found != newest[each]) == (each == name)
            assert rng.random() < 0.5 or version(db, each, known=known) == found
            newest[each] = found
            at = rng.randint(max(2, db.stats()["oldest_commit"]), db.last_commit)
            for past in version(db, each, at), version(db, each, at, known):
                assert contents.setdefault(past, db.export(each, at=at)) == db.export(each, at=at)
            assert contents.setdefault(found, db.export(each)) == db.export(each)


def test_a_past_state_does_not_take_the_version_from_before_a_vacuumed_delete(db):
    db.load("d", b"<r><a/><b/></r>")
    before = version(db, "d")
    db.update("delete node /r/a", doc="d")
    forget_history(db)
    last = db.update("delete node /r/b", doc="d")
    db.vacuum()
    assert len({before, version(db, "d", last - 1), version(db, "d")}) == 3


def test_the_past_keeps_its_versions_while_its_commits_are_kept(db):
    forget_history(db)
    seen = {}
    for change in range(6):
        if change % 3:
            db.update("insert node <a/> into /r", doc="d")
        else:
            db.load("d", b"<r/>", replace=True)
        seen[db.last_commit] = version(db, "d")
    db.drop("d")
    db.vacuum()
    assert {at: version(db, "d", at) for at in seen} == seen and version(db, "d") is None


def test_edits_that_cancel_out_leave_the_version(db):
    db.load("d", b"<r/>")
    before = version(db, "d")
    with db.transaction() as tx:
        tx.update("insert node <a/> into /r", doc="d")
        tx.update("delete node /r/a", doc="d")
    during = version(db, "d")
    forget_history(db)
    assert during == version(db, "d") and during.document == before.document


def test_stamps_are_read_only_after_vacuum_and_then_once(db, monkeypatch):
    read, decode = [], revisions.decode_stamp
    monkeypatch.setattr(revisions, "decode_stamp", lambda *item: read.append(item[0]) or decode(*item))
    db.load("d", WIDE)
    db.update("delete node /r/i[1]", doc="d")
    before, known = version(db, "d"), finder(db)
    assert not read
    forget_history(db)
    for _ in range(3):
        assert version(db, "d", known=known) == before
        db.load("other", b"<a/>", replace=True)
    assert len(read) == len(set(read)) > 1
