"""The command, who gets in, and what may change the store."""

import asyncio
import json
import re
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import urlsplit

import pytest

import snaxdb
from snaxdb.api.cli import program
from snaxdb.api.console import app
from snaxdb.api.remote.server.settings import Limits
from support.console import ENDLESS, Console
from support.serving import Server, eventually

STATIC = Path(app.__file__).with_name("static")
ROUTES = sorted(set(re.findall(r'"(/api/[\w/]+)"', Path(app.__file__).read_text(encoding="utf-8"))))


def test_the_first_line_is_a_url_that_gives_the_page(console):
    assert re.fullmatch(r"http://127\.0\.0\.1:\d+/\?token=[\w-]{32}", console.url)
    reply = console.send("GET", f"/?token={console.token}", Authorization=None)
    assert reply.status == 200 and reply.body == (STATIC / "index.html").read_bytes()
    assert reply.headers["content-type"] == "text/html; charset=utf-8"


@pytest.mark.parametrize("authorization", [None, "Bearer wrong", "Bearer None"])
def test_nothing_but_the_static_files_is_served_without_the_token(console, authorization):
    assert len(ROUTES) > 15
    for path in *ROUTES, "/v1/documents", f"/api/about?token={console.token}":
        assert console.send("POST", path, {}, Authorization=authorization).status == 401
    for path in "/", "/?token=", "/?token=wrong", "/?token=%C3%A9", "/static/index.html", "/static/../app.py":
        assert console.send("GET", path, Authorization=authorization).status == 401


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "elsewhere.invalid"},
        {"Host": "elsewhere.invalid", "Origin": "http://elsewhere.invalid"},
        {"Origin": "http://elsewhere.invalid"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec_Fetch_Site": "cross-site"},
        {"Sec_Fetch_Site": "same-site"},
    ],
)
def test_other_sites_are_refused_even_with_the_token(console, headers):
    assert console.send("POST", "/api/about", {}, **headers).status == 403
    assert console.send("GET", f"/?token={console.token}", **headers).status == 403


def test_its_own_page_is_let_in(console):
    own = {"Origin": f"http://127.0.0.1:{console.port}", "Sec_Fetch_Site": "same-origin"}
    assert console.send("POST", "/api/about", {}, **own).status == 200


def test_every_file_is_served_under_a_policy_that_allows_only_the_consoles_own(console):
    for file in STATIC.iterdir():
        reply = console.send(
            "GET", f"/static/{file.name}".replace("static/index.html", f"?token={console.token}")
        )
        assert reply.body == file.read_bytes() and reply.headers["x-content-type-options"] == "nosniff"
        policy = dict(part.split(maxsplit=1) for part in reply.headers["content-security-policy"].split(";"))
        assert policy.pop("require-trusted-types-for") == "'script'"
        assert policy["default-src"] == policy["frame-ancestors"] == "'none'"
        assert set(policy.values()) == {"'none'", "'self'"}
        text = reply.body.decode().replace("http://www.w3.org/2000/svg", "")
        assert not re.search(r"https?:|innerHTML|outerHTML|insertAdjacentHTML| style=|<style|<script>", text)


@pytest.mark.parametrize(
    ("operation", "fields", "words"),
    [
        ("query", {}, "give the field `text`"),
        ("query", {"text": 1}, "`text` cannot be 1"),
        ("query", {"text": "1", "at": True}, "`at` cannot be True"),
        ("documents", {"start": -1}, "out of range"),
        ("documents", {"db": 1}, "no field 'db'"),
    ],
)
def test_a_wrong_field_is_named(console, operation, fields, words):
    reply = console.send("POST", f"/api/{operation}", fields)
    assert reply.status == 400 and words in json.loads(reply.body)["error"]["message"]


def test_an_update_runs_only_when_it_is_asked_for_as_one(console):
    last = console.local.load("a", b"<a>1</a>")
    statement = {"text": "replace value of node /a with 2", "doc": "a"}
    assert console.call("query", **statement) == {"updating": True}
    assert console.call("plan", text=statement["text"])["plan"]
    assert console.send("GET", "/api/update").status == 404
    assert console.local.last_commit == last
    assert console.call("update", **statement, message="two") == {"commit": last + 1}
    assert console.local.log(1)[0].message == "two" and console.local.export("a").endswith("<a>2</a>")
    assert console.call("revert", commit=last + 1) == {"commit": last + 2}
    assert "<a>1</a>" in console.local.export("a")
    error = console.call("revert", commit=last + 1)["error"]
    assert (error["type"], error["commit"]) == ("ConflictError", last + 2)


@pytest.mark.parametrize("text", ["insert node <b/> into /*", "delete node //b"])
def test_an_update_that_overlooks_a_namespace_gets_a_declaration_that_works(console, text):
    console.local.load("a", b"<a xmlns='urn:a'><b/></a>")
    declaration = 'declare default element namespace "urn:a";'
    assert declaration in console.call("update", text=text, doc="a")["hint"]
    assert console.call("update", text=declaration + text, doc="a") == {"commit": console.local.last_commit}


def test_a_follower_hears_of_another_processs_commit(console):
    with ThreadPoolExecutor() as pool:
        heard = pool.submit(console.call, "follow", since=console.local.last_commit)
        made = console.local.load("a", b"<a/>")
        assert heard.result() == {"last": made}


@pytest.mark.parametrize(
    ("operation", "text"), [("query", ENDLESS), ("update", f"replace value of node /a with {ENDLESS}")]
)
def test_a_statement_that_runs_on_can_be_stopped(console, operation, text):
    last = console.local.load("a", b"<a/>")
    with ThreadPoolExecutor() as pool:
        reply = pool.submit(
            console.send, "POST", f"/api/{operation}", {"text": text, "doc": "a"}, Snaxdb_Job="j"
        )
        eventually(lambda: console.call("stop", job="j")["stopped"])
        assert json.loads(reply.result().body)["error"]["message"] == "it was stopped; nothing was changed"
    assert console.local.last_commit == last


def test_a_statement_that_nobody_stops_times_out(db):
    console, sent = app.Console(db, None, "db", "token", Limits(statement_time=0.01)), []
    headers = {"host": "localhost", "authorization": "Bearer token", "content-type": "application/json"}
    scope = {"method": "POST", "path": "/api/query", "raw_path": b"/api/query", "query_string": b""}
    scope["headers"] = [(name.encode(), value.encode()) for name, value in headers.items()]

    async def ask():
        incoming, outgoing = asyncio.Queue(), asyncio.Queue()
        incoming.put_nowait({"type": "http.request", "body": json.dumps({"text": ENDLESS}).encode()})
        watch = asyncio.create_task(console.keep_watch())
        await console(scope, incoming.get, outgoing.put)
        watch.cancel()
        sent.extend(outgoing.get_nowait() for _ in range(2))

    asyncio.run(ask())
    assert b"as it took more than 0.01 s" in sent[1]["body"]


def test_readonly_forbids_changes_and_the_scratch_store_goes_at_the_end(db, location, tmp_path):
    db.load("a", b"<a/>")
    (scratch := tmp_path / "scratch").mkdir()
    with Console(location, "--no-browser", "--readonly", TMPDIR=str(scratch)) as console:
        assert console.call("about")["readonly"]
        for operation, fields in ("update", {"text": "delete node doc('a')/a"}), ("revert", {"commit": 1}):
            reply = console.send("POST", f"/api/{operation}", fields)
            assert reply.status == 403 and b"--readonly" in reply.body
        console.call("sandbox/reset", scenario="deadlock", protocol="lockx")
        states = [console.call("sandbox/step")["transactions"][0]["state"] for _ in range(5)]
        assert states[-1] == "waiting" and len(list(scratch.iterdir())) == 1
    assert db.last_commit == 1
    if sys.platform != "win32":  # where a process is ended without a word
        assert console.process.returncode == 0 and not list(scratch.iterdir())


@pytest.mark.slow
@pytest.mark.posix
def test_it_opens_the_browser_and_tidies_up_when_its_terminal_closes(db, location, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    (browser := tmp_path / "browser").write_text(f'#!/bin/sh\necho "$1" > "{tmp_path}/opened"\n')
    browser.chmod(0o700)
    with Console(location, BROWSER=str(browser), TMPDIR=str(scratch)) as console:
        opened = tmp_path / "opened"
        eventually(lambda: opened.exists() and opened.read_text() == console.url + "\n")
        console.call("sandbox/state")
        console.process.send_signal(signal.SIGHUP)
        console.process.communicate()
    assert not list(scratch.iterdir())


@pytest.mark.slow
def test_it_runs_beside_a_server_with_a_lock_protocol_which_does_not_expose_it(location):
    with snaxdb.open(location) as db:
        db.load("a", b"<a/>")
    with Console(location, "--no-browser") as console:
        assert console.call("update", text="rename node doc('a')/a as 'b'") == {"commit": 2}
        with Server(location, "--protocol", "lockx") as server:
            assert console.call("query", text="name(doc('a')/*)")["items"][0]["text"] == "b"
            error = console.call("revert", commit=2)["error"]
            assert error["type"] == "BusyError" and "make the change there" in error["message"]
            assert [server.send("GET", path).status for path in ("/", "/static/main.js")] == [404, 404]
            assert server.send("POST", "/api/about", {}).status == 404
            assert server.send("GET", "/v1/health", Origin=server.url).status == 403


@pytest.mark.slow
def test_a_postgresql_password_is_never_shown(postgres_url):
    url, password = postgres_url, urlsplit(postgres_url).password
    with snaxdb.open(url) as db:
        db.load("a", b"<a/>")
    with Console(url, "--no-browser") as console:
        shown = [console.call("about"), console.call("update", text="rename node doc('a')/a as 'b'")]
        assert shown[0]["title"].startswith("postgresql://") and shown[1] == {"commit": 2}
        with snaxdb.open(url, protocol="lockx"):
            shown.append(console.call("revert", commit=2)["error"])
        console.process.terminate()
        assert password and password not in str([console.url, shown, console.process.communicate()])


def test_a_missing_extra_is_named(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    monkeypatch.delitem(sys.modules, "snaxdb.api.remote.server.listener", raising=False)
    monkeypatch.delattr("snaxdb.api.remote.server.listener", raising=False)
    assert program.run(program.COMMANDS, ["ui", "nowhere", "--no-browser"]) == 1
    assert 'the console needs uvicorn; run: pip install "snaxdb[server]"' in capsys.readouterr().err
