"""The upgrade of a format 1 store: when it happens, what may strike it, and who else has the store open."""

import errno
import os
import signal
from itertools import count
from pathlib import Path

import lmdb
import pytest

import snaxdb
from faults import disk
from faults.processes import Child, wait_until
from snaxdb.storage import keys
from snaxdb.storage.compression import expand
from snaxdb.storage.records import pack, seal, unseal
from support.other_process import OtherProcess
from support.release import needs_fixture, unpack_fixture

pytestmark = needs_fixture

LAST = 9  # the fixture's newest commit; its last three are in the log tail
EDIT = "insert node <i n='new'/> into /r"
WRITES = {
    "commit": f"db.update({EDIT!r}, doc='rows')",
    "load": "db.load('new', b'<new/>')",
    "drop": "db.drop('book')",
    "vacuum": "db.vacuum(keep=0)",
    "setting": "db.history = 7",
}


@pytest.fixture
def old(tmp_path):
    """A closed store that release 0.1 wrote, with history and a log tail."""
    return unpack_fixture(tmp_path / "old")


@pytest.fixture
def released(release, old, monkeypatch):
    """A process of release 0.1, which has the old store open as `db`."""
    with monkeypatch.context() as patched:
        patched.setenv("PYTHONPATH", str(release), prepend=os.pathsep)  # both must use one build of LMDB
        process = OtherProcess(old, "db = snaxdb.open(folder)")
    with process:
        assert Path(process.get("snaxdb.__file__")).is_relative_to(release)
        yield process


def records(folder):
    with lmdb.open(str(folder), readonly=True, lock=False) as env, env.begin() as txn:
        return dict(txn.cursor())


def history(db):
    """Every document at each of the fixture's commits."""
    states = []
    for commit in range(1, LAST + 1):
        with db.transaction(at=commit) as past:
            states.append({name: db.export(name, at=commit) for name in past.documents()})
    return states


@pytest.mark.parametrize("readonly", [True, False])
def test_reading_changes_nothing(old, tmp_path, readonly):
    before = (old / "data.mdb").read_bytes()
    with snaxdb.open(old, readonly=readonly) as db:
        db.check()
        assert len(history(db)) == len(db.log()) == LAST
        with db.transaction() as tx:
            assert tx.query("count(/r/i)", doc="rows") == [1486]
        db.backup(tmp_path / "copy")
        assert db.stats()["format"] == 1
    assert (old / "data.mdb").read_bytes()[: len(before)] == before
    assert records(tmp_path / "copy") == records(old)


def test_the_upgrade_writes_four_records_and_makes_no_commit(old):
    before = records(old)
    with snaxdb.open(old, durability="none") as db:
        db.history = db.history
        assert (db.stats()["format"], db.last_commit) == (2, LAST)
    after = records(old)
    changed = {key for key in before | after if before.get(key) != after.get(key)}
    assert changed == {keys.FORMAT, keys.META, keys.INDEX_STATE, keys.index_node("")}
    assert unseal(keys.FORMAT, after[keys.FORMAT]) == ["snaxdb", 2]


@pytest.mark.parametrize("write", WRITES)
def test_any_write_upgrades(old, write):
    with snaxdb.open(old, durability="none") as db:
        exec(WRITES[write])
        assert db.stats()["format"] == 2
        db.check()
    assert unseal(keys.FORMAT, records(old)[keys.FORMAT]) == ["snaxdb", 2]


@pytest.mark.slow
def test_old_commits_can_be_blamed_and_reverted(old):
    with snaxdb.open(old, durability="none") as db:
        before = history(db)
        assert [entry.commit for entry in db.follow(0, timeout=0)] == list(range(1, LAST + 1))
        assert [version.valid for version in db.query("/*", doc="book").one().versions()] == [1, 7, 8]
        for commit in range(LAST, 1, -1):
            db.revert(commit)
            assert {name: db.export(name) for name in db.documents()} == before[commit - 2]
        db.check()


@pytest.mark.slow
def test_old_documents_can_be_edited_as_files_and_found_by_word(old, tmp_path):
    search = "//i[. contains text '17' ftor 'edited']/string(@n)"
    with snaxdb.open(old, durability="none") as db:
        before, found = history(db), db.query(search, doc="rows")
        db.fulltext = True
        assert "[word index]" in db.explain(search, doc="rows")
        assert db.query(search, doc="rows") == found == ["17"]
        db.checkout(tmp_path / "files")
        file = tmp_path / "files/rows.xml"
        file.write_bytes(file.read_bytes().replace(b">text 2<", b">edited<"))
        [change] = db.changes(db.checkin(tmp_path / "files"))["rows"]
        assert (change.old, change.new) == ("text 2", "edited")
        assert (db.query(search, doc="rows"), history(db)) == (["2", "17"], before)
        db.check()


def test_a_process_goes_on_when_another_upgrades(old):
    with snaxdb.open(old, durability="none") as db:
        before = history(db)
        with db.transaction() as tx:
            tx.update("delete node /r/i[1]", doc="rows")
            opening = "db = snaxdb.open(folder, durability='none')"
            OtherProcess(old, opening, WRITES["commit"], "db.vacuum()", "db.close()").kill()
            assert tx.query("count(/r/i)", doc="rows") == [1485]
        assert db.query("count(/r/i), /r/i[last()]/string(@n)", doc="rows") == [1486, "new"]
        assert (db.stats()["format"], history(db)) == (2, before)
        db.check()


def test_an_upgrade_by_a_later_release_is_named_as_the_cause(db):
    def upgrade(batch):
        batch.put(keys.FORMAT, seal(keys.FORMAT, pack(["snaxdb", keys.FORMAT_VERSION + 1])))
        batch.put(keys.META, seal(keys.META, pack("of another shape")))

    kv = db._handle.engine.store.kv
    before = [(key, kv.get(key)) for key in (keys.FORMAT, keys.META)]
    kv.write(upgrade)
    for call in db.documents, lambda: db.load("d", b"<a/>"), db.vacuum:
        with pytest.raises(snaxdb.StorageError, match="upgrade to a newer snaxdb"):
            call()
    kv.write(lambda batch: [batch.put(*item) for item in before])


def strike_each_call(folder, manner):
    """Strike the first commit to an old store, and so its upgrade, at each write and sync in turn."""

    def victim():
        with snaxdb.open(folder) as db:
            disk.watch(folder)
            disk.fail(spared, disk.FOR_GOOD, manner, errno.ENOSPC)
            try:
                db.update(EDIT, doc="rows")
            except snaxdb.StorageError:
                assert disk.mend()
                assert db.last_commit == LAST
                signal.raise_signal(signal.SIGKILL)
            assert not disk.mend(), "a false success"

    with snaxdb.open(unpack_fixture(folder)) as db:
        before = history(db)
    outcomes = set()
    for spared in count():
        unpack_fixture(folder)
        status = Child(victim).wait()
        assert status in (0, -signal.SIGKILL), spared
        _, version = unseal(keys.FORMAT, records(folder)[keys.FORMAT])
        with snaxdb.open(folder, durability="none") as db:
            assert (db.stats()["format"], history(db)) == (version, before)
            outcomes.add((version, db.last_commit))
            db.update(EDIT, doc="rows")
            db.check()
        if status == 0:
            break
    assert outcomes == {(1, LAST), (2, LAST), (2, LAST + 1)}


@pytest.mark.slow
@pytest.mark.posix
@pytest.mark.parametrize("manner", [disk.KILL, disk.REFUSE, disk.HALF])
def test_a_kill_or_a_full_disk_leaves_one_format_or_the_other(preloaded, tmp_path, manner):
    preloaded(strike_each_call, str(tmp_path / "old"), manner)


@pytest.mark.posix  # release 0.1 needs it
def test_the_old_release_can_neither_write_nor_misread_after_the_upgrade(old, released):
    for line in (
        f"writer = db.transaction(); writer.update({EDIT!r}, doc='rows')",
        "from snaxdb.mvcc import checkpoint, staging; staging.BATCH_BYTES = 1000",
        "large = ('<a>' + '<b>text</b>' * 5000 + '</a>').encode()",
        "loader = db.transaction(); loader.load('half', large)",
        "readers = [db.transaction(readonly=True), db.transaction(at=2)]",
        "store = db._handle.engine.store; goal = store.head()",
    ):
        released.run(line)
    with snaxdb.open(old, durability="none") as db:
        assert released.get("db.last_commit") == LAST  # a mere open stops nobody
        db.history = None
        kv = db._handle.engine.store.kv
        version = kv.version()
        for line in (
            *("writer.commit()", "loader.load('more', large)", "loader.commit()", *WRITES.values()),
            *("db.query('count(/r/i)', doc='rows')", "db.last_commit", "db.log()", "db.export('book', at=1)"),
        ):
            with pytest.raises(snaxdb.Error, match=r"cannot be decoded|has ended|aborted"):
                released.run(line)
        released.run("checkpoint.aside(store, goal)")  # this one keeps its errors to itself
        assert kv.version() == version

        # A snapshot from before goes on until it meets a run that has changed.
        assert released.get("readers[0].query('string(/*/@z)', doc='book').one()") == "1"
        db.update("delete node /r/i[position() > 1]", doc="rows")
        db.vacuum()
        for reader in range(2):
            with pytest.raises(snaxdb.CorruptionError, match="cannot be decoded"):
                released.run(f"readers[{reader}].query('count(/r/i)', doc='rows')")
        with pytest.raises(snaxdb.StorageError, match=r"format version 2.*upgrade to a newer snaxdb"):
            released.run("db.close(); snaxdb.open(folder)")
        db.vacuum()
        assert kv.range(keys.GARBAGE, keys.garbage(1, 0), 1) == []  # the half-done load is gone
        db.check()


@pytest.mark.posix
def test_what_the_old_release_left_when_killed_reads_the_same_as_its_records_are_rewritten(old, released):
    """The old release is the oracle. Its last commits are in the log tail, and repeat a long URI in full."""
    for line in (
        "uri = 'urn:' + 'u' * 2000; children = ''.join(f'<a{n}>{n}</a{n}>' for n in range(30))",
        """db.load('ns', f'<r><x xmlns="{uri}">{children}</x></r>'.encode())""",
        "db.update('insert nodes /r/*/* into /r', doc='ns')",
        WRITES["commit"],
    ):
        released.run(line)
    last = released.get("db.last_commit")
    states = (
        "[[db.export(name, at=at) for name in ('ns', 'rows', 'book')] for at in range(LAST + 1, last + 1)]"
    )
    released.run(f"LAST, last = {LAST}, {last}")
    expected = released.get(states)
    released.kill()
    with snaxdb.open(old, readonly=True) as db:
        assert eval(states, {"db": db, "LAST": LAST, "last": last}) == expected
    with snaxdb.open(old, durability="none") as db:
        db.update("insert nodes /r/*:x/* into /r/*[last()]", doc="ns")
        db.update("for $i in /r/i return insert node attribute m {1} into $i", doc="rows")
        db.vacuum()
    assert any(expand(record[4:]) != record[4:] for record in records(old).values())
    with snaxdb.open(old, readonly=True) as db:
        assert eval(states, {"db": db, "LAST": LAST, "last": last}) == expected
        assert db.query("count(//*[string-length(namespace-uri()) = 2004])", doc="ns") == [91]
        db.check()


@pytest.mark.posix
def test_an_offer_of_the_old_release_is_not_adopted(old, released):
    with snaxdb.open(old) as db:
        slots = db._handle.engine.backend.slots
        if slots is None:
            pytest.skip("needs commit slots")
        db._handle.engine.group._processes._writes_until_alone = 10
        released.run("company = db._handle.engine.committer._company; company._signs = 10")
        released.run("import sys; company._notices.enter = lambda _: sys.stdin.readline() and True")
        released.start("db.update('delete node /*/*[1]', doc='book')")
        wait_until(lambda: list(slots._tickets()))
        db.update(EDIT, doc="rows")
        released.start("go on")
        with pytest.raises(snaxdb.StorageError):
            released.answer()
        assert db.last_commit == LAST + 1
