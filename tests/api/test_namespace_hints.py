import warnings

import pytest
from lxml import etree

from snaxdb import QueryWarning


@pytest.fixture
def feed(db):
    db.load("d", b'<feed xmlns="urn:d"><entry/><plain xmlns=""/></feed>')
    return db


@pytest.mark.parametrize(
    "text",
    [
        "insert node <new/> into /*",
        "insert node <p:a xmlns:p='urn:p'><new/></p:a> before /*/*[1]",
        "replace node /*/*[1] with element {'n' || 'ew'} {}",
    ],
)
def test_an_insert_outside_the_default_namespace_warns_at_the_callers_line(feed, text):
    with pytest.warns(
        QueryWarning, match=r"<new> is in no namespace(.|\n)*namespaces={'': 'urn:d'}"
    ) as caught:
        assert feed.update(text, doc="d")
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("content", ["<new/>", b"<new/>", etree.Element("new")])
def test_so_does_an_edit_of_a_node(feed, content):
    with feed.transaction() as tx, pytest.warns(QueryWarning, match='<new xmlns="urn:d">'):
        tx.query("/*", doc="d").one().append(content)


def test_what_is_meant_gets_no_warning(feed):
    with warnings.catch_warnings(action="error"), feed.transaction() as tx:
        for content in "<a xmlns=''/>", "<a xmlns='urn:e'/>", "/*/plain", "element {QName('', 'a')} {}":
            tx.update(f"insert node {content} into /*", doc="d")
        tx.update("insert node <a/> into /*", doc="d", namespaces={"": "urn:d"})
        tx.update("insert node <a/> into /*/plain[1]", doc="d")
        root = tx.query("/*", doc="d").one()
        root.append('<a xmlns=""/>')
        root.append(tx.query("/*/plain[1]", doc="d").one())
        assert tx.query("count(/*/*)", doc="d").one() == 9
