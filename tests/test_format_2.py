"""What format 2 added must open in every later release: one store and one working copy that have it all.

`python tests/test_format_2.py` wrote the fixture, which is never rewritten.
"""

import platform
import sys
import tempfile
import zipfile
from pathlib import Path

import pytest

import snaxdb

FIXTURE = Path(__file__).parent / "fixtures" / "format-2-features.zip"

DTD = b"<!ATTLIST act key ID #REQUIRED kind CDATA 'plain'><!ENTITY end '<b>the</b> end'>"
PLAY = (
    "<?xml version='1.0' encoding='ISO-8859-1'?>\r\n<!DOCTYPE play SYSTEM 'play.dtd'>\r\n<play>\r\n"
    "\t<act key=' a1 ' >Café &#x26; <![CDATA[<cake>]]></act>\r\n\t<act key=\"a2\">&end;<stop /></act>\r\n"
    "\t<note>first draft</note>\r\n</play >\r\n"
)
MODULE = "module namespace m = 'urn:m'; declare function m:edition() {{ {} }};".format
EDITION = "import module namespace m = 'urn:m'; m:edition()"
MIDDLE = "insert node <m>word{$n}</m> after /r/m[count(/r/m) idiv 2]"
INSERTS = 200  # enough for a renumbering, and for the word index to be brought up to date
CHECKED_IN, REVERTED = INSERTS + 4, INSERTS + 6  # commits

pytestmark = pytest.mark.skipif(
    sys.byteorder != "little" or platform.architecture()[0] != "64bit", reason="LMDB files are not portable"
)


def play(note):
    return PLAY.replace("first draft", note).encode("latin-1")


def write_fixture(scratch):
    (copy := scratch / "kept" / "copy").mkdir(parents=True)
    (copy / "play.dtd").write_bytes(DTD)
    (file := copy / "play.xml").write_bytes(play("first draft"))
    with snaxdb.open(scratch / "db") as db:
        db.fulltext = True
        db.checkin(copy, prefix="plays", dtd=True)
        db.put_module("m.xqm", MODULE(1))
        db.load("list", b"<r><m>word0</m><m>word1</m></r>")
        for n in range(2, INSERTS + 2):
            db.update(MIDDLE, doc="list", variables={"n": n})
        file.write_bytes(play("second draft"))
        assert db.checkin(copy, prefix="plays") == CHECKED_IN
        db.revert(db.update("delete node //act[2]", doc="plays/play"))
        db.put_module("m.xqm", MODULE(2))
        file.write_bytes(play("third draft"))  # which is not checked in
        db.backup(scratch / "kept" / "db")
    with zipfile.ZipFile(FIXTURE, "x", zipfile.ZIP_DEFLATED, compresslevel=9) as archive:
        for path in sorted([*copy.rglob("*"), scratch / "kept" / "db" / "data.mdb"]):
            archive.write(path, path.relative_to(scratch / "kept"))


@pytest.fixture
def db(tmp_path):
    with zipfile.ZipFile(FIXTURE) as archive:
        archive.extractall(tmp_path)
    with snaxdb.open(tmp_path / "db", durability="none", create=False) as db:
        db.check()
        yield db
        db.vacuum(keep=1)
        db.check()


def test_spelling_and_declared_ids_are_kept(db, tmp_path):
    for at, note in (1, "first draft"), (CHECKED_IN, "second draft"), (None, "second draft"):
        db.export("plays/play", tmp_path / "out", at=at, exact=True)
        assert (tmp_path / "out").read_bytes() == play(note)
    assert db.query("id('a1')/(@kind, .)", doc="plays/play").strings() == ["Café & <cake>", "plain"]


def test_renumbered_nodes_keep_their_order_and_history(db):
    words = ["word0", "word1"]
    for n in range(2, INSERTS + 2):
        words.insert(len(words) // 2, f"word{n}")
    assert db.query("/r/m", doc="list").strings() == words
    assert [change.action for change in db.diff("list", 3, INSERTS + 3)] == ["insert"] * INSERTS


def test_the_indexes_find_old_and_new_text(db):
    found = "collection()//*[text() contains text { $word }]/string(), collection()//m[. = $word]/name()"
    assert db.fulltext
    for word in "word7", f"word{INSERTS + 1}":
        assert db.query(found, variables={"word": word}) == [word, "m"]
    assert db.query(found, variables={"word": "cafe"}) == ["Café & <cake>"]
    assert [len(db.query(found, variables={"word": "first"}, at=at)) for at in (1, None)] == [1, 0]


def test_modules_keep_their_versions(db):
    assert (db.modules(), db.query(EDITION, at=2).one(), db.query(EDITION).one()) == (["m.xqm"], 1, 2)


def test_a_revert_can_be_reverted(db):
    db.revert(REVERTED)
    assert db.query("//act/@key", doc="plays/play").strings() == ["a1"]


def test_a_working_copy_goes_on_with_its_edit(db, tmp_path):
    db.update("insert node <x/> into //act[1]", doc="plays/play")
    db.checkin(tmp_path / "copy", prefix="plays")
    assert db.query("//note, //x/name()", doc="plays/play").strings() == ["third draft", "x"]
    assert (tmp_path / "copy" / "play.xml").read_bytes() == play("third draft").replace(b"]]>", b"]]><x />")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        write_fixture(Path(folder))
