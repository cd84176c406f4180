import random

import pytest
from lxml import etree

from snaxdb.query.nodes.memory import from_fragment, piece_of, thaw
from snaxdb.storage.model import ATTRIBUTE, ELEMENT, NO_NAME, TEXT, Name
from snaxdb.storage.pattern import ANY_NODE, CHILDREN, NodeTest, Step, pattern
from snaxdb.storage.xmlin.fragments import read_fragment


def random_xml(chance, ids, depth=0):
    name = chance.choice("ab")
    inside = "".join(random_xml(chance, ids, depth + 1) for _ in range(chance.randint(0, 4 - depth)))
    return f'<{name} id="{next(ids)}">{chance.choice(["", "t"])}{inside}</{name}>'


@pytest.mark.parametrize("seed", range(20))
def test_patterns_and_siblings_agree_with_lxml(seed):
    chance = random.Random(seed)
    xml = random_xml(chance, iter(range(10_000)))
    oracle = etree.fromstring(xml)
    identifier = Step("attribute", NodeTest(frozenset({ATTRIBUTE}), "", "id"))
    for _ in range(30):
        (root,) = from_fragment(read_fragment(xml))
        axes = chance.choices(["child", "descendant", "descendant-or-self", "self"], k=chance.randint(1, 3))
        steps = [Step(axis, NodeTest(frozenset({ELEMENT}), "", chance.choice("ab"))) for axis in axes]
        path = "/".join(f"{step.axis}::{step.test.local}" for step in steps)
        assert root.strings(pattern(*steps, identifier)) == oracle.xpath(f"{path}/@id")
        for node, element in zip(root.select(pattern(*steps)), oracle.xpath(path)):
            assert node.string() == element.xpath("string()")
            before = [n.first(pattern(identifier)) for n in node.siblings(ANY_NODE, reverse=True)]
            assert [n.string() for n in before if n] == element.xpath("preceding-sibling::*/@id")[::-1]


def test_a_copy_takes_the_namespaces_in_scope_and_nothing_else():
    (root,) = from_fragment(read_fragment('<a xmlns="urn:d" xmlns:p="urn:p"><b><c xmlns=""/></b></a>'))
    original = root.first(CHILDREN)
    copy = thaw(piece_of(original))
    assert copy != original and copy.parent() is None
    assert copy.namespaces() == {"": "urn:d", "p": "urn:p"}
    assert copy.first(CHILDREN).namespaces() == {"p": "urn:p"}
    assert copy.markup() == '<b xmlns="urn:d" xmlns:p="urn:p"><c xmlns=""/></b>'


def test_trees_are_ordered_by_age_and_before_stored_ones():
    first, second = from_fragment(read_fragment("<a><b/></a><c/>"))
    assert first.order() < first.first(CHILDREN).order() < second.order() < (0, 0)


def test_a_tree_may_be_deeper_than_the_stack():
    rows = [(depth, ELEMENT, Name("", "a"), "") for depth in range(3000)] + [(3000, TEXT, NO_NAME, "x")]
    (root,) = from_fragment(rows)
    leaf = root.last(pattern(Step("descendant", ANY_NODE)))
    assert (leaf.root(), leaf.order()[1], root.string()) == (root, 3000, "x")
    assert root.fragment() == rows
    assert root.markup() == "<a>" * 3000 + "x" + "</a>" * 3000
