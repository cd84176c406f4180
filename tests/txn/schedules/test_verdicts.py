import doctest
import subprocess
import sys
from pathlib import Path

import pytest

from snaxdb import LimitError, schedules
from snaxdb.schedules import are_equivalent, is_correct, is_serializable, parse
from snaxdb.txn.schedules import serializability


def actions(text):
    return parse(text.split(";"))


@pytest.mark.parametrize(
    ("condition", "earlier", "later", "between"),
    [
        (1, "add(5, a, 6)", "add(7, b, 5)", "del(5, a, 6)"),
        (2, "add(6, a, 5)", "add(7, b, 5)", "del(6, a, 5)"),
        (3, "add(5, a, 6)", "del(7, b, 5)", "del(5, a, 6)"),
        (4, "add(6, a, 5)", "del(5, b, 7)", "add(5, b, 7)"),
        (5, "add(6, a, 5)", "del(6, b, 5)", "del(6, a, 5)"),
        (6, "del(5, a, 6)", "add(7, b, 5)", "a del of node 5"),
        (7, "del(6, a, 5)", "add(5, b, 7)", "an add of node 5"),
        (8, "del(6, a, 5)", "del(5, b, 7)", "an add of node 5"),
        (9, "del(6, a, 5)", "del(7, b, 5)", "add(7, b, 5)"),
    ],
)
def test_a_broken_condition_is_named_with_its_two_lines(condition, earlier, later, between):
    verdict = is_correct(actions(f"s: {earlier}; s: query(5, .); t: {later}"))
    assert not verdict and str(verdict) == verdict.reason == (
        f"condition {condition} is broken: `s: {earlier}` (line 1) and `t: {later}` (line 3) "
        f"need {between} between them"
    )


@pytest.mark.parametrize(
    ("first", "second", "reason"),
    [
        ("s: add(5, a, 5)", "s: add(5, a, 5)", "the first schedule is not correct"),
        ("", "s: del(5, a, 5)", "the second schedule is not correct"),
        ("s: add(5, a, 6)", "", "only the first schedule has `s: add(5, a, 6)`"),
        ("s: query(5, a)", "s: query(5, a); s: query(5, a)", "only the second schedule has"),
        ("s: query(5, a)", "s: query(5, *)", "where the second has `s: query(5, *)`"),
        ("s: add(5, a, 6); t: del(5, a, 6)", "t: del(5, a, 6); s: add(5, a, 6)", "node 6 to be present"),
        (
            "s: add(5, a, 6); t: query(4, b/*//a)",
            "t: query(4, b/*//a); s: add(5, a, 6)",
            "node 6 in the first schedule but not in the second, on a document where node 5 is at b/* below",
        ),
    ],
)
def test_inequivalence_says_what_differs(first, second, reason):
    verdict = are_equivalent(actions(first), actions(second))
    assert not verdict and reason in verdict.reason


def test_the_empty_schedule_passes():
    empty = parse([])
    assert is_correct(empty) and are_equivalent(empty, empty) and is_serializable(empty).order == ()


def test_a_serial_schedule_gets_its_own_order():
    verdict = is_serializable(actions("c: add(1, a, 2); a: add(1, b, 3); b: add(2, a, 4)"))
    assert verdict.order == ("c", "a", "b") and "c, a, b" in verdict.reason


def test_the_one_order_of_sixteen_transactions_is_found():
    begin = [f"t{n}: query(0, .)" for n in range(16)]
    chain = [f"t{n}: add({n + 1}, a, {n})" for n in reversed(range(16))]
    assert is_serializable(parse(begin + chain)).order == tuple(f"t{n}" for n in reversed(range(16)))


SKEW = ["s: query(0, a)", "t: query(0, b)", "s: add(0, b, 1)", "t: add(0, a, 2)"]


def test_a_failure_names_only_the_transactions_that_affect_each_other():
    verdict = is_serializable(parse([f"u{n}: add(0, c, 1{n})" for n in range(14)] + SKEW))
    assert not verdict and verdict.order is None
    assert verdict.reason.startswith("no serial order of s, t is") and len(verdict.reason.splitlines()) == 3


def test_readers_do_not_multiply_the_search(monkeypatch):
    monkeypatch.setattr(serializability, "MAX_STEPS", 0)
    assert not is_serializable(parse([f"u{n}: query(0, a)" for n in range(14)] + SKEW))


def test_too_many_transactions_are_refused_for_serializability_alone():
    schedule = parse(f"t{n}: add(0, a, 1{n})" for n in range(17))
    assert is_correct(schedule) and are_equivalent(schedule, schedule)
    with pytest.raises(LimitError, match=r"17 transactions.*at most 16"):
        is_serializable(schedule)


def test_a_long_search_is_stopped(monkeypatch):
    schedule = parse([f"u{n}: add(0, a, 1{n})" for n in range(8)] + SKEW)
    assert is_serializable(schedule).reason.endswith("and so on")
    monkeypatch.setattr(serializability, "MAX_STEPS", 1000)
    with pytest.raises(LimitError, match="1,000 steps"):
        is_serializable(schedule)


def test_a_deep_chain_needs_no_recursion():
    chain = [f"w: add({n}, a, {n + 1})" for n in range(3000)]
    assert is_serializable(parse([*chain[:1500], "r: query(0, a//b)", *chain[1500:]]))
    assert not is_serializable(parse([*chain[:1500], "r: query(0, a//a)", *chain[1500:]]))


def test_a_path_whose_deterministic_automaton_is_huge_is_compared():
    query, add = "r: query(1, *//a" + "/*" * 60 + ")", "w: add(2, b, 3)"
    assert "node 2 is at */a/*/*" in are_equivalent(parse([query, add]), parse([add, query])).reason


def test_it_is_imported_on_first_use_and_without_the_engine():
    program = (
        "import sys, snaxdb; assert not any('schedules' in name for name in sys.modules);"
        "assert snaxdb.schedules.parse and 'snaxdb.storage' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_the_documented_examples_run():
    page = (Path(__file__).parents[3] / "docs" / "schedules.md").read_text(encoding="utf-8")
    for text in page.replace("```", ""), schedules.__doc__:
        examples = doctest.DocTestParser().get_doctest(text, dict(vars(schedules)), "examples", None, 0)
        outcome = doctest.DocTestRunner().run(examples)
        assert outcome.attempted and not outcome.failed
