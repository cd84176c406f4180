"""Python functions in statements."""

import asyncio
import datetime
import gc
import itertools
import pickle
import weakref
from decimal import Decimal

import pytest

import snaxdb
import snaxdb.aio

P = 'declare namespace p = "urn:p"; '


@pytest.fixture
def stored(db):
    db.load("d", b"<r><a>1</a><b>2</b></r>")
    return db


def test_arities_come_from_the_signature(db):
    db.define("{urn:p}f", lambda a, b=10, *, c=100: a + b + c)
    db.define("{urn:p}max", max)
    assert db.query(P + "p:f(1), p:f(1, 2), p:f(?, 3)(1), p:max(1, 5, 2), (1, 2) ! p:f#1(.)") == [
        111,
        103,
        104,
        5,
        111,
        112,
    ]
    assert db.query(P + "(0 to 3) ! exists(function-lookup(xs:QName('p:f'), .))") == [
        False,
        True,
        True,
        False,
    ]
    with pytest.raises(snaxdb.QueryError, match=r"XPST0017.*takes 1 or 2 arguments, not 3"):
        db.query(P + "p:f(1, 2, 3)")


@pytest.mark.parametrize(
    ("name", "function"),
    [
        ("f", abs),
        ("{}f", abs),
        ("{urn:p}a:b", abs),
        ("{http://www.w3.org/2005/xpath-functions}count", abs),
        ("{urn:p}f", 3),
        ("{urn:p}f", asyncio.sleep),
        ("{urn:p}f", lambda *, key: key),
    ],
)
def test_what_no_statement_could_call_is_refused(db, name, function):
    with pytest.raises(snaxdb.UsageError):
        db.define(name, function)


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("()", None),
        ("'a'", "a"),
        ("(1, 2.5, 1e0, true())", [1, Decimal("2.5"), 1.0, True]),
        ("xs:date('2030-01-02')", datetime.date(2030, 1, 2)),
        ("map {'k': [1, 2], 'n': ()}", {"k": [1, 2], "n": None}),
    ],
)
def test_values_cross_both_ways(db, expression, value):
    seen = []
    db.define("{urn:p}same", lambda given: seen.append(given) or given)
    assert db.query(P + f"deep-equal(p:same({expression}), {expression})") == [True]
    assert seen == [value]


def test_nodes_keep_their_identity_and_can_be_updated_by_the_statement(stored):
    stored.define("{urn:p}after", lambda found: found["node"].next_sibling)
    stored.define("{urn:p}below", lambda node: node.query("*"))
    assert stored.query(P + "p:after(map {'node': //a}) is //b, count(p:below(/r) | //a)", doc="d") == [
        True,
        2,
    ]
    stored.update(P + "delete node p:after(map {'node': //a})", doc="d")
    assert stored.export("d") == "<r><a>1</a></r>"


def test_an_exception_becomes_a_query_error_with_its_cause(db):
    db.define("{urn:p}f", lambda: 1 / 0)
    db.define("{urn:p}odd", lambda: object())
    db.put_module("m", 'module namespace m = "urn:m";\ndeclare function m:f() { Q{urn:p}f() };')
    with pytest.raises(snaxdb.QueryError, match="raised ZeroDivisionError: division by zero") as raised:
        db.query('import module namespace m = "urn:m"; (1 to 200) ! (m:f() + 1)')
    error = pickle.loads(pickle.dumps(raised.value))
    assert (error.code, error.module, error.line) == ("FOER0000", "m", 2)
    assert isinstance(raised.value.__cause__, ZeroDivisionError)
    assert db.query(P + "try { p:f() } catch err:FOER0000 { 'caught' }") == ["caught"]
    with pytest.raises(snaxdb.QueryError, match=r"XPTY0004.*type object has no XQuery counterpart"):
        db.query(P + "p:odd()")


def test_a_generator_gives_a_sequence_and_runs_as_part_of_the_call(stored):
    stored.define("{urn:p}children", lambda node: (child for child in node.children))
    stored.define("{urn:p}inverses", lambda *numbers: (1 / number for number in numbers))
    stored.define("{urn:p}endless", itertools.count)
    assert stored.query(P + "count(p:children(/*) intersect (//a, //b))", doc="d") == [2]
    with pytest.raises(snaxdb.QueryError, match=r"FOER0000.*raised ZeroDivisionError"):
        stored.query(P + "p:inverses(1, 0)")
    with pytest.raises(snaxdb.LimitError, match="timeout"):
        stored.query(P + "p:endless()", timeout=0.01)


@pytest.mark.filterwarnings("error")
def test_a_coroutine_from_a_plain_function_is_refused_and_closed(db):
    db.define("{urn:p}f", lambda: asyncio.sleep(0))
    with pytest.raises(snaxdb.QueryError, match="cannot be async"):
        db.query(P + "p:f()")


def test_a_misspelt_name_is_shown_in_full_with_a_hint(db):
    db.define("{urn:p}price", abs)
    for start, meant in ("p:", "p:price"), ("Q{urn:p}", "price"):
        with pytest.raises(snaxdb.QueryError) as raised:
            db.query(f"{P}{start}prize(1)")
        assert raised.value.message == f"there is no function {start}prize()"
        assert raised.value.hint == f"Did you mean {meant}?"


def test_a_function_chooses_its_code_but_cannot_hide_a_limit(db):
    def fail(error):
        raise errors[error]

    errors = snaxdb.QueryError("FORG0001", "bad"), snaxdb.LimitError("too much")
    db.define("{urn:p}fail", fail)
    assert db.query(P + "try { p:fail(0) } catch err:FORG0001 { $err:description }") == ["bad"]
    with pytest.raises(snaxdb.LimitError):
        db.query(P + "try { p:fail(1) } catch * { }")


def test_a_declaration_converts_the_arguments(stored):
    text = P + "declare function p:f($n as xs:integer) as xs:integer external; p:f(//b)"
    with pytest.raises(snaxdb.QueryError, match=r"XPST0017.*\n.*\n.*\n.*db.define"):
        stored.query(text, doc="d")
    stored.define("{urn:p}f", lambda n: n * 2)
    assert stored.query(text, doc="d") == [4]


def test_functions_belong_to_one_handle_and_can_be_redefined(db, location):
    text = P + "p:f()"
    with snaxdb.open(location, durability="none") as other:
        db.define("{urn:p}f", lambda: 1)
        assert db.query(text) == [1]
        with pytest.raises(snaxdb.QueryError, match="XPST0017"):
            other.query(text)
        other.define("{urn:p}f", function := lambda: 2)
        db.define("{urn:p}f", lambda: 3)
        assert (db.query(text), other.query(text)) == ([3], [2])
    alive = weakref.ref(function)
    del other, function
    gc.collect()
    assert alive() is None


@pytest.mark.parametrize(
    ("text", "calls"),
    [
        ("//i ! p:next()", 300),
        ("//i[p:next() mod 2 = 0]", 300),
        ("//i[@k = p:next()]", 300),
        ("for $i in //i let $n := p:next() return ($n, $n)", 300),
        ("let $n := p:next() return //i ! $n", 1),
        ("for $a in 1 to 3, $i in //i where $i/@k = p:next() return $i", 900),
        ("declare function local:f() { p:next() }; //i ! local:f()", 300),
        ("declare variable $v := p:next(); //i ! $v", 1),
        ("count(//i ! p:next())", 300),
        ("//i ! (p:next(), exactly-one(j)/string())[1]", 300),
        ("try { //i ! (p:next() + xs:integer(@k)) } catch * { }", 300),
        ("let $f := p:next#0 return try { //i ! ($f() + xs:integer(@k)) } catch * { }", 300),
        ("declare function local:w($n) { <e>{p:next(), $n/* ! local:w(.)}</e> }; local:w(/r)", 601),
    ],
)
def test_no_call_is_merged_hoisted_or_repeated(db, text, calls):
    last = b"x" if "try" in text else b"1"  # a fused loop that meets an error starts again
    db.load("d", b"<r>" + b'<i k="1"><j/></i>' * 299 + b'<i k="%b"><j/></i></r>' % last)
    made = []
    db.define("{urn:p}next", lambda: made.append(0) or len(made))
    db.query(P + text, doc="d")
    assert len(made) == calls


COPY = P + "replace value of node //a with p:beside(//a)"
BESIDE = [lambda a: a.next_sibling.text, lambda a: a.query("string(../b)")]


@pytest.mark.parametrize("beside", BESIDE)
def test_optix_validates_what_a_function_read(stored, beside):
    stored.define("{urn:p}beside", beside)
    tx = stored.transaction(protocol="optix")
    tx.update(COPY, doc="d")
    stored.update("replace value of node //b with 3", doc="d")
    with pytest.raises(snaxdb.ConflictError):
        tx.commit()


@pytest.mark.parametrize("beside", BESIDE)
def test_lockx_locks_what_a_function_read_and_what_the_statement_read_before(location, beside):
    with snaxdb.open(location, protocol="lockx", durability="none") as db:
        db.load("d", b"<r><a>1</a><b>2</b><c>3</c><d/></r>")
        db.define("{urn:p}beside", beside)
        with db.transaction() as tx:
            assert tx.query(P + "string(//c), p:beside(//a)", doc="d") == ["3", "2"]
            for name in "bc":
                with pytest.raises(snaxdb.LockTimeoutError), db.transaction(lock_timeout=0) as other:
                    other.update(f"replace value of node /r/{name} with 0", doc="d")
            db.update("replace value of node /r/d with 0", doc="d")


def test_a_function_reads_nodes_from_deep_in_a_recursion(stored):
    stored.define("{urn:p}text", lambda node: node.text)
    down = "declare function local:f($n, $e) { if ($n) then local:f($n - 1, $e) else p:text($e) }; "
    with stored.transaction() as tx:
        assert tx.query(P + down + "local:f(2000, //b)", doc="d") == ["2"]


@pytest.mark.parametrize(
    "meddle", ["node.delete()", "made.set('a', 'b')", "tx.drop('d')", "tx.commit()", "tx.abort()"]
)
def test_a_function_cannot_change_or_end_its_transaction(stored, meddle):
    with stored.transaction() as tx:
        stored.define("{urn:p}f", lambda node, made: eval(meddle, {"node": node, "made": made, "tx": tx}))
        with pytest.raises(snaxdb.QueryError, match="can only read"):
            tx.query(P + "p:f(//a, <e/>)", doc="d")
        tx.update("delete node //b", doc="d")
    assert stored.export("d") == "<r><a>1</a></r>"


def test_using_the_database_is_another_transaction_and_a_retry_calls_again(stored):
    def beside(_):
        seen.append(stored.query("string(//a)", doc="d").one())
        if len(seen) == 1:
            stored.update("replace value of node //a with 5", doc="d")
        return seen[-1] + "0"

    seen = []
    stored.define("{urn:p}beside", beside)
    stored.update(COPY, doc="d")
    assert (seen, stored.query("string(//a)", doc="d")) == (["1", "5"], ["50"])


def test_asyncio_has_functions_and_modules(location):
    async def main():
        async with snaxdb.aio.open(location, durability="none") as db:
            await db.define("{urn:p}f", str.upper)
            await db.put_module("m", 'module namespace m = "urn:m"; declare variable $m:v := Q{urn:p}f("a");')
            return await db.modules(), list(await db.query('import module namespace m = "urn:m"; $m:v'))

    assert asyncio.run(main()) == (["m"], ["A"])
