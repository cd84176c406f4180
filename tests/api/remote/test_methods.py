"""HEAD, OPTIONS and 405, on every route."""

import socket

import pytest

from snaxdb.api.remote.server.routes import ROUTES
from support.serving import HOST


def exchanged(server, requests):
    """All that the server sends on one connection."""
    with socket.create_connection((HOST, server.port), timeout=60) as link, link.makefile("rb") as replies:
        link.sendall(requests.encode())
        return replies.read()


def test_head_has_the_status_and_headers_of_get(server, remote):
    remote.load("d", b"<a/>")
    with remote.transaction() as tx:
        for route in ROUTES:
            for name, id in ("d", tx.id), ("missing", "unknown"):
                path = route.path.format(name=name, module=name, id=id, key="k")
                get, head = (server.send(method, path) for method in ("GET", "HEAD"))
                del get.headers["Date"], head.headers["Date"]
                assert (head.status, head.headers.items()) == (get.status, get.headers.items())


def test_replies_without_a_body_leave_the_connection_in_step(server):
    server.local.load("d", b"<a/>")
    starts = [
        *(f"HEAD /v1/{path} HTTP/1.1" for path in ("health", "documents/d", "documents/e", "query")),
        "GET /v1/documents/d HTTP/1.1\r\nIf-None-Match: *",
        "OPTIONS /v1 HTTP/1.1",
        "GET /v1/health HTTP/1.1\r\nConnection: close",
    ]
    replies = exchanged(server, "".join(f"{start}\r\nHost: localhost\r\n\r\n" for start in starts))
    *heads, body = replies.split(b"\r\n\r\n")
    assert [head[:12] for head in heads] == [b"HTTP/1.1 %d" % n for n in (200, 200, 404, 405, 304, 204, 200)]
    assert body == b'{"status":"ok"}\n'


@pytest.mark.parametrize("method", ["GET", "HEAD"])
def test_a_head_that_is_not_http_gets_no_body_either(server, method):
    reply = exchanged(server, f"{method} /v1 HTTP/1.1\r\nHost: localhost\r\nno colon\r\n\r\n")
    assert reply.startswith(b"HTTP/1.1 400") and reply.endswith(b"\r\n\r\n") == (method == "HEAD")


def test_allow_lists_the_methods_that_work_and_are_described(server):
    for template, described in server.ask("GET", "/v1/openapi.json")[1]["paths"].items():
        path = template.format(name="d", module="m", id="unknown", key="k")
        allowed = sorted(map(str.upper, described))
        for method in "GET", "HEAD", "POST", "PUT", "DELETE", "PATCH", "TRACE", "OPTIONS":
            reply = server.send(method, path)
            assert (reply.status == 405) == (method not in allowed)
            if reply.status == 405 or method == "OPTIONS":
                assert reply.headers["Allow"].split(", ") == allowed


def test_options_knows_the_server_and_no_unknown_path(server):
    assert server.send("OPTIONS", "*").headers["Allow"] == "DELETE, GET, HEAD, OPTIONS, POST, PUT"
    assert server.send("OPTIONS", "/v2").status == 404


def test_only_health_is_open_without_a_token(serve):
    server = serve(SNAXDB_TOKEN="secret")
    requests = ("HEAD", "/v1/health"), ("HEAD", "/v1/documents/d"), ("OPTIONS", "/v1")
    assert [server.send(*request).status for request in requests] == [200, 401, 401]
