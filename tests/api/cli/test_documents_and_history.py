import json
from pathlib import Path

import pytest

import snaxdb

REPRICE = "replace value of node //item[1]/price with '[red]4'"


def test_export_writes_to_standard_output_or_a_file(cli, shop):
    original = shop.export("shop")
    assert cli("export", "db", "shop") == (0, original, "")
    cli("update", "db", REPRICE)
    assert cli("export", "db", "shop", "-o", "out.xml", "--at", "1") == (0, "", "")
    assert Path("out.xml").read_text(encoding="utf-8") == original


def test_an_exact_export_keeps_the_spelling(cli, db):
    db.load("d", b"<r  a='1' />\r\n")
    cli("update", "db", "replace value of node //@a with 2")
    assert cli("export", "db", "d", "--exact") == (0, "<r  a='2' />\r\n", "")


def test_drop_removes_all_of_its_documents_or_none(cli, shop):
    shop.load("other", b"<a/>")
    assert cli("drop", "db", "shop", "absent").status == 1
    assert cli("ls", "db").out == "other\nshop\n"
    assert cli("drop", "db", "shop", "other").status == 0
    assert (cli("ls", "db").out, cli("ls", "db", "--at", "1", "--json").out) == ("", '["shop"]\n')


def test_log_keeps_a_commit_to_a_line_and_shows_times_that_at_accepts(cli, shop):
    cli("update", "db", REPRICE, "-m", "[bold]two\nlines\x1b[0m", "--protocol", "optix")
    first, second = cli("log", "db").out.splitlines()
    assert first.endswith("load shop") and second.endswith(r"update shop  [bold]two\nlines\x1b[0m")
    (entry,) = json.loads(cli("log", "db", "-n", "1", "--json").out)
    assert (entry["commit"], entry["documents"]) == (2, {"shop": "update"})
    assert cli("query", "db", "string(//item[1]/price)", "--at", entry["time"]).out == "[red]4\n"


def test_diff_shows_old_and_new_and_is_coloured_only_on_request(cli, shop, monkeypatch):
    cli("update", "db", REPRICE)
    (change,) = shop.diff("shop", 1, 2)
    assert cli("diff", "db", "shop", "1").out == f"update {change.path}\n  - 3\n  + [red]4\n"
    assert json.loads(cli("diff", "db", "shop", "2", "1", "--json").out)[0]["new"] == "3"
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("NO_COLOR", raising=False)
    assert "\x1b[32m  + [red]4" in cli("diff", "db", "shop", "1").out


def test_diff_makes_whitespace_visible(cli, db):
    db.load("d", b"<r>\n\t<a>x\ny</a>\n</r>")
    db.update("delete node //a", doc="d")
    assert cli("diff", "db", "d", "1").out.splitlines() == [
        *("update /r[1]/text()[1]", r'  - "\n\t"', r'  + "\n\t\n"'),
        *("delete /r[1]/a[1]", "  - <a>x", "  - y</a>"),
        *("delete /r[1]/text()[2]", r'  - "\n"'),
    ]


def test_an_export_named_like_an_archive_is_said_to_be_plain(cli, shop, tmp_path):
    assert cli("export", "db", "shop", "-o", "shop.xml") == (0, "", "")
    status, _, err = cli("export", "db", "shop", "-o", "shop.xml.gz")
    assert status == 0 and "not compressed" in err
    assert (tmp_path / "shop.xml.gz").read_bytes() == (tmp_path / "shop.xml").read_bytes()


def test_restore_brings_back_a_dropped_document(cli, shop):
    original = shop.export("shop")
    cli("drop", "db", "shop")
    assert cli("restore", "db", "shop", "1").out == "Restored shop in commit 3.\n"
    assert shop.export("shop") == original


def test_history_is_read_and_set(cli, shop):
    assert (cli("history", "db", "5").out, shop.history) == ("5\n", 5)
    assert (cli("history", "db", "all").status, shop.history, cli("history", "db").out) == (0, None, "all\n")


def test_vacuum_ends_history_that_a_backup_keeps(cli, shop):
    cli("update", "db", REPRICE)
    assert cli("backup", "db", "copy").status == cli("vacuum", "db", "--keep", "0").status == 0
    assert "`snaxdb history`" in cli("query", "db", "1", "--at", "1").err
    assert cli("query", "copy", "string(//item[1]/price)", "--at", "1").out == "3\n"


def test_stats_gives_the_librarys_figures(cli, shop):
    assert json.loads(cli("stats", "db", "--json").out) == shop.stats()
    assert "documents 1" in " ".join(cli("stats", "db").out.split())


@pytest.mark.folder
def test_check_fails_on_damage(cli):
    with snaxdb.open("db") as db:
        db.load("a", b"<a>needle</a>")
    assert cli("check", "db").status == 0
    file = max(Path("db").iterdir(), key=lambda path: b"needle" in path.read_bytes())
    file.write_bytes(file.read_bytes().replace(b"needle", b"noodle"))
    status, out, err = cli("check", "db")
    assert (status, out) == (1, "") and "damaged" in err


def test_every_command_that_commits_takes_a_message(cli, shop):
    Path("a.xml").write_text("<a/>"), Path("b.xml").write_text("<b/>")
    commands = "load db a.xml", "load db a.xml b.xml --replace", "drop db a", "revert db 4", "restore db b 3"
    for command in commands:
        assert cli(*command.split(), "-m", command).status == 0
    assert [entry.message for entry in shop.log(5)] == list(commands)
    assert [line[0] for line in cli("log", "db", "--doc", "b").out.splitlines()] == ["3", "6"]
    assert "No kept commit touched 'b.xml'" in cli("log", "db", "--doc", "b.xml").err


def test_the_log_of_one_document_names_it_among_many(cli, db):
    with db.transaction() as tx:
        for name in "abcde":
            tx.load(name, b"<r/>")
    assert cli("log", "db", "--doc", "e").out.endswith("load e, load a, load b and 2 more\n")


def test_show_says_why_the_oldest_commit_of_the_log_has_no_changes(cli, shop):
    cli("update", "db", REPRICE), shop.vacuum(keep=1)
    assert cli("log", "db").out.startswith("2  ")
    assert "commit 2 need the state before it, but the state at commit 1 has" in cli("show", "db", "2").err


def test_show_gives_a_commits_line_and_changes(cli, shop):
    cli("update", "db", REPRICE, "-m", "dearer")
    line, _, document, *changes = cli("show", "db", "2").out.splitlines()
    assert line.endswith("update shop  dearer") and document == "document shop"
    assert changes == cli("diff", "db", "shop", "1").out.splitlines()
    assert json.loads(cli("show", "db", "1", "--json").out)["shop"][0]["action"] == "insert"
    assert "no commit 3" in cli("show", "db", "3").err
    shop.load("shop", shop.export("shop").encode(), replace=True)
    assert cli("show", "db", "3").out.endswith("document shop\nno node changed\n")


def test_blame_shows_each_nodes_versions_and_revert_names_what_stands_in_its_way(cli, shop):
    cli("update", "db", REPRICE, "-m", "dearer"), cli("update", "db", "delete node //item[1]")
    where, first, old, second, new = cli("blame", "db", "//item[1]/price", "--at", "1").out.splitlines()
    assert where == "shop  /shop[1]/item[1]/price[1]" and first.startswith("  valid 1  invalid 2  ")
    assert second.startswith("  valid 2  invalid 3  ") and second.endswith("  dearer")
    assert (old.strip(), new.strip()) == ("<price>3</price>", "<price>[red]4</price>")
    assert "stored node" in cli("blame", "db", "count(//item)").err
    status, _, err = cli("revert", "db", "2")
    assert status == 1 and "commit 3 has since changed /shop[1]/item[1]/price[1]" in err
    assert cli("revert", "db", "3").out == "Reverted commit 3 in commit 4.\n"
    lives = json.loads(cli("blame", "db", "//price", "--json").out)
    assert [[version["valid"] for version in life["versions"]] for life in lives] == [[1, 2, 4], [1]]
