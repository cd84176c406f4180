import gzip
import os
from pathlib import Path

import pytest

import snaxdb


def write(path, data=b"<a/>"):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(data)
    return path


def test_files_are_named_without_their_extensions_and_share_a_commit(cli, db):
    files = (
        write("in/auction.xml.gz", gzip.compress(b"<z/>")),
        write("v1.2.XML"),
        write("map.svg"),
        write("raw"),
    )
    assert cli("load", "db", *files) == (0, "Loaded auction, v1.2, map, raw in commit 1.\n", "")
    assert db.documents() == ["auction", "map", "raw", "v1.2"] and db.export("auction") == "<z/>"


def test_a_folder_gives_relative_names_and_says_what_it_skipped(cli, db):
    for path in "in/a.xml", "in/2030/a.xml", "in/notes.txt", "in/.hidden/b.xml":
        write(path)
    status, _, err = cli("load", "db", "in/")
    assert status == 0 and all(name in err for name in ("notes.txt", ".hidden"))
    cli("load", "db", "in", "--name", "copy")
    assert db.documents() == ["2030/a", "a", "copy/2030/a", "copy/a"]


def test_include_chooses_the_files_of_a_folder(cli, db):
    for path in "in/C/a.page", "in/de/a.PAGE", "in/b.gir", "in/c.svg":
        write(path)
    status, _, err = cli("load", "db", "in")
    assert status == 1 and "--include" in err
    write("in/legal.xml")
    assert cli("load", "db", "in", "--include", "*.page", "--include", "b.*").status == 0
    assert db.documents() == ["C/a", "b", "de/a"]


@pytest.mark.posix
def test_a_link_to_a_folder_is_skipped(cli, db):
    write("in/a.xml")
    os.symlink(".", "in/loop")
    status, _, err = cli("load", "db", "in")
    assert (status, db.documents()) == (0, ["a"]) and "loop" in err


def test_standard_input_is_loaded(cli, db):
    assert cli("load", "db", "-", "--name", "n", stdin=gzip.compress(b"<a>1</a>")).status == 0
    assert db.export("n") == "<a>1</a>"


def test_one_bad_file_is_named_and_nothing_is_loaded(cli, db):
    status, out, err = cli("load", "db", write("good.xml"), write("bad.xml", b"<a>\n<b></a>"))
    assert (status, out, db.documents()) == (1, "", []) and "bad.xml" in err and "line 2" in err


def test_a_clash_of_names_shows_both_files_and_creates_nothing(cli):
    status, _, err = cli("load", "db", write("x/a.xml"), write("y/a.xml"))
    assert status == 1 and "x/a.xml and y/a.xml" in err and not os.path.exists("db")


def test_a_missing_file_or_an_empty_folder_creates_nothing(cli):
    os.mkdir("empty")
    assert [cli("load", "db", path).status for path in ("nothing.xml", "empty")] == [1, 1]
    assert not os.path.exists("db")


@pytest.mark.parametrize(
    ("data", "flags"),
    [
        ("<a>é</a>".encode("latin-1"), "--encoding latin-1"),
        ('<?xml version="1.0" encoding="odd"?><a>é</a>'.encode(), "--encoding utf-8"),
        (b'<!DOCTYPE a SYSTEM "a.dtd"><a>&e;</a>', "--dtd"),
        (b'<!DOCTYPE a SYSTEM "https://example.org/a.dtd"><a>&e;</a>', "--dtd-path ."),
    ],
)
def test_an_error_names_the_flag_that_cures_it(cli, db, data, flags):
    write("a.dtd", b'<!ENTITY e "&#233;">')
    status, _, err = cli("load", "db", write("a.xml", data))
    assert status == 1 and flags.split()[0] in err and "=" not in err and "in a command" not in err
    assert cli("load", "db", "a.xml", *flags.split()).status == 0
    assert db.query("string(a)", doc="a").one() == "é"


def test_a_folder_loads_with_its_includes_and_a_shared_dtd(cli, db):
    write("dtd/a.dtd", b'<!ENTITY e "text">')
    write("book/parts/one.xml", b'<!DOCTYPE b SYSTEM "../../dtd/a.dtd"><b>&e;</b>')
    write("book/main.xml", b'<a><include xmlns="http://www.w3.org/2001/XInclude" href="parts/one.xml"/></a>')
    assert "--dtd-path must name folders" in cli("load", "db", "book", "--dtd-path", "none")[2]
    assert cli("load", "db", "book", "--xinclude", "--dtd-path", "dtd").status == 0
    assert db.query("collection()//b").strings() == ["text", "text"]


def test_a_document_is_replaced_only_on_request(cli, shop):
    status, _, err = cli("load", "db", write("shop.xml"))
    assert status == 1 and "--replace" in err
    assert cli("load", "db", "shop.xml", "--replace").status == 0 and shop.export("shop") == "<a/>"


def test_a_first_load_that_fails_leaves_no_database(cli):
    assert cli("load", "new", write("bad.xml", b"<a>")).status == 1
    assert os.listdir() == ["bad.xml"]


@pytest.mark.parametrize("is_used_meanwhile", [False, True])
def test_a_folder_that_cannot_move_while_open_goes_later_unless_used(cli, monkeypatch, is_used_meanwhile):
    def refuse(*_):
        monkeypatch.setattr(os, "rename", let_another_in)
        raise PermissionError

    def let_another_in(*paths):
        monkeypatch.setattr(os, "rename", rename)
        if is_used_meanwhile:
            with snaxdb.open("new") as other:
                other.load("theirs", b"<a/>")
        rename(*paths)

    rename = os.rename
    monkeypatch.setattr(os, "rename", refuse)
    assert cli("load", "new", write("bad.xml", b"<a>")).status == 1
    assert os.rename is rename and sorted(os.listdir()) == ["bad.xml", "new"][: 1 + is_used_meanwhile]
    assert cli("ls", "new").out == "theirs\n" * is_used_meanwhile


def test_a_failed_load_keeps_a_database_that_was_there_though_empty(location, cli):
    snaxdb.open(location).close()
    assert cli("load", "db", write("bad.xml", b"<a>")).status == 1
    assert cli("ls", "db") == (0, "", "")


@pytest.mark.parametrize("is_done", [False, True])
def test_a_failed_first_load_keeps_a_database_that_another_writer_has_found(cli, monkeypatch, is_done):
    others = []

    def fail_beside_another(*_, **__):
        monkeypatch.setattr(snaxdb.Database, "load", load)
        others.append(snaxdb.open("new"))
        if is_done:
            with others.pop() as other:
                other.load("theirs", b"<a/>")
        raise KeyboardInterrupt

    load = snaxdb.Database.load
    monkeypatch.setattr(snaxdb.Database, "load", fail_beside_another)
    assert cli("load", "new", write("a.xml")).status == 1
    for other in others:
        with other:
            other.load("theirs", b"<a/>")
    assert cli("ls", "new").out == "theirs\n"


def test_swapped_arguments_are_told_their_order(cli):
    status, _, err = cli("load", write("a.xml"), "db")
    assert status == 1 and "DB FILE" in err
