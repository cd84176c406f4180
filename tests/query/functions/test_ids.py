import pytest

import snaxdb

DECLARATIONS = """
<!ATTLIST hand key ID #REQUIRED note CDATA " x ID #IMPLIED" rank (ID|b) #IMPLIED>
<!ATTLIST hand note ID #IMPLIED>
<!ATTLIST p:cook p:key ID #IMPLIED>
<!ATTLIST watch lead IDREF #IMPLIED with IDREFS "h1 c1" key CDATA #IMPLIED>
"""
CREW = """<crew xmlns:p="urn:p"><hand key=" h1 " note="n" rank="ID">Ada</hand><hand key="h2">Bo</hand>
<p:cook p:key="c1">Cy</p:cook><guest xml:id=" g1 ">Di</guest><watch key="w" lead="h2"/></crew>"""
INTERNAL = f"<!DOCTYPE crew [{DECLARATIONS}]>{CREW}"
FOUND = "string-join(id('g1 c1 h2 h1 n w ID'), ' '), string-join(idref(('h2', 'c1', 'h')) ! name(), ' ')"
EXPECTED = ["Ada Bo Cy Di", "lead with"]


def test_an_internal_subset_declares_ids_and_references(db):
    db.load("d", INTERNAL.encode())
    assert db.query(FOUND, doc="d") == EXPECTED
    assert db.query(f"parse-xml($text) ! ({FOUND})", variables={"text": INTERNAL}) == EXPECTED
    assert db.query("element-with-id(//@lead)", doc="d").strings() == ["Bo"]


@pytest.mark.parametrize(
    ("source", "value"),
    [
        ('<r><e xml:id="  a "/></r>', "a"),
        ("<r><e xml:id = '\r\n a\t b'/></r>", "a b"),
        ('<r><e xml:id="&#32;a&#9;"/></r>', "a\t"),
        ('<r><\U00010000 xml:id=" \U00010000"/></r>', "\U00010000"),
        ('<!DOCTYPE r [<!ATTLIST e xml:id CDATA " a ">]><r><e/></r>', "a"),
        ("<!DOCTYPE r [<!ENTITY e \"<e xml:id=' a'/>\">]><r>&e;</r>", "a"),
        ('<!DOCTYPE r [<!ENTITY s " ">]><r><e xml:id="&s;a"/></r>', "a"),
        pytest.param("<r>" + "<f/>" * 40_000 + '<e xml:id=" a"/></r>', "a", id="late"),
    ],
)
def test_an_xml_id_is_normalized_and_exported_as_it_was_spelt(db, source, value):
    db.load("d", source.encode())
    assert (
        db.query("//@xml:id, parse-xml($s)//@xml:id", doc="d", variables={"s": source}).strings()
        == [value] * 2
    )
    assert db.export("d", exact=True) == source
    db.check()


def test_an_external_subset_counts_after_its_file_is_gone(db, tmp_path):
    (dtd := tmp_path / "crew.dtd").write_text(DECLARATIONS)
    (source := tmp_path / "crew.xml").write_text(f'<!DOCTYPE crew SYSTEM "crew.dtd">{CREW}')
    first = db.load("d", source, dtd=True)
    db.load("unread", source)
    dtd.unlink()
    assert db.query(FOUND, doc="unread") == ["Di", ""]
    db.drop("d")
    db.restore("d", at=first)
    db.vacuum()
    assert db.query(FOUND, doc="d") == EXPECTED
    db.check()
    assert db.export("d", exact=True) == source.read_bytes().decode()


@pytest.mark.parametrize("spelt", ["x", " x", "x ", "&#9;x&#10;", "x" + " " * 40])
def test_edits_make_and_unmake_ids(db, spelt):
    db.load("d", INTERNAL.encode().replace(b" g1 ", b"g1"))
    with db.transaction() as tx:
        tx.update(f"insert node (<hand key='{spelt}'>Ed</hand>, <watch lead='{spelt}'/>) into /*", doc="d")
        tx.update("rename node id('h1') as 'former'", doc="d")
        assert tx.query("id('x h1'), idref('x')/name()", doc="d").strings() == ["Ed", "lead"]
    assert db.query("id('x h1'), idref('x')/name()", doc="d").strings() == ["Ed", "lead"]


def test_many_searches_in_one_statement_find_the_same(db):
    db.load("d", INTERNAL.encode())
    text = "for $i in 1 to 40 return idref(('c1', 'x' || $i))/name() || id(('g1', 'x' || $i))"
    assert db.query(text, doc="d") == ["withDi"] * 40


def test_a_modified_copy_is_searched_as_it_now_is(db):
    db.load("d", INTERNAL.encode())
    text = """copy $c := . modify replace value of node $c/idref('h1') with 'h2 g1'
    return ($c/idref('h1'), $c/idref('g1'))"""
    assert db.query(text, doc="d").strings() == ["h2 g1"]


@pytest.mark.parametrize(
    ("read", "new", "conflicts"),
    [
        ("id('x')", "<hand key='x'/>", True),
        ("id('x')", "<hand key=' x '/>", True),
        ("idref('x')", "<watch with='h1 x'/>", True),
        ("id('h2')", "<hand key='x'/>", False),
    ],
)
def test_optix_sees_what_was_looked_for(db, read, new, conflicts):
    db.load("d", INTERNAL.encode())
    db.load("log", b"<log/>")
    tx = db.transaction(protocol="optix")
    tx.update(f"insert node <n>{{count(doc('d')/{read})}}</n> into /log", doc="log")
    db.update(f"insert node {new} into /crew", doc="d")
    if conflicts:
        with pytest.raises(snaxdb.ConflictError):
            tx.commit()
    else:
        assert tx.commit()
