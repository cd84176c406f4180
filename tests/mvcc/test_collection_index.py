"""Lookups across a collection give what reading every document gives, and open only what they find."""

import gzip
import platform
import sys
from collections import Counter
from pathlib import Path
from random import Random

import lmdb
import pytest

import snaxdb
from snaxdb.mvcc import checkpoint, collection_index
from snaxdb.mvcc.read.sweep import Sweep
from snaxdb.mvcc.read.tree import Tree
from snaxdb.mvcc.write_batch import write
from snaxdb.query.statement import prepare
from snaxdb.storage import buffer_tree, keys, postings
from snaxdb.storage.disk.kv import LmdbStore
from support.sampling import quick

LONG = "a value that is too long to stand in a key"
VALUES = ["", "1", "2", "12", "é", LONG, *map(str, range(20, 40))]
LOOKUPS = [
    "collection()//x[@id = $v]",
    "collection('a')/r[k = $v]/x",
    "collection('a/')//x[@* = ($v, $w)]",
    "collection()//k[. = $v]",
    "collection()//*[k/text() = $v]",
    "collection()/r[string(@id) = $v]",
    "collection()//x[@id/string() = $w][1]",
    "collection()//(x | k)[@id = $v or k = $w]",
    "collection()//x[@id = $v]/../k[. = $w]",
    "collection()[.//k = $v and r/@id != $w]",
    "collection()[r/x[@id = $v]][last()]",
    "collection()//k = $v",
    "count(collection('b')//*:x[@id eq $v])",
    "some $x in collection()//x satisfies $x/@id = $v",
    "for $d in collection() where $d/r/k = $v order by document-uri($d) descending return $d",
    "for $d in collection(), $x in $d//x where $x/@id = $v count $n return ($n, $x)",
    "for $d in collection() return if ($d/r/@id = $v) then $d/r else ()",
    "for $i in ($v, $w), $r in collection()/r where $r/@id = $i return $r",
    "for $k in collection('a')/r/k, $x in collection('b')//x where $x/@id = $k return $x",
    "let $c := collection() return ($c//x[@id = $v], $c/r/k, $c//x[k = $w])",
    "declare variable $c := collection('b'); $c//x[@id = $v] | $c/r[@id = $w]",
    "declare function local:f($i) { collection()//x[@id = $i] }; (local:f($v), local:f($w))",
    "collection()//x[@id = $v]/following::k",
    "collection()//x[(k | @id) = $v]",
    "collection()//x[(k, string(@id)) = $v]",
    "collection()/r[string((@id | @other)) = $v]",
    "collection()//x[xs:string(@id) = xs:token($v)]",
    "collection()//x[following-sibling::k = $v]",
    "collection()//k[ancestor::x/@id = $v or parent::x/k = $w]",
    "collection()/r[k = collection('a')/r[@id = $v]/k]",
    "collection()//*[. = $v]",
    "collection('b')//*[text() = $v]",
    "collection()//text()[. = $v]",
    "collection()//*[@* = $v]",
    "collection()/r[@id = $v or * = $w]",
    "collection()//x[@id = $v][.//text() = ($v, $w)]",
    "for $i in ($v, $w) return collection()//*[text() = $i]",
]
NO_LOOKUPS = [
    "collection()[position() = 2 and r/@id = $v]",
    "collection()[not(r/@id = $v)]",
    "collection()/r[@id = $v or k]",
    "collection()/r[@id = k]",
    "collection()//node()[. = $v]",
    "collection()/r[(@id, '1') = $v]",
    "collection()/r[xs:token(@id) = $v]",
    "(collection()//x)[2][@id = $v]",
    "for $d at $n in collection() where $d/r/@id = $v return $n",
    "for $d in collection() count $n where $d/r/@id = $v return $n",
    "for $d in collection(), $x allowing empty in $d//x[@id = $v] return count($x)",
    "for $d in collection() return (1, $d//x[@id = $v])",
    "for $d in collection() return if ($d/r/@id = $v) then 1 else 0",
]
EDITS = [
    "for $n in (//@id)[$at] return replace value of node $n with $v",
    "for $n in (//k)[$at] return replace value of node $n with $v",
    "for $n in (//*)[$at] return insert node <x id='{$v}'><k>{$v}</k></x> into $n",
    "for $n in (//k)[$at] return insert node <!--c--> into $n",
    "for $n in (//k)[$at] return insert node '2' into $n",
    "for $n in (/*//*)[$at] return rename node $n as (if ($n/self::k) then 'x' else 'k')",
    "delete node (/*//node())[$at]",
]
NAMES = [f"{folder}{n}" for folder in ("a/", "b/", "b/c/", "ab") for n in range(4)] + ["a"]
FIND = "collection()/r[@id = $v]/string(k)"


@pytest.fixture
def small(monkeypatch):
    """Makes deep trees, checkpoints and large documents happen at the size of a test."""
    monkeypatch.setattr(buffer_tree, "NODE_BYTES", 100)
    monkeypatch.setattr(checkpoint, "TAIL_BYTES", 3000)
    monkeypatch.setattr(postings, "MAX_VALUES", 9)


def element(random, name, depth):
    if name == "k" and random.random() < 0.9:
        return f"<k>{random.choice(VALUES)}</k>"
    children = [element(random, random.choice("xk"), depth - 1) for _ in range(random.randint(0, depth))]
    attribute = f" id='{random.choice(VALUES)}'" * (random.random() < 0.9)
    return f"<{name}{attribute}>{random.choice(['', '', '1'])}{''.join(children)}</{name}>"


def change(tx, random):
    name = random.choice(NAMES)
    if name not in tx.documents() or random.random() < 0.06:
        tx.load(name, element(random, "r", 3).encode(), replace=True)
    elif random.random() < 0.04:
        tx.drop(name)
    else:
        variables = {"v": random.choice(VALUES), "at": random.randint(1, 3)}
        tx.update(random.choice(EDITS), doc=name, variables=variables)


def answer(tx, text, values, *, optimize):
    variables = {name: [value] for name, value in zip("vw", values)}
    statement = prepare(text, None, variables, optimize=optimize)
    try:
        items, _ = statement.run(tx._txn.view, None, variables)
    except snaxdb.QueryError as error:
        return error.code
    return [(item.tree.name, item.label) if hasattr(item, "tree") else item for item in items]


def compare(indexed, plain, random, count):
    """Two views of one state answer apart, since the first to reach a document settles its order."""
    for text in random.choices(LOOKUPS * 3 + NO_LOOKUPS, k=count):
        values = random.choices(VALUES, k=2)
        expected = answer(plain, text, values, optimize=False)
        assert answer(indexed, text, values, optimize=True) == expected, (text, values)


def stored_postings(db):
    nodes = [node for _, node in buffer_tree.walk(db._handle.engine.store.kv)]
    assert not any(node.removed for node in nodes)
    return Counter(posting for node in nodes for posting in postings.split(node.added))


def needed_postings(db):
    store, needed = db._handle.engine.store, bytearray()
    snapshot = store.snapshot(store.meta())
    for _, document, _ in snapshot.catalog().rows():
        if collection_index.read_member(store.kv, document).status == collection_index.MARKED:
            needed += postings.marker(document)
        else:
            needed += postings.owned(collection_index.of_stored(store, snapshot, document), document)
    return Counter(postings.split(needed))


def cards(db, numbers, folder="c"):
    with db.transaction() as tx:
        for n in numbers:
            tx.load(f"{folder}/{n}", f"<r id='{n}' kind='card'><k>k{n}</k><x id='7'/></r>".encode())


@pytest.fixture
def work(monkeypatch):
    """Counts the documents opened, those swept, and the calls that read the store."""
    counts = Counter()

    def count(owner, method, name):
        original = getattr(owner, method)
        monkeypatch.setattr(owner, method, lambda *given: counts.update([name]) or original(*given))

    count(Tree, "__init__", "documents")
    count(Sweep, "rows", "swept")
    for method in "get", "seek", "range":
        count(LmdbStore, method, "reads")
    return counts


@pytest.mark.parametrize("text", LOOKUPS + NO_LOOKUPS)
def test_the_planner_asks_the_index_where_that_is_safe(db, text):
    assert ("[collection index]" in db.explain(text, variables={"v": "", "w": ""})) == (text in LOOKUPS)


@pytest.mark.parametrize(
    ("seed", "turns"), [(0, 30), *(pytest.param(n, 110, marks=pytest.mark.slow) for n in range(25))]
)
def test_lookups_agree_with_reading_every_document(db, small, seed, turns):
    random = Random(seed)
    db.history = 20
    for _ in range(turns):
        with db.transaction() as indexed, db.transaction() as plain:
            for _ in range(random.choice([1, 1, 1, 4])):
                own = random.random()
                change(indexed, Random(own))
                change(plain, Random(own))
                answer(indexed, LOOKUPS[0], "12", optimize=True)
                answer(plain, LOOKUPS[0], "12", optimize=False)
                compare(indexed, plain, random, 1)
            plain.abort()
        past = random.randint(db.stats()["oldest_commit"], db.last_commit)
        for at in db.last_commit, past:
            with db.transaction(at=at) as indexed, db.transaction(at=at) as plain:
                answer(indexed, LOOKUPS[0], "12", optimize=True)
                answer(plain, LOOKUPS[0], "12", optimize=False)
                compare(indexed, plain, random, 2)
                names = plain.documents()
        if names and random.random() < 0.05:
            db.restore(random.choice(names), past)
        elif random.random() < 0.03:
            db.vacuum(keep=random.randint(1, 9))
            db.check()
    db.vacuum(keep=1)
    assert stored_postings(db) == needed_postings(db)


@pytest.mark.parametrize("size", [40, pytest.param(2000, marks=pytest.mark.slow)])
def test_the_cost_follows_the_hits_and_not_the_documents(tmp_path, work, size):
    def cost(size):
        with snaxdb.open(folder := tmp_path / str(size), durability="none") as db:
            cards(db, range(size))
            db.update("for $k in collection()/r/k return replace value of node $k with concat($k, '!')")
            db.vacuum()
            for n in range(10, 30):  # which stay in the log tail
                db.update(f"replace value of node doc('c/{n}')/r/@id with 'n{n}'")
        with snaxdb.open(folder, durability="none") as db:
            work.clear()
            for text in (
                FIND,
                "collection('c')/r[@kind = 'card'][@id = $v]/string(k)",
                "for $d in collection(), $r in $d/r where $r/@id eq $v return string($r/k)",
                "for $i in ($v, 'none'), $r in collection()/r where $r/@id = $i return string($r/k)",
            ):
                assert db.query(text, variables={"v": "7"}) == ["k7!"]
                assert db.query(text, variables={"v": "n12"}) == ["k12!"]
                assert db.query(text, variables={"v": "12"}, at=1) == ["k12"]
            with db.transaction(protocol="optix") as tx:
                for n in range(30, 40):
                    tx.update(f"replace value of node collection()/r[@id = '{n}']/@id with 'own{n}'")
                tx.load("new", b"<r id='own33'><k>new</k></r>")
                assert tx.query(FIND, variables={"v": "own33"}) == ["k33!", "new"]
            return work.copy()

    few, many = cost(size), cost(10 * size)
    assert many["documents"] == few["documents"] < 120
    assert many["swept"] == few["swept"] < 120
    assert many["reads"] < 1.5 * few["reads"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("collection()/r[k = collection()/r[@id = '30']/k]", ["k30"]),
        ("collection()/r[(@id = '30' and * = 'k30') or @id = '31']", ["k30", "k31"]),
        ("collection()/r[(k | j) = 'k30']", ["k30"]),
        ("collection()/r[(@id, k) = 'k30']", ["k30"]),
        ("collection()/r[xs:string(@id) = '30']", ["k30"]),
        ("collection()/r[k = xs:NCName('k30')]", ["k30"]),
        ("collection()/r/x[preceding-sibling::k = 'k30']/..", ["k30"]),
        ("collection(collection()/r[@id = '30']/substring(@kind, 1, 1))/r[@id = '31']", ["k31"]),
    ],
)
def test_a_lookup_opens_few_documents_however_it_is_spelt(db, work, text, expected):
    cards(db, range(100))
    work.clear()
    assert db.query(text).strings() == expected
    assert work["documents"] < 10 and work["swept"] < 10


def test_a_small_folder_is_read_rather_than_the_hits_elsewhere(db, work):
    cards(db, range(400))
    cards(db, range(2), "few")
    work.clear()
    assert db.query("count(collection('few')/r[@kind = 'card'])").one() == 2
    assert work["swept"] == 2 and work["reads"] < 40


def test_a_loop_of_lookups_that_the_index_cannot_narrow_becomes_a_join(db, monkeypatch):
    monkeypatch.setattr(postings, "MAX_VALUES", 0)
    cards(db, range(100))
    lookups, original = [], snaxdb.mvcc.read.node.StoredNode.lookup
    monkeypatch.setattr(
        snaxdb.mvcc.read.node.StoredNode, "lookup", lambda *given: lookups.append(0) or original(*given)
    )
    text = "count(for $a in collection()/r, $b in collection()/r where $b/@id = $a/@id return $b)"
    assert db.query(text).one() == 100 and len(lookups) < 1000


def test_what_is_no_text_is_compared_in_every_document(db):
    cards(db, [*range(6), "07", "7.0"])
    assert db.query(FIND, variables={"v": 7}) == ["k07", "k7.0"]
    assert db.query(FIND, variables={"v": []}) == []
    with pytest.raises(snaxdb.QueryError, match="FODC0002"):
        db.query("collection('none')/r[@id = '1']")


RIVALS = {  # and whether each changes what a lookup of `new` in the folder c finds
    "replace value of node doc('c/8')/r/k with 'new'": True,
    "insert node <k>new</k> into doc('c/8')/r": True,
    "insert node <k>n<b>e</b>w</k> into doc('c/8')/r": True,
    "rename node doc('c/9')/r/j as 'k'": True,
    "replace value of node doc('c/8')/r/k with 'other'": False,
    "insert node <j>new</j> into doc('c/8')/r": False,
    "replace value of node doc('d/8')/r/k with 'new'": False,
    "replace": True,
    "load": True,
}


def rival_write(target, rival):
    if rival in ("load", "replace"):
        target.load("c/8" if rival == "replace" else "c/new", b"<r><k>new</k></r>", replace=True)
    else:
        target.update(rival)


@pytest.mark.parametrize("rival", RIVALS)
def test_optix_sees_a_document_that_starts_to_match(db, rival):
    cards(db, range(10))
    cards(db, [8], "d")
    db.update("insert node <j>n<b>e</b>w</j> into doc('c/9')/r")
    with db.transaction(protocol="optix") as tx:
        assert tx.query("collection('c')/r[k = 'new']") == []
        tx.update("insert node <none/> into doc('c/7')/r/x")
        rival_write(db, rival)
        if RIVALS[rival]:
            with pytest.raises(snaxdb.ConflictError):
                tx.commit()


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 12))])
def test_what_optix_commits_would_read_the_same_at_its_commit(db, small, seed):
    random, commits = Random(seed), 0
    with db.transaction() as tx:
        for name in NAMES:
            tx.load(name, element(random, "r", 3).encode())
    for turn in range(100):
        text, variables = random.choice(LOOKUPS), dict(zip("vw", random.choices(VALUES[:8], k=2)))
        with db.transaction(protocol="optix") as tx:
            before = tx.query(text, variables=variables).strings()
            tx.load("own", b"<own>turn %d</own>" % turn, replace=True)
            edit = {"v": variables["v"], "at": random.randint(1, 2)}
            db.update(random.choice(EDITS), doc=random.choice(NAMES), variables=edit)
            try:
                tx.commit()
            except snaxdb.ConflictError:
                continue
        commits += 1
        assert db.query(text, variables=variables).strings() == before, (text, variables)
    assert commits > 25


def test_lockx_finds_through_the_index_and_locks_what_it_finds(tmp_path, work):
    with snaxdb.open(tmp_path, durability="none", protocol="lockx") as db:
        cards(db, range(40))
        with db.transaction() as reader, db.transaction(lock_timeout=0) as writer:
            reader.update("replace value of node doc('c/7')/r/@id with 'new'")
            db.update("replace value of node doc('c/8')/r/@id with 'new'")
            work.clear()
            assert reader.query(FIND, variables={"v": "new"}) == ["k7", "k8"] and work["documents"] < 10
            with pytest.raises(snaxdb.ConflictError):
                writer.update("replace value of node doc('c/8')/r/@id with 'other'")


@pytest.mark.parametrize("protocol", ["doc2pl", "prop", "sat", "dglock"])
def test_a_protocol_without_phantoms_keeps_a_document_from_starting_to_match(tmp_path, protocol):
    with snaxdb.open(tmp_path, durability="none", protocol=protocol) as db:
        cards(db, range(10))
        with db.transaction() as reader, db.transaction(lock_timeout=0) as writer:
            assert reader.query("collection()/r[k = 'new']") == []
            with pytest.raises(snaxdb.ConflictError):
                writer.update("insert node <k>new</k> into doc('c/8')/r")


def test_the_index_stays_small_without_a_call_of_vacuum(db, small):
    db.history = 4
    cards(db, range(8))
    for n in range(400):
        if n % 10:
            db.update("replace value of node doc('c/7')/r/k with $n", variables={"n": n})
        else:
            db.load("c/6", b"<r id='%d'/>" % n, replace=True)
    records = db._handle.engine.store.kv.range(keys.INDEX, keys.after(keys.INDEX), 10_000)
    assert sum(len(record) for _, record in records) < 150 * postings.WIDTH


@pytest.mark.parametrize("steps", quick(range(1, 12), 1, 4, 11))
def test_a_checkpoint_in_steps_keeps_the_index_too(db, steps):
    cards(db, range(8))
    for n in range(20):
        db.update(f"replace value of node doc('c/7')/r/@id with '{'a' * (20 - n)}'")
    for _ in range(steps):
        write(db._handle.engine.store, lambda batch: checkpoint.step(batch, 1))
    db.update("replace value of node doc('c/6')/r/@id with 'a'")
    assert db.query(FIND, variables={"v": "a"}) == ["k6", "k7"]
    db.check()
    db.vacuum(keep=1)
    assert stored_postings(db) == needed_postings(db)


def test_the_check_asks_an_old_snapshot_only_for_the_paths_that_it_has(db):
    cards(db, range(8))
    db.vacuum(keep=1)
    db.update("insert node <new><b/></new> into doc('c/7')/r")
    assert db.query("count(collection()//new[b = ''])") == [1]
    db.check()


def test_a_snapshot_without_a_pin_notices_that_its_postings_are_gone(db):
    cards(db, range(8))
    with db.transaction(readonly=True) as tx:
        node = tx.document("c/0")
    db.update("replace value of node doc('c/7')/r/@id with 'a'")
    db.vacuum(keep=1)
    with pytest.raises(snaxdb.SnapshotTooOldError):
        node.query("collection()/r[@id = '7']")


@pytest.mark.skipif(
    sys.byteorder != "little" or platform.architecture()[0] != "64bit", reason="LMDB files are not portable"
)
def test_documents_of_format_1_are_found_before_during_and_after_the_backfill(tmp_path, monkeypatch):
    def ask(db, at=None):
        text = "collection()//*[@n = ('100', '1499')]/string(), collection()//*:new[. = '2']/name()"
        return db.query(text, at=at)

    monkeypatch.setattr(collection_index, "FIRST_INDEXED", 1)
    monkeypatch.setattr(collection_index, "BACKFILL_POSTINGS", 1)
    fixture = Path(__file__).parents[1] / "fixtures/format-1.mdb.gz"
    (tmp_path / "data.mdb").write_bytes(gzip.decompress(fixture.read_bytes()))
    with snaxdb.open(tmp_path, readonly=True) as db:
        assert ask(db) == ["text 100", "text 1499", "q:new"]
    with snaxdb.open(tmp_path, durability="none") as db:
        for n in range(50):
            db.update(f"replace value of node //i[@n = '100'] with {n}, insert node <e/> into /*", doc="rows")
            assert ask(db) == [str(n), "text 1499", "q:new"]
        assert collection_index.read_state(db._handle.engine.store.kv).since is not None
        assert ask(db, 2) == ["text 100", "text 1499"]
        db.check()
        db.vacuum(keep=1)
        assert stored_postings(db) == needed_postings(db)


def without_postings(txn):
    txn.put(*buffer_tree.Node().item(""))


def with_swapped_nodes(txn):
    (one, first), (other, second) = [item for item in txn.cursor() if item[0][:-1] == keys.index_node("")][:2]
    txn.put(*buffer_tree.decode(other, second).item(one[-1:].decode()))
    txn.put(*buffer_tree.decode(one, first)._replace(children="").item(other[-1:].decode()))


def without_children(txn):
    for key in [key for key, _ in txn.cursor() if key[:-1] == keys.index_node("")]:
        txn.delete(key)


@pytest.mark.parametrize(
    ("spoil", "fault", "lookup_fails"),
    [
        (without_postings, "lacks a value", False),
        (with_swapped_nodes, "another node's postings|is missing", False),
        (without_children, "is missing", True),
        (lambda txn: txn.delete(keys.index_node("")), "is missing", True),
        (lambda txn: txn.delete(keys.INDEX_STATE), "is missing", False),
        (lambda txn: txn.delete(keys.index_member(8)), "is missing", True),
        (lambda txn: txn.put(*collection_index.Member("other", "indexed").item(8)), "disagrees", False),
    ],
)
def test_check_names_a_fault_in_the_index(tmp_path, small, spoil, fault, lookup_fails):
    with snaxdb.open(tmp_path, durability="none") as db:
        cards(db, range(10))
    with lmdb.open(str(tmp_path)) as env, env.begin(write=True) as txn:
        spoil(txn)
    with snaxdb.open(tmp_path) as db:
        with pytest.raises(snaxdb.CorruptionError, match=fault):
            db.check()
        if lookup_fails:
            with pytest.raises(snaxdb.CorruptionError):
                db.query(FIND, variables={"v": "7"})
