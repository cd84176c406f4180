import pytest

from snaxdb.errors import QueryError


@pytest.fixture
def strings(db):
    db.load("shop/a", b'<a xml:lang="de"><b xml:id="x">1</b><b xml:base="sub/" c="2"/></a>')
    db.load("shop/b", b'<a xml:lang="de"><!--c--><b xml:id="x">1</b><b c="2" xml:base="sub/"/></a>')
    db.load("shopping", b"<c/>")
    return lambda text: db.query(text).strings()


def test_doc_and_document_give_the_same_stored_node(strings):
    assert strings("doc('shop/a') is document('shop/a')/., doc(()), document-uri(doc('shopping'))") == [
        "true",
        "shopping",
    ]
    assert strings("doc-available('shop/a'), doc-available('shop')") == ["true", "false"]


def test_a_missing_document_is_reported_with_the_names_that_exist(strings):
    with pytest.raises(QueryError, match="FODC0002") as raised:
        strings("doc('shop')")
    assert "shop/a, shop/b, shopping" in raised.value.hint


@pytest.mark.parametrize(
    ("query", "hint"),
    [
        ("doc('shop')", 'collection("shop")'),
        ("doc('b')", 'Did you mean "shop/b"?'),
        ("collection('shops')", "holds many/, shop/, shopping."),
        ("doc('shop/a')//@xml:base[. > 1]", "[. castable as xs:double]"),
    ],
)
def test_a_hint_says_what_to_write_instead(db, strings, query, hint):
    with db.transaction() as tx:
        for number in range(9):
            tx.load(f"many/{number}", b"<a/>")
    with pytest.raises(QueryError) as raised:
        strings(query)
    assert hint in raised.value.hint


def test_a_collection_is_every_document_or_those_in_a_folder(strings):
    assert strings("collection() ! document-uri()") == ["shop/a", "shop/b", "shopping"]
    assert (
        strings("uri-collection('shop')")
        == strings("collection('shop/') ! document-uri()")
        == ["shop/a", "shop/b"]
    )


def test_node_functions_read_stored_nodes(strings):
    assert strings("doc('shop/a')//@c ! (path(), lang('DE'), base-uri(), id('x'), name(root()/*))") == [
        "/Q{}a[1]/Q{}b[2]/@c",
        "true",
        "shop/sub/",
        "1",
        "a",
    ]
    assert strings("deep-equal(doc('shop/a'), doc('shop/b'))") == ["true"]


def test_generated_ids_tell_all_stored_nodes_apart(strings):
    nodes = "collection() ! (., .//node(), .//@*)"
    ids = strings(f"{nodes} ! generate-id()")
    assert len(set(ids)) == len(ids) == 21
    assert all(each.isalnum() and each[0].isalpha() for each in ids)
