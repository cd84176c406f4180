import pytest

import snaxdb

CASES = [
    ("<a>{1, 2}{3} {'', ''}x{<b/>, 4}</a>", "<a>1 23 x<b/>4</a>"),
    ("<a>{0, [1, [2, <b/>]], 3}</a>", "<a>0 1 2<b/>3</a>"),
    ("count(<a>x{text {'y'}, document {'z'}}{''}</a>/node())", "1"),
    ("<a>{'', attribute b {1, 2}}</a>", '<a b="1 2"/>'),
    ("<a b='x{1, 2}{3}\n&#10;'/>", '<a b="x1 23 &#xA;"/>'),
    ("<a> &#32; </a>, <a> <![CDATA[]]></a>, <a> </a>", "<a>   </a><a> </a><a/>"),
    ("declare boundary-space preserve; <a> {1} </a>", "<a> 1 </a>"),
    ("let $b := <b/> return (<a>{$b}</a>/b is $b, exists($b/..))", "false false"),
    ("<a>{(<b/>, <c/>)/.}<d/></a>/d/preceding-sibling::*[1]", "<c/>"),
    ("<a xml:id=' x  y '/>/string(@xml:id)", "x y"),
    ("count((1 to 3) ! <a><b>x</b></a>/b | ())", "3"),
    (
        "let $x := (attribute c {1}, 2, <d/>) return <r>x<a b='{1}'>{$x}<e/></a></r>",
        '<r>x<a b="1" c="1">2<d/><e/></a></r>',
    ),
    ("count(text {()}), count(text {''})", "0 1"),
    ("processing-instruction {' p '} {'  a '}, comment {1, 2}", "<?p a ?><!--1 2-->"),
    ("<a xmlns='u'>{element {'b'} {attribute {'c'} {}}}</a>", '<a xmlns="u"><b c=""/></a>'),
    ("let $b := <b/> return <a xmlns='u'>{$b}</a>", '<a xmlns="u"><b xmlns=""/></a>'),
    ("declare namespace p = 'u'; <a p:b=''/>", '<a xmlns:p="u" p:b=""/>'),
    ("declare namespace p = 'u'; <p:a><b/>{<c/>}</p:a>/*", '<b/><c xmlns:p="u"/>'),
    ("let $b := <b/> return count(<a>{$b, $b}</a>/b/.)", "2"),
    (
        "let $b := <p:b xmlns:p='v' xmlns=''/> return <a xmlns='u'>{$b}</a>",
        '<a xmlns="u"><p:b xmlns:p="v"/></a>',
    ),
    ("<a>{namespace p {'u'}}</a>", '<a xmlns:p="u"/>'),
    (
        "<p:a xmlns:p='u'>{attribute {QName('v', 'p:b')} {}}</p:a>/@*/(namespace-uri(), name() = 'p:b')",
        "v false",
    ),
    ("<a>{attribute {QName('v', 'b')} {}}</a>/@*/contains(name(), ':')", "true"),
    ("1, 2, <a/>, '<', text {'&amp;'}, [3, 4]", "1 2<a/>&lt;&amp;3 4"),
]


@pytest.mark.parametrize(("text", "expected"), CASES)
def test_constructors_follow_the_content_rules(db, text, expected):
    assert db.query(text).serialize() == expected


@pytest.mark.outside
def test_saxon_agrees_with_those_results():
    saxon = pytest.importorskip("saxonche").PySaxonProcessor(license=False).new_xquery_processor()
    saxon.set_property("!omit-xml-declaration", "yes")
    for text, expected in CASES:
        assert saxon.run_query_to_string(query_text=text) == expected, text


@pytest.mark.parametrize(
    ("mode", "copied"),
    [
        ("preserve, inherit", "p q xml"),
        ("preserve, no-inherit", "q xml"),
        ("no-preserve, inherit", "p xml"),
        ("no-preserve, no-inherit", "xml"),
    ],
)
def test_copy_namespaces_governs_copies_but_not_nested_tags(db, mode, copied):
    result = db.query(f"""declare copy-namespaces {mode};
        let $b := <b xmlns:q="v"/>
        return <a xmlns:p="u">{{$b}}<c xmlns:q="v"/></a>/*/string-join(sort(in-scope-prefixes(.)), " ")""")
    assert list(result) == [copied, "p q xml"]


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("<a>x{attribute b {}}</a>", "XQTY0024"),
        ("<a b=''>{attribute b {}}</a>", "XQDY0025"),
        ("<a>{map {}}</a>", "XQTY0105"),
        ("document {attribute b {}}", "XPTY0004"),
        ("element {1} {}", "XPTY0004"),
        ("element {'a b'} {}", "XQDY0074"),
        ("element {'p:a'} {}", "XQDY0074"),
        ("element {QName('u', 'xml:a')} {}", "XQDY0096"),
        ("attribute xmlns {}", "XQDY0044"),
        ("comment {'a-'}", "XQDY0072"),
        ("processing-instruction XmL {}", "XQDY0064"),
        ("processing-instruction {'a:b'} {}", "XQDY0041"),
        ("processing-instruction p {'?>'}", "XQDY0026"),
        ("namespace p {''}", "XQDY0101"),
        ("<a xmlns:p='u'>{namespace p {'v'}}</a>", "XQDY0102"),
        ("<a>{namespace {''} {'v'}}</a>", "XQDY0102"),
        ("attribute b {}", "SENR0001"),
        ("map {}", "SENR0001"),
    ],
)
def test_bad_names_and_content_have_their_code(db, text, code):
    with pytest.raises(snaxdb.QueryError) as caught:
        db.query(text).serialize()
    assert caught.value.code == code


def test_a_prefix_is_not_declared_again_below_a_tag_that_does_not_use_it(db):
    result = db.query("declare namespace p = 'u'; <p:a><b><p:c/></b></p:a>")
    assert result.serialize() == '<p:a xmlns:p="u"><b><p:c/></b></p:a>'


def test_a_copy_of_a_stored_node_outlives_a_change_to_it(db):
    db.load("d", b"<a><b>old</b></a>")
    with db.transaction() as tx:
        copy = tx.query("<c>{/a}</c>", doc="d")
        tx.update("replace value of node //b with 'new'", doc="d")
        assert copy.serialize() == "<c><a><b>old</b></a></c>"


def test_a_tree_that_doubles_without_end_meets_a_limit(db):
    with pytest.raises(snaxdb.LimitError, match="constructed tree"):
        db.query("fold-left(1 to 60, <a/>, function($half, $i) { <a>{$half, $half}</a> })")


def test_a_constructed_tree_may_be_2000_levels_deep(db):
    deep = "fold-left(1 to 2000, 'x', function($inner, $i) { <a>{$inner}</a> })"
    assert db.query(deep).serialize() == "<a>" * 2000 + "x" + "</a>" * 2000
    changed = f"copy $c := {deep} modify delete node $c//text() return (count($c//node()), string($c))"
    assert list(db.query(changed)) == [1999, ""]
