"""A loop that is bound to pass the limit on items is refused early, and no other loop is."""

from functools import partial
from random import Random

import pytest

from snaxdb import LimitError, QueryError
from snaxdb.query.compiler import flwor, forecast, loops
from snaxdb.query.statement import prepare
from snaxdb.query.values import items
from support.sampling import quick

# The loop would fail here, at 400,000 items or more, so a LimitError shows that it was refused before.
TRAP = "1 idiv ($i - 5)"
slow = partial(pytest.param, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    "query",
    [
        f"for $i in 1 to 100000, $j in 1 to 100000 return {TRAP}",
        slow(f"for $i in 1 to 201 return for $j in 1 to 100000 return {TRAP}"),
        slow(f"for $i in 1 to 101, $j in 1 to 100000 return ($j, {TRAP})"),
        slow(f"for $i in 1 to 1000, $j in 1 to 400, $k in 1 to 250 let $n := {TRAP} return ($n, $n)"),
        f"for $i in 1 to 1000 return ({TRAP}, 1 to 100000)",
        f"for $i in 1 to 300 let $n := 100000 + $i return ({TRAP}, $i to 100000)",
        slow(f"for $i in 1 to 100000, $j in 1 to 100000 order by {TRAP} return ()"),
        slow(f"for $i in 1 to 100000, $j in 1 to 100000 group by $k := {TRAP} return $k"),
        slow("for $i in 1 to 6400, $j in 1 to $i return 1 idiv ($i - 1000)"),
        slow("for $i in 1 to 1000000000000 return 1 idiv ($i - 400000)"),
    ],
)
def test_a_loop_is_refused_once_its_size_is_known(evaluate, query):
    with pytest.raises(LimitError, match="at most 20,000,000 items"):
        evaluate(query)


@pytest.mark.parametrize("protocol", quick(["snax", "optix"], "optix"))
def test_a_product_of_stored_nodes_is_refused(db, protocol):
    db.load("d", b"<r>%b</r>" % b"".join(b"<a n='%d'/>" % n for n in range(5000)))
    query = "for $a at $i in //a, $b in //a[@n] return if ($i = 100) then 1 idiv ($i - 100) else $b"
    with db.transaction(protocol=protocol) as tx, pytest.raises(LimitError, match="at most"):
        tx.query(query, doc="d")


def test_a_loop_that_would_just_fit_goes_on(evaluate):
    with pytest.raises(QueryError, match="FOAR0001"):
        evaluate(f"for $i in 1 to 200, $j in 1 to 100000 return {TRAP}")


def test_a_loop_whose_error_is_caught_goes_on(evaluate):
    assert evaluate(f"try {{ for $i in 1 to 999, $j in 1 to 99999 return {TRAP} }} catch * {{ 7 }}") == "7"


def expression(random, numbers, depth):
    """An expression over the variables in `numbers`, of which some may be empty."""

    def number():
        return random.choice([*numbers, *numbers, "0", "1", "3", "5"])

    def inner(*more):
        return expression(random, [*numbers, *more], depth - 1)

    def source():
        span = f"({number()} to {number()})"
        return random.choice([span, span, "(1 to 4)", f"{span}[. != {number()}]", f"({span} ! (., 2))"])

    if not depth:
        leaves = ["{0}", "()", "{0} + {1}", "{0} + []", "<a/>", "text {{ {0} }}", "string({0})", "abs({0})"]
        return random.choice([source(), random.choice(leaves).format(number(), number())])
    a, b = f"$a{depth}", f"$b{depth}"
    middle = random.choice(
        [
            f"for {b} in {source()}",
            f"for {b} allowing empty in {source()}",
            f"for $x at {b} in {source()}",
            f"let {b} := {source()}[1]",
            f"let {b} := {a} + 1",
            f"count {b}",
            f"for {b} in {source()} where {a} != {b}",
            f"for {b} in {source()} order by {b} descending",
            f"for {b} in {source()} group by {a}, {b}",
        ]
    )
    return random.choice(
        [
            lambda: f"(for {a} in {source()} {middle} return {inner(a, b)})",
            lambda: f"(for {a} in (1 to 4) {middle} return {inner(a, b)})",
            lambda: f"(for {a} in {source()} return {inner(a)})",
            lambda: f"({inner()}, {inner()})",
            lambda: f"(if ({number()} > 2) then {inner()} else {inner()})",
        ]
    )()


@pytest.mark.parametrize("loops_tried", [45, slow(300)])
@pytest.mark.parametrize("optimize", [True, False])
def test_no_loop_that_fits_is_refused(monkeypatch, optimize, loops_tried):
    def length(statement, limit, forecast_from):
        with monkeypatch.context() as patch:
            for module in (items, forecast):
                patch.setattr(module, "MAX_ITEMS", limit)
            for module in (flwor, loops):
                patch.setattr(module, "FORECAST_FROM", forecast_from)
            try:
                return len(statement.run(None, None, {})[0])
            except LimitError:
                return None

    random, fitted = Random(7), 0
    for _ in range(loops_tried):
        query = expression(random, [], random.randint(1, 3))
        statement = prepare(query, optimize=optimize)
        size = len(statement.run(None, None, {})[0])
        if length(statement, size, size) is not None:  # no part of it is longer than the whole
            assert length(statement, size, 0) == size, query
            fitted += size > 4
    assert fitted > loops_tried * 80 // 300
