from contextlib import closing

import pytest
from prompt_toolkit.document import Document

import snaxdb
from snaxdb.api.cli.prompt import Highlighter, Names
from snaxdb.api.cli.session import ShellSession, is_unfinished


@pytest.fixture
def session(shop, location):
    with closing(ShellSession(str(location), None, {}, None, "snax")) as opened:
        yield opened


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_script_has_transactions_and_statements_of_several_lines(cli, shop, encoding):
    script = """
        begin optix
        delete node //item
        count(//item);
        abort
        BEGIN;
        insert node <item>
            commit

        </item> into /shop
        commit
        declare variable $n := 1;
        for $s in /shop
        return count($s/item) * $n
    """
    status, out, _ = cli("shell", "db", stdin=script.encode(encoding))
    assert (status, out) == (0, "0\nCommitted as commit 2.\n3\n")


@pytest.mark.parametrize("start", ["begin\ndelete node //item[1]\n1 div 0", "begin none-such"])
def test_a_script_never_commits_half_a_transaction(cli, shop, start):
    status, out, _ = cli("shell", "db", stdin=f"{start}\ndelete node //item\ncommit\n'goes on'\n")
    assert (status, out, shop.last_commit) == (1, "goes on\n", 1)


@pytest.mark.parametrize("script", ["begin\ndelete node //item", "count(//item", "commit", "use absent"])
def test_a_faulty_script_fails_and_changes_nothing(cli, shop, script):
    status, _, err = cli("shell", "db", stdin=script)
    assert (status, shop.last_commit) == (1, 1) and "Error" in err


def test_a_script_that_is_not_unicode_stops_at_the_line(cli, shop):
    status, out, err = cli("shell", "db", stdin="1\n'é'\n2".encode("latin-1"))
    assert (status, out) == (1, "1\n") and "line 2, column 2" in err


def test_use_and_ns_choose_the_document_and_its_namespace(cli, shop):
    shop.load("feed", b'<feed xmlns="urn:feed"/>')
    _, out, err = cli("shell", "db", stdin="/*\nuse feed\ncount(/feed)\nns =urn:feed\ncount(/feed)\nquit\n1")
    assert out == "0\n1\n" and "`use NAME`" in err and "`ns =urn:feed`" in err


def test_a_conflict_ends_the_transaction_but_a_query_error_does_not(shop, session):
    session.execute("begin")
    session.execute("replace value of node //item[1]/price with 4")
    with pytest.raises(snaxdb.QueryError):
        session.execute("1 div 0")
    assert session.in_transaction
    shop.update("replace value of node //item[1]/price with 5", doc="shop")
    with pytest.raises(snaxdb.ConflictError):
        session.execute("commit")
    assert not session.in_transaction


def test_a_lock_protocol_holds_the_store_only_during_its_transaction(cli):
    cli("load", "db", "-", "--name", "a", stdin="<a><b/></a>")
    status, out, _ = cli(
        "shell", "db", stdin="begin lockx\ndelete node /a/b\nlocks\ncommit\nrename node /a as 'c'\n/"
    )
    assert status == 0 and "/a[1]" in out and out.endswith("<c/>\n")


@pytest.mark.parametrize("text", ["1 +", "for $a in //a", "<a>", "<a b=", "'a", "(: a", "f(1,\n2", "explain"])
def test_text_that_more_lines_could_complete_is_unfinished(text):
    assert is_unfinished(text)


@pytest.mark.parametrize("text", ["", "1", "1 +;", "1 1 (", "<a></b>", "p:a", "$unbound", "begin optix"])
def test_whole_or_hopeless_text_is_finished(text):
    assert not is_unfinished(text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("/shop/", ["item"]),
        ("//item[@id = 'a']/", ["name", "price"]),
        ("//item/@", ["id"]),
        ("//shop/@", []),
        ("count(//pr", ["price"]),
        ("for $item in //item ret", ["return"]),
        ("for $item in //item return $i", ["item"]),
        ("string-j", ["string-join("]),
        ("begin op", ["optix"]),
        ("use ", ["shop"]),
        ("beg", ["begin"]),
    ],
)
def test_completion_follows_the_path_summary(session, text, expected):
    assert [found.text for found in Names(session).get_completions(Document(text), None)] == expected


def test_highlighting_keeps_the_text_and_tells_keywords_from_names():
    document = Document("for $a in //for (: a\ncomment :) return 'open")
    lines = list(map(Highlighter().lex_document(document), range(2)))
    assert ["".join(text for _, text in line) for line in lines] == document.lines
    assert [text for line in lines for style, text in line if style == "ansiblue"] == ["for", "in", "return"]
