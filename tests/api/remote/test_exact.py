import io

import pytest

import snaxdb


@pytest.mark.parametrize(
    ("codec", "mark", "charset"),
    [
        ("utf-8", "\ufeff", "utf-8"),
        ("utf-16-be", "\ufeff", "utf-16"),
        ("cp1252", "", "windows-1252"),
        ("latin-1", "", "iso-8859-1"),
        ("euc_jp", "", "euc-jp"),
    ],
)
def test_a_file_goes_through_the_server_and_comes_back_with_its_edit(server, remote, codec, mark, charset):
    text = f"<?xml version='1.0' encoding='{charset}'?>\r\n<r  a='§'><b>1</b><c /></r>\r\n"
    remote.load("d", (mark + text).encode(codec))
    remote.update("replace value of node //b with 2", doc="d")
    edited = text.replace(">1<", ">2<")
    remote.export("d", file := io.BytesIO(), exact=True)
    assert (file.getvalue(), remote.export("d", exact=True)) == ((mark + edited).encode(codec), edited)
    assert remote.export("d", at=remote.last_commit - 1, exact=True) == text
    reply = server.send("GET", "/v1/documents/d?exact=true&offset=4")
    assert reply.body == file.getvalue()[4:]
    assert reply.headers["Content-Type"] == f"application/xml; charset={charset}"


def test_the_tag_of_an_exact_export_guards_its_put(server, remote):
    remote.load("d", b"<r  />")
    got = server.send("GET", "/v1/documents/d?exact=true")
    headers = {"Content_Type": got.headers["Content-Type"], "If_Match": got.headers["ETag"]}
    assert [server.send("PUT", "/v1/documents/d", got.body, **headers).status for _ in "12"] == [200, 412]


def test_a_file_that_is_loaded_through_the_server_is_checked_out_under_its_name(db, serve, tmp_path):
    files = ["a.tei", "b.xml", "c.svg.xml", "d.XSL"]
    with snaxdb.connect(serve().url) as remote:
        for file in files:
            (tmp_path / file).write_bytes(b"<r/>")
            remote.load(file.rpartition(".")[0], tmp_path / file)
    db.checkout(tmp_path / "out")
    assert sorted(path.name for path in (tmp_path / "out").glob("[!.]*")) == files


@pytest.mark.parametrize("extension", ["tei", ".a/b", ".a.b", ".a%0A", "." + "a" * 255])
def test_an_extension_that_no_file_has_is_refused(server, extension):
    reply = server.send("PUT", f"/v1/documents/d?extension={extension}", b"<r/>", Content_Type="text/xml")
    assert reply.status == 400 and b"`extension` must be" in reply.body
