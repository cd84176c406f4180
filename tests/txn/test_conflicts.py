"""Each rule for concurrent writes in both commit orders, and what a ConflictError tells."""

import pytest

import snaxdb

TREE = '<r><a k="1" j="2"><b>x</b></a><z/></r>'
PROSE = "<r>one<a/>two<b/>three</r>"


def attribute(name, uri=""):
    return f'attribute {{QName("{uri}", "{name}")}} {{"v"}}'


CONFLICTING = {
    "delete and a write below": (TREE, "delete node //a", "insert node <n/> into //b"),
    "delete and a write to an attribute": (TREE, "delete node //a", "replace value of node //@k with 3"),
    "delete and an insert beside": (TREE, "delete node //a", "insert node <n/> after //a"),
    "two deletes": (TREE, "delete node //a", "delete node //a"),
    "replace and a write below": (
        TREE,
        "replace node //a with <n/>",
        "replace value of node //b/text() with 3",
    ),
    "replace and an insert beside": (TREE, "replace node //a with <n/>", "insert node <n/> before //a"),
    "a value and a write below": (TREE, "replace value of node //a with 3", "rename node //b as 'n'"),
    "a value and an insert": (TREE, "replace value of node //z with 3", "insert node <n/> into //z"),
    "two values of an empty element": (
        TREE,
        "replace value of node //z with 3",
        "replace value of node //z with ''",
    ),
    "two renames": (TREE, "rename node //a as 'm'", "rename node //a as 'n'"),
    "rename and an insert into": (TREE, "rename node //a as 'm'", "insert node <n/> into //a"),
    "rename and an insert beside": (TREE, "rename node //a as 'm'", "insert node <n/> after //a"),
    "one attribute added twice": (TREE, *[f"insert node {attribute('n')} into //a"] * 2),
    "an attribute added and renamed to": (
        TREE,
        f"insert node {attribute('n')} into //a",
        "rename node //@k as 'n'",
    ),
    "an attribute renamed to and replaced by": (
        TREE,
        "rename node //@j as 'n'",
        f"replace node //@k with {attribute('n')}",
    ),
    "one attribute under two prefixes": (
        TREE,
        f"insert node {attribute('p:n', 'urn:1')} into //z",
        f"insert node {attribute('q:n', 'urn:1')} into //z",
    ),
    "one prefix for two namespaces": (
        TREE,
        f"insert node {attribute('p:m', 'urn:1')} into //z",
        f"insert node {attribute('p:n', 'urn:2')} into //z",
    ),
    "one prefix for an element and its attribute": (
        TREE,
        "rename node //a as QName('urn:1', 'p:a')",
        "rename node //@k as QName('urn:2', 'p:k')",
    ),
    "a merge and an edit of its first part": (
        PROSE,
        "delete node //a",
        "replace value of node /r/text()[1] with 1",
    ),
    "a merge and an edit of its last part": (PROSE, "delete node //a", "delete node /r/text()[2]"),
    "a merge and an insert between its parts": (
        PROSE,
        "delete node //a",
        "insert node <n/> before /r/text()[2]",
    ),
    "appended text and an edit of what it joins": (
        PROSE,
        "insert node '!' into /r",
        "replace node /r/text()[3] with <n/>",
    ),
    "emptied text and an insert beside": (
        PROSE,
        "replace value of node /r/text()[2] with ''",
        "insert node <n/> after /r/text()[2]",
    ),
}

# The document afterwards and, if it differs, the document when the second commits first.
COMPATIBLE = {
    "appends": (
        "<r/>",
        "insert node <m/> into /r",
        "insert node <n/> into /r",
        "<r><m/><n/></r>",
        "<r><n/><m/></r>",
    ),
    "prepends": (
        "<r/>",
        "insert node <m/> as first into /r",
        "insert node <n/> as first into /r",
        "<r><n/><m/></r>",
        "<r><m/><n/></r>",
    ),
    "inserts into one gap from both sides": (
        "<r><a/><b/></r>",
        "insert node <m/> after //a",
        "insert node <n/> before //b",
        "<r><a/><m/><n/><b/></r>",
    ),
    "appended texts": (
        "<r>-</r>",
        "insert node 1 into /r",
        "insert node 2 into /r",
        "<r>-12</r>",
        "<r>-21</r>",
    ),
    "deletes that merge the same text": (PROSE, "delete node //a", "delete node //b", "<r>onetwothree</r>"),
    "a merge and an edit of other text": (
        PROSE,
        "delete node //a",
        "replace value of node //b/following-sibling::text() with 3",
        "<r>onetwo<b/>3</r>",
    ),
    "a delete and an insert beside its neighbour": (
        TREE,
        "delete node //a",
        "insert node <n/> before //z",
        "<r><n/><z/></r>",
    ),
    "a value and an insert beside": (
        TREE,
        "replace value of node //a with 3",
        "insert node <n/> after //a",
        '<r><a k="1" j="2">3</a><n/><z/></r>',
    ),
    "renames of a parent and its child": (
        "<r><a><b/></a></r>",
        "rename node //a as 'm'",
        "rename node //b as 'n'",
        "<r><m><n/></m></r>",
    ),
    "different attributes": (
        "<r/>",
        f"insert node {attribute('m')} into /r",
        f"insert node {attribute('n')} into /r",
        '<r m="v" n="v"/>',
        '<r n="v" m="v"/>',
    ),
    "one prefix for one namespace": (
        "<r/>",
        f"insert node {attribute('p:m', 'u')} into /r",
        f"insert node {attribute('p:n', 'u')} into /r",
        '<r xmlns:p="u" p:m="v" p:n="v"/>',
        '<r xmlns:p="u" p:n="v" p:m="v"/>',
    ),
    "a prefix bound above new content that binds it otherwise": (
        "<r><a/></r>",
        f"insert node {attribute('p:m', 'u')} into /r",
        "insert node <p:n xmlns:p='w'/> into //a",
        '<r xmlns:p="u" p:m="v"><a><p:n xmlns:p="w"/></a></r>',
    ),
    "a default namespace bound above new content": (
        "<r><a/></r>",
        "rename node /r as QName('u', 'r')",
        "insert node <n/> into //a",
        '<r xmlns="u"><a xmlns=""><n/></a></r>',
    ),
}


def begin_both(db, document, *updates, protocol="snax"):
    db.load("d", document.encode())
    transactions = [db.transaction(protocol=protocol) for _ in updates]
    for tx, update in zip(transactions, updates):
        tx.update(update, doc="d")
    return transactions


@pytest.mark.parametrize("protocol", ["snax", "optix"])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("name", CONFLICTING)
def test_the_first_committer_wins(db, name, order, protocol):
    winner, loser = begin_both(db, *CONFLICTING[name], protocol=protocol)[::order]
    expected = winner.document("d").serialize()
    number = winner.commit()
    with pytest.raises(snaxdb.ConflictError) as caught:
        loser.commit()
    assert (caught.value.document, caught.value.commit) == ("d", number)
    assert (db.export("d"), db.last_commit) == (expected, number)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("name", COMPATIBLE)
def test_both_commit(db, name, order):
    document, first, second, *finals = COMPATIBLE[name]
    for tx in begin_both(db, document, first, second)[::order]:
        tx.commit()
    assert db.export("d") == finals[::order][0]


@pytest.mark.parametrize(
    ("protocol", "won", "lost", "path", "words"),
    [
        (
            "snax",
            "delete node //a",
            "insert node <n/> into //b",
            "/r[1]/a[1]/b[1]",
            ["inserted into", "deleted /r[1]/a[1] "],
        ),
        (
            "snax",
            "replace value of node //@k with 3",
            "delete node //a",
            "/r[1]/a[1]",
            ["deleted", "set the value of /r[1]/a[1]/@k"],
        ),
        ("snax", *CONFLICTING["one attribute added twice"][1:], "/r[1]/a[1]", ["attribute n"]),
        (
            "optix",
            "replace value of node //b with 3",
            "insert node string(//b) into //z",
            "/r[1]/a[1]/b[1]",
            ["read the value of"],
        ),
        (
            "optix",
            "insert node <n/> into //a",
            "insert node count(//n) into //z",
            "/r[1]/a[1]/n[1]",
            ["searched for", "added"],
        ),
    ],
)
def test_a_conflict_names_the_nodes_and_the_winner(db, protocol, won, lost, path, words):
    winner, loser = begin_both(db, TREE, won, lost, protocol=protocol)
    number = winner.commit()
    db.update("insert node <later/> into /r", doc="d")
    with pytest.raises(snaxdb.ConflictError) as caught:
        loser.commit()
    assert (caught.value.document, caught.value.path, caught.value.commit) == ("d", path, number)
    for word in [*words, f"commit {number}", "'d'"]:
        assert word in str(caught.value)


def test_a_conflict_found_by_validate_ends_the_transaction(db):
    winner, loser = begin_both(db, TREE, "delete node //a", "delete node //b")
    winner.commit()
    with pytest.raises(snaxdb.ConflictError):
        loser.validate()
    with pytest.raises(snaxdb.UsageError, match="after a conflict"):
        loser.commit()
