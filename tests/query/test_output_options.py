"""`declare option output:...` shapes a result's text."""

import pytest

from snaxdb import QueryError


@pytest.mark.parametrize(
    ("option", "body", "text"),
    [
        ("indent 'yes'", "<a><b/></a>", "<a>\n  <b/>\n</a>"),
        ("method 'text'", "<a>x &lt; y</a>", "x < y"),
        ("method 'json'", "map { 'a': [1] }", '{"a":[1]}'),
        ("item-separator ','", "1 to 3", "1,2,3"),
        ("cdata-section-elements 'a'", "<a>x</a>", "<a><![CDATA[x]]></a>"),
    ],
)
def test_a_declared_option_is_applied(db, option, body, text):
    assert db.query(f"declare option output:{option}; {body}").serialize() == text


def test_a_bad_value_is_an_error(db):
    with pytest.raises(QueryError, match="SEPM0016"):
        db.query("declare option output:indent 'maybe'; 1").serialize()
