"""Each update runs on a stored document and on a copy in memory, which must end alike."""

import random

import pytest
from lxml import etree

import snaxdb
from support.sampling import quick

XML = '<r a="1" b="2">x<e>y</e>z<!--c--><?p i?><n xmlns:p="u"/></r>'
REST = '<!--c--><?p i?><n xmlns:p="u"/>'


def canonical(xml):
    return etree.tostring(etree.fromstring(xml), method="c14n2")


def in_memory(db, update):
    return db.query(f"copy $r := /r modify ({update}) return $r", doc="d").serialize()


def in_store(db, update):
    db.update(f"let $r := /r return ({update})", doc="d")
    return db.query("/*", doc="d").serialize()


@pytest.fixture(params=[in_memory, in_store])
def run(request, db):
    db.load("d", XML.encode())
    return lambda update: request.param(db, update)


@pytest.mark.parametrize(
    ("update", "expected"),
    [
        ("delete node $r/e, delete node $r/e, delete node $r/@a", f'<r b="2">xz{REST}</r>'),
        (
            "insert node <l/> as last into $r/e, insert node (1, 2) into $r/e,"
            "insert node <f/> as first into $r/e",
            f'<r a="1" b="2">x<e><f/>y1 2<l/></e>z{REST}</r>',
        ),
        (
            "for $i in 1 to 3 return insert node $i after $r/e, insert node 0 before $r/e, delete node $r/e",
            f'<r a="1" b="2">x0123z{REST}</r>',
        ),
        ("delete node $r/e, replace node $r/e with <f/>", f'<r a="1" b="2">x<f/>z{REST}</r>'),
        ("insert node <lost/> into $r, replace value of node $r with (1, 2)", '<r a="1" b="2">1 2</r>'),
        ("rename node $r/@a as 'b', rename node $r/@b as 'a'", f'<r b="1" a="2">x<e>y</e>z{REST}</r>'),
        (
            "insert node attribute a {3} before $r/e, delete node $r/@a",
            f'<r a="3" b="2">x<e>y</e>z{REST}</r>',
        ),
        ("replace node $r/@a with (), replace node $r/e with ()", f'<r b="2">xz{REST}</r>'),
        (
            "rename node $r as QName('v', 'r')",
            '<r xmlns="v" a="1" b="2">x<e xmlns="">y</e>z<!--c--><?p i?><n xmlns="" xmlns:p="u"/></r>',
        ),
        (
            "insert node attribute {QName('v', 'q:c')} {} into $r/e",
            f'<r a="1" b="2">x<e xmlns:q="v" q:c="">y</e>z{REST}</r>',
        ),
        (
            "for $n in $r/node()[not(self::*)] return replace value of node $n with ''",
            '<r a="1" b="2"><e>y</e><!----><?p?><n xmlns:p="u"/></r>',
        ),
    ],
)
def test_primitives_apply_in_the_order_of_the_specification(run, update, expected):
    assert canonical(run(update)) == canonical(expected)


@pytest.mark.parametrize(
    ("update", "code"),
    [
        ("insert node (<a/>, attribute c {}) into $r", "XUTY0004"),
        ("insert node <a/> into $r/*", "XUTY0005"),
        ("insert node <a/> after $r/@a", "XUTY0006"),
        ("delete node 1", "XUTY0007"),
        ("replace value of node 1 with 2", "XUTY0008"),
        ("replace node $r/e with $r/@a", "XUTY0010"),
        ("replace node $r/@a with 'text'", "XUTY0011"),
        ("rename node $r/comment() as 'c'", "XUTY0012"),
        ("insert node attribute c {} into document {}", "XUTY0022"),
        ("replace node <a/> with <b/>", "XUDY0009"),
        ("rename node $r as 'a', rename node $r as 'a'", "XUDY0015"),
        ("replace node $r/e with 1, replace node $r/e with 2", "XUDY0016"),
        ("replace value of node $r with 1, replace value of node $r with 2", "XUDY0017"),
        ("rename node $r/@a as 'b'", "XUDY0021"),
        ("insert node $r/@a into $r/e, insert node $r/@a into $r/e", "XUDY0021"),
        ("rename node $r/n as QName('v', 'p:n')", "XUDY0023"),
        ("rename node $r as QName('v', 'q:r'), rename node $r/@a as QName('w', 'q:a')", "XUDY0024"),
        ("insert node <a/> into $r/missing", "XUDY0027"),
        ("insert node <a/> before <b/>", "XUDY0029"),
        ("replace value of node $r/comment() with '--'", "XQDY0072"),
        ("replace value of node $r/processing-instruction() with '?>'", "XQDY0026"),
    ],
)
def test_a_bad_update_has_its_code_and_changes_nothing(db, run, update, code):
    with pytest.raises(snaxdb.QueryError) as caught:
        run(f"insert node <also/> into $r, {update}")
    assert caught.value.code == code
    assert db.query("/r", doc="d").serialize() == XML


def test_modify_may_change_only_its_copies(db):
    db.load("d", XML.encode())
    with pytest.raises(snaxdb.QueryError) as caught:
        in_memory(db, "delete node /r/e")
    assert caught.value.code == "XUDY0014"


def test_a_deleted_constructed_element_keeps_its_namespaces(db):
    db.load("d", b'<a xmlns:p="u"><p:b/></a>')
    with db.transaction() as tx:
        node = tx.query("<r>{/a}</r>/a/*", doc="d").one()
        tx.update("delete node $n", variables={"n": node})
        assert (node.parent, node.serialize()) == (None, '<p:b xmlns:p="u"/>')


def test_document_order_follows_a_change(db):
    result = db.query("""copy $c := <r><a/><c/></r> modify insert node <b/> after ($c/c | $c/a)[1]
        return ($c/c | $c/b | $c/a)/name()""")
    assert list(result) == ["a", "b", "c"]


@pytest.mark.parametrize("seed", quick(range(25), *range(6)))
def test_random_updates_end_alike_in_memory_and_in_the_store(db, seed):
    chance = random.Random(seed)
    db.load("d", b"<r>a<b>c<d/>e<f>g<h/></f></b><i/>j<k><l>m</l>n</k></r>")
    forms = [
        "delete node $n",
        "insert node {} before $n",
        "insert node {} after $n",
        "insert node {} into $n/..",
        "insert node {} as first into $n/..",
        "insert node {} as last into $n/..",
        "replace node $n with {}",
        "replace value of node $n with string-join({})",
    ]
    contents = ["()", "'t'", "<o/>", "('u', <p>v</p>, 'w')", "$r/k"]
    pairs = chance.sample([(place, form) for place in range(1, 15) for form in forms], 10)
    update = ", ".join(
        f"let $n := ($r//node())[{place}] return {form.format(chance.choice(contents))}"
        for place, form in pairs
    )
    texts = db.query(f"copy $r := /r modify ({update}) return $r//text()", doc="d").strings()
    assert in_memory(db, update) == in_store(db, update)
    assert db.query("//text()", doc="d").strings() == texts
