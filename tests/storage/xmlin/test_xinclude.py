"""XInclude against lxml's, and the exact export of what was included."""

import io
import random

import pytest
from lxml import etree

from snaxdb import LimitError, ParseError
from support.reading import read, refusal, write_files
from support.sampling import quick

XI = 'xmlns:xi="http://www.w3.org/2001/XInclude"'
PARTS = {
    "one.xml": "<?xml version='1.0'?>\n<one a='1'>x<![CDATA[<]]></one>",
    "prolog.xml": "<!--c--><one a='1'/><?p q?>",
    "sub/two.xml": f"<two {XI}><xi:include href='deep/a%20b.xml'/><xi:include href='../one.xml'/></two>",
    "sub/deep/a b.xml": "<!DOCTYPE d [<!ENTITY e '<e/>'><!ATTLIST d n CDATA 'v'>]><d>&e;</d>",
    "ids.xml": "<!DOCTYPE r [<!ATTLIST s key ID #IMPLIED>]><r xmlns:p='urn:p'><s key='k'>1<p:t/><t/></s>"
    "<s key='i' role='a'>2<!--3--><u/></s></r>",
    "text.txt": "a < b & ]]> é\r\n",
    "latin.txt": "é".encode("latin-1"),
    "empty.txt": "",
}
INCLUDES = [
    '<xi:include href="one.xml"/>',
    "<xi:include\r\n  href = 'sub/two.xml' ></xi:include >",
    '<xi:include href="text.txt" parse="text"/>',
    '<xi:include href="latin.txt" parse="text" encoding="iso-8859-1"/>',
    '<xi:include href="empty.txt" parse="text"/>',
    '<xi:include href="none.xml"><xi:fallback/></xi:include>',
    '<xi:include href="none.xml" a=";>"> <xi:fallback>a&#59;<b/><!--</b>-->c</xi:fallback></xi:include>',
    '<xi:include href="none.xml"><xi:fallback><xi:include href="one.xml"/></xi:fallback></xi:include>',
    '<xi:include href="one.xml"><xi:fallback><unused/></xi:fallback></xi:include>',
    *(
        f'<xi:include href="ids.xml" xpointer="{pointer}"/>'
        for pointer in [
            "k",
            "i",
            "element(/1/2)",
            "element(k/2)",
            "element(/1/9) element(/1/1)",
            "xpointer(/r/s)",
            "xpointer(//s[@role='a']/node())",
            "xpointer(id('k')/*[2])",
            "xpointer(/r/s/text())",
            "xmlns(q=urn:p) xpointer(//q:t)",
        ]
    ),
]
PROLOG = '<xi:include href="prolog.xml"/>'  # lxml leaves out what lies around the root


def main(folder, content, prolog=""):
    return write_files(folder, {"main.xml": f"{prolog}<main {XI}>{content}</main>\n", **PARTS})


def shape(root):
    return [
        (node.tag, dict(node.attrib), node.text or "", node.tail or "", len(node)) for node in root.iter()
    ]


def by_lxml(path):
    tree = etree.parse(path, etree.XMLParser(attribute_defaults=True, resolve_entities=True))
    tree.xinclude()
    return shape(etree.fromstring(etree.tostring(tree)))


def loaded(db, path, **options):
    db.load("main", path, xinclude=True, replace=True, **options)
    exact = io.BytesIO()
    db.export("main", exact, exact=True)
    assert exact.getvalue() == path.read_bytes()
    return shape(etree.fromstring(db.export("main")))


@pytest.mark.parametrize("include", INCLUDES)
def test_an_include_gives_what_lxml_gives_and_is_exported_as_written(db, tmp_path, include):
    path = main(tmp_path, f"{include}a{include}<b>{include}</b>{include}{include}")
    assert loaded(db, path) == by_lxml(path)


@pytest.mark.parametrize(("pointer", "text"), [("a", "1"), ("b", "2"), ("c", "none")])
def test_an_id_needs_no_dtd_and_one_that_is_missing_takes_the_fallback(db, tmp_path, pointer, text):
    write_files(tmp_path, {"r.xml": "<r><s xml:id='a'>1</s><s id='b'>2</s><s id='b' key='c'>3</s></r>"})
    include = f"<xi:include href='r.xml' xpointer='{pointer}'><xi:fallback>none</xi:fallback></xi:include>"
    loaded(db, main(tmp_path, include))
    assert list(db.query("string(/)", doc="main")) == [text]


def test_includes_stay_unless_they_are_asked_for(db, tmp_path):
    db.load("main", main(tmp_path, INCLUDES[0]), dtd=True)
    assert list(db.query("/main/*/local-name()", doc="main")) == ["include"]


@pytest.mark.parametrize("seed", quick(range(6), 0, 1))
def test_after_any_edit_the_exact_export_loads_as_the_same_tree(db, tmp_path, seed):
    rng = random.Random(seed)
    others = [
        PROLOG,
        "t",
        "\r\n",
        "\n",
        "<b/>",
        "<![CDATA[&a/b;]]>",
        "&#65;",
        "&m;",
        "&t;",
        "<!--&a/b;-->",
        "𐀀",
    ]
    content = "".join(f"<p>{''.join(rng.choices(INCLUDES + others * 2, k=4))}</p>" for _ in range(12))
    prolog = f"<!DOCTYPE main [<!ENTITY t 'text'><!ENTITY m '<m/>{INCLUDES[0]}'>]>\r\n"
    path = main(tmp_path, content, prolog)
    loaded(db, path)
    for edit in ["delete node $n", "insert node 'new' before $n", "replace node $n with <new/>"] * 2:
        db.update(f"let $n := (/main/p//node())[{rng.randint(1, 40)}] return {edit}", doc="main")
        db.export("main", tmp_path / "again.xml", exact=True)
        db.load("again", tmp_path / "again.xml", xinclude=True, replace=True)
        assert list(db.query("deep-equal(doc('main'), doc('again'))")) == [True]


@pytest.mark.slow
def test_includes_are_recorded_across_batches(db, tmp_path):
    path = main(
        tmp_path, f"{'<b>é</b>' * 5000}\r\n{INCLUDES[0]}{INCLUDES[2]}" * 4 + "<xi:include href='big.xml'/>"
    )
    write_files(tmp_path, {"big.xml": f"<big>{'<b>x</b>' * 20_000}</big>"})
    assert loaded(db, path) == by_lxml(path)


def test_an_edit_writes_out_only_the_include_that_it_is_in(db, tmp_path):
    loaded(db, main(tmp_path, PROLOG * 2))
    db.update("replace value of node /main/one[2]/@a with 2", doc="main")
    written = '<!--c--><one a="2"/><?p q?>'
    assert db.export("main", exact=True) == f"<main {XI}>{PROLOG}{written}</main>\n"


def test_included_names_keep_their_namespaces(db, tmp_path):
    fallback = "<xi:include href='none' xmlns:f='urn:f'><xi:fallback><f:a/></xi:fallback></xi:include>"
    path = main(tmp_path, f"<in xmlns='urn:d'>{INCLUDES[0]}{fallback}</in>")
    assert [node[0] for node in loaded(db, path) if isinstance(node[0], str)][2:] == ["one", "{urn:f}a"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            f"<!--a--><xi:include {XI} href='prolog.xml'/>\n<!--b-->",
            '<!--c-->\n<one a="1"/>\n<?p q?>\n<!--b-->',
        ),
        (
            f"<a {XI} xml:base='sub/'><xi:include xml:base='deep/' href='a%20b.xml'/></a>",
            '"deep/a%20b.xml"><e/>',
        ),
        (f"<a {XI}><b>x</b><c><xi:include xpointer='element(/1/1)'/></c></a>", ">x</b></c>"),
    ],
)
def test_an_include_may_be_the_root_or_have_a_base_or_point_into_its_own_file(db, tmp_path, text, expected):
    loaded(db, write_files(tmp_path, {"main.xml": text, **PARTS}))
    assert expected in db.export("main")


def test_an_included_file_and_an_entity_find_their_own_neighbours(db, tmp_path):
    files = {
        "main.xml": f"<!DOCTYPE a [<!ENTITY e SYSTEM 'sub/e.xml'>]><a {XI}>&e;</a>",
        "sub/e.xml": "<xi:include href='b.xml'/>",
        "sub/b.xml": "<!DOCTYPE b SYSTEM 'b.dtd'><b>&t;</b>",
        "sub/b.dtd": "<!ENTITY t 'text'>",
    }
    loaded(db, write_files(tmp_path, files), dtd=True)
    assert '<b xml:base="sub/b.xml">text</b>' in db.export("main")


@pytest.mark.parametrize(
    ("include", "cause"),
    [
        ("<xi:include href='none.xml'/>", "no file 'none.xml'"),
        ("<xi:include href='https://example.org/one.xml'/>", "nothing is fetched"),
        ("<xi:include href='../secret' parse='text'><xi:fallback/></xi:include>", "outside"),
        ("<xi:include xml:base='../' href='secret' parse='text'/>", "outside"),
        ("<xi:include href='main.xml'/>", "includes itself"),
        ("<xi:include xpointer='element(/1)'/>", "includes itself"),
        ("<xi:include href='text.txt'><xi:fallback/></xi:include>", "in 'text.txt', line 1"),
        ("<xi:include href='latin.txt' parse='text'/>", "not valid UTF-8"),
        ("<xi:include href='latin.txt' parse='text' encoding='x'/>", "unknown encoding"),
        ("<xi:include href='../in/bell' parse='text'/>", "U+0007"),
        ("<xi:include href='one.xml#a'/>", "fragment"),
        ("<xi:include href='one.xml' parse='html'/>", "must be"),
        ("<xi:include href='one.xml' xpointer='a'/>", "finds nothing"),
        ("<xi:include href='one.xml' xpointer='xpointer(//a/..)'/>", "not supported"),
        ("<xi:include/>", "needs an href"),
        ("<xi:fallback/>", "child of an include"),
        ("<xi:include href='one.xml'><xi:fallback/><xi:fallback/></xi:include>", "one fallback"),
    ],
)
def test_a_bad_include_is_refused_with_its_place(tmp_path, include, cause):
    write_files(tmp_path, {"secret": "s", "in/bell": "\a"})
    error = refusal(main(tmp_path / "in", "\n " + include), xinclude=True)
    assert cause in error.message and (error.line, error.column) == (2, 2)


@pytest.mark.parametrize("rest", ["href='text.txt' parse='text'", "href='ids.xml' xpointer='xpointer(/r/s)'"])
def test_the_root_must_stay_one_element(tmp_path, rest):
    path = write_files(tmp_path, {"main.xml": f"<xi:include {XI} {rest}/>", **PARTS})
    assert "one element" in refusal(path, xinclude=True).message


def test_includes_come_from_dtd_path_too(db, tmp_path):
    path = main(tmp_path / "in", "<xi:include href='../shared/legal.xml'/>")
    write_files(tmp_path, {"shared/legal.xml": "<legal/>"})
    assert loaded(db, path, dtd_path=tmp_path / "shared") == by_lxml(path)
    with pytest.raises(ParseError, match="no folder"):
        db.load("bytes", path.read_bytes(), xinclude=True)


@pytest.mark.parametrize("leaf", quick(["href='0.xml'", "href='0.xml' parse='text'"], "href='0.xml'"))
def test_an_include_bomb_is_refused(tmp_path, leaf):
    files = {
        f"{n}.xml": f"<a {XI}>" + f"<xi:include href='{n - 1}.xml'/>" * 10 + "</a>" for n in range(9, 1, -1)
    }
    files |= {"1.xml": f"<a {XI}>{f'<xi:include {leaf}/>' * 10}</a>", "0.xml": f"<a>{'x' * 60_000}</a>"}
    with pytest.raises(LimitError, match="bomb"):
        read(write_files(tmp_path, files), xinclude=True)


def test_included_files_share_one_budget_for_their_entities(tmp_path):
    heavy = f"<!DOCTYPE a [<!ENTITY e '{'x' * 5000}'>]><a>{'&e;' * 1000}</a>"
    path = main(tmp_path, "<xi:include href='a.xml'/><xi:include href='b.xml'/>")
    write_files(tmp_path, {"a.xml": heavy, "b.xml": heavy})
    assert len(read(tmp_path / "a.xml")) > 5_000_000
    with pytest.raises(LimitError, match="bomb"):
        read(path, xinclude=True)


def test_includes_nest_only_as_deep_as_entities(tmp_path):
    files = {f"{n}.xml": f"<a {XI}><xi:include href='{n + 1}.xml'/></a>" for n in range(41)}
    write_files(tmp_path, files | {"41.xml": "<a/>"})
    assert read(tmp_path / "1.xml", xinclude=True).count("<a") == 41
    with pytest.raises(LimitError, match="40 levels"):
        read(tmp_path / "0.xml", xinclude=True)
