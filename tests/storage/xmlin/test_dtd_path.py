"""One DTD for many files: where it is looked for, and that remembering it changes no result."""

import os
from pathlib import Path

import pytest
from lxml import etree

from snaxdb import NotFoundError, UsageError
from snaxdb.storage.xmlin.dtd import Dtd
from support.reading import canonical, read, refusal, write_files

CLDR = Path("/usr/share/unicode/cldr/common")
DOCBOOK = [
    *map(Path, ["/usr/share/xml/docbook/schema/dtd", "/usr/share/xml/entities", "/etc/sgml/docbook-xml"])
]


def article(system_id):
    return f"<!DOCTYPE a SYSTEM '{system_id}'><a>&e;</a>"


@pytest.mark.parametrize(
    "system_id",
    [
        "../dtd/a%20b.dtd",
        "a b.dtd",
        "../../elsewhere/a b.dtd",
        "/usr/share/a b.dtd",
        r"C:\dtds\a b.dtd",
        "https://example.org/v1/a%20b.dtd?x=/y",
        "file:///dtds/a b.dtd",
    ],
)
def test_a_shared_dtd_is_found_with_its_modules(db, tmp_path, system_id):
    files = {
        "in/a.xml": article(system_id),
        "dtd/a b.dtd": "<!ENTITY % m SYSTEM 'modules/m.mod'>%m;",
        "dtd/modules/m.mod": "<!ENTITY % n SYSTEM 'http://example.org/n.ent'>%n;",
        "entities/n.ent": "<!ENTITY e SYSTEM 'e.txt'>",
        "entities/e.txt": "text",
    }
    path = write_files(tmp_path, files)
    for source in path, path.read_bytes():
        db.load("a", source, dtd_path=[tmp_path / "dtd", str(tmp_path / "entities")], replace=True)
        assert db.query("string(/a)", doc="a").one() == "text"
        assert db.export("a", exact=True) == files["in/a.xml"]


@pytest.mark.parametrize(
    ("system_id", "found"),
    [
        ("a.dtd", "in"),
        ("../two/a.dtd", "two"),
        ("http://example.org/a.dtd", "one"),
        ("http://example.org/4.5/a.dtd", "two/4.5"),
    ],
)
def test_the_named_file_comes_first_and_then_the_longest_match(tmp_path, system_id, found):
    files = {f"{folder}/a.dtd": f"<!ENTITY e '{folder}'>" for folder in ("in", "one", "two", "two/4.5")}
    path = write_files(tmp_path, {"in/a.xml": article(system_id), **files})
    assert read(path, dtd_path=[tmp_path / "one", tmp_path / "two"]) == f"<a>{found}</a>"


@pytest.mark.parametrize(
    "system_id",
    [
        "../dtd2/x",
        "../dtd/../dtd2/x",
        "http://example.org/../dtd2/x",
        "http://example.org/..%2Fdtd2%2Fx",
        "file://{0}/dtd2/x",
        pytest.param("link/x", marks=pytest.mark.posix),
    ],
)
def test_no_other_folder_is_read(tmp_path, system_id):
    files = {"in/a.xml": article(system_id.format(tmp_path)), "dtd/y": "", "dtd2/x": "<!ENTITY e 'outside'>"}
    path = write_files(tmp_path, files)
    if system_id == "link/x":
        os.symlink(tmp_path / "dtd2", tmp_path / "dtd/link")
    assert "name a folder that holds it" in refusal(path, dtd_path=[tmp_path / "dtd"]).message


def test_one_refusal_lists_every_folder_that_the_dtd_needs(tmp_path):
    modules = "".join(f"<!ENTITY % {m} SYSTEM '../{m[:3]}/{m}'>%{m};" for m in ("one1", "one2", "two"))
    files = {"in/a.xml": article("a.dtd"), "dtd/a.dtd": f"{modules}<!ELEMENT a %model;>", "one/one1": ""}
    path = write_files(
        tmp_path, files | {"one/one2": "<!ENTITY % model 'ANY'>", "two/two": "<!ENTITY e '1'>"}
    )
    message = refusal(path, dtd_path=[tmp_path / "dtd"]).message
    assert [message.count(repr(os.path.realpath(tmp_path / name))) for name in ("one", "two")] == [1, 1]
    assert read(path, dtd_path=[tmp_path / name for name in ("dtd", "one", "two")]) == "<a>1</a>"


@pytest.mark.skipif(not DOCBOOK[0].is_dir(), reason="needs Debian's docbook-xml")
@pytest.mark.parametrize("version", ["4.2", "4.5"])
@pytest.mark.outside
@pytest.mark.posix
def test_docbook_is_read_as_lxml_reads_it(tmp_path, version):
    text = "<!DOCTYPE para SYSTEM '{}/docbookx.dtd'><para>&mdash;<command>ls</command></para>"
    path = write_files(tmp_path, {"a.xml": text.format(f"http://www.oasis-open.org/docbook/xml/{version}")})
    parser = etree.XMLParser(attribute_defaults=True, resolve_entities=True)
    expected = etree.tostring(etree.fromstring(text.format(DOCBOOK[0] / version), parser), method="c14n")
    assert b"moreinfo" in expected
    assert canonical(read(path, dtd_path=DOCBOOK).encode()) == expected
    message = refusal(path, dtd_path=DOCBOOK[:1]).message
    assert all(str(folder) in message for folder in DOCBOOK[1:])


def test_dtd_path_must_name_folders(db, tmp_path):
    with pytest.raises(NotFoundError, match="is not one"):
        db.load("a", b"<a/>", dtd_path=tmp_path / "none")
    for wrong in 7, [None], "", "https://example.org/dtd":
        with pytest.raises(UsageError, match="dtd_path"):
            db.load("a", b"<a/>", dtd_path=wrong)


def test_a_shared_dtd_is_parsed_again_only_when_it_would_read_otherwise(tmp_path, monkeypatch):
    parsed, parse = [], Dtd.read
    monkeypatch.setattr(Dtd, "read", lambda *arguments: parsed.append(1) or parse(*arguments))
    files = {
        "1/a.xml": article("s.dtd"),
        "2/a.xml": article("s.dtd"),
        "dtd/s.dtd": "<!ENTITY % m SYSTEM 'm.ent'>%m;<!ENTITY e 'old'>",
    }
    path, shared = write_files(tmp_path, files), [tmp_path / "dtd"]
    assert read(path, dtd_path=shared) == read(tmp_path / "2/a.xml", dtd_path=shared) == "<a>old</a>"
    assert len(parsed) == 1
    assert "not defined" in refusal(path, dtd=True).message
    for name, text in ("dtd/m.ent", "new"), ("dtd/m.ent", "NEW"), ("1/s.dtd", "own"):
        write_files(tmp_path, {name: f"<!ENTITY e '{text}'>"})
        assert read(path, dtd_path=shared) == f"<a>{text}</a>"


def test_documents_that_share_a_dtd_keep_their_own_entities_and_budgets(tmp_path):
    text = f"<!DOCTYPE a SYSTEM 'a.dtd' [<!ENTITY own SYSTEM 'own'>]><a>&own;{'&e;' * 1000}</a>"
    write_files(tmp_path, {"dtd/a.dtd": f"<!ENTITY e '{'x' * 5000}'>"})
    for folder in "12":
        path = write_files(tmp_path / folder, {"a.xml": text, "own": folder})
        assert read(path, dtd_path=[tmp_path / "dtd"]).startswith(f"<a>{folder}x")


@pytest.mark.skipif(not CLDR.is_dir(), reason="needs Debian's unicode-cldr-core")
@pytest.mark.outside
def test_cldr_gets_the_default_attributes_that_lxml_gives_it():
    path = CLDR / "main/de_CH.xml"
    expected = etree.tostring(etree.parse(path, etree.XMLParser(attribute_defaults=True)), method="c14n")
    assert b"cldrVersion" in expected
    assert canonical(read(path, dtd_path=[CLDR / "dtd"]).encode()) == expected
