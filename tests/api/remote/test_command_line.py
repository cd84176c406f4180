import io
import socket
import sys
from contextlib import closing

import pytest
from prompt_toolkit.document import Document

from snaxdb.__main__ import COMMANDS
from snaxdb.api.cli.program import run
from snaxdb.api.cli.prompt import Names
from snaxdb.api.cli.session import ShellSession


@pytest.fixture
def cli(monkeypatch, capsys):
    for name in "SNAXDB_TOKEN", "SNAXDB_READ_TOKEN":
        monkeypatch.delenv(name, raising=False)

    def command(*arguments, stdin=""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin.encode())))
        return run(COMMANDS, list(map(str, arguments))), *capsys.readouterr()

    return command


def test_commands_do_through_a_url_what_they_do_to_a_folder(cli, server, tmp_path, new_location):
    for name in "a", "b":
        (tmp_path / f"{name}.xml").write_text(
            '<r xmlns:p="urn:p"><n id="é">1</n><p:e/></r>', encoding="utf-8"
        )
    script = "begin optix\ndelete node //n\ncount(//n)\nvalidate\nabort\nls\n//n\n1 +\n'a'\n"

    def session(db):
        outcomes = [
            cli("load", db, tmp_path / "a.xml", tmp_path / "b.xml")[0],
            cli("load", db, tmp_path / "a.xml"),
            cli("drop", db, "b")[0],
            cli("update", db, "replace value of node //n with //n + $by", "--var", "by=2", "-m", "add")[0],
            cli("query", db, "//n, //@id, 1.50, map {'k': //n}", "--json"),
            cli("query", db, "count(//e)"),
            cli("query", db, "//n", "--explain"),
            cli("shell", db, stdin=script),
            cli("export", db, "a"),
            cli("ls", db),
        ]
        assert ">3</n>" in outcomes[-2][1] and "urn:p" in outcomes[5][2]
        return outcomes

    assert session(server.url) == session(new_location())
    assert server.local.log(1)[0].message == "add"


def test_other_commands_say_that_they_take_no_url(cli, server):
    status, _, err = cli("vacuum", server.url)
    assert status == 1 and "no URL" in err


def test_serve_refuses_another_address_before_it_makes_a_socket(cli, db, location, monkeypatch):
    monkeypatch.setattr(socket, "socket", None)
    status, _, err = cli("serve", location, "--host", "0.0.0.0")
    assert status == 1 and "SNAXDB_TOKEN" in err


def test_commands_take_the_token_and_the_protocol_of_the_server(cli, db, serve, monkeypatch):
    db.load("d", b"<a><b/></a>")
    url = serve("--protocol", "optix", SNAXDB_TOKEN="t").url
    assert "set SNAXDB_TOKEN" in cli("ls", url)[2]
    monkeypatch.setenv("SNAXDB_TOKEN", "t")
    assert "under optix" in cli("shell", url, stdin="begin\ndelete node //b\ncommit\n")[2]
    assert db.export("d") == "<a/>"


def test_the_shell_completes_names_from_a_server(server):
    server.local.load("d", b'<a><b id="1"><c/></b><d/></a>')
    with closing(ShellSession(server.url, None, {}, None, None)) as session:
        for typed, names in {"//b/": ["c"], "//b/@": ["id"], "//": ["a", "b", "c", "d"]}.items():
            assert [found.text for found in Names(session).get_completions(Document(typed), None)] == names


@pytest.mark.parametrize("place", ["folder", "url"])
def test_a_result_is_printed_as_its_output_options_say(cli, server, place):
    db, indented = str(getattr(server, place)), "declare option output:indent 'yes'; <a><b/></a>"
    assert cli("query", db, indented)[:2] == (0, "<a>\n  <b/>\n</a>\n")
    assert cli("shell", db, stdin=f"{indented}\n")[:2] == (0, "<a>\n  <b/>\n</a>\n")
    assert cli("query", db, indented, "--json")[:2] == (0, '["<a><b/></a>"]\n')
    assert cli("query", db, "declare option output:method 'text'; ()")[:2] == (0, "")
    assert cli("query", db, "declare option output:method 'json'; 1, 2")[:2] == (1, "")
    latin = "declare option output:omit-xml-declaration 'no'; declare option output:encoding 'latin1'; <é/>"
    assert cli("query", db, latin)[1] == '<?xml version="1.0" encoding="UTF-8"?><é/>\n'
