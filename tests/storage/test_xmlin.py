"""The reader, judged by what reaches a sink, and against lxml."""

import gzip
import io
import os
import random
import re
import tracemalloc
from xml.parsers import expat

import pytest
from lxml import etree

from snaxdb.errors import LimitError, NotFoundError, ParseError, StorageError, UsageError
from snaxdb.storage.xmlin import feed
from snaxdb.storage.xmlin.decoding import decode_text
from snaxdb.storage.xmlin.reader import read_xml
from snaxdb.storage.xmlin.sink import split_name
from snaxdb.storage.xmlin.sources import BLOCK

ESCAPES = str.maketrans({char: f"&#{ord(char)};" for char in '&<>"\t\n\r'})


class Writer:
    """A sink that writes the events out as XML again."""

    def __init__(self):
        self.parts, self.declared, self.markup, self.pauses, self.in_cdata = [], "", None, [], False

    def namespace(self, prefix, uri):
        self.declared += f' xmlns{":" + prefix if prefix else ""}="{uri or ""}"'

    def start(self, name, attributes):
        pairs = zip(attributes[::2], attributes[1::2])
        written = "".join(f' {split_name(key)}="{value.translate(ESCAPES)}"' for key, value in pairs)
        self.parts.append(f"<{split_name(name)}{self.declared}{written}>")
        self.declared = ""

    def end(self, name):
        self.parts.append(f"</{split_name(name)}>")

    def text(self, data):
        self.parts.append(data if self.in_cdata else data.translate(ESCAPES))

    def start_cdata(self):
        self.in_cdata = True
        self.parts.append("<![CDATA[")

    def end_cdata(self):
        self.in_cdata = False
        self.parts.append("]]>")

    def comment(self, data):
        self.parts.append(f"<!--{data}-->")

    def pi(self, target, data):
        self.parts.append(f"<?{target} {data}?>")

    def doctype(self, markup):
        self.markup = markup

    def pause(self):
        self.pauses.append(len(self.parts))


class Trickle:
    """A stream that cannot seek, and gives a few bytes at a time."""

    def __init__(self, data, size=1):
        self.file, self.size = io.BytesIO(data), size

    def read(self, size):
        return self.file.read(min(size, self.size))


def read(source, **options):
    writer = Writer()
    read_xml(source, writer, **options)
    return "".join(writer.parts)


def refusal(source, **options):
    with pytest.raises(ParseError) as caught:
        read(source, **options)
    return caught.value


def canonical(data):
    parser = etree.XMLParser(huge_tree=True, attribute_defaults=True, resolve_entities=True)
    return etree.tostring(etree.fromstring(data, parser).getroottree(), method="c14n")


def assert_as_lxml(text):
    assert canonical(read(text.encode()).encode()) == canonical(text.encode())


def write_files(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder / next(iter(files))


# Sources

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


# Encodings


@pytest.mark.parametrize("codec", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("declaration", ["", '<?xml version="1.0" encoding="UTF-8"?>\r\n'])
def test_unicode_is_recognised_by_its_bytes(codec, mark, declaration):
    data = f"{mark}{declaration}<一>é\r\n😀\r\ufeff</一>".encode(codec)
    assert read(data) == read(Trickle(data)) == "<一>é&#10;😀&#10;\ufeff</一>"
    assert decode_text(f"{mark}1\r\n+ 'é'\r".encode(codec)) == "1\n+ 'é'\n"


@pytest.mark.parametrize(
    ("name", "codec", "text"),
    [
        ("ISO-8859-1", "latin-1", "é"),
        ("windows-1252", "cp1252", "€"),
        ("KOI8-R", "koi8-r", "мир"),
        ("Shift_JIS", "shift_jis", "表示"),
        ("Windows-31J", "cp932", "①"),
        ("ISO-2022-JP", "iso2022_jp", "日本"),
        ("GB18030", "gb18030", "中😀"),
        ("x-mac-roman", "mac_roman", "é"),
        ("IBM500", "cp500", "é!"),
    ],
)
def test_a_declared_code_page_is_read(name, codec, text):
    body = f"<a>{text * 700}</a>"
    assert read(Trickle(f'<?xml version="1.0" encoding="{name}"?>{body}'.encode(codec), 3)) == body


def test_undeclared_latin_1_points_to_the_encoding_argument():
    data = ("<a>\r\n" + "line\r\n" * 30_000 + "café</a>").encode("latin-1")
    error = refusal(data)
    assert (error.line, error.column) == (30_002, 4)
    assert "0xE9" in error.message
    assert "encoding=" in error.message
    assert read(data, encoding="latin-1").endswith("café</a>")
    with pytest.raises(ParseError, match=r"line 2, column 2.*encoding="):
        decode_text(b"1,\n'\xe9'")
    assert decode_text(b"'\xe9'", "latin-1") == "'é'"


def test_the_encoding_argument_outranks_a_declaration_but_not_a_mark():
    text = '<?xml version="1.0" encoding="nonsense"?><a>é</a>'
    assert "nonsense" in refusal(text.encode()).message
    assert read(text.encode("cp1252"), encoding="cp1252") == "<a>é</a>"
    assert read(text.encode("utf-8-sig"), encoding="cp1252") == "<a>é</a>"


def test_utf_8_under_another_declaration_needs_a_mark_or_the_argument():
    text = '<?xml version="1.0" encoding="UTF-16"?><a>é</a>'
    assert read(text.encode("utf-8-sig")) == read(text.encode(), encoding="utf-8") == "<a>é</a>"
    assert 'encoding="utf-8"' in refusal(text.encode()).message
    assert "byte-order mark" in refusal(text.replace("UTF-16", "ISO-8859-1").encode("utf-8-sig")).message


@pytest.mark.parametrize("name", ["nonsense", "", "hex", "rot13", "unicode_escape", "a\0", 8])
def test_an_unknown_encoding_is_a_usage_error(name):
    with pytest.raises(UsageError, match="unknown encoding"):
        read(b"<a/>", encoding=name)
    with pytest.raises(UsageError, match="unknown encoding"):
        decode_text(b"\xef\xbb\xbf1", name)


# Ill-formed documents


@pytest.mark.parametrize(
    ("text", "line", "column", "words"),
    [
        ("", 1, 1, "empty"),
        ('{"a": 1}', 1, 1, "not XML"),
        ("id,name\n1,x", 1, 1, "not XML"),
        ("<a>\r\n<b>\r\n</a>", 3, 3, "</a>"),
        ("<a>\néé & b</a>", 2, 5, "&amp;"),
        ("<a>1 < 2</a>", 1, 7, "&lt;"),
        ("<a>&nbsp;</a>", 1, 4, "&#160;"),
        ("<a>\x1b</a>", 1, 4, "U+001B"),
        ("<a>&#0;</a>", 1, 4, "&#0;"),
        ("<a b=c/>", 1, 6, "quotes"),
        ("<a b='1' b='2'/>", 1, 10, "duplicate"),
        ("<a><n:b/></a>", 1, 4, "xmlns"),
        ("<a/>\n<a/>", 2, 1, "one root"),
        ("<a>\n<b>", 2, 4, "cut short"),
        ("<a><!-- x", 1, 4, "never closed"),
        ("\n<?xml version='1.0'?><a/>", 2, 1, "very start"),
        ("<?xml version='2.0'?><a/>", 1, 1, "version"),
        ("<!--c-->\n<!DOCTYPE a [\n<!ELEMENT a b>]><a/>", 3, 13, "'b>"),
        ("<!DOCTYPE a [<!ENTITY e 'x>]><a/>", 1, 1, "never closed"),
        ("<!DOCTYPE a [\n<!ENTITY e 'x'>\n]><a></b>", 3, 8, "</b>"),
        ("<!DOCTYPE a <!--[]><a/>", 1, 13, "never closed"),
        ("<!DOCTYPE a [<!ENTITY % &#x1200; ''>]><a/>", 1, 25, "unexpected"),
        ("<!DOCTYPE a><!DOCTYPE a><a/>", 1, 13, "DOCTYPE"),
        ("<😀><😀 😀='😀'></😁>", 1, 15, "</😁>"),
    ],
)
def test_a_fault_is_placed_and_explained(text, line, column, words):
    error = refusal(text.encode())
    assert (error.line, error.column) == (line, column)
    assert words in error.message


def test_damage_anywhere_is_judged_as_lxml_judges_it():
    original = (
        '<?xml version="1.0"?><!--c--><!DOCTYPE a [<!ENTITY e "<b>&#38;amp;</b>"><?p ]>?>'
        "<!ATTLIST a d (x|y) 'x' t NMTOKENS #IMPLIED>]><a t=' 1  2'>&e;<![CDATA[]]><ሀ ሀ='&lt;'/></a>"
    )
    chance, outcomes = random.Random(7), set()
    for _ in range(3000):
        at = chance.randrange(original.index("<!--"), len(original))
        text = (
            original[:at]
            + chance.choice(["", *"<>&\"'[]-?;a ሀ\u0346"])
            + original[at + chance.randrange(2) :]
        )
        try:
            expected = canonical(text.encode())
        except etree.XMLSyntaxError as error:
            if error.error_log.last_error.domain_name == "VALID":
                continue
            expected = None
        try:
            actual = canonical(read(text.encode()).encode())
        except ParseError:
            actual = None
        # libxml2 lets the space after the keyword be left out.
        assert actual == expected or "<!DOCTYPE " not in text, text
        outcomes.add(actual is None)
    assert outcomes == {False, True}


# DTDs


def test_the_doctype_is_reported_as_written_and_holds_no_nodes():
    doctype = """<!DOCTYPE  a PUBLIC "-//x" 'a]>.dtd' [\n <!-- it's ]> --><?p "]>?><!ENTITY e "]>">\n] >"""
    writer = Writer()
    read_xml(Trickle(f"<!--<!DOCTYPE b>-->{doctype}<?q r?><a/>".replace("\n", "\r\n").encode()), writer)
    assert writer.markup == doctype
    assert "".join(writer.parts) == "<!--<!DOCTYPE b>--><?q r?><a></a>"


@pytest.mark.parametrize(
    ("subset", "content"),
    [
        ("<!ATTLIST a d CDATA 'x&#9;\ty' f CDATA #FIXED '\"' xmlns CDATA 'urn:a'>", "<a/>"),
        ("<!ATTLIST a t NMTOKENS #IMPLIED e (x|y) ' y '><!ATTLIST a e CDATA 'no'>", "<a t=' p   q '/>"),
        ("<!ENTITY e '<b>&f;</b><!--c-->'><!ENTITY f '&#38;#60;\"&#37;'><!ENTITY f 'no'>", "<a>&e;&e;</a>"),
        ("<!ENTITY % p \"<!ENTITY e 'v'><!ATTLIST a d CDATA '&e;'>\">%p;", "<a b='&e;'>&e;</a>"),
        ("<!ENTITY e '<![CDATA[&e;]]>'><!ENTITY lt '&#38;#60;'>", "<a>&e;&lt;</a>"),
        ("<!NOTATION n SYSTEM 'n'><!ENTITY u SYSTEM 'u' NDATA n><!ATTLIST a n NOTATION (n) 'n'>", "<a/>"),
    ],
)
def test_an_internal_subset_takes_effect(subset, content):
    assert_as_lxml(f"<!DOCTYPE a [{subset}]>{content}")


def test_markup_in_an_entity_inherits_the_default_namespace():
    writer, names = Writer(), []
    writer.start = lambda name, _: names.append(split_name(name)[:2])
    read_xml(b"<!DOCTYPE a [<!ENTITY e '<b/>'>]><a xmlns='urn:a'>&e;&e;</a>", writer)
    assert names == [("urn:a", "a"), ("urn:a", "b"), ("urn:a", "b")]


def test_an_unread_external_dtd_is_no_fault():
    text = b"<!DOCTYPE a SYSTEM 'a.dtd' [<!ENTITY % p SYSTEM 'p.ent'>%p;<!ENTITY e 'v'>]><a b='&e;'/>"
    assert read(text) == read(text, dtd=True) == '<a b="v"></a>'


@pytest.mark.parametrize(
    "text",
    [
        "<!DOCTYPE a SYSTEM 'a.dtd'><a>&e;</a>",
        "<!DOCTYPE a SYSTEM 'a.dtd'><a b='&amp;' c='x&e;y'/>",
        "<!DOCTYPE a SYSTEM 'a.dtd' [<!ENTITY f '<b c=\"&e;\"/>'>]><a>&f;</a>",
        "<!DOCTYPE a [<!ENTITY % p SYSTEM 'a.dtd'>%p;]><a b='&e;'/>",
        "<!DOCTYPE a [<!ENTITY % p SYSTEM 'a.dtd'>%p;<!ATTLIST a b CDATA '&e;'>]><a/>",
        "<!DOCTYPE a [<!ENTITY e SYSTEM 'e.xml'>]><a>&e;</a>",
    ],
)
def test_an_entity_from_another_file_points_to_the_dtd_argument(tmp_path, text):
    path = write_files(tmp_path, {"a.xml": text, "a.dtd": "<!ENTITY e 'VALUE'>", "e.xml": "VALUE"})
    message = refusal(path).message
    assert "&e;" in message
    assert "dtd=True" in message
    assert "VALUE" in read(path, dtd=True)
    with path.open("rb") as file:
        assert "VALUE" in read(file, dtd=True)
    assert "no folder" in refusal(text.encode(), dtd=True).message


def test_external_files_nest_and_have_their_own_encodings(tmp_path):
    files = {
        "a.xml": "<!DOCTYPE a SYSTEM 'dtd/a.dtd'><a xmlns='urn:a'>1&one;2</a>",
        "dtd/a.dtd": "<!ENTITY % m SYSTEM 'my%20module.ent'>%m;<![%on;[<!ATTLIST b %list;>]]>"
        "<![IGNORE[<!ATTLIST b no CDATA 'no'>]]>",
        "dtd/my module.ent": "<!ENTITY % on 'INCLUDE'><!ENTITY % list 'd CDATA \"é\"'>"
        "<!ENTITY one SYSTEM '../one.xml'><!ENTITY two SYSTEM 'two.xml'>".encode("utf-16"),
        "one.xml": "<?xml encoding='latin-1'?><b>é&two;<!--c--></b>".encode("latin-1"),
        "dtd/two.xml": "<ሀ/>",
    }
    expected = '<a xmlns="urn:a">1<b d="é">é<ሀ></ሀ><!--c--></b>2</a>'
    assert read(write_files(tmp_path, files), dtd=True) == expected


def test_a_fault_in_an_external_file_names_the_file(tmp_path):
    files = {"a.xml": "<!DOCTYPE a [<!ENTITY e SYSTEM 'e.xml'>]>\n<a>&e;</a>", "e.xml": "\n\n<b></c>"}
    error = refusal(write_files(tmp_path, files), dtd=True)
    assert (error.line, error.column) == (2, 4)
    assert "'e.xml', line 3, column 6" in error.message


def test_an_entity_is_never_cut_short_by_a_missing_part(tmp_path):
    files = {
        "a.xml": "<!DOCTYPE a SYSTEM 'a.dtd'><a>&e;</a>",
        "a.dtd": "<!ENTITY % part SYSTEM 'part.ent'><!ENTITY e 'a%part;b'>",
    }
    path = write_files(tmp_path, files)
    assert "no file 'part.ent'" in refusal(path, dtd=True).message
    for part in "", "text":
        write_files(tmp_path, {"part.ent": part})
        assert read(path, dtd=True) == f"<a>a{part}b</a>"
    write_files(tmp_path, {"a.dtd": "<!ENTITY e 'a%part;b'>"})
    assert "not defined" in refusal(path, dtd=True).message


@pytest.mark.parametrize("target", ["../in2/x", "%2e%2e/in2/x", "link", "{0}/in2/x", "file://{0}/in2/x"])
def test_nothing_outside_the_folder_is_read(tmp_path, target):
    target = target.format(tmp_path)
    files = {
        "in/entity.xml": f"<!DOCTYPE a [<!ENTITY e SYSTEM '{target}'>]><a>&e;</a>",
        "in/subset.xml": f"<!DOCTYPE a SYSTEM '{target}'><a>&e;</a>",
        "in2/x": "<!ENTITY e 'outside'>",
    }
    write_files(tmp_path, files)
    os.symlink(tmp_path / "in2/x", tmp_path / "in/link")
    for name in "entity.xml", "subset.xml":
        assert "own folder only" in refusal(tmp_path / "in" / name, dtd=True).message


def test_a_large_external_entity_is_no_bomb(tmp_path):
    files = {"a.xml": "<!DOCTYPE a [<!ENTITY e SYSTEM 'e.xml'>]><a>&e;</a>", "e.xml": "x" * 12_000_000}
    assert len(read(write_files(tmp_path, files), dtd=True)) == 12_000_007


def laughs(leaf):
    levels = "".join(f"<!ENTITY e{n + 1} '{f'&e{n};' * 10}'>" for n in range(9))
    return f"<!ENTITY e0 '{leaf}'>{levels}"


BOMBS = {
    "text": f"<!DOCTYPE a [{laughs('ha')}]><a>&e9;</a>",
    "nothing": f"<!DOCTYPE a [{laughs('')}]><a>&e9;</a>",
    "elements": f"<!DOCTYPE a [{laughs('<b/>')}]><a>&e9;</a>",
    "attribute": f"<!DOCTYPE a [{laughs('ha')}]><a b='&e9;'/>",
    "default": f"<!DOCTYPE a [{laughs('ha')}<!ATTLIST a b CDATA '&e9;'>]><a/>",
    "quadratic": f"<!DOCTYPE a [<!ENTITY e '{'x' * 50_000}'>]><a>{'&e;' * 50_000}</a>",
    "quadratic defaults": f"<!DOCTYPE a [<!ATTLIST b c CDATA '{'x' * 50_000}'>]><a>{'<b/>' * 50_000}</a>",
    "quadratic names": f"<a xmlns='{'x' * 50_000}'>{'<b/>' * 50_000}</a>",
    "chain": "<!DOCTYPE a ["
    + "".join(f"<!ENTITY e{n} '&e{n + 1};'>" for n in range(50_000))
    + "]><a>&e0;</a>",
    "parameter chain": "<!DOCTYPE a ["
    + "".join(f"<!ENTITY % e{n} '<!ENTITY x \"<?\">&#37;e{n + 1};'>" for n in range(50_000))
    + "%e0;]><a/>",
    "parameters": "<!DOCTYPE a [<!ENTITY % e0 '<!--ha-->'>"
    + "".join(f"<!ENTITY % e{n + 1} '{f'&#37;e{n};' * 10}'>" for n in range(9))
    + "%e9;]><a/>",
}


@pytest.mark.parametrize("kind", BOMBS)
def test_a_bomb_is_refused_before_it_goes_off(kind):
    writer = Writer()
    tracemalloc.start()
    try:
        with pytest.raises(LimitError):
            read_xml(BOMBS[kind].encode(), writer)
        assert tracemalloc.get_traced_memory()[1] < 40_000_000
    finally:
        tracemalloc.stop()
    assert len(writer.parts) < 2


def test_a_recursive_entity_is_refused():
    assert "itself" in refusal(b"<!DOCTYPE a [<!ENTITY e '&f;'><!ENTITY f '&e;'>]><a>&e;</a>").message


def test_heavy_but_honest_use_of_entities_loads():
    text = f"<!DOCTYPE a [<!ENTITY e '{'x' * 60}'>]><a>{'<b>&e;</b>' * 150_000}</a>"
    assert len(read(text.encode())) == 67 * 150_000 + 7


# Names of the fifth edition


def test_name_characters_are_those_of_lxml():
    edges = [0xB7, 0xD7, 0xF7, 0x300, 0x370, 0x37E, 0x2000, 0x200C, 0x200E, 0x203F, 0x2041, 0x2070, 0x2190]
    edges += [0x2C00, 0x2FF0, 0x3001, 0xD7FE, 0xF900, 0xFDD0, 0xFDF0, 0xFFFE, 0x10000, 0xF0000]
    codes = [edge + step for edge in edges for step in (-1, 0, 1)] + list(range(0xA0, 0x3400, 23))
    for text in (form.format(chr(code)) for code in codes for form in ("<{0}/>", "<a a{0}='{0}'/>")):
        try:
            etree.fromstring(text)
        except etree.XMLSyntaxError:
            refusal(text.encode())
        else:
            assert_as_lxml(text)


@pytest.mark.parametrize(
    "text",
    [
        "<ሀ:ሁ xmlns:ሀ='urn:a' ሀ:😀 \n= '😀'><?ሀ 😀?><!--😀-->😀<![CDATA[😀]]></ሀ:ሁ>",
        "<!DOCTYPE a [<!ENTITY e '<&#x1200;/>'>]><a>&e;</a>",
        "<!DOCTYPE a [<!ENTITY ሀ 'ሁ'>]><a b='&ሀ;'>&ሀ;</a>",
        "<!DOCTYPE a [<!ATTLIST a ሀ (ሁ|b) 'ሁ'>]><a/>",
        "<!DOCTYPE a [<!ENTITY % ሀ '<!ATTLIST a &#4608; CDATA \"1\">'>%ሀ;]><a/>",
        "<?ሀ x?><!DOCTYPE ሀ><ሀ>\u01c2&#x1c2;\xb7</ሀ>",
    ],
)
def test_new_names_load_wherever_names_stand(text):
    assert_as_lxml(text)


def test_a_new_name_loads_across_the_edge_of_a_block():
    for markup in '<bሀ cሀ="1"></bሀ>', '<b c=">" dሀ="1"></b>':
        for shift in range(len(markup.encode()) + 1):
            text = f"<a>{'x' * (BLOCK - 3 - shift)}{markup}</a>"
            assert read(Trickle(text.encode(), BLOCK)) == text.replace('">"', '"&#62;"')


def test_a_long_text_survives_beside_new_names():
    text = f"<ሀ>{'ሁ😀' * 70_000}</ሀ>"
    assert read(text.encode()) == text


@pytest.mark.parametrize(
    "text", ["<ሀ:a/>", "<a ሀ='1' ሀ='2'/>", "<\u0346/>", "<a:\u0346 xmlns:a='u'/>", "<ሀ::a/>"]
)
def test_ill_formed_new_names_are_refused(text):
    assert refusal(text.encode()).line == 1


def test_an_ordinary_document_reaches_the_sink_directly(monkeypatch):
    monkeypatch.delattr(feed.Events, "expect_stand_ins")
    text = "<größe>" + '<名前 б="€ 😀">你好，😀™</名前>' * 9000 + "</größe>"
    assert read(f"<?xml version='1.0'?>\n<!DOCTYPE größe [<!ENTITY e '€'>]>\n{text}\n".encode()) == text


# Huge tokens

FORMS = [
    '<a b="{}" c="{}"/>',
    "<a b='{}'>{}</a>",
    "<!--{}x--><!DOCTYPE a><a><!--{}x--></a>",
    "<a><?p {}?>{}</a>",
]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("extra", ["", ">", "é😀"])
def test_a_huge_token_keeps_its_value(form, extra):
    words = ["word", " ", "\t", "\r\n", "&amp;", "&#10;", "-x", "?x", *extra]
    value = "".join(random.Random(3).choices(words, k=150_000))
    assert_as_lxml(form.format(value, value))


def test_a_huge_attribute_follows_its_declaration():
    value = "ab " * 100_000 + "c  &e; " * 30_000
    assert_as_lxml(f"<!DOCTYPE a [<!ENTITY e 'v'><!ATTLIST a b NMTOKENS #IMPLIED>]><a b=' {value}'/>")


@pytest.mark.parametrize("form", FORMS)
def test_expat_is_never_given_a_huge_token(form, monkeypatch):
    class Watched:
        def __init__(self, *arguments, **named):
            vars(self)["parser"] = expat.ParserCreate(*arguments, **named)

        def __getattr__(self, name):
            return getattr(self.parser, name)

        def __setattr__(self, name, value):
            setattr(self.parser, name, value)

        def Parse(self, data, final):
            sizes.append(len(data))
            return self.parser.Parse(data, final)

    sizes = []
    monkeypatch.setattr(feed, "ParserCreate", Watched)
    assert len(read(form.format("x" * 4_000_000, "").encode())) > 4_000_000
    assert sum(sizes) < 8 * BLOCK


@pytest.mark.parametrize(
    ("form", "fault"), [("<a b='{}'/>", "<"), ("<a><!--{}--></a>", "\x02"), ("<a>{}</a>", "\x02")]
)
def test_a_fault_inside_a_huge_token_is_placed(form, fault):
    lines = "line\n" * 100_000
    error = refusal(form.format(f"{lines}ab{fault}{lines}").encode())
    assert (error.line, error.column) == (100_001, 3)


@pytest.mark.parametrize("place", ["../common/a.dtd", "/usr/share/a.dtd", "https://example.org/a.dtd"])
def test_a_dtd_that_dtd_true_would_not_read_is_to_be_copied_first(place):
    message = refusal(f'<!DOCTYPE a SYSTEM "{place}"><a>&e;</a>'.encode()).message
    assert f"copy '{place}' to the source's folder" in message and "dtd=True" in message
