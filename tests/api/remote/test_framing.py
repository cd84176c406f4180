"""Where one request ends and the next begins, whichever releases of uvicorn and httptools parse them."""

import json
import re
import socket

import pytest

from support.serving import HOST, eventually

ADD = json.dumps({"text": "insert node <b/> into /a", "doc": "d"})


def request(line, body="", headers=""):
    head = f"{line} HTTP/1.1\r\nHost: {HOST}\r\nContent-Type: application/json\r\n{headers}"
    return f"{head}Content-Length: {len(body)}\r\n\r\n{body}"


def replies(server, sent):
    """Each reply's status and JSON, until the server closes the connection."""
    with socket.create_connection((HOST, server.port), timeout=60) as client:
        client.sendall(sent.encode())
        received = b"".join(iter(lambda: client.recv(1 << 16), b""))
    found = re.findall(rb"HTTP/1.1 (\d+) .*?\r\n\r\n(.*?)\n", received, re.S)
    return [(int(status), json.loads(body)) for status, body in found]


@pytest.mark.parametrize(
    "following",
    [
        "not HTTP\r\n",
        f"POST /v1/query HTTP/1.1\r\nHost: {HOST}\r\nTransfer-Encoding: chunked\r\n\r\nnot a size\r\n",
    ],
)
def test_a_change_that_is_made_does_not_get_the_refusal_of_what_follows_it(server, following):
    number = server.local.load("d", b"<a/>")
    assert replies(server, request("POST /v1/update", ADD) + following) == [(200, {"commit": number + 1})]
    ((status, reply),) = replies(
        server, following.replace("Host:", "Content-Type: application/json\r\nHost:")
    )
    assert (status, reply["error"]["type"]) == (400, "UsageError")


def test_a_url_is_never_cut_short(server):
    """Its length modulo 65,536 is that of the URL of the document `d`."""
    server.local.load("d", b"<a/>")
    ((status, reply),) = replies(server, request("DELETE /v1/documents/d" + "x" * 65_536))
    assert (status, reply["error"]["type"], server.local.documents()) == (400, "LimitError", ["d"])


@pytest.mark.parametrize("path", ["/v1/documents/caf%E9", "/v1/documents/d?message=caf%E9"])
def test_a_url_that_is_not_utf8_is_refused(server, path):
    status, reply = server.ask("PUT", path, body="<a/>", Content_Type="text/xml")
    assert (status, server.local.documents()) == (400, []) and "UTF-8" in reply["error"]["message"]


def test_headers_may_be_spelt_in_any_way_that_http_allows(server):
    number = server.local.load("d", b"<a/>")
    first = request("POST /v1/update", ADD, "Idempotency-Key: spelt \t\r\nEmpty:\r\n")
    second = request("POST /v1/update", ADD, "idempotency-key:spelt\r\nConnection: TE, Close\r\n")
    padded = second.replace("Length: ", "Length: " + "0" * 5000)
    assert replies(server, first + padded) == [(200, {"commit": number + 1})] * 2


def test_an_offer_to_upgrade_is_the_connections_last_request(server):
    offer = request("GET /v1/health", headers="Connection: Upgrade\r\nUpgrade: h2c\r\n")
    assert replies(server, offer + request("GET /v1")) == [(200, {"status": "ok"})]


@pytest.mark.slow
@pytest.mark.posix
def test_a_client_that_vanishes_with_requests_queued_is_no_fault(db, serve):
    db.load("d", b"<a>" + (b"<b>" + b"x" * 10_000 + b"</b>") * 1500 + b"</a>")
    server = serve("--max-requests", "1")
    with socket.create_connection((HOST, server.port), timeout=60) as client:
        client.sendall(request("GET /v1/documents/d").encode() * 2)
        assert client.recv(12) == b"HTTP/1.1 200"
    eventually(lambda: server.ask("GET", "/v1")[0] == 200)
    server.process.terminate()
    assert server.process.communicate()[1] == "Stopped.\n"
