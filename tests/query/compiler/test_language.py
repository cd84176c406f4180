"""What expressions mean, with and without the planner. The expected values follow the specification."""

import pytest

from snaxdb import QueryError, UsageError
from snaxdb.query.statement import prepare

TREE = 'let $d := <a x="1"><b y="2"><c/></b><d/><e/></a> return '

ANSWERS = [
    # FLWOR
    ("for $x at $i in (5, 6, 7) where $x > 5 return $i", "2 3"),
    ("for $x allowing empty at $i in () return ($i, count($x))", "0 0"),
    ("for $x in 1 to 6 count $c where $c mod 2 = 0 count $d order by -$x return $c * 10 + $d", "63 42 21"),
    ("for $x in (3, xs:double('NaN'), 1) order by $x descending empty greatest return $x", "NaN 3 1"),
    ("for $x in ('b1', 'a2', 'b0') stable order by substring($x, 1, 1) descending return $x", "b1 b0 a2"),
    ("for $x in 1 to 5 let $y := $x * 2 group by $k := $x mod 2 return sum($y)", "18 12"),
    ("for $x in (1, 1.0, 1e0, '1', <a>1</a>) group by $k := $x return count($x)", "3 2"),
    ("for $x in (<a>1</a>, <a>01</a>) group by $x return $x + 1", "2 2"),
    ("for tumbling window $w in 1 to 7 start $s when $s mod 3 = 1 return sum($w)", "6 15 7"),
    (
        "for sliding window $w in 1 to 4 start at $s when 1 only end at $e when $e > $s return sum($w)",
        "3 5 7",
    ),
    ("every $x in (1, 2), $y in () satisfies error()", "true"),
    ("for $x in ('a', '2') where $x castable as xs:integer and xs:integer($x) = 2 return $x", "2"),
    ("for $x in ('a', '2'), $y in $x[. = '2'] where xs:integer($x) = 2 return $y", "2"),
    # Predicates and axes
    ("(1, 2, 3)[1.5], (1, 2, 3)[2.0], (1, 2, 3)[0], (4, 5)[last() - 1], (4, 5)[last() - 2]", "2 4"),
    ("(5, 2, 4)[.], ()[error()], (7, 8)['a']", "2 7 8"),
    (
        TREE + "($d//c/ancestor::*[1], $d//c/(ancestor::*)[1], $d/e/preceding-sibling::*[last()]) ! name()",
        "b a b",
    ),
    (TREE + "$d//@*/following::* ! name()", "b c d e"),
    (TREE + "$d/*/preceding::* ! name()", "b c d"),
    (TREE + "(($d/e, $d/b, $d/e)/. ! name(), ($d/e, $d/b)/name())", "b e e b"),
    (TREE + "$d/@x ! (count(following-sibling::node()), count(.//.), count(self::*))", "0 1 0"),
    # Joins compare as the operands' types say
    ("let $s := (<a>1</a>, <a>01</a>) for $i in (1, '1', <b>01</b>) return count($s[. = $i])", "2 1 1"),
    ("let $s := (1, 2.0, 3e0, xs:double('NaN')) for $i in (1e0, 2, 9) return count($s[. <= $i])", "1 2 3"),
    ("<r><a k='x'/></r>/b[@k = error()]", ""),
    # Choices
    ("typeswitch (1, 2) case $a as xs:string | xs:integer+ return $a default return 0", "1 2"),
    ("switch (()) case 1 return 'a' case () return 'b' default return 'c'", "b"),
    ("try { 1 div 0 } catch err:FOAR0001 { $err:code, $err:line-number }", "err:FOAR0001 1"),
    ("try { error(QName('u', 'e'), 'd', (1, 2)) } catch Q{u}* { $err:description, $err:value }", "d 1 2"),
    ("for $i in 1 to 2 return try { $i + 1 div 0 } catch * { $i }", "1 2"),
    # Functions and the prolog
    ("declare variable $a := $b + 1; declare variable $b := 2; $a", "3"),
    ("declare variable $x external := 4; declare context item := $x; . + last()", "5"),
    ("declare function local:f($a, $b) { $a - $b }; local:f(?, 1)(5), local:f#2(1, 2)", "4 -1"),
    ("declare function local:f() { 7 }; function-lookup(xs:QName('local:f'), 0)()", "7"),
    ("(for $i in 1 to 3 return function($x) { $x * $i }) ! .(2)", "2 4 6"),
    ("(<a/>, <b/>) ! name#0 ! .()", "a b"),
    # Each evaluation of a constructor makes a new node
    ("count((for $i in 1 to 3 return <a/>)/.)", "3"),
    ("declare function local:f() { <a/> }; count((for $i in 1 to 3 return local:f())/.)", "3"),
    ("let $a := <a/> return count((for $i in 1 to 3 return $a)/.)", "1"),
    (
        '<a b="{1, 2}{<x>y</x>, <x>z</x>}">{1, 2}{3}<c/>{text {"t"}, text {"u"}}</a>',
        '<a b="1 2y z">1 23<c/>tu</a>',
    ),
    (
        "declare function local:f($n) { (1, 2) ! (. * count($n/*)) }; "
        "copy $c := <a><b/></a> modify insert node <b>{local:f($c)}</b> into $c return local:f($c)",
        "2 4",
    ),
    (
        "copy $c := <a/> modify try { insert node <b/> into $c, error() } "
        "catch * { insert node <c/> into $c } return $c",
        "<a><c/></a>",
    ),
]

ERRORS = [
    ("1 +\n  $nothing", "XPST0008", 2, 3),
    ("declare variable $x := $x; 1", "XPST0008", 1, 24),
    ("let $unused := nothing() return 1", "XPST0017", 1, 16),
    ("count(1, 2)", "XPST0017", 1, 1),
    ("1 instance of xs:nothing", "XPST0051", 1, 3),
    ("1 cast as xs:anyAtomicType", "XPST0080", 1, 3),
    ("let $y := 1 return for $x in 1 group by $y return $x", "XQST0094", 1, 41),
    ("count(delete node <a/>)", "XUST0001", 1, 7),
    ("delete node <a/>, 1", "XUST0001", 1, 19),
    ("copy $c := <a/> modify 1 return $c", "XUST0002", 1, 24),
    ("a", "XPDY0002", 1, 1),
    ("declare function local:f() { . }; 1 ! local:f()", "XPDY0002", 1, 30),
    ("declare variable $x external; $x", "XPDY0002", 1, 18),
    ("declare variable $x := local:f(); declare function local:f() { $x }; $x", "XQDY0054", 1, 64),
    ("declare variable $x := 1 div 0; try { $x } catch * { 1 }", "FOAR0001", 1, 26),
    ("let $x := 1 div 0 return try { $x } catch * { 1 }", "FOAR0001", 1, 13),
    ("let $x as xs:string := 1 return 2", "XPTY0004", 1, 5),
    ("<a/>/(., 1)", "XPTY0018", 1, 7),
    ("1/a", "XPTY0019", 1, 3),
    ("1[a]", "XPTY0020", 1, 3),
    ("<a/>/(/)", "XPDY0050", 1, 7),
    ("<r><a k='1'/></r>/a[@k eq 1]", "XPTY0004", 1, 24),
    ("for $x in ((1 to 20) ! <a>{.}</a>, <a>x</a>)\nwhere $x > 1 return 1", "FORG0001", 2, 10),
]


@pytest.mark.parametrize(("query", "expected"), ANSWERS)
def test_an_expression_has_its_value(evaluate, query, expected):
    assert evaluate(query) == expected


@pytest.mark.parametrize(("query", "code", "line", "column"), ERRORS)
def test_an_error_has_its_code_and_place(evaluate, query, code, line, column):
    with pytest.raises(QueryError) as caught:
        evaluate(query)
    assert (caught.value.code, caught.value.line, caught.value.column) == (code, line, column)


@pytest.mark.parametrize(
    ("query", "hint"),
    [
        ("let $price := 1 return $prise", "$price"),
        ("substrng('a', 1)", "substring"),
        ("1 cast as date", "xs:date"),
    ],
)
def test_a_misspelt_name_gets_a_hint(evaluate, query, hint):
    with pytest.raises(QueryError) as caught:
        evaluate(query)
    assert hint in caught.value.hint


def test_the_callers_variables_need_no_declaration_and_satisfy_one(evaluate):
    assert evaluate("$x + 1", x=[1]) == "2"
    assert (
        evaluate("declare variable $x as xs:double external := 9; $x instance of xs:double", x=[1]) == "true"
    )
    assert evaluate("declare variable $x := 9; $x", x=[1]) == "9"


def test_a_variables_name_may_have_a_namespace():
    variables = {"p:x": [1], "Q{urn:q}x": [2]}
    statement = prepare("$p:x, $Q{urn:q}x", {"p": "urn:p"}, variables)
    assert statement.run(None, None, variables)[0] == [1, 2]
    with pytest.raises(UsageError, match="prefix"):
        prepare("1", None, ["p:x"])


def test_a_statement_is_compiled_once_and_keeps_no_answers():
    query = "for $i in (1, 2) return $i + count($x)"
    statement = prepare(query, None, ["x"])
    assert prepare(query, None, ["x"]) is statement
    assert [statement.run(None, None, {"x": x})[0] for x in ([], [0])] == [[1, 2], [2, 3]]
