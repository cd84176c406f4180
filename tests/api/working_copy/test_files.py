"""Files and their names: what is taken, what is written, and what is left alone."""

import builtins
import gzip
import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

import snaxdb
from snaxdb.api.working_copy.names import Namer
from snaxdb.api.working_copy.records import Records

FILES = {
    "book.xml": b"<book/>\n",
    "book.xsl": b"<xsl/>",
    "parts/one.tei": "\ufeff<TEI>é</TEI>\r\n".encode("utf-16-le"),
    "logo.SVG": b"<svg />",
    "site.xsl.xml": b"<site/>",
    "app.config": b'<?xml version="1.0"?><app/>',
}
OTHERS = {
    ".git/config.xml": b"<",
    ".hidden.xml": b"<",
    "README.md": b"<p>",
    "book.xml~": b'<?xml version="1.0"?><',
    "book.dtd": b'<?xml version="1.0"?><!ELEMENT book EMPTY>',
}


def test_a_new_folder_is_loaded_and_comes_back_under_its_own_names(db, copy):
    author = copy("author", FILES | OTHERS)
    assert db.documents() == ["app", "book", "book.xsl", "logo", "parts/one", "site.xsl"]
    assert copy("reader").files() == FILES
    assert author.checkin() is None
    assert author.files() == FILES | OTHERS


def test_a_loaded_file_keeps_its_extension(db, copy, tmp_path):
    (tmp_path / "one.tei").write_bytes(b"<a/>")
    db.load("one", tmp_path / "one.tei"), db.load("two", b"<b/>"), db.load("three.xsd", b"<c/>")
    assert copy("reader").files() == {"one.tei": b"<a/>", "two.xml": b"<b/>", "three.xsd": b"<c/>"}


def test_added_removed_and_renamed_files_reach_other_copies(db, copy):
    ann, bob = copy("ann", FILES), copy("bob")
    shutil.rmtree(ann.path / "parts")
    (ann.path / "logo.SVG").rename(ann.path / "logo.xml")
    ann["new/deep/two.xml"] = b"<two/>"
    assert ann.checkin() == bob.checkout() == 2
    assert db.log(1)[0].documents == {"parts/one": "drop", "logo": "update", "new/deep/two": "load"}
    assert bob.files() == ann.files() == copy("new").files()
    assert not (bob.path / "parts").exists()
    assert bob.checkin() is None


def test_a_gzip_file_stays_one(db, copy):
    author = copy("author", {"a.xml.gz": gzip.compress(b"<a>1</a>")})
    db.update("replace value of node /a with 2", doc="a")
    assert author.checkin() is None
    assert gzip.decompress(author["a.xml.gz"]) == b"<a>2</a>"


def test_a_folder_holds_one_prefix_and_remembers_it(db, copy):
    db.load("notes", b"<outside/>"), db.load("notes2/a", b"<outside/>")
    author = copy("author", {"a.xml": b"<a/>"}, prefix="notes")
    author["b.xml"] = b"<b/>"
    author.checkin()
    assert db.documents() == ["notes", "notes/a", "notes/b", "notes2/a"]
    assert copy("reader", prefix="notes/").files() == author.files() == {"a.xml": b"<a/>", "b.xml": b"<b/>"}
    with pytest.raises(snaxdb.UsageError, match="under 'notes/'"):
        author.checkin(prefix="other")


def test_unchanged_files_are_not_opened(db, copy, monkeypatch):
    author = copy("author", FILES)
    author["book.xml"] = b"<book>1</book>"
    opened, real = set(), builtins.open
    monkeypatch.setattr(
        builtins, "open", lambda path, *more, **named: opened.add(path) or real(path, *more, **named)
    )
    assert (author.checkin(), author.checkin(), author.checkout()) == (2, None, 2)
    assert {Path(path).name for path in opened if ".snaxdb" not in str(path)} == {"book.xml"}


@pytest.mark.posix
def test_an_edit_that_keeps_the_size_and_the_time_is_found(db, copy):
    author = copy("author", {"a.xml": b"<a>1</a>"})
    before = (author.path / "a.xml").stat()
    author["a.xml"] = b"<a>2</a>"
    os.utime(author.path / "a.xml", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert author.checkin() == 2


def test_an_edit_within_one_tick_of_a_coarse_clock_is_found(db, copy, monkeypatch):
    monkeypatch.setattr("snaxdb.api.working_copy.folder._signature", lambda status: [status.st_size])
    monkeypatch.setattr("snaxdb.api.working_copy.folder._last_write", lambda _: 5)
    monkeypatch.setattr(Records, "now", lambda _: 5)
    author = copy("author", {"a.xml": b"<a>1</a>"})
    author["a.xml"] = b"<a>2</a>"
    assert author.checkin() == 2


def test_an_ill_formed_file_is_refused_with_its_line(db, copy, tmp_path):
    author = copy("author", FILES)
    author["book.xsl"], author["logo.SVG"] = b"<good/>", b"<svg>\n<g>\n</svg>"
    with pytest.raises(snaxdb.ParseError, match=r"line 3.*logo\.SVG") as raised:
        author.checkin()
    assert (raised.value.line, db.last_commit) == (3, 1)
    with pytest.raises(snaxdb.ParseError):
        copy("new", {"bad.xml": b""})
    assert os.listdir(tmp_path / "new") == ["bad.xml"]


def test_a_checkout_leaves_edits_as_they_are(db, copy):
    author = copy("author", {f"{name}.xml": b"<r><a/><b/></r>" for name in "abcd"})
    author["a.xml"] = author["b.xml"] = b"<r><a>mine</a><b/></r>"
    (author.path / "c.xml").unlink()
    (
        db.update("for $name in ('a', 'd') return replace value of node doc($name)//b with 'theirs'"),
        db.drop("b"),
    )
    assert author.checkout() == 3
    assert author.files() == {
        **dict.fromkeys(["a.xml", "b.xml"], b"<r><a>mine</a><b/></r>"),
        "d.xml": b"<r><a/><b>theirs</b></r>",
    }
    (author.path / "b.xml").unlink()
    author.checkin()
    assert (db.documents(), author["a.xml"]) == (["a", "d"], b"<r><a>mine</a><b>theirs</b></r>")


def test_a_folder_with_no_records_is_adopted_only_where_it_is_the_same(db, copy, tmp_path):
    author = copy("author", FILES)
    shutil.rmtree(author.path / ".snaxdb")
    assert author.checkin() is None
    shutil.rmtree(author.path / ".snaxdb")
    author["book.xml"] = b"<edited/>"
    with pytest.raises(snaxdb.ExistsError, match=r"book\.xml is in the way"):
        author.checkout()
    with pytest.raises(snaxdb.ConflictError, match="commit 1 stored"):
        author.checkin()
    assert author.files(with_records=True) == FILES | {"book.xml": b"<edited/>"}


def test_no_name_leads_outside_the_folder_or_into_a_hidden_one(db, copy, tmp_path):
    names = ["../up", "a/../../up", str(tmp_path / "absolute"), "/", "a//b", ".", "..", ".git/hooks/x"]
    names += [".snaxdb/state", "x", "x.xml", "x.xml/y", "é" * 300, "a\\..\\..\\b", "C:/b", "NUL", "%2E./up"]
    for n, name in enumerate(names):
        db.load(name, f"<d>{n}</d>".encode())
    author = copy("author")
    assert set(os.listdir(tmp_path)) - {"db"} == {"author"}
    assert len(author.files()) == len(names) and not [file for file in author.files() if "/." in f"/{file}"]
    for file in author.files():
        author.edit(file, b"</d>", b"!</d>")
    author.checkin()
    assert [db.export(name) for name in names] == [f"<d>{n}!</d>" for n in range(len(names))]


def test_names_stay_apart_where_case_is_ignored_and_avoid_what_windows_reserves():
    namer = Namer(["Dir/a.xml"], ignores_case=True, is_windows=True)
    files = {
        "dir/A": "Dir/A-2.xml",
        "DIR/b": "Dir/b.xml",
        "é": "é.xml",
        "E\u0301": "E\u0301-2.xml",
        "aux": "%61ux.xml",
        "Com1.old/x": "%43om1.old/x.xml",
        "console": "console.xml",
        "c:\\a?": "c%3A%5Ca%3F.xml",
        "dot./x": "dot%2E/x.xml",
        "LONGNA~1": "LONGNA%7E1.xml",
    }
    assert {name: namer.file_of(name, "") for name in files} == files


@pytest.mark.parametrize("is_ignored", [None, True])
def test_documents_that_differ_in_case_each_get_a_file(db, copy, monkeypatch, is_ignored):
    if is_ignored:
        monkeypatch.setattr(Records, "ignores_case", lambda _: True)
    db.load("Read", b"<one/>"), db.load("read", b"<two/>")
    author = copy("author")
    assert sorted(author.files().values()) == [b"<one/>", b"<two/>"]
    assert not is_ignored or sorted(author.files()) == ["Read.xml", "read-2.xml"]
    assert author.checkin() is None


@pytest.mark.posix
def test_no_link_leads_a_write_outside_the_folder(db, copy, tmp_path):
    author, outside = copy("author", {"a.xml": b"<a/>", "sub/b.xml": b"<b/>"}), tmp_path / "outside"
    outside.mkdir()
    (outside / "a.xml").write_bytes(b"<a/>")
    (author.path / "a.xml").unlink()
    (author.path / "a.xml").symlink_to(outside / "a.xml")
    (author.path / "link").symlink_to(outside)
    (author.path / "dangling.xml").symlink_to(outside / "new.xml")
    db.update("insert node <x/> into /a", doc="a")
    for name in "link/c", "dangling":
        db.load(name, b"<c/>")
        with pytest.raises(snaxdb.ExistsError, match="in the way"):
            author.checkout()
        assert author.checkin() is None
        db.drop(name)
    assert author["a.xml"] == b"<a><x/></a>"
    shutil.rmtree(author.path / "sub")
    (author.path / "sub").symlink_to(outside)
    with pytest.raises(snaxdb.UsageError, match="has become a link"):
        author.checkin()
    assert {path.name: path.read_bytes() for path in outside.iterdir()} == {"a.xml": b"<a/>"}


@pytest.mark.posix
def test_an_updated_file_keeps_its_mode(db, copy):
    author = copy("author", {"a.xml": b"<a/>"})
    (author.path / "a.xml").chmod(0o600)
    db.update("insert node <x/> into /a", doc="a")
    author.checkout()
    assert (author["a.xml"], (author.path / "a.xml").stat().st_mode & 0o777) == (b"<a><x/></a>", 0o600)


def test_the_wrong_folder_database_or_records_are_refused(db, copy, tmp_path):
    author = copy("author", {"a.xml": b"<a/>"})
    with pytest.raises(snaxdb.NotFoundError):
        db.checkin(tmp_path / "missing")
    with pytest.raises(snaxdb.UsageError, match="is a file"):
        db.checkout(author.path / "a.xml")
    with Records(str(author.path)), pytest.raises(snaxdb.BusyError):
        author.checkin()
    with snaxdb.open(tmp_path / "other") as other:
        other.load("b", b"<b/>")
        with pytest.raises(snaxdb.UsageError, match="another database"):
            other.checkout(author.path)
    state = json.loads(author[".snaxdb/state.json"])
    for text in "{", json.dumps(state | {"files": {"../a.xml": state["files"]["a.xml"]}}):
        author[".snaxdb/state.json"] = text.encode()
        with pytest.raises(snaxdb.CorruptionError):
            author.checkout()


def test_a_read_only_handle_checks_out_but_not_in(db, tmp_path, location):
    db.load("a", b"<a/>")
    with snaxdb.open(location, readonly=True) as reader:
        assert reader.checkout(tmp_path / "work") == 1
        with pytest.raises(snaxdb.UsageError, match="readonly"):
            reader.checkin(tmp_path / "work")


def test_options_for_reading_are_remembered(db, copy, tmp_path):
    (tmp_path / "dtds").mkdir()
    (tmp_path / "dtds" / "a.dtd").write_text('<!ENTITY dash "&#8211;"><!ATTLIST a v CDATA "1">')
    data = b'<!DOCTYPE a SYSTEM "https://example.org/a.dtd"><a>\x80&dash;1</a>'
    author = copy("author", {"a.xml": data}, encoding="cp1252", dtd_path=tmp_path / "dtds")
    author.edit("a.xml", b"1<", b"2<")
    author.checkin()
    assert db.query("string(/a), string(/a/@v)", doc="a") == ["€\u20132", "1"]
    assert copy("reader").files() == author.files()


def test_default_attributes_outlive_a_checkin_that_does_not_read_the_dtd(db, copy):
    copy(
        "ann",
        {"a.xml": b'<!DOCTYPE a SYSTEM "a.dtd"><a>1</a>', "a.dtd": b'<!ATTLIST a v CDATA "d">'},
        dtd=True,
    )
    bob = copy("bob")
    bob.edit("a.xml", b">1<", b">2<")
    bob.checkin()
    assert db.query("string(/a), string(/a/@v)", doc="a") == ["2", "d"]


def test_an_include_stays_an_include(db, copy):
    main = b'<m xmlns:xi="http://www.w3.org/2001/XInclude"><t>1</t><u>1</u><xi:include href="p.xml"/></m>'
    copy("ann", {"m.xml": main, "p.xml": b"<p>in</p>"}, xinclude=True)
    bob = copy("bob")
    db.update("replace value of node //u with 2", doc="m")
    bob.edit("m.xml", b"<t>1", b"<t>2")
    bob.checkin()
    assert (bob["m.xml"], db.query("string(.)", doc="m")) == (main.replace(b">1<", b">2<"), ["22in"])


CLDR = Path("/usr/share/unicode/cldr/common/main")


@pytest.mark.slow
@pytest.mark.skipif(not (CLDR.is_dir() and shutil.which("git")), reason="needs git and unicode-cldr-core")
def test_cldr_goes_in_and_out_with_an_empty_git_diff(db, tmp_path):
    def git(*words, tree):
        command = ["git", f"--git-dir={tmp_path / 'git'}", f"--work-tree={tree}", *words]
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout

    ann, bob = shutil.copytree(CLDR, tmp_path / "ann"), tmp_path / "bob"
    git("init", tree=ann), git("-c", "core.compression=0", "add", "--all", tree=ann)
    assert db.checkin(ann, dtd_path=CLDR.parent / "dtd") == db.checkout(bob) == 1
    assert len(db.documents()) == len(os.listdir(CLDR)) >= 803
    for tree in ann, bob:
        assert git("diff", tree=tree) == git("ls-files", "--others", "--exclude-standard", tree=tree) == ""
    (bob / "de.xml").write_bytes((bob / "de.xml").read_bytes().replace(b">Abchasisch<", b">Abchasisch!<"))
    assert db.checkin(bob) == db.checkout(ann) == 2
    assert [change.new for change in db.diff("de", 1, 2)] == ["Abchasisch!"]
    assert git("diff", "--numstat", tree=ann) == git("diff", "--numstat", tree=bob) == "1\t1\tde.xml\n"


@pytest.mark.parametrize("command", ["checkin", "checkout"])
def test_a_part_of_a_working_copy_is_not_taken_for_a_new_one(db, copy, command):
    author = copy("author", {"parts/deep/one.xml": b"<one/>"})
    before = author.files(with_records=True)
    with pytest.raises(snaxdb.UsageError, match=r"part of the working copy .*author; name that folder"):
        getattr(db, command)(author.path / "parts")
    assert (db.documents(), author.files(with_records=True)) == (["parts/deep/one"], before)
    assert copy("author/part").files() == {"parts/deep/one.xml": b"<one/>"}
