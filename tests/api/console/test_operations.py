"""What Browse, Query and History are told, against lxml and the public API."""

import random

import pytest
from lxml import etree

import snaxdb
from snaxdb.api.console import browsing, querying, timeline


def root_of(db, doc, **options):
    return next(row for row in browsing.children(db, doc=doc, **options)["rows"] if row["kind"] == "element")


def test_pages_of_children_hold_what_lxml_finds_also_after_edits(db):
    pieces = ["<a>#</a>", "<b n='#'><c/></b>", "<!--#-->", "<?p #?>", "<a/>#", "<a/>\n "]
    chosen = random.Random(1).choices(pieces, k=330)
    db.load(
        "d", f"<r k='v'>first{''.join(p.replace('#', str(n)) for n, p in enumerate(chosen))}</r>".encode()
    )
    db.update("(delete node /r/b[position() mod 3 = 0], insert node <new/> after /r/a[7])", doc="d")
    root = etree.fromstring(db.export("d").encode())
    expected = [(None, "first")]
    for position, child in enumerate(root, 1):
        expected += [(position, child.text or ""), *[(None, child.tail)] * bool((child.tail or "").strip())]
    label = root_of(db, "d")["label"]
    pages = [browsing.children(db, doc="d", label=label, start=start) for start in range(0, len(root), 100)]
    assert [(row["position"], row["value"]) for page in pages for row in page["rows"]] == expected
    assert {page["total"] for page in pages} == {len(root)}
    for start, position in (137, 138), (10**9, len(root)):
        assert browsing.children(db, doc="d", label=label, start=start)["rows"][0]["position"] == position


def test_a_row_has_declarations_and_attributes_and_the_doctype_is_no_child(db):
    db.load("d", b"<!DOCTYPE r><r xmlns='urn:a' xmlns:p='urn:p' p:k='&lt;'>text</r>")
    (row,) = browsing.children(db, doc="d")["rows"]
    assert row["attributes"] == [("xmlns", "urn:a"), ("xmlns:p", "urn:p"), ("p:k", "<")]
    assert (row["opens"], row["value"]) == (False, "text")
    node = browsing.node(db, doc="d", label=row["label"])
    assert (node["path"], node["namespace"], node["parent"]) == ("/r[1]", "urn:a", "")


@pytest.mark.parametrize("label", ["zz", "ff", "ffff", "00", "1717"])
def test_a_label_that_names_no_node_is_an_error(db, label):
    db.load("d", b"<r/>")
    with pytest.raises(snaxdb.NotFoundError, match="no such node"):
        browsing.node(db, doc="d", label=label)


def test_documents_are_filtered_paged_and_listed_as_of_a_commit(db):
    with db.transaction() as tx:
        for number in range(130):
            tx.load(f"Doc{number:03}", b"<a/>")
    db.drop("Doc120")
    assert browsing.documents(db, containing="doc12")["total"] == 9
    assert browsing.documents(db, containing="doc12", at=1)["total"] == 10
    assert browsing.documents(db, start=128)["names"] == ["Doc129"]
    assert browsing.documents(db, showing="Doc105")["names"][0] == "Doc100"


@pytest.mark.parametrize("padding", [0, 2100])
def test_a_nodes_versions_are_those_of_the_api_and_a_large_one_has_no_xml(db, padding):
    db.load("d", f"<r><a>0</a>{'<b/>' * padding}</r>".encode())
    db.update("replace value of node /r/a with 1", doc="d", message="one")
    db.load("other", b"<o/>")
    db.update("delete node /r", doc="d")
    found = browsing.versions(db, doc="d", label=root_of(db, "d", at=1)["label"], at=1)["versions"]
    assert [(each["valid"], each["invalid"], each["message"]) for each in found] == [
        (2, 4, "one"),
        (1, 2, None),
    ]
    known = db.query("/r", doc="d", at=1).one().versions()[::-1]
    assert [each["xml"] for each in found] == [None if padding else each.xml for each in known]


def test_a_result_is_paged_as_it_was_evaluated(db):
    db.load("d", b"<r>" + b"".join(b"<a>%d</a>" % number for number in range(120)) + b"</r>")
    results = querying.Results(db)
    first = results.run(text="/r/a", doc="d")
    db.update("delete node /r/a", doc="d")
    last = results.page(result=first["result"], start=100)
    assert [item["text"] for item in last["items"]] == [f"<a>{number}</a>" for number in range(100, 120)]
    assert browsing.node(db, doc="d", at=1, label=last["items"][0]["label"])["path"] == "/r[1]/a[101]"
    assert [results.run(text="/r/a", doc="d", at=at)["total"] for at in (1, 2, None)] == [120, 0, 0]
    with pytest.raises(snaxdb.NotFoundError, match="run the query again"):
        results.page(result=first["result"])


def test_every_kind_of_item_has_a_type_and_a_text(db):
    text = "1, 1e0 div 0, 'a<', map {'k': [1, <b/>]}, true#0, <a b='c'/> ! (., @b), text {'<'}"
    assert [(item["type"], item["text"]) for item in querying.Results(db).run(text=text)["items"]] == [
        ("xs:integer", "1"),
        ("xs:double", "INF"),
        ("xs:string", "a<"),
        ("map", 'map{"k":[1,<b/>]}'),
        ("function", "fn:true#0"),
        ("element", '<a b="c"/>'),
        ("attribute", 'b="c"'),
        ("text", "<"),
    ]


def test_the_hint_about_a_namespace_is_a_declaration_that_works(db):
    db.load("d", b"<r xmlns='urn:a&amp;b'/>")
    results = querying.Results(db)
    declaration = results.run(text="/r", doc="d")["hint"].split("`")[3]
    assert results.run(text=f"{declaration} /r", doc="d")["total"] == 1


def test_a_stored_module_decides_whether_a_statement_updates(db):
    functions = "declare function m:one() { 1 }; declare updating function m:cut($n) { delete node $n };"
    made = db.put_module("m", f"module namespace m = 'urn:m'; {functions}")
    results, prolog = querying.Results(db), "import module namespace m = 'urn:m';"
    assert results.run(text=f"{prolog} m:one()")["items"][0]["text"] == "1"
    assert results.run(text=f"{prolog} m:cut(doc('d')/a)") == {"updating": True}
    assert timeline.commit(db, commit=made)["documents"] == []


def test_the_log_and_a_diff_are_paged_without_gaps(db):
    db.load("d", b"<r>" + b"<a>0</a>" * 70 + b"</r>")
    db.update("for $a in /r/a return replace value of node $a with 1", doc="d")
    for number in range(55):
        db.update(f"rename node /* as 'r{number}'", doc="d")
    newest = timeline.log(db)
    oldest = timeline.log(db, until=newest["older"])
    assert [entry["commit"] for entry in newest["entries"] + oldest["entries"]] == [*range(57, 0, -1)]
    assert oldest["older"] is None and timeline.log(db, doc="other")["entries"] == []
    first = timeline.diff(db, commit=2, doc="d")
    rest = timeline.diff(db, commit=2, doc="d", start=first["next"])
    assert first["changes"] + rest["changes"] == [change._asdict() for change in db.changes(2)["d"]]
    db.vacuum(keep=1)
    with pytest.raises(snaxdb.SnapshotTooOldError, match="commit 2 need the state before it"):
        timeline.diff(db, commit=2, doc="d")


def test_a_change_far_into_a_long_value_is_not_cut_off(db):
    db.load("d", b"<r>" + b"word " * 5000 + b"old</r>")
    db.update("replace value of node /r with replace(/r, 'old', 'new')", doc="d")
    (change,) = timeline.diff(db, commit=2, doc="d")["changes"]
    assert change["old"].endswith("word old") and change["new"].endswith("word new")
