"""Text searches and sweeps over a collection, against Saxon, on documents whose text is cut up at random."""

import random
import re
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import pytest
import regex
from lxml import etree

import snaxdb
from snaxdb.mvcc import document_cache, view
from snaxdb.mvcc.read import sweep, text_search
from snaxdb.mvcc.store import Store
from snaxdb.query.planner.rules.text_search import required_text
from snaxdb.storage.runs import LazyRun
from support.sampling import quick
from support.tiny import forget_caches, hurry_vacuum, shrink_runs

WORDS = ["a", "b", "ab", "ba", "abb", "A", "B", "k", "\u212a", "é", " ", "ab" * 40]
PATHS = ["//*", "//text()", "//@*", "//p", "//q/@t", "//p/text()", "/r//*", "//p//text()"]
TESTS = [
    *("contains(., X)", "starts-with(., X)", "ends-with(string(.), X)", "contains(lower-case(.), X)"),
    *("@* = X", "string(@t) eq X", "*[text() = X]"),
    *(". = X", "text() = X", "lower-case(.) eq X", "text()[contains(., X)]", "contains(@t, X)"),
    *(
        "normalize-space() = X",
        "contains(normalize-space(lower-case(.)), X)",
        "substring(., 2) = X and not(@t)",
    ),
    *("not(*)][contains(., X)", "contains(., X) and @t", "*[text()[contains(., X)][. != 'ab']]"),
    *("matches(., 'ab+a')", "matches(., '^(a|b)abb?')", "matches(., 'bk', 'i')", "matches(., 'abb|ba')"),
]
NEEDLES = ["a", "ab", "bab", "abba", "aAb", "bk", "aé", "b a", ""]
COUNTED = ["", "//p", "//*", "//@t", "//text()", "//node()", "/r/q", "/self::node()", "//comment()", "//z"]
ROUTES = ["name()", "count(ancestor::p)", "string-join(ancestor-or-self::*/name(), '/')", "count(../*)"]
STEPS = ["//p", "/r", "//*", "/q", "/*", "//s", "/r/p", "//q/p"]
FILTERS = [
    "",
    "",
    "[@t]",
    "[not(p)]",
    "[.//q]",
    "[@t = V]",
    "[not(. = V)]",
    "[p = V]",
    "[.//@t = V]",
    "[*/@t = V]",
]
FILTERS += ["[not(.//p[@t = V])]", "[not(*[. = V])]", "[not(q[not(@t)])]"]
FILTERS += ["[not(@t = V)][q]", "[. = V]", "[@t = V and string-length() > 1]"]
VALUES = ["'ab'", "('ab', 'bb', 'b', 'abb', 'Ab', 'kb')", f"('{WORDS[-1]}', '{WORDS[-1]}b', 'bab')", "''"]


def content(chance, depth):
    def part():
        word, kind = chance.choice(WORDS), chance.random()
        if kind < 0.4 and depth:
            name, attribute = chance.choice("pqs"), chance.choice(["", f' t="{word}b"'])
            return f"<{name}{attribute}>{content(chance, depth - 1)}</{name}>"
        return "<!--ab-->" if kind > 0.93 else f"<![CDATA[{word}]]>" if kind > 0.88 else word

    return "".join(part() for _ in range(chance.randrange(3 * depth + 3)))


def load(target, chance, number):
    target.load(f"c/{number}", f"<r n='{number}'><p/>{content(chance, 3)}</r>".encode(), replace=True)


def edit(target, chance, times):
    for _ in range(times):
        name = chance.choice([name for name in target.documents() if name.startswith("c/")])
        node = f"(/r//*)[1 + {chance.randrange(100)} mod count(/r//*)]"
        statement = chance.choice(
            [
                f"insert node <p>{content(chance, 1)}</p> before {node}",
                f"insert node <z t='abba'/> into {node}",
                f"replace value of node {node} with '{chance.choice(NEEDLES)}'",
                f"delete node {node}/*",
            ]
        )
        target.update(statement, doc=name)


def queries(chance):
    """Yield each query for a collection, and for a sequence of documents with no order among them."""
    for path in COUNTED:
        yield f"count(collection('c'){path})", f"count($all{path})"
    shown = " ! (/r/@n || path())"
    for path in "//@t", "//p", "/r/q/@t", "//s/p", "//@*":
        for form in f"distinct-values(%s{path})", f"%s ! count(.{path})":
            yield form % "collection('c')", form.replace(f"%s{path}", f"%s ! (.{path})") % "$all"
    for path, route in product(("//*", "//@*", "//text()", "/r/q//p"), ROUTES):
        form = f"{chance.choice(['distinct-values'] * 3 + ['max'])}(%s ! {route})"
        yield form % f"collection('c'){path}", form % f"$all ! (.{path})"
    for _ in range(60):
        steps = [chance.choice(FILTERS[:5]), *(chance.choice(part) for part in [STEPS, FILTERS] * 2)]
        path = "".join(steps[: chance.choice([3, 3, 4, 5])]) + chance.choice(
            ["", "", "", "/@t", "/@*[. = V]"]
        )
        path = path.replace("V", chance.choice(VALUES))
        form = chance.choice([f"(%s){shown}", "%s ! string()", "%s ! name()", "count(%s)", f"(%s)[2]{shown}"])
        form = chance.choice([form] * 4 + ["exists(%s)", "%s ! data()", "%s", "distinct-values(%s)"])
        yield form % f"collection('c'){path}", form % f"$all ! (.{path})"
    for key in "string($n)", "$n", "name($n)":
        form = f"for $n in %s//@t group by $k := {key} order by $k return $k || count($n)"
        yield form % "collection('c')", form % "$all"
    for test in TESTS * 3:
        path = f"{chance.choice(PATHS)}[{test.replace('X', repr(chance.choice(NEEDLES)))}]"
        form = chance.choice([f"(%s){shown}", f"(%s){shown}", "count(%s)", f"(%s)[2]{shown}", "exists(%s)"])
        start, each = chance.choice([("collection('c')", "$all")] * 3 + [("doc('c/0')", "$all[1]")])
        yield form % (start + path), form % f"{each} ! (.{path})"


def assert_agreement(tx, chance):
    processor = pytest.importorskip("saxonche").PySaxonProcessor(license=False)
    texts = [tx.document(name).serialize() for name in tx.documents() if name.startswith("c/")]
    ours, theirs = zip(*queries(chance))
    engine = processor.new_xquery_processor()
    engine.set_property("!method", "text")
    answers = ", ".join(f"string-join({query}, ' ')" for query in theirs)
    documents = ", ".join(f"parse-xml(``[{text}]``)" for text in texts)
    text = f"let $all := ({documents}) return string-join(({answers}), '|')"
    expected = engine.run_query_to_string(query_text=text, encoding="utf-8").split("|")
    found = {query: tx.query(f"string-join({query}, ' ')")[0] for query in ours}
    assert found == dict(zip(ours, expected))
    assert sum(answer not in ("", "0", "false") for answer in expected) > len(expected) / 5


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["snax", "optix", "lockx"])
@pytest.mark.parametrize("seed", range(4))
def test_every_state_gives_saxons_answers(tmp_path, monkeypatch, protocol, seed):
    shrink_runs(monkeypatch)
    monkeypatch.setattr(sweep, "_FEW_PATHS", 4)
    monkeypatch.setattr(document_cache, "LONGEST_COLUMN", 3)
    monkeypatch.setattr(document_cache, "CACHED_ROWS", 2000)
    chance = random.Random(seed)
    with snaxdb.open(tmp_path / "db", protocol=protocol, durability="none") as db:
        for number in range(6):
            load(db, chance, number)
        db.load("other", b"<p>abba</p>")
        with db.transaction() as tx:
            assert_agreement(tx, chance)
        edit(db, chance, 12)  # some are in the runs, and the rest in the log tail
        then = db.last_commit
        with db.transaction() as tx:
            assert_agreement(tx, chance)
            edit(tx, chance, 5)
            load(tx, chance, 6)
            tx.drop("c/2")
            assert_agreement(tx, chance)
        load(db, chance, 1)
        monkeypatch.setattr(view, "MOST_DOCUMENTS", 3 if seed % 2 == 0 else 100)
        edit(db, chance, 12)
        for at in None, then:
            with db.transaction(at=at) as tx:
                assert_agreement(tx, chance)


@pytest.mark.parametrize(
    "query", ["count(collection()//text()[contains(., 'new')])", "count(collection()//n)"]
)
@pytest.mark.parametrize(
    ("protocol", "change"),
    [("optix", "insert node <n>new</n> into /a"), ("optix", "delete node //n"), ("lockx", "delete node //n")],
)
def test_a_scan_conflicts_with_a_change_to_its_answer(tmp_path, protocol, change, query):
    with snaxdb.open(tmp_path / "db", protocol=protocol, durability="none") as db:
        db.load("a", b"<a><o>old</o></a>")
        db.load("b", b"<b><n>new</n></b>")
        db.load("c", b"<c/>")
        reader, writer = db.transaction(), db.transaction(lock_timeout=0)
        assert reader.query(query) == [1]
        reader.update("insert node <z/> into /c", doc="c")
        with pytest.raises(snaxdb.ConflictError):
            writer.update(change, doc="b" if "delete" in change else "a")
            writer.commit()
            reader.commit()
        reader.abort()
        writer.abort()


NAMELESS = [
    "//*[text() = $v]",
    "//*[. = $v]",
    "//text()[. = $v]",
    "//*[@* = $v]",
    "//*[* = $v]",
    "//p//*[. = $v]",
]
NAMELESS += ["//*[text() = ($v, 'zz')]", "//*[@t = 'ab'][. = $v]", "/r[.//text() = $v]"]
RARE = [
    "<p>a<q/>b</p>",
    "<p><q>a</q><s>b</s></p>",
    "<p><q/><q>ab</q></p>",
    "<p>a<!--c-->b</p>",
    "<p><q/></p>",
]
RARE += ["<q t='ab'>ab</q>", "<p>ab<?i?></p>", "<p xmlns:n='u' t='a'><q t='b'>a</q>b</p>", "<p><q/>ab</p>"]
RARE += [
    "<p><![CDATA[a]]>b</p>",
    f"<p>{WORDS[-1]}<q/></p>",
    f"<p><q>{WORDS[-1]}</q>b</p>",
    f"<s>{WORDS[-1]}</s>",
]


def assert_nameless_lookups_agree(tx, chance):
    # Only a document that is first reached through its collection uses the document cache.
    texts = tx.query("collection() ! serialize(.)")
    roots = dict(zip(tx.documents(), map(etree.fromstring, texts)))
    for path, value in product(NAMELESS, chance.sample(["a", "b", "ab", "", WORDS[-1], WORDS[-1] + "b"], 2)):
        theirs = path.replace("($v, 'zz')", "$v")
        nodes = [(name, node) for name, root in roots.items() for node in root.xpath(theirs, v=value)]
        expected = sorted(f"{name} {getattr(node, 'tag', '')}" for name, node in nodes)
        for query in f"collection(){path}", f"(for $v in ('none', $v) return collection(){path})":
            found = tx.query(f"{query} ! (document-uri(root()) || ' ' || name())", variables={"v": value})
            assert sorted(found) == expected, (query, value)


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 6))])
def test_an_equality_without_a_name_finds_what_the_values_table_omits(db, monkeypatch, seed):
    shrink_runs(monkeypatch)
    chance = random.Random(seed)
    with db.transaction() as tx:
        for n, rare in enumerate(chance.sample(RARE + ["<s>x</s>"] * 15, len(RARE) + 15)):
            tx.load(f"c/{n}", f"<r> <s>x</s>{rare} <s t='x'/></r>".encode())
    first = db.last_commit
    for _ in range(3 if seed else 1):
        with db.transaction() as tx:
            assert_nameless_lookups_agree(tx, chance)
            for n in chance.sample(range(20), 3):
                tx.update(f"insert node {chance.choice(RARE)} into /r/*[1]", doc=f"c/{n}")
            tx.load(f"c/{chance.randrange(30)}", f"<r>{chance.choice(RARE)}</r>".encode(), replace=True)
            assert_nameless_lookups_agree(tx, chance)
    for at in None, first:
        with db.transaction(at=at) as tx:
            assert_nameless_lookups_agree(tx, chance)


@pytest.mark.parametrize("path", ["//*[text() = $v]", "//*[. = $v]", "//text()[. = $v]"])
def test_a_repeated_equality_without_a_name_scans_only_a_changed_document(db, monkeypatch, path):
    with db.transaction() as tx:
        for n in range(30):
            tx.load(f"c/{n}", f"<r>\n <k>k{n}</k>\n</r>".encode())
    for value in "k1", "k2":
        assert len(db.query(f"collection(){path}", variables={"v": value})) == 1
    db.update("insert node <m>k20<!--c--></m> into /r", doc="c/7")
    scanned, scan = [], text_search.scan
    monkeypatch.setattr(text_search, "scan", lambda *given: scanned.append(given[0].document) or scan(*given))
    assert db.query(f"collection(){path}", variables={"v": "k20"}).strings() == ["k20"] * 2
    assert len(scanned) == 1


@pytest.mark.parametrize("path", ["//*[text() = 'ab']", "//*[. = 'ab']"])
def test_optix_sees_a_new_match_that_the_values_table_omits(db, path):
    numbered(db, 12, 1)
    for _ in range(2):
        assert db.query(f"collection(){path}") == []
    with db.transaction(protocol="optix") as tx, pytest.raises(snaxdb.ConflictError):
        assert tx.query(f"collection(){path}") == []
        tx.load("own", b"<own/>")
        db.update("insert node <m>ab<!--c--></m> into /r", doc="c/9")
        tx.commit()


@pytest.mark.parametrize("first", ["doc('c/2')", "collection('c/3')/r[@n = '3']", "collection()/r[@n = '1']"])
@pytest.mark.parametrize("path", ["/r/@n/string()", "/r[p]/string(@n)", "[r/p] ! string(r/@n)"])
def test_a_sweep_keeps_the_order_of_the_documents(db, first, path):
    for number in range(8):
        load(db, random.Random(0), number)
    with db.transaction() as tx:
        tx.query(first)
        swept = tx.query(f"collection('c'){path}")
        assert len(swept) == 8
        assert swept == tx.query(f"(uri-collection('c') ! doc(.)){path}")


@pytest.mark.parametrize("commits", [40, pytest.param(200, marks=pytest.mark.slow)])
def test_readers_beside_a_writer_each_see_one_state(tmp_path, monkeypatch, commits):
    """Each commit moves a coin from one document to another, so every state has as many."""
    shrink_runs(monkeypatch)
    monkeypatch.setattr(document_cache, "CACHED_ROWS", 100)
    coin, done = "<coin of='gold'>gold</coin>", threading.Event()
    paths = ["//coin", "//coin[@of = 'gold']", "//text()[contains(., 'gold')]", "//*[@of][contains(., 'ol')]"]

    def read(path):
        query, found = f"count(collection(){path}), count(collection(){path}/string())", []
        while not (found and done.is_set()):
            found += db.query(query)
        return set(found)

    with snaxdb.open(tmp_path / "db", durability="none") as db, ThreadPoolExecutor(len(paths)) as pool:
        hurry_vacuum(monkeypatch, db)
        for number in range(6):
            db.load(f"d{number}", f"<r>{coin * 10}</r>".encode())
        readers, chance = pool.map(read, paths), random.Random(0)
        try:
            for _ in range(commits):
                moved = f"(collection()//coin)[{chance.randint(1, 60)}]"
                db.update(f"delete node {moved}, insert node {coin} into doc('d{chance.randrange(6)}')/r")
        finally:
            done.set()
        assert list(readers) == [{60}] * len(paths)


def numbered(db, documents, words):
    with db.transaction() as tx:
        for n in range(documents):
            tx.load(f"c/{n}", f"<r>{''.join(f'<w>word {n} {at}.</w>' for at in range(words))}</r>".encode())
    forget_caches(db)


def test_a_search_decodes_only_the_runs_with_its_text(db, monkeypatch):
    numbered(db, 5, 3000)
    decoded, decode = [], LazyRun.__getattr__
    monkeypatch.setattr(LazyRun, "__getattr__", lambda *record: decoded.append(0) or decode(*record))
    assert db.query("count(collection()//*[text()[contains(., '3 77.')]])") == [1]
    assert len(decoded) == 1


@pytest.mark.parametrize("path", quick(["//text()", "//*[not(*)]", "/r/descendant-or-self::*"], "//text()"))
def test_a_search_holds_one_run_at_a_time(db, path):
    numbered(db, 10, 3000)
    query = f"count(collection(){path}[contains(., '77.')])"
    db.query(query)
    forget_caches(db)
    tracemalloc.start()
    try:
        assert db.query(query)[0] >= 300
        assert tracemalloc.get_traced_memory()[1] < 1 << 20  # decoded, the rows take 6 MB
    finally:
        tracemalloc.stop()


def test_a_commit_makes_only_its_own_document_open_again(db, monkeypatch):
    numbered(db, 30, 2)
    assert db.query("count(collection()/r/w)") == [60]
    db.update("insert node <w><x/></w> into /r", doc="c/7")
    opened, summary = [], Store.summary
    monkeypatch.setattr(Store, "summary", lambda *given: opened.append(given[2]) or summary(*given))
    assert db.query("count(collection()/r/w), collection()//x ! name()") == [61, "x"]
    assert len(set(opened)) == 1


def test_the_columns_stay_within_their_bound(db, monkeypatch):
    monkeypatch.setattr(document_cache, "CACHED_ROWS", 250)
    numbered(db, 20, 100)
    assert len(db.query("collection()//w/string()")) == 2000
    store = db._handle.engine.store
    documents = store.documents.get(store.snapshot(store.meta()), db.documents())
    assert 0 < sum(len(column.rows) for known in documents for column in known.columns.values()) <= 350


@pytest.mark.parametrize("gap", ["vacuumed", "long"])
def test_counts_follow_commits_whose_log_is_not_read(db, monkeypatch, gap):
    numbered(db, 3, 1)
    assert db.query("count(collection()//w)") == [3]
    if gap == "long":
        monkeypatch.setattr(document_cache, "_MOST_COMMITS", 2)
    else:
        hurry_vacuum(monkeypatch, db)
    db.drop("c/0")
    for _ in range(80):
        db.update("insert node <w/> into /r", doc="c/1")
    db.vacuum()
    assert db.query("count(collection()//w), count(collection())") == [82, 2]


def test_every_match_of_a_regular_expression_has_its_required_text():
    chance, found = random.Random(0), 0
    atoms = ["a", "b", "a", "b", "1", ".", "[ab]", "[^|(]", "(a|b)", "(ab)", "\\w", "\\|", "|"]
    for _ in range(400):
        parts = (chance.choice(atoms) for _ in range(4))
        source = "".join(p + chance.choice(["", "", "", "?", "*", "+", "{0,2}"]) * (p != "|") for p in parts)
        for text in ("".join(chance.choices("ab1", k=4)) for _ in range(20)):
            if match := re.search(source, text):
                assert required_text(source) in match[0]
                found += len(required_text(source)) > 1
    assert found > 50


def test_a_needle_in_any_case_knows_every_letter_that_folds_to_ascii():
    others = "".join(map(chr, range(0x80, sys.maxunicode + 1)))
    folding = {*regex.findall("(?V1i-f)[ -~]", others), *re.findall("(?i)[ -~]", others)}
    lowered = {char for char in re.findall(r"\w", others) if char.lower()[0].isascii()}
    assert folding | lowered == set("".join(text_search._FOLDS_TO.values()))


def test_a_malformed_regular_expression_is_reported_though_no_node_has_its_text(db):
    db.load("d", b"<a>text</a>")
    with pytest.raises(snaxdb.QueryError, match="FORX0002"):
        db.query("//text()[matches(., 'absent(')]", doc="d")
