"""The files in cases/ hold queries, each with its result in the adaptive output method, or its error code.

A result after `=>` is Saxon's too. One after `~>` is not: the specification leaves it open, or Saxon
departs from it.
"""

import decimal
import re
from pathlib import Path

import pytest

from snaxdb.errors import QueryError
from snaxdb.query.functions.serialization import adaptive

FILES = sorted((Path(__file__).parent / "cases").glob("*.txt"))


def cases_in(path):
    return re.findall(r"(?m)^(.+)\n  ([=~])> ?(.*)$", path.read_text(encoding="utf-8"))


CASES = [
    pytest.param(query, expected, id=f"{path.stem}-{number}")
    for path in FILES
    for number, (query, _, expected) in enumerate(cases_in(path), 1)
]


@pytest.mark.parametrize(("query", "expected"), CASES)
def test_a_query_gives_its_result_whatever_the_decimal_context(evaluate, query, expected):
    hostile = decimal.Context(
        prec=1, Emin=-1, Emax=1, rounding=decimal.ROUND_UP, traps=list(decimal.DefaultContext.traps)
    )
    with decimal.localcontext(hostile):
        try:
            result = " ".join(map(adaptive, evaluate(query)))
        except QueryError as error:
            result = error.code
    assert result.replace("\n", "\\n") == expected


def ask_saxon(saxon, query):
    prolog, body = re.fullmatch(r"(declare .*; |)(.*)", query).groups()
    text = f"""{prolog} declare option Q{{http://www.w3.org/2010/xslt-xquery-serialization}}method "text";
        serialize(({body}), map {{ "method": "adaptive", "item-separator": " " }})"""
    try:
        result = saxon.new_xquery_processor().run_query_to_string(query_text=text, encoding="utf-8")
    except Exception as error:
        return [None, *re.findall(r"\b(?!SXWN)[A-Z]{4}\d{4}\b", str(error))][-1]
    return result.replace("\n", "\\n")


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
@pytest.mark.outside
def test_saxon_gives_the_same_results(path):
    saxon = pytest.importorskip("saxonche").PySaxonProcessor(license=False)
    shared = {query: expected for query, mark, expected in cases_in(path) if mark == "="}
    assert {query: ask_saxon(saxon, query) for query in shared} == shared
