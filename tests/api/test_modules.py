"""Storing modules: their versions, and their place in history, isolation and upkeep."""

import random
import threading

import pytest

import snaxdb
from snaxdb.storage import keys
from support.other_process import OtherProcess

IMPORT = 'import module namespace m = "urn:m"; '
ASK = IMPORT + "m:f()"
WRITE = IMPORT + "replace value of node doc('d')/a with m:f()"


def module(value, uri="urn:m"):
    return f'module namespace m = "{uri}"; declare function m:f() {{ {value} }};'


def test_modules_are_listed_replaced_and_dropped_apart_from_documents(db, tmp_path):
    db.load("m", b"<a/>")
    assert [db.put_module("m", module(1)), db.put_module("lib/é", module(2, "urn:other"))] == [2, 3]
    assert (db.modules(), db.documents(), db.query("count(collection())")) == (["lib/é", "m"], ["m"], [1])
    db.checkout(tmp_path / "copy")
    assert {path.name for path in (tmp_path / "copy").iterdir()} == {".snaxdb", "m.xml"}
    db.put_module("m", module(3, "urn:moved"))
    assert (db.modules(), db.get_module("m")) == (["lib/é", "m"], module(3, "urn:moved"))
    with pytest.raises(snaxdb.QueryError, match="XQST0059"):
        db.query(ASK)
    assert (db.drop_module("m"), db.modules(), db.documents()) == (5, ["lib/é"], ["m"])
    for call in db.drop_module, db.get_module:
        with pytest.raises(snaxdb.NotFoundError, match="no module 'm'"):
            call("m")


@pytest.mark.parametrize(
    ("name", "text", "error"),
    [
        ("", module(1), snaxdb.UsageError),
        ("a\1b", module(1), snaxdb.UsageError),
        ("m", module(1).encode(), snaxdb.UsageError),
        ("m", "1 + 1", snaxdb.QueryError),
        ("m", module("1 +"), snaxdb.QueryError),
    ],
)
def test_a_bad_module_is_refused_and_the_old_one_stays(db, name, text, error):
    db.put_module("m", module(1))
    with pytest.raises(error):
        db.put_module(name, text)
    assert (db.query(ASK), db.last_commit) == ([1], 1)


def test_a_read_only_handle_stores_nothing(db, location):
    with snaxdb.open(location, readonly=True) as reader, pytest.raises(snaxdb.UsageError, match="readonly"):
        reader.put_module("m", module(1))


def test_every_snapshot_has_its_own_modules_through_vacuum_and_backup(db, new_location):
    rng, states = random.Random(1), [{}]
    db.history = None
    for step in range(40):
        state, name = states[-1].copy(), rng.choice("abcd")
        if step % 7 == 0:
            db.load("d", b"<a/>", replace=True)  # which makes a checkpoint
        elif name in state and rng.random() < 0.3:
            db.drop_module(name)
            del state[name]
        else:
            padding = f"(: {rng.randbytes(rng.choice([1, 3000, 20_000])).hex()} :)"
            db.put_module(name, module(f"{step} {padding}", f"urn:{name}"))
            state[name] = step
        states.append(state)

    def seen(database, at):
        find = "try { load-xquery-module('urn:' || $n)?functions?*?0() } catch err:FOQM0002 { () }"
        found = {name: database.query(find, variables={"n": name}, at=at) for name in "abcd"}
        return {name: result.one() for name, result in found.items() if result}

    assert [seen(db, at) for at in range(41)] == states
    db.vacuum(keep=10)
    db.backup(copy := new_location())
    with snaxdb.open(copy) as other:
        other.check()
        assert [seen(other, at) for at in range(31, 41)] == states[31:]
        assert other.modules() == sorted(states[-1])


def test_a_huge_module_and_a_long_namespace_are_stored(db):
    uri, text = "urn:" + "n" * 2000, "t" * 1_200_000  # more than a key, and than the log tail, can hold
    db.put_module("a", module(f"string-length('{text}')", uri))
    db.put_module("b", module(2, uri))
    db.vacuum(keep=1)
    found = [db.query(f'import module namespace m = "{uri}" at "{name}"; m:f()') for name in "ab"]
    assert found == [[len(text)], [2]]


def test_a_compiled_statement_follows_another_process_and_no_other_database(db, location, new_location):
    db.put_module("m", module(1))
    with snaxdb.open(new_location()) as second, OtherProcess(location, "db = snaxdb.open(folder)") as other:
        second.put_module("m", module(2))
        with db.transaction(readonly=True) as before:
            assert (db.query(ASK), second.query(ASK)) == ([1], [2])
            other.run(f"db.put_module('m', {module(3)!r})")
            assert (db.query(ASK), second.query(ASK), before.query(ASK)) == ([3], [2], [1])


def test_history_shows_and_reverts_a_modules_commits(db):
    db.load("d", b"<a/>")
    feed = db.follow(timeout=0)
    db.put_module("m", module(1)), db.put_module("m", module(2, "urn:n")), db.drop_module("m")
    messages = ["put module m", "put module m", "drop module m"]
    assert [(entry.message, entry.documents) for entry in feed] == [(text, {}) for text in messages]
    assert (db.changes(2), len(db.log(document="d"))) == ({}, 1)
    with pytest.raises(snaxdb.ConflictError, match="has dropped the module 'm'"):
        db.revert(3)
    assert (db.revert(4), db.get_module("m")) == (5, module(2, "urn:n"))
    with pytest.raises(snaxdb.ConflictError, match="commit 5 has since changed the module 'm'"):
        db.revert(2)
    db.revert(3)
    assert (db.query(ASK), db.get_module("m", at=3)) == ([1], module(2, "urn:n"))
    db.revert(2)
    assert db.modules() == []
    with db.transaction(readonly=True) as tx:
        db.drop("d")
        assert [(v.valid, v.invalid) for v in tx.document("d").versions()] == [(1, 8)]


def test_writers_of_one_name_leave_one_module(db):
    threads = [
        threading.Thread(target=lambda n=n: [db.put_module("m", module(n, f"urn:{n}")) for _ in range(5)])
        for n in range(4)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert (db.last_commit, db.modules()) == (20, ["m"])  # and `check` finds no name twice


@pytest.mark.parametrize(
    ("protocol", "uri", "commits"),
    [("snax", "urn:m", True), ("optix", "urn:m", False), ("optix", "urn:n", True)],
)
def test_only_optix_minds_that_an_imported_module_changed(db, protocol, uri, commits):
    db.load("d", b"<a/>")
    db.put_module("urn:m", module(1))
    with db.transaction(protocol=protocol) as tx:
        tx.documents()
        tx.update(WRITE)
        db.put_module(uri, module(2, uri))
        assert tx.query(ASK) == [1]
        if not commits:
            with pytest.raises(snaxdb.ConflictError, match="the modules of urn:m, which commit 3 changed"):
                tx.commit()
    assert db.export("d") == ("<a>1</a>" if commits else "<a/>")


def test_under_locks_a_change_waits_for_those_who_imported_the_module(location):
    with snaxdb.open(location, protocol="lockx", durability="none") as db, db.transaction() as tx:
        db.put_module("m", module(1))
        assert tx.query(ASK) == [1]
        writer = threading.Thread(target=db.put_module, args=("m", module(2)))
        writer.start()
        writer.join(0.1)
        assert (tx.query(ASK), db.last_commit) == ([1], 1)
        tx.commit()
        writer.join()
        assert db.query(ASK) == [2]


def test_check_misses_the_table_of_modules(location):
    with snaxdb.open(location, durability="none") as db:
        db.put_module("m", module(1))
        key = keys.table(keys.CATALOG_DOCUMENT, keys.MODULES) + b"\xff"
        db._handle.engine.store.kv.write(lambda batch: batch.delete(key))
        with pytest.raises(snaxdb.CorruptionError):
            db.check()


def test_a_vacuumed_change_to_a_module_is_too_old_to_show(db):
    db.history = 0
    commits = [db.put_module("m", f'module namespace m = "urn:m"; (: {n} :)') for n in range(2)]
    db.vacuum()
    with pytest.raises(snaxdb.SnapshotTooOldError, match="need the state before it"):
        db._module_changes(commits[-1])
