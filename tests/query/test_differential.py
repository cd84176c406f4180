"""Random everyday queries on irregular records, against Saxon and against a run with no optimisation.

`SNAXDB_SEEDS=50` tries more seeds, and `SNAXDB_SEEDS=50-80` others.
"""

import os
from contextlib import contextmanager
from functools import partial
from itertools import cycle, islice
from unittest import mock

import pytest

import snaxdb
from snaxdb.api import statements
from snaxdb.bench.peers.saxon import canonical
from snaxdb.query.compiler.short_cuts import ShortCut
from snaxdb.query.statement import prepare
from support.record_expressions import AS_NUMBERS
from support.record_queries import KINDS, RecordQueries
from support.records import Records

SEEDS = range(*map(int, os.environ.get("SNAXDB_SEEDS", "1").split("-")))
PROTOCOLS = ["snax", "optix", "lockx"]
MEMBERS = [f"c/{number}" for number in range(6)]
FAILS = b"a dynamic error"


class Case:
    """A store with the document `d` and the collection `c`, and the queries to ask of it."""

    def __init__(self, db, seed, queries, records):
        self.db, self.records = db, Records(seed)
        generator = RecordQueries(seed)
        kinds = cycle(generator.sample(KINDS, len(KINDS)))
        self.queries = [generator.query(kind) for kind in islice(kinds, queries)]
        with db.transaction() as tx:
            for name in MEMBERS:
                tx.load(name, self.records.document(records // 10).encode())
            tx.load("d", self.records.document(records).encode())

    def edit(self, target, times):
        for _ in range(times):
            target.update(self.records.update(self.records.choice(["d"] * 12 + MEMBERS)))

    def fill_caches(self, target):
        """Whatever the queries leave behind must not show through later changes."""
        for query in self.queries[::3]:
            answer(target, query)


@contextmanager
def fresh_load(case):
    with case.db.transaction() as tx:
        yield tx


@contextmanager
def after_commits(case):
    case.fill_caches(case.db)
    case.edit(case.db, 10)
    with case.db.transaction() as tx:
        yield tx


@contextmanager
def own_edits(case):
    case.edit(case.db, 2)
    with case.db.transaction() as tx:
        case.fill_caches(tx)
        case.edit(tx, 10)
        yield tx


@contextmanager
def old_snapshot(case):
    case.edit(case.db, 5)
    then = case.db.last_commit
    case.edit(case.db, 8)
    case.db.drop(MEMBERS[0])
    case.db.vacuum()  # which also moves the commits from the log into the tables
    case.fill_caches(case.db)
    with case.db.transaction(at=then) as tx:
        yield tx


@contextmanager
def overtaken(case):
    with case.db.transaction() as tx:
        case.edit(tx, 3)
        case.edit(case.db, 8)
        case.fill_caches(case.db)
        yield tx
        tx.abort()


STATES = {state.__name__: state for state in (fresh_load, after_commits, own_edits, old_snapshot, overtaken)}
# Under locks a transaction reads the newest state, and its locks would hold up those that overtake it.
SETTINGS = [(state, protocol) for state in STATES for protocol in PROTOCOLS]
SETTINGS.remove(("overtaken", "lockx"))


@contextmanager
def opened(folder, protocol, seed, queries, records=240):
    with snaxdb.open(folder / "db", protocol=protocol, durability="none") as db:
        yield Case(db, seed, queries, records)


def answer(target, query):
    try:
        return canonical(target.query(query, doc="d").serialize())
    except snaxdb.QueryError as error:
        assert not error.code.startswith(("XPST", "XQST")), f"{error}: {query}"
        return FAILS


def unoptimised(tx, query):
    with mock.patch.object(
        statements, "prepare", partial(prepare, optimize=False, without=frozenset(ShortCut))
    ):
        return answer(tx, query)


def saxon_on(tx, folder):
    """Return a function that asks Saxon about the documents as the transaction sees them."""
    saxonche = pytest.importorskip("saxonche")
    (folder / "c").mkdir()
    for name in tx.documents():
        (folder / f"{name}.xml").write_text(tx.document(name).serialize(), encoding="utf-8")
    processor = saxonche.PySaxonProcessor(license=False)
    document = processor.parse_xml(xml_file_name=str(folder / "d.xml"))

    def ask(query):
        engine = processor.new_xquery_processor()
        engine.set_context(xdm_item=document)
        engine.set_property("!omit-xml-declaration", "yes")
        engine.set_property("!indent", "no")
        text = query.replace('collection("c")', f'collection("{(folder / "c").as_uri()}")')
        text = text.replace(AS_NUMBERS, " ! xs:double(.)")
        try:
            return canonical(engine.run_query_to_string(query_text=text, encoding="utf-8") or "")
        except saxonche.PySaxonApiError:
            return FAILS

    return ask


def assert_agreement(tx, queries, oracle):
    expected = {query: oracle(query) for query in queries}
    assert [query for query in queries if answer(tx, query) != expected[query]] == []
    assert sum(found not in (FAILS, canonical("")) for found in expected.values()) > len(queries) / 2


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("state", "protocol"),
    [
        ("after_commits", "snax"),
        pytest.param("old_snapshot", "snax", marks=pytest.mark.slow),
        pytest.param("own_edits", "optix", marks=pytest.mark.slow),
        pytest.param("fresh_load", "lockx", marks=pytest.mark.slow),
    ],
)
def test_optimisation_changes_no_answer(tmp_path, state, protocol, seed):
    with opened(tmp_path, protocol, f"{state} {seed}", len(KINDS), 150) as case, STATES[state](case) as tx:
        assert_agreement(tx, case.queries, partial(unoptimised, tx))


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("state", "protocol"), SETTINGS)
def test_saxon_gives_the_same_answers(tmp_path, state, protocol, seed):
    pytest.importorskip("saxonche")
    with (
        opened(tmp_path, protocol, f"{state} {protocol} {seed}", 3 * len(KINDS)) as case,
        STATES[state](case) as tx,
    ):
        assert_agreement(tx, case.queries, saxon_on(tx, tmp_path))


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("rounds", [1, 6])
def test_optix_fails_a_transaction_whose_answer_another_has_changed(tmp_path, rounds, seed):
    changed = 0
    with opened(tmp_path, "optix", f"validation {rounds} {seed}", len(KINDS), 90) as case:
        while changed < 4 * rounds:
            readers = {query: case.db.transaction() for query in case.queries}
            before = {query: answer(tx, query) for query, tx in readers.items()}
            case.edit(case.db, 1)
            for query, tx in readers.items():
                if answer(case.db, query) != before[query]:
                    changed += 1
                    tx.load("written", b"<a/>")
                    with pytest.raises(snaxdb.ConflictError):
                        tx.commit()
                        pytest.fail(f"no conflict for {query}")
                tx.abort()
