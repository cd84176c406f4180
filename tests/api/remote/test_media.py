"""A body is read as its headers describe it, or refused."""

import codecs
import gzip
import json

import pytest

D = "/v1/documents/d"
XML = "<a>é€</a>"
DECLARED = "<?xml version='1.0' encoding='koi8-r'?>" + XML


@pytest.mark.parametrize(
    ("query", "parameters", "body"),
    [
        ("", "; charset=windows-1252", XML.encode("cp1252")),
        ("", ';CharSet="ISO-8859-15"', XML.encode("iso-8859-15")),
        ("", '; a="b;charset=koi8-r\\"" ; ; charset="cp\\1252" ; c=d', XML.encode("cp1252")),
        ("", "; xcharset=koi8-r", XML.encode()),
        *(("", f"; charset{nothing}", XML.encode()) for nothing in ("", "=", '=""', '=" "', "= ; a=b")),
        ("", "; charset=; charset=cp1252", XML.encode("cp1252")),
        ("", "; charset=utf-16be", XML.encode("utf-16-be")),
        ("", "; charset=UTF-16", XML.encode("utf-16-be")),
        ("", "; charset=ibm01140", XML.encode("cp1140")),
        ("", "; charset=cp1252", DECLARED.encode("cp1252")),
        ("", "; charset=utf-8", DECLARED.encode()),
        ("", "; charset=cp1252", codecs.BOM_UTF8 + DECLARED.encode()),
        ("", "; charset=utf-8", DECLARED.encode("utf-16")),
        ("", "; charset=cp1252", gzip.compress(XML.encode("cp1252"), mtime=0)),
        ("", "; charset=binary", gzip.compress(XML.encode(), mtime=0)),
        ("", "", DECLARED.replace("koi8-r", "cp1252").encode("cp1252")),
        ("?encoding=cp1252", "; charset=koi8-r", XML.encode("cp1252")),
    ],
)
def test_the_mark_outranks_the_charset_and_that_the_declaration(server, query, parameters, body):
    assert server.send("PUT", D + query, body, Content_Type="text/xml" + parameters).status == 200
    reply = server.send("GET", D)
    assert reply.body.decode(reply.headers.get_content_charset()) == XML


@pytest.mark.parametrize(
    ("parameters", "codec"),
    [
        ("; charset=cp1252", "cp1252"),
        ('; charset="UTF-8"', "utf-8"),
        ("; charset=cp1252", "utf-8-sig"),
        ("; charset=", "utf-8"),
        ("", "utf-16"),
    ],
)
def test_json_is_read_in_its_charset(server, parameters, codec):
    body = '{"text": "\'é€\'"}'.encode(codec)
    reply = server.send("POST", "/v1/query", body, Content_Type="application/json" + parameters)
    assert json.loads(reply.body.decode()) == {"items": ["é€"]}


@pytest.mark.parametrize(
    ("status", "parameters", "lines", "cause"),
    [
        *(
            (415, f"; charset={name}", [], "charset")
            for name in ("klingon", "base64", '"utf-8', "é", "a" * 999)
        ),
        (400, "; charset=utf-8; charset=cp1252", [], "charset"),
        (400, "; charset=us-ascii", [], "not valid ASCII"),
        (415, "", [("Content-Encoding", "br")], "Content-Encoding 'br'"),
        (415, "", [("Content-Encoding", "gzip"), ("Content-Encoding", "gzip")], "Content-Encoding"),
        (415, "", [("Content-Encoding", "deflate"), ("Content-Encoding", "identity")], "deflate"),
    ],
)
def test_a_body_that_would_be_misread_is_refused(server, status, parameters, lines, cause):
    before = server.local.load("e", b"<e/>")
    for method, path, media, body in (
        ("PUT", D, "xml", XML),
        ("POST", "/v1/update", "json", '{"text": "insert node <é/> into /e", "doc": "e"}'),
    ):
        reply = server.send(
            method, path, body.encode(), *lines, Content_Type=f"application/{media}{parameters}"
        )
        assert reply.status == status and cause in json.loads(reply.body)["error"]["message"]
        assert ("Accept-Encoding" in reply.headers) == bool(lines)
    assert server.local.last_commit == before


def test_gzip_is_undone_for_a_document_only(server):
    assert server.send("PUT", D, XML.encode(), Content_Encoding="gzip").status == 400
    assert server.send("PUT", D, gzip.compress(XML.encode()), Content_Encoding="GZip").status == 200
    assert server.local.export("d") == XML
    body = gzip.compress(b'{"text": "1"}')
    reply = server.send("POST", "/v1/query", body, Content_Type="application/json", Content_Encoding="gzip")
    assert (reply.status, reply.headers["Accept-Encoding"]) == (415, "identity")


def test_utf_8_as_a_content_coding_is_ignored(server):
    assert server.send("PUT", D, XML.encode(), Content_Encoding="UTF-8").status == 200
    reply = server.send("POST", "/v1/query", {"text": "string(/)", "doc": "d"}, Content_Encoding="UTF-8")
    assert json.loads(reply.body) == {"items": ["é€"]}


def test_an_unknown_transfer_coding_is_refused(server):
    headers = {"Content_Type": "text/xml", "Transfer_Encoding": "compress, chunked"}
    assert server.ask("PUT", D, body=b"4\r\n<a/>\r\n0\r\n\r\n", **headers)[0] == 501


def test_a_part_is_not_put_as_the_whole(server, remote):
    with remote.transaction() as tx:
        for path in D, f"/v1/transactions/{tx.id}/documents/d":
            reply = server.send("PUT", path, b"<a/>", Content_Range="bytes 0-3/100")
            assert reply.status == 400 and b"Content-Range" in reply.body
    assert remote.documents() == []


def test_a_key_does_not_serve_the_same_bytes_in_another_charset(server):
    statuses = [
        server.send(
            "PUT", D, b"<a>\xe9</a>", Content_Type=f"text/xml; charset={name}", Idempotency_Key="charset"
        ).status
        for name in ("cp1252", "CP1252", "koi8-r")
    ]
    assert statuses == [200, 200, 422]
