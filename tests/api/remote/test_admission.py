"""What requests can make the server hold while they arrive or wait."""

import json
import select
import socket
from contextlib import ExitStack

import pytest

import snaxdb
from support.sampling import quick
from support.serving import HOST, eventually


def start_request(server, path, size, sent=b""):
    client = socket.create_connection((HOST, server.port), timeout=30)
    head = f"POST {path} HTTP/1.1\r\nHost: {HOST}\r\nContent-Type: application/json\r\n"
    client.sendall(f"{head}Content-Length: {size}\r\nExpect: 100-continue\r\n\r\n".encode())
    status = int(client.recv(1000).split()[1])
    client.sendall(sent)
    return client, status


@pytest.mark.parametrize("path", quick(["/v1/query", "/v1/transactions/unknown/query"], "/v1/query"))
def test_a_request_has_its_place_before_its_body_is_read(serve, path):
    server = serve("--max-requests", "1")
    with snaxdb.connect(server.url) as remote, remote.transaction() as tx:
        first, admitted = start_request(server, path, 9)
        second, refused = start_request(server, path, 9)
        with first, second:
            assert (admitted, refused) == (100, 503)
            assert tx.query("1") == [1]
    eventually(lambda: server.ask("GET", "/v1")[0] == 200)
    assert server.ask("PUT", "/v1/transactions/x/documents/d", body="<a/>", Content_Type="text/xml")[0] == 404


def test_large_bodies_share_a_limit_and_small_ones_pass(serve):
    server, large = serve("--max-body", "100000"), {"v": "x" * 90_000}
    with snaxdb.connect(server.url) as remote:
        tx = remote.transaction()
        with ExitStack() as links:
            path, most = f"/v1/transactions/{tx.id}/query", b" " * 99_999
            clients = [links.enter_context(start_request(server, path, 100_000, most)[0]) for _ in range(17)]
            (refused,) = select.select(clients, [], [], 30)[0]
            assert refused.recv(12) == b"HTTP/1.1 503"

            def is_full():
                return server.ask("POST", "/v1/query", {"text": "1", "variables": large})[0] == 503

            eventually(is_full)
            with pytest.raises(snaxdb.LimitError, match="--max-body"):
                tx.query("1", variables=large)
            tx.load("d", b"<a/>")
            tx.update("insert node <b/> into /a", doc="d")
            assert tx.commit() == 1
        eventually(lambda: not is_full())
        assert [remote.query("1", variables=large) for _ in range(20)] == [[1]] * 20


def test_a_connection_that_sends_far_ahead_is_answered_in_part_and_closed(server):
    with socket.create_connection((HOST, server.port), timeout=30) as client:
        client.sendall(f"GET /v1/health HTTP/1.1\r\nHost: {HOST}\r\n\r\n".encode() * 200)
        replies = b"".join(iter(lambda: client.recv(1 << 16), b""))
    assert replies.count(b'{"status":"ok"}') == 33


def test_a_trailer_does_not_count_as_a_header(server):
    body = json.dumps({"text": "1"})
    head = (
        f"POST /v1/query HTTP/1.1\r\nHost: {HOST}\r\nContent-Type: text/plain\r\nTransfer-Encoding: chunked"
    )
    rest = f"{len(body):x}\r\n{body}\r\n0\r\nContent-Type: application/json"
    with socket.create_connection((HOST, server.port), timeout=30) as client:
        client.sendall(f"{head}\r\n\r\n{rest}\r\n\r\n".encode())
        assert client.recv(12) == b"HTTP/1.1 415"
