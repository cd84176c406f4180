"""`revert` and `Node.versions`, against a model that keeps every node, and against the past's own bytes."""

import io
from contextlib import nullcontext, suppress
from itertools import pairwise
from random import Random

import pytest

import snaxdb
from snaxdb.mvcc.revert import Reversal
from support.checker import Checker
from support.spelling import Source, edit, tree_of
from support.tiny import eagerly
from support.undoing import Model
from support.workload import Workload


def seeds(quick, slow):
    long = pytest.param(range(quick, slow), marks=pytest.mark.slow)
    return pytest.mark.parametrize("seeds", [range(quick), long], ids=["few", "many"])


def exact(db, at=None):
    db.export("d", file := io.BytesIO(), exact=True, at=at)
    return file.getvalue()


def history(db, source, *statements, **options):
    """Load a document in commit 1, and make a commit of each statement."""
    db.load("d", source.encode())
    for statement in statements:
        db.update(statement, doc="d", **options)


def play(db, seed):
    """Edit and revert at random. Gives each commit's state of every element of the model."""
    model, effects, states = Model(random := Random(seed)), {}, {}
    db.load("d", model.root.xml().encode(), replace=True)
    for _ in range(25):
        states[db.last_commit] = {element: element.xml() for element in model.root.elements()}
        with eagerly(random) if seed % 2 else nullcontext():
            if len(effects) < 3 or random.random() < 0.55:
                statement, effect = model.edit()
                effects[db.update(statement, doc="d")] = effect
                assert db.export("d") == model.root.xml(), seed
                continue
            effect = effects[commit := random.choice(list(effects)[-8:])]
            try:
                number = db.revert(commit)
            except snaxdb.ConflictError as error:
                assert error.commit > commit and model.is_blocked(effect), (seed, commit, error)
                continue
        assert not model.is_blocked(effect), (seed, commit)
        effects[number] = model.undo(effect)
        assert model.accepts(db.export("d")), (seed, commit, db.export("d"), model.root.xml())
    states[db.last_commit] = {element: element.xml() for element in model.root.elements()}
    return states


@seeds(12, 250)
def test_reverts_in_any_order_and_the_lives_of_nodes_match_the_model(db, seeds):
    for seed in seeds:
        states = play(db, seed)
        commit = Random(seed).choice(list(states))
        nodes = db.query("//*", doc="d", at=commit)
        for element, node in zip(states[commit], nodes, strict=True):
            life = [(version.valid, version.invalid, version.xml) for version in node.versions()]
            assert all(one[1:] != (other[0], other[2]) for one, other in pairwise(life)), seed
            for number, state in states.items():
                seen = [xml for valid, invalid, xml in life if valid <= number < (invalid or number + 1)]
                assert seen == ([state[element]] if element in state else []), seed


@seeds(15, 150)
def test_undoing_in_reverse_order_gives_back_every_byte(db, seeds):
    for seed in seeds:
        data = Source(random := Random(seed)).bytes()
        states = {db.load("d", data, replace=True): data}
        for _ in range(5):
            with eagerly(random) if seed % 2 else nullcontext(), db.transaction() as tx:
                for _ in range(random.randint(1, 3)):
                    statement, variables = edit(random, 1)
                    tx.update(statement, doc="d", variables=variables, indent=seed % 3 == 0)
            states[db.last_commit] = exact(db)
        undone = {}
        for commit in list(states)[:0:-1]:
            undone[commit] = db.revert(commit)
            assert (exact(db), db.export("d")) == (states[commit - 1], db.export("d", at=commit - 1)), seed
        for commit in sorted(undone):
            db.revert(undone[commit])
            assert exact(db) == states[commit], seed


@seeds(15, 100)
def test_reverts_beside_open_transactions_leave_a_sound_spelling(db, seeds):
    for seed in seeds:
        first = db.load("d", Source(random := Random(seed)).bytes(), replace=True)
        for _ in range(8):
            with suppress(snaxdb.ConflictError), db.transaction() as tx:
                statement, variables = edit(random, 1)
                tx.update(statement, doc="d", variables=variables)
                if db.last_commit > first and random.random() < 0.6:
                    with suppress(snaxdb.ConflictError):
                        db.revert(random.randint(first + 1, db.last_commit))
            assert tree_of(exact(db)) == tree_of(db.export("d").encode()), seed


@seeds(8, 80)
def test_namespaces_stay_bound_whatever_is_reverted(db, seeds):
    for seed in seeds:
        workload = Workload(random := Random(seed))
        workload.namespaced, workload.catalog = 0.5, 0
        with Checker(db, {"d": workload.document()}) as checker:
            first = db.last_commit
            for _ in range(6):
                running = checker.begin("snax")
                for _ in range(3):
                    checker.act(running, workload.action(running.model, True))
                checker.commit(running)
        commits = range(db.last_commit, first, -1)
        for commit in commits if seed % 2 else random.sample(commits, len(commits)):
            with nullcontext() if seed % 2 else suppress(snaxdb.ConflictError):
                db.revert(commit)
            names = "//(*, @*)/concat(name(), ' ', namespace-uri())"
            assert db.query(names, doc="d") == db.query(
                f"parse-xml($x){names}", variables={"x": db.export("d")}
            ), seed
        assert db.export("d") == db.export("d", at=first) or not seed % 2, seed


@pytest.mark.parametrize(
    ("source", "statements", "expected"),
    [
        ("<r><a/><b/></r>", ["delete node //b", "insert node <n/> into /r"], "<r><a/><b/><n/></r>"),
        ("<r><a/><b/></r>", ["delete node //a", "insert node <n/> as first into /r"], "<r><n/><a/><b/></r>"),
        ("<r>1<a/>1<b/>1</r>", ["delete node //b", "delete node //a"], "<r>11<b/>1</r>"),
        ("<r>1</r>", ["insert node '2' into /r", "insert node '212' as first into /r"], "<r>2121</r>"),
        ("<r><a/></r>", ["replace node //a with <b/>", "insert node <n/> before //b"], "<r><n/><a/></r>"),
        ("<r a='1'/>", ["rename node //@a as 'b'", "replace value of node //@b with 2"], "<r a='2'/>"),
        ("<r><a>1</a></r>", ["replace value of node //a with 2", "rename node /r as 's'"], "<s><a>1</a></s>"),
        ("<r><a  k='&#49;' /></r>", ["delete node //a", "rename node /r as 's'"], "<s><a  k='&#49;' /></s>"),
        (
            "<r>&#49;<a/><![CDATA[<]]><b/>&#50;</r>",
            ["delete node //a", "delete node //b"],
            "<r>&#49;<a/><![CDATA[<]]>&#50;</r>",
        ),
        (
            "<!DOCTYPE r [<!ATTLIST r k CDATA 'v'>]><r/>",
            ["delete node //@k", "rename node /r as 's'"],
            "<!DOCTYPE r [<!ATTLIST r k CDATA 'v'>]><s k=\"v\"/>",
        ),
    ],
)
def test_later_work_is_kept(db, source, statements, expected):
    history(db, source, *statements)
    db.revert(2)
    assert exact(db).decode() == expected


@pytest.mark.parametrize("indent", [False, True])
@pytest.mark.parametrize("order", [(2, 3, 4, 5), (4, 2, 5, 3), (3, 5, 4, 2)])
def test_lines_come_back_in_their_places_in_any_order(db, order, indent):
    source = "<r>\n  <a/>\n  <b/>\n  <c/>\n  <d/>\n</r>\n"
    statements = "delete node //c", "delete node //b", "insert node <n/> into /r", "delete node //d"
    history(db, source, *statements, indent=indent)
    for commit in order:
        db.revert(commit)
    assert exact(db).decode() == source


@pytest.mark.parametrize(
    ("undone", "later", "path"),
    [
        ("replace value of node //@k with 2", "replace value of node //@k with 3", "/r[1]/a[1]/@k"),
        ("replace value of node //a with 2", "replace value of node //a with 22", "/r[1]/a[1]"),
        ("replace value of node //a with ''", "replace value of node //a with 3", "/r[1]/a[1]"),
        (
            "replace value of node //a/text() with 2",
            "replace value of node //a/text() with 22",
            "/r[1]/a[1]/text()[1]",
        ),
        ("insert node <n/> into /r", "insert node <m/> into //n", "/r[1]/n[1]/m[1]"),
        ("insert node <n/> into /r", "delete node //n", "/r[1]/n[1]"),
        ("delete node //@k", "delete node //a", "/r[1]/a[1]"),
        ("delete node //@k", "insert node attribute k {2} into //a", "/r[1]/a[1]/@k"),
        ("rename node //a as 'b'", "rename node //b as 'c'", "/r[1]/c[1]"),
        ("rename node /r as QName('u', 'p:r')", "rename node //a as QName('u', 'p:a')", "/p:r[1]/p:a[1]"),
    ],
)
def test_a_conflict_names_the_node_and_the_commit_and_changes_nothing(db, undone, later, path):
    history(db, "<r><a k='1'>1</a><z/></r>", undone, later, "insert node <y/> into //z")
    with pytest.raises(snaxdb.ConflictError, match=r"commit 2 cannot be reverted.*commit 3") as refused:
        db.revert(2)
    assert (refused.value.document, refused.value.path, refused.value.commit) == ("d", path, 3)
    assert db.last_commit == 4
    db.revert(3), db.revert(2)
    assert exact(db) == b"<r><a k='1'>1</a><z><y/></z></r>"


@pytest.mark.parametrize("statement", ["delete node //a", "delete node //text()", "insert node 'x' into /r"])
def test_a_commit_is_not_undone_twice(db, statement):
    history(db, "<r><a/>1</r>", statement)
    db.revert(2)
    with pytest.raises(snaxdb.ConflictError) as refused:
        db.revert(2)
    assert refused.value.commit == 3


def test_loads_drops_and_restores_are_undone_and_so_are_the_edits_before_them(db):
    history(db, "<r  k='1'/>", "replace value of node //@k with 2")
    db.restore("d", 1), db.load("d", b"<other/>", replace=True), db.drop("d")
    for commit in 5, 4, 3, 2:
        db.revert(commit)
        assert exact(db) == exact(db, at=commit - 1)
    db.revert(1, message="start over")
    assert db.documents() == []
    assert [entry.message for entry in db.log(3)] == [
        *("revert commit 3: restore d as of commit 1", "revert commit 2", "start over")
    ]


def test_work_on_a_loaded_document_or_under_a_dropped_name_stands_in_the_way(db):
    history(db, "<r><a/><b/></r>", "delete node //b", "delete node //a")
    db.drop("d"), db.load("d", b"<new/>")
    for commit, winner in (2, 4), (4, 5):
        with pytest.raises(snaxdb.ConflictError) as refused:
            db.revert(commit)
        assert (refused.value.path, refused.value.commit) == ("/", winner)
    db.update("insert node <n/> into /new", doc="d"), db.update("insert node <m/> into /new", doc="d")
    with pytest.raises(snaxdb.ConflictError) as refused:
        db.revert(5)
    assert (refused.value.path, refused.value.commit) == ("/new[1]/n[1]", 6)


@pytest.mark.parametrize("protocol", ["snax", "optix", "lockx", "tadom2"])
def test_all_of_a_commits_documents_are_reverted_or_none(tmp_path, protocol):
    with snaxdb.open(tmp_path, protocol=protocol, durability="none") as db:
        history(db, "<r>a<b/>c</r>")
        with db.transaction() as tx:
            tx.update("delete node //b", doc="d")
            tx.load("e", b"<e/>")
        db.update("rename node /e as 'f'", doc="e")
        with pytest.raises(snaxdb.ConflictError):
            db.revert(2)
        assert db.export("d") == "<r>ac</r>"
        db.revert(3), db.revert(2)
        assert (db.documents(), db.export("d")) == (["d"], "<r>a<b/>c</r>")
        db.check()


def test_a_concurrent_transaction_conflicts_with_a_revert_only_where_they_meet(db):
    history(db, "<r><a/><b k='1'/></r>", "insert node <n/> into //a, delete node //@k")
    statements = (
        "insert node <m/> into //n",
        "insert node attribute k {2} into //b",
        "insert node <m/> into //a",
    )
    *losers, winner = opened = [db.transaction() for _ in statements]
    for tx, statement in zip(opened, statements):
        tx.update(statement, doc="d")
    db.revert(2)
    for tx in losers:
        with pytest.raises(snaxdb.ConflictError):
            tx.commit()
    winner.commit()
    assert exact(db) == b"<r><a><m/></a><b k='1'/></r>"


def test_a_revert_starts_again_after_a_commit_that_came_in_between(db, monkeypatch):
    history(db, "<r>1<a/>2<b/>3</r>", "delete node //a")
    undo_edits, others = Reversal.undo_edits, ["delete node //b"]

    def overtaken(self, name):
        undo_edits(self, name)
        while others:
            db.update(others.pop(), doc="d")

    monkeypatch.setattr(Reversal, "undo_edits", overtaken)
    assert (db.revert(2), db.export("d")) == (4, "<r>1<a/>23</r>")


def test_a_commit_that_is_not_kept_is_refused(db):
    history(db, "<r><a/><b/></r>", "delete node //a", "delete node //b")
    db.vacuum(keep=2)
    for method in db.revert, db.changes:
        for number in 0, 4, -1, "2", True:
            with pytest.raises(snaxdb.UsageError):
                method(number)
        for number in 1, 2:
            with pytest.raises(snaxdb.SnapshotTooOldError):
                method(number)
    assert db.revert(3) == 4
