"""The word index changes no answer, whoever writes and whatever is read, and spares reading the text."""

import re
import threading
from contextlib import suppress
from random import Random
from unittest.mock import Mock

import pytest
from lxml import etree

import snaxdb
from snaxdb.mvcc import checkpoint
from snaxdb.mvcc.word_index import backlog, upkeep
from snaxdb.mvcc.word_index.manifest import read_manifest
from snaxdb.query.compiler import word_search
from snaxdb.query.fulltext.text import Text
from snaxdb.storage import keys, word_inversion, word_segments, words
from support.other_process import OtherProcess
from support.sampling import quick

WORDS = ["cat", "cats", "Cat", "dog", "dog", "the", "the", "café", "cafe", "北", "京", "end."]
NAMES = ["a/1", "a/2", "b"]
SELECTIONS = [
    "{$v}",
    "{$v, $w} phrase",
    "{$v, $w, $v} phrase",
    "{$v} ftand {$w}",
    "{$v} ftor {$v, $w} phrase",
    "{$v} ftand ftnot {$w, $v} phrase",
    "{$v} ftand ftnot ({$w} using case sensitive)",
    "{$v} ftor ftnot {$w}",
    "({$v} ftand ftnot {$w}) window 3 words",
    "{$v} ftand {$w} ordered distance at most 1 words",
    "{$v} ftand {$w} same sentence",
    "{$v} not in {$v, $w} phrase",
    "{$v} occurs at most 1 times",
    "{$v} occurs exactly 2 times",
    "{$v} using case sensitive",
    "{$v} using diacritics sensitive",
    "{$v, $w} phrase using stemming",
    '"ca.+" ftand ".*g" using wildcards ftor "c.t .o." using wildcards',
    '{$v, "the", $w} phrase using stop words ("the")',
    "{$v, $w} phrase without content .//i",
    "{$v} ftand ftnot {$w} without content i",
]
SHAPES = [
    "collection()//p[. contains text %s]",
    "collection('a')//text()[. contains text %s]",
    "collection()//*[text() contains text %s][not(i)]",
    "collection()[. contains text %s]",
    "collection()/r[.//i contains text %s or .//i contains text 'end']",
    "collection()//p[. contains text ftnot 'the'][. contains text %s]",
    "for $c in (collection(), collection('a')//p) return $c[. contains text %s]/name()",
    "collection()//(p | i)[. contains text %s]",
    "collection()//p[(i | text()) contains text %s]",
    "collection()//p[@n > 0][i contains text %s or text() contains text 'end']",
    "collection()//node()[. contains text %s]",
    "count(collection()//p[i[. contains text %s]])",
    "(collection()//p[. contains text %s])[last()]",
    "exists(collection()//p[@n > 1 and . contains text %s])",
    "for $d in collection() return count($d//p[. contains text %s])",
    "for $p score $s in collection()//p[. contains text %s] order by $s return ($s, $p)",
    "collection()/r ! (for $p in p let score $s := $p contains text %s where $s > 0 return ($s, $p))",
    "(collection()//p, <p>cat dog</p>)[. contains text %s]",
    "for $r in collection()/r return ($r[. contains text %s], $r/p[. contains text 'end'])",
    "collection()/r[p]//p[@n > 0]//text()[. contains text %s]",
    "for $r in collection()/r return count($r//p[@n > 0][i contains text %s][@n < 2])",
    "reverse((collection()//(node() | @n), collection('a')))[. contains text %s] ! string()",
]
EDITS = [
    "insert node <p n='2'>{$v}<i>{$w}</i></p> after (//p)[$n]",
    "insert node $v into (//p, //i)[$n]",
    "insert node <i>{$v}</i> as first into (//p)[$n]",
    "replace value of node (//text())[$n] with $v",
    "replace value of node (//p)[$n] with $v",
    "rename node (//p, //i)[$n] as ('p', 'i', 'q')[$n mod 3 + 1]",
    "delete node (//i, //comment(), //p)[$n]",
]


@pytest.fixture
def small_steps(monkeypatch):
    """Many segments, pages and merges, and documents that stay pending for a while."""
    limits = {"SEGMENT_WEIGHT": 600, "BACKLOG_COMMITS": 3, "BACKLOG_BYTES": 3000, "_SHARE": 100}
    for name, limit in limits.items():
        monkeypatch.setattr(upkeep, name, limit)
    monkeypatch.setattr(word_search, "_WORTH_ASKING", 2)
    monkeypatch.setattr(backlog, "_MOST_ARRIVED", 400)
    monkeypatch.setattr(word_inversion, "_PAGE_BYTES", 60)
    monkeypatch.setattr(checkpoint, "TAIL_BYTES", 2000)


@pytest.fixture
def texts_read(monkeypatch):
    read, make = [], Text.__init__
    monkeypatch.setattr(
        Text, "__init__", lambda text, item, *rest: (read.append(item), make(text, item, *rest))[1]
    )
    return read


def sentence(random):
    return " ".join(random.choices(WORDS, k=random.randint(1, 4)))


def document(random):
    parts = ("{}", "{} <i>{}</i>", "<i>{}</i><!--cat-->{}", "<p>{}</p>{}")
    bodies = [
        random.choice(parts).format(sentence(random), sentence(random)) for _ in range(random.randint(2, 8))
    ]
    return f"<r>{''.join(f'<p n={str(n)!r}>{body}</p>' for n, body in enumerate(bodies))}</r>".encode()


def count_by_model(reader, phrase):
    """The paragraphs that have a phrase, by lxml and a regular expression."""

    def spaced(texts):
        return f" {' '.join(re.findall('[a-z]+|[北京]', ' '.join(texts).lower().replace('é', 'e')))} "

    roots = map(etree.fromstring, reader.query("collection() ! serialize(.)").strings())
    return sum(spaced([phrase]) in spaced(p.xpath(".//text()")) for root in roots for p in root.iter("p"))


def compare(random, indexed, plain):
    for _ in range(4):
        query = random.choice(SHAPES) % random.choice(SELECTIONS)
        variables = {"v": random.choice(WORDS), "w": random.choice(WORDS)}
        ours, theirs = (reader.query(query, variables=variables).serialize() for reader in (indexed, plain))
        assert ours == theirs, (query, variables)
    phrase = " ".join(random.choices(WORDS, k=random.randint(1, 2)))
    count = indexed.query("count(collection()//p[. contains text {$v}])", variables={"v": phrase}).one()
    assert count == count_by_model(indexed, phrase), phrase


def edit(random, writers):
    text, name = random.choice(EDITS), random.choice(writers[0].documents())
    variables = {"v": sentence(random), "w": sentence(random), "n": random.randint(1, 5)}
    for writer in writers:
        with suppress(snaxdb.QueryError):  # there is no such node
            writer.update(text, doc=name, variables=variables)


def write(random, both):
    name, source, past = random.choice(NAMES), document(random), random.randint(0, 4)
    action = random.choice(
        [
            lambda db: db.load(name, source, replace=True),
            lambda db: db.drop("a/2"),
            lambda db: db.restore(name, db.last_commit - past),
            lambda db: db.revert(db.last_commit - past),
            lambda db: db.vacuum(keep=past + 4),
        ]
    )
    for db in both:
        with suppress(
            snaxdb.ConflictError, snaxdb.NotFoundError, snaxdb.SnapshotTooOldError, snaxdb.UsageError
        ):
            action(db)


@pytest.mark.parametrize("seed", quick(range(12), 0))
def test_the_index_changes_no_answer(db, new_location, small_steps, seed):
    random = Random(seed)
    with snaxdb.open(new_location(), durability="none") as plain:
        both = db, plain
        for name in NAMES * 3:  # so that no revert reaches a first load
            source = document(random)
            db.load(name, source, replace=True), plain.load(name, source, replace=True)
        db.fulltext = True
        old = [each.transaction(readonly=True) for each in both]
        for turn in range(50):
            edit(random, both) if random.random() < 0.7 else write(random, both)
            compare(random, *both)
            if turn % 5 == 0:
                compare(random, *old)
                db.check()
            elif turn % 5 == 1:
                with db.transaction() as ours, plain.transaction() as theirs:
                    source = document(random)
                    for tx in (ours, theirs) if turn % 2 else ():
                        tx.load("b", source, replace=True)
                    for _ in range(3):
                        edit(random, (ours, theirs))
                        compare(random, ours, theirs)
            elif turn % 15 == 2:
                old = [each.transaction(at=each.last_commit - 2) for each in both]
        assert db.last_commit == plain.last_commit > 40


def paragraphs(count, word="word"):
    return f"<r>{''.join(f'<p>the {word}{n} <i>of</i> it</p>' for n in range(count))}</r>".encode()


def count(reader, phrase, **options):
    return reader.query(
        "count(collection()//p[. contains text {$v}])", variables={"v": phrase}, **options
    ).one()


@pytest.mark.parametrize("shape", SHAPES[-6:])
def test_the_index_sifts_the_nodes_of_any_path(db, small_steps, shape):
    random = Random(0)
    for name in NAMES:
        db.load(name, document(random))

    def answers():
        variables = {"v": "cat", "w": "dog"}
        return [db.query(shape % each, variables=variables).serialize() for each in SELECTIONS[:7]]

    scanned = answers()
    db.fulltext = True
    assert answers() == scanned


@pytest.mark.parametrize(
    "query",
    [
        "/r[p]//p[. contains text 'word7']",
        "for $r in /r return $r/p[. contains text 'word7']",
        "declare function local:find($in) { $in//p[. contains text 'word7'] }; local:find(/r)",
    ],
)
def test_a_search_from_an_element_reads_no_text(db, texts_read, query):
    db.load("d", paragraphs(100))
    db.fulltext = True
    assert (db.query(query, doc="d").strings(), texts_read) == (["the word7 of it"], [])


@pytest.mark.parametrize(
    ("test", "found", "read"),
    [("> 0", 1, 1), ("ge 0.01", 1, 1), (">= 0", 9, 9), ("> -1", 9, 9), ("< 0.01", 8, 9)],
)
def test_only_matches_are_scored_if_the_score_must_be_positive(db, texts_read, test, found, read):
    db.load("d", paragraphs(9))
    db.fulltext = True
    query = f"for $p in //p let score $s := $p contains text 'word7' where $s {test} return $p"
    assert (len(db.query(query, doc="d")), len(texts_read)) == (found, read)


@pytest.mark.parametrize("failure", [snaxdb.StorageError, OSError, MemoryError, KeyboardInterrupt])
def test_a_commit_stands_whatever_stops_the_upkeep_after_it(db, small_steps, monkeypatch, failure):
    db.fulltext = True
    with monkeypatch.context() as patch:
        patch.setattr(word_inversion, "build", build := Mock(side_effect=failure))
        with suppress(KeyboardInterrupt), db.transaction() as tx:
            tx.load("d", paragraphs(200))
    assert build.called and (tx.eb.own, count(db, "word7")) == (db.last_commit, 1)
    db.vacuum()
    assert not read_manifest(db._handle.engine.store).pending and count(db, "word7") == 1


def test_fetched_hits_follow_each_change_to_their_documents(db):
    def fetched(reader):
        return reader.query("collection()//text()[. contains text 'cat']").serialize()

    for name in "ab":
        db.load(name, f"<r><p>cat &amp; {name}</p></r>".encode())
    db.fulltext = True
    first = db.last_commit
    assert fetched(db) == fetched(db) == "cat &amp; acat &amp; b"
    with db.transaction() as tx:
        assert fetched(tx) == "cat &amp; acat &amp; b"
        tx.update("replace value of node /r/p with '<cat'", doc="a")
        assert (fetched(tx), fetched(db)) == ("&lt;catcat &amp; b", "cat &amp; acat &amp; b")
    db.update("rename node /r/p as 'q'", doc="b")
    assert fetched(db) == "&lt;catcat &amp; b"
    assert db.query("collection()//text()[. contains text 'cat'] ! name(..)") == ["p", "q"]
    with db.transaction(at=first) as tx:
        assert fetched(tx) == "cat &amp; acat &amp; b"


def test_a_search_from_one_of_several_roots_stays_in_it(db):
    db.load("d", b"<r><p>cat</p></r>")
    db.update("insert node <r><p>cat</p><p>cat</p></r> after /r", doc="d")
    db.fulltext = True
    assert db.query("for $r in /r return count($r/p[. contains text 'cat'])", doc="d").to_python() == [1, 2]


def test_a_common_word_in_a_small_part_is_read_rather_than_looked_up(db, texts_read):
    db.load("d", f"<r><a>{'<p>the</p>' * 70}</a>{'<p>the</p>' * 700}</r>".encode())
    db.fulltext = True
    assert (db.query("count(/r/a[1]/p[. contains text 'the'])", doc="d").one(), len(texts_read)) == (70, 70)


def test_a_search_reads_only_the_texts_that_may_match_across_markup(db, texts_read):
    db.load("d", paragraphs(300))
    query = "//p[. contains text 'word7']"
    assert not db.fulltext and "word index" not in db.explain(query, doc="d")
    assert (count(db, "word7"), len(texts_read)) == (1, 300)
    db.fulltext = True
    assert db.fulltext and "[word index]" in db.explain(query, doc="d")
    db.load("e", paragraphs(5))
    with db.transaction() as tx:
        tx.update("replace value of node //p[9]/i with 'word7'", doc="d")
        assert count(tx, "word7") == 2
    assert [count(db, "the word3"), count(db, "word7"), count(db, "word7", at=1), len(texts_read)] == [
        2,
        2,
        1,
        300,
    ]
    assert (count(db, "word7 of it"), len(texts_read)) == (1, 301)


def test_the_setting_is_stored_and_a_backup_has_the_index(db, new_location, texts_read):
    db.load("d", paragraphs(50))
    with pytest.raises(snaxdb.UsageError, match="True or False"):
        db.fulltext = "off"
    db.fulltext = True
    db.backup(copy := new_location())
    db.fulltext = False
    assert db._handle.engine.store.kv.range(keys.WORDS, keys.after(keys.WORDS), 1) == []
    with snaxdb.open(copy, readonly=True) as other:
        other.check()
        assert (other.fulltext, count(other, "word7"), texts_read) == (True, 1, [])
        with pytest.raises(snaxdb.UsageError, match="readonly"):
            other.fulltext = False


def test_a_ligature_of_several_words_is_one_word_in_the_backlog_too(db):
    db.fulltext = True
    db.load("d", "<p>a \ufdfa b</p>".encode())
    for _ in range(2):
        assert (count(db, "a \ufdfa b"), count(db, "\u0635\u0644\u0649")) == (1, 0)
        db.vacuum()


def test_vacuum_frees_the_words_of_dropped_documents(db):
    db.fulltext = True
    db.load("d", paragraphs(50))
    db.vacuum()
    assert len(read_manifest(db._handle.engine.store).entries) == 1
    db.drop("d")
    db.vacuum(keep=0)
    assert read_manifest(db._handle.engine.store).entries == []


@pytest.mark.parametrize(
    "change",
    [
        lambda db: db.update("replace value of node //p[2]/i with 'rare'", doc="d"),
        lambda db: db.update("insert node <p>rare</p> into /r", doc="d"),
        lambda db: db.load("new", b"<p>rare</p>"),
    ],
)
def test_a_new_match_is_a_conflict_under_optix(db, change):
    db.load("d", paragraphs(5)), db.load("log", b"<log/>")
    db.fulltext = True
    tx = db.transaction(protocol="optix")
    assert count(tx, "rare") == 0
    tx.update("insert node <none/> into /log", doc="log")
    change(db)
    with pytest.raises(snaxdb.ConflictError):
        tx.commit()


@pytest.mark.parametrize(("protocol", "word"), [("lockx", "word1"), ("dglock", "rare")])
def test_a_search_takes_its_locks(location, protocol, word):
    """LockX allows phantoms, so it keeps only the matches. DGLock also keeps out a new one."""
    with snaxdb.open(location, protocol=protocol, durability="none") as db:
        db.load("d", paragraphs(5))
        db.fulltext = True
        with db.transaction() as reader, db.transaction(lock_timeout=0) as writer:
            assert count(reader, word) == (word != "rare")
            with pytest.raises(snaxdb.ConflictError):
                writer.update("replace value of node //p[2]/text()[1] with 'rare'", doc="d")


def test_renumbered_and_checked_in_texts_are_found(db, tmp_path, small_steps):
    db.fulltext = True
    db.load("d", b"<r><p>first</p><p>last</p></r>")
    for n in range(120):
        db.update("insert node <p>crowd</p> after /r/p[$n]", doc="d", variables={"n": n // 2 + 1})
    labels = [
        row[0] for row in db._handle.on_store(lambda s: [*s.snapshot(s.meta()).table(1, keys.NODES).rows()])
    ]
    assert max(map(len, labels)) < 50 and count(db, "crowd") == 120
    db.checkout(folder := tmp_path / "files")
    (file,) = folder.glob("d*")
    file.write_bytes(file.read_bytes().replace(b"crowd", b"mob", 3))
    db.checkin(folder)
    assert (count(db, "crowd"), count(db, "mob")) == (117, 3)


def test_a_search_survives_the_merging_of_its_segments(db, monkeypatch):
    db.load("d", paragraphs(20))
    db.fulltext = True
    find = word_segments.Segment.find

    def overtaken(*arguments):
        monkeypatch.undo()
        db.update("delete node //p[position() > 2]", doc="d")
        db.vacuum()
        return find(*arguments)

    with db.transaction(readonly=True) as tx:
        monkeypatch.setattr(word_segments.Segment, "find", overtaken)
        assert (count(tx, "the"), count(db, "the")) == (20, 2)


def test_another_unicode_version_does_not_trust_the_index_and_builds_it_again(db, monkeypatch, texts_read):
    db.load("d", paragraphs(20))
    with monkeypatch.context() as patch:
        patch.setattr(words, "EDITION", "3.2.0")
        db.fulltext = True
    upkeep.read_manifest(db._handle.engine.store).is_readable = False  # as this process would have read it
    assert (count(db, "word7"), len(texts_read)) == (1, 20)
    db.fulltext = True
    assert (count(db, "word7"), len(texts_read)) == (1, 20)


@pytest.mark.parametrize("fault", ["a word is left out", "a page is lost", "a changed text stays alive"])
def test_check_finds_a_faulty_index(location, monkeypatch, fault):
    with snaxdb.open(location, durability="none") as db:
        db.load("d", paragraphs(20))
        with monkeypatch.context() as patch:
            if fault == "a word is left out":
                patch.setattr(words, "keys_of", lambda text: [w for w in text.split() if w != "word7"])
            patch.setattr(upkeep, "_dead_after", lambda *_: frozenset())
            db.fulltext = True
            store = db._handle.engine.store
            if fault == "a page is lost":
                store.kv.write(
                    lambda batch: batch.delete(read_manifest(store).entries[0].key(word_segments.PAGE))
                )
                with pytest.raises(snaxdb.CorruptionError):
                    count(db, "word7")
            elif fault == "a changed text stays alive":
                db.update("delete node //p[2]", doc="d")
                db.vacuum()
        with pytest.raises(snaxdb.CorruptionError, match="off and on again"):
            db.check()
        db.fulltext = False
        db.fulltext = True
        db.check()


def test_writers_go_on_during_a_build_and_a_kill_does_no_harm(db, location, small_steps, texts_read):
    db.load("d", paragraphs(200))
    stalling = """if True:
        import time
        from snaxdb.mvcc.word_index import upkeep
        upkeep.SEGMENT_WEIGHT, build, built = 2000, upkeep.word_inversion.build, []
        def stall(*arguments):
            built.append(1)
            if len(built) == 3:
                say("stalled"), time.sleep(600)
            return build(*arguments)
        upkeep.word_inversion.build = stall"""
    with OtherProcess(location, "db = snaxdb.open(folder)", stalling) as other:
        other.start("db.fulltext = True")
        assert other.answer() == "stalled"
        for n in 1, 50, 100, 150, 200:  # on both sides of where the build stands
            db.update(f"replace value of node //p[{n}]/i with 'rare'", doc="d")
        assert db.fulltext and read_manifest(db._handle.engine.store).pending and count(db, "rare") == 5
    db.check()
    db.fulltext = True
    texts_read.clear()
    assert (count(db, "rare"), count(db, "of"), texts_read) == (5, 195, [])


@pytest.mark.slow
def test_processes_and_threads_that_write_at_once_keep_it_right(db, location, small_steps):
    db.load("d", b"<r><a/><b/><c/><d/></r>")
    db.fulltext = True
    limits = "from snaxdb.mvcc.word_index import upkeep; upkeep.BACKLOG_COMMITS = 3"
    insert = "db.update('insert node <p>a new word</p> into /r/%s', doc='d')"
    thread = threading.Thread(target=lambda: [eval(insert % "c", {"db": db}) for _ in range(150)])
    with OtherProcess(location, limits) as one, OtherProcess(location, limits) as two:
        one.start(f"db = snaxdb.open(folder); [{insert % 'a'} for _ in range(150)]")
        two.start(f"db = snaxdb.open(folder)\nwhile True: {insert % 'b'}")
        thread.start()
        while thread.is_alive():
            found, there = db.query("count(//p[. contains text 'new word']), count(//p)", doc="d")
            assert found == there
            if found % 7 == 0:
                db.vacuum(keep=5), db.check()
        one.answer()
    assert count(db, "new") == db.query("count(//p)", doc="d").one() > 300
