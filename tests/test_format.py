"""Stores written by each release must open whole. A fixture is never rewritten; a new format adds one.

`python tests/test_format.py` writes the fixture for the present format version, if there is none.
"""

import gzip
import platform
import sys
import tempfile
from pathlib import Path

import pytest

import snaxdb
from snaxdb.storage.keys import FORMAT_VERSION

FIXTURES = Path(__file__).parent / "fixtures"
RELEASED = [1, 2]  # the format versions that a release has written

LONG = "a value that is too long to stand in a key, or to ride along in the paths table"
BOOK = (
    '<!DOCTYPE lib [<!ENTITY e "x">]>\n<?style sheet?>\n<lib xmlns="urn:lib" xmlns:p="urn:p" z="1" p:a="é">'
    f"<t>one <b>two</b> three</t><!--note--><c><![CDATA[<&>]]></c><l>{LONG}</l>%s</lib>"
)


def rows(numbers):
    return "<r>" + "".join(f'<i n="{n}">text {n}</i>' for n in numbers) + "</r>"


DEEP = "<d>" * 600 + "x" + "</d>" * 600
KEPT = [n for n in range(1500) if n % 100]

# Each commit: the document, the XML to load or the update to make (None drops it), and how it then reads.
COMMITS = [
    ("book", (BOOK % "").encode(), BOOK % ""),
    ("rows", rows(range(1500)).encode(), rows(range(1500))),
    ("gone", b"<gone/>", "<gone/>"),
    ("rows", "delete node /r/i[@n mod 100 = 0]", rows(KEPT)),
    ("gone", None, None),
    ("ünï/deep", DEEP.encode(), DEEP),
    # These are still in the log's tail, and not in the runs.
    (
        "book",
        "insert node <q:new xmlns:q='urn:q'>1</q:new> into /*",
        BOOK % '<q:new xmlns:q="urn:q">1</q:new>',
    ),
    ("book", "replace value of node //*:new with 2", BOOK % '<q:new xmlns:q="urn:q">2</q:new>'),
    ("rows", "insert node <i n='100'>text 100</i> after /r/i[@n = '99']", rows(sorted([*KEPT, 100]))),
]


def write_fixture(target):
    with tempfile.TemporaryDirectory() as scratch, snaxdb.open(Path(scratch, "db")) as db:
        db.history = 500
        for number, (name, change, _) in enumerate(COMMITS, 1):
            with db.transaction(message=f"commit {number}") as tx:
                if isinstance(change, str):
                    tx.update(change, doc=name)
                else:
                    tx.load(name, change) if change else tx.drop(name)
        db.backup(Path(scratch, "copy"))
        with target.open("xb") as file:
            file.write(gzip.compress(Path(scratch, "copy", "data.mdb").read_bytes(), mtime=0))


@pytest.mark.skipif(
    sys.byteorder != "little" or platform.architecture()[0] != "64bit", reason="LMDB files are not portable"
)
@pytest.mark.parametrize("version", RELEASED)
def test_a_released_store_opens_whole(tmp_path, version):
    (tmp_path / "data.mdb").write_bytes(gzip.decompress((FIXTURES / f"format-{version}.mdb.gz").read_bytes()))
    with snaxdb.open(tmp_path, durability="none") as db:
        db.check()
        state = {}
        for number, (name, _, text) in enumerate(COMMITS, 1):
            state = {known: xml for known, xml in (state | {name: text}).items() if xml}
            with db.transaction(at=number) as past:
                assert {found: db.export(found, at=number) for found in past.documents()} == state
                assert {found: db.export(found, at=number, exact=True) for found in state} == state
        assert [entry.message for entry in db.log()] == [f"commit {n + 1}" for n in range(len(COMMITS))]
        assert (db.history, [change[2:] for change in db.diff("book", 7, 8)]) == (500, [("1", "2")])
        lookups = "doc('book')//*:l[. = $long]/name(), doc('rows')//i[@n = ('100', '200', '1499')]/string()"
        assert db.query(lookups, variables={"long": LONG}) == ["l", "text 100", "text 1499"]

        db.update("insert node <i n='new'/> before /r/i[@n = '100'], delete node /r/i[1]", doc="rows")
        db.vacuum(keep=1)
        assert db.query("/r/i[98 to 100 = position()]/@n", doc="rows").strings() == ["99", "new", "100"]
        db.check()


if __name__ == "__main__":
    write_fixture(FIXTURES / f"format-{FORMAT_VERSION}.mdb.gz")
