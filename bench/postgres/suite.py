"""What PostgreSQL costs: bids, round trips, and the commit rate by distance and under contention."""

from __future__ import annotations

import statistics
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from itertools import product
from pathlib import Path
from typing import Final, NamedTuple

import psycopg

from ...api import database
from .. import counter
from ..harness import BenchRun, audit
from ..peers.clients import Bidders, Readers, processes
from ..peers.systems import DOCUMENT, Lxml, Snaxdb
from ..peers.timing import Cadence, race, repeating
from ..report.model import Cell, Quantity, ReportTable, Section
from ..workloads import sites
from ..workloads.queries import FURTHER, STANDARD
from .relay import Relay, relaying
from .scratch import Scratch, scratch_schema
from .xml_column import XmlColumn


class PostgresSize(NamedTuple):
    scale: float
    bids: Cadence
    calls: int  # whose round trips are counted
    delays: Sequence[float]  # milliseconds
    threads: int
    processes: int
    contenders: Sequence[int]
    seconds: float  # for each rate by distance or under contention


QUICK: Final = PostgresSize(0.01, Cadence(3, 0.3, 0.3), 200, (0, 2, 10), 8, 4, (1, 2, 4), 0.7)
FULL: Final = PostgresSize(0.1, Cadence(8, 0.7, 1.0), 1000, (0, 0.5, 2, 10, 50), 8, 4, (1, 2, 4, 8), 2.0)

_FOLDER: Final = "snaxdb in a folder"
_POSTGRES: Final = "snaxdb in PostgreSQL"
_COLUMN: Final = "An `xml` column"
_AUCTIONS: Final = "/site/open_auctions"
_SCANS: Final = {name: STANDARD[name] for name in ("word search", "regrouping", "sorting")} | {
    "text nodes": FURTHER["text nodes"]
}


def measure(run: BenchRun, size: PostgresSize, url: str, xmark: Path | None = None) -> list[Section]:
    with scratch_schema(url) as scratch, relaying(scratch.target) as relay:
        site = sites.unpacked(run, xmark) if xmark else sites.generated(run, size.scale)
        settings = ", ".join(f"{name}={value}" for name, value in scratch.durability.items() if value)
        run.facts["Document"] = f"{xmark.name if xmark else 'generated'}, {site.stat().st_size / 1e6:.3g} MB"
        run.facts["Server"] = f"PostgreSQL {scratch.version}, {settings}"
        folder, relayed = run.folder / "store", scratch.url_through(relay.port)
        locations: list[Path | str] = [folder, scratch.url]
        for location in run.track("Loading", locations):
            with database.open(location) as db:
                db.load(DOCUMENT, site)
        trips = _round_trips(run, size, folder, relayed, relay)
        bids = _bids(run, size, site, folder, scratch)
        distance = _by_distance(run, size, relayed, relay)
        contention = _contention(run, size, folder, scratch.url)
        with database.open(scratch.url) as db:
            db.check()
    return [bids, trips, distance, contention]


def _bids(run: BenchRun, size: PostgresSize, site: Path, folder: Path, scratch: Scratch) -> Section:
    with (
        closing(Snaxdb(folder)) as near,
        closing(Snaxdb(scratch.url)) as far,
        psycopg.connect(scratch.url, autocommit=True) as connection,
    ):
        stores = {_FOLDER: near, _POSTGRES: far}
        bidders = {name: Bidders(store.query(_AUCTIONS), run.seed) for name, store in stores.items()}
        turns = {name: bidders[name].alone(store.bid) for name, store in stores.items()}
        timings = race(turns, size.bids, partial(run.track, "Bids"))
        for name, store in stores.items():
            bidders[name].audit(name, store.query(_AUCTIONS))
        # It comes last, so that the others do not wait for its megabytes to reach the disk.
        column = XmlColumn(connection, Lxml(site, run.folder / "copy.xml"))
        peer = Bidders(site.read_bytes(), run.seed)
        timings |= race({_COLUMN: peer.alone(column.bid)}, size.bids, partial(run.track, "An xml column"))
        peer.audit(_COLUMN, column.export())
        connection.execute("DROP TABLE site")
    ours = timings[_POSTGRES].mean
    rows: list[list[Cell]] = [
        [name, Quantity(1 / mean, "/s"), Quantity(mean, "s"), Quantity(mean / ours, "×")]
        for name, (mean, _) in timings.items()
    ]
    text = (
        "One client adds a bidder to a random auction and raises its price, in one durable transaction. The "
        "folder and PostgreSQL take turns. For the `xml` column, the client changes a parsed copy that it "
        "keeps, and replaces the value in one `UPDATE`, with LZ4 compression if the server has it."
    )
    columns = "System", "Bids", "Mean time", "snaxdb in PostgreSQL / this"
    is_durable = scratch.durability["fsync"] == "on"
    notes = [] if is_durable else ["The server has fsync off, so only the folder's commits are durable."]
    return Section("Bids", text, [ReportTable("Bids a second", columns, rows)], notes=notes)


def _round_trips(run: BenchRun, size: PostgresSize, folder: Path, url: str, relay: Relay) -> Section:
    """The two stores are still equal, so the folder has the right answers."""
    cold: dict[str, Callable[[Snaxdb], str]] = {"A cold export": lambda store: store.db.export(DOCUMENT)}
    cold |= {f"A cold scan: {name}": partial(Snaxdb.query, text=text) for name, text in _SCANS.items()}
    counts: dict[str, list[int]] = {}
    with closing(Snaxdb(folder)) as model:
        for name in run.track("Round trips", list(cold)):
            counts[name] = [_cold_trips(url, relay, cold[name], cold[name](model))]
        people = Readers(model.query("/site/people"), run.seed)
    with closing(Snaxdb(url)) as store:
        for person in people.ids:
            store.read("person", person)
        read = partial(people.alone(store.read), 0)
        warm = {"A warm read by id": [relay.count(read) for _ in range(size.calls)]}
        people.audit()
    with closing(Snaxdb(url)) as store:
        bidders = Bidders(store.query(_AUCTIONS), run.seed)
        bid = partial(bidders.alone(store.bid), 0)
        bid()  # which connects the writer
        warm["An uncontended bid"] = [relay.count(bid) for _ in range(size.calls)]
        bidders.audit(_POSTGRES, store.query(_AUCTIONS))
    with closing(Snaxdb(folder)) as model:  # the same bids, so that both stores have the same history
        bid = partial(Bidders(model.query(_AUCTIONS), run.seed).alone(model.bid), 0)
        for _ in range(size.calls + 1):
            bid()
    rows: list[list[Cell]] = [
        [work, len(each), statistics.fmean(each), max(each)] for work, each in (warm | counts).items()
    ]
    text = (
        "A relay counts each time that the client speaks after the server has, on all its connections. That "
        "includes renewals of its lease in the background. Cold work is the first call on a new handle, "
        "without the opening. The bids follow one read of all the auctions."
    )
    table = ReportTable("Round trips for one call", ("Work", "Calls", "Mean", "Worst"), rows)
    return Section("Round trips", text, [table])


def _cold_trips(url: str, relay: Relay, work: Callable[[Snaxdb], str], expected: str) -> int:
    with closing(Snaxdb(url)) as store:
        return relay.count(lambda: audit(work(store) == expected, "PostgreSQL gives the folder's answer"))


def _by_distance(run: BenchRun, size: PostgresSize, url: str, relay: Relay) -> Section:
    rows: list[list[Cell]] = []
    with ExitStack() as stack:
        store = stack.enter_context(closing(Snaxdb(url)))
        probe = stack.enter_context(psycopg.connect(url, autocommit=True))
        threads = stack.enter_context(ThreadPoolExecutor(size.threads))
        pools = stack.enter_context(processes(size.processes))
        bidders = Bidders(store.query(_AUCTIONS), run.seed)
        for pool in pools:
            bidders.together([(pool, url)])(size.seconds / 4)  # fills its cache
        turns = {
            "One client": bidders.together([(threads, store)]),
            f"{size.threads} threads": bidders.together([(threads, store)] * size.threads),
            f"{size.processes} processes": bidders.together([(pool, url) for pool in pools]),
        }
        for delay in run.track("Bids by round-trip time", size.delays):
            relay.delay(delay / 1000)
            pings = race({"": repeating(lambda: probe.execute("SELECT"))}, Cadence(9, 0, 0))
            laps = [turn(size.seconds) for turn in turns.values()]
            rates = (Quantity(lap.calls / lap.seconds, "/s") for lap in laps)
            rows.append([f"{delay:g} ms", Quantity(pings[""].median, "s"), *rates])
        relay.delay(0)
        bidders.audit(_POSTGRES, store.query(_AUCTIONS))
    text = (
        f"Clients bid on random auctions for {size.seconds:g} s, through a relay that delays each message. "
        "The threads share one handle. The measured round trip is that of an empty `SELECT`."
    )
    table = ReportTable("Commits a second", ["Added", "Measured round trip", *turns], rows)
    return Section("Commits by round-trip time", text, [table])


def _contention(run: BenchRun, size: PostgresSize, folder: Path, url: str) -> Section:
    stores: dict[str, Path | str] = {"Folder": folder, "PostgreSQL": url}
    with processes(max(size.contenders)) as workers:
        rows = [
            [name, *counter.heat(stores[name], "snax", workers[:count], size.seconds)]
            for count, name in run.track("A contested counter", list(product(size.contenders, stores)))
        ]
    text = (
        "Each process adds 1 to the same node in a loop of `db.run` calls, with no relay. Fairness is the "
        "commits of the process that made fewest, over those of the one that made most."
    )
    return Section("Contending processes", text, [ReportTable("Calls", ("Store", *counter.COLUMNS), rows)])
