import pytest
from lxml import etree

from snaxdb.errors import ParseError, UsageError
from snaxdb.storage.model import (
    ATTRIBUTE,
    COMMENT,
    DOCUMENT,
    ELEMENT,
    NAMESPACE,
    NO_NAME,
    PI,
    TEXT,
    XML_URI,
    Name,
)
from snaxdb.storage.xmlin.fragments import lxml_fragment, read_document, read_fragment


def element(depth, local, uri="", prefix=""):
    return depth, ELEMENT, Name(uri, local, prefix), ""


def binding(depth, prefix, uri):
    return depth, NAMESPACE, Name("", prefix), uri


def test_any_balanced_content_becomes_rows():
    assert read_fragment("") == read_fragment("<![CDATA[]]>") == []
    assert read_fragment(" x<a z='1' xml:lang='en'>t&lt;<![CDATA[&]]>\r\n<b/></a><!--c--><?p q?>]]") == [
        (0, TEXT, NO_NAME, " x"),
        element(0, "a"),
        (1, ATTRIBUTE, Name("", "z"), "1"),
        (1, ATTRIBUTE, Name(XML_URI, "lang", "xml"), "en"),
        (1, TEXT, NO_NAME, "t<&\n"),
        element(1, "b"),
        (0, COMMENT, NO_NAME, "c"),
        (0, PI, Name("", "p"), "q"),
        (0, TEXT, NO_NAME, "]]"),
    ]


def test_a_root_lists_its_scope_and_a_descendant_the_differences():
    text = "<a xmlns:q='urn:q'><p:b xmlns:q='urn:q' xmlns=''/></a><c xmlns=''/>"
    assert read_fragment(text, {"": "urn:d", "p": 'urn:"&', "xml": XML_URI}) == [
        element(0, "a", "urn:d"),
        binding(1, "", "urn:d"),
        binding(1, "p", 'urn:"&'),
        binding(1, "q", "urn:q"),
        element(1, "b", 'urn:"&', "p"),
        binding(2, "", ""),
        element(0, "c"),
        binding(1, "p", 'urn:"&'),
    ]


def test_a_saved_document_is_a_fragment():
    assert read_fragment('\ufeff<?xml version="1.0" encoding="UTF-16"?>\r\n<é/>\r\n') == [element(0, "é")]


def test_names_of_the_fifth_edition_are_read():
    assert read_fragment("<ሀ/>") == [element(0, "ሀ")]
    assert read_fragment("<ሀ:a/>", {"ሀ": "urn:ሁ"}) == [
        element(0, "a", "urn:ሁ", "ሀ"),
        binding(1, "ሀ", "urn:ሁ"),
    ]


def test_a_long_fragment_keeps_its_values_whole():
    value = "0123456789" * 50_000
    assert [row[3] for row in read_fragment(f"<a b='{value}'>{value}</a>")] == ["", value, value]


@pytest.mark.parametrize(
    ("text", "line", "column", "words"),
    [
        ("<a><b/>", 1, 8, "<a> is never closed"),
        ("x</a>", 1, 4, "</a>"),
        ("<a b='", 1, 7, "ends inside"),
        ("AT&T", 1, 5, "&amp;"),
        ("<!-- c", 1, 1, "never closed"),
        ("<?xml version='1.0'?>\n<a>&e;</a>", 2, 4, "&e;"),
        ("<p:a/>", 1, 1, "xmlns"),
        ("<!DOCTYPE a><a/>", 1, 3, "DOCTYPE"),
        ("a\ud800", 1, 2, "U+D800"),
        ("</snaxdb.fragment>", 1, 19, "no start tag"),
        ("</snaxdb.fragment><snaxdb.fragment>", 1, 19, "root"),
    ],
)
def test_a_fault_is_placed_in_the_users_text(text, line, column, words):
    with pytest.raises(ParseError) as caught:
        read_fragment(text, {"n": "urn:n"})
    assert (caught.value.line, caught.value.column) == (line, column)
    assert words in caught.value.message


@pytest.mark.parametrize("namespaces", [{"1": "u"}, {"a='' b": "u"}, {"xml": "u"}, {"p": "\0"}])
def test_bad_namespaces_are_a_usage_error(namespaces):
    with pytest.raises(UsageError):
        read_fragment("<a/>", namespaces)


def test_a_document_has_a_row_of_its_own_and_none_for_the_doctype():
    text = "<?xml version='1.0' encoding='cp437'?><!DOCTYPE a [<!ENTITY e 'é'>]>\n<!--c-->"
    text += "<a xmlns='u'>&e;</a>\n"
    assert read_document(text) == [
        (0, DOCUMENT, NO_NAME, ""),
        (1, COMMENT, NO_NAME, "c"),
        element(1, "a", "u"),
        binding(2, "", "u"),
        (2, TEXT, NO_NAME, "é"),
    ]


def test_a_document_given_as_text_reads_no_file(tmp_path, monkeypatch):
    (tmp_path / "e.xml").write_text("private")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ParseError, match="another file"):
        read_document("<!DOCTYPE a [<!ENTITY e SYSTEM 'e.xml'>]><a>&e;</a>")


def test_an_lxml_element_brings_its_namespaces_but_not_its_tail():
    root = etree.fromstring("<a xmlns:p='urn:p'><p:b c='&#10;'>&#13;</p:b>tail<!--c-->tail</a>")
    assert lxml_fragment(root[0]) == [
        element(0, "b", "urn:p", "p"),
        binding(1, "p", "urn:p"),
        (1, ATTRIBUTE, Name("", "c"), "\n"),
        (1, TEXT, NO_NAME, "\r"),
    ]
    assert lxml_fragment(root[1]) == [(0, COMMENT, NO_NAME, "c")]
