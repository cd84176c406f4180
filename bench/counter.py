"""`snaxdb bench counter`: processes that all add to one counter, which is the worst case for fairness."""

from __future__ import annotations

import time
from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Final

import click

from ..api import database
from ..api.cli.options import examples
from .harness import BenchRun, audit, reported, run_counted
from .peers.clients import processes
from .report.model import Cell, Quantity, ReportTable, Section

PROCESSES: Final = (1, 2, 8)
_ADD: Final = "replace value of node /c with xs:integer(/c) + 1"
_LEAD: Final = 0.1  # seconds for each process, in which all can get ready for a common start
COLUMNS: Final = ("Processes", "Commits/s", "Median", "p99", "p99/median", "Most attempts", "Fairness")

Sample = tuple[float, int]  # the seconds that it took, and its attempts


@click.command(epilog=examples("snaxdb bench counter"))
@reported
def counter(run: BenchRun) -> list[Section]:
    """Measure the waits of processes that fight over one counter."""
    return [measure(run, PROCESSES, 5.0 if run.full else 1.0)]


def measure(run: BenchRun, counts: Sequence[int], seconds: float) -> Section:
    heats = [(protocol, count) for protocol in ("snax", "optix") for count in counts]
    with processes(max(counts)) as workers:
        rows = [
            [protocol, *heat(run.folder / f"{protocol}-{count}", protocol, workers[:count], seconds)]
            for protocol, count in run.track("A contested counter", heats)
        ]
    text = (
        "Each process adds 1 to the same node in a loop of durable `db.run` calls, which are timed whole. "
        "Fairness is the commits of the process that made fewest, over those of the one that made most."
    )
    return Section("A contested counter", text, [ReportTable("Calls", ("Protocol", *COLUMNS), rows)])


def heat(store: Path | str, protocol: str, workers: Sequence[Executor], seconds: float) -> list[Cell]:
    """Let the workers fight over a new counter, and return a row of `COLUMNS`."""

    def race(start: float, end: float) -> list[list[Sample]]:
        shifts = [worker.submit(_add_until, store, protocol, start, end) for worker in workers]
        return [shift.result() for shift in shifts]

    with database.open(store) as db:
        db.load("c", b"<c>0</c>", replace=True)
        warming = sum(map(len, race(0, 0)))
        start = time.monotonic() + _LEAD * len(workers)
        shifts = race(start, start + seconds)
        calls = [call for shift in shifts for call in shift]
        rate = len(calls) / (time.monotonic() - start)
        audit(db.export("c") == f"<c>{warming + len(calls)}</c>", "the counter has every addition")
    times = sorted(took for took, _ in calls)
    median, slow = times[len(times) // 2], times[len(times) * 99 // 100]
    waits = Quantity(median, "s"), Quantity(slow, "s"), slow / median
    fairness = min(map(len, shifts)) / max(map(len, shifts))
    return [len(workers), rate, *waits, max(attempts for _, attempts in calls), fairness]


def _add_until(store: Path | str, protocol: str, start: float, end: float) -> list[Sample]:
    calls: list[Sample] = []
    with database.open(store, protocol=protocol) as db:
        time.sleep(max(0.0, start - time.monotonic()))
        while not calls or time.monotonic() < end:
            began = time.perf_counter()
            _, attempts = run_counted(db, lambda tx: tx.update(_ADD, doc="c"))
            calls.append((time.perf_counter() - began, attempts))
    return calls
