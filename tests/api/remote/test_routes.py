"""The JSON itself, as a client in another language meets it."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from snaxdb.api.remote.server.routes import ROUTES
from support.serving import environment

PAGE = (Path(__file__).parents[3] / "docs" / "server.md").read_text(encoding="utf-8")


def query(server, text, **variables):
    return server.ask("POST", "/v1/query", {"text": text, "variables": variables})


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
@pytest.mark.folder
def test_the_manuals_walk_through_prints_what_it_shows(serve, tmp_path):
    lines = "".join(re.findall(r"^```console\n(.*?)^```", PAGE, re.S | re.M)).splitlines()
    commands = [line.removeprefix("$ ") for line in lines if line.startswith(("$ ", "  "))]
    shown = [line for line in lines if not line.startswith(("$ ", "  "))]
    script = "\n".join(commands).replace("http://127.0.0.1:8642", serve().url)
    done = subprocess.run(
        ["sh", "-e"],
        input=script,
        cwd=tmp_path,
        env=environment(no_proxy="*"),
        text=True,
        capture_output=True,
    )
    assert (done.stdout.splitlines(), done.stderr) == (shown, "") and len(shown) > 10


def test_the_description_and_the_manual_have_every_route(server):
    description = server.ask("GET", "/v1/openapi.json")[1]
    operations = [operation for path in description["paths"].values() for operation in path.values()]
    assert len({operation["operationId"] for operation in operations}) == len(operations)
    assert all(route.method.lower() in description["paths"][route.path] for route in ROUTES)
    named = set(re.findall(r"#/components/schemas/(\w+)", json.dumps(description)))
    assert named == set(description["components"]["schemas"])
    for route in ROUTES:
        assert f"{route.method} {route.path.replace('/v1/transactions/{id}/', '…/')}`" in PAGE


@pytest.mark.parametrize(
    "item",
    [
        *("a", True, 2**53 - 1),
        {"type": "xs:integer", "value": str(2**53)},
        {"type": "xs:double", "value": "NaN"},
        {"type": "xs:unsignedByte", "value": "3"},
        {"type": "xs:QName", "value": "p:a", "namespace": "urn:p"},
        {"type": "element", "name": "p:a", "namespace": "urn:p", "xml": '<p:a xmlns:p="urn:p"/>'},
        {"type": "document", "xml": "<a/>"},
        {"type": "attribute", "name": "a", "value": "<"},
        {"type": "text", "value": "<"},
        {"type": "comment", "value": "c"},
        {"type": "processing-instruction", "name": "p", "value": "i"},
        {"type": "namespace", "name": "p", "value": "urn:p"},
        {"type": "array", "members": [[], [1, 2]]},
        {"type": "map", "entries": [[1, ["a"]]]},
    ],
)
def test_an_item_is_written_as_it_is_read(server, item):
    assert query(server, "$v", v=item) == (200, {"items": [item]})


def test_plain_json_serves_for_variables(server):
    found = query(server, "$a, count($b), $c", a=1.5, b=None, c=[1, [2]])[1]["items"]
    assert found == [{"type": "xs:double", "value": "1.5"}, 0, 1, {"type": "array", "members": [[2]]}]


@pytest.mark.parametrize(
    "value",
    [
        *("\0", "\ud800", {}, {"type": 1}, {"type": "xs:none", "value": ""}),
        {"type": "xs:date", "value": "soon"},
        {"type": "xs:QName", "value": "a", "namespace": 1},
        {"type": "element", "xml": "<a/><b/>"},
        {"type": "element", "xml": "<a>"},
        {"type": "attribute", "name": "a b", "value": ""},
        {"type": "comment", "value": "--"},
        {"type": "map", "entries": [[[], 1]]},
        {"type": "map", "entries": [[1]]},
        {"type": "ref", "ref": 1},
    ],
)
def test_a_malformed_value_is_refused(server, value):
    assert query(server, "$v", v=value)[0] == 400


@pytest.mark.parametrize(
    ("status", "method", "path", "body"),
    [
        (404, "GET", "/v2/documents", None),
        (405, "GET", "/v1/update", None),
        (400, "POST", "/v1/query", "{"),
        (400, "POST", "/v1/query", "[]"),
        (400, "POST", "/v1/query", b"\xff"),
        (400, "POST", "/v1/query", "{}"),
        (400, "POST", "/v1/query", '{"text": 1}'),
        (400, "POST", "/v1/query", '{"text": "1", "document": "d"}'),
        (400, "POST", "/v1/query", '{"text": "1", "\\ud800": 1}'),
        (400, "POST", "/v1/query", '{"text": "1", "at": "yesterday"}'),
        (400, "POST", "/v1/query", '{"text": "1", "timeout": NaN}'),
        (400, "POST", "/v1/query?at=1", '{"text": "1"}'),
        pytest.param(422, "POST", "/v1/query", "[" * 200_000, id="nested"),
        (400, "POST", "/v1/transactions", '{"readonly": "no"}'),
        (400, "GET", "/v1/documents/d?offset=-1", None),
        (400, "GET", "/v1/documents/", None),
    ],
)
def test_a_malformed_request_gets_an_error_in_json(server, status, method, path, body):
    found, reply = server.ask(method, path, body=body, Content_Type="application/json")
    assert found == status and reply["error"]["message"]


def test_a_key_cannot_serve_two_different_requests(server, remote):
    remote.load("d", b"<a/>")
    with remote.transaction() as tx:
        for path in "/v1/update", f"/v1/transactions/{tx.id}/update":
            sent = [{"text": f"insert node <{name}/> into /a", "doc": "d"} for name in "bbc"]
            assert [server.ask("POST", path, each, Idempotency_Key="reused")[0] for each in sent] == [
                200,
                200,
                422,
            ]
    assert remote.export("d") == "<a><b/><b/></a>"
