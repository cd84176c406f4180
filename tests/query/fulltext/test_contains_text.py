"""`contains text`, its options, scores and hits, on cases worked out from the specification."""

import subprocess
import sys

import pytest
import snowballstemmer

import snaxdb

BOOKS = b"""<books>
  <book id="long"><title>Cats, and many other animals that people keep at home</title></book>
  <book id="none"><title>Dogs</title></book>
  <book id="twice"><title>Cats and cats</title><p>Dogs too</p></book>
  <book id="short"><title>Cats and mice</title></book>
</books>"""


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ('"Hello, World!" contains text "hello world"', True),
        ('"Hello" contains text "hell"', False),
        ('"a" contains text ""', False),
        ('"a" contains text { () } all words', False),
        ('() contains text ftnot "a"', False),
        ('("a", "b") contains text "a" ftand "b"', False),
        ('[12.5, "x"] contains text "5"', True),
        ('"b a" contains text { "a", "b" } all', True),
        ('"b a" contains text { "a", "b" } phrase', False),
        ('"b a" contains text "a b" all words ordered', False),
        ('"a" || " b" contains text "a b" = true()', True),
        ('"Straße" contains text "STRASSE"', True),
        ('"ＡＢＣ ﬁn" contains text "abc fin"', True),
        ('"Łódź" contains text "lodz"', True),
        ('"cafe\u0301" contains text "café" using diacritics sensitive', True),
        ('"café" contains text "cafe" using diacritics sensitive', False),
        ('"Café" contains text "Cafe" using case sensitive', True),
        ('"Café" contains text "cafe" using case sensitive', False),
        ('"AIDS aids" contains text "Aids" using uppercase at start', True),
        ('"Aids" contains text "Aids" using lowercase', False),
        ('"hy\u00adphen" contains text "hyphen"', True),
        ('"हिन्दी भाषा" contains text "हिन्दी"', True),
        ('"काम" contains text "कम"', False),
        ('"我们在北京大学学习" contains text "北京大学"', True),
        ('"京北" contains text "北京" all words', False),
        ('"東京タワーへ行くXMLです" contains text "タワー" ftand "xml"', True),
        ('"がき" contains text "かき"', False),
        ('"ｶﾞｲﾄﾞ" contains text "ガイド"', True),
        ('"ฉันรักภาษาไทยมาก" contains text "ภาษาไทย"', True),
        ('"running dogs" contains text "runs dog" using stemming', True),
        ('"Running" contains text "runs" using stemming using case sensitive', False),
        ('"Häuser" contains text "Haus" using stemming using language "de-CH"', True),
        ('"aimées" contains text "aimer" using stemming using language "fr"', True),
        ('"книгами" contains text "книга" using stemming using language "ru"', True),
        ('"网站" contains text "网站" using stemming using language "zh"', True),
        ('"colour" contains text "colo.?r" using wildcards', True),
        ('"abbbc" contains text "a.{1,2}c" using wildcards', False),
        ('"abc" contains text "a.{2,1}c" using wildcards', False),
        (r'"a.b" contains text "a\.b" using wildcards', True),
        ('"Résumés" contains text "R.sume.+" using wildcards using case sensitive', True),
        ('"lord in rings" contains text "lord of rings" using stop words ("of")', True),
        ('"lord rings" contains text "lord of rings" using stop words ("of")', False),
        ('"x y" contains text "the y" using stop words default except ("the")', False),
        ('"x y" contains text "q y" using stop words default union ("Q")', True),
        ('"A b" contains text ("a" using case insensitive ftand "b") using case sensitive', True),
        ('"a" contains text (# Q{u}p #) { "a" } using thesaurus default using option Q{u}o "v"', True),
        ('<p>un<i>believ</i>able</p> contains text "unbelievable"', False),
        ('string(<p>un<i>believ</i>able</p>) contains text "unbelievable"', True),
        ('<p>New <b>York</b><!--x--> City</p> contains text "new york city" entire content', True),
        ('<p a="x">y</p> contains text "x"', False),
        ('<p a="x">y</p>/@a contains text "x"', True),
        ('<p>a <n>x</n> b</p> ! (. contains text "a b" without content n)', True),
        ('<d><p>a</p><p>b</p></d> contains text "a" ftand "b" same paragraph', False),
        ('<d><p>a</p><p>b</p></d> contains text "a" ftand "b" different sentence', True),
        ('<d><s>a.</s><s>b</s></d> contains text "a" ftand "b" same sentence', False),
        ('"3.5 a" contains text "3" ftand "a" same sentence', True),
        ('"一。二" contains text "一" ftand "二" same sentence', False),
        ('"a b" contains text "a" ftand (ftnot (ftnot "b")) window 2 words', True),
        ('"a x b" contains text "a" ftand (ftnot (ftnot "b")) window 2 words', False),
        ('"a a b b" contains text "a b" all words occurs exactly 4 times', True),
        ('declare ft-option using stemming; "dogs" contains text "dog"', True),
        ('declare ft-option using stemming; "dogs" contains text "dog" using no stemming', False),
        ('every $w in ("a", "b") satisfies "a b" contains text { $w }', True),
        ('every $w in ("a", "c") satisfies "a b" contains text { $w }', False),
    ],
)
def test_a_condition_has_its_value(db, condition, expected):
    assert db.query(condition).one() is expected


@pytest.mark.parametrize(
    ("selection", "code"),
    [
        ('"a" using thesaurus at "urn:t" relationship "BT" at most 2 levels', "FTST0018"),
        ('"a" using stop words at "urn:s"', "FTST0008"),
        ('"a" using stemming using no stemming', "FTST0019"),
        ('"a" using language "english"', "FTST0009"),
        ('"a" using language "1"', "XPTY0004"),
        ('"a.{1" using wildcards', "FTDY0020"),
        ('"a" weight { 1001 }', "FTDY0016"),
        ('"a" not in ("b" occurs at most 1 times)', "FTDY0017"),
        ("{ 1 }", "XPTY0004"),
        ('"a" window "2" words', "XPTY0004"),
        ('"a" without content "b"', "XPTY0004"),
        ("$words", "XPST0003"),
        ('"a" contains text "a"', "XPST0003"),
        ("(" * 500 + '"a"' + ")" * 500, "XPDY0130"),
    ],
    ids=lambda value: value[:40],
)
def test_a_bad_selection_has_its_error(db, selection, code):
    with pytest.raises(snaxdb.QueryError) as caught:
        db.query(f'"a" contains text {selection}')
    assert caught.value.code == code


@pytest.mark.parametrize(
    "clauses",
    [
        'for $b score $s in //book[title contains text "cats"]',
        'for $t score $s in //title[. contains text "cats"]/text() let $b := $t/../..',
        'for $b score $s in //book[title contains text "cats" and last() > 1]',
        'for $b score $s in //title[. contains text "cats"]/..',
        'for $b in //book let score $s := $b/title contains text "cats" where $s > 0',
        'for $b in //book let score $s := $b/title[. contains text "cats"] where $s > 0',
    ],
)
def test_more_occurrences_and_shorter_texts_rank_higher(db, clauses):
    db.load("books", BOOKS)
    query = f"{clauses} where $s > 0 and $s < 1 order by $s descending return string($b/@id)"
    assert db.query(query, doc="books").strings() == ["twice", "short", "long"]


def test_a_weight_changes_the_ranking(db):
    db.load("books", BOOKS)
    query = """(for $b score $s in //book[. contains text "mice" weight { $w } ftor "dogs"]
        order by $s descending return string($b/@id))[1]"""
    assert [db.query(query, doc="books", variables={"w": w}).one() for w in (0.1, 10)] == ["none", "short"]


def test_hits_come_with_the_words_around_them(db):
    text = "<p>One two, three <b>Cats</b>\n  sleep. Four five six cat!</p>"
    query = f'ft:hits({text}, ("cat sleeping", "cat"), map {{ "around": 2, "stemming": true() }})'
    assert [[*hit.values()][1:] for hit in db.query(query).to_python()] == [
        [4, "two, three ", "Cats", " sleep. Four"],
        [4, "two, three ", "Cats sleep", ". Four five"],
        [9, "five six ", "cat", "!"],
    ]
    assert db.query('ft:hits(<r><a>Ann</a><b>Oslo</b></r>, "oslo")?before').one() == "Ann "
    with pytest.raises(snaxdb.QueryError, match="no option"):
        db.query('ft:hits("a", "a", map { "stem": true() })')


@pytest.mark.parametrize(
    "selection",
    [
        '"a" ftand "b" ftand "a" ftand "z" window 3 words',
        '"a" ftand "b" ftand "a" ftand "z" ordered',
        '"a" ftand "b" ftand "z" distance at most 2 words',
        '"a" ftand "b" ftand "a" at start',
        '"a" ftand "b" ftand "z" same sentence',
        '"a" ftand ftnot "b" window 3 words entire content',
        '"a" ftand ftnot "b" distance at most 1 words',
        '("a" occurs at least 6 times) window 10 words',
        '"a" not in ("a" ftand "b")',
        '"a b" all words occurs at most 5 times',
    ],
)
def test_common_words_in_a_long_text_do_not_blow_up(db, selection):
    """There are billions of matches, so this would not end if they were all made."""
    text = "z. x x x x " + "a b " * 1500
    assert db.query(f"$text contains text {selection}", variables={"text": text}, timeout=60).one() is False


@pytest.mark.parametrize(
    ("text", "selection"),
    [
        ("a b " * 2000, '"a" ftand "b" ftand "a" ftand "b" distance at least 2000 words'),
        ("a" * 3000, '".*a.*a.*a.*a.*a.*a.{2,3}b.?" using wildcards'),
    ],
    ids=["matches", "wildcards"],
)
def test_a_timeout_stops_a_search(db, text, selection):
    with pytest.raises(snaxdb.LimitError, match="timeout"):
        db.query(f"$text contains text {selection}", variables={"text": text + "bxx"}, timeout=0.05)


def test_a_program_that_does_not_search_imports_nothing_for_it(tmp_path):
    script = """if True:
        import re, sys, snaxdb
        db = snaxdb.open(sys.argv[1])
        db.load("d", b"<a>b</a>"), db.update("delete node /a/text()", doc="d"), db.vacuum()
        assert not [m for m in sys.modules if re.search("query.fulltext|word_index|storage.word", m)]
        db.query('"a" contains text "a"')
        assert "snowballstemmer" not in sys.modules"""
    subprocess.run([sys.executable, "-P", "-c", script, str(tmp_path / "db")], check=True)


def test_stemming_needs_no_list_of_algorithms_and_passes_over_a_missing_one(db, monkeypatch):
    english = snowballstemmer.stemmer("english")
    monkeypatch.delattr(snowballstemmer, "algorithms")  # which fails in 2.2 and 3.0 if PyStemmer is there
    monkeypatch.setattr(snowballstemmer, "stemmer", {"english": english}.__getitem__)
    query = '"dogs" contains text "dog" using stemming using language "{}"'.format
    assert [db.query(query(language)).one() for language in ("en", "uk")] == [True, False]
