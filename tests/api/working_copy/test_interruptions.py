"""A checkin is stopped at each of its steps, or its author goes on typing. No edit is lost or made twice."""

import os
import shutil
from contextlib import suppress
from itertools import count
from pathlib import Path

import pytest

import snaxdb
from snaxdb.storage import system
from snaxdb.txn.transaction import Txn
from support.spawned import Spawned, die
from support.stepping import checkin_with, stop

LIST = b"<r><mine></mine><theirs></theirs></r>"


def begin(db, folder):
    """Leave a folder with an edit to merge, files added and removed, and others to receive."""
    prefix = folder.name
    for name in "list", "removed", "dropped", "updated":
        db.load(f"{prefix}/{name}", LIST)
    db.checkout(folder, prefix=prefix)
    append(folder / "list.xml", "a")
    (folder / "removed.xml").unlink()
    (folder / "added.xml").write_bytes(LIST)
    for name in "list", "updated":
        db.update("insert node <t/> into //theirs", doc=f"{prefix}/{name}")
    db.drop(f"{prefix}/dropped"), db.load(f"{prefix}/loaded", LIST)


def append(path, name):
    path.write_bytes(path.read_bytes().replace(b"</mine>", f"<{name}/></mine>".encode()))


def assert_each_edit_is_in_once(db, folder, more):
    db.checkin(folder)
    theirs = LIST.replace(b"<theirs>", b"<theirs><t></t>")
    expected = {
        "added": LIST,
        "list": theirs.replace(b"<mine>", b"<mine><a/>" + more),
        "loaded": LIST,
        "updated": theirs.replace(b"<mine>", b"<mine>" + more),
    }
    stored = [name for name in db.documents() if name.startswith(f"{folder.name}/")]
    assert {Path(name).name: db.export(name, exact=True).encode() for name in stored} == expected
    assert {path.stem: path.read_bytes() for path in folder.glob("*.xml")} == expected
    assert os.listdir(folder / ".snaxdb" / "new") == []


def go_on(folder):
    append(folder / "list.xml", "b"), append(folder / "updated.xml", "b")


@pytest.fixture(autouse=True)
def _no_syncs(monkeypatch):
    monkeypatch.setattr(system, "sync_file", lambda _: None)


@pytest.mark.parametrize("checks_out", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_checkin_that_is_stopped_anywhere_is_finished_by_the_next(db, tmp_path, checks_out):
    for step in count():
        begin(db, folder := tmp_path / str(step))
        was_stopped = checkin_with(db, folder, step, stop)
        go_on(folder)
        if checks_out:
            db.checkout(folder)
        assert_each_edit_is_in_once(db, folder, b"<b/>")
        if not was_stopped:
            break
    assert step > 20


@pytest.mark.slow
def test_a_checkin_that_is_killed_anywhere_is_finished_by_the_next(db, tmp_path, location):
    for step in count(0, 5):
        begin(db, folder := tmp_path / str(step))
        with Spawned(location) as other, suppress(EOFError):
            assert not other.call(checkin_with, folder, step, die)
            break
        go_on(folder)
        assert_each_edit_is_in_once(db, folder, b"<b/>")
    assert step > 20


@pytest.mark.slow
def test_when_vacuum_has_taken_the_evidence_an_edit_is_refused_sooner_than_made_twice(db, tmp_path):
    refusals = 0
    for step in count():
        begin(db, folder := tmp_path / str(step))
        if not checkin_with(db, folder, step, stop):
            break
        db.load("later", LIST, replace=True), db.load("later", LIST, replace=True), db.vacuum(keep=0)
        try:
            db.checkin(folder)
        except snaxdb.ConflictError:
            refusals += 1
            shutil.move(folder / "list.xml", tmp_path / "aside.xml")
            db.checkout(folder)
        assert_each_edit_is_in_once(db, folder, b"")
    assert 0 < refusals < step / 2


@pytest.mark.parametrize("owner, name", [(Txn, "commit"), (system, "sync_folder")])
def test_an_edit_made_while_a_checkin_runs_is_kept_for_the_next(db, tmp_path, owner, name):
    real = getattr(owner, name)
    for turn in count():
        begin(db, folder := tmp_path / str(turn))
        calls = count()

        def typing(*arguments, folder=folder, calls=calls, turn=turn):
            if next(calls) == turn:
                go_on(folder)
            return real(*arguments)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(owner, name, typing)
            db.checkin(folder)
        if next(calls) <= turn:
            break
        assert_each_edit_is_in_once(db, folder, b"<b/>")
    assert turn
