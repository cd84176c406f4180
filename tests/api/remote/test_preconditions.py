"""ETags, `If-Match` and `If-None-Match`, as an ordinary HTTP client meets them."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

import snaxdb
from snaxdb.api import beginning
from snaxdb.api.remote.server import operations
from snaxdb.api.remote.server.operations import Request, Service
from snaxdb.api.remote.server.preconditions import preconditions_of
from snaxdb.api.remote.server.replies import outcome
from snaxdb.api.remote.server.settings import Limits
from snaxdb.txn.commit.cross_process import make_offer
from snaxdb.txn.commit.request import CommitRequest
from support.serving import Server

D = "/v1/documents/d"
OLD = "<r><a>0</a><b><c>0</c></b></r>"
RAISE = {"text": "replace value of node /r/a with /r/a + 1", "doc": "d"}
ELSEWHERE = "replace value of node /r/b/c with /r/b/c + 1"


def tag_of(server, path=D):
    return server.send("HEAD", path).headers["ETag"]


def begin(server, **options):
    return "/v1/transactions/" + server.ask("POST", "/v1/transactions", options)[1]["id"]


@pytest.fixture
def tag(server):
    server.local.load("d", OLD.encode())
    return tag_of(server)


def test_every_change_by_another_process_gives_a_new_strong_tag(server, tag):
    local, tags = server.local, {server.local.last_commit: tag}
    for change in (
        lambda: local.update(ELSEWHERE, doc="d"),
        lambda: local.update("delete node /r/b", doc="d"),
        lambda: local.load("d", OLD.encode(), replace=True),
        lambda: local.drop("d") and local.load("d", OLD.encode()),
        lambda: local.restore("d", min(tags)),
    ):
        commit = change()
        tags[commit] = server.send("GET", D).headers["ETag"]
    assert len(set(tags.values())) == 6 and all(each[0] == each[-1] == '"' for each in tags.values())
    assert {at: tag_of(server, f"{D}?at={at}") for at in tags} == tags
    assert server.send("GET", f"{D}?at={min(tags)}", If_None_Match=tag).status == 304


@pytest.mark.slow
def test_a_tag_outlasts_other_documents_vacuum_and_a_restart(db, serve):
    db.load("d", OLD.encode())
    db.update("delete node /r/b", doc="d")
    server = serve()
    tag = tag_of(server)
    for _ in range(3):
        db.load("other", b"<a/>", replace=True)
        db.vacuum(keep=0)
        assert tag_of(server) == tag
    server.restart()
    assert server.send("PUT", D, b"<new/>", If_Match=tag).status == 200


def test_two_stores_do_not_share_tags(new_location):
    tags = set()
    for name in "ab":
        with snaxdb.open(new_location(), durability="none") as db:
            db.load("d", f"<{name}/>".encode())
            tags.add(Service(db, Limits()).etags.current(db.transaction()._txn.view, "d"))
    assert len(tags) == 2


@pytest.mark.parametrize(
    ("lines", "reading", "changing"),
    [
        (["If-Match: TAG"], 200, 200),
        (["If-Match: *"], 200, 200),
        (['If-Match: , "a,b" ,W/"c",, "\\", TAG ,'], 200, 200),
        (["If-Match: TAG", 'If-Match: "a"'], 200, 200),
        (['If-Match: "a"'], 412, 412),
        (['If-Match: "*"'], 412, 412),
        (["If-Match: W/TAG"], 412, 412),
        (["If-Match: "], 412, 412),
        (['If-None-Match: "a", "\xe9"'], 200, 200),
        (["If-None-Match: TAG"], 304, 412),
        (['If-None-Match: "a", W/TAG'], 304, 412),
        (["If-None-Match: TAG", 'If-None-Match: "a"'], 304, 412),
        (["If-None-Match: *", "If-None-Match: *"], 304, 412),
        (['If-Match: "a"', "If-None-Match: TAG"], 412, 412),
        (["If-Match: TAG", "If-None-Match: TAG"], 304, 412),
        (["If-Match: TAG", "If-Unmodified-Since: Sat, 01 Jan 2000 00:00:00 GMT"], 200, 200),
        (["If-Match: bare"], 400, 400),
        (["If-Match: *, TAG"], 400, 400),
        (['If-None-Match: "a" TAG'], 400, 400),
    ],
)
def test_preconditions_are_tested_as_the_rfc_says(server, lines, reading, changing):
    for status, method, path, body in (
        (reading, "GET", D, None),
        (reading, "HEAD", D, None),
        (changing, "PUT", D + "?replace=true", b"<new/>"),
        (changing, "DELETE", D, None),
        (changing, "POST", "/v1/update", RAISE),
        (changing, "POST", "/v1/query", {"text": "1", "doc": "d"}),
        (changing, "POST", "/v1/explain", {"text": "1", "doc": "d"}),
    ):
        before, tag = server.local.load("d", OLD.encode(), replace=True), tag_of(server)
        reply = server.send(method, path, body, *(line.replace("TAG", tag).split(": ") for line in lines))
        assert reply.status == status, (method, path)
        assert status == 200 or server.local.last_commit == before
        if status == 304:
            assert (reply.headers["ETag"], reply.headers["Content-Length"]) == (tag, None)
        elif method == "PUT":
            assert "ETag" not in reply.headers


def test_a_missing_document_is_not_found_unless_it_is_put(server):
    for wanted in "*", '"a"':
        assert [server.send(method, D, If_Match=wanted).status for method in ("GET", "DELETE")] == [404, 404]
        assert server.send("POST", "/v1/update", RAISE, If_Match=wanted).status == 404
        assert server.send("PUT", D, b"<a/>", If_Match=wanted).status == 412
    assert [server.send("PUT", D, b"<a/>", If_None_Match="*").status for _ in range(2)] == [200, 412]


def test_if_match_replaces_unless_told_not_to(server, tag):
    assert server.send("PUT", D + "?replace=false", b"<new/>", If_Match=tag).status == 409
    assert server.send("PUT", D, b"<new/>", If_None_Match='"a"').status == 409
    assert server.send("PUT", D, b"<new/>", If_Match=tag).status == 200
    assert server.local.export("d") == "<new/>"


def test_a_precondition_without_a_document_is_never_passed_over(server, tag):
    tx, update = begin(server), {"text": "delete node doc('d')/r/a"}
    assert server.send("POST", tx + "/update", RAISE).status == 200
    for path, body in ("/v1/update", update), (tx + "/update", update), (tx + "/commit", None):
        assert server.send("POST", path, body, If_Match=tag).status == 412
        assert server.send("POST", path, body, If_None_Match="*").status == 400
    assert server.ask("POST", tx + "/abort")[1]["status"] == "aborted" and tag_of(server) == tag


@pytest.mark.parametrize("path", ["/v1/health", "/v1/openapi.json", "/v1", "/v1/documents"])
def test_only_a_star_matches_what_has_no_tag(server, path):
    assert [server.send("GET", path, If_Match=wanted).status for wanted in ("*", '""')] == [200, 412]
    assert [server.send("GET", path, If_None_Match=wanted).status for wanted in ("*", '""')] == [304, 200]


def test_a_transaction_tests_what_it_sees(server, tag):
    tx = begin(server)
    assert server.send("DELETE", tx + "/documents/d", If_Match='"a"').status == 412
    assert server.send("POST", tx + "/query", {"text": "1", "doc": "d"}, If_Match=tag).status == 200
    assert server.send("POST", tx + "/update", RAISE, If_Match=tag).status == 200
    for method, path, body in ("PUT", "/documents/d", b"<new/>"), ("POST", "/query", RAISE | {"text": "1"}):
        reply = server.send(method, tx + path, body, If_Match=tag)
        assert reply.status == 412 and b"this transaction has changed" in reply.body
    assert server.send("DELETE", tx + "/documents/d", If_Match="*").status == 200
    assert server.send("PUT", tx + "/documents/d", b"<new/>", If_Match="*").status == 412
    assert server.send("PUT", tx + "/documents/d", b"<new/>", If_None_Match="*").status == 200
    assert tag_of(server) == tag and server.send("POST", tx + "/commit").status == 200
    assert server.local.export("d") == "<new/>"


@pytest.mark.parametrize("protocol", ["snax", "optix"])
@pytest.mark.parametrize(
    ("wanted", "tested", "committed"), [(None, 200, 409), ("*", 200, 200), ('"a"', 412, 200)]
)
def test_a_true_precondition_must_last_until_the_commit(server, tag, protocol, wanted, tested, committed):
    tx = begin(server, protocol=protocol)
    assert server.send("POST", tx + "/update", RAISE, If_Match=wanted or tag).status == tested
    assert server.send("PUT", tx + "/documents/e", b"<e/>").status == 200
    server.local.update(ELSEWHERE, doc="d")
    assert server.send("POST", tx + "/commit").status == committed


@pytest.mark.slow
def test_a_second_copy_gets_the_first_reply_though_the_tag_has_changed(db, serve):
    db.load("d", OLD.encode())
    server = serve()
    tag = tag_of(server)

    def put(key, wanted):
        reply = server.send("PUT", D, b"<new/>", If_Match=wanted, Idempotency_Key=key)
        return reply.status, json.loads(reply.body).get("commit")

    assert put("k", tag) == put("k", tag) == (200, 2)
    server.restart()
    assert [put("k", tag), put("l", tag), put("l", tag)] == [(200, 2), (412, None), (412, None)]
    assert put("k", tag_of(server))[0] == put("l", tag_of(server))[0] == 422 and db.last_commit == 2


@pytest.mark.parametrize("protocol", ["snax", "optix"])
@pytest.mark.parametrize(
    ("operation", "wanted", "rival", "status"),
    [
        *((each, None, rival, 412) for each in ("load", "drop", "update") for rival in ("update", "replace")),
        *((each, None, "other", 200) for each in ("load", "drop", "update")),
        ("load", b"*", "drop", 412),
        ("load", b"*", "update", 200),
        ("update", b"*", "replace", 200),
    ],
)
def test_a_commit_just_after_the_test_is_noticed(
    tmp_path, location, protocol, operation, wanted, rival, status
):
    with snaxdb.open(location, protocol=protocol, durability="none") as db:
        db.load("d", OLD.encode())
        service = Service(db, Limits())
        rivals = {
            "update": lambda: db.update(ELSEWHERE, doc="d"),
            "replace": lambda: db.load("d", OLD.encode(), replace=True),
            "drop": lambda: db.drop("d"),
            "other": lambda: db.load("e", b"<e/>"),
        }
        hold, waiting = service.etags.hold, [rivals[rival]]
        service.etags.hold = lambda *a, **k: (hold(*a, **k), waiting and waiting.pop()())
        with beginning.reading(db._handle, None) as view:
            preconditions = preconditions_of({b"if-match": wanted or service.etags.current(view, "d")})
        (tmp_path / "new.xml").write_bytes(b"<new/>")
        with (tmp_path / "new.xml").open("rb") as upload:
            given = RAISE | {"name": "d", "replace": True}
            request = Request(service, True, given, None, None, None, "", upload, preconditions)
            assert outcome(lambda: getattr(operations, operation)(request)).status == status
        assert db.last_commit == (3 if status == 200 else 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "protocol",
    ["snax", *(pytest.param(p, marks=pytest.mark.slow) for p in ("optix", "lockx", "tadom3+", "dglock"))],
)
def test_racing_clients_lose_no_increment(location, protocol):
    """Two of the writers know nothing of tags. One of those is another process, if the protocol allows."""
    rounds, is_shared = 12, protocol in ("snax", "optix")

    def conditionally(method):
        for _ in range(rounds):
            status = 412
            while status == 412:
                got = server.send("GET", D)
                count = int(got.body.split(b"<a>")[1].split(b"<")[0])
                body = got.body.replace(b"<a>%d<" % count, b"<a>%d<" % (count + 1))
                update = {"text": f"replace value of node /r/a with {count + 1}", "doc": "d"}
                request = (D, body) if method == "PUT" else ("/v1/update", update)
                status = server.send(method, *request, If_Match=got.headers["ETag"]).status
            assert status == 200

    def blindly(db):
        for _ in range(rounds):
            db.update(ELSEWHERE, doc="d")

    snaxdb.open(location).close()
    with (
        Server(location, "--protocol", protocol) as server,
        snaxdb.connect(server.url) as remote,
        snaxdb.open(location, readonly=not is_shared) as local,
        ThreadPoolExecutor(6) as pool,
    ):
        remote.load("d", OLD.encode())
        work = [pool.submit(conditionally, method) for method in ("PUT", "PUT", "PUT", "POST")]
        work += [pool.submit(blindly, db) for db in (remote, local if is_shared else remote)]
        for each in work:
            each.result()
        assert local.export("d") == f"<r><a>{4 * rounds}</a><b><c>{2 * rounds}</c></b></r>"
        local.check()


def test_of_racing_creators_one_wins(server):
    def create(number):
        return server.send("PUT", D + "?replace=true", b"<a>%d</a>" % number, If_None_Match="*").status

    with ThreadPoolExecutor(8) as pool:
        statuses = list(pool.map(create, range(8)))
    assert (
        sorted(statuses) == [200] + [412] * 7 and server.local.export("d") == f"<a>{statuses.index(200)}</a>"
    )


def test_under_locks_a_true_precondition_keeps_other_writers_out(location):
    with snaxdb.open(location) as db:
        db.load("d", OLD.encode())
    with Server(location, "--protocol", "lockx") as server:
        tx, rival = begin(server), {"text": ELSEWHERE, "doc": "d"}
        assert server.send("POST", "/v1/update", rival).status == 200
        assert server.send("POST", tx + "/update", RAISE, If_Match=tag_of(server)).status == 200
        status, reply = server.ask("POST", begin(server, lock_timeout=0) + "/update", rival)
        assert (status, reply["error"]["type"]) == (409, "LockTimeoutError")
        assert server.send("POST", tx + "/commit").status == 200


@pytest.mark.parametrize("actions", [(), ("update",)])
def test_a_commit_with_a_precondition_is_not_offered_to_other_processes(db, actions):
    """Whoever adopts an offer compares only the scopes of its writes."""
    db.load("d", OLD.encode())
    with db.transaction() as tx:
        tx._txn.add_precondition("d", actions, lambda: None)
        tx.update(ELSEWHERE, doc="d")
        request = CommitRequest(tx._txn.view, tx._txn.control, None, None, tx._txn.require_active, None)
        assert (make_offer(request, {"d": b""}, 100) is None) == bool(actions)
