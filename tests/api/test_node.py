import pytest
from lxml import etree

import snaxdb

BIB = b'<Bib><book year="1994">one<title>A</title><!--c--></book><book year="1998"><?p d?></book></Bib>'


@pytest.fixture
def tx(db):
    db.load("d", BIB)
    with db.transaction() as transaction:
        yield transaction


def test_a_node_describes_itself(tx):
    nodes = tx.query("., /Bib/book[1]/node(), //book[2]/(@year, node())", doc="d")
    assert [(node.kind, node.name, node.text, node.path) for node in nodes] == [
        ("document", None, "oneA", "/"),
        ("text", None, "one", "/Bib[1]/book[1]/text()[1]"),
        ("element", "title", "A", "/Bib[1]/book[1]/title[1]"),
        ("comment", None, "c", "/Bib[1]/book[1]/comment()[1]"),
        ("attribute", "year", "1998", "/Bib[1]/book[2]/@year"),
        ("processing-instruction", "p", "d", "/Bib[1]/book[2]/processing-instruction(p)[1]"),
    ]
    assert all(tx.query(node.path, doc="d").one() == node for node in nodes)
    assert nodes[4].serialize() == 'year="1998"'


def test_navigation(tx):
    document = tx.document("d")
    first, second = document.first_child.children
    assert (first.next_sibling, second.previous_sibling, second.next_sibling) == (second, first, None)
    assert (first.last_child.kind, first.attrib, first.parent.parent, document.parent) == (
        "comment",
        {"year": "1994"},
        document,
        None,
    )
    assert first.query("title/string(), $n/@year/string()", variables={"n": second}) == ["A", "1998"]
    assert etree.tostring(document.to_lxml()) == BIB
    assert first.last_child.to_lxml().text == "c"


def test_edits_take_text_lxml_and_nodes(tx, db):
    first, second = tx.query("//book", doc="d")
    title = first.query("title").one()
    second.append(title)
    second.insert_before(etree.fromstring("<x/>"))
    second.insert_after("t<y/>")
    title.replace(b"two")
    first.rename("tome")
    first.set("year", "<&>")
    first.set("new", "1")
    second.first_child.delete()
    second.first_child.set_text("<B>")
    assert (first.name, first.first_child.text) == ("tome", "onetwo")
    tx.commit()
    assert db.export("d") == (
        '<Bib><tome year="&lt;&amp;&gt;" new="1">onetwo<!--c--></tome><x/>'
        '<book year="1998"><title>&lt;B&gt;</title></book>t<y/></Bib>'
    )


def test_names_are_resolved_in_the_nodes_scope(db):
    db.load("d", b'<r xmlns="urn:d" xmlns:p="urn:p"><e/></r>')
    with db.transaction() as tx:
        node = tx.query("/*/*", doc="d").one()
        node.rename("f")
        for name in "p:a", "{urn:p}a", "b", "{urn:q}q:c", "xml:lang":
            node.set(name, "1")
        assert (node.namespace, list(node.attrib)) == ("urn:d", ["p:a", "b", "q:c", "xml:lang"])
        for bad in "no:a", "a b", 'a="1" b', "xmlns":
            with pytest.raises(snaxdb.QueryError):
                node.set(bad, "1")


def test_a_removed_node_says_so(tx):
    book = tx.query("//book[1]", doc="d").one()
    book.delete()
    tx.document("d").first_child.first_child.insert_before("<book/>")
    for use in book.serialize, book.delete:
        with pytest.raises(snaxdb.NotFoundError, match="removed"):
            use()


def test_after_its_transaction_a_node_reads_as_it_was_and_cannot_be_changed(tx, db):
    title = tx.query("//title", doc="d").one()
    title.set_text("mine")
    tx.commit()
    db.update("delete node //book", doc="d")
    assert (title.text, title.parent.attrib) == ("mine", {"year": "1994"})
    with pytest.raises(snaxdb.UsageError):
        title.delete()
    with pytest.raises(snaxdb.UsageError, match="find it again"):
        db.update("delete node $n", variables={"n": title})
    db.update("insert node $n into /Bib", doc="d", variables={"n": title})
    assert db.export("d") == "<Bib><title>mine</title></Bib>"
    assert db.query("$n/..", variables={"n": title}).one().text == "onemine"


def test_constructed_nodes_can_be_read_and_edited(db):
    node = db.query("<a><b/></a>").one()
    node.first_child.append("text")
    assert (node.serialize(), node.first_child.path) == ("<a><b>text</b></a>", "/a[1]/b[1]")


def test_a_result_is_a_sequence(tx):
    result = tx.query("1, 'a', //title, 2.5e0, true(), map { 'n': //title }", doc="d")
    assert (len(result), result[0], result[-2], result[5]["n"]) == (6, 1, True, result[2])
    plain = tx.query("1, 'a<', //title, 2.5e0, true()", doc="d")
    assert plain.strings() == ["1", "a<", "A", "2.5", "true"]
    assert plain.serialize() == "1 a&lt;<title>A</title>2.5 true"
    with pytest.raises(snaxdb.UsageError, match="5 items"):
        plain.one()
    with pytest.raises(snaxdb.NotFoundError):
        tx.query("()").one()


def test_a_result_of_shared_arrays_is_not_expanded_to_find_its_nodes(tx):
    result = tx.query("fold-left(1 to 60, [//title], function($a, $n) { [$a, $a] })", doc="d")
    assert len(result) == 1
