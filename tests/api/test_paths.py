"""`Node.path` tells any two nodes of a tree apart, and spells out a namespace only where it must."""

from collections import Counter
from random import Random

import pytest
from lxml import etree

import snaxdb
from support.sampling import quick

EVERY_NODE = "(., descendant::node() ! (., @*))"


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("<t/><t xmlns='urn:d'/>", "t[1] Q{urn:d}t[1]"),
        ("<t/><t/><t xmlns='urn:d'/>", "t[1] t[2] Q{urn:d}t[1]"),
        ("<p:t xmlns:p='a'/><p:t xmlns:p='b'/><p:t xmlns:p='b'/>", "Q{a}t[1] Q{b}t[1] p:t[2]"),
        ("<t/><p:t xmlns:p='a'/><q:t xmlns:q='a'/><q:t xmlns:q='b'/>", "t[1] p:t[1] q:t[2] q:t[1]"),
        (
            "<t><u/></t><t xmlns='a'><u/><v/></t>",
            "t[1] t[1]/u[1] Q{a}t[1] Q{a}t[1]/u[1] t[1]/v[1]",
        ),
        ("<t/><t xmlns='a}{&amp;'/>", "t[1] Q{a&#125;&#123;&#38;}t[1]"),
    ],
)
def test_a_namespace_is_spelt_out_where_two_paths_would_be_alike(db, content, expected):
    db.load("d", f"<r>{content}</r>".encode())
    assert [node.path for node in db.query("/r//*", doc="d")] == [f"/r[1]/{p}" for p in expected.split()]


def test_a_diff_tells_siblings_apart_that_are_written_alike(db):
    before = db.load("d", b"<r><a xmlns='u'><b>1</b></a><a xmlns='v'><b>1</b></a></r>")
    edit = "replace value of node $b/text() with 2, insert node attribute xml:id {1} into $b"
    db.update(f"for $b in /r/*/* return ({edit})", doc="d")
    assert [change.path for change in db.diff("d", before, db.last_commit)] == [
        f"/r[1]/Q{{{uri}}}a[1]/b[1]/{step}" for uri in "uv" for step in ("@xml:id", "text()[1]")
    ]


def test_a_path_with_a_namespace_is_a_query_for_its_node(db):
    db.load("d", b"<r><t>none</t><t xmlns='urn:d}'>some</t></r>")
    assert [db.query(node.path, doc="d").one().text for node in db.query("/r/*", doc="d")] == ["none", "some"]


def test_optix_sees_a_sibling_that_changes_a_path(db):
    db.load("d", b"<r><t xmlns='a'/><n/></r>")
    with db.transaction(protocol="optix") as tx:
        tx.query("/r/n", doc="d").one().set_text(tx.document("d").first_child.first_child.path)
        db.update("insert node <t xmlns='b'/> into /r", doc="d")
        with pytest.raises(snaxdb.ConflictError):
            tx.commit()


def element(random, depth):
    name = random.choice(["t", "t", "p:t", "u"])
    bindings = [f' xmlns="{random.choice(["", "a", "b"])}"', f' xmlns:p="{random.choice("ab")}"']
    attributes = [part for part in (*bindings, ' k=""', ' p:k=""', ' q:k=""') if random.random() < 0.5]
    children = [
        element(random, depth - 1) if random.random() < 0.7 else random.choice(["x", "<!--c-->", "<?t d?>"])
        for _ in range(random.choice([0, 2, 4, 12 if depth == 1 else 3]) if depth else 0)
    ]
    return f"<{name}{''.join(attributes)}>{''.join(children)}</{name}>"


def written_paths(node, path):
    """Each node's path with names as written, in document order."""
    yield path
    for name in node.attrib:
        yield f"{path}/@{name}"
    counts = Counter()
    for child in node.children:
        counts[key := (child.kind, child.namespace, (child.name or "").rpartition(":")[2])] += 1
        step = child.name if child.kind == "element" else f"{child.kind}({child.name or ''})"
        yield from written_paths(child, f"{path}/{step}[{counts[key]}]")


@pytest.mark.parametrize("seed", quick(range(12), 0, 1, 2))
def test_paths_are_distinct_and_stay_as_written_where_that_is_enough(db, seed):
    random = Random(seed)
    markup = f"<r xmlns:p='a' xmlns:q='c'>{''.join(element(random, 2) for _ in range(5))}</r>"
    db.load("d", markup.encode())
    stored = db.query("/r", doc="d").one()
    paths = [node.path for node in stored.query(EVERY_NODE)]
    assert len(set(paths)) == len(paths) >= len(list(etree.fromstring(markup).iter()))

    written = list(written_paths(stored, "/r[1]"))
    uses = Counter(written)
    assert len(uses) < len(written) == len(paths)
    assert [new for old, new in zip(written, paths) if uses[old] == 1 and new != old] == []

    assert [node.path for node in db.query(markup).one().query(EVERY_NODE)] == paths
    with db.transaction(protocol="optix") as tx:
        assert [node.path for node in tx.query(f"/r ! {EVERY_NODE}", doc="d")] == paths


def test_attributes_that_were_given_one_prefix_for_two_namespaces_differ(db):
    attributes = "attribute {QName('a', 'p:k')} {1}, attribute {QName('b', 'p:k')} {2}"
    assert len({node.path for node in db.query(f"<r>{{ {attributes} }}</r>/@*")}) == 2
