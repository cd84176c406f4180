"""What each protocol locks, and which pairs of transactions it keeps apart."""

import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import combinations
from random import Random

import pytest

import snaxdb
from snaxdb.txn.protocols import has_depth, is_locking
from support.sampling import quick

LOCKING = [name for name in snaxdb.PROTOCOLS if is_locking(name)]
GRANULAR = "irx irx+ irix irix+ urix"
ALL = " ".join(LOCKING)

BOOKS = (  # the tree of the thesis's figure 2
    b'<Bib><book year="1994"><title>T1</title><author><last>Stevens</last><first>W.</first></author>'
    b'<price>65</price></book><book year="1998"><title>T2</title><author><last>Abiteboul</last></author>'
    b"<price>9</price></book></Bib>"
)
LEVEL = b'<P><C1/><C2><D id="d"/></C2><C3><E/></C3><C4/></P>'  # its figure 11, and the slides' examples


@pytest.fixture(scope="module")
def opened(new_location):
    """One database for each protocol and depth. Tests abort what they begin, so it stays as it is."""
    databases = {}
    with ExitStack() as stack:

        def database(protocol, depth=None):
            if (protocol, depth) not in databases:
                db = snaxdb.open(new_location(), protocol=protocol, lock_depth=depth, durability="none")
                databases[protocol, depth] = stack.enter_context(db)
                db.load("books", BOOKS)
                db.load("level", LEVEL)
            return databases[protocol, depth]

        yield database
        assert not any(db.stats()["locks"]["held"] for db in databases.values())


def run(tx, doc, steps):
    """Each step is a statement, or a chain such as `.first_child.delete()` from the root element."""
    for step in map(str.strip, steps.split(";")):
        if step.startswith("."):
            eval(f"root{step}", {"root": tx.document(doc).first_child})
        elif step.split()[0] in ("insert", "delete", "replace", "rename"):
            tx.update(step, doc=doc)
        else:
            tx.query(step, doc=doc)


def blocks(db, doc, first, second):
    holder, other = db.transaction(), db.transaction(lock_timeout=0)
    try:
        run(holder, doc, first)
        run(other, doc, second)
    except snaxdb.LockTimeoutError:
        return True
    finally:
        holder.abort()
        other.abort()
    return False


def held(db, doc, steps):
    tx = db.transaction()
    run(tx, doc, steps)
    locks = tx.locks()
    tx.abort()
    return {path.replace("[1]", ""): " ".join(sorted(modes)) for path, modes in locks.items()}


def but(names):
    return " ".join(name for name in LOCKING if name not in names.split())


C1, C2, C3, C4 = ".first_child", ".first_child.next_sibling", ".last_child.previous_sibling", ".last_child"
BOOK, AUTHOR = ".first_child", ".first_child.first_child.next_sibling"

# Two transactions, and the protocols under which the second has to wait.
PAIRS = {
    "thesis 3.1: a delete, and a path through the node": (
        "books",
        "delete node /Bib/book[1]/author",
        "count(/Bib/book/author/first)",
        ALL,
    ),
    "thesis 3.2.2 (1): a rename, and a search that passes over the node": (
        "books",
        f"{BOOK}.rename('tome')",
        "count(//title)",
        f"doc2pl hierarchical {GRANULAR} prop dglock",
    ),
    "thesis 3.2.2 (2): two inserts into one node": (
        "books",
        "insert node <publisher/> into //book[@year = '1994']",
        "insert node <pages/> into //book[@year = '1994']",
        but("lockx dglock"),
    ),
    "thesis 3.2.2 (3): an insert, and a search for something else": (
        "books",
        ".last_child.append('<editor/>')",
        "count(//author//last)",
        "doc2pl hierarchical",
    ),
    "thesis 3.3: a level read, and a write to a child": (
        "books",
        f"{BOOK}.children",
        f"{AUTHOR}.delete()",
        ALL,
    ),
    "thesis 3.3: a level read, and a write further down": (
        "books",
        ".children",
        f"{AUTHOR}.first_child.set_text('x')",
        "doc2pl dglock",
    ),
    "thesis 3.4.2: a step to the last child, and a new first one": (
        "level",
        C4,
        f"{C1}.insert_before('<C0/>')",
        "doc2pl node2pl no2pl hierarchical prop sat dglock",
    ),
    "thesis 3.4.3: an insert between two nodes, and a step into the second": (
        "level",
        f"{C2}.insert_after('<new/>')",
        f"{C3}.first_child",
        "doc2pl node2pl no2pl hierarchical prop sat dglock",
    ),
    "thesis 3.4.2: an insert, and a step at the other end": (
        "level",
        f"{C3}.insert_before('<new/>')",
        C1,
        "doc2pl node2pl hierarchical prop sat dglock",
    ),
    "thesis 3.5: dear books are read while cheap ones are made dear": (
        "books",
        "/Bib/book[price > 60]/author",
        "replace value of node /Bib/book[price < 10]/price with 70",
        but("lockx"),
    ),
    "thesis 3.5: writes to books with different keys": (
        "books",
        "replace value of node /Bib/book[@year = '1994']/price with 1",
        "replace value of node /Bib/book[@year = '1998']/price with 2",
        "doc2pl",
    ),
    "slide 6: a jump, and a delete above its target": (
        "level",
        "count(//*[@id = 'd'])",
        f"{C2}.delete()",
        ALL,
    ),
    "slide 7: a read of a subtree, and a step onto it": (
        "level",
        f"{C2}.serialize()",
        C2,
        "irx irx+",
    ),
    "slide 7: two read one subtree after stepping onto it": (
        "level",
        f"{C2}.serialize()",
        "//C2",
        "irx",
    ),
    "slide 8: a read of all and a delete of one, and a read of another": (
        "level",
        f".serialize(); {C2}.delete()",
        "//E",
        "doc2pl hierarchical irx irx+ irix prop",
    ),
    "slide 13: two fields of one author": (
        "books",
        f"{AUTHOR}.first_child.text",
        f"{AUTHOR}.last_child.set_text('x')",
        "doc2pl dglock",
    ),
    "a phantom of a level": ("level", "count(/P/new)", ".append('<new/>')", but("lockx")),
    "a phantom of a jump": ("level", "count(//new)", f"{C1}.append('<new/>')", "doc2pl prop sat dglock"),
    "a phantom of a lookup": (
        "level",
        "count(//D[@id = 'e'])",
        "replace value of node //D/@id with 'e'",
        "doc2pl prop sat dglock",
    ),
    "a rename of a name that a jump tested": ("level", "count(//C2/D)", f"{C2}.rename('x')", ALL),
    "a new namespace above a reader": ("level", "//D", "rename node /P as QName('urn:p', 'p:P')", ALL),
    "an anchor, and its delete": ("level", f"{C2}.insert_after('<new/>')", "delete node //C2", ALL),
    "a new attribute, and a reader of them all": ("level", ".attrib", ".set('k', '1')", but("lockx")),
}


@pytest.mark.parametrize("pair", PAIRS)
def test_which_protocols_make_the_second_wait(opened, pair):
    *steps, expected = PAIRS[pair]
    assert {name for name in LOCKING if blocks(opened(name), *steps)} == set(expected.split())


READ_AND_DELETE = f".serialize(); {C2}.delete()"
LEVEL_AND_DELETE = "count(/P/*); delete node //C2"


@pytest.mark.parametrize(
    ("protocol", "steps", "expected"),
    [
        ("doc2pl", C4, {"/": "T"}),
        ("doc2pl", f"{C2}.delete()", {"/": "M"}),
        ("node2pl", f"{C1}.insert_before('<C0/>')", {"/P": "M", "/P/C2": None}),
        ("no2pl", f"{C2}.insert_after('<new/>')", {"/P": "S", "/P/C1": "S", "/P/C2": "IDR M", "/P/C3": "M"}),
        (
            "oo2pl",
            "delete node //C2",
            {"/P/C1": "MR", "/P/C2": "IDX ML MR S", "/P/C3": "ML", "/P/C2/D": "IDX"},
        ),
        ("hierarchical", "insert node <new/> into //C2", {"/P": "IX", "/P/C2": "X"}),
        ("irx", ".serialize()", {"/P": "X"}),
        ("irx+", ".serialize()", {"/P": "R"}),
        ("irx+", READ_AND_DELETE, {"/P": "X"}),
        ("irix", READ_AND_DELETE, {"/P": "X"}),
        (
            "irix+",
            READ_AND_DELETE,
            {"/P": "IX", "/P/C1": "R", "/P/C2": "X", "/P/C3": "R", "/P last child": "ER"},
        ),
        ("urix", READ_AND_DELETE, {"/P": "RIX", "/P/C1": None, "/P/C2": "X"}),
        ("tadom2", LEVEL_AND_DELETE, {"/P": "CX", "/P/C1": "NR", "/P/C1 name": "NR", "/P/C2": "SX"}),
        ("tadom2+", LEVEL_AND_DELETE, {"/P": "LRCX", "/P/C1": None, "/P/C2": "SX"}),
        ("tadom3", LEVEL_AND_DELETE, {"/P": "NRCX", "/P/C1": "NR", "/P/C1 name": None}),
        (
            "tadom3+",
            READ_AND_DELETE,
            {"/P": "SRCX", "/P/C1 next sibling": "EX", "/P/C3 previous sibling": "EX"},
        ),
        ("tadom2", "rename node //C2 as 'x'", {"/P": "CX", "/P/C2": "CX", "/P/C2 name": "SX"}),
        ("tadom3", "rename node //C2 as 'x'", {"/P": "CX", "/P/C2": "NX"}),
        ("tadom3", "delete node //D", {"/P": "IX", "/P/C2": "CX", "/P/C2/D": "SX"}),
        ("tadom3", C1, {"/P first child": "ER", "/P/C1 previous sibling": "ER", "/P/C1": "NR"}),
        ("sat", "count(/P/C2/D)", {"/": "read P/C2/D", "/P": None}),
        (
            "prop",
            "count(/P/C2/D)",
            {"/P": "read C2/D", "/P/C2": "read D", "/P/C2/D": "read .", "/P/C3": None},
        ),
        ("sat", "delete node //C1", {"/P": "write C1", "/P/C1": "write *"}),
        ("dglock", "count(//D[@id = 'd'])", {"/P": "IS", "/P/C2/D/@id": "S[@id = 'd']"}),
    ],
)
def test_the_locks_that_are_taken(opened, protocol, steps, expected):
    locks = held(opened(protocol), "level", steps)
    assert {path: locks.get(path) for path in expected} == expected


@pytest.mark.slow
def test_no_two_protocols_behave_alike(opened):
    """Some differ only in the locks that they need, so compare where those lie, whatever they are called."""

    def behaviour(db):
        waits = [blocks(db, *steps) for *steps, _ in PAIRS.values()]
        work = [READ_AND_DELETE, LEVEL_AND_DELETE, f"{C2}.rename('x')"]
        return waits, [sorted(held(db, "level", steps)) for steps in work]

    seen = {name: behaviour(opened(name)) for name in LOCKING}
    assert len(seen) == 18
    assert [(a, b) for a, b in combinations(seen, 2) if seen[a] == seen[b]] == []


@pytest.mark.parametrize("protocol", quick([name for name in LOCKING if has_depth(name)], "tadom2", "tadom3"))
def test_lock_depth_widens_a_conflict_to_the_subtree_at_that_depth(opened, protocol):
    write = "replace value of node //first/text() with 'x'"
    reads = ["string((//last)[1])", "string((//title)[1])", "string((//title)[last()])"]  # ever further away
    waits = [[blocks(opened(protocol, depth), "books", write, read) for read in reads] for depth in range(4)]
    assert [row.count(True) for row in waits] == [3, 2, 1, 0]


def test_slide_13_locks_the_author_at_depth_2(opened):
    assert held(opened("tadom3+", 2), "books", "string((//last)[1])") == {
        "/Bib": "IR",
        "/Bib/book": "IR",
        "/Bib/book/author": "SR",
    }


@pytest.mark.parametrize("protocol", ["snax", "lockx", "node2pl", "sat", "dglock"])
def test_lock_depth_is_refused_where_there_is_none(location, protocol):
    with pytest.raises(snaxdb.UsageError, match="has no lock depth"):
        snaxdb.open(location, protocol=protocol, lock_depth=2)


@pytest.mark.parametrize("protocol", ["prop", "sat", "dglock"])
def test_a_search_also_covers_nodes_and_paths_that_come_after_it(location, protocol):
    with snaxdb.open(location, protocol=protocol, durability="none") as db:
        db.load("d", b"<r/>")
        with db.transaction() as reader:
            reader.query("count(/r/a/b)", doc="d")
            db.update("insert node <a><c/></a> into /r", doc="d")
            for late in "insert node <b/> into /r/a", "rename node /r/a/c as 'b'":
                with pytest.raises(snaxdb.LockTimeoutError), db.transaction(lock_timeout=0) as tx:
                    tx.update(late, doc="d")


@pytest.mark.parametrize("protocol", LOCKING)
def test_a_deadlock_ends_the_younger_and_leaks_nothing(location, protocol):
    with snaxdb.open(location, protocol=protocol, durability="none") as db:
        db.load("d", b"<n>0</n>")
        old, young = db.transaction(), db.transaction()
        for tx in old, young:
            tx.query("string(/n)", doc="d")
        writer = threading.Thread(target=run, args=[old, "d", "replace value of node /n with 'old'"])
        writer.start()
        while not db.stats()["locks"]["waits"]:
            time.sleep(0.001)
        with pytest.raises(snaxdb.DeadlockError, match="in 'd' would never end"):
            run(young, "d", "replace value of node /n with 'young'")
        writer.join()
        old.commit()
        assert (db.export("d"), db.stats()["locks"]["held"]) == ("<n>old</n>", 0)


@pytest.mark.parametrize("protocol", quick(LOCKING, "lockx", "oo2pl", "tadom2"))
def test_a_contended_bank_keeps_its_total(location, protocol):
    def transfer(tx, source, target):
        for key, change in (source, -7), (target, 7):
            balance = tx.query("//account[@id = $id]/balance", doc="d", variables={"id": key}).one()
            balance.set_text(str(int(balance.text) + change))

    rng = Random(protocol)
    transfers = [rng.sample("abc", 2) for _ in range(12)]
    with snaxdb.open(location, protocol=protocol, durability="none") as db, ThreadPoolExecutor(4) as pool:
        accounts = "".join(f'\n <account id="{key}"><balance>100</balance></account>' for key in "abc")
        db.load("d", f"<bank>{accounts}\n</bank>".encode())
        list(pool.map(lambda pair: db.run(lambda tx: transfer(tx, *pair)), transfers))
        expected = [100 + 7 * sum((to == key) - (of == key) for of, to in transfers) for key in "abc"]
        assert list(map(int, db.query("//balance", doc="d").strings())) == expected
        assert db.stats()["locks"]["held"] == 0


def test_plain_use_imports_no_lock_protocol(tmp_path):
    script = """if True:
        import snaxdb, sys
        with snaxdb.open(sys.argv[1], durability="none") as db:
            db.load("d", b"<r/>")
            db.run(lambda tx: tx.document("d").first_child.append("<a/>"))
            db.run(lambda tx: tx.update("delete node //a", doc="d"), protocol="optix")
            print(db.stats()["last_commit"], len(snaxdb.PROTOCOLS))
        print([name for name in sys.modules if ".locking" in name or ".contest" in name])
    """
    output = subprocess.run(
        [sys.executable, "-c", script, tmp_path], capture_output=True, text=True, check=True
    )
    assert output.stdout.split() == ["3", "20", "[]"]
