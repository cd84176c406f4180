import json
import os
from decimal import Decimal
from pathlib import Path

import pytest

FEED = b'<feed xmlns="urn:feed" xmlns:m="urn:meta"><entry><m:tag>t</m:tag></entry></feed>'


def test_items_are_printed_a_line_each_in_xquery_spelling(cli, shop):
    text = (
        "//item[1]/(@id, name, name/text()), true(), 1e20, 1.50, xs:dayTimeDuration('PT90S'), map{'a': [1]}"
    )
    lines = [
        'id="a"',
        "<name>Café &amp; co</name>",
        "Café & co",
        "true",
        "1.0E20",
        "1.5",
        "PT1M30S",
        '{"a": [1]}',
    ]
    assert cli("query", "db", text) == (0, "\n".join(lines) + "\n", "")


def test_json_is_valid_and_exact(cli, shop):
    text = "//item[1]/(@id, price), 0.12345678901234567890123, 0e0 div 0, false(), map{1: (), 'b': (1, 2)}"
    assert json.loads(cli("query", "db", text, "--json").out, parse_float=Decimal) == [
        *("a", "<price>3</price>", Decimal("0.12345678901234567890123"), "NaN", False),
        {"1": None, "b": [1, 2]},
    ]
    assert cli("query", "db", "()", "--json").out == "[]\n"


def test_a_variable_is_never_parsed(cli, shop):
    assert cli("query", "db", "$v", "--var", "v=<a b='='/>").out == "<a b='='/>\n"


def test_a_variable_serves_as_a_string_or_a_number(cli, shop):
    assert cli("query", "db", "//item[@id = $id]/price * $n", "--var", "id=b", "--var", "n=2").out == "24\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_statement_comes_from_a_file_or_standard_input(cli, shop, encoding):
    data = "'é' ||\r\n'x'".encode(encoding)
    Path("q.xq").write_bytes(data)
    assert cli("query", "db", "-f", "q.xq") == cli("query", "db", "-", stdin=data) == (0, "éx\n", "")


def test_a_statement_in_a_code_page_needs_its_encoding(cli, shop):
    Path("q.xq").write_bytes("'é'".encode("cp1252"))
    assert "--encoding cp1252" in cli("query", "db", "-f", "q.xq").err
    assert cli("query", "db", "-f", "q.xq", "--encoding", "cp1252").out == "é\n"


def test_at_reads_the_past_with_the_documents_of_that_time(cli, shop):
    then = shop.log()[0].time.isoformat()
    assert cli("update", "db", "delete node //item[1]") == (0, "Updated in commit 2.\n", "")
    shop.load("other", b"<a/>")
    assert [cli("query", "db", "count(//item)", "--at", at).out for at in ("1", then, "2")] == [
        "2\n",
        "2\n",
        "1\n",
    ]


def test_explain_runs_nothing(cli, shop):
    text = "delete node //item[@id = 'a']"
    assert cli("update", "db", text, "--explain").out.strip() == shop.explain(text).strip()
    assert shop.last_commit == 1


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (("query", "//item"), "--doc"),
        (("query", "string()"), "other, shop"),
        (("query", "$x"), "--var x="),
        (("query", "p:x"), "--ns p="),
        (("query", "1", "--doc", "replace=True"), "'replace=True'; list the names with `snaxdb ls`"),
        (("query", "1", "--doc", "shop.xml"), "Did you mean 'shop'?"),
        (("query", "for $s in /* order by $s/item/price return $s", "--doc", "shop"), "(...)[1]"),
        (("query", "//item/(name, 1)", "--doc", "shop"), "Write ! in place"),
        (("query", "delete node doc('shop')//item"), "`snaxdb update`"),
        (("update", "1"), "`snaxdb query`"),
        (("query", "dtd=True +"), "\n  dtd=True +\n"),
        (
            ("query", "sum(for $a in 1 to 3000, $b in 1 to 3000 return $a mod $b)", "--timeout", "0.01"),
            "time",
        ),
    ],
)
def test_errors_speak_of_flags_and_leave_the_users_text_alone(cli, shop, arguments, advice):
    shop.load("other", b"<a/>")
    status, out, err = cli(arguments[0], "db", *arguments[1:])
    assert (status, out) == (1, "") and advice in err


@pytest.mark.parametrize(
    ("command", "text"),
    [
        ("query", "//entry"),
        ("query", "count(/feed/entry)"),
        ("query", "<r>{doc('feed')//entry}</r>"),
        ("query", "exactly-one(collection()//entry)"),
        ("update", "delete node //entry"),
        ("update", "insert node <x/> into /feed"),
    ],
)
def test_a_default_namespace_is_pointed_out_with_a_remedy_that_works(cli, db, command, text):
    db.load("feed", FEED)
    assert "--ns =urn:feed" in cli(command, "db", text).err
    status, out, err = cli(command, "db", text, "--ns", "=urn:feed")
    assert (status, err) == (0, "") and out.strip("0\n")


def test_the_namespace_hint_is_given_only_where_it_is_true(cli, db):
    db.load("feed", FEED)
    assert "m:tag and use `--ns m=urn:meta`" in cli("query", "db", "//tag").err
    assert [cli("query", "db", text).err for text in ("//absent", "//*:entry[2]", "//@entry")] == [""] * 3
    db.update("insert node <entry/> into /*", doc="feed")
    assert cli("query", "db", "//entry[@absent]").err == ""


def test_a_missing_prefix_is_looked_up_in_the_document(cli, db):
    db.load("d", b'<x:a xmlns:x="urn:x"/>')
    assert "use `--ns x=urn:x`" in cli("query", "db", "/x:a").err
    assert "use `--ns x=urn:x`" in cli("update", "db", "delete node /x:a/b").err
    assert "use `ns x=urn:x`" in cli("shell", "db", stdin="/x:a").err
    for command in "query", "update":
        assert "use `--ns x=urn:x`" in cli(command, "db", "/x:a", "--explain").err
    assert "declares" not in cli("query", "db", "/y:a").err
    assert cli("query", "db", "count(/x:a)", "--ns", "x=urn:x") == (0, "1\n", "")


def test_a_similar_document_is_suggested_from_the_commit_that_is_read(cli, db):
    db.load("shop1", b"<a/>")
    db.drop("shop1")
    db.load("shop2", b"<a/>")
    for name in "shop", "shop2":
        assert "Did you mean 'shop1'?" in cli("query", "db", "1", "--doc", name, "--at", "1").err
    assert "Did you mean" not in cli("query", "db", "1", "--doc", "shop", "--at", "2").err


def test_a_query_of_the_past_can_be_explained_after_its_document_is_dropped(cli, shop):
    plan = cli("query", "db", "//item", "--explain")
    shop.drop("shop")
    for named in (), ("--doc", "shop"):
        assert cli("query", "db", "//item", "--explain", "--at", "1", *named) == plan
    assert "no document 'shop'" in cli("query", "db", "//item", "--explain", "--doc", "shop").err


def test_a_query_file_given_as_the_statement_points_to_the_flag(cli, shop, tmp_path):
    (tmp_path / "report.xq").write_text("1")
    assert "put -f before it" in cli("query", "db", "report.xq").err
    assert cli("query", "db", "other.xq").err == ""


def test_indent_lays_an_insert_out(cli, db):
    db.load("d", b"<r>\n\t<a/>\n</r>")
    assert cli("update", "db", "insert node <b/> into /r", "--indent").status == 0
    assert cli("query", "db", "/r").out == "<r>\n\t<a/>\n\t<b/>\n</r>\n"


def test_an_insert_that_leaves_the_default_namespace_is_pointed_out(cli, db):
    db.load("d", b'<r xmlns="urn:d"><plain xmlns=""/></r>')
    assert cli("update", "db", "insert node <a/> into /*", "--ns", "=urn:d").err == ""
    assert cli("update", "db", "insert node <b xmlns=''/> into /*").err == ""
    assert cli("update", "db", "insert node <c/> into //plain").err == ""
    for text in "insert node <a/> into /*", "replace node /*/b with element e {}":
        status, _, err = cli("update", "db", text)
        assert status == 0 and 'xmlns=""' in err and "`--ns =urn:d`" in err


@pytest.mark.folder
def test_a_file_is_queried_with_no_store(cli, tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    (tmp_path / "shop.xml").write_text("<shop><item>3</item><item>4</item></shop>")
    (tmp_path / "bad.xml").write_text("<shop>\n<item></shop>")
    assert cli("query", "shop.xml", "sum(//item), count(doc('shop')//item)") == (0, "7\n2\n", "")
    status, _, error = cli("query", "bad.xml", "1")
    assert status == 1 and "line 2" in error and "bad.xml" in error
    assert "is a file" in cli("update", "shop.xml", "delete node //item").err
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["bad.xml", "scratch", "shop.xml"]


@pytest.mark.posix
def test_a_pipe_is_queried_as_a_file_is(cli):
    reading, writing = os.pipe()
    with open(reading, "rb"):
        with open(writing, "wb") as pipe:
            pipe.write(b"<shop><item>3</item><item>4</item></shop>")
        assert cli("query", f"/dev/fd/{reading}", "sum(//item)") == (0, "7\n", "")


def test_hints_know_a_folder_from_the_documents_around_it(cli, db):
    db.load("a", b"<r xmlns='urn:a'><name/></r>")
    with db.transaction() as tx:
        for number in range(12):
            tx.load(f"b/{number}", b"<r/>")
        tx.load("c/1", b"<r><name>n</name></r>")
    assert "namespace" not in cli("query", "db", "collection('c')//name[. = 'other']").err
    assert 'collection("c")' in cli("query", "db", "//name", "--doc", "c").err
