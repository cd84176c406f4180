"""Finding a document's encoding, and overriding it."""

import pytest

from snaxdb.errors import ParseError, UsageError
from snaxdb.storage.xmlin.decoding import decode_text
from support.reading import Trickle, read, refusal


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
