"""A loop that asks whether, or where, a sequence has an item hashes that sequence once."""

import cProfile

import pytest

from snaxdb import QueryError

THIRDS = "let $all := //e, $some := reverse(//e[@n mod 3 = 0]), $texts := (//e/@half, 'other')"


def load(db, size):
    rows = "".join(f'<e n="{n}" half="h{n // 2}"/>' for n in range(size))
    db.load("d", f"<r>{rows}</r>".encode(), replace=True)


@pytest.mark.parametrize(
    ("test", "holds"),
    [
        ("$e intersect $some", lambda n: n % 3 == 0),
        ("$some intersect $e", lambda n: n % 3 == 0),
        ("$e except $some", lambda n: n % 3 != 0),
        ("some $x in $some satisfies $x is $e", lambda n: n % 3 == 0),
        ("empty($some[$e is .])", lambda n: n % 3 != 0),
        ("index-of($texts, $e/@half)[2] = $e/@n + 1", lambda n: n % 2 == 1),
    ],
)
def test_twice_the_items_take_twice_the_work(db, test, holds):
    calls = []
    for size in 2, 60, 120:
        load(db, size)
        with cProfile.Profile() as profile:
            found = db.query(f"{THIRDS} for $e in $all where {test} return xs:integer($e/@n)", doc="d")
        assert found == list(filter(holds, range(size)))
        calls.append(sum(entry.callcount for entry in profile.getstats()))
    assert calls[2] < 2.5 * calls[1]


def test_a_hashed_sequence_follows_its_variable(db):
    load(db, 4)
    query = "for $i in 0 to 2 let $some := //e[@n > $i] for $e in //e return count($some intersect $e)"
    assert db.query(query, doc="d") == [int(n > i) for i in range(3) for n in range(4)]
    query = "for $t in ('a b', 'b') let $s := tokenize($t) for $x in $b return index-of($s, $x)"
    assert db.query(query, variables={"b": ["b"] * 4}) == [2] * 4 + [1] * 4


def test_an_intersection_is_in_document_order_whichever_side_is_hashed(db):
    load(db, 3)
    query = (
        "let $s := reverse(//e) for $i in 1 to 2 return ($s intersect reverse(//e[@n != $i])) ! string(@n)"
    )
    assert db.query(query, doc="d") == ["0", "2", "0", "1"]


def test_other_values_than_texts_are_compared_one_by_one(db):
    wanted = "for $x in ('1', '1', '1', 1, 1e0, xs:anyURI('1'))"
    assert db.query(f"let $s := ('1', 1.0) {wanted} return index-of($s, $x)") == [1, 1, 1, 2, 2, 1]
    assert db.query(f"let $s := ('0', '1') {wanted} return index-of($s, $x)") == [2, 2, 2, 2]
    with pytest.raises(QueryError, match="XPTY0004"):
        db.query("let $s := ('0', '1') for $i in 1 to 5 return index-of($s, '1'[$i < 5])")
