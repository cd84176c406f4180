"""Random queries on random documents, checked against lxml and a run without rewrites or short cuts."""

import os
import random
from contextlib import contextmanager
from functools import partial
from itertools import count, product
from unittest import mock

import pytest
from lxml import etree

import snaxdb
from snaxdb.api import statements
from snaxdb.query.compiler.short_cuts import ShortCut
from snaxdb.query.statement import prepare
from support.sampling import quick

SEEDS = range(int(os.environ.get("SNAXDB_SEEDS", "1")))
NAMESPACES = {"p": "urn:p"}
NAMES = ["a", "a", "b", "b", "c", "p:a"]
# Some are equal as numbers but not as strings, and the long ones differ only after the index cuts its keys.
NUMERIC = ["1", "1", "1.0", "01", " 1", "2", "2.5", "-3", "10"]
VALUES = [*NUMERIC, "v", "v", "vw", "", "NaN", "x" * 300 + "1", "x" * 300 + "2"]
AXES = ["descendant", "descendant-or-self", "self", "parent", "ancestor", "ancestor-or-self"]
AXES += ["following-sibling", "preceding-sibling", "following", "preceding"]


class Generator(random.Random):
    """Every element has a unique @n, and a numeric @k."""

    def __init__(self, seed):
        super().__init__(seed)
        self.serial = count()

    def pick(self, *choices):
        chosen = self.choice(choices)
        return chosen() if callable(chosen) else chosen

    def element(self, depth):
        name = self.choice(NAMES)
        optional = "".join(f' {key}="{self.choice(VALUES)}"' for key in ("x", "p:x") if self.random() < 0.5)
        content = "".join(self.child(depth) for _ in range(self.randrange(5 if depth else 2)))
        return f'<{name} n="{next(self.serial)}" k="{self.choice(NUMERIC)}"{optional}>{content}</{name}>'

    def child(self, depth):
        if depth and self.random() < 0.6:
            return self.element(depth - 1)
        return self.pick(*VALUES, "v<!--v-->w", "<?t v?>")

    def document(self):
        return f'<r xmlns:p="urn:p" n="r" k="0">{"".join(self.element(2) for _ in range(26))}</r>'

    def update(self):
        target = f"(/r//*)[{self.randrange(1, 30)}]"
        return self.pick(
            f"insert node {self.element(1)} {self.pick('into', 'before', 'after', 'as first into')} {target}",
            f"delete node {target}",
            f"delete node {target}/comment()",
            f"replace value of node {target} with '{self.choice(VALUES)}'",
            f"replace value of node {target}/@k with '{self.choice(NUMERIC)}'",
            f"rename node {target} as '{self.choice(NAMES)}'",
        )

    # XPath 1.0

    def step(self, depth):
        axis = f"{self.choice(AXES)}::" if self.random() < 0.35 else ""
        predicates = [
            f"[{self.predicate(depth - 1)}]" for _ in range(self.pick(0, 0, 1, 1, 2) if depth else 0)
        ]
        return axis + self.pick(*NAMES, "*", "*", "p:*", "node()", "text()") + "".join(predicates)

    def steps(self, depth):
        path = self.step(depth)
        for _ in range(self.randrange(2)):
            path += self.pick("/", "/", "//") + self.step(depth)
        return path

    def path(self, depth=2):
        path = self.pick("/r/", "//", "/r/*/") + self.steps(depth)
        return self.pick(path, path, f"{path}/@x", f"({path})[{self.predicate(0)}]", f"{path} | /r/c")

    def key(self):
        return self.pick(
            ".", "@x", "@p:x", "@*", "text()", "b", "a/text()", "b/@x", ".//@x", "*", "comment()"
        )

    def predicate(self, depth):
        text = f"'{self.choice(VALUES)}'"
        simple = [
            self.pick(
                "1", "2", "last()", "last() - 1", "position() < 3", "position() > 1", "2 >= position()"
            ),
            f"{self.key()} = {text}",
            f"{text} = {self.key()}",
            f"{self.key()} != {text}",
            f"@x = {text} or @x = 'v'",
            f"@k {self.pick('=', '<', '>=')} {self.pick(1, 2)}",
            f"{self.key()} = {self.pick('@k', '/r/a/@x', '../@x', '../a/@x', 'ancestor::a//b')}",
            f"count({self.key()}) {self.pick('= 0', '> 0', '= 2')}",
            f"a[@x = {text}]",
            f"{self.pick('*', 'b', './/a')}[@k > 1]",
            f"{self.pick('text()', './/text()', '@*')}[contains(., {text})]",
            f"{self.pick('preceding', 'following')}-sibling::{self.pick('*', 'a')}[1]/@k > 1",
            f"{self.pick('contains', 'starts-with')}({self.pick('@x', '.')}, {text})",
            f"{self.key()} = {text} or {self.key()} = '1'",
            self.key(),
        ]
        if depth > 0 and self.random() < 0.4:
            left, right = self.predicate(depth - 1), self.predicate(depth - 1)
            return self.pick(
                f"({left}) and ({right})", f"({left}) or ({right})", f"not({left})", self.step(1)
            )
        return self.choice(simple)

    # XQuery

    def source(self, variables):
        below = [f"{var}/{self.pick('*', 'a', '/b', '*[@x]', '../a')}" for var in variables]
        return self.pick("/r/*", "/r/a", "//b", "/r/*/*", "reverse(/r/*)", "/r/*[@k > 1]", *below, *below)

    def atom(self, variables):
        var = self.choice(variables)
        return self.pick(
            f"{var}/{self.key()}",
            f"{var}/@k",
            f"{var}/@k",
            f"{var}/*/@k",
            f"{var}/*[{self.pick(1, 'last()')}]/@k",
            f"number({var}/@x)",
            f"{var}/@k * 2",
            f"xs:decimal({var}/@k)",
            f"string({var}/@x)",
            f"string-length({var})",
            f"count({var}/*)",
            f"name({var})",
            f"name({var}/..)",
            f"{var}/../{self.pick('a', '*[@k > 1]', '/b')}/@k",
            f"count({var}/ancestor-or-self::{self.pick('a', '*[@x]', '*[parent::b]')})",
        )

    def condition(self, variables):
        left = self.atom(variables[-1:])
        right = self.pick(
            self.atom(variables), self.atom(variables), "1", "'1'", "$text", "$number", "//c/@k"
        )
        operator = self.pick("=", "=", "=", "<", "<=", ">", ">=", "!=", "eq", "lt")
        test = self.pick(f"{left} {operator} {right}", f"{right} {operator} {left}")
        var = f"$v{len(variables)}"
        return self.pick(
            *[test] * 5,
            f"not({test})",
            f"exists({self.choice(variables)}/{self.step(1)})",
            lambda: (
                f"{self.condition(variables)} {self.pick('and', 'and', 'or')} {self.condition(variables)}"
            ),
            lambda: (
                f"({self.pick('some', 'every')} {var} in /r/a satisfies {self.condition([*variables, var])})"
            ),
        )

    def flwor(self, outer=()):
        variables, clauses, values = list(outer), [], []
        for _ in range(1 if outer else self.pick(1, 1, 2)):
            var = f"$v{len(variables)}"
            clauses.append(f"for {var}{self.pick('', '', ' at $i')} in {self.source(variables)}")
            values += ["$i"] * ("$i" in clauses[-1])
            variables.append(var)
            if self.random() < 0.3:
                clauses.append(f"let $l := {self.atom(variables)}")
                values += ["$l", "count($l)"]
        if self.random() < 0.8:
            clauses.append(f"where {self.condition(variables)}")
        if self.random() < 0.2:
            clauses.append(f"stable order by {variables[-1]}/@k {self.pick('', 'descending')}")
        if self.random() < 0.1:
            return (
                f"{' '.join(clauses)} group by $g := {variables[-1]}/@k return ($g, count({variables[-1]}/*))"
            )
        values += [self.atom(variables), f"{variables[-1]}/@n"]
        if len(variables) == 1:
            inner = self.flwor(variables)
            values += [f"count({inner})", f"({inner})[1]", f"(let $s := {inner} return $s)"]
        value = self.choice(values)
        result = self.pick(
            f"data({value})", f'<e a="{{{value}}}">{{data({value})}}<f>{{{var}/text()}}</f></e>'
        )
        return f"{' '.join(clauses)} return {result}"


@contextmanager
def fresh_load(db, generator):
    with db.transaction(readonly=True) as tx:
        yield tx


@contextmanager
def own_writes(db, generator, protocol="snax"):
    with db.transaction(protocol=protocol) as tx:
        for _ in range(12):
            tx.update(generator.update(), doc="d", namespaces=NAMESPACES)
        yield tx


@contextmanager
def old_snapshot(db, generator):
    commits = [db.update(generator.update(), doc="d", namespaces=NAMESPACES) for _ in range(16)]
    with db.transaction(at=next(filter(None, commits[4:]))) as tx:
        yield tx


STATES = {
    "fresh load": fresh_load,
    "own writes": own_writes,
    "own writes, serializable": partial(own_writes, protocol="optix"),
    "old snapshot": old_snapshot,
}


@pytest.fixture(params=quick(product(STATES, SEEDS), *product(["fresh load", "own writes"], SEEDS)), ids=str)
def case(request, db):
    state, seed = request.param
    generator = Generator(f"{state} {seed}")
    db.load("d", generator.document().encode())
    with STATES[state](db, generator) as tx:
        yield tx, generator


def described(found):
    """What tells one of lxml's results from the others."""
    if isinstance(found, str):
        owner = found.getparent().getparent() if found.is_tail else found.getparent()
        return f"{owner.get('n')} {found}"
    if isinstance(found.tag, str):
        return f"{found.get('n')} {found.xpath('string()')}"
    return f"{found.getparent().get('n')} {found.text}"


def test_paths_agree_with_lxml(case):
    tx, generator = case
    reference = etree.fromstring(tx.document("d").serialize())
    answered = 0
    for _ in range(60):
        path = generator.path()
        expected = [described(found) for found in reference.xpath(path, namespaces=NAMESPACES)]
        query = f"({path}) ! ancestor-or-self::*[1]/@n ! string(), ({path})[..] ! string()"
        parts = tx.query(query, doc="d", namespaces=NAMESPACES).strings()
        half = len(parts) // 2
        assert [f"{n} {text}" for n, text in zip(parts[:half], parts[half:])] == expected, path
        answered += bool(expected)
    assert answered > 15


def outcome(tx, query, optimize):
    options = {"doc": "d", "namespaces": NAMESPACES, "variables": {"text": "1", "number": 1}}
    without = frozenset(() if optimize else ShortCut)
    with mock.patch.object(statements, "prepare", partial(prepare, optimize=optimize, without=without)):
        try:
            return tx.query(query, **options).serialize()
        except snaxdb.QueryError as error:
            assert not error.code.startswith("XPST"), error
            return error


@pytest.mark.parametrize("queries", [8, pytest.param(30, marks=pytest.mark.slow)])
def test_rewrites_and_short_cuts_change_no_answer(case, queries):
    tx, generator = case
    answered = 0
    for _ in range(queries):
        query = generator.flwor()
        naive, planned = outcome(tx, query, False), outcome(tx, query, True)
        if isinstance(naive, str):
            assert planned == naive, query
            answered += bool(naive)
    assert answered > queries // 5
