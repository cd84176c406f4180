import gc
import subprocess
import sys
import threading
import time

import pytest

import snaxdb
from snaxdb.txn.locking.lockx import MODES

BOOKS = (  # the tree of the thesis's figure 2
    '<Bib><book year="1994"><title>T1</title><author><last>Stevens</last><first>W.</first></author>'
    '<publisher>P1</publisher><price>65.95</price></book><book year="1998"><title>T2</title>'
    "<author><last>Abiteboul</last></author><author><last>Buneman</last></author>"
    "<publisher>P2</publisher><price>39.95</price></book></Bib>"
)


@pytest.fixture
def db(location):
    with snaxdb.open(location, protocol="lockx", durability="none") as database:
        database.load("books.xml", BOOKS.encode())
        yield database
        gc.collect()
        assert database.stats()["locks"]["held"] == 0
        database.check()


def run(tx, text):
    updating = text.split()[0] in ("insert", "delete", "replace", "rename") or "UPDATE" in text
    return (
        tx.update(text, doc="d" * ("document(" not in text) or None)
        if updating
        else tx.query(text, doc="d").serialize()
    )


def shown(tx):
    return {
        path.replace("[1]", "").replace("[2]", "2"): " ".join(sorted(modes))
        for path, modes in tx.locks().items()
    }


def wait_for_waits(db, count):
    while db.stats()["locks"]["waits"] < count:
        time.sleep(0.001)


def test_the_matrix_is_table_9():
    conflicts = {
        "RR": "RN II RP D IX",
        "S": "RN RP D",
        "RN": "RR S RN II IA IB RP D",
        "II": "RR RN RP D",
        "IA": "RN RP D",
        "IB": "RN RP D",
        "RP": " ".join(MODES.names),
        "D": " ".join(MODES.names),
        "IS": "RP D",
        "IX": "RR RP D",
    }
    assert {
        a: " ".join(b for b in MODES.names if not MODES.compatible(a, b)) for a in MODES.names
    } == conflicts


def test_a_mode_is_dropped_only_for_one_that_excludes_as_much():
    for held in MODES.names:
        for asked in MODES.names:
            both = MODES.convert(frozenset({held}), asked)
            for other in MODES.names:
                admitted = MODES.compatible(other, held) and MODES.compatible(other, asked)
                assert all(MODES.compatible(other, mode) for mode in both) == admitted


def test_figure_16(db):
    with db.transaction() as tx:
        tx.query(
            'FOR $b in document("books.xml")/Bib/book LET $t := $b/title WHERE $b/price < 139.95 '
            "ORDER BY $b/price RETURN $t"
        )
        expected = {"": "S", "/title": "RR", "/price": "S", "/price/text()": "S"}
        assert shown(tx) == {"/Bib": "S"} | {
            f"/Bib/{book}{path}": modes for book in ("book", "book2") for path, modes in expected.items()
        }


def test_figure_17(db):
    with db.transaction() as tx:
        tx.query('FOR $b in document("books.xml")//book, $l in $b//last WHERE $l = "Stevens" RETURN $b')
        assert shown(tx) == {
            "/Bib": "IS",
            "/Bib/book": "RR",
            "/Bib/book/author/last": "S",
            "/Bib/book/author/last/text()": "S",
        }


def test_figure_18(db):
    with db.transaction() as tx:
        tx.update(
            'FOR $b in document("books.xml")//book LET $a := $b/author WHERE $b/price < 100 '
            "AND $b/@year = 1994 UPDATE $b { RENAME $a TO writer }"
        )
        assert shown(tx) == {
            "/Bib": "IX",
            "/Bib/book": "IX S",
            "/Bib/book/@year": "S",
            "/Bib/book/author": "RN",
            "/Bib/book/price": "S",
            "/Bib/book/price/text()": "S",
        }


@pytest.mark.parametrize(
    ("first", "second", "blocks"),
    [
        ("insert node <x/> into /r/a", "insert node <y/> into /r/a", False),
        ("insert node <x/> after /r/a", "insert node <y/> before /r/a", False),
        ("/r/a", "insert node <y/> after /r/a", False),
        ("/r/a", "insert node <y/> into /r/a/b", True),
        ("count(/r/a)", "insert node <a/> into /r", False),  # a phantom
        ("count(/r/a)", "delete node /r/a", True),
        ("count(/r/a)", "rename node /r/a as 'z'", True),
        ("count(//b)", "rename node /r/a as 'z'", False),
        ("count(/r/*[b > 5])", "delete node /r/a", False),  # it did not match
        ("string(/r/a/b), count(/r/*[b > 5])", "replace value of node /r/a/b with 2", True),
        ("let $a := /r/a return (count($a), count($a[b > 5]))", "delete node /r/a", True),
        ("string(/r/a/b)", "replace value of node /r/a/b/text() with 2", True),
        ("string(/r/a)", "insert node <y>more</y> into /r/a/b", True),
        ("string(/r/e)", "insert node 'text' into /r/e", True),
        ("string(/r/a)", "insert node attribute k {1} into /r/a", False),
        ("string(/r/p/text()[1])", "delete node /r/p/i", True),  # which would merge the text
        ("insert node <x/> before /r/p/text()[2]", "delete node /r/p/i", True),
        ("insert node attribute k {1} into /r/a", "insert node attribute k {2} into /r/a", True),
        ("insert node attribute k {1} into /r/a", "insert node attribute j {2} into /r/a", False),
        ("delete node /r/a", "count(//b)", True),
        ("delete node /r/a", "delete node /r/e", False),
    ],
)
def test_what_blocks(db, first, second, blocks):
    db.load("d", b"<r><a><b>1</b></a><e/><p>x<i/>y</p></r>")
    with db.transaction() as holder:
        run(holder, first)
        try:
            with db.transaction(lock_timeout=0) as other:
                run(other, second)
            blocked = False
        except snaxdb.LockTimeoutError as error:
            blocked = error.document == "d"
        assert blocked == blocks


def test_a_statement_that_waited_acts_on_the_newest_state(db):
    db.load("d", b"<n>0</n>")
    with db.transaction() as first:
        run(first, "replace value of node /n with /n + 1")
        second = threading.Thread(
            target=db.update, args=["replace value of node /n with /n + 10"], kwargs={"doc": "d"}
        )
        second.start()
        wait_for_waits(db, 1)
        assert db.query("string(/n)", doc="d").one() == "0"  # snapshots take no locks
    second.join()
    counters = db.stats()["locks"]
    assert (db.export("d"), counters["deadlocks"]) == ("<n>11</n>", 0)
    assert min(counters["wait_seconds"], counters["lock_seconds"], counters["query_seconds"]) > 0


def test_own_nodes_keep_their_identity_while_others_append(db):
    db.load("d", b"<log/>")
    with db.transaction() as tx:
        log = tx.document("d").first_child
        log.append("<mine><new-name/></mine>")
        mine = log.last_child
        for n in range(3):
            db.update(f"insert node <e{n}/> into /log", doc="d")
            mine.first_child.append(str(n))
        assert (mine.path, mine.previous_sibling.name, mine in {log.last_child}) == (
            "/log[1]/mine[1]",
            "e2",
            True,
        )
    assert db.export("d") == "<log><e0/><e1/><e2/><mine><new-name>012</new-name></mine></log>"


def test_a_deadlock_ends_the_younger_transaction(db):
    db.load("d", b"<r><a/><b/></r>")
    old, young = db.transaction(), db.transaction()
    run(old, "replace value of node /r/a with 'old'")
    run(young, "replace value of node /r/b with 'young'")
    blocked = threading.Thread(target=run, args=[old, "replace value of node /r/b with 'old'"])
    blocked.start()
    wait_for_waits(db, 1)
    with pytest.raises(snaxdb.DeadlockError, match=r"RP lock on /r\[1\]/a\[1\]"):
        run(young, "replace value of node /r/a with 'young'")
    blocked.join()
    old.commit()
    assert db.export("d") == "<r><a>old</a><b>old</b></r>"


def test_a_drop_waits_for_readers_and_a_forgotten_transaction_lets_go(db):
    reader = db.transaction()
    reader.query("count(//book)", doc="books.xml")
    with pytest.raises(snaxdb.LockTimeoutError), db.transaction(lock_timeout=0) as tx:
        tx.drop("books.xml")
    del reader
    gc.collect()
    with db.transaction(lock_timeout=0) as tx:
        tx.drop("books.xml")
    assert db.documents() == []


def test_the_handle_is_the_only_writer(db, location):
    for protocol in "snax", "lockx":
        with pytest.raises(snaxdb.BusyError):
            snaxdb.open(location, protocol=protocol)
    with pytest.raises(snaxdb.UsageError, match="readonly=True"):
        db.transaction(protocol="optix")
    with (
        snaxdb.open(location, readonly=True) as reader,
        db.transaction(protocol="snax", readonly=True) as tx,
    ):
        assert reader.documents() == tx.documents() == ["books.xml"]


@pytest.mark.parametrize(("theirs", "ours"), [("lockx", "snax"), ("snax", "lockx")])
def test_another_process_is_in_the_way_only_while_it_lives(location, theirs, ours):
    script = (
        f"import snaxdb, sys; db = snaxdb.open(sys.argv[1], protocol='{theirs}'); print(flush=True); input()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script, location], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as other:
        other.stdout.readline()
        with pytest.raises(snaxdb.BusyError):
            snaxdb.open(location, protocol=ours)
        other.kill()
    with snaxdb.open(location, protocol=ours) as db:
        assert db.load("d", b"<r/>") == 1
