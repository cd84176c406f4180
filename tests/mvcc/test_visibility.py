import subprocess
import sys

import pytest

import snaxdb
from snaxdb.mvcc.eblist import EBList


def test_the_visibility_rule_on_the_versions_of_figure_14():
    eb = EBList(horizon=3, own=5)
    versions = {
        "asia": (1, None),
        "item 1": (4, None),
        "item 2": (2, 4),
        "gone": (1, 3),
        "own": (5, None),
        "own delete": (2, 5),
    }
    assert list(eb) == [1, 2, 3, 5]
    assert [name for name, stamps in versions.items() if eb.sees(*stamps)] == ["asia", "item 2", "own"]


def test_t5_sees_figure_15_while_t4_commits(db):
    db.load("d", b"<site><regions><asia/><europe/></regions></site>")
    db.update('insert node <item n="2"/> into //asia', doc="d")
    db.update('insert node <item n="3"/> into //europe', doc="d")
    t4, t5 = db.transaction(), db.transaction()
    t4.update('insert node <item n="1"/> into //asia, delete node //item[@n = "2"]', doc="d")
    assert t4.commit() == 4
    t5.update('insert node <item n="5"/> into //europe', doc="d")
    assert t5.query("//item/@n", doc="d").strings() == ["2", "3", "5"]
    assert (3 in t5.eb, 4 in t5.eb) == (True, False)
    assert t5.commit() == 5
    assert list(t5.eb) == [1, 2, 3, 5]
    assert db.query("//item/@n", doc="d").strings() == ["1", "3", "5"]


def test_a_pin_in_another_process_holds_vacuum_until_that_process_dies(db, tmp_path):
    db.load("d", b"<r>old</r>")
    script = (
        "import snaxdb, sys; tx = snaxdb.open(sys.argv[1], readonly=True).transaction();"
        "print(flush=True); input();"
        "print(tx.query('string(/r)', doc='d').one(), flush=True); input()"
    )
    command = [sys.executable, "-c", script, tmp_path / "db"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as reader:
        reader.stdout.readline()
        db.update("replace value of node /r with 'new'", doc="d")
        db.vacuum(keep=0)
        print(file=reader.stdin, flush=True)
        assert reader.stdout.readline() == "old\n"
        reader.kill()
    db.vacuum(keep=0)
    with pytest.raises(snaxdb.SnapshotTooOldError):
        db.export("d", at=1)
