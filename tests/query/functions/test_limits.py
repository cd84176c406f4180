import logging
import pickle
import subprocess
import sys

import pytest

from snaxdb.errors import LimitError, QueryError
from snaxdb.query.functions import regexes
from snaxdb.query.statement import prepare
from snaxdb.query.values import Array, deadline

SHARED = "fold-left(1 to 40, [], function($a, $b) { [$a, $a] })"
CATASTROPHE = "'" + "a" * 80 + "b', '(a|aa)+$'"


@pytest.mark.parametrize("call", ["matches({})", "tokenize({})", "replace({}, '')", "analyze-string({})"])
def test_a_catastrophic_regular_expression_stops_at_the_timeout(evaluate, call):
    with pytest.raises(LimitError, match="timeout"):
        evaluate(call.format(CATASTROPHE), timeout=0.05)


def test_a_catastrophic_regular_expression_stops_without_a_timeout(evaluate, monkeypatch):
    monkeypatch.setattr(regexes, "MAX_SECONDS", 0.05)
    with pytest.raises(LimitError, match="nested repeats"):
        evaluate(f"matches({CATASTROPHE})")


def test_a_higher_order_function_stops_at_the_timeout(evaluate):
    with pytest.raises(LimitError, match="timeout"):
        evaluate("for-each(1 to 100000, for-each-pair(1 to 100000, ?, math:pow#2))", timeout=0.05)


@pytest.mark.parametrize(
    "query",
    [
        "matches('a', '((a{999}){999}){999}')",
        "matches(string-join((1 to 10001) ! 'a'), 'a{10001}')",
        f"array:flatten({SHARED})",
        f"deep-equal({SHARED}, {SHARED})",
        f"map:find({SHARED}, 1)",
        f"trace({SHARED})",
        f"matches('a', '{'(' * 500}{')' * 500}')",
        "sort(1 to 10000000000)",
        "string-join(1 to 100000, string-join(1 to 100000))",
        "let $s := string-join((1 to 100000) ! 'a') return replace($s, 'a', $s)",
        "parse-json(string-join((1 to 100000) ! '['))",
        "serialize(fold-left(1 to 5000, 1, function($a, $b) { [$a] }), map { 'method': 'json' })",
        "format-date(current-date(), '[Y,999999999]')",
    ],
)
def test_what_would_exhaust_the_process_passes_a_limit(evaluate, query):
    with pytest.raises(LimitError):
        evaluate(query)


def test_deeply_nested_arrays_can_be_flattened_and_compared(evaluate):
    deep = "fold-left(1 to 5000, 7, function($a, $b) { [$a] })"
    assert evaluate(f"data({deep}), deep-equal({deep}, {deep})") == [7, True]


def test_no_function_reads_a_file_or_the_environment(evaluate, tmp_path, monkeypatch):
    secret = tmp_path / "secret"
    secret.write_text("1")
    monkeypatch.setenv("SECRET", "1")
    uri = secret.as_uri()
    assert evaluate("environment-variable('SECRET'), available-environment-variables()") == []
    assert evaluate(f"unparsed-text-available('{uri}'), doc-available('{uri}')") == [False, False]
    for query, code in {
        f"unparsed-text('{uri}')": "FOUT1170",
        f"unparsed-text-lines('{uri}')": "FOUT1170",
        f"json-doc('{uri}')": "FOUT1170",
        f"doc('{uri}')": "FODC0002",
        f"collection('{tmp_path.as_uri()}')": "FODC0002",
        f"""parse-xml('<!DOCTYPE a [<!ENTITY e SYSTEM "{uri}">]><a>&amp;e;</a>')""": "FODC0006",
    }.items():
        with pytest.raises(QueryError, match=code):
            evaluate(query)


def test_a_raised_error_can_be_pickled_whatever_its_value(evaluate):
    with pytest.raises(QueryError) as raised:
        evaluate("error(xs:QName('local:oops'), 'text', (<a/>, function() { 1 }))")
    copy = pickle.loads(pickle.dumps(raised.value))
    assert (copy.code, copy.message) == ("oops", "text")


def test_trace_logs_its_argument_and_gives_it_back(evaluate, caplog):
    with caplog.at_level(logging.WARNING, "snaxdb.trace"):
        assert evaluate("trace((1, 'a'), 'seen:')") == [1, "a"]
    assert caplog.messages == ['seen: 1, "a"']


def test_ordinary_queries_import_no_heavy_module():
    script = """if True:
        import sys
        from snaxdb.query.statement import prepare
        text = "sum(tokenize('1,2', ',') ! number()), upper-case('a'), year-from-date(current-date())"
        prepare(text, None, ()).run(None, None, {})
        print([name for name in sys.modules if name in ("elementpath", "regex") or ".format_" in name])
    """
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


@pytest.mark.parametrize(
    "query",
    [
        "reverse(1 to 19000000)",
        "sort($many)",
        "sort($many, (), abs#1)",
        "array:sort($array)",
        "distinct-values($many)",
        "string-join($many)",
        "index-of($many, 0)",
        "deep-equal($many, $many)",
        "array { $many }",
        "array:flatten($array)",
        "serialize($many)",
        "<a>{ $many }</a>",
        "text { $many }",
        "$many instance of xs:integer+",
        "random-number-generator()?permute($many)",
    ],
)
def test_one_operation_on_a_huge_sequence_stops_at_the_timeout(query):
    many = list(range(40_000))
    values = {"many": many, "array": [Array([many])]}
    with pytest.raises(LimitError, match="timeout"):
        prepare(query, None, values).run(None, None, values, timeout=-1)
    assert deadline.DEADLINE.get() is None


@pytest.mark.parametrize("direction", ["ascending", "descending"])
@pytest.mark.parametrize("modulus", [1, 7, 10007])
def test_a_timeout_changes_no_order(evaluate, monkeypatch, direction, modulus):
    monkeypatch.setattr(deadline, "SLICE", 16)
    query = f"for $i in 1 to 3000 order by $i * 7919 mod {modulus} {direction} return $i"
    expected = sorted(range(1, 3001), key=lambda i: i * 7919 % modulus, reverse=direction == "descending")
    assert evaluate(query, timeout=60) == expected
