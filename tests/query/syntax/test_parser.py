import random
from decimal import Decimal

import pytest

from snaxdb.errors import Error, QueryError
from snaxdb.query.record import replace
from snaxdb.query.syntax import tree
from snaxdb.query.syntax.parser import parse
from snaxdb.query.syntax.record import children, map_children, walk


def body(text, **options):
    return parse(text, **options).body


def shape(text):
    return repr(body(text))


def failure(text):
    with pytest.raises(QueryError) as caught:
        parse(text)
    return caught.value


@pytest.mark.parametrize(
    ("short", "spelt_out"),
    [
        ("1 + 2 * 3", "1 + (2 * 3)"),
        ("1 or 2 and 3 = 4", "1 or (2 and (3 = 4))"),
        ("1 = 2 || 3 to 4 + 5", "1 = (2 || (3 to (4 + 5)))"),
        ("a | b intersect c", "a union (b intersect c)"),
        ("-a ! b", "-(a ! b)"),
        ("-+-1", "+1"),
        ("-1 => abs()", "abs(-1)"),
        ("1 => $f(2)", "$f(1, 2)"),
        ("1 cast as xs:int instance of item()", "(1 cast as xs:int) instance of item()"),
        ("4 treat as item() + - 5", "(4 treat as item()+) - 5"),
        ("//a/@b", "/descendant-or-self::node()/child::a/attribute::b"),
        ("..[1]", "parent::node()[1]"),
        ("attribute(a)", "@a"),
        ("div div div", "(child::div) div (child::div)"),
        ("for/let/if", "child::for/child::let/child::if"),
        ("* * *", "(child::*) * (child::*)"),
        ("a-b - c", "(child::a-b) - (child::c)"),
        ("1 (: a (: nested :) comment :) + 2", "1 + 2"),
        ("(# xs:hint any thing #) { 1 }", "1"),
        ("unordered { 1 }", "1"),
        ("?a", ".?('a')"),
        ("map { $m?a:b }", "map { ($m?a) : b }"),
        ("<a>{element}{1}</a>", "<a>{child::element}{1}</a>"),
        ("<a>\n {1} </a>", "<a>{1}</a>"),
        ("for $a in 1, $b in 2 return 3", "for $a in 1 for $b in 2 return 3"),
        (
            "declare default order empty greatest; for $a in 1 order by 2 return 3",
            "for $a in 1 stable order by 2 ascending empty greatest return 3",
        ),
    ],
)
def test_equivalent_spellings_give_one_tree(short, spelt_out):
    assert shape(short) == shape(spelt_out)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("007", 7),
        ("1.50", Decimal("1.5")),
        (".5", Decimal("0.5")),
        ("1.e2", 100.0),
        ("'it''s'", "it's"),
        ('"&lt;&#65;&#x1F600;"""', '<A\U0001f600"'),
        ("'(: text :)'", "(: text :)"),
        ("'a\r\nb\rc'", "a\nb\nc"),
    ],
)
def test_literals_have_their_value_and_type(text, value):
    assert (body(text).value, type(body(text).value)) == (value, type(value))


def test_a_declaration_holds_in_the_attributes_before_it():
    (attribute,) = body('<a b="{p:c}" xmlns:p="urn:p"/>').parts
    assert attribute.parts[0].test.uri == "urn:p"


def test_nested_start_tags_are_not_read_exponentially_often():
    text = "p:c"
    for _ in range(40):
        text = f'<a b="{{{text}}}" xmlns:p="urn:p"/>'
    assert [node.uri for node in walk(body(text)) if isinstance(node, tree.KindTest)] == ["urn:p"]


def test_the_default_namespace_applies_to_elements_only():
    steps = body("a/@b/p:*/*:c/Q{ urn:q }d", namespaces={"": "urn:d", "p": "urn:p"}).steps
    names = [(step.test.uri, step.test.local) for step in steps]
    assert names == [("urn:d", "a"), ("", "b"), ("urn:p", None), (None, "c"), ("urn:q", "d")]


def test_the_prolog_is_kept_in_the_module():
    module = parse("""
        xquery version "3.1" encoding "UTF-8";
        declare base-uri "http://example.com/a/";
        declare default collation "../c";
        declare copy-namespaces no-preserve, inherit;
        declare decimal-format local:de decimal-separator = "," grouping-separator = ".";
        declare %private %local:note("a", 1) variable $v as xs:int external := 1;
        declare updating function local:f($n) { delete node $n };
        declare context item as node() external;
        declare option output:indent "yes";
        1""")
    assert module.default_collation == "http://example.com/c"
    assert (module.preserve_namespaces, module.inherit_namespaces) == (False, True)
    assert list(module.decimal_formats.values()) == [{"decimal-separator": ",", "grouping-separator": "."}]
    assert (module.variables[0].external, module.variables[0].value.value) == (True, 1)
    assert module.functions[0].updating
    assert module.context_item.external
    assert module.output == {"indent": "yes"}


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("", "XPST0003"),
        ("10div 3", "XPST0003"),
        ("/ * 5", "XPST0003"),
        ("1 to 2 to 3", "XPST0003"),
        ("p:a +", "XPST0003"),
        ("item()", "XPST0003"),
        ("'\x00'", "XPST0003"),
        ("declare variable $a := 1; declare namespace p = 'u'; 1", "XPST0003"),
        ("p:a", "XPST0081"),
        ("declare namespace xs = ''; xs:int(1)", "XPST0081"),
        ("'&#0;'", "XQST0090"),
        ("<a></b>", "XQST0118"),
        ("<a p:b='' q:b='' xmlns:p='u' xmlns:q='u'/>", "XQST0040"),
        ("<a xmlns='{1}'/>", "XQST0022"),
        ("<a xmlns='u' xmlns='u'/>", "XQST0071"),
        ("<a xmlns:xml='u'/>", "XQST0070"),
        ("<a xmlns:p=''/>", "XQST0085"),
        ("for $a at $a in 1 return 1", "XQST0089"),
        ("for tumbling window $w in 1 start $w when 1 return 1", "XQST0103"),
        ("function($a, $a) {}", "XQST0039"),
        ("%public function() {}", "XQST0125"),
        ("%fn:a function() {}", "XQST0045"),
        ("namespace::a", "XQST0134"),
        ("(# xs:a #) {}", "XQST0079"),
        ("schema-element(a)", "XPST0008"),
        ("validate lax { <a/> }", "XQST0075"),
        ("import schema 'u'; 1", "XQST0009"),
        ("module namespace m = 'u';", "XPST0003"),
        ("xquery version '9.0'; 1", "XQST0031"),
        ("declare revalidation strict; 1", "XUST0026"),
        ("declare ordering ordered; declare ordering ordered; 1", "XQST0065"),
        ("declare variable $a := 1; declare variable $Q{}a := 1; 1", "XQST0049"),
        ("declare function f() {1}; 1", "XQST0045"),
        ("declare function local:f() {1}; declare function local:f() {1}; 1", "XQST0034"),
        ("declare updating function local:f() as item() {()}; 1", "XUST0028"),
        ("declare default decimal-format digit = '##'; 1", "XQST0097"),
        ("declare default decimal-format percent = '5'; 1", "XQST0098"),
        ("declare option output:colour 'red'; 1", "XQST0109"),
    ],
)
def test_static_errors_have_their_code(text, code):
    assert failure(text).code == code


@pytest.mark.parametrize(
    ("text", "line", "column", "hint"),
    [
        ("1,\r\n a == 2", 2, 5, "single `=`"),
        ("if (1)\nthen 2", 2, 7, "else ()"),
        ("'a & b'", 1, 4, "&amp;"),
        ("let $a = 1 return $a", 1, 8, ":="),
        ("for $a in 1 RETURN $a", 1, 13, "lower case"),
        ("insert <a/> into /b", 1, 11, "insert node"),
        ("<a>\n  }</a>", 2, 3, "}}"),
        ("<a b=1/>", 1, 6, 'name="text"'),
        ("//p:a", 1, 3, "declare namespace p"),
        ("//a[. contains 'x']", 1, 16, "contains text"),
        ("for $a in\u00a01 return $a", 1, 10, "plain space"),
        ("1 +\u200b2", 1, 4, "plain space"),
        ("1 < 2 < 3", 1, 7, "`and`"),
        ("1 + if (1) then 2 else 3", 1, 5, "parentheses"),
    ],
)
def test_errors_point_at_the_fault_and_give_a_hint(text, line, column, hint):
    error = failure(text)
    assert (error.line, error.column) == (line, column)
    assert hint in error.hint


@pytest.mark.parametrize("operator", [" or ", " and ", "+", "*", ",", "||", "|", "!", "/"])
def test_long_chains_are_flat(operator):
    assert len(children(body(operator.join(["a"] * 5000)))) == 5000


@pytest.mark.parametrize(
    "text",
    [
        "(" * 5000 + "1" + ")" * 5000,
        "a[" * 5000 + "1" + "]" * 5000,
        "<a>" * 5000 + "</a>" * 5000,
        "1" + " => abs()" * 5000,
        "$m" + "?a" * 5000,
        "1 instance of " + "array(" * 5000 + "*" + ")" * 5000,
        "if (1) then 1 else " * 5000 + "1",
    ],
    ids=lambda text: text[:12],
)
def test_deep_nesting_is_refused_clearly(text):
    assert failure(text).code == "XPDY0130"


def test_rewriting_shares_what_it_leaves_alone():
    def doubled(node):
        if type(node) is tree.Literal:
            return replace(node, value=node.value * 2)
        return map_children(node, doubled)

    old = body("(a, b), 1 + 2")
    new = doubled(old)
    assert repr(new) == shape("(a, b), 2 + 4")
    assert new.items[0] is old.items[0]
    with pytest.raises(AttributeError):
        old.items = ()


SEEDS = [
    """xquery version "3.1"; declare namespace p = "u"; declare default decimal-format zero-digit = "0";
    declare %private function p:f($a as map(xs:string, function(*))?) as item()* { $a?*, ?1, p:f#1(?) }; 1""",
    """for sliding window $w in 1 to 5 start $s at $i when 1 only end next $n when 2 let $a := 1.5e3
    group by $k := $a collation "c" count $c order by $k descending empty least return ``[a`{ $c }`]``""",
    """<p:a b="{1}&#65;{{" xmlns:p="u"><!--c--><?p i?><![CDATA[<]]>&amp;{ element e { text {} } }</p:a>""",
    """typeswitch (//a[@b = 'c']/..) case $e as element(*, xs:anyType?) | text() return map { 1 : [2] }
    default return try { (# Q{u}p x #) { . } }
    catch *:a | err:* { switch (1) case 2 return 3 default return 4 }""",
    """copy $c := . modify (insert node <é/> as first into $c, replace value of node a with 1) return $c""",
    """FOR $b IN document("b")//b ORDER BY $b UPDATE $b { INSERT <a/> AFTER $b RENAME $b TO c DELETE $b }""",
]


@pytest.mark.parametrize("damaged", [400, pytest.param(4000, marks=pytest.mark.slow)])
def test_damaged_statements_parse_or_raise_a_located_error(damaged):
    chance = random.Random(3)
    for seed in SEEDS:
        parse(seed)
    for _ in range(damaged):
        text = chance.choice(SEEDS)
        for _ in range(chance.randint(1, 3)):
            at, donor = chance.randrange(len(text) + 1), chance.choice(SEEDS)
            start = chance.randrange(len(donor))
            patch = chance.choice(
                ["", donor[start : start + chance.randint(1, 12)], chr(chance.randrange(0xE000))]
            )
            text = text[:at] + patch + text[at + chance.choice([0, 1, 5, 1000]) :]
        try:
            parse(text)
        except Error as error:
            assert error.line >= 1 and error.column >= 1, text
