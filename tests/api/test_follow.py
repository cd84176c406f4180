"""The change feed, embedded and through a server, with writers in other processes."""

import json
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import islice

import pytest

import snaxdb
from snaxdb.storage import system
from support.adding import add
from support.serving import Server, environment
from support.spawned import Spawned


@pytest.fixture(params=["reports", "no reports", "server"])
def reader(request, db, location, monkeypatch):
    """Another way into the store of `db`, which has a document."""
    db.load("d", b"<r/>")
    with ExitStack() as opened:
        if request.param == "no reports":
            monkeypatch.setattr(system, "report_writes", lambda path: None)
        if request.param == "server":
            yield opened.enter_context(snaxdb.connect(opened.enter_context(Server(location)).url))
        else:
            yield opened.enter_context(snaxdb.open(location, readonly=True))


def test_every_commit_of_other_processes_comes_once_and_in_order(db, reader, location):
    feed = reader.follow(timeout=120)  # from this call on, not from the first `next`
    made = add(db, "here", 1)
    with Spawned(location, durability="none") as one, Spawned(location) as other:
        one.start(add, "one", 300), other.start(add, "other", 20)
        seen = list(islice(feed, 321))
        made |= one.receive() | other.receive()
    assert [(entry.commit, entry.message) for entry in seen] == sorted(made.items())
    assert list(reader.follow(1, timeout=0)) == seen == db.log(321)
    assert list(reader.follow(timeout=0.05)) == []

    overtaken, numbers = reader.follow(0, timeout=0), []
    next(overtaken)
    db.vacuum(keep=3)
    with pytest.raises(snaxdb.SnapshotTooOldError, match="before it was followed"):
        numbers.extend(entry.commit for entry in overtaken)
    assert numbers == list(range(2, 2 + len(numbers)))

    for wrong in {"since": 999}, {"since": -1}, {"timeout": "1"}:
        with pytest.raises(snaxdb.UsageError):
            reader.follow(**wrong)
    with ThreadPoolExecutor() as threads:
        feed = reader.follow(db.last_commit - 1)
        next(feed)
        rest = threads.submit(list, feed)
        reader.close()
        assert rest.result(120) == []


@pytest.mark.skipif(sys.platform != "linux", reason="needs inotify")
@pytest.mark.folder
def test_a_watch_sleeps_until_it_is_told_of_a_write(db, monkeypatch):
    backend = db._handle.engine.backend
    watch, version, waits = backend.watch(), backend.kv.version(), []

    def await_report(reports, seconds, real=system.await_report):
        waits.append(seconds)
        if seconds > 60:
            db.load("d", b"<r/>")
        return real(reports, seconds)

    monkeypatch.setattr(system, "await_report", await_report)
    watch.wait(version, 120)
    watch.close()
    assert db.last_commit == 1 and len(waits) < 10


@pytest.mark.posix
def test_the_command_prints_each_commit_at_once_and_ends_on_ctrl_c(db, location):
    db.load("d", b"<r/>")
    command = [sys.executable, "-m", "snaxdb", "log", location, "--follow", "--json", "--doc", "d"]
    with subprocess.Popen(
        command,
        env=environment(),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            assert json.loads(process.stdout.readline())["commit"] == 1
            db.load("other", b"<r/>"), add(db, "here", 1)
            assert json.loads(process.stdout.readline())["message"] == "here 0"
            process.send_signal(signal.SIGINT)
            assert (*process.communicate(timeout=120), process.returncode) == (b"", b"", 0)
        finally:
            process.kill()
