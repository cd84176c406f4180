"""The program as a process of its own, with real pipes, in folders whose names are not ASCII."""

import os
import subprocess
import sys

import pytest

import snaxdb
from snaxdb.__main__ import COMMANDS
from support.serving import Server

STORE = "склад 倉庫.db"
XML = "<r><a>é倉\n\U0001f600</a></r>"
ELSEWHERE = {"demo", "bench", "serve", "ui"}  # which have tests of their own as processes


@pytest.fixture
def run(tmp_path):
    """Gives a command's output, byte for byte, where the locale's encoding is not UTF-8."""

    def command(*arguments, stdin=b"", status=0):
        command.names.add(arguments[0])
        done = subprocess.run(
            [sys.executable, "-m", "snaxdb", *arguments],
            cwd=tmp_path,
            env={**os.environ, "PYTHONIOENCODING": "cp1252"},
            input=stdin,
            capture_output=True,
        )
        assert done.returncode == status, done.stderr
        return (done.stderr if status else done.stdout).decode()

    command.names = set()
    return command


def test_every_command_works_and_writes_utf8_with_line_feeds(run, tmp_path):
    (tmp_path / "вход" / "год").mkdir(parents=True)
    (tmp_path / "вход" / "год" / "é.xml").write_bytes(XML.replace("\n", "\r\n").encode())
    assert run("load", STORE, tmp_path / "вход") == "Loaded год/é in commit 1.\n"
    assert run("ls", STORE) == "год/é\n"
    assert run("query", STORE, "string(//a[contains(., '倉')])") == "é倉\n\U0001f600\n"
    assert run("update", STORE, "-", "-m", "倉", stdin=b"delete node\r\n//a\r\n") == "Updated in commit 2.\n"
    assert run("log", STORE).endswith("倉\n")
    assert "倉" in run("diff", STORE, "год/é", "1")
    assert "commit 3" in run("restore", STORE, "год/é", "1")
    script = "begin\r\ninsert node <b>倉</b> into\r\n/r\r\nstring(//b)\r\nabort\r\ncount(//b)\r\n"
    assert run("shell", STORE, stdin=script.encode()).split("\n") == ["倉", "0", ""]
    assert run("export", STORE, "год/é") == XML
    assert "倉" in run("show", STORE, "2")
    assert "倉" in run("blame", STORE, "//a", "--doc", "год/é")
    assert "é.xml" in run("checkout", STORE, "папка")
    file = tmp_path / "папка" / "год" / "é.xml"
    file.write_bytes(file.read_bytes().replace("倉".encode(), "庫".encode()))
    assert "commit 4" in run("checkin", STORE, "папка")
    assert "commit 5" in run("revert", STORE, "4")
    assert "5" in run("history", STORE, "5")
    assert [run("fulltext", STORE, *setting).strip() for setting in ([], ["on"], [])] == ["off", "on", "on"]
    assert run("vacuum", STORE).startswith("Vacuumed.")
    assert run("backup", STORE, "копия") == "Backed up to копия.\n"
    assert run("drop", STORE, "год/é").startswith("Dropped год/é in commit")
    assert '"documents": 1' in run("stats", "копия", "--json")
    assert run("check", "копия") == "ok: no damage found\n"
    assert run("schedule", "-", stdin=b"t1: add(1, a, 2)\r\nt2: query(1, a)\r\n").startswith("correct")
    assert "склад" in run("export", STORE, "склад", status=1)
    run("module", "put", STORE, "-", "--name", "倉", stdin="module namespace é = 'u';".encode())
    assert run("module", "ls", STORE) == "倉\n"
    assert run.names == COMMANDS.keys() - ELSEWHERE


def test_standard_input_is_read_as_bytes(run):
    """In UTF-16 these characters hold the bytes of Ctrl-Z, and of a carriage return and line feed."""
    run("load", STORE, "-", "--name", "d", stdin="<a>\u011a\u0a0d</a>".encode("utf-16"))
    assert run("export", STORE, "d") == "<a>\u011a\u0a0d</a>"


def test_a_shell_whose_input_is_the_null_device_ends_at_once(db, location):
    command = [sys.executable, "-m", "snaxdb", "shell", location]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")


def test_a_server_keeps_its_commits_and_its_port_through_a_kill(run, tmp_path):
    snaxdb.open(tmp_path / STORE).close()
    with Server(tmp_path / STORE) as server:
        run("load", server.url, "-", "--name", "é", stdin=XML.encode())
        assert "has a server already" in run("serve", STORE, "--port", "0", status=1)
        server.restart()
        assert run("export", server.url, "é") == XML
