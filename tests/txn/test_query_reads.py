"""However a query is planned, OptiX hears of all that its answer depends on.

No model is needed: the query is asked before and after a concurrent commit, and if the answers differ,
a transaction that asked it must not pass validation.
"""

from random import Random

import pytest

import snaxdb
from support.actions import Real, outcome
from support.tree import parse
from support.workload import Workload

ROW = '<a k="{0}"><b j="{1}">{1}</b><c>{0}</c><!--{0}--></a><b k="{1}">{0}<c/>{1}</b>'
DOCUMENT = "<r>{}</r>".format("".join(ROW.format(n % 2 + 1, n % 3) for n in range(5)))

QUERIES = [
    "for $a in /r/a, $b in /r/b where $a/@k = $b/@k return count($b/c)",
    "for $a in /r/a return count(/r/b[@k = $a/c])",
    "for $a in /r/a let $m := for $b in /r/b where $b/@k = $a/b/@j return $b return count($m)",
    "for $a in /r/a return count(for $b in /r/b where number($b/@k) > number($a/@k) return 1)",
    "for $a in /r/a order by $a/@k[1], $a/c[1] return <x n='{count($a/b)}'>{$a/c/text()}</x>",
    "for $a in /r/* group by $k := string($a/@k) order by $k return count($a)",
    "for $a at $i in /r/a where empty($a/b/text()) or $a/@j return $i",
    "count(/r/a[c > 1]), count(/r/a[b/@j <= 1])",
    "count(/r/a[c = 2])",
    "count(/r/a[c = ('1', '12')]/b)",
    "count(/r/a[b][not(c/*)])",
    "count(//*[contains(., '12')])",
    "sum(//@j/string-length()), distinct-values(//c)",
    "some $b in /r/b satisfies $b/@j",
    "every $a in /r/a satisfies $a/c",
    "deep-equal(/r/a[1]/c, /r/a[3]/c), deep-equal(/r/a[2]/b, /r/a[5]/b)",
    "/r/a[2] << /r/b[2], /r/*[3] is /r/a[2]",
    "count(//c intersect /r/a/*), count(//b except /r/b)",
    "subsequence(/r/*, 2, 3)/name(), /r/*[position() > 8]/name()",
    "head(//c)/path(), //c[last()]/../local-name()",
    "/r/*[1]/* ! (typeswitch (.) case element(b) return 1 default return 0)",
    "/r/*[2]/has-children(), /r/*[1]/*/node-name(), /r/*[1]/*/namespace-uri()",
    "/r/*[1]/*[1]/namespace-uri-for-prefix('p', .)",
    "count(/r/b[3]/preceding::c), count(/r/b[3]/following::node())",
    "count(//c/ancestor::a), count(outermost(//b)), count(innermost(//*))",
    "serialize(/r/a[2])",
    "<copy>{/r/b[2]}</copy>",
    "copy $c := /r/*[1] modify delete node $c/b return $c",
    "array { /r/a/c }?*, map { 1: /r/b[1] }?1",
    "for-each(/r/a, function($a) { count($a/node()) })",
    "collection()//comment()/string()",
    "try { xs:integer(/r/a[1]/c) } catch * { 'bad' }",
]


def answer(source, query):
    try:
        return source.query(query, doc="d").serialize()
    except snaxdb.QueryError as error:
        return error.code


@pytest.mark.parametrize("seeds", [10, pytest.param(300, marks=pytest.mark.slow)])
def test_a_changed_answer_always_fails_validation(db, seeds):
    document, changed = parse(DOCUMENT), 0
    for seed in range(seeds):
        workload = Workload(Random(seed))
        db.load("d", DOCUMENT.encode(), replace=True)
        before = db.last_commit
        askers = {query: db.transaction(protocol="optix") for query in QUERIES}
        with db.transaction() as tx:
            outcome(Real(tx), ("update", "d", [next(filter(None, map(workload.update, [document] * 99)))]))
        for query, tx in askers.items():
            old = answer(tx, query)
            with db.transaction(at=before) as unwatched:
                assert answer(unwatched, query) == old, query
            if answer(db, query) != old:
                changed += 1
                tx.load("note", b"<note/>")
                with pytest.raises(snaxdb.ConflictError):
                    tx.validate()
                    pytest.fail(f"seed {seed} changes {query}")
            tx.abort()
    assert changed > seeds
