"""`snaxdb bench fulltext`: the word index beside BaseX's full-text index, and what it adds to an edit."""

from __future__ import annotations

import random
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from functools import partial
from itertools import cycle, pairwise
from pathlib import Path
from typing import Final

import click

from ..api import database
from ..api.cli.options import examples
from .harness import BenchRun, audit, reported, xmark_option
from .peers import answers, basex
from .peers.systems import OURS
from .peers.timing import Cadence, race, repeating
from .report.model import Cell, Quantity, ReportTable, Section
from .workloads import sites
from .workloads.datasets import CLDR, KANJIDIC

_QUICK: Final = Cadence(3, 0.03, 0.2)
_FULL: Final = Cadence(5, 0.1, 1.5)
_TERMS: Final = 20  # that each search goes round
_COUNT: Final = "count(%s//text()[. contains text %s])"
_PARENTS: Final = "count(%s//*[text() contains text %s])"
_FETCH: Final = "%s//text()[. contains text %s]"
_TEXT: Final = (
    f"Each search goes round {_TERMS} terms from the data. Both systems have their index, and are warm. "
    "A rare word is in about 3 texts, a usual one in 100, a common one in 2,000, and a phrase in 10."
)


@click.command(epilog=examples("snaxdb bench fulltext", "snaxdb bench fulltext --full --xmark auction.xml"))
@xmark_option
@reported
def fulltext(run: BenchRun, xmark: Path | None) -> list[Section]:
    """Compare the word index with BaseX's. --full adds KANJIDIC2 and CLDR."""
    site = sites.unpacked(run, xmark) if xmark else sites.generated(run, 0.1 if run.full else 0.01)
    run.facts["Document"] = f"{xmark.name if xmark else 'generated'}, {site.stat().st_size / 1e6:.3g} MB"
    real = [KANJIDIC, CLDR] if run.full else []
    data = {"auction": {"auction": site}} | {each.name: each.files() for each in real if each.files()}
    notes = [each.credit if each.files() else each.absent for each in real]
    cadence = _FULL if run.full else _QUICK
    with ExitStack() as stack:
        server = stack.enter_context(basex.serving(run.folder / "basex")) if basex.installed() else None
        found = searches(run, data, server, cadence, notes if server else [*notes, basex.ABSENT])
    return [found, edits(run, site, Cadence(5, 1.0, 0.5) if run.full else Cadence(2, 0.3, 0.1))]


def searches(
    run: BenchRun,
    data: Mapping[str, Mapping[str, Path]],
    server: basex.Server | None,
    cadence: Cadence,
    notes: list[str],
) -> Section:
    times: answers.Times = {}
    builds: list[list[Cell]] = []
    for name, files in data.items():
        source = f'{"doc" if name in files else "collection"}("{name}")'
        with ExitStack() as stack:
            db = stack.enter_context(database.open(run.folder / f"words-{name}"))
            with db.transaction() as tx:
                for document, file in files.items():
                    tx.load(document, file)
            engines, builders = {OURS: partial(_ask, db)}, [partial(setattr, db, "fulltext", True)]
            if server:
                session = stack.enter_context(closing(basex.BaseXClient(server)))
                session.load_documents(name, files)
                run.facts["Peers"] = f"BaseX {session.version}"
                engines["BaseX"] = partial(_ask_basex, session)
                builders.append(partial(_build_basex, session))
            kinds = _terms(db.query(f"{source}//text()").strings(), random.Random(run.seed))
            without = _ask(db, _COUNT, source, kinds["phrase"][0])
            before = db.stats()["used_bytes"]
            seconds = [Quantity(repeating(build)(0).seconds, "s") for build in builders]
            builds.append([name, before / 1e6, (db.stats()["used_bytes"] - before) / 1e6, *seconds])
            audit(_ask(db, _COUNT, source, kinds["phrase"][0]) == without, "the index changes no answer")
            cases = [(f"{name}: count, {kind}", _COUNT, terms) for kind, terms in kinds.items()]
            cases.append((f"{name}: count parents, usual word", _PARENTS, kinds["usual word"]))
            cases.append((f"{name}: fetch, usual word", _FETCH, kinds["usual word"]))
            for title, query, terms in run.track(f"Searching {name}", cases):
                asks = {system: partial(ask, query, source) for system, ask in engines.items()}
                times[title] = _time(title, asks, terms, cadence, notes)
    section = answers.section("Searches", _TEXT, times, notes)
    columns = ["Data", "MB without the index", "MB of index", *next(iter(times.values()))]
    return Section(
        section.title, _TEXT, [*section.tables, ReportTable("Building", columns, builds)], notes=section.notes
    )


def _ask(db: database.Database, query: str, source: str, term: str) -> str:
    return db.query(query % (source, "{ $term }"), variables={"term": term}).serialize()


def _ask_basex(session: basex.BaseXClient, query: str, source: str, term: str) -> str:
    return session.query(query % (source, f'"{term}"'))


def _build_basex(session: basex.BaseXClient) -> None:
    session.command("CREATE INDEX FULLTEXT")


def _terms(texts: Sequence[str], source: random.Random) -> dict[str, list[str]]:
    """Choose words, and pairs of them, by how many texts have them."""
    words, pairs = Counter[str](), Counter[str]()
    for text in filter(str.isascii, texts):
        found = re.findall("[a-z0-9]+", text.lower())
        words.update({word for word in found if word.isalpha() and len(word) > 2})
        pairs.update({f"{a} {b}" for a, b in pairwise(found) if (a + b).isalpha()})

    def nearest(counts: Counter[str], wanted: int) -> list[str]:
        shuffled = source.sample(sorted(counts), len(counts))
        return sorted(shuffled, key=lambda term: max(counts[term] / wanted, wanted / counts[term]))[:_TERMS]

    return {
        "rare word": nearest(words, 3),
        "usual word": nearest(words, 100),
        "common word": nearest(words, 2000),
        "phrase": nearest(pairs, 10),
    }


def _time(
    title: str, asks: Mapping[str, Callable[[str], str]], terms: list[str], cadence: Cadence, notes: list[str]
) -> dict[str, float]:
    # The systems cut text that is not ASCII into words differently, and put different spaces between results.
    found = [{"".join(sorted("".join(ask(term).split()))) for ask in asks.values()} for term in terms]
    agreed = [term for term, own in zip(terms, found) if len(own) == 1]
    audit(2 * len(agreed) > len(terms), f"the systems mostly agree on {title!r}")
    if len(agreed) < len(terms):
        notes.append(f"{title}: {len(terms) - len(agreed)} left out, for which BaseX's answer differs.")
    turns = {
        system: repeating(partial(lambda ask: list(map(ask, agreed)), ask)) for system, ask in asks.items()
    }
    return {system: timing.median / len(agreed) for system, timing in race(turns, cadence).items()}


def edits(run: BenchRun, site: Path, cadence: Cadence) -> Section:
    rows: list[list[Cell]] = []
    for durability in run.track("Edits", ["full", "none"]):
        with ExitStack() as stack:
            turns = {}
            for is_on in False, True:
                db = stack.enter_context(
                    database.open(run.folder / f"{durability}-{is_on}", durability=durability)
                )
                db.load("auction", site)
                db.fulltext = is_on
                turns[is_on] = repeating(_editor(db, random.Random(run.seed)))
            off, on = (timing.mean for timing in race(turns, cadence).values())
            db.check()
        rows.append([durability, Quantity(off, "s"), Quantity(on, "s"), Quantity(on / off, "×")])
    text = "One word is changed in the description of an item. The mean includes the index's upkeep."
    columns = ["Durability", "Without the index", "With it", "Ratio"]
    return Section("A one-word edit", text, [ReportTable("Mean times", columns, rows)])


def _editor(db: database.Database, source: random.Random) -> Callable[[], object]:
    items = db.query("//item[description//text()[normalize-space()]]/string(@id)", doc="auction").strings()
    chosen = cycle(source.sample(items, len(items)))
    text = """let $text := (//item[@id = $id]/description//text()[normalize-space()])[1]
        return replace value of node $text
        with $word || " " || substring-after(normalize-space($text), " ")"""
    return lambda: db.update(
        text, doc="auction", variables={"id": next(chosen), "word": f"w{source.randrange(9999)}"}
    )
