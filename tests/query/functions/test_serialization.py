import pytest

from snaxdb import QueryError

XHTML = 'xmlns="http://www.w3.org/1999/xhtml"'
META = '<meta http-equiv="Content-Type" content="text/html; charset=UTF-8"'
HTML, HTML_4 = "'method': 'html'", "'method': 'html', 'version': '4.01'"
ASCII = "'encoding': 'US-ASCII'"


@pytest.mark.parametrize(
    ("value", "options", "expected"),
    [
        ("<head id='h'><meta charset='x'/><meta/></head>", HTML, f'<head id="h">{META}><meta></head>'),
        ("<head><meta http-equiv=' content-TYPE'/></head>", HTML, f"<head>{META}></head>"),
        ("<head/>", HTML + ", 'include-content-type': false()", "<head></head>"),
        ("<p><wbr/><BR/></p>", HTML_4, "<p><wbr></wbr><BR></p>"),
        (f"<br {XHTML}/>", HTML_4, f"<br {XHTML}/>"),
        ("<input checked='CHECKED' id='id'/>", HTML, '<input checked id="id">'),
        ("<a href='e&#x301; ?' title='é&lt;&amp;{{'/>", HTML, '<a href="%C3%A9 ?" title="é<&{"></a>'),
        ("<a href='é'/>", HTML + ", 'escape-uri-attributes': false()", '<a href="é"></a>'),
        ("<style a='&amp;'><b c='&amp;'>&lt;</b></style>", HTML, '<style a="&amp;"><b c="&"><</b></style>'),
        ("<p>é</p>", f"{HTML}, {ASCII}", "<p>&#233;</p>"),
        ("'x', <html/>", HTML, "x<html></html>"),
        (
            "<s:svg xmlns:s='http://www.w3.org/2000/svg'><s:g s:a=''/><p/></s:svg>",
            HTML,
            '<svg xmlns="http://www.w3.org/2000/svg"><g xmlns:s="http://www.w3.org/2000/svg" s:a=""/>'
            '<p xmlns=""></p></svg>',
        ),
        (
            "<div><p><b/><mine/></p><UL><li/></UL></div>",
            HTML + ", 'indent': true(), 'suppress-indentation': xs:QName('ul')",
            "<div>\n  <p><b></b><mine></mine></p>\n  <UL><li></li></UL>\n</div>",
        ),
        ("<p><br/></p>", "'method': 'xhtml', 'html-version': 4", "<p><br></br></p>"),
        (f"<head {XHTML}/>", "'method': 'xhtml', 'html-version': 4", f"<head {XHTML}>{META} /></head>"),
        ("<HTML/>", "'method': 'xhtml'", "<!DOCTYPE HTML>\n<HTML></HTML>"),
        ("<a b='é€'>é€</a>", "'encoding': 'latin1'", '<a b="é&#x20AC;">é&#x20AC;</a>'),
        (
            "<a>xéy</a>",
            ASCII + ", 'cdata-section-elements': xs:QName('a')",
            "<a><![CDATA[x]]>&#xE9;<![CDATA[y]]></a>",
        ),
        ("<a>&#x85;&#x2028;</a>", "", "<a>&#x85;&#x2028;</a>"),
        ("'é𐌰'", ASCII + ", 'method': 'json'", r'"\u00E9\uD800\uDF30"'),
        (
            "'$e&#x301;'",
            "'normalization-form': 'NFC', 'use-character-maps': map{'$': 'o&#x301;'}",
            "o\u0301é",
        ),
        ("['x', <a>x</a>]", "'method': 'adaptive', 'use-character-maps': map{'x': 'y'}", '["y",<a>y</a>]'),
    ],
)
def test_the_output_methods_follow_the_specification(evaluate, value, options, expected):
    assert evaluate(f"serialize(({value}), map {{{options}}})") == [expected]


@pytest.mark.parametrize(
    ("value", "options", "code"),
    [
        ("<é/>", ASCII, "SERE0008"),
        ("<!--é-->", ASCII, "SERE0008"),
        ("<script>é</script>", f"{HTML}, {ASCII}", "SERE0008"),
        ("'é'", ASCII + ", 'method': 'text'", "SERE0008"),
        ("1", "'encoding': 'rot13'", "SESU0007"),
        ("1", "'encoding': 'utf 8'", "SESU0007"),
        ("1", HTML + ", 'version': '7'", "SESU0013"),
        ("'&#x85;'", HTML_4, "SERE0014"),
        ("<a/>, <b/>", "'doctype-system': 's'", "SEPM0004"),
        ("<a/>", "'doctype-system': 's', 'version': '1.1'", "SEPM0009"),
        ("<a/>", "'doctype-public': '>'", "SEPM0016"),
        ("comment {'&#x80;'}", "'version': '1.1'", "SERE0006"),
    ],
)
def test_what_cannot_be_written_is_refused(evaluate, value, options, code):
    with pytest.raises(QueryError, match=code):
        evaluate(f"serialize(({value}), map {{{options}}})")


def test_xml_11_can_undeclare_a_prefix(evaluate):
    text = """declare copy-namespaces preserve, no-inherit; let $b := <b/>
    return serialize(<a xmlns:p="u">{$b}</a>, map {'version': '1.1', 'undeclare-prefixes': true()})"""
    assert evaluate(text) == ['<a xmlns:p="u"><b xmlns:p=""/></a>']


def test_an_option_may_name_an_element_with_its_namespace(db):
    text = "declare option output:cdata-section-elements 'b Q{urn:u}a'; <a xmlns='urn:u'>x</a>"
    assert db.query(text).serialize() == '<a xmlns="urn:u"><![CDATA[x]]></a>'


def test_a_plain_result_escapes_line_separators_where_xml_can(db):
    db.load("d", "<a b='\x85'>\x7f<!--\x85--><![CDATA[x\u2028]]></a>".encode())
    written = db.query("/a", doc="d").serialize()
    assert written.startswith('<a b="&#x85;">&#x7F;<!--\x85-->') and "\u2028" not in written
    assert db.query("deep-equal(parse-xml($text), /)", doc="d", variables={"text": written}).one()


def test_a_decimal_format_is_named_with_the_prefixes_in_scope_at_the_call(evaluate):
    text = """declare decimal-format Q{urn:f}swiss grouping-separator="'";
    string(<a xmlns:f="urn:f">{format-number(1000, "#'###", "f:swiss")}</a>)"""
    assert evaluate(text) == ["1'000"]
