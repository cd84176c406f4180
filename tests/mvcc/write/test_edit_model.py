"""Random edits, one transaction at a time, against plain trees and lxml."""

from random import Random

import pytest
from lxml import etree

from support.checker import Checker
from support.tiny import hurry_vacuum, shrink_runs
from support.workload import Workload


def seeds(quick, long):
    slow = pytest.param(range(quick.stop, quick.stop + long), marks=pytest.mark.slow, id="long")
    return pytest.mark.parametrize("seeds", [pytest.param(quick, id="quick"), slow])


def edit(checker, workload):
    running = checker.begin("snax")
    for _ in range(workload.random.randint(1, 8)):
        checker.act(running, workload.action(running.model, workload.chance(0.75)))
    if workload.chance(0.15):
        checker.abort(running)
    else:
        assert checker.commit(running)
    for name, document in checker.state.items():
        assert c14n(checker.db.export(name)) == c14n(document.markup())


def c14n(xml):
    return etree.tostring(etree.fromstring(xml.encode()).getroottree(), method="c14n")


def edit_and_look_back(db, seed):
    workload = Workload(Random(seed))
    with Checker(db, {"d": workload.document()}) as checker:
        for _ in range(8):
            edit(checker, workload)
        for number in checker.commits:
            checker.verify(number)


@seeds(range(2), 304)
def test_edits_and_every_old_snapshot_match_the_model(db, seeds):
    for seed in seeds:
        edit_and_look_back(db, seed)


@seeds(range(1000, 1002), 304)
def test_runs_that_split_and_merge_change_nothing(db, monkeypatch, seeds):
    shrink_runs(monkeypatch)
    for seed in seeds:
        edit_and_look_back(db, seed)


@seeds(range(2000, 2002), 203)
def test_vacuum_spares_what_open_transactions_read(db, monkeypatch, seeds):
    shrink_runs(monkeypatch)
    hurry_vacuum(monkeypatch, db)
    for seed in seeds:
        workload = Workload(Random(seed))
        with Checker(db, {"d": workload.document()}) as checker:
            readers = []
            for _ in range(8):
                readers.append(checker.begin("snax"))
                edit(checker, workload)
                if workload.chance(0.3):
                    db.vacuum(keep=0)
                if workload.chance(0.5):
                    reader = readers.pop(workload.random.randrange(len(readers)))
                    for name in checker.act(reader, ("documents",)):
                        checker.act(reader, ("open", name))
                        checker.act(reader, ("look", -1, "serialize"))
                        checker.act(reader, ("query", name, "strings", '//*[. = "1" or @k = "2"]'))
                    assert checker.commit(reader)
        db.check()
