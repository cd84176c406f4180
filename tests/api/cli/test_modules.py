import json

IMPORT = 'import module namespace m = "urn:m"; '
MODULE = """module namespace m = "urn:m";
declare variable $m:name := "é";
declare updating function m:clear($e) { delete node $e/* };
"""


def test_modules_are_stored_listed_read_and_dropped(cli, tmp_path):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib" / "m.xqm").write_bytes(MODULE.encode())
    assert cli("module", "put", "db", "lib/m.xqm").out == "Stored the module m.xqm in commit 1.\n"
    cli("module", "put", "db", "-", "--name", "n", stdin='module namespace n = "urn:n";')
    assert cli("module", "ls", "db").out == "m.xqm\nn\n"
    assert cli("module", "drop", "db", "m.xqm").out == "Dropped the module m.xqm in commit 3.\n"
    assert cli("module", "get", "db", "m.xqm", "--at", "2").out == MODULE
    assert cli("query", "db", IMPORT + "$m:name", "--at", "2").out == "é\n"
    assert cli("query", "db", IMPORT + "1", "--at", "2", "--explain").status == 0


def test_a_missing_module_is_answered_with_commands_only(cli, db):
    assert "list the names with `snaxdb module ls`" in cli("module", "get", "db", "m").err
    assert "first, with `snaxdb module put`" in cli("query", "db", IMPORT + "1").err


def test_put_and_drop_take_a_message(cli, db):
    cli("module", "put", "db", "-", "--name", "m", "-m", "in", stdin=MODULE)
    cli("module", "drop", "db", "m", "-m", "out")
    assert [entry.message for entry in db.log()] == ["in", "out"]


def test_show_gives_the_lines_that_a_commit_changed_in_a_module(cli, db):
    db.put_module("m", MODULE)
    db.put_module("m", MODULE.replace("é", "e") + "(: end :)")
    db.revert(2)
    db.drop_module("m")
    db.vacuum()
    shown = [cli("show", "db", str(commit)).out.split("\n")[2:-1] for commit in (1, 2, 3, 4)]
    old, new = 'declare variable $m:name := "é";', 'declare variable $m:name := "e";'
    assert shown == [
        ["module m", "insert line 1", *[f"  + {line}" for line in MODULE.splitlines()]],
        ["module m", "update line 2", f"  - {old}", f"  + {new}", "insert line 4", "  + (: end :)"],
        ["module m", "update line 2", f"  - {new}", f"  + {old}", "delete line 4", "  - (: end :)"],
        ["module m", "delete line 1", *[f"  - {line}" for line in MODULE.splitlines()]],
    ]
    assert json.loads(cli("show", "db", "2", "--json").out) == {
        "module m": [
            {"action": "update", "path": "line 2", "old": old, "new": new},
            {"action": "insert", "path": "line 4", "old": None, "new": "(: end :)"},
        ]
    }


def test_one_bad_file_stores_none(cli, db, tmp_path):
    (tmp_path / "good.xqm").write_bytes(MODULE.encode())
    (tmp_path / "bad.xqm").write_bytes(MODULE.replace(":=", "=").encode())
    status, _, err = cli("module", "put", "db", "good.xqm", "bad.xqm")
    assert (status, db.modules()) == (1, []) and "in module 'bad.xqm' at line 2" in err


def test_the_shell_finds_out_whether_an_imported_function_updates(cli, shop):
    shop.put_module("m", MODULE)
    outcome = cli("shell", "db", stdin=f"{IMPORT} $m:name\n{IMPORT} m:clear(/shop)\n")
    assert (outcome.out, shop.export("shop")) == ("é\nUpdated in commit 3.\n", "<shop/>")
