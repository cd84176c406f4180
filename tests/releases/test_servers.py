"""Clients and servers of release 0.1 and of today, in each pairing."""

import json
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

import snaxdb
from snaxdb.api.remote.faults import decode_error, encode_error
from support.other_process import OtherProcess
from support.release import importing
from support.serving import Proxy, Server, environment

pytestmark = [pytest.mark.slow, pytest.mark.posix]  # release 0.1 needs POSIX

OLD, NEW = "0.1.0", snaxdb.__version__
PROGRAM = Path(__file__).with_name("client_program.py")
ADD = "insert node <a/> into /r"


@pytest.fixture(scope="module")
def variables(release):
    """The environment variables that choose each version."""
    return {OLD: importing(release), NEW: {}}


@contextmanager
def serving(version, variables, folder, *flags):
    """Serve a store that the same version makes, unless it is there."""
    making = [sys.executable, "-P", "-c", "import snaxdb, sys; snaxdb.open(sys.argv[1]).close()", folder]
    subprocess.run(making, env=environment(**variables[version]), check=True)
    tokens = {"SNAXDB_TOKEN": "full", "SNAXDB_READ_TOKEN": "read"}
    with Server(folder, *flags, **tokens, **variables[version]) as server:
        assert server.ask("GET", "/v1", Authorization="Bearer full")[1]["snaxdb"] == version
        yield server


def transcript(client, server, variables, folder):
    with serving(server, variables, folder / "db") as served:
        command = [sys.executable, "-P", PROGRAM, served.url, folder]
        printed = subprocess.check_output(command, env=environment(**variables[client]), text=True)
    version, *lines = printed.splitlines()
    assert version == client
    return lines


@pytest.fixture(scope="module")
def expected(variables, tmp_path_factory):
    return transcript(OLD, OLD, variables, tmp_path_factory.mktemp("old"))


@pytest.fixture
def old_client(release, tmp_path, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setenv("PYTHONPATH", importing(release)["PYTHONPATH"])
        process = OtherProcess(tmp_path)
    with process:
        assert process.get("snaxdb.__version__") == OLD
        yield process


@pytest.mark.parametrize(("client", "server"), [(OLD, NEW), (NEW, OLD), (NEW, NEW)])
def test_an_old_program_gets_the_same_answers(client, server, variables, expected, tmp_path):
    assert transcript(client, server, variables, tmp_path) == expected


def test_an_old_server_is_named_as_the_cause_when_it_lacks_something(variables, tmp_path):
    with serving(OLD, variables, tmp_path / "db") as server, snaxdb.connect(server.url, token="full") as db:
        db.load("d", b"<r/>")
        for call in (
            db.log,
            db.modules,
            lambda: db.revert(1),
            lambda: db.export("d", exact=True),
            lambda: db.update(ADD, doc="d", indent=True),
            lambda: db.query("/r", doc="d").one().versions(),
        ):
            with pytest.raises(snaxdb.UsageError, match=r"runs snaxdb 0\.1.*upgrade the server"):
                call()
        assert db.last_commit == 1


def test_an_old_client_takes_a_commit_in_doubt_for_a_storage_error(old_client):
    sent = json.loads(json.dumps(encode_error(snaxdb.InDoubtError("look in the log"))))
    assert type(decode_error(sent)) is snaxdb.InDoubtError
    with pytest.raises(snaxdb.StorageError, match="look in the log"):
        old_client.run(f"from snaxdb.api.remote.faults import decode_error; raise decode_error({sent!r})")


@pytest.mark.parametrize("moment", ["before", "during", "after", "reply"])
def test_an_old_client_repeats_a_lost_request_and_it_counts_once(variables, old_client, tmp_path, moment):
    with serving(NEW, variables, tmp_path / "db") as server, Proxy(server) as proxy:
        old_client.run(f"db = snaxdb.connect({proxy.url!r}, token='full', retry_for=60)")
        for marker, line in (
            ("/documents/d", "db.load('d', b'<r/>')"),
            ("/update", f"db.update({ADD!r}, doc='d')"),
            ("/transactions", "tx = db.transaction()"),
            ("/update", f"tx.update({ADD!r}, doc='d')"),
            ("/commit", "tx.commit()"),
        ):
            proxy.cut(marker, moment)
            old_client.run(line)
        assert old_client.get("db.export('d'), db.last_commit") == ["<r><a/><a/></r>", 3]
        assert proxy.cuts == 5


def test_a_new_server_knows_the_transactions_and_keys_of_a_killed_old_one(variables, old_client, tmp_path):
    def add_once(server):
        fields = {"text": ADD, "doc": "d"}
        return server.ask("POST", "/v1/update", fields, Authorization="Bearer full", Idempotency_Key="k")

    with serving(OLD, variables, tmp_path / "db") as server:
        for line in (
            f"db = snaxdb.connect({server.url!r}, token='full'); db.load('d', b'<r/>')",
            "wrote, read, aborted, open = all = [db.transaction() for _ in range(4)]",
            f"[tx.update({ADD!r}, doc='d') for tx in (wrote, aborted, open)]",
            "wrote.commit(); read.commit(); aborted.abort()",
        ):
            old_client.run(line)
        assert add_once(server) == (200, {"commit": 3})
    with serving(NEW, variables, tmp_path / "db", "--port", str(server.port)) as server:
        for commit in 4, 5:  # before the store's upgrade, and after it
            assert old_client.get("[db.status(tx.id) for tx in all]") == ["committed"] * 2 + ["aborted"] * 2
            assert add_once(server) == (200, {"commit": 3})
            assert old_client.get(f"db.update({ADD!r}, doc='d')") == commit
        with pytest.raises(snaxdb.ConflictError):
            old_client.run("open.commit()")
