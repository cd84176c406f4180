"""A long string that a document or a statement gives once costs little however many nodes it reaches."""

import tracemalloc

import pytest
from msgpack import ExtType

from snaxdb import CorruptionError
from snaxdb.storage import runs
from snaxdb.storage.cdata import CData
from snaxdb.storage.model import ATTRIBUTE, ELEMENT, Name
from snaxdb.storage.records import pack, pack_sharing, repeated_strings, seal, unpack, unseal
from snaxdb.storage.summary import Summary
from support.filler import noise
from support.sampling import quick
from support.tiny import forget_caches

NODES = 400
LONG = "n" + "".join(filter(str.isalnum, noise(6000)))
URI = f"urn:{LONG}"
COPIES = NODES * len(LONG)  # what a copy for each node would take


def each(markup):
    return "".join(markup.format(n=n) for n in range(NODES))


MANY = each("<a{n}/>")
IN_URI = f'<x xmlns="{URI}">{MANY}</x>'
DECLARING = "<r>" + each(f'<a{{n}} xmlns="{URI}"/>') + "</r>"
LOADS = {"elements": IN_URI, "attributes": f'<r xmlns:p="{URI}">' + each('<b p:a{n}=""/>') + "</r>"}
EXPANSIONS = {  # a DTD, and the root's content as it is loaded and as it is exported
    "a name": (f'<!ENTITY e "<{LONG}/>">', "<a{n}>&e;</a{n}>", f"<a{{n}}><{LONG}/></a{{n}}>"),
    "a value": (f'<!ATTLIST a b CDATA "{URI}">', "<a/>", f'<a b="{URI}"/>'),
    "a declaration": (f'<!ATTLIST a xmlns CDATA "{URI}">', "<a/>", f'<a xmlns="{URI}"/>'),
}
UPDATES = {  # a document, a statement, and the result
    "parsed": ("<r/>", "insert node parse-xml($xml) into /r", f"<r>{IN_URI}</r>"),
    "constructed": (
        "<r/>",
        f"insert nodes (0 to {NODES - 1}) ! element {{QName($uri, 'a' || .)}} {{}} into /r",
        DECLARING,
    ),
    "copied": (f"<r>{IN_URI}</r>", "replace node /r/* with /r/*/*", DECLARING),
    "deleted": (DECLARING, "delete nodes /r/*", "<r/>"),
    "renamed": (f"<r>{MANY}</r>", "for $a in /r/* return rename node $a as QName($uri, name($a))", DECLARING),
    "a local name": (
        f"<r>{MANY}</r>",
        "for $a in /r/* return insert node element {$long} {} into $a",
        "<r>" + each(f"<a{{n}}><{LONG}/></a{{n}}>") + "</r>",
    ),
    "a prefix": (
        f'<r xmlns:{LONG}="u">' + each("<a{n}><b/></a{n}>") + "</r>",
        "let $name := QName('u', $long || ':b') for $b in //b return rename node $b as $name",
        f'<r xmlns:{LONG}="u">' + each(f"<a{{n}}><{LONG}:b/></a{{n}}>") + "</r>",
    ),
    "a value": (
        f"<r>{MANY}</r>",
        "for $a in /r/* return replace value of node $a with $long",
        "<r>" + each(f"<a{{n}}>{LONG}</a{{n}}>") + "</r>",
    ),
}


def heap_of(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def assert_small_and_whole(db, expected):
    forget_caches(db)
    assert heap_of(lambda: db.query("count(//node()[last()])", doc="d")) < COPIES
    assert db.stats()["used_bytes"] < COPIES / 10
    assert db.export("d").endswith(expected)  # after any DOCTYPE
    db.check()


@pytest.mark.parametrize("case", LOADS)
def test_a_load_keeps_one_copy_of_a_name(db, case):
    db.load("first", b"<a/>")  # which imports the reader
    assert heap_of(lambda: db.load("d", LOADS[case].encode())) < COPIES
    assert_small_and_whole(db, LOADS[case])


@pytest.mark.parametrize("case", EXPANSIONS)
def test_what_a_dtd_repeats_is_shared(db, case):
    dtd, loaded, exported = EXPANSIONS[case]
    db.load("d", source := f"<!DOCTYPE r [{dtd}]><r>{each(loaded)}</r>".encode())
    assert_small_and_whole(db, f"<r>{each(exported)}</r>")
    assert db.export("d", exact=True) == source.decode()


@pytest.mark.parametrize("case", quick(UPDATES, "a value", "renamed"))
def test_an_update_shares_what_it_repeats(db, case):
    before, statement, after = UPDATES[case]
    loaded = db.load("d", before.encode())
    variables = {"uri": URI, "long": LONG, "xml": IN_URI}
    with db.transaction() as tx:  # which imports and compiles what the statement needs
        tx.update(statement, doc="d", variables=variables)
        tx.abort()
    assert heap_of(lambda: db.update(statement, doc="d", variables=variables)) < COPIES
    assert_small_and_whole(db, after)
    db.vacuum()
    assert_small_and_whole(db, after)
    assert db.export("d", at=loaded) == before


def test_a_reference_to_a_path_holds_when_a_concurrent_commit_takes_its_number(db):
    db.load("d", b"<r><s/><t/></r>")
    with db.transaction() as tx:
        tx.update(f"insert node <a xmlns='{URI}'><b/></a> into /r/s", doc="d")
        db.update(f"insert node <c xmlns='{URI}2'><d/></c> into /r/t", doc="d")
    forget_caches(db)
    assert db.query("/r/*//* ! namespace-uri()", doc="d") == [URI, URI, f"{URI}2", f"{URI}2"]
    db.check()


def test_a_summary_row_refers_to_the_same_part_of_an_earlier_name():
    summary, reread = Summary(), Summary()
    names = [Name(LONG, "a"), Name("", LONG), Name(LONG, LONG, LONG), Name("u", "b", LONG)]
    for name in names:
        reread.add_row(*summary.row(summary.add(0, ATTRIBUTE if name.prefix else ELEMENT, name)))
    assert [summary.row(path)[1].split("\1")[1:] for path in (3, 4)] == [
        ["\x021", "\x022", LONG],
        ["u", "b", "\x023"],
    ]
    assert reread.names[1:] == names and reread.names[3].uri is reread.names[1].uri


def test_equal_text_keeps_its_own_cdata_sections():
    values = [LONG, CData(LONG, [0, 1]), LONG, "short", "short", None]
    assert repeated_strings(values) == {LONG: 2}
    found = unpack(pack_sharing(values, [LONG]))
    assert found == values and found[0] is found[2] and found[1].spans == [0, 1]


def test_a_run_that_shares_has_a_stamp_and_stands_for_a_bounded_amount_of_text():
    keys = [b"%04d" % n for n in range(2000)]
    whole = runs.Run(b"", b"\xff", 300, keys, [1] * 2000, [LONG] * 2000, [0] * 2000)
    parts = runs.fit(whole)
    assert 10 < len(parts) < 25
    assert {runs.decode_stamp(b"key", seal(b"key", payload)) for _, payload in parts} == {300}


@pytest.mark.parametrize(
    "value",
    [
        ExtType(4, bytes(4)),
        ExtType(3, pack([["a"], pack(ExtType(4, b"\1"))])),
        ExtType(3, pack([{"a": 1}, pack(ExtType(4, b"\0"))])),
        ExtType(3, pack([["a"], pack(ExtType(3, pack([[], pack(None)])))])),
        ExtType(3, pack([["a"], 7])),
        ExtType(3, pack(7)),
    ],
)
def test_a_reference_without_its_string_is_damage(value):
    with pytest.raises(CorruptionError):
        unseal(b"key", seal(b"key", pack(value)))
