"""Edits that the random ones do not reach, or whose effect lxml cannot see."""

import pytest
from lxml import etree

import snaxdb


def test_merged_and_renamed_text_keeps_its_cdata_sections(db):
    db.load("d", b"<r><![CDATA[a]]]><x/><![CDATA[]>]]>b</r>")
    db.update("delete node /r/x, rename node /r as 's'", doc="d")
    assert db.export("d") == "<s><![CDATA[a]]]><![CDATA[]>]]>b</s>"
    assert db.query("/s/text()", doc="d").strings() == ["a]]>b"]


def test_text_merges_across_the_doctype_which_queries_cannot_see(db):
    db.load("d", b"<!--c--><!DOCTYPE r><r/>")
    db.update("insert node 'a' after /comment(), insert node 'b' before /r", doc="d")
    assert db.query("/text()", doc="d").strings() == ["ab"]
    assert "<!DOCTYPE r>" in db.export("d")


def test_an_attribute_that_is_renamed_and_deleted_cannot_rebind_its_elements_prefix(db):
    db.load("d", b'<r k="1"/>')
    with pytest.raises(snaxdb.QueryError, match="XUDY0024"):
        db.update(
            "rename node /r as QName('urn:1', 'p:r'), rename node /r/@k as QName('urn:2', 'p:k'), "
            "delete node /r/@k",
            doc="d",
        )


@pytest.mark.parametrize("is_replayed", [False, True])
@pytest.mark.parametrize("targets", ["//a", "//*[@k]", "reverse(//a)", "//a/a | //@k", "//b//* | //@*"])
def test_renames_inside_each_other_leave_every_index_right(db, targets, is_replayed):
    source = '<r><a k="1">x<a><b j="2">y<a/></b><a k="3">z</a></a></a><b><a><a k="4">y</a></a></b></r>'
    db.load("d", source.encode())
    model, rename = etree.fromstring(source), f"for $n in {targets} return rename node $n as name($n) || '2'"
    for node in model.xpath(targets.removeprefix("reverse")):
        if isinstance(node, str):
            node.getparent().set(node.attrname + "2", node.getparent().attrib.pop(node.attrname))
        else:
            node.tag += "2"
    with db.transaction() as tx:
        tx.update(rename, doc="d")
        assert tx.query("//*[. = 'y'] ! name()", doc="d") == [e.tag for e in model.xpath("//*[. = 'y']")]
        if is_replayed:
            db.update("insert node <new/> into /r/a/a/b", doc="d")
            etree.SubElement(model[0][0][0], "new")
    assert db.export("d") == etree.tostring(model, encoding="unicode")
    assert db.query("/", doc="d", at=1).serialize() == source
    db.check()


def test_many_inserts_at_one_spot_keep_their_order_through_a_replay(db):
    db.load("d", b"<r><a/><z/></r>")
    with db.transaction() as tx:
        node = tx.query("/r/a", doc="d").one()
        for number in range(100):
            (node.insert_after if number % 2 == 0 else node.insert_before)(f"<n>{number}</n>")
            node = node.next_sibling if number % 2 == 0 else node.previous_sibling
        seen = tx.query("/r/n", doc="d").strings()
        db.update("insert node <other/> after /r/a", doc="d")
    assert seen == [str(number) for number in [*range(1, 100, 2), *range(98, -1, -2)]]
    assert db.query("/r/*", doc="d").strings() == ["", *seen, "", ""]
