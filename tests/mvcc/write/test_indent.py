"""`update(indent=True)`. In the cases, `|` is a line break."""

import random
import re
from itertools import combinations_with_replacement

import pytest
from lxml import etree

import snaxdb
from support.sampling import quick

LIST = "<r>|  <a/>|  <b/>|</r>"
NESTED = "<n><m>t</m></n>"


def load(db, xml):
    db.load("d", xml.replace("|", "\n").encode(), replace=True)


def shown(db):
    return db.query("/*", doc="d").serialize().replace("\n", "|")


CASES = [
    (LIST, "insert node <n/> into /r", "<r>|  <a/>|  <b/>|  <n/>|</r>"),
    (LIST, "insert nodes (<n/>, <!--c-->) as first into /r", "<r>|  <n/>|  <!--c-->|  <a/>|  <b/>|</r>"),
    (LIST, "insert node <n/> before //b, insert node <m/> after //a", "<r>|  <a/>|  <m/>|  <n/>|  <b/>|</r>"),
    (LIST, "replace node //a with (<n/>, <m/>)", "<r>|  <n/>|  <m/>|  <b/>|</r>"),
    (LIST, "replace node //a with ()", "<r>|  <b/>|</r>"),
    (LIST, "delete nodes /r/*", "<r>|</r>"),
    (LIST, "delete nodes /r/*, insert node <n/> into /r", "<r>|  <n/>|</r>"),
    (LIST, "insert node (attribute k {1}, <n/>) into //a", '<r>|  <a k="1">|    <n/>|  </a>|  <b/>|</r>'),
    (LIST, f"replace node /r with {NESTED}", "<n>|  <m>t</m>|</n>"),
    # The step comes from the document.
    (
        "<r>|\t<a/>|</r>",
        f"insert node {NESTED} into //a",
        "<r>|\t<a>|\t\t<n>|\t\t\t<m>t</m>|\t\t</n>|\t</a>|</r>",
    ),
    ("<r>|<a/>|</r>", f"insert node {NESTED} into /r", "<r>|<a/>|<n>|<m>t</m>|</n>|</r>"),
    (
        "<r>|<a>|   <b/>|</a>|</r>",
        f"insert node {NESTED} into /r",
        "<r>|<a>|   <b/>|</a>|<n>|   <m>t</m>|</n>|</r>",
    ),
    ("<r/>", f"insert node {NESTED} into /r", "<r>|  <n>|    <m>t</m>|  </n>|</r>"),
    ("<r>| <a>| </a>|</r>", "insert node <n/> as first into //a", "<r>| <a>|  <n/>| </a>|</r>"),
    ("<r>|  <a/>|<!--c-->|</r>", "insert node <n/> into /r", "<r>|  <a/>|<!--c-->|  <n/>|</r>"),
    ("<r>|  <a/>|<!--c-->|</r>", "insert node <n/> before //comment()", "<r>|  <a/>|  <n/>|<!--c-->|</r>"),
    # So do blank lines, and siblings on one line.
    (
        "<r>| <a/>|| <b/>|| <c/>|</r>",
        "insert node <n/> as first into /r",
        "<r>| <n/>|| <a/>|| <b/>|| <c/>|</r>",
    ),
    ("<r>|| <a/>| <b/>||</r>", "insert node <n/> into /r", "<r>|| <a/>| <b/>| <n/>||</r>"),
    ("<r>| <a/>|| <b/>| <c/>|</r>", "delete node //b", "<r>| <a/>|| <c/>|</r>"),
    ("<r>| <a/>|| <b/>|</r>", "delete node //b", "<r>| <a/>|</r>"),
    ("<r>| <a/>  | <b/>|</r>", "delete node //b", "<r>| <a/>  |</r>"),
    ("<r>| <a/>  |</r>", "insert node <n/> into /r", "<r>| <a/>  | <n/>|</r>"),
    ("<r>| <a/></r>", "insert node <n/> into /r", "<r>| <a/>| <n/></r>"),
    ("<r>| <a/> <b/>|</r>", "insert node <n/> after //a", "<r>| <a/> <n/> <b/>|</r>"),
    ("<r>| <a/> <b/>|</r>", "delete node //a", "<r>| <b/>|</r>"),
    ("<r>| <a/><!--c-->|</r>", "insert node <n/> after //a", "<r>| <a/>| <n/>| <!--c-->|</r>"),
    ("<r>| <n><m/></n>|</r>", f"insert node {NESTED} into /r", f"<r>| <n><m/></n>| {NESTED}|</r>"),
    ("<r>| <n><m/></n>| <n/>|</r>", "insert node <m/> into //n[2]", "<r>| <n><m/></n>| <n><m/></n>|</r>"),
    # A copy moves sideways.
    (
        "<r>| <a>|  <b>||   <c><d/></c>|  </b>| </a>|</r>",
        "insert node //b into /r, delete node //a",
        "<r>| <b>||  <c><d/></c>| </b>|</r>",
    ),
    ("<r>| <a>|  <b/>| </a>|</r>", "replace node //a with //a/node()", "<r>| <b/>|</r>"),
    # Text in new content is left alone.
    (LIST, "replace node //a with <p>x<i><j/></i></p>", "<r>|  <p>x<i><j/></i></p>|  <b/>|</r>"),
    (LIST, "replace node //a with <p><i/>&#32;<j/></p>", "<r>|  <p><i/> <j/></p>|  <b/>|</r>"),
    (
        LIST,
        "replace node //a with <p xml:space='preserve'><i/></p>",
        '<r>|  <p xml:space="preserve"><i/></p>|  <b/>|</r>',
    ),
    ("<r>x| <a>|  <b/>| </a></r>", "insert node <n/> into //a", "<r>x| <a>|  <b/>|  <n/>| </a></r>"),
    (
        '<r xml:space="preserve">| <a xml:space="default">|  <b/>| </a></r>',
        "delete node //b",
        '<r xml:space="preserve">| <a xml:space="default">| </a></r>',
    ),
]


@pytest.mark.parametrize(("before", "statement", "after"), CASES)
def test_layout(db, before, statement, after):
    load(db, before)
    db.update(statement, doc="d", indent=True)
    assert shown(db) == after


@pytest.mark.parametrize(
    ("xml", "also"),
    [
        ("<r><a/><b/></r>", "()"),
        ("<r><a/> <b/></r>", "()"),
        ("<r>|  <a/>|  <b/>|  <c/>.|</r>", "()"),
        ("<r>|  <a/>|  <b/>\u00a0|</r>", "()"),
        ("<r>|  <a/>|  <b/><![CDATA[|]]></r>", "()"),
        ('<q xml:space="preserve">|<r>|  <a/>|  <b/>|</r></q>', "()"),
        (LIST, "insert node 'text' as first into /r"),
        (LIST, "delete node /r/text()[3]"),
        (LIST, "replace value of node /r with 'text'"),
    ],
)
def test_mixed_preserved_and_unindented_content_is_left_alone(db, xml, also):
    results = []
    for indent in False, True:
        load(db, xml)
        db.update(f"insert node {NESTED} into //r, delete node //a, {also}", doc="d", indent=indent)
        results.append(shown(db))
    assert results[0] == results[1]


def pretty(xml, step):
    root = etree.fromstring(xml, etree.XMLParser(remove_blank_text=True))
    for element in root.iter():
        element.text = element.text and (element.text.strip() or None)
    etree.indent(root, step)
    return etree.tostring(root, encoding="unicode")


def random_update(rng, count):
    target = f"(/r//*[not(self::keep)])[{rng.randint(1, count)}]"
    new = rng.choice(["<n><keep/></n>", "(<n><keep/><m><keep/></m></n>, <!--c-->)", target])
    place = rng.choice(["into", "as first into", "as last into", "before", "after"])
    return rng.choice([f"insert nodes {new} {place} {target}"] * 3 + [f"delete node {target}"])


@pytest.mark.parametrize("step", quick(["\t", "   "], "\t"))
def test_a_pretty_printed_document_stays_as_lxml_would_print_it(db, step):
    rng = random.Random(len(step))
    start = "<r><keep/><a><b><keep/></b><keep/><c><keep/></c></a><a><keep/></a><e><keep/></e></r>"
    for _ in range(30):
        load(db, pretty(start, step))
        db.load("plain", start.encode(), replace=True)
        statement = ", ".join(random_update(rng, 5) for _ in range(rng.randint(1, 6)))
        db.update(statement, doc="d", indent=True)
        db.update(statement, doc="plain")
        assert shown(db).replace("|", "\n") == pretty(db.query("/", doc="plain").serialize(), step), statement


CONCURRENT = [
    "insert node <{}/> into /r",
    "insert node <{}/> as first into /r",
    "insert node <{}/> after /r/b",
    "insert node <{}/> before /r/c",
    "replace node /r/a with <{}/>",
    "delete node /r/b",
    "delete node /r/c",
]


def race(db, xml, statements, protocol, indents):
    """Return the document after two concurrent transactions, or None if the second one loses."""
    load(db, xml)
    transactions = [db.transaction(protocol=protocol) for _ in statements]
    for tx, statement, name, indent in zip(transactions, statements, "xy", indents):
        tx.update(statement.format(name), doc="d", indent=indent)
    try:
        for tx in transactions:
            tx.commit()
    except snaxdb.ConflictError:
        return None
    return shown(db)


@pytest.mark.parametrize("protocol", quick(["snax", "optix"], "snax"))
def test_concurrent_edits_conflict_only_as_they_would_without_whitespace(db, protocol):
    compact = "<r><a/><b/><c/></r>"
    for pair in combinations_with_replacement(CONCURRENT, 2):
        for statements in {pair, pair[::-1]}:
            plain = race(db, compact, statements, protocol, (False, False))
            found = race(db, pretty(compact, " "), statements, protocol, (True, True))
            assert found == (plain and pretty(plain, " ").replace("\n", "|")), statements


def test_two_first_children_conflict_rather_than_leave_a_blank_line(db):
    assert race(db, LIST, ["insert node <{}/> into //a"] * 2, "snax", (True, True)) is None


def test_under_optix_an_append_never_lands_before_an_earlier_one(db):
    appends = ["insert node <{}/> into /r"] * 2
    assert race(db, LIST, appends, "optix", (False, True)) is None
    assert race(db, LIST, appends, "optix", (True, False)) == "<r>|  <a/>|  <b/>|  <x/>|<y/></r>"


def test_appends_do_not_wait_for_each_other_under_lockx(tmp_path):
    with snaxdb.open(tmp_path / "db", protocol="lockx", durability="none") as db:
        found = race(db, LIST, ["insert node <{}/> into /r"] * 2, "lockx", (True, True))
        assert found == "<r>|  <a/>|  <b/>|  <x/>|  <y/>|</r>"


def test_a_transaction_builds_on_its_own_layout_through_a_replay(db):
    load(db, LIST)
    with db.transaction() as tx:
        for statement in "insert node <n/> into //a", "insert node <m/> into //a", "delete node //n":
            tx.update(statement, doc="d", indent=True)
        tx.update("insert node <x/> into /r", doc="d", indent=True)
        db.update("insert node <y/> into /r", doc="d", indent=True)
    assert shown(db) == "<r>|  <a>|    <m/>|  </a>|  <b/>|  <y/>|  <x/>|</r>"


@pytest.mark.slow
def test_in_any_layout_only_whitespace_differs_from_a_plain_update(db):
    rng = random.Random(1)
    gaps = ["", " ", "|", "|  ", "||\t", " | "]

    def element(depth):
        children = [rng.choice([element(depth - 1), "<e/>", "<!--c-->"]) for _ in range(3 * bool(depth))]
        return f"<e>{''.join(rng.choice(gaps) + child for child in [*children, ''])}</e>"

    for _ in range(60):
        xml, statements = f"<r>|{element(2)}</r>", []
        for _ in range(rng.randint(1, 5)):
            new = rng.choice([NESTED, "(<n/>, <?p?>)", "$t"])
            update = rng.choice(
                [f"insert nodes {new} {place} $t" for place in ("into", "as first into", "before", "after")]
                + ["delete node $t"] * 3
                + [f"replace node $t with {new}", "replace value of node $t with 'v'"] * (not statements)
            )
            nodes = "/r//node()[not(self::text())]" if "into" not in update else "/r//*"
            statements.append(f"(for $t in ({nodes})[{rng.randint(1, 6)}] return {update})")
        results = []
        for indent in False, True:
            load(db, xml)
            db.update(", ".join(statements), doc="d", indent=indent)
            results.append(re.sub(r"[\s|]", "", shown(db)))
        assert len({re.sub(r"<(\w)></\1>", r"<\1/>", result) for result in results}) == 1, (xml, statements)
