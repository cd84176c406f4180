import random
import sys
from importlib.util import find_spec
from itertools import pairwise

import pytest

from snaxdb import QueryError, QueryWarning
from snaxdb.query.statement import prepare
from snaxdb.query.values import uca
from snaxdb.query.values.uca.parameters import parse

pytestmark = pytest.mark.outside

UCA = "http://www.w3.org/2013/collation/UCA?"
needs_icu = pytest.mark.skipif(not find_spec("icu"), reason="PyICU is not installed")


def run(text, parameters, **values):
    values = {"c": [UCA + parameters], **{name: [value] for name, value in values.items()}}
    return prepare(text, None, values).run(None, None, values)[0]


def assert_order(parameters, words):
    """`<` parts words that differ, and `=` those that compare equal."""
    groups = [group.split("=") for group in words.split("<")]
    for low, high in pairwise(groups):
        assert run("compare($a, $b, $c)", parameters, a=low[-1], b=high[0]) == [-1], (low, high)
    text = "count(distinct-values(tokenize($all, '[<=]'), $c))"
    assert run(text, parameters, all=words) == [len(groups)]


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ("", "Đak<dam<Kraków<Łódź<Malbork<odd<œil<Øst<Zamość"),
        ("", "a<A<á=a\u0301<Á<b<α<ж<가<一<𠀀"),
        ("lang=ru", "1<ило<иск<йод=и\u0306од<яма<abc"),
        ("strength=primary", "Søren=Sören=soren<Strasse=Straße"),
        ("strength=secondary", "cote=Cote<coté<côte"),
        ("backwards=yes", "cote<côte<coté"),
        ("lang=fr-CA", "cote<côte<coté"),
        ("strength=1;caseLevel=yes", "epee=épée<Epee=Épée"),
        ("caseFirst=upper", "Ab<ab<Ac"),
        ("numeric=yes", "a-<a2=a02=a٢<a10<a10b<a99999999999999999999<ab"),
        ("alternate=shifted", "a+b<a-b=a b=ab<a-c"),
        ("alternate=shifted;strength=4", "a b<a-b<ab"),
        ("alternate=blanked;strength=4", "a b=a-b=ab"),
        ("alternate=blanked;strength=identical", "a b<a-b<ab"),
        ("alternate=shifted;maxVariable=space", "a-b<a b=ab"),
        ("alternate=shifted;maxVariable=symbol", "a$b<a+b=ab"),
        ("alternate=shifted;maxVariable=currency", "a$b=a+b=ab"),
        ("reorder=Grek,digit", "-<ω<1<a<ж"),
        ("reorder=Hani,others,Latn;fallback=no;version=10.0", "1<一<ж<a"),
        ("strength=loud;colour=red;lang=?", "a<A"),
    ],
)
def test_the_parameters_shape_the_order(parameters, words):
    assert_order(parameters, words)


@pytest.mark.parametrize(
    "parameter", ["strength=loud", "colour=red", "version=1.0", "reorder=Abcd", "lang=?"]
)
def test_without_fallback_what_is_not_understood_is_refused(parameter):
    with pytest.raises(QueryError, match="FOCH0002"):
        run("compare('a', 'b', $c)", f"{parameter};fallback=no")


def test_a_tailoring_without_icu_is_refused_or_warned_of(monkeypatch):
    monkeypatch.setitem(sys.modules, "icu", None)
    uca.collator.cache_clear()
    with pytest.raises(QueryError, match=r'lang=sv needs ICU: pip install "snaxdb\[icu\]"'):
        run("compare('ö', 'z', $c)", "lang=sv;fallback=no")
    with pytest.warns(QueryWarning, match="lang=sv needs ICU"):
        assert run("compare('ö', 'z', $c)", "lang=sv") == [-1]
    uca.collator.cache_clear()


@pytest.mark.parametrize(
    ("parameters", "text", "part", "around"),
    [
        ("strength=primary", "Die Straße hier", "STRASSE", ["Die ", " hier"]),
        ("strength=primary", "xde\u0301y", "de", ["x", "y"]),
        ("", "xde\u0301y", "de", None),
        ("", "xDéx de\u0301y", "dé", ["xDéx ", "y"]),
        ("strength=primary", "бой", "бои", None),
        ("alternate=blanked", "a--b-c--d", "-bc-", ["a--", "--d"]),
        ("alternate=shifted;strength=4", "a--b-c--d", "-b-c", ["a-", "--d"]),
        ("numeric=yes", "p100 p010.", "p10", ["p100 ", "."]),
        pytest.param("lang=cs;strength=1", "😀chata Cesta", "c", ["😀chata ", "esta"], marks=needs_icu),
        pytest.param("lang=sv;strength=1", "öl OL.", "ol", ["öl ", "."], marks=needs_icu),
    ],
)
def test_parts_of_strings_match_by_whole_collation_units(parameters, text, part, around):
    query = "contains($t, $p, $c), substring-before($t, $p, $c), substring-after($t, $p, $c)"
    assert run(query, parameters, t=text, p=part) == [bool(around), *(around or ("", ""))]


def test_ends_are_matched_past_ignorable_characters():
    query = "starts-with('-aaa-', 'aa', $c), ends-with('-aaa-', 'aa', $c), ends-with('aab', 'aa', $c)"
    assert run(query, "alternate=shifted") == [True, True, False]
    assert run(query, "") == [False, False, False]


@needs_icu
@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ("lang=sv;fallback=no", "a<z<å<ä<ö"),
        ("lang=pl", "lz<Łódź<m"),
        ("lang=es;strength=1", "nz=NZ<ña"),
        ("lang=de-u-co-phonebk;strength=1", "Mueller=Müller<Muffe"),
        ("lang=da", "A<a"),
        ("lang=da;caseFirst=lower;numeric=yes;reorder=Latn,digit", "a<A<9<10"),
        ("lang=ja;reorder=Hira,Kana,Latn;fallback=no", "あ<イ<a"),
    ],
)
def test_icu_tailors_the_order(parameters, words):
    assert_order(parameters, words)


@needs_icu
def test_what_icu_refuses_is_an_error_of_the_query():
    with pytest.raises(QueryError, match=r"FOCH0002.*lang=sv-SE-SE is not known"):
        run("compare('a', 'b', $c)", "lang=sv-SE-SE;fallback=no")
    with pytest.raises(QueryError, match="FOCH0004"):
        run("contains('a12', '12', $c)", "lang=sv;numeric=yes")


@needs_icu
def test_the_default_order_agrees_with_icu():
    chance = random.Random(1)
    choices = {
        "strength": "1 2 3 4 5",
        "alternate": "non-ignorable shifted",
        "backwards": "yes no",
        "caseLevel": "yes no",
        "caseFirst": "upper lower",
        "numeric": "yes no",
        "maxVariable": "space punct symbol currency",
        "reorder": "Cyrl Grek,digit Hani,Kana",
    }
    for _ in range(40):
        given = ";".join(
            f"{k}={chance.choice(v.split())}" for k, v in choices.items() if chance.random() < 0.5
        )
        alphabet = chance.sample("aAáÄbłŁlßsøoœ -+$0129иЙйαΩ一あ가", 6)
        words = ["".join(chance.choices(alphabet, k=chance.randrange(5))) for _ in range(60)]
        ours, theirs = uca.collator(given), uca.TailoredCollator(parse(f"lang=en;{given}"))
        assert sorted(words, key=ours.key) == sorted(words, key=theirs.key), given
