"""Recursive transformations, written at random, against Saxon and against the ordinary closures."""

import os
import random
from functools import partial

import pytest
from lxml import etree

import snaxdb
from snaxdb import LimitError, QueryError
from snaxdb.api import statements
from snaxdb.mvcc.read import subtree
from snaxdb.query.compiler.short_cuts import ShortCut
from snaxdb.query.statement import prepare
from support.sampling import quick

SEEDS = range(int(os.environ.get("SNAXDB_SEEDS", "1")))
NAMES = ["a", "b", "c", "d", "p:a"]
COPY = """declare function local:f($n) { typeswitch ($n)
    case element() return element {node-name($n)} {$n/@*, $n/node() ! local:f(.)} default return $n }; """


class Generator(random.Random):
    def pick(self, *choices):
        chosen = self.choice(choices)
        return chosen() if callable(chosen) else chosen

    def element(self, depth):
        name = self.choice(NAMES)
        attributes = [f' {key}="{self.pick("1", "2", "&lt;", "")}"' for key in ("k", "p:x", "xml:lang")]
        content = [
            self.element(depth - 1)
            if depth and self.random() < 0.6
            else self.pick("t", " ", "u &amp; v", "<!--c-->", "<?t v?>", "<![CDATA[<]]>")
            for _ in range(self.randrange(5 if depth else 2))
        ]
        return f"<{name}{''.join(attributes[: self.randrange(4)])}>{''.join(content)}</{name}>"

    def document(self):
        return f'<r xmlns:p="urn:p">{"".join(self.element(3) for _ in range(6))}</r>'

    def update(self):
        target = f"(/r//*)[{self.randrange(1, 12)}]"
        return 'declare namespace p = "urn:p"; ' + self.pick(
            f"insert node {self.element(1)} {self.pick('into', 'before', 'as first into')} {target}",
            f"delete node {target}/node()[1]",
            f"replace value of node {target} with 'w'",
            f"rename node {target} as 'e'",
        )

    def recursion(self):
        path = "$n/" + self.pick("node()", "node()", "*", "a", "(a | b | text())", "*[@k]", "*/*", "*[1]")
        depth = self.pick("$d", "$d", "$d + 1", "0")
        return self.pick(
            f"{path} ! local:f(., {depth})",
            f"{path} ! local:f(., {depth})",
            f"(for $c in {path} return local:f($c, {depth}))",
            f"(for $c in {path} let $s := string($c) where $s != 't' return (local:f($c, {depth}), $s))",
            f"(for $c at $i in {path} return local:f($c, $i))",
            f"(for $c in {path} return (local:f($c, {depth}), name($n)))",
            f"local:all({path}, {depth})",
            f"{path}/<w>{{local:f(., {depth})}}</w>",
            f"string-join({path} ! local:f(., {depth}), '|')",
            f"(let $x := {path} ! local:f(., {depth}) return ($x, count($x)))",
        )

    def text(self):
        return self.pick(
            *("$n", "string($n)", "$n/@k", "string($n/@p:x)", "$n/a", "$n//b/@k", "name($n)", "$d", "''"),
            *("count($n/*)", "concat(local-name($n), '-', $n/@k)", "$n/text()", "name($n/..)", "(1, '')"),
        )

    def condition(self):
        return self.pick(
            *("$n/@k = '1'", "$n/@k", "not($n/a)", "$n/self::b", "$n/b = 't'", "$d > 1", "$n/@k = ''"),
            *("local-name($n) = ('a', 'c')", "$n instance of element(p:a)", "$n/@k != '2' and $n/node()"),
        )

    def content(self, depth):
        start = self.pick("", "", "", "{$n/@*}", "{$n/@p:x}", "{attribute z {$d}}", "{$n/@k ! local:f(., 0)}")
        parts = [self.pick("x", "<br/>", *[lambda: f"{{{self.result(depth)}}}"] * 4) for _ in range(2)]
        return start + "".join(parts[: self.randrange(3)])

    def result(self, depth):
        if not depth:
            return self.pick(
                *[self.recursion] * 4, "()", "$n", f"data({self.text()})", "text {$n}", "$n/text()", "$n//b"
            )
        inner = partial(self.result, depth - 1)
        return self.pick(
            inner,
            lambda: f'<e y="{{{self.text()}}}">{self.content(depth - 1)}</e>',
            lambda: f'<p:e y="a{{{self.text()}}}b">{self.content(depth - 1)}</p:e>',
            lambda: f'<h xmlns:q="urn:q"><q:i>{self.content(depth - 1)}</q:i></h>',
            lambda: f"element {{{self.pick('node-name($n)', 'concat(name($n), $d)')}}} {{$n/@*, {inner()}}}",
            lambda: f"(if ({self.condition()}) then {inner()} else {inner()})",
            lambda: f"(switch ($n/@k) case '1' case () return {inner()} default return {inner()})",
            lambda: f"({inner()}, {inner()})",
            "local:g($n, $d)",
        )

    def query(self, top):
        names = self.sample(NAMES, 3)
        if self.random() < 0.6:
            cases = "".join(f"case element({name}) return {self.result(2)} " for name in names)
            choice = f"typeswitch ($n) {cases}"
        else:
            choice = "switch (name($n)) " + "".join(f"case '{n}' return {self.result(2)} " for n in names)
        leaf = self.pick("$n", "$n", "()", "string($n)", "text {$n}")
        return f"""declare namespace p = "urn:p";
        declare function local:f($n{self.pick("", " as node()")}, $d{self.pick("", " as xs:integer")}) {{
          if ($n instance of element()) then {choice}
            default return {self.pick(self.recursion, self.result(1))}
          else {leaf} }};
        declare function local:all($nodes as node()*, $d) as item()* {{
          for $n in $nodes return local:f($n, $d) }};
        declare function local:g($n as element(), $d) as element() {{ <g>{{{self.recursion()}}}</g> }};
        let $top := {top} let $out := <out>{{$top/* ! local:f(., 0)}}</out>
        return <all n="{{count($out//node())}}" top="{{count(local:all($top/*, 0))}}">{{$out}}</all>"""


def canonical(xml):
    return etree.tostring(etree.fromstring(xml), method="c14n")


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "state",
    quick(
        ["loaded", "own writes", "old snapshot", "optix", "large", "constructed"], "own writes", "constructed"
    ),
)
@pytest.mark.outside
def test_a_transformation_gives_what_saxon_gives(db, monkeypatch, state, seed):
    saxon = pytest.importorskip("saxonche").PySaxonProcessor(license=False)
    generator = Generator(f"{state} {seed}")
    db.load("d", generator.document().encode())
    options = {"protocol": "optix"} if state == "optix" else {}
    if state == "old snapshot":
        commits = [db.update(generator.update(), doc="d") for _ in range(8)]
        options = {"at": next(filter(None, commits[2:]))}
    if state == "large":
        read = subtree.Subtree.read.__func__
        small_only = classmethod(lambda cls, root: read(cls, root) if len(root.label) > 2 else None)
        monkeypatch.setattr(subtree.Subtree, "read", small_only)
    with db.transaction(**options) as tx:
        for _ in range(4 if state == "own writes" else 0):
            tx.update(generator.update(), doc="d")
        theirs = saxon.new_xquery_processor()
        theirs.set_property("!omit-xml-declaration", "yes")
        theirs.set_context(xdm_item=saxon.parse_xml(xml_text=tx.document("d").serialize()))
        for _ in range(8):
            query = generator.query("<t>{/r/*}</t>" if state == "constructed" else "/r")
            expected = canonical(theirs.run_query_to_string(query_text=query))
            assert canonical(tx.query(query, doc="d").serialize()) == expected, query


def outcome(db, query):
    try:
        return db.query(query, doc="d").serialize()
    except QueryError as error:
        return error.code


@pytest.mark.parametrize(
    ("signature", "body", "expected"),
    [
        ("($n)", "<e>x{$n/@k, $n/* ! local:f(.)}</e>", "XQTY0024"),
        ("($n)", "<e>{'', $n/@k, $n/* ! local:f(.)}</e>", '<e><e k="1"><e/></e></e>'),
        ("($n)", "<e k=''>{$n/@k, $n/* ! local:f(.)}</e>", "XQDY0025"),
        ("($n)", "<e>{$n/* ! local:f(.), map {}}</e>", "XQTY0105"),
        ("($n)", "element {concat('1', name($n))} {$n/* ! local:f(.)}", "XQDY0074"),
        ("($n)", "if ($n/@z) then element {concat('1', name($n))} {} else $n/* ! local:f(.)", ""),
        ("($n)", "<e>{namespace q {'u'}, $n/b ! local:f(.)}</e>", '<e xmlns:q="u"/>'),
        ("($n)", "<e>{1, $n/* ! local:f(.) ! 2}{3}{''}{'', ''}</e>", "<e>1 23 </e>"),
        ("($n)", "if ($n/*) then $n/node()/local:f(.) else ($n, 1)", "XPTY0018"),
        ("($n as element())", "$n/node() ! local:f(.)", "XPTY0004"),
        ("($n) as element()", "$n/* ! local:f(.)", "XPTY0004"),
        ("($n) as xs:integer*", "($n/@k, $n/* ! local:f(.) ! (. idiv 1))", "1"),
        ("($n)", "if ($n/*) then $n/* ! local:f(.) else $n/(. is /r/a/b)", "true"),
    ],
)
def test_the_rules_of_content_and_types_hold(db, monkeypatch, signature, body, expected):
    db.load("d", b'<r><a k="1">t<b/></a></r>')
    query = f"declare function local:f{signature} {{ {body} }}; local:f(/r)"
    assert outcome(db, query) == expected
    monkeypatch.setattr(statements, "prepare", partial(prepare, without=frozenset({ShortCut.TRANSFORMS})))
    assert outcome(db, query) == expected


def test_a_node_that_is_passed_on_keeps_its_identity(db):
    db.load("d", b"<r><a>t</a><a>u</a></r>")
    texts = "declare function local:f($n) { if ($n/self::text()) then $n else $n/node() ! local:f(.) }; "
    assert db.query(texts + "count(local:f(/) | //text()), local:f(/)[2] is (//text())[2]", doc="d") == [
        2,
        True,
    ]


def test_a_document_may_be_deeper_than_the_stack(db):
    xml = "<a>" * 1900 + "t" + "</a>" * 1900
    db.load("d", xml.encode())
    assert db.query(COPY + "local:f(/*)", doc="d").serialize() == xml
    deeper = "fold-left(1 to 2100, 't', function($inner, $i) { <a>{$inner}</a> })"
    assert db.query(COPY + f"count(local:f({deeper})//a)") == [2099]


def test_a_transformation_sees_what_modify_has_changed(db):
    query = """copy $c := <r><a><b/></a></r>
        modify (rename node $c//b as 'z', insert node local:f($c) into $c)
        return (local:f($c), local:f($c/a))"""
    assert db.query(COPY + query).serialize() == "<r><a><z/></a><r><a><b/></a></r></r><a><z/></a>"


def test_a_transformed_tree_can_be_stored(db):
    db.load("d", b'<r xmlns:p="urn:p"><a p:k="1">t<b/>u</a></r>')
    db.update(COPY + "insert node local:f(/r/a) into /r", doc="d")
    assert db.query("deep-equal(/r/a[1], /r/a[2])", doc="d") == [True]


@pytest.mark.parametrize(
    ("body", "error", "timeout"),
    [
        ("<e>{$n/* ! local:f(.), $n/* ! local:f(.)}</e>", "timeout", 0.05),
        ("let $x := $n/* ! local:f(.) return <e>{$x, $x}</e>", "at most", None),
    ],
)
def test_a_transformation_that_doubles_at_each_level_is_stopped(db, body, error, timeout):
    db.load("d", b"<a>" * 60 + b"</a>" * 60)
    with pytest.raises(LimitError, match=error):
        db.query(f"declare function local:f($n) {{ {body} }}; local:f(/*)", doc="d", timeout=timeout)


def test_what_a_transformation_read_is_validated(db):
    db.load("d", b"<r><a><b>t</b></a><log/></r>")
    with pytest.raises(snaxdb.ConflictError), db.transaction(protocol="optix") as tx:
        tx.query(COPY + "local:f(/r/a)", doc="d")
        db.update("replace value of node //b with 'u'", doc="d")
        tx.update("insert node <seen/> into //log", doc="d")
