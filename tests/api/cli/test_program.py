import inspect
import os
import random
import shlex
import signal
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import snaxdb
from snaxdb.__main__ import COMMANDS
from snaxdb.api.cli import flags, messages, parsing, program, request, statements
from snaxdb.api.cli.session import COMMANDS as SHELL_COMMANDS

DOCS = (Path(__file__).parents[3] / "docs" / "cli.md").read_text(encoding="utf-8")
PROGRAM = [sys.executable, "-m", "snaxdb"]
READING = ["query 1", "shell", "export shop", "ls", "log", "diff shop 1", "stats", "check", "backup b"]
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
UNNEEDED_BY_A_QUERY = [
    *("click", "elementpath", "lxml", "prompt_toolkit", "regex", "rich"),
    *("base64", "dataclasses", "hashlib", "inspect", "json", "pyexpat", "shlex", "string", "tempfile"),
    *(f"snaxdb.{name}" for name in ("api.remote", "bench", "txn.locking", "txn.optix", "storage.builder")),
    *(f"snaxdb.mvcc.{name}" for name in ("write.editor", "read.export", "history", "write.bulk_load")),
]


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_is_documented_and_has_examples_that_parse(cli, name):
    command = getattr(import_module(f"snaxdb.{COMMANDS[name]}"), name)
    assert f"`snaxdb {name}" in DOCS
    for flag in (flag for option in command.params for flag in option.opts if flag.startswith("--")):
        assert flag in DOCS
    status, out, _ = cli(name, "--help")
    examples = out.partition("Examples:\n")[2].splitlines()
    assert status == 0 and examples and command.help
    for example in examples:
        command.make_context(name, shlex.split(example.partition(f"snaxdb {name}")[2]))


def test_every_shell_command_is_documented():
    assert [name for name in SHELL_COMMANDS if f"| `{name}" not in DOCS] == []


@pytest.mark.parametrize(
    "line",
    [
        "",
        "frobnicate",
        "query db",
        "query db 1 -f q.xq",
        "query db 1 --var x",
        "query db 1 --var =1",
        "query db 1 --at yesterday",
        "query db 1 --timeout nan",
        "update db () --protocol none-such",
        "load db -",
        "load db a b --name n",
        "history db many",
        "log db -n -1",
    ],
)
def test_wrong_usage_gives_status_2(cli, line):
    status, out, err = cli(*line.split())
    assert (status, out) == (2, "") and "Usage:" in err


@pytest.mark.parametrize(
    "line",
    [*READING, "update ()", "drop shop", "restore shop 1", "history 5", "vacuum"],
)
def test_only_load_creates_a_database(cli, line):
    name, *rest = line.split()
    status, out, err = cli(name, "missing", *rest)
    assert (status, out, os.listdir()) == (1, "", []) and "no database" in err


def test_reading_commands_run_beside_the_only_writer(location, cli):
    with snaxdb.open(location, protocol="lockx") as db:
        db.load("shop", b"<shop/>")
        for name, *rest in map(str.split, READING):
            assert cli(name, "db", *rest).status == 0, name
        status, _, err = cli("update", "db", "delete node //item")
    assert status == 1 and "only writer" in err and "readonly=" not in err


def test_a_fault_of_our_own_is_a_message_too(cli, shop, monkeypatch):
    monkeypatch.setattr(snaxdb.Database, "check", lambda _: 1 / 0)
    status, _, err = cli("check", "db")
    monkeypatch.undo()
    assert status == 1 and "ZeroDivisionError" in err and "Traceback" not in err


@pytest.mark.parametrize("given", ["db", "missing", "", "-", "--json", "-h"])
@pytest.mark.parametrize(
    "text", ["//name", "//none", "1 +", "", " -1", "-1", "-", "--", "--help", "q.xq", "'\udcc3\udca9'"]
)
def test_a_query_without_flags_does_what_click_would_have_it_do(cli, shop, monkeypatch, given, text):
    Path("q.xq").write_text("1")
    outcome = cli("query", given, text, stdin="2")
    monkeypatch.setattr(program, "_invoke", parsing.invoke)
    assert cli("query", given, text, stdin="2") == outcome


def test_flags_read_without_click_mean_what_they_mean_to_click(cli, monkeypatch):
    calls, signature = [], inspect.signature(request.run_query)

    def record(*arguments, **named):
        call = signature.bind(*arguments, **named)
        call.apply_defaults()
        values = call.arguments
        typed = [(name, type(value), value) for name, value in values.pop("variables").items()]
        calls.append((values | {"namespaces": list(values["namespaces"].items())}, typed))

    monkeypatch.setattr(request, "run_query", record)
    monkeypatch.setattr(statements, "run_query", record)
    every_flag = [flag for option in statements.query.params for flag in option.opts if flag.startswith("-")]
    values = ["a", "a=1", "$a=2", "b=c=d", "=u", "3", "0", "2030-01-31", "", "\udcc3\udca9=1", "-1", "--json"]
    rng, taken = random.Random(1), set()
    for _ in range(4000):
        parts = [["db"], ["text"]]
        for flag in rng.choices([*every_flag, "--", "--doc=a", "extra"], k=rng.randrange(4)):
            parts.append([flag, rng.choice(values)][: rng.choice((1, 2, 2))])
        rng.shuffle(parts)
        words = [word for part in parts for word in part]
        if len(words) > 2 and flags.plain_query(words):
            assert program._invoke(COMMANDS, ["query", *words]) == parsing.invoke(COMMANDS, ["query", *words])
            assert calls.pop() == calls.pop(), words
            taken.update(words)
    assert taken & {*every_flag} == {"--doc", "--var", "--ns", "--at", "--timeout", "--json"}


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("query db 1 --at yesterday", "neither a commit number nor a time"),
        ("query db 1 --timeout 0", "seconds above 0"),
        ("query db 1 --ns p", "'--ns': 'p' has no `=`"),
        ("diff db shop 2030-01-31", "whole number"),
        ("qeury db 1", "Did you mean `query`?"),
    ],
)
def test_wrong_usage_says_what_is_wanted(cli, line, advice):
    assert advice in cli(*line.split()).err


@pytest.mark.parametrize("given", ["", "--doc shop --var a=1 --ns p=u --at 1 --timeout 60"])
@pytest.mark.folder
def test_a_query_imports_nothing_heavy(shop, tmp_path, given):
    script = (
        "import sys; before = set(sys.modules); from snaxdb.__main__ import main\n"
        "try: main()\nfinally: print(*set(sys.modules) - before, file=sys.stderr)"
    )
    command = [sys.executable, "-c", script, "query", tmp_path / "db", "count(//item)", *given.split()]
    done = subprocess.run(command, text=True, **PIPES)
    imported = set(done.stderr.split())
    assert done.stdout == "2\n" and "snaxdb.api.database" in imported
    assert imported & set(UNNEEDED_BY_A_QUERY) == set()


@pytest.mark.parametrize("arguments", [("query", "1 to 100000"), ("export", "shop")])
@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_closed_pipe_ends_it_quietly(shop, location, monkeypatch, arguments, unbuffered):
    monkeypatch.setenv("PYTHONUNBUFFERED", unbuffered)  # which decides whether the write fails, or the flush
    reading, writing = os.pipe()
    os.close(reading)
    with pytest.raises(OSError):
        os.write(writing, b"nobody else holds the other end")
    command = [*PROGRAM, arguments[0], location, arguments[1]]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (1, b"")


@pytest.mark.posix
def test_ctrl_c_aborts_without_a_traceback(shop, location):
    def heed_ctrl_c():  # a job that a script puts in the background inherits it as ignored
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    command = [*PROGRAM, "shell", location]
    with subprocess.Popen(command, stdin=subprocess.PIPE, preexec_fn=heed_ctrl_c, **PIPES) as process:
        process.stdin.write(b"begin\ndelete node //item\ncount(//item)\n")
        process.stdin.flush()
        assert process.stdout.readline() == b"0\n"
        process.send_signal(signal.SIGINT)
        process.stdin.close()  # Python sees a signal that comes just before a read only once that returns
        assert process.wait() == 1
        assert process.stderr.read().endswith(b"aborted.\nInterrupted.\n")
    assert shop.last_commit == 1


@pytest.mark.posix
def test_an_ascii_locale_gives_utf8_to_a_pipe_and_references_to_a_terminal(shop, location):
    ascii_only = {**os.environ, "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [*PROGRAM, "query", location, "//name[contains(., 'é')]".encode()]
    assert subprocess.run(command, env=ascii_only, **PIPES).stdout.decode() == "<name>Café &amp; co</name>\n"
    screen, terminal = os.openpty()
    subprocess.run(command, env=ascii_only, stdout=terminal, check=True)
    assert os.read(screen, 100).strip() == b"<name>Caf&#233; &amp; co</name>"
    os.close(screen)
    os.close(terminal)


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        (
            "db is a standby; open it with readonly=True, or name the primary",
            "db is a standby; name the primary",
        ),
        ("db is locked; remove it, or open the store with readonly=True", "db is locked; remove it"),
        ("db is locked; open it with readonly=True", "db is locked; only the commands that read can use it"),
    ],
)
def test_no_error_advises_readonly_which_only_python_has(message, shown, capsys):
    messages.report(snaxdb.StorageError(message))
    assert capsys.readouterr().err == f"Error: {shown}\n"
