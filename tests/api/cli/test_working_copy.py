from pathlib import Path


def test_a_folder_goes_in_and_out(cli):
    Path("work").mkdir()
    Path("work/a.tei").write_text("<a>1</a>")
    assert cli("checkin", "db", "work", "--dry-run").out == "added    a.tei\nWould check in 1 file.\n"
    assert [path.name for path in Path().rglob("*")] == ["work", "a.tei"]
    assert cli("checkin", "db", "work", "--name", "p", "-m", "first") == (
        0,
        "added    a.tei\nChecked in 1 file as commit 1.\n",
        "",
    )
    assert "first" in cli("log", "db").out
    assert cli("checkin", "db", "work").out == "Nothing to check in.\n"
    assert cli("checkout", "db", "all").out == "added    p/a.tei\nChecked out commit 1.\n"


def test_a_clash_is_an_error_also_in_a_dry_run_and_a_checkout_names_what_it_left(cli, shop):
    cli("checkout", "db", "work")
    file = Path("work/shop.xml")
    file.write_bytes(file.read_bytes().replace(b">3<", b">4<"))
    shop.update("replace value of node //item[1]/price with 5", doc="shop")
    for flags in [], ["--dry-run"]:
        status, out, err = cli("checkin", "db", "work", *flags)
        assert (status, out) == (1, "")
        assert "shop.xml, line 1: this changes /shop[1]/item[1]/price[1]/text()[1], but commit 2" in err
    assert "shop.xml: it has an edit that is not checked in" in cli("checkout", "db", "work").err


def test_a_failed_first_checkin_leaves_no_database(cli):
    Path("work").mkdir()
    Path("work/a.xml").write_text("<a>\n<b></a>")
    status, _, err = cli("checkin", "db", "work")
    assert status == 1 and "line 2" in err and "a.xml" in err
    assert not Path("db").exists()
    assert "takes no URL" in cli("checkin", "http://127.0.0.1:1", "work").err


def test_a_checkout_says_that_a_removed_file_is_still_missing(cli, shop):
    cli("checkout", "db", "work")
    Path("work/shop.xml").unlink()
    assert (
        "shop.xml: it is removed, so the next checkin will drop 'shop'" in cli("checkout", "db", "work").err
    )
    assert cli("checkin", "db", "work") == (0, "removed  shop.xml\nChecked in 1 file as commit 2.\n", "")
