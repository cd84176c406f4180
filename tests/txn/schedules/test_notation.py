import io
import pickle

import pytest

from snaxdb import ParseError, UsageError
from snaxdb.schedules import are_equivalent, is_correct, is_serializable, parse

LINES = ["t1: add(1, a, 2)", "t2: query(1, a//*/b)", "t1: del(1, a, 2)", "t2: query(2, .)"]


@pytest.mark.parametrize(
    "source",
    [
        LINES,
        "\n".join(LINES),
        "\r".join(LINES),
        "\ufeff" + "\r\n".join(LINES) + "\r\n",
        io.StringIO("\n".join(LINES)),
        "# note\n\n t1 :Add ( 1,a,2 ) # why\nt2:QUERY(1, a // * / b)\n\tt1: del(1,a,2)\nt2: query(2,.)",
    ],
)
def test_layout_does_not_matter(source):
    schedule = parse(source)
    assert str(schedule).splitlines() == LINES and len(schedule) == 4
    assert schedule == parse(LINES) == pickle.loads(pickle.dumps(schedule))
    assert repr(schedule) == f"parse({LINES})"


@pytest.mark.parametrize(
    "line",
    [
        "alice: add(Group, xs:long-name.2, Person_2)",
        "1: del(n1, @id, n2)",
        "t: query(1, //café/नाम//@id)",
        "add: add(add, add, del)",
    ],
)
def test_names_are_kept_as_written(line):
    assert str(parse([line])) == line


@pytest.mark.parametrize(
    ("line", "column", "expected"),
    [
        ("add(1, a, 2)", 4, "':' after the transaction's name"),
        (": add(1, a, 2)", 1, "an action such as"),
        ("t1: move(1, a, 2)", 5, "add, del or query"),
        ("t1: delete(1, a, 2)", 5, "add, del or query"),
        ("t1: add 1, a, 2", 9, "'(' after add"),
        ("t1: add(, a, 2)", 9, "a node"),
        ("t1: add(1, a)", 13, "',' after the label"),
        ("t1: add(1, *, 2)", 12, "a label"),
        ("t1: add(1, a/b, 2)", 13, "',' after the label"),
        ("t1: add(1, a, 2, 3)", 16, "')' after the child"),
        ("t1: add(1, a, 2", 16, "found the end of the line"),
        ("t1: add(1, a, 2) t2: add(1, a, 3)", 18, "expected the end of the line"),
        ("# one\nt2: add(1, a, 3)", 1, "an action such as"),
        ("t1: query(1, )", 14, "a path"),
        ("t1: query(1, /a)", 14, "a path"),
        ("t1: query(1, a//)", 17, "a label or '*'"),
        ("t1: query(1, a///b)", 17, "a label or '*'"),
        ("t1: query(1, a/..)", 16, "a label or '*'"),
        ("t1: query(1, a[1])", 15, "')' after the path"),
        ("t1: query(1, a, 2)", 15, "')' after the path"),
    ],
)
def test_a_malformed_line_gets_its_number_and_column(line, column, expected):
    with pytest.raises(ParseError) as caught:
        parse(["# a comment", "", LINES[0], line])
    assert (caught.value.line, caught.value.column) == (4, column) and expected in str(caught.value)


@pytest.mark.parametrize("source", [None, 3, b"t1: add(1, a, 2)", [b"t1: add(1, a, 2)"], [LINES]])
def test_only_text_is_parsed(source):
    with pytest.raises(UsageError, match="str"):
        parse(source)


@pytest.mark.parametrize("judge", [is_correct, is_serializable, lambda s: are_equivalent(parse([]), s)])
def test_only_parsed_schedules_are_judged(judge):
    with pytest.raises(UsageError, match="parse"):
        judge(LINES)
