"""The thesis's FLWU statements, on a small library."""

import pytest

import snaxdb

LIBRARY = (
    '<Bib><book year="1994"><title>Moss</title><author><last>Ash</last></author>'
    "<publisher>North</publisher><price>70.5</price></book>"
    '<book year="1998"><title>Fern</title><author><last>Birch</last></author>'
    "<author><last>Cedar</last></author><publisher>South</publisher><price>8.25</price></book>"
    '<book year="1999"><title>Reed</title><publisher>East</publisher><price>120</price></book>'
    '<book year="2000"><title>Kelp</title><publisher>West</publisher><price>140</price></book></Bib>'
)
BOOKS = 'FOR $b IN document("books.xml")/Bib//book'


@pytest.fixture(autouse=True)
def library(db):
    db.load("books.xml", LIBRARY.encode())


def strings(db, text):
    return db.query(text, doc="books.xml").strings()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("/Bib/book[first()]/title", ["Moss"]),
        ('document("books.xml")/*/book[author/last="Cedar"]/title', ["Fern"]),
        (
            f"{BOOKS} LET $t := $b/title WHERE $b/price < 140 ORDER BY $b/price RETURN $t",
            ["Fern", "Moss", "Reed"],
        ),
        (f"{BOOKS} ORDER BY $b/title DESCENDING RETURN $b/title", ["Reed", "Moss", "Kelp", "Fern"]),
        (f"{BOOKS} ORDER BY $b/author[1], -$b/@year RETURN $b/title", ["Kelp", "Reed", "Moss", "Fern"]),
        (f'{BOOKS}, $l in $b //last WHERE $l = "Ash" RETURN $b/title', ["Moss"]),
        (f"{BOOKS} WHERE $b/price < 100 AND $b/@year=1994 OR $b/price=140 RETURN $b/title", ["Moss", "Kelp"]),
        (f"{BOOKS}[@year > 1998] RETURN $b/title, $b/price", ["Reed", "120", "Kelp", "140"]),
        (f'string-join({BOOKS}[@year > 1998] RETURN $b/title, "+")', ["Reed+Kelp"]),
        ("for $b in //book order by $b/price return $b/title", ["Reed", "Kelp", "Moss", "Fern"]),
    ],
)
def test_queries(db, text, expected):
    assert strings(db, text) == expected


def test_insert_rename_and_replace_in_one_clause(db):
    db.update(f"""{BOOKS}, $p in $b/publisher LET $t := $b/title WHERE $b/@year = 1998
        UPDATE $b {{
            INSERT <award>Gold</award>
            RENAME $t to name
            REPLACE $p with <editor>Elm</editor>
        }}""")
    assert strings(db, "//book[2]/*/name()") == ["name", "author", "author", "editor", "price", "award"]


def test_insert_on_both_sides_and_delete(db):
    db.update(f"""{BOOKS}, $p in $b/publisher LET $t := $b/title WHERE $b/@year = 1994
        UPDATE $b {{
            INSERT <publisher>O'Later</publisher> AFTER $p
            INSERT <publisher>Earlier</publisher> BEFORE $p
            DELETE $t
        }}""")
    assert strings(db, "//book[1]/*") == ["Ash", "Earlier", "North", "O'Later", "70.5"]


def test_an_operation_applies_to_every_node_of_a_set_and_to_none(db):
    db.update(f"{BOOKS} LET $a := $b/author UPDATE $b {{ RENAME $a TO writer }}")
    assert strings(db, "//writer, count(//author)") == ["Ash", "Birch", "Cedar", "0"]


def test_attributes_and_text_can_be_changed_in_nested_clauses(db):
    db.update(f"""{BOOKS}[1] UPDATE $b {{
        RENAME $b/@year TO printed
        FOR $t IN $b/title UPDATE $t {{ REPLACE $t/text() WITH "Peat" }} }}""")
    assert strings(db, "//book[1]/(@printed, title)") == ["1994", "Peat"]


def test_dependent_updates_are_undone_by_their_opposites_in_reverse(db):
    def update(tx, more, operation):
        tx.update(f'{BOOKS}{more} WHERE $b/@year="1994" UPDATE $b {{ {operation}}}')

    before = db.export("books.xml")
    with db.transaction() as tx:
        update(tx, "", "INSERT <size>9 pages</size>")
        update(tx, ", $s IN $b/size", "RENAME $s TO length")
        update(tx, ", $l IN $b/length", "INSERT <award>Gold</award> AFTER $l")
    assert strings(db, "//book[1]/price/following-sibling::*/name()") == ["length", "award"]
    with db.transaction() as tx:
        update(tx, ", $a IN $b/award", "DELETE $a")
        update(tx, ", $l IN $b/length", "RENAME $l TO size")
        update(tx, ", $s IN $b/size", "DELETE $s")
    assert db.export("books.xml") == before


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("1 AND 2", "XPST0003"),
        ('document("books.xml")', "XPST0017"),
        (f"{BOOKS} UPDATE $b {{ MOVE $b }}", "XPST0003"),
    ],
)
def test_the_dialect_leaves_standard_errors_alone(db, text, code):
    with pytest.raises(snaxdb.QueryError) as caught:
        db.query(text)
    assert caught.value.code == code
