"""Random interleavings against the model, and proof that the checker notices when validation is weakened."""

from collections import Counter

import pytest

from faults.processes import in_new_interpreter
from snaxdb.txn import optix, readset
from support.checker import Checker, NotSerializable
from support.features import twin_for
from support.release import needs_fixture, unpack_fixture
from support.sampling import more_seeds, quick
from support.simulation import ambush, simulate, use_every_feature
from support.tiny import hurry_vacuum, shrink_runs
from support.tree import Name

PROTOCOLS = pytest.mark.parametrize("protocols", [["snax"], ["optix"], ["snax", "optix"]], ids="+".join)


def sizes(short, long):
    return pytest.mark.parametrize("size", quick([short, long], short))


def assert_contended(counts):
    total = sum(counts, Counter())
    assert total["conflicts"] and total["overlapping commits"]


@PROTOCOLS
@sizes(3, 400)
def test_random_interleavings_match_the_model(db, protocols, size):
    first = 1000 * len("".join(protocols))
    assert_contended(simulate(db, seed, protocols) for seed in range(first, first + size))


@sizes(3, 300)
def test_interleavings_hold_with_tiny_runs_and_vacuum(db, monkeypatch, size):
    shrink_runs(monkeypatch)
    hurry_vacuum(monkeypatch, db)
    assert_contended(simulate(db, seed, ["snax", "optix"]) for seed in range(size))


@sizes(6, 1000)
def test_no_spoiled_read_gets_through(db, size):
    assert_contended(ambush(db, seed) for seed in range(size))


@pytest.mark.parametrize("limit", quick([1, 8], 1))
@sizes(5, 150)
def test_coarsened_read_sets_are_still_serializable(db, monkeypatch, limit, size):
    monkeypatch.setattr(readset, "MAX_READS", limit)
    seeds = range(limit * 1000, limit * 1000 + size)
    assert_contended(ambush(db, seed) + simulate(db, seed, ["optix"], transactions=6) for seed in seeds)


def test_every_feature_together_matches_the_model(location, tmp_path):
    use_every_feature(location, tmp_path, range(3))


@pytest.mark.slow
@pytest.mark.parametrize("seed", more_seeds(3))
def test_every_feature_matches_it_for_long_with_and_without_the_accelerator(location, tmp_path, seed):
    seeds = range(8 * seed + 8, 8 * seed + 16)
    in_new_interpreter(use_every_feature, str(location), str(tmp_path), seeds, **twin_for(seed))


@pytest.mark.slow
@needs_fixture
@pytest.mark.parametrize("seed", more_seeds(2))
def test_every_feature_matches_it_in_a_document_of_format_1(tmp_path, seed):
    folder, seeds = str(unpack_fixture(tmp_path / "old")), range(5 * seed, 5 * seed + 5)
    in_new_interpreter(use_every_feature, folder, str(tmp_path), seeds, ["book"], **twin_for(seed))


def test_the_checker_catches_write_skew_under_snax(db):
    with pytest.raises(NotSerializable):
        for seed in range(100):
            simulate(db, seed, ["snax"], serializable=["snax"])


def update(op, path, argument=None):
    return "update", "d", [(op, path, argument)]


def query(form, path):
    return "query", "d", form, path


DOCUMENT = '<r><a k="1"><b>1</b></a><m>1<i/>2<j/></m><z/></r>'
TO_A = [("open", "d"), ("step", 0, "first_child"), ("step", 1, "first_child")]

# For each check, a winner and a loser that no other check keeps apart.
WITNESSES = {
    "_node_read": ([update("rename", "/r/a", Name("c"))], [query("names", "/r/*")]),
    "_value_read": ([update("value", "/r/a/b", "2")], [query("strings", "/r/a")]),
    "_subtree_read": ([update("last", "/r/a/b", "<c/>")], [*TO_A, ("look", 2, "serialize")]),
    "_bindings_read": (
        [update("attributes", "/r", [(Name("k", "urn:1", "p"), "")])],
        [query("prefixes", "/r/a")],
    ),
    "_search": ([update("last", "/r/a", "<c/>")], [query("exists", "//c")]),
    "_mixed_content": ([update("last", "/r/a", "<b><c>2</c></b>")], [query("count", '/r/a/b[. = "2"]')]),
    "_shared_parent": (
        [update("delete", "/r/m/j")],
        [update("last", "/r/m", "3"), query("count", "/r/m/text()")],
    ),
    "_renamed_above": (
        [update("rename", "/r/a", Name("c"))],
        [update("last", "/r/*/b", "<a/>"), query("count", "/r/c//a")],
    ),
    "lookups": ([update("value", "/r/a/@k", "2")], [query("count", '/r/a[@k = "2"]')]),
    "name": ([("load", "e", "<r/>", False)], [("available", "e")]),
    "listing": ([("load", "e", "<r/>", False)], [("documents",)]),
}


def remove(monkeypatch, check):
    read_catalog = readset.ReadSet.read_catalog
    if check == "lookups":
        monkeypatch.setattr(optix.ReadValidator, "_revalued_lookups", lambda *_: iter(()))
    elif check == "name":
        monkeypatch.setattr(
            readset.ReadSet, "read_catalog", lambda self, name: name or read_catalog(self, name)
        )
    elif check == "listing":
        monkeypatch.setattr(
            readset.ReadSet, "read_catalog", lambda self, name: name and read_catalog(self, name)
        )
    else:
        monkeypatch.setattr(optix, "RULES", [rule for rule in optix.RULES if rule.__name__ != check])


def loser_commits(db, winner, loser):
    with Checker(db, {"d": DOCUMENT}) as checker:
        first, second = checker.begin("optix"), checker.begin("optix")
        for running, script in (first, winner), (second, [*loser, update("value", "/r/z", "done")]):
            for action in script:
                checker.act(running, action)
        assert checker.commit(first)
        return checker.commit(second)


def test_every_rule_has_a_witness():
    assert {rule.__name__ for rule in optix.RULES} <= WITNESSES.keys()


@pytest.mark.parametrize("check", WITNESSES)
def test_the_checker_fails_without_any_one_check(db, monkeypatch, check):
    assert not loser_commits(db, *WITNESSES[check])
    remove(monkeypatch, check)
    with pytest.raises(NotSerializable):
        loser_commits(db, *WITNESSES[check])


@pytest.mark.slow
@pytest.mark.parametrize("check", WITNESSES)
def test_random_search_alone_finds_any_missing_check(db, monkeypatch, check):
    remove(monkeypatch, check)
    with pytest.raises(NotSerializable):
        for seed in range(5000):
            if check in ("name", "listing"):
                simulate(db, seed, ["optix"])
            else:
                ambush(db, seed)
