"""Which edits a checkin makes, which merge, and what a clash says."""

import threading

import pytest

import snaxdb

BOOK = b"""<?xml version="1.0"?>
<book lang="en">
  <title>Old</title>
  <p n="1">One <i>two</i> three</p>
  <p n="2"
     rend="x">First line
second line</p>
  <p n="3"><hi>Last</hi></p>
  <note/>
</book>
"""
THIRD = b'\n  <p n="3"><hi>Last</hi></p>'


@pytest.mark.parametrize(
    ("old", "new", "changes"),
    [
        (b"Old", b"New", ["update /book[1]/title[1]/text()[1]"]),
        (b'"2"', b'"7"', ["update /book[1]/p[2]/@n"]),
        (b"<i>two</i>", b"<b>two</b>", ["rename /book[1]/p[1]/b[1]"]),
        (b'lang="en"', b'id="b" lang="en"', ["insert /book[1]/@id"]),
        (b"<note/>", b"<note>n</note>", ["insert /book[1]/note[1]/text()[1]"]),
        (THIRD, b"", ["delete /book[1]/text()[4]", "delete /book[1]/p[3]"]),
        (THIRD, THIRD + b"\n  <p/>", ["insert /book[1]/text()[5]", "insert /book[1]/p[4]"]),
        (b" three", b" <i>three</i>", ["update /book[1]/p[1]/text()[2]", "insert /book[1]/p[1]/i[2]"]),
    ],
)
def test_a_checkin_makes_the_fewest_edits(db, copy, old, new, changes):
    author = copy("author", {"book.xml": BOOK})
    author.edit("book.xml", old, new)
    assert author.checkin(message="why") == 2
    assert [f"{change.action} {change.path}" for change in db.diff("book", 1, 2)] == changes
    assert db.log(1)[0][2:] == ("why", {"book": "update"})


def test_edits_among_equal_siblings_stay_in_their_places(db, copy):
    author = copy("author", {"row.xml": b"<r><c>0</c><c>0</c><c>0</c><c>0</c><c>0</c></r>"})
    db.update("replace value of node //c[3] with 7", doc="row")
    author["row.xml"] = b"<r><c>1</c><c>0</c><c>0</c><c>0</c><c>1</c></r>"
    author.checkin()
    assert db.query("string(.)", doc="row") == ["10701"]


def test_a_long_list_that_is_indented_anew_keeps_its_nodes(db, copy):
    items = [f"<item><key>{n}</key><v>0</v></item>" for n in range(300)]
    author = copy("author", {"list.xml": f"<r>{''.join(items)}</r>".encode()})
    db.update("replace value of node //item[key = 200]/v with 1", doc="list")
    del items[5]
    author["list.xml"] = f"<r>{''.join(items)}</r>".replace("<key>", "\n  <key>").encode()
    author.checkin()
    assert db.query("count(//item), //item[v = 1]/string(key)", doc="list") == [299, "200"]


def forget(db, how):
    if how == "vacuum":
        db.load("other", b"<other/>")
        db.vacuum(keep=0)


@pytest.mark.parametrize("how", ["keep", "vacuum"])
@pytest.mark.parametrize(
    ("ann", "bob", "both"),
    [
        ((b"One", b"1"), (b"three", b"3"), None),
        ((b'"x"', b'"y"'), (b"First", b"1st"), None),
        ((b"<hi>Last</hi>", b"<em>Last</em>"), (b"Last", b"End"), None),
        ((THIRD, b""), (b"\n  <note/>", b""), None),
        ((THIRD, b""), (b"<note/>", b"<note/>\n  <end/>"), None),
        ((b'"en"', b'"en" xmlns:x="urn:x" x:a="1"'), (b"Old", b"New"), None),
        ((b"Old", b"New"), (b"Old</title>", b"New</title><!---->"), (b"Old</title>", b"New</title><!---->")),
        (
            (b"<note/>", b"<note/>\n  <a/>"),
            (b"<note/>", b"<note/>\n  <b/>"),
            (b"<note/>", b"<note/>\n  <a/>\n  <b/>"),
        ),
    ],
)
def test_two_who_change_different_parts_both_get_in(db, copy, ann, bob, both, how):
    first, second = copy("ann", {"book.xml": BOOK}), copy("bob")
    first.edit("book.xml", *ann)
    second.edit("book.xml", *bob)
    first.checkin()
    forget(db, how)
    second.checkin()
    first.checkout()
    assert (
        first["book.xml"]
        == second["book.xml"]
        == (BOOK.replace(*both) if both else BOOK.replace(*ann).replace(*bob))
    )


@pytest.mark.parametrize("how", ["keep", "vacuum"])
@pytest.mark.parametrize(
    ("statement", "old", "new", "line", "path"),
    [
        ("replace value of node //title with 'A'", b"Old", b"B", 3, "/book[1]/title[1]/text()[1]"),
        ("replace value of node //p[2] with 'A'", b"second", b"2nd", 7, "/book[1]/p[2]/text()[1]"),
        ("replace value of node //@rend with 'y'", b'"x"', b'"z"', 6, "/book[1]/p[2]/@rend"),
        ("delete node //@rend", b'"x"', b'"z"', 6, "/book[1]/p[2]/@rend"),
        ("delete node //p[3]", b"Last", b"End", 8, "/book[1]/p[3]"),
        ("replace value of node //hi with 'A'", THIRD, b"", 7, "/book[1]/p[3]"),
        ("rename node //i as 'b'", b"<i>two</i>", b"<u>two</u>", 4, "/book[1]/p[1]/i[1]"),
        ("replace value of node //note with 'A'", b"<note/>", b"<note>B</note>", 9, "/book[1]/note[1]"),
        ("insert node attribute k {1} into //note", b"<note/>", b'<note k="2"/>', 9, "/book[1]/note[1]"),
        ("replace node //note with <a/>", b"<note/>", b"<b>x</b>", 9, "/book[1]/note[1]"),
    ],
)
def test_a_clash_says_where_and_who_and_changes_nothing(db, copy, statement, old, new, line, path, how):
    author = copy("author", {"book.xml": BOOK, "also.xml": b"<a/>"})
    db.update("replace value of node /book/@lang with 'fr'", doc="book")
    winner = db.update(statement, doc="book")
    if how == "keep":
        db.update("replace value of node /book/@lang with 'de'", doc="book")
    forget(db, how)
    author.edit("book.xml", old, new)
    author["also.xml"], author["new.xml"] = b"<b/>", b"<new/>"
    before = db.last_commit, author.files(with_records=True)
    with pytest.raises(snaxdb.ConflictError) as raised:
        author.checkin()
    clash = raised.value
    assert (clash.file, clash.line, clash.document, clash.path) == ("book.xml", line, "book", path)
    assert clash.commit == winner
    assert all(part in str(clash) for part in (f"book.xml, line {line}", path, f"commit {winner}"))
    assert (db.last_commit, author.files(with_records=True)) == before


def test_a_record_that_was_replaced_does_not_inherit_anothers_edit(db, copy):
    author = copy("author", {"r.xml": b'<r><i id="1"><n>a</n><v>0</v></i><i id="2"/></r>'})
    db.update("replace value of node //v with 5", doc="r")
    author.edit("r.xml", b'"1"><n>a', b'"9"><n>z')
    with pytest.raises(snaxdb.ConflictError, match=r"deletes /r\[1\]/i\[1\]"):
        author.checkin()


def test_whole_files_clash_too_and_all_are_listed(db, copy):
    author = copy("author", {"a.xml": b"<a/>", "b.xml": b"<b/>"})
    db.drop("a"), db.update("insert node <x/> into /b", doc="b"), db.load("c", b"<theirs/>")
    author["a.xml"], author["c.xml"] = b"<a>1</a>", b"<mine/>"
    (author.path / "b.xml").unlink()
    with pytest.raises(
        snaxdb.ConflictError, match=r"(?s)a\.xml.*2 dropped.*b\.xml.*3 changed.*c\.xml.*4 stored"
    ):
        author.checkin()


def test_a_transaction_that_began_before_a_checkin_merges_or_loses_by_node(db, copy):
    author = copy("author", {"book.xml": BOOK})
    beside, against = db.transaction(), db.transaction()
    beside.update("replace value of node //hi with 'End'", doc="book")
    against.update("replace value of node //title with 'Other'", doc="book")
    author.edit("book.xml", b"Old", b"New")
    author.checkin()
    beside.commit()
    with pytest.raises(snaxdb.ConflictError):
        against.commit()
    assert db.export("book", exact=True).encode() == BOOK.replace(b"Old", b"New").replace(b"Last", b"End")


@pytest.mark.slow
def test_inserts_that_are_renumbered_keep_their_spelling_and_still_merge(db, copy):
    ann = copy("ann", {"r.xml": b"<r><a/><z>0</z></r>"})
    for n in range(150):  # each goes between the two latest
        latest = f"<e n = '{n - 1}'/>".encode() if n else b"<a/>"
        new = f"<e n = '{n}'/>".encode()
        ann.edit("r.xml", latest, new + latest if n % 2 else latest + new)
        ann.checkin()
        if n == 3:
            bob = copy("bob")
    assert {action for entry in db.log()[1:] for action in entry.documents.values()} == {"update"}
    bob.edit("r.xml", b"'2'/>", b"'2'>x</e>")
    bob.checkin()
    assert bob["r.xml"] == ann["r.xml"].replace(b"'2'/>", b"'2'>x</e>")


@pytest.mark.parametrize("protocol", ["snax", "optix", "lockx", "tadom3+", "node2pl"])
def test_checkins_get_in_beside_a_busy_program_under_any_protocol(tmp_path, location, protocol):
    with snaxdb.open(location, protocol=protocol, durability="none") as db:
        db.load("r", b"<r><count>0</count><log>a<x/>b</log></r>")
        db.checkout(tmp_path / "work")
        stop, made = threading.Event(), []

        def count():
            while not stop.is_set():
                made.append(db.update("replace value of node //count with //count + 1", doc="r"))

        program, file = threading.Thread(target=count), tmp_path / "work" / "r.xml"
        program.start()
        try:
            for n in range(4):
                file.write_text(file.read_text().replace("<x/>", "").replace("</log>", f"<e k='{n}'/></log>"))
                db.checkin(tmp_path / "work")
        finally:
            stop.set()
            program.join()
        assert db.query("string(//count), string(//log), count(//e)", doc="r") == [str(len(made)), "ab", 4]
        db.check()
