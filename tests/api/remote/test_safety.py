import gzip
import json
import shutil
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

import snaxdb
from snaxdb.api.remote.server import watchdog
from snaxdb.api.remote.server.guard import Guard
from snaxdb.api.remote.server.replies import Refusal
from support.serving import HOST, Server, eventually

FULL, READING = "full-0123456789", "reading-0123456789"
LIMITS = "--max-body 4K --max-load 200K --max-result 4K --max-transactions 3 --stall-time 1000"


@pytest.fixture(scope="module")
def strict(new_location):
    folder = new_location()
    with snaxdb.open(folder) as db:
        db.load("d", b"<n>0</n>")
    flags = *LIMITS.split(), "--allow-host", "db.example"
    with Server(folder, *flags, SNAXDB_TOKEN=FULL, SNAXDB_READ_TOKEN=READING) as server:
        yield server
        server.process.terminate()
        assert "0123456789" not in "".join(server.process.communicate())


@pytest.fixture
def full(strict):
    with snaxdb.connect(strict.url, token=FULL) as connection:
        yield connection


@pytest.mark.parametrize("address", ["0.0.0.0", "", "::", "::1", "192.0.2.1", "db.example"])
def test_any_other_address_needs_a_token(address):
    """The guard is made before any socket is, so nothing is bound here."""
    with pytest.raises(snaxdb.UsageError, match="SNAXDB_TOKEN"):
        Guard(address)
    guard = Guard(address, FULL)
    guard.refuse_browsers({b"host": b"any.example"})
    with pytest.raises(Refusal):
        guard.may_write({b"authorization": b"Bearer "})


@pytest.mark.parametrize("tokens", [("a b", None), ("é", None), ("same", "same")])
def test_unusable_tokens_are_refused_without_being_shown(tokens):
    with pytest.raises(snaxdb.UsageError) as caught:
        Guard(HOST, *tokens)
    assert tokens[0] not in str(caught.value)


@pytest.mark.parametrize("token", [None, "wrong", FULL[:-1], FULL + "x"])
def test_only_health_is_open_without_the_token(strict, token):
    with pytest.raises(snaxdb.UsageError, match="token"):
        snaxdb.connect(strict.url, token=token)
    assert [strict.ask("GET", path)[0] for path in ("/v1/health", "/v1/documents", "/v1/x")] == [
        200,
        401,
        401,
    ]


def test_the_second_token_only_reads(strict, full):
    reader, before = snaxdb.connect(strict.url, token=READING), full.last_commit
    with reader.transaction() as tx, full.transaction() as writers:
        assert tx.query("string(/n)", doc="d") == ["0"] and reader.export("d") == "<n>0</n>"
        for target in reader, tx:
            for change, *given in (
                (target.update, "delete node doc('d')/n"),
                (target.load, "e", b"<a/>"),
                (target.drop, "d"),
            ):
                with pytest.raises(snaxdb.UsageError, match="read-only"):
                    change(*given)
        with pytest.raises(snaxdb.UsageError):
            reader.query("delete node doc('d')/n")
        for action in "resume", "commit", "abort":
            path = f"/v1/transactions/{writers.id}/{action}"
            assert strict.ask("POST", path, Authorization=f"Bearer {READING}")[0] == 403
    assert full.last_commit == before


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "https://page.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec_Fetch_Site": "same-site"}, 403),
        ({"Host": "page.example"}, 403),
        ({"Host": f"{HOST}.page.example:80"}, 403),
        ({"Content_Type": "text/plain"}, 415),
        ({"Content_Type": "text/plain; application/json"}, 415),
        ({"Content_Type": "application/x-www-form-urlencoded"}, 415),
        ({"Host": "LOCALHOST:1", "Content_Type": "application/json; charset=utf-8"}, 200),
    ],
)
def test_what_a_web_page_could_send_is_refused(server, headers, status):
    server.local.load("d", b"<a><b/></a>")
    assert server.ask("POST", "/v1/update", {"text": "delete node //b", "doc": "d"}, **headers)[0] == status
    assert (server.local.export("d") == "<a/>") == (status == 200)


def test_a_body_needs_a_type_and_a_further_host_name_can_be_allowed(server, strict):
    assert server.ask("POST", "/v1/query", body='{"text": "1"}')[0] == 415
    assert server.ask("PUT", "/v1/documents/d", body="<a/>", Content_Type="text/plain")[0] == 415
    assert [each.ask("GET", "/v1/health", Host="db.example")[0] for each in (server, strict)] == [403, 200]


def test_no_request_reads_a_file_on_the_server(server, remote, tmp_path):
    (file := tmp_path / "own.xml").write_text("<private/>")
    entity = f'<!DOCTYPE a [<!ENTITY e SYSTEM "{file}">]><a>&e;</a>'
    for xml in entity, str(file):
        with pytest.raises(snaxdb.ParseError):
            remote.load("d", xml.encode())
    for option, value in ("dtd", True), ("dtd_path", tmp_path), ("xinclude", True):
        with pytest.raises(snaxdb.UsageError, match=f"{option}=.* only on a local database"):
            remote.load("d", entity.encode(), **{option: value})
    assert server.ask("PUT", "/v1/documents/d?dtd=true", body=entity, Content_Type="text/xml")[0] == 400
    for text in "doc($f)", "unparsed-text($f)", "json-doc($f)", "collection($f)/*/error()", "parse-xml($e)":
        with pytest.raises(snaxdb.Error):
            remote.query(f"exactly-one({text})", variables={"f": str(file), "e": entity})
    assert remote.query("environment-variable('PATH'), available-environment-variables()") == []


@pytest.mark.parametrize(
    ("named", "excess"),
    [
        ("--max-body", lambda db: db.query("$v", variables={"v": "x" * 5000})),
        ("--max-body", lambda db: db.query("$v", variables={"v": "x" * 3_000_000})),
        ("--max-load", lambda db: db.load("e", b"<a>" + b"x" * 3_000_000 + b"</a>")),
        ("--max-result", lambda db: db.query("1 to 2000")),
        ("--max-result", lambda db: db.query("declare option output:method 'text'; 1 to 800")),
        ("--max-result", lambda db: db.query("let $s := string-join(1 to 999) return [(1 to 9999) ! $s]")),
    ],
)
def test_a_limit_is_named_and_the_server_goes_on(full, named, excess):
    with pytest.raises(snaxdb.LimitError, match=named):
        excess(full)
    assert full.documents() == ["d"]


@pytest.mark.slow
def test_a_statement_and_a_stalled_body_run_out_of_time_and_the_server_goes_on(serve):
    """The server is its own, since on a busy machine these limits would stop any other work too."""
    server = serve("--statement-time", "0.1", "--stall-time", "0.1")
    endless = "count(for $a in 1 to 99999, $b in 1 to 99999 where $a * $b = 7 return 1)"
    with snaxdb.connect(server.url, retry_for=60) as remote:
        with pytest.raises(snaxdb.LimitError, match="timeout"):
            remote.query(endless, timeout=999)
        head = f"POST /v1/query HTTP/1.1\r\nHost: {HOST}\r\nContent-Type: application/json\r\n"
        with socket.create_connection((HOST, server.port), timeout=60) as client:
            client.sendall(f"{head}Content-Length: 9\r\n\r\n{{".encode())
            assert client.recv(12) == b"HTTP/1.1 408"
        assert remote.documents() == []


def test_work_that_never_looks_at_the_clock_is_interrupted():
    def spin():
        while True:
            with suppress(Exception):
                sum(range(100))

    with ThreadPoolExecutor(1) as pool:
        spinning = pool.submit(watchdog.within, -1, spin)
        eventually(lambda: watchdog.interrupt_overdue() or spinning.done())
        assert isinstance(spinning.exception(), snaxdb.LimitError)
        assert pool.submit(watchdog.within, 60, lambda: "unharmed").result() == "unharmed"


def test_gzip_counts_at_its_unzipped_size(strict):
    headers = {"Authorization": f"Bearer {FULL}", "Content_Type": "application/gzip"}
    body = gzip.compress(b"<a>" + b"x" * 1_000_000 + b"</a>")
    assert "--max-load" in strict.ask("PUT", "/v1/documents/e", body=body, **headers)[1]["error"]["message"]


def test_open_transactions_are_limited(full):
    opened = [full.transaction() for _ in range(3)]
    with pytest.raises(snaxdb.LimitError, match="--max-transactions"):
        full.transaction()
    for tx in opened:
        tx.abort()
    assert full.transaction().commit() is None


@pytest.mark.parametrize(
    ("rest", "status"),
    [("Content-Length: 5000\r\n\r\n", 413), ("X: " + "x" * 70_000, 400)],
    ids=["large body", "large head"],
)
def test_a_request_is_refused_without_waiting_for_its_end(strict, rest, status):
    head = f"POST /v1/query HTTP/1.1\r\nHost: {HOST}\r\nAuthorization: Bearer {FULL}\r\n"
    with socket.create_connection((HOST, strict.port), timeout=30) as client:
        client.sendall(f"{head}Content-Type: application/json\r\n{rest}".encode())
        assert int(client.recv(1000).split()[1]) == status


def test_the_limit_on_a_head_also_holds_for_trailers(strict):
    head = f"POST /v1/query HTTP/1.1\r\nHost: {HOST}\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n"
    with socket.create_connection((HOST, strict.port), timeout=30) as client:
        client.sendall(head.encode())
        assert client.recv(12) == b"HTTP/1.1 401"
        with pytest.raises(ConnectionError):
            client.sendall(f"X: {'x' * 1000}\r\n".encode() * 30_000)


def test_a_body_is_never_ignored_because_the_client_offers_an_upgrade(server):
    offer = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2_Settings": ""}
    assert server.ask("GET", "/v1/documents", **offer)[0] == 200
    body = json.dumps({"protocol": "optix"})
    head = f"POST /v1/transactions HTTP/1.1\r\nHost: {HOST}\r\nConnection: Upgrade\r\nUpgrade: h2c\r\n"
    with socket.create_connection((HOST, server.port), timeout=30) as client:
        client.sendall(
            f"{head}Content-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode()
        )
        assert client.recv(12) == b"HTTP/1.1 400"


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(socket, "TCP_USER_TIMEOUT"), reason="needs Linux")
def test_a_reply_that_nobody_reads_is_not_kept(serve):
    server, body = serve("--stall-time", "1"), json.dumps({"text": "string-join(1 to 3000000)"})
    head = f"POST /v1/query HTTP/1.1\r\nHost: {HOST}\r\nContent-Type: application/json\r\n"
    with socket.create_connection((HOST, server.port)) as client:
        client.sendall(f"{head}Content-Length: {len(body)}\r\n\r\n{body}".encode())
        assert client.recv(12) == b"HTTP/1.1 200"

        def is_dropped():
            time.sleep(1)  # each segment that arrives puts off the kernel's timer
            try:
                return not client.send(b"\r\n")
            except ConnectionError:
                return True

        eventually(is_dropped)


@pytest.mark.slow
def test_a_reader_that_stalls_in_an_export_loses_its_place(db, serve):
    db.load("d", b"<a>" + (b"<b>" + b"x" * 10_000 + b"</b>") * 3000 + b"</a>")
    server = serve("--stall-time", "1", "--max-requests", "1")
    with socket.create_connection((HOST, server.port)) as client:
        client.sendall(f"GET /v1/documents/d HTTP/1.1\r\nHost: {HOST}\r\n\r\n".encode())
        assert client.recv(12) == b"HTTP/1.1 200"
        db.drop("d")
        eventually(lambda: server.ask("GET", "/v1")[0] == 200)
        db.vacuum(keep=0)
        assert db.stats()["oldest_commit"] == 2


@pytest.mark.slow
def test_a_statement_that_wants_too_much_memory_fails_alone(db, serve):
    remote = snaxdb.connect(serve("--max-memory", "300M").url)
    with pytest.raises(snaxdb.LimitError, match="memory"):
        remote.query("let $s := string-join(1 to 99999) return count(reverse((1 to 9999) ! concat($s, .)))")
    assert remote.load("d", b"<a/>") == 1


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_tls_is_served_and_its_certificate_is_checked(serve, tmp_path, monkeypatch):
    certificate, key = str(tmp_path / "cert.pem"), str(tmp_path / "key.pem")
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    make += f" -subj /CN=test -addext subjectAltName=IP:{HOST}"
    subprocess.run([*make.split(), "-out", certificate, "-keyout", key], check=True, capture_output=True)
    url = serve("--ssl-certfile", certificate, "--ssl-keyfile", key).url
    with pytest.raises(snaxdb.DisconnectedError, match="certificate"):
        snaxdb.connect(url)
    monkeypatch.setenv("SSL_CERT_FILE", certificate)
    with snaxdb.connect(url) as remote:
        remote.load("d", b"<a/>")
        assert url.startswith("https://") and remote.export("d") == "<a/>"


def test_an_interrupted_statement_leaves_the_interpreter_as_it_was():
    """On Python 3.11, a withdrawn exception leaves a flag set, on which any traced call spins for ever."""
    script = (
        "import contextlib, sys, snaxdb\n"
        "from snaxdb.api.remote.server import watchdog\n"
        "with contextlib.suppress(snaxdb.LimitError):\n"
        "    watchdog.within(-9, watchdog.interrupt_overdue)\n"
        "sys.setprofile(lambda *_: None)\n"
        "(lambda: None)()\n"
    )
    assert subprocess.run([sys.executable, "-c", script], timeout=120).returncode == 0
