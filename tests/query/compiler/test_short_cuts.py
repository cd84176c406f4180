"""The ways around making nodes, or reading a whole axis, agree with lxml."""

import random

import pytest
from lxml import etree


def element(rng, depth):
    name = rng.choice(["a", "b", "p:a"])
    parts = [
        element(rng, depth - 1) if depth and rng.random() < 0.6 else rng.choice(["gold", "7", "<!--gold-->"])
        for _ in range(rng.randrange(4))
    ]
    return f'<{name} k="{rng.randrange(150)}">{"".join(parts)}</{name}>'


@pytest.fixture
def tree(db):
    rng = random.Random(1)
    text = f'<r xmlns:p="urn:p">{"".join(element(rng, 3) for _ in range(100))}</r>'.encode()
    db.load("d", text)
    return etree.fromstring(text)


@pytest.mark.parametrize(
    "path",
    [
        "//text()[contains(., 'old')]/..",
        "//text()[string-length(.) > 4]/..",
        "//@k[. > 100 and . != 120]/..",
        "//@k[name(.) = 'k']/..",
        "//*[local-name() = 'a']",
        "//*[local-name() = 'a'][2]",
        "//*[local-name() = 'a' and @k = '7']",
        "//*[not(@k = preceding::a/@k)]",
        "//*[following-sibling::*/@k = @k]",
        "//a[. = preceding-sibling::b]",
        "//*[.//a = 'gold']",
        "//*[.//@k = '7']",
        "//*[.//a/b = '7']",
        "//*[a//b = '7']",
        "//*[count(preceding-sibling::a) = 1]",
        "//*[count(ancestor-or-self::a) = 2]",
        "/r/*/b[last()]",
    ],
)
def test_a_path_finds_what_lxml_finds(db, tree, path):
    expected = [node.get("k", "") for node in tree.xpath(path)]
    assert expected
    assert db.query(f"({path}) ! string(@k)", doc="d").strings() == expected


@pytest.mark.parametrize("function", ["name", "local-name", "namespace-uri"])
def test_names_come_in_document_order(db, tree, function):
    expected = [node.xpath(f"{function}()") for node in tree.xpath("//*")]
    assert db.query(f"//*/{function}()", doc="d").strings() == expected


def test_a_sum_reads_every_spelling_of_a_number(db):
    db.load("d", b"<r><n>1.5</n><n> 2 </n><n>1e1</n><m>1_0</m></r>")
    assert db.query("sum(//n), try { sum(//m) } catch err:FORG0001 { 'no' }", doc="d") == [13.5, "no"]
