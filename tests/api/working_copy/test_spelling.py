"""A file comes back as its author wrote it, through edits and never through a new load."""

from random import Random

import pytest

import snaxdb
from snaxdb.mvcc.merge.three_way import Merge, Respelling
from snaxdb.mvcc.write.edits import Op
from snaxdb.storage.spelling.notes import TOKEN
from support.spelling import Source, edit, tree_of


def assert_comes_back(db, copy, author, data, label):
    before = author["doc.xml"]
    author["doc.xml"] = data
    assert (author.checkin() is None) == (data == before)
    assert data == before or db.log(1)[0].documents == {"doc": "update"}
    assert author["doc.xml"] == data == copy(label)["doc.xml"]


def respell_at_random(db, copy, seed):
    random = Random(seed)
    author = copy("author", {"doc.xml": Source(random).bytes()})
    for turn in range(4):
        source = Source(random)
        assert_comes_back(db, copy, author, source.bytes(), f"whole {turn}")
        source.entries[random.randrange(len(source.entries))] = f"<entry>{source._content(3)}</entry>"
        assert_comes_back(db, copy, author, source.bytes(), f"part {turn}")
        assert tree_of(db.export("doc").encode()) == tree_of(source.bytes())


def merge_at_random(db, copy, seed):
    """An author rewrites the first entry, while a program edits the last."""
    random = Random(seed)
    source = Source(random)
    source.entries = [f"<entry id='{n}'>{source._content(3)}</entry>" for n in range(3)]
    author = copy("author", {"doc.xml": source.bytes()})
    for _ in range(3):
        statement, variables = edit(random, 3)
        db.update(statement, doc="doc", variables=variables)
    theirs, old = db.export("doc", exact=True), source.entries[0]
    if seed % 2:
        db.vacuum(keep=0)
    source.entries[0] = f"<entry id='0'>{source._content(3)}</entry>"
    author["doc.xml"] = source.bytes()
    author.checkin()
    was, now = (source.encode(entry).decode(source.codec) for entry in (old, source.entries[0]))
    assert db.export("doc", exact=True) == theirs.replace(was, now)


@pytest.mark.parametrize(
    "seed", [*range(2), *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 40))]
)
@pytest.mark.parametrize("trial", [respell_at_random, merge_at_random])
def test_any_spelling_comes_back(db, copy, trial, seed):
    trial(db, copy, seed)


BASE = b'<?xml version="1.0"?>\n<r k="1" xmlns:p="urn:p" m="2">\n  <a>x &gt; y</a>\n  <b/>\n  <c>1</c>\n</r>'


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"</r>", b"</r>\n"),
        (b'<?xml version="1.0"?>\n', b"\xef\xbb\xbf"),
        (b'"1.0"?>', b'"1.0" encoding="latin-1"?><!-- \xe9 -->'),
        (b"\n", b"\r\n"),
        (b'"1"', b"'1'"),
        (b"x &gt; y", b"<![CDATA[x > y]]>"),
        (b"<b/>", b"<b ></b\n>"),
        (b'k="1" xmlns:p="urn:p" m="2"', b'm="2" k="1" xmlns:p="urn:p"'),
        (b'k="1" ', b""),
        (b' xmlns:p="urn:p"', b""),
        (b"<b/>", b'<b xmlns:p="urn:p" xmlns:q="urn:q"><q:i xmlns:q="urn:q"/></b>'),
        (b"\n<r", b'\n<!DOCTYPE r [<!ENTITY e "x">]>\n<r'),
    ],
)
@pytest.mark.parametrize("is_alone", [True, False])
def test_a_respelling_is_kept_beside_anothers_edit(db, copy, old, new, is_alone):
    author = copy("author", {"doc.xml": BASE})
    if not is_alone:
        db.update("replace value of node //c with 2", doc="doc")
    author["doc.xml"] = data = BASE.replace(old, new)
    if not is_alone and b"xmlns" in old and b"xmlns" not in new:
        with pytest.raises(snaxdb.ConflictError, match="changes the namespaces of /r"):
            author.checkin()
        return
    author.checkin()
    assert db.log(1)[0].documents == {"doc": "update"}
    assert (
        copy("reader")["doc.xml"] == author["doc.xml"] == (data if is_alone else data.replace(b">1<", b">2<"))
    )
    assert db.export("doc", at=1, exact=True) == BASE.decode()


def test_a_respelling_changes_no_node_and_troubles_no_open_transaction(db, copy):
    author = copy("author", {"doc.xml": BASE})
    with db.transaction() as tx:
        tx.update("replace value of node //a with 'z', replace value of node /r/@k with 3", doc="doc")
        author["doc.xml"] = BASE.replace(b"&gt;", b"&#62;").replace(b'"1"', b"'1'")
        assert db.diff("doc", 1, author.checkin()) == []
    assert db.export("doc", exact=True) == BASE.replace(b"x &gt; y", b"z").replace(b'"1"', b"'3'").decode()


def test_a_respelling_reaches_a_copy_whose_base_is_vacuumed(db, copy):
    author, reader = copy("author", {"doc.xml": BASE}), copy("reader")
    author.edit("doc.xml", b"<b/>", b"<b />")
    author.checkin()
    db.load("other", b"<other/>")
    db.vacuum(keep=0)
    reader.checkout()
    assert reader["doc.xml"] == author["doc.xml"]


def test_text_is_not_left_with_an_entity_that_another_has_removed(db, copy):
    ann = copy("ann", {"doc.xml": b'<!DOCTYPE r [<!ENTITY e "x">]><r><a/><b/></r>'})
    bob = copy("bob")
    ann.edit("doc.xml", b'<!ENTITY e "x">', b"")
    bob.edit("doc.xml", b"<b/>", b"<b>&e;</b>")
    ann.checkin()
    with pytest.raises(snaxdb.ConflictError, match="DOCTYPE"):
        bob.checkin()


@pytest.mark.parametrize(
    "fault", ["omits an edit", "edits before it", "edits after it", "respells elsewhere"]
)
def test_a_faulty_plan_is_noticed_and_the_file_is_stored_all_the_same(db, copy, monkeypatch, fault):
    author = copy("author", {"doc.xml": b"<r><a>1</a><b><c>2</c><c>3</c></b><d>4</d></r>"})
    plan = Merge.plan

    def spoil(merge):
        plan(merge)
        first, last = (merge.theirs.labels[merge.theirs.values.index(value)] for value in "14")
        if fault == "omits an edit":
            merge.edits.pop()
        elif fault == "respells elsewhere":
            merge.respellings.append(Respelling(last, "4", ((TOKEN, [[[0, 1, "&#52;"]]]),)))
        else:
            merge.edits.append((Op.SET_VALUE, first if fault == "edits before it" else last, "x"))

    monkeypatch.setattr(Merge, "plan", spoil)
    author["doc.xml"] = data = author["doc.xml"].replace(b"2", b"5").replace(b"3", b"6")
    author.checkin()
    assert (db.export("doc", exact=True).encode(), db.log(1)[0].documents) == (data, {"doc": "load"})
