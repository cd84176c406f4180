"""The engines that a regular expression may run on agree with one another, and with Saxon."""

import random

import pytest

from snaxdb import LimitError
from snaxdb.query.functions import regexes
from snaxdb.query.functions.regex_syntax import translate

ATOMS = [*"abAk1 ,.", r"\w", r"\W", r"\s", r"\d", r"\p{Lu}", r"\i", r"\$", "[a-c]", "[^a,]", "[a-z-[b]]", "é"]
TEXTS = ["ab Ab,a1", "k_K+$a", "a\nb", "aab, b", "bé a", "A", "%s\\ b"]


def pattern(rng, depth):
    def piece():
        if depth and rng.random() < 0.25:
            return f"({pattern(rng, depth - 1)}|{pattern(rng, depth - 1)}){rng.choice(['', '', '?'])}"
        return rng.choice(ATOMS) + rng.choice(["", "", "", "+", "*", "?", "+?", "{2}", "{1,2}"])

    return rng.choice(["", "", "", "^"]) + rng.choice(ATOMS) + piece() + rng.choice(["", "", "", "$"])


@pytest.mark.parametrize("engine", ["re", "regex", "timed"])
@pytest.mark.outside
def test_each_engine_gives_what_saxon_gives(evaluate, monkeypatch, engine):
    saxon = pytest.importorskip("saxonche").PySaxonProcessor(license=False).new_xquery_processor()
    saxon.set_property("!method", "text")
    monkeypatch.setattr(regexes, "_USES_BEFORE_RE", 0 if engine == "re" else 10**9)
    if engine == "timed":
        monkeypatch.setattr(regexes._Regex, "untimed", lambda self, text: None)
    regexes._compile.cache_clear()
    rng = random.Random(1)
    for _ in range(40):
        given, flags = f"'{pattern(rng, 1)}'", f"'{rng.choice(['', '', 'i', 's', 'm'])}'"
        query = f"""string-join(({", ".join(f"'{text}'" for text in TEXTS)}) ! (
            matches(., {given}, {flags}), tokenize(., {given}, {flags}),
            replace(., {given}, '%[$1|$0]\\\\', {flags}), replace(., {given}, '-', {flags})), '/')"""
        assert evaluate(query) == [saxon.run_query_to_string(query_text=query)], query


@pytest.mark.parametrize("source", ["(a+)+$", "(a|aa){40}b", "(a*)b\\1", "a?" * 40 + "a" * 40, "(a|a)" * 40])
def test_a_pattern_that_may_backtrack_without_bound_is_always_timed(source):
    assert translate(source, "").quick_below == 0


def test_repeats_that_backtrack_for_long_in_a_long_text_stop_at_the_timeout(evaluate):
    with pytest.raises(LimitError, match="timeout"):
        evaluate("matches(string-join((1 to 3000) ! 'a'), 'a*a*a*a*[bc]')", timeout=0.05)
