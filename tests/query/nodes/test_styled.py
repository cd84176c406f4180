import pytest

from snaxdb.query.nodes.escaping import Escaper
from snaxdb.query.nodes.memory import from_fragment
from snaxdb.query.nodes.styled import Style, styled_markup
from snaxdb.storage.xmlin.fragments import read_fragment


@pytest.mark.parametrize(
    ("xml", "options", "expected"),
    [
        (
            '<a xmlns:p="u" b="&lt;"><?p i?><!--c-->&amp;</a>',
            {},
            '<a xmlns:p="u" b="&lt;"><?p i?><!--c-->&amp;</a>',
        ),
        ("<a> <b><c/></b><d>t</d></a>", {"indent": True}, "<a>\n  <b>\n    <c/>\n  </b>\n  <d>t</d>\n</a>"),
        ("<a>t<b><c/></b></a>", {"indent": True}, "<a>t<b><c/></b></a>"),
        ('<a b="c"> </a>', {"indent": True}, '<a b="c"> </a>'),
        ('<a xml:space="preserve"><b/></a>', {"indent": True}, '<a xml:space="preserve"><b/></a>'),
        ("<a><b><c/></b></a>", {"indent": True, "unindented": {("", "b")}}, "<a>\n  <b><c/></b>\n</a>"),
        ("<a>]]&gt;</a>", {"cdata": {("", "a")}}, "<a><![CDATA[]]]]><![CDATA[>]]></a>"),
        ('<a b="$">$&lt;</a>', {"escaper": Escaper(characters={"$": "&d;"})}, '<a b="&d;">&d;&lt;</a>'),
        ("<a/>", {"doctype_system": "s", "doctype_public": "p"}, '<!DOCTYPE a PUBLIC "p" "s">\n<a/>'),
        ("<p><br/><i/></p>", {"method": "xhtml"}, "<p><br /><i></i></p>"),
        (
            "<html><br/><script>a &lt; b</script></html>",
            {"method": "html"},
            "<!DOCTYPE html>\n<html><br><script>a < b</script></html>",
        ),
    ],
)
def test_options_shape_the_markup(xml, options, expected):
    assert styled_markup(from_fragment(read_fragment(xml)), Style(**options)) == expected
