"""Every kind of source that can be read, and what is said of one that cannot."""

import gzip
import io
import random
import re

import pytest
from lxml import etree

from snaxdb.errors import LimitError, NotFoundError, ParseError, StorageError, UsageError
from snaxdb.storage.xmlin.reader import read_xml
from snaxdb.storage.xmlin.sources import BLOCK
from support.reading import Trickle, Writer, read, refusal, write_files

SAMPLE = '<?p q?><a xmlns="urn:a" xmlns:n="urn:n" z="1" n:b="é"><!--c-->t<![CDATA[<]]><n:e></n:e></a>'


@pytest.mark.parametrize("zipped", [False, True])
def test_every_kind_of_source_gives_the_same_events(tmp_path, zipped):
    data = gzip.compress(SAMPLE.encode()) if zipped else SAMPLE.encode()
    path = write_files(tmp_path, {"no-suffix": data})
    with path.open("rb") as file:
        for source in path, str(path), data, bytearray(data), memoryview(data), file, Trickle(data):
            assert read(source) == SAMPLE
        assert not file.closed


def test_an_lxml_tree_keeps_its_prolog_and_an_element_loses_its_tail():
    root = etree.fromstring('<!--c--><a xmlns:n="urn:n"><n:b>é</n:b>tail</a>')
    assert read(root.getroottree()) == '<!--c--><a xmlns:n="urn:n"><n:b>é</n:b>tail</a>'
    assert read(root[0], encoding="latin-1") == '<n:b xmlns:n="urn:n">é</n:b>'


def test_an_lxml_tree_with_a_prefixed_root_keeps_its_internal_subset(db):
    doctype = '<!DOCTYPE n:a [\n<!ENTITY é "<b>ü</b>">\n<!ATTLIST n:a d CDATA "1">\n]>'
    source = f'<!--<!DOCTYPE-->{doctype}<?p?><n:a xmlns:n="urn:n">&é;</n:a><!--z-->'.encode()
    tree = etree.fromstring(source, etree.XMLParser(resolve_entities=False)).getroottree()
    before = etree.tostring(tree)
    db.load("tree", tree)
    db.load("text", source)
    assert doctype in db.export("tree")
    assert db.export("tree") == db.export("text")
    assert etree.tostring(tree) == before


def test_an_lxml_tree_with_a_prefixed_root_keeps_its_doctype():
    tree, writer = (
        etree.fromstring('<!DOCTYPE n:a SYSTEM "a.dtd"><n:a xmlns:n="urn:n"/>').getroottree(),
        Writer(),
    )
    read_xml(tree, writer)
    assert writer.markup == '<!DOCTYPE n:a SYSTEM "a.dtd">'


def test_progress_counts_the_bytes_of_the_source(tmp_path):
    data = gzip.compress(f"<a>{random.Random(1).randbytes(200_000).hex()}</a>".encode())
    for source, total in (write_files(tmp_path, {"a.gz": data}), len(data)), (Trickle(data, 9000), None):
        calls = []
        read(source, progress=lambda *call, calls=calls: calls.append(call))
        assert len(calls) > 2
        assert calls == sorted(calls)
        assert calls[-1] == (len(data), total)


def test_the_sink_gets_a_pause_after_each_block():
    writer = Writer()
    read_xml(b"<a>" + b"<b/>" * BLOCK + b"</a>", writer)
    assert max(after - before for before, after in zip([0, *writer.pauses], writer.pauses)) <= BLOCK
    assert writer.pauses[-1] == len(writer.parts)


@pytest.mark.parametrize("method", ["start", "text", "namespace", "doctype", "pause"])
@pytest.mark.parametrize(
    "error", [OSError("disk"), ValueError("value"), LimitError("deep"), KeyboardInterrupt()]
)
def test_an_exception_of_the_sink_passes_through(method, error):
    def fail(*_):
        raise error

    writer = Writer()
    setattr(writer, method, fail)
    with pytest.raises(type(error)) as caught:
        read_xml(b"<!DOCTYPE a><a xmlns='u'>t</a>", writer)
    assert caught.value is error


def test_a_wrong_source_is_named(tmp_path):
    closed = io.BytesIO()
    closed.close()
    for source, kind, words in [
        (tmp_path / "missing.xml", NotFoundError, "missing.xml"),
        ("<a/>", NotFoundError, "encode()"),
        ("<a>" + "x" * 5000 + "</a>", NotFoundError, "encode()"),
        ("a\0b", NotFoundError, "no such file"),
        (tmp_path, UsageError, "folder"),
        (io.StringIO("<a/>"), UsageError, "'rb'"),
        (closed, UsageError, "closed"),
        (None, UsageError, "NoneType"),
        (0, UsageError, "int"),
        (etree.ElementTree(), UsageError, "empty"),
        (b"PK\x03\x04\0\0", ParseError, "zip"),
    ]:
        with pytest.raises(kind, match=re.escape(words)):
            read(source)


def test_a_failed_read_is_a_storage_error():
    class Failing:
        def read(self, size):
            raise OSError(5, "Input/output error")

    with pytest.raises(StorageError, match="Input/output"):
        read(Failing())


def test_damaged_gzip_is_a_parse_error():
    data = gzip.compress(b"<a>" + b"<b>text</b>\n" * 20_000 + b"</a>")
    for damaged in data[:2], data[:-20], data[:-6] + b"\0" * 6, data[:12] + b"\xff" * 30, data + b"junk":
        assert "gzip" in refusal(damaged).message
    assert "gzip" in refusal(gzip.open(io.BytesIO(data[:-20]))).message  # noqa: SIM115
