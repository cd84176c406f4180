"""The table of clashes in the docs, with each pair of changes checked in in both orders."""

import pytest

import snaxdb

RUNNING = "<p>One <i>two</i> three</p>"
LIST = "<r>\n <a/>\n <b/>\n <c/>\n <d/>\n</r>"
PROSE = "<r>\n <p>Owls hunt at night. Larks sing.</p>\n <p>Wrens are small.</p>\n <p>So are tits.</p>\n</r>"
SPLIT, JOIN = (" Larks", "</p>\n <p>Larks"), ("</p>\n <p>Wrens", " Wrens")
SECTION = "<r><s><p>One</p><p>Two</p><p>Three</p><p>Four</p></s></r>"
HALVED = "<p>Four", "</s><s><p>Four"
KEPT = '<r xml:space="preserve"><s><a/>\n<b/></s></r>'


def check_in_both(db, copy, base, first, second, is_vacuumed):
    ann, bob = copy("ann", {"d.xml": base.encode()}), copy("bob")
    ann.edit("d.xml", *map(str.encode, first))
    bob.edit("d.xml", *map(str.encode, second))
    ann.checkin()
    if is_vacuumed:
        db.load("other", b"<other/>")
        db.vacuum(keep=0)
    bob.checkin()
    return bob["d.xml"].decode()


@pytest.mark.parametrize("is_vacuumed", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("base", "one", "other"),
    [
        ("<r><t> </t></r>", ("> <", ">\n<"), ("> <", ">, <")),
        ("<r><t> </t></r>", ("> <", ">\n<"), ("> <", ">  <")),
        ("<r><t> </t></r>", ("> <", ">\n<"), ("<t> </t>", "")),
        ("<r><t> </t></r>", ("> <", "><"), ("> <", ">-<")),
        ("<r><t/></r>", ("<t/>", "<t> </t>"), ("<t/>", "<t>\t</t>")),
        (KEPT, ("\n", "\n\n"), ("\n", "\n  ")),
        ("<r><p><a/><b/></p></r>", ("<b/>", " <b/>"), ("<p><a/><b/></p>", "")),
        (RUNNING, ("<i>two</i>", "two"), ("<i>", "<note/><i>")),
        (RUNNING, ("<i>two</i>", "two"), ("</i>", "</i><note/>")),
        ("<p>One two three</p>", ("two", "<i>two</i>"), ("three", "three<note/>")),
        ("<p><i>One</i> two three</p>", ("two", "<i>two</i>"), ("</i>", "</i><note/>")),
        ("<r><p>One.</p><p>A <i>b</i></p></r>", ("</p><p>", " "), ("One.", "One.<note/>")),
        ("<p>One two</p>", ("two", "<i>two</i>"), ("two", "<b>two</b>")),
        ("<p>一二</p>", ("二", "<i>二</i>"), ("二", "<b>二</b>")),
        ("<r><p>One. Two.</p></r>", (" Two", "</p><p>Two"), (" Two.", "")),
        ("<p><a/><b/></p>", ("<b/>", ""), ("<b/>", "word<b/>")),
        (PROSE, SPLIT, ("sing.</p>", "sing.</p>\n <p>New</p>")),
        (PROSE, SPLIT, ("sing.", "sing.<note/>")),
        (PROSE, SPLIT, ("<p>", "<p rend='x'>")),
        (PROSE, (" hunt", "</p>\n <p>Hunt"), ("<r>", "<r>\n <p>New</p>")),
        (PROSE, JOIN, ("sing.</p>", "sing.</p>\n <p>New</p>")),
        (PROSE, JOIN, ("<p>", "<p rend='x'>")),
        (PROSE, ("sing.", "sing. Rooks caw."), ("sing.", "sing.<note/>")),
        ("<r><p>一二三四五</p></r>", ("四", "</p><p>四"), ("</r>", "<hr/></r>")),
        (SECTION, HALVED, ("</s>", "<p>New</p></s>")),
        (SECTION, HALVED, ("<s>", "<s n='1'>")),
        (LIST, ("<b/>", "<b/>\n <p>New</p>"), ("<b/>", "<b/>\n <p>New</p>\n <p>More</p>")),
        (LIST, ("<b/>", "<b/>\n <p xml:id='n'>New</p>"), ("<b/>", "<b/>\n <p xml:id='n'>Newer</p>")),
        (LIST, ("\n <b/>\n <c/>", ""), ("<b/>", "<b/>\n <new/>")),
        ('<r xmlns:x="urn:x"><a/></r>', (' xmlns:x="urn:x"', ""), ("<a/>", '<a type="x:t"/>')),
        ('<r xmlns:x="urn:x"><a/></r>', ("urn:x", "urn:y"), ("<a/>", "<a/><x:b/>")),
    ],
)
def test_changes_that_would_spoil_each_other_clash(db, copy, base, one, other, order, is_vacuumed):
    with pytest.raises(snaxdb.ConflictError, match=r"d\.xml, line \d: .* commit 2 "):
        check_in_both(db, copy, base, *(one, other)[::order], is_vacuumed)
    assert db.export("d", exact=True) == base.replace(*(one, other)[::order][0], 1)


@pytest.mark.parametrize("is_vacuumed", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("base", "one", "other", "both"),
    [
        (RUNNING, ("One", "<b>One</b> and"), ("three", "three<n/>"), None),
        (LIST, ("\n <b/>", ""), ("<c/>", "<c/>\n <new/>"), None),
        (PROSE, SPLIT, ("small", "tiny"), None),
        (PROSE, SPLIT, ("<r>", "<r>\n <p>New</p>"), None),
        (PROSE, JOIN, ("tits", "finches"), None),
        (PROSE, ("sing", "soar"), ("</p>\n <p>W", "<note/></p>\n <p>W"), None),
        (PROSE, ("sing.", "sing. Rooks caw."), ("\n <p>Wrens", "\n <p>New</p>\n <p>Wrens"), None),
        (PROSE, ("<p>Wrens are", "<p>New</p>\n <p>Wrens look"), ("small.", "small.<note/>"), None),
        ("<p>\xa0</p>", ("\xa0", "\xa0\xa0"), ("</p>", "<note/></p>"), None),
        (SECTION, HALVED, ("Two", "2"), None),
        (SECTION, HALVED, ("<p>Two", "<p>New</p><p>Two"), None),
        (LIST, ("\n <b/>", "\n\t<b/>"), ("\n <b/>", " or <b/>"), LIST.replace("\n <b/>", " or <b/>")),
        ("<r><a/><b>1</b></r>", ("<b>1</b>", "<c>2</c>"), ("<a/>", "<a/><new/>"), None),
        ("<r><n>5</n></r>", ("5</n>", "4</n><a/>"), ("5", "4"), None),
    ],
)
def test_changes_that_leave_each_other_whole_merge(db, copy, base, one, other, both, order, is_vacuumed):
    merged = check_in_both(db, copy, base, *(one, other)[::order], is_vacuumed)
    assert merged == (both or base.replace(*one).replace(*other))


def test_a_programs_split_clashes_with_a_paragraph_added_after_it(db, copy):
    author = copy("author", {"d.xml": PROSE.encode()})
    db.update(
        "replace value of node //p[1] with 'Owls hunt at night.', "
        "insert node <p>Larks sing.</p> after //p[1]",
        doc="d",
    )
    author.edit("d.xml", b"sing.</p>", b"sing.</p><p>New</p>")
    with pytest.raises(
        snaxdb.ConflictError, match=r"line 2: .* beside /r\[1]/p\[1], but commit 2 split or joined"
    ):
        author.checkin()
